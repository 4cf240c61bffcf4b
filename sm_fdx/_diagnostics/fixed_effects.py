"""Checks of fixed effects whose levels have few rows each."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from sm_fdx._base.checks import counted, name_some
from sm_fdx._base.notices import Notice, notice
from sm_fdx._base.threads import single_blas
from sm_fdx._base.typing import Bools, Floats
from sm_fdx._diagnostics.evidence import HARM, Evidence, Remedy
from sm_fdx._diagnostics.pools import Pool
from sm_fdx._glm.groups import Groups, inverse_or_zero
from sm_fdx._glm.linalg import dot
from sm_fdx._run.models import Null
from sm_fdx._run.sample import sample_values
from sm_fdx._scores.measures import UnitSums

# A factor with fewer levels is a set of ordinary covariates.
_MANY_LEVELS = 10
# The bias that is worth a warning, as a share of the estimate.
_LEAST_BIAS = 0.08
_MOST_RESPONSES = 8
# From this leverage a level's residuals mirror each other, and cannot estimate a row's variance.
_MIRRORED = 0.4


def _factors(evidence: Evidence) -> dict[str, Groups]:
    """Return the nuisance factors of many levels, but for those that a finer one holds."""
    factors: dict[str, Groups] = {}
    for name, codes in sorted(evidence.units.factors.items(), key=lambda pair: -pair[1].max()):
        if codes.max() + 1 >= _MANY_LEVELS and all(
            x.constants(codes) is None for x in factors.values()
        ):
            factors[str(name)] = Groups(codes)
    return factors


def _level_variance(a: Floats, factors: list[Groups]) -> Floats:
    """Return the variance that its levels' effects give each row's fitted predictor."""
    return np.asarray(sum(x.spread(inverse_or_zero(x.sum(a**2))) for x in factors))


def incidental_bias(evidence: Evidence) -> Notice | None:
    """Warn of the incidental-parameter bias that small levels cause under a nonlinear link."""
    pools = _nonlinear_pools(evidence)
    if not pools or not (factors := _factors(evidence)):
        return None
    biases = [(pool, _typical_bias(evidence, pool, list(factors.values()))) for pool in pools]
    biased = [(pool, bias) for pool, bias in biases if abs(bias) > _LEAST_BIAS]
    if not biased:
        return None
    pool, bias = max(biased, key=lambda pair: abs(pair[1]))
    size = f"about {100 * abs(bias) / (1 - min(abs(bias), 0.5)):.0f}%"
    remedy = "Use the log link, which has no such bias"
    if pool.family.binomial:
        remedy = (
            "Use a linear probability model (family='gaussian'), or give statsmodels' "
            "ConditionalLogit fits to sm_fdx.from_results"
        )
    return evidence.say(
        "incidental-bias",
        evidence.within(pool for pool, _ in biased),
        f"With the {pool.family.link_name} link and so few rows in each level of "
        f"{name_some(factors)}, the estimates are biased{{}}: {size} too "
        f"{'far from' if bias > 0 else 'close to'} zero, however many levels there are, and their "
        f"intervals miss. {remedy}.",
    )


def biased_null(evidence: Evidence) -> Notice | None:
    """Warn if that bias reaches the tests, as it does where the null value is not zero."""
    nonzero = np.array([h.is_interval or h.constants.any() for h in evidence.plan.hypotheses])
    if not nonzero.any() or incidental_bias(evidence) is None:
        return None
    return evidence.say(
        "biased-null",
        nonzero & evidence.within(_nonlinear_pools(evidence)),
        "Fixed effects bias the estimates, and so also a test against a margin or a value other "
        "than 0{}: the error rate can be far above alpha.",
    )


def _nonlinear_pools(evidence: Evidence) -> list[Pool]:
    # Under the identity and the log link, the levels' own effects take up all of the bias.
    return [pool for pool in evidence.pools if not (pool.family.linear or pool.family.log_link)]


def _typical_bias(evidence: Evidence, pool: Pool, factors: list[Groups]) -> float:
    """Return the median relative bias in a sample of the responses."""
    sample = evidence.sample(pool, _MOST_RESPONSES)
    with single_blas(), np.errstate(all="ignore"):
        biases = np.concatenate([_bias(null, factors) for null in sample.nulls()])
    return float(np.median(np.nan_to_num(biases, posinf=0.0, neginf=0.0)))


def _bias(null: Null, factors: list[Groups]) -> Floats:
    """Return the first-order bias as a share of the slope: 1/T for a logit of T rows a level.

    A fitted predictor with variance v is off by ``-v/2`` times the curvature ``mu''/mu'`` (Cordeiro
    and McCullagh 1991). What matters is how that changes along the tested column.
    """
    scores, link = null.scores, null.problem.family.link
    eta = null.fit.state(null.problem)[0]
    step, used = 1e-4 * np.abs(eta).mean(axis=1, keepdims=True) + 1e-12, scores.a != 0

    def curvature(at: Floats) -> Floats:
        return (link.inverse_deriv2(at.ravel()) / link.inverse_deriv(at.ravel())).reshape(at.shape)

    change = np.nan_to_num((curvature(eta + step) - curvature(eta - step)) / (2 * step)) * used
    variance = _level_variance(scores.a, factors)
    scale = scores.square / np.maximum(used.sum(axis=1), 1)
    return -scale / 2 * dot((scores.b**2).sum(axis=1), change * variance) / scores.df


def spread_in_levels(evidence: Evidence) -> Notice | None:
    """Warn if small levels and unequal variances bias the score, under a log link.

    A level's fitted mean follows its most variable rows, and sets their working weights in any
    family but the Poisson.
    """
    pools = [pool for pool in evidence.pools if pool.family.log_link and not pool.family.unit_phi]
    if not pools or not (factors := _factors(evidence)):
        return None
    return evidence.say(
        "spread-in-levels",
        evidence.within(
            pool for pool in pools if _score_is_biased(evidence, pool, list(factors.values()))
        ),
        f"With so few rows in each level of {name_some(factors)}, this family takes a group's "
        "greater spread for a lower mean{}, so the error rate can be far above alpha.",
        Remedy("take logs, or use family='poisson' to compare means", {"family": "poisson"}),
    )


def _score_is_biased(evidence: Evidence, pool: Pool, factors: list[Groups]) -> bool:
    """Tell whether that bias is large enough to raise the error rate."""
    sample = evidence.sample(pool, 5 * _MOST_RESPONSES)
    with single_blas(), np.errstate(all="ignore"):
        table = np.nan_to_num(np.vstack([_score_bias(null, factors) for null in sample.nulls()]))
    leverage, possible, error, *columns = table.mean(axis=0)
    two_sided = evidence.plan.options.alternative == "two-sided"
    least = (np.arccosh(HARM) if two_sided else np.log(HARM)) / evidence.threshold
    if leverage > _MIRRORED:
        return bool(possible > least)
    error = np.sqrt(error / len(table))
    return bool(
        np.linalg.norm(columns) > max(least * (1 - 2 * leverage), evidence.clear(pool) * error)
    )


def _score_bias(null: Null, factors: list[Groups]) -> Floats:
    """Return the levels' leverage, and the statistic's bias in standard errors.

    First comes the bias if one side of the tested column had twice the other's variance, then the
    variance of what the residuals show, and then what they show in each column.
    """
    scores, eta = null.scores, null.fit.state(null.problem)[0]
    # How fast a row's weight in the score falls as its fitted log mean rises.
    ratio = null.problem.family.curvature(2 * np.exp(eta), eta, null.fit.alpha)
    fall = 0.0 if ratio is None else ratio - 1
    variance = _level_variance(scores.a, factors)
    bias = scores.b * (fall * variance * scores.a)[:, None]
    sd = np.sqrt(scores.square / scores.dof)
    squares = UnitSums.residuals(scores) ** 2 * (sd * scores.dof)[:, None]
    parts = factors[0].sum(bias * squares[:, None])
    leverage = dot((scores.b**2).sum(axis=1), variance * scores.a**2) / scores.df
    possible = np.abs(bias).sum(axis=2).max(axis=1) * sd / 3
    return np.column_stack([leverage, possible, dot(parts, parts).sum(axis=1), parts.sum(axis=2)])


def singletons(evidence: Evidence) -> Iterator[Notice]:
    """Note the rows that their own level's effect fits exactly, and that still count as rows."""
    least_share, worst = 0.01, (0.0, 0, "")
    if not (factors := _factors(evidence)):
        return
    for members in (pool.members for pool in evidence.pools if pool.term == evidence.pools[0].term):
        fewest = members[[evidence.fitted.nobs[members].argmin()]]
        present = np.ones(evidence.study.n_rows, dtype=bool)
        if evidence.fitted.nobs[fewest[0]] < evidence.study.n_rows:
            present = ~np.isnan(sample_values(evidence.study, fewest)[0])
        alone, names = _alone(factors, present)
        worst = max(worst, (alone.sum() / present.sum(), int(alone.sum()), name_some(names)))
    share, count, named = worst
    if share >= least_share:
        effect = ""
        if evidence.plan.covariance.counts_rows and share < 1:
            effect = (
                f" That can make the {evidence.plan.options.cov_type} standard errors up to "
                f"{(1 - share) ** -0.5 - 1:.0%} larger; "
                f"cov_type={'CR2' if evidence.units.clustered else 'HC2'!r} is not affected."
            )
        yield notice(
            "singletons",
            f"Up to {counted(count, 'row')} of a fit ({share:.0%}) are singletons, alone in their "
            f"level of {named}. They add nothing to the estimates, but are counted as "
            f"observations, as in statsmodels.{effect}",
        )


def _alone(factors: dict[str, Groups], present: Bools) -> tuple[Bools, list[str]]:
    """Mark the singletons, and those that leaving them out would make."""
    left = present.copy()
    names: dict[str, None] = {}
    for _ in range(20):
        before = left.sum()
        for name, factor in factors.items():
            if (single := left & (factor.spread(factor.sum(left * 1.0)) == 1)).any():
                left, names[name] = left & ~single, None
        if left.sum() == before:
            break
    return present & ~left, list(names)
