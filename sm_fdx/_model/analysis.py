"""One fit, from a study and options to the record of what was found."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.record import Record, Setup, label_hypotheses
from sm_fdx._diagnostics.evidence import Evidence
from sm_fdx._diagnostics.outcome import status_report
from sm_fdx._diagnostics.table import find_cautions, find_notes
from sm_fdx._engine.core.levels import Levels
from sm_fdx._engine.core.solution import Method, Solution
from sm_fdx._engine.solve import solve
from sm_fdx._run.plan import Options, Workers, make_plan
from sm_fdx._run.stream import Runner, StreamSource
from sm_fdx._study.study import Study
from sm_fdx._study.terms import resolve_tests
from sm_fdx._study.units import find_units, read_flips


def analyse(
    study: Study,
    formula: str | None,
    test: Any,
    flips: Any,
    options: Options,
    workers: Workers,
    levels: Levels,
    method: Method,
) -> tuple[Record, Solution, StreamSource]:
    """Resolve the test, plan, fit, resample, solve, diagnose and record."""
    hypotheses, design = resolve_tests(test, study.design)
    study, listed = replace(study, design=design), pd.api.types.is_list_like(test)
    labels = label_hypotheses(study.responses.labels, [h.name for h in hypotheses], listed)

    units, signs = find_units(study, hypotheses), None
    if flips is not None:
        signs, units = read_flips(flips, study, units)
    plan = make_plan(study, hypotheses, units, options, signs)

    runner = Runner(study, plan, workers)
    fitted = runner.fit()
    if np.isnan(fitted.statistic).all():
        report = " ".join(status_report(fitted.status.ravel(), labels))
        raise ValueError(f"no hypothesis can be tested. {report}")

    source = StreamSource(runner, fitted.statistic, np.arange(len(labels)))
    solution = solve(source, levels, method)

    evidence = Evidence(study, plan, fitted, units, labels)
    setup = _setup(evidence, formula, find_notes(evidence), find_cautions(evidence))
    return _record(evidence, setup, listed, source), solution, source


def _setup(fit: Evidence, formula: str | None, notes: list[str], cautions: list[str]) -> Setup:
    options, resampling, families = fit.plan.options, fit.plan.resampling, fit.study.families
    n_active = int(fit.measures["active"][fit.tested].max())
    return Setup(
        formula=formula,
        family=", ".join(dict.fromkeys(family.name for family in families)),
        link=", ".join(dict.fromkeys(family.link_name for family in families)),
        n_rows=fit.study.n_rows,
        units=resampling.description,
        score=resampling.score_name or options.score,
        resampling=options.resampling,
        alternative=options.alternative,
        cov_type=options.cov_type,
        enumerated=bool(resampling.enumerated),
        seed=options.seed,
        least_pvalue=resampling.least_pvalue(n_active, options.alternative == "two-sided"),
        notes=notes,
        cautions=cautions,
    )


def _record(fit: Evidence, setup: Setup, listed: bool, source: StreamSource) -> Record:
    fitted, plan = fit.fitted, fit.plan
    statistic, pvalues = fitted.statistic.copy(), np.full(fitted.statistic.shape, np.nan)
    # Report exactly what the engine saw, restored ties included.
    if setup.alternative == "two-sided":
        statistic.flat[source.places] = np.copysign(source.observed, statistic.flat[source.places])
    else:
        statistic.flat[source.places] = plan.orient(source.observed.copy())
    pvalues.flat[source.places] = source.pvalues()
    return Record(
        setup=setup,
        responses=fit.study.responses.labels,
        columns=list(fit.study.design.names),
        terms=[hypothesis.name for hypothesis in plan.hypotheses],
        listed=listed,
        coefficients=[hypothesis.names for hypothesis in plan.hypotheses],
        values=fitted.values,
        errors=fitted.errors,
        nobs=fitted.nobs,
        dispersion=fitted.dispersion,
        statistic=statistic,
        pvalues=pvalues,
        status=fitted.status,
    )
