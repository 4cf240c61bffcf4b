"""Give the levels of responses' MultiIndex, such as channel and time, back to a result's labels."""

from __future__ import annotations

from typing import Any

import pandas as pd


class PairedIndex(pd.MultiIndex):
    """A MultiIndex whose keys may also hold the response as one tuple: ``(("Fz", 1), "treat")``.

    Results accept a response and its term or subgroup in that form.
    """

    def _unpaired(self, key: Any) -> Any:
        paired = isinstance(key, tuple) and len(key) > 1 and isinstance(key[0], tuple)
        # To pandas, a tuple of the first level's values selects each of them.
        if paired and not (len(key) == self.nlevels and all(x in self.levels[0] for x in key[0])):
            return (*key[0], *key[1:])
        return key

    def get_loc(self, key: Any) -> Any:
        """Find one key."""
        return super().get_loc(self._unpaired(key))

    def get_locs(self, seq: Any) -> Any:
        """Find a key that has slices or lists."""
        return super().get_locs(self._unpaired(seq))

    def _get_loc_level(self, key: Any, level: Any = 0) -> Any:
        return super()._get_loc_level(self._unpaired(key) if level == 0 else key, level)

    def _get_indexer_strict(self, key: Any, axis_name: str) -> Any:
        if isinstance(key, list) and key and all(isinstance(x, tuple) for x in key):
            key = [*map(self._unpaired, key)]
            if any(len(x) < self.nlevels for x in key):
                places = pd.RangeIndex(len(self)).to_numpy()
                key = [self[k] for x in key for k in places[self.get_loc(x)].ravel()]
        return super()._get_indexer_strict(key, axis_name)


def with_levels(index: pd.Index, names: list[str]) -> pd.Index:
    """Spread the tuples in the first level of `index` over levels with these `names`, if any."""
    if not names:
        return index
    if not isinstance(index, pd.MultiIndex):
        return pd.MultiIndex.from_tuples(index.tolist(), names=names)
    responses = pd.MultiIndex.from_tuples(index.levels[0].tolist()).take(index.codes[0])
    for name in index.names[1:]:
        names = [x + "_" * (x == name) for x in names]
    return PairedIndex(
        levels=[*responses.levels, *index.levels[1:]],
        codes=[*responses.codes, *index.codes[1:]],
        names=[*names, *index.names[1:]],
    )


def level_names(columns: pd.Index) -> list[str]:
    """Name each level of a MultiIndex differently. Any other index has none."""
    names: list[str] = []
    for k, name in enumerate(columns.names if columns.nlevels > 1 else ()):
        names.append(f"level_{k}" if name is None or str(name) in names else str(name))
    return names
