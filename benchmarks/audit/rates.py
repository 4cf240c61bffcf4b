"""The checks that need many draws of a study: its error rate, its power, and its advice."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from audit.case import ALPHA, Case
from audit.power import Planted

#: A study is sound up to the first error rate, and must be warned of above the second.
SOUND, BROKEN = ALPHA + 0.03, 0.2
#: The rule for suspects: a study with more than so many errors in so many runs goes on.
STAGES = ((30, 3), (80, 10), (200, None))
_SLOW_STAGES = ((30, 4), (60, None))
#: The runs whose simultaneous intervals are computed, which takes another pass.
_SIMULTANEOUS = 10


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


def _told_to_name(case: Case, res: Any) -> bool:
    """Tell whether a warning asks for a score or `cov_type` that the user left open."""
    left_open = {"score", "cov_type"} - case.options.keys()
    if res._record.meaning.own_models:
        left_open.discard("cov_type")  # Fitted results bring their own.
    warnings = (x for x in res.notices if x.is_warning)
    return any(
        name in x.advice or re.search(rf"(use|with) {name}=", x.text)
        for x in warnings
        for name in left_open
    )


def _first_stage(case: Case, first: list[tuple[Any, pd.Series]]) -> dict[str, Any]:
    """Count the runs that get any warning, and the intervals that cover."""
    each = np.concatenate([case.covers(*run, simultaneous=False) for run in first])
    together = [case.covers(*run, simultaneous=True) for run in first[:_SIMULTANEOUS]]
    return {
        "any_warning": sum(bool(res.warnings) for res, _ in first),
        "doubted_intervals": sum(any(x.kind == "estimates" for x in r.notices) for r, _ in first),
        "told": sum(_told_to_name(case, res) for res, _ in first),
        "remedied": sum(any(x.code == "remedy-applied" for x in res.notices) for res, _ in first),
        "pointwise": [int(each.sum()), each.size],
        "simultaneous": [
            sum(bool(x.all()) for x in together if x.size),
            sum(x.size > 0 for x in together),
        ],
    }


def follow(case: Case, notices: list[Any]) -> Case:
    """Return the study with the advice of these notices taken, the first one's above all."""
    return case.but(**{key: x for notice in notices[::-1] for key, x in notice.advice.items()})


def _advice_on_tests(case: Case, notices: list[Any], planted: Planted | None) -> dict[str, Any]:
    # Fewer runs, and a fault only where the rate is clearly too high.
    other = follow(case, notices)
    tally, _ = error_rate(other, ((20, 3), (60, None)))
    works = stats.binom.sf(tally.errors - 1, tally.runs, SOUND) >= 0.05
    # A remedy for power may rest on an assumption, but must then warn where that fails.
    works |= notices[0].kind == "power" and 2 * tally.warned >= tally.runs
    counts = {"runs": tally.runs, "errors": tally.errors, "warned": tally.warned}
    return {"works": bool(works), **counts, "power": planted and planted.power(other)[0]}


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
    """Return a study's counts of runs, its power, and the fate of its advice."""
    tally, first = error_rate(case, _SLOW_STAGES if case.slow else STAGES)
    row = vars(tally) | _first_stage(case, first)
    usual = [x for res, _ in first for x in res.notices if 2 * tally.codes[x.code] >= tally.runs]
    planted = Planted.of(case)
    row["yardstick"] = "none" if planted is None else "holds" if planted.holds() else "fails"
    if planted is not None and row["yardstick"] == "holds":
        row["power"], with_effects = planted.power(case)
        default = row["power"] if case.is_default else planted.power(case.with_defaults())[0]
        row["default_power"] = default
        usual += [x for x in with_effects if x.kind == "power"]
    else:
        planted = None
    usual, row["advice"] = [*{x.code: x for x in usual if x.advice}.values()], []
    for kind in "error-rate", "power":
        if given := [x for x in usual if x.kind == kind]:
            row["advice"].append(_tried(kind, given, _advice_on_tests, case, given, planted))
    if given := [x for x in usual if x.kind == "estimates"]:
        row["advice"].append(_tried("estimates", given, _advice_on_estimates, case, given))
    return row
