"""Actions for flags that are given twice: values are combined or refused, never dropped."""

from __future__ import annotations

import argparse
from typing import Any


class Once(argparse.Action):
    """Take one value. The same again is harmless, and another is refused."""

    def __call__(self, parser: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        """Store the value."""
        earlier = _earlier(namespace, self.dest)
        earlier.append(value)
        if value != earlier[0]:
            first = "all" if earlier[0] is None else earlier[0]
            both = f"{first!r} and {'all' if value is None else value!r}"
            parser.error(f"{flag} can be given only once, and has both {both}")
        setattr(namespace, self.dest, value)


class Switch(argparse.BooleanOptionalAction):
    """Take ``--flag`` or ``--no-flag``, and not both."""

    def __call__(self, parser: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        """Store the choice."""
        earlier = _earlier(namespace, self.dest)
        earlier.append(flag)
        if flag != earlier[0]:
            parser.error(f"{earlier[0]} and {flag} contradict each other; choose once")
        super().__call__(parser, namespace, value, flag)


class Collect(argparse.Action):
    """Take several values, each of which counts once."""

    def __call__(self, parser: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        """Add the value to the earlier ones."""
        earlier = _earlier(namespace, self.dest)
        if value not in earlier:
            earlier.append(value)
        setattr(namespace, self.dest, self.join(earlier))

    def join(self, values: list[Any]) -> Any:
        """Return what the values mean together."""
        return [*values]


class Conditions(Collect):
    """Take conditions that must all hold."""

    def join(self, values: list[str]) -> str:
        """Return one condition."""
        return values[0] if len(values) == 1 else " and ".join(f"({x})" for x in values)


class OneOrMore(Collect):
    """Take a column, or a list of several."""

    def join(self, values: list[str]) -> str | list[str]:
        """Return the column, or the list of them."""
        return values[0] if len(values) == 1 else [*values]


def _earlier(namespace: argparse.Namespace, name: str) -> list[Any]:
    return vars(namespace).setdefault("_typed", {}).setdefault(name, [])
