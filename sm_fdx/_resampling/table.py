"""Every way of resampling, by the name that users give."""

from __future__ import annotations

from sm_fdx._resampling.base import Resampling
from sm_fdx._resampling.flipping import Flipping
from sm_fdx._resampling.permuting import Permuting
from sm_fdx._resampling.rotating import Rotating

RESAMPLINGS: dict[str, type[Resampling]] = {
    "sign-flip": Flipping,
    "permutation": Permuting,
    "rotation": Rotating,
}
