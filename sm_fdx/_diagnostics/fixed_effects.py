"""What levels of a few rows do to the tests, the estimates and their errors."""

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
from sm_fdx._scores.measures import Parts

# A factor with fewer levels is a set of ordinary covariates.
_MANY_LEVELS = 10
# The bias that is worth a warning, as a share of the estimate.
_LEAST_BIAS = 0.08
_MOST_RESPONSES = 8
# From this leverage a level's residuals mirror each other, and say little of each row's spread.
_MIRRORED = 0.4


def _factors(fit: Evidence) -> dict[str, Groups]:
    """Return the nuisance factors of many levels, but for those that a finer one holds."""
    found: dict[str, Groups] = {}
    for name, codes in sorted(fit.units.factors.items(), key=lambda pair: -pair[1].max()):
        if codes.max() + 1 >= _MANY_LEVELS and all(
            x.constants(codes) is None for x in found.values()
        ):
            found[str(name)] = Groups(codes)
    return found


def _level_variance(a: Floats, factors: list[Groups]) -> Floats:
    """Return the variance that its levels' effects give each row's fitted predictor."""
    return np.asarray(sum(x.spread(inverse_or_zero(x.sum(a**2))) for x in factors))


def incidental_bias(fit: Evidence) -> Notice | None:
    """Each level's effect is noisy, and a curved link passes that noise on to the slopes."""
    # Under the identity and the log link, the levels' own effects take up all of it.
    pools = [pool for pool in fit.pools if not (pool.family.linear or pool.family.log_link)]
    if not pools or not (factors := _factors(fit)):
        return None
    biases = [(pool, _typical_bias(fit, pool, list(factors.values()))) for pool in pools]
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
    return fit.say(
        "incidental-bias",
        fit.within(pool for pool, _ in biased),
        f"With the {pool.family.link_name} link and so few rows in each level of "
        f"{name_some(factors)}, the estimates are biased{{}}: {size} too "
        f"{'far from' if bias > 0 else 'close to'} zero, however many levels there are, and their "
        f"intervals miss. {remedy}.",
    )


def _typical_bias(fit: Evidence, pool: Pool, factors: list[Groups]) -> float:
    sample = fit.sample(pool, _MOST_RESPONSES)
    with single_blas(), np.errstate(all="ignore"):
        found = np.concatenate([_bias(null, factors) for null in sample.nulls()])
    return float(np.median(np.nan_to_num(found, posinf=0.0, neginf=0.0)))


def _bias(null: Null, factors: list[Groups]) -> Floats:
    """Return the first-order bias as a share of the slope: 1/T for a logit of T rows a level.

    A fitted predictor with variance v is off by ``-v/2`` times the bend ``mu''/mu'`` (Cordeiro and
    McCullagh 1991). What matters is how that changes along the tested column.
    """
    scores, link = null.scores, null.problem.family.link
    eta = null.fit.state(null.problem)[0]
    step, used = 1e-4 * np.abs(eta).mean(axis=1, keepdims=True) + 1e-12, scores.a != 0

    def bend(at: Floats) -> Floats:
        return (link.inverse_deriv2(at.ravel()) / link.inverse_deriv(at.ravel())).reshape(at.shape)

    change = np.nan_to_num((bend(eta + step) - bend(eta - step)) / (2 * step)) * used
    variance = _level_variance(scores.a, factors)
    scale = scores.square / np.maximum(used.sum(axis=1), 1)
    return -scale / 2 * dot((scores.b**2).sum(axis=1), change * variance) / scores.df


def spread_in_levels(fit: Evidence) -> Notice | None:
    """A level's fitted mean follows its noisy rows, and sets their weights if it is no Poisson."""
    pools = [pool for pool in fit.pools if pool.family.log_link and not pool.family.unit_phi]
    if not pools or not (factors := _factors(fit)):
        return None
    return fit.say(
        "spread-in-levels",
        fit.within(pool for pool in pools if _pulled(fit, pool, list(factors.values()))),
        f"With so few rows in each level of {name_some(factors)}, this family takes a group's "
        "greater spread for a lower mean{}, so the error rate can be far above alpha.",
        Remedy("take logs, or use family='poisson' to compare means", {"family": "poisson"}),
    )


def _pulled(fit: Evidence, pool: Pool, factors: list[Groups]) -> bool:
    sample = fit.sample(pool, 5 * _MOST_RESPONSES)
    with single_blas(), np.errstate(all="ignore"):
        found = np.nan_to_num(np.vstack([_pull(null, factors) for null in sample.nulls()]))
    leverage, possible, noise, *columns = found.mean(axis=0)
    two_sided = fit.plan.options.alternative == "two-sided"
    least = (np.arccosh(HARM) if two_sided else np.log(HARM)) / fit.threshold
    if leverage > _MIRRORED:
        return bool(possible > least)
    noise = np.sqrt(noise / len(found))
    return bool(np.linalg.norm(columns) > max(least * (1 - 2 * leverage), fit.clear(pool) * noise))


def _pull(null: Null, factors: list[Groups]) -> Floats:
    """Return the levels' leverage, and the statistic's bias in standard errors.

    First comes the bias if one side of the tested column had twice the other's variance, then the
    variance of what the residuals show, and then what they show in each column.
    """
    scores, eta = null.scores, null.fit.state(null.problem)[0]
    # How fast a row's weight in the score falls as its fitted log mean rises.
    ratio = null.problem.family.curvature(2 * np.exp(eta), eta, null.fit.alpha)
    fall = 0.0 if ratio is None else ratio - 1
    variance = _level_variance(scores.a, factors)
    pull = scores.b * (fall * variance * scores.a)[:, None]
    sd = np.sqrt(scores.square / scores.dof)
    squares = Parts.residuals(scores) ** 2 * (sd * scores.dof)[:, None]
    parts = factors[0].sum(pull * squares[:, None])
    leverage = dot((scores.b**2).sum(axis=1), variance * scores.a**2) / scores.df
    possible = np.abs(pull).sum(axis=2).max(axis=1) * sd / 3
    return np.column_stack([leverage, possible, dot(parts, parts).sum(axis=1), parts.sum(axis=2)])


def singletons(fit: Evidence) -> Iterator[Notice]:
    """Tell of rows that their own level's effect fits exactly, and that still count as rows."""
    least_share, worst = 0.01, (0.0, 0, "")
    if not (factors := _factors(fit)):
        return
    for members in (pool.members for pool in fit.pools if pool.term == fit.pools[0].term):
        fewest = members[[fit.fitted.nobs[members].argmin()]]
        present = np.ones(fit.study.n_rows, dtype=bool)
        if fit.fitted.nobs[fewest[0]] < fit.study.n_rows:
            present = ~np.isnan(sample_values(fit.study, fewest)[0])
        alone, names = _alone(factors, present)
        worst = max(worst, (alone.sum() / present.sum(), int(alone.sum()), name_some(names)))
    share, count, named = worst
    if share >= least_share:
        effect = ""
        if fit.plan.covariance.counts_rows and share < 1:
            effect = (
                f" That can make the {fit.plan.options.cov_type} standard errors up to "
                f"{(1 - share) ** -0.5 - 1:.0%} larger; "
                f"cov_type={'CR2' if fit.units.clustered else 'HC2'!r} is not affected."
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
