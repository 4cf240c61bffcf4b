"""The results' methods that go back to the resamples and the scores."""

from __future__ import annotations

from abc import abstractmethod

import numpy as np
import pandas as pd
from scipy import special

from sm_fdx._base.checks import check_choice
from sm_fdx._base.record import Record
from sm_fdx._base.typing import Floats
from sm_fdx._model.adjusting import Solved
from sm_fdx._model.discoveries import Discoveries, Labels
from sm_fdx._model.frames import contributions
from sm_fdx._run import inspection
from sm_fdx._run.supplied import ModelSource
from sm_fdx.procedures._compare import compare


class ResampleMethods(Discoveries):
    """Adds `compare`, `score_contributions` and `resampled_statistics`."""

    _record: Record
    _solved: Solved

    @abstractmethod
    def _data(self, what: str) -> ModelSource:
        """Return the resampled statistics, or say that `what` cannot be done without them."""

    def compare(self, *, pvalues: str = "resampling") -> pd.DataFrame:
        """Count what other multiple testing procedures reject on the same resamples.

        Choosing the procedure that rejects most voids every guarantee. This needs the data.

        Parameters
        ----------
        pvalues : {"resampling", "normal"}
            What the procedures that take p-values get. With many hypotheses, resampling
            p-values are too coarse for them; ``"normal"`` uses the statistic's normal tail.

        Returns
        -------
        DataFrame
            Each procedure's ``rejections``, ``guarantee`` and ``assumptions``.

        See Also
        --------
        sm_fdx.procedures : The procedures themselves, each with its reference.

        References
        ----------
        Hemerik, J. Resampling-based multi-resolution false discovery exceedance control.
        arXiv:2509.02376.

        Examples
        --------
        >>> import sm_fdx, statsmodels.api as sm
        >>> voters = sm.datasets.anes96.load_pandas().data
        >>> model = sm_fdx.glm("TVnews + selfLR + ClinLR ~ vote + age", voters)
        >>> res = model.fit("vote", n_resamples=199, rng=0)
        >>> res.compare()["rejections"].head(2).to_dict()
        {'sm_fdx single-step': 2, 'maxT single-step': 2}
        """
        check_choice("pvalues", pvalues, ("resampling", "normal"))
        sides = 2 if self._record.setup.alternative == "two-sided" else 1

        def tail(statistics: Floats) -> Floats:
            return sides * special.ndtr(-statistics)

        given, caveat = self._record.flat(self._record.pvalues)[self._tested], ""
        if pvalues == "normal":
            given, caveat = tail(self._solution.observed), " from the normal tail"
        elif len(given) > self.alpha * (self.n_resamples + 1):
            caveat = " (these are too coarse for so many hypotheses; try pvalues='normal')"
        source, first = self._data("compare()"), self._solved.first
        if first is None:
            return compare(source, self._solution, given, tail, caveat)
        return compare(source, first.solution, given, tail, caveat, self._solution)

    def score_contributions(self, labels: Labels | None = None) -> pd.DataFrame:
        """Return each observation's part in the effective score, at the null fit.

        Parameters
        ----------
        labels : label or list of labels, optional
            The hypotheses; by default all.

        Returns
        -------
        DataFrame
            Observations by hypotheses: 0 in a row that a response lacks, NaN if there was no
            test. A joint test has a column for each of its coefficients.

        Examples
        --------
        >>> import sm_fdx, statsmodels.api as sm
        >>> voters = sm.datasets.anes96.load_pandas().data
        >>> model = sm_fdx.glm("TVnews + selfLR + ClinLR ~ vote + age", voters)
        >>> res = model.fit("vote", n_resamples=199, rng=0)
        >>> res.score_contributions(["selfLR", "ClinLR"]).shape
        (944, 2)
        """
        source = self._data("score_contributions()")
        places = np.arange(len(self._labels)) if labels is None else self._locate(labels)
        return contributions(self._record, source, places)

    def resampled_statistics(self) -> Floats:
        """Compute the matrix of statistics to which the procedure was applied.

        Returns
        -------
        ndarray
            Resamples by tested hypotheses, row 0 observed. Larger values are more significant,
            so they are absolute for a two-sided alternative and negated for ``"less"``.
            Under the residual method the effects that it found are out of the other rows.

        Examples
        --------
        >>> import sm_fdx, statsmodels.api as sm
        >>> voters = sm.datasets.anes96.load_pandas().data
        >>> model = sm_fdx.glm("TVnews + selfLR + ClinLR ~ vote + age", voters)
        >>> res = model.fit("vote", n_resamples=199, rng=0)
        >>> sm_fdx.fdx(res.resampled_statistics()).threshold == res.threshold
        True
        """
        return inspection.whole_matrix(
            self._solved.residual_source or self._data("resampled_statistics()")
        )
