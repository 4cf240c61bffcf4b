"""How far skew moves each null statistic on average, which flips cannot show.

In one test it is slight. In a sum over many it grows faster than the noise. docs/sets.md has the
method; the factors are set by simulation, since sample skewness is biased toward zero.
"""

from __future__ import annotations

import numpy as np

from sm_fdx._diagnostics.evidence import Evidence
from sm_fdx._diagnostics.skew import coupling
from sm_fdx._engine.core.source import Drift


def find_drift(fit: Evidence, places: np.ndarray) -> Drift | None:
    """Describe the hypotheses at `places` of the flattened tables, if their resamples are flips."""
    if not fit.flipped or fit.plan.options.skew == "ignore":
        return None
    found, share = fit.measures.take(places), fit.sandwich_share[places // fit.tested.shape[1], 0]
    with np.errstate(all="ignore"):
        own = np.nan_to_num(coupling(found, share), posinf=0.0, neginf=0.0)
    alike = share * found["skew_alike"].astype(float)
    return Drift(fit.fitted.statistic.ravel()[places], -alike / 2, -own / 2)
