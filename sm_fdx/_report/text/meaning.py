"""Say how estimates and tests are to be read: their references, signs, scales and null values."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from sm_fdx._base.checks import name_some
from sm_fdx._base.meaning import SCALES, Estimand, ResponseModel
from sm_fdx._base.notices import Notice, notice
from sm_fdx._base.record import Record
from sm_fdx._diagnostics.outcome import weaknesses
from sm_fdx._report.text.names import Words, listed, reference_levels

_HIGHER = {1: "higher", -1: "lower"}
_BEYOND = {"greater": "above", "less": "below"}


def meaning_notices(words: Words, most: int | None = 6) -> Iterator[Notice]:
    """Yield what no number should be read without, naming at `most` so many in a list."""
    record = words.record
    yield from (notice("reference-level", line) for line in _references(words))
    yield from (notice("reference-level", line) for line in at_zero(words))
    if len(scales := by_model(words, _scale_of, most)) > 1 and not record.meaning.own_models:
        named = "; ".join(f"{scale} for {own}" for scale, own in scales.items())
        yield notice("scales", f"The scales of the estimates differ: {named}.")
    signs = by_model(words, sign_of, most)
    if [*signs] != ["a higher mean"]:
        parts = (f"{sign} for {own}" if own else sign for sign, own in signs.items())
        yield notice("direction", f"A positive coefficient means {', and '.join(parts)}.")
    if not record.shares_tests:
        tests = by_model(words, lambda model: listed(words.terms(model.estimands)), most)
        lines = [f"For {own}, the test is of {test}." for test, own in tests.items()]
        many = most is not None and len(lines) > most
        yield notice("own-tests", "Each response has its own test." if many else " ".join(lines))
    elif nonzero := [x for x in record.estimands if x.null]:
        yield notice("null-value", _nulls(record, nonzero))
    if side := _BEYOND.get(record.setup.alternative):
        null = "the null value" if any(x.null != 0 for x in record.estimands) else "0"
        yield notice("one-sided", f"The tests look only for coefficients {side} {null}.")


def by_model(
    words: Words, say: Callable[[ResponseModel], str], most: int | None = None
) -> dict[str, str]:
    """Group the responses by what `say` makes of their models, and name each group.

    The largest comes last, as "the others" if it has several, or unnamed if it is the only one.
    """
    record = words.record
    kinds: dict[str, int] = {}
    places = [kinds.setdefault(say(model), len(kinds)) for model in record.meaning.models]
    if len(kinds) == 1:
        return dict.fromkeys(kinds, "")
    codes = np.array(places)[record.model_codes[:: record.n_subgroups]]
    counts, texts, found = np.bincount(codes), [*kinds], {}
    *smaller, largest = (code for code in np.argsort(counts, kind="stable") if counts[code])
    for code in smaller + [largest] * (bool(smaller) and int(counts[largest]) == 1):
        names = words.responses(np.flatnonzero(codes == code)[:most])
        rest = counts[code] - len(names)
        found[texts[code]] = listed([*names, f"{rest:,} more"] if rest else names)
    found.setdefault(texts[largest], "the others" if found else "")
    return found


def at_zero(words: Words) -> Iterator[str]:
    """Say which coefficients are effects only where some number is 0."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for x in words.record.estimands:
        groups.setdefault(tuple(x.at_zero), []).append(words.name(x.name))
    for numbers, names in groups.items():
        if numbers:
            where = listed(f"{words.name(x)} is 0" for x in numbers)
            yield f"Beside its interaction, the effect of {name_some(names)} is that where {where}."


def scale_note(record: Record) -> list[str]:
    """Name the scale that all coefficients share, unless it is the responses' own."""
    if record.has_fold_changes:
        return ["Coefficients are natural logs of fold changes."]
    (scale, link), *others = {(x.scale, x.link) for x in record.meaning.models}
    if others or scale == "identity":
        return []
    return [f"Estimates are effects on {SCALES[scale][0]}{f' ({link} link)' if link else ''}."]


def _scale_of(model: ResponseModel) -> str:
    return f"{model.link} link" if model.scale == "link" and model.link else model.scale


def mixes_scales(record: Record) -> bool:
    """Tell whether the estimates are on more than one scale."""
    models = record.meaning.models
    return len({x.scale or _scale_of(model) for model in models for x in model.estimands}) > 1


def sign_of(model: ResponseModel) -> str:
    """Say what a positive coefficient stands for."""
    if not model.direction:
        return f"a change whose direction depends on the {'link' if model.link else 'model'}"
    return f"a {_HIGHER[model.direction]} {SCALES[model.scale][1]}"


def row_facts(record: Record, scaled: bool = False) -> dict[str, np.ndarray]:
    """Return each hypothesis's own test, and its scale if `scaled` or if its model is its own."""
    models, words, facts = record.meaning.models, Words(record), {}
    if scaled or record.meaning.own_models:
        facts["scale"] = record.by_model(
            [
                [x[0].scale or _scale_of(own) for x in record.by_term(own.estimands)]
                for own in models
            ]
        )
    if not record.shares_tests:
        facts["test"] = record.by_model([words.terms(model.estimands) for model in models])
    return facts


def remarks(record: Record, notices: list[Notice]) -> dict[str, Any]:
    """Return the columns that stand in for a table's notes in delimited text."""
    columns: dict[str, Any] = {}
    if any(x.references or x.comparison for x in record.estimands):
        columns["comparison"] = record.by_model(
            [Words(record).terms()] * len(record.meaning.models)
        )
    # The status column has the other warnings. No cell is empty, or dropna() would lose rows.
    if lines := weaknesses(notices):
        rest = ["see the first row"] * (record.statistic.size - 1)
        columns["warnings"] = [" ".join(lines), *rest]
    codes = {x.code for x in notices}
    columns |= row_facts(record, scaled=not codes.isdisjoint({"direction", "scales"}))
    if "direction" in codes:
        columns["positive_means"] = record.by_model([[sign_of(x)] for x in record.meaning.models])
    if np.nan_to_num(record.nulls).any():
        columns["null_value"] = record.by_model(
            [[*_null_texts(record, x)] for x in record.meaning.models]
        )
    if "one-sided" in codes:
        columns["alternative"] = record.setup.alternative
    return columns


def _null_texts(record: Record, model: ResponseModel) -> Iterator[Any]:
    """Yield each term's null value, or those of a joint test as one text."""
    for own in record.by_term(model.estimands):
        yield own[0].null if len(own) == 1 else "; ".join(str(x.null) for x in own)


def _references(words: Words) -> Iterator[str]:
    """Say which level is the reference, and what a sign means if it does so for all responses."""
    estimands, models = words.record.estimands, words.record.meaning.models
    signs = {(model.direction, SCALES[model.scale][1]) for model in models}
    direction, quantity = signs.pop()
    higher = _HIGHER.get(direction) if quantity == "mean" and not signs else None
    for variable, levels in reference_levels(estimands).items():
        labels = ((x, words.value(variable, x)) for x in levels)
        shown = listed(x if x == label else f"{x} ({label})" for x, label in labels)
        line = f"The reference level of {variable} is {shown}"
        own = [x for e in estimands if (x := e.comparison) and x.variable == variable]
        if own and higher:
            line += ": a positive coefficient " + (
                f"means that {own[0].level} is {higher} than {own[0].against}"
                if len(own) == 1
                else f"means that a level is {higher} than {levels[0]}"
                if all(x.against == levels[0] for x in own)
                else f"of a difference means that its first level is the {higher}"
            )
        yield line + "."


def _nulls(record: Record, nonzero: list[Estimand]) -> str:
    def show(null: Any) -> str:
        fold = f" (a log2 fold change of {null / math.log(2):.4g})" * record.has_fold_changes
        return f"{null:.10g}{fold}"

    if len({x.null for x in record.estimands}) == 1:
        return (
            f"The null value is {show(nonzero[0].null)}: p-values and discoveries are about a "
            "difference from it, and not from 0."
        )
    others = ["0 for the others"] * (len(nonzero) < len(record.estimands))
    values = [f"{show(x.null)} for '{x.name}'" for x in nonzero]
    return f"The null value that p-values and discoveries are about is {listed(values + others)}."
