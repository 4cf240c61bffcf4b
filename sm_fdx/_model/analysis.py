"""One fit, from a study and options to the record of what was found."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import pandas as pd

from sm_fdx._base.notices import Notice
from sm_fdx._base.record import Record, hypothesis_order, label_hypotheses
from sm_fdx._base.typing import Floats
from sm_fdx._corrections.drift import find_drift
from sm_fdx._corrections.skew import check_option, treat_skew
from sm_fdx._diagnostics.evidence import Evidence
from sm_fdx._diagnostics.outcome import nothing_tested
from sm_fdx._diagnostics.table import find_notices
from sm_fdx._engine.core.levels import ErrorLevels
from sm_fdx._engine.core.solution import Method, Solution
from sm_fdx._engine.solve import solve
from sm_fdx._model.recording import describe, make_record
from sm_fdx._run.plan import Options, Workers, make_plan
from sm_fdx._run.stream import Runner, StreamSource
from sm_fdx._study.design.terms import Hypothesis, resolve_tests
from sm_fdx._study.study import Study
from sm_fdx._study.units import Units, find_units, read_flips


def analyse(
    study: Study,
    formula: str | None,
    test: Any,
    flips: Any,
    options: Options,
    workers: Workers,
    levels: ErrorLevels,
    method: Method,
) -> tuple[Record, Solution, StreamSource]:
    """Resolve the test, plan, fit, diagnose, resample, solve and record."""
    hypotheses, design = resolve_tests(test, study.design)
    study, listed = replace(study, design=design), pd.api.types.is_list_like(test)
    units, signs = find_units(study, hypotheses, join_chains=options.joins_chains), None
    if flips is not None:
        signs, units = read_flips(flips, study, units)
    evidence, notices, source = observe(study, hypotheses, listed, units, signs, options, workers)
    if source is None:
        raise nothing_tested(evidence.fitted.status.ravel()[evidence.order], evidence.labels)
    solution = solve(source, levels, method)
    setup = describe(evidence, formula, notices)
    return make_record(evidence, setup, listed, source), solution, source


def observe(
    study: Study,
    hypotheses: list[Hypothesis],
    listed: bool,
    units: Units,
    signs: Floats | None,
    options: Options,
    workers: Workers,
) -> tuple[Evidence, list[Notice], StreamSource | None]:
    """Plan, fit and diagnose, and return the engine's source if anything was tested."""
    labels = label_hypotheses(study.responses.labels, [h.name for h in hypotheses], listed)
    order = hypothesis_order(study.responses.labels, len(hypotheses))
    plan = make_plan(study, hypotheses, units, options, signs)
    check_option(plan)

    runner = Runner(study, plan, workers)
    fitted = runner.fit()
    evidence = Evidence(study, plan, fitted, units, labels, order)
    if not evidence.tested.any():
        return evidence, [], None

    skew = treat_skew(evidence)
    notices = find_notices(evidence) + skew.notices
    source = StreamSource(runner, skew.statistic, order)
    source.drift = find_drift(evidence, source.places)
    evidence = replace(evidence, fitted=replace(fitted, statistic=skew.statistic))
    return evidence, notices, source
