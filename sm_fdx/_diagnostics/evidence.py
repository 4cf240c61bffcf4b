"""The facts of a fit that the checks use, and the thresholds that they share."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from sm_fdx._base.checks import name_some
from sm_fdx._base.notices import Notice, notice
from sm_fdx._base.record import count_subgroups, hypothesis_order, label_hypotheses
from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._diagnostics.pools import Pool, find_pools
from sm_fdx._run.fitting import Fitted
from sm_fdx._run.plan import Plan
from sm_fdx._run.sample import Sample
from sm_fdx._run.subgroups import Compact
from sm_fdx._scores.base import Traits
from sm_fdx._study.study import Study
from sm_fdx._study.units import Units

# Checks judge at one level, so that `adjust` changes neither the statistics nor the warnings.
_ALPHA = 0.1
#: A violated assumption gets a warning if it would multiply the error rate by this much.
HARM = 1.3
#: The z value that a warning needs. Chance gives it in about one valid study of a hundred.
CLEAR = 2.5
#: The same for the largest of several estimates, or one whose standard error is itself rough.
VERY_CLEAR = 3.0
#: With fewer responses, a standard error across them is too rough to use.
LEAST_TO_AVERAGE = 5
# The share of a pool from which a condition is widespread, and the number of presumed
# null responses from which a group's averages are used.
_WIDESPREAD_SHARE, _ENOUGH = 0.3, 8
# A smaller group would miss most violations at `CLEAR`.
_LEAST_Z_IF_FEW = 1.5


class Remedy(NamedTuple):
    """What to do about a warning: in `words`, and as the arguments of a fit.

    Unless it `overrules` them, it is not offered against options that were chosen for the user.
    """

    words: str
    advice: dict[str, str]
    overrules: bool = False


LEVERAGE_ADJUSTED = Remedy("use score='leverage-adjusted'", {"score": "leverage-adjusted"})
DEFAULT_FLIPS = Remedy(
    "use resampling='sign-flip' with the default score",
    {"score": "studentized", "resampling": "sign-flip"},
)
DEFAULT_SCORE = Remedy("use the default score", {"score": "studentized"})


def surely_above(values: Floats, least: float, least_z: float = VERY_CLEAR) -> bool:
    """Tell whether the mean of `values` exceeds both `least` and `least_z` standard errors."""
    if len(values) < LEAST_TO_AVERAGE:
        return False
    return bool(values.mean() > max(least, least_z * values.std(ddof=1) / np.sqrt(len(values))))


def count_columns(plan: Plan) -> Ints:
    """Count the columns of each term's score, which are the instruments if there are any."""
    if plan.instruments is not None:
        return np.full(len(plan.hypotheses), len(plan.instruments.names))
    return np.array([len(hypothesis.contrasts) for hypothesis in plan.hypotheses])


@dataclass(frozen=True)
class Evidence:
    """A fitted study. Its tables are responses by terms, which `labels` name in this `order`.

    If the standard errors to be shown are the user's, `same_errors` marks the responses whose
    intervals equal this fit's. Subgroups may have been fitted on their own rows, as `compact`
    studies. The evidence of one of those knows how many hypotheses are `in_family`.
    """

    study: Study
    plan: Plan
    fitted: Fitted
    units: Units
    labels: pd.Index
    order: Ints
    same_errors: Bools | None = None
    compact: tuple[Compact, ...] = ()
    in_family: int | None = None

    @property
    def parts(self) -> dict[int, Evidence]:
        """The `compact` subgroups in which something was tested, by number; or else all as one."""
        return self._subgroups if self.compact else {0: self}

    @cached_property
    def _subgroups(self) -> dict[int, Evidence]:
        step, parts = len(self.compact), {}
        for number, own in enumerate(self.compact):
            if self.tested[number::step].any():
                labels, names = own.study.responses.labels, [h.name for h in self.plan.hypotheses]
                parts[number] = Evidence(
                    own.study,
                    own.plan,
                    self.fitted.take(slice(number, None, step)),
                    own.units,
                    label_hypotheses(labels, names, listed=len(names) > 1),
                    hypothesis_order(labels, len(names)),
                    in_family=int(self.tested.sum()),
                )
        return parts

    def responses_of(self, part: int) -> slice:
        """Return the places of the responses of one of the `parts`."""
        return slice(part, None, len(self.compact) or 1)

    def gather(self, notices: Mapping[int, Iterable[Notice | None]]) -> list[Notice]:
        """Give each code of the `parts`' notices once, and say in which subgroups it holds."""
        if not self.compact or self.study.subgroups is None:
            return [x for own in notices.values() for x in own if x]
        labels, by_code = self.study.subgroups.labels, defaultdict(list)
        for number, own in notices.items():
            for said in filter(None, own):
                by_code[said.code, frozenset(said.advice.items())].append((number, said))
        gathered = []
        for cases in by_code.values():
            first = cases[0][1]
            same = [number for number, said in cases if said == first]
            others = sorted({number for number, _ in cases}.difference(same))
            text = first.text
            if len(same) < len(self.parts):
                text = f"In the subgroup{'s' * (len(same) > 1)} {name_some(labels[same])}: {text}"
            text += f" Likewise in {name_some(labels[others])}." if others else ""
            gathered.append(replace(first, text=text))
        return gathered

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
        return count_columns(self.plan)

    @cached_property
    def pools(self) -> list[Pool]:
        """The tested responses, grouped by term, GLM family and subgroup."""
        return find_pools(self.study, self.plan, self.fitted)

    @property
    def flipped(self) -> bool:
        """Whether the resamples assume that each unit's score contribution is symmetric."""
        return self.plan.resampling.assumes == "symmetry"

    @property
    def permuted(self) -> bool:
        """Whether the resamples assume that the units are exchangeable."""
        return self.plan.resampling.assumes == "exchangeability"

    @property
    def rotated(self) -> bool:
        """Whether the resamples assume normal rows, and are then exact in any design."""
        return self.plan.resampling.assumes == "normality"

    @property
    def traits(self) -> Traits:
        """What the scale of the statistics assumes and tolerates."""
        return self.plan.traits

    @property
    def score(self) -> str:
        """What to call that scale in a sentence."""
        return self.plan.resampling.score_name or self.plan.options.score

    @property
    def unit_name(self) -> str:
        """What to call the resampled units in a sentence."""
        return "clusters" if self.units.clustered else "rows"

    @property
    def moderated(self) -> bool:
        """Whether each response's variance borrows from the others'."""
        return self.traits.pools_variances

    @cached_property
    def threshold(self) -> float:
        """About where the largest null statistic lies, and so where the tails must be right."""
        return self._threshold(self.in_family or self.tested.sum())

    def own_threshold(self, pool: Pool) -> float:
        """Return the `threshold` that a group's subgroup would have alone."""
        step = count_subgroups(self.study.responses.labels)
        return self._threshold(self.tested[pool.members[0] % step :: step].sum())

    def _threshold(self, n_tested: int) -> float:
        sides = 2 if self.plan.options.alternative == "two-sided" else 1
        return float(-special.ndtri(_ALPHA / (sides * n_tested)))

    def within(self, pools: Iterable[Pool]) -> Bools:
        """Mark the hypotheses of these pools."""
        marked = np.zeros(self.tested.shape, dtype=bool)
        for pool in pools:
            marked[pool.members, pool.term] = True
        return marked

    def by_term(self, table: Floats) -> list[Floats]:
        """Split responses by tested coefficients into a table for each term."""
        sizes = [len(hypothesis.contrasts) for hypothesis in self.plan.hypotheses]
        return np.split(table, np.cumsum(sizes)[:-1], axis=1)

    @cached_property
    def corrected(self) -> Bools:
        """Which responses have a score that allows for each unit's leverage, as one column."""
        return self.by_response([x.traits.corrects_leverage for x in self._schemes])

    @cached_property
    def sandwich_share(self) -> Floats:
        """That trait of each response's score, as one column. Subgroups may differ in it."""
        return self.by_response([x.traits.sandwich_share for x in self._schemes])

    @property
    def _schemes(self) -> tuple[Plan, ...]:
        return self.plan.schemes or (self.plan,)

    def by_response(self, values: list) -> np.ndarray:
        """Give each response its subgroup's value, as one column."""
        return np.array(values)[np.arange(len(self.tested)) % len(values), None]

    @cached_property
    def unjudged(self) -> Bools:
        """The hypotheses whose group has too few responses to estimate a violation's size."""
        return self.within(pool for pool in self.pools if len(pool.measures) < _ENOUGH)

    def sample(self, pool: Pool, most: int) -> Sample:
        """Return at most `most` of a group's members, evenly spaced, to be fitted again."""
        some = pool.members[:: -(-len(pool.members) // most)]
        return Sample(self.study, self.plan, pool.term, some, self.units.clusters)

    def clear(self, pool: Pool) -> float:
        """Return the z value that a warning needs, which is lower in a small group."""
        return _LEAST_Z_IF_FEW if len(pool.measures) < _ENOUGH else CLEAR

    def widespread(self, where: Bools) -> Bools:
        """Keep the marks in those pools in which they are common.

        A few unreliable tests among many barely change the error rate.
        """
        shares = ((pool, where[pool.members, pool.term].mean()) for pool in self.pools)
        return where & self.within(pool for pool, share in shares if share > _WIDESPREAD_SHARE)

    def say(
        self, code: str, where: Bools, sentence: str, remedy: Remedy | None = None
    ) -> Notice | None:
        """Return a notice if `where` marks a tested hypothesis. The ``{}`` says which ones."""
        if not (where := where & self.tested).any():
            return None
        text = sentence.replace("{}", self._place(where), 1)
        options = self.plan.options
        if remedy is None or not (remedy.overrules or options.chosen.isdisjoint(remedy.advice)):
            return notice(code, text)
        # To name an open option at the value that it has would only keep it from being chosen.
        advice = {
            name: value
            for name, value in remedy.advice.items()
            if name not in options.left_open or value != getattr(options, name)
        }
        return notice(code, f"{text.removesuffix('.')}; {remedy.words}.", advice)

    def _place(self, where: Bools) -> str:
        """Name the hypotheses or subgroups that `where` marks, unless it marks them all."""
        labels = self.study.responses.labels
        shape = -1, count_subgroups(labels), where.shape[1]
        hit, every = (x.reshape(shape).sum(axis=(0, 2)) for x in (where, self.tested))
        place = ""
        if (hit < every)[hit > 0].any():
            marked = self.labels[where.ravel()[self.order]]
            place = f" for {len(marked):,} of the hypotheses ({name_some(marked, 3)})"
        if every[hit == 0].any():
            names = labels.get_level_values(1)[: len(hit)][hit > 0]
            place += f" in the subgroup{'s' * (len(names) > 1)} {name_some(names)}"
        return place
