"""What a result's coefficients compare and what its responses are called, in a reader's words."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.notices import texts
from sm_fdx._base.record import Record
from sm_fdx._base.typing import Floats

#: The features that name a response, the best first.
NAMING = ("symbol", "label", "taxonomy")


@dataclass(frozen=True)
class Comparison:
    """A coefficient that is one `level` of a factor less the level `against`."""

    factor: str
    level: str
    against: str

    def labelled(self, labels: Mapping[Any, str]) -> Comparison:
        """Put value labels in place of the codes that have them."""
        sides = (value_label(labels, self.factor, x) or x for x in (self.level, self.against))
        return Comparison(self.factor, *sides)

    def __str__(self) -> str:
        return f"{self.factor}: {self.level} vs {self.against}"


def variable(code: object) -> str:
    """Strip ``C()`` and ``Q()`` from a factor.

    Examples
    --------
    >>> variable("C(Q('study arm'), Treatment('b'))"), variable("np.log(x)")
    ('study arm', 'np.log(x)')
    """
    name = r"""(?:Q\((['"])(?P<quoted>.*?)\1\)|(?P<plain>[\w.]+))"""
    text = str(code)
    found = re.fullmatch(rf"C\({name}(?:,[^:]*)?\)", text) or re.fullmatch(name, text)
    return (found["quoted"] or found["plain"]) if found else text


def value_label(labels: Mapping[Any, str], factor: str, level: object) -> str | None:
    """Return the label that `labels` give a level under a key such as ``"arm=1"``."""
    return labels.get(f"{factor}={level}") or labels.get(
        f"{factor}={str(level).removesuffix('.0')}"
    )


def _level(column: object, factor: str) -> str | None:
    """Return the level if `column` is one of the factor's own, and no interaction."""
    found = re.fullmatch(rf"{re.escape(factor)}\[T\.((?:(?!\]:).)*)\]", str(column), re.DOTALL)
    return found[1] if found else None


def _compare(record: Record, contrast: Floats) -> Comparison | None:
    used = np.flatnonzero(contrast)
    if len(used) not in (1, 2) or len(set(contrast[used]) & {1, -1}) != len(used):
        return None
    for factor, reference in record.setup.references.items():
        sides = {contrast[j]: _level(record.columns[j], factor) for j in used}
        if None not in sides.values():
            level, against = (str(sides.get(sign, reference)) for sign in (1, -1))
            return Comparison(variable(factor), level, against)
    return None


def comparisons(record: Record) -> list[Comparison | None]:
    """Return, for each tested coefficient, the two levels that it compares, if it does."""
    return [_compare(record, contrast) for contrast in record.contrasts]


def references(record: Record, term: int | None = None) -> dict[str, str]:
    """Return the reference levels that the meaning of a tested term, or of any, depends on."""
    owner = np.repeat(np.arange(len(record.terms)), record.sizes)
    rows = record.contrasts if term is None else record.contrasts[owner == term]
    tested = [f":{record.columns[j]}:" for j in np.flatnonzero(rows.any(axis=0))]
    # A main effect beside an interaction is the effect at the other factor's reference level.
    related = [
        column for name in record.columns if (column := f":{name}:")
        and any(part in column for part in tested)
    ]  # fmt: skip
    return {
        variable(factor): level
        for factor, level in record.setup.references.items()
        if any(f":{factor}[T." in column for column in related)
    }


def name_references(record: Record, levels: dict[str, str]) -> str:
    """Write reference levels as ``arm = control``."""
    labels = record.setup.labels
    return ", ".join(
        f"{x} = {value_label(labels, x, level) or level}" for x, level in levels.items()
    )


def sign_notes(record: Record) -> list[str]:
    """Say which level is the reference, and which way a sign points."""
    lines, found = [], comparisons(record)
    for factor, reference in references(record).items():
        label = value_label(record.setup.labels, factor, reference)
        line = f"The reference level of {factor} is {reference}" + (f" ({label})" if label else "")
        if own := [x for x in found if x and x.factor == factor]:
            line += ": a positive coefficient " + (
                f"means that {own[0].level} is higher than {own[0].against}"
                if len(own) == 1
                else f"means that a level is higher than {reference}"
                if all(x.against == reference for x in own)
                else "of a difference means that its first level is the higher"
            )
        lines.append(line + ".")
    return lines


def essential_notes(record: Record) -> list[str]:
    """Return the notes that a table cannot do without: what counts as 1, and a correction."""
    return texts(record.setup.notices, "meaning")


def describe_terms(record: Record) -> list[str]:
    """Name each tested term together with what it is compared with."""
    found, lines = comparisons(record), []
    for t, (term, end) in enumerate(zip(record.terms, np.cumsum(record.sizes), strict=True)):
        single, levels = found[end - 1] if record.sizes[t] == 1 else None, references(record, t)
        if single:
            levels.pop(single.factor, None)
            single = single.labelled(record.setup.labels)
        extra = f" (reference: {name_references(record, levels)})" if levels else ""
        lines.append(f"{single or term}{extra}")
    return lines


def statistic_name(record: Record) -> str:
    """Return what the test statistic is called."""
    return "moderated z" if record.setup.moderated else "score z"


def known_names(record: Record, places: Any, given: Any = None) -> list[str | None]:
    """Return the `given` name, or else the symbol, label or taxon, of the responses at `places`.

    `places` count responses, whatever their subgroups.
    """
    labels = record.responses.get_level_values(0)[np.asarray(places) * record.n_subgroups]
    found = [None if given is None else given.get(label) for label in labels]
    features = pd.DataFrame() if record.features is None else record.features
    for name in (name for name in NAMING if name in features):
        texts = features[name].to_numpy()[places]
        texts = [*map(_taxon, texts)] if name == "taxonomy" else texts
        found = [old if _is_text(old) else new for old, new in zip(found, texts, strict=True)]
    return [name if _is_text(name) else None for name in found]


def shown_names(record: Record, places: Any, given: Any = None) -> list[str]:
    """Like `known_names`, with a response's own label where it has no name or shares one."""
    labels = record.responses.get_level_values(0)[np.asarray(places) * record.n_subgroups]
    known = known_names(record, places, given)
    names = [name or str(label) for name, label in zip(known, labels, strict=True)]
    owners = Counter(name for name, _ in set(zip(names, places, strict=True)))
    return [
        f"{name} ({label})" if owners[name] > 1 and name != str(label) else name
        for name, label in zip(names, labels, strict=True)
    ]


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
