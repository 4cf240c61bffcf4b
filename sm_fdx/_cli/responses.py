"""Match the responses of other files to the rows of DATA."""

from __future__ import annotations

import argparse
from collections.abc import Collection
from functools import partial

import pandas as pd

from sm_fdx._base.checks import name_some
from sm_fdx._cli.names import select
from sm_fdx._cli.sequencing import is_own, request_of
from sm_fdx._io import match
from sm_fdx._io.columns import typed_frame
from sm_fdx._io.omics import headed
from sm_fdx._io.omics.join import join
from sm_fdx._io.omics.totals import find_totals
from sm_fdx._io.options import warn
from sm_fdx._io.stored import FrameTable
from sm_fdx._io.table import FileTable

_Matched = tuple[list[int], pd.DataFrame]


def match_counts(
    args: argparse.Namespace, table: FileTable, wanted: list[int], ready: pd.DataFrame
) -> _Matched:
    """Return the `wanted` rows of `table` that a tool's files have, and their responses."""
    source, rows, places = (args.responses or [args.data])[0], wanted, wanted
    if not is_own(args):
        ids = pd.DataFrame({ready.index.name or "": ready.index.astype(str)})
        second = FrameTable.of(ids, source, table.options)
        link = match.find_link(table, second, id_column=args.id, samples_in="rows")
        names = match.checked_ids(second, 0)
        rows, places = match.pair_samples(
            table, link.ours, wanted, names, source, drop=args.drop_unmatched
        )
    frame = ready if places == [*range(len(ready))] else ready.iloc[places]
    if args.select or args.exclude:
        frame = frame[_choose(args, ready.columns, source)]
    frame = frame.copy(deep=False)
    # The samples' names serve in messages, if they tell the rows apart.
    frame.index = frame.index if frame.index.is_unique else pd.RangeIndex(len(rows))
    frame.attrs = dict(ready.attrs)
    return rows, frame


def match_table(args: argparse.Namespace, table: FileTable, wanted: list[int]) -> _Matched:
    """Return the `wanted` rows of `table` that a second table has, and their responses."""
    second = headed.open_headed(path := args.responses[0], request_of(args))
    side = "columns" if args.sample_columns else args.samples_in
    link = match.find_link(
        table, second, id_column=args.id, responses_id=args.responses_id, samples_in=side
    )
    pair = partial(match.pair_samples, table, link.ours, wanted, drop=args.drop_unmatched)
    if link.theirs is None:
        request = request_of(args, table.text([link.ours])[0])
        key, genes = headed.row_names(second, request)
        written = [*(samples := headed.sample_columns(second, key, request.ids))]
        rows, places = pair(written, path)
        second = second.take(pd.Index(genes).get_indexer(_choose(args, genes, path)))
        counts = headed.genes_by_samples(second, key, samples, [written[i] for i in places])
        frame = join([counts], request)
        # Raw counts lose their totals later, whatever file they are from.
        if not args.counts and args.responses_skip_footer is None and (sums := find_totals(frame)):
            warn(
                "totals",
                f"{path}: {name_some(sums)} looks like a total or mean of the other rows, but is "
                "a response; leave it out with --exclude",
            )
        return rows, frame

    rows, places = pair(ids := match.checked_ids(second, link.theirs), path)
    unnamed = [c for c, name in enumerate(second.names) if c not in (0, link.theirs) and not name]
    for column, cells in zip(unnamed, second.text(unnamed), strict=True):
        if any(cells) and not args.select:
            raise ValueError(f"{path}: column {column + 1} has values and no name")
    others = [name for name, column in second.places.items() if column != link.theirs]
    chosen = _choose(args, others, path)
    if not args.select and (both := [name for name in chosen if name in table.places]):
        warn(
            "response-choice",
            f"{name_some(both)}, in both files, counts as a response; to leave it out, give "
            "--exclude, or choose the responses with --select",
        )
    columns = [*map(second.find, chosen)]
    second = second.take(places)
    frame = typed_frame(second, columns, responses=set(columns), remark=False, summaries=False)
    frame.index = pd.Index([ids[place] for place in places])
    return rows, frame


def without_excluded(args: argparse.Namespace, names: Collection[str]) -> list[str]:
    """Return the responses that ``--exclude`` leaves."""
    gone = {*select(args.exclude or (), names, "--exclude", "response")}
    if len(gone) == len(names):
        raise ValueError("--exclude leaves no response")
    return [name for name in names if name not in gone]


def _choose(args: argparse.Namespace, names: Collection[str], path: str) -> list[str]:
    if not len(names):
        raise ValueError(f"{path} holds ids and no responses")
    if args.select:
        names = select(args.select, names, "--select", f"response of {path}")
    return without_excluded(args, names)
