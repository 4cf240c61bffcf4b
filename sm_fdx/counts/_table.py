"""A table of raw counts, checked, and dense or sparse as it came."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from sm_fdx._base.checks import name_some
from sm_fdx._base.memory import require_memory
from sm_fdx._base.status import Status
from sm_fdx._base.tallies import is_tally
from sm_fdx._base.typing import Bools, Floats
from sm_fdx._study.data.columns import fetch, load
from sm_fdx._study.data.responses import Responses

_VALUES_AT_ONCE = 2**22
# No log of a count gets this far, and few tables of reads stay under it.
_LARGEST_LOG = 30
# Estimated counts, such as salmon's, are whole for many genes; scaled ones only by chance.
_LEAST_WHOLE = 0.05


@dataclass(frozen=True)
class CountTable:
    """`samples` by `genes`. `is_gene` marks them among the columns, of which some were tallies."""

    values: Any
    samples: pd.Index
    genes: pd.Index
    is_gene: Bools

    @classmethod
    def of(cls, responses: Responses, samples: pd.Index) -> CountTable:
        """Read the counts of the rows in use, and refuse what cannot be raw counts."""
        if (text := responses.status == Status.NOT_NUMERIC).any():
            raise ValueError(
                f"the counts have columns that are not numbers: {name_some(responses.labels[text])}"
                "; rows must be samples and columns genes"
            )
        is_gene, rows = ~is_tally(responses.labels), responses.values.rows
        if not is_gene.any():
            raise ValueError("the counts hold tallies of unassigned reads, but no gene")
        values = responses.values.matrix
        if not sparse.issparse(values):
            require_memory(
                16 * len(rows) * len(is_gene), "This count table", "Pass a sparse matrix."
            )
            values = fetch(responses.values.piece(slice(None)))
        if sparse.issparse(values):
            values = sparse.csc_matrix(values)[:, is_gene][rows].astype(float)
        else:
            values = load(values, rows)[is_gene].T
        table = cls(values, samples, responses.labels[is_gene], is_gene)
        table._check()
        return table

    @cached_property
    def totals(self) -> Floats:
        """Each sample's reads."""
        return np.asarray(self.values.sum(axis=1)).ravel()

    @cached_property
    def gene_totals(self) -> Floats:
        """Each gene's reads."""
        return np.asarray(self.values.sum(axis=0)).ravel()

    @cached_property
    def detected(self) -> Floats:
        """The share of the samples in which each gene has a read."""
        return np.asarray((self.values > 0).sum(axis=0)).ravel() / len(self.samples)

    def only(self, genes: Bools) -> CountTable:
        """Keep some genes."""
        return CountTable(self.values[:, genes], self.samples, self.genes[genes], genes)

    def dense(self, genes: Any) -> Floats:
        """Return some genes, as samples by genes."""
        part = self.values[:, genes]
        return part.toarray() if sparse.issparse(part) else part

    def blocks(self) -> Iterator[Floats]:
        """Yield all genes, a few at a time."""
        step = max(1, _VALUES_AT_ONCE // len(self.samples))
        for start in range(0, len(self.genes), step):
            yield self.dense(slice(start, start + step))

    def _check(self) -> None:
        stored = self.values.data if sparse.issparse(self.values) else self.values
        faults = (
            (np.isnan, "missing values", "; a gene without reads has a count of 0"),
            (np.isinf, "infinite values", ""),
            (lambda x: x < 0, "negative values", "; give raw counts, not logs or corrected values"),
        )
        for is_bad, what, advice in faults:
            if is_bad(stored).any():
                bad = np.hstack([is_bad(block) for block in self.blocks()])
                raise ValueError(
                    f"the counts have {what}, in gene {name_some(self.genes[bad.any(axis=0)], 3)} "
                    f"and sample {name_some(self.samples[bad.any(axis=1)], 3)}{advice}"
                )
        if (empty := self.totals == 0).any():
            turned = len(self.samples) > len(self.genes)
            raise ValueError(
                f"sample {name_some(self.samples[empty])} has no reads in any gene; "
                + ("if the rows are genes, transpose the table, and else " if turned else "")
                + "leave it out"
            )
        self._check_raw(stored[stored > 0])

    def _check_raw(self, positive: Floats) -> None:
        whole = np.mean(positive == np.rint(positive))
        if whole == 1:
            return
        if len(self.totals) > 1 and np.ptp(self.totals) < 1e-3 * self.totals.max():
            kind = f"normalized: every sample adds up to {self.totals.mean():,.6g}"
        elif positive.max() < _LARGEST_LOG:
            kind = f"logged or scaled: they have fractions, and none is above {positive.max():.3g}"
        elif whole < _LEAST_WHOLE:
            kind = "normalized: hardly any is a whole number"
        else:
            return
        raise ValueError(
            f"the counts seem to be already {kind}. Give raw counts, and round them if they are "
            "estimates; or test logged values with sm_fdx.glm and score='moderated'"
        )
