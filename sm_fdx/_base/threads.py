"""One level of threads: ours, each with a single-threaded BLAS."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import contextmanager
from functools import cache
from numbers import Integral
from typing import Any, TypeVar

import joblib
import numpy as np
from threadpoolctl import ThreadpoolController

Task = TypeVar("Task")
Result = TypeVar("Result")

_current = threading.local()
_blas_lock = threading.Lock()
_blas_users: list[Any] = []


class _AbandonedError(Exception):
    """Ends a task whose result nobody waits for."""


def count_jobs(n_jobs: int | None) -> int:
    """Resolve `n_jobs`: None and -1 mean every core, -2 all but one."""
    if n_jobs is None:
        n_jobs = -1
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, Integral) or n_jobs == 0:
        raise ValueError(f"n_jobs must be None or a non-zero integer; got {n_jobs!r}")
    return int(n_jobs) if n_jobs > 0 else max(1, _cores() + 1 + int(n_jobs))


@cache
def _cores() -> int:
    return int(joblib.cpu_count())


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def single_blas() -> Iterator[None]:
    """Hold BLAS to one thread, which also keeps its rounding the same from run to run."""
    # The limit is process-wide, so overlapping users share it and the last one lifts it.
    with _blas_lock:
        limit = _blas_users[0] if _blas_users else _controller().limit(limits=1, user_api="blas")
        _blas_users.append(limit)
    try:
        yield
    finally:
        with _blas_lock:
            _blas_users.pop()
            if not _blas_users:
                limit.restore_original_limits()


def checkpoint() -> None:
    """End this thread's task if its caller has gone, as after Ctrl-C."""
    stop = getattr(_current, "stop", None)
    if stop is not None and stop.is_set():
        raise _AbandonedError


def map_ahead(work: Callable[[Task], Result], tasks: Sequence[Task]) -> Iterator[Result]:
    """Yield `work(task)` in order, while a few threads work on the tasks that follow."""
    if (jobs := min(_cores(), len(tasks), 4)) <= 1:
        yield from map(work, tasks)
        return
    with ThreadPoolExecutor(jobs) as pool:
        ahead = deque(pool.submit(work, task) for task in tasks[:jobs])
        for task in tasks[jobs:]:
            ahead.append(pool.submit(work, task))
            yield ahead.popleft().result()
        yield from (future.result() for future in ahead)


def run_threads(
    work: Callable[[Task], Result], tasks: Sequence[Task], jobs: int
) -> Iterator[Result]:
    """Yield `work(task)` for every task, in no fixed order, with numpy's warnings off."""
    stop = threading.Event()

    def run(task: Task) -> Result:
        _current.stop = stop
        try:
            with np.errstate(all="ignore"):
                return work(task)
        finally:
            _current.stop = None

    # It starts no thread until it is given a task.
    pool = ThreadPoolExecutor(jobs)
    with single_blas():
        try:
            if min(jobs, len(tasks)) <= 1:
                yield from map(run, tasks)
            else:
                for done in as_completed(pool.submit(run, task) for task in tasks):
                    yield done.result()
        finally:
            stop.set()
            pool.shutdown(wait=False, cancel_futures=True)
