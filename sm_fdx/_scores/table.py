"""Every score, by the name that users give."""

from __future__ import annotations

from sm_fdx._scores.base import Score
from sm_fdx._scores.effective import Effective
from sm_fdx._scores.jackknife import Jackknife
from sm_fdx._scores.leverage_adjusted import LeverageAdjusted
from sm_fdx._scores.moderated import Moderated
from sm_fdx._scores.standardized import Standardized
from sm_fdx._scores.studentized import Studentized

SCORES: dict[str, Score] = {
    "studentized": Studentized(sandwich_share=0.5),
    "standardized": Standardized(),
    "effective": Effective(),
    "sandwich": Studentized(sandwich_share=1.0),
    "leverage-adjusted": LeverageAdjusted(sandwich_share=0.5),
    "jackknife": Jackknife(),
    "moderated": Moderated(weight=1.0),
    "half-moderated": Moderated(weight=0.5),
}
