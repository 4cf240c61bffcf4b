"""Rotating the null model's residuals (Langsrud 2005). docs/counts.md has the method."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np
from scipy import special

from sm_fdx._base.memory import require_memory
from sm_fdx._base.notices import Notice, notice
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._glm.linalg import Basis
from sm_fdx._resampling.base import HELD, TILE_RESAMPLES, Resampling, Setting, TermDesign, Tiling
from sm_fdx._scores.flips import random_words
from sm_fdx._scores.moderated import (
    NormalScale,
    padded_square,
    require_independent_gaussian,
)
from sm_fdx._scores.scores import Scores
from sm_fdx._scores.studentized import Studentized
from sm_fdx._study.study import Study
from sm_fdx._study.units import Units

# The conversion to z makes several passes over a tile, which should stay in the cache.
_TILE_VALUES = 2**15


class Rotating(Resampling):
    """The tested columns turn to uniform directions among those that the null model leaves."""

    assumes = "normality"
    needs_all_rows = True

    def __init__(self, setting: Setting) -> None:
        _check(setting)
        study = setting.study
        self.units, self.description = setting.units.clusters, setting.units.describe(joined=False)
        self.n_rows, self.enumerated = setting.n_resamples + 1, False
        self._seed, self._moderated = setting.seed, setting.score.traits.pools_variances
        a = np.sqrt(study.vectors.get("var_weights", np.ones(study.n_rows)))[None]
        self._bases, self._tested = [], []
        for hypothesis in setting.hypotheses:
            tested, others = hypothesis.split(study.design.columns)
            self._bases.append(Basis.of(others, a, setting.levels))
            self._tested.append(self._bases[-1].complement(tested * a[:, None])[0][0])
        self._loadings = _loadings(self._tested)

    def observed(self, scores: Scores) -> Floats:
        """Return the signed statistic of the data as they are."""
        parts = scores.contributions(self.units).sum(axis=2)
        found = parts if parts.shape[1] == 1 else np.linalg.norm(parts, axis=1, keepdims=True)
        found = found / np.sqrt(padded_square(scores))[:, None]
        NormalScale(scores)(found)
        return found[:, 0]

    def tiling(self, scores: Scores, columns: TermDesign) -> Tiling:
        """Say how to resample a batch."""
        n_tested, n_drawn = self._loadings[columns.term].shape
        width = max(8, min(TILE_RESAMPLES, HELD // (n_drawn * self.units.size)))
        step = max(_TILE_VALUES // (width * n_tested), min(self.units.size, 256), 1)
        return Tiling(_Rotated, partial(self.draw, columns.term), step, width)

    def draw(self, term: int, rows: Ints) -> Floats:
        """Return a term's orthonormal columns, by rows of the data, by rotations `rows`."""
        loadings = self._loadings[term]
        words = random_words(self._seed, rows, loadings.shape[1] * self.units.size)
        normal = special.ndtri(((words >> np.uint64(12)) + 0.5) * 2.0**-52)
        columns = loadings @ normal.reshape(len(rows), -1, self.units.size)
        columns = self._bases[term].complement(columns)[0]
        columns[rows == 0] = self._tested[term]
        return np.ascontiguousarray(columns.transpose(1, 2, 0))

    def least_pvalue(self, n_active: int, two_sided: bool) -> float:
        """Return the smallest p-value, which only the number of rotations limits."""
        return 1 / self.n_rows

    def notes(self, study: Study, units: Units) -> Iterator[Notice]:
        """Say what rotation assumes."""
        text = "Rotation is exact for independent normal rows of equal variance."
        if len(self._tested) > 1:
            text += " The dependence between the terms is approximate."
        yield notice("assumptions", text)
        if not self._moderated:
            text = "Under rotation the statistic is the ordinary t or F, shown as a z."
            yield notice("assumptions", text)
        if study.strata is not None:
            yield notice("strata", "Rotation makes no use of strata.")


class _Rotated:
    """One matrix product gives the scores, as no rotation changes the sum of squares."""

    def __init__(self, scores: Scores) -> None:
        self._residuals = scores.r / np.sqrt(padded_square(scores))[:, None]
        self._convert = NormalScale(scores)

    def __call__(self, columns: Floats, out: Floats) -> None:
        if len(columns) == 1:
            np.matmul(self._residuals, columns[0], out=out)
        else:
            parts = self._residuals @ columns
            np.sqrt(np.einsum("kmw,kmw->mw", parts, parts), out=out)
        self._convert(out)


def _loadings(tested: list[Floats]) -> list[Floats]:
    """Return, for each term, how to mix independent normal vectors into its columns.

    The mixtures are correlated as the terms' own columns are. One vector for all terms would
    make their tests alike, and so understate how many tests there are.
    """
    stacked = np.vstack(tested)
    if len(tested) == 1:
        return [np.diag(stacked.any(axis=1).astype(float))]
    left, sizes, _ = np.linalg.svd(stacked, full_matrices=False)
    # The symmetric root is the same whatever signs the decomposition picks.
    root = (left * sizes) @ left.T * stacked.any(axis=1, keepdims=True)
    return np.split(root, np.cumsum([len(columns) for columns in tested])[:-1])


def _check(setting: Setting) -> None:
    study, score = setting.study, setting.score
    require_independent_gaussian(study, "resampling='rotation'")
    if setting.signs is not None:
        raise ValueError("flips are signs, which resampling='rotation' cannot use")
    if not (score.traits.pools_variances or score == Studentized(sandwich_share=0.5)):
        raise ValueError(
            "resampling='rotation' assumes equal variances, so it takes score='moderated', or "
            "the default score for an ordinary t test; use sign flips for any other"
        )
    unshared = {
        "subgroups have their own rows": study.responses.labels.nlevels > 1,
        "these have their own covariates": study.design.usable is not None,
        "var_weights has a column for each": "var_weights" in study.matrices,
        "instruments make the residuals' variances unequal": study.design.instruments is not None,
    }
    for reason in (text for text, holds in unshared.items() if holds):
        raise ValueError(
            "resampling='rotation' needs one linear model whose rows, covariates and weights all "
            f"responses share, but {reason}; use sign flips"
        )
    require_memory(8 * min(setting.n_resamples, 1e15), "n_resamples", "Lower n_resamples.")
