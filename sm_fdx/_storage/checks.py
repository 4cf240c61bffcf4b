"""What must be true of loaded results, beyond the shapes of their arrays."""

from __future__ import annotations

import types
from contextlib import suppress
from dataclasses import is_dataclass
from typing import Any, Literal, Union, get_args, get_origin, get_type_hints

import numpy as np

from sm_fdx._base.arms import Summarized
from sm_fdx._base.meaning import SCALES
from sm_fdx._base.notices import KINDS
from sm_fdx._base.record import Record
from sm_fdx._base.status import Status
from sm_fdx._base.typing import Floats
from sm_fdx._engine.core.solution import Solution


def check_type(name: str, value: Any, hint: Any) -> Any:
    """Return a value from JSON as what the annotation `hint` says, dataclasses included."""
    origin, parts = get_origin(hint), get_args(hint)
    if hint is Any or (origin is Literal and value in parts):
        return value
    if origin in (Union, types.UnionType):
        for part in parts:
            with suppress(ValueError):
                return check_type(name, value, part)
    elif isinstance(hint, type) and is_dataclass(hint) and isinstance(value, dict):
        hints = get_type_hints(hint)
        return hint(**{key: check_type(key, item, hints[key]) for key, item in value.items()})
    elif origin is dict and isinstance(value, dict):
        return {key: check_type(name, item, parts[1]) for key, item in value.items()}
    elif origin in (list, tuple) and isinstance(value, list):
        return origin(check_type(name, item, parts[0]) for item in value)
    elif origin is None and isinstance(value, (int, float) if hint is float else hint):
        return value
    raise ValueError(f"{name} is of the wrong type")


def check_values(record: Record, solution: Solution, band: Floats) -> None:
    """Refuse values that no fit gives, and tables that contradict one another."""
    setup, tested = record.setup, ~np.isnan(record.statistic)
    statistic = record.flat(record.statistic)[record.flat(tested)]
    models = record.meaning.models
    valid = {
        "responses": record.responses.is_unique,
        "alternative": setup.alternative in ("two-sided", "greater", "less"),
        "notices": all(x.kind in KINDS for x in setup.notices),
        "least_pvalue": setup.least_pvalue >= 0,
        "errors": not (record.errors < 0).any(),
        "nobs": _within(record.nobs, 0, setup.n_rows),
        "dispersion": not (record.dispersion < 0).any(),
        "statistic": tested.any() and np.isfinite(statistic).all(),
        "pvalues": _within(record.pvalues[tested], 0, 1)
        and np.isnan(record.pvalues[~tested]).all(),
        "status": _within(record.status, 0, max(Status))
        and np.array_equal(record.status <= Status.ESTIMATE_FAILED, tested),
        "contrasts": np.isfinite(record.contrasts).all(),
        "interval_dof": not (record.interval_dof < 0).any(),
        "df_resid": not (record.df_resid > setup.n_rows).any(),
        "first_stage": not (record.first_stage < 0).any(),
        "models": all(x.scale in SCALES and len(x.estimands) == record.sizes.sum() for x in models),
        "model_codes": _within(record.model_codes, 0, len(models) - 1),
        "subgroups": len(record.meaning.subgroups) == len(record.subgroup_labels),
        "clusters": record.clusters.shape[1] <= 2 and _within(record.clusters, 0, setup.n_rows),
        "arms": _valid_arms(record),
        "response_levels": not (depth := len(record.meaning.response_levels))
        or all(isinstance(x, tuple) and len(x) == depth for x in record.response_labels),
        "at_reference": all(
            y.references.get(name) for x in models for y in x.estimands for name in y.at_reference
        ),
        "observed": np.array_equal(np.abs(solution.observed), np.abs(statistic)),
        "pvalues_adj": _within(solution.pvalues_adj, 0, 1),
        "crossings": len(solution.crossings)
        and not np.isnan(solution.crossings).any()
        and _are_shares(solution.pvalues_adj, len(solution.crossings)),
        "threshold": not np.isnan(solution.threshold),
        "band": _within(band[0], 1, len(statistic)) and not np.isnan(band).any(),
    }
    if wrong := [name for name, holds in valid.items() if not holds]:
        raise ValueError(f"impossible or contradictory values in {', '.join(wrong)}")


def _valid_arms(record: Record) -> bool:
    kinds, figures = record.arm_kinds, record.arm_figures
    if record.arms is None or kinds is None or figures is None:
        return record.arms is None and kinds is None and figures is None
    counted = _within(figures[:, :, 0], 0, record.setup.n_rows)
    return all(record.arms.levels) and counted and _within(kinds, 0, max(Summarized))


def _are_shares(values: Floats, count: int) -> bool:
    """Tell whether p-values can have come from `count` resamples."""
    return bool(np.allclose(values * count, np.round(values * count), rtol=0, atol=1e-6))


def _within(values: np.ndarray, least: float, most: float) -> bool:
    return bool(((values >= least) & (values <= most)).all())
