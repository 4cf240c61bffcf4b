"""Gather what a fit found into its record."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.notices import Notice
from sm_fdx._base.record import Record, Setup, compact, count_subgroups, text_column
from sm_fdx._diagnostics.evidence import Evidence
from sm_fdx._run.stream import StreamSource
from sm_fdx._study.data.features import flat_labels
from sm_fdx._study.study import Study


def describe(fit: Evidence, formula: str | None, notices: list[Notice]) -> Setup:
    """Say how the fit was made."""
    options, resampling, families = fit.plan.options, fit.plan.resampling, fit.study.families
    plans = [fit.plan.of(pool.members[0]) for pool in fit.pools]
    n_active = int(fit.measures["active"][fit.tested].max())
    design, instruments = fit.study.design, fit.study.design.instruments
    tested = np.vstack([hypothesis.contrasts for hypothesis in fit.plan.hypotheses])
    labels = flat_labels(fit.study.variable_labels, fit.study.value_labels)
    return Setup(
        formula=formula,
        family=", ".join(dict.fromkeys(family.name for family in families)),
        link=", ".join(dict.fromkeys(family.link_name for family in families)),
        n_rows=fit.study.n_rows,
        units=resampling.description,
        score=resampling.score_name or ", ".join(dict.fromkeys(x.options.score for x in plans)),
        resampling=options.resampling,
        alternative=options.alternative,
        cov_type=options.cov_type,
        enumerated=bool(resampling.enumerated),
        seed=options.seed,
        least_pvalue=resampling.least_pvalue(n_active, options.alternative == "two-sided"),
        notices=notices,
        assumes=resampling.assumes,
        moderated=fit.moderated,
        names=dict(fit.study.input_names),
        references={str(name): str(level) for name, level in design.references.items()},
        covariates=[str(term) for term, span in design.terms.items() if not tested[:, span].any()],
        absorbed=[*map(str, design.absorbed)],
        endogenous=None if instruments is None else str(design.names[instruments.endogenous]),
        instruments=[] if instruments is None else [*map(str, instruments.names)],
        n_clusters=0 if fit.study.groups is None else int(fit.units.clusters.size),
        models=[[family.name, family.link_name] for family in families],
        labels={str(key): text for key, text in labels.items()},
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
        dispersion=compact(fitted.dispersion),
        statistic=statistic,
        pvalues=pvalues,
        status=fitted.status,
        contrasts=np.vstack([hypothesis.contrasts for hypothesis in plan.hypotheses]),
        interval_dof=compact(fitted.interval_dof),
        df_resid=compact(fitted.df_resid),
        first_stage=compact(fitted.first_stage),
        control_mean=compact(fitted.control_mean),
        model_codes=fit.study.family_codes,
        features=_features(fit.study),
    )


def _features(study: Study) -> pd.DataFrame | None:
    """Keep one row for each response, whether or not the study repeats it for subgroups."""
    features, labels = study.features, study.responses.labels
    if features is None or features.empty:
        return None
    if len(features) == len(labels):
        features = features.iloc[:: count_subgroups(labels)]
    return pd.DataFrame({str(name): _plain(column) for name, column in features.items()})


def _plain(column: pd.Series) -> Any:
    """Reduce a column to numpy's numbers or to text, which is all that a saved result holds."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "biuf":
        return column.to_numpy()
    if column.dtype.kind in "iuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    codes, texts = column.astype(object).map(str, na_action="ignore").factorize()
    return text_column(codes, texts.tolist())
