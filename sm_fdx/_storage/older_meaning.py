"""Recover from the labels of versions 1 and 2 what version 3 keeps as its `Meaning`."""

from __future__ import annotations

import re
from typing import Any, Literal

import numpy as np
import patsy

from sm_fdx._base.meaning import Level, Meaning, ResponseModel, link_scale
from sm_fdx._base.typing import Floats
from sm_fdx._storage.checks import check_type
from sm_fdx._study.design.estimands import find_estimands, plain_names, sort_terms
from sm_fdx._study.design.makeup import Ingredient, Makeup
from sm_fdx._study.design.terms import Hypothesis

_RISING = {"identity", "log", "logit", "probit", "cauchy", "cloglog", "loglog", "cdflink", "sqrt"}
_RISING |= {"negativebinomial", "nbinom"}
_FALLING = {"inversepower", "inversesquared", "logc"}


def older_meaning(
    setup: dict[str, Any],
    columns: list[Any],
    tests: dict[Any, list[Any]],
    contrasts: Floats,
    subgroups: list[Any],
) -> Meaning:
    """Take out of an older `setup` what has moved, and read the labels for the rest."""
    makeup = [_makeup(str(column), setup.get("references", {})) for column in columns]
    parts = np.split(contrasts, np.cumsum([len(names) for names in tests.values()]))
    hypotheses = [
        Hypothesis(term, names, rows, _nulls(str(term), len(names), columns))
        for (term, names), rows in zip(tests.items(), parts, strict=False)
    ]
    estimands, models = find_estimands(hypotheses, makeup), []
    pairs = check_type("models", setup.pop("models", []), list[list[str]])
    for family, link in pairs or [(setup["family"], setup["link"])]:
        linear = (family.lower(), link.lower()) == ("gaussian", "identity")
        facts = family, link, link_scale(link), _direction(link), estimands
        models.append(ResponseModel("linear" if linear else "glm", *facts))
    terms = check_type("covariates", setup.pop("covariates", []), list[str])
    terms = [term for term in terms if term not in ("Intercept", "const")]
    absorbed, names = setup.get("absorbed", []), setup.get("names", {})
    formulas = re.split(r"; (?=[^;]*~)", setup["formula"]) if setup["formula"] else []
    codes = [*terms, *absorbed, *tests, *names.values(), *setup.get("instruments", [])]
    return Meaning(
        models,
        _subgroups(subgroups, names.get("by", "")),
        *sort_terms(terms, absorbed),
        list(dict.fromkeys("~" + formula.split("~", 1)[-1] for formula in formulas)),
        plain_names(codes, zip(columns, makeup, strict=True)),
    )


def _makeup(column: str, references: dict[str, str]) -> Makeup:
    codes = "|".join(map(re.escape, references)) or "(?!)"
    pattern = rf"({codes})(\[T\.(.*?)\])(?::|$)|((?:[^:(]|\(.*?\)+|\()+):?"
    return tuple(
        Ingredient(code, suffix, (references[code], level), 1, (references[code],))
        if code
        else Ingredient(other, levels=(other,) * other.endswith("]"))
        for code, suffix, level, other in re.findall(pattern, column, re.DOTALL)
    )


def _nulls(test: str, count: int, columns: list[Any]) -> Floats:
    """Read a contrast's constants. Whatever else it names is taken for a column."""
    names = [*map(str, columns)]
    if test in names or not re.search(r"[-+=]", re.sub(r"\[.*?\]|\w\(.*?\)", "", test)):
        return np.zeros(count)
    levels = re.findall(r"(?:[A-Za-z_][\w.]*(?:\(.*?\))?(?:\[.*?\])?:?)+", test)
    try:
        constraint = patsy.DesignInfo([*dict.fromkeys(names + levels)]).linear_constraint(test)
    except (patsy.PatsyError, ValueError):
        return np.full(count, np.nan)
    return (
        constraint.constants[:, 0] if len(constraint.constants) == count else np.full(count, np.nan)
    )


def _direction(links: str) -> Literal[-1, 0, 1]:
    """Version 1 lists all links together, and neither version has the power of a ``Power``."""
    names = {*links.lower().replace("_", "").split(", ")}
    return 1 if names <= _RISING else -1 if names <= _FALLING else 0


def _subgroups(labels: list[Any], by: str) -> list[Level | None]:
    """Subgroups of several columns were labelled ``"all"``, ``"sex=F"`` and so on."""
    pieces = by.split(", ")
    runs = {", ".join(pieces[i:j]) for j in range(len(pieces) + 1) for i in range(j)[-5:]}
    known = "|".join(map(re.escape, sorted(runs, key=len, reverse=True)))
    matches = [re.fullmatch(rf"({known}|by\d+)=(.*)", str(x), re.DOTALL) for x in labels]
    if all(x or label == "all" for x, label in zip(matches, labels, strict=True)):
        return [x and Level(x[1], x[2]) for x in matches]
    return [Level(by or "subgroup", str(label)) for label in labels]
