"""Later passes: turn the stored fits into tiles of resampled statistics."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest
from typing import Any

import numpy as np

from sm_fdx._base.threads import checkpoint
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._engine.core.reducers import Reducer, Selective, count_rows
from sm_fdx._glm.estimates import influence
from sm_fdx._glm.linalg import dot
from sm_fdx._glm.omission import inflate
from sm_fdx._resampling.base import TermDesign, Tiling
from sm_fdx._run.blocks import Batch, Chunk
from sm_fdx._run.fitting import Stored
from sm_fdx._run.models import Full, Null
from sm_fdx._run.plan import Plan
from sm_fdx._run.screening import Screener
from sm_fdx._scores.base import Kernel
from sm_fdx._scores.scores import Scores


@dataclass(frozen=True)
class Task:
    """A chunk's share of a pass.

    Attributes
    ----------
    columns : ndarray
        Responses by hypotheses: each one's number in the engine, or -1 to skip it.
    observed, lower : ndarray
        In the same shape: its observed statistic, and the least value that ties with it.
        Without `lower`, nothing is counted.
    prior : ndarray or None
        In that shape and one more axis: the prior, estimated from all responses.
    removed : ndarray or None
        In that shape: the share of its score that is taken out before it is resampled.
    part : slice
        Which of the scanned resamples to work on.
    """

    chunk: Chunk
    stored: list[Stored]
    columns: Ints
    observed: Floats
    lower: Floats | None
    prior: Floats | None
    removed: Floats | None
    part: slice


def stored_batches(
    plan: Plan, chunk: Chunk, stored: list[Stored]
) -> Iterator[tuple[Batch, Stored]]:
    """Yield a chunk's batches with their stored fits. Raise if the data have changed."""
    unused = np.zeros(len(chunk.status), np.int64)
    for batch, fits in zip_longest(plan.reader.batches(chunk, unused, unused), stored):
        if batch is None or fits is None or fits.checksum != batch.checksum():
            raise RuntimeError(
                "the responses have changed since they were fitted; fit the model again"
            )
        yield batch, fits


class _Tiles:
    """A batch's signed statistics in double precision. Its kernels are prepared on first use."""

    def __init__(self, tiling: Tiling, scores: Scores) -> None:
        self._tiling, self._scores = tiling, scores

    @cached_property
    def _kernels(self) -> list[tuple[slice, Kernel]]:
        step = self._tiling.n_responses
        spans = (slice(start, start + step) for start in range(0, len(self._scores.r), step))
        return [(span, self._tiling.kernel(self._scores.take(span))) for span in spans]

    @cached_property
    def _buffer(self) -> Floats:
        return np.empty(len(self._scores.r) * self._tiling.n_resamples)

    def __call__(self, drawn: Any, place: slice) -> Floats:
        """Return responses by resamples, in memory that the next call reuses."""
        m = len(self._scores.r)
        tile = self._buffer[: m * (place.stop - place.start)].reshape(m, -1)
        for span, kernel in self._kernels:
            checkpoint()
            kernel(drawn, tile[span])
        return tile


def _draws(tiling: Tiling, rows: Ints, part: slice) -> Iterator[tuple[slice, Any]]:
    """Yield the resamples numbered `rows` a tile at a time, each after its slice of `rows`."""
    for start in range(part.start, part.stop, tiling.n_resamples):
        checkpoint()
        place = slice(start, min(start + tiling.n_resamples, part.stop))
        yield place, tiling.draw(rows[place])


def _rebuilt(plan: Plan, task: Task) -> Iterator[tuple[Ints, Scores, TermDesign]]:
    """Yield, for each batch and term, its places in the chunk, its scores and its design."""
    if all(stored.scores for stored in task.stored):
        yield from (kept for stored in task.stored for kept in stored.scores or ())
        return
    for batch, stored in stored_batches(plan, task.chunk, task.stored):
        for t in np.flatnonzero((task.columns[batch.places] >= 0).any(axis=0)).tolist():
            null = Null.of(plan, batch, t, stored.nulls[t], stored.full)
            yield batch.places, null.scores, null.design


def tested_scores(plan: Plan, task: Task) -> Iterator[tuple[tuple[Ints, int], Scores, TermDesign]]:
    """Yield the task's hypotheses by batch: their index in its tables, scores and design."""
    for places, scores, design in _rebuilt(plan, task):
        which = np.flatnonzero(task.columns[places, design.term] >= 0)
        if len(which):
            where = places[which], design.term
            scores = scores if len(which) == len(places) else scores.take(which)
            scores = scores if task.removed is None else scores.without(task.removed[where])
            prior = None if task.prior is None else task.prior[where]
            yield where, replace(scores, prior=prior), design


def scan_observed(
    shared: tuple[Plan, Ints], task: Task, reducer: None, tick: Callable[[int], Any]
) -> tuple[slice, Floats]:
    """Recompute the observed statistics under the task's prior."""
    plan, statistic = shared[0], np.full(task.columns.shape, np.nan)
    for where, scores, design in tested_scores(plan, task):
        statistic[where] = plan.of(design.scheme).resampling.observed(scores)
        tick(len(scores.r))
    return task.chunk.span, statistic


def scan_tests(
    shared: tuple[Plan, Ints], task: Task, reducer: Reducer, tick: Callable[[int], Any]
) -> tuple[slice, Ints]:
    """Feed the tests' statistics to `reducer`, and count those that reach the observed ones."""
    plan, rows = shared
    counts = np.zeros(task.columns.shape, dtype=np.int64)
    for where, scores, design in tested_scores(plan, task):
        tiling = plan.of(design.scheme).resampling.tiling(scores, design)
        scores, columns = tiling.prepare(scores), task.columns[where]
        observed, lower = task.observed[where], None if task.lower is None else task.lower[where]
        reached, screener = np.zeros(len(columns), np.int64), None
        if isinstance(reducer, Selective) and (screen := tiling.screen(scores)):
            screener = Screener(screen, plan.orient, columns, observed, lower)
            tiling = replace(tiling, n_resamples=max(tiling.n_resamples, screen.least_flips))
        tiles = _Tiles(tiling, scores)
        for place, drawn in _draws(tiling, rows, task.part):
            identity = bool(rows[place.start] == 0)
            count = None
            if screener is not None and isinstance(reducer, Selective):
                count = screener(drawn, place, identity, reducer)
            if count is None:
                # A screen that settles too little of one tile would do no better on the next.
                tile, screener = plan.orient(tiles(drawn, place)), None
                if identity:
                    tile[:, 0] = observed
                reducer.add(place, columns, tile)
                count = 0 if lower is None else count_rows(tile >= lower[:, None])
            reached += count
            tick(len(columns) * (place.stop - place.start))
        counts[where] = reached
    return task.chunk.span, counts


def scan_estimates(
    shared: tuple[Plan, Ints], task: Task, reducer: Reducer, tick: Callable[[int], Any]
) -> tuple[slice, Floats]:
    """Feed `reducer` the tested coefficients' t-ratios under flips of the full models' residuals.

    Here the task's columns are responses by tested coefficients. Return their standard errors.
    """
    plan, rows = shared
    errors = np.full(task.columns.shape, np.nan)
    for batch, stored in stored_batches(plan, task.chunk, task.stored):
        full, bootstrap = Full.of(plan, batch, stored.full).work, plan.of(batch.scheme).bootstrap
        for c, contrast in enumerate(plan.contrasts[batch.exog.shape[1] :]):
            which = np.flatnonzero(task.columns[batch.places, c] >= 0)
            if not len(which):
                continue
            work, where = full.take(which), (batch.places[which], c)
            b = influence(work, work.basis.estimands(contrast[None])[0])
            adjusted = inflate(work.basis, b, bootstrap.units) if bootstrap.corrects_leverage else b
            contributions = bootstrap.units.sum(adjusted[:, 0] * work.r)
            errors[where] = np.sqrt(dot(contributions, contributions))
            scores = Scores.of(work, b / np.sqrt(dot(b, b))[:, :, None], unit_phi=False)
            tiling = bootstrap.tiling(scores)
            tiles = _Tiles(tiling, scores)
            for place, drawn in _draws(tiling, rows, task.part):
                tile = tiles(drawn, place)
                reducer.add(place, task.columns[where], np.nan_to_num(np.abs(tile), copy=False))
                tick(tile.size)
    return task.chunk.span, errors
