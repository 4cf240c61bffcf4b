"""The results' global tests of sets."""

from __future__ import annotations

import warnings
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse

from sm_fdx._base.checks import FDXWarning, check_choice, name_some, warn_of
from sm_fdx._base.record import Record
from sm_fdx._base.typing import Floats
from sm_fdx._corrections.set_bias import allowance
from sm_fdx._engine.combine import STATISTICS, combine
from sm_fdx._model.discoveries import Discoveries, Sets
from sm_fdx._run.supplied import ModelSource

# Gene sets always name genes that a study lacks. Among fewer responses, an unknown name is a typo.
_MANY = 100
Signs: TypeAlias = Mapping[Any, int] | pd.Series


class CombineMethods(Discoveries):
    """Adds `combine`."""

    _record: Record

    @abstractmethod
    def _data(self, what: str) -> ModelSource:
        """Return the resampled statistics, or say that `what` cannot be done without them."""

    def combine(
        self, sets: Sets | None = None, *, statistic: str = "squares", signs: Signs | None = None
    ) -> pd.DataFrame:
        """Test whether the term moves anything in each set, such as a pathway or a domain.

        The null hypothesis is that no member has an effect, whatever happens outside the set.
        Choose the sets, the statistic and the signs before looking at the results. This needs
        the data.

        Parameters
        ----------
        sets : dict or path, optional
            As in `max_false_sets`. By default all hypotheses form one set, ``"all"``.
        statistic : {"squares", "mean", "max"}
            The sum of the members' squared statistics finds many small effects in any direction;
            in a one-sided test only those on the tested side count. The mean finds a common
            direction, as a summary index does. The largest finds a few strong effects.
        signs : dict or Series, optional
            For ``"mean"``: -1 for each response in which a fall counts as a rise does in the
            others. Responses that are not named keep their sign.

        Returns
        -------
        DataFrame
            For each set: how many tested hypotheses it holds (``size``), its ``statistic``, the
            resampling ``pvalue``, and ``pvalue_adj``, which controls the chance of any false
            rejection among the sets. A set with no tested member has NaN.

        References
        ----------
        Westfall, P. H. and Young, S. S. (1993). Resampling-Based Multiple Testing. Wiley.

        Examples
        --------
        >>> import sm_fdx, statsmodels.api as sm
        >>> states = sm.datasets.statecrime.load_pandas().data
        >>> res = sm_fdx.glm("np.log(violent) + np.log(murder) ~ poverty + urban", states).fit(
        ...     "poverty", n_resamples=199, rng=0
        ... )
        >>> bool(res.combine(statistic="mean").loc["all", "pvalue"] < 0.01)
        True
        """
        check_choice("statistic", statistic, STATISTICS)
        if signs is not None and statistic != "mean":
            raise ValueError(f"signs turn responses for statistic='mean', not {statistic!r}")
        setup = self._record.setup
        if (
            setup.margin
            and statistic == "mean"
            and (setup.alternative == "two-sided" or signs is not None)
        ):
            raise ValueError(
                "with a margin, statistic='mean' needs a one-sided test and no signs, since "
                "effects within the margin would add up; use statistic='squares' or 'max'"
            )
        source, m = self._data("combine()"), int(self._tested.sum())
        names, owner, columns = pd.Index(["all"], name="set"), np.zeros(m, np.intp), np.arange(m)
        if sets is not None:
            membership = self._match_sets(sets)
            names, owner, columns = membership.names, membership.owner, membership.columns
            if (
                len(membership.unmatched)
                and len(columns)
                and len(self._record.response_labels) < _MANY
            ):
                text = f"The sets name {name_some(membership.unmatched)}, which is no response."
                warnings.warn(text, FDXWarning, stacklevel=2)
        step = self._record.n_subgroups
        subgroups = np.flatnonzero(self._tested)[columns] % step
        if statistic != "max" and len(np.unique(owner * step + subgroups)) > len(np.unique(owner)):
            warn_of(*(x for x in setup.notices if x.code == "related-subgroups"))
        weights = np.ones(len(columns))
        if statistic == "mean":
            weights = self._directions(signs)[self._tested][columns]
            if np.isnan(weights).any():
                raise ValueError(
                    "a joint test has no direction, so statistic='mean' cannot use it; test one "
                    "column or a contrast, or use statistic='squares'"
                )
        size, table = np.bincount(owner, minlength=len(names)), np.full((3, len(names)), np.nan)
        if (filled := size > 0).any():
            places = columns, (np.cumsum(filled) - 1)[owner]
            matrix = sparse.csr_array((weights, places), shape=(m, filled.sum()))
            alternative = self._record.setup.alternative
            table[:, filled] = combine(
                source.signed() if statistic == "mean" else source,
                matrix,
                statistic,
                alternative,
                allowance(source.null_bias, matrix, statistic, alternative),
            )
        results = dict(zip(("statistic", "pvalue", "pvalue_adj"), table, strict=True))
        return pd.DataFrame({"size": size} | results, index=names)

    def _directions(self, signs: Any) -> Floats:
        """Return 1 or -1 for each hypothesis, and NaN for a joint test."""
        record = self._record
        if not isinstance(signs, Mapping | pd.Series | None):
            raise TypeError(f"signs must be a dict from responses to 1 or -1; got {signs!r}")
        joint = record.joint | (len(record.setup.instruments) > 1)
        directions = record.flat(
            np.broadcast_to(np.where(joint, np.nan, 1.0), record.statistic.shape)
        )
        directions = directions.copy()
        for label, sign in () if signs is None else signs.items():
            if isinstance(sign, bool | np.bool_) or sign not in (1, -1):
                raise ValueError(f"signs must be 1 or -1; got {sign!r} for {label!r}")
            directions[self._locate([label])] *= sign
        return directions
