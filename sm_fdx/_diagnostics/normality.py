"""Check the normal errors that rotation assumes, on the table itself.

The test is repeated for other groupings of the samples, which have no effect to find. If clearly
more of them give a discovery than should, so may the real one. docs/rotation.md has the method.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import special

from sm_fdx._base.checks import counted
from sm_fdx._base.notices import Notice
from sm_fdx._base.threads import single_blas
from sm_fdx._base.typing import Floats
from sm_fdx._diagnostics.evidence import CLEAR, DEFAULT_FLIPS, VERY_CLEAR, Evidence, Remedy
from sm_fdx._diagnostics.pools import Pool
from sm_fdx._diagnostics.regrouping import MOST_OVERLAP, ROTATIONS, Groupings
from sm_fdx._glm.linalg import dot
from sm_fdx._resampling.base import TermDesign
from sm_fdx._resampling.permutations import log_arrangements
from sm_fdx._resampling.tied import has_ties
from sm_fdx._run.priors import null_priors
from sm_fdx._run.sample import Sample
from sm_fdx._scores.moderated import NormalScale, padded_square
from sm_fdx._scores.scores import Scores

_PERMUTE = Remedy(
    "use resampling='permutation' with the default score",
    {"resampling": "permutation", "score": "studentized"},
    overrules=True,
)
_FLIP = DEFAULT_FLIPS._replace(overrules=True)
# The groupings are tested at the default alpha. Rotation fails if twice that share give a
# discovery, and normal responses would give such small p-values with the last chance at most.
_ALPHA, _TOO_MANY, _BY_CHANCE = 0.05, 0.1, 0.05
# Six matched sets are the fewest whose flips reach alpha. Single rows need more to find anything.
_SETS_TO_FLIP, _ROWS_TO_FLIP = 6, 8
# The statistics of so many responses stay in the cache.
_TILE = 128


def unbalanced(effective_n: Any, n_rows: Any, dof: Any) -> Any:
    """Tell whether a term rests on few of the rows, of which there are enough to permute."""
    return (4 * effective_n < n_rows * (1 - 1e-6)) & (dof >= 12)


def failing_rotation(evidence: Evidence) -> Notice | None:
    """Warn if other groupings of the samples give discoveries more often than alpha allows."""
    if not evidence.rotated:
        return None
    prior = null_priors(evidence.study, evidence.plan.score, evidence.fitted)
    tests = [
        _Regrouped(part, pool, evidence.responses_of(number), prior)
        for number, part in evidence.parts.items()
        for pool in part.pools
    ]
    if not (tests := [test for test in tests if test.size]):
        return None
    n_groupings = max(test.size for test in tests)
    with single_blas(), np.errstate(all="ignore"):
        largest = np.array([test.largest(n_groupings, seed) for seed, test in enumerate(tests)])
        # The terms and subgroups are one family, with one threshold.
        observed, rotated = np.split(largest.max(axis=0), [n_groupings])
        pvalues = (1 + (rotated >= observed[:, None] - 1e-9).sum(axis=1)) / (1 + ROTATIONS)
        listing = pvalues <= _ALPHA
        fisher = special.chdtrc(2 * n_groupings, -2 * np.log(pvalues).sum())
        if listing.mean() <= _TOO_MANY or fisher > _BY_CHANCE:
            return None
        threshold = np.sort(rotated)[-int(_ALPHA * (1 + ROTATIONS))]
        discoveries = np.array([test.count_above(threshold, n_groupings) for test in tests])
    failing = [test for test, own in zip(tests, discoveries, strict=True) if own.any()]
    remedies = [test.remedy() for test in failing]
    remedy = None if None in remedies else _FLIP if _FLIP in remedies else _PERMUTE
    most = counted(int(discoveries.sum(axis=0).max()), "discovery", "discoveries")
    text = (
        f"The responses are too far from normal for rotation{{}}: {listing.sum()} of "
        f"{n_groupings} other, meaningless groupings of the samples also give a list, with up to "
        f"{most}. So the error rate can be far above alpha"
    )
    if remedy is None:
        text += ". The samples are too few to permute: expect that many false discoveries"
    elif (
        "resampling" in evidence.plan.options.left_open
        and evidence.plan.options.cov_type == "moderated"
    ):
        # The fit will follow this advice itself, and then has no prior for its standard errors.
        remedy = remedy._replace(advice=remedy.advice | {"cov_type": "HC2"})
    few = all(test.rests_on_few() for test in failing)
    where = np.zeros(evidence.tested.shape, dtype=bool)
    for test in failing:
        where[test.responses][test.pool.members, test.pool.term] = True
    return evidence.say("lopsided-rotation" if few else "not-normal", where, text + ".", remedy)


class _Regrouped:
    """One term and subgroup, tested again under other groupings.

    The `evidence` is of these `responses` of the family, for all of which there may be a `prior`.
    """

    def __init__(
        self, evidence: Evidence, pool: Pool, responses: slice, prior: Floats | None
    ) -> None:
        self.pool, self.responses, self._fit = pool, responses, evidence
        self._prior = None if prior is None else prior[responses]
        self._groupings = Groupings.of(evidence, pool)
        self.size = len(self._groupings.columns)

    def largest(self, n_groupings: int, seed: int) -> Floats:
        """Return the largest statistic of each grouping, then of each rotation.

        The family has `n_groupings`. Where this test has no more, it has no rotation either.
        """
        numbers = np.append(np.arange(n_groupings), np.arange(ROTATIONS) % n_groupings)
        own, groupings = numbers < self.size, self._groupings
        turned = groupings.rotated(numbers[own][self.size :], seed)
        columns = np.ascontiguousarray(np.vstack([groupings.columns, turned]).transpose(1, 2, 0))
        largest = np.full(len(numbers), -np.inf)
        for scores, design in self._scores():
            if len(scores.a) == len(scores.basis.dense) == 1 and scores.a.all():
                top = self._largest_alike(scores, columns)
            else:
                top = np.max([x.max(axis=0) for x in self._tiles(scores, design, columns)], axis=0)
            largest[own] = np.fmax(largest[own], top)
        return largest

    def count_above(self, threshold: float, n_groupings: int) -> Floats:
        """Count each grouping's discoveries."""
        columns, counts = self._groupings.columns.transpose(1, 2, 0), np.zeros(n_groupings)
        for scores, design in self._scores():
            for tile in self._tiles(scores, design, np.ascontiguousarray(columns)):
                counts[: self.size] += (tile > threshold).sum(axis=0)
        return counts

    def remedy(self) -> Remedy | None:
        """Return a test that needs no normal errors, if it has enough resamples to reach alpha."""
        units, groupings = self._fit.units, self._groupings
        kinds, single = groupings.kinds, self.pool.mean("one_sample") > 0.5
        # Permuted residuals of the tested columns would not split the samples as those do.
        if kinds is not None and not (units.matched or single):
            # Groups of one size can swap their labels and give the same test.
            sizes = np.bincount(kinds)
            swaps = len(sizes) <= groupings.real.any(axis=1).sum() + 1
            ties = special.factorial(np.bincount(sizes)[1:]).prod() if swaps else 2
            least = ties * np.exp(-log_arrangements(0 * kinds, kinds))
            return _PERMUTE if least < _ALPHA - 1e-9 else None
        contributing = np.abs(groupings.real).max(axis=0) > 1e-9
        needed = _SETS_TO_FLIP if units.matched or single else _ROWS_TO_FLIP
        return _FLIP if len(np.unique(units.whole.codes[contributing])) >= needed else None

    def rests_on_few(self) -> bool:
        """Tell whether the effective sample size is under half of the rows."""
        return 2 * self.pool.mean("effective_n") < self.pool.mean("active")

    def _scores(self) -> Iterator[tuple[Scores, TermDesign]]:
        """Yield the scores as the test has them, a batch at a time."""
        fit, pool = self._fit, self.pool
        # The error rate grows with the number of responses, so a few would not do.
        sample = Sample(fit.study, fit.plan, pool.term, pool.members, fit.units.clusters, many=True)
        for places, null in sample.numbered_nulls():
            prior = None if self._prior is None else self._prior[places, pool.term]
            scores = replace(null.scores, prior=prior)
            # The observed statistic has a rule of its own for tied values.
            if not fit.study.discrete and (tied := has_ties(scores)).any():
                scores = scores.take(np.flatnonzero(~tied))
            if len(scores.r):
                yield self._with_bounded_effects(scores), null.design

    def _with_bounded_effects(self, scores: Scores) -> Scores:
        """Shrink the large effects of the responses that lack some rows.

        On the rows that such a response has, another grouping may be the real one.
        """
        incomplete = np.count_nonzero(scores.a, axis=1) < len(self._groupings.rows)
        if not incomplete.any():
            return scores
        share = (dot(scores.b, scores.r[:, None]) ** 2).sum(axis=1)
        kept = np.sqrt(MOST_OVERLAP / (1 - MOST_OVERLAP) * np.maximum(1 - share, 0) / share)
        return scores.without(np.where(incomplete & (share > MOST_OVERLAP), 1 - kept, 0.0))

    def _tiles(self, scores: Scores, design: TermDesign, columns: Floats) -> Iterator[Floats]:
        """Yield the statistics, a few responses by all directions at a time."""
        plan = self._fit.plan
        kernel = plan.resampling.tiling(scores, design).kernel
        for start in range(0, len(scores.r), _TILE):
            some = scores.take(slice(start, start + _TILE))
            kernel(some)(columns, tile := np.empty((len(some.r), columns.shape[2])))
            yield np.nan_to_num(plan.orient(tile), copy=False)

    def _largest_alike(self, scores: Scores, columns: Floats) -> Floats:
        """Return the largest statistics of responses that share a design, converting no others."""
        residuals, tops = scores.r / np.sqrt(padded_square(scores))[:, None], []
        for start in range(0, len(residuals), _TILE):
            parts = residuals[start : start + _TILE] @ columns
            roots = parts[0] if len(parts) == 1 else np.sqrt((parts * parts).sum(axis=0))
            tops.append(self._fit.plan.orient(roots).max(axis=0))
        top = np.max(tops, axis=0)[None]
        NormalScale(scores.take(slice(1)))(top)
        return top[0]


def skewed_sample(evidence: Evidence) -> Notice | None:
    """Warn if rotation meets one skewed sample or skewed pairs, which no regrouping can detect."""
    return evidence.say(
        "skew",
        evidence.within(x for x in evidence.pools if evidence.rotated and _skewed(evidence, x)),
        "The responses are skewed{}, but rotation takes them to be normal, so in this design the "
        "error rate can be far above alpha.",
        DEFAULT_FLIPS,
    )


def _skewed(evidence: Evidence, pool: Pool) -> bool:
    """Test whether the errors' skew makes the tail of the statistic much too heavy."""
    if pool.mean("one_sample") > 0.5:
        skew, estimate, least_z = pool.mean("skew_if_iid"), pool.sample.skew_if_iid, CLEAR
    elif evidence.units.matched and pool.mean("active") >= 2 * _ROWS_TO_FLIP:
        # The two rows of a pair contribute equally, so its skewness is this much above theirs.
        skew, pairs, least_z = np.sqrt(2) * pool.mean("skew"), evidence.units.whole, VERY_CLEAR
        estimate = Sample(evidence.study, evidence.plan, pool.term, pool.presumed_null, pairs).skew
    else:
        return False
    # About the log of the factor on the upper tail. The sample's own variance turns it round.
    shift = -skew * evidence.threshold**3 / 3
    side = {"greater": 2, "less": -2}.get(evidence.plan.options.alternative)
    too_heavy = (abs(shift) if side is None else side * shift) > 0.8
    return too_heavy and evidence.n_columns[pool.term] == 1 and abs(estimate().z) > least_z
