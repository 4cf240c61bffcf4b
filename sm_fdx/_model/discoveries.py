"""The labelled view of a solution, shared by the engine's and the model's results."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from sm_fdx._base.checks import check_choice, name_some
from sm_fdx._base.notices import Notice, note_texts, warning_texts
from sm_fdx._base.typing import Bools, Ints
from sm_fdx._base.version import VERSION
from sm_fdx._engine.core import bounds
from sm_fdx._engine.core.solution import Solution
from sm_fdx._engine.core.source import Source
from sm_fdx._engine.envelope import envelope_allowances
from sm_fdx._model.sets import Membership, bound_sets, match_sets, one_column
from sm_fdx._report.findings import Findings

BOUNDS = ("fdx", "envelope")
#: One label, several, or a mask of the hypotheses.
Labels: TypeAlias = Hashable | Iterable[Hashable]
#: Each set's name and members, or a GMT file.
Sets: TypeAlias = Mapping[Any, Labels] | pd.Series | str | os.PathLike[str]


class Discoveries(ABC):
    """Rejections and the bounds on false ones."""

    def __init__(self, solution: Solution, labels: pd.Index, tested: Bools, sign: int = 1) -> None:
        self._solution = solution
        self._labels = labels
        self._tested = tested
        self._sign = sign

    @property
    def alpha(self) -> float:
        """The chance that the guarantee fails."""
        return float(self._solution.levels.alpha)

    @property
    def gamma(self) -> float:
        """The largest share of false discoveries that is tolerated."""
        return float(self._solution.levels.gamma)

    @property
    def method(self) -> str:
        """The method that set the threshold."""
        return self._solution.method.name

    @property
    def complete(self) -> bool:
        """False if ``"certified"`` spent its budget, so that a larger one might reject more."""
        return self._solution.complete

    @property
    def version(self) -> str:
        """The version of sm_fdx that computed the results."""
        return VERSION

    @property
    def n_resamples(self) -> int:
        """The number of resamples used, not counting the observed data."""
        return len(self._solution.crossings) - 1

    @property
    def threshold(self) -> float:
        """The threshold: statistics strictly above it, or p-values below it, are rejected."""
        return self._sign * self._solution.threshold

    @cached_property
    def reject(self) -> pd.Series:
        """Whether each hypothesis is rejected."""
        return self._spread(self._solution.reject, False, "reject")

    @cached_property
    def pvalues_adj(self) -> pd.Series:
        """The smallest alpha at which the single-step method rejects, for this gamma.

        With a sequential method at gamma 0 they are those of step-down maxT.
        """
        return self._spread(self._solution.pvalues_adj, np.nan, "pvalue_adj")

    @property
    def discoveries(self) -> pd.DataFrame:
        """The rejected rows of ``summary_frame()``, strongest first.

        The guarantee holds for these rows, and for the first k of them for every k that splits no
        tie. For any other subset, such as those with a positive effect, use `max_false`.

        Examples
        --------
        >>> import sm_fdx, statsmodels.api as sm
        >>> voters = sm.datasets.anes96.load_pandas().data
        >>> model = sm_fdx.glm("TVnews + selfLR + ClinLR ~ vote + age", voters)
        >>> res = model.fit("vote", n_resamples=199, rng=0)
        >>> res.discoveries.index.tolist()
        ['selfLR', 'ClinLR']
        """
        order = np.argsort(-self._solution.observed, kind="stable")
        places = np.flatnonzero(self._tested)[order[self._solution.reject[order]]]
        return self.summary_frame().iloc[places].copy()

    @property
    @abstractmethod
    def notices(self) -> list[Notice]:
        """The warnings, then the notes, each with a ``code``, a ``kind`` and a ``text``."""

    @property
    def warnings(self) -> list[str]:
        """The sentences under the summary that say where the results may not be trusted."""
        return warning_texts(self.notices)

    @property
    def notes(self) -> list[str]:
        """The sentences under the summary that explain what was done."""
        return note_texts(self.notices)

    def resolutions(self, *, bound: str = "fdx") -> pd.DataFrame:
        """Bound the number of false discoveries among the top k, for every k.

        Parameters
        ----------
        bound : {"fdx", "envelope"}
            As in `max_false`. The envelope's list goes on past the discoveries, for as long as
            the sets gain true effects.

        Returns
        -------
        DataFrame
            One row per set, smallest first: its ``size``, ``max_false``, their ratio
            ``max_fdp``, and ``cutoff``, the weakest value in it. Tied hypotheses enter
            together. All rows hold at once with probability ``1 - alpha``.

        Examples
        --------
        >>> import sm_fdx, statsmodels.api as sm
        >>> voters = sm.datasets.anes96.load_pandas().data
        >>> model = sm_fdx.glm("TVnews + selfLR + ClinLR ~ vote + age", voters)
        >>> res = model.fit("vote", n_resamples=199, rng=0)
        >>> res.resolutions()[["size", "max_false"]]
           size  max_false
        0     1          0
        1     2          0
        """
        observed, allowances = self._solution.observed, self._allowances(bound)
        values, counts = np.unique(observed, return_counts=True)
        sizes, weakest = np.cumsum(counts[::-1]), values[::-1]
        false = bounds.running_false(allowances[np.argsort(-observed)])[sizes - 1]
        gains = np.diff(sizes - false, prepend=0) > 0
        end = np.flatnonzero(gains | (weakest > self._solution.threshold)).max(initial=-1) + 1
        table = {"size": sizes, "max_false": false, "max_fdp": false / sizes}
        return pd.DataFrame(table | {"cutoff": self._sign * weakest}).iloc[:end].copy()

    def max_false(self, labels: Labels | None = None, *, bound: str = "fdx") -> int:
        """Bound the number of true null hypotheses in any set, chosen after looking or not.

        Parameters
        ----------
        labels : label, list of labels or boolean mask, optional
            The set; by default the discoveries. With several tested terms a label is a
            ``(response, term)`` pair, or a response for all of its terms.
        bound : {"fdx", "envelope"}
            ``"fdx"`` follows from the guarantee on the discoveries. ``"envelope"`` is a
            calibrated Simes envelope, which says far more of a set that is spread down a long
            list. It is a guarantee of its own, at the same alpha: the chance that one of the two
            fails can reach twice alpha. It needs the data.

        Returns
        -------
        int
            The bound. It holds for all sets at once with probability ``1 - alpha``.
            A hypothesis that could not be tested counts as possibly null.

        References
        ----------
        Hemerik, J. Resampling-based multi-resolution false discovery exceedance control.
        arXiv:2509.02376.

        Hemerik, J., Solari, A. and Goeman, J. J. (2019). Permutation-based simultaneous confidence
        bounds for the false discovery proportion. Biometrika 106, 635-649.

        Examples
        --------
        >>> import sm_fdx, statsmodels.api as sm
        >>> voters = sm.datasets.anes96.load_pandas().data
        >>> model = sm_fdx.glm("TVnews + selfLR + ClinLR ~ vote + age", voters)
        >>> res = model.fit("vote", n_resamples=199, rng=0)
        >>> res.max_false(["TVnews", "selfLR"])
        1
        """
        places = np.unique(self._locate(self.reject if labels is None else labels))
        columns = (np.cumsum(self._tested) - 1)[places[self._tested[places]]]
        true = bounds.least_true(self._allowances(bound)[columns], np.zeros_like(columns), 1)
        return len(places) - int(true[0])

    def max_false_sets(self, sets: Sets, *, bound: str = "fdx") -> pd.DataFrame:
        """Give the least number of true effects in each of many sets, such as pathways.

        Parameters
        ----------
        sets : dict or path
            From each set's name to its members, or a GMT file. A member is a label as in
            `max_false`, or a response's symbol.
        bound : {"fdx", "envelope"}
            As in `max_false`. For pathways, choose the envelope.

        Returns
        -------
        DataFrame
            For each set, in the order given: its distinct members (``size``) and how many of
            them match no response (``unknown``); then its hypotheses that were ``tested``, and
            of those the ``discoveries``, the least number of true effects (``min_true``) and
            the most that can be null (``max_false``). All rows hold at once with probability
            ``1 - alpha``; those of ``"fdx"`` together with the guarantee on the discoveries.

        Notes
        -----
        This is no test of enrichment. A member is matched to a response's label, to that label as
        text, to its ``symbol``, to an Ensembl id without its version, and last to the first level
        of a MultiIndex. Case counts. A symbol stands for all responses that have it, and a response
        for all its terms and subgroups. Untested hypotheses, such as filtered genes, are ignored.
        A GMT file may be compressed, in any encoding, or saved from a spreadsheet.

        Examples
        --------
        >>> import sm_fdx, statsmodels.api as sm
        >>> voters = sm.datasets.anes96.load_pandas().data
        >>> model = sm_fdx.glm("TVnews + selfLR + ClinLR ~ vote + age", voters)
        >>> res = model.fit("vote", n_resamples=199, rng=0)
        >>> res.max_false_sets({"voter": ["TVnews", "selfLR"]})["min_true"].tolist()
        [1]
        """
        return bound_sets(self._match_sets(sets), self._solution.reject, self._allowances(bound))

    @abstractmethod
    def summary_frame(self) -> pd.DataFrame:
        """Return a row for every hypothesis."""

    @abstractmethod
    def _data(self, what: str) -> Source:
        """Return the resampled statistics, or say that `what` cannot be done without them."""

    def _allowances(self, bound: str) -> Ints:
        return self._envelope if check_choice("bound", bound, BOUNDS) == "envelope" else self._fdx

    @cached_property
    def _fdx(self) -> Ints:
        return bounds.fdx_allowances(self._solution)

    @cached_property
    def _envelope(self) -> Ints:
        source = self._data("bound='envelope'")
        return envelope_allowances(source, self._solution.levels, negated=self._sign < 0)

    def __repr__(self) -> str:
        return (
            f"<{type(self).__name__}: {self._solution.reject.sum():,} of {self._tested.sum():,} "
            f"rejected, alpha={self.alpha:g}, gamma={self.gamma:g}, {self.method}>"
        )

    def _match_sets(self, sets: Any) -> Membership:
        return match_sets(sets, self._labels, self._tested, None, self._labels.get_level_values(0))

    def _findings(self) -> Findings:
        fields = self._tested, self.threshold, self.notices, self.version
        return Findings(self._solution, self.summary_frame(), *fields)

    def _spread(self, values: np.ndarray, fill: Any, name: str) -> pd.Series:
        """Label values of the tested hypotheses, with `fill` for the others."""
        full = np.full(len(self._labels), fill, dtype=values.dtype)
        full[self._tested] = values
        return pd.Series(full, index=self._labels, name=name)

    def _locate(self, labels: Any) -> Ints:
        """Return the positions of labels, or of a mask's true entries."""
        index, labels = self._labels, one_column(labels, "labels")
        pair = isinstance(labels, tuple) and index.nlevels > 1 and labels in index
        items = [labels] if pair or not pd.api.types.is_list_like(labels) else list(labels)
        if items and all(isinstance(item, bool | np.bool_) for item in items):
            if isinstance(labels, pd.Series):
                return self._locate(labels.index[np.array(items)])
            if len(items) != len(index):
                raise ValueError(f"the mask has {len(items)} entries for {len(index)} hypotheses")
            return np.flatnonzero(items)
        unknown = [item for item in items if item not in index]
        if unknown:
            raise KeyError(f"no hypothesis is labelled {name_some(unknown)}")
        places = np.arange(len(index))
        return np.hstack([places[:0], *(places[index.get_loc(item)] for item in items)])
