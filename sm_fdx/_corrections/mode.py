"""The mode of the responses' estimates, which is where the unchanged responses lie."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from sm_fdx._base.typing import Floats, Ints
from sm_fdx._diagnostics.evidence import Evidence
from sm_fdx._diagnostics.pools import Pool
from sm_fdx._glm.estimates import influence
from sm_fdx._glm.linalg import dot
from sm_fdx._run.executor import Tick
from sm_fdx._run.models import Full
from sm_fdx._run.plan import Plan
from sm_fdx._run.scanning import Task, stored_batches
from sm_fdx._run.stream import IDENTITY, Runner, number_chosen
from sm_fdx._scores.prior import squeeze

#: Fewer responses have no clear mode.
LEAST_RESPONSES = 100
# The kernel is this many standard errors wide, and no standard error counts as less than this
# quantile of them, so that a few precise responses cannot dominate.
_BANDWIDTH, _FLOOR = 1.5, 0.1
# The search ends after so many steps, or at one of this share of the least standard error.
_STEPS, _SETTLED = 100, 1e-4
# The most contributions that are held, though each test may have this many responses.
_VALUES, _ENOUGH = 2**21, 2000


@dataclass(frozen=True)
class Mode:
    """The mode of a pool's estimates of the tested coefficient numbered `column`.

    Attributes
    ----------
    value, mean : float
        The mode and the mean of the estimates.
    z : float
        The size of the mode over its standard error, on the normal scale. That error allows for
        the correlation between the responses.
    bias : float
        What the mode adds to the statistic of an unchanged response, on average.
    correlation : float
        The mean correlation of two responses' estimates.
    """

    pool: Pool
    column: int
    value: float
    mean: float
    z: float
    bias: float
    correlation: float


def find_mode(estimates: Floats, errors: Floats) -> tuple[float, Floats]:
    """Return the mode nearest to the median, by mean shift, and each estimate's weight in it."""
    errors = np.maximum(errors, np.quantile(errors, _FLOOR))
    mode, precision, settled = float(np.median(estimates)), errors**-2, _SETTLED * errors.min()
    for _ in range(_STEPS):
        distance = ((estimates - mode) / (_BANDWIDTH * errors)) ** 2
        weights = np.exp((distance.min() - distance) / 2) * precision
        weights /= weights.sum()
        mode, before = float((weights * estimates).sum()), mode
        if abs(mode - before) < settled:
            break
    return mode, weights


def tested_columns(evidence: Evidence, pool: Pool) -> range:
    """Return the numbers of a pool's coefficients among all that are tested."""
    sizes = [len(hypothesis.contrasts) for hypothesis in evidence.plan.hypotheses]
    return range(sum(sizes[: pool.term]), sum(sizes[: pool.term + 1]))


def find_modes(evidence: Evidence, runner: Runner, pools: list[Pool]) -> list[Mode]:
    """Find the modes. The reported standard errors are not used, as `cov_type` changes them."""
    estimates = evidence.fitted.values[:, len(evidence.study.design.names) :]
    used = np.zeros((len(estimates), 1), dtype=bool)
    for pool in pools:
        most = max(
            _VALUES // (estimates.shape[1] * evidence.fitted.nobs[pool.members].max()), _ENOUGH
        )
        used[pool.members[:: -(-len(pool.members) // most)]] = True
    batches: list[Any] = []
    runner.scan(_scan_influence, None, IDENTITY, number_chosen(used), batches.extend)
    responses, modes = np.flatnonzero(used), []
    for pool in pools:
        within = np.isin(responses, pool.members)
        pool_batches = [
            [x[within[batch[0]]] for x in batch] for batch in batches if within[batch[0]].any()
        ]
        numbers, variances, contributions = map(np.concatenate, zip(*pool_batches, strict=True))
        # In one order, the sums are the same whatever the batches.
        order = np.argsort(numbers)
        members = responses[numbers[order]]
        for column in tested_columns(evidence, pool):
            moments = estimates[members, column], variances[order, column]
            modes.append(
                _mode(evidence, pool, column, members, *moments, contributions[order, column])
            )
    return [mode for mode in modes if mode is not None]


def _scan_influence(shared: tuple[Plan, Ints], task: Task, reducer: None, tick: Tick) -> list[Any]:
    """Return, by batch, the responses' numbers, and two tables for their tested coefficients.

    These are the model-based variances, and each cluster's or row's contribution to the estimates.
    """
    plan, batches = shared[0], []
    for batch, stored in stored_batches(plan, task.chunk, task.stored):
        numbers = task.columns[batch.places, 0]
        if len(which := np.flatnonzero(numbers >= 0)):
            work = Full.of(plan, batch, stored.full).work.take(which)
            b = influence(work, work.basis.estimands(plan.contrasts[batch.exog.shape[1] :])[0])
            variances = dot(b, b) * (dot(work.r, work.r) / work.dof)[:, None]
            contributions = plan.of(batch.scheme).bootstrap.units.sum(b * work.r[:, None])
            batches.append((numbers[which], variances, contributions))
    return batches


def _mode(
    evidence: Evidence,
    pool: Pool,
    column: int,
    members: Ints,
    estimates: Floats,
    variances: Floats,
    contributions: Floats,
) -> Mode | None:
    """Return one coefficient's mode and its z value, or None with too few responses."""
    squares, n_units = dot(contributions, contributions), np.count_nonzero(contributions, axis=1)
    variances = variances if evidence.study.groups is None else squares
    dof = np.minimum(evidence.fitted.df_resid[members], n_units - 1)
    known = np.isfinite(estimates + variances + squares) & (variances * squares > 0) & (dof > 0)
    if known.sum() < LEAST_RESPONSES:
        return None
    estimates, contributions, dof = estimates[known], contributions[known], dof[known]
    level = evidence.measures["mean"][members[known], pool.term]
    level = level if pool.family.linear else np.log(level)
    errors = np.sqrt(squeeze(variances[known], dof, level)[0])
    value, weights = find_mode(estimates, errors)
    weighted, typical = (weights[:, None] * contributions).sum(axis=0), np.median(dof)
    error = np.sqrt((weighted**2).sum() * np.median(n_units[known]) / typical)
    z = -special.ndtri(special.stdtr(typical, -abs(value) / max(error, 1e-300)))
    common = (contributions / np.sqrt(squares[known])[:, None]).mean(axis=0)
    correlation = (common**2).sum() - 1 / len(estimates)
    return Mode(pool, column, value, estimates.mean(), z, value * np.mean(1 / errors), correlation)
