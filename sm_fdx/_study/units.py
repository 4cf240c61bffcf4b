"""The units that flip as one: rows, clusters, and the matched sets that a design holds."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from sm_fdx._base.checks import counted
from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._glm.groups import Groups, distinct
from sm_fdx._glm.linalg import Basis
from sm_fdx._study.data.columns import as_array
from sm_fdx._study.design.absorbed import absorbed_levels
from sm_fdx._study.design.matrix import Design
from sm_fdx._study.design.terms import Hypothesis
from sm_fdx._study.formula.syntax import split_outside
from sm_fdx._study.study import Study

#: A level of a nuisance factor with at most this many units must flip whole.
MATCHED = 3


@dataclass(frozen=True)
class Units:
    """The rows' `clusters`, and the `whole` units that matched sets of them form.

    `factors` holds each row's level in every nuisance factor, and `matched` counts the sets that
    were joined, by the name of their factor.
    """

    clusters: Groups
    whole: Groups
    factors: dict[Any, Ints]
    matched: dict[Any, int]
    clustered: bool

    def describe(self, *, joined: bool = True) -> str:
        """Count the units in words."""
        noun = "cluster" if self.clustered else "row"
        if not (self.matched and joined):
            return counted(self.clusters.size, noun)
        sizes = np.bincount(self.whole.codes[self.clusters.firsts])
        if sizes.min() == 1:
            return f"{self.whole.size:,} {noun}s or matched sets"
        return counted(self.whole.size, "matched pair" if sizes.max() == 2 else "matched set")


def _nuisance_factors(design: Design, hypotheses: list[Hypothesis]) -> dict[Any, Ints]:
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


def _small_sets(levels: Ints, units: Ints) -> tuple[Ints, Ints]:
    """Return the units in levels that hold only a few, after the number of each one's set."""
    size = int(units.max(initial=0)) + 1
    level, unit = np.divmod(distinct(levels * size + units), size)
    sizes = np.bincount(level)
    small = (sizes > 1) & (sizes <= MATCHED)
    return (np.cumsum(small) - 1)[level[small[level]]], unit[small[level]]


def _testable(design: Design, hypotheses: list[Hypothesis], rows: Bools) -> bool:
    """Tell whether a subgroup can have any test. One that cannot must not join others' units."""
    weights, levels = rows[None].astype(float), absorbed_levels(design)
    if design.usable is not None:
        weights = weights * design.usable
    for hypothesis in hypotheses:
        tested, others = hypothesis.split(design.columns)
        basis = Basis.of(others, weights, levels)
        added = basis.complement(tested * weights[:, None])[0].any(axis=2).sum(axis=1)
        if ((added > 0) & (basis.rank() + added < weights.sum(axis=1))).any():
            return True
    return False


def find_units(study: Study, hypotheses: list[Hypothesis]) -> Units:
    """Join the units within each small level, whose flips would otherwise cancel."""
    factors = _nuisance_factors(study.design, hypotheses)
    clustered = study.groups is not None
    codes = np.arange(study.n_rows) if study.groups is None else study.groups.codes.astype(np.intp)
    clusters = Groups(codes)
    matched: dict[Any, int] = {}
    sets, members, n_sets = [], [], 0
    # A subgroup may cut blocks of four to pairs.
    for rows in [np.ones(study.n_rows, bool)] if study.subgroups is None else study.subgroups.masks:
        found = {name: _small_sets(lv[rows], codes[rows]) for name, lv in factors.items()}
        found = {name: pair for name, pair in found.items() if len(pair[0])}
        if found and (study.subgroups is None or _testable(study.design, hypotheses, rows)):
            for name, (places, units) in found.items():
                sets.append(n_sets + places)
                members.append(units)
                matched[name] = matched.get(name, 0) + int(places[-1]) + 1
                n_sets += int(places[-1]) + 1
    if not matched:
        return Units(clusters, clusters, factors, {}, clustered)
    # Sets come first among the nodes, so the units are numbered in the order of the levels.
    edges = np.concatenate(sets), n_sets + np.concatenate(members)
    graph = sparse.coo_matrix((np.ones(len(edges[0])), edges), shape=(n_sets + clusters.size,) * 2)
    component = csgraph.connected_components(graph, directed=False)[1][n_sets:]
    return Units(clusters, Groups(component[codes].astype(np.intp)), factors, matched, clustered)


def read_flips(flips: Any, study: Study, units: Units) -> tuple[Floats, Units]:
    """Check the user's signs, and return them with one column for each of the units they flip.

    Signs that split matched sets are used as they are, and the fit warns of them.
    """
    signs = np.asarray(as_array(flips, "flips"))
    if signs.ndim != 2 or len(signs) < 2:
        raise ValueError(f"flips must be resamples by rows, at least two; got shape {signs.shape}")
    if not (np.abs(signs) == 1).all() or signs.dtype == bool:
        raise ValueError("flips must hold only 1 and -1")
    if not (signs[0] == 1).all():
        raise ValueError("the first row of flips must be the identity: all 1")
    column = _flip_columns(flips, signs.shape[1], study, units)
    used = np.unique(column, return_index=True)[1]
    for choice in (units, replace(units, whole=units.clusters, matched={})):
        chosen = column[choice.whole.firsts]
        if (signs[:, column[used]] == signs[:, chosen[choice.whole.codes[used]]]).all():
            return signs[:, chosen], choice
    raise ValueError(
        f"flips must give one sign to each whole cluster: pass {units.clusters.size} columns, "
        "or repeat each sign over its rows"
    )


def _flip_columns(flips: Any, width: int, study: Study, units: Units) -> Ints:
    """Return the column of the user's flips that belongs to each analysed row."""
    rows, kept = study.rows, study.kept
    if isinstance(flips, pd.DataFrame) and not isinstance(flips.columns, pd.RangeIndex):
        for labels in (study.groups, rows.labels[kept]):
            if labels is not None and flips.columns.is_unique:
                found = flips.columns.get_indexer(np.asarray(labels))
                if found.min() >= 0:
                    return found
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
