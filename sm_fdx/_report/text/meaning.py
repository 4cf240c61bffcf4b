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
from sm_fdx._report.text.names import Words, as_ratio, listed, reference_levels

_HIGHER = {1: "higher", -1: "lower"}
_BEYOND = {"greater": "above", "less": "below"}
#: How many responses a note names, unless it stands under a table that has them all.
MOST_NAMED = 6


def meaning_notices(words: Words, most: int | None = MOST_NAMED) -> Iterator[Notice]:
    """Yield what no number should be read without, naming at `most` so many in a list."""
    record = words.record
    yield from (notice("reference-level", line) for line in _references(words))
    yield from (notice("reference-level", line) for line in conditions(words))
    yield from (notice("success-level", line) for line in _successes(record, most))
    yield from (notice("sum-of-terms", line) for line in _sums(words))
    yield from (notice("period-order", line) for line in _period_orders(words))
    if len(scales := by_model(words, scale_of, most)) > 1 and not record.meaning.own_models:
        named = "; ".join(f"{scale} for {responses}" for scale, responses in scales.items())
        yield notice("scales", f"The scales of the estimates differ: {named}.")
    signs = by_model(words, sign_of, most)
    if [*signs] != ["a higher mean"]:
        parts = (
            f"{sign} for {responses}" if responses else sign for sign, responses in signs.items()
        )
        yield notice("direction", f"{words.positive.capitalize()} means {', and '.join(parts)}.")
    if not record.shares_tests:
        tests = by_model(words, lambda model: listed(words.terms(model.estimands)), most)
        lines = [f"For {responses}, the test is of {test}." for test, responses in tests.items()]
        many = most is not None and len(lines) > most
        yield notice("own-tests", "Each response has its own test." if many else " ".join(lines))
    elif nonzero := [x for x in record.estimands if x.null]:
        yield notice("null-value", _nulls(words, nonzero))
    if record.setup.margin:
        yield notice("margin", _margin(words))
    if side := _BEYOND.get(record.setup.alternative):
        shifted = any(x.null != 0 for x in record.estimands)
        sought = {
            "ratio": f"ratios {side} 1",
            "mixed": f"ratios {side} 1 and other coefficients {side} 0",
        }.get(words.scale, f"coefficients {side} 0")
        noun = "estimates" if words.scale in ("ratio", "mixed") else "coefficients"
        sought = f"{noun} {side} the null value" if shifted else sought
        sought = f"{noun} {side} the margin" if record.setup.margin else sought
        yield notice("one-sided", f"The tests look only for {sought}.")


def by_model(
    words: Words, describe: Callable[[ResponseModel], str], most: int | None = None
) -> dict[str, str]:
    """Group the responses by what `describe` makes of their models, and name each group.

    The largest comes last, as "the others" if it has several, or unnamed if it is the only one.
    """
    record = words.record
    kinds: dict[str, int] = {}
    places = [kinds.setdefault(describe(model), len(kinds)) for model in record.meaning.models]
    if len(kinds) == 1:
        return dict.fromkeys(kinds, "")
    codes = np.array(places)[record.model_codes[:: record.n_subgroups]]
    counts, texts, groups = np.bincount(codes), [*kinds], {}
    *smaller, largest = (code for code in np.argsort(counts, kind="stable") if counts[code])
    for code in smaller + [largest] * (bool(smaller) and int(counts[largest]) == 1):
        names = words.responses(np.flatnonzero(codes == code)[:most])
        rest = counts[code] - len(names)
        groups[texts[code]] = listed([*names, f"{rest:,} more"] if rest else names)
    groups.setdefault(texts[largest], "the others" if groups else "")
    return groups


def conditions(words: Words) -> Iterator[str]:
    """Say which coefficients are effects only at a reference level, or where some number is 0."""
    groups: dict[str, list[str]] = {}
    for x in words.record.estimands:
        levels = words.references({name: x.references[name] for name in x.at_reference})
        zeros = [f"{words.name(name)} is 0" for name in x.at_zero]
        parts = [f"at {levels}"] * bool(levels) + ([f"where {listed(zeros)}"] if zeros else [])
        groups.setdefault(" and ".join(parts[::-1]), []).append(words.name(x.name))
    for where, names in groups.items():
        if where:
            yield f"Beside its interaction, the effect of {name_some(names)} is that {where}."


def _successes(record: Record, most: int | None) -> Iterator[str]:
    """Say which level of a two-level response counts as 1."""
    levels = [model.success for model in record.meaning.models]
    for level in dict.fromkeys(x for x in levels if x is not None):
        has_level = np.array([x == level for x in levels])[
            record.model_codes[:: record.n_subgroups]
        ]
        names = name_some(record.response_labels[has_level], most or len(has_level))
        everyone = has_level.all() and len(has_level) > MOST_NAMED
        yield f"Success (coded 1) is {level} in {'all responses' if everyone else names}."


def _sums(words: Words) -> Iterator[str]:
    """Say that a plus in a test adds coefficients, though in a formula it lists terms."""
    for x in (x for x in words.record.estimands if x.summed):
        kind = "sum" if {*x.weights.values()} == {1} else "weighted sum"
        names = listed(map(words.name, x.weights))
        yield (
            f"{x.name!r} tests the {kind} of the coefficients of {names}, in which opposite "
            "effects cancel. To test each, give a list."
        )


def _period_orders(words: Words) -> Iterator[str]:
    """Give the order of periods that was not certain from their text."""
    orders: dict[str, dict[str, int]] = {}
    for x in (estimand.period for estimand in words.record.estimands):
        if x and x.ambiguous:
            orders.setdefault(x.variable, {}).update(x.omitted | {x.level: x.place})
    for variable, places in orders.items():
        yield (
            f"The levels of {variable} are shown in the order "
            f"{name_some(sorted(places, key=places.__getitem__), 8)}, which may not be their order "
            "in time. Give them as numbers, or as dates such as 2020-01-31."
        )


def joint_note(words: Words) -> list[str]:
    """Say which tests are joint ones, and what a discovery among them shows."""
    record = words.record
    terms = [
        words.name(x) for x, joint in zip(record.terms, record.joint.T, strict=True) if joint.any()
    ]
    text = (
        "is a joint test: a discovery shows that at least one of its coefficients differs from "
        "the null value, but not which."
    )
    return (
        [f"{'The' if len(terms) == 1 else 'Each'} test of {listed(terms)} {text}"] if terms else []
    )


def scale_note(record: Record) -> list[str]:
    """Name the scale that all coefficients share, unless it is the responses' own."""
    if record.has_fold_changes:
        return ["Coefficients are natural logs of fold changes."]
    (scale, link), *others = {(x.scale, x.link) for x in record.meaning.models}
    if others or scale == "identity":
        return []
    return [f"Estimates are effects on {SCALES[scale][0]}{f' ({link} link)' if link else ''}."]


def scale_of(model: ResponseModel) -> str:
    return f"{model.link} link" if model.scale == "link" and model.link else model.scale


def mixes_scales(record: Record) -> bool:
    """Tell whether the estimates are on more than one scale."""
    models = record.meaning.models
    return len({x.scale or scale_of(model) for model in models for x in model.estimands}) > 1


def sign_of(model: ResponseModel) -> str:
    """Say what a positive coefficient stands for."""
    if not model.direction:
        return f"a change whose direction depends on the {'link' if model.link else 'model'}"
    return f"a {_HIGHER[model.direction]} {SCALES[model.scale][1]}"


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
        comparisons = [x for e in estimands if (x := e.comparison) and x.variable == variable]
        if comparisons and higher:
            line += f": {words.positive} " + (
                f"means that {comparisons[0].level} is {higher} than {comparisons[0].against}"
                if len(comparisons) == 1
                else f"means that a level is {higher} than {levels[0]}"
                if all(x.against == levels[0] for x in comparisons)
                else f"of a difference means that its first level is the {higher}"
            )
        yield line + "."


def _margin(words: Words) -> str:
    record, margin = words.record, words.record.setup.margin
    size = f"{margin:.4g}"
    if record.has_fold_changes:
        size += f" (a log2 fold change of {margin / math.log(2):.4g})"
    elif words.scale in ("ratio", "mixed"):
        size += f" (in a ratio, a factor of {as_ratio(margin)})"
    way = _BEYOND.get(record.setup.alternative, "away from")
    null = "the null value" if any(x.null != 0 for x in record.estimands) else "0"
    inside = ", and an estimate within the margin has the statistic 0" * (
        way not in _BEYOND.values()
    )
    return (
        f"The margin is {size}: p-values and discoveries are about coefficients more than that "
        f"{way} {null}. A smaller effect counts as a false discovery{inside}."
    )


def _nulls(words: Words, nonzero: list[Estimand]) -> str:
    record, zero = words.record, "1" if words.scale == "ratio" else "0"

    def show(null: Any) -> str:
        if words.scale in ("ratio", "mixed"):
            ratio = f"a ratio of {as_ratio(null)}"
            return ratio if words.scale == "ratio" else f"{null:.10g} ({ratio})"
        fold = f" (a log2 fold change of {null / math.log(2):.4g})" * record.has_fold_changes
        return f"{null:.10g}{fold}"

    if len({x.null for x in record.estimands}) == 1:
        return (
            f"The null value is {show(nonzero[0].null)}: p-values and discoveries are about a "
            f"difference from it, and not from {zero}."
        )
    others = [f"{zero} for the others"] * (len(nonzero) < len(record.estimands))
    values = [f"{show(x.null)} for '{x.name}'" for x in nonzero]
    return f"The null value that p-values and discoveries are about is {listed(values + others)}."
