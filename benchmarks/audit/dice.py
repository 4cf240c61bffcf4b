"""Named random choices, none of which moves another."""

from __future__ import annotations

import hashlib
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np


class Dice:
    """The choices of one study. `traits` records them; those in `fixed` are not left to chance."""

    def __init__(self, seed: int, fixed: Mapping[str, Any] | None = None) -> None:
        self.seed, self.traits, self._fixed = seed, {}, dict(fixed or {})

    def _bits(self, *names: Any) -> int:
        text = repr((self.seed, *names)).encode()
        return int.from_bytes(hashlib.blake2b(text, digest_size=6).digest(), "big")

    def pick(self, name: str, options: Mapping[Any, float] | Iterable[Any]) -> Any:
        """Choose among options, which a dict gives weights.

        The options race, each with a time of its own. A new one thus takes its share of the
        studies, and all the others keep what they had.
        """
        weights = options if isinstance(options, Mapping) else dict.fromkeys(options, 1)
        times = {
            option: -math.log((self._bits(name, option) + 0.5) / 2**48) / weight
            for option, weight in weights.items()
            if weight > 0
        }
        self.traits[name] = self._fixed.get(name, min(times, key=times.get))
        return self.traits[name]

    def settle(self, name: str, value: Any) -> None:
        """Decide a choice that a feature will make later, unless it is fixed already."""
        self._fixed.setdefault(name, value)

    def chance(self, name: str, share: float) -> bool:
        """Return True in this share of the studies."""
        return self.pick(name, {True: share, False: 1 - share})

    def rng(self, name: str) -> np.random.Generator:
        """Return the stream of this name, from its start."""
        return np.random.default_rng(self._bits(name))
