"""How often 95% intervals cover a true zero, in the audit's studies of GLMs.

python benchmarks/intervals.py [--first 0] [--studies 200] [--runs 10]
"""

from __future__ import annotations

import argparse
import warnings

import numpy as np
import pandas as pd
from audit.case import Case
from audit.generator import KINDS, draw
from audit.rates import runs
from joblib import Parallel, delayed

import sm_fdx


def _misses(limits: pd.DataFrame) -> pd.Series:
    limits = limits.dropna()
    return (limits[0] > 0) | (limits[1] < 0)


def coverage(case: Case, count: int) -> dict[str, float]:
    """Return the shares covered by default, with small-sample errors, and all at once."""
    case = case.but(share=0, cov_type=None)
    corrected = case.but(cov_type="CR2" if "groups" in case.inputs else "HC2")
    rows = []
    for (res, _), (other, _) in zip(
        *(runs(x, range(count)) for x in (case, corrected)), strict=True
    ):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sm_fdx.FDXWarning)
            joint = res.conf_int(simultaneous=True)
        rows.append(
            {
                "warned": any(x.kind == "estimates" for x in res.notices),
                "default": 1 - _misses(res.conf_int()).mean(),
                "HC2 or CR2": 1 - _misses(other.conf_int()).mean(),
                "simultaneous": not _misses(joint).any(),
                "Bonferroni": not _misses(res.conf_int(0.05 / len(joint))).any(),
            }
        )
    return pd.DataFrame(rows).mean().to_dict()


def _attempt(case: Case, count: int) -> dict[str, float]:
    try:
        return coverage(case, count)
    except ValueError:
        return {}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--studies", type=int, default=200)
    parser.add_argument("--runs", type=int, default=10)
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    cases = map(draw, range(args.first, args.first + args.studies))
    cases = [case for case in cases if "glm" in KINDS[case.traits["kind"]][2].split()]
    found = pd.DataFrame(Parallel(args.jobs)(delayed(_attempt)(x, args.runs) for x in cases))
    print(f"{found['default'].isna().sum()} of {len(found)} studies were refused.")
    found["errors"] = ["Gaussian" if x.outcome.linear else "other families" for x in cases]
    found = found.dropna()
    parts = found.groupby([np.where(found.pop("warned") < 0.5, "not warned", "warned"), "errors"])
    print(parts.mean().round(3).assign(studies=parts.size()).to_string())


if __name__ == "__main__":
    main()
