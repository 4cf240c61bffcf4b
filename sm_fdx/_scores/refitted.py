"""Statistics under permutation for which each permuted column is adjusted in full.

Clusters need that for their variance, and several absorbed factors for their projection.
"Permutation" in docs/method.md defines the variances.
"""

from __future__ import annotations

import numpy as np

from sm_fdx._base.typing import Floats
from sm_fdx._glm.groups import Groups, inverse_or_zero
from sm_fdx._glm.linalg import dot, pick
from sm_fdx._scores.scores import Scores
from sm_fdx._scores.statistic import VANISHING, diagonal, pairs, standardize


class Refitted:
    """Serves one response, or several that share their weights."""

    def __init__(self, scores: Scores, clusters: Groups | None) -> None:
        self._scores, self._clusters = scores, clusters

    def __call__(self, columns: Floats, out: Floats) -> None:
        """Take columns by rows by permutations, and write responses by permutations to `out`."""
        scores = self._scores
        adjusted: list[Floats] = []
        for column in columns:
            b = np.multiply(column.T, scores.a, order="C")
            least = VANISHING * dot(b, b)
            b = scores.basis.residual(b)
            for earlier in adjusted:
                b -= dot(b, earlier)[:, None] * earlier
            square = dot(b, b)
            b *= inverse_or_zero(np.sqrt(np.where(square > least, square, 0.0)))[:, None]
            adjusted.append(b)
        statistics(scores, [b[None] for b in adjusted], self._clusters, out)


def statistics(scores: Scores, b: list[Floats], clusters: Groups | None, out: Floats) -> None:
    """Standardize the scores of orthonormal columns `b`, each responses by versions by rows."""
    score = np.stack([(column @ scores.r[:, :, None])[:, :, 0] for column in b])
    if clusters is None:
        variance = diagonal(len(b))[:, None, None] / scores.dof[:, None] * np.ones(out.shape)
    else:
        variance = np.empty((len(pairs(len(b))), *out.shape))
        sizes, grams = clusters.sum(scores.a * scores.a), None
        for i in range(len(out)):
            columns = [column[i % len(column)] for column in b]
            if grams is None or len(b[0]) > 1:
                grams = np.array(
                    [[clusters.sum(left * right) for right in columns] for left in columns]
                )
            parts = np.array([clusters.sum(column * scores.r[i]) for column in columns])
            variance[:, i] = _clustered(score[:, i], parts, grams, pick(sizes, slice(i, i + 1))[0])
    standardize(score, variance, VANISHING / scores.r.shape[1], scores.df, out)


def _clustered(score: Floats, parts: Floats, grams: Floats, sizes: Floats) -> Floats:
    """Average the sandwich and a variance that is pooled over clusters, from the full model.

    `parts` are each cluster's ``b_c'r_c`` and `grams` its ``b_c'b_c``; clusters are the last axis.
    """
    parts = parts - np.einsum("ijwc,jw->iwc", grams, score)
    lengths = np.einsum("iiwc->wc", grams)
    weights = np.where(lengths > VANISHING, sizes, 0.0)
    cluster_variances = (parts * parts).sum(axis=0) / np.maximum(lengths, VANISHING)
    pooled = dot(cluster_variances, weights) * inverse_or_zero(weights.sum(axis=1))
    # The last term draws a t-ratio of few clusters in to the normal scale.
    per_cluster = 1 / np.count_nonzero(sizes)
    return np.array(
        [
            (dot(parts[i], parts[j]) + (i == j) * pooled) / 2 + score[i] * score[j] * per_cluster
            for i, j in pairs(len(score))
        ]
    )
