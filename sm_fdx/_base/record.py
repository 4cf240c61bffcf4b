"""All that a fit found, apart from the data: plain arrays, labels and text."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.typing import Floats, Ints


@dataclass(frozen=True)
class Setup:
    """How the fit was made, for the summary.

    `least_pvalue` is the smallest p-value that the resamples allow. `notes` explain choices
    made for the user, and `cautions` say where the design may not carry the inference.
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
    notes: list[str]
    cautions: list[str]


@dataclass(frozen=True)
class Record:
    """Estimates and tests, with responses on the first axis.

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
    """

    setup: Setup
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

    @property
    def sizes(self) -> Ints:
        """How many coefficients each term has."""
        return np.array([len(names) for names in self.coefficients])

    def index(self) -> pd.Index:
        """Label every hypothesis."""
        return label_hypotheses(self.responses, self.terms, self.listed)

    def coefficient_index(self) -> pd.Index:
        """Label every tested coefficient. A joint test has several."""
        names = [name for term in self.coefficients for name in term]
        return label_hypotheses(self.responses, names, self.listed)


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


def count_subgroups(responses: pd.Index) -> int:
    """Return how many entries of `responses` each response has."""
    return 1 if responses.nlevels == 1 else len(responses.unique(1))


def hypothesis_order(responses: pd.Index, n_terms: int) -> Ints:
    """Return each labelled hypothesis's place in a flattened table of responses by terms."""
    places = np.arange(len(responses) * n_terms)
    return places.reshape(-1, count_subgroups(responses), n_terms).swapaxes(1, 2).ravel()
