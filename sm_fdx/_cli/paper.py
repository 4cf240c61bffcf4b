"""Turn the flags of ``--table`` into the options of ``res.table``, before the fit."""

from __future__ import annotations

import argparse
import re
from collections.abc import Iterable, Sequence
from typing import Any

from sm_fdx._cli.names import select, tidy
from sm_fdx._cli.outputs import is_file
from sm_fdx._cli.parser import given
from sm_fdx._io import public
from sm_fdx._io.options import ReadOptions
from sm_fdx._io.read import open_table
from sm_fdx._study.data.features import file_labels


def table_options(args: argparse.Namespace, responses: Sequence[str]) -> dict[str, Any]:
    """Return the options that the user set."""
    options = given(args, "layout", "decimals", "stars", "caption", "label")
    options |= given(args, "exponentiate", "intervals", "arms")
    if args.note:
        options["notes"] = args.note
    if args.labels:
        options["labels"] = _labels(args.labels)
    if args.panel:
        patterns: dict[str, list[str]] = {}
        for title, names in (_pair(x, "--panel takes TITLE=NAMES", last=True) for x in args.panel):
            patterns.setdefault(title, []).append(names)
        options["panels"] = {
            title: select(names, responses, "--panel", "response")
            for title, names in patterns.items()
        }
    return options


def _labels(items: Iterable[str]) -> dict[str, str]:
    labels: dict[str, str] = {}
    usage = "--labels takes NAME=TEXT or a file that exists"
    for item in items:
        for name, text in _read_labels(item) if is_file(item) else [_pair(item, usage)]:
            if labels.setdefault(name, text) != text:
                raise ValueError(
                    f"--labels calls {name!r} both {labels[name]!r} and {text!r}; label it once"
                )
    return labels


def _read_labels(path: str) -> list[tuple[str, str]]:
    if re.search(r"(?i)\.(dta|z?sav|sas7bdat|xpt)$", path):
        if not (labels := file_labels(public.read_table(path))):
            raise ValueError(f"--labels: {path} has no variable labels")
        return [*labels.items()]
    table = open_table(path, ReadOptions())
    if len(table.names) != 2 and "label" not in table.places:
        raise ValueError(f"{path} must have a header, and two columns: names, and their labels")
    names, texts = table.text([0, table.places.get("label", 1)])
    return [(name, text) for name, text in zip(names, texts, strict=True) if text]


def _pair(item: str, usage: str, *, last: bool = False) -> tuple[str, str]:
    left, _, right = map(tidy, item.rpartition("=") if last else item.partition("="))
    if not (left and right):
        raise ValueError(f"{usage}; got {item!r}")
    return left, right
