"""Read from the files just the rows and columns that an analysis uses."""

from __future__ import annotations

import argparse
import re
import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import pandas as pd

from sm_fdx._base.checks import FDXWarning, counted, name_some
from sm_fdx._cli.names import Mentions, expand, tidy
from sm_fdx._cli.outputs import is_file
from sm_fdx._cli.parser import given, read_options
from sm_fdx._cli.subset import select_rows
from sm_fdx._io import match
from sm_fdx._io.columns import typed_frame
from sm_fdx._io.read import read_table
from sm_fdx._io.table import Table
from sm_fdx._study.syntax import split_formula

VALUES = ("offset", "exposure", "var_weights", "trials")
LABELS = ("groups", "strata")
_FILE_NAME = re.compile(r".*\.(csv|tsv|txt|gz|xlsx?|parquet|dta)", re.IGNORECASE)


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
    """

    data: pd.DataFrame
    responses: pd.DataFrame | list[str] | None
    names: list[str]
    table: Table
    unknown: list[str]


def load_study(args: argparse.Namespace) -> Study:
    """Read the samples and the responses that the arguments of ``fit`` name."""
    left, right = split_formula(args.formula)
    if bool(left) == bool(args.responses):
        raise ValueError(
            'give the responses either on the left of the formula ("y1 + y2 ~ x") or with '
            '--responses (and "~ x")' + (", not both" if left else "")
        )
    table = read_table(args.data, read_options(args))
    rows = select_rows(table, args.subset) if args.subset else [*range(len(table.lines))]

    outcomes = Mentions(table.places)
    responses: pd.DataFrame | list[str] | None = None
    if path := _second_file(args, table):
        rows, frame = _read_responses(args, path, table, rows)
        responses, names = frame, [*frame.columns]
    elif left:
        names = [_unquoted(term) for term in left]
        for term in left:
            outcomes.add(term)
    else:
        names = responses = _choose_columns(args, table, right)
        outcomes.values.update(names)

    used = _predictors(args, table, right, names)
    numeric = used.values | outcomes.values
    data = typed_frame(
        table.take(rows),
        sorted(table.places[name] for name in numeric | used.factors),
        factors={table.places[name] for name in used.factors - numeric},
        responses={table.places[name] for name in outcomes.values},
    )
    return Study(data, responses, names, table, outcomes.unknown + used.unknown)


def _unquoted(term: str) -> str:
    quoted = re.fullmatch(r"""Q\(\s*(['"])(?P<name>.*)\1\s*\)""", term)
    return quoted["name"] if quoted else term


def _predictors(
    args: argparse.Namespace, table: Table, right: str, responses: Sequence[str]
) -> Mentions:
    used = Mentions(table.places)
    used.add(right.strip(), responses)
    for option, code in given(args, *VALUES, *LABELS).items():
        used.add(code, responses, factor=option in LABELS)
    return used


def _choose_columns(args: argparse.Namespace, table: Table, right: str) -> list[str]:
    """Expand names and patterns. A pattern passes over the columns that have another role."""
    names = expand(args.responses, table.places, "--responses", f"column of {table.source}")
    used = _predictors(args, table, right, names)
    taken = used.values | used.factors | {args.id}
    spelt = {tidy(name) for listed in args.responses for name in (listed, *listed.split(","))}
    names = [name for name in names if name in spelt or name not in taken]
    if not names:
        raise ValueError("--responses matches only columns that the model uses otherwise")
    return names


def _second_file(args: argparse.Namespace, table: Table) -> str | None:
    files = [
        item
        for item in args.responses or ()
        if tidy(item) not in table.places and (is_file(item) or _FILE_NAME.fullmatch(item))
    ]
    if files and len(args.responses) > 1:
        raise ValueError("--responses takes one file; choose among its responses with --select")
    if files:
        return files[0]
    flags = {"select", "samples_in", "drop_unmatched"}
    for name, value in vars(args).items():
        if (name in flags or name.startswith("responses_")) and value not in (None, False):
            raise ValueError(f"--{name.replace('_', '-')} needs a file as --responses")
    if args.id is not None:
        table.find(args.id)
    return None


def _read_responses(
    args: argparse.Namespace, path: str, table: Table, wanted: list[int]
) -> tuple[list[int], pd.DataFrame]:
    """Return the rows of `table` that have responses, and those responses."""
    options = read_options(args, "--responses-")
    second = read_table(path, options)
    link = match.find_link(
        table, second, id_column=args.id, responses_id=args.responses_id, samples_in=args.samples_in
    )
    rows, places = match.pair_samples(table, second, link, wanted, drop=args.drop_unmatched)
    if len(rows) < len(wanted):
        _warn(f"left out {counted(len(wanted) - len(rows), 'sample')} that {path} lacks")

    if link.theirs is None:
        names = match.response_names(second, places, args.responses_id)
        chosen = _select(args.select, names, path)
        row_of = {name: row for row, name in enumerate(names)}
        values = second.take([row_of[name] for name in chosen]).only_numbers(places)
        return rows, pd.DataFrame(values.T, columns=chosen)

    unnamed = [c for c, name in enumerate(second.names) if c not in (0, link.theirs) and not name]
    for column, cells in zip(unnamed, second.text(unnamed), strict=True):
        if any(cells) and not args.select:
            raise ValueError(f"{path}: column {column + 1} has values and no name")
    others = [name for name, column in second.places.items() if column != link.theirs]
    chosen = _select(args.select, others, path)
    if not args.select and (both := [name for name in chosen if name in table.places]):
        _warn(
            f"{name_some(both)}, in both files, counts as a response; to leave it out, choose "
            "the responses with --select"
        )
    columns = [second.places[name] for name in chosen]
    return rows, typed_frame(second.take(places), columns, responses=set(columns))


def _select(patterns: list[str] | None, names: Collection[str], path: str) -> list[str]:
    if not names:
        raise ValueError(f"{path} holds ids and no responses")
    return expand(patterns, names, "--select", f"response of {path}") if patterns else [*names]


def _warn(message: str) -> None:
    warnings.warn(message, FDXWarning, stacklevel=3)
