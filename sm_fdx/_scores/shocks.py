"""How much the leverage-adjusted flips understate the statistic where fixed effects link clusters.

If every pupil changes class, a pupil's effect takes half of each class's shock and passes it to
other classes. Leaving a class out restores its shock, but also doubles the variance of its rows'
own noise, so the flips see too little of the shocks. The size of that follows from the design.

Take noise with the covariance ``I + AA'``, where column ``c`` of ``A`` holds the working weights of
cluster ``c``: an intraclass correlation of one half. With ``M = I - H``, the statistic's variance
is about ``var(S) / E(v)``, for the data and for the flips alike, and each term is a sum over the
rows ``b_c'M``, the columns of ``MA``, or both.
"""

from __future__ import annotations

import numpy as np

from sm_fdx._base.threads import checkpoint
from sm_fdx._base.typing import Floats
from sm_fdx._glm.groups import Groups
from sm_fdx._glm.linalg import Basis, dot
from sm_fdx._glm.omission import inflate
from sm_fdx._scores.flips import random_words
from sm_fdx._scores.scores import Scores

# A smaller ratio raises the error rate by under a fifth, at a correlation that few studies reach.
_HARMLESS = 1.05
# The sums are exact up to the larger number of clusters. More clusters are added together with
# random signs, which is unbiased, and so are fewer if the vectors would hold too many values.
_LEAST_VECTORS, _MOST_VECTORS, _MOST_VALUES = 16, 128, 2**22


def variance_ratio(scores: Scores, clusters: Groups, share: float) -> Floats:
    """Return the observed statistic's variance over the flipped ones', or 1 if that is harmless.

    There is one value if the responses have one design. `share` is the sandwich's part of ``v``.
    """
    ratios, known = np.empty(len(scores.b)), {}
    for i in range(len(ratios)):
        checkpoint()
        response = scores.take(slice(i, i + 1))
        # Linear models with the same missing rows, as in a subgroup, have the same design.
        if (
            key := (response.a.tobytes(), response.b.tobytes(), response.basis.dense.tobytes())
        ) not in known:
            known[key] = _ratio(response, clusters, share)
        ratios[i] = known[key]
    return np.where(ratios > _HARMLESS, ratios, 1.0)


def _ratio(scores: Scores, clusters: Groups, share: float) -> float:
    basis, df, dof = scores.basis, scores.df[0], scores.dof[0]
    a = scores.a[0] * np.sqrt(np.count_nonzero(scores.a) / dot(scores.a, scores.a))
    b = scores.b[0]
    leaks = np.vstack([_residuals_by_cluster(basis, column, clusters) for column in b])
    shocks = _residuals_by_cluster(basis, a, clusters)
    left_out = inflate(basis, np.vstack([b, leaks, shocks])[None], clusters)[0]
    b_out, leaks_out, shocks_out = np.split(left_out, [len(b), len(b) + len(leaks)])

    score = df + _square(clusters.sum(b * a))
    sandwich = _square(leaks) + sum(_square(clusters.sum(column * shocks)) for column in b)
    model = df * (1 + _square(shocks) / dof)
    observed = score / (share * sandwich + (1 - share) * model)

    # Leaving out is taken to inflate the rows' own sum of squares as it does their score.
    inflation = np.vdot(b, b_out)
    score = inflation + sum(_square(clusters.sum(column * shocks_out)) for column in b)
    sandwich = np.vdot(leaks, leaks_out) + _squares_by_cluster(leaks, shocks_out, clusters)
    model = inflation + df * np.vdot(shocks, shocks_out) / dof
    return float(observed * (share * sandwich + (1 - share) * model) / score)


def _square(values: Floats) -> np.floating:
    return np.float64(np.vdot(values, values))


def _residuals_by_cluster(basis: Basis, vector: Floats, clusters: Groups) -> Floats:
    """Return ``M`` times each cluster's part of `vector`, as clusters (or their sums) by rows."""
    n_rows = len(vector)
    present = clusters.sum(np.abs(vector)) > 0
    count = int(np.clip(_MOST_VALUES // n_rows, _LEAST_VECTORS, _MOST_VECTORS))
    places = (np.cumsum(present) - 1) % count
    signs = np.where(random_words(0, np.arange(1), clusters.size)[0] % 2, -1.0, 1.0)
    parts = np.zeros((places[present].max(initial=0) + 1, n_rows))
    parts[clusters.spread(places) % len(parts), np.arange(n_rows)] = clusters.spread(signs) * vector
    return basis.residuals(parts)


def _squares_by_cluster(left: Floats, right: Floats, clusters: Groups) -> float:
    """Return the sum over clusters of the squared entries of ``left_c @ right_c.T``."""
    total = 0.0
    for rows in clusters.by_size():
        first, second = (x[:, rows].swapaxes(0, 1) for x in (left, right))
        if rows.shape[1] < len(right):
            total += float(np.vdot(first.swapaxes(1, 2) @ first, second.swapaxes(1, 2) @ second))
        else:
            total += float(_square(first @ second.swapaxes(1, 2)))
    return total
