"""Notes on what was done without being asked."""

from __future__ import annotations

from collections.abc import Iterator

from sm_fdx._base.checks import counted
from sm_fdx._base.notices import Notice, notice
from sm_fdx._diagnostics.evidence import Evidence
from sm_fdx._study.data.numeric import INPUTS


def resampling(fit: Evidence) -> Iterator[Notice]:
    """Say how the units were resampled, and what that assumes."""
    yield from fit.plan.resampling.notes(fit.study, fit.units)
    if fit.flipped and fit.measures["one_sample"][fit.tested].any():
        yield notice(
            "assumptions",
            "In small samples a one-sample test needs responses symmetric about the null.",
        )


def absorbed(fit: Evidence) -> Iterator[Notice]:
    """Name the factors that have no coefficients."""
    design = fit.study.design
    counts = [f"{design.factors[name].max() + 1:,} levels of {name}" for name in design.absorbed]
    if counts:
        yield notice(
            "absorbed",
            f"The {', the '.join(counts)} and the intercept are absorbed, and so not among the "
            "coefficients.",
        )


def rows(fit: Evidence) -> Iterator[Notice]:
    """Count the rows that no response uses."""
    if dropped := int((~fit.study.kept).sum()):
        yield notice(
            "rows-left-out",
            f"{counted(dropped, 'row')} left out for missing values or zero weight.",
        )


def families(fit: Evidence) -> Iterator[Notice]:
    """Say what differs between the responses' families."""
    study = fit.study
    for kind in (INPUTS[name] for name in (*study.vectors, *study.matrices)):
        if not all(map(kind.applies, study.families)):
            yield notice("unused-input", f"Only responses with {kind.needs} use {kind.name}.")
    if any(family.estimates_dispersion for family in study.families):
        yield notice(
            "dispersion",
            "The negative binomial dispersion is estimated for each response and model.",
        )
