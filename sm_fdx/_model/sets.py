"""Named sets of hypotheses, and bounds for all of them at once."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import FDXWarning, name_some
from sm_fdx._base.typing import Bools, Ints
from sm_fdx._engine.core.bounds import least_true

_VERSIONED = re.compile(r"(ENS[A-Z]*\d+)\.\d+")


@dataclass(frozen=True)
class Membership:
    """Named sets, as pairs of a set's number (`owner`) and a tested hypothesis's (`columns`).

    `size` counts each set's distinct members, `unknown` those that match no response, and
    `unmatched` names all of those.
    """

    names: pd.Index
    size: Ints
    unknown: Ints
    unmatched: pd.Index
    owner: Ints
    columns: Ints

    def count(self, among: Bools | slice = slice(None)) -> Ints:
        """Count each set's pairs, or those `among` them."""
        return np.bincount(self.owner[among], minlength=len(self.names))


def match_sets(
    sets: Any, labels: pd.Index, tested: Bools, symbols: Any, responses: pd.Index
) -> Membership:
    """Find the sets' hypotheses. Each has one of the `responses`, and of the `symbols` if any."""
    sets = _read(sets)
    count = len(sets)
    members = pd.Series([*chain.from_iterable(sets.values())], dtype=object)
    codes, distinct = members.factorize()
    owner = np.repeat(np.arange(count), [len(listed) for listed in sets.values()])
    owner, codes = _unique_pairs(owner[codes >= 0], codes[codes >= 0], len(distinct))
    matches = _match(distinct, labels, symbols, responses.tolist())
    lengths = np.array([len(places) for places in matches], dtype=np.intp)
    if len(distinct) and not lengths.any():
        warnings.warn(
            f"No member of any set is a response: the sets hold {name_some(distinct, 3)}, and "
            f"the responses are {name_some(responses.unique(), 3)}. Check the species, the case "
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
    names = pd.Index(list(sets), name="set", tupleize_cols=False)
    return Membership(names, size, unknown, distinct[lengths == 0], owner, columns)


def bound_sets(sets: Membership, reject: Bools, allowances: Ints) -> pd.DataFrame:
    """Return `max_false_sets`."""
    true = least_true(allowances[sets.columns], sets.owner, len(sets.names))
    table = {
        "size": sets.size,
        "unknown": sets.unknown,
        "tested": sets.count(),
        "discoveries": sets.count(reject[sets.columns]),
        "min_true": true,
        "max_false": sets.count() - true,
    }
    return pd.DataFrame(table, index=sets.names)


def _unique_pairs(first: Ints, second: Ints, size: int) -> tuple[Ints, Ints]:
    keys = np.sort(first.astype(np.int64) * size + second)
    return np.divmod(keys[np.diff(keys, prepend=-1) > 0], max(size, 1))


def one_column(labels: Any, title: str) -> Any:
    """Return a table's only column, since iterating would give its rows or its header."""
    if getattr(labels, "ndim", 1) != 2:
        return labels
    if labels.shape[1] != 1:
        raise TypeError(f"{title} is a table of {labels.shape[1]} columns; give one of them")
    return labels.iloc[:, 0] if isinstance(labels, pd.DataFrame) else np.asarray(labels)[:, 0]


def _read(sets: Any) -> dict[Any, list[Any]]:
    if isinstance(sets, str | os.PathLike):
        from sm_fdx._io.gmt import read_gmt

        return read_gmt(sets)
    if not isinstance(sets, Mapping | pd.Series):
        raise TypeError(
            "sets must be a dict from each set's name to its members, or the path of a GMT file; "
            f"got {type(sets).__name__}. For one set, write {{'name': members}}"
        )
    if isinstance(sets, pd.Series) and not sets.index.is_unique:
        raise ValueError("sets names a set twice; group its members into one list")
    lists = {}
    for name, members in sets.items():
        members = one_column(members, f"the set {name!r}")
        lists[name] = list(members) if pd.api.types.is_list_like(members) else [members]
        if lists[name] and isinstance(lists[name][0], bool | np.bool_):
            raise TypeError(f"the set {name!r} is a mask; list its members by label or symbol")
    return lists


def _match(
    members: Iterable[Any], labels: pd.Index, symbols: Any, responses: list[Any]
) -> list[list[int]]:
    """Return each member's hypotheses: by label, as text, by symbol, or by Ensembl id."""
    members = list(members)
    matches: list[list[int]] = [[] for _ in members]
    ways: list[tuple[Callable[[Any], Any], Iterable[Any]]] = [
        (lambda member: member, responses),
        (str, map(str, responses)),
        (lambda member: member, () if symbols is None else symbols),
        (_unversioned, map(_unversioned, responses)),
        # Of a MultiIndex, a channel stands for all of its times.
        (lambda member: member, (x[0] if isinstance(x, tuple) and x else x for x in responses)),
    ]
    for key_of, keys in ways:
        # Members with the same key share one list, which the pass over the responses fills.
        wanted: dict[Any, list[int]] = {}
        matches = [
            matched or wanted.setdefault(key_of(x), [])
            for matched, x in zip(matches, members, strict=True)
        ]
        for place, key in enumerate(keys if wanted else ()):
            if key in wanted:
                wanted[key].append(place)
    everyone = np.arange(len(labels))
    for i, member in enumerate(members if labels.nlevels > 1 else ()):
        if not matches[i] and isinstance(member, tuple) and member in labels:
            matches[i] = np.ravel(everyone[labels.get_loc(member)]).tolist()
    return matches


def _unversioned(label: Any) -> str:
    text = str(label)
    return match[1] if "." in text and (match := _VERSIONED.fullmatch(text)) else text
