"""Counts in HDF5: AnnData's .h5ad, Cell Ranger's .h5, and BIOM 2, also inside a QIIME 2 .qza."""

from __future__ import annotations

import io
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sm_fdx._base.checks import name_some
from sm_fdx._base.memory import require_memory
from sm_fdx._base.optional import require
from sm_fdx._io.omics.market import cells_part
from sm_fdx._io.omics.part import CountFile, Request
from sm_fdx._io.options import warn
from sm_fdx._io.source import check_expansion, read_bytes

MAGIC = b"\x89HDF\r\n\x1a\n"


def read_hdf5(path: str, request: Request) -> CountFile:
    """Read the one matrix that is wanted, and leave the rest of the file on disk."""
    with _opened(path) as file:
        if "obs" in file and "var" in file:
            return _read_h5ad(file, path, request)
        if "observation/ids" in file:
            return _read_biom(file, path)
        for group in file.values():
            if hasattr(group, "keys") and "barcodes" in group and len(file) == 1:
                return _read_cell_ranger(group, path)
    raise ValueError(f"{path} is an HDF5 file, but not of AnnData, Cell Ranger or BIOM")


def read_obs(path: str) -> pd.DataFrame:
    """Return what an .h5ad file says of its samples, with their names as the first column."""
    with _opened(path) as file:
        if "obs" not in file:
            raise ValueError(
                f"{path} is no .h5ad file; give a table of samples as DATA, and it as --responses"
            )
        obs = _frame(file, "obs")
    names = obs.index.name or "obs_names"
    while names in obs:
        names += "_"
    return obs.set_axis(obs.index.astype(str).rename(names)).reset_index()


@contextmanager
def _opened(path: str) -> Iterator[Any]:
    h5py = require("h5py", "anndata")
    file = Path(path).expanduser()
    with file.open("rb") as stream:
        start = stream.read(len(MAGIC))
    try:
        if start == MAGIC:
            source: Any = file
        else:
            source = io.BytesIO(_unzip(file) if file.suffix == ".qza" else read_bytes(path))
        with h5py.File(source, "r") as opened:
            yield opened
    except (OSError, KeyError, zipfile.BadZipFile) as error:
        raise ValueError(f"{path} is damaged, cut short or in use: {error}") from None


def _unzip(file: Path) -> bytes:
    with zipfile.ZipFile(file) as archive:
        for member in archive.infolist():
            if member.filename.endswith("/data/feature-table.biom"):
                check_expansion(member.file_size, file.stat().st_size, str(file))
                return archive.read(member)
    raise ValueError(f"{file} is a QIIME 2 artifact that holds no feature table")


def _check_size(element: Any, path: str) -> None:
    arrays = element.values() if hasattr(element, "values") else [element]
    size = sum(getattr(array, "nbytes", 0) for array in arrays)
    check_expansion(size, os.path.getsize(os.path.expanduser(path)), path)
    require_memory(2 * size, f"reading {path}", "Save fewer samples or genes.")


def _frame(file: Any, name: str) -> pd.DataFrame:
    frame = require("anndata.io", "anndata").read_elem(file[name])
    if not isinstance(frame, pd.DataFrame):
        raise ValueError("the .h5ad file is older than anndata 0.7; open it and save it again")
    return frame


def _read_h5ad(file: Any, path: str, request: Request) -> CountFile:
    places = {name: place for name, place in [("X", "X"), ("raw", "raw/X")] if place in file}
    places |= {name: f"layers/{name}" for name in file.get("layers", ())}
    layer = request.layer or "X"
    if layer not in places:
        raise ValueError(
            f"{path} has no matrix {layer!r}; with {request.flag('layer')} choose among "
            f"{name_some(places, 20) or 'none'}"
        )
    _check_size(file[places[layer]], path)
    values = require("anndata.io", "anndata").read_elem(file[places[layer]])
    stored = values.data if sparse.issparse(values) else values
    if request.layer is None and len(places) > 1 and (np.round(stored) != stored).any():
        warn(
            "count-source",
            f"X of {path} is not whole numbers; if you want raw counts, choose among "
            f"{name_some(places, 20)} with {request.flag('layer')}",
        )
    var = _frame(file, "raw/var" if places[layer] == "raw/X" else "var")
    var.index = var.index.astype(str)
    # Scanpy names genes by their symbols, which need not be distinct, and keeps the ids beside.
    if not var.index.is_unique and "gene_ids" in var:
        var = var.assign(symbol=var.index).set_index("gene_ids")
    # Flags and statistics of an earlier analysis would pass for results of this one.
    kept = [name for name in var if var[name].dtype.kind not in "fiub" or "length" in name.lower()]
    return CountFile(path, "h5ad", [*map(str, _frame(file, "obs").index)], var[kept], values)


def _read_cell_ranger(group: Any, path: str) -> CountFile:
    if "features" in group:
        places = {"symbol": "features/name", "feature_type": "features/feature_type"}
    else:
        places = {"symbol": "gene_names"}
    genes = _words(group["features/id" if "features" in group else "genes"])
    about = pd.DataFrame({name: _words(group[place]) for name, place in places.items()}, genes)
    barcodes = _words(group["barcodes"])
    return cells_part(path, barcodes, about, _by_sample(group, len(barcodes), len(genes), path))


def _read_biom(file: Any, path: str) -> CountFile:
    samples, taxa = _words(file["sample/ids"]), _words(file["observation/ids"])
    known = {name: _words(x) for name, x in file.get("observation/metadata", {}).items()}
    values = _by_sample(file["sample/matrix"], len(samples), len(taxa), path)
    return CountFile(path, "BIOM", samples, pd.DataFrame(known, taxa), values)


def _by_sample(group: Any, samples: int, genes: int, path: str) -> sparse.csr_matrix:
    _check_size(group, path)
    try:
        arrays = tuple(group[name][:] for name in ("data", "indices", "indptr"))
        matrix = sparse.csr_matrix(arrays, shape=(samples, genes))
        matrix.check_format(full_check=True)
    except ValueError as error:
        raise ValueError(f"{path} holds a damaged matrix: {error}") from None
    return matrix


def _words(dataset: Any) -> list[str]:
    """Decode a vector, or a matrix such as the ranks of each lineage."""
    return [
        "; ".join(x.decode() if isinstance(x, bytes) else str(x) for x in row if x != b"")
        for row in dataset[:].reshape(len(dataset), -1).tolist()
    ]
