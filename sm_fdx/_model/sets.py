"""Bounds for many named sets of hypotheses at once."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import FDXWarning, name_some
from sm_fdx._base.typing import Bools, Ints
from sm_fdx._engine.core.bounds import top_sets
from sm_fdx._engine.core.solution import Solution

_VERSIONED = re.compile(r"(ENS[A-Z]*\d+)\.\d+")


def bound_sets(
    sets: Any, solution: Solution, labels: pd.Index, tested: Bools, symbols: Any
) -> pd.DataFrame:
    """Return `max_false_sets`. `symbols` has one for each hypothesis, or is None."""
    sets = _read(sets)
    count = len(sets)
    members = pd.Series([*chain.from_iterable(sets.values())], dtype=object)
    codes, distinct = members.factorize()
    owner = np.repeat(np.arange(count), [len(own) for own in sets.values()])
    owner, codes = _unique_pairs(owner[codes >= 0], codes[codes >= 0], len(distinct))
    matches = _match(distinct, labels, symbols)
    lengths = np.array([len(places) for places in matches], dtype=np.intp)
    if len(distinct) and not lengths.any():
        warnings.warn(
            f"No member of any set is a response: the sets hold {name_some(distinct, 3)}, and "
            f"the responses are {name_some(labels.unique(0), 3)}. Check the species, the case "
            "and the kind of identifier.",
            FDXWarning,
            stacklevel=3,
        )
    size = np.bincount(owner, minlength=count)
    unknown = np.bincount(owner[lengths[codes] == 0], minlength=count)

    # From pairs of a set and a member to pairs of a set and a tested hypothesis.
    everyone, many = np.fromiter(chain.from_iterable(matches), np.intp), lengths[codes]
    starts = (np.cumsum(lengths) - lengths)[codes] - (np.cumsum(many) - many)
    places = everyone[np.repeat(starts, many) + np.arange(many.sum())]
    owner, places = _unique_pairs(np.repeat(owner, many), places, len(labels))
    owner, columns = owner[tested[places]], (np.cumsum(tested) - 1)[places[tested[places]]]
    n_tested, found = np.bincount(owner, minlength=count), solution.reject[columns]
    true = _least_true(solution, owner[found], columns[found], count)
    table = {
        "size": size,
        "unknown": unknown,
        "tested": n_tested,
        "discoveries": np.bincount(owner[found], minlength=count),
        "min_true": true,
        "max_false": n_tested - true,
    }
    return pd.DataFrame(table, index=pd.Index(list(sets), name="set", tupleize_cols=False))


def _least_true(solution: Solution, owner: Ints, columns: Ints, count: int) -> Ints:
    """Return for each set the most, over top sets, of its members inside less the errors allowed.

    Only a top set that ends at one of the set's own discoveries can reach that maximum.
    """
    sizes, weakest = top_sets(solution)
    top = np.searchsorted(-weakest, -solution.observed[columns])
    order = np.lexsort((top, owner))
    owner, top = owner[order], top[order]
    inside = np.arange(1, len(owner) + 1) - np.searchsorted(owner, owner)
    true = np.zeros(count, dtype=np.int64)
    np.maximum.at(true, owner, inside - solution.levels.allowed(sizes)[top])
    return true


def _unique_pairs(first: Ints, second: Ints, size: int) -> tuple[Ints, Ints]:
    keys = np.sort(first.astype(np.int64) * size + second)
    return np.divmod(keys[np.diff(keys, prepend=-1) > 0], max(size, 1))


def _read(sets: Any) -> dict[Any, list[Any]]:
    if isinstance(sets, str | os.PathLike):
        from sm_fdx._io.gmt import read_gmt

        return read_gmt(sets)
    if not isinstance(sets, Mapping | pd.Series):
        raise TypeError(
            "sets must be a dict from each set's name to its members, or the path of a GMT file; "
            f"got {type(sets).__name__}. For one set, use max_false"
        )
    if isinstance(sets, pd.Series) and not sets.index.is_unique:
        raise ValueError("sets names a set twice; group its members into one list")
    found = {}
    for name, own in sets.items():
        found[name] = list(own) if pd.api.types.is_list_like(own) else [own]
        if found[name] and isinstance(found[name][0], bool | np.bool_):
            raise TypeError(f"the set {name!r} is a mask; list its members by label or symbol")
    return found


def _match(members: Iterable[Any], labels: pd.Index, symbols: Any) -> list[list[int]]:
    """Return each member's hypotheses: by label, as text, by symbol, or by Ensembl id."""
    responses, members = labels.get_level_values(0).tolist(), list(members)
    found: list[list[int]] = [[] for _ in members]
    ways: list[tuple[Callable[[Any], Any], Iterable[Any]]] = [
        (lambda member: member, responses),
        (str, map(str, responses)),
        (lambda member: member, () if symbols is None else symbols),
        (_unversioned, map(_unversioned, responses)),
    ]
    for key_of, keys in ways:
        # Members with the same key share one list, which the pass over the responses fills.
        wanted: dict[Any, list[int]] = {}
        found = [
            own or wanted.setdefault(key_of(x), []) for own, x in zip(found, members, strict=True)
        ]
        for place, key in enumerate(keys if wanted else ()):
            if key in wanted:
                wanted[key].append(place)
    everyone = np.arange(len(labels))
    for i, member in enumerate(members if labels.nlevels > 1 else ()):
        if not found[i] and isinstance(member, tuple) and member in labels:
            found[i] = np.ravel(everyone[labels.get_loc(member)]).tolist()
    return found


def _unversioned(label: Any) -> str:
    text = str(label)
    return found[1] if "." in text and (found := _VERSIONED.fullmatch(text)) else text
