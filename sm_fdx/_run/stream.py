"""A fitted model as the engine's source of statistics, which are made anew for every pass."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from sm_fdx._base.status import Status
from sm_fdx._base.threads import count_jobs, single_blas
from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._engine.core.reducers import Top
from sm_fdx._engine.core.source import R, Source
from sm_fdx._engine.core.ties import Ties
from sm_fdx._resampling.base import TILE_RESAMPLES
from sm_fdx._run.absent import OneGroup
from sm_fdx._run.blocks import Chunk, cut_chunk
from sm_fdx._run.executor import Threads, Tick, Work, progress_bar
from sm_fdx._run.fitting import Fitted, Stored, fit_chunk
from sm_fdx._run.models import Null
from sm_fdx._run.plan import Plan, Workers
from sm_fdx._run.priors import full_priors, moderate_errors, null_priors
from sm_fdx._run.remote import DaskWorkers
from sm_fdx._run.scanning import Task, scan_estimates, scan_observed, scan_tests, stored_batches
from sm_fdx._run.sizes import cut_spans, fit_threads, room_for_scores
from sm_fdx._run.subgroups import Compact
from sm_fdx._study.study import Study

# Statistics are on the normal scale, where rounding errors stay far below this tolerance.
_TIED, _BITS = 1e-9, 36
# Below this many multiplications, starting threads costs more than it saves.
_THREADED = 2e7
IDENTITY = np.zeros(1, dtype=np.intp)


@dataclass(frozen=True)
class _FitTask:
    chunk: Chunk
    room: float


def _fit_task(shared: tuple[Plan, None], task: _FitTask, reducer: None, tick: Tick) -> Any:
    return fit_chunk(shared[0], task.chunk, task.room, tick)


def _by_plan(work: Work, shared: tuple[list[Plan], Any], task: Any, *others: Any) -> Any:
    """Give `work` the plan of the task's subgroup, and the resamples to make."""
    plans, rows = shared
    return work((plans[task.chunk.span.start % len(plans)], rows), task, *others)


def statistic_ties(observed: Floats) -> Ties:
    """Return the ties among statistics on the normal scale."""
    return Ties(observed, _TIED, _TIED, _BITS)


def number_chosen(chosen: Bools) -> Ints:
    """Number the chosen entries of a table from 0, and give the others -1."""
    return np.where(chosen, np.cumsum(chosen).reshape(chosen.shape) - 1, -1)


def write_into(table: Floats) -> Callable[[tuple[slice, Floats]], None]:
    """Return a function that writes a chunk's result into `table`."""
    return lambda result: table.__setitem__(*result)


class Runner:
    """Makes passes over the responses, and keeps their fits between passes.

    If there are `compact` subgroups, each span strides over the responses of one of them.
    """

    def __init__(
        self, study: Study, plan: Plan, workers: Workers, compact: tuple[Compact, ...] = ()
    ) -> None:
        self.study, self.plan, self._progress = study, plan, workers.progress
        self.compact, step = compact, len(compact)
        size, n_rows, client = plan.reader.size, plan.resampling.n_rows, workers.client
        jobs = fit_threads(
            study, plan.hypotheses, plan.levels, size, n_rows, count_jobs(workers.n_jobs)
        )
        n_products = len(study.responses.labels) * study.n_rows * (n_rows + 100)
        self._threads = Threads(jobs if n_products > _THREADED else 1)
        self._cluster = None if client is None else DaskWorkers(client)
        cut = partial(cut_spans, workers=self._executor.workers, remote=client is not None)
        self.spans = [
            slice(k + step * span.start, k + step * span.stop, step)
            for k, subgroup in enumerate(compact)
            for span in cut(subgroup.study, subgroup.plan.reader.size)
        ] or cut(study, size)
        self._prior: Floats | None = None
        self._full_prior: Floats | None = None
        self._removed: Floats | None = None
        self._sides: dict[int, Floats] = {}
        self.stored: dict[int, list[Stored]] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_cluster": None}

    @property
    def _executor(self) -> Threads | DaskWorkers:
        return self._cluster if self._cluster and self._cluster.alive else self._threads

    @property
    def _plans(self) -> list[Plan]:
        alternative = self.plan.options.alternative
        plans = (subgroup.plan for subgroup in self.compact)
        return [replace(x, options=replace(x.options, alternative=alternative)) for x in plans] or [
            self.plan
        ]

    def _chunk(self, span: slice) -> Chunk:
        if not (step := len(self.compact)):
            return cut_chunk(self.study, span)
        subgroup_span = slice(span.start // step, span.stop // step)
        return replace(cut_chunk(self.compact[span.start % step].study, subgroup_span), span=span)

    def _run(self, work: Work, rows: Ints | None, *others: Any) -> Any:
        return self._executor.run(partial(_by_plan, work), (self._plans, rows), *others)

    def fit(self) -> Fitted:
        """Fit every response."""
        m = len(self.study.responses.labels)
        fitted = Fitted.empty(self.plan, m)

        def collect(result: tuple[slice, Fitted, list[Stored]]) -> None:
            span, chunk_fitted, self.stored[span.start] = result
            fitted.put(span, chunk_fitted)

        room = 0.0 if self._cluster else room_for_scores(self.study)
        # Subgroups keep little, since a loop over them would hold the scores of one at a time.
        room /= len(self.compact) or 1
        tasks = [_FitTask(self._chunk(span), room) for span in self.spans]
        with progress_bar(self._progress, "fitting", m) as tick:
            self._run(_fit_task, None, tasks, None, collect, tick)
        if (filtered := self.study.filtered) is not None:
            fitted.status[filtered], fitted.statistic[filtered] = Status.FILTERED, np.nan
        self._mark_one_group(fitted)
        self._estimate_priors(fitted)
        # A hypothesis with a margin has one contrast, and so have all the others.
        estimates = fitted.values[:, -len(self.plan.hypotheses) :].T
        tests = enumerate(zip(self.plan.hypotheses, estimates, strict=True))
        self._sides = {t: h.sides(x) for t, (h, x) in tests if h.is_interval}
        return fitted

    def zero_within_margins(self, statistic: Floats) -> None:
        """Set to 0, in place, the statistics that do not point beyond their margin."""
        for t, sides in self._sides.items():
            statistic[statistic[:, t] * sides <= 0, t] = 0.0

    def release(self) -> None:
        """Forget the kept scores, so that results stay small."""
        for start, batches in self.stored.items():
            self.stored[start] = [replace(stored, scores=None) for stored in batches]

    def _estimate_priors(self, fitted: Fitted) -> None:
        """Estimate the variance priors, if the score has any, and moderate the statistics."""
        self._prior = null_priors(self.study, self.plan.score, fitted)
        if self._prior is None:
            return
        self._observe(fitted.statistic)
        self._full_prior = full_priors(self.study, fitted)
        if self.plan.options.cov_type == "moderated":
            moderate_errors(fitted, self._full_prior)

    def _observe(self, statistic: Floats) -> None:
        """Recompute the tested entries of `statistic`, in place, under the current prior."""
        self.scan(
            scan_observed,
            None,
            IDENTITY,
            number_chosen(~np.isnan(statistic)),
            write_into(statistic),
        )

    def changed(self, *, alternative: str | None = None, removed: Floats | None = None) -> Runner:
        """Return a runner on the same fits, for another alternative or with effects `removed`."""
        other, options = copy.copy(self), self.plan.options
        vars(other).update(vars(self))  # A copy, like a pickle, leaves out the workers.
        options = replace(options, alternative=alternative or options.alternative)
        other.plan, other._removed = replace(self.plan, options=options), removed
        return other

    def fully_moderated(self, statistic: Floats) -> tuple[Runner, Floats]:
        """Return the runner and the statistics under the full models' prior, if there is one."""
        if self._prior is None or self._full_prior is None:
            return self, statistic
        other, statistic = self.changed(), statistic.copy()
        other._prior = np.broadcast_to(self._full_prior[:, None], self._prior.shape)
        other._observe(statistic)
        return other, statistic

    def _mark_one_group(self, fitted: Fitted) -> None:
        """Set the status of the responses that have values in only one compared group."""
        if not (fitted.nobs < self.study.n_rows).any():
            return
        one_group = OneGroup.of(self.study, self.plan)
        if (in_one_group := one_group.suspects(self.study, fitted)).any():
            self.scan(
                one_group, None, IDENTITY, number_chosen(in_one_group), write_into(in_one_group)
            )
            fitted.status[in_one_group] = Status.ONE_GROUP

    def scan(
        self,
        work: Work,
        make: Callable[[], Any] | None,
        rows: Ints,
        columns: Ints,
        collect: Callable[[Any], None],
        ties: Ties | None = None,
        count: bool = False,
    ) -> Any:
        """Pass the entries of a responses-by-anything table through `work`.

        `columns` holds each entry's number in the engine, or -1 to skip it.
        """
        chosen = columns >= 0
        observed, lower = np.zeros((2, *chosen.shape))
        if ties is not None:
            observed[chosen], lower[chosen] = (
                ties.observed[columns[chosen]],
                ties.lower[columns[chosen]],
            )
        spans = [span for span in self.spans if chosen[span].any()]
        # With fewer chunks than workers, the workers share out the resamples too.
        n_shares = max(1, self._executor.workers // len(spans))
        step = max(TILE_RESAMPLES, math.ceil(len(rows) / n_shares))
        tasks = [
            Task(
                self._chunk(span),
                self.stored[span.start],
                columns[span],
                observed[span],
                lower[span] if count else None,
                None if self._prior is None else self._prior[span],
                None if self._removed is None else self._removed[span],
                slice(start, min(start + step, len(rows))),
            )
            for span in spans
            for start in range(0, len(rows), step)
        ]
        with progress_bar(self._progress, "resampling", int(chosen.sum()) * len(rows)) as tick:
            return self._run(work, rows, tasks, make, collect, tick)

    def largest_ratios(self, chosen: Bools) -> tuple[Floats, Floats]:
        """Return each flip's largest t-ratio over the `chosen` coefficients, and their errors."""
        errors = np.full(chosen.shape, np.nan)
        rows = np.arange(1, self.plan.bootstrap.n_rows)
        make = partial(Top, len(rows), 1)
        top = self.scan(scan_estimates, make, rows, number_chosen(chosen), write_into(errors))
        return top.values()[:, 0], errors

    def contributions(self, wanted: Bools) -> dict[tuple[int, int], Floats]:
        """Return columns by rows of score contributions, by wanted response and term."""
        plans, tables = self._plans, {}
        with single_blas(), np.errstate(all="ignore"):
            for span in (span for span in self.spans if wanted[span].any()):
                chunk, plan = self._chunk(span), plans[k := span.start % len(plans)]
                rows = self.compact[k].rows if self.compact else slice(None)
                for batch, stored in stored_batches(plan, chunk, self.stored[span.start]):
                    responses = chunk.numbers(batch.places)
                    for t in np.flatnonzero(wanted[responses].any(axis=0)):
                        null = Null.of(plan, batch, int(t), stored.nulls[t], stored.full)
                        work, tested = null.work, null.design.tested
                        b = [work.basis.residual(work.a * x) for x in tested.swapaxes(0, 1)]
                        by_row = np.stack(b, axis=1) * work.r[:, None]
                        for i in np.flatnonzero(wanted[responses, t]):
                            table = np.zeros((len(by_row[i]), self.study.n_rows))
                            table[:, rows], tables[int(responses[i]), int(t)] = by_row[i], table
        return tables


class StreamSource(Source):
    """The tested hypotheses' statistics.

    `order` lists, for each hypothesis in turn, its place in the flattened table `statistic`.
    """

    def __init__(self, runner: Runner, statistic: Floats, order: Ints) -> None:
        runner.zero_within_margins(statistic)
        self.runner, self.statistic, self._order = runner, statistic, order
        self.places = order[~np.isnan(statistic.ravel()[order])]
        self._columns = np.full(statistic.shape, -1)
        self._columns.flat[self.places] = np.arange(len(self.places))
        observed = runner.plan.orient(statistic.ravel()[self.places])
        super().__init__(statistic_ties(observed), runner.plan.resampling.n_rows)
        self._counts = np.zeros(statistic.shape, dtype=np.int64)
        self._counted = np.zeros(self.n_rows, dtype=bool)

    def scan(self, make: Callable[[], R], rows: Ints | None = None) -> R:
        """Make a pass. The first one over any rows also counts toward the p-values."""
        rows = np.arange(self.n_rows) if rows is None else rows
        counts, count = np.zeros_like(self._counts), not self._counted[rows].any()

        def collect(result: tuple[slice, Ints]) -> None:
            counts[result[0]] += result[1]

        reducer = self.runner.scan(scan_tests, make, rows, self._columns, collect, self.ties, count)
        if count:
            self._counts += counts
            self._counted[rows] = True
        return reducer

    def signed(self) -> StreamSource:
        """Return the same statistics with their signs, whatever the alternative."""
        return self.through(self.runner.changed(alternative="greater"))

    def through(self, runner: Runner, statistic: Floats | None = None) -> StreamSource:
        """Return these hypotheses as another runner resamples them. It gives no p-values."""
        source = StreamSource(
            runner, self.statistic if statistic is None else statistic, self._order
        )
        source._counted[:] = True
        return source

    def pvalues(self) -> Floats:
        """Return the unadjusted resampling p-values, and free the scores, as the fit ends here."""
        if not self._counted.all():
            self.top(1, np.flatnonzero(~self._counted))
        self.runner.release()
        return self._counts.ravel()[self.places] / self.n_rows

    @property
    def row_labels(self) -> pd.Index:
        """The labels of the analysed rows."""
        return self.runner.study.rows.labels[self.runner.study.kept]

    def contributions(self, wanted: Bools) -> list[Floats]:
        """Return columns by rows of contributions, for each `wanted` one of the `places`."""
        table = np.zeros(self.statistic.shape, dtype=bool)
        table.flat[self.places[wanted]] = True
        tables = self.runner.contributions(table)
        return [
            tables[divmod(int(x), len(self.runner.plan.hypotheses))] for x in self.places[wanted]
        ]

    def likely_depth(self, cuts: Floats) -> int:
        """Estimate from the normal distribution how many values a resample needs to cross.

        The margin is generous, as a second pass is expensive.
        """
        sides = 2 if self.runner.plan.options.alternative == "two-sided" else 1
        expected = len(self.observed) * sides * special.ndtr(-cuts / 0.8)
        crossed = expected >= np.arange(1, len(cuts) + 1)
        return 32 + int(1.25 * crossed.argmax())
