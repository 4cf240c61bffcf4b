"""Which coefficients are logs of ratios, and what those ratios are called."""

from __future__ import annotations

import math

import numpy as np

from sm_fdx._base.meaning import ResponseModel
from sm_fdx._base.record import Record
from sm_fdx._base.typing import Bools, Floats
from sm_fdx._report.text.names import Scale

_ODDS = ("logit", "ordered log odds", "logit of the mean", "excess zero logit", "category log odds")
_NAMES = dict.fromkeys(_ODDS, "odds ratio") | {"log hazard": "hazard ratio"}
_NAMES |= {"count part": "rate ratio"}
# Under the log link the GLM family says what the mean is. The first that matches counts.
_MEANS = {"poisson": "rate ratio", "negative": "rate ratio", "binomial": "risk ratio"}
# A ratio that needs more decimals than this is written to three digits.
_MOST_DECIMALS = 5


def ratio_name(record: Record, model: ResponseModel, scale: str | None = None) -> str | None:
    """Name the exponential of a coefficient on this `scale`, or the model's, if it is a ratio."""
    if record.has_fold_changes:
        return "fold change"
    if (scale := scale or model.scale) == "log":
        return next((x for key, x in _MEANS.items() if key in model.family.lower()), "mean ratio")
    return _NAMES.get(scale)


def ratio_mask(record: Record, exponentiate: bool = True) -> Bools:
    """Mark, in responses by coefficients, those that are shown as ratios."""
    models = record.meaning.models
    known = [[bool(ratio_name(record, x, y.scale)) for y in x.estimands] for x in models]
    return (np.array(known) & exponentiate)[record.model_codes]


def measures(record: Record) -> np.ndarray:
    """Say, in responses by coefficients, what each estimate is once the ratios are taken."""
    compared = np.repeat(~np.isnan(record.control_mean).all(axis=0), record.sizes)

    def name(model: ResponseModel, k: int) -> str:
        estimand = model.estimands[k]
        if ratio := ratio_name(record, model, estimand.scale):
            return {0: ratio.removesuffix(" ratio"), 2: f"ratio of {ratio}s"}.get(
                estimand.differences, ratio
            )
        if (scale := estimand.scale or model.scale) != "identity":
            return f"coefficient ({(model.link or scale).lower() if scale == 'link' else scale})"
        return "mean difference" if estimand.comparison or compared[k] else "coefficient"

    names = [[name(x, k) for k in range(len(x.estimands))] for x in record.meaning.models]
    return np.array(names, dtype=object)[record.model_codes]


def scale_shown(ratios: Bools) -> Scale:
    """Return the scale of estimates of which these are ratios."""
    return "ratio" if ratios.all() else "mixed" if ratios.any() else "coefficient"


def exponentiated(values: Floats, ratios: Bools) -> Floats:
    """Turn the marked coefficients into ratios."""
    with np.errstate(over="ignore"):
        return np.where(ratios, np.exp(values), values)


def ratio_decimals(lower: Floats, upper: Floats) -> int | None:
    """Return 2, or the decimals that keep the limits of these ratios apart, and above 0."""
    with np.errstate(invalid="ignore"):
        sizes = np.append(lower, (upper - lower) / 4)
    least = sizes[sizes > 0].min(initial=1.0)
    decimals = max(2, -math.floor(math.log10(least)))
    return decimals if decimals <= _MOST_DECIMALS else None
