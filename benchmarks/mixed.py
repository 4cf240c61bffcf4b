"""Mixed models and GEEs: error rate and power beside the models' own z tests, and time.

python benchmarks/mixed.py rates [--designs 0 1] [--responses 400]
python benchmarks/mixed.py speed
"""

from __future__ import annotations

import argparse
import time
import warnings

import numpy as np
from audit.dice import Dice
from audit.kinds.mixed import mixed
from fitted import family_rates

import sm_fdx

_USUAL = {"subjects": 24, "visits": 5, "treated": 0.5, "contrast": "arm by time", "icc": 0.6}
_USUAL |= {"mixed law": "gaussian", "dependence": "intercepts", "true effects": "intercepts"}
_USUAL |= {"dropout": "at random", "rho": 0}
_GEE = {"dependence": "exchangeable"}
#: The size of each design's effect, and the audit's choices beside the usual ones.
DESIGNS = {
    "arm by time": (1.1, {}),
    "a dose within subjects": (0.2, {"contrast": "dose"}),
    "omitted random slopes": (1.9, {"true effects": "slopes", "dropout": "after high values"}),
    "10 subjects, 3 treated": (2.0, {"subjects": 10, "treated": 0.3, "contrast": "arm"}),
    "12 subjects, random slopes": (
        2.7,
        {"subjects": 12, "true effects": "slopes", "dependence": "slopes"},
    ),
    "binary GEE, arm": (2.2, _GEE | {"mixed law": "binary", "contrast": "arm"}),
    "binary GEE, dose, 40 subjects": (
        0.5,
        _GEE | {"mixed law": "binary", "contrast": "dose", "subjects": 40},
    ),
    "count GEE, autoregressive": (1.0, {"mixed law": "counts", "dependence": "autoregressive"}),
}


def rates(name: str, count: int, seed: int) -> str:
    """Test `count` null responses and a quarter as many with an effect."""
    size, choices = DESIGNS[name]
    case, rng = mixed(dice := Dice(seed, _USUAL | choices)), np.random.default_rng(seed)
    case.traits, sizes = dice.traits, size * (np.arange(count + count // 4) >= count)
    results = [case.result(y) for _, y in case.responses(rng, sizes).items()]
    res = sm_fdx.from_results(results).fit("x", n_resamples=999, rng=rng, n_jobs=1, progress=False)
    return family_rates(res, np.array([x.pvalues["x"] for x in results]), sizes != 0, rng)


def speed(m: int = 200) -> None:
    """Time mixed models as statsmodels fits them, and as they are read and tested."""
    case = mixed(dice := Dice(0, _USUAL | {"subjects": 40}))
    case.traits = dice.traits
    responses = case.responses(np.random.default_rng(0), np.zeros(m))
    start = time.process_time()
    results = [case.result(y) for _, y in responses.items()]
    middle = time.process_time()
    sm_fdx.from_results(results).fit("x", rng=0, n_jobs=1, progress=False)
    theirs, ours = middle - start, time.process_time() - middle
    print(f"statsmodels {theirs:.2f} s, sm_fdx {ours:.2f} s, ratio {ours / theirs:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("what", choices=["rates", "speed"])
    parser.add_argument("--designs", nargs="+", type=int, default=range(len(DESIGNS)))
    parser.add_argument("--responses", type=int, default=400, help="without an effect, per design")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    if args.what == "speed":
        speed()
        return
    print("| design | error rate and power, alone | of z | in families of 5 | of z | warnings |")
    for name in ([*DESIGNS][k] for k in args.designs):
        print(f"| {name} | {rates(name, args.responses, args.seed)} |", flush=True)


if __name__ == "__main__":
    main()
