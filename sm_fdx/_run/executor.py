"""Run a pass's tasks in this process's threads, with a progress bar."""

from __future__ import annotations

import sys
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from sm_fdx._base.threads import run_threads

Tick = Callable[[int], Any]
#: Takes what all tasks share, one task, a reducer to fill, and a `Tick` for the work done.
Work = Callable[[Any, Any, Any, Tick], Any]


@contextmanager
def progress_bar(wanted: bool | None, title: str, total: int) -> Iterator[Tick]:
    """Show progress if `wanted`, or by default once a pass in a terminal or notebook is long."""
    notebook = "ipykernel" in sys.modules
    if wanted is False or not (wanted or notebook or (sys.stderr and sys.stderr.isatty())):
        yield lambda amount: None
        return
    if notebook and "ipywidgets" in sys.modules:
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm
    layout = "{l_bar}{bar}| {elapsed}<{remaining}"
    lock, delay = threading.Lock(), 0 if wanted else 1
    with tqdm(desc=title, total=total, delay=delay, leave=bool(wanted), bar_format=layout) as bar:

        def tick(amount: int) -> None:
            with lock:
                bar.update(amount)

        yield tick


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
        """Pass each task's result to `collect`, and return the merged reducers from `make`."""
        reducers: dict[int, Any] = {}

        def run(task: Any) -> Any:
            thread = threading.get_ident()
            if thread not in reducers:
                reducers[thread] = make and make()
            return work(shared, task, reducers[thread], tick)

        for result in run_threads(run, tasks, self.workers):
            collect(result)
        merged = reducers.popitem()[1]
        while reducers and make:
            merged.merge(reducers.popitem()[1])
        return merged
