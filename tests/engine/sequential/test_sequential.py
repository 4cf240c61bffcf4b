import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sm_fdx._engine.core.levels import ErrorLevels
from sm_fdx._engine.core.solution import Method
from sm_fdx._engine.core.source import MatrixSource
from sm_fdx._engine.sequential import certified as certified_module
from sm_fdx._engine.sequential import methods as sequential_module
from sm_fdx._engine.solve import solve
from sm_fdx._model.fdx import fdx
from tests.engine import literal
from tests.engine.samples import KINDS, StreamSource, small_case, two_groups

STEPPING = ("sequential", "approximate", "certified")


def run(matrix, method, alpha=0.1, gamma=0.1, **options):
    return fdx(matrix, alpha=alpha, gamma=gamma, method=method, rng=0, **options)


@pytest.mark.parametrize("kind", KINDS)
def test_sequential_and_certified_equal_brute_force(kind):
    gains = np.zeros(2)
    for seed in range(90):
        matrix, *levels = small_case(seed, kind, 10)
        single, papers, ours = (
            run(matrix, method, *levels) for method in ("single-step", "sequential", "certified")
        )
        assert papers.threshold == literal.sequential(matrix, *levels)
        assert ours.threshold == literal.certified(matrix, *levels)
        assert ours.complete
        assert ours.threshold <= papers.threshold <= single.threshold
        assert_array_equal(ours.reject, matrix[0] > ours.threshold)
        assert_array_equal(ours.pvalues_adj, single.pvalues_adj)
        gains += papers.threshold < single.threshold, ours.threshold < papers.threshold
    assert gains.all()


def test_brute_force_where_only_part_of_each_row_is_held():
    for seed in range(4):
        matrix = two_groups(seed, 60, 20, d=1.6)
        assert run(matrix, "sequential").threshold == literal.sequential(matrix, 0.1, 0.1)
        assert run(matrix, "certified").threshold == literal.certified(matrix, 0.1, 0.1)


@pytest.mark.parametrize("kind", KINDS)
def test_approximate_with_many_draws_is_sequential(kind):
    # At most 20 sets a step, so 300 draws miss a given one with a chance under 1e-6.
    for seed in range(15):
        matrix, *levels = small_case(seed, kind, 6)
        found = run(matrix, "approximate", *levels, n_subsets=300)
        assert found.threshold == literal.sequential(matrix, *levels)


def test_approximate_repeats_from_its_seed():
    matrix = two_groups(0, 300, 100)
    first = fdx(matrix, method="approximate")
    assert fdx(matrix, method="approximate", rng=first.seed).threshold == first.threshold
    assert len({fdx(matrix, method="approximate", rng=seed).threshold for seed in range(5)}) > 1


@pytest.mark.parametrize("method", STEPPING)
@pytest.mark.parametrize("kind", KINDS)
def test_gamma_zero_is_step_down_maxt(method, kind):
    for seed in range(40):
        matrix, alpha, _ = small_case(seed, kind, 30)
        result = run(matrix, method, alpha, 0)
        assert result.threshold == literal.k_fwer(matrix, alpha, 1, step_down=True)
        assert_array_equal(result.pvalues_adj, literal.westfall_young(matrix))
        assert_array_equal(result.reject, result.pvalues_adj <= alpha)


def test_step_down_maxt_streams_a_wide_matrix_in_one_pass():
    # Columns whose spread follows their observed value have the longest staircases.
    matrix = two_groups(0, 1500, 150, d=2)
    matrix[1:] = 0.9 * matrix[0] + 0.02 * matrix[1:]
    source, levels = StreamSource(matrix, tile=(100, 50)), ErrorLevels.of(0.1, 0)
    found = solve(source, levels, Method("sequential"), matrix.max(axis=1))
    assert source.rows_read == len(matrix)
    assert_array_equal(found.pvalues_adj, literal.westfall_young(matrix))


@pytest.mark.parametrize("method", ["single-step", *STEPPING])
def test_few_rejections_are_those_of_maxt(method):
    few = 0
    for seed in range(30):
        matrix = two_groups(seed, 50, 40, d=0.5 + seed / 20)
        result = run(matrix, method)
        maxt = literal.k_fwer(matrix, 0.1, 1, step_down=method != "single-step")
        rejections = result.reject.sum(), (matrix[0] > maxt).sum()
        assert bool(rejections[0]) == bool(rejections[1])
        # The next test shows why maxT's 9 is left out for the stepping methods.
        if rejections[0] < 10 or rejections[1] < (10 if method == "single-step" else 9):
            few += 1
            assert result.threshold == maxt
    assert 0 < few < 30


def test_sequential_can_reject_more_when_maxt_is_one_short_of_one_over_gamma():
    # No ties. The observed row stops maxT at the second hypothesis, yet 1 error in 2 is tolerated.
    matrix = np.array([[9.0, 5.0], [7.0, 6.0], [1.0, 2.0], [3.0, 4.0]])
    assert literal.k_fwer(matrix, 0.25, 1, step_down=True) == 5
    assert run(matrix, "sequential", 0.25, 0.5).threshold == literal.sequential(matrix, 0.25, 0.5)
    assert run(matrix, "sequential", 0.25, 0.5).reject.all()


def test_a_step_that_would_raise_the_threshold_ends_the_descent():
    rises = 0
    for seed in range(150):
        matrix, alpha, gamma = small_case(seed, "continuous", 8)
        final = run(matrix, "sequential", alpha, gamma).threshold
        sets = literal.papers_sets(matrix[0], final, gamma)
        after = max(literal.quantile(literal.suprema(matrix, gamma, each), alpha) for each in sets)
        assert after >= final
        rises += after > final
    assert rises


@pytest.mark.parametrize("method", STEPPING)
def test_rejecting_everything_gives_minus_infinity(method):
    result = run([[9.0, 8.0, 7.0], [1, 2, 0], [0, 1, 3]], method, alpha=0.4)
    assert result.threshold == -np.inf
    assert result.reject.all()


def test_sequential_does_not_refuse_once_everything_is_rejected():
    matrix = np.random.default_rng(0).normal(size=(40, 400))
    matrix[0] += 20
    assert run(matrix, "sequential").reject.all()


@pytest.mark.parametrize(("m", "gamma"), [(500, 0.1), (5000, 0.1), (100, 0.3)])
def test_sequential_refuses_a_step_that_is_too_large(m, gamma):
    matrix = two_groups(0, m, 500)
    with pytest.raises(ValueError, match=r"too large.*method='certified'"):
        run(matrix, "sequential", gamma=gamma)


@pytest.mark.parametrize(("m", "gamma"), [(100, 0.1), (40, 0.2), (20, 0.5)])
def test_sequential_solves_small_studies_and_certified_rejects_no_less(m, gamma):
    for seed in range(4):
        matrix = two_groups(seed, m, 1000, d=1.8, rho=0.1 * seed)
        single, papers, ours = (
            run(matrix, method, gamma=gamma).reject.sum()
            for method in ("single-step", "sequential", "certified")
        )
        assert ours >= papers >= single > 0


def test_sequential_finishes_past_its_work_limit_only_if_all_steps_are_small(monkeypatch):
    small, growing = two_groups(0, 100, 200), two_groups(0, 140, 200, d=1.7)
    expected = run(small, "sequential").threshold
    monkeypatch.setattr(sequential_module, "_WORK", 0)
    assert run(small, "sequential").threshold == expected
    with pytest.raises(ValueError, match="too large"):
        run(growing, "sequential")


def test_certified_out_of_budget_still_matches_sequential(monkeypatch):
    def stall(self):
        raise certified_module.OutOfWorkError

    monkeypatch.setattr(certified_module._Descent, "run", stall)
    matrix = two_groups(0, 100, 200)
    ours, papers = run(matrix, "certified"), run(matrix, "sequential")
    assert ours.threshold == papers.threshold < run(matrix, "single-step").threshold
    assert not ours.complete


def test_a_smaller_budget_never_rejects_more():
    for seed in range(3):
        matrix = two_groups(seed, 400, 300)
        results = [
            run(matrix, "certified", budget=budget) for budget in (0, 1, 2, 3, 5, 10, 30, 99)
        ]
        thresholds = [result.threshold for result in results]
        assert thresholds == sorted(thresholds, reverse=True)
        assert thresholds[0] == run(matrix, "single-step").threshold
        assert not results[0].complete
        assert len({result.reject.sum() for result in results}) > 2


@pytest.mark.parametrize("method", STEPPING)
@pytest.mark.parametrize("decimals", [2, 12])
def test_streaming_and_column_order_change_nothing(method, decimals):
    matrix = two_groups(3, 100 if method == "sequential" else 300, 200, d=1.4).round(decimals)
    levels, chosen = ErrorLevels.of(0.1, 0.1), Method(method, budget=40)
    expected = solve(MatrixSource(matrix), levels, chosen)
    assert expected.threshold < levels.quantile(expected.crossings)
    for seed in range(2):
        source = StreamSource(matrix, seed, tile=(50, 64))
        found = solve(source, levels, chosen, expected.crossings)
        assert (found.threshold, found.complete) == (expected.threshold, expected.complete)
        assert source.rows_read < 3 * len(matrix)
    # Only tied observed statistics are told apart by their column numbers.
    if decimals == 12 or method == "sequential":
        order = np.random.default_rng(0).permutation(matrix.shape[1])
        assert solve(MatrixSource(matrix[:, order]), levels, chosen).threshold == expected.threshold


def test_certified_is_never_under_the_threshold_that_knows_the_nulls():
    # The step of the proof: while the bounds hold, no threshold falls under the oracle's.
    held = 0
    for seed in range(60):
        matrix, nulls = two_groups(seed, 40, 20, d=2), range(16, 40)
        oracle = literal.quantile(literal.suprema(matrix, 0.2, nulls), 0.2)
        tops = literal.top_sets(matrix[0], oracle)
        if all(5 * len(top & set(nulls)) <= len(top) for top in tops):
            held += 1
            assert run(matrix, "certified", alpha=0.2, gamma=0.2).threshold >= oracle
    assert held > 30
