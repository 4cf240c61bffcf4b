"""Every check and note, in the order in which they are shown."""

from __future__ import annotations

from sm_fdx._base.notices import Notice
from sm_fdx._diagnostics import (
    chains,
    clusters,
    dependence,
    depth,
    design,
    estimates,
    fixed_effects,
    input_errors,
    leverage,
    normality,
    notes,
    power,
    scales,
    spread,
)
from sm_fdx._diagnostics.evidence import Evidence

CHECKS = (
    depth.unequal_depth,
    depth.tested_mean,
    depth.placeholders,
    dependence.dependent_rows,
    input_errors.numbered_levels,
    input_errors.rates_with_exposure,
    design.few_units,
    normality.failing_rotation,
    normality.skewed_sample,
    design.no_degrees_of_freedom,
    design.many_covariates,
    design.effective_score,
    design.few_clusters,
    design.split_pairs,
    leverage.noisy_leverage,
    fixed_effects.spread_in_levels,
    fixed_effects.biased_null,
    scales.changing_spread,
    spread.unequal_spread,
    clusters.noisy_clusters,
    scales.rare_events,
    design.lost_columns,
    lambda evidence: power.small_study(evidence) or power.small_group(evidence),
    power.small_jackknife,
    power.one_degree_of_freedom,
    chains.joined_chains,
    chains.lone_way,
    estimates.weak_instruments,
    fixed_effects.incidental_bias,
    clusters.lone_unit,
    estimates.ignored_groups,
    estimates.short_intervals,
    chains.negative_variance,
)
# These need the whole family. The others look at one subgroup at a time, where that is cheaper.
_ACROSS_SUBGROUPS = dependence.dependent_rows, normality.failing_rotation
NOTES = (
    notes.resampling,
    chains.notes,
    scales.noisy_arms,
    power.residual_option,
    notes.absorbed,
    fixed_effects.singletons,
    notes.rows,
    notes.families,
)


def find_notices(evidence: Evidence) -> list[Notice]:
    """Run every check and note, and return their notices after the study's own."""
    warnings: list[Notice] = []
    for check in CHECKS:
        if check in _ACROSS_SUBGROUPS:
            warnings += filter(None, [check(evidence)])
        else:
            warnings += evidence.gather(
                {number: [check(own)] for number, own in evidence.parts.items()}
            )
    return [
        *evidence.study.notices,
        *warnings,
        *(said for note in NOTES for said in note(evidence)),
    ]
