"""Follow the checks' advice about the options that the user left open."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from sm_fdx._base.notices import Notice, notice
from sm_fdx._run.plan import Options

# Advice about power is never followed: it may rest on what was discovered.
_KINDS = "error-rate", "estimates"


def apply_advice(options: Options, notices: list[Notice]) -> tuple[Options, list[Notice]]:
    """Return the options that some `notices` advise, and those notices.

    Advice is followed whole or not at all, and settles the options that it changes.
    """
    changes: dict[str, Any] = {}
    heeded = []
    for said in notices:
        new = {name: x for name, x in said.advice.items() if getattr(options, name, None) != x}
        agrees = all(changes.get(name, x) == x for name, x in new.items())
        if said.kind in _KINDS and new and agrees and options.left_open.issuperset(new):
            changes |= new
            heeded.append(said)
    return replace(options, left_open=options.left_open.difference(changes), **changes), heeded


def remedy_note(first: Options, last: Options, heeded: list[Notice]) -> list[Notice]:
    """Say which options were changed from the `first`, and for which warnings."""
    if not (names := sorted(first.left_open - last.left_open, reverse=True)):
        return []
    used = " and ".join(f"{name}={getattr(last, name)!r}" for name in names)
    usual = " and ".join(repr(getattr(first, name)) for name in names)
    codes = ", ".join(dict.fromkeys(x.code for x in heeded))
    text = f"Used {used}, since {usual} would be unreliable in this study ({codes})."
    return [notice("remedy-applied", text)]
