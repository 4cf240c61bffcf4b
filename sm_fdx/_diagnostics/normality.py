"""Checks of the normal errors that rotation assumes. Two equal groups hardly need them."""

from __future__ import annotations

from typing import Any

from sm_fdx._base.notices import Notice
from sm_fdx._diagnostics.evidence import CLEAR, DEFAULT_FLIPS, Evidence, Remedy
from sm_fdx._diagnostics.pools import Pool

_PERMUTE = Remedy(
    "use resampling='permutation' with the default score",
    {"resampling": "permutation", "score": "studentized"},
)
_LEAST_SUPPORT = 12


def lopsided(support: Any, n_rows: Any, dof: Any) -> Any:
    """Tell whether a term rests on few of the rows, of which there are enough to permute."""
    return (4 * support < n_rows * (1 - 1e-6)) & (dof >= 12)


def lopsided_rotation(fit: Evidence) -> Notice | None:
    """A rotated score averages over all rows, and so has lighter tails than one of a few."""
    if not fit.rotated:
        return None
    found = fit.measures
    few = lopsided(found["support"], fit.study.n_rows, found["dof"] - fit.n_columns)
    few = fit.widespread(few & (found["support"] < _LEAST_SUPPORT))
    return fit.say(
        "lopsided-rotation",
        few | fit.within(pool for pool in fit.pools if _heavy(fit, pool)),
        "The tested term rests on a few of the rows{}, so the error rate of rotation can exceed "
        "alpha unless the responses are normal.",
        _PERMUTE,
    )


def _heavy(fit: Evidence, pool: Pool) -> bool:
    """Tell whether the score's kurtosis, from the residuals', would swell its far tail."""
    found, n = pool.measures, pool.mean("active")
    if pool.mean("support") >= _LEAST_SUPPORT or not (found["bulk"] > 0).all():
        return False
    excess = float(((found["active"] + 2) / found["bulk"]).mean()) - 3
    return excess * (1 / pool.mean("support") - 1 / n) * fit.threshold**4 / 24 > 1.2


def skewed_rotation(fit: Evidence) -> Notice | None:
    """Rotations are symmetric. The score of skewed errors is not, unless the design is."""
    pools = [pool for pool in fit.pools if fit.rotated and _skewed(fit, pool)]
    return fit.say(
        "skew",
        fit.within(pools),
        "The responses are skewed{}, but rotation takes them to be normal, so in this design the "
        "error rate can be far above alpha.",
        DEFAULT_FLIPS if any(pool.mean("one_sample") > 0.5 for pool in pools) else _PERMUTE,
    )


def _skewed(fit: Evidence, pool: Pool) -> bool:
    # About the log of the factor on the upper tail. A single sample's variance turns it round.
    shift = pool.mean("skew_alike") * fit.threshold**3 / 6
    shift *= -2 if pool.mean("one_sample") > 0.5 else 1
    side = {"greater": 2, "less": -2}.get(fit.plan.options.alternative)
    harms = (abs(shift) if side is None else side * shift) > 0.8
    return harms and fit.n_columns[pool.term] == 1 and abs(pool.sample.skew_if_alike().z) > CLEAR
