"""Checks of whether the resamples approximate the null distribution in this design."""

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


def rests_on_few(
    effective_n: Any, n_contributing: Any, clustered: bool, unjudged: Any = True
) -> Any:
    """Tell whether the effective sample size of a score is too small for sign flips."""
    # Even a continuous covariate gives unequal weights, so the limit is lower with few units.
    few = effective_n < np.clip(n_contributing / 3.3, 3, 3.75)
    # A few rows keep the error rate if their variance is that of the others, which many responses
    # can confirm. One or two rows are fitted too closely for that.
    return few if clustered else few & (effective_n < np.where(unjudged, 3, _TWO_UNITS))


def is_crowded(covariates: Any, n_rows: Any, least: Any = CROWDED) -> Any:
    """Tell whether the null model's columns take too large a share of the rows."""
    return (covariates > 1) & (covariates >= least * n_rows)


def has_few_clusters(covariates: Any, n_clusters: int) -> Any:
    """Tell whether the null model has too many columns that describe whole clusters."""
    return (covariates > 1) & (covariates * _CLUSTERS_PER_COLUMN > n_clusters)


def few_units(evidence: Evidence) -> Notice | None:
    """Warn if a few units dominate the score, so that flips cannot approximate its tail."""
    if evidence.rotated:
        return None
    sizes = evidence.measures["effective_n"], evidence.measures["active"]
    few = evidence.widespread(rests_on_few(*sizes, clustered=True))
    few &= rests_on_few(*sizes, evidence.units.clustered, evidence.unjudged)
    # The leverage-adjusted score does not help if the few have the larger variance, or may have.
    lasting = few & (evidence.unjudged | (sizes[0] < _TWO_UNITS))
    # The jackknife keeps its error rate here, by finding nothing.
    exposed = evidence.by_response(
        [x.traits.projects_flips for x in evidence.plan.schemes or (evidence.plan,)]
    )
    if evidence.flipped and exposed.any():
        lasting |= evidence.within(
            pool for pool in evidence.pools if _few_and_variable(evidence, pool)
        )
    if evidence.flipped and not evidence.corrected.all():
        few |= evidence.within(
            pool for pool in evidence.pools if _few_and_skewed_or_variable(evidence, pool)
        )
    curable = few & ~lasting & ~evidence.corrected
    proviso = " unless it was assigned at random" if evidence.permuted else ""
    return evidence.say(
        "few-units",
        # Four units have too few flips for any discovery.
        (curable | (lasting & exposed)) & ((evidence.measures["active"] > 4) | evidence.permuted),
        f"The tested term rests on very few {evidence.unit_name}{{}}, "
        f"so the error rate may exceed alpha{proviso}.",
        LEVERAGE_ADJUSTED if evidence.flipped and (curable & evidence.tested).any() else None,
    )


def _few_and_variable(evidence: Evidence, pool: Pool) -> bool:
    """Tell whether a few units make up the score, and have a larger variance than the others."""
    larger = 1.4
    if pool.mean("effective_n") > _FEW_UNITS or len(pool.measures) < 5:
        return False
    weight, size, variance = describe_units(
        pool, evidence.plan.of(pool.members[0]).resampling.units
    )[:3]
    return bool(
        np.average(variance, weights=weight**2) > larger * np.average(variance, weights=size)
    )


def _few_and_skewed_or_variable(evidence: Evidence, pool: Pool) -> bool:
    """Tell whether a few units are skewed, or somewhat more rows have the larger variance."""
    tiny = 24
    if pool.mean("effective_n") > _FEW_UNITS or len(pool.measures) < 5:
        rows = not evidence.units.clustered and pool.mean("effective_n") < 1.5 * _FEW_UNITS
        return rows and understated(evidence, pool)
    return (
        pool.mean("active") <= tiny
        and abs(pool.mean("skew_if_iid")) * evidence.threshold**3 / 6 > 1
    )


def no_degrees_of_freedom(evidence: Evidence) -> Notice | None:
    """Warn if an unmoderated variance has three residual degrees of freedom or fewer."""
    least_dof = 4
    return evidence.say(
        "few-degrees-of-freedom",
        evidence.widespread(evidence.measures["dof"] - evidence.n_columns < least_dof)
        & (not evidence.moderated),
        "Almost no residual degrees of freedom are left{}, so tests and intervals are unreliable.",
    )


def many_covariates(evidence: Evidence) -> Notice | None:
    """Warn if the null model has many columns for its rows, which correlates the residuals."""
    dof, covariates = evidence.measures["dof"], count_covariates(evidence)
    # Some scores allow for that, unless they approximate the leverage of very many levels. With
    # many linear models, `noisy_leverage` estimates the effect on the error rate.
    unchecked = evidence.unjudged | evidence.within(
        pool for pool in evidence.pools if not pool.family.linear
    )
    least = np.where(unchecked & ~evidence.corrected, CROWDED, _VERY_CROWDED)
    crowded = is_crowded(covariates, covariates + dof, least)
    crowded &= ~(evidence.corrected & is_exact(evidence.plan.levels))
    if not evidence.traits.tolerates_spread and evidence.units.clustered:
        crowded |= unchecked & is_crowded(covariates, evidence.measures["active"])
    return evidence.say(
        "many-covariates",
        evidence.widespread(crowded & evidence.flipped),
        MANY_COVARIATES,
        None if evidence.corrected.any() else LEVERAGE_ADJUSTED,
    )


def effective_score(evidence: Evidence) -> Notice | None:
    """Warn if covariates shrink the flipped scores, while this score's variance stays fixed."""
    if not evidence.flipped or evidence.traits.follows_flips:
        return None
    lost = count_covariates(evidence) / np.maximum(evidence.measures["active"], 1)
    return evidence.say(
        "effective-score",
        lost * evidence.threshold**2 / 2 > np.log(HARM),
        "The effective score needs more rows or clusters for each covariate{}, so the error rate "
        "can exceed alpha.",
        DEFAULT_SCORE,
    )


def few_clusters(evidence: Evidence) -> Notice | None:
    """Warn if there are few clusters for each covariate that is constant within clusters.

    Such covariates shrink the flipped scores, but not their variance.
    """
    if not (evidence.units.clustered and evidence.flipped):
        return None
    clusters, design = evidence.units.clusters, evidence.study.design
    constant = np.array([clusters.constants(column) is not None for column in design.columns[0]])
    count = constant.sum() - _whole_levels(evidence)
    for codes in (design.factors[name] for name in design.absorbed):
        if clusters.constants(codes) is not None:
            count += codes.max() + 1
    compares = [constant[h.contrasts.any(axis=0)].all() for h in evidence.plan.hypotheses]
    crowded = has_few_clusters(count - evidence.n_columns, evidence.units.whole.size)
    return evidence.say(
        "few-clusters",
        compares & crowded & ~evidence.corrected,
        FEW_CLUSTERS,
        LEVERAGE_ADJUSTED._replace(
            words="use score='leverage-adjusted', or resampling='permutation' if treatment was "
            "randomized"
        ),
    )


def split_pairs(evidence: Evidence) -> Notice | None:
    """Warn if most of the score comes from matched sets whose rows get separate signs.

    The two rows of a pair then cancel under half of the flips.
    """
    share = evidence.measures["split"]
    split = evidence.widespread(share > 0.6) | ((share > 0.6) & evidence.unjudged)
    if not (evidence.flipped and split.any()):
        return None
    if (split & (evidence.fitted.nobs < evidence.study.n_rows)[:, None]).any():
        cause = "Rows that a response lacks"
    elif evidence.plan.factors and _joinable(evidence):
        cause = "The given flips"
    else:
        cause = "Rows that carry no information, such as those of separated levels,"
    return evidence.say(
        "split-pairs",
        split,
        f"{cause} leave matched pairs or triples that do not flip whole{{}}, so the error rate "
        "can be far above alpha; give their factor as groups.",
    )


def _joinable(evidence: Evidence) -> bool:
    """Tell whether some level of two or three units was left unjoined."""
    return any((cells.level.counts <= MATCHED).any() for cells in evidence.plan.factors)


def lost_columns(evidence: Evidence) -> Notice | None:
    """Warn if a joint test has fewer degrees of freedom than its term has columns."""
    used = evidence.measures["df"]
    lost = (used < evidence.n_columns) & evidence.tested & (evidence.plan.instruments is None)
    if not lost.any():
        return None
    t = int(lost.any(axis=0).argmax())
    return evidence.say(
        "lost-columns",
        lost,
        f"Part of {evidence.plan.hypotheses[t].name!r} is collinear with other terms or has no "
        f"rows{{}}, so its joint test has {used[lost[:, t], t].min()} of {evidence.n_columns[t]} "
        "degrees of freedom and tests only what the other terms leave.",
    )


def count_covariates(evidence: Evidence) -> Ints:
    """Count each null model's columns, without the levels that flip whole."""
    return np.maximum(
        evidence.fitted.nobs[:, None] - evidence.measures["dof"] - _whole_levels(evidence), 0
    )


def _whole_levels(evidence: Evidence) -> int:
    """Count a factor's levels that lie within one unit, and so do not affect the flips."""
    units, counts = evidence.units.whole, [0]
    for codes in evidence.units.factors.values():
        levels = distinct(codes * units.size + units.codes) // units.size
        counts.append(int((np.bincount(levels) == 1).sum()))
    return max(counts)
