"""Choose the terms before the bar that get no dummy columns."""

from __future__ import annotations

from sm_fdx._study.formula.expansion import Term

#: The largest nuisance factor is absorbed if it has this many levels.
ABSORB_FROM = 30
#: Further factors, and the cells of several, are absorbed from this many.
ABSORB_MORE_FROM = 100
#: The most factors in an interaction that has columns. Each at least doubles patsy's work.
MOST_CROSSED = 10


def choose_absorbed(
    terms: list[Term], sizes: dict[Term, int], free: list[Term], intercept: bool
) -> list[Term]:
    """Choose among the `free` terms, given the `sizes` of all that are made of factors alone.

    The other terms' columns keep their meaning. Absorbed cells take their margins with them.
    """
    alone = [t for t in free if len(t) == 1 and sum(t[0] in other for other in terms) == 1]
    crossed = [t for t in free if len(t) > (1 if sizes[t] >= ABSORB_MORE_FROM else MOST_CROSSED)]
    longest = sorted(map(set, terms), key=len, reverse=True)
    crossed = [t for t in crossed if not any(set(t) < other for other in longest)]
    while entangled := [t for t in crossed if not _self_contained(t, crossed, sizes, set(free))]:
        crossed = [t for t in crossed if t not in entangled]
    first = next(iter(sizes), ())
    # Without an intercept the first factor stands in for it, and must keep that role.
    if not intercept:
        large = first in crossed or (first in alone and sizes[first] >= ABSORB_FROM)
        if not large or len(first) > min(map(len, sizes)):
            return []
    largest = max(alone, key=sizes.__getitem__, default=None) if intercept else first
    least = {term: ABSORB_FROM if term == largest else ABSORB_MORE_FROM for term in alone}
    return [term for term in alone if sizes[term] >= least[term]] + crossed


def _self_contained(
    term: Term, crossed: list[Term], sizes: dict[Term, int], free: set[Term]
) -> bool:
    """Tell whether absorbing `crossed` also absorbs every term that shares a factor with `term`."""
    return all(
        other in free and any(set(other) <= set(cells) for cells in crossed)
        for other in sizes
        if not set(other).isdisjoint(term)
    )
