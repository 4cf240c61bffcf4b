"""Samples that are filtered and normalized together: all of them, or those of one subgroup."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sm_fdx._base.checks import counted
from sm_fdx._base.typing import Bools, Floats
from sm_fdx._glm.linalg import Basis
from sm_fdx._study.design.absorbed import absorbed_levels
from sm_fdx._study.design.matrix import Design
from sm_fdx.counts._comparison import Comparison
from sm_fdx.counts._depth import Depth, centred, find_size_factors, mean_scale
from sm_fdx.counts._logs import PRIOR_COUNT, log_shares
from sm_fdx.counts._steps import enough_reads, samples_needed, smallest_group
from sm_fdx.counts._table import CountTable

# Up to this gap between typical means, the size factors stay as edgeR or DESeq2 would have them.
_TOLERATED_GAP = 0.05
# The log of a few reads has a standard deviation of a half or more, so this much of the log depth
# in the tested direction moves no statistic by much over a half.
_TOLERATED_DEPTH_EFFECT = 0.3
# Plain logs stay unless the zeros of some gene would move its statistic by this much.
_TOLERATED_BIAS = 0.5


@dataclass(frozen=True)
class Cohort:
    """The `rows` of a study, with their counts, their design and the genes that are `kept`."""

    rows: Bools
    table: CountTable
    design: Design
    kept: Bools
    depth: Depth
    min_count: float
    min_samples: float

    @classmethod
    def of(
        cls,
        rows: Bools,
        table: CountTable,
        design: Design,
        normalization: str | Floats,
        min_count: float,
        min_samples: float | None,
    ) -> Cohort:
        """Filter and normalize some `rows` of a study, as if there were no others."""
        table, design = table.among(rows), design.on_rows(rows)
        if min_samples is None:
            # Fewer than edgeR asks for, which loses genes that one group expresses weakly.
            usual = samples_needed(smallest_group(design.columns[0], absorbed_levels(design)))
            min_samples = min(usual, max(3, -(-usual // 4)))
        kept = enough_reads(table, min_count, min_samples) & (table.gene_totals > 0)
        if isinstance(normalization, str):
            depth = find_size_factors(table, normalization, kept, _basis(design))
        else:
            depth = Depth(centred(normalization[rows]))
        return cls(rows, table, design, kept, depth, min_count, min_samples)

    @property
    def rule(self) -> str:
        """The filter's requirement, in words."""
        samples = counted(int(np.ceil(self.min_samples)), "sample")
        return f"{self.min_count:g} reads, at the median depth, in {samples}"

    def read_in(self, comparison: Comparison) -> Bools:
        """Mark the genes that have `min_count` reads in all among the samples that are compared."""
        reads = self.table.values.T @ comparison.rows.astype(float)
        return (reads > 0) & (reads >= self.min_count)

    def sizes(self, of_logs: bool) -> tuple[Floats, float]:
        """Return a model's size factors, and the bias of the typical mean that they remove."""
        sizes, design = self.depth.sizes, self.design
        # Ratios already align the logs.
        if not self.depth.estimated or (of_logs and self.depth.obstacle is None):
            return sizes, 0.0
        fewest = smallest_group(design.columns[0], absorbed_levels(design))
        factors = mean_scale(self.table, self.depth, _basis(design), fewest)
        gap = float(factors.max() / factors.min() - 1)
        return (sizes, 0.0) if gap < _TOLERATED_GAP else (sizes * factors, gap)

    def common_size(self, sizes: Floats, comparisons: list[Comparison]) -> float | None:
        """Return the depth to thin to before taking logs, if zeros would otherwise bias a test.

        That is the shallowest sample's, unless it lies far below the rest of its group.
        """
        logs = np.log(sizes)
        fitted_logs = [x.directions.T @ (x.directions @ logs) for x in comparisons]
        pairs = zip(comparisons, np.linalg.norm(fitted_logs, axis=1), strict=True)
        if not any(
            effect > _TOLERATED_DEPTH_EFFECT and self._biased(x, sizes, effect)
            for x, effect in pairs
        ):
            return None
        return float(max(sizes.min(), np.exp(logs.mean() + np.min(fitted_logs)) / 2))

    def _biased(self, comparison: Comparison, sizes: Floats, depth_effect: float) -> bool:
        """Tell whether a gene's zeros, whose logs fall with the depth, would pass for an effect."""
        counts = self.table.dense(
            self.kept & self.read_in(comparison) & (self.table.detected < 1)
        ).T
        zeros = (counts[:, comparison.rows] == 0).mean(axis=1)
        noise = comparison.spread(np.log((counts + PRIOR_COUNT) / sizes))
        return bool((zeros * depth_effect > _TOLERATED_BIAS * noise).any())

    def logs(self, sizes: Floats, common: float | None) -> Floats:
        """Return the log counts per million."""
        return log_shares(self.table, sizes, PRIOR_COUNT, common)

    def mean_counts(self) -> Floats:
        """Return each gene's mean of the counts over the size factors."""
        return self.table.values.T @ (1 / self.depth.sizes) / len(self.depth.sizes)


def _basis(design: Design) -> Basis:
    ones = np.ones((1, design.columns.shape[2]))
    return Basis.of(np.vstack([ones, design.columns[0]])[None], ones, absorbed_levels(design))
