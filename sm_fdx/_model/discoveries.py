"""The labelled view of a solution, shared by the engine's and the model's results."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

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
from sm_fdx._model.sets import Membership, bound_sets, match_sets
from sm_fdx._report.export import with_columns, write_table
from sm_fdx._report.findings import Findings
from sm_fdx._report.render.html import to_html
from sm_fdx._report.render.latex import to_latex
from sm_fdx._report.tables.grid import Grid
from sm_fdx._report.tables.listing import listing
from sm_fdx._report.text.guarantee import guarantee, made_by

# The coverage of the intervals in summary_frame() by default.
_LEVEL = 0.95
BOUNDS = ("fdx", "envelope")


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
        """The rejected rows of ``summary_frame()``, strongest first."""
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
        """List every top set of the discoveries with the most false ones it can hold.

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
        """
        observed, allowances = self._solution.observed, self._allowances(bound)
        values, counts = np.unique(observed, return_counts=True)
        sizes, weakest = np.cumsum(counts[::-1]), values[::-1]
        false = bounds.running_false(allowances[np.argsort(-observed)])[sizes - 1]
        gains = np.diff(sizes - false, prepend=0) > 0
        end = np.flatnonzero(gains | (weakest > self._solution.threshold)).max(initial=-1) + 1
        table = {"size": sizes, "max_false": false, "max_fdp": false / sizes}
        return pd.DataFrame(table | {"cutoff": self._sign * weakest}).iloc[:end].copy()

    def max_false(self, labels: Any = None, *, bound: str = "fdx") -> int:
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
        """
        places = np.unique(self._locate(self.reject if labels is None else labels))
        columns = (np.cumsum(self._tested) - 1)[places[self._tested[places]]]
        true = bounds.least_true(self._allowances(bound)[columns], np.zeros_like(columns), 1)
        return len(places) - int(true[0])

    def max_false_sets(self, sets: Any, *, bound: str = "fdx") -> pd.DataFrame:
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
        """
        return bound_sets(self._match_sets(sets), self._solution.reject, self._allowances(bound))

    def export(self, path: str | os.PathLike[str]) -> None:
        """Write ``summary_frame()`` to a file. Names stay text in every format.

        Parameters
        ----------
        path : path
            Its extension chooses the format: ``.csv`` or ``.tsv`` (also with ``.gz``),
            ``.xlsx``, ``.parquet``, ``.tex`` or ``.html``. Each carries the reference levels,
            the warnings and the version: CSV and TSV in last columns, Parquet in its metadata.
        """
        frame, notes = self.summary_frame(), self._footnotes()
        write_table(
            frame, path, notes=notes, level=_LEVEL, facts=self._row_facts(), remarks=self._remarks()
        )

    def to_latex(self, top: int | None = None, *, caption: str | None = None) -> str:
        """Return a LaTeX table with the guarantee beneath it.

        Parameters
        ----------
        top : int, optional
            List only this many hypotheses, strongest first; by default all, in their order.
        caption : str, optional
            Plain text.
        """
        return to_latex(self._listing(top, caption, narrow=True))

    def to_html(self, top: int | None = None, *, caption: str | None = None) -> str:
        """Return an HTML table, as `to_latex` does for LaTeX."""
        return to_html(self._listing(top, caption, narrow=False))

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

    def _footnotes(self) -> list[str]:
        """Return what an exported table must not be read without."""
        doubts = (f"Warning: {line}" for line in self.warnings)
        return [*guarantee(self._solution), *doubts, made_by(self.version)]

    def _row_facts(self) -> dict[str, Any]:
        """Return the columns that say what differs between the rows' models."""
        return {}

    def _remarks(self) -> dict[str, Any]:
        """Return the columns that stand in for the footnotes in delimited text."""
        unproven = {} if self._solution.guaranteed else {"unproven_method": self.method}
        return unproven | {"sm_fdx_version": self.version}

    def _match_sets(self, sets: Any) -> Membership:
        return match_sets(sets, self._labels, self._tested, None, self._labels.get_level_values(0))

    def _findings(self) -> Findings:
        facts = self._tested, self.threshold, self.notices, self.version
        return Findings(self._solution, self.summary_frame(), *facts)

    def _listing(self, top: int | None, caption: str | None, narrow: bool) -> Grid:
        found = self._findings()
        frame = with_columns(found.frame, self._row_facts())
        frame = frame if top is None else frame.iloc[found.strongest(top)]
        return listing(frame, caption=caption, notes=self._footnotes(), level=_LEVEL, narrow=narrow)

    def _spread(self, values: np.ndarray, fill: Any, name: str) -> pd.Series:
        """Label values of the tested hypotheses, with `fill` for the others."""
        full = np.full(len(self._labels), fill, dtype=values.dtype)
        full[self._tested] = values
        return pd.Series(full, index=self._labels, name=name)

    def _locate(self, labels: Any) -> Ints:
        """Return the positions of labels, or of a mask's true entries."""
        index = self._labels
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
