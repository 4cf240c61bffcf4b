"""The clusters, strata and factors of a family, from those that each model has on its own rows."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from sm_fdx._base.checks import counted, name_some
from sm_fdx._base.typing import Ints
from sm_fdx._study.data.frames import as_frame
from sm_fdx._study.data.remarks import Remarks
from sm_fdx._study.fitted.likelihoods import codes
from sm_fdx._study.fitted.model import FittedModel

#: Some rows' places among all rows, and a label for each of them.
Partial = tuple[Ints, Any]


def connect(parts: list[Partial], n_rows: int) -> Ints:
    """Return the finest groups that split no group of any part. A row in none gets -1."""
    numbered = [codes(labels) for _, labels in parts]
    starts = n_rows + np.cumsum([0, *(x.max() + 1 for x in numbered)])
    rows = np.concatenate([places for places, _ in parts])
    groups = np.concatenate([start + x for start, x in zip(starts, numbered, strict=False)])
    graph = sparse.coo_matrix((np.ones(len(rows)), (rows, groups)), shape=(starts[-1],) * 2)
    components = np.full(n_rows, -1)
    components[rows] = np.unique(csgraph.connected_components(graph)[1][rows], return_inverse=True)[
        1
    ]
    return components


def within(inner: Any, outer: Any) -> bool:
    """Tell whether each group of the first labels lies in one of the second."""
    first, second = codes(inner), codes(outer)
    return len(np.unique(first * (second.max() + 1) + second)) == first.max() + 1


def merge_factors(factors: list[tuple[Any, Partial]], n_rows: int) -> dict[Any, Ints]:
    """Make one factor of those that have one name and agree. The other rows form a last level."""
    named: dict[Any, list[Partial]] = {}
    for name, part in factors:
        named.setdefault(name, []).append(part)
    merged = {}
    for name, parts in named.items():
        whole = connect(parts, n_rows)
        if len(parts[0][0]) == n_rows and within(whole, parts[0][1]):
            whole = parts[0][1]
        if all(within(whole[places], labels) for places, labels in parts):
            merged[name] = whole
        else:
            merged |= {f"{name} ({k})": connect([x], n_rows) for k, x in enumerate(parts, 1)}
    return {name: np.where(x < 0, x.max() + 1, x) for name, x in merged.items()}


def own_clusters(
    models: list[FittedModel], places: list[Ints], n_rows: int, remarks: Remarks
) -> list[pd.Series]:
    """Return the labels of the clusters that the models have, in each way of clustering."""
    if serial := [model.label for model in models if model.serial]:
        raise ValueError(
            f"{name_some(serial)} has errors for rows that depend on each other over time, whose "
            "signs cannot be flipped one by one. Give independent series or long blocks as groups"
        )
    owners = [model.label for model in models if model.clusters]
    ways: list[list[Partial]] = []
    joined: list[Ints] = []
    for model, rows in zip(models, places, strict=True):
        for part in ((rows, labels) for labels in model.clusters):
            if (k := next((k for k, x in enumerate(joined) if _nested(x, part)), None)) is None:
                ways.append([part])
                joined.append(connect([part], n_rows))
            else:
                ways[k].append(part)
                known = np.flatnonzero(joined[k] >= 0)
                joined[k] = connect([(known, joined[k][known]), part], n_rows)
    if len(ways) > max(len(model.clusters) for model in models):
        raise ValueError(
            f"the clusters of {name_some(owners)} cut across each other, and one family needs "
            "the same units in all its models; say which with groups="
        )
    clusters = [_labelled(way, n_rows) for way in ways]
    if clusters:
        alone = int(np.count_nonzero(joined[0] < 0))
        rest = f" The {counted(alone, 'row')} outside them count as independent." if alone else ""
        remarks.say(
            "own-clusters", f"All tests use the clusters that came with {name_some(owners)}.{rest}"
        )
    return clusters


def _nested(clusters: Ints, part: Partial) -> bool:
    """Tell whether a `part` lies within some `clusters`, as `connect` gives them, or they in it."""
    known = clusters[part[0]]
    old, new = known[known >= 0], part[1][known >= 0]
    return not len(old) or within(old, new) or within(new, old)


def _labelled(parts: list[Partial], n_rows: int) -> pd.Series:
    """Join the parts. They keep their labels if they agree, so that equal ones are one cluster."""
    rows = np.concatenate([places for places, _ in parts])
    labels = pd.concat([pd.Series(labels) for _, labels in parts], ignore_index=True)
    if within(rows, labels):
        if len((first := np.unique(rows, return_index=True))[0]) == n_rows:
            return labels.iloc[first[1]].reset_index(drop=True)
        parts = [(rows, labels)]
    components = connect(parts, n_rows)
    return pd.Series(
        np.where(components < 0, components.max() + np.cumsum(components < 0), components)
    )


def given_labels(
    name: str,
    value: Any,
    models: list[FittedModel],
    places: list[Ints],
    labels: pd.Index,
    kept: Any,
) -> list[pd.Series]:
    """Return each column of `groups` or `strata` on the `kept` rows among all `labels`."""
    if value is None:
        return []
    if moved := [model.label for model in models if model.keys.moved]:
        raise ValueError(
            f"cannot match {name} with the rows of {name_some(moved)}: the formula's data have "
            "been sorted or changed in place since the fit. Fit again, to a copy of the data if "
            "they are to change"
        )
    if isinstance(value, str):
        return [_complete(name, _column(name, value, models, places), labels[kept])]
    several = isinstance(value, list | tuple) and len(value) not in (0, len(labels), kept.sum())
    if several and all(isinstance(x, str) or np.ndim(x) == 1 for x in value):
        return [c for x in value for c in given_labels(name, x, models, places, labels, kept)]
    labelled = isinstance(value, pd.Series | pd.DataFrame)
    if np.ndim(value) not in (1, 2):
        raise TypeError(f"{name} must be a column's name, or one label for each row; got {value!r}")
    frame = None if np.ndim(value) == 1 else as_frame(value)
    if frame is None:
        columns = (
            [pd.Series(value)] if np.ndim(value) == 1 else [*map(pd.Series, np.transpose(value))]
        )
    else:
        columns = [column for _, column in frame.items()]
    return [_complete(name, _align(name, x, labelled, labels, kept), labels[kept]) for x in columns]


def _align(name: str, column: pd.Series, labelled: bool, labels: pd.Index, kept: Any) -> pd.Series:
    for candidate in (column[kept] if len(column) == len(kept) else None, column):
        if candidate is None or len(candidate) != kept.sum():
            continue
        if not labelled or candidate.index.equals(labels[kept]):
            return candidate
    if not labelled:
        raise ValueError(
            f"{name} has {len(column):,} rows and the models' data have {len(labels):,}; pass a "
            "Series that has the data's row labels"
        )
    if not (column.index.is_unique and labels[kept].is_unique):
        raise ValueError(
            f"cannot align {name} with the models' rows by label, since some labels are "
            f"duplicates; pass a numpy array with an entry for each of the {len(labels):,} rows"
        )
    return column.reindex(labels[kept])


def _column(name: str, column: str, models: list[FittedModel], places: list[Ints]) -> pd.Series:
    """Gather a column from the data of the models' formulas."""
    pieces = [
        frame[column].iloc[model.keys.positions].set_axis(rows)
        for model, rows in zip(models, places, strict=True)
        if (frame := model.keys.frame) is not None and column in frame
    ]
    if not pieces:
        raise ValueError(
            f"{name}={column!r} is no column of the data that the models' formulas were given; "
            "pass the labels themselves, as a Series"
        )
    labels = pd.concat(pieces).dropna()
    if len(labels) and not within(labels.index, labels):
        raise ValueError(f"{name}={column!r} differs between the models' data in the same rows")
    return labels[~labels.index.duplicated()].reindex(range(max(x.max() for x in places) + 1))


def _complete(name: str, column: pd.Series, labels: pd.Index) -> pd.Series:
    """Refuse gaps: to leave those rows out would test another fit than the one that is shown."""
    if (lost := column.isna().to_numpy()).any():
        raise ValueError(
            f"{name} has no label for the rows {name_some(labels[lost])}, which the models use. "
            "Give them one, or fit the models without them"
        )
    return column.reset_index(drop=True)
