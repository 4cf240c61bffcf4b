"""Aliases for arrays, and for the arguments that public functions share."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pandas import DataFrame, Series
from scipy.sparse import sparray, spmatrix

# The names document intent. numpy's stubs lose the dtype in most expressions.
Floats = NDArray[Any]
Ints = NDArray[Any]
Bools = NDArray[Any]

Seed: TypeAlias = (
    int
    | np.integer
    | np.random.Generator
    | np.random.BitGenerator
    | np.random.SeedSequence
    | np.random.RandomState
    | None
)
# ArrayLike is whatever has __array__, which includes Polars frames, AnnData, Dask and Zarr.
Vector: TypeAlias = ArrayLike | Series
Matrix: TypeAlias = ArrayLike | DataFrame | sparray | spmatrix
Table: TypeAlias = DataFrame | Mapping[str, Vector] | ArrayLike
# A column's name or an expression, the labels themselves, or a list of either.
Labels: TypeAlias = str | Matrix | Sequence[str | Vector | None]
Terms: TypeAlias = str | Sequence[str]
# Fitted results may each have their own.
Test: TypeAlias = Terms | Mapping[Any, Terms]
