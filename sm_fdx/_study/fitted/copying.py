"""Copies of statsmodels' objects, which hold views of the user's arrays and fill their caches."""

from __future__ import annotations

from copy import copy
from types import MethodType
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.base.data import ModelData
from statsmodels.base.model import Model
from statsmodels.genmod.families import links

from sm_fdx._base.typing import Floats

# Differences of a row's log-likelihood move each parameter by this share of its standard error.
_STEP = 1e-4
# A model's scores are wrong if they miss those differences by this share. Rounding is far less.
_MISMATCH = 1e-3


def shallow(thing: Any) -> Any:
    """Copy an object and its caches. `copy.copy` would run a formula again."""
    twin = object.__new__(type(thing))
    for name, value in vars(thing).items():
        if isinstance(value, MethodType) and value.__self__ is thing:
            value = MethodType(value.__func__, twin)
        vars(twin)[name] = value.copy() if type(value) is dict else value
    return twin


def copy_family(family: Any) -> Any:
    """Copy a GLM family with its parameters, such that a reloaded one equals a fresh one."""
    twin = copy(family)
    twin.variance = copy(family.variance)
    fixed = type(family.link) in (links.Probit, links.Cauchy)
    vars(twin)["_link"] = type(family.link)() if fixed else copy(family.link)
    return twin


def _detached(value: Any, copies: dict[int, Any]) -> Any:
    """Copy a model with its arrays and inner models, and without its formula's objects."""
    if id(value) in copies:
        return copies[id(value)]
    if isinstance(value, Model | ModelData):
        copies[id(value)] = twin = object.__new__(type(value))
        for name, part in vars(value).items():
            # patsy's objects cannot be pickled, and a formula's whole table may be huge.
            formulas = type(part).__module__.partition(".")[0] in ("patsy", "formulaic")
            if isinstance(part, np.ndarray | pd.DataFrame) or not formulas:
                vars(twin)[name] = None if name == "frame" else _detached(part, copies)
        # While this is set, as it is after loading, a count model reads alpha as its log.
        if "_transparams" in vars(twin):
            vars(twin)["_transparams"] = False
        return twin
    if isinstance(value, MethodType) and id(value.__self__) in copies:
        return MethodType(value.__func__, copies[id(value.__self__)])
    if isinstance(value, np.ndarray):
        copies[id(value)] = np.array(value)
    elif isinstance(value, pd.DataFrame):
        copies[id(value)] = pd.DataFrame(value, copy=True)
    elif isinstance(value, pd.Series) or type(value) in (dict, list):
        copies[id(value)] = value.copy()
    return copies.get(id(value), value)


class OwnModel:
    """Our copy of a likelihood model, which later edits and pickling leave as it is.

    Its scores are checked against its log-likelihood at the parameters `probe`, and replaced by
    differences if they are wrong, as those of truncated counts with a linear variance are.
    """

    def __init__(self, model: Any, probe: Floats) -> None:
        self._model = _detached(model, {})
        self._steps = self._steps_if_wrong(probe)

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._model, self._steps = _detached(state["_model"], {}), state["_steps"]

    def loglike(self, params: Floats) -> float:
        """Return the log-likelihood."""
        return self._model.loglike(params)

    def scores(self, params: Floats) -> Floats:
        """Return rows by parameters."""
        if self._steps is None:
            return np.reshape(self._model.score_obs(params), (-1, len(params)))
        return np.transpose([self._change(params, x) for x in np.diag(self._steps)]) / self._steps

    def _change(self, params: Floats, step: Floats) -> Floats:
        rows = self._model.loglikeobs
        return np.asarray(rows(params + step) - rows(params - step)) / 2

    def _steps_if_wrong(self, probe: Floats) -> Floats | None:
        self._steps = None
        try:
            scores = self.scores(probe)
            errors = 1 / np.linalg.norm(scores, axis=0)
            steps = _STEP * np.fmin(errors, np.fmax(np.abs(probe), 1.0))
            change = self._change(probe, steps)
        except (AttributeError, NotImplementedError, ValueError, ArithmeticError):
            return None
        if change.shape != (len(scores),):
            return None
        miss = np.linalg.norm(scores @ steps - change)
        return steps if miss > _MISMATCH * np.linalg.norm(change) else None
