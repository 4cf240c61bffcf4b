"""Run a pass's tasks on a Dask cluster.

Every input is a task of the scheduler's and nothing is scattered, so whatever a lost worker
held can be made again.
"""

from __future__ import annotations

import uuid
from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from sm_fdx._base.optional import require
from sm_fdx._base.threads import single_blas
from sm_fdx._base.typing import Floats
from sm_fdx._engine.core.reducers import Top
from sm_fdx._run.executor import Tick, Work
from sm_fdx._study.data.columns import is_dask


class _Sealed:
    """Keeps Dask from searching a value for tasks of its own."""

    def __init__(self, value: Any) -> None:
        self.value = value


def _hold(sealed: _Sealed) -> _Sealed:
    return sealed


def _run_remote(common: _Sealed, sealed: _Sealed, *arrays: Any) -> _Sealed:
    """Run one task on a worker. Return its result, its reducer and the amount of work done."""
    (work, shared, make), (task, names, floor) = common.value, sealed.value
    pieces = {**task.chunk.pieces, **dict(zip(names, arrays, strict=True))}
    task = replace(task, chunk=replace(task.chunk, pieces=pieces))
    reducer = make and make()
    if floor is not None:
        reducer.floor = floor.copy()
    done: list[int] = []
    with single_blas(), np.errstate(all="ignore"):
        return _Sealed((work(shared, task, reducer, done.append), reducer, sum(done)))


class DaskWorkers:
    """Runs tasks through a ``dask.distributed.Client``."""

    def __init__(self, client: Any) -> None:
        if not isinstance(client, require("distributed", "dask").Client):
            raise TypeError(f"client must be a dask.distributed.Client; got {client!r}")
        self._client = client
        if not self.alive:
            raise ValueError(f"client is not running: its status is {client.status!r}")
        self.workers = max(1, sum(client.nthreads().values()))

    @property
    def alive(self) -> bool:
        """Whether the client can still take work."""
        return bool(self._client.status == "running")

    def run(
        self,
        work: Work,
        shared: Any,
        tasks: Sequence[Any],
        make: Callable[[], Any] | None,
        collect: Callable[[Any], None],
        tick: Tick,
    ) -> Any:
        """Do as `Threads.run` does, with only a few tasks under way for each worker."""
        common = self._client.submit(_hold, _Sealed((work, shared, make)), key=_key("plan"))
        waiting = iter(tasks)
        under_way = {self._submit(common, task, None) for task in islice(waiting, 2 * self.workers)}
        finished = require("distributed", "dask").as_completed(under_way, loop=self._client.loop)
        merged = None
        try:
            for future in finished:
                result, reducer, done = future.result().value
                under_way.remove(future)
                future.release()
                for task in islice(waiting, 1):
                    # What cannot beat the values already here need not be sent.
                    floor = merged.floor.copy() if isinstance(merged, Top) else None
                    following = self._submit(common, task, floor)
                    under_way.add(following)
                    finished.add(following)
                collect(result)
                tick(done)
                if merged is None:
                    merged = reducer
                else:
                    merged.merge(reducer)
        finally:
            if self.alive:
                self._client.cancel([common, *under_way])
        return merged

    def _submit(self, common: Any, task: Any, floor: Floats | None) -> Any:
        pieces = task.chunk.pieces
        lazy = {name: piece for name, piece in pieces.items() if is_dask(piece)}
        ready = {name: piece for name, piece in pieces.items() if name not in lazy}
        sealed = _Sealed(
            (replace(task, chunk=replace(task.chunk, pieces=ready)), list(lazy), floor)
        )
        arrays = [self._client.compute(piece) for piece in lazy.values()]
        return self._client.submit(_run_remote, common, sealed, *arrays, key=_key("chunk"))


def _key(name: str) -> str:
    return f"sm_fdx_{name}-{uuid.uuid4().hex}"
