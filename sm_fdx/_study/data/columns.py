"""Matrices that are read a block of columns at a time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sm_fdx._base.checks import name_some
from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._study.data.frames import has_plain_numbers, numbers

# Smaller arrays are copied, so that results outlive changes to the user's own.
COPIED_BYTES = 2**28


@dataclass(frozen=True)
class _Window:
    """Columns of a stored array, such as Zarr's, to be read by whoever needs them."""

    array: Any
    span: slice

    def read(self) -> Any:
        block = self.array[:, self.span]
        return block if sparse.issparse(block) else np.asarray(block)

    def __reduce__(self) -> tuple[Any, ...]:
        # An open HDF5 file cannot travel to a cluster, so its columns do.
        if getattr(self.array, "stays_here", False):
            return _Window, (self.read(), slice(None))
        return _Window, (self.array, self.span)


@dataclass(frozen=True)
class _Copies:
    """Some `columns` of a `piece`, each with its subgroup (`kinds`) and so its row of `masks`."""

    piece: Any
    columns: Ints
    kinds: Ints
    masks: Bools | None

    def __getitem__(self, key: tuple[slice, slice]) -> _Copies:
        return replace(self, columns=self.columns[key[1]], kinds=self.kinds[key[1]])

    def load(self, rows: Ints) -> Floats:
        first = self.columns[0]
        block = load(self.piece[:, first : self.columns[-1] + 1], rows)[self.columns - first]
        if self.masks is not None:
            block[~self.masks[self.kinds]] = np.nan
        return block


@dataclass(frozen=True)
class Columns:
    """A dense, memory-mapped, sparse, Dask or Zarr matrix, and the `rows` to take from it."""

    matrix: Any
    rows: Ints

    @property
    def chunk(self) -> int:
        """How many columns are stored together."""
        chunks = getattr(self.matrix, "chunksize", None) or getattr(self.matrix, "chunks", None)
        return int(chunks[1]) if chunks else 1

    def piece(self, span: slice) -> Any:
        """Return some columns for `load`, reading nothing yet."""
        if hasattr(self.matrix, "chunks") and not is_dask(self.matrix):
            return _Window(self.matrix, span)
        return self.matrix[:, span]


@dataclass(frozen=True)
class Repeated(Columns):
    """A matrix with each column `times` in turn, and NaN outside the `masks`, if there are any."""

    times: int
    masks: Bools | None

    @property
    def chunk(self) -> int:
        """How many columns are stored together."""
        stored = super().chunk
        return stored * self.times if stored > 1 else 1

    def piece(self, span: slice) -> Any:
        """Return some columns for `load`, reading and copying nothing yet."""
        places = np.arange(*span.indices(self.matrix.shape[1] * self.times))
        columns, kinds = np.divmod(places, self.times)
        piece = super().piece(slice(int(columns[0]), int(columns[-1]) + 1))
        if not is_dask(piece):
            return _Copies(piece, columns - columns[0], kinds, self.masks)
        # A cluster computes only the pieces that are Dask's own.
        piece = piece[:, columns - columns[0]]
        if self.masks is None:
            return piece
        present = np.zeros(piece.shape, dtype=bool)
        present[self.rows] = self.masks[kinds].T
        return np.where(present, piece, np.nan)


def is_dask(value: Any) -> bool:
    """Tell whether `value` is a lazy Dask collection."""
    return hasattr(value, "__dask_graph__")


def fetch(piece: Any) -> Any:
    """Read a piece into memory, in its own type. A sparse one stays sparse."""
    if isinstance(piece, _Copies):
        return replace(piece, piece=fetch(piece.piece))
    if is_dask(piece):
        piece = piece.compute()
    return piece.read() if isinstance(piece, _Window) else piece


def load(piece: Any, rows: Ints) -> Floats:
    """Return a fetched piece's `rows` as a fresh array of floats, with columns as rows."""
    if isinstance(piece, _Copies):
        return piece.load(rows)
    dense = piece.toarray() if sparse.issparse(piece) else np.asarray(piece)
    if np.ma.isMaskedArray(piece):
        dense = np.ma.filled(piece.astype(float), np.nan)
    whole = len(rows) == len(dense) and (np.diff(rows) > 0).all()
    return np.array((dense if whole else dense[rows]).T, dtype=float, order="C")


def as_array(value: Any, what: str) -> Any:
    """Return a vector or matrix of real numbers that `Columns` can slice."""
    if sparse.issparse(value):
        value = value.toarray() if value.ndim == 1 else sparse.csc_matrix(value, copy=True)
    elif not hasattr(value, "chunks") or len(value.shape) != 2:
        value = np.asanyarray(value) if np.ma.isMaskedArray(value) else np.asarray(value)
        if value.dtype.kind in "OUS":
            try:
                value = numbers(pd.Series(value.ravel(), dtype=object)).reshape(value.shape)
            except ValueError as error:
                raise ValueError(f"{what} must hold numbers: {error}") from None
        elif value.nbytes <= COPIED_BYTES and not _is_mapped(value):
            value = value.copy(order="K")
    if value.dtype.kind not in "fiub" or len(value.shape) not in (1, 2):
        raise ValueError(
            f"{what} must be a vector or matrix of real numbers; got shape {value.shape} "
            f"and type {value.dtype}"
        )
    if np.isnan(value.shape).any():
        raise ValueError(f"{what} has an unknown shape: call compute_chunk_sizes() on it first")
    return value


def _is_mapped(array: Any) -> bool:
    return isinstance(array, np.memmap) or (
        isinstance(array, np.ndarray) and _is_mapped(array.base)
    )


def frame_numbers(frame: pd.DataFrame, what: str) -> Floats:
    """Return a frame of numbers, however they are stored, as floats."""
    if has_plain_numbers(frame).all():
        return frame.to_numpy(dtype=float, copy=True)
    matrix = np.empty(frame.shape)
    for j, (name, column) in enumerate(frame.items()):
        try:
            matrix[:, j] = numbers(column)
        except ValueError as error:
            raise ValueError(f"column {name!r} of {what} must hold numbers: {error}") from None
    return matrix


def check_unique(names: pd.Index, what: str) -> None:
    """Refuse duplicate names, whose results could not be told apart."""
    if not names.is_unique:
        raise ValueError(f"duplicate {what}: {name_some(names[names.duplicated()].unique())}")
