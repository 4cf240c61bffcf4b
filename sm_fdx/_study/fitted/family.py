"""Several fitted models on common rows, and the studies that their GLMs form."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import name_some
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._study.data.columns import Columns, check_unique
from sm_fdx._study.data.remarks import Remarks
from sm_fdx._study.data.responses import Responses
from sm_fdx._study.data.rows import Rows
from sm_fdx._study.design.exog import ArrayExog
from sm_fdx._study.design.matrix import Design
from sm_fdx._study.design.terms import Hypothesis
from sm_fdx._study.fitted.kinds import GLMData
from sm_fdx._study.fitted.model import FittedModel, read_result
from sm_fdx._study.fitted.partitions import given_labels, merge_factors, own_clusters, within
from sm_fdx._study.fitted.rows import match_rows
from sm_fdx._study.study import Study, assemble
from sm_fdx._study.units import nuisance_factors

#: For some models, by their places: the hypothesis that each has for some terms, by theirs.
Tests = dict[int, dict[int, Hypothesis]]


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
        sound = {j: model for j, model in enumerate(models) if model.converged}
        if not sound:
            raise ValueError(
                f"no hypothesis can be tested, since no fit converged: {name_some(labels)}. Fit "
                "them again with a larger maxiter, or another method such as 'bfgs'"
            )
        members = list(sound.values())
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
        counts, exog = _frequencies(members, places, n), ArrayExog(np.ones(n))
        exog.remarks = remarks
        exog.align(Rows(pd.RangeIndex(n)), None if (counts == 1).all() else counts)
        columns = {name: found or None for name, found in given.items()}
        base = assemble(np.zeros(n), exog, None, {}, {**columns, "by": None}, "drop")
        rows, times = Rows(index), np.ones(len(index), np.intp)
        times[kept] = counts = np.bincount(exog.rows.positions)
        rows.repeat(times)
        base, starts = replace(base, rows=rows, kept=kept.repeat(times)), np.cumsum(counts) - counts
        found = {j: starts[own] for j, own in zip(sound, places, strict=True)}
        return cls(labels, models, base, found, starts.repeat(counts))

    def with_factors(self, tests: Tests) -> tuple[Study, list[Hypothesis]]:
        """Return a stand-in that has every factor that some model adjusts for, to find units."""
        found = []
        for j, own in tests.items():
            model = self.models[j]
            factors = nuisance_factors(model.design, list(own.values()))
            factors |= {} if model.kind.strata is None else {"strata": model.kind.strata}
            found += [(name, (self.places[j], codes)) for name, codes in factors.items()]
        factors = {k: x[self.firsts] for k, x in merge_factors(found, self.base.n_rows).items()}
        study = replace(self.base, design=replace(self.base.design, terms={}, factors=factors))
        return study, [Hypothesis("mean", ["mean"], np.ones((1, 1)), np.zeros(1))]

    def dependent(self, j: int) -> bool:
        """Tell whether some rows of the model at this place share a cluster."""
        ways = (x for x in (self.base.groups, self.base.second_groups) if x is not None)
        return any(not pd.Index(x.codes[self.places[j]]).is_unique for x in ways)

    def glm_groups(self, tests: Tests) -> list[list[int]]:
        """Sort the GLMs by what is tested in them. Those of one group can be one study."""
        found: dict[Any, list[int]] = {}
        for j, own in tests.items():
            if (model := self.models[j]).is_glm:
                used = _involved(own)
                what = [(t, *h.contrasts[:, used].flat, *h.constants) for t, h in own.items()]
                found.setdefault((*what, *(model.names[k] for k in used)), []).append(j)
        return list(found.values())

    def glm_study(self, members: list[int], tests: Tests) -> tuple[Study, list[Hypothesis]]:
        """Return the study that `glm` would make of one group, and its hypotheses."""
        data = [x for j in members if isinstance(x := self.models[j].kind.data, GLMData)]
        n, every = self.base.n_rows, self.firsts

        def table(values: list[Floats]) -> Floats:
            found = np.full((len(members), n), np.nan)
            for row, j, own in zip(found, members, values, strict=True):
                row[self.places[j]] = own
            return found

        inputs = {
            name: Columns(table([x.inputs[name] for x in data]).T, every)
            for name, neutral in (("offset", 0), ("var_weights", 1))
            if any((x.inputs[name] != neutral).any() for x in data)
        }
        y, status = Columns(table([x.y for x in data]).T, every), np.zeros(len(data), np.uint8)
        families = {x.family.key: x.family for x in data}
        design, hypotheses = self._design(members, tests)
        study = replace(
            self.base,
            responses=Responses(self.labels[members], y, status, {}, True),
            design=design,
            matrices=inputs,
            families=list(families.values()),
            family_codes=np.array([list(families).index(x.family.key) for x in data]),
        )
        return study, hypotheses

    def _design(self, members: list[int], tests: Tests) -> tuple[Design, list[Hypothesis]]:
        """Give the group one design if its models agree on it, and else each its own."""
        first, n = self.models[members[0]].design, self.base.n_rows
        hypotheses = [replace(h, control=None) for h in tests[members[0]].values()]
        factors = self.with_factors({j: tests[j] for j in members})[0].design.factors
        if (shared := self._shared_columns(members)) is not None:
            return replace(first, columns=shared[None], factors=factors, codings={}), hypotheses
        # The columns that the tests involve come first, and the others need no common names.
        used, width = _involved(tests[members[0]]), max(len(self.models[j].names) for j in members)
        columns, usable = np.zeros((len(members), width, n)), np.zeros((len(members), n), bool)
        for k, j in enumerate(members):
            own, front = self.models[j].design.columns[0], _involved(tests[j])
            columns[k][: len(own), self.places[j]] = [*own[front], *np.delete(own, front, axis=0)]
            usable[k, self.places[j]] = True
        spare = width - len(used)
        names = [*(first.names[k] for k in used), *range(spare)]
        columns, usable = columns.take(self.firsts, axis=2), usable.take(self.firsts, axis=1)
        design = Design(
            names, {name: [k] for k, name in enumerate(names)}, columns, usable, factors
        )
        moved = (np.pad(h.contrasts[:, used], [(0, 0), (0, spare)]) for h in hypotheses)
        return design, [replace(h, contrasts=x) for h, x in zip(hypotheses, moved, strict=True)]

    def _shared_columns(self, members: list[int]) -> Floats | None:
        names = self.models[members[0]].names
        found = np.full((len(names), self.base.n_rows), np.nan)
        for j in members:
            own, known = self.models[j].design.columns[0], found[:, self.places[j]]
            if self.models[j].names != names or not ((known == own) | np.isnan(known)).all():
                return None
            found[:, self.places[j]] = own
        return np.nan_to_num(found).take(self.firsts, axis=1)


def _frequencies(models: list[FittedModel], places: list[Ints], n_rows: int) -> Floats:
    """Return how many observations each row stands for, which must be the same in all models."""
    found = np.zeros(n_rows)
    for model, rows in zip(models, places, strict=True):
        data, known = model.kind.data, found[rows]
        own = data.counts if isinstance(data, GLMData) else np.ones(len(rows))
        if ((own != known) & (own > 0) & (known > 0)).any():
            raise ValueError(
                f"the freq_weights of {model.label!r} differ from another model's in the same "
                "rows, so those are not the same observations. Fit all models to one row for "
                "each observation; sampling weights are var_weights"
            )
        found[rows] = np.maximum(known, own)
    return np.where(found > 0, found, 1.0)


def _involved(tests: dict[int, Hypothesis]) -> Ints:
    return np.flatnonzero(np.vstack([h.contrasts for h in tests.values()]).any(axis=0))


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
    models = [read_result(*pair) for pair in (results.items() if named else enumerate(results))]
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
        if not all(any(within(own, x.iloc[rows]) for x in groups) for own in model.clusters)
    ]
    if split:
        remarks.say(
            "split-clusters",
            f"groups splits the clusters that came with {name_some(split)}. If their rows are "
            "dependent, the error rate can be far above alpha; leave groups out to use them.",
        )
