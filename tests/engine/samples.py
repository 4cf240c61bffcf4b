"""Matrices to test on, and a source that streams one."""

import pickle

import numpy as np

from sm_fdx._engine.core.source import Source
from sm_fdx._engine.core.ties import Ties

KINDS = ("continuous", "tied", "infinite")


def small_case(seed, kind, columns=11):
    """Return a matrix small enough for brute force, with an alpha and a gamma."""
    rng = np.random.default_rng([seed, KINDS.index(kind)])
    rows, m = rng.integers(5, 26), rng.integers(1, columns + 1)
    matrix = rng.normal(size=(rows, m)) * rng.uniform(0.5, 1.5, m)
    matrix[0] += rng.uniform(0.5, 3.5, m) * (rng.random(m) < rng.uniform(0.5, 1.1))
    if kind != "continuous":
        matrix = np.round(2 * matrix)
    if kind == "infinite":
        matrix[matrix >= 6], matrix[matrix <= -1] = np.inf, -np.inf
    return matrix, rng.choice([0.1, 0.2, 0.3, 0.5]), rng.choice([0.1, 0.2, 0.25, 0.3, 0.5, 0.7])


def two_groups(seed, m, rows, *, d=1.5, rho=0.0):
    """Return permuted absolute correlations with 20 labels. The first 40% are false nulls."""
    rng = np.random.default_rng(seed)
    data = np.sqrt(1 - rho) * rng.normal(size=(20, m)) + np.sqrt(rho) * rng.normal(size=(20, 1))
    data[:10, : 2 * m // 5] += d
    labels = np.tile(np.repeat([1.0, -1.0], 10), (rows, 1))
    labels[1:] = rng.permuted(labels[1:], axis=1)
    data -= data.mean(axis=0)
    return np.abs(labels @ data) / np.sqrt(20 * (data**2).sum(axis=0))


class StreamSource(Source):
    """Feeds shuffled tiles, in one reused buffer, to three reducers that travel by pickle."""

    def __init__(self, matrix, seed=0, tile=(7, 13), ties=None):
        super().__init__(ties or Ties(matrix[0], 100 * np.finfo(float).eps), len(matrix))
        self._matrix, self._rng, self._tile = matrix, np.random.default_rng(seed), tile
        self.rows_read = 0

    def scan(self, make, rows=None):
        matrix = self._matrix if rows is None else self._matrix[rows]
        self.rows_read += len(matrix)
        (width, height), columns = self._tile, self._rng.permutation(matrix.shape[1])
        tasks = [
            (slice(row, min(row + height, len(matrix))), columns[column : column + width])
            for row in range(0, len(matrix), height)
            for column in range(0, len(columns), width)
        ]
        reducers = [pickle.loads(pickle.dumps(make))() for _ in range(3)]
        buffer = np.empty(self._tile)
        for task in self._rng.permutation(len(tasks)):
            place, chosen = tasks[task]
            tile = buffer[: len(chosen), : place.stop - place.start]
            tile[:] = matrix[place, chosen].T
            reducers[self._rng.integers(3)].add(place, chosen, tile)
            buffer[:] = np.nan
        merged, *others = pickle.loads(pickle.dumps(reducers))
        for other in others:
            merged.merge(other)
        return merged
