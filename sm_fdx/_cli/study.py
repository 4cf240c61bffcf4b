"""Read from the files just the rows and columns that an analysis uses."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from sm_fdx._base.typing import Bools
from sm_fdx._cli.flags.reading import read_options
from sm_fdx._cli.names import select, tidy
from sm_fdx._cli.outputs import is_file
from sm_fdx._cli.responses import match_counts, match_table, without_excluded
from sm_fdx._io.columns import as_typed, typed_frame
from sm_fdx._io.read import open_table
from sm_fdx._io.stored import FrameTable
from sm_fdx._io.subset import select_rows
from sm_fdx._io.table import FileTable
from sm_fdx._study.formula.inputs import LABELS
from sm_fdx._study.formula.mentions import Mentions, response_names

VALUES = ("offset", "exposure", "var_weights", "freq_weights", "trials")
_FILE_NAME = re.compile(
    r".*\.(csv|tsv|txt|gz|bz2|xz|zip|xlsx?|ods|parquet|dta|sav|sas7bdat|xpt)", re.IGNORECASE
)
_COMPARES = re.compile(r"[<>]|[=!]=|\b(isin|between|cut)\(")


@dataclass
class StudyFiles:
    """The arguments of the model that come from files.

    Attributes
    ----------
    data : DataFrame
    responses : DataFrame, list of str or None
    names : list of str
        The responses' names, wherever they were given.
    table : FileTable
        The whole of the first file.
    unknown : list of str
        Names in the formula and options that are not among its columns.
    subset : ndarray of bool or None
        The rows to analyse, where `data` keeps the others for the sake of a lag.
    """

    data: pd.DataFrame
    responses: pd.DataFrame | list[str] | None
    names: list[str]
    table: FileTable
    unknown: list[str]
    subset: Bools | None


def load_study(
    args: argparse.Namespace, ready: pd.DataFrame | None = None, samples: pd.DataFrame | None = None
) -> StudyFiles:
    """Read the samples and the responses that the arguments of ``fit`` name.

    Responses from a tool's files are `ready`, and `samples` then may stand in for DATA.
    """
    names = response_names(args.formulas)
    if bool(names) == (bool(args.responses) or ready is not None):
        raise ValueError(
            'give the responses either on the left of the formula ("y1 + y2 ~ x") or with '
            '--responses (and "~ x")' + (", not both" if names else "")
        )
    if names and args.exclude:
        raise ValueError("--exclude is for --responses; leave the response out of the formula")
    if samples is None:
        table = open_table(args.data, replace(read_options(args), repeats=True))
    else:
        table = FrameTable.of(samples, args.data, read_options(args))
    if isinstance(args.groups, str) and len(two := _columns(args.groups, table)) > 1:
        args.groups = two
    args.sum_by = args.sum_by and [x for item in args.sum_by for x in _columns(item, table)]
    everyone = [*range(len(table.lines))]
    rows = select_rows(table, tidy(args.subset)) if args.subset else everyone

    responses: pd.DataFrame | list[str] | None = None
    if ready is not None:
        rows, responses = match_counts(args, table, rows, ready)
    elif _second_file(args, table):
        rows, responses = match_table(args, table, rows)
    elif not names:
        responses = without_excluded(args, _choose_columns(args, table))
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
        quantities={table.places[name] for name in used.computed},
        words={table.places[name] for name in used.worded - used.computed},
        remark=False,
    )
    if isinstance(responses, pd.DataFrame):
        data.index = responses.index
    if any(map(_COMPARES.search, args.formulas)):
        as_typed(table, data, numeric)
    return StudyFiles(data, responses, names, table, used.unknown, subset)


def _columns(item: str, table: FileTable) -> list[str]:
    """Split ``firm,year``, unless that is one column or an expression."""
    parts = [*map(tidy, item.split(","))]
    return parts if item not in table.places and all(x in table.places for x in parts) else [item]


def _mentions(args: argparse.Namespace, table: FileTable, responses: Sequence[str]) -> Mentions:
    used = Mentions(table.places)
    used.add_formula(args.formulas, responses)
    responses = responses or response_names(args.formulas)
    for option in (*VALUES, *LABELS, "sum_by"):
        codes = getattr(args, option) or ()
        for code in [codes] if isinstance(codes, str) else codes:
            if (option, code) != ("by", "all") or code in table.places:
                used.add(code, responses, factor=option not in VALUES)
            if option in VALUES:
                per_response = {code.replace("{y}", str(name)) for name in responses}
                used.computed |= used.values & {code, *per_response}
    return used


def _choose_columns(args: argparse.Namespace, table: FileTable) -> list[str]:
    """Expand names and patterns. A pattern passes over the columns that have another role."""

    def taken(names: list[str]) -> set[str]:
        used = _mentions(args, table, names)
        return used.values | used.factors | {args.id}

    return select(args.responses, table.places, "--responses", f"column of {table.source}", taken)


def _second_file(args: argparse.Namespace, table: FileTable) -> bool:
    files = [
        item
        for item in args.responses or ()
        if tidy(item) not in table.places and (is_file(item) or _FILE_NAME.fullmatch(item))
    ]
    if files and len(args.responses) > 1:
        raise ValueError("--responses takes one file; choose among its responses with --select")
    if files:
        return True
    flags = {"select", "samples_in", "drop_unmatched", "sample_columns"}
    for name, value in vars(args).items():
        if (name in flags or name.startswith("responses_")) and value not in (None, False):
            raise ValueError(f"--{name.replace('_', '-')} needs a file as --responses")
    if args.id is not None:
        table.find(args.id)
    return False
