"""Tables of an audit's results, and a line for each study that failed a check."""

from __future__ import annotations

import json
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from audit.rates import BROKEN, SOUND, STAGES


def read(path: Path) -> list[dict]:
    rows = [json.loads(line) for line in path.read_text().splitlines()]
    return sorted(rows, key=lambda row: row["seed"])


def _table(rows: dict[str, dict], first: str) -> Iterator[str]:
    heads = [first, *next(iter(rows.values()), {})]
    yield from ("", f"| {' | '.join(heads)} |", "|---" * len(heads) + "|")
    for name, row in rows.items():
        yield f"| {name} | {' | '.join(map(str, row.values()))} |"


def _summary(studies: pd.DataFrame) -> dict:
    sound, broken = studies[studies["rate"] <= SOUND], studies[studies["rate"] > BROKEN]
    quiet = studies[~studies["doubted"]]
    return {
        "studies": len(studies),
        "sound": len(sound),
        "of those, warned": sound["doubted"].sum(),
        f"above {BROKEN}": len(broken),
        "of those, not warned": (~broken["doubted"]).sum(),
        "error where not warned": f"{quiet['first_errors'].mean() / STAGES[0][0]:.3f}",
    }


def _rates(rows: list[dict]) -> Iterator[str]:
    studies = pd.DataFrame(rows)
    studies["rate"] = studies["errors"] / studies["runs"]
    studies["doubted"] = 2 * studies["warned"] >= studies["runs"]
    traits = pd.DataFrame(studies["traits"].tolist())
    method = traits.reindex(columns=["score", "resampling"]).fillna("default")
    method = method["score"].where(
        method["resampling"].isin(["sign-flip", "default"]), method["resampling"]
    )
    for name, by in (("kind", traits["kind"]), ("score or resampling", method)):
        parts = {key: _summary(part) for key, part in studies.groupby(by)}
        yield from _table({"all": _summary(studies)} | parts, name)
    shares = pd.DataFrame(studies["codes"].tolist()).div(studies["runs"], axis=0)
    classes = {
        "sound": studies["rate"] <= SOUND,
        "between": studies["rate"].between(SOUND, BROKEN, inclusive="right"),
        f"above {BROKEN}": studies["rate"] > BROKEN,
    }
    given = {
        code: {k: (x[v] >= 0.5).sum() for k, v in classes.items()} for code, x in shares.items()
    }
    yield from _table(dict(sorted(given.items())), "warning")
    sound, middle = studies[classes["sound"]], studies[classes["between"]]
    yield f"\nSound studies warn in {np.mean(sound['warned'] / sound['runs']):.1%} of their runs."
    yield f"Of {len(middle)} in between, {middle['doubted'].sum()} warn."
    yield f"Runs: {studies['runs'].sum():,}. Plain effects: {dict(Counter(studies['effect']))}."
    tried = Counter((x["about"], x["works"]) for row in rows for x in row["advice"])
    yield f"Advice, and whether it worked: {dict(sorted(tried.items()))}."


def _failures(row: dict) -> Iterator[str]:
    yield from (f"{key}: {row[key]}" for key in ("refused", "crashed") if key in row)
    yield from row.get("faults", [])
    if "runs" not in row:
        return
    if row["errors"] > SOUND * row["runs"] and 2 * row["warned"] < row["runs"]:
        yield f"{row['errors']} errors and {row['warned']} warnings in {row['runs']} runs"
    if row["effect"] == "missed":
        yield "a plain effect was missed without a word"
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
