"""Dates and durations, also beyond the years 1677 to 2262 that nanoseconds can count."""

from __future__ import annotations

from contextlib import suppress
from datetime import datetime

import numpy as np
import pandas as pd

from sm_fdx._base.typing import Floats
from sm_fdx._study.data.conditions import ISO

_MICROSECONDS = {"D": 86_400e6, "s": 1e6, "ms": 1e3}


def iso_dates(cells: pd.Series) -> pd.Series | None:
    """Return text that is all dates with the year first, by the clock of its own time zone."""
    dates = cells.astype("string").str.extract(rf"^({ISO})(?:Z| ?UTC|[-+]\d\d:?\d\d)?$")[0]
    if dates.count() < cells.count():
        return None
    return read_dates(dates.str.replace("/", "-"), "ISO8601", whole=True)


def read_dates(text: pd.Series, form: str, *, whole: bool = False) -> pd.Series | None:
    """Parse dates of one form. Others are missing, or with `whole` the result is None."""
    dates = pd.to_datetime(text, format=form, errors="coerce")
    if dates.count() < text.count():
        dates = dates.astype("datetime64[us]")
        for word in text[dates.isna() & text.notna()].unique():
            try:
                far = pd.Timestamp(word if form == "ISO8601" else datetime.strptime(word, form))
            except ValueError:
                break
            dates[text.isin([word])] = far
    return None if whole and dates.count() < text.count() else dates


def counted_times(counts: Floats, unit: str, origin: str | None) -> pd.Series | None:
    """Turn days or seconds into dates from an `origin`, or into durations. None if too vast."""
    ticks = np.round(counts * _MICROSECONDS[unit])
    if (np.abs(ticks) > 2**62).any():
        return None
    spans = ticks.astype("timedelta64[us]")
    times = pd.Series(spans if origin is None else np.datetime64(origin, "us") + spans)
    with suppress(ValueError):
        # The unit that pandas gives to the dates of every other file.
        return times.dt.as_unit(pd.to_datetime(["2000-01-01 00:00:01"]).unit)
    return times
