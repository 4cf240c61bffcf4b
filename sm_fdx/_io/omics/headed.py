"""Tables with a header: genes by samples, samples by genes, or one sample as a tool wrote it."""

from __future__ import annotations

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from sm_fdx._base.annotation import is_annotation
from sm_fdx._base.checks import name_some
from sm_fdx._base.patterns import expand
from sm_fdx._base.typing import Floats
from sm_fdx._io.match import checked_ids, named_column, numbers_rows, respell
from sm_fdx._io.omics.features import find_tallies
from sm_fdx._io.omics.part import STRANDS, CountFile, Request
from sm_fdx._io.omics.text import ESTIMATES, GENES, HEADED_STAR
from sm_fdx._io.options import warn
from sm_fdx._io.read import open_table
from sm_fdx._io.table import FileTable

_SAMPLES = re.compile(r"(?i)\W*(sample|run|subject|patient|library|barcode)s?[\W_]*(ids?|names?)?")
_GLANCED = 20
# featureCounts writes these.
_TOOLS = ("Chr", "Start", "End", "Strand", "Length")


def read_sample(path: str, request: Request) -> CountFile:
    """Read one sample's file with a header. Salmon's 53.000 holds no thousands."""
    options = replace(request.options, decimal=request.options.decimal or ".")
    return read_headed(path, replace(request, options=options))


def read_headed(path: str, request: Request) -> CountFile:
    """Read a table with a header, which has its samples in columns unless it shows otherwise."""
    table = open_headed(path, request)
    key, names = row_names(table, request)
    others = {name: place for name, place in table.places.items() if place != key}
    if {*HEADED_STAR} <= {*others}:
        values = table.only_numbers([others[name] for name in HEADED_STAR]).T
        about = _about(table, [c for name, c in others.items() if "stranded" not in name], names)
        return CountFile(path, "STAR", [*STRANDS], about, values)
    if estimates := [others[name] for name in ESTIMATES if name in others]:
        values = table.only_numbers(estimates[:1]).T
        return CountFile(path, "table", [path], pd.DataFrame(index=names), values)
    side = "columns" if request.sample_columns else request.samples_in
    if (side or _side_of_samples(table, key, names, request)) == "rows":
        values = table.only_numbers([*others.values()])
        return CountFile(path, "table", names, pd.DataFrame(index=[*others]), values)
    samples = sample_columns(table, key, request.ids)
    counts = genes_by_samples(table, key, samples, [*samples])
    # With no ids to go by, a sample named GC can be told from annotation only by its numbers.
    for name in (
        () if request.ids else [x for x in counts.genes if is_annotation(x) and x not in _TOOLS]
    ):
        if _is_like_a_sample(table, table.places[name], counts.values):
            warn(
                "sample-ids",
                f"{path}: column {name!r} is taken for annotation, but its numbers are like a "
                f"sample's; if it is one, name the samples with {request.flag('ids')}",
            )
    return counts


def _is_like_a_sample(table: FileTable, column: int, counts: Floats) -> bool:
    values, strays = table.numbers([column])
    if strays or np.isnan(values).any() or (values != np.round(values)).any():
        return False
    totals = counts.sum(axis=1)
    return bool(totals.min() / 2 <= values.sum() <= 2 * totals.max())


def open_headed(path: str, request: Request) -> FileTable:
    """Open a table, and name by its ``*`` each column that matches `request.sample_columns`."""
    table = open_table(path, request.options)
    if (pattern := request.sample_columns) is None:
        return table
    flag, (before, star, after) = request.flag("sample_columns"), pattern.partition("*")
    if not star or re.search(r"[*?[]", before + after):
        raise ValueError(f"{flag} needs one * for the sample's id, as in 'LFQ intensity *'")
    matches = expand([pattern], table.names[1:], flag, f"column of {path}")
    names = {name: name for name in table.names if is_annotation(name) or name == request.names}
    names |= {name: name.removeprefix(before).removesuffix(after).strip() for name in matches}
    return replace(table, names=[table.names[0], *(names.get(x, "") for x in table.names[1:])])


def row_names(table: FileTable, request: Request) -> tuple[int, list[str]]:
    """Return the column that names the rows, and the names. It is the first, unless that counts."""
    if request.names is not None:
        key = named_column(table, request.names)
    else:
        key = table.places.get("Geneid", int(numbers_rows(table) and bool(table.numbers([1])[1])))
    advice = f"name the column that holds the rows' names with {request.options.flag('id')}"
    if not request.options.prefix:
        advice = "make the column that holds the rows' names the first"
    if table.names[key] in request.ids:
        raise ValueError(f"{table.source}: column {table.names[key]!r} is a sample; {advice}")
    return key, [*checked_ids(table, key, "name", f"; correct it, or {advice}")]


def sample_columns(table: FileTable, key: int, ids: Collection[str]) -> dict[str, int]:
    """Return each sample's column: those that the `ids` name, and all others of numbers."""
    columns = {name: place for name, place in table.places.items() if place != key}
    spelt, known = zip(respell([*columns], ids), columns.values(), strict=True), {*ids}
    named = {place for name, place in spelt if name in known}
    others = {c for name, c in columns.items() if c not in named and not is_annotation(name)}
    unsure = sorted(others)
    if not named:
        # Most columns show in a few rows that they are numbers, and are then parsed only once.
        glance = table.take(range(0, len(table.lines), len(table.lines) // _GLANCED + 1))
        unsure = np.compress(np.isnan(glance.numbers(unsure)[0]).any(axis=0), unsure).tolist()
    values, strays = table.numbers(unsure)
    for column, gaps in zip(unsure, np.isnan(values).T, strict=True):
        # With no ids to go by, a few words among numbers are errors in a sample's column.
        if (column in strays or gaps.all()) if named else (column in strays and gaps.mean() > 0.5):
            others.remove(column)
    return {name: place for name, place in columns.items() if place in named or place in others}


def genes_by_samples(
    table: FileTable, key: int, samples: dict[str, int], wanted: list[str]
) -> CountFile:
    """Read the `wanted` among the `samples`. The other columns describe the genes."""
    others = sorted({*table.places.values()} - {*samples.values(), key})
    about = _about(table, others, table.text([key])[0])
    values = table.only_numbers([samples[name] for name in wanted])
    return CountFile(table.source, "table", wanted, about, values.T)


def _about(table: FileTable, columns: list[int], index: Sequence[str]) -> pd.DataFrame:
    cells = zip(columns, table.text(columns), strict=True)
    return pd.DataFrame({table.names[column]: [*x] for column, x in cells}, [*index])


def _side_of_samples(table: FileTable, key: int, names: list[str], request: Request) -> str:
    corner, width = table.names[key], len(table.names) - 1
    across, down = (len({*request.ids} & {*respell(x, request.ids)}) for x in (table.names, names))
    if _SAMPLES.fullmatch(corner) or find_tallies(table.names):
        return "rows"
    if GENES.fullmatch(corner) or find_tallies(names):
        return "columns"
    if width > 1 and bool(across) != bool(down):
        return "columns" if across else "rows"
    if any(map(is_annotation, table.places)):
        return "columns"
    if width == 1 or max(width, len(names)) >= 10 * min(width, len(names)):
        return "columns" if len(names) >= width else "rows"
    raise ValueError(
        f"the samples of {table.source} may be its rows ({name_some(names, 2)}) or its columns "
        f"({name_some(table.names[1:], 2)}); choose with {request.flag('samples_in')}"
    )
