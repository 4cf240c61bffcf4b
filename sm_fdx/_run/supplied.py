"""Sources of statistics for families that are not one table of GLMs.

A `Supplied` source flips score contributions that were computed elsewhere, as from a likelihood. A
`Joined` source makes one family of several sources that share their resamples.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import astuple, dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.threads import checkpoint, single_blas
from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._engine.core.source import NullBias, R, Source
from sm_fdx._resampling.base import TILE_RESAMPLES
from sm_fdx._run.plan import orient
from sm_fdx._run.stream import StreamSource, statistic_ties
from sm_fdx._scores.flips import Flips
from sm_fdx._scores.plain import Contributions

_HYPOTHESES_AT_ONCE = 512


class Supplied(Source):
    """Hypotheses that each come with a signed `statistic`, and with `nu`: columns by units.

    `places` are theirs in a flattened table of responses by terms, and `by_row` has their
    contributions as columns by rows.
    """

    def __init__(
        self,
        nu: list[Floats],
        by_row: list[Floats],
        statistic: Floats,
        places: Ints,
        flips: Flips,
        alternative: str,
    ) -> None:
        super().__init__(statistic_ties(orient(statistic.copy(), alternative)), flips.n_rows)
        self._nu, self._by_row, self._statistic, self._flips = nu, by_row, statistic, flips
        self.places, self._alternative = places, alternative

    def scan(self, make: Callable[[], R], rows: Ints | None = None) -> R:
        """Feed the rows to one reducer."""
        rows, reducer = np.arange(self.n_rows) if rows is None else rows, make()
        widths = np.array([len(nu) for nu in self._nu])
        with single_blas():
            for same_width in (np.flatnonzero(widths == width) for width in np.unique(widths)):
                for columns in np.array_split(
                    same_width, 1 + len(same_width) // _HYPOTHESES_AT_ONCE
                ):
                    self._feed(reducer, columns, rows)
        return reducer

    def _feed(self, reducer: Any, columns: Ints, rows: Ints) -> None:
        kernel = Contributions(np.stack([self._nu[j] for j in columns]))
        for start in range(0, len(rows), TILE_RESAMPLES):
            checkpoint()
            place = slice(start, min(start + TILE_RESAMPLES, len(rows)))
            tile = np.empty((len(columns), place.stop - start))
            kernel(self._flips.draw(rows[place]), tile)
            orient(tile, self._alternative)
            if rows[start] == 0:
                tile[:, 0] = self.observed[columns]
            reducer.add(place, columns, tile)

    def signed(self) -> Supplied:
        """Return the same statistics with their signs, whatever the alternative."""
        arguments = self._nu, self._by_row, self._statistic, self.places, self._flips
        return Supplied(*arguments, "greater")

    def contributions(self, wanted: Bools) -> list[Floats]:
        """Return columns by rows of contributions, for each `wanted` one of the `places`."""
        return [self._by_row[k] for k in np.flatnonzero(wanted)]


@dataclass(frozen=True)
class PartSource:
    """A part's `source`, with the place of each of its hypotheses in the family's flattened table.

    `rows` are its rows among the family's, or None if it has them all.
    """

    source: StreamSource | Supplied
    places: Ints
    rows: Ints | None


class _Renumbered:
    """Hands a part's tiles to a reducer under the family's `numbers`."""

    def __init__(self, make: Callable[[], Any], numbers: Ints) -> None:
        self.reducer, self._numbers = make(), numbers

    def add(self, rows: slice, columns: Ints, tile: Floats) -> None:
        self.reducer.add(rows, self._numbers[columns], tile)

    def merge(self, other: _Renumbered) -> None:
        self.reducer.merge(other.reducer)


class Joined(Source):
    """The hypotheses of all `parts`, in the order of their `places`, on the same rows."""

    def __init__(self, parts: list[PartSource], row_labels: pd.Index) -> None:
        self.parts, self.row_labels = parts, row_labels
        self.places = np.sort(np.concatenate([part.places for part in parts]))
        self._numbers = [np.searchsorted(self.places, part.places) for part in parts]
        observed = self._gather([part.source.observed for part in parts])
        super().__init__(statistic_ties(observed), parts[0].source.n_rows)
        if any(biases := [part.source.null_bias for part in parts]):
            pairs = zip(biases, parts, strict=True)
            rows = [np.array(astuple(x)) if x else np.zeros((4, len(y.places))) for x, y in pairs]
            self.null_bias = NullBias(*map(self._gather, zip(*rows, strict=True)))

    def _gather(self, values: Sequence[Floats]) -> Floats:
        return np.concatenate(values)[np.argsort(np.concatenate(self._numbers))]

    def scan(self, make: Callable[[], R], rows: Ints | None = None) -> R:
        """Make a pass over each part."""
        reducers = (
            part.source.scan(partial(_Renumbered, make, numbers), rows).reducer
            for part, numbers in zip(self.parts, self._numbers, strict=True)
        )
        reducer = next(reducers)
        for other in reducers:
            reducer.merge(other)
        return reducer

    def signed(self) -> Joined:
        """Return the same statistics with their signs, whatever the alternative."""
        parts = [replace(part, source=part.source.signed()) for part in self.parts]
        return Joined(parts, self.row_labels)

    def pvalues(self) -> Floats:
        """Return the unadjusted resampling p-values."""
        return self._gather([part.source.pvalues() for part in self.parts])

    def contributions(self, wanted: Bools) -> list[Floats]:
        """Return columns by rows of contributions, for each `wanted` one of the `places`."""
        tables = {}
        for part, numbers in zip(self.parts, self._numbers, strict=True):
            part_tables = part.source.contributions(wanted[numbers])
            for number, table in zip(numbers[wanted[numbers]], part_tables, strict=True):
                tables[number] = np.zeros((len(table), len(self.row_labels)))
                tables[number][:, slice(None) if part.rows is None else part.rows] = table
        return [tables[number] for number in np.flatnonzero(wanted)]


#: What a model's results draw their resampled statistics from.
ModelSource = StreamSource | Joined
