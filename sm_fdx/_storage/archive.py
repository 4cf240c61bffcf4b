"""Results in one file: a zip of JSON and numpy arrays, with no pickle.

docs/results.md describes the format. A change to it takes a new version, a step in
`upgrade` for the older ones, and a file of the new version in the tests.
"""

from __future__ import annotations

import json
import math
import os
import re
import tokenize
import zipfile
import zlib
from dataclasses import asdict
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.arms import FIGURES, Arms
from sm_fdx._base.atomic import replacing
from sm_fdx._base.meaning import Meaning
from sm_fdx._base.memory import TooLargeError
from sm_fdx._base.record import Record, Setup, compact, count_subgroups, text_column
from sm_fdx._base.typing import Floats
from sm_fdx._engine.core.levels import ErrorLevels
from sm_fdx._engine.core.solution import Method, Solution
from sm_fdx._storage.checks import check_type, check_values
from sm_fdx._storage.labels import decode, decode_index, encode, encode_index
from sm_fdx._storage.members import HEADER, check_size, excess, read_array, read_text
from sm_fdx._storage.older_meaning import older_meaning
from sm_fdx._storage.upgrade import upgrade

FORMAT, VERSION = "sm_fdx results", 4

# The axes of the record's arrays, and the kinds of number in them.
_ARRAYS = {
    "values": ("responses estimates", "f"),
    "errors": ("responses estimates", "f"),
    "nobs": ("responses", "iu"),
    "dispersion": ("responses", "f"),
    "statistic": ("responses terms", "f"),
    "pvalues": ("responses terms", "f"),
    "status": ("responses terms", "iu"),
    "contrasts": ("coefficients columns", "f"),
    "interval_dof": ("responses coefficients", "f"),
    "df_resid": ("responses", "f"),
    "first_stage": ("responses", "f"),
    "control_mean": ("responses terms", "f"),
    "model_codes": ("responses", "iu"),
    "clusters": ("responses clusterings", "iu"),
}
# Likewise for the arrays that a record may have as None, as it does from older files.
_OPTIONAL = {
    "arm_kinds": ("responses", "iu"),
    "arm_figures": ("responses arms figures", "f"),
}
_MOSTLY_CONSTANT = ("dispersion", "interval_dof", "df_resid", "first_stage", "control_mean")
_DAMAGE = (
    *(zipfile.BadZipFile, zlib.error, tokenize.TokenError, SyntaxError, EOFError, OSError),
    *(LookupError, TypeError, ValueError, AttributeError, ArithmeticError, RuntimeError),
)


def write_results(
    path: str | os.PathLike[str], record: Record, solution: Solution, band: Floats
) -> None:
    """Write the parts of a result."""
    optional = [name for name in _OPTIONAL if getattr(record, name) is not None]
    arrays = {name: getattr(record, name) for name in (*_ARRAYS, *optional)}
    arrays |= {name: getattr(solution, name) for name in ("observed", "crossings", "pvalues_adj")}
    arrays |= {"threshold": np.array(solution.threshold, dtype=float), "band": band}
    for i, values in enumerate(record.extras.values()):
        arrays[f"extra_{i}"] = np.asarray(values, dtype=float)
    features = []
    for i, (name, column) in enumerate(() if record.features is None else record.features.items()):
        numeric = column.dtype.kind in "biuf"
        arrays[f"feature_{i}"], texts = (column.to_numpy(), None) if numeric else column.factorize()
        features.append({"name": name, "texts": None if texts is None else texts.tolist()})
    responses, n_subgroups = record.responses, record.n_subgroups
    subgroups = None
    if responses.nlevels > 1:
        subgroups = encode_index(responses.get_level_values(1)[:n_subgroups])
        responses = responses.get_level_values(0)[::n_subgroups]
    header = {
        "format": FORMAT,
        "version": VERSION,
        "setup": asdict(record.setup),
        "meaning": asdict(record.meaning),
        "optional": optional,
        "arms": record.arms and asdict(record.arms),
        "clusterings": record.clusters.shape[1],
        "responses": encode_index(responses),
        "subgroups": subgroups,
        "columns": encode(record.columns),
        "terms": encode(record.terms),
        "listed": record.listed,
        "coefficients": encode(record.coefficients),
        "extras": list(record.extras),
        "features": features,
        "alpha": str(solution.levels.alpha),
        "gamma": str(solution.levels.gamma),
        "method": asdict(solution.method),
        "complete": bool(solution.complete),
    }
    with replacing(path) as temporary:
        # What shrinks so well that it would be refused on loading is not compressed.
        for method in (zipfile.ZIP_DEFLATED, zipfile.ZIP_STORED):
            with zipfile.ZipFile(temporary, "w", method) as file:
                file.writestr(HEADER, json.dumps(header, allow_nan=False))
                for name, array in arrays.items():
                    with file.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)
            if not excess(file, temporary.stat().st_size):
                break


def read_results(path: str | os.PathLike[str]) -> tuple[Record, Solution, Floats]:
    """Read the parts of a result and check them, or say why the file holds none."""
    with Path(path).expanduser().open("rb") as stream:
        try:
            with zipfile.ZipFile(stream) as file:
                check_size(file, os.fstat(stream.fileno()).st_size, path)
                header = json.loads(read_text(file))
                if header["format"] != FORMAT:
                    raise ValueError(f"its format is {header['format']!r}")
                if check_type("version", header["version"], int) <= VERSION:
                    return _read(file, header)
        except TooLargeError:
            raise
        except _DAMAGE as error:
            raise ValueError(
                f"{path} is truncated, damaged or not a file of saved sm_fdx results ({error})"
            ) from None
    raise ValueError(
        f"{path} has format version {header['version']}, which is newer than this sm_fdx can "
        f"read (up to {VERSION}); upgrade sm_fdx"
    )


def _read(file: zipfile.ZipFile, header: dict[str, Any]) -> tuple[Record, Solution, Floats]:
    lacking = upgrade(header)
    record = _read_record(file, header, lacking)
    n_tested = (int((~np.isnan(record.statistic)).sum()),)
    solution = Solution(
        levels=ErrorLevels(_share(header, "alpha"), _share(header, "gamma")),
        method=Method(**header["method"]),
        observed=read_array(file, "observed", n_tested, "f"),
        crossings=read_array(file, "crossings", (None,), "f"),
        threshold=float(read_array(file, "threshold", (), "f")),
        pvalues_adj=read_array(file, "pvalues_adj", n_tested, "f"),
        complete=check_type("complete", header["complete"], bool),
    )
    band = read_array(file, "band", (4, None), "f")
    check_values(record, solution, band)
    return record, solution, band


def _read_record(
    file: zipfile.ZipFile, header: dict[str, Any], lacking: dict[str, float]
) -> Record:
    columns, terms, coefficients = (
        check_type(name, decode(header[name]), list)
        for name in ("columns", "terms", "coefficients")
    )
    check_type("coefficients", coefficients, list[list[Any]])
    if len(coefficients) != len(terms) or not all(coefficients) or len(set(terms)) < len(terms):
        raise ValueError("its terms do not match their coefficients")
    parts = [decode_index(header[x]) for x in ("responses", "subgroups") if header[x] is not None]
    axes = {"responses": math.prod(map(len, parts)), "terms": len(terms), "columns": len(columns)}
    axes["coefficients"] = sum(map(len, coefficients))
    axes["estimates"] = axes["columns"] + axes["coefficients"]
    axes["clusterings"] = check_type("clusterings", header["clusterings"], int)
    arms = check_type("arms", header["arms"], Arms | None)
    axes |= {"arms": len(arms.levels) if arms else 0, "figures": len(FIGURES)}
    arrays = {}
    optional = {x: _OPTIONAL[x] for x in check_type("optional", header["optional"], list[str])}
    for name, (names, kinds) in (_ARRAYS | optional).items():
        shape = tuple(axes[axis] for axis in names.split())
        if name in lacking:
            arrays[name] = np.broadcast_to(lacking[name], shape)
        else:
            array = read_array(file, name, shape, kinds)
            arrays[name] = compact(array) if name in _MOSTLY_CONSTANT else array
    # Only now is the number of labels known to be that of real rows.
    responses = parts[0] if len(parts) == 1 else pd.MultiIndex.from_product(parts)
    extras = enumerate(check_type("extras", header["extras"], list[str]))
    shape = arrays["statistic"].shape
    if header["version"] < 3:
        tests, subgroups = (
            dict(zip(terms, coefficients, strict=True)),
            [*parts[1]] if parts[1:] else [],
        )
        older = older_meaning(header["setup"], columns, tests, arrays["contrasts"], subgroups)
        header["meaning"] = asdict(older)
    return Record(
        setup=check_type("setup", header["setup"], Setup),
        meaning=check_type("meaning", header["meaning"], Meaning),
        responses=responses,
        columns=columns,
        terms=terms,
        listed=check_type("listed", header["listed"], bool),
        coefficients=coefficients,
        extras={name: read_array(file, f"extra_{i}", shape, "f") for i, name in extras},
        features=_read_features(file, header, len(responses) // count_subgroups(responses)),
        arms=arms,
        **arrays,
    )


def _read_features(file: zipfile.ZipFile, header: dict[str, Any], m: int) -> pd.DataFrame | None:
    columns = {}
    for i, feature in enumerate(header["features"]):
        texts = check_type("features", feature["texts"], list[str] | None)
        values = read_array(file, f"feature_{i}", (m,), "biuf" if texts is None else "iu")
        if texts is not None:
            if values.min() < -1 or values.max() >= len(texts):
                raise ValueError(f"feature_{i} points outside its texts")
            values = text_column(values, texts)
        columns[check_type("features", feature["name"], str)] = values
    return pd.DataFrame(columns) if columns else None


def _share(header: dict[str, Any], name: str) -> Fraction:
    # Fraction would also take "1e999999999", and compute it.
    share = Fraction(header[name]) if re.fullmatch(r"\d+(/\d+)?", header[name]) else None
    if share is None or share >= 1 or (name == "alpha" and not share):
        raise ValueError(f"{name} is not a fraction between 0 and 1")
    return share
