"""Warnings and notes as records. docs/warnings.md has an entry for each code."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

# The codes of each kind. A released code keeps its name and its meaning.
_WARNINGS = {
    "error-rate": (
        "changing-spread",
        "common-shift",
        "dependent-rows",
        "effective-score",
        "few-clusters",
        "few-units",
        "forgotten-groups",
        "lopsided-rotation",
        "many-covariates",
        "noisy-clusters",
        "noisy-leverage",
        "not-normal",
        "older-doubt",
        "rare-events",
        "skew",
        "spread-in-levels",
        "biased-null",
        "split-clusters",
        "split-pairs",
        "unequal-spread",
    ),
    "power": (
        "few-resamples",
        "joined-chains",
        "no-power",
        "out-of-reach",
        "small-study", "small-jackknife",
    ),
    "estimates": (
        "few-degrees-of-freedom",
        "ignored-groups",
        "incidental-bias",
        "interval-skew",
        "lone-unit",
        "lost-columns",
        "negative-variance",
        "short-intervals",
        "unreliable-estimates",
        "weak-instrument",
    ),
    "input": (
        "annotation",
        "bit-operation",
        "column-type",
        "count-source",
        "file-encoding",
        "file-layout",
        "lookalike-levels",
        "matrix-kind",
        "not-counts",
        "numbered-levels",
        "older-warning",
        "ordered-response",
        "own-covariate",
        "period-order",
        "placeholder",
        "rates",
        "response-choice",
        "row-labels",
        "sample-ids",
        "spreadsheet-errors",
        "stray-levels",
        "subset",
        "tallies-left-out",
        "tested-mean",
        "totals",
        "undefined-values",
        "value-labels",
        "workbook-cells",
    ),
    "status": (
        "flagged",
        "not-tested",
    ),
}  # fmt: skip
_NOTES = {
    "meaning": (
        "adjusted-below",
        "direction",
        "model-inputs",
        "margin",
        "null-value",
        "one-sided",
        "own-tests",
        "reference-level",
        "scales",
        "skew-corrected",
        "success-level",
        "sum-of-terms",
        "transformed",
    ),
    "method": (
        "absorbed",
        "approximate-leverage",
        "assumptions",
        "chained-units",
        "copies",
        "count-choice",
        "dispersion",
        "filtered",
        "formula-reading",
        "joint-test",
        "lone-levels",
        "matched-sets",
        "merged-levels",
        "mode-centred",
        "noisy-arms",
        "older-note",
        "ordered-scores",
        "own-clusters",
        "paths",
        "remedy-applied",
        "related-subgroups",
        "residual-method",
        "residual-option",
        "rows-left-out",
        "singletons",
        "size-factors",
        "strata",
        "tallies",
        "two-way",
        "unused-input",
        "zeros-levelled",
    ),
}  # fmt: skip
KINDS = (*_WARNINGS, *_NOTES)
#: The kind of each code.
CODES = {code: kind for kind, codes in (_WARNINGS | _NOTES).items() for code in codes}


@dataclass(frozen=True)
class Notice:
    """A warning or a note about a fit.

    Attributes
    ----------
    code : str
        A short name that stays the same between releases, and names an entry of the manual.
    kind : str
        For a warning, what is in doubt: the ``"error-rate"``, and so the guarantee; the
        ``"power"``; the ``"estimates"`` or their intervals; whether the ``"input"`` was read as
        it was meant; or the ``"status"`` of some hypotheses. A note is about the ``"meaning"``
        of the numbers, and then travels with every table, or about the ``"method"``.
    text : str
        The sentence. Its wording may change between releases.
    advice : dict
        The arguments of `fit` or `glm` that the sentence recommends, if it recommends any.
    """

    code: str
    kind: str
    text: str
    advice: dict[str, str] = field(default_factory=dict, hash=False)

    @property
    def is_warning(self) -> bool:
        """Whether this is among the result's `warnings`, and not its `notes`."""
        return self.kind in _WARNINGS

    def __str__(self) -> str:
        return self.text


def notice(code: str, text: str, advice: dict[str, str] | None = None) -> Notice:
    """Return a notice of the kind that its code has."""
    return Notice(code, CODES[code], text, advice or {})


def texts(notices: Iterable[Notice], *kinds: str) -> list[str]:
    """Return the sentences of the notices of these kinds."""
    return [x.text for x in notices if x.kind in kinds]


def warning_texts(notices: Iterable[Notice]) -> list[str]:
    """Return the sentences of the warnings."""
    return texts(notices, *_WARNINGS)


def note_texts(notices: Iterable[Notice]) -> list[str]:
    """Return the sentences of the notes."""
    return texts(notices, *_NOTES)
