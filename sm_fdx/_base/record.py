"""All that a fit found, apart from the data: plain arrays, labels and text."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from sm_fdx._base.arms import Arms
from sm_fdx._base.meaning import Estimand, Extensible, Meaning
from sm_fdx._base.multiindex import with_levels
from sm_fdx._base.notices import Notice
from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._base.version import VERSION

#: What makes resamples stand in for the null: as for flips, permutations or rotations.
Assumption = Literal["symmetry", "exchangeability", "normality"]


@dataclass(frozen=True)
class Setup(Extensible):
    """How the fit was made, for the summary.

    `least_pvalue` is the smallest p-value that the resamples allow. `score` and `resampling` are
    names to show; what they imply is in `assumes` and `moderated`.

    Attributes
    ----------
    version : str
        Of the sm_fdx that made the fit.
    names : dict
        What the user called groups, strata, var_weights and the like.
    references : dict
        The reference level of each factor that has one.
    endogenous, instruments
        The design's column that is instrumented, if any, and by what.
    n_clusters : int
        0 without groups.
    labels : dict
        The data's variable labels, for those that the model names.
    power_advice : dict
        The arguments of `fit` with more power in this design, to be named if an effect is missed.
    margin : float
        Coefficients within this distance of the null value count as null.
    """

    formula: str | None
    family: str
    link: str
    n_rows: int
    units: str
    score: str
    resampling: str
    alternative: str
    cov_type: str
    enumerated: bool
    seed: int
    least_pvalue: float
    notices: list[Notice]
    assumes: Assumption
    moderated: bool
    version: str = VERSION
    names: dict[str, str] = field(default_factory=dict)
    references: dict[str, str] = field(default_factory=dict)
    absorbed: list[str] = field(default_factory=list)
    endogenous: str | None = None
    instruments: list[str] = field(default_factory=list)
    n_clusters: int = 0
    labels: dict[str, str] = field(default_factory=dict)
    margin: float = 0.0
    power_advice: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Record(Extensible):
    """Estimates and tests, with responses on the first axis.

    With subgroups, each subgroup of a response counts as a response. Only `flat` puts a table
    in the order of the labels.

    Attributes
    ----------
    columns : list
        The design's columns.
    terms : list
        What was tested; `listed` tells whether the user gave a list.
    coefficients : list of list
        The names of each term's coefficients.
    values, errors : ndarray
        Estimates and standard errors of the `columns`, then of the `coefficients`.
    statistic, pvalues, status : ndarray
        Responses by terms. The statistic is signed, and NaN if there was no test.
    contrasts : ndarray
        The `coefficients` as combinations of the `columns`; 0 if that is not known.
    interval_dof : ndarray
        Responses by `coefficients`: the degrees of freedom of a t interval, or infinity.
    df_resid, first_stage : ndarray
        For each response. The second is the instruments' F statistic, or NaN.
    control_mean : ndarray
        Responses by terms: the mean in the arm that the term is compared with, or NaN.
    model_codes : ndarray
        Each response's place among the `meaning`'s models.
    clusters : ndarray
        Responses by the ways in which the standard errors are clustered, if any: how many clusters
        have a row of the response. 0 if that is not known.
    extras : dict
        Further numbers for ``summary_frame``, each responses by terms.
    features : DataFrame or None
        A row for each response, in order and whatever the subgroups: its symbol, label and so on.
    arms, arm_kinds, arm_figures
        The compared arms, and what `describe_arms` gives; None until they are asked for.
    """

    setup: Setup
    meaning: Meaning
    responses: pd.Index
    columns: list[Any]
    terms: list[Any]
    listed: bool
    coefficients: list[list[Any]]
    values: Floats
    errors: Floats
    nobs: Ints
    dispersion: Floats
    statistic: Floats
    pvalues: Floats
    status: Ints
    contrasts: Floats
    interval_dof: Floats
    df_resid: Floats
    first_stage: Floats
    control_mean: Floats
    model_codes: Ints
    clusters: Ints
    extras: dict[str, Floats] = field(default_factory=dict)
    features: pd.DataFrame | None = None
    arms: Arms | None = None
    arm_kinds: Ints | None = None
    arm_figures: Floats | None = None

    @cached_property
    def n_subgroups(self) -> int:
        """How many subgroups each response has; 1 if there are none."""
        return count_subgroups(self.responses)

    @property
    def sizes(self) -> Ints:
        """How many coefficients each term has."""
        return np.array([len(names) for names in self.coefficients])

    @cached_property
    def response_labels(self) -> pd.Index:
        """Each response once, whatever the subgroups."""
        return self.responses.get_level_values(0)[:: self.n_subgroups]

    @property
    def subgroup_labels(self) -> list[Any]:
        """Each subgroup once."""
        several = self.responses.nlevels > 1
        return [*self.responses[: self.n_subgroups].get_level_values(1)] if several else []

    @property
    def has_fold_changes(self) -> bool:
        """Whether the coefficients are natural logs of fold changes, which reports show as log2."""
        return "log2_fold_change" in self.extras

    @cached_property
    def estimands(self) -> list[Estimand]:
        """What each coefficient is in all responses; only its name, and no null, if they differ."""
        names = (name for term in self.coefficients for name in term)
        by_coefficient = zip(*(model.estimands for model in self.meaning.models), strict=True)
        return [
            _common(str(name), estimands)
            for name, estimands in zip(names, by_coefficient, strict=True)
        ]

    @cached_property
    def shares_tests(self) -> bool:
        """Whether the same is tested in every response."""
        first, *others = (model.estimands for model in self.meaning.models)
        return all(x.null is not None for x in self.estimands) or all(x == first for x in others)

    @cached_property
    def nulls(self) -> Floats:
        """Responses by coefficients: the value that each is tested against, or NaN."""
        nulls = [[x.null for x in model.estimands] for model in self.meaning.models]
        return compact(np.array(nulls, dtype=float)[self.model_codes])

    @cached_property
    def joint(self) -> Bools:
        """Responses by terms: whether the test is of several coefficients at once."""
        by_model = [
            [x[0].joint for x in self.by_term(model.estimands)] for model in self.meaning.models
        ]
        return (np.array(by_model) | (self.sizes > 1))[self.model_codes]

    def by_term(self, estimands: Sequence[Estimand]) -> list[Sequence[Estimand]]:
        """Divide the coefficients' estimands among the terms."""
        ends = np.cumsum(self.sizes)
        return [estimands[end - size : end] for end, size in zip(ends, self.sizes, strict=True)]

    def by_model(self, facts: list[list[Any]]) -> np.ndarray:
        """Give each hypothesis its model's fact, of which there is one, or one for each term."""
        table = np.array(facts, dtype=object)[self.model_codes]
        return self.flat(np.broadcast_to(table, self.statistic.shape))

    def flat(self, table: np.ndarray) -> np.ndarray:
        """Flatten responses by terms as `index` is ordered, or by coefficients likewise.

        A vector with one entry for each response stands for all of its terms.
        """
        if table.ndim == 1:
            table = np.broadcast_to(table[:, None], self.statistic.shape)
        return table.reshape(-1, self.n_subgroups, table.shape[1]).swapaxes(1, 2).ravel()

    def table(self, values: np.ndarray) -> np.ndarray:
        """Undo `flat`."""
        width = len(values) // len(self.responses)
        return values.reshape(-1, width, self.n_subgroups).swapaxes(1, 2).reshape(-1, width)

    def owners(self) -> Ints:
        """Return, for each entry of `coefficient_index`, its hypothesis's place in `index`."""
        places = self.table(np.arange(self.statistic.size))
        return self.flat(np.repeat(places, self.sizes, axis=1))

    def response_of(self, places: Ints) -> Ints:
        """Return, for places in `index`, their responses' rows in `features`."""
        return places // (len(self.terms) * self.n_subgroups)

    def response_index(self) -> pd.Index:
        """Label every response, and its subgroup if any."""
        return self.with_levels(label_hypotheses(self.responses, [], False))

    def index(self) -> pd.Index:
        """Label every hypothesis."""
        return self.with_levels(label_hypotheses(self.responses, self.terms, self.listed))

    def coefficient_index(self) -> pd.Index:
        """Label every tested coefficient. A joint test has several."""
        names = [name for term in self.coefficients for name in term]
        return self.with_levels(label_hypotheses(self.responses, names, self.listed))

    def with_levels(self, index: pd.Index) -> pd.Index:
        """Give the responses in an index the levels of their MultiIndex, if they had one."""
        return with_levels(index, self.meaning.response_levels)


def _common(name: str, estimands: Sequence[Estimand]) -> Estimand:
    """Return the estimand that all models share. A multinomial model's joint test counts too."""
    first = min(estimands, key=lambda x: x.joint)
    joint = Estimand(name, first.null, references=first.references, joint=True)
    return first if all(x in (first, joint) for x in estimands) else Estimand(name, None)


def label_hypotheses(responses: pd.Index, terms: list[Any], listed: bool) -> pd.Index:
    """Label by response, by term unless one was given by itself, and by subgroup if any.

    With subgroups, `responses` has two levels and holds each response's subgroups in turn.
    """
    parts = {"response": responses}
    if responses.nlevels > 1:
        parts["response"] = responses.get_level_values(0)[:: count_subgroups(responses)]
    if len(terms) > 1 or listed:
        parts["term"] = terms
    if responses.nlevels > 1:
        parts[responses.names[1]] = responses.get_level_values(1)[: count_subgroups(responses)]
    if len(parts) == 1:
        return responses.rename("response")
    return pd.MultiIndex.from_product(list(parts.values()), names=list(parts))


def compact(values: Floats) -> Floats:
    """Keep one number in place of an array that repeats it, as most fits' optional ones do."""
    first = values.flat[0] if values.size else 0.0
    same = np.isnan(values) if np.isnan(first) else values == first
    return np.broadcast_to(first, values.shape) if same.all() else values


def text_column(codes: Ints, texts: list[str]) -> pd.Series:
    """Return a column of features in which equal texts are one object; -1 is missing."""
    return pd.Series(np.array([*texts, np.nan], dtype=object)[codes], dtype=object)


def count_subgroups(responses: pd.Index) -> int:
    """Return how many entries of `responses` each response has."""
    return 1 if responses.nlevels == 1 else len(responses.unique(1))


def hypothesis_order(responses: pd.Index, n_terms: int) -> Ints:
    """Return each labelled hypothesis's place in a flattened table of responses by terms."""
    places = np.arange(len(responses) * n_terms)
    return places.reshape(-1, count_subgroups(responses), n_terms).swapaxes(1, 2).ravel()
