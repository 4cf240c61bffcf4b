"""Measures, for each response, of how far its resamples can be trusted."""

from __future__ import annotations

import numpy as np

from sm_fdx._base.typing import Floats
from sm_fdx._glm.linalg import Groups, dot
from sm_fdx._scores.layout import Cells
from sm_fdx._scores.scores import Scores
from sm_fdx._study.units import MATCHED

MEASURES = np.dtype(
    [
        ("dof", np.int32),  # The null model's residual degrees of freedom.
        ("active", np.int32),  # How many units have a part in the score.
        ("support", np.float32),  # How many equal parts those amount to.
        ("split", np.float32),  # The score's share in matched sets that do not flip whole.
        ("skew", np.float32),  # The score's skewness in a one-sample test, else NaN.
        ("mean", np.float64),  # The response's weighted mean.
        ("variance", np.float64),  # The null model's Pearson sum of squares over `dof`.
    ]
)


def measure(scores: Scores, units: Groups, factors: list[Cells], mean: Floats) -> Floats:
    """Return one `MEASURES` entry for each response."""
    found = np.zeros(len(scores.r), MEASURES)
    squares = (scores.b**2).sum(axis=1)
    weight = units.sum(squares)
    found["dof"] = scores.dof
    found["active"] = np.count_nonzero(weight > 1e-20, axis=1)
    found["support"] = scores.df**2 / dot(weight, weight)
    for cells in factors:
        present = cells.level.sum((cells.sum(np.abs(scores.a)) > 0).astype(float))
        small = ((present > 1) & (present <= MATCHED)).astype(float)
        share = dot(cells.level.sum(cells.sum(squares)), small) / scores.df
        found["split"] = np.maximum(found["split"], share)
    found["skew"] = _skew(scores, units)
    found["mean"], found["variance"] = mean, scores.square / scores.dof
    return found


def _skew(scores: Scores, units: Groups) -> Floats | float:
    """Estimate the skewness of the score where no intercept balances the tested column."""
    b = scores.b[:, 0]
    one_sample = dot(b, scores.a) ** 2 > 0.25 * dot(scores.a, scores.a)
    if not one_sample.any():
        return np.nan
    parts = units.sum(b * (scores.r - b * dot(b, scores.r)[:, None]))
    return np.where(one_sample, dot(parts, parts * parts) / dot(parts, parts) ** 1.5, np.nan)
