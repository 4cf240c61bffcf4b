"""What is known of the responses beside their names: labels, gene symbols, taxonomy."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import pandas as pd

from sm_fdx._base.annotation import with_standard_name
from sm_fdx._base.checks import name_some
from sm_fdx._study.data.annotated import Annotated
from sm_fdx._study.data.columns import check_unique
from sm_fdx._study.data.frames import is_pandas


class Features(pd.DataFrame, dict):
    """A frame that can live in another's ``attrs``.

    pandas copies ``attrs`` deeply at every step, and compares them whenever it joins frames, as
    it does to print one. With a plain frame there, the first is slow and the second fails.
    ``to_parquet`` also writes ``attrs`` as JSON, which takes this frame for an empty dict.
    """

    def __deepcopy__(self, memo: Any = None) -> Features:
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return Features, (pd.DataFrame(self),)

    def __eq__(self, other: object) -> Any:
        return self.equals(other) if isinstance(other, Features) else super().__eq__(other)


def variable_labels(data: Any) -> dict[Any, str]:
    """Return the labels that a Stata or SPSS file gave a frame's columns."""
    labels = data.attrs.get("variable_labels") if is_pandas(data) else None
    labels = labels if isinstance(labels, Mapping) else {}
    return {name: text for name, text in labels.items() if isinstance(text, str) and text.strip()}


def value_labels(data: Any) -> dict[Any, dict[Any, str]]:
    """Return the labels that such a file gave each column's codes."""
    coded = data.attrs.get("value_labels") if is_pandas(data) else None
    pairs = coded.items() if isinstance(coded, Mapping) else ()
    return {
        name: {code: str(text) for code, text in texts.items()}
        for name, texts in pairs
        if isinstance(texts, Mapping)
    }


def flat_labels(variables: dict[Any, str], values: dict[Any, dict[Any, str]]) -> dict[Any, str]:
    """Join both kinds as users give them to a table, with keys such as ``"arm=1"``."""
    return variables | {f"{x}={code}": texts[code] for x, texts in values.items() for code in texts}


def file_labels(data: Any) -> dict[Any, str]:
    """Return all of a frame's labels, as a table takes them."""
    return flat_labels(variable_labels(data), value_labels(data))


def label_expression(code: str, columns: list[Any], labels: dict[Any, str]) -> str | None:
    """Label ``np.log(pay)`` as ``log(Monthly pay)``, if any of its columns has a label."""
    if not (known := {str(name): labels[name] for name in columns if name in labels}):
        return None
    names = "|".join(map(re.escape, sorted(known, key=len, reverse=True)))
    code = re.sub(r"\bnp\.", "", code[2:-1] if re.fullmatch(r"I\([^()]*\)", code) else code)
    pattern = rf"""Q\(['"]({names})['"]\)|(?<![\w.])({names})(?![\w(])"""
    return re.sub(pattern, lambda match: known[match[1] or match[2]], code)


def find_features(
    responses: pd.Index, endog: Any, given: Any, sources: dict[Any, Any]
) -> pd.DataFrame | None:
    """Gather what `endog` carries and what was `given`, which wins, in a row for each response.

    `sources` has the plain names of the responses whose labels were numbered.
    """
    tables = []
    if isinstance(endog, Annotated):
        tables.append(endog.var)
    elif is_pandas(endog) and isinstance(endog.attrs.get("features"), pd.DataFrame):
        tables.append(endog.attrs["features"])
    if labels := variable_labels(endog):
        tables.append(_as_table(labels))
    if not tables and given is None:
        return None
    keys = pd.Index([sources.get(name, name) for name in responses], tupleize_cols=False)
    if given is not None:
        tables.append(table := _as_table(given))
        check_unique(table.index, "responses in features")
        if not keys.isin(table.index).any():
            raise ValueError(
                f"features must be indexed by response, but has {name_some(table.index, 3)} where "
                f"the responses are {name_some(keys, 3)}"
            )
    columns: dict[Any, pd.Series] = {}
    for table in tables:
        table = with_standard_name(table[~table.index.duplicated()], "symbol")
        table = table.reindex(keys).set_axis(responses)
        for name, column in table.items():
            if name in columns:
                column = column.astype(object).where(column.notna(), columns[name].astype(object))
            if column.notna().any():
                columns[name] = column
    return pd.DataFrame(columns, responses).rename_axis("response") if columns else None


def _as_table(features: Any) -> pd.DataFrame:
    if isinstance(features, Mapping) and not isinstance(features, pd.DataFrame):
        features = pd.Series(dict(features), dtype=object)
    if isinstance(features, pd.Series):
        return features.to_frame("label" if features.name is None else features.name)
    if not isinstance(features, pd.DataFrame):
        raise TypeError(
            "features must be a DataFrame indexed by response, or a dict of labels; "
            f"got {type(features).__name__}"
        )
    return features
