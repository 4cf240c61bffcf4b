"""What responses, variables, levels, subgroups and tests are called, in a reader's words."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from sm_fdx._base.meaning import Estimand, Level
from sm_fdx._base.periods import time_order
from sm_fdx._base.record import Record

#: The features that name a response, the best first.
NAMING = ("symbol", "label", "taxonomy")
#: How estimates are shown: as fitted, in log2, all as ratios, or some as ratios.
Scale = Literal["coefficient", "log2", "ratio", "mixed"]


class Words:
    """Names by the user's `labels`, or else by those that came with the data.

    Null values are worded on the `scale` on which the estimates are shown.
    """

    def __init__(
        self, record: Record, labels: Mapping[Any, str] | None = None, scale: Scale = "coefficient"
    ) -> None:
        self.record, self.labels, self.scale = record, {} if labels is None else labels, scale

    def name(self, code: Any) -> str:
        """Name a variable, a term or a column."""
        plain = self.record.meaning.plain(code)
        for key in (code, plain.name):
            if key in self.labels:
                return self.labels[key]
        for key in (code, plain.name):
            # "0=control, 1=treated" is a common label, but explains codes and names nothing.
            if "=" not in self.record.setup.labels.get(key, "="):
                return self.record.setup.labels[key]
        return f"each outcome's own {plain.name} variable" if plain.own else plain.name

    def value(self, variable: str, level: str) -> str:
        """Return a level's label, or the level."""
        known = _value_label(self.record.setup.labels, variable, level)
        return self._given(variable, level) or known or level

    def level(self, variable: str, level: str, always: bool = False) -> str:
        """Name a level, together with its variable if it is a mere code, or `always`."""
        text, name = self.value(variable, level), self.name(variable)
        code = re.fullmatch(r"[-\d.]+|True|False|[Yy]es|[Nn]o", text)
        if self._given(variable, level) or not (code or always):
            return text
        return f"{name} = {text}" if set(name).isdisjoint("<=>") else f"{name}: {text}"

    def levels(self, levels: Iterable[Level]) -> str:
        """Name the product of some variables and levels."""
        return " \N{MULTIPLICATION SIGN} ".join(
            self.name(x.variable) if x.value is None else self.level(x.variable, x.value)
            for x in levels
        )

    def references(self, levels: Mapping[str, Sequence[str]]) -> str:
        """Write reference levels as ``arm = control``."""
        return ", ".join(
            f"{x} = {listed(self.value(x, level) for level in values)}"
            for x, values in levels.items()
        )

    def subgroups(self) -> list[str]:
        """Head each subgroup's columns; one empty heading if there are none."""
        members = self.record.meaning.subgroups
        several = len({x and x.variable for x in members}) > 1
        return [
            self.labels.get(label)
            or (self.level(x.variable, str(x.value), always=several) if x else "All")
            for label, x in zip(self.record.subgroup_labels, members, strict=True)
        ] or [""]

    def known(self, places: Any) -> list[str | None]:
        """Return the given name, or else the symbol, label or taxon, of the responses at `places`.

        `places` count responses, whatever their subgroups.
        """
        names = [self.labels.get(label) for label in self.record.response_labels[places]]
        features = pd.DataFrame() if self.record.features is None else self.record.features
        for name in (name for name in NAMING if name in features):
            texts = features[name].to_numpy()[places]
            texts = [*map(_taxon, texts)] if name == "taxonomy" else texts
            names = [old if _is_text(old) else new for old, new in zip(names, texts, strict=True)]
        return [name if _is_text(name) else None for name in names]

    def responses(self, places: Any) -> list[str]:
        """Like `known`, with a response's own label where it has no name or shares one."""
        labels = self.record.response_labels[places].tolist()
        if self.record.meaning.response_levels:
            labels = [", ".join(map(str, label)) for label in labels]
        names = [x or str(label) for x, label in zip(self.known(places), labels, strict=True)]
        owners = Counter(name for name, _ in set(zip(names, places, strict=True)))
        return [
            f"{name} ({label})" if owners[name] > 1 and name != str(label) else name
            for name, label in zip(names, labels, strict=True)
        ]

    def terms(self, estimands: Sequence[Estimand] | None = None) -> list[str]:
        """Name each tested term together with what it is compared with."""
        record, texts = self.record, []
        for term, tested in zip(
            record.terms, record.by_term(estimands or record.estimands), strict=True
        ):
            levels, text = reference_levels(tested), str(term)
            if len(tested) == 1 and (x := tested[0].comparison):
                levels.pop(x.variable, None)
                sides = (self.value(x.variable, level) for level in (x.level, x.against))
                text = f"{x.variable}: {' vs '.join(sides)}{self.null(tested[0])}"
            elif len(tested) == 1:
                text = "the sum " * (tested[0].summed and not levels) + self.restated(
                    tested[0], tested[0].name
                )
            elif self.scale != "coefficient" and any(x.null for x in tested):
                text = ", ".join(self.restated(x, x.name) for x in tested)
            text += f" (reference: {self.references(levels)})" if levels else ""
            texts.append(text + self.at_zero(tested))
        return texts

    def at_zero(self, estimands: Iterable[Estimand]) -> str:
        """Return what follows effects that hold only where some numbers are 0."""
        numbers = dict.fromkeys(name for x in estimands for name in x.at_zero)
        return f" at {listed(f'{name} = 0' for name in numbers)}" if numbers else ""

    def null(self, estimand: Estimand) -> str:
        """Return what follows a comparison that is tested against another value than 0."""
        if not estimand.null:
            return ""
        if self.scale == "log2":
            return f" (null value {estimand.null / math.log(2):.4g} in log2)"
        if self.scale == "ratio":
            return f" (null value {as_ratio(estimand.null)})"
        also = f", or a ratio of {as_ratio(estimand.null)}" if self.scale == "mixed" else ""
        return f" (null value {estimand.null:.10g}{also})"

    @property
    def positive(self) -> str:
        """What a positive coefficient looks like."""
        mixed = "a positive coefficient" + ", or a ratio above 1," * (self.scale == "mixed")
        return "a ratio above 1" if self.scale == "ratio" else mixed

    def restated(self, estimand: Estimand, name: str) -> str:
        """Return a test's `name`, or write it anew if that has a null value on another scale."""
        if self.scale == "coefficient" or not estimand.null or not estimand.weights:
            return name
        parts = (
            f"{'-' if x < 0 else '+'} {f'{abs(x):g} ' * (abs(x) != 1)}{self.name(column)}"
            for column, x in estimand.weights.items()
        )
        return " ".join(parts).removeprefix("+ ") + self.null(estimand)

    def paths(self) -> list[tuple[int, int, int]]:
        """Give each coefficient its series, its place in time there, and its own number.

        The periods of one path are one series, and any other coefficient is its own.
        """
        series: dict[Any, int] = {}
        places = []
        for k, x in enumerate(estimand.period for estimand in self.record.estimands):
            path = (x.variable, self.levels(x.of)) if x else k
            places.append((series.setdefault(path, len(series)), x.place if x else 0, k))
        differences = [x.comparison for x in self.record.estimands if not x.period]
        if len(differences) == len(places) and all(differences):
            levels = [Level(x.variable, x.level) for x in differences if x]
            return [(place, 0, k) for place, k in enumerate(in_time_order(levels))]
        return places

    def subgroup_order(self) -> list[int]:
        """List the subgroups as they are shown, with visits and the like in time order."""
        return in_time_order(self.record.meaning.subgroups) or [0]

    def _given(self, variable: str, level: str) -> str | None:
        return _value_label(self.labels, variable, level) or self.labels.get(level)


def reference_levels(estimands: Iterable[Estimand]) -> dict[str, list[str]]:
    """Return the reference levels on which the meaning of these coefficients depends."""
    return {name: levels for x in estimands for name, levels in x.references.items()}


def in_time_order(levels: Sequence[Level | None]) -> list[int]:
    """Return the places of some levels, with those of each variable in time order if it has one."""
    order = [*range(len(levels))]
    for variable in {x.variable for x in levels if x}:
        entries = [(k, x.value) for k, x in enumerate(levels) if x and x.variable == variable]
        places = {value: k for k, value in entries}
        if len(places) == len(entries) and (times := time_order([*places])).temporal:
            for (k, _), value in zip(entries, times.levels, strict=True):
                order[k] = places[value]
    return order


def as_ratio(coefficient: float) -> str:
    """Write the exponential of a null value."""
    with np.errstate(over="ignore"):
        return f"{np.exp(coefficient):.4g}"


def statistic_name(record: Record) -> str:
    """Return what the test statistic is called."""
    return "moderated z" if record.setup.moderated else "score z"


def listed(names: Iterable[str], last_word: str = "and") -> str:
    """List names in a sentence."""
    *first, last = names
    comma = "; " if any("," in name for name in (*first, last)) else ", "
    return f"{comma.join(first)} {last_word} {last}" if first else last


def _value_label(labels: Mapping[Any, str], variable: str, level: str) -> str | None:
    key = f"{variable}={level}"
    return labels.get(key) or labels.get(key.removesuffix(".0"))


def _is_text(name: Any) -> bool:
    return isinstance(name, str) and bool(name.strip())


def _taxon(lineage: Any) -> str | None:
    """Return the deepest rank that is named, with its genus if it is a bare species."""
    if not isinstance(lineage, str):
        return None
    ranks = [re.fullmatch(r"\s*(?:(\w+?)__)?(.*?)\s*", x, re.DOTALL) for x in lineage.split(";")]
    named = [(rank[1], rank[2]) for rank in ranks if rank and rank[2]]
    if len(named) > 1 and named[-1][0] == "s" and named[-1][1][0].islower():
        return f"{named[-2][1]} {named[-1][1]}"
    return named[-1][1] if named else None
