"""Build a fit's `Record` from its parts."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from sm_fdx._base.meaning import Level, Meaning
from sm_fdx._base.notices import Notice
from sm_fdx._base.record import Record, Setup, compact, count_subgroups, text_column
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._diagnostics.estimates import unclustered_results
from sm_fdx._diagnostics.evidence import Evidence
from sm_fdx._diagnostics.power import power_advice
from sm_fdx._glm.families import Family
from sm_fdx._model.observing import Observed
from sm_fdx._model.own_estimates import describe_results, own_estimates, response_model
from sm_fdx._run.plan import Options, orient
from sm_fdx._run.supplied import ModelSource
from sm_fdx._scores.flips import Flips, FlipTile
from sm_fdx._study.data.features import flat_labels
from sm_fdx._study.design.estimands import adjusted_for, find_estimands, plain_names
from sm_fdx._study.parts import HypothesisFamily
from sm_fdx._study.study import Study
from sm_fdx._study.units import Units


@dataclass(frozen=True)
class Joint:
    """The `parts` in which something was tested, joined. The tables are responses by terms."""

    source: ModelSource
    status: Ints
    statistic: Floats
    units: Units
    signs: FlipTile | None
    parts: list[Observed]
    notices: list[Notice]


def make_record(family: HypothesisFamily, joint: Joint, options: Options) -> Record:
    """Build the record. After the engine has run, the p-values need no further pass."""
    source, statistic = joint.source, joint.statistic
    pvalues = np.full(statistic.shape, np.nan)
    pvalues.flat[source.places] = source.pvalues()
    # Report exactly what the engine saw, restored ties included.
    if options.alternative == "two-sided":
        statistic.flat[source.places] = np.copysign(source.observed, statistic.flat[source.places])
    else:
        statistic.flat[source.places] = orient(source.observed.copy(), options.alternative)
    if family.results is None:
        evidence = joint.parts[0].evidence
        assert evidence is not None
        estimates, models, notices = _estimates(evidence), _describe_models(evidence), []
    else:
        estimates, models = own_estimates(*family.results), describe_results(family.results[0])
        notices = unclustered_results(family.results[0])
    study = family.study
    labels = flat_labels(study.variable_labels, study.value_labels)
    setup = Setup(
        formula=family.formula,
        n_rows=study.n_rows,
        notices=[*joint.notices, *notices],
        names=dict(study.input_names),
        n_clusters=0 if study.groups is None else int(joint.units.clusters.size),
        labels={str(key): text for key, text in labels.items()},
        **models,
        **_describe_tests(joint, options),
    )
    return Record(
        setup=setup,
        responses=family.responses,
        terms=family.terms,
        listed=family.listed,
        statistic=statistic,
        pvalues=pvalues,
        status=joint.status,
        features=_features(study),
        **estimates,
    )


def _describe_tests(joint: Joint, options: Options) -> dict[str, Any]:
    """Return the fields of a `Setup` that say how the statistics were scaled and resampled."""
    parts, two_sided = joint.parts, options.alternative == "two-sided"
    resampling, n_active = parts[0].resampling, max(x.n_active for x in parts)
    units, enumerated = resampling.description, resampling.enumerated
    least = resampling.least_pvalue(n_active, two_sided)
    if any(x.part.rows is not None for x in parts):
        # Such a part has only its own share of the units and of the signs.
        flips = Flips(joint.units.n_signs, options.n_resamples, options.seed, joint.signs)
        units, enumerated = joint.units.describe(), flips.enumerated
        least = flips.least_pvalue(n_active, two_sided)
    return {
        "units": units,
        "score": ", ".join(dict.fromkeys(name for x in parts for name in x.scores)),
        "resampling": options.resampling,
        "alternative": options.alternative,
        "enumerated": bool(enumerated),
        "seed": options.seed,
        "least_pvalue": least,
        "assumes": resampling.assumes,
        "moderated": any(x.evidence is not None and x.evidence.moderated for x in parts),
        "power_advice": power_advice(only)
        if len(parts) == 1 and (only := parts[0].evidence)
        else {},
    }


def _describe_models(evidence: Evidence) -> dict[str, Any]:
    """Return the fields of a `Setup` that say which models were fitted."""
    families, design, instruments = (
        evidence.study.families,
        evidence.study.design,
        evidence.study.design.instruments,
    )
    return {
        "family": ", ".join(dict.fromkeys(family.name for family in families)),
        "link": ", ".join(dict.fromkeys(family.link_name for family in families)),
        "cov_type": evidence.plan.options.cov_type,
        "references": {str(name): str(level) for name, level in design.references.items()},
        "absorbed": [*map(str, design.absorbed)],
        "endogenous": None if instruments is None else str(design.names[instruments.endogenous]),
        "instruments": [] if instruments is None else [*map(str, instruments.names)],
    }


def _estimates(evidence: Evidence) -> dict[str, Any]:
    """Return the fields of a `Record` that hold the full models' estimates."""
    fitted, hypotheses = evidence.fitted, evidence.plan.hypotheses
    kinds, model_codes = _model_kinds(evidence.study)
    return {
        "meaning": _meaning(evidence, kinds),
        "columns": list(evidence.study.design.names),
        "coefficients": [hypothesis.names for hypothesis in hypotheses],
        "values": fitted.values,
        "errors": fitted.errors,
        "nobs": fitted.nobs,
        "dispersion": compact(fitted.dispersion),
        "contrasts": np.vstack([hypothesis.contrasts for hypothesis in hypotheses]),
        "interval_dof": compact(fitted.interval_dof),
        "df_resid": compact(fitted.df_resid),
        "first_stage": compact(fitted.first_stage),
        "control_mean": compact(fitted.control_mean),
        "model_codes": model_codes,
        "clusters": fitted.clusters,
    }


def _model_kinds(study: Study) -> tuple[list[tuple[Family, str | None]], Ints]:
    """List each GLM family with each level that counts as 1, and give the responses' places."""
    if not (successes := study.responses.successes):
        return [(family, None) for family in study.families], study.family_codes
    places: dict[tuple[int, str | None], int] = {}
    levels = map(successes.get, study.responses.labels.get_level_values(0))
    pairs = zip(study.family_codes.tolist(), levels, strict=True)
    codes = np.array([places.setdefault(pair, len(places)) for pair in pairs])
    return [(study.families[code], level) for code, level in places], codes


def _meaning(evidence: Evidence, kinds: list[tuple[Family, str | None]]) -> Meaning:
    study, design, hypotheses = evidence.study, evidence.study.design, evidence.plan.hypotheses
    estimands = find_estimands(hypotheses, design.makeup, design.codings.values())
    tested = np.vstack([h.contrasts for h in hypotheses]).any(axis=0)
    unknown = np.isnan(evidence.fitted.values[:, : len(design.names)]).all(axis=0)
    sides = list(dict.fromkeys("~" + text.split("~", 1)[-1] for text in study.formulas))
    instruments = [] if design.instruments is None else map(str, design.instruments.names)
    codes = [*design.terms, *design.absorbed, *study.input_names.values(), *instruments]
    controls, fixed = adjusted_for(design, tested, unknown)
    return Meaning(
        [replace(response_model(family, estimands), success=level) for family, level in kinds],
        [
            None if x.whole else Level(x.column or "subgroup", str(x.level))
            for x in (study.subgroups.members if study.subgroups else ())
        ],
        controls,
        # With several formulas, only the absorbed factors are in all.
        fixed if len(sides) < 2 else [*map(str, design.absorbed)],
        sides,
        plain_names(
            [*codes, *(h.name for h in hypotheses)], zip(design.names, design.makeup, strict=False)
        ),
        response_levels=[*study.responses.levels],
        rates="exposure" in study.vectors | study.matrices and not study.normalized,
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
