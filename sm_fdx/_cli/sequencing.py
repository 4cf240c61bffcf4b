"""Hand to their own readers the files that sequencing tools write."""

from __future__ import annotations

import argparse
import glob
import os
import re
from collections.abc import Collection

import pandas as pd

from sm_fdx._cli.flags.reading import read_options
from sm_fdx._cli.names import tidy
from sm_fdx._io.omics.find import file_kind
from sm_fdx._io.omics.hdf5 import read_obs
from sm_fdx._io.omics.join import check_options
from sm_fdx._io.omics.market import companions
from sm_fdx._io.omics.part import Request
from sm_fdx._io.omics.read import list_files, read_files
from sm_fdx._io.read import open_table
from sm_fdx._study.formula.mentions import response_names

_TABLES = (None, "featureCounts", "pairs")
_ENDING = re.compile(r"\.(txt|tsv|csv|tab|gz|sf|mtx|h5|h5ad|biom)$")
_OF_FILES = re.compile(rf"[/\\]|{_ENDING.pattern}")


def read_samples(args: argparse.Namespace) -> pd.DataFrame | None:
    """Return the table of samples within DATA, if that is an .h5ad file."""
    is_hdf5 = args.data.lower().endswith((".h5ad", ".h5ad.gz")) or file_kind(args.data) == "hdf5"
    return read_obs(args.data) if is_hdf5 else None


def count_files(args: argparse.Namespace, samples: pd.DataFrame | None) -> list[str]:
    """Return the files of responses, or none if those are columns of DATA or of one table."""
    items = args.responses or []
    if not items:
        return [args.data] if samples is not None and not response_names(args.formulas) else []
    if not any(map(_on_disk, items)) or _are_columns(items, args, samples):
        return []
    written = [*(args.out or ()), *(args.table or ()), *(args.sets_out or ())]
    files = list_files(items, [args.data, *filter(None, [args.features]), *written])
    # One table with a header may hold any kind of response, and its ids show its layout.
    plain = len(files) == 1 and file_kind(files[0], read_options(args, "--responses-")) in _TABLES
    if plain:
        args.responses = files
    return [] if plain else files


def is_own(args: argparse.Namespace) -> bool:
    """Tell whether the counts are those of the .h5ad file that is DATA, row for row."""
    paths = {os.path.realpath(os.path.expanduser(x)) for x in (args.data, *(args.responses or ()))}
    return len(paths) == 1


def request_of(args: argparse.Namespace, ids: Collection[str] = ()) -> Request:
    """Collect the flags that say how to read the responses' files."""
    options = read_options(args, "--responses-")
    ways = args.layer, args.strand, args.samples_in, args.sum_cells, args.responses_id
    return Request(*ways, options, ids, args.sample_columns)


def read_responses(args: argparse.Namespace, files: list[str]) -> pd.DataFrame | None:
    """Return the counts in `files`, samples by genes."""
    if args.sum_cells and files and is_own(args):
        # One file would be one sample, so the samples within it must be meant.
        if not (args.sum_by or isinstance(unit := args.id or args.groups, str)):
            raise ValueError(
                f"--sum-cells would make one sample of {args.data}; name the columns of obs that "
                "tell its samples apart, as in --sum-by donor --sum-by condition"
            )
        parts = [name for name in args.by or () if name != "all"]
        args.sum_by, args.sum_cells = args.sum_by or [unit, *parts], False
    request = request_of(args)
    if not files:
        check_options(request, ["table"])
    return read_files(files, request) if files else None


def with_companions(files: list[str]) -> list[str]:
    """Return every file that reading `files` opens."""
    matrices = [file for file in files if ".mtx" in file.lower()]
    return files + [str(x) for file in matrices for x in companions(file).values() if x]


def _on_disk(item: str) -> bool:
    path = os.path.expanduser(item)
    if os.path.exists(path) or not (glob.has_magic(item) and _OF_FILES.search(item)):
        return os.path.exists(path)
    # "mg/dl*" is a pattern of columns, and "counts/*.txt" is one of files even if none matches.
    return bool(_ENDING.search(item) or glob.glob(path, recursive=True))


def _are_columns(items: list[str], args: argparse.Namespace, samples: pd.DataFrame | None) -> bool:
    """Tell columns from a folder or file that happens to have the name of one."""
    if any(_OF_FILES.search(item) for item in items if _on_disk(item)):
        return False
    if samples is not None:
        return any(tidy(item) in samples for item in items)
    # DATA is read again, which a pipe cannot be.
    if not os.path.isfile(os.path.expanduser(args.data)):
        return False
    columns = open_table(args.data, read_options(args)).places
    return any(tidy(item) in columns for item in items)
