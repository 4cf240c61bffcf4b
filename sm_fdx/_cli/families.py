"""Turn ``--family`` and ``--link`` into what the model takes."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from typing import Any

from statsmodels.genmod.families import links
from statsmodels.tools.sm_exceptions import DomainWarning

from sm_fdx._base.checks import check_choice
from sm_fdx._cli.flags.values import LINKS
from sm_fdx._cli.names import select
from sm_fdx._glm.names import BINARY, NAMED, family_name

_CLASSES = {name.lower(): kind for name, kind in vars(links).items() if name[0].isupper()}
_CLASSES |= {"inverse": links.InversePower, "inverse_squared": links.InverseSquared}


def choose_family(
    specs: Sequence[str], link: str | None, var_power: float | None, responses: Sequence[str]
) -> Any:
    """Return one family, or a dict from response to family if some have their own."""
    parts = [spec.rpartition("=") for spec in specs]
    common = [family for names, _, family in parts if not names] or ["gaussian"]
    if len({*map(_normalized, common)}) > 1:
        raise ValueError(
            "--family is given twice for all responses; give it once, and for some responses "
            "write NAMES=FAMILY"
        )
    if link and ":" in common[0]:
        raise ValueError("the link is given twice, in --family and in --link")
    if var_power is not None and not any(f.lower().startswith("tweedie") for *_, f in parts):
        raise ValueError("--var-power is for --family tweedie")
    default = _family(f"{common[0]}:{link}" if link else common[0], var_power)
    chosen = {
        f"{names}={spec}": (select([names], responses, "--family", "response"), _normalized(spec))
        for names, _, spec in parts
        if names
    }
    # A later flag makes exceptions to an earlier one, but must leave it some response.
    final = {name: spec for names, spec in chosen.values() for name in names}
    for typed, (names, spec) in chosen.items():
        if all(final[name] != spec for name in names):
            raise ValueError(
                f"--family {typed} is undone by a later --family; name each response once, "
                "or put the exceptions last"
            )
    families = {spec: _family(spec, var_power) for spec in final.values()}
    by_response = {name: families[spec] for name, spec in final.items()}
    return dict.fromkeys(responses, default) | by_response if by_response else default


def _normalized(spec: str) -> str:
    return spec.strip().lower().replace("-", "_")


def _family(spec: str, var_power: float | None) -> Any:
    name, _, link = _normalized(spec).partition(":")
    if (name := family_name(name)) in BINARY:
        if link not in ("", name):
            raise ValueError(f"--family {name} has its own link; write binomial:{link}")
        name, link = "binomial", name
    kind = NAMED[name]
    if name == "negbin":
        if link not in ("", "log"):
            raise ValueError("negbin has only the log link")
        return name
    options = {"link": _CLASSES[check_choice("the link", link, LINKS)]()} if link else {}
    if name == "tweedie":
        if var_power is None:
            raise ValueError("--family tweedie needs --var-power, such as 1.5")
        options["var_power"] = var_power
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DomainWarning)
            return kind(**options)
    except ValueError:
        raise ValueError(f"the {name} family does not take the {link} link") from None
