"""Audit random studies, and write a line of JSON for each as it is done.

cd benchmarks
python -m audit run results.jsonl --first 0 --studies 1000
python -m audit report results.jsonl
python -m audit run results.jsonl --studies 20 --checks exact --fix kind=panel --fix gaps=0.4
"""

from __future__ import annotations

import argparse
import ast
import json
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

from joblib import Parallel, delayed

from audit import exact, rates, report
from audit.generator import draw


def audit(seed: int, fixed: dict[str, Any], checks: list[str]) -> dict[str, Any]:
    """Run the checks on one study. An error is a finding like any other."""
    start, case = time.process_time(), draw(seed, fixed)
    row = {"seed": seed, "formula": case.formula, "rows": len(case.data), "traits": case.traits}
    row |= {"responses": case.n_responses, "units": case.n_units, "default": case.is_default}
    try:
        if "exact" in checks:
            row["faults"] = exact.faults(case)
        if "rates" in checks:
            row |= rates.measure(case)
    except Exception as error:
        row["refused" if type(error) is ValueError else "crashed"] = repr(error)
    return row | {"seconds": round(time.process_time() - start, 2)}


def _choice(text: str) -> tuple[str, Any]:
    name, _, value = text.partition("=")
    with suppress(ValueError, SyntaxError):
        return name, ast.literal_eval(value)
    return name, value


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("action", choices=["run", "report"])
    parser.add_argument("file", type=Path, help="a run goes on from the studies that it holds")
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--studies", type=int, default=1000)
    parser.add_argument(
        "--checks", nargs="+", choices=["exact", "rates"], default=["exact", "rates"]
    )
    parser.add_argument("--fix", type=_choice, action="append", default=[], metavar="NAME=VALUE")
    parser.add_argument("--jobs", type=int, default=-1)
    args = parser.parse_args()
    if args.action == "run":
        done = {row["seed"] for row in report.read(args.file)} if args.file.exists() else set()
        seeds = [seed for seed in range(args.first, args.first + args.studies) if seed not in done]
        tasks = (delayed(audit)(seed, dict(args.fix), args.checks) for seed in seeds)
        with args.file.open("a") as file:
            for row in Parallel(args.jobs, batch_size=1, return_as="generator_unordered")(tasks):
                print(json.dumps(row), file=file, flush=True)
    print("\n".join(report.lines(report.read(args.file))))


if __name__ == "__main__":
    main()
