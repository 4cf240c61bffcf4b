"""Solve a program with HiGHS, by branch and bound.

Its claim of infeasibility is the one step of the certified method that is trusted and not checked
again; its input is all small integers. Any picks that it returns are checked in integers.
"""

from __future__ import annotations

import sys
import threading
from concurrent.futures import Future, wait
from typing import Any

import numpy as np
from scipy import optimize, sparse

from sm_fdx._engine.sequential.program import Program, Verdict
from sm_fdx._engine.sequential.step import spans


def branch(program: Program, nodes: int) -> Verdict:
    """Search at most `nodes` nodes of a branch-and-bound tree."""
    n_columns, n_gates = len(program.columns), len(program.deficits)
    result = _interruptible(
        c=np.append(np.zeros(n_columns), -np.ones(n_gates)),
        constraints=_constraints(program),
        integrality=np.ones(n_columns + n_gates),
        bounds=optimize.Bounds(0, 1),
        # Any solution settles the question, so the gap to the best one may be as wide as it likes.
        options={"disp": False, "node_limit": nodes, "mip_rel_gap": 1e9},
    )
    # scipy also gives status 2 to a model that HiGHS could not read.
    impossible = result.status == 2 and "problem is infeasible" in result.message
    picked = None if result.x is None else np.flatnonzero(result.x[:n_columns] > 0.5)
    if picked is not None and not program.solved_by(picked):
        picked = None
    return Verdict(impossible, picked)


def _constraints(program: Program) -> optimize.LinearConstraint:
    """State the program in small integers, over the picks and then a flag for each gate.

    With a 0-1 flag ``z_h`` for each gate h, and the symbols of program.py, the constraints are::

        sum of d_k z_k over k <= h  <=  sum of x_i over i in h    for each gate of a row
        sum of z_h                  <=  1                         over each row's gates
        sum of x_i over i in R      <=  floor(gamma |R|)          for each top set R
        sum of z_h                  >=  target                    over all gates
    """
    n_gates = len(program.deficits)
    gates = np.arange(n_gates)
    # A row flags one gate at most, and a gate's members include those of the gates before it.
    first_of_row = np.flatnonzero(program.leads)[program.owners]
    widths = gates - first_of_row + 1
    earlier = spans(first_of_row, widths)
    picks_needed = sparse.csr_array(
        (program.deficits[earlier].astype(float), (np.repeat(gates, widths), earlier))
    )
    gates_of_row = sparse.csr_array((np.ones(n_gates), (program.owners, gates)))
    caps = np.unique(program.caps)
    columns_under_cap = sparse.csr_array((program.caps <= caps[:, None]).astype(float))
    minus_crossing = sparse.csr_array(-np.ones((1, n_gates)))
    blocks = [
        [-program.gates(), picks_needed],
        [None, gates_of_row],
        [columns_under_cap, None],
        [None, minus_crossing],
    ]
    upper = np.concatenate([np.zeros(n_gates), np.ones(program.n_rows), caps, [-program.target]])
    matrix = sparse.csc_array(sparse.bmat(blocks), dtype=float)
    # Older versions of the solver's wrapper take 32-bit indices only.
    matrix.indices, matrix.indptr = matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    return optimize.LinearConstraint(matrix, ub=upper)


def _interruptible(**arguments: Any) -> optimize.OptimizeResult:
    """Solve in another thread, since Ctrl-C cannot reach the one that is inside HiGHS."""
    if sys.platform == "win32":
        # There the end of a thread that started HiGHS's own workers can deadlock.
        return optimize.milp(**arguments)
    future: Future[optimize.OptimizeResult] = Future()

    def run() -> None:
        try:
            future.set_result(optimize.milp(**arguments))
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=run, daemon=True).start()
    while not wait([future], timeout=0.1).done:
        pass
    return future.result()
