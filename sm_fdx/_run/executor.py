"""Run a pass's tasks in this process's threads, with a progress bar."""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from sm_fdx._base.threads import run_threads
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._engine.core.reducers import Bound, Selective

Tick = Callable[[float], Any]
#: Takes what all tasks share, one task, a reducer to fill, and a `Tick` for the work done.
Work = Callable[[Any, Any, Any, Tick], Any]
# Seconds before the first line of progress in a log. The wait doubles, up to the second number.
_QUIET, _QUIETEST = 10, 600


@contextmanager
def progress_bar(wanted: bool | None, title: str, total: int) -> Iterator[Tick]:
    """Show progress if `wanted`, or by default once a pass is long: a bar, or lines in a log."""
    notebook = "ipykernel" in sys.modules
    if wanted is False or sys.stderr is None:
        yield lambda amount: None
        return
    if not (wanted or notebook or sys.stderr.isatty()):
        yield _Log(title, total).tick
        return
    if notebook and "ipywidgets" in sys.modules:
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm
    layout = "{l_bar}{bar}| {elapsed}<{remaining}"
    lock, delay = threading.Lock(), 0 if wanted else 1
    with tqdm(desc=title, total=total, delay=delay, leave=bool(wanted), bar_format=layout) as bar:

        def tick(amount: float) -> None:
            with lock:
                bar.update(min(amount, total - bar.n))

        yield tick


class _Log:
    """Reports a long pass in a few plain lines, where no terminal could redraw a bar."""

    def __init__(self, title: str, total: int) -> None:
        self._title, self._total, self._done = title, total, 0.0
        self._start, self._due, self._lock = time.monotonic(), float(_QUIET), threading.Lock()

    def tick(self, amount: float) -> None:
        with self._lock:
            self._done += amount
            spent, share = time.monotonic() - self._start, self._done / max(self._total, 1)
            if spent >= self._due and 0 < share < 0.995:
                self._due = spent + min(spent, _QUIETEST)
                line = f"{share:.0%} after {spent:.0f} s, about {spent / share - spent:.0f} s to go"
                print(f"sm_fdx: {self._title}: {line}", file=sys.stderr, flush=True)


class _Locked:
    """Lets several threads fill one reducer."""

    def __init__(self, reducer: Any) -> None:
        self._reducer, self._lock = reducer, threading.Lock()

    def add(self, rows: slice, columns: Ints, tile: Floats) -> None:
        with self._lock:
            self._reducer.add(rows, columns, tile)


class _LockedSelective(_Locked, Selective):
    """The same for a `Selective` reducer."""

    def least(self, rows: slice, columns: Ints) -> Floats:
        with self._lock:
            return np.array(self._reducer.least(rows, columns))

    def least_given(self, rows: slice, columns: Ints, rough: Floats, lower: Bound) -> Floats:
        with self._lock:
            return self._reducer.least_given(rows, columns, rough, lower)

    def add_entries(self, rows: slice, columns: Ints, places: Ints, values: Floats) -> None:
        with self._lock:
            self._reducer.add_entries(rows, columns, places, values)


@dataclass(frozen=True)
class Threads:
    """Runs tasks in `workers` threads."""

    workers: int

    def run(
        self,
        work: Work,
        shared: Any,
        tasks: Sequence[Any],
        make: Callable[[], Any] | None,
        collect: Callable[[Any], None],
        tick: Tick,
    ) -> Any:
        """Pass each task's result to `collect`, and return the filled reducer from `make`."""
        reducer = make and make()
        # One reducer for all threads learns sooner which values it can ignore.
        kind = _LockedSelective if isinstance(reducer, Selective) else _Locked
        locked = reducer and kind(reducer)
        for result in run_threads(lambda x: work(shared, x, locked, tick), tasks, self.workers):
            collect(result)
        return reducer
