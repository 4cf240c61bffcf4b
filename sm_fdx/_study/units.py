"""The units that flip as one: rows, clusters, and the matched sets that a design holds."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import counted
from sm_fdx._base.memory import require_memory
from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._glm.groups import Groups, TwoWays
from sm_fdx._glm.linalg import Basis
from sm_fdx._study.data.columns import as_array
from sm_fdx._study.design.absorbed import absorbed_levels
from sm_fdx._study.design.matrix import Design
from sm_fdx._study.design.terms import Hypothesis
from sm_fdx._study.formula.syntax import split_outside
from sm_fdx._study.joining import MATCHED as MATCHED
from sm_fdx._study.joining import SmallLevels, in_chains, join, without_chains
from sm_fdx._study.study import Study

# From this effective number of units, joining a chain costs less than the jackknife.
_ENOUGH_UNITS = 50


@dataclass(frozen=True)
class Units:
    """The rows' `clusters`, and the `whole` units that matched sets of them form.

    Attributes
    ----------
    factors : dict
        Each row's level in every nuisance factor.
    matched : dict
        How many sets were joined, by the name of their factor.
    chained : tuple
        The factors whose small levels overlap, and so would join much of the study.
    split : tuple
        The factors whose matched sets the user's own flips split.
    own : tuple of Units
        Each subgroup's units, if they cannot share one set. `whole` is then the clusters.
    two_ways : TwoWays or None
        Both ways of clustering, of which `clusters` is the first. Nothing is joined then, and
        `whole` is the way in which the score rests on fewer clusters.
    """

    clusters: Groups
    whole: Groups
    factors: dict[Any, Ints]
    matched: dict[Any, int]
    clustered: bool
    chained: tuple[Any, ...] = ()
    split: tuple[Any, ...] = ()
    own: tuple[Units, ...] = ()
    two_ways: TwoWays | None = None

    @property
    def n_signs(self) -> int:
        """How many signs a flip has."""
        ways = self.two_ways
        return self.whole.size if ways is None else ways.first.size + ways.second.size

    def on_rows(self, rows: Ints) -> Units:
        """Return the one-way units that have some of these rows, in the same order."""

        def renumbered(codes: Ints) -> Ints:
            return np.unique(codes[rows], return_inverse=True)[1]

        clusters = Groups(renumbered(self.clusters.codes))
        whole = clusters if self.whole is self.clusters else Groups(renumbered(self.whole.codes))
        factors = {name: renumbered(codes) for name, codes in self.factors.items()}
        return replace(self, clusters=clusters, whole=whole, factors=factors)

    def describe(self, *, joined: bool = True) -> str:
        """Count the units in words."""
        if (ways := self.two_ways) is not None:
            return f"{ways.first.size:,} by {ways.second.size:,} clusters"
        noun = "cluster" if self.clustered else "row"
        if not (self.matched and joined):
            return counted(self.clusters.size, noun)
        sizes = np.bincount(self.whole.codes[self.clusters.firsts])
        if sizes.min() == 1:
            return f"{self.whole.size:,} {noun}s or matched sets"
        return counted(self.whole.size, "matched pair" if sizes.max() == 2 else "matched set")


def nuisance_factors(design: Design, hypotheses: list[Hypothesis]) -> dict[Any, Ints]:
    """Return each row's level in every factor that some test adjusts for."""
    tested = np.all([h.contrasts.any(axis=0) for h in hypotheses], axis=0)
    # An interaction's cells have effects of their own only if its margins are adjusted for too.
    targets = [set(split_outside(str(t), ":")) for t, j in design.terms.items() if tested[j].any()]
    factors = {
        name: codes
        for name, codes in design.factors.items()
        if not any(target <= set(split_outside(name, ":")) for target in targets)
    }
    coded = {j for name in design.factors for j in design.terms.get(name, [])}
    free = [j for j in np.flatnonzero(~tested) if j not in coded]
    if (codes := _dummy_levels(design.columns, free)) is not None:
        factors["dummy columns"] = codes
    return factors


def _dummy_levels(columns: Floats, among: list[Any]) -> Ints | None:
    """Recover a factor that the user coded as several 0/1 columns that never overlap."""
    shared = (columns[0, j] for j in among if (columns[:, j] == columns[0, j]).all())
    dummies = [column == 1 for column in shared if np.isin(column, (0, 1)).all() and column.any()]
    codes, count = np.zeros(columns.shape[2], dtype=np.intp), 0
    for ones in sorted(dummies, key=np.count_nonzero):
        if not codes[ones].any():
            codes[ones] = count = count + 1
    return codes if count > 1 else None


def _residualized(
    design: Design, hypotheses: list[Hypothesis], rows: Bools
) -> Iterator[tuple[Floats, Ints]]:
    """Yield each term's columns residualized on the others, and the others' residual df."""
    weights, levels = rows[None].astype(float), absorbed_levels(design)
    if design.usable is not None:
        weights = weights * design.usable
    for hypothesis in hypotheses:
        tested, others = hypothesis.split(design.columns)
        basis = Basis.of(others, weights, levels)
        yield basis.complement(tested * weights[:, None])[0], weights.sum(axis=1) - basis.rank()


def _testable(design: Design, hypotheses: list[Hypothesis], rows: Bools) -> bool:
    """Tell whether a subgroup can have any test."""
    counts = (
        (b.any(axis=2).sum(axis=1), dof) for b, dof in _residualized(design, hypotheses, rows)
    )
    return any(((added > 0) & (added < dof)).any() for added, dof in counts)


def _effective_n(design: Design, hypotheses: list[Hypothesis], rows: Bools, units: Groups) -> float:
    """Return Kish's effective number of units in the score, for the term that has fewest."""
    usable = None if design.usable is None else design.usable[:1]
    # One response stands for all, so that adding others changes nothing.
    first = replace(design, columns=design.columns[:1], usable=usable)
    weights = (
        units.sum((b[0] ** 2).sum(axis=0)) for b, _ in _residualized(first, hypotheses, rows)
    )
    return min((x.sum() ** 2 / (x @ x) for x in weights if x.any()), default=0.0)


def _joined(plain: Units, sets: list[SmallLevels]) -> Units:
    if not sets:
        return plain
    matched: dict[Any, int] = {}
    for levels in sets:
        matched[levels.factor] = matched.get(levels.factor, 0) + levels.count
    whole = Groups(join(sets, plain.clusters.size)[plain.clusters.codes])
    return replace(plain, whole=whole, matched=matched)


def find_units(study: Study, hypotheses: list[Hypothesis], *, join_chains: bool = False) -> Units:
    """Join the units within each small level, whose flips would otherwise cancel.

    Levels that chain are left apart, for a score that corrects for them, unless `join_chains`.
    """
    design, clustered = study.design, study.groups is not None
    factors = nuisance_factors(design, hypotheses)
    codes = np.arange(study.n_rows) if study.groups is None else study.groups.codes.astype(np.intp)
    clusters = Groups(codes)
    plain = Units(clusters, clusters, factors, {}, clustered)
    if study.second_groups is not None:
        second, rows = Groups(study.second_groups.codes.astype(np.intp)), np.ones(len(codes), bool)
        weaker = min(clusters, second, key=partial(_effective_n, design, hypotheses, rows))
        ways = TwoWays(clusters, second, clusters.crossed(second))
        return replace(plain, whole=weaker, two_ways=ways)
    masks = np.ones((1, study.n_rows), bool) if study.subgroups is None else study.subgroups.masks
    subgroup_units, all_sets, tested = [], [], []
    # A subgroup may cut blocks of four to pairs.
    for rows in masks:
        by_factor = (SmallLevels.of(name, lv[rows], codes[rows]) for name, lv in factors.items())
        sets = [levels for levels in by_factor if levels.count]
        if sets and study.subgroups is not None and not _testable(design, hypotheses, rows):
            subgroup_units.append(plain)
            continue
        require_memory(bool(sets) * 32 * study.n_rows, "Matching each subgroup", "Use fewer.")
        units, chains = _joined(plain, sets), in_chains(sets, clusters.size)
        if chains.any() and not (
            units.whole.size >= _ENOUGH_UNITS
            and _effective_n(design, hypotheses, rows, units.whole) >= _ENOUGH_UNITS
        ):
            chained = tuple(x.factor for x in sets if chains[x.members].any())
            sets = sets if join_chains else without_chains(sets, clusters.size)
            units = replace(_joined(plain, sets), chained=chained)
        subgroup_units.append(units)
        all_sets += sets
        tested.append((rows, units))
    if len(subgroup_units) == 1:
        return subgroup_units[0]
    shared = replace(_joined(plain, all_sets), chained=tested[0][1].chained if tested else ())
    if all(_agree(shared, units, rows) for rows, units in tested):
        return shared
    return replace(plain, own=tuple(subgroup_units))


def _agree(shared: Units, subgroup: Units, rows: Bools) -> bool:
    """Tell whether a subgroup's `rows` are treated the same under coarser, `shared` units."""
    counts = (np.count_nonzero(np.bincount(x.whole.codes[rows])) for x in (shared, subgroup))
    return subgroup.chained == shared.chained and len(set(counts)) == 1


def read_flips(flips: Any, study: Study, units: Units) -> tuple[Floats, Units]:
    """Check the user's signs, and return them with one column for each of the units they flip.

    Signs that split matched sets are used as they are, and the fit warns of them.
    """
    if units.two_ways is not None:
        raise ValueError("flips cannot be given with two-way clusters; fix rng instead")
    signs = np.asarray(as_array(flips, "flips"))
    if signs.ndim != 2 or len(signs) < 2:
        raise ValueError(f"flips must be resamples by rows, at least two; got shape {signs.shape}")
    if not (np.abs(signs) == 1).all() or signs.dtype == bool:
        raise ValueError("flips must hold only 1 and -1")
    if not (signs[0] == 1).all():
        raise ValueError("the first row of flips must be the identity: all 1")
    column = _flip_columns(flips, signs.shape[1], study, units)

    def respected(groups: Groups) -> bool:
        pairs = np.unique(np.stack([column, groups.spread(column[groups.firsts])]), axis=1)
        return bool((signs[:, pairs[0]] == signs[:, pairs[1]]).all())

    def allowed(x: Units) -> Units:
        if x.whole is x.clusters or respected(x.whole):
            return x
        return replace(x, whole=x.clusters, matched={}, split=tuple(x.matched))

    if not respected(units.clusters):
        raise ValueError(
            f"flips must give one sign to each whole cluster: pass {units.clusters.size} columns, "
            "or repeat each sign over its rows"
        )
    units = replace(allowed(units), own=tuple(map(allowed, units.own)))
    return signs[:, column[units.whole.firsts]], units


def _flip_columns(flips: Any, width: int, study: Study, units: Units) -> Ints:
    """Return the column of the user's flips that belongs to each analysed row."""
    rows, kept = study.rows, study.kept
    if study.groups is None and rows.repeated and width not in (units.whole.size, study.n_rows):
        raise ValueError(
            f"flips has {width:,} columns; with freq_weights each copy of a row flips by itself, "
            f"so it needs {study.n_rows:,}"
        )
    if isinstance(flips, pd.DataFrame) and not isinstance(flips.columns, pd.RangeIndex):
        for labels in (study.groups, None if rows.repeated else rows.labels[kept]):
            if labels is not None and flips.columns.is_unique:
                positions = flips.columns.get_indexer(np.asarray(labels))
                if positions.min() >= 0:
                    return positions
    # Where widths coincide the later reading wins: clusters, if the user named them.
    readings = {
        units.whole.size: units.whole.codes,
        len(rows.index): rows.positions[kept],
        len(kept): np.flatnonzero(kept),
        study.n_rows: np.arange(study.n_rows),
        units.clusters.size: units.clusters.codes,
    }
    if width not in readings:
        raise ValueError(
            f"flips has {width:,} columns; it needs one for each of the {units.describe()}"
            + (f", or of the {study.n_rows:,} rows" if units.whole.size < study.n_rows else "")
        )
    return readings[width]
