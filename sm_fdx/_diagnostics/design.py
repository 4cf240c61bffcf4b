"""Checks of whether the resamples can stand in for the null distribution in this design."""

from __future__ import annotations

import numpy as np

from sm_fdx._diagnostics.evidence import Evidence

#: Covariates for each row, from which a design counts as crowded.
CROWDED = 0.3


def few_units(fit: Evidence) -> str | None:
    """Flips of a few large contributions cannot trace out a tail."""
    # Even spread-out covariates give unequal parts, so a small sample is judged by a lower bar.
    least_support = np.clip(fit.measures["active"] / 4, 3, 5)
    return fit.say(
        fit.measures["support"] < least_support,
        f"The tested term rests on very few {'clusters' if fit.units.clustered else 'rows'}{{}}, "
        "so the error rate may exceed alpha.",
    )


def no_degrees_of_freedom(fit: Evidence) -> str | None:
    """A variance from three degrees of freedom or fewer is mostly noise."""
    least_dof = 4
    return fit.say(
        fit.measures["dof"] - fit.n_columns < least_dof,
        "Almost no residual degrees of freedom are left{}, so tests and intervals are unreliable.",
    )


def many_covariates(fit: Evidence) -> str | None:
    """Fitting many columns makes the residuals dependent, which flips ignore."""
    dof = fit.measures["dof"]
    covariates = np.maximum(fit.fitted.nobs[:, None] - dof - _whole_levels(fit), 0)
    return fit.say(
        (covariates > 1) & (covariates >= CROWDED * (covariates + dof)),
        f"Many covariates{{}}: at {CROWDED:g} or more for each row, the error rate can exceed "
        "alpha.",
    )


def few_clusters(fit: Evidence) -> str | None:
    """Columns that describe whole clusters shrink the flipped scores but not their variance."""
    clusters_per_column = 10
    if not (fit.units.clustered and fit.plan.resampling.symmetric):
        return None
    clusters, design = fit.units.clusters, fit.study.design
    constant = np.array([clusters.constants(column) is not None for column in design.columns[0]])
    count = constant.sum() - _whole_levels(fit)
    for codes in (design.factors[name] for name in design.absorbed):
        if clusters.constants(codes) is not None:
            count += codes.max() + 1
    compares = [constant[h.contrasts.any(axis=0)].all() for h in fit.plan.hypotheses]
    return fit.say(
        compares & ((count - fit.n_columns) * clusters_per_column > fit.units.whole.size),
        f"Few clusters{{}}: with under {clusters_per_column} for each covariate or stratum that "
        "describes whole clusters, the error rate can exceed alpha; if treatment was randomized, "
        "use resampling='permutation'.",
    )


def split_pairs(fit: Evidence) -> str | None:
    """The two rows of a pair cancel under half of the flips, unless they flip together."""
    largest_share = 0.25
    return fit.say(
        (fit.measures["split"] > largest_share) & fit.plan.resampling.symmetric,
        "Missing values or the given flips leave matched pairs or triples that do not flip "
        "whole{}, so the error rate can be far above alpha; give their factor as groups.",
    )


def skewed_one_sample(fit: Evidence) -> str | None:
    """Flips make any statistic symmetric, and no second group balances the skew."""
    harmful = 0.03
    skew = np.where(fit.tested, fit.measures["skew"], np.nan)
    known = np.isfinite(skew)
    count = np.maximum(known.sum(axis=0), 1)
    # Under normality the skewness of a mean is estimated with standard error sqrt(6) / n.
    noise = np.where(known, np.sqrt(6) / np.maximum(fit.measures["active"], 1), 0.0)
    noise = noise.sum(axis=0) / count
    skew = np.where(known, skew, 0.0)
    mean = np.abs(skew.sum(axis=0)) / count
    noise = np.maximum(noise, np.sqrt(np.maximum((skew**2).sum(axis=0) / count - mean**2, 0)))
    return fit.say(
        known & (mean > harmful) & (mean > 4 * noise / np.sqrt(count)),
        "The responses are skewed, but a one-sample test of this size needs them symmetric{}, so "
        "the error rate can be far above alpha; transform them.",
    )


def _whole_levels(fit: Evidence) -> int:
    """Count the levels of one factor that flip whole. Their effects do no harm, however many."""
    units, counts = fit.units.whole, [0]
    for codes in fit.units.factors.values():
        levels = np.unique(codes * units.size + units.codes) // units.size
        counts.append(int((np.bincount(levels) == 1).sum()))
    return max(counts)
