"""A prior for the responses' variances, fitted to all of them together (Smyth 2004)."""

from __future__ import annotations

import numpy as np
from scipy import interpolate, optimize, special

from sm_fdx._base.typing import Floats

# A variance below this share of the median would rule the moments of the logs.
_FLOOR = 1e-5
# The trend gains a parameter at each of these numbers of responses, as limma's does.
_TREND_FROM = (3, 6, 30)


def fit_prior(variance: Floats, dof: Floats, mean: Floats | None = None) -> tuple[Floats, float]:
    """Return each response's prior variance, and the degrees of freedom that the prior is worth.

    The moments of the log variances are matched to those of a scaled F distribution, whose
    scale follows `mean`. The degrees of freedom are infinite if the variances differ by no
    more than chance.
    """
    variance = np.maximum(variance, _FLOOR * (np.median(variance) or variance.max() or 1.0))
    half = np.asarray(dof, dtype=float) / 2
    logs = np.log(variance) - special.digamma(half) + np.log(half)
    basis = np.ones((len(logs), 1)) if mean is None else _natural_spline(mean)
    coefficients, _, rank, _ = np.linalg.lstsq(basis, logs, rcond=None)
    centre = basis @ coefficients
    scatter = ((logs - centre) ** 2).sum() / max(len(logs) - rank, 1)
    excess = scatter - special.polygamma(1, half).mean()
    if excess <= 1e-12:
        return np.exp(centre) if rank > 1 else np.full(len(logs), variance.mean()), np.inf
    # The trigamma function lies between 1 / x and 1 / x + 1 / x**2, which brackets the root.
    bracket = 0.5 / excess, 2 / excess + 2 / np.sqrt(excess)
    root = optimize.brentq(lambda x: special.polygamma(1, x) - excess, *bracket)
    return np.exp(centre + special.digamma(root) - np.log(root)), 2 * root


def bounded_prior(variance: Floats, dof: Floats, mean: Floats | None) -> tuple[Floats, float]:
    """Return `fit_prior`, worth no more than all the degrees of freedom that went into it."""
    scale, worth = fit_prior(variance, dof, mean)
    return scale, min(worth, float(np.sum(dof)))


def squeeze(variance: Floats, dof: Floats, mean: Floats | None) -> tuple[Floats, Floats]:
    """Return the posterior variances and their degrees of freedom; NaN where there is none."""
    known = np.isfinite(variance) & (dof > 0)
    posterior, total = np.full((2, len(variance)), np.nan)
    if known.any():
        variance, dof = variance[known], dof[known]
        scale, worth = bounded_prior(variance, dof, None if mean is None else mean[known])
        total[known] = worth + dof
        posterior[known] = (worth * scale + dof * variance) / (worth + dof)
    return posterior, total


def _natural_spline(x: Floats) -> Floats:
    """Return a basis of the natural cubic splines with knots at evenly spread quantiles."""
    size = min(1 + sum(len(x) >= least for least in _TREND_FROM), len(np.unique(x)))
    knots = np.unique(np.quantile(x, np.linspace(0, 1, size)))
    # Responses that were centred differ in their means by rounding alone.
    if knots[-1] - knots[0] <= 1e-12 * np.abs(knots).max():
        return np.ones((len(x), 1))
    return interpolate.CubicSpline(knots, np.eye(len(knots)), bc_type="natural")(x)
