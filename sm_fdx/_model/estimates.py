"""The results' attributes that statsmodels' results have too, labelled from the record."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import pandas as pd

from sm_fdx._base.record import Record
from sm_fdx._base.status import TEXT, Status
from sm_fdx._base.typing import Floats


class EstimateAttributes:
    """The estimates and the unadjusted tests."""

    _record: Record
    _labels: pd.Index

    @cached_property
    def params(self) -> pd.DataFrame:
        """The full models' coefficients, design columns by responses.

        A coefficient is NaN if the rows do not identify it, and infinite under separation.
        """
        return self._by_column(self._record.values)

    @cached_property
    def bse(self) -> pd.DataFrame:
        """The standard errors of `params`."""
        return self._by_column(self._record.errors)

    @cached_property
    def tvalues(self) -> pd.DataFrame:
        """`params` over `bse`. The tests use `statistic` instead."""
        return self.params / self.bse

    @cached_property
    def dispersion(self) -> pd.Series:
        """The full model's ``alpha`` in the variance ``mu + alpha * mu**2``, for ``"negbin"``.

        It is 0 for a response that is not overdispersed, and NaN in other families.
        """
        return self._by_response(self._record.dispersion, "dispersion")

    @property
    def cov_type(self) -> str:
        """How the standard errors were computed."""
        return self._record.setup.cov_type

    @cached_property
    def df_resid(self) -> pd.Series:
        """The residual degrees of freedom of each response's full model."""
        return self._by_response(self._record.df_resid, "df_resid")

    @cached_property
    def first_stage(self) -> pd.Series:
        """The instruments' F statistic on each response's rows; NaN without instruments."""
        return self._by_response(self._record.first_stage, "first_stage_f")

    @cached_property
    def control_mean(self) -> pd.Series:
        """The response's mean in the arm that is compared with; NaN if there is no such arm.

        With an exposure it is that arm's rate: its total over its total exposure.
        """
        return self._by_hypothesis(self._record.control_mean, "control_mean")

    @property
    def references(self) -> dict[str, str]:
        """The reference level of each factor, which the other levels are compared with."""
        return dict(self._record.setup.references)

    @cached_property
    def statistic(self) -> pd.Series:
        """The score statistic, signed unless the test is joint."""
        return self._by_hypothesis(self._record.statistic, "statistic")

    @cached_property
    def pvalues(self) -> pd.Series:
        """The unadjusted resampling p-values."""
        return self._by_hypothesis(self._record.pvalues, "pvalue")

    @cached_property
    def nobs(self) -> pd.Series:
        """The number of rows that each hypothesis's response has."""
        return self._by_hypothesis(self._record.nobs, "nobs")

    @cached_property
    def status(self) -> pd.Series:
        """``"ok"``, or why there is no test or no finite estimate."""
        texts = np.array([TEXT[code] for code in Status], dtype=object)
        return self._by_hypothesis(texts[self._record.status], "status")

    def _by_column(self, values: Floats) -> pd.DataFrame:
        names, responses = self._record.columns, self._record.with_levels(self._record.responses)
        return pd.DataFrame(values[:, : len(names)].T, names, responses, copy=True)

    def _by_hypothesis(self, values: np.ndarray, name: str) -> pd.Series:
        return pd.Series(self._record.flat(values), self._labels, name=name, copy=True)

    def _by_response(self, values: Floats, name: str) -> pd.Series:
        return pd.Series(values, self._record.response_index(), name=name, copy=True)
