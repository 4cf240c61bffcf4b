"""Every check and note, in the order in which they are shown."""

from __future__ import annotations

from sm_fdx._diagnostics import depth, design, estimates, notes, scales, spread
from sm_fdx._diagnostics.evidence import Evidence

CHECKS = (
    depth.unequal_depth,
    design.few_units,
    design.lopsided_rotation,
    design.no_degrees_of_freedom,
    design.many_covariates,
    design.effective_score,
    design.few_clusters,
    design.split_pairs,
    design.noisy_leverage,
    scales.changing_spread,
    spread.unequal_spread,
    scales.rare_events,
    design.lost_columns,
    scales.small_study,
    estimates.weak_instruments,
    estimates.ignored_groups,
    estimates.short_intervals,
)
NOTES = (
    notes.resampling,
    scales.noisy_arms,
    notes.absorbed,
    notes.rows,
    notes.coding,
    notes.families,
)


def find_cautions(fit: Evidence) -> list[str]:
    """Say where the design may not carry the inference."""
    return [*fit.study.warnings, *(line for check in CHECKS if (line := check(fit)))]


def find_notes(fit: Evidence) -> list[str]:
    """Explain what was done without being asked."""
    return [*fit.study.notes, *(line for note in NOTES for line in note(fit))]
