"""Results in one file: a zip of JSON and numpy arrays, with no pickle.

docs/results.md describes the format. A change to it takes a new version, a step in
`read_results` that upgrades the older ones, and a file of the new version in the tests.
"""

from __future__ import annotations

import io
import json
import os
import zipfile
import zlib
from dataclasses import asdict
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from sm_fdx._base.atomic import replacing
from sm_fdx._base.record import Record, Setup
from sm_fdx._base.typing import Floats
from sm_fdx._engine.core.levels import Levels
from sm_fdx._engine.core.solution import Method, Solution
from sm_fdx._storage.labels import decode, decode_index, encode, encode_index

FORMAT, VERSION = "sm_fdx results", 1

_HEADER = "results.json"
_RECORD_ARRAYS = ("values", "errors", "nobs", "dispersion", "statistic", "pvalues", "status")
_SOLUTION_ARRAYS = ("observed", "crossings", "pvalues_adj")
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, OSError, KeyError, TypeError, ValueError)


def write_results(
    path: str | os.PathLike[str], record: Record, solution: Solution, band: Floats
) -> None:
    """Write the parts of a result."""
    header = {
        "format": FORMAT,
        "version": VERSION,
        "setup": asdict(record.setup),
        "responses": encode_index(record.responses),
        "columns": encode(record.columns),
        "terms": encode(record.terms),
        "listed": record.listed,
        "coefficients": encode(record.coefficients),
        "alpha": str(solution.levels.alpha),
        "gamma": str(solution.levels.gamma),
        "method": asdict(solution.method),
        "complete": bool(solution.complete),
    }
    arrays = {name: getattr(record, name) for name in _RECORD_ARRAYS}
    arrays |= {name: getattr(solution, name) for name in _SOLUTION_ARRAYS}
    arrays |= {"threshold": np.array(solution.threshold), "band": band}
    with (
        replacing(path) as temporary,
        zipfile.ZipFile(temporary, "w", zipfile.ZIP_DEFLATED) as file,
    ):
        file.writestr(_HEADER, json.dumps(header, allow_nan=False))
        for name, array in arrays.items():
            with file.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def read_results(path: str | os.PathLike[str]) -> tuple[Record, Solution, Floats]:
    """Read the parts of a result, or say why the file holds none."""
    with Path(path).expanduser().open("rb") as stream:
        try:
            with zipfile.ZipFile(stream) as file:
                header = json.loads(file.read(_HEADER))
                if header["format"] != FORMAT:
                    raise ValueError(f"its format is {header['format']!r}")
                if header["version"] <= VERSION:
                    return _read(file, header)
        except (*_DAMAGE, NotImplementedError, RuntimeError) as error:
            raise ValueError(
                f"{path} is truncated, damaged or not a file of saved sm_fdx results ({error})"
            ) from None
    raise ValueError(
        f"{path} has format version {header['version']}, which is newer than this sm_fdx can "
        f"read (up to {VERSION}); upgrade sm_fdx"
    )


def _unknown(m: int, header: dict[str, Any]) -> dict[str, Any]:
    """Return what version 1 does not hold."""
    k = sum(map(len, header["coefficients"]))
    return {
        "contrasts": np.zeros((k, len(header["columns"]))),
        "interval_dof": np.broadcast_to(np.inf, (m, k)),
        "df_resid": np.broadcast_to(np.nan, m),
        "first_stage": np.broadcast_to(np.nan, m),
        "control_mean": np.broadcast_to(np.nan, (m, len(header["terms"]))),
    }


def _read(file: zipfile.ZipFile, header: dict[str, Any]) -> tuple[Record, Solution, Floats]:
    def array(name: str) -> Any:
        # Reading the member to its end is what verifies its checksum.
        return np.load(io.BytesIO(file.read(f"{name}.npy")), allow_pickle=False)

    record = Record(
        setup=Setup(**header["setup"]),
        responses=decode_index(header["responses"]),
        listed=header["listed"],
        **{name: decode(header[name]) for name in ("columns", "terms", "coefficients")},
        **{name: array(name) for name in _RECORD_ARRAYS},
        **_unknown(len(array("nobs")), header),
    )
    solution = Solution(
        levels=Levels(Fraction(header["alpha"]), Fraction(header["gamma"])),
        method=Method(**header["method"]),
        threshold=float(array("threshold")),
        complete=header["complete"],
        **{name: array(name) for name in _SOLUTION_ARRAYS},
    )
    shape = len(record.responses), len(record.terms)
    if (
        record.statistic.shape != shape
        or len(solution.observed) != np.isfinite(record.statistic).sum()
    ):
        raise ValueError("its tables do not match")
    return record, solution, array("band")
