"""Gather what a fit found into its record."""

from __future__ import annotations

import numpy as np

from sm_fdx._base.record import Record, Setup
from sm_fdx._diagnostics.evidence import Evidence
from sm_fdx._run.stream import StreamSource


def describe(fit: Evidence, formula: str | None, notes: list[str], cautions: list[str]) -> Setup:
    """Say how the fit was made."""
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


def make_record(fit: Evidence, setup: Setup, listed: bool, source: StreamSource) -> Record:
    """Gather the findings. After the engine has run, the p-values need no further pass."""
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
