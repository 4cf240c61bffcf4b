"""Bring the headers of older stored formats up to date.

Versions 1 and 2 stored sentences and labels where version 3 stores fields. That text is fixed, and
is parsed only here and in `older_meaning`.
"""

from __future__ import annotations

import re
from dataclasses import asdict
from typing import Any

import numpy as np

from sm_fdx._base.notices import notice

_ASSUMED = {"sign-flip": "symmetry", "permutation": "exchangeability", "rotation": "normality"}
# The first pattern that a sentence matches gives its code.
_CAUTIONS = {
    "few-units": "The tested term rests on very few",
    "lopsided-rotation": "The tested term rests on a few",
    "few-degrees-of-freedom": "Almost no residual",
    "many-covariates": "Many covariates",
    "effective-score": "The effective score",
    "few-clusters": "Few clusters",
    "split-pairs": "(Rows that|The given flips).* matched pairs",
    "noisy-leverage": "The noisiest",
    "lost-columns": "Part of ",
    "changing-spread": "The spread of the responses changes",
    "unequal-spread": "The spread of the responses differs",
    "rare-events": "With rare events",
    "small-study": "So few samples",
    "skew": "The responses are skewed|skew='correct'",
    "common-shift": r"\d+% of the responses move",
    "short-intervals": r"The \w+ intervals are about",
    "ignored-groups": "cov_type=",
    "weak-instrument": "The first stage",
    "own-covariate": "For the response",
    "bit-operation": "In .* is a bit operation",
    "lookalike-levels": "In .* differ only in case",
    "stray-levels": "In .* counts as a level",
    "spreadsheet-errors": ".* holds the spreadsheet error",
    "older-doubt": ".*error rate",
    "older-warning": "",
}
_NOTES = {
    "success-level": r"Success \(coded 1\)",
    "skew-corrected": "The statistics were corrected",
    "matched-sets": "Matched pairs",
    "strata": "Permuted within|(Sign flips make|Rotation makes) no use",
    "paths": "Whole clusters trade",
    "assumptions": "Rotation is|Under rotation|Permutation is|In small samples",
    "noisy-arms": "Arms that are not",
    "count-choice": "Chosen ",
    "size-factors": "(The s|S|With those s)ize factors",
    "tallies": "Tallies",
    "unused-input": "Only responses",
    "dispersion": "The negative binomial",
    "absorbed": "The .* are absorbed",
    "filtered": r"[\d,]+ of the [\d,]+ responses are not tested",
    "rows-left-out": r"Left out|[\d,]+ rows? left out",
    "older-note": "",
}


def upgrade(header: dict[str, Any]) -> dict[str, float]:
    """Change an older header in place, and return what fills each array that it lacks."""
    lacking: dict[str, float] = {}
    if header["version"] < 1:
        raise ValueError(f"there is no version {header['version']}")
    if header["version"] < 2:
        header |= {"subgroups": None, "extras": [], "features": []}
        lacking = dict.fromkeys(("df_resid", "first_stage", "control_mean"), np.nan)
        lacking |= {"contrasts": 0.0, "interval_dof": np.inf, "model_codes": 0}
    if header["version"] < 3:
        _setup_to_3(header["setup"])
        header["clusterings"] = int(header["setup"]["cov_type"] in ("cluster", "CR2"))
        lacking["clusters"] = 0
    if header["version"] < 4:
        # What version 4 added to the dataclasses takes the defaults of their fields.
        header |= {"optional": [], "arms": None}
    return lacking


def _setup_to_3(setup: dict[str, Any]) -> None:
    setup["notices"] = [
        asdict(notice(next(c for c, start in codes.items() if re.match(start, text, re.S)), text))
        for name, codes in (("cautions", _CAUTIONS), ("notes", _NOTES))
        for text in _sentences(setup.pop(name))
    ]
    setup["assumes"] = _ASSUMED[setup["resampling"]]
    setup["moderated"] = setup["score"].endswith("moderated")
    setup["version"] = "0.1.0"


def _sentences(stored: Any) -> list[str]:
    if not isinstance(stored, list):
        raise ValueError("its notes are of the wrong type")
    return stored
