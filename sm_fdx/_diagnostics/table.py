"""Every check and note, in the order in which they are shown."""

from __future__ import annotations

from sm_fdx._diagnostics import design, notes
from sm_fdx._diagnostics.evidence import Evidence

CHECKS = (
    design.few_units,
    design.no_degrees_of_freedom,
    design.many_covariates,
    design.few_clusters,
    design.split_pairs,
    design.noisy_leverage,
    design.lost_columns,
)
NOTES = (
    notes.resampling,
    notes.small_errors,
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
