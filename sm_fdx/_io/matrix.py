"""Read a matrix of resampled statistics, whose first row must be the observed one."""

from __future__ import annotations

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from sm_fdx._base.checks import name_some
from sm_fdx._io.grid import CellGrid
from sm_fdx._io.layout import trim, with_header, without_header
from sm_fdx._io.match import is_row_numbers
from sm_fdx._io.numbers import looks_numeric
from sm_fdx._io.options import ReadOptions
from sm_fdx._io.read import open_file
from sm_fdx._io.table import FileTable

_OBSERVED = re.compile(r"obs(erved)?|orig(inal)?|identity|actual", re.IGNORECASE)
_INTEGER = re.compile(r"\d+")


def read_statistics(
    path: str | os.PathLike[str],
    options: ReadOptions | None = None,
    *,
    header: bool | None = None,
    row_names: bool | None = None,
) -> pd.DataFrame | np.ndarray:
    """Read resamples by hypotheses from a table or a ``.npy`` file.

    Parameters
    ----------
    path : path
    options : ReadOptions, optional
    header, row_names : bool, optional
        Whether the first row and the first column are labels. By default they are found from
        the file, and a doubt is an error.

    Returns
    -------
    DataFrame or ndarray
    """
    if str(path).lower().endswith(".npy"):
        try:
            return np.lib.format.open_memmap(Path(path).expanduser(), mode="r")
        except (ValueError, EOFError) as error:
            raise ValueError(f"{path} is not a .npy file of numbers: {error}") from None
    table = open_file(path, options or ReadOptions())
    if isinstance(table, CellGrid):
        grid, titles = trim(table)
        header = _has_header(grid) if header is None else header
        if titles and not header:
            raise ValueError(
                f"{grid.where(0)} would be the observed row, but is not the file's first; if "
                f"the lines above are a title, give --skip-rows {grid.lines[0] - 1}"
            )
        return _numbers(with_header(grid) if header else without_header(grid), header, row_names)
    return _numbers(table, True, row_names)


def _numbers(table: FileTable, header: bool, row_names: bool | None) -> pd.DataFrame:
    (first,) = table.text([0])
    if row_names is None:
        row_names = _has_row_names(table, first, header)
    late = [row for row, name in enumerate(first) if row and _OBSERVED.fullmatch(name)]
    if row_names and late:
        raise ValueError(f"{table.where(late[0], 0)}: the observed row must come first")
    columns = range(int(row_names), len(table.names))
    names = table.names[int(row_names) :]
    if header and "" in names:
        raise ValueError(f"{table.source}: column {columns[names.index('')] + 1} has no name")
    values = table.only_numbers(columns)
    if np.isnan(values).any():
        row, place = np.argwhere(np.isnan(values))[0]
        raise ValueError(
            f"{table.where(row, columns[place])}: the value is missing; leave out the "
            "hypotheses that could not be tested"
        )
    return pd.DataFrame(values, columns=names if header else None, copy=False)


def _has_header(grid: CellGrid) -> bool:
    """Tell names from the observed row: a mistake either way would change every result."""
    top = grid.cells(0)
    while not top[-1]:
        top.pop()
    below = [grid.cells(row) for row in range(1, min(len(grid), 20))]
    if not below:
        raise ValueError(f"{grid.source} has only one row; it needs the resamples too")
    corner, rest = top[0], top[1:] or top
    if not any(looks_numeric(cell) or cell in grid.options.missing for cell in rest if cell):
        if not looks_numeric(corner):
            return True
    elif all(map(looks_numeric, rest)):
        side = [row[0] for row in below]
        if corner == "" and (is_row_numbers(side) or not any(map(looks_numeric, side))):
            return True
        stems = {_INTEGER.sub("", name) for name in (corner, side[0])}
        row_name = _OBSERVED.fullmatch(corner) or len(stems) == 1
        if (looks_numeric(corner) or row_name) and not _like_labels(top, below):
            return False
    raise ValueError(
        f"{grid.where(0)} ({name_some(top, 3)}) could be a header or the observed row; "
        "correct it if a value is wrong, or give --header or --no-header"
    )


def _like_labels(top: list[str], below: list[list[str]]) -> bool:
    """Tell whether a row of numbers might be column numbers or gene ids."""
    top = top if looks_numeric(top[0]) else top[1:]
    # numpy.savetxt writes whole numbers as 1.000e+00, so only plain digits count.
    if not all(map(_INTEGER.fullmatch, top)) or len(set(top)) < len(top):
        return False
    cells = [cell for row in below for cell in row[1:] or row if cell]
    if is_row_numbers(top) or not all(map(_INTEGER.fullmatch, cells)):
        return True
    numbers = [*map(int, top)]
    return numbers == sorted(numbers) or min(numbers) > max(map(int, cells), default=0)


def _has_row_names(table: FileTable, first: Sequence[str], header: bool) -> bool:
    numeric = [looks_numeric(cell) or cell in table.options.missing for cell in first]
    if not any(numeric) or _OBSERVED.fullmatch(first[0]):
        return True
    whole = all(map(_INTEGER.fullmatch, first))
    if header and not table.names[0] and whole:
        return True
    if whole and len(first) > 2 and len(set(first)) == len(first):
        raise ValueError(
            f"{table.source}: the first column ({name_some(first, 3)}) could number the rows or "
            "be a hypothesis; give --row-names or --no-row-names"
        )
    return False
