"""A table of raw counts, checked, and dense or sparse as it came."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse, stats

from sm_fdx._base.checks import name_some
from sm_fdx._base.memory import require_memory
from sm_fdx._base.status import Status
from sm_fdx._base.tallies import is_tally
from sm_fdx._base.typing import Bools, Floats
from sm_fdx._study.data.amounts import processing
from sm_fdx._study.data.columns import fetch, load
from sm_fdx._study.data.responses import Responses

_VALUES_AT_ONCE, _SAMPLED = 2**22, 4000
# Estimated counts, such as salmon's, are whole for many genes; scaled ones only by chance.
_LEAST_WHOLE = 0.05
# The typical gene never has so many reads, and the typical intensity has more.
_MOST_READS = 1e5
# Counts vary at least as much as Poisson's, and far less only if they were scaled down.
_LEAST_DISPERSION = 0.4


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

    def among(self, samples: Bools) -> CountTable:
        """Keep some samples."""
        if samples.all():
            return self
        return CountTable(self.values[samples], self.samples[samples], self.genes, self.is_gene)

    def sample(self) -> Floats:
        """Return genes that have reads, spread evenly over the table, as samples by genes."""
        genes = np.flatnonzero(self.detected > 0)
        most = min(_SAMPLED, max(_VALUES_AT_ONCE // len(self.samples), 100))
        return self.dense(genes[:: -(-len(genes) // most)])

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
            transposed = len(self.samples) > len(self.genes)
            raise ValueError(
                f"sample {name_some(self.samples[empty])} has no reads in any gene; "
                + ("if the rows are genes, transpose the table, and else " if transposed else "")
                + "leave it out"
            )
        if (kind := self._processing(stored[stored > 0])) is not None:
            raise ValueError(
                f"the counts seem to be already {kind}. Give raw counts, and round them if they "
                "are estimates; or test logged values with sm_fdx.glm and score='moderated'"
            )

    def _processing(self, positive: Floats) -> str | None:
        """Tell normalized values from counts, which have fractions if they were estimated."""
        whole = np.mean(positive == np.rint(positive))
        if whole == 1:
            return None
        if (kind := processing(self.totals, positive.max())) or whole >= _LEAST_WHOLE:
            return kind
        if np.median(positive) > _MOST_READS:
            return "intensities, or scaled up: they are huge, and hardly any is a whole number"
        some = self.sample()
        if np.mean([_are_multiples(sample) for sample in some]) > 0.5:
            return "normalized: each sample's are whole numbers times a factor"
        if len(some) > 2 and _dispersion_of_rare(some, self.totals) < _LEAST_DISPERSION:
            return "normalized: the small ones vary less than counts can"
        return None


def _are_multiples(sample: Floats) -> bool:
    """Tell whether values lie on a grid that is coarser than their printed digits."""
    steps = np.diff(np.unique(sample))
    if not len(steps) or steps.min() < 0.11:
        return False
    small = steps[steps < 8 * steps.min()] / steps.min()
    return len(small) >= 8 and bool((np.abs(small - np.rint(small)) < 0.1).all())


def _dispersion_of_rare(counts: Floats, totals: Floats) -> float:
    """Return the typical variance over the mean, among the quarter of genes with least."""
    reads = counts.sum(axis=0)
    rare = reads <= np.quantile(reads, 0.25)
    expected = np.outer(totals / totals.sum(), reads[rare])
    pearson = ((counts[:, rare] - expected) ** 2 / expected).sum(axis=0)
    return float(np.median(pearson) / stats.chi2.median(len(counts) - 1))
