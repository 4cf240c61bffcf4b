"""The headings of a paper's table, and the notes that let it be read by itself."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from sm_fdx._base.checks import counted
from sm_fdx._base.record import Record
from sm_fdx._base.typing import Ints
from sm_fdx._diagnostics.outcome import notices_for, weaknesses
from sm_fdx._report.findings import Findings
from sm_fdx._report.guarantee import claims
from sm_fdx._report.meaning import (
    comparisons,
    essential_notes,
    references,
    shown_names,
    value_label,
    variable,
)

_ERRORS = {
    "nonrobust": "Classical standard errors",
    "cluster": "Standard errors",
    "moderated": "Moderated standard errors",
    "CR2": "CR2 standard errors",
}
_TESTS = {
    "sign-flip": "sign flips of the scores",
    "permutation": "permutations",
    "rotation": "rotations",
}
_SCALES = {"identity": "the mean", "log": "the log of the mean", "logit": "the log odds"}
_INPUTS = {"var_weights": "Weights", "exposure": "Exposure", "offset": "Offset", "trials": "Trials"}


class Words:
    """What variables, levels and subgroups are called: by the user's `labels`, or the data's."""

    def __init__(self, record: Record, labels: Mapping[Any, str]) -> None:
        self._record, self._labels = record, labels

    def name(self, code: Any) -> str:
        """Name a variable or a term."""
        plain = variable(code)
        # "0=control, 1=treated" is a common label, but explains codes and names nothing.
        known = {k: text for k, text in self._record.setup.labels.items() if "=" not in text}
        for source in (self._labels, known):
            for key in (code, plain):
                if key in source:
                    return source[key]
        own = re.fullmatch(r"(\w*)\{y\}(\w*)", plain)
        return f"each outcome's own {own[1]}{own[2]} variable" if own else plain

    def level(self, factor: str, level: Any, always: bool = False) -> str:
        """Name a level, together with its factor if it is a mere code, or `always`."""
        if given := value_label(self._labels, factor, level) or self._labels.get(level):
            return given
        if known := value_label(self._record.setup.labels, factor, level):
            level = known
        code = re.fullmatch(r"[-\d.]+|True|False|[Yy]es|[Nn]o", str(level))
        return f"{self.name(factor)} = {level}" if code or always else str(level)

    def subgroup(self, g: int) -> str:
        """Name a subgroup, if there are any."""
        responses = self._record.responses
        if responses.nlevels == 1:
            return ""
        labels = responses.get_level_values(1)[: self._record.n_subgroups]
        # Subgroups from a list of columns are called "all", "sex=F" and so on.
        if labels[g] not in self._labels and all(x == "all" or "=" in str(x) for x in labels):
            factor, _, level = labels[g].partition("=")
            return self.level(factor, level, always=True) if level else "All"
        return self.level(self._record.setup.names.get("by", "subgroup"), labels[g])

    def coefficients(self) -> list[str]:
        """Name each tested coefficient. Arms that share their reference leave it to the notes."""
        names = [name for term in self._record.coefficients for name in term]
        found, heads = comparisons(self._record), []
        for name, x in zip(names, found, strict=True):
            if x is None or name in self._labels:
                heads.append(self.name(name))
            elif _are_arms(self._record):
                heads.append(self.level(x.factor, x.level))
            else:
                heads.append(
                    f"{self.level(x.factor, x.level)} vs. {self.level(x.factor, x.against)}"
                )
        return heads

    def join(self, codes: Iterable[Any]) -> str:
        """List variables in a sentence."""
        return _listed(map(self.name, codes))

    def outcomes(self, places: Ints) -> str:
        """List outcomes in a sentence."""
        return _listed(shown_names(self._record, places, self._labels))


def _listed(names: Iterable[str]) -> str:
    *first, last = names
    comma = "; " if any("," in name for name in (*first, last)) else ", "
    return f"{comma.join(first)} and {last}" if first else last


def _are_arms(record: Record) -> bool:
    """Tell whether the coefficients are several levels of one factor against its reference."""
    found = comparisons(record)
    bases = {x and (x.factor, x.against) for x in found}
    return len(found) > 1 and len(bases) == 1 and bases <= set(references(record).items())


def explain(found: Findings, record: Record, words: Words, wide: bool) -> list[str]:
    """Return the notes: the model, the standard errors, the tests, the guarantee, the warnings."""
    alpha = float(found.solution.levels.alpha)
    return [
        *_model(record, words),
        _errors(record, words),
        *_tests(found, record, wide),
        *essential_notes(record),
        *claims(found.solution),
        *(f"Warning: {line}" for line in weaknesses(notices_for(record, alpha))),
    ]


def _model(record: Record, words: Words) -> list[str]:
    setup, link = record.setup, record.setup.link.lower()
    each = "Each outcome" + (" and subgroup" if record.responses.nlevels > 1 else "")
    if "log2_fold_change" in record.extras:
        lines = [f"{each} has its own model; estimates are natural logs of fold changes."]
    elif setup.instruments:
        lines = [
            f"{each} has its own two-stage least squares regression, in which "
            f"{words.name(setup.endogenous)} is instrumented by {words.join(setup.instruments)}."
        ]
    elif (setup.family.lower(), link) == ("gaussian", "identity"):
        lines = [f"{each} has its own least squares regression (identity link)."]
    elif len(setup.models) > 1:
        lines = [f"{each} has its own generalized linear model.", *_mixed(record, words)]
    else:
        scale = _SCALES.get(link, "the scale of the link")
        lines = [
            f"{each} has its own generalized linear model (family: {setup.family}; link: "
            f"{setup.link}), and estimates are effects on {scale}."
        ]
    for factor, level in references(record).items():
        shown = words.level(factor, level).removeprefix(f"{words.name(factor)} = ")
        arms = _are_arms(record) and any(x and x.factor == factor for x in comparisons(record))
        against = ", and each estimate is a difference from it" if arms else ""
        lines.append(f"The reference level of {words.name(factor)} is {shown}{against}.")
    terms = [term for term in setup.covariates if term not in ("Intercept", "const")]
    factors = [term for term in terms if term.startswith("C(") and variable(term) != term]
    if len(setup.right_sides) > 1:
        lines.append(f"Controls differ by outcome: {setup.formula}.")
    elif controls := [term for term in terms if term not in factors]:
        lines.append(f"Controls: {words.join(controls)}.")
    if fixed := [*setup.absorbed, *(factors if len(setup.right_sides) < 2 else ())]:
        lines.append(f"Fixed effects: {words.join(fixed)}.")
    lines += [
        f"{x}: {words.name(setup.names[key])}." for key, x in _INPUTS.items() if key in setup.names
    ]
    if not np.isnan(record.control_mean).all():
        lines.append("Control means are those of the group compared with, without adjustment.")
    return lines


def _mixed(record: Record, words: Words) -> list[str]:
    """Say which outcomes are on which scale, leaving the largest group for last and unnamed."""
    codes, lines = record.model_codes[:: record.n_subgroups], []
    order = np.argsort(np.bincount(codes), kind="stable")
    for code in order[np.isin(order, codes)]:
        family, link = record.setup.models[code]
        own = "the others" if code == order[-1] else words.outcomes(np.flatnonzero(codes == code))
        scale = _SCALES.get(link.lower(), "the scale of the link")
        lines.append(f"For {own}, estimates are effects on {scale} ({family} family, {link} link).")
    return lines


def _errors(record: Record, words: Words) -> str:
    setup = record.setup
    kind = _ERRORS.get(setup.cov_type, f"Robust ({setup.cov_type}) standard errors")
    if setup.cov_type not in ("cluster", "CR2"):
        return f"{kind} are in parentheses."
    by = f" by {words.name(setup.names['groups'])}" if "groups" in setup.names else ""
    count = f" ({counted(setup.n_clusters, 'cluster')})" if setup.n_clusters else ""
    return f"{kind}, in parentheses, are clustered{by}{count}."


def _tests(found: Findings, record: Record, wide: bool) -> list[str]:
    setup, solution = record.setup, found.solution
    count = len(solution.crossings)
    drawn = f"all {count:,}" if setup.enumerated else f"{count - 1:,}"
    sides = "two-sided" if setup.alternative == "two-sided" else f"one-sided ({setup.alternative})"
    plain, adjusted = ("", "") if wide else (", in brackets,", ", in braces,")
    family = f"all {counted(int(found.tested.sum()), 'test')} in the table"
    gamma, method = float(solution.levels.gamma), solution.method.name
    if gamma:
        how = f"false discovery exceedance (single-step method, gamma = {gamma:g})"
    else:
        steps = "single-step" if method == "single-step" else "step-down"
        how = f"familywise error rate ({steps} maxT)"
    lines = [
        f"The p-values{plain} are {sides} and come from {drawn} "
        f"{_TESTS.get(setup.resampling, 'resamples')} ({setup.units}; seed {setup.seed}).",
        f"Adjusted p-values{adjusted} control the {how} over {family}.",
    ]
    if gamma and method != "single-step":
        lines.append(f"Discoveries are those of the {method} method.")
    if setup.instruments:
        lines.append("The tests are Anderson-Rubin tests, which allow for weak instruments.")
    if record.sizes.max() > 1:
        lines.append("Where several estimates share a p-value, it is that of their joint test.")
    return lines
