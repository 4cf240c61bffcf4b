"""The checks that need many draws of a study: its error rate, its power, and its advice."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from audit.case import ALPHA, Case

#: A study is sound up to the first error rate, and must be warned of above the second.
SOUND, BROKEN = ALPHA + 0.03, 0.2
#: The rule for suspects: a study with more than so many errors in so many runs goes on.
STAGES = ((30, 3), (90, 11), (300, None))
PLAIN_T = 6


@dataclass
class Tally:
    """Counts of runs. `first_errors` are those of the first stage, which no rule has selected."""

    runs: int = 0
    errors: int = 0
    first_errors: int = 0
    warned: int = 0
    silent_errors: int = 0
    codes: Counter = field(default_factory=Counter)


def runs(case: Case, numbers: range) -> Iterator[tuple[Any, pd.Series]]:
    """Yield the result of each of these runs, and which of its responses have no effect."""
    sizes = case.size(4) * (np.arange(case.n_responses) < case.share * case.n_responses)
    for number in numbers:
        rng = np.random.default_rng([case.seed, 2, number])
        y = case.responses(rng, sizes)
        yield case.fit(y, rng), pd.Series(sizes == 0, y.columns)


def doubts(res: Any) -> list[Any]:
    """Return the notices that doubt the guarantee."""
    return [x for x in res.notices if x.kind == "error-rate"]


def _settled(tally: Tally, most: int | None) -> bool:
    if most is None or tally.errors <= most:
        return True
    if stats.binom.sf(tally.errors - 1, tally.runs, BROKEN) < 0.01:
        return True
    return tally.runs > STAGES[0][0] and 2 * tally.warned >= tally.runs


def error_rate(case: Case, stages=STAGES) -> tuple[Tally, list[tuple[Any, pd.Series]]]:
    """Run a study until the rule stops it. Return its counts, and the first stage's results."""
    tally, first = Tally(), []
    for count, most in stages:
        for res, null in runs(case, range(tally.runs, count)):
            error, warned = case.errs(res, null), bool(doubts(res))
            tally.runs += 1
            tally.errors += error
            tally.warned += warned
            tally.silent_errors += error and not warned
            tally.codes.update({x.code for x in res.notices if x.is_warning})
            if count == stages[0][0]:
                tally.first_errors += error
                first.append((res, null))
        if _settled(tally, most):
            break
    return tally, first


def _estimates(case: Case, res: Any) -> np.ndarray:
    """Return estimates and errors, each responses by tests; a joint test gives its last column."""
    frame = res.summary_frame()[["coef", "std_err"]]
    if frame["coef"].isna().all():
        last = [x for x in res._record.coefficients[0] if x in res.params.index][-1:]
        frame = np.vstack([res.params.loc[last], res.bse.loc[last]]).T
    return np.asarray(frame).T.reshape(2, case.n_responses, -1)


def noise(case: Case, first: list[tuple[Any, pd.Series]]) -> np.ndarray:
    """Return each test's true standard error, from the responses that had no effect."""
    coefs = np.vstack([_estimates(case, res)[0][null.to_numpy()] for res, null in first])
    return np.sqrt(np.ma.masked_invalid(coefs**2).mean(axis=0).filled(np.inf))


def plain_effect(case: Case, true_errors: np.ndarray) -> tuple[str, list[Any]]:
    """Give a few responses a large effect; return what became of it, and the warnings of power.

    A t-ratio is valid if it holds with both the reported and the true standard error.
    """
    rng, m = np.random.default_rng([case.seed, 3]), case.n_responses
    size = min((PLAIN_T + 1.5) * true_errors.min(), abs(case.size(100))) * case.side
    effects = np.arange(m) < max(1, m // 50)
    res = case.fit(case.responses(rng, size * effects), rng)
    coef, error = _estimates(case, res)
    turned = coef * case.side if "alternative" in case.options else np.abs(coef)
    with np.errstate(invalid="ignore"):
        plain = (turned / np.maximum(error, true_errors) > PLAIN_T) & effects[:, None]
    why = [x for x in res.notices if x.kind == "power"]
    missed = plain & ~res.reject.to_numpy().reshape(m, -1)
    if not missed.any():
        return "found" if plain.any() else "none", why
    if why or res.statistic.isna().to_numpy().reshape(m, -1)[missed].all():
        return "explained", why
    # On a few degrees of freedom, a t ratio of 6 is not rare among so many.
    tails = 2 * stats.t.sf(np.abs(coef / error)[missed], _dof(case, res))
    return "missed" if tails.min() * res.statistic.count() < ALPHA else "not rare", why


def _dof(case: Case, res: Any) -> float:
    """Return the degrees of freedom of a typical t ratio."""
    own = np.median(res._record.interval_dof)
    ways = [case.data[way].nunique() - 1 for way in np.atleast_1d(case.inputs.get("groups", []))]
    return own if np.isfinite(own) else min([res.df_resid.median(), *ways])


def follow(case: Case, notices: list[Any]) -> Case:
    """Return the study with the advice of these notices taken, the first one's above all."""
    return case.but(**{key: x for notice in notices[::-1] for key, x in notice.advice.items()})


def _advice_on_errors(case: Case, notices: list[Any]) -> dict[str, Any]:
    # The first stages only, and a fault only where the rate is clearly too high.
    tally, _ = error_rate(follow(case, notices), STAGES[:2])
    failed = stats.binom.sf(tally.errors - 1, tally.runs, SOUND) < 0.05
    return {"works": not failed, "runs": tally.runs, "errors": tally.errors, "warned": tally.warned}


def _advice_on_power(case: Case, notices: list[Any], true_errors: np.ndarray) -> dict[str, Any]:
    other = follow(case, notices)
    found = plain_effect(other, true_errors)[0] in ("found", "none")
    safe = _advice_on_errors(case, notices)
    # A remedy for power may rest on an assumption, but must then warn where that fails.
    return safe | {"works": found and (safe["works"] or 2 * safe["warned"] >= safe["runs"])}


def _advice_on_estimates(case: Case, notices: list[Any]) -> dict[str, Any]:
    ((res, _),) = runs(follow(case, notices), range(1))
    again = [x for x in res.notices if x.advice and x.code in {y.code for y in notices}]
    return {"works": not again}


def _tried(about: str, notices: list[Any], attempt, *arguments: Any) -> dict[str, Any]:
    head = {"about": about, "codes": [x.code for x in notices], "advice": notices[0].advice}
    try:
        return head | attempt(*arguments)
    except ValueError as error:
        return head | {"works": False, "refused": str(error)}


def measure(case: Case) -> dict[str, Any]:
    """Return a study's counts of runs, the fate of a plain effect, and that of its advice."""
    tally, first = error_rate(case)
    true_errors = noise(case, first[:10])
    effect, why = plain_effect(case, true_errors)
    usual = [x for res, _ in first for x in res.notices if 2 * tally.codes[x.code] >= tally.runs]
    usual = [*{x.code: x for x in usual if x.advice}.values()]
    advice = []
    if given := [x for x in usual if x.kind == "error-rate"]:
        advice.append(_tried("error-rate", given, _advice_on_errors, case, given))
    if effect == "explained" and (given := [x for x in why if x.advice]):
        advice.append(_tried("power", given, _advice_on_power, case, given, true_errors))
    if given := [x for x in usual if x.kind == "estimates"]:
        advice.append(_tried("estimates", given, _advice_on_estimates, case, given))
    return {**vars(tally), "effect": effect, "advice": advice}
