"""What each hypothesis estimates. It is decided once, and every report is made from it."""

from __future__ import annotations

from dataclasses import MISSING, dataclass, field, fields
from typing import Any, Literal

#: For each scale: what an estimate is an effect on, and the quantity whose rise gives it its sign.
SCALES = {
    "identity": ("the mean", "mean"),
    "log": ("the log of the mean", "mean"),
    "logit": ("the log odds", "mean"),
    "probit": ("the probit of the mean", "mean"),
    "inverse": ("the inverse of the mean", "mean"),
    "inverse square": ("the inverse of the squared mean", "mean"),
    "log hazard": ("the log of the hazard", "hazard"),
    "ordered log odds": ("the log odds of a higher category", "mean"),
    "ordered probit": ("the probit of a higher category", "mean"),
    "latent": ("the latent variable behind the categories", "mean"),
    "logit of the mean": ("the logit of the mean", "mean"),
    "count part": ("the log of the count part's mean", "mean"),
    "excess zero logit": ("the log odds of an excess zero", "chance of an excess zero"),
    "excess zero probit": ("the probit of an excess zero", "chance of an excess zero"),
    "hurdle": ("the log of the mean that decides on zeros", "chance of a positive count"),
    "category log odds": ("each category's log odds against the first", "chance of that category"),
    "link": ("the scale of the link", "mean"),
    "parameter": ("the scale of the tested parameter", "mean"),
}


class Extensible:
    """A dataclass that is saved. A field that an older file or pickle lacks takes its default."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Plain defaults are attributes of the class already.
        for x in fields(self):  # type: ignore[arg-type]
            if x.name not in state and x.default_factory is not MISSING:
                vars(self)[x.name] = x.default_factory()
        vars(self).update(state)


@dataclass(frozen=True)
class Level:
    """A `variable`, and its `value` unless the variable itself is meant."""

    variable: str
    value: str | None = None


@dataclass(frozen=True)
class Difference:
    """A coefficient that is one `level` of a `variable` less the level `against`."""

    variable: str
    level: str
    against: str


@dataclass(frozen=True)
class Period(Extensible):
    """A coefficient that is the effect `of` some variables at one `level` of an ordered one.

    `place` is the level's rank in time, and `omitted` has that of each reference period. The ranks
    are `ambiguous` if the levels are text from which the order in time is not certain.
    """

    variable: str
    level: str
    place: int
    omitted: dict[str, int]
    of: list[Level]
    ambiguous: bool = False


@dataclass(frozen=True)
class Estimand(Extensible):
    """A tested coefficient.

    Attributes
    ----------
    null : float or None
        The value that it is tested against; None if that is not known.
    references : dict
        For each variable, the reference levels on which the coefficient's meaning depends.
    joint : bool
        Whether it stands for a joint test's coefficients, where other models have only one.
    scale : str or None
        Its own, if the model's tests are on different scales.
    at_zero : list
        The numbers that it interacts with, so that it is the effect where those are 0.
    at_reference : list
        Likewise the factors, so that it is the effect at their `references`.
    weights : dict
        Those of the design's columns, if it is not simply one column that is tested against 0.
    differences : int
        0 for a mean, such as the intercept; 1 for an effect; 2 for a difference of effects.
    """

    name: str
    null: float | None = 0.0
    comparison: Difference | None = None
    references: dict[str, list[str]] = field(default_factory=dict)
    period: Period | None = None
    joint: bool = False
    scale: str | None = field(default=None, compare=False)
    at_zero: list[str] = field(default_factory=list)
    at_reference: list[str] = field(default_factory=list)
    weights: dict[str, float] = field(default_factory=dict)
    differences: int = 1

    @property
    def summed(self) -> bool:
        """Whether it adds several coefficients up, and is not a difference."""
        weights = self.weights.values()
        adds = sum(x > 0 for x in weights) > 1 and abs(sum(weights)) > 1e-9
        return adds and self.comparison is None


@dataclass(frozen=True)
class ResponseModel(Extensible):
    """What some of the responses share: a kind of model, and what is tested in it.

    Attributes
    ----------
    kind : str
        ``"linear"`` for least squares, ``"glm"``, or ``"other"``, which has no `link` and whose
        `family` is the model's name.
    scale : str
        One of the `SCALES`.
    direction : int
        1 if a positive coefficient raises the scale's quantity, -1 if it lowers it, 0 if unknown.
    estimands : list
        One for each tested coefficient.
    success : str or None
        The level that counts as 1, if the responses were text or truth values.
    """

    kind: Literal["linear", "glm", "other"]
    family: str
    link: str | None
    scale: str
    direction: Literal[-1, 0, 1]
    estimands: list[Estimand]
    success: str | None = None


@dataclass(frozen=True)
class Variable:
    """The plain `name` of some code in a formula, which may stand for each response's `own`."""

    name: str
    own: bool = False


@dataclass(frozen=True)
class Meaning(Extensible):
    """How the numbers of a record are to be read.

    Attributes
    ----------
    models : list
        The record's `model_codes` give each response's place here.
    subgroups : list
        Empty without subgroups; None is the whole sample.
    controls, fixed_effects : list
        The terms that are adjusted for, each once and none that the fixed effects absorb.
    right_sides : list
        The distinct right sides of the formulas.
    variables : dict
        By the code of a term, a column or an input, wherever that is not its plain name.
    own_models : bool
        Whether the user fitted each response's model, so that every row must name its scale.
    response_levels : list
        The names of the levels, if the responses' labels are the tuples of a MultiIndex.
    rates : bool
        Whether the control means of responses with a log link are per unit of exposure.
    """

    models: list[ResponseModel]
    subgroups: list[Level | None] = field(default_factory=list)
    controls: list[str] = field(default_factory=list)
    fixed_effects: list[str] = field(default_factory=list)
    right_sides: list[str] = field(default_factory=list)
    variables: dict[str, Variable] = field(default_factory=dict)
    own_models: bool = False
    response_levels: list[str] = field(default_factory=list)
    rates: bool = False

    def plain(self, code: object) -> Variable:
        """Return what a term, a column or an input is called without its code."""
        return self.variables.get(str(code)) or Variable(str(code))


def link_scale(link: str) -> str:
    """Return the scale of a link that statsmodels has a class for, by that class's name."""
    name = link.lower().replace("_", "")
    name = {"inversepower": "inverse", "inversesquared": "inverse square"}.get(name, name)
    return name if name in SCALES else "link"
