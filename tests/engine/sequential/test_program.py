"""Each means of deciding a step's program, on its own, against trying every set."""

import signal
import sys
import threading
from functools import cache
from itertools import combinations, islice

import numpy as np
import pytest
from scipy import optimize

from sm_fdx._engine.core.levels import ErrorLevels
from sm_fdx._engine.core.source import MatrixSource
from sm_fdx._engine.sequential import search, solver
from sm_fdx._engine.sequential.enumeration import best_set, open_sets
from sm_fdx._engine.sequential.program import Program
from sm_fdx._engine.sequential.relaxation import entry_bounds, greedy_picks, row_bounds
from sm_fdx._engine.sequential.solver import branch
from sm_fdx._engine.sequential.step import fdx_step
from sm_fdx._engine.sequential.tail import Tail
from sm_fdx._model.fdx import fdx
from tests.engine.samples import two_groups


@cache
def programs():
    """Programs just at and just above the highest threshold, with whether each can be solved."""
    cases, levels = [], ErrorLevels.of(0.2, 0.25)
    for seed in range(30):
        matrix = two_groups(seed, 36, 120, d=1.2).round(12 if seed % 2 else 2)
        matrix = matrix[:, np.argsort(-matrix[0], kind="stable")]
        rejected = int((matrix[0] >= matrix[0, 15]).sum())
        caps = (matrix[0, :rejected, None] <= matrix[0]).sum(axis=1) // 4
        cutoffs = np.r_[matrix[0, 3::4], np.full(27, -np.inf)]
        highest = -np.inf
        for picked in combinations(range(rejected), rejected // 4):
            if all(caps[column] > place for place, column in enumerate(picked)):
                top = -np.sort(-matrix[:, [*picked, *range(rejected, 36)]], axis=1)
                crossed = np.where(top > cutoffs[: top.shape[1]], top, -np.inf).max(axis=1)
                highest = max(highest, np.sort(crossed)[95])
        step = fdx_step(Tail(MatrixSource(matrix)), levels, rejected)
        for level, possible in (highest, True), (np.nextafter(highest, np.inf), False):
            program = Program(step, level, caps)
            if 0 < program.target <= program.n_rows:
                cases.append((program, possible))
    assert {possible for _, possible in cases} == {True, False}
    return cases


def test_bounds_rule_out_only_the_impossible():
    proofs = np.zeros(2)
    for program, possible in programs():
        prices = np.ones(program.n_rows)
        rows = any(bound.excess < 0 for bound in row_bounds(program, prices))
        entries = any(bound.excess < 0 for bound in islice(entry_bounds(program, prices), 80))
        assert not (possible and (rows or entries))
        proofs += rows, entries
    assert 0 < proofs[0] < proofs[1]


def test_enumeration_under_either_bound():
    for program, possible in programs():
        prices = np.ones(program.n_rows)
        for rounds in row_bounds(program, prices), entry_bounds(program, prices):
            *_, bound = islice(rounds, 10)
            picked = best_set(program, open_sets(program, bound, 10**6))
            assert (picked is not None) == possible
            assert picked is None or program.solved_by(picked)


def test_greedy_finds_only_the_possible():
    found = [(any(map(p.solved_by, greedy_picks(p))), possible) for p, possible in programs()]
    assert (True, True) in found
    assert (True, False) not in found


def test_the_solver_is_right_and_silent(capfd):
    for program, possible in programs():
        verdict = branch(program, 10_000)
        assert (verdict.impossible, verdict.picked is not None) == (not possible, possible)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("status", "message"),
    [(0, "Optimal"), (1, "Time limit"), (2, "(HiGHS Status 2: Model error)"), (4, "infeasible")],
)
def test_no_other_solver_status_is_believed(monkeypatch, status, message):
    def milp(c, **_):
        return optimize.OptimizeResult(status=status, message=message, x=np.ones(len(c)))

    monkeypatch.setattr(optimize, "milp", milp)
    assert not branch(programs()[0][0], 10).settled


def test_the_solver_can_stand_in_for_the_other_means(monkeypatch):
    matrices = [two_groups(seed, 100, 100) for seed in range(5)]
    expected = [fdx(matrix, alpha=0.1, method="certified").reject.sum() for matrix in matrices]
    monkeypatch.setattr(search, "open_sets", lambda *_: None)
    monkeypatch.setattr(search, "greedy_picks", lambda _: [])
    monkeypatch.setattr(search, "MAX_GATE_SIZE", 0)
    found = [fdx(matrix, alpha=0.1, method="certified") for matrix in matrices]
    assert all(result.complete for result in found)
    assert [result.reject.sum() for result in found] == expected


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_does_not_wait_for_the_solver(monkeypatch):
    """The solver here ends only after the interrupt has reached its caller."""
    heard, caller = threading.Event(), threading.current_thread()

    def solving(**arguments):
        assert threading.current_thread() is not caller
        signal.pthread_kill(caller.ident, signal.SIGINT)
        heard.wait()

    monkeypatch.setattr(solver.optimize, "milp", solving)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            solver._interruptible()
    finally:
        heard.set()
        signal.signal(signal.SIGINT, previous)
