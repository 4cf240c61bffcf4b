"""Tables of an audit's results, and a line for each study that failed a check."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from audit.rates import BROKEN, SOUND, STAGES

#: The fewest and the most units of a small study.
SMALL = 12, 40


def read(path: Path) -> list[dict]:
    rows = [json.loads(line) for line in path.read_text().splitlines()]
    return sorted(rows, key=lambda row: row["seed"])


def _table(rows: dict[str, dict], first: str) -> Iterator[str]:
    heads = [first, *next(iter(rows.values()), {})]
    yield from ("", f"| {' | '.join(heads)} |", "|---" * len(heads) + "|")
    for name, row in rows.items():
        yield f"| {name} | {' | '.join(map(str, row.values()))} |"


def _share(hits, total) -> str:
    return f"{hits / total:.3f} ({hits:,} of {total:,})" if total else "-"


def _mean(marks: pd.Series) -> str:
    return _share(int(marks.sum()), len(marks))


def _pooled(pairs: pd.Series) -> str:
    """Average the studies' shares, so that one of many responses counts like any other."""
    shares = [hits / total for hits, total in pairs if total]
    return f"{np.mean(shares):.3f} ({len(shares)} studies)" if shares else "-"


def _power(counts: list[dict]) -> dict:
    """Compare the mean power in these studies with the yardstick's."""
    if not counts:
        return dict.fromkeys(("compared", "power", "yardstick's", "ratio"), "-")
    ours, theirs = np.mean(
        [[x[k] / x["effects"] for k in ("ours", "yardstick")] for x in counts], 0
    )
    shown = len(counts), f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}" if theirs else "-"
    return dict(zip(("compared", "power", "yardstick's", "ratio"), shown, strict=True))


def _blind(counts: dict) -> bool:
    """Tell whether a study has under half of the yardstick's power, and no warning."""
    # A yardstick that finds almost nothing is no measure.
    weak = 2 * counts["ours"] < counts["yardstick"] >= 0.1 * counts["effects"]
    return weak and 2 * counts["warned"] < counts["runs"]


def _aims(studies: pd.DataFrame) -> dict[str, str]:
    """Return each figure that the project sets itself an aim for."""
    runs, default = STAGES[0][0], studies[studies["default"]]
    sound, broken = studies[studies["rate"] <= SOUND], studies[studies["rate"] > BROKEN]
    quiet, compared = studies[~studies["doubted"]], studies["power"].dropna()
    trusted = default[(2 * default["doubted_intervals"] < runs) & ~default["doubted"]]
    advised = [x["power"] for tried in studies["advice"] for x in tried if x.get("power")]

    def per_run(part: pd.DataFrame, name: str) -> str:
        return _share(int(part[name].sum()), runs * len(part))

    return {
        "studies": str(len(studies)),
        "error rate where there is no warning (aim: 0.13 or less)": per_run(quiet, "first_errors"),
        f"studies above {BROKEN} that have no warning": _mean(~broken["doubted"]),
        "sound studies warned of their error rate (under 0.15)": _mean(sound["doubted"]),
        "default power over the yardstick's (0.9 or more)": _power(
            [*studies["default_power"].dropna()]
        )["ratio"],
        "advised power over the yardstick's (0.9 or more)": _power(advised)["ratio"],
        "under half the yardstick's power, with no warning (under 0.02)": _mean(
            compared.map(_blind)
        ),
        "the same, with the default options": _mean(studies["default_power"].dropna().map(_blind)),
        "default fits with any warning (small: 0.3 or less)": per_run(default, "any_warning"),
        "default fits that applied a remedy": per_run(default, "remedied"),
        "default fits told to name a score or cov_type (0)": per_run(default, "told"),
        "default 95% intervals that cover (0.93 or more)": _pooled(default["pointwise"]),
        "default simultaneous intervals that cover (0.93 or more)": _pooled(
            default["simultaneous"]
        ),
        "the same two, without a warning of estimates or error rate": ", ".join(
            _pooled(trusted[name]) for name in ("pointwise", "simultaneous")
        ),
    }


def _summary(studies: pd.DataFrame, power: str) -> dict:
    sound, broken = studies[studies["rate"] <= SOUND], studies[studies["rate"] > BROKEN]
    quiet = studies[~studies["doubted"]]
    return {
        "studies": len(studies),
        "sound": len(sound),
        "of those, warned": sound["doubted"].sum(),
        f"above {BROKEN}": len(broken),
        "of those, not warned": (~broken["doubted"]).sum(),
        "error where not warned": f"{quiet['first_errors'].mean() / STAGES[0][0]:.3f}",
    } | _power([*studies[power].dropna()])


def _advice(rows: list[dict]) -> Iterator[str]:
    tried: dict[str, list[dict]] = {}
    for x in (x for row in rows for x in row["advice"]):
        tried.setdefault(", ".join(f"{k}={v}" for k, v in x["advice"].items()), []).append(x)
    table = {
        name: {"tried": len(own), "worked": sum(x["works"] for x in own)}
        | _power([x["power"] for x in own if x.get("power")])
        for name, own in sorted(tried.items())
    }
    yield from _table(table, "advice")


def _rates(rows: list[dict]) -> Iterator[str]:
    studies = pd.DataFrame([{"power": None, "default_power": None} | row for row in rows])
    studies["rate"] = studies["errors"] / studies["runs"]
    studies["doubted"] = 2 * studies["warned"] >= studies["runs"]
    small = studies["units"].between(*SMALL)
    parts = {
        "all": studies,
        "{} to {} units".format(*SMALL): studies[small],
        "others": studies[~small],
    }
    aims = pd.DataFrame({name: _aims(part) for name, part in parts.items()})
    yield from _table(aims.to_dict("index"), "figure")
    traits = pd.DataFrame(studies["traits"].tolist())
    method = traits.reindex(columns=["score", "resampling"]).fillna("default")
    method = method["score"].where(
        method["resampling"].isin(["sign-flip", "default"]), method["resampling"]
    )
    for name, by, power in (
        ("kind (power of default fits)", traits["kind"], "default_power"),
        ("score or resampling", method, "power"),
    ):
        parts = {key: _summary(part, power) for key, part in studies.groupby(by)}
        yield from _table({"all": _summary(studies, power)} | parts, name)
    shares = pd.DataFrame(studies["codes"].tolist()).div(studies["runs"], axis=0).fillna(0)
    classes = {
        "sound": studies["rate"] <= SOUND,
        "between": studies["rate"].between(SOUND, BROKEN, inclusive="right"),
        f"above {BROKEN}": studies["rate"] > BROKEN,
    }
    given = {
        code: {k: (x[v] >= 0.5).sum() for k, v in classes.items()}
        | {"share of small default fits": f"{x[small & studies['default']].mean():.3f}"}
        for code, x in shares.items()
    }
    yield from _table(dict(sorted(given.items())), "warning")
    yield from _advice(rows)
    middle = studies[classes["between"]]
    yield f"\nOf {len(middle)} studies in between, {middle['doubted'].sum()} warn."
    yield f"Runs: {studies['runs'].sum():,}. The yardstick: {dict(Counter(studies['yardstick']))}."


def _failures(row: dict) -> Iterator[str]:
    yield from (f"{key}: {row[key]}" for key in ("refused", "crashed") if key in row)
    yield from row.get("faults", [])
    if "runs" not in row:
        return
    if row["errors"] > SOUND * row["runs"] and 2 * row["warned"] < row["runs"]:
        yield f"{row['errors']} errors and {row['warned']} warnings in {row['runs']} runs"
    for name in ["power"] if row["default"] else ["power", "default_power"]:
        if row.get(name) and _blind(row[name]):
            yield f"under half of the yardstick's, without a warning: {name} {row[name]}"
    if row["told"] and row["default"]:
        yield f"{row['told']} runs are told to name an option that was left open"
    yield from (f"advice failed: {x}" for x in row["advice"] if not x["works"])


def lines(rows: list[dict]) -> Iterator[str]:
    for row in rows:
        if failures := list(_failures(row)):
            traits = ", ".join(f"{name}={x}" for name, x in row["traits"].items() if x)
            size = f"{row['rows']} by {row['responses']}"
            yield f"study {row['seed']}: {row['formula']}; {size}; {traits}"
            yield from (f"    {line}" for line in failures)
    if rated := [row for row in rows if "runs" in row]:
        yield from _rates(rated)
    counts = {
        key: sum(bool(row.get(key)) for row in rows) for key in ("faults", "refused", "crashed")
    }
    seconds = sum(row["seconds"] for row in rows)
    yield f"\n{len(rows):,} studies in {seconds:,.0f} CPU seconds: {counts}."
