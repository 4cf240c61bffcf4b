"""One study: a fixed design, the options of its fit, and a way to draw its responses afresh."""

from __future__ import annotations

import copy
import inspect
import warnings
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd

import sm_fdx
from audit import reference
from audit.outcomes import TIED, Outcome
from audit.yardstick import Yardstick

ALPHA = GAMMA = 0.1
_OF_FIT = set(inspect.signature(sm_fdx.MultiGLM.fit).parameters)
_CHOICES = {"score", "cov_type", "method", "skew"}


@dataclass
class Case:
    """A study for `sm_fdx.glm`. Other kinds override `responses`, `model` and `expected`.

    Attributes
    ----------
    data : DataFrame
        The design. Text columns are factors.
    effect : ndarray
        What an effect of size 1 adds to each row's linear predictor.
    term, test
        The formula's part that is tested, and the argument of `fit`.
    controls, absorbed : list
        The formula's other terms. Each that is a column of `data` moves the responses.
    instrument : str or None
        The column that instruments `term`.
    untreated : ndarray or None
        The rows whose mean is the control mean; None if there are no such rows.
    inputs, options : dict
        Further arguments of `glm` and of `fit`.
    shocks : list
        Pairs of each row's code and the share of the noise that rows with one code have in common.
    spread, offset
        What multiplies each row's noise, and what is added to its linear predictor.
    gaps : float
        The largest share of its rows that a response lacks.
    rho : float
        The correlation between responses.
    share : float
        The share of the responses that have an effect in the runs that measure the error rate.
    pooled : bool
        Whether a response's statistic borrows from the others by design.
    """

    data: pd.DataFrame
    effect: np.ndarray
    term: str = "x"
    test: Any = "x"
    controls: list[str] = field(default_factory=list)
    absorbed: list[str] = field(default_factory=list)
    instrument: str | None = None
    untreated: np.ndarray | None = None
    inputs: dict[str, Any] = field(default_factory=dict)
    options: dict[str, Any] = field(default_factory=dict)
    outcome: Outcome = field(default_factory=Outcome)
    shocks: list[tuple[np.ndarray, float]] = field(default_factory=list)
    spread: Any = 1.0
    offset: Any = 0.0
    gaps: float = 0.0
    rho: float = 0.0
    share: float = 0.0
    n_responses: int = 20
    pooled: bool = False
    seed: int = 0
    traits: dict[str, Any] = field(default_factory=dict)
    #: Whether statsmodels must search for each response's fit, so that the study gets fewer runs.
    slow: ClassVar[bool] = False

    @property
    def formula(self) -> str:
        terms = self.controls if self.instrument else [self.term, *self.controls]
        parts = [" + ".join(terms) or "1", " + ".join(self.absorbed)]
        parts.append(self.instrument and f"{self.term} ~ {self.instrument}")
        return "~ " + " | ".join(filter(None, parts))

    @property
    def n_units(self) -> int:
        """The clusters, in the dimension that has fewer, or else the rows."""
        groups = self.inputs.get("groups")
        return int(min(self.data[np.atleast_1d(groups)].nunique())) if groups else len(self.data)

    @property
    def is_default(self) -> bool:
        """Whether the fit is left to choose how it tests and how it estimates errors."""
        named = self.options.keys() & _CHOICES
        return not named and self.options.get("resampling", "sign-flip") == "sign-flip"

    @property
    def side(self) -> int:
        """The sign of the effects."""
        return -1 if self.options.get("alternative") == "less" else 1

    def size(self, t: float) -> float:
        """Return a rough size for an effect that is to have this t-ratio."""
        x = self.effect - self.effect.mean() * (np.ptp(self.effect) > 0)
        variance = ((x * self.spread) ** 2).sum()
        for codes, share in self.shocks:
            variance += share * (np.bincount(codes, x * self.spread) ** 2).sum()
        found = t * self.outcome.scale * np.sqrt(variance) / (x @ x)
        return self.side * (found if self.outcome.linear else min(found, 3 / np.abs(x).max()))

    def noise(self, rng: np.random.Generator, m: int) -> np.ndarray:
        """Return standard normal rows by responses, dependent as `shocks` and `rho` say."""
        own = 1 - sum(share for _, share in self.shocks)
        z = np.sqrt(own) * rng.normal(size=(len(self.data), m + 1))
        for codes, share in self.shocks:
            z += np.sqrt(share) * rng.normal(size=(codes.max() + 1, m + 1))[codes]
        return np.sqrt(1 - self.rho) * z[:, 1:] + np.sqrt(self.rho) * z[:, :1]

    def predictor(self, rng: np.random.Generator, sizes: np.ndarray) -> np.ndarray:
        """Return the linear predictor, rows by responses, with effects of these sizes."""
        eta = np.outer(self.effect, sizes) + np.reshape(self.offset, (-1, 1))
        names = [name for name in (*self.controls, *self.absorbed) if name in self.data]
        for name in [] if self.outcome.shape in TIED else names:
            column, sd = self.data[name], 0.6 / np.sqrt(len(names))
            if column.dtype.kind in "fi":
                eta += np.outer(column, rng.normal(0, sd / column.std(), len(sizes)))
            else:
                codes, levels = pd.factorize(column)
                eta += rng.normal(0, sd, (len(levels), len(sizes)))[codes]
        return eta

    def responses(self, rng: np.random.Generator, sizes: np.ndarray) -> pd.DataFrame:
        """Draw a response for each of these effect sizes."""
        m, spread = len(sizes), np.reshape(self.spread, (-1, 1))
        trials = self.data[["trials"]].to_numpy() if "trials" in self.data else None
        y = self.outcome.draw(rng, self.predictor(rng, sizes), self.noise(rng, m), spread, trials)
        if self.gaps:
            y[rng.random(y.shape) < self.gaps * rng.random(m)] = np.nan
        return pd.DataFrame(y, self.data.index, [f"y{j}" for j in range(m)])

    def model(self, responses: pd.DataFrame) -> Any:
        """Build the model from `data`, whose rows the `responses` have in the same order."""
        return sm_fdx.glm(self.formula, self.data, responses=responses, **self.inputs)

    def fit(self, responses: pd.DataFrame, rng: Any = 0) -> Any:
        options = {"alpha": ALPHA, "gamma": GAMMA, "n_resamples": 99, **self.options}
        if options.get("resampling") == "sign-flip" and self.options.get("method") == "residual":
            del options["resampling"]  # The features name the default, which a user leaves open.
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sm_fdx.FDXWarning)
            model = self.model(responses)
            return model.fit(self.test, rng=rng, n_jobs=1, progress=False, **options)

    def expected(self, y: pd.Series, res: Any) -> pd.DataFrame | None:
        """Return statsmodels' ``coef`` and ``std_err`` of `term`, fitted to the rows of `y`.

        The rows of the frame are named as in ``res.params``. None means that nothing can be said.
        """
        return reference.estimates(self, y, res)

    def yardstick(self) -> Any:
        """Return what a careful user would do instead, as a `Yardstick` does; None if nothing."""
        offset = self.offset if "exposure" in self.inputs else 0.0
        return Yardstick(self, self.inputs.get("groups"), offset)

    def covers(self, res: Any, null: pd.Series, *, simultaneous: bool) -> np.ndarray:
        """Mark the 95% intervals of responses without an effect that hold the truth."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", sm_fdx.FDXWarning)
            limits = res.conf_int(0.05, simultaneous=simultaneous).dropna()
        limits = limits[null[limits.index.get_level_values(0)].to_numpy()]
        return ((limits[0] <= 0) & (limits[1] >= 0)).to_numpy()

    def errs(self, res: Any, null: pd.Series) -> bool:
        """Tell whether a promise failed: here, that at most gamma of the top k are ever false."""
        found = res.reject.to_numpy()
        if not found.any():
            return False
        size = res.statistic.to_numpy()[found] * self.side
        size = size if "alternative" in self.options else np.abs(size)
        false = null[res.reject.index.get_level_values(0)[found]].to_numpy()
        above = size[:, None] >= size
        return bool((above[false].sum(axis=0) > res.gamma * above.sum(axis=0) + 1e-9).any())

    def but(self, **changes: Any) -> Case:
        """Return a copy with other fields, or other arguments of `fit` or `glm`."""
        other = copy.copy(self)
        other.inputs, other.options = dict(self.inputs), dict(self.options)
        for name, value in changes.items():
            if name in vars(self):
                setattr(other, name, value)
            else:
                (other.options if name in _OF_FIT else other.inputs)[name] = value
        return other

    def with_defaults(self) -> Case:
        """Return a copy that leaves to the fit all that it can choose."""
        chosen = _CHOICES | {"resampling"}
        return self.but(options={k: x for k, x in self.options.items() if k not in chosen})

    def subgroups(self) -> dict[Any, np.ndarray]:
        """Return each subgroup's rows by its label, which is None without subgroups."""
        by, everyone = self.inputs.get("by"), np.ones(len(self.data), bool)
        if by is None:
            return {None: everyone}
        found = {"all": everyone} if "all" in np.atleast_1d(by) else {}
        for name in (name for name in np.atleast_1d(by) if name != "all"):
            for level in self.data[name].unique():
                label = level if isinstance(by, str) else f"{name}={level}"
                found[label] = (self.data[name] == level).to_numpy()
        return found

    def __str__(self) -> str:
        traits = {name: value for name, value in self.traits.items() if value}
        return f"study {self.seed}: {self.formula}, {len(self.data)} rows, {traits}"


def named(prefix: str, codes: np.ndarray) -> list[str]:
    """Return a factor's labels."""
    return [f"{prefix}{code:03d}" for code in codes]
