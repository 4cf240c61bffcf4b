"""What the reader of one file is asked, and what it returns."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, field, replace
from typing import Any

import pandas as pd

from sm_fdx._base.checks import name_some
from sm_fdx._io.match import repeated
from sm_fdx._io.options import ReadOptions

STRANDS = ("unstranded", "forward", "reverse")


@dataclass(frozen=True)
class Request:
    """The options of `read_counts`. `names` is the column of a table that names its rows."""

    layer: str | None = None
    strand: str | None = None
    samples_in: str | None = None
    sum_cells: bool = False
    names: str | None = None
    options: ReadOptions = field(default_factory=ReadOptions)
    ids: Collection[str] = ()
    sample_columns: str | None = None

    def flag(self, name: str, value: object = None) -> str:
        """Spell one of these options as the user would type it."""
        return replace(self.options, prefix=self.options.prefix[:2]).flag(name, value)


@dataclass(frozen=True)
class CountFile:
    """The counts in one file.

    Attributes
    ----------
    source : str
    kind : {"table", "STAR", "h5ad", "10x", "BIOM"}
    samples : list of str
        A sample that the file does not name has the file's own name.
    genes : DataFrame
        What the file says of the genes, indexed by their names.
    values : ndarray or sparse matrix
        Samples by genes. A STAR file has a row for each of `STRANDS`.
    """

    source: str
    kind: str
    samples: list[str]
    genes: pd.DataFrame
    values: Any

    def __post_init__(self) -> None:
        if (len(self.samples), len(self.genes)) != self.values.shape:
            raise ValueError(
                f"{self.source} names {len(self.samples):,} samples and {len(self.genes):,} genes, "
                f"and its matrix is {self.values.shape[0]:,} by {self.values.shape[1]:,}"
            )
        if not all(self.values.shape):
            raise ValueError(f"{self.source} holds no counts")
        # AnnData matches its rows by position, so their names may be anything.
        samples = [] if self.kind == "h5ad" else self.samples
        for noun, names in [("sample", samples), ("gene", self.genes.index.tolist())]:
            if "" in names:
                raise ValueError(f"{self.source}: {noun} {names.index('') + 1:,} has no name")
            if twice := repeated(names):
                raise ValueError(f"{self.source} has duplicate {noun} names: {name_some(twice)}")
