"""Permuting the tested term among rows or clusters."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from sm_fdx._base.checks import counted
from sm_fdx._base.memory import require_memory
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._glm.linalg import Basis, Groups
from sm_fdx._resampling.base import (
    HELD,
    TILE_RESAMPLES,
    Columns,
    Resampling,
    Setting,
    Tiling,
    responses_per_tile,
)
from sm_fdx._resampling.permutations import Permutations, log_arrangements
from sm_fdx._scores.base import statistic_of
from sm_fdx._scores.layout import Layout
from sm_fdx._scores.permuted import Permuted, Shuffler
from sm_fdx._scores.scores import Scores
from sm_fdx._scores.statistic import diagonal
from sm_fdx._study.study import Study
from sm_fdx._study.units import Units


class Permuting(Resampling):
    """Rows or whole clusters trade the tested term, within their strata."""

    score_name = "permutation"

    def __init__(self, setting: Setting) -> None:
        study = setting.study
        if setting.signs is not None:
            raise ValueError("flips are signs, which resampling='permutation' cannot use")
        self.units, self.description = setting.units.clusters, setting.units.describe(joined=False)
        self._levels = setting.levels
        self._layout = Layout(Groups(np.arange(study.n_rows)), setting.levels)
        self._strata = _unit_strata(study, self.units)
        _check_movable(setting, self._strata)
        require_memory(8 * min(setting.n_resamples, 1e15), "n_resamples", "Lower n_resamples.")
        kinds = _kinds(study, self.units)
        self._permutations = Permutations(self._strata, kinds, setting.n_resamples, setting.seed)
        self.n_rows, self.enumerated = self._permutations.n_rows, self._permutations.enumerated
        tested = (h.split(study.design.columns[:1])[0][0] for h in setting.hypotheses)
        self._arms = [_number_alike(self.units.sum(x) / self.units.counts) for x in tested]
        # Own covariates give each response its own column to permute.
        self.most_responses = None if study.design.usable is None else 1

    def observed(self, scores: Scores) -> Floats:
        """Return the signed statistic of the data as they are."""
        variance = diagonal(scores.b.shape[1]) * (1 / scores.dof)[:, None]
        return statistic_of(scores, scores.contributions(self.units), variance)

    def tiling(self, scores: Scores, columns: Columns) -> Tiling:
        """Say how to resample a batch."""
        _, n_tested, n_rows = scores.b.shape
        others = Basis.of(columns.others, columns.rows, self._levels)
        shuffle = Shuffler(columns.tested * columns.rows[:, None], others, self.units)
        width = max(8, min(TILE_RESAMPLES, HELD // (n_rows * n_tested)))
        n_planes = n_tested * (1 + scores.basis.dense.shape[1]) + n_tested * (n_tested + 1) // 2
        return Tiling(
            partial(Permuted, layout=self._layout),
            lambda rows: shuffle(self._permutations.draw(rows)),
            responses_per_tile(scores, n_planes, width),
            width,
        )

    def least_pvalue(self, n_active: int, two_sided: bool) -> float:
        """Return the smallest p-value that the distinct arrangements allow."""
        least = 1.0
        for arms in self._arms:
            # With two equal arms in every stratum, swapping the arms gives the same statistic.
            balanced = arms.max() == 1 and (np.bincount(self._strata, 2.0 * arms - 1) == 0).all()
            ties = 2 if two_sided and balanced else 1
            least = min(least, ties * math.exp(-log_arrangements(self._strata, arms)))
        return max(least, 1 / self.n_rows)

    def notes(self, study: Study, units: Units) -> list[str]:
        """Tell of the strata, and of what permutation assumes."""
        lines = ["Permutation is not robust to unequal variances in groups of unequal size."]
        if study.strata is not None:
            strata = counted(len(study.strata.categories), "stratum", "strata")
            lines.insert(0, f"Permuted within {strata}.")
        return lines


def _unit_strata(study: Study, clusters: Groups) -> Ints:
    """Return the stratum of each unit that is permuted."""
    if study.strata is None:
        return np.zeros(clusters.size, dtype=np.intp)
    strata = clusters.constants(study.strata.codes.astype(np.intp))
    if strata is None:
        raise ValueError("some cluster in groups spans several strata, so it cannot move whole")
    return strata


def _number_alike(columns: Floats) -> Ints:
    """Give units the same number if they agree in all of the columns."""
    return np.unique(columns.reshape(-1, columns.shape[-1]), axis=1, return_inverse=True)[1].ravel()


def _check_movable(setting: Setting, strata: Ints) -> None:
    study = setting.study
    for hypothesis in setting.hypotheses:
        # A missing own covariate is stored as zero, so only the shared columns are compared.
        columns = study.design.columns[:, hypothesis.contrasts.any(axis=0)].max(axis=0)
        values = setting.units.clusters.constants(columns)
        if values is None:
            raise ValueError(
                f"{hypothesis.name!r} varies within clusters, so whole clusters cannot trade it; "
                "use sign flips, or give the clusters as strata to permute within them"
            )
        if Groups(strata).constants(values) is not None:
            where = "" if study.strata is None else " within every stratum"
            raise ValueError(
                f"{hypothesis.name!r} is constant{where}, so permuting it changes nothing; "
                "use resampling='sign-flip'"
            )


def _kinds(study: Study, clusters: Groups) -> Ints:
    """Give the same number to units that are alike in the whole design."""
    design = study.design
    if design.usable is None:
        rows = np.vstack([design.columns[0], *(design.factors[name] for name in design.absorbed)])
        if (values := clusters.constants(rows)) is not None:
            return _number_alike(values)
    return np.arange(clusters.size)
