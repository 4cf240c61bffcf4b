"""Read from the files just the rows and columns that an analysis uses."""

from __future__ import annotations

import argparse
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from sm_fdx._base.checks import name_some
from sm_fdx._base.typing import Bools
from sm_fdx._cli.flags.reading import read_options
from sm_fdx._cli.names import select, tidy
from sm_fdx._cli.outputs import is_file
from sm_fdx._io import match
from sm_fdx._io.columns import as_typed, typed_frame
from sm_fdx._io.omics import headed
from sm_fdx._io.omics.join import join
from sm_fdx._io.omics.part import Request
from sm_fdx._io.options import warn
from sm_fdx._io.read import open_table
from sm_fdx._io.subset import select_rows
from sm_fdx._io.table import FileTable
from sm_fdx._io.typed import frame_table
from sm_fdx._study.formula.inputs import LABELS
from sm_fdx._study.formula.mentions import Mentions, response_names

VALUES = ("offset", "exposure", "var_weights", "trials")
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
    if samples is None:
        table = open_table(args.data, replace(read_options(args), repeats=True))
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
    if any(map(_COMPARES.search, args.formulas)):
        as_typed(table, data, numeric)
    return StudyFiles(data, responses, names, table, used.unknown, subset)


def _mentions(args: argparse.Namespace, table: FileTable, responses: Sequence[str]) -> Mentions:
    used = Mentions(table.places)
    used.add_formula(args.formulas, responses)
    responses = responses or response_names(args.formulas)
    for option in (*VALUES, *LABELS):
        codes = getattr(args, option) or ()
        for code in [codes] if isinstance(codes, str) else codes:
            if (option, code) != ("by", "all") or code in table.places:
                used.add(code, responses, factor=option not in VALUES)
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
    flags = {"select", "samples_in", "drop_unmatched"}
    for name, value in vars(args).items():
        if (name in flags or name.startswith("responses_")) and value not in (None, False):
            raise ValueError(f"--{name.replace('_', '-')} needs a file as --responses")
    if args.id is not None:
        table.find(args.id)
    return False


def _match(
    args: argparse.Namespace, table: FileTable, wanted: list[int], ready: pd.DataFrame
) -> tuple[list[int], pd.DataFrame]:
    """Return the rows of `table` that `ready` has, and their responses."""
    source = (args.responses or [args.data])[0]
    ids = pd.DataFrame({ready.index.name or "": ready.index.astype(str)})
    second = frame_table(ids, source, read_options(args))
    link = match.find_link(table, second, id_column=args.id, samples_in="rows")
    names = second.text([0])[0]
    rows, places = match.pair_samples(
        table, link.ours, wanted, names, source, drop=args.drop_unmatched
    )
    frame = ready if places == [*range(len(ready))] else ready.iloc[places]
    if args.select:
        frame = frame[_select(args.select, ready.columns, source)]
    frame = frame.copy(deep=False)
    frame.index, frame.attrs = pd.RangeIndex(len(rows)), dict(ready.attrs)
    return rows, frame


def _read_responses(
    args: argparse.Namespace, table: FileTable, wanted: list[int]
) -> tuple[list[int], pd.DataFrame]:
    """Return the rows of `table` that have responses in the second file, and those responses."""
    second = open_table(path := args.responses[0], read_options(args, "--responses-"))
    link = match.find_link(
        table, second, id_column=args.id, responses_id=args.responses_id, samples_in=args.samples_in
    )
    pair = partial(match.pair_samples, table, link.ours, wanted, drop=args.drop_unmatched)
    if link.theirs is None:
        ids = table.text([link.ours])[0]
        request = Request(names=args.responses_id, options=second.options, ids=ids)
        key, genes = headed.row_names(second, request)
        written = [*(samples := headed.sample_columns(second, key, ids))]
        rows, places = pair(written, path)
        second = second.take(pd.Index(genes).get_indexer(_select(args.select, genes, path)))
        found = headed.genes_by_samples(second, key, samples, [written[i] for i in places])
        return rows, join([found], request).reset_index(drop=True)

    rows, places = pair(match.checked_ids(second, link.theirs), path)
    unnamed = [c for c, name in enumerate(second.names) if c not in (0, link.theirs) and not name]
    for column, cells in zip(unnamed, second.text(unnamed), strict=True):
        if any(cells) and not args.select:
            raise ValueError(f"{path}: column {column + 1} has values and no name")
    others = [name for name, column in second.places.items() if column != link.theirs]
    chosen = _select(args.select, others, path)
    if not args.select and (both := [name for name in chosen if name in table.places]):
        warn(
            "response-choice",
            f"{name_some(both)}, in both files, counts as a response; to leave it out, choose "
            "the responses with --select",
        )
    columns = [second.places[name] for name in chosen]
    second = second.take(places)
    return rows, typed_frame(second, columns, responses=set(columns), remark=False, summaries=False)


def _select(patterns: list[str] | None, names: Collection[str], path: str) -> list[str]:
    if not len(names):
        raise ValueError(f"{path} holds ids and no responses")
    return select(patterns, names, "--select", f"response of {path}") if patterns else [*names]
