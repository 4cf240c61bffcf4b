"""Checks of whether the resamples can stand in for the null distribution in this design."""

from __future__ import annotations

from typing import Any

import numpy as np

from sm_fdx._base.notices import Notice
from sm_fdx._base.typing import Ints
from sm_fdx._diagnostics.clusters import describe_units
from sm_fdx._diagnostics.evidence import DEFAULT_SCORE, HARM, LEVERAGE_ADJUSTED, Evidence
from sm_fdx._diagnostics.pools import Pool
from sm_fdx._diagnostics.spread import understated
from sm_fdx._glm.groups import distinct
from sm_fdx._glm.omission import is_exact
from sm_fdx._study.units import MATCHED

#: Covariates for each row, from which a design counts as crowded.
CROWDED, _VERY_CROWDED = 0.3, 0.55
_CLUSTERS_PER_COLUMN = 10
# The effective sample sizes of a term that sets two units, and four, against many others.
_TWO_UNITS, _FEW_UNITS = 2.5, 6
#: What is said of a design, whatever the model. The ``{}`` stands for where it holds.
MANY_COVARIATES = "Many covariates or levels for so few rows{}: the error rate can exceed alpha."
FEW_CLUSTERS = (
    f"Few clusters{{}}: with under {_CLUSTERS_PER_COLUMN} for each covariate or stratum that "
    "describes whole clusters, the error rate can exceed alpha."
)


def rests_on_few(effective: Any, active: Any, clustered: bool, unjudged: Any = True) -> Any:
    """Tell whether a score's `effective` number of its `active` units is too small to flip."""
    # Even spread-out covariates give unequal parts, so a small sample is judged by a lower bar.
    few = effective < np.clip(active / 3.3, 3, 3.75)
    # A few rows do no harm if they are like the others, which many responses can show.
    # One or two are fitted too closely to show it.
    return few if clustered else few & (effective < np.where(unjudged, 3, _TWO_UNITS))


def is_crowded(covariates: Any, n_rows: Any, least: Any = CROWDED) -> Any:
    """Tell whether the null model's columns take too large a share of the rows."""
    return (covariates > 1) & (covariates >= least * n_rows)


def has_few_clusters(covariates: Any, n_clusters: int) -> Any:
    """Tell whether the null model has too many columns that describe whole clusters."""
    return (covariates > 1) & (covariates * _CLUSTERS_PER_COLUMN > n_clusters)


def few_units(fit: Evidence) -> Notice | None:
    """Flips of a few large contributions cannot trace out a tail."""
    if fit.rotated:
        return None
    sizes = fit.measures["support"], fit.measures["active"]
    few = fit.widespread(rests_on_few(*sizes, clustered=True))
    few &= rests_on_few(*sizes, fit.units.clustered, fit.unjudged)
    # The leverage-adjusted score does not help if the few have the larger variance, or may have.
    lasting = few & (fit.unjudged | (sizes[0] < _TWO_UNITS))
    # The jackknife keeps its error rate here, by finding nothing.
    exposed = fit.by_response([x.traits.projects_flips for x in fit.plan.schemes or (fit.plan,)])
    if fit.flipped and exposed.any():
        lasting |= fit.within(pool for pool in fit.pools if _few_and_variable(fit, pool))
    if fit.flipped and not fit.corrected.all():
        few |= fit.within(pool for pool in fit.pools if _few_and_odd(fit, pool))
    curable = few & ~lasting & ~fit.corrected
    proviso = " unless it was assigned at random" if fit.permuted else ""
    return fit.say(
        "few-units",
        # Four units have too few flips for any discovery.
        (curable | (lasting & exposed)) & ((fit.measures["active"] > 4) | fit.permuted),
        f"The tested term rests on very few {'clusters' if fit.units.clustered else 'rows'}{{}}, "
        f"so the error rate may exceed alpha{proviso}.",
        LEVERAGE_ADJUSTED if fit.flipped and (curable & fit.tested).any() else None,
    )


def _few_and_variable(fit: Evidence, pool: Pool) -> bool:
    """Tell whether a few units make up the score, and have a larger variance than the others."""
    larger = 1.4
    if pool.mean("support") > _FEW_UNITS or len(pool.measures) < 5:
        return False
    weight, size, noise = describe_units(pool, fit.plan.of(pool.members[0]).resampling.units)[:3]
    return bool(np.average(noise, weights=weight**2) > larger * np.average(noise, weights=size))


def _few_and_odd(fit: Evidence, pool: Pool) -> bool:
    """Tell whether a few units are skewed, or somewhat more rows have the larger variance."""
    tiny = 24
    if pool.mean("support") > _FEW_UNITS or len(pool.measures) < 5:
        rows = not fit.units.clustered and pool.mean("support") < 1.5 * _FEW_UNITS
        return rows and understated(fit, pool)
    return pool.mean("active") <= tiny and abs(pool.mean("skew_alike")) * fit.threshold**3 / 6 > 1


def no_degrees_of_freedom(fit: Evidence) -> Notice | None:
    """A variance from three degrees of freedom or fewer is mostly noise."""
    least_dof = 4
    return fit.say(
        "few-degrees-of-freedom",
        fit.widespread(fit.measures["dof"] - fit.n_columns < least_dof) & (not fit.moderated),
        "Almost no residual degrees of freedom are left{}, so tests and intervals are unreliable.",
    )


def many_covariates(fit: Evidence) -> Notice | None:
    """Fitting many columns makes the residuals dependent, which flips ignore."""
    dof, covariates = fit.measures["dof"], count_covariates(fit)
    # Some scores allow for that, unless they approximate the leverage of very many levels.
    # In many linear models, `noisy_leverage` sees whether a crowded design does harm.
    doubted = fit.unjudged | fit.within(pool for pool in fit.pools if not pool.family.linear)
    least = np.where(doubted & ~fit.corrected, CROWDED, _VERY_CROWDED)
    crowded = is_crowded(covariates, covariates + dof, least)
    crowded &= ~(fit.corrected & is_exact(fit.plan.levels))
    if not fit.traits.tolerates_spread and fit.units.clustered:
        crowded |= doubted & is_crowded(covariates, fit.measures["active"])
    return fit.say(
        "many-covariates",
        fit.widespread(crowded & fit.flipped),
        MANY_COVARIATES,
        None if fit.corrected.any() else LEVERAGE_ADJUSTED,
    )


def effective_score(fit: Evidence) -> Notice | None:
    """Each fitted column shrinks the flipped scores, and this score's variance does not follow."""
    if not fit.flipped or fit.traits.follows_flips:
        return None
    lost = count_covariates(fit) / np.maximum(fit.measures["active"], 1)
    return fit.say(
        "effective-score",
        lost * fit.threshold**2 / 2 > np.log(HARM),
        "The effective score needs more rows or clusters for each covariate{}, so the error rate "
        "can exceed alpha.",
        DEFAULT_SCORE,
    )


def few_clusters(fit: Evidence) -> Notice | None:
    """Columns that describe whole clusters shrink the flipped scores but not their variance."""
    if not (fit.units.clustered and fit.flipped):
        return None
    clusters, design = fit.units.clusters, fit.study.design
    constant = np.array([clusters.constants(column) is not None for column in design.columns[0]])
    count = constant.sum() - _whole_levels(fit)
    for codes in (design.factors[name] for name in design.absorbed):
        if clusters.constants(codes) is not None:
            count += codes.max() + 1
    compares = [constant[h.contrasts.any(axis=0)].all() for h in fit.plan.hypotheses]
    crowded = has_few_clusters(count - fit.n_columns, fit.units.whole.size)
    return fit.say(
        "few-clusters",
        compares & crowded & ~fit.corrected,
        FEW_CLUSTERS,
        LEVERAGE_ADJUSTED._replace(
            words="use score='leverage-adjusted', or resampling='permutation' if treatment was "
            "randomized"
        ),
    )


def split_pairs(fit: Evidence) -> Notice | None:
    """The two rows of a pair cancel under half of the flips, unless they flip together."""
    share = fit.measures["split"]
    split = fit.widespread(share > 0.6) | ((share > 0.6) & fit.unjudged)
    if not (fit.flipped and split.any()):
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


def count_covariates(fit: Evidence) -> Ints:
    """Count each null model's columns, without the levels that flip whole."""
    return np.maximum(fit.fitted.nobs[:, None] - fit.measures["dof"] - _whole_levels(fit), 0)


def _whole_levels(fit: Evidence) -> int:
    """Count the levels of one factor that flip whole. Their effects do no harm, however many."""
    units, counts = fit.units.whole, [0]
    for codes in fit.units.factors.values():
        levels = distinct(codes * units.size + units.codes) // units.size
        counts.append(int((np.bincount(levels) == 1).sum()))
    return max(counts)
