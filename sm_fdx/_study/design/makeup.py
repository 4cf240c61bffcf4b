"""The variables and levels behind each design column, so that no column name is parsed."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sm_fdx._base.typing import Floats
from sm_fdx._study.design.factors import Dummies, Factor, Value
from sm_fdx._study.formula.syntax import variable


@dataclass(frozen=True)
class Ingredient:
    """One of the variables whose product is a column.

    Attributes
    ----------
    code, suffix : str
        As the formula has the variable, and what the column's name adds to that.
    levels : tuple
        All levels of a factor, in their order. A number has none.
    place : int or None
        Of the level that the column marks; None for a number, or a contrast of several levels.
    references : tuple
        The levels that this one is a difference from.
    period : bool
        Whether the levels are the periods of an event study, or whatever else ``i()`` was given.
    """

    code: str
    suffix: str = ""
    levels: tuple[Any, ...] = field(default=(), compare=False, repr=False)
    place: int | None = None
    references: tuple[Any, ...] = ()
    period: bool = False

    @property
    def variable(self) -> str:
        """The code without ``C()`` and ``Q()``."""
        return variable(self.code)

    @property
    def categorical(self) -> bool:
        """Whether the variable is a factor."""
        return bool(self.levels)

    @property
    def level(self) -> Any:
        """The level that the column marks, if any."""
        return None if self.place is None else self.levels[self.place]

    @property
    def own(self) -> bool:
        """Whether each response has its own values."""
        return "{y}" in self.code


#: The intercept has no ingredient.
Makeup = tuple[Ingredient, ...]


def column_name(makeup: Makeup) -> str:
    """Name a column as patsy does, and those of ``i()`` as fixest does."""
    return ":".join(part.code + part.suffix for part in makeup) or "Intercept"


def marked_levels(contrast: Floats) -> tuple[list[int], list[int]] | None:
    """Return the level that each column marks and those left out, if the columns are dummies."""
    if not ((contrast == 0) | (contrast == 1)).all() or (contrast.sum(axis=0) != 1).any():
        return None
    return contrast.argmax(axis=0).tolist(), np.flatnonzero(~contrast.any(axis=1)).tolist()


def term_makeup(info: Any, term: Any, values: dict[str, Value]) -> Iterator[Makeup]:
    """Describe the columns that patsy's `info` has for a term, in their order."""
    for subterm in info.term_codings[term]:
        choices = [
            _choices(f.name(), values[f.name()], subterm.contrast_matrices.get(f))
            for f in subterm.factors
        ]
        # The first factor varies fastest.
        for chosen in itertools.product(*reversed(choices)):
            yield tuple(part for parts in reversed(chosen) for part in parts)


def _choices(code: str, value: Value, contrast: Any) -> list[Makeup]:
    if isinstance(value, Dummies):
        return _dummies(value)
    if not isinstance(value, Factor):
        width = 1 if value.ndim == 1 else value.shape[1]
        return [(Ingredient(code, f"[{j}]" if width > 1 else ""),) for j in range(width)]
    levels, suffixes = tuple(value.levels), contrast.column_suffixes
    if (marked := marked_levels(contrast.matrix)) is None:
        return [(Ingredient(code, suffix, levels),) for suffix in suffixes]
    references = tuple(levels[place] for place in marked[1])
    pairs = zip(suffixes, marked[0], strict=True)
    return [(Ingredient(code, suffix, levels, place, references),) for suffix, place in pairs]


def _dummies(value: Dummies) -> list[Makeup]:
    sides = []
    for k, (code, part) in enumerate(value.parts.items()):
        if isinstance(part, Factor):
            levels, omitted = tuple(part.levels), value.omitted[k]
            places = enumerate(levels)
            sides.append([Ingredient(code, f"::{x}", levels, j, omitted, not k) for j, x in places])
        else:
            sides.append([Ingredient(code)])
    return [tuple(side[j] for side, j in zip(sides, cell, strict=True)) for cell in value.cells]
