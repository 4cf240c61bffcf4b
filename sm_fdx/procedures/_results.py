"""What the procedures return."""

from __future__ import annotations

from dataclasses import dataclass

import pandas as pd

from sm_fdx._base.typing import Floats


@dataclass(frozen=True, eq=False, repr=False)
class ProcedureResult:
    """The rejections of one procedure.

    Attributes
    ----------
    name : str
    reject : Series
        One entry per hypothesis, under the input's labels or else 0, 1, ...
    threshold : float
        Statistics strictly above it, or p-values strictly below it, are rejected.
    pvalues_adj : Series or None
        Adjusted p-values, from maxT and Lehmann-Romano only.
    approximate : bool
        True if random sets stood in for all sets, which voids the guarantee.
    """

    name: str
    reject: pd.Series
    threshold: float
    pvalues_adj: pd.Series | None = None
    approximate: bool = False

    def __repr__(self) -> str:
        note = ", approximate" if self.approximate else ""
        return f"<{self.name}: {self.reject.sum():,} of {len(self.reject):,} rejected{note}>"


@dataclass(frozen=True, eq=False, repr=False)
class BoundResult:
    """A bound on the false discoveries at one threshold.

    Attributes
    ----------
    reject : Series
        Whether each hypothesis passes the threshold.
    threshold : float
    max_false : int
        With probability ``1 - alpha``, at most this many of the rejected are true nulls.
    """

    reject: pd.Series
    threshold: float
    max_false: int

    @property
    def max_fdp(self) -> float:
        """The bound as a share of the rejections."""
        return self.max_false / max(1, int(self.reject.sum()))

    def __repr__(self) -> str:
        return f"<Hemerik-Goeman: at most {self.max_false:,} of {self.reject.sum():,} are false>"


def labelled(
    name: str,
    labels: pd.Index,
    kind: str,
    observed: Floats,
    threshold: float,
    *,
    adjusted: Floats | None = None,
    approximate: bool = False,
) -> ProcedureResult:
    """Label a result. `observed` and `threshold` are the engine's, so p-values are negated."""
    return ProcedureResult(
        name,
        pd.Series(observed > threshold, index=labels, name="reject"),
        float(-threshold if kind == "pvalue" else threshold),
        None if adjusted is None else pd.Series(adjusted, index=labels, name="pvalue_adj"),
        approximate,
    )
