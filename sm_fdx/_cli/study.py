"""Read from the files just the rows and columns that an analysis uses."""

from __future__ import annotations

import argparse
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sm_fdx._base.checks import counted, name_some
from sm_fdx._base.typing import Bools
from sm_fdx._cli.flags.reading import read_options
from sm_fdx._cli.names import expand, tidy
from sm_fdx._cli.outputs import is_file
from sm_fdx._io import match
from sm_fdx._io.columns import as_typed, typed_frame
from sm_fdx._io.omics.features import Features, is_annotation
from sm_fdx._io.options import warn
from sm_fdx._io.read import read_table
from sm_fdx._io.subset import select_rows
from sm_fdx._io.table import Table
from sm_fdx._io.typed import frame_table
from sm_fdx._study.formula.mentions import Mentions, response_names

VALUES = ("offset", "exposure", "var_weights", "trials")
LABELS = ("groups", "strata")
_FILE_NAME = re.compile(
    r".*\.(csv|tsv|txt|gz|bz2|xz|zip|xlsx?|ods|parquet|dta|sav|sas7bdat|xpt)", re.IGNORECASE
)
_COMPARES = re.compile(r"[<>]|[=!]=|\b(isin|between|cut)\(")


@dataclass
class Study:
    """The arguments of the model that come from files.

    Attributes
    ----------
    data : DataFrame
    responses : DataFrame, list of str or None
    names : list of str
        The responses' names, wherever they were given.
    table : Table
        The whole of the first file.
    unknown : list of str
        Names in the formula and options that are not among its columns.
    subset : ndarray of bool or None
        The rows to analyse, where `data` keeps the others for the sake of a lag.
    """

    data: pd.DataFrame
    responses: pd.DataFrame | list[str] | None
    names: list[str]
    table: Table
    unknown: list[str]
    subset: Bools | None


def load_study(
    args: argparse.Namespace, ready: pd.DataFrame | None = None, samples: pd.DataFrame | None = None
) -> Study:
    """Read the samples and the responses that the arguments of ``fit`` name.

    Parameters
    ----------
    args : Namespace
    ready : DataFrame, optional
        Samples by responses, already read from a special format, with the ids as its index.
    samples : DataFrame, optional
        What to take in place of reading ``args.data``.
    """
    names = response_names(_formulas(args))
    if bool(names) == (bool(args.responses) or ready is not None):
        raise ValueError(
            'give the responses either on the left of the formula ("y1 + y2 ~ x") or with '
            '--responses (and "~ x")' + (", not both" if names else "")
        )
    if samples is None:
        table = read_table(args.data, replace(read_options(args), repeats=True))
    else:
        table = frame_table(samples, args.data, read_options(args))
    everyone = [*range(len(table.lines))]
    rows = select_rows(table, tidy(args.subset)) if args.subset else everyone

    responses: pd.DataFrame | list[str] | None = None
    if ready is not None:
        rows, responses = _match(args, table, rows, ready)
    elif _second_file(args, table):
        rows, responses = _read_responses(args, table, rows)
    elif not names:
        responses = _choose_columns(args, table)
    names = names if responses is None else [*responses]

    used = _mentions(args, table, [] if responses is None else names)
    outcomes = {*used.outcomes, *(responses if isinstance(responses, list) else ())}
    numeric, subset = used.values | outcomes, None
    if used.other_rows and len(rows) < len(everyone):
        if isinstance(responses, pd.DataFrame):
            responses = responses.set_axis(rows).reindex(everyone)
        rows, subset = everyone, np.isin(everyone, rows)
    data = typed_frame(
        table,
        sorted(map(table.find, numeric | used.factors)),
        rows=rows,
        factors={table.places[name] for name in used.factors - numeric},
        responses={table.places[name] for name in outcomes},
        remark=False,
    )
    if any(map(_COMPARES.search, _formulas(args))):
        as_typed(table, data, numeric)
    return Study(data, responses, names, table, used.unknown, subset)


def _formulas(args: argparse.Namespace) -> list[str]:
    return [*map(tidy, getattr(args, "formulas", None) or [args.formula])]


def _mentions(args: argparse.Namespace, table: Table, responses: Sequence[str]) -> Mentions:
    used = Mentions(table.places)
    used.add_formula(formulas := _formulas(args), responses)
    responses = responses or response_names(formulas)
    for option in (*VALUES, *LABELS, "by"):
        codes = getattr(args, option, None) or ()
        for code in [codes] if isinstance(codes, str) else codes:
            if (option, code) != ("by", "all") or code in table.places:
                used.add(tidy(code), responses, factor=option not in VALUES)
    return used


def _choose_columns(args: argparse.Namespace, table: Table) -> list[str]:
    """Expand names and patterns. A pattern passes over the columns that have another role."""
    names = expand(args.responses, table.places, "--responses", f"column of {table.source}")
    used = _mentions(args, table, names)
    taken = used.values | used.factors | {args.id}
    spelt = {tidy(name) for listed in args.responses for name in (listed, *listed.split(","))}
    names = [name for name in names if name in spelt or name not in taken]
    if not names:
        raise ValueError("--responses matches only columns that the model uses otherwise")
    return names


def _second_file(args: argparse.Namespace, table: Table) -> bool:
    files = [
        item
        for item in args.responses or ()
        if tidy(item) not in table.places and (is_file(item) or _FILE_NAME.fullmatch(item))
    ]
    if files and len(args.responses) > 1:
        raise ValueError("--responses takes one file; choose among its responses with --select")
    if files:
        return True
    flags = {"select", "samples_in", "drop_unmatched"}
    for name, value in vars(args).items():
        if (name in flags or name.startswith("responses_")) and value not in (None, False):
            raise ValueError(f"--{name.replace('_', '-')} needs a file as --responses")
    if args.id is not None:
        table.find(args.id)
    return False


def _pair(
    args: argparse.Namespace, table: Table, second: Table, link: match.Link, wanted: list[int]
) -> tuple[list[int], list[int]]:
    annotation = {
        c for name, c in second.places.items() if link.theirs is None and is_annotation(name)
    }
    rows, places = match.pair_samples(
        table, second, link, wanted, drop=args.drop_unmatched, annotation=annotation
    )
    if len(rows) < len(wanted):
        warn(f"left out {counted(len(wanted) - len(rows), 'sample')} that {second.source} lacks")
    return rows, places


def _match(
    args: argparse.Namespace, table: Table, wanted: list[int], ready: pd.DataFrame
) -> tuple[list[int], pd.DataFrame]:
    """Return the rows of `table` that `ready` has, and their responses."""
    source = (args.responses or [args.data])[0]
    ids = pd.DataFrame({ready.index.name or "": ready.index.astype(str)})
    second = frame_table(ids, source, read_options(args))
    link = match.find_link(table, second, id_column=args.id, samples_in="rows")
    rows, places = _pair(args, table, second, link, wanted)
    frame = ready if places == [*range(len(ready))] else ready.iloc[places]
    if args.select:
        frame = frame[_select(args.select, ready.columns, source)]
    frame = frame.copy(deep=False)
    frame.index, frame.attrs = pd.RangeIndex(len(rows)), dict(ready.attrs)
    if args.select and "features" in frame.attrs:
        frame.attrs["features"] = Features(frame.attrs["features"].reindex(frame.columns))
    return rows, frame


def _read_responses(
    args: argparse.Namespace, table: Table, wanted: list[int]
) -> tuple[list[int], pd.DataFrame]:
    """Return the rows of `table` that have responses in the second file, and those responses."""
    second = read_table(path := args.responses[0], read_options(args, "--responses-"))
    link = match.find_link(
        table, second, id_column=args.id, responses_id=args.responses_id, samples_in=args.samples_in
    )
    rows, places = _pair(args, table, second, link, wanted)
    if link.theirs is None:
        names = match.response_names(second, places, args.responses_id)
        chosen = _select(args.select, names, path)
        row_of = {name: row for row, name in enumerate(names)}
        second = second.take([row_of[name] for name in chosen])
        frame = pd.DataFrame(second.only_numbers(places).T, columns=chosen)
        if features := _features(second, places, chosen):
            frame.attrs["features"] = Features(features, index=chosen)
        return rows, frame

    unnamed = [c for c, name in enumerate(second.names) if c not in (0, link.theirs) and not name]
    for column, cells in zip(unnamed, second.text(unnamed), strict=True):
        if any(cells) and not args.select:
            raise ValueError(f"{path}: column {column + 1} has values and no name")
    others = [name for name, column in second.places.items() if column != link.theirs]
    chosen = _select(args.select, others, path)
    if not args.select and (both := [name for name in chosen if name in table.places]):
        warn(
            f"{name_some(both)}, in both files, counts as a response; to leave it out, choose "
            "the responses with --select"
        )
    columns = [second.places[name] for name in chosen]
    second = second.take(places)
    return rows, typed_frame(second, columns, responses=set(columns), remark=False, summaries=False)


def _features(second: Table, samples: list[int], names: list[str]) -> dict[str, Sequence[str]]:
    """Return the columns of a genes-by-samples table that describe the genes."""
    others = sorted({*second.places.values()} - {*samples})
    values, words = second.numbers(others)
    worded = np.isnan(values).mean(axis=0) > 0.5
    pairs = zip(others, worded, strict=True)
    kept = [c for c, odd in pairs if is_annotation(second.names[c]) or (odd and c in words)]
    found = zip(kept, second.text(kept), strict=True)
    return {second.names[column]: cells for column, cells in found if cells != names}


def _select(patterns: list[str] | None, names: Collection[str], path: str) -> list[str]:
    if not len(names):
        raise ValueError(f"{path} holds ids and no responses")
    return expand(patterns, names, "--select", f"response of {path}") if patterns else [*names]
