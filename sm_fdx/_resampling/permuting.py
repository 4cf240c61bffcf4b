"""Permuting the tested term among rows or clusters."""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from sm_fdx._base.checks import counted
from sm_fdx._base.memory import require_memory
from sm_fdx._base.notices import Notice, notice
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._glm.groups import Groups
from sm_fdx._glm.linalg import Basis
from sm_fdx._resampling.base import (
    HELD,
    TILE_RESAMPLES,
    Resampling,
    Setting,
    TermDesign,
    Tiling,
    responses_per_tile,
)
from sm_fdx._resampling.paths import Paths, find_paths
from sm_fdx._resampling.permutations import Permutations, log_arrangements, number_alike
from sm_fdx._scores.base import Traits
from sm_fdx._scores.layout import Layout
from sm_fdx._scores.permuted import Permuted, Shuffler
from sm_fdx._scores.refitted import Refitted, statistics
from sm_fdx._scores.scores import Scores
from sm_fdx._study.design.terms import Hypothesis
from sm_fdx._study.study import Study
from sm_fdx._study.units import Units


class Permuting(Resampling):
    """Permutes the tested term among rows or whole clusters, within their strata."""

    assumes = "exchangeability"
    score_name, score_traits = "permutation", Traits()

    def __init__(self, setting: Setting) -> None:
        study = setting.study
        if setting.score.traits.pools_variances:
            raise ValueError(
                "permutation has a scale of its own, so it cannot use score='moderated'; "
                "use resampling='rotation'"
            )
        if setting.signs is not None:
            raise ValueError("flips are signs, which resampling='permutation' cannot use")
        self.units, self.description = setting.units.clusters, setting.units.describe(joined=False)
        self._clusters = self.units if self.units.size < study.n_rows else None
        self._levels = setting.levels
        self._layout = Layout(Groups(np.arange(study.n_rows)), setting.levels)
        strata = _unit_strata(study, self.units)
        self._paths = [_paths(setting, hypothesis) for hypothesis in setting.hypotheses]
        self._strata = number_alike(np.vstack([strata, *(p.comparable for p in self._paths if p)]))
        self._split = bool(self._strata.max() > strata.max())
        self._arms = [
            _arms(setting, hypothesis) if paths is None else paths.kinds()
            for hypothesis, paths in zip(setting.hypotheses, self._paths, strict=True)
        ]
        self._check_movable(setting)
        require_memory(8 * min(setting.n_resamples, 1e15), "n_resamples", "Lower n_resamples.")
        kinds = self._arms if all(self._paths) else [_kinds(study, self.units)]
        self._permutations = Permutations(
            self._strata, number_alike(np.vstack(kinds)), setting.n_resamples, setting.seed
        )
        self.n_rows, self.enumerated = self._permutations.n_rows, self._permutations.enumerated
        # Own covariates, or a first stage's sign, give each response its own column to permute.
        if study.design.usable is not None or study.design.instruments is not None:
            self.most_responses = 1
        self._shuffles: list[Callable[[Ints], Floats]] = []

    def on_rows(self, whole: Setting, subset: Setting, rows: Ints) -> Permuting | None:
        """Return the values of the tested columns that these rows get in each permutation."""
        if any(self._paths):
            return None
        part, ones = copy.copy(self), np.ones((1, whole.study.n_rows))
        part.units, part._levels = subset.units.clusters, subset.levels
        part._clusters = self._clusters and part.units
        part._layout = Layout(Groups(np.arange(len(rows))), subset.levels)
        columns = (hypothesis.split(whole.study.design.columns) for hypothesis in whole.hypotheses)
        part._shuffles = [
            Shuffler(tested, Basis.of(others, ones, self._levels), self.units, rows)
            for tested, others in columns
        ]
        return part

    def observed(self, scores: Scores) -> Floats:
        """Return the signed statistic of the data as they are."""
        observed = np.empty((len(scores.r), 1))
        statistics(scores, list(scores.b.swapaxes(0, 1)[:, :, None]), self._clusters, observed)
        return observed[:, 0]

    def tiling(self, scores: Scores, columns: TermDesign) -> Tiling:
        """Say how to resample a batch."""
        n_responses, (_, n_tested, n_rows) = len(scores.r), scores.b.shape
        shuffle: Callable[[Ints], Floats] | None = self._paths[columns.term]
        if self._shuffles:
            shuffle = self._shuffles[columns.term]
        elif shuffle is None:
            others = Basis.of(columns.others, columns.rows, self._levels)
            shuffle = Shuffler(columns.tested * columns.rows[:, None], others, self.units)
        elif n_tested == 1:
            shuffle = partial(_oriented, shuffle, scores)
        draw = partial(self._draw, shuffle)
        if self._clusters is not None or self._layout.crossing is not None:
            width = max(8, min(TILE_RESAMPLES, HELD // 8 // (n_rows * n_tested)))
            step = n_responses if len(scores.a) == len(scores.basis.dense) == 1 else 1
            return Tiling(partial(Refitted, clusters=self._clusters), draw, step, width)
        width = max(8, min(TILE_RESAMPLES, HELD // (n_rows * n_tested)))
        n_forms = n_tested * (1 + scores.basis.dense.shape[1]) + n_tested * (n_tested + 1) // 2
        step = responses_per_tile(scores, n_forms, width)
        return Tiling(partial(Permuted, layout=self._layout), draw, step, width)

    def _draw(self, shuffle: Callable[[Ints], Floats], rows: Ints) -> Floats:
        return shuffle(self._permutations.draw(rows))

    def _check_movable(self, setting: Setting) -> None:
        """Refuse a term that no permutation within the strata would change."""
        for hypothesis, arms in zip(setting.hypotheses, self._arms, strict=True):
            if Groups(self._strata).constants(arms) is not None:
                where = "" if setting.study.strata is None else " within every stratum"
                where += " among clusters that are seen in the same periods" * self._split
                raise ValueError(
                    f"{hypothesis.name!r} is constant{where}, so permuting it changes nothing; "
                    "use resampling='sign-flip'"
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

    def notes(self, study: Study, units: Units) -> Iterator[Notice]:
        """Tell of the strata, and of what permutation assumes."""
        if study.strata is not None:
            strata = counted(len(study.strata.categories), "stratum", "strata")
            yield notice("strata", f"Permuted within {strata}.")
        if any(self._paths):
            among = " with those that are seen in the same periods" if self._split else ""
            yield notice("paths", f"Whole clusters trade their paths of the tested term{among}.")
        text = "Permutation is not robust to unequal variances in groups of unequal size."
        yield notice("assumptions", text)


def _unit_strata(study: Study, clusters: Groups) -> Ints:
    """Return the stratum of each unit that is permuted."""
    if study.strata is None:
        return np.zeros(clusters.size, dtype=np.intp)
    strata = clusters.constants(study.strata.codes.astype(np.intp))
    if strata is None:
        raise ValueError("some cluster in groups spans several strata, so it cannot move whole")
    return strata


def _tested(setting: Setting, hypothesis: Hypothesis) -> Floats:
    """Return the tested columns, whichever responses lack some of their rows."""
    # A missing own covariate is stored as zero, so the value of largest size is the true one.
    columns = hypothesis.split(setting.study.design.columns)[0]
    return np.take_along_axis(columns, np.abs(columns).argmax(axis=0)[None], axis=0)[0]


def _arms(setting: Setting, hypothesis: Hypothesis) -> Ints:
    """Give units the same number if they agree in the tested columns."""
    return number_alike(_tested(setting, hypothesis)[:, setting.units.clusters.firsts])


def _paths(setting: Setting, hypothesis: Hypothesis) -> Paths | None:
    """Return the paths of a term that varies within clusters, and None for any other."""
    tested = _tested(setting, hypothesis)
    if setting.units.clusters.constants(tested) is not None:
        return None
    if (paths := find_paths(setting, hypothesis, tested)) is None:
        raise ValueError(
            f"{hypothesis.name!r} varies within clusters, so whole clusters cannot trade it; "
            "use sign flips, or give the clusters as strata to permute within them. If it follows "
            "a calendar, put the periods in the formula, as in C(year)"
        )
    return paths


def _oriented(paths: Callable[[Ints], Floats], scores: Scores, orders: Ints) -> Floats:
    """Permute one column with the sign that the observed score gives it."""
    observed = paths(np.arange(orders.shape[1])[None])[0, :, 0]
    return paths(orders) * np.copysign(1.0, (observed * scores.a[0]) @ scores.b[0, 0])


def _kinds(study: Study, clusters: Groups) -> Ints:
    """Give the same number to units that are alike in the whole design."""
    design = study.design
    if design.usable is None:
        rows = np.vstack([design.columns[0], *(design.factors[name] for name in design.absorbed)])
        if (values := clusters.constants(rows)) is not None:
            return number_alike(values)
    return np.arange(clusters.size)
