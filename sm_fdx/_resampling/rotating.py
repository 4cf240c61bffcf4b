"""Rotating the null model's residuals (Langsrud 2005). docs/rotation.md has the method."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import special

from sm_fdx._base.memory import require_memory
from sm_fdx._base.notices import Notice, notice
from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._glm.linalg import Basis
from sm_fdx._resampling.base import HELD, TILE_RESAMPLES, Resampling, Setting, TermDesign, Tiling
from sm_fdx._resampling.tied import allow_for_ties
from sm_fdx._scores.base import Kernel
from sm_fdx._scores.flips import random_words
from sm_fdx._scores.moderated import (
    NormalScale,
    padded_square,
    require_independent_gaussian,
)
from sm_fdx._scores.scores import Scores
from sm_fdx._scores.statistic import VANISHING, pairs, standardize
from sm_fdx._scores.studentized import Studentized
from sm_fdx._study.design.matrix import Design
from sm_fdx._study.design.terms import Hypothesis
from sm_fdx._study.study import Study
from sm_fdx._study.units import Units

# The conversion to z makes several passes over a tile, which should stay in the cache.
_TILE_VALUES = 2**15


class Rotating(Resampling):
    """Rotates the tested columns uniformly within the null model's residual space.

    All responses share the normal vectors. One with rows or covariates of its own projects them on
    its own residual space, where they are uniform too.
    """

    assumes = "normality"

    def __init__(self, setting: Setting) -> None:
        _check(setting)
        study = setting.study
        self.units, self.description = setting.units.clusters, setting.units.describe(joined=False)
        self.n_rows, self.enumerated = setting.n_resamples + 1, False
        self._seed, self._moderated = setting.seed, setting.score.traits.pools_variances
        self._counts = study.discrete
        a = np.sqrt(study.vectors.get("var_weights", np.ones(study.n_rows)))[None]
        self._bases, self._tested, self._shared = [], [], study.design.usable is None
        for hypothesis in setting.hypotheses:
            tested, others = _common_columns(hypothesis, study.design)
            self._bases.append(Basis.of(others, a, setting.levels))
            self._tested.append(self._bases[-1].complement(tested * a[:, None])[0][0])
        self._loadings = _loadings(self._tested)
        self._whole: tuple[Rotating, Ints] | None = None

    def on_rows(self, whole: Setting, subset: Setting, rows: Ints) -> Rotating:
        """Return the rotations that these rows of the same normal vectors give."""
        part = Rotating(subset)
        part._whole = self, rows
        return part

    def observed(self, scores: Scores) -> Floats:
        """Return the signed statistic of the data as they are."""
        score = scores.contributions(self.units).sum(axis=2)
        statistic = score if score.shape[1] == 1 else np.linalg.norm(score, axis=1, keepdims=True)
        statistic = statistic / np.sqrt(padded_square(scores))[:, None]
        roots = statistic[:, 0].copy()
        NormalScale(scores)(statistic)
        # A count of 0 is a measurement, and no stand-in for some value under a limit.
        if not self._counts:
            allow_for_ties(statistic[:, 0], roots, scores)
        return statistic[:, 0]

    def tiling(self, scores: Scores, columns: TermDesign) -> Tiling:
        """Say how to resample a batch."""
        whole = self._whole[0] if self._whole else self
        n_tested, n_drawn = whole._loadings[columns.term].shape
        width = max(8, min(TILE_RESAMPLES, HELD // (n_drawn * whole.units.size)))
        step = max(_TILE_VALUES // (width * n_tested), min(self.units.size, 256), 1)
        kernel: Callable[[Scores], Kernel] = _Rotated
        if not (self._shared and scores.a.all()):
            kernel = _RotatedSeparateDesigns
            if scores.basis.levels is not None:
                step = max(1, min(step, HELD // (n_tested * width * self.units.size)))
        return Tiling(kernel, partial(self.draw, columns.term), step, width)

    def draw(self, term: int, rows: Ints) -> Floats:
        """Return a term's orthonormal columns, by rows of the data, by rotations `rows`."""
        whole, places = self._whole or (self, slice(None))
        present = self._tested[term].any(axis=1, keepdims=True)
        if (present == whole._tested[term].any(axis=1, keepdims=True)).all():
            columns = whole._normal(term, rows, places)
        else:
            # A subgroup that lacks a column of a joint test keeps the others as all rows have them.
            columns = whole.draw(term, rows).transpose(2, 0, 1)[:, :, places] * present
        columns = self._bases[term].complement(columns)[0]
        columns[rows == 0] = self._tested[term]
        return np.ascontiguousarray(columns.transpose(1, 2, 0))

    def _normal(self, term: int, rows: Ints, places: Ints | slice) -> Floats:
        """Return rotations by columns by some rows of the data: a term's normal vectors."""
        loadings, n = self._loadings[term], self.units.size
        words = random_words(self._seed, rows, loadings.shape[1] * n).reshape(len(rows), -1, n)
        return loadings @ special.ndtri(((words[:, :, places] >> np.uint64(12)) + 0.5) * 2.0**-52)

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
            score = self._residuals @ columns
            np.sqrt(np.einsum("kmw,kmw->mw", score, score), out=out)
        self._convert(out)


class _RotatedSeparateDesigns(_Rotated):
    """Each response scales the shared columns by their residuals in its own null design.

    Its residuals are orthogonal to that design already, so one product still gives the scores.
    """

    def __init__(self, scores: Scores) -> None:
        super().__init__(scores)
        m, dense = len(scores.r), scores.basis.dense
        # Responses with the same rows and covariates, such as a subgroup's, share the work.
        design = scores.a, dense.reshape(len(dense), -1)
        keys = np.hstack([np.broadcast_to(x, (m, x.shape[1])) for x in design])
        keys = np.ascontiguousarray(keys).view(np.dtype((np.void, keys[0].nbytes)))[:, 0]
        _, firsts, self._kind = np.unique(keys, return_index=True, return_inverse=True)
        kinds = scores.take(firsts)
        self._rows, self._basis = (kinds.a > 0) * 1.0, kinds.basis
        # A level without rows takes a column out of a joint test.
        self._counts = np.asarray(scores.b.any(axis=2)).T[:, :, None]

    def __call__(self, columns: Floats, out: Floats) -> None:
        score, squares = self._residuals @ columns, self._squares(columns)[:, self._kind]
        if len(columns) > 1:
            for entry, (i, j) in zip(squares, pairs(len(columns)), strict=True):
                entry *= self._counts[i] & self._counts[j]
        with np.errstate(divide="ignore"):
            standardize(score, squares, VANISHING, np.ones(1, dtype=int), out)
        self._convert(out)

    def _squares(self, columns: Floats) -> Floats:
        """Return the inner products of the `columns`' residuals: `pairs` by kinds by rotations."""
        basis, places = self._basis, pairs(len(columns))
        loadings = [basis.dense @ column for column in columns]
        products = np.stack(
            [
                self._rows @ (columns[i] * columns[j])
                - np.einsum("mpw,mpw->mw", loadings[i], loadings[j])
                for i, j in places
            ]
        )
        if basis.levels is not None and basis.weights is not None and basis.solver is not None:
            sums = [basis.levels.sum(basis.weights[:, None] * column.T) for column in columns]
            effects = [basis.solver(x) for x in sums]
            products -= np.stack([np.einsum("mwl,mwl->mw", sums[i], effects[j]) for i, j in places])
        return products


def _common_columns(hypothesis: Hypothesis, design: Design) -> tuple[Floats, Floats]:
    """Return the tested columns, and those of the others that all responses have."""
    tested, others = hypothesis.split(design.columns)
    if design.usable is None:
        return tested, others

    def common(columns: Floats, rows: Bools) -> tuple[Floats, Bools]:
        first = np.take_along_axis(columns, rows.argmax(axis=0)[None], axis=0) * rows.any(axis=0)
        return first, ((columns == first) | ~rows).all(axis=(0, 2))

    rows = np.broadcast_to(design.usable[:, None], others.shape)
    others, same = common(others, rows)
    # A formula that lacks a tested column holds zeros for it.
    tested, alike = common(tested, design.usable[:, None] & tested.any(axis=2, keepdims=True))
    if not alike.all():
        raise ValueError(
            f"resampling='rotation' turns one tested column for all responses, but each has its "
            f"own values of {hypothesis.name!r}; use sign flips"
        )
    return tested, others[:, same]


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
    """Refuse a study or a score for which rotation is not valid."""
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
        "var_weights has a column for each": "var_weights" in study.matrices,
        "instruments make the residuals' variances unequal": study.design.instruments is not None,
    }
    for reason in (text for text, holds in unshared.items() if holds):
        raise ValueError(
            "resampling='rotation' needs rows whose variances are known, up to one factor for each "
            f"response, but {reason}; use sign flips"
        )
    require_memory(8 * min(setting.n_resamples, 1e15), "n_resamples", "Lower n_resamples.")
