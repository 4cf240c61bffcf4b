"""What a check may look at."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sm_fdx._base.checks import name_some
from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._run.fitting import Fitted
from sm_fdx._run.plan import Plan
from sm_fdx._study.study import Study
from sm_fdx._study.units import Units


@dataclass(frozen=True)
class Evidence:
    """A fit. Its tables are responses by terms, whose entries `labels` name in this `order`."""

    study: Study
    plan: Plan
    fitted: Fitted
    units: Units
    labels: pd.Index
    order: Ints

    @property
    def measures(self) -> Floats:
        """Each hypothesis's `MEASURES`."""
        return self.fitted.measures

    @cached_property
    def tested(self) -> Bools:
        """Which hypotheses have a statistic."""
        return ~np.isnan(self.fitted.statistic)

    @property
    def n_columns(self) -> Ints:
        """How many columns each term tests."""
        return np.array([len(hypothesis.contrasts) for hypothesis in self.plan.hypotheses])

    def say(self, where: Bools, sentence: str) -> str | None:
        """Return `sentence` if it holds anywhere. Its ``{}`` says where, unless everywhere."""
        found = self.labels[(where & self.tested).ravel()[self.order]]
        if not len(found):
            return None
        some = f" for {len(found):,} of the hypotheses ({name_some(found, 3)})"
        return sentence.replace("{}", "" if len(found) == self.tested.sum() else some, 1)
