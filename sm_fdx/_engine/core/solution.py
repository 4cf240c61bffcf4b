"""The choice of an FDX method, and its threshold and adjusted p-values."""

from __future__ import annotations

from dataclasses import dataclass

from sm_fdx._base.checks import check_choice, check_count
from sm_fdx._base.typing import Bools, Floats
from sm_fdx._engine.core.levels import ErrorLevels

METHODS = ("single-step", "sequential", "approximate", "certified", "residual")


@dataclass(frozen=True)
class Method:
    """A method and its tuning. A `budget` of None is the default one."""

    name: str = "single-step"
    n_subsets: int = 25
    budget: int | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        check_choice("method", self.name, METHODS)
        object.__setattr__(self, "n_subsets", check_count("n_subsets", self.n_subsets))
        if self.budget is not None:
            object.__setattr__(self, "budget", check_count("budget", self.budget, 0))

    @property
    def is_residual(self) -> bool:
        """Whether it is the residual method, which needs the responses themselves."""
        return self.name == "residual"

    @property
    def sequential(self) -> bool:
        """Whether it lowers the threshold on the same resamples."""
        return self.name != "single-step" and not self.is_residual


@dataclass(frozen=True)
class Solution:
    """What a method found. Larger statistics are more significant.

    `crossings` are the single-step ``s_g``. `complete` is False if the work budget ran out.
    """

    levels: ErrorLevels
    method: Method
    observed: Floats
    crossings: Floats
    threshold: float
    pvalues_adj: Floats
    complete: bool = True

    @property
    def reject(self) -> Bools:
        """Which hypotheses are rejected."""
        return self.observed > self.threshold

    @property
    def guaranteed(self) -> bool:
        """Whether the threshold is proven. At gamma 0 even the approximate method is exact."""
        inexact = self.method.name == "approximate" and self.levels.gamma > 0
        return not (inexact or self.method.is_residual)
