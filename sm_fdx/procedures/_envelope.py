"""Hemerik, Solari and Goeman's confidence envelope, used for FDX control."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np

from sm_fdx._base.typing import Bools, Floats, Ints, Matrix, Seed
from sm_fdx._engine.core.levels import ErrorLevels
from sm_fdx._engine.matrix import read_matrix
from sm_fdx._engine.sequential.methods import log_sets
from sm_fdx._engine.sequential.tail import Tail, firsts, running
from sm_fdx.procedures._options import Subsets, check_flag, check_number, too_many_sets
from sm_fdx.procedures._pvalues import at_most, through_largest
from sm_fdx.procedures._results import ProcedureResult, labelled

# The most values that one exact step may visit, over all of its sets.
_VISITS = 2e8


@dataclass(frozen=True)
class Tuning:
    """The envelope's shift, the end of its range, and where the iteration splits."""

    delta: float = 0.001
    max_pvalue: float = 0.05
    split: float = 0.005


class _Curves:
    """Each row's shifted p-values in range, rising, and the ranks of their columns."""

    def __init__(self, rows: Ints, ranks: Ints, shifted: Floats) -> None:
        self.rows, self.ranks, self.shifted = rows, ranks, shifted
        self._starts = np.append(np.flatnonzero(firsts(rows)), len(rows))

    def spacings(self, included: Bools) -> Floats:
        """Return, for each row with any value, the largest lambda that covers these columns."""
        flags = included[self.ranks]
        ratios = np.full(len(flags), np.inf)
        np.divide(self.shifted, running(flags, self._starts), out=ratios, where=flags)
        return np.minimum.reduceat(ratios, self._starts[:-1])

    def spacing(self, included: Bools, max_exceedances: int) -> float:
        """Return the largest lambda that covers these columns in all but `max_exceedances` rows."""
        spacings = self.spacings(included)
        if len(spacings) > max_exceedances:
            return float(np.partition(spacings, max_exceedances)[max_exceedances])
        return np.inf

    def of_rows(self, chosen: Bools) -> _Curves:
        """Keep the rows that are `chosen` among those with any value."""
        keep = np.repeat(chosen, np.diff(self._starts))
        return _Curves(self.rows[keep], self.ranks[keep], self.shifted[keep])


class Envelope:
    """The envelope ``#{i: i * lambda - delta <= t}`` on the p-values of a tail.

    `floor` is a statistic at or under every one whose p-value is in range.
    """

    def __init__(
        self,
        tail: Tail,
        levels: ErrorLevels,
        to_pvalue: Callable[[Floats], Floats],
        floor: float,
        tuning: Tuning,
    ) -> None:
        tail.cover(floor)
        near = np.flatnonzero(tail.values >= floor)
        pvalues = to_pvalue(tail.values[near])
        inside = pvalues <= tuning.max_pvalue
        near = near[inside]
        self._curves = _Curves(tail.rows[near], tail.ranks[near], pvalues[inside] + tuning.delta)
        self._observed = to_pvalue(tail.falling)
        self._levels, self._tuning = levels, tuning
        self._max_exceedances = levels.max_exceedances(tail.n_rows)
        self._everything = np.ones(len(self._observed), dtype=bool)
        self.single_step = self._curves.spacing(self._everything, self._max_exceedances)

    def iterate(self, subsets: Subsets) -> float:
        """Return lambda after leaving out the hypotheses that the envelope shows to be false."""
        tuning, spacing = self._tuning, self.single_step
        rejected = int(np.count_nonzero(self._observed <= tuning.split))
        rest = np.arange(len(self._observed)) >= rejected
        # No set's lambda is above that of the unrejected alone, so other rows cannot matter.
        most = self._curves.spacing(rest, self._max_exceedances)
        curves = self._curves.of_rows(self._curves.spacings(self._everything) <= most)
        limits, before = (tuning.split + tuning.delta) / np.arange(1, rejected + 1), rejected
        while (picks := int(np.count_nonzero(limits >= spacing))) < before:
            sets: Iterable[Any]
            if draws := subsets.draws(rejected, picks):
                sets = (subsets.rng.choice(rejected, picks, replace=False) for _ in range(draws))
            elif subsets.most is None and log_sets(rejected, picks) > np.log10(
                _VISITS / (len(curves.rows) + 2_000)
            ):
                raise too_many_sets(rejected, picks)
            else:
                sets = combinations(range(rejected), picks)
            least = np.inf
            for picked in sets:
                included = rest.copy()
                included[list(picked)] = True
                least = min(least, curves.spacing(included, self._max_exceedances))
            spacing, before = max(spacing, least), picks
        return spacing

    def passing(self, spacing: float) -> tuple[Floats, Bools]:
        """Return the observed p-values, rising, and where the bound is within gamma."""
        pvalues = self._observed
        too_many = self._levels.allowed(at_most(pvalues)) + 1
        # The same quotient as gave lambda, so that a row's own p-value is on its envelope.
        within = (pvalues + self._tuning.delta) / too_many < spacing
        return pvalues, within & (pvalues <= self._tuning.max_pvalue)


def hemerik_solari_goeman(
    pvalues: Matrix,
    *,
    alpha: float = 0.05,
    gamma: float = 0.1,
    iterative: bool = False,
    delta: float = 0.001,
    max_pvalue: float = 0.05,
    split: float = 0.005,
    n_subsets: int | None = 25,
    rng: Seed = None,
) -> ProcedureResult:
    """Reject the longest top list that a resampled confidence envelope holds to `gamma`.

    The envelope is ``#{i: i * lambda - delta <= t}``, with the largest lambda at which it
    covers the number of p-values up to t, for all t up to `max_pvalue`, in a share
    ``1 - alpha`` of the rows. Choose the tuning before looking at the data.

    Parameters
    ----------
    pvalues : array_like or DataFrame
        P-values, resamples by hypotheses, row 0 observed.
    alpha : float
        The chance that the envelope fails.
    gamma : float
        The tolerated share of false discoveries.
    iterative : bool
        Refit the envelope without as many p-values up to `split` as it shows to be true
        effects, whichever they are, until it settles.
    delta, max_pvalue : float
        The envelope's shift, and the largest p-value that it covers.
    split : float
        For `iterative`; at most `max_pvalue`.
    n_subsets : int or None
        An iteration with more sets than this uses this many at random, and the result is
        marked ``approximate``. None uses every set, or refuses if they are too many.
    rng : int or numpy.random.Generator, optional
        Seeds the random sets.

    Returns
    -------
    ProcedureResult

    Notes
    -----
    It rejects up to the largest t at which the envelope is at most `gamma` times the number of
    p-values up to t, without interpolating. The default tuning is that of the simulations in
    Hemerik (arXiv:2509.02376), with 100 and 500 hypotheses. With tens of thousands and few
    effects, ``delta=0.001`` can leave no rejections.

    The definition was checked against that paper's tuning, and the iteration in the R package
    pARI. The form of the shift `delta` is unchecked.

    References
    ----------
    Hemerik, J., Solari, A. and Goeman, J. J. (2019). Permutation-based simultaneous confidence
    bounds for the false discovery proportion. Biometrika 106, 635-649.

    Examples
    --------
    >>> import numpy as np, sm_fdx
    >>> pvalues = np.random.default_rng(0).random((200, 50))
    >>> pvalues[0, :20] = 1e-6  # the first 20 hypotheses have an effect
    >>> int(sm_fdx.procedures.hemerik_solari_goeman(pvalues).reject.sum())
    20
    """
    levels, subsets = ErrorLevels.of(alpha, gamma), Subsets(n_subsets, rng)
    check_flag("iterative", iterative)
    largest = check_number("max_pvalue", max_pvalue, 0, 1)
    split = check_number("split", split, 0, largest if iterative else 1)
    tuning = Tuning(check_number("delta", delta, 0, 1), largest, split)
    source, labels = read_matrix(pvalues, "pvalue")
    envelope = Envelope(Tail(source), levels, np.negative, -largest, tuning)
    spacing = envelope.iterate(subsets) if iterative else envelope.single_step
    threshold = through_largest(*envelope.passing(spacing))
    name = f"Hemerik-Solari-Goeman {'iterative' if iterative else 'single-step'}"
    return labelled(name, labels, "pvalue", source.observed, threshold, approximate=subsets.drawn)
