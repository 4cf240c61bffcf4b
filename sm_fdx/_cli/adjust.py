"""``sm-fdx adjust``."""

from __future__ import annotations

import argparse

import numpy as np

from sm_fdx._cli import console
from sm_fdx._cli.flags.reading import read_options
from sm_fdx._cli.outputs import Outputs
from sm_fdx._cli.parser import given
from sm_fdx._io.matrix import read_statistics
from sm_fdx._io.options import warn
from sm_fdx._model.fdx import fdx

GUARANTEE = ("alpha", "gamma", "method", "n_subsets", "budget", "rng")


def run(args: argparse.Namespace, listener: console.Listener) -> None:
    """Find the discoveries in a matrix, write the tables and print the summary."""
    if args.abs and args.kind == "pvalue":
        raise ValueError("--abs is for statistics, not for p-values")
    outputs = Outputs([args.matrix], args.out)
    matrix = read_statistics(
        args.matrix, read_options(args), header=args.header, row_names=args.row_names
    )
    options = given(args, *GUARANTEE, "kind")
    results = listener.call(fdx, abs(matrix) if args.abs else matrix, **options)
    if args.kind is None and not args.abs:
        _warn_of_kind(np.asarray(matrix))
    summary = str(results.summary(top=args.top))
    outputs.write(results)
    console.show(summary)


def _warn_of_kind(matrix: np.ndarray) -> None:
    """Warn where the default, that larger is more significant, may not be what is meant."""
    if matrix.min() < 0:
        doubt = "some values are negative, so the tests are one-sided; for two sides give --abs"
    elif matrix.max() <= 1:
        doubt = "all values lie between 0 and 1; if they are p-values, give --kind pvalue"
    else:
        return
    warn("matrix-kind", f"{doubt}, or else --kind statistic")
