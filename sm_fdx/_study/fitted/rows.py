"""Find which rows of several fitted models are the same observations."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import name_some
from sm_fdx._base.typing import Ints
from sm_fdx._study.data.remarks import Remarks
from sm_fdx._study.design.matrix import Design
from sm_fdx._study.fitted.frames import complete_rows, rows_moved
from sm_fdx._study.fitted.likelihoods import used_rows

_KEEP_LABELS = (
    "Fit each model to pandas data whose index names the observations: take subsets without "
    "reset_index(), or leave the gaps in and let statsmodels drop them with missing='drop'. "
    "Separate samples need labels of their own"
)
_MOST_COMPARED = 20


@dataclass(frozen=True)
class RowKeys:
    """What is known of the rows that one model used.

    Attributes
    ----------
    n_given : int
        How many rows statsmodels was given.
    positions : ndarray or None
        Of the used rows among those; None if statsmodels did not keep them.
    labels, index : Index or None
        The labels of the used rows, and of all that were given.
    frame : DataFrame or None
        A formula's data, if its rows are still the model's.
    columns : dict
        The design's columns by name, and the response under None.
    moved : bool
        Whether the rows of a formula's data have been put in another order since the fit.
    """

    n_given: int
    positions: Ints | None
    labels: pd.Index | None
    index: pd.Index | None
    frame: pd.DataFrame | None
    columns: dict[Any, Any]
    moved: bool = False

    @classmethod
    def of(cls, model: Any, design: Design) -> RowKeys:
        """Ask the model's data."""
        data, used = model.data, used_rows(model)
        dropped = np.asarray(getattr(data, "missing_row_idx", []), dtype=np.intp)
        n_given = len(data.endog) + len(dropped)
        positions: Ints | None = np.delete(np.arange(n_given), dropped)[used]
        given = (x for x in (data.orig_exog, data.orig_endog) if hasattr(x, "iloc"))
        read = next((x.index for x in given), None)
        labels, index = None if read is None else read[used], None if len(dropped) else read
        frame = getattr(data, "frame", None)
        if not isinstance(frame, pd.DataFrame) or labels is None:
            frame = None
        elif len(frame) == n_given and frame.index[positions].equals(labels):
            index = frame.index
        elif frame.index.is_unique and (matched := frame.index.get_indexer(labels)).min() >= 0:
            # GEE forgets what it dropped.
            n_given, positions, index = len(frame), matched, frame.index
        elif frame.index[complete := complete_rows(frame, getattr(data, "formula", ""))].equals(
            labels
        ):
            n_given, positions, index = len(frame), complete, frame.index
        else:
            positions, frame = positions if len(frame) <= n_given else None, None
        y, moved = np.array(model.endog), False
        if frame is not None and positions is not None:
            moved = rows_moved(frame, positions, model.endog_names, y, design)
        columns = {None: y, **dict(zip(design.names, design.columns[0], strict=True))}
        return cls(n_given, positions, labels, index, None if moved else frame, columns, moved)

    @property
    def known(self) -> pd.Index | None:
        """As many of the labels as are known."""
        return self.labels if self.index is None else self.index


def match_rows(keys: dict[Any, RowKeys], remarks: Remarks) -> tuple[pd.Index, list[Ints]]:
    """Return the labels of all rows, and where among them each model has its own."""
    index, places = _by_position(keys) or _by_label(keys)
    rows = dict(zip(keys, places, strict=True))
    first = max(keys, key=lambda name: (keys[name].n_given, keys[name].frame is not None))
    for name, model_keys in keys.items():
        if name != first and (
            model_keys.frame is None or model_keys.frame is not keys[first].frame
        ):
            _, *common = np.intersect1d(rows[first], rows[name], return_indices=True)
            _check_same(name_some([first, name]), keys[first], model_keys, common, remarks)
    return index, places


def _by_position(keys: dict[Any, RowKeys]) -> tuple[pd.Index, list[Ints]] | None:
    """Match models that were given the same rows in the same order, whatever their labels."""
    every = list(keys.values())
    places = [row_keys.positions for row_keys in every if row_keys.positions is not None]
    if len(every) == 1 and not places:
        return every[0].labels, [np.arange(every[0].n_given)]
    if len(places) < len(every) or len({row_keys.n_given for row_keys in every}) > 1:
        return None
    labelled = [row_keys for row_keys in every if row_keys.labels is not None]
    index = next((row_keys.index for row_keys in every if row_keys.index is not None), None)
    if index is None and labelled:
        # A row that every model dropped has lost its label, and any will do for it.
        positions = np.concatenate([row_keys.positions for row_keys in labelled])
        which = np.zeros(every[0].n_given, np.intp)
        which[positions] = np.arange(len(positions))
        index = pd.concat([pd.Series(0, row_keys.labels) for row_keys in labelled]).index[which]
    index = pd.RangeIndex(every[0].n_given) if index is None else index
    return (index, places) if all(index[x.positions].equals(x.labels) for x in labelled) else None


def _by_label(keys: dict[Any, RowKeys]) -> tuple[pd.Index, list[Ints]]:
    known = {
        name: labels
        for name, model_keys in keys.items()
        if (labels := model_keys.known) is not None
    }
    for name, labels in known.items():
        if not labels.is_unique:
            raise ValueError(
                f"cannot match the models' rows: they were not given the same rows, and {name!r} "
                f"has the duplicate labels {name_some(labels[labels.duplicated()].unique())}. Call "
                "reset_index() on the whole data, before any subset is taken, and fit again"
            )
    if len({labels.nlevels for labels in known.values()}) > 1:
        raise ValueError(f"cannot match the models' rows: their indexes differ. {_KEEP_LABELS}")
    longest, *others = sorted(known.values(), key=len, reverse=True) or [pd.RangeIndex(0)]
    index = longest
    for labels in others:
        if len(new := labels[index.get_indexer(labels) < 0]):
            rising = index.is_monotonic_increasing and labels.is_monotonic_increasing
            index = index.union(labels, sort=None) if rising else index.append(new)
    places = []
    for name, model_keys in keys.items():
        if model_keys.labels is not None:
            places.append(index.get_indexer(model_keys.labels))
        elif model_keys.positions is not None and model_keys.n_given == len(index) == len(longest):
            places.append(model_keys.positions)
        else:
            other = max(keys, key=lambda x: abs(keys[x].n_given - keys[name].n_given))
            raise ValueError(
                f"cannot match the models' rows: {name!r} was fitted to arrays of "
                f"{model_keys.n_given:,} rows, which have no labels, and {other!r} to "
                f"{keys[other].n_given:,} rows. {_KEEP_LABELS}"
            )
    return index, places


def _check_same(
    names: str, one: RowKeys, other: RowKeys, common: list[Ints], remarks: Remarks
) -> None:
    """Raise or warn if the values in two models' `common` rows suggest different observations."""
    if not len(common[0]):
        return
    pairs = _shared_columns(one, other, common)
    agree = [_equal(a, b) for a, b in pairs]
    counted = all(x.known is not None and _has_default_labels(x) for x in (one, other))
    if counted and one.n_given != other.n_given and not (agree and all(agree)):
        raise ValueError(
            f"cannot match the rows of {names}: they have the default labels 0, 1, 2 and so on, "
            f"but {one.n_given:,} and {other.n_given:,} rows, and their values do not show that "
            f"equal labels are the same observations. {_KEEP_LABELS}"
        )
    if any(agree) or not pairs:
        return
    if one.frame is not None and other.frame is not None:
        pairs += [
            (np.asarray(one.frame[x]), np.asarray(other.frame[x])) for x in _names(one, other)
        ]
    hashed = ([pd.util.hash_array(x.ravel()) for x in pair] for pair in pairs)
    if any(not _equal(a, b) and _equal(np.sort(a), np.sort(b)) for a, b in hashed):
        raise ValueError(
            f"cannot match the rows of {names}: they hold the same values in another order, so "
            f"equal labels or positions are not the same observations. {_KEEP_LABELS}"
        )
    remarks.say(
        "row-labels",
        f"The rows of {names} were matched by their labels or positions, but agree in no column "
        "that both have. If they are not the same observations, give them labels that say so.",
    )


def _has_default_labels(keys: RowKeys) -> bool:
    expected = keys.positions if keys.index is None else np.arange(keys.n_given)
    return keys.known is not None and keys.known.equals(pd.Index(expected))


def _shared_columns(one: RowKeys, other: RowKeys, common: list[Ints]) -> list[tuple[Any, Any]]:
    """Return, on the `common` rows, the columns that both have and that could tell rows apart."""
    if one.frame is not None and other.frame is not None:
        names = _names(one, other)
        tables = [
            [np.asarray(frame[name])[positions][rows] for name in names]
            for frame, positions, rows in zip(
                (one.frame, other.frame), (one.positions, other.positions), common, strict=True
            )
        ]
        pairs = list(zip(*tables, strict=True))
    else:
        names = [name for name in one.columns if name in other.columns]
        pairs = [(one.columns[x][common[0]], other.columns[x][common[1]]) for x in names]
        # Responses are expected to differ, so only equal ones say anything.
        pairs = pairs[not _equal(*pairs[0]) :]
    return [pair for pair in pairs if not all(_equal(x[1:], x[:-1]) for x in pair)]


def _names(one: RowKeys, other: RowKeys) -> list[Any]:
    """Return some of the columns that both formulas' data have."""
    frames = (x.frame for x in (one, other) if x.frame is not None)
    first, second = (x.columns.drop_duplicates(keep=False) for x in frames)
    return list(first.intersection(second)[:_MOST_COMPARED])


def _equal(a: Any, b: Any) -> bool:
    return np.ndim(a) == np.ndim(b) == 1 and pd.Index(a).equals(pd.Index(b))
