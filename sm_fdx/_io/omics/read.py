"""One way in to every kind of count file."""

from __future__ import annotations

import os
from collections.abc import Collection, Iterable, Sequence
from typing import Any

import pandas as pd

from sm_fdx._base.checks import check_choice, name_some
from sm_fdx._io.match import repeated, respell
from sm_fdx._io.omics.biom import read_biom
from sm_fdx._io.omics.features import describe
from sm_fdx._io.omics.find import file_kind, find_files
from sm_fdx._io.omics.hdf5 import read_hdf5
from sm_fdx._io.omics.headed import read_headed, read_sample
from sm_fdx._io.omics.join import join, short_names
from sm_fdx._io.omics.market import read_market
from sm_fdx._io.omics.part import STRANDS, Request
from sm_fdx._io.omics.text import read_bare
from sm_fdx._io.omics.totals import without_totals
from sm_fdx._io.options import ReadOptions, warn

_Path = str | os.PathLike[str]
_READERS = {
    "hdf5": read_hdf5,
    "market": read_market,
    "biom": read_biom,
    "bare": read_bare,
    "pairs": read_bare,
    "sample": read_sample,
}


def read_counts(
    source: _Path | Iterable[_Path],
    *,
    ids: Iterable[Any] | None = None,
    layer: str | None = None,
    strand: str | None = None,
    sum_cells: bool = False,
    samples_in: str | None = None,
    features: _Path | None = None,
    sample_columns: str | None = None,
    encoding: str | None = None,
    sep: str | None = None,
    decimal: str | None = None,
    sheet: str | None = None,
    skip_rows: int | None = None,
    skip_footer: int | None = None,
    na: str | float | Iterable[str | float] = (),
) -> pd.DataFrame:
    r"""Read counts as a sequencing tool wrote them.

    The formats are featureCounts, htseq-count, STAR's ``ReadsPerGene``, Salmon, kallisto, RSEM,
    10x Matrix Market and ``.h5``, ``.h5ad``, BIOM (text, JSON, HDF5 or ``.qza``), and plain
    tables. Totals and summary rows such as ``__no_feature`` are left out, with a warning.

    Parameters
    ----------
    source : path or list of paths
        Files, folders or patterns such as ``"counts/*.txt"``. Several files must list the same
        genes, in any order.
    ids : list, Index or Series, optional
        Your samples' ids. A file or BAM path that holds one, and no other, is named by it, and the
        rows are put in their order. Each must have counts; other samples are left out, with a
        warning.
    layer : str, optional
        The matrix of an ``.h5ad`` file: a layer's name, ``"raw"``, or by default ``"X"``.
    strand : {"unstranded", "forward", "reverse"}, optional
        The column of STAR's files, which need it.
    sum_cells : bool, default False
        Add up the cells of each 10x or ``.h5ad`` file, so that the file is one sample.
    samples_in : {"rows", "columns"}, optional
        Where a plain table has its samples, if neither its header nor its shape shows it.
    features : path, optional
        A table of symbols, taxonomy or other annotation, one of whose columns names the genes.
    sample_columns : str, optional
        The samples' columns in a table that has other numbers too, such as MaxQuant's
        ``"LFQ intensity *"``. The ``*`` is the sample's id.
    encoding, sep, decimal, sheet, skip_rows, skip_footer, na
        As in `sm_fdx.read_table`. With ``skip_footer=0`` no row is taken for a total.

    Returns
    -------
    DataFrame
        Samples by genes. Without `ids`, a sample named by a path loses the folders and endings,
        unless they tell it from another. ``attrs["features"]`` holds the annotation, which a
        model carries into its tables and plots.

    Raises
    ------
    ValueError
        If the files do not list the same genes, or a sample in `ids` has no counts.

    Notes
    -----
    Estimated counts are read as they are: transcripts are not summed to genes, and lengths do not
    become an offset.

    Examples
    --------
    Here are two files of htseq-count, one for each sample:

    >>> import pathlib, tempfile, sm_fdx
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     _ = pathlib.Path(folder, "s1.txt").write_text("ACTB\t950\nXIST\t0\n")
    ...     _ = pathlib.Path(folder, "s2.txt").write_text("ACTB\t870\nXIST\t64\n")
    ...     counts = sm_fdx.counts.read_counts(folder)
    >>> counts["XIST"].to_dict()
    {'s1': 0, 's2': 64}
    """
    if strand is not None:
        check_choice("strand", strand, STRANDS)
    if samples_in is not None:
        check_choice("samples_in", samples_in, ("rows", "columns"))
    index = pd.Index(() if ids is None else ids)
    wanted = [*map(str, index)]
    options = ReadOptions.of(encoding, sep, decimal, sheet, skip_rows, skip_footer, na, ())
    request = Request(layer, strand, samples_in, sum_cells, None, options, wanted, sample_columns)
    sources = [source] if isinstance(source, str | os.PathLike) else [*source]
    others = [] if features is None else [os.fspath(features)]
    counts = read_files(list_files([os.fspath(x) for x in sources], others), request)
    if ids is None:
        counts.index = pd.Index(short_names([*counts.index]), name="sample")
        counts = without_totals(counts, "to keep it name the samples with ids=", "samples")
    else:
        counts = _by_id(counts, wanted).set_axis(index)
    if skip_footer is None:
        counts = without_totals(counts, "to keep it give skip_footer=0")
    return describe(counts, features, prefix="")


def _by_id(counts: pd.DataFrame, wanted: list[str]) -> pd.DataFrame:
    if wanted == [*counts.index]:
        return counts
    if twice := repeated(wanted) or repeated([*counts.index]):
        raise ValueError(f"duplicate ids: {name_some(twice)}")
    names = pd.Index(respell([*counts.index], wanted))
    if absent := [name for name in wanted if name not in names]:
        raise ValueError(f"no counts for {name_some(absent)}; the files have {name_some(names)}")
    if len(others := names.difference(wanted)):
        warn("sample-ids", f"left out {name_some(others)}, which the ids do not name")
    return counts.iloc[names.get_indexer(wanted)]


def list_files(sources: Sequence[str], others: Collection[str] = ()) -> list[str]:
    """Return each file that `sources` stand for, once. Folders and patterns pass over `others`."""
    files = {
        os.path.realpath(os.path.expanduser(file)): file
        for source in sources
        for file in find_files(source, others)
    }
    if not files:
        raise ValueError("no file of counts is given")
    return [*files.values()]


def read_files(files: Sequence[str], request: Request) -> pd.DataFrame:
    """Return samples by genes under the files' own names, tallies included."""
    kinds = [file_kind(file, request.options) or "" for file in files]
    readers = [_READERS.get(kind, read_headed) for kind in kinds]
    return join([read(file, request) for read, file in zip(readers, files, strict=True)], request)
