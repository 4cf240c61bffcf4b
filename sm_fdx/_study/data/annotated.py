"""AnnData objects, read through their attributes so that anndata is never imported."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sm_fdx._base.checks import name_some
from sm_fdx._base.typing import Ints
from sm_fdx._study.data.columns import COPIED_BYTES, is_dask
from sm_fdx._study.data.rows import Rows

# How many values are read from a file at a time.
_BLOCK_VALUES = 2**22


def is_anndata(value: Any) -> bool:
    """Tell whether `value` is an AnnData object."""
    return any(kind.__name__ == "AnnData" for kind in type(value).__mro__)


class _Backed:
    """A matrix in an open file, dense or sparse, that is read by columns."""

    stays_here = True

    def __init__(self, stored: Any) -> None:
        self.stored, self.shape, self.dtype = stored, stored.shape, np.dtype(stored.dtype)
        self._by_row = getattr(stored, "format", None) == "csr"
        # Any column of a matrix stored by rows costs a pass over all of it, so many go together.
        self.chunks = (self.shape[0], self.shape[1] if self._by_row else 1)

    def __getitem__(self, key: tuple[slice, Any]) -> Any:
        if not self._by_row:
            return self.stored[:, key[1]]
        step = max(1, 4 * _BLOCK_VALUES // self.shape[1])
        blocks = (self.stored[i : i + step][:, key[1]] for i in range(0, self.shape[0], step))
        return sparse.vstack(list(blocks), format="csc")


@dataclass(frozen=True)
class Annotated:
    """A `matrix` of observations by responses, with the tables `obs` and `var` that label it."""

    matrix: Any
    obs: pd.DataFrame
    var: pd.DataFrame

    @classmethod
    def of(cls, data: Any, layer: str | None) -> Annotated:
        """Take ``X``, or a layer."""
        layers = [name for name in data.layers if name is not None]
        if layer is not None and layer not in layers:
            known = f"its layers are {name_some(layers, 20)}" if layers else "it has none"
            raise ValueError(f"the AnnData has no layer {layer!r}; {known}")
        matrix = data.X if layer is None else data.layers[layer]
        if matrix is None:
            raise ValueError(f"the AnnData has no X; give one of {name_some(layers)} as layer")
        if not (isinstance(matrix, np.ndarray) or sparse.issparse(matrix) or is_dask(matrix)):
            small = (
                getattr(matrix, "format", None) == "csr" and _stored_bytes(matrix) <= COPIED_BYTES
            )
            matrix = matrix.to_memory() if small else _Backed(matrix)
        obs, var = (t.to_memory() if hasattr(t, "to_memory") else t for t in (data.obs, data.var))
        return cls(matrix, obs, var)

    def locate(self, rows: Rows) -> Ints:
        """Match the rows by name. AnnData turns names into text, so the data's are read as text."""
        marker = pd.Series(0, self.obs.index)
        if rows.index.nlevels == 1 and not marker.index.equals(rows.index):
            spelt = dict(zip(rows.index.astype(str), rows.index, strict=True))
            marker.index = pd.Index([spelt.get(name, name) for name in marker.index])
        return rows.locate(marker, "responses")

    def select(self, names: list[Any]) -> Annotated:
        """Read some responses into memory."""
        positions = self.var.index.get_indexer_for(names)
        wanted, back = np.unique(positions, return_inverse=True)
        return Annotated(self.matrix[:, wanted][:, back], self.obs, self.var.iloc[positions])

    def frame(self, names: list[Any]) -> pd.DataFrame:
        """Return some responses as columns like those of `obs`."""
        part = self.select(names)
        values = part.matrix.compute() if is_dask(part.matrix) else part.matrix
        dense = values.toarray() if sparse.issparse(values) else np.asarray(values)
        return pd.DataFrame(dense, self.obs.index, part.var.index)


def _stored_bytes(matrix: Any) -> int:
    return 12 * int(matrix.group["data"].shape[0])
