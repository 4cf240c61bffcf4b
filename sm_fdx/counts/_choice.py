"""Which model, score and resampling suit a design. docs/counts.md has the evidence."""

from __future__ import annotations

from dataclasses import dataclass

MODELS = ("auto", "log", "poisson", "negbin")

#: Up to this many residual degrees of freedom a study counts as small.
SMALL = 30


@dataclass(frozen=True)
class Choice:
    """What is fitted, and the `reason` in words."""

    model: str
    score: str
    resampling: str
    reason: str


def choose(n_free: int, clustered: bool) -> Choice:
    """Choose from the design alone."""
    if clustered:
        return Choice("poisson", "studentized", "sign-flip", "the samples are clustered")
    if n_free > SMALL:
        return Choice("poisson", "studentized", "sign-flip", "the study is large")
    return Choice("log", "moderated", "rotation", "the study is small")
