"""The levels that ``i()`` gives columns: their order, their bins, and those left out."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import name_some
from sm_fdx._base.periods import natural_key
from sm_fdx._base.typing import Ints
from sm_fdx._study.data.frames import plain
from sm_fdx._study.formula.declaring import Selection


def select_levels(
    code: str, column: pd.Series, selection: Selection
) -> tuple[Ints, list[Any], tuple[Any, ...]]:
    """Return each row's place among the levels, the levels in their order, and the omitted ones."""
    coded = pd.Categorical(plain(column)).remove_unused_categories()
    levels = [_shown(level) for level in coded.categories.tolist()]
    names = dict(zip(levels, levels, strict=True))
    if not isinstance(column.dtype, pd.CategoricalDtype) and coded.categories.dtype.kind in "OU":
        names = {level: level for level in sorted(levels, key=natural_key)}
    if selection.bin is not None:
        if not isinstance(selection.bin, Mapping):
            raise ValueError(f"in {code!r}, bin must be a dict such as {{'4+': [4, 5, 6]}}")
        for name, members in selection.bin.items():
            names |= dict.fromkeys(_find(code, "bin", members, levels, every=False), name)
    order = {name: place for place, name in enumerate(dict.fromkeys(names.values()))}
    codes, levels = np.array([order[names[x]] for x in levels])[coded.codes], list(order)
    omitted = set() if selection.ref is None else set(_find(code, "ref", selection.ref, levels))
    if selection.keep is not None:
        omitted |= set(levels) - set(_find(code, "keep", selection.keep, levels, every=False))
    if len(omitted) == len(levels):
        raise ValueError(f"{code!r} leaves out every level")
    return codes.astype(np.intp), levels, tuple(x for x in levels if x in omitted)


def _shown(level: Any) -> Any:
    """Show 2.0 as 2, and a midnight as its day."""
    if isinstance(level, pd.Timestamp) and level == level.normalize():
        return level.date()
    return int(level) if isinstance(level, float) and level.is_integer() else level


def _find(code: str, option: str, given: Any, levels: list[Any], every: bool = True) -> list[Any]:
    """Return the levels that are `given`, by value or as they print. A range may overshoot."""
    if given is True and not isinstance(levels[0], bool):
        return levels[:1]
    wanted = [_shown(x) for x in (given if pd.api.types.is_list_like(given) else [given])]
    known = {str(level): level for level in levels} | {level: level for level in levels}
    matched = [known.get(x, known.get(str(x))) for x in wanted]
    lacking = [x for x, level in zip(wanted, matched, strict=True) if level is None]
    if lacking and (every or len(lacking) == len(wanted)):
        raise ValueError(
            f"in {code!r}, {option} names {name_some(lacking)}, which no row in use has; the "
            f"levels are {name_some(levels, 20)}"
        )
    return [level for level in matched if level is not None]
