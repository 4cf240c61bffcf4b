"""Centre the estimates at their mode, where effects in one direction have moved the normalization.

Size factors and sample medians take the middle of all responses, and so miss by a few percent if
most effects point one way. Every unchanged response then has the same small false effect. Moving
the offsets until the mode is zero removes it, as in LinDA (Zhou and others 2022). docs/counts.md
has the method, and benchmarks/audit/noise.py measures what the constants achieve.
"""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np
from scipy import special

from sm_fdx._base.checks import name_some
from sm_fdx._base.notices import Notice
from sm_fdx._base.record import count_subgroups
from sm_fdx._base.typing import Floats
from sm_fdx._corrections.mode import LEAST_RESPONSES, Mode, find_mode, find_modes, tested_columns
from sm_fdx._diagnostics.depth import holds_counts
from sm_fdx._diagnostics.evidence import CLEAR, Evidence
from sm_fdx._diagnostics.pools import Pool
from sm_fdx._glm.linalg import Basis
from sm_fdx._run.stream import Runner
from sm_fdx._study.data.subgroups import by_subgroup
from sm_fdx._study.study import Study

# A bias of this size in every null statistic makes their tails beyond 4 a third heavier. In a
# one-sided test less than half of it does.
_HARMS_LISTS, _HARMS_ONE_SIDE = 0.2, 0.1
# This much moves the mean of a hundred independent statistics by about its standard error.
_HARMS_SETS = 0.1
# With a few degrees of freedom even a large shift is seldom clear. Sets allow for it from this z.
_LIKELY = 1.5
# Moderate effects pull the mode their way, so centring leaves up to this share of the bias. Tests
# of sets allow for it. The audit's kind "one direction" measured 0.16 to 0.21.
_LEFT_OVER = 0.25
# A shift of 1.4% is worth removing from the fold changes, even if it harms only sets.
_VISIBLE = 0.02 * np.log(2)
# Normalizing the samples leaves their responses with less than this mean correlation.
_NORMALIZED = 0.02
# An estimate this many standard errors from the mode is probably an effect.
_LARGE_T = 3
# So many estimates show whether a table that the user normalized needs a closer look.
_SCREENED = 4000


@dataclass(frozen=True)
class Centring:
    """The `study` to fit instead, if any, and the notices about it.

    `bias` is what the shift may still leave in the null statistics, responses by terms.
    """

    study: Study | None = None
    notices: list[Notice] = field(default_factory=list)
    bias: Floats | None = None


def centre_at_mode(evidence: Evidence, runner: Runner) -> Centring:
    """Remove a significant shift from effects that are only relative, and warn of one elsewhere."""
    study = evidence.study
    pools = [
        pool
        for pool in (evidence.pools if study.design.instruments is None else [])
        if len(pool.members) >= LEAST_RESPONSES
        and (pool.family.linear or holds_counts(pool.family))
    ]
    one_design = study.design.usable is None and len(study.families) == 1
    movable = study.relative and one_design and "offset" not in study.matrices
    pools = pools if movable else [pool for pool in pools if _may_be_shifted(evidence, pool)]
    compares = {term: _is_difference(evidence, term) for term in {pool.term for pool in pools}}
    pools = [pool for pool in pools if compares[pool.term]]
    modes = find_modes(evidence, runner, pools) if pools else []
    clear = [mode for mode in modes if mode.z >= CLEAR]
    # Among many terms or subgroups, one would often be clear by chance.
    sure = [x for x in clear if len(modes) * special.ndtr(-x.z) <= special.ndtr(-CLEAR)]
    if not movable:
        shifted = [x for x in sure if abs(x.bias) >= _HARMS_SETS and x.correlation < _NORMALIZED]
        shifted = [x for x in shifted if _is_pulled_by_effects(x.value, x.mean)]
        return Centring(notices=[_warning(evidence, modes, shifted)] if shifted else [])

    n_subgroups = count_subgroups(study.responses.labels)
    moved = {x.pool.members[0] % n_subgroups for x in sure if _matters(evidence, x)}
    bias = np.zeros(evidence.tested.shape)
    likely = [x for x in modes if x.z >= (_LIKELY if abs(x.bias) >= _HARMS_LISTS else CLEAR)]
    for x in (x for x in likely if evidence.n_columns[x.pool.term] == 1):
        centred = x.pool.members[0] % n_subgroups in moved
        bias[x.pool.members, x.pool.term] = x.bias * (_LEFT_OVER if centred else 1)
    modes = [mode for mode in modes if mode.pool.members[0] % n_subgroups in moved]
    if not modes:
        return Centring(bias=bias if bias.any() else None)
    largest = max(modes, key=lambda mode: abs(mode.value))
    note = evidence.say(
        "mode-centred",
        evidence.within(mode.pool for mode in modes),
        "The unchanged responses shared a false effect{}, as when most effects point one way and "
        "bias the normalization. So the estimates were centred at their mode, which moved coef by "
        f"{'up to ' * (len(modes) > 1)}{-largest.value:.3g}.",
    )
    return Centring(_centred(evidence, modes), [note] if note else [], bias if bias.any() else None)


def _is_difference(evidence: Evidence, term: int) -> bool:
    """Tell whether a test is of a difference, which adding a constant to all rows leaves alone."""
    ones = np.ones((1, evidence.study.n_rows))
    others = evidence.plan.hypotheses[term].split(evidence.study.design.columns[:1])[1]
    return bool(np.abs(Basis.of(others, ones, evidence.plan.levels).residual(ones)).max() < 1e-6)


def _matters(evidence: Evidence, mode: Mode) -> bool:
    """Tell whether a shift is large enough to remove."""
    two_sided = evidence.plan.options.alternative == "two-sided"
    if abs(mode.bias) >= (_HARMS_LISTS if two_sided else _HARMS_ONE_SIDE):
        return True
    return abs(mode.bias) >= _HARMS_SETS and abs(mode.value) >= _VISIBLE


def _centred(evidence: Evidence, modes: list[Mode]) -> Study:
    """Return the study with the offsets that move these modes to zero."""
    study, n_subgroups = evidence.study, count_subgroups(evidence.study.responses.labels)
    contrasts = evidence.plan.contrasts[len(study.design.names) :]
    masks = np.ones((1, study.n_rows), bool) if study.subgroups is None else study.subgroups.masks
    offsets = np.zeros((n_subgroups, study.n_rows)) + study.vectors.get("offset", 0.0)
    for number, (offset, rows) in enumerate(zip(offsets, masks, strict=True)):
        if subgroup_modes := [
            mode for mode in modes if mode.pool.members[0] % n_subgroups == number
        ]:
            # Contrasts that depend on each other, as all pairs do, get the least-squares fit.
            inverse = np.linalg.pinv(contrasts[[mode.column for mode in subgroup_modes]])
            shift = inverse @ [mode.value for mode in subgroup_modes] @ study.design.columns[0]
            offset += shift - shift[rows].mean()
    vectors = {name: x for name, x in study.vectors.items() if name != "offset"}
    if n_subgroups == 1:
        return replace(study, vectors=vectors | {"offset": offsets[0]})
    width = len(study.responses.labels) // n_subgroups
    tables = [offset[rows] for offset, rows in zip(offsets, masks, strict=True)]
    matrices = study.matrices | {"offset": by_subgroup(tables, masks, width)}
    return replace(study, vectors=vectors, matrices=matrices)


def _is_pulled_by_effects(mode: float, mean: float) -> bool:
    """Tell whether effects in one direction have pulled zero away from the mode.

    The mean estimate then lies well toward zero, or beyond. A real shift of all moves both alike.
    """
    return (mode - mean) * mode >= mode * mode / 4


def _may_be_shifted(evidence: Evidence, pool: Pool) -> bool:
    """Screen a pool for a shift by its reported estimates, which takes no further pass."""
    # Whoever names a value for the null hypothesis may have allowed for the shift.
    if evidence.plan.hypotheses[pool.term].constants.any():
        return False
    some = pool.members[:: -(-len(pool.members) // _SCREENED)]
    for column in len(evidence.study.design.names) + np.array(tested_columns(evidence, pool)):
        estimates, errors = (
            evidence.fitted.values[some, column],
            evidence.fitted.errors[some, column],
        )
        known = np.isfinite(estimates + errors) & (errors > 0)
        if known.sum() >= LEAST_RESPONSES:
            mode = find_mode(estimates[known], errors[known])[0]
            bias = abs(mode) / np.median(errors[known])
            if (
                bias >= _HARMS_SETS / 2
                and _is_pulled_by_effects(mode, estimates[known].mean())
                and _has_opposite_effects(np.sign(mode) * (estimates - mode)[known] / errors[known])
            ):
                return True
    return False


def _has_opposite_effects(t: Floats) -> bool:
    """Tell whether clearly more large t ratios are negative than positive; the mode is positive.

    Skew moves the mode too, but its large t ratios lie on the mode's side.
    """
    opposite, same = np.count_nonzero(t < -_LARGE_T), np.count_nonzero(t > _LARGE_T)
    return bool(opposite - same > CLEAR * np.sqrt(opposite + same))


def _warning(evidence: Evidence, modes: list[Mode], shifted: list[Mode]) -> Notice:
    """Warn of the shift, and suggest testing against the mode of the most `shifted` pool."""
    worst = max(shifted, key=lambda mode: abs(mode.bias)).pool
    names = [name for hypothesis in evidence.plan.hypotheses for name in hypothesis.names]
    test = ", ".join(f"{names[x.column]} = {x.value:.3g}" for x in modes if x.pool is worst)
    remedy = f"test against the mode, with test={test!r}"
    if (subgroups := evidence.study.subgroups) is not None:
        label = subgroups.labels[worst.members[0] % len(subgroups.labels)]
        remedy = f"fit each subgroup alone and {remedy} in {name_some([label])}"
    if evidence.study.discrete:
        remedy = f"leave out normalization, or {remedy}"
    warning = evidence.say(
        "common-shift",
        evidence.within(mode.pool for mode in shifted),
        "Most effects point one way{}, and the other estimates share a small shift the other way. "
        "If the samples were normalized by their responses, that shift is false, and the error "
        f"rate can be far above alpha, above all for sets: {remedy}.",
    )
    assert warning is not None
    return warning
