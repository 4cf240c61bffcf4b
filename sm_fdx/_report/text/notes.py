"""The headings of a paper's table, and the notes that let it be read by itself."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from functools import partial

import numpy as np

from sm_fdx._base.checks import counted
from sm_fdx._base.meaning import SCALES, Estimand, ResponseModel
from sm_fdx._base.notices import texts
from sm_fdx._base.record import Record
from sm_fdx._diagnostics.outcome import weaknesses
from sm_fdx._report.findings import Findings
from sm_fdx._report.text.guarantee import claims, made_by
from sm_fdx._report.text.meaning import by_model, conditions, meaning_notices
from sm_fdx._report.text.names import Words, listed, reference_levels
from sm_fdx._report.text.ratios import ratio_name

_ERRORS = {
    "nonrobust": "Classical standard errors",
    "cluster": "Standard errors",
    "moderated": "Moderated standard errors",
    "CR2": "CR2 standard errors",
}
_TESTS = {
    "symmetry": "sign flips of the scores",
    "exchangeability": "permutations",
    "normality": "rotations",
}
_COMBINED = {
    "squares": "sum of their squared statistics",
    "mean": "mean of their statistics",
    "max": "largest of their statistics",
}
_INPUTS = {"var_weights": "Weights", "freq_weights": "Frequency weights"}
_INPUTS |= {name: name.capitalize() for name in ("exposure", "offset", "trials")}


def headings(words: Words, whole: bool = False) -> list[str]:
    """Head each tested coefficient. Unless `whole`, a shared reference is left to the notes."""
    estimands, heads = words.record.estimands, []
    names = (name for term in words.record.coefficients for name in term)
    arms, several = _arms_of(estimands), len(_series(words)) > 1
    for name, estimand in zip(names, estimands, strict=True):
        x, period = estimand.comparison, estimand.period
        if name in words.labels or not (x or period):
            label = words.name(name)
            heads.append(label if name in words.labels else words.restated(estimand, label))
            continue
        if period:
            head = words.level(period.variable, period.level)
            head = f"{words.levels(period.of)}: {head}" if several and period.of else head
        elif x:
            head = words.level(x.variable, x.level)
            head += "" if arms and not whole else f" vs. {words.level(x.variable, x.against)}"
        heads.append(head + words.null(estimand))
    return heads


def _arms_of(estimands: list[Estimand]) -> str | None:
    """Return the variable of which the coefficients are several levels against its reference."""
    x, *others = (estimand.comparison for estimand in estimands)
    if not (x and others and reference_levels(estimands).get(x.variable) == [x.against]):
        return None
    same = all(y and (y.variable, y.against) == (x.variable, x.against) for y in others)
    return x.variable if same else None


def _series(words: Words) -> list[tuple[str, str]]:
    """List what is followed over periods, each with the variable that holds those."""
    periods = (x.period for x in words.record.estimands if x.period)
    return list(dict.fromkeys((words.levels(x.of), x.variable) for x in periods))


def explain(
    findings: Findings,
    words: Words,
    wide: bool,
    joint: Iterable[str],
    intervals: bool,
    arms: list[str] | None,
) -> list[str]:
    """Return the notes: the model, the standard errors, the tests, the guarantee, the warnings.

    The notes on the `arms`, if those are shown, take the place of that on the control means.
    """
    record = words.record
    return [
        *_model(words),
        *_design(words),
        *(_control_means(record) if arms is None else arms),
        *_precision(words, intervals),
        *_tests(findings, record, wide),
        *strata_note(words),
        # The notes on the design have named the reference levels and the scales.
        *(
            x.text
            for x in meaning_notices(words, None)
            if x.code not in ("reference-level", "scales") and not x.is_warning
        ),
        *texts(record.setup.notices, "meaning"),
        *(x.text for x in findings.notices if x.code == "adjusted-below"),
        *claims(findings.solution),
        *joint,
        *(f"Warning: {line}" for line in weaknesses(findings.notices)),
        made_by(record.setup.version),
    ]


def strata_note(words: Words) -> list[str]:
    """Say what became of the strata, if any were given."""
    setup = words.record.setup
    sentences = [x.text for x in setup.notices if x.code == "strata"]
    if not sentences or setup.assumes == "exchangeability":
        return sentences
    named = f" ({words.name(setup.names['strata'])})" if "strata" in setup.names else ""
    return [
        f"The strata{named} were not used: they restrict only permutations, and do not enter the "
        "model."
    ]


def explain_joint(statistic: str, turned: list[str], count: int) -> Iterator[str]:
    """Say what the `count` tests of whole panels are."""
    signs = f", with the sign of {listed(turned)} reversed" if turned else ""
    yield (
        "The test of all together is that none of the outcomes above it has an effect, and uses "
        f"the {_COMBINED[statistic]}{signs}."
    )
    if count > 1:
        yield f"These {count:,} tests are a family of their own, with familywise adjusted p-values."


def _model(words: Words) -> Iterator[str]:
    record, setup, models = words.record, words.record.setup, words.record.meaning.models
    each = "Each outcome" + " and subgroup" * bool(record.meaning.subgroups) + " has its own"
    kinds, first = {model.kind for model in models}, models[0]
    general = "model" if "other" in kinds else "generalized linear model"
    effects = partial(_effects, words)
    if record.has_fold_changes:
        logs = "natural logs of " * (words.scale != "ratio")
        yield f"{each} model; estimates are {logs}fold changes."
    elif setup.instruments:
        yield (
            f"{each} two-stage least squares regression, in which {words.name(setup.endogenous)} "
            f"is instrumented by {_join(words, setup.instruments)}."
        )
    elif kinds == {"linear"}:
        yield f"{each} least squares regression (identity link)."
    elif len(groups := by_model(words, lambda x: f"{effects(x)} ({_family(x)})")) > 1:
        yield f"{each} {general}."
        yield from (f"For {responses}, estimates are {x}." for x, responses in groups.items())
    else:
        name = f"family: {first.family}; link: {first.link}" if first.link else first.family
        yield f"{each} {general} ({name}), and estimates are {effects(first)}."


def _effects(words: Words, model: ResponseModel) -> str:
    ratio = words.scale != "coefficient" and ratio_name(words.record, model)
    if ratio and any(x.differences != 1 for x in model.estimands):
        return f"exponentiated effects on {SCALES[model.scale][0]}"
    return f"{ratio}s" if ratio else f"effects on {SCALES[model.scale][0]}"


def _family(model: ResponseModel) -> str:
    return f"{model.family} family, {model.link} link" if model.link else model.family


def _design(words: Words) -> Iterator[str]:
    record, setup, meaning = words.record, words.record.setup, words.record.meaning
    arms = _arms_of(record.estimands)
    for variable, levels in reference_levels(record.estimands).items():
        shown = listed(words.value(variable, level) for level in levels)
        relation = "a difference from" if words.scale == "coefficient" else "a comparison with"
        against = f", and each estimate is {relation} it" if variable == arms else ""
        yield f"The reference level of {words.name(variable)} is {shown}{against}."
    yield from conditions(words)
    for of, variable in _series(words):
        if of:
            yield f"The effect of {of} is estimated at each level of {words.name(variable)}."
    if len(meaning.right_sides) > 1:
        yield f"Controls differ by outcome: {setup.formula}."
    elif meaning.controls:
        yield f"Controls: {_join(words, meaning.controls)}."
    if meaning.fixed_effects:
        yield f"Fixed effects: {_join(words, meaning.fixed_effects)}."
    for key, title in _INPUTS.items():
        if key in setup.names:
            yield f"{title}: {words.name(setup.names[key])}."


def _control_means(record: Record) -> Iterator[str]:
    if not np.isnan(record.control_mean).all():
        logged = record.has_fold_changes and record.meaning.models[0].kind == "linear"
        means = "Control means" + ", of natural logs of counts per million," * logged
        weighted = " but with the weights" * ("var_weights" in record.setup.names)
        yield f"{means} are those of the group compared with, without adjustment{weighted}."
        if record.meaning.rates:
            yield "With an exposure, the control mean is a rate: the total over the total exposure."


def _join(words: Words, codes: Iterable[str]) -> str:
    return listed(map(words.name, codes))


def cluster_heads(words: Words) -> list[str]:
    """Head the counts of clusters, if the standard errors rest on different numbers of them."""
    record = words.record
    counts = record.clusters[~np.isnan(record.statistic).all(axis=1)]
    if (counts == counts[0]).all():
        return []
    ways = _clustered_by(words)
    return ["Clusters"] if len(ways) == 1 else [f"Clusters ({way})" for way in ways]


def _clustered_by(words: Words) -> list[str]:
    """Name each way of clustering. A single one that was given as an array has no name."""
    names, count = words.record.setup.names, words.record.clusters.shape[1]
    unnamed = {"groups": "the first groups" * (count > 1), "second_groups": "the second groups"}
    return [words.name(names[key]) if key in names else x for key, x in unnamed.items()][:count]


def _precision(words: Words, intervals: bool) -> Iterator[str]:
    """Say what stands in the parentheses."""
    if not intervals:
        yield _errors(words, ", in parentheses,")
        if words.scale != "coefficient":
            yield "The standard error of a ratio is the ratio times that of its log."
        return
    yield "In parentheses are 95% confidence intervals, not adjusted for multiple testing."
    yield _errors(words, "")


def _errors(words: Words, where: str) -> str:
    record, setup = words.record, words.record.setup
    if record.meaning.own_models:
        return f"Standard errors{where} are the fitted models' own ({setup.cov_type})."
    kind = _ERRORS.get(setup.cov_type, f"Robust ({setup.cov_type}) standard errors")
    if not record.clusters.shape[1]:
        return f"{kind} are {'in parentheses' if where else 'used'}."
    parts, differ = [], cluster_heads(words)
    for way, most in zip(_clustered_by(words), record.clusters.max(axis=0), strict=True):
        size = int(most) or setup.n_clusters
        count = f" ({counted(size, 'cluster')}{'' if most else ' in all'})"
        parts.append(f" by {way}" * bool(way) + count * bool(size and not differ))
    rest = "; the table counts each outcome's clusters" * bool(differ)
    return f"{kind}{where} are clustered{' and'.join(parts)}{rest}."


def _tests(findings: Findings, record: Record, wide: bool) -> Iterator[str]:
    setup, solution = record.setup, findings.solution
    count = len(solution.crossings)
    drawn = f"all {count:,}" if setup.enumerated else f"{count - 1:,}"
    sides = "two-sided" if setup.alternative == "two-sided" else f"one-sided ({setup.alternative})"
    plain, adjusted = ("", "") if wide else (", in brackets,", ", in braces,")
    n_tests = int(findings.tested.sum())
    family = f"all {n_tests:,} tests in the table" if n_tests > 1 else "the table's one test"
    gamma, method = float(solution.levels.gamma), solution.method
    if method.is_residual:
        way = f"residual method, at alpha = {float(solution.levels.alpha):g} only"
    elif gamma:
        way = "single-step method"
    else:
        way = "step-down maxT" if method.sequential else "single-step maxT"
    rate = "false discovery exceedance" if gamma else "familywise error rate"
    how = f"{rate} ({way}{f', gamma = {gamma:g}' * bool(gamma)})"
    yield (
        f"The p-values{plain} are {sides} and come from {drawn} {_TESTS[setup.assumes]} "
        f"({setup.units}; seed {setup.seed})."
    )
    control = "aim to control" if method.is_residual else "control"
    yield f"Adjusted p-values{adjusted} {control} the {how} over {family}."
    if gamma and method.sequential:
        yield f"Discoveries are those of the {method.name} method."
    if setup.instruments:
        yield "The tests are Anderson-Rubin tests, which allow for weak instruments."
    if record.sizes.max() > 1:
        yield "Where several estimates share a p-value, it is that of their joint test."
