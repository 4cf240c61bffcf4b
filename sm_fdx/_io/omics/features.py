"""What is known of each response: its symbol, length or taxonomy, and whether it is one at all."""

from __future__ import annotations

import os
from collections.abc import Iterable
from typing import Any

import pandas as pd

from sm_fdx._base.annotation import plain_name, with_standard_name
from sm_fdx._base.checks import counted, name_some
from sm_fdx._base.tallies import is_tally
from sm_fdx._io.options import ReadOptions, warn
from sm_fdx._io.read import open_table
from sm_fdx._study.data.features import Features

_ENSEMBL_VERSION = r"^(ENS[A-Z]*\d+)\.\d+"


def find_tallies(names: Iterable[Any]) -> list[str]:
    """Return the names under which a counting tool tallies the reads that went to no gene."""
    index = pd.Index([*names], dtype=object)
    return index[is_tally(index)].tolist()


def describe(
    responses: pd.DataFrame, file: str | os.PathLike[str] | None = None, prefix: str = "--"
) -> pd.DataFrame:
    """Return `responses` without tallies, and with tidy ``attrs["features"]``.

    The table in `file` adds to the features, and replaces columns of the same name.
    """
    known = responses.attrs.get("features")
    responses = responses.copy(deep=False)
    responses.attrs = {key: x for key, x in responses.attrs.items() if key != "features"}
    if tallies := find_tallies(responses.columns):
        if len(tallies) == responses.shape[1]:
            raise ValueError(f"there are no genes, only the tallies {name_some(tallies)}")
        warn(
            "tallies-left-out",
            f"left out {name_some(tallies)}: tallies of unassigned reads are not genes",
        )
        responses = responses.drop(columns=tallies)
    names = responses.columns
    if decoys := [x for x in names if isinstance(x, str) and x.startswith(("REV__", "CON__"))]:
        fix = "leave them out" + " with --exclude" * bool(prefix)
        warn(
            "response-choice",
            f"{name_some(decoys, 2)} are named as MaxQuant's decoys and contaminants are; {fix}",
        )
    features = pd.DataFrame(index=names) if known is None else _tidy(known.reindex(names))
    if file is not None:
        for name, column in read_features(file, names, prefix).items():
            features[name] = column.combine_first(features[name]) if name in features else column
    if features.shape[1]:
        order = sorted(features.columns, key=lambda name: name != "symbol")
        responses.attrs["features"] = Features(features[order])
    return responses


def read_features(path: str | os.PathLike[str], names: pd.Index, prefix: str) -> pd.DataFrame:
    """Return the rows of a table of annotation for `names`, whichever column holds those."""
    table = open_table(path, ReadOptions(prefix=prefix))
    columns = [pd.Series(cells, dtype=object) for cells in table.text(range(len(table.names)))]
    wanted = pd.Series(names.astype(str), dtype=object)
    if not any(wanted.isin(column).all() for column in columns):
        # Annotation and counts often differ in whether an Ensembl id carries its version.
        wanted, *keys = (
            x.str.replace(_ENSEMBL_VERSION, r"\1", regex=True) for x in [wanted, *columns]
        )
    else:
        keys = columns
    matches = [int(wanted.isin(key).sum()) for key in keys]
    place = matches.index(max(matches))
    if not matches[place]:
        raise ValueError(f"no column of {path} holds the responses' names ({name_some(names, 2)})")
    if 2 * matches[place] < len(names):
        warn(
            "annotation",
            f"{path} describes only {matches[place]:,} of {counted(len(names), 'response')}",
        )
    others = {name: columns[j] for name, j in table.places.items() if j != place}
    if not others:
        raise ValueError(f"{path} holds the responses' names and nothing about them")
    annotation = pd.DataFrame(others).set_axis(keys[place])
    twice = annotation.index.duplicated(keep=False) & annotation.index.isin(wanted)
    # BioMart writes a row for each symbol of a gene.
    joined = (
        annotation[twice].groupby(level=0).agg(lambda x: "; ".join(filter(None, dict.fromkeys(x))))
    )
    annotation = pd.concat([annotation[~annotation.index.duplicated(keep=False)], joined])
    return _tidy(annotation.reindex(wanted).set_axis(names))


def _tidy(features: pd.DataFrame) -> pd.DataFrame:
    """Give symbols and taxonomy those names, type the lengths, and shorten lists of exons."""
    tidied = {}
    for name, column in features.items():
        key = plain_name(name)
        if column.dtype.kind not in "fiub":
            column = column.astype(object)
            column = column.where(column.notna() & ~column.isin(["", "NA"]), None)
        if key in ("chr", "strand", "start", "end") and column.astype(str).str.contains(";").any():
            if key in ("start", "end"):
                continue
            column = column.map(lambda x: ";".join(dict.fromkeys(x.split(";"))), "ignore")
        if key.endswith(("length", "width", "start", "end")):
            numbers = pd.to_numeric(column, errors="coerce")
            column = numbers if numbers.count() == column.count() else column
        if name and column.count():
            tidied[str(name)] = column
    frame = pd.DataFrame(tidied, index=features.index)
    return with_standard_name(with_standard_name(frame, "symbol"), "taxonomy")
