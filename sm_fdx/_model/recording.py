"""Gather what a fit found into its record."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np
import pandas as pd

from sm_fdx._base.meaning import Estimand, Level, Meaning, ResponseModel, link_scale
from sm_fdx._base.notices import Notice
from sm_fdx._base.record import Record, Setup, compact, count_subgroups, text_column
from sm_fdx._diagnostics.evidence import Evidence
from sm_fdx._glm.families import Family
from sm_fdx._run.stream import StreamSource
from sm_fdx._study.data.features import flat_labels
from sm_fdx._study.design.estimands import adjusted_for, find_estimands, plain_names
from sm_fdx._study.study import Study


def describe(fit: Evidence, formula: str | None, notices: list[Notice]) -> Setup:
    """Say how the fit was made."""
    options, resampling, families = fit.plan.options, fit.plan.resampling, fit.study.families
    plans = [fit.plan.of(pool.members[0]) for pool in fit.pools]
    n_active = int(fit.measures["active"][fit.tested].max())
    design, instruments = fit.study.design, fit.study.design.instruments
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
        absorbed=[*map(str, design.absorbed)],
        endogenous=None if instruments is None else str(design.names[instruments.endogenous]),
        instruments=[] if instruments is None else [*map(str, instruments.names)],
        n_clusters=0 if fit.study.groups is None else int(fit.units.clusters.size),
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
        meaning=_meaning(fit, setup),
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
        clusters=fitted.clusters,
        features=_features(fit.study),
    )


def _meaning(fit: Evidence, setup: Setup) -> Meaning:
    study, design, hypotheses = fit.study, fit.study.design, fit.plan.hypotheses
    estimands = find_estimands(hypotheses, design.makeup, design.codings.values())
    tested = np.vstack([h.contrasts for h in hypotheses]).any(axis=0)
    unknown = np.isnan(fit.fitted.values[:, : len(design.names)]).all(axis=0)
    sides = list(dict.fromkeys("~" + text.split("~", 1)[-1] for text in study.formulas))
    codes = [*design.terms, *design.absorbed, *setup.names.values(), *setup.instruments]
    controls, fixed = adjusted_for(design, tested, unknown)
    return Meaning(
        [response_model(family, estimands) for family in study.families],
        [
            None if x.whole else Level(x.column or "subgroup", str(x.level))
            for x in (study.subgroups.members if study.subgroups else ())
        ],
        controls,
        # With several formulas, only the absorbed factors are in all.
        fixed if len(sides) < 2 else setup.absorbed,
        sides,
        plain_names(
            [*codes, *(h.name for h in hypotheses)], zip(design.names, design.makeup, strict=False)
        ),
    )


def response_model(family: Family, estimands: list[Estimand]) -> ResponseModel:
    """Say on what scale a family's coefficients are, and which way they point."""
    low, high = family.link(np.array([0.25, 0.75]))
    scale = link_scale(family.link_name)
    if family.power_link:
        scale = {1: "identity", -1: "inverse", -2: "inverse square"}.get(family.link.power, "link")
    direction: Literal[-1, 0, 1] = 1 if low < high else -1 if low > high else 0
    facts = family.name, family.link_name, scale, direction, estimands
    return ResponseModel("linear" if family.linear else "glm", *facts)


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
