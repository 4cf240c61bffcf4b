import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from statsmodels.stats.multitest import multipletests

from sm_fdx import procedures
from sm_fdx._base.memory import TooLargeError
from sm_fdx._engine.core.levels import ErrorLevels
from sm_fdx._engine.core.solution import Method
from sm_fdx._engine.core.source import MatrixSource
from sm_fdx._engine.solve import solve
from sm_fdx.procedures._compare import compare
from tests.engine import literal
from tests.engine.samples import KINDS, StreamSource, small_case, two_groups


def to_pvalue(correlations):
    return stats.beta.sf(np.maximum(correlations, 0) ** 2, 0.5, 9)


@pytest.mark.parametrize("kind", KINDS)
def test_maxt(kind):
    for seed in range(30):
        matrix, alpha, _ = small_case(seed, kind, 20)
        for step_down in False, True:
            result = procedures.maxt(matrix, alpha=alpha, step_down=step_down)
            assert result.threshold == literal.k_fwer(matrix, alpha, 1, step_down)
            assert_array_equal(result.reject, result.pvalues_adj <= alpha)


@pytest.mark.parametrize("kind", KINDS)
def test_romano_wolf(kind):
    gains = 0
    for seed in range(100):
        matrix, alpha, gamma = small_case(seed, kind)
        options = {"alpha": alpha, "gamma": gamma if seed % 10 else 0}
        fast = procedures.romano_wolf(matrix, **options)
        full = procedures.romano_wolf(matrix, step_down=True, n_subsets=None, **options)
        assert_array_equal(fast.reject, literal.romano_wolf(matrix, *options.values(), False))
        assert_array_equal(full.reject, literal.romano_wolf(matrix, *options.values(), True))
        assert not full.approximate
        gains += full.reject.sum() > fast.reject.sum()
    assert gains


def test_romano_wolf_reads_deeper_as_k_grows():
    matrix = two_groups(0, 1500, 30, d=2)
    found = procedures.romano_wolf(matrix, alpha=0.1, gamma=0.2)
    assert found.reject.sum() > 64 / 0.2
    assert_array_equal(found.reject, literal.romano_wolf(matrix, 0.1, 0.2, False))


def test_random_sets_are_marked_and_reject_no_less():
    matrix = two_groups(0, 100, 50)
    pvalues = to_pvalue(matrix)
    for run in (
        lambda n: procedures.romano_wolf(matrix, alpha=0.1, step_down=True, n_subsets=n, rng=0),
        lambda n: procedures.hemerik_solari_goeman(
            pvalues, alpha=0.1, iterative=True, n_subsets=n, rng=0
        ),
    ):
        exact, drawn, enough = run(None), run(2), run(10**6)
        assert (exact.approximate, drawn.approximate, enough.approximate) == (False, True, False)
        assert drawn.reject.sum() >= exact.reject.sum() == enough.reject.sum() > 0
        assert run(2).threshold == drawn.threshold
        assert "approximate" in repr(drawn)


def test_too_many_sets_are_refused():
    matrix = two_groups(0, 1500, 30)
    with pytest.raises(ValueError, match="Give n_subsets a number"):
        procedures.romano_wolf(matrix, step_down=True, n_subsets=None)
    with pytest.raises(ValueError, match="Give n_subsets a number"):
        procedures.hemerik_solari_goeman(to_pvalue(matrix), iterative=True, n_subsets=None)


@pytest.mark.parametrize("name", ["lehmann_romano", "katsevich_ramdas"])
def test_pvalue_procedures(name):
    rng, counts = np.random.default_rng(0), set()
    for _ in range(100):
        pvalues = (rng.random(rng.integers(1, 80)) ** rng.integers(1, 12)).round(rng.choice([3, 9]))
        alpha, gamma = rng.choice([0.05, 0.1, 0.31]), rng.choice([0, 0.1, 0.29, 0.5])
        result = getattr(procedures, name)(pvalues, alpha=alpha, gamma=gamma)
        assert_array_equal(result.reject, getattr(literal, name)(pvalues, alpha, gamma))
        assert_array_equal(result.reject, pvalues < result.threshold)
        counts.add(result.reject.sum())
    assert len(counts) > 10


def test_lehmann_romano_is_holm_at_gamma_zero():
    pvalues = np.random.default_rng(0).random(50) ** 6
    expected = multipletests(pvalues, method="holm")[1]
    assert_allclose(procedures.lehmann_romano(pvalues, gamma=0).pvalues_adj, expected, rtol=1e-14)


def test_lehmann_romano_rejects_at_the_critical_value():
    assert 0.1 * 3 > 0.3
    assert procedures.lehmann_romano([0.1, 0.9, 0.9], alpha=0.3).reject[0]


def test_hemerik_solari_goeman():
    gains = 0
    for seed in range(60):
        matrix, alpha, gamma = small_case(seed, "continuous", 10)
        # Binary fractions tie often, and are exact both here and in the literal definition.
        pvalues = np.ceil(stats.norm.sf(matrix) * 128) / 128
        delta = (0, 1 / 128, 1 / 32)[seed % 3]
        options = {"alpha": alpha, "gamma": gamma, "delta": delta, "max_pvalue": 0.25}
        single = procedures.hemerik_solari_goeman(pvalues, **options)
        full = procedures.hemerik_solari_goeman(
            pvalues, iterative=True, split=0.0625, n_subsets=None, **options
        )
        assert_array_equal(single.reject, literal.hemerik_solari_goeman(pvalues, *options.values()))
        expected = literal.hemerik_solari_goeman(pvalues, *options.values(), 0.0625)
        assert_array_equal(full.reject, expected)
        gains += full.reject.sum() > single.reject.sum()
    assert gains


def test_hemerik_solari_goeman_with_no_pvalue_in_range():
    assert not procedures.hemerik_solari_goeman(np.full((30, 4), 0.5), iterative=True).reject.any()


@pytest.mark.parametrize("kind", KINDS)
def test_hemerik_goeman(kind):
    for seed in range(30):
        matrix, alpha, _ = small_case(seed, kind, 30)
        result = procedures.hemerik_goeman(matrix, threshold=1, alpha=alpha)
        counts = (matrix > 1).sum(axis=1)
        assert result.max_false == min(literal.quantile(counts, alpha), counts[0])
        assert result.max_fdp == result.max_false / max(counts[0], 1)
        assert_array_equal(result.reject, matrix[0] > 1)


def test_labels_are_kept_and_pvalues_mirror_statistics():
    frame = pd.DataFrame(two_groups(0, 50, 60)).add_prefix("gene")
    for run in procedures.maxt, procedures.romano_wolf:
        plain, mirrored = run(frame), run(1 - frame, kind="pvalue")
        pd.testing.assert_series_equal(plain.reject, mirrored.reject)
        assert plain.reject.index.equals(frame.columns)
        assert mirrored.threshold == 1 - plain.threshold
    plain = procedures.hemerik_goeman(frame, threshold=0.5)
    mirrored = procedures.hemerik_goeman(1 - frame, threshold=0.5, kind="pvalue")
    assert repr(plain) == repr(mirrored)
    result = procedures.lehmann_romano(pd.Series({"a": 0.9, "b": 0.001}))
    assert result.reject.to_dict() == {"a": False, "b": True}
    with pytest.raises(dataclasses.FrozenInstanceError):
        result.threshold = 1


@pytest.mark.parametrize(
    ("name", "data", "options", "message"),
    [
        ("maxt", np.eye(2), {"step_down": "no"}, "step_down must be True or False"),
        ("romano_wolf", np.eye(2), {"n_subsets": 0}, "n_subsets must be a whole number"),
        ("lehmann_romano", np.eye(2), {}, "must be a vector"),
        ("lehmann_romano", [], {}, "must be a vector"),
        ("lehmann_romano", ["a"], {}, "must be real numbers"),
        ("lehmann_romano", pd.Series({"a": 0.1, "b": None}, dtype="Float64"), {}, "NaN at 'b'"),
        ("katsevich_ramdas", [0.1, 3], {}, "between 0 and 1, unlike entry 1"),
        ("katsevich_ramdas", [0.1], {"alpha": 0.32}, "alpha of at most 0.31"),
        ("hemerik_solari_goeman", 2 * np.eye(2), {}, "p-values must lie between 0 and 1"),
        ("hemerik_solari_goeman", np.eye(2), {"delta": -1}, "delta must lie between"),
        ("hemerik_solari_goeman", np.eye(2), {"iterative": True, "split": 0.1}, "0 and 0.05"),
        ("hemerik_goeman", np.eye(2), {"threshold": np.nan}, "threshold must lie between"),
        ("hemerik_goeman", np.eye(2), {"threshold": 2, "kind": "pvalue"}, "between 0 and 1"),
        ("hemerik_goeman", np.eye(2), {"threshold": None}, "threshold must be a number"),
    ],
)
def test_bad_input_is_named(name, data, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        getattr(procedures, name)(data, **options)


def compared(source, alpha=0.1, method="certified"):
    solution = solve(source, ErrorLevels.of(alpha, 0.1), Method(method, budget=20, seed=3))
    return solution, compare(source, solution, to_pvalue(source.observed), to_pvalue)


def test_compare_agrees_with_each_procedure():
    matrix = two_groups(0, 300, 100)
    pvalues, level = to_pvalue(matrix), {"alpha": 0.1}
    solution, table = compared(StreamSource(matrix, tile=(50, 64)))
    expected = {
        "sm_fdx single-step": matrix[0] > literal.quantile(solution.crossings, 0.1),
        "sm_fdx certified": solution.reject,
        "maxT single-step": procedures.maxt(matrix, step_down=False, **level).reject,
        "maxT step-down": procedures.maxt(matrix, **level).reject,
        "Romano-Wolf fast": procedures.romano_wolf(matrix, **level).reject,
        "Romano-Wolf step-down": (
            procedures.romano_wolf(matrix, step_down=True, rng=3, **level).reject
        ),
        "Hemerik-Solari-Goeman single-step": (
            procedures.hemerik_solari_goeman(pvalues, **level).reject
        ),
        "Hemerik-Solari-Goeman iterative": (
            procedures.hemerik_solari_goeman(pvalues, iterative=True, rng=3, **level).reject
        ),
        "Hemerik-Goeman": pvalues[0] <= 0.01,
        "Lehmann-Romano": literal.lehmann_romano(pvalues[0], 0.1, 0.1),
        "Katsevich-Ramdas": literal.katsevich_ramdas(pvalues[0], 0.1, 0.1),
        "Holm": literal.lehmann_romano(pvalues[0], 0.1, 0),
        "Benjamini-Hochberg": stats.false_discovery_control(pvalues[0]) <= 0.1,
    }
    assert table["rejections"].to_dict() == {name: row.sum() for name, row in expected.items()}
    assert list(table.columns) == ["rejections", "guarantee", "assumptions"]
    bound = literal.quantile((pvalues <= 0.01).sum(axis=1), 0.1)
    assert f"more than {bound} false" in table.loc["Hemerik-Goeman", "guarantee"]
    assert list(table.index[table["guarantee"].str.contains("25 random subsets")]) == [
        "Romano-Wolf step-down",
        "Hemerik-Solari-Goeman iterative",
    ]
    pd.testing.assert_frame_equal(table, compared(MatrixSource(matrix))[1])


def test_compare_says_what_does_not_apply_or_has_no_guarantee():
    _, table = compared(MatrixSource(two_groups(0, 50, 40)), alpha=0.5, method="approximate")
    assert list(table.index[table["rejections"].isna()]) == ["Katsevich-Ramdas"]
    assert table.loc["Katsevich-Ramdas", "guarantee"].startswith("does not apply")
    assert table.loc["sm_fdx approximate", "guarantee"].startswith("none")


def test_compare_outlives_a_procedure_that_fails():
    class Cramped(MatrixSource):
        def above(self, floor):
            raise TooLargeError("no room")

    _, table = compared(Cramped(two_groups(0, 100, 40)), method="single-step")
    failed = table[table["rejections"].isna()]
    assert len(failed) == 3
    assert set(failed["guarantee"]) == {"not computed: no room"}
