"""Log counts per million, optionally with the zeros' dependence on depth removed."""

from __future__ import annotations

import numpy as np
from scipy import stats

from sm_fdx._base.memory import require_memory
from sm_fdx._base.typing import Floats
from sm_fdx.counts._table import CountTable

#: Of all constants, a half leaves the log of a Poisson count the least biased.
PRIOR_COUNT = 0.5
_FEW_READS = 5
# The points of an integral over the positive numbers, evenly spaced in their logs.
_STEP = 0.25
_POINTS = np.exp(np.arange(-36, 10, _STEP))


def log_shares(
    table: CountTable, sizes: Floats, prior_count: float, common: float | None = None
) -> Floats:
    """Return the natural logs of the counts per million.

    If a `common` size factor is given, a gene with a zero or few reads gets the logs to be expected
    after thinning each sample to it. Their mean then does not depend on the depth, however few
    reads the gene has.
    """
    needed = 24 * len(sizes) * len(table.genes)
    require_memory(needed, "The table of log counts", "Filter the genes, or model the counts.")
    counts, millions = table.dense(slice(None)), sizes * stats.gmean(table.totals) / 1e6
    logs = np.log((counts + prior_count) / millions[:, None])
    if common is not None:
        # Selecting on zeros alone would bias the low-count genes that happen to have none.
        low_count = (table.detected < 1) | (table.gene_totals * common < _FEW_READS * sizes.sum())
        for row, sample, size in zip(logs, counts, sizes, strict=True):
            row[low_count] += _excess(sample[low_count], common / size, prior_count)
    return logs


def _excess(counts: Floats, share: float, prior: float) -> Floats:
    """Return ``E log(Binomial(count, share) + prior) - log(share * (count + prior))``."""
    if share >= 1:
        # Nothing can be thinned to more than it is, so only the zeros move.
        return np.where(counts == 0, -np.log(share), 0.0)
    knots = np.append(np.arange(32), np.geomspace(32, 1e4 / share, 64))[:, None]
    # The log of x is the integral of (exp(-t) - exp(-t x)) / t, which is easy to average.
    thinned = np.exp(knots * np.log1p(share * np.expm1(-_POINTS)) - prior * _POINTS)
    excess = _STEP * (np.exp(-_POINTS * share * (knots + prior)) - thinned).sum(axis=1)
    return np.interp(counts, knots[:, 0].astype(float), excess.astype(float))
