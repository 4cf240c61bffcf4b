"""Follow the checks' advice about the options that the user left open."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sm_fdx._base.checks import name_some
from sm_fdx._base.notices import Notice, notice
from sm_fdx._base.record import count_subgroups
from sm_fdx._base.typing import Bools
from sm_fdx._diagnostics.estimates import too_short
from sm_fdx._diagnostics.evidence import Evidence
from sm_fdx._model.observing import Observed
from sm_fdx._run.fitting import Fitted
from sm_fdx._run.plan import Options

# Advice about power is never followed: it may rest on what was discovered.
_KINDS = "error-rate", "estimates"


@dataclass(frozen=True)
class Remedied:
    """The `parts` under the final `options`, and a note if those are not the first.

    `cov_types` names both kinds of standard errors, if only some responses changed theirs.
    """

    parts: list[Observed]
    options: Options
    notes: list[Notice]
    cov_types: str | None = None


def follow_advice(observe: Callable[[Options], list[Observed]], first: Options) -> Remedied:
    """Observe the parts, and again with other options until no advice is left to follow."""
    options, observed, before = first, observe(first), None
    heeded: list[Notice] = []
    while True:
        better, causes = _advised(options, [x for part in observed for x in part.notices])
        if not causes:
            break
        # Moderated errors go with their score, so no response can keep them.
        mixable = options.cov_type not in (better.cov_type, "moderated")
        if mixable and observed[0].evidence is not None:
            before = observed[0].evidence.fitted, _sound_intervals(observed[0].evidence)
        options, heeded = better, heeded + causes
        del observed  # These fits need not be held beside the next.
        observed = observe(options)
    if not heeded:
        return Remedied(observed, options, [])
    names = sorted(first.left_open - options.left_open, reverse=True)
    used = {name: f"{name}={getattr(options, name)!r}" for name in names}
    cov_types = None
    if before is not None and before[1].any() and (evidence := observed[0].evidence) is not None:
        _restore_errors(evidence.fitted, *before)
        changed = evidence.study.responses.labels[~before[1] & evidence.tested.any(axis=1)]
        used["cov_type"] += f" for {name_some(changed, 3)}"
        cov_types = f"{first.cov_type} or {options.cov_type}"
    usual = " and ".join(repr(getattr(first, name)) for name in names)
    codes = ", ".join(dict.fromkeys(x.code for x in heeded))
    text = f"Used {' and '.join(used.values())}, since {usual} would be unreliable here ({codes})."
    return Remedied(observed, options, [notice("remedy-applied", text)], cov_types)


def _advised(options: Options, notices: list[Notice]) -> tuple[Options, list[Notice]]:
    """Return the options that some `notices` advise, and those notices.

    Advice is followed whole or not at all, and settles the options that it changes.
    """
    changes: dict[str, Any] = {}
    heeded = []
    for advised in notices:
        new = {name: x for name, x in advised.advice.items() if getattr(options, name, None) != x}
        agrees = all(changes.get(name, x) == x for name, x in new.items())
        if advised.kind in _KINDS and new and agrees and options.left_open.issuperset(new):
            changes |= new
            heeded.append(advised)
    return replace(options, left_open=options.left_open.difference(changes), **changes), heeded


def _sound_intervals(evidence: Evidence) -> Bools:
    """Mark the responses that keep their errors, so that a sparse one does not change the others.

    Where most that share a design need longer intervals, all get them, so a table has one kind.
    """
    shape = -1, count_subgroups(evidence.study.responses.labels)
    short, tested = (x.any(axis=1).reshape(shape) for x in (too_short(evidence), evidence.tested))
    most = (2 * short.sum(axis=0) > tested.sum(axis=0)) & (evidence.study.design.usable is None)
    return (tested & ~short & ~most).ravel()


def _restore_errors(new: Fitted, old: Fitted, responses: Bools) -> None:
    """Copy the `old` standard errors of these `responses` into the `new` fits."""
    for name in ("errors", "interval_dof", "first_stage"):
        np.copyto(getattr(new, name).T, getattr(old, name).T, where=responses)
