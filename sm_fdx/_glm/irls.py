"""Iteratively reweighted least squares. No response's steps depend on another's."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from sm_fdx._base.threads import checkpoint
from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._glm.families import Family
from sm_fdx._glm.levels import Levels, Solver
from sm_fdx._glm.linalg import Basis, combine, dot, pick

_MAX_STEPS = 200
_MAX_HALVINGS = 50
# A fit with a finite maximum seldom needs this many steps.
_SLOW = 25
# Newton's method squares the error, so a last step this small leaves only rounding.
_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Problem:
    """Responses to fit on one design.

    A row that a response lacks has weight 0, the response's `mean` for `y`, and an `offset`
    that fits it. `basis` spans the design on the other rows, without weights.
    """

    family: Family
    y: Floats
    mean: Floats
    weights: Floats
    offset: Floats
    basis: Basis

    def take(self, which: Ints) -> Problem:
        """Select responses."""
        if len(which) == len(self.y):
            return self
        arrays = (self.y[which], self.mean[which], pick(self.weights, which))
        return Problem(self.family, *arrays, pick(self.offset, which), self.basis.take(which))

    def predict(self, coefficients: Floats) -> Floats:
        """Return the design's part of the linear predictor: dense columns, then levels."""
        basis, p = self.basis, self.basis.dense.shape[1]
        eta = combine(coefficients[:, :p], basis.dense)
        if basis.levels is not None:
            eta += basis.levels.spread(coefficients[:, p:]) * (basis.weights != 0)
        return eta


@dataclass(frozen=True)
class Fit:
    """A batch's fits, small enough to keep for every response.

    Attributes
    ----------
    coefficients : ndarray
        For `Problem.predict`.
    alpha : ndarray
        A column of negative binomial dispersions; zeros in other families.
    separated : ndarray
        Packed bits of the rows that are fitted perfectly in the limit, and so carry no weight.
    escape : ndarray
        The direction in which the dense coefficients diverge to fit those rows.
    converged : ndarray
    """

    coefficients: Floats
    alpha: Floats
    separated: Ints
    escape: Floats
    converged: Bools

    @classmethod
    def zero(cls, problem: Problem) -> Fit:
        """Return the fit whose predictor is the offset."""
        (m, n), basis = problem.y.shape, problem.basis
        p = basis.dense.shape[1]
        size = p if basis.levels is None else p + basis.levels.size
        if problem.family.linear:
            # It is solved by projecting the residuals, so there is nothing to keep.
            n = p = size = 0
        separated = np.zeros((m, (n + 7) // 8), dtype=np.uint8)
        return cls(
            np.zeros((m, size)), np.zeros((m, 1)), separated, np.zeros((m, p)), np.ones(m, bool)
        )

    def take(self, which: Ints) -> Fit:
        """Copy out some responses."""
        return Fit(*(getattr(self, field.name)[which] for field in fields(self)))

    def put(self, which: Ints, other: Fit) -> None:
        """Overwrite some responses."""
        for field in fields(self):
            getattr(self, field.name)[which] = getattr(other, field.name)

    def state(self, problem: Problem) -> tuple[Floats, Floats]:
        """Return the linear predictor, and the prior weights with separated rows at 0."""
        if problem.family.linear:
            return problem.offset, problem.weights
        eta = problem.offset + problem.predict(self.coefficients)
        if not self.separated.any():
            return eta, problem.weights
        separated = np.unpackbits(self.separated, axis=1, count=eta.shape[1]).view(bool)
        eta = np.where(separated, problem.family.link(problem.mean), eta)
        return eta, np.where(separated, 0.0, problem.weights)


def solve(basis: Basis, weights: Floats, score: Floats) -> Floats:
    """Solve the weighted normal equations, with the levels eliminated first."""
    gram, sums, solver = _gram(basis, weights)
    right = basis.dense @ score[:, :, None]
    if basis.levels is not None and solver is not None:
        effects = solver(basis.levels.sum(score)[:, None])[:, 0]
        right -= sums @ effects[:, :, None]
    step = right / gram if gram.shape[1] == 1 else np.linalg.solve(gram, right)
    if solver is None:
        return step[:, :, 0]
    effects -= solver(combine(step[:, :, 0], sums)[:, None])[:, 0]
    return np.hstack([step[:, :, 0], effects])


def _gram(basis: Basis, weights: Floats) -> tuple[Floats, Floats, Solver | None]:
    """Return the information matrix, the level sums of the weighted design, and their solver."""
    weighted = basis.dense * weights[:, None]
    gram = weighted @ basis.dense.swapaxes(1, 2)
    # The ridge only steadies steps in directions that no row sees; it does not move the optimum.
    ridge = 1e-14 * np.abs(np.trace(gram, axis1=1, axis2=2)) + 1e-300
    sums, solver = np.empty((len(gram), 0)), None
    if basis.levels is not None:
        sums, solver = basis.levels.sum(weighted), basis.levels.solver(weights, keep=False)
        gram -= solver(sums) @ sums.swapaxes(1, 2)
    identity = np.eye(gram.shape[1])
    gram += ridge[:, None, None] * identity
    gram[~np.isfinite(gram).all(axis=(1, 2))] = identity
    return gram, sums, solver


def _newton_step(problem: Problem, eta: Floats, weights: Floats, alpha: Floats) -> Floats:
    """Return Newton's step, or Fisher scoring's where the loss is not convex."""
    score, information = problem.family.newton(problem.y, eta, alpha)
    if not (weights == 1).all():
        score, information = score * weights, information * weights
    if not problem.family.safe_small_steps and (information < 0).any():
        gram, _, solver = _gram(problem.basis, information)
        saddle = (np.linalg.eigvalsh(gram) <= 0).any(axis=1)
        if solver is not None:
            saddle |= (solver.inverse_totals < 0).any(axis=1) | bool(solver.others)
        saddle &= (information < 0).any(axis=1)
        expected = problem.family.working(problem.y, eta, alpha)[0] ** 2 * weights
        information = np.where(np.reshape(saddle, (-1, 1)), expected, information)
    return solve(problem.basis, information, score)


def _loss(problem: Problem, eta: Floats, weights: Floats, alpha: Floats) -> Floats:
    return dot(problem.family.loss(problem.y, eta, alpha), weights)


def _start(problem: Problem) -> Fit:
    """Take one scoring step from the data themselves, or else fit a constant."""
    fit, family = Fit.zero(problem), problem.family
    levels, weights = problem.basis.levels, problem.weights
    if levels is not None:
        fit.separated[:] = np.packbits(_separated_levels(problem, levels), axis=1)
    eta = family.start(problem.y, problem.mean)
    a, r = family.working(problem.y, eta, fit.alpha)
    target = a * weights * (a * (eta - problem.offset) + r)
    fit.coefficients[:] = solve(problem.basis, a * a * weights, target)
    if family.safe_small_steps:
        return fit
    for share in (0.0, 1.0):
        invalid = np.flatnonzero(~np.isfinite(_loss(problem, *fit.state(problem), fit.alpha)))
        if len(invalid):
            part = problem.take(invalid)
            flat = family.link(part.mean) - part.offset
            # Failing that, move until the most extreme offset is in range.
            flat = flat + share * (np.abs(flat).max(axis=1, keepdims=True) - flat)
            used = (part.weights > 0) * np.ones_like(part.y)
            fit.coefficients[invalid] = solve(part.basis, used, used * flat)
    return fit


def _separated_levels(problem: Problem, levels: Levels) -> Bools:
    """Mark the rows of absorbed levels that hold only zeros, or only successes."""
    signs, used = problem.family.escape(problem.y), problem.weights > 0
    remaining, count = used & np.ones(signs.shape, dtype=bool), -1
    # Without one factor's separated rows, a level of another may be separated too.
    while count != (count := int(remaining.sum())):
        for factor in levels.factors:
            remaining &= factor.spread(
                np.abs(factor.sum(signs * 1.0 * remaining)) < factor.sum(1.0 * remaining)
            )
    return used & ~remaining


def _separated(problem: Problem, move: Floats) -> Bools:
    """Mark the rows whose likelihood rises along `move`, if no other row's changes.

    Such a direction proves that the likelihood has no finite maximum.
    """
    signs, size = problem.family.escape(problem.y), np.abs(move).max(axis=1, keepdims=True)
    gain = move * signs
    harm = np.where(signs == 0, np.abs(move), -gain).max(axis=1, keepdims=True)
    return (harm < 1e-7 * size) & (gain > 1e-3 * size)


def _saturated(problem: Problem, eta: Floats, move: Floats, alpha: Floats) -> Bools:
    """Mark the rows that are fitted perfectly to rounding, if only their predictors move.

    This catches separation in several directions at once, which no single step proves.
    """
    score = problem.family.newton(problem.y, eta, alpha)[0]
    saturated = (problem.family.escape(problem.y) != 0) & (np.abs(score) < 1e-10 * problem.mean)
    saturated &= move != 0
    return saturated & (np.abs(move * ~saturated).max(axis=1, keepdims=True) < 1e-5)


def _step_length(
    problem: Problem, eta: Floats, move: Floats, weights: Floats, alpha: Floats, size: Floats
) -> Floats:
    """Halve each response's step until its loss falls; NaN if it never does."""
    length = np.ones(len(eta))
    # Below these sizes a step is safe, or its effect on the loss is lost in rounding.
    small = 0.5 if problem.family.safe_small_steps else 1e-5
    pending = (
        np.flatnonzero(size > small) if problem.family.safe_small_steps else np.arange(len(eta))
    )
    before = np.empty(len(eta))
    for halving in range(_MAX_HALVINGS):
        if not len(pending):
            break
        part, rest = problem.take(pending), (pick(weights, pending), alpha[pending])
        if not halving:
            before[pending] = _loss(part, eta[pending], *rest)
        after = _loss(part, eta[pending] + length[pending, None] * move[pending], *rest)
        slight = np.isfinite(after) & (length[pending] * size[pending] <= small)
        pending = pending[~(slight | (after <= before[pending]))]
        length[pending] /= 2
    length[pending] = np.nan
    return length


def irls(problem: Problem, start: Fit | None = None, tolerance: float = _TOLERANCE) -> Fit:
    """Fit every response, continuing from `start` and its dispersions if given."""
    family = problem.family
    if family.linear:
        return Fit.zero(problem)
    fit = replace(start or _start(problem), converged=np.zeros(len(problem.y), dtype=bool))
    active, part = np.arange(len(problem.y)), problem
    eta, weights = fit.state(problem)
    for count in range(_MAX_STEPS):
        checkpoint()
        alpha = fit.alpha[active]
        step = _newton_step(part, eta, weights, alpha)
        move = part.predict(step)
        if not weights.all():
            move *= weights > 0
        size = np.abs(move).max(axis=1)
        if not family.safe_small_steps:
            reach = np.abs(eta).max(axis=1)
            size /= reach if family.power_link else np.maximum(reach, 1.0)
        length = _step_length(part, eta, move, weights, alpha, size)
        fit.coefficients[active] += length[:, None] * step
        eta = eta + (move if (length == 1).all() else length[:, None] * move)
        slow = count >= _SLOW
        moving = np.flatnonzero(size > (tolerance if slow else 1e-3))
        if count and len(moving):
            moving_problem, direction = part.take(moving), step[moving]
            separated = _separated(moving_problem, move[moving])
            if slow:
                separated |= _saturated(moving_problem, eta[moving], move[moving], alpha[moving])
                direction = fit.coefficients[active[moving]]
            if (any_separated := separated.any(axis=1)).any():
                which = active[moving[any_separated]]
                fit.separated[which] |= np.packbits(separated[any_separated], axis=1)
                # Later directions only decide the signs that the first one left at 0.
                fit.escape[which] = (
                    1e3 * fit.escape[which] + direction[any_separated, : fit.escape.shape[1]]
                )
                weights = weights * np.ones_like(eta)
                weights[moving] *= ~separated
        done = (size <= tolerance) & (length == 1)
        fit.converged[active[done]] = True
        unfinished = np.flatnonzero(~done & np.isfinite(size * length))
        if not len(unfinished):
            break
        if len(unfinished) < len(active):
            active, part = active[unfinished], part.take(unfinished)
            eta, weights = eta[unfinished], pick(weights, unfinished)
    if not family.safe_small_steps:
        eta, weights = fit.state(problem)
        stuck = family.on_edge(problem.y, eta, problem.mean) & (weights > 0)
        fit.converged[stuck.any(axis=1)] = False
    return fit
