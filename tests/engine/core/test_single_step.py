from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from sm_fdx._engine.core import single_step
from sm_fdx._engine.core.levels import ErrorLevels
from sm_fdx._engine.core.source import MatrixSource
from sm_fdx._model.fdx import fdx
from tests.engine import literal
from tests.engine.samples import KINDS, StreamSource, small_case, two_groups


@pytest.mark.parametrize("kind", KINDS)
def test_equals_the_papers_algorithm(kind):
    for seed in range(150):
        matrix, alpha, gamma = small_case(seed, kind, 40)
        result, suprema = fdx(matrix, alpha=alpha, gamma=gamma), literal.suprema(matrix, gamma)
        assert result.threshold == literal.quantile(suprema, alpha)
        assert_array_equal(result.reject, matrix[0] > result.threshold)
        assert_array_equal(result.pvalues_adj, (np.c_[suprema] >= matrix[0]).mean(axis=0))
        assert_array_equal(result.reject, result.pvalues_adj <= alpha)


@pytest.mark.parametrize("kind", KINDS)
def test_is_maxt_at_gamma_zero(kind):
    for seed in range(40):
        matrix, alpha, _ = small_case(seed, kind, 40)
        expected = literal.quantile(matrix.max(axis=1), alpha)
        assert fdx(matrix, alpha=alpha, gamma=0).threshold == expected


@pytest.mark.parametrize("method", ["single-step", "sequential", "approximate", "certified"])
def test_pvalues_mirror_statistics(method):
    matrix = two_groups(0, 60, 100)
    options = {"alpha": 0.1, "method": method, "rng": 0}
    plain, mirrored = fdx(matrix, **options), fdx(1 - matrix, kind="pvalue", **options)
    assert plain.reject.any()
    assert_array_equal(mirrored.reject, plain.reject)
    assert_array_equal(mirrored.pvalues_adj, plain.pvalues_adj)
    assert mirrored.threshold == 1 - plain.threshold
    assert_array_equal(mirrored.resolutions()["cutoff"], 1 - plain.resolutions()["cutoff"])


def test_alpha_is_read_as_typed():
    # In floating point (1 - 0.7) * 10 is above 3, and 0.29 * 100 is under 29.
    assert fdx(np.c_[10:0:-1], alpha=0.7).threshold == 3
    assert fdx(np.c_[100:0:-1], alpha=0.29).threshold == 71
    assert fdx(np.c_[3:0:-1], alpha=1 / 3).threshold == 2


@pytest.mark.parametrize("gamma", [0.29, np.float32(0.29), Decimal("0.29"), Fraction(29, 100)])
def test_gamma_is_read_as_typed(gamma):
    # 29 errors among 100 rejections are within 0.29.
    matrix = np.array([[9.0] * 100 + [0], [5.0] * 29 + [1] * 72])
    result = fdx(matrix, alpha=0.5, gamma=gamma)
    assert result.threshold == 1
    assert result.max_false() == 29


def test_a_long_decimal_does_not_overflow():
    gamma = 0.12345678901234568
    matrix = two_groups(1, 200, 20)
    # No share of 200 or fewer rejections lies between the two gammas.
    assert fdx(matrix, alpha=0.1, gamma=gamma).threshold == literal.single_step(
        matrix, 0.1, 0.1234567
    )


def test_a_tie_that_rounding_broke_counts_against_rejection():
    matrix = np.array([[0.1 + 0.2], [0.3], [0.0], [0.0]])
    assert matrix[0, 0] > matrix[1, 0]
    result = fdx(matrix, alpha=0.25)
    assert result.pvalues_adj[0] == 0.5
    assert not result.reject[0]


@pytest.mark.parametrize("kept", [2**24, 300])
def test_rows_that_cross_late_are_read_again(monkeypatch, kept):
    monkeypatch.setattr(single_step, "KEPT_VALUES", kept)
    matrix = two_groups(2, 600, 12, d=3)
    expected = literal.suprema(matrix, 0.5)
    assert (matrix >= np.c_[expected]).sum(axis=1).max() > 32
    for source in MatrixSource(matrix), StreamSource(matrix, tile=(64, 5)):
        assert_array_equal(single_step.crossings(source, ErrorLevels.of(0.1, 0.5)), expected)


@pytest.mark.parametrize("kind", KINDS)
def test_bounds_equal_brute_force(kind):
    rng = np.random.default_rng(0)
    for seed in range(40):
        matrix, alpha, gamma = small_case(seed, kind, 9)
        result = fdx(matrix, alpha=alpha, gamma=gamma)
        tops = sorted(literal.top_sets(matrix[0], result.threshold), key=len)
        table = result.resolutions()
        assert table["size"].tolist() == [len(top) for top in tops]
        assert table["cutoff"].tolist() == [matrix[0, list(top)].min() for top in tops]
        assert table["max_false"].tolist() == [int(literal.exact(gamma) * len(t)) for t in tops]
        for _ in range(3):
            chosen = np.flatnonzero(rng.random(matrix.shape[1]) < 0.6)
            expected = literal.max_false(matrix[0], result.threshold, gamma, chosen)
            assert result.max_false(chosen) == expected


def test_the_papers_example_of_non_monotonicity():
    six = np.array([1.0, 2, 3, 4, -5, 6])
    seven = np.append(six, 7)
    fewer, more = (fdx([data, -data], alpha=0.5, gamma=0.5) for data in (six, seven))
    assert fewer.threshold == 5
    assert np.flatnonzero(fewer.reject).tolist() == [5]
    assert np.flatnonzero(more.reject).tolist() == [0, 1, 2, 3, 5, 6]
    assert 5 - fewer.max_false([0, 1, 2, 3, 5]) == 1
    assert 5 - more.max_false([0, 1, 2, 3, 5]) == 2


def test_labels_are_kept_and_the_input_is_not_changed():
    frame = pd.DataFrame([[0.01, 0.5], [0.4, 0.3]], columns=["a", "b"])
    before = frame.copy()
    result = fdx(frame, alpha=0.5, kind="pvalue")
    assert result.reject.to_dict() == {"a": True, "b": False}
    assert result.max_false(["a", "b"]) == 1
    pd.testing.assert_frame_equal(frame, before)
    with pytest.raises(KeyError, match="no hypothesis is labelled 'c'"):
        result.max_false("c")


@pytest.mark.parametrize(
    ("matrix", "options", "message"),
    [
        ([1.0, 2.0], {}, "must be a 2-D matrix"),
        ([[1.0, 2.0]], {}, "at least one more"),
        ([[1.0, np.nan], [1, 2]], {}, "NaN in column 1"),
        ([["a"], ["b"]], {}, "real numbers"),
        ([[1j], [2]], {}, "real numbers"),
        (pd.DataFrame(np.eye(2), columns=["a", "a"]), {}, "duplicate column names: 'a'"),
        ([[0.5, 2], [0, 1]], {"kind": "pvalue"}, "between 0 and 1, unlike column 1"),
        (np.eye(2), {"kind": "p"}, "kind must be one of"),
        (np.eye(2), {"alpha": 0}, "alpha must be strictly between"),
        (np.eye(2), {"alpha": np.nan}, "alpha must be strictly between"),
        (np.eye(2), {"gamma": 1}, "gamma must be at least 0 and below 1"),
        (np.eye(2), {"gamma": "0.1"}, "gamma must be a number"),
        (np.eye(2), {"method": "exact"}, "method must be one of"),
        (np.eye(2), {"n_subsets": 0}, "n_subsets must be a whole number"),
        (np.eye(2), {"budget": -1}, "budget must be a whole number"),
        (np.eye(2), {"rng": "a"}, "rng must be"),
    ],
)
def test_bad_input_is_named(matrix, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        fdx(matrix, **options)
