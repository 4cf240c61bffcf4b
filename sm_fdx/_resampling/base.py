"""What a way of resampling must provide."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, ClassVar

from sm_fdx._base.notices import Notice
from sm_fdx._base.record import Assumption
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._glm.groups import Groups
from sm_fdx._glm.levels import Levels
from sm_fdx._scores.base import Kernel, Score, Traits
from sm_fdx._scores.flips import FlipTile
from sm_fdx._scores.scores import Scores
from sm_fdx._scores.screen import Screen
from sm_fdx._study.design.terms import Hypothesis
from sm_fdx._study.study import Study
from sm_fdx._study.units import Units

# One matrix product takes this many resamples, and gives about this many sums.
TILE_RESAMPLES, _SUMS = 256, 2**17
#: The most values in a table that must be held for all rows or all levels at once.
HELD = 2**20


@dataclass(frozen=True)
class Setting:
    """All that the resamples may depend on. `signs` are flips that were given or drawn already.

    With instruments, `study` and `hypotheses` are those of the reduced form. `subgroup_units` are
    those of one subgroup, where they are not the `units` that draw the signs.
    """

    study: Study
    hypotheses: list[Hypothesis]
    units: Units
    levels: Levels | None
    score: Score
    n_resamples: int
    seed: int
    signs: FlipTile | None
    subgroup_units: Units | None = None


@dataclass(frozen=True)
class TermDesign:
    """The design of hypothesis number `term`, unweighted, and the `rows` that have one.

    `scheme` numbers the subgroup.
    """

    term: int
    tested: Floats
    others: Floats
    rows: Floats
    scheme: int = 0


@dataclass(frozen=True)
class Tiling:
    """How to turn a batch into statistics, `n_responses` by `n_resamples` at a time.

    `kernel` prepares some responses, and `draw` makes the resamples that all kernels take.
    `screen` may offer a faster way to the same results. Both take the batch as `prepare` leaves it.
    """

    kernel: Callable[[Scores], Kernel]
    draw: Callable[[Ints], Any]
    n_responses: int
    n_resamples: int
    screen: Callable[[Scores], Screen | None] = lambda scores: None
    prepare: Callable[[Scores], Scores] = lambda scores: scores


def responses_per_tile(scores: Scores, n_forms: int, n_resamples: int) -> int:
    """Return how many responses' sums fit in the cache."""
    # With many units the resamples, not the sums, are what must not be read again and again.
    return max(1, max(_SUMS // n_resamples, min(scores.r.shape[1], 2**12)) // n_forms)


class Resampling(ABC):
    """Resamples that all responses share. It travels to workers, so it keeps no `Study`.

    Attributes
    ----------
    n_rows : int
        The number of resamples, the identity included.
    enumerated : bool
        Whether they are all that exist.
    units : Groups
        The rows that are resampled as one.
    description : str
        Those units, counted in words.
    most_responses : int or None
        The most responses that one batch may hold.
    """

    #: The invariance that the resamples assume under the null. The checks read this.
    assumes: ClassVar[Assumption]
    #: Whether a response that lacks some rows cannot be tested.
    needs_all_rows: ClassVar[bool] = False
    #: The name and the traits of its own scale, if it does not use the user's score.
    score_name: ClassVar[str | None] = None
    score_traits: ClassVar[Traits | None] = None

    n_rows: int
    enumerated: bool
    units: Groups
    description: str
    most_responses: int | None = None

    @abstractmethod
    def __init__(self, setting: Setting) -> None:
        """Choose the resamples, or refuse a setting that they cannot serve."""

    @abstractmethod
    def on_rows(self, whole: Setting, subset: Setting, rows: Ints) -> Resampling | None:
        """Return the resamples of the `whole` study for a `subset`, which has some `rows`.

        Return None if they cannot be used without the other rows.
        """

    @abstractmethod
    def observed(self, scores: Scores) -> Floats:
        """Return the signed statistic of the data as they are."""

    @abstractmethod
    def tiling(self, scores: Scores, columns: TermDesign) -> Tiling:
        """Say how to resample a batch."""

    @abstractmethod
    def least_pvalue(self, n_active: int, two_sided: bool) -> float:
        """Return the smallest p-value open to a response that has `n_active` of the units."""

    @abstractmethod
    def notes(self, study: Study, units: Units) -> Iterator[Notice]:
        """Explain what was done without being asked."""
