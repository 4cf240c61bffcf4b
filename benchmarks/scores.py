"""Error rate and power of the scores in small, linked, very large and two-way designs.

    python benchmarks/scores.py [--only PART ...] [--match TEXT] [--designs 6] [--seed 1000]

Each design is drawn several times, with 50 families of 30 null responses each time. The error rate
is the share of families with a discovery at alpha 0.1. The power is that of one more response,
whose effect is 4.5 standard deviations of its estimate, or 6 with two-way clusters. The reference
test is an HC2 or CR2 t on Satterthwaite's degrees of freedom, or the two-way t on those of the
smaller dimension, with Holm's rule; a term of several columns has a t for each. A star marks a
score that got a warning about its error rate in most draws.

Many families are fitted at once and then cut apart, so the skew correction, which would pool them,
is off.
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from typing import Any
from unittest import mock

import numpy as np
import score_designs as designs
from scipy import stats

from sm_fdx._glm import omission

ALPHA, FAMILIES, SIZE, EFFECTS = 0.1, 50, designs.SIZE, 100
ADJUSTED, JACKKNIFE = "leverage-adjusted", "jackknife"
#: The designs of each part, and the scores that it compares.
PARTS = {
    "small": (designs.small, ("studentized", ADJUSTED, JACKKNIFE)),
    "families": (designs.families, ("studentized", ADJUSTED, JACKKNIFE)),
    "chained": (designs.chained, (ADJUSTED, JACKKNIFE)),
    "large": (designs.large, (ADJUSTED, JACKKNIFE)),
    "crossed": (designs.crossed, (JACKKNIFE, ADJUSTED)),
}


def tested(res: Any, table: Any) -> np.ndarray:
    """Return the rows of `table` that belong to the tested term."""
    return table[[name.startswith("x") for name in res.params.index]].to_numpy()


def rates(null: Any, true: Any) -> list[float]:
    """Return the error rate and power of the largest statistic, and whether the fit warned."""
    largest = statistics(null).reshape(-1, FAMILIES, SIZE).max(axis=2)
    own = statistics(true)
    beside = np.maximum(np.tile(largest, EFFECTS // FAMILIES), own)
    return [
        ((largest >= largest[0]).mean(axis=0) <= ALPHA).mean(),
        ((beside >= own[0]).mean(axis=0) <= ALPHA).mean(),
        any(x.kind == "error-rate" and x.code != "skew" for x in null.notices),
    ]


def statistics(res: Any) -> np.ndarray:
    """Return resamples by responses, with 0 for those that could not be tested."""
    matrix, known = res.resampled_statistics(), res.statistic.notna().to_numpy()
    if matrix.shape[1] == len(known):
        return np.nan_to_num(matrix)
    every = np.zeros((len(matrix), len(known)))
    every[:, known] = matrix
    return every


def reference(design: designs.Design, res: Any) -> np.ndarray:
    """Tell which responses the reference test would reject first in their family."""
    ratios = np.abs(tested(res, res.params) / tested(res, res.bse))
    level = ALPHA / SIZE / len(ratios)
    if isinstance(design.groups, list):
        return ratios[0] > stats.t.isf(level / 2, design.data[design.groups].nunique().min() - 1)
    low, high = res.conf_int(level).to_numpy().T
    return ((low > 0) | (high < 0)).reshape(-1, len(ratios)).any(axis=1)


def run(make: Callable[..., designs.Design], scores: tuple, seed: int) -> list[list[float]]:
    """Return the `rates` of each score in one draw of a design, then those of the reference."""
    rng = np.random.default_rng(seed)
    design = make(rng)
    two_way = isinstance(design.groups, list)
    errors = "cluster" if two_way else "CR2" if design.groups else "HC2"
    null = design.responses(rng, FAMILIES * SIZE)
    first = design.fit(null, seed, score=scores[0], cov_type=errors, skew="ignore")
    estimates = tested(first, first.params)[-1]
    deviation = stats.median_abs_deviation(estimates, scale="normal", nan_policy="omit")
    true = design.responses(rng, EFFECTS, (6 if two_way else 4.5) * deviation)
    pairs = [(first, design.fit(true, seed, score=scores[0], cov_type=errors, skew="ignore"))]
    for score in scores[1:]:
        pairs.append(tuple(design.fit(y, seed, score=score, skew="ignore") for y in (null, true)))
    false, right = (reference(design, res) for res in pairs[0])
    plain = [false.reshape(FAMILIES, SIZE).any(axis=1).mean(), right.mean(), False]
    return [*(rates(*pair) for pair in pairs), plain]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS))
    parser.add_argument("--match", default="", help="only designs whose name holds this")
    parser.add_argument("--designs", type=int, default=6, help="draws of each design")
    parser.add_argument("--seed", type=int, default=1000)
    parser.add_argument("--approximate", action="store_true", help="as for very large factors")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    seeds = range(args.seed, args.seed + args.designs)
    for part in args.only:
        listing, scores = PARTS[part]
        names = [part, *scores, "reference"]
        print(f"\n| {' | '.join(names)} |\n{'|---' * len(names)}|")
        for name, make in (x for x in listing() if args.match in x[0]):
            most = 0 if args.approximate else omission.FEW_LEVELS
            with mock.patch.object(omission, "FEW_LEVELS", most):
                means = np.mean([run(make, scores, seed) for seed in seeds], axis=0)
            cells = (f"{x:.2f}, {power:.2f}{'*' * int(warned > 0.5)}" for x, power, warned in means)
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
