"""The order in time of levels that are written as text, such as "week 10" or "1/31/2020".

Only reports use it. A design keeps its columns, and so its reference level, in their own order.
"""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

_MONTHS = "january february march april may june july august september october november december"
_WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
_CYCLES = {"month": _MONTHS.split(), "weekday": _WEEKDAYS.split()}
_CYCLES["season"] = ["winter", "spring", "summer", "autumn"]
_ROMAN = ["i", "ii", "iii", "iv", "v", "vi", "vii", "viii", "ix", "x", "xi", "xii"]
# Stages that come before, and after, the numbered visits.
_EARLY = ["screening", "baseline", "before", "pre", "pretest", "start", "early"]
_LATE = ["during", "mid", "middle", "midline", "late", "end", "endline", "after", "post"]
_LATE += ["posttest", "followup", "final"]
_DAYS = {"min|minute": 1 / 1440, "h|hr|hour": 1 / 24, "d|day": 1, "w|wk|week": 7}
_DAYS |= {"m|mo|month": 30.44, "y|yr|year": 365.25}
_STEPS = {"t", "q", "quarter", "visit", "wave", "round", "period", "time", "lead", "lag"}
_STEPS |= {"before", "after", "am", "pm", *_ROMAN}
_CLOCK = re.compile(r"[ t](\d\d?):(\d\d)(?::(\d\d))?\s*(am|pm)?$")

_Key = tuple[float, ...]


@dataclass(frozen=True)
class TimeOrder:
    """Some `levels` in the order in which to show them.

    `temporal` tells whether they name times, and `ambiguous` whether the order may be wrong.
    """

    levels: list[Any]
    temporal: bool = False
    ambiguous: bool = False


def natural_key(level: Any) -> tuple[Any, ...]:
    """Put "-2" before "-1", and "wave9" before "wave10"."""
    parts = re.split(r"((?:(?<!\d)-)?\d+)", str(level))
    return tuple(int(part) if k % 2 else part for k, part in enumerate(parts))


def time_order(levels: Sequence[Any]) -> TimeOrder:
    """Order text levels by time. Levels that are not merely sorted keep the user's order.

    Examples
    --------
    >>> time_order(["Baseline", "Day 10", "Day 3", "Week 1"]).levels
    ['Baseline', 'Day 3', 'Week 1', 'Day 10']
    """
    given = [*levels]
    if not all(isinstance(x, str) for x in given):
        return TimeOrder(given)
    texts = {x: re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", x.strip().casefold()) for x in given}
    stages = {x: key for x, text in texts.items() if (key := _stage(text))}
    others = [x for x in given if x not in stages]
    readings = _offsets([texts[x] for x in others]) or _dates([texts[x] for x in others])
    words = {word for x in others for word in re.findall(r"[^\W\d_]+", texts[x])}
    temporal = bool(stages) or all(_days(x) or _in_cycle(x) or x in _STEPS for x in words)
    if given not in (sorted(given), sorted(given, key=natural_key)):
        return TimeOrder(given, temporal and bool(readings))
    keys = [stages | dict(zip(others, reading, strict=True)) for reading in readings]
    orders = [sorted(given, key=key.__getitem__) for key in keys]
    if not orders:
        return TimeOrder(given, ambiguous=any(re.search(r"\d", x) for x in given))
    return TimeOrder(orders[0], temporal, any(order != orders[0] for order in orders))


def _stage(text: str) -> _Key | None:
    word = re.sub(r"[\W_]|treatment$", "", text)
    if word in _EARLY:
        return (0, -1, _EARLY.index(word))
    return (float("inf"), _LATE.index(word)) if word in _LATE else None


def _days(word: str) -> float | None:
    return next((x for unit, x in _DAYS.items() if re.fullmatch(f"({unit})s?", word)), None)


def _in_cycle(word: str) -> tuple[str, int] | None:
    word = "autumn" if word == "fall" else word
    for cycle, names in _CYCLES.items():
        for place, name in enumerate(names):
            if len(word) > 2 and name.startswith(word):
                return cycle, place + 1
    return None


def _offsets(texts: list[str]) -> list[list[_Key]]:
    """Read levels with one number each, such as "wave 9", "t-1" and "2 years before"."""
    # In "week-1" to "week-12" the hyphen is no minus sign.
    if all(re.search(r"[^\W\d]{2}-\d", x) for x in texts):
        texts = [x.replace("-", " ") for x in texts]
    keys: list[_Key] = []
    forms, units = set(), set()
    for text in texts:
        text = text.replace("\N{MINUS SIGN}", "-")
        words = re.findall(r"[^\W\d_]+", text)
        numbers = re.findall(r"(?:(?<!\d)-)?\d+(?:\.\d+)?", text)
        if not numbers and words and words[-1] in _ROMAN:
            numbers = [_ROMAN.index(words.pop()) + 1]
        if len(numbers) != 1 or any(map(_in_cycle, words)):
            return []
        sign = -1 if {"before", "lead"} & {*words} else 1
        unit = next(filter(None, map(_days, words)), None)
        forms.add(
            tuple(x for x in words if not _days(x) and x not in ("before", "after", "lead", "lag"))
        )
        units.add(unit is None)
        keys.append((sign * float(numbers[0]) * (unit or 1), 0))
    return [keys] if len(forms) < 2 and len(units) < 2 else []


def _dates(texts: list[str]) -> list[list[_Key]]:
    """Return the sort keys under each reading that all the dates allow, the likeliest first."""
    rows, clocks, forms = [], [], set()
    for text in texts:
        clock = _CLOCK.search(text)
        hour, minute, second, half = clock.groups("0") if clock else ["0"] * 4
        hours = int(hour) if half == "0" else int(hour) % 12 + 12 * (half == "pm")
        clocks.append((hours, int(minute), int(second)))
        fields = [
            ("year" if len(x) == 4 else "number", int(x))
            if x.isdecimal()
            else _in_cycle(x) or (f"'{x}'", 0)
            for x in re.findall(r"\d+|[^\W\d_]+", _CLOCK.sub("", text))
        ]
        forms.add(tuple(kind for kind, _ in fields))
        rows.append([value for _, value in fields])
    if len(forms) != 1:
        return []
    (form,) = forms
    year, month, season, weekday, plain = (
        [k for k, x in enumerate(form) if x == kind]
        for kind in ("year", "month", "season", "weekday", "number")
    )
    if not (year or plain):
        return _round_the_cycle(rows, form, month + season + weekday)

    def within(k: int, most: int) -> bool:
        return all(1 <= row[k] <= most for row in rows)

    orders = [year + month + season + plain]
    if month and not year:
        # The last number is a year, as in Jan-20, or else the day.
        orders = [plain[-1:] + month + plain[:-1], *orders * (len(plain) == 1)]
        orders = orders if within(plain[-1], 31) else orders[:1]
    elif {*form} <= {"year", "number"} and len(plain) > 1 and year != [0]:
        a, b, *rest = plain
        dated = [(year + rest, a, b), (year + rest, b, a), *(([a], b, c) for c in rest[:1])]
        orders = [[*y, m, d] for y, m, d in dated if within(m, 12) and within(d, 31)] or orders
    keys: list[list[_Key]] = [
        [(*(row[k] for k in order), *clock) for row, clock in zip(rows, clocks, strict=True)]
        for order in orders
    ]
    # A year's winter may be its first season or its last.
    if season and year:
        keys.append([(row[year[0]], (row[season[0]] - 2) % 4) for row in rows])
    return keys


def _round_the_cycle(
    rows: list[list[int]], form: tuple[str, ...], places: list[int]
) -> list[list[_Key]]:
    """Order months or days that have no year. An unbroken run may pass the end of the cycle."""
    if len(places) != 1:
        return []
    values, length = [row[places[0]] - 1 for row in rows], len(_CYCLES[form[places[0]]])
    starts = [x for x in values if (x - 1) % length not in values]
    return [[((x - (starts[0] if len(starts) == 1 else 0)) % length,) for x in values]]
