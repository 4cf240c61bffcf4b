"""Checks of whether the resamples can stand in for the null distribution in this design."""

from __future__ import annotations

from typing import Any

import numpy as np

from sm_fdx._base.notices import Notice
from sm_fdx._base.typing import Ints
from sm_fdx._diagnostics.evidence import HARM, Evidence
from sm_fdx._glm.groups import distinct
from sm_fdx._study.units import MATCHED

#: Covariates for each row, from which a design counts as crowded.
CROWDED = 0.3


def few_units(fit: Evidence) -> Notice | None:
    """Flips of a few large contributions cannot trace out a tail."""
    # Even spread-out covariates give unequal parts, so a small sample is judged by a lower bar.
    least_support = np.clip(fit.measures["active"] / 4, 3, 5)
    proviso = " unless it was assigned at random" if fit.permuted else ""
    return fit.say(
        "few-units",
        (fit.measures["support"] < least_support) & (not fit.rotated),
        f"The tested term rests on very few {'clusters' if fit.units.clustered else 'rows'}{{}}, "
        f"so the error rate may exceed alpha{proviso}.",
    )


def lopsided(support: Any, n_rows: Any, dof: Any) -> Any:
    """Tell whether a term rests on few of the rows, of which there are enough to permute."""
    return (4 * support < n_rows * (1 - 1e-6)) & (dof >= 12)


def lopsided_rotation(fit: Evidence) -> Notice | None:
    """A rotated score averages over all rows, and so has lighter tails than one of a few."""
    found, least_support = fit.measures, 12
    few = lopsided(found["support"], fit.study.n_rows, found["dof"] - fit.n_columns)
    return fit.say(
        "lopsided-rotation",
        few & (found["support"] < least_support) & fit.rotated,
        "The tested term rests on a few of the rows{}, so the error rate of rotation can exceed "
        "alpha unless the responses are normal; use resampling='permutation'.",
    )


def no_degrees_of_freedom(fit: Evidence) -> Notice | None:
    """A variance from three degrees of freedom or fewer is mostly noise."""
    least_dof = 4
    return fit.say(
        "few-degrees-of-freedom",
        (fit.measures["dof"] - fit.n_columns < least_dof) & (not fit.moderated),
        "Almost no residual degrees of freedom are left{}, so tests and intervals are unreliable.",
    )


def many_covariates(fit: Evidence) -> Notice | None:
    """Fitting many columns makes the residuals dependent, which flips ignore."""
    dof, covariates = fit.measures["dof"], _covariates(fit)
    return fit.say(
        "many-covariates",
        (covariates > 1) & (covariates >= CROWDED * (covariates + dof)) & (not fit.rotated),
        f"Many covariates{{}}: at {CROWDED:g} or more for each row, the error rate can exceed "
        "alpha.",
    )


def effective_score(fit: Evidence) -> Notice | None:
    """Each fitted column shrinks the flipped scores, and this score's variance does not follow."""
    if not fit.flipped or fit.traits.follows_flips:
        return None
    lost = _covariates(fit) / np.maximum(fit.measures["active"], 1)
    return fit.say(
        "effective-score",
        lost * fit.threshold**2 / 2 > np.log(HARM),
        "The effective score needs more rows or clusters for each covariate{}, so the error rate "
        "can exceed alpha; use the default score.",
    )


def few_clusters(fit: Evidence) -> Notice | None:
    """Columns that describe whole clusters shrink the flipped scores but not their variance."""
    clusters_per_column = 10
    if not (fit.units.clustered and fit.flipped):
        return None
    clusters, design = fit.units.clusters, fit.study.design
    constant = np.array([clusters.constants(column) is not None for column in design.columns[0]])
    count = constant.sum() - _whole_levels(fit)
    for codes in (design.factors[name] for name in design.absorbed):
        if clusters.constants(codes) is not None:
            count += codes.max() + 1
    compares = [constant[h.contrasts.any(axis=0)].all() for h in fit.plan.hypotheses]
    return fit.say(
        "few-clusters",
        compares & ((count - fit.n_columns) * clusters_per_column > fit.units.whole.size),
        f"Few clusters{{}}: with under {clusters_per_column} for each covariate or stratum that "
        "describes whole clusters, the error rate can exceed alpha; if treatment was randomized, "
        "use resampling='permutation'.",
    )


def split_pairs(fit: Evidence) -> Notice | None:
    """The two rows of a pair cancel under half of the flips, unless they flip together."""
    largest_share = 0.25
    split = (fit.measures["split"] > largest_share) & fit.tested & fit.flipped
    if not split.any():
        return None
    if (split & (fit.fitted.nobs < fit.study.n_rows)[:, None]).any():
        cause = "Rows that a response lacks"
    elif fit.plan.factors and _joinable(fit):
        cause = "The given flips"
    else:
        cause = "Rows that carry no information, such as those of separated levels,"
    return fit.say(
        "split-pairs",
        split,
        f"{cause} leave matched pairs or triples that do not flip whole{{}}, so the error rate "
        "can be far above alpha; give their factor as groups.",
    )


def _joinable(fit: Evidence) -> bool:
    """Tell whether some level of two or three units was left unjoined."""
    return any((cells.level.counts <= MATCHED).any() for cells in fit.plan.factors)


def noisy_leverage(fit: Evidence) -> Notice | None:
    """The null fit shrinks the residuals of far-out rows, and so the flips if those are noisy."""
    # The error rate grows by about exp(leverage * threshold**2). Sound designs stay under 0.02.
    least = max(0.02, np.log(HARM) / fit.threshold**2)
    pools = (p for p in fit.pools if fit.flipped and p.surely_above(p.measures["leverage"], least))
    return fit.say(
        "noisy-leverage",
        fit.within(pools),
        f"The noisiest {'clusters' if fit.units.clustered else 'rows'} are those that the "
        "covariates fit most closely{}, so the error rate can exceed alpha; choose a family or "
        "transformation that evens out the spread, such as family='negbin' for counts.",
    )


def lost_columns(fit: Evidence) -> Notice | None:
    """A joint test of fewer columns than its term has answers another question."""
    used = fit.measures["df"]
    lost = (used < fit.n_columns) & fit.tested & (fit.plan.instruments is None)
    if not lost.any():
        return None
    t = int(lost.any(axis=0).argmax())
    return fit.say(
        "lost-columns",
        lost,
        f"Part of {fit.plan.hypotheses[t].name!r} is collinear with other terms or has no "
        f"rows{{}}, so its joint test has {used[lost[:, t], t].min()} of {fit.n_columns[t]} "
        "degrees of freedom and tests only what the other terms leave.",
    )


def _covariates(fit: Evidence) -> Ints:
    """Count each null model's columns, without the levels that flip whole."""
    return np.maximum(fit.fitted.nobs[:, None] - fit.measures["dof"] - _whole_levels(fit), 0)


def _whole_levels(fit: Evidence) -> int:
    """Count the levels of one factor that flip whole. Their effects do no harm, however many."""
    units, counts = fit.units.whole, [0]
    for codes in fit.units.factors.values():
        levels = distinct(codes * units.size + units.codes) // units.size
        counts.append(int((np.bincount(levels) == 1).sum()))
    return max(counts)
