"""Labels as JSON, and back with their types."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np
import pandas as pd


def encode(label: Any) -> Any:
    """Return a label, or a list of labels, in JSON's types."""
    if isinstance(label, np.generic) and label.dtype.kind not in "mM":
        label = label.item()
    if label is None or isinstance(label, str | int):
        return label
    if isinstance(label, list):
        return [encode(item) for item in label]
    if isinstance(label, tuple):
        return {"tuple": encode(list(label))}
    if isinstance(label, float):
        return {"float": repr(label)}
    if isinstance(label, datetime.datetime):
        return {"timestamp": label.isoformat()}
    if isinstance(label, datetime.date):
        return {"date": label.isoformat()}
    if isinstance(label, pd.Period):
        return {"period": [str(label), label.freqstr]}
    if isinstance(label, pd.Timedelta):
        return {"timedelta": label.isoformat()}
    if isinstance(label, pd.Interval):
        return {"interval": encode([label.left, label.right, label.closed])}
    raise TypeError(f"cannot save the label {label!r}; rename it to a string or a number")


def decode(value: Any) -> Any:
    """Undo `encode`."""
    if isinstance(value, list):
        return [decode(item) for item in value]
    if not isinstance(value, dict):
        return value
    ((kind, content),) = value.items()
    return {
        "tuple": lambda items: tuple(decode(items)),
        "float": float,
        "timestamp": pd.Timestamp,
        "date": datetime.date.fromisoformat,
        "period": lambda parts: pd.Period(*parts),
        "timedelta": pd.Timedelta,
        "interval": lambda parts: pd.Interval(*decode(parts)),
    }[kind](content)


def encode_index(index: pd.Index) -> dict[str, Any]:
    """Return an index in JSON's types."""
    if isinstance(index, pd.RangeIndex):
        return {"name": encode(index.name), "range": [index.start, index.stop, index.step]}
    return {"name": encode(index.name), "labels": encode(index.tolist())}


def decode_index(value: dict[str, Any]) -> pd.Index:
    """Undo `encode_index`."""
    name = decode(value["name"])
    if "range" in value:
        return pd.RangeIndex(*value["range"], name=name)
    if not isinstance(value["labels"], list):
        raise ValueError("its labels are not a list")
    return pd.Index(decode(value["labels"]), name=name, tupleize_cols=False)
