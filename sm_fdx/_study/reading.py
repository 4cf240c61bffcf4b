"""Turn formulas, a frame and names of columns into the model's array arguments."""

from __future__ import annotations

from collections import Counter
from collections.abc import KeysView, Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import counted, name_some, suggest
from sm_fdx._base.patterns import expand, matching
from sm_fdx._study.data.annotated import Annotated, is_anndata
from sm_fdx._study.data.columns import check_unique
from sm_fdx._study.data.copies import repeat_rows
from sm_fdx._study.data.features import label_expression
from sm_fdx._study.data.frames import as_frame, is_boolean, is_pandas, without_attrs
from sm_fdx._study.data.numeric import NumericInput
from sm_fdx._study.data.remarks import Remarks
from sm_fdx._study.data.rows import Rows, first_index
from sm_fdx._study.design.exog import FormulaExog, Origin
from sm_fdx._study.formula.expression import Expression
from sm_fdx._study.formula.inputs import (
    LABELS,
    as_column,
    condition_mask,
    is_own,
    named_input,
    numeric_input,
    own_input,
)
from sm_fdx._study.formula.mentions import Mentions, response_name
from sm_fdx._study.formula.scope import Scope, missing_rows
from sm_fdx._study.formula.syntax import listed_formulas, parse_right, split_formula, split_outside


def read_formula(
    formula: Any,
    data: Any,
    responses: Any,
    layer: str | None,
    subset: Any,
    inputs: dict[str, Any],
    variables: Mapping[str, Any],
    kinds: Mapping[str, NumericInput],
) -> tuple[Any, FormulaExog, dict[str, Any]]:
    """Return the responses, the covariates, and the `inputs` with their columns looked up."""
    formulas = listed_formulas(formula)
    lefts, rights = zip(*map(split_formula, formulas), strict=True)
    if any(lefts) and responses is not None:
        raise ValueError("give the responses on the formula's left side or in responses, not both")
    if len(formulas) > 1 and not all(lefts):
        raise ValueError("each formula of a list must name its responses left of the '~'")
    if layer is not None and not (is_anndata(data) or is_anndata(responses)):
        raise ValueError("layer needs an AnnData as data or as responses")
    annotated = None
    if is_anndata(responses):
        responses, layer = Annotated.of(responses, layer), None
        data = data.obs if is_anndata(data) else data
    if is_anndata(data):
        annotated = Annotated.of(data, layer)
        data = _with_genes(annotated, formulas, inputs)
    frame = as_frame(data)
    if frame is None:
        raise TypeError(
            f"data must be a DataFrame, a dict or an AnnData; got {type(data).__name__}"
        )
    if not is_pandas(data) and isinstance(frame.index, pd.RangeIndex):
        labelled = responses.obs if isinstance(responses, Annotated) else responses
        frame = frame.set_axis(first_index(len(frame), labelled, *inputs.values(), subset))
    remarks = Remarks()
    if isinstance(subset, str):
        subset = condition_mask(subset, without_attrs(frame), variables, remarks)
    scope = Scope(without_attrs(frame), Rows(frame.index, subset), variables)
    scope.remarks = remarks
    per_response = {key: value for key, value in inputs.items() if is_own(value, scope)}
    for key in (key for key in per_response if key not in kinds or key == "freq_weights"):
        raise ValueError(
            f"{key}={per_response[key]!r}: all responses share their {key}, so leave out {{y}}"
        )
    repeat_rows(
        scope.rows,
        numeric_input(inputs.get("freq_weights"), kinds["freq_weights"], scope),
        scope.remarks,
    )
    sides = [parse_right(right, frame.columns, partial(_means_or, scope)) for right in rights]
    exog = FormulaExog(sides, scope, frame)
    resolved = {
        key: numeric_input(value, kinds[key], scope)
        if key in kinds
        else named_input(value, key, scope)
        for key, value in inputs.items()
        if key not in per_response
    }
    endog = _responses(list(lefts), list(rights), responses, annotated, frame, scope, exog, inputs)
    for key, code in per_response.items():
        resolved[key] = own_input(
            code, kinds[key], scope, _placeholder_names(endog, exog, f"{key}={code!r}")
        )
    return endog, exog, resolved


def _placeholder_names(endog: Any, exog: FormulaExog, title: str) -> dict[Any, tuple[Any, ...]]:
    """Return the names that ``{y}`` may stand for in each response."""
    if isinstance(endog, Annotated):
        labels = endog.var.index
    elif (frame := as_frame(endog)) is not None:
        labels = frame.columns.to_flat_index()
    else:
        raise ValueError(f"{title} needs responses that have names; give a matrix instead")
    check_unique(labels, "response names")
    return {x: exog.origins[x].names if x in exog.origins else (x,) for x in labels}


def _responses(
    lefts: list[list[str]],
    rights: list[str],
    responses: Any,
    annotated: Annotated | None,
    frame: pd.DataFrame,
    scope: Scope,
    exog: FormulaExog,
    inputs: dict[str, Any],
) -> Any:
    """Return the responses, from the left sides or else from the argument."""
    labels = dict(exog.variable_labels)
    if any(lefts):
        endog = _left_sides(lefts, rights, scope, exog, labels)
    elif responses is None and annotated is None:
        raise ValueError("no responses: name them left of '~' in the formula, or pass responses")
    elif responses is None:
        return annotated
    else:
        responses = [responses] if isinstance(responses, str) else responses
        if not _holds_names(responses, frame):
            return responses
        columns = frame.columns
        if annotated is not None and not all(name in annotated.obs.columns for name in responses):
            columns = annotated.var.index
        names = _expand(responses, columns, exog, inputs)
        if annotated is not None and columns is annotated.var.index:
            return annotated.select(names)
        endog = scope.frame[names]
    features = frame.attrs.get("features") if annotated is None else annotated.var
    endog.attrs = {"variable_labels": labels, "features": features}
    return endog


def _with_genes(annotated: Annotated, formulas: list[str], inputs: dict[str, Any]) -> pd.DataFrame:
    """Return `obs`, with a column for each of the variables that a formula names."""
    obs, genes = annotated.obs, annotated.var.index
    used = _mentioned(inputs, obs.columns.append(genes))
    used.add_formula(formulas)
    wanted = genes[
        genes.isin(used.outcomes | used.values | used.factors) & ~genes.isin(obs.columns)
    ]
    if not len(wanted):
        return obs
    return pd.concat([without_attrs(obs), annotated.frame(list(wanted.unique()))], axis=1)


def _mentioned(
    inputs: dict[str, Any], columns: pd.Index, responses: Sequence[Any] = ()
) -> Mentions:
    used = Mentions(columns)
    for name, value in inputs.items():
        listed = isinstance(value, list | tuple) and all(isinstance(x, str | None) for x in value)
        for item in value if listed else [value]:
            if isinstance(item, str):
                with suppress(ValueError):
                    used.add(item, responses, factor=name in LABELS)
    return used


def _means_or(scope: Scope, before: str, after: str) -> bool:
    """Tell whether a bar stands between two truth values, and if so say how it was read."""
    if not (_is_boolean_code(after, scope) and _is_boolean_code(before, scope)):
        return False
    scope.remarks.say(
        "formula-reading",
        f"'{before} | {after}' joins truth values, and is read as 'or'. To absorb {after}, write "
        f"'| C({after})'.",
    )
    return True


def _is_boolean_code(code: str, scope: Scope) -> bool:
    if "{y}" in code:
        names = matching(code.replace("{y}", "*"), scope.frame.columns)
        return all(is_boolean(scope.column(name)) for name in names)
    try:
        value = Expression(code, scope).evaluate_all()[1]
    except ValueError:
        return False
    return np.ndim(value) == 1 and is_boolean(value)


def _expand(
    patterns: Any, columns: pd.Index, exog: FormulaExog, inputs: dict[str, Any]
) -> list[Any]:
    """Return the columns that names and globs select. A glob skips those with another role."""

    def used(matches: list[Any]) -> set[Any]:
        named = _mentioned(inputs, columns, matches)
        return exog.columns_used(matches) | named.values | named.factors

    return expand(patterns, columns, "responses", "column", used)


def _holds_names(responses: Any, frame: pd.DataFrame) -> bool:
    if isinstance(responses, pd.Series | np.ndarray):
        # Text with one entry for each row is a response itself, unless it names columns.
        text = responses.ndim == 1 and responses.dtype.kind in "OU"
        return text and (len(responses) != len(frame) or set(responses) <= set(frame.columns))
    kinds = list | tuple | range | pd.Index | KeysView
    return isinstance(responses, kinds) and not any(
        isinstance(item, list | np.ndarray) for item in responses
    )


def _left_sides(
    lefts: list[list[str]],
    rights: list[str],
    scope: Scope,
    exog: FormulaExog,
    labels: dict[Any, str],
) -> pd.DataFrame:
    """Return the responses, tell `exog` where each comes from, and add to their `labels`.

    A response that several formulas have is numbered by its formula.
    """
    columns, arrays = scope.frame.columns, []
    names = [[part if part in columns else response_name(part) for part in left] for left in lefts]
    counts = Counter(name for side_names in names for name in side_names)
    models = Counter(
        (name, "".join(right.split()))
        for side_names, right in zip(names, rights, strict=True)
        for name in side_names
    )
    if twice := [name for (name, _), count in models.items() if count > 1]:
        raise ValueError(f"duplicate response names: {name_some(twice)}, with the same right side")
    plain = all(name in columns for name in counts)
    for i, left in enumerate(lefts):
        for part, name in zip(left, names[i], strict=True):
            sources = [name]
            if name not in columns:
                expression = _response(part, scope)
                arrays.append(as_column(expression, scope).array)
                if lost := int(missing_rows(expression.evaluate_all()[1]).sum()):
                    scope.remarks.say(
                        "undefined-values",
                        f"{part} is undefined in {counted(lost, 'row')} with data, as the log of a "
                        "negative number is. Leaving those out selects rows by their outcome.",
                    )
                if len(set(expression.columns)) == 1:
                    sources.append(expression.columns[0])
                if text := label_expression(part, expression.columns, exog.variable_labels):
                    labels[name] = text
            elif not plain:
                arrays.append(scope.column(name).array)
            label = name if counts[name] == 1 else f"{name} [{i + 1}]"
            exog.origins[label] = Origin(i, tuple(sources))
    if plain:
        frame = scope.frame[[name for side_names in names for name in side_names]]
        if frame.shape[1] > counts.total():
            check_unique(columns[columns.isin(counts)], "response names")
    else:
        frame = pd.DataFrame(dict(enumerate(arrays)), scope.frame.index)
    return frame.set_axis(pd.Index(list(exog.origins)), axis=1)


def _response(part: str, scope: Scope) -> Expression:
    if any(len(split_outside(part, sign)) > 1 for sign in "-*/:"):
        raise ValueError(
            f"the response {part!r} is not a column.{suggest(part, scope.frame.columns)} "
            f"For arithmetic write I({part})"
        )
    return Expression(part, scope)
