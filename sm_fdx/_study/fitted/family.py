"""Several fitted models on common rows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import name_some
from sm_fdx._base.status import HINTS, TEXT
from sm_fdx._base.threads import single_blas
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._study.data.candidates import candidate_groups
from sm_fdx._study.data.columns import Columns, check_unique
from sm_fdx._study.data.remarks import Remarks
from sm_fdx._study.data.rows import Rows
from sm_fdx._study.design.exog import ArrayExog
from sm_fdx._study.design.terms import Hypothesis
from sm_fdx._study.fitted.kinds import GLMData
from sm_fdx._study.fitted.model import FittedModel, read_result
from sm_fdx._study.fitted.partitions import given_labels, merge_factors, own_clusters, within
from sm_fdx._study.fitted.remarks import describe
from sm_fdx._study.fitted.rows import match_rows
from sm_fdx._study.study import Study, assemble
from sm_fdx._study.units import nuisance_factors

#: For some models, by their places: the hypothesis that each has for some terms, by theirs.
Tests = dict[int, dict[int, Hypothesis]]
# Models that have at most this share of the rows are worked on without the others.
_FEW_ROWS = 0.6


@dataclass(frozen=True)
class ModelFamily:
    """The `models`, under their `labels`.

    Attributes
    ----------
    base : Study
        Has the rows, clusters, strata and notices, and a placeholder for all else.
    places : dict
        For each model that converged, where its rows are among the analysed ones.
    firsts : ndarray
        For each analysed row, the place of its first copy. Frequency weights make the others.
    """

    labels: pd.Index
    models: list[FittedModel]
    base: Study
    places: dict[int, Ints]
    firsts: Ints

    @classmethod
    def of(cls, results: Any, groups: Any, strata: Any) -> ModelFamily:
        """Read the results, and match the rows of those that converged."""
        models, remarks = _read(results), Remarks()
        labels = pd.Index([model.label for model in models], tupleize_cols=False)
        converged = {j: model for j, model in enumerate(models) if model.converged}
        if not converged:
            raise _nothing_to_test(models)
        members = list(converged.values())
        index, places = match_rows({model.label: model.keys for model in members}, remarks)
        kept = np.zeros(len(index), dtype=bool)
        kept[np.concatenate(places)] = True
        places, n = [np.cumsum(kept)[rows] - 1 for rows in places], int(kept.sum())
        given = {
            name: given_labels(name, value, members, places, index, kept)
            for name, value in (("groups", groups), ("strata", strata))
        }
        if given["groups"]:
            _check_clusters(members, places, given["groups"], remarks)
        else:
            given["groups"] = own_clusters(members, places, n, remarks)
        describe(members, remarks)
        counts, exog = _frequencies(members, places, n), ArrayExog(np.ones(n))
        exog.remarks = remarks
        exog.align(Rows(pd.RangeIndex(n)), None if (counts == 1).all() else counts)
        columns = {name: first_copies or None for name, first_copies in given.items()}
        base = assemble(np.zeros(n), exog, None, {}, {**columns, "by": None}, "drop")
        rows, times = Rows(index), np.ones(len(index), np.intp)
        times[kept] = counts = np.bincount(exog.rows.positions)
        rows.repeat(times)
        # Rows repeated by freq_weights would look like clusters, so no candidate groups are sought.
        candidates = _other_columns(members, places, n) if (counts == 1).all() else {}
        base = replace(base, rows=rows, kept=kept.repeat(times), candidates=candidates)
        starts = np.cumsum(counts) - counts
        first_copies = {
            j: starts[model_rows] for j, model_rows in zip(converged, places, strict=True)
        }
        # The user's tables have been read, and may change from here on.
        models = [replace(x, keys=replace(x.keys, frame=None)) for x in models]
        return cls(labels, models, base, first_copies, starts.repeat(counts))

    def with_factors(self, tests: Tests) -> tuple[Study, list[Hypothesis]]:
        """Return a stand-in that has every factor that some model adjusts for, to find units."""
        model_factors = []
        for j, model_tests in tests.items():
            model = self.models[j]
            factors = nuisance_factors(model.design, list(model_tests.values()))
            factors |= {} if model.kind.strata is None else {"strata": model.kind.strata}
            model_factors += [(name, (self.places[j], codes)) for name, codes in factors.items()]
        factors = {
            k: x[self.firsts] for k, x in merge_factors(model_factors, self.base.n_rows).items()
        }
        study = replace(self.base, design=replace(self.base.design, terms={}, factors=factors))
        return study, [Hypothesis("mean", ["mean"], np.ones((1, 1)), np.zeros(1))]

    def dependent(self, j: int) -> bool:
        """Tell whether some rows of the model at this place share a cluster."""
        ways = (x for x in (self.base.groups, self.base.second_groups) if x is not None)
        return any(not pd.Index(x.codes[self.places[j]]).is_unique for x in ways)

    def rows_of(self, members: list[int]) -> Ints:
        """Return the rows that any of the models at these places uses, with their copies."""
        used = np.zeros(self.base.n_rows, dtype=bool)
        for j in members:
            used[self.places[j]] = True
        return np.flatnonzero(used[self.firsts])

    def restricted(self, members: list[int]) -> tuple[ModelFamily, Ints | None]:
        """Return these models on their own rows, and those rows, if that saves much; else all."""
        base, rows = self.base, self.rows_of(members)
        if len(rows) > _FEW_ROWS * base.n_rows:
            return self, None
        groups, strata = (
            None if x is None else x[rows].remove_unused_categories()
            for x in (base.groups, base.strata)
        )
        # One cluster is no study by itself, and two ways draw their signs from all clusters.
        if base.second_groups is not None or (groups is not None and len(groups.categories) < 2):
            return self, None
        analysed, left_out = np.flatnonzero(base.kept)[rows], np.flatnonzero(~base.kept)
        labels = base.rows.index[base.rows.positions[np.append(analysed, left_out)]]
        study = replace(
            base,
            responses=replace(base.responses, values=Columns(np.zeros((1, 1)), 0 * rows)),
            design=replace(base.design, columns=base.design.columns[:, :, rows]),
            groups=groups,
            strata=strata,
            rows=Rows(labels),
            kept=np.arange(len(labels)) < len(rows),
            candidates={name: _renumbered(codes[rows]) for name, codes in base.candidates.items()},
        )
        places = {j: np.searchsorted(rows, self.places[j]) for j in members}
        firsts = np.searchsorted(rows, self.firsts[rows])
        return replace(self, base=study, places=places, firsts=firsts), rows


def _nothing_to_test(models: list[FittedModel]) -> ValueError:
    reasons = (
        f"{name_some([x.label for x in models if x.status == code])}: {TEXT[code]}; {HINTS[code]}."
        for code in dict.fromkeys(x.status for x in models)
    )
    return ValueError(f"no hypothesis can be tested. {' '.join(reasons)}")


def _renumbered(codes: Ints) -> Ints:
    """Close the gaps between codes, of which -1 stays the code of a missing value."""
    levels, dense = np.unique(codes, return_inverse=True)
    return (dense - (levels[0] < 0)).astype(codes.dtype)


def _other_columns(models: list[FittedModel], places: list[Ints], n_rows: int) -> dict[str, Ints]:
    """Code the columns of the formulas' data that may name sets of rows, as `glm` does."""
    pieces, covered = [], np.zeros(n_rows, dtype=bool)
    for model, rows in sorted(zip(models, places, strict=True), key=lambda x: -len(x[1])):
        frame, positions, new = model.keys.frame, model.keys.positions, ~covered[rows]
        if frame is not None and positions is not None and frame.columns.is_unique and new.any():
            pieces.append(frame.iloc[positions[new]].set_axis(rows[new]))
            covered[rows] = True
    if not covered.all():
        return {}
    frame = pd.concat(pieces, join="inner") if len(pieces) > 1 else pieces[0]
    responses = pd.Index([model.response for model in models])
    return candidate_groups(frame, np.argsort(frame.index.to_numpy()), responses)


def _frequencies(models: list[FittedModel], places: list[Ints], n_rows: int) -> Floats:
    """Return how many observations each row stands for, which must be the same in all models."""
    frequencies = np.zeros(n_rows)
    for model, rows in zip(models, places, strict=True):
        data, known = model.kind.data, frequencies[rows]
        counts = data.counts if isinstance(data, GLMData) else np.ones(len(rows))
        if ((counts != known) & (counts > 0) & (known > 0)).any():
            raise ValueError(
                f"the freq_weights of {model.label!r} differ from another model's in the same "
                "rows, so those are not the same observations. Fit all models to one row for "
                "each observation; sampling weights are var_weights"
            )
        frequencies[rows] = np.maximum(known, counts)
    return np.where(frequencies > 0, frequencies, 1.0)


def _read(results: Any) -> list[FittedModel]:
    """Label a dict's results by their keys, and a list's by their responses, if those differ."""
    if hasattr(results, "model"):
        results = [results]
    if not pd.api.types.is_list_like(results) or isinstance(results, pd.DataFrame):
        raise TypeError(
            f"results must be a dict or a list of fitted statsmodels results; got "
            f"{type(results).__name__}"
        )
    named = isinstance(results, Mapping | pd.Series)
    with single_blas():
        models = [read_result(*x) for x in (results.items() if named else enumerate(results))]
    if not models:
        raise ValueError("results is empty")
    names = pd.Index([x.label if named else x.response for x in models], tupleize_cols=False)
    if named:
        check_unique(names, "labels in results")
    elif names.is_unique and not names.hasnans:
        return [replace(model, label=model.response) for model in models]
    return models


def _check_clusters(
    models: list[FittedModel], places: list[Ints], groups: list[pd.Series], remarks: Remarks
) -> None:
    """Warn if the user's groups split clusters that a model takes to be dependent."""
    split = [
        model.label
        for model, rows in zip(models, places, strict=True)
        if not all(
            any(within(clusters, x.iloc[rows]) for x in groups) for clusters in model.clusters
        )
    ]
    if split:
        remarks.say(
            "split-clusters",
            f"groups splits the clusters that came with {name_some(split)}. If their rows are "
            "dependent, the error rate can be far above alpha; leave groups out to use them.",
        )
