"""The model that joins the steps."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import sm_fdx
from sm_fdx import counts

QUICK = {"rng": 0, "n_resamples": 199}
quietly = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")


def test_a_small_study_from_raw_counts_to_its_table(study, tmp_path):
    samples, table = study
    model = counts.glm(
        "~ x + pair", samples, responses=table.assign(__no_feature=10**6 * samples["x"])
    )
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        res = model.fit("x", **QUICK)
    frame = res.summary_frame()
    assert list(frame.index) == list(table.columns)
    assert (frame["status"][280:] == "too few counts").all()
    assert frame["reject"][:30].sum() >= 25
    assert frame["reject"][30:].sum() <= 3
    assert frame["log2_fold_change"][:30].mean() == pytest.approx(3, abs=0.15)
    np.testing.assert_allclose(frame["log2_ci_upper"], frame["ci_upper"] / np.log(2))
    np.testing.assert_allclose(frame["mean_count"], table.div(model.size_factors, axis=0).mean())
    assert "'__no_feature'" in " ".join(res.notes)
    res.save(tmp_path / "genes.fdx")
    pd.testing.assert_frame_equal(sm_fdx.load(tmp_path / "genes.fdx").summary_frame(), frame)


@quietly
def test_it_is_the_sum_of_its_steps(study):
    samples, table = study
    kept = table.loc[:, counts.expressed(table, min_samples=3)]
    steps = sm_fdx.glm("~ x", samples, responses=counts.log_cpm(kept))
    expected = steps.fit("x", score="half-moderated", resampling="rotation", **QUICK)
    for given in (table, sparse.csr_matrix(table)):
        # Given as one's own, the size factors are not centred further.
        sizes = counts.glm("~ x", samples, responses=given).size_factors
        model = counts.glm("~ x", samples, responses=given, normalization=sizes)
        found = model.fit("x", **QUICK).summary_frame().dropna()
        np.testing.assert_allclose(found["statistic"], expected.statistic, atol=1e-6)
        np.testing.assert_allclose(found["log2_fold_change"], expected.params.loc["x"], atol=1e-9)


@quietly
def test_only_the_analysed_samples_count(study):
    samples, table = study
    table.loc["H"] = 0
    found = counts.glm("~ x", samples, responses=table, subset=samples.index != "H")
    expected = counts.glm("~ x", samples[:7], responses=table[:7])
    pd.testing.assert_frame_equal(*(m.fit("x", **QUICK).summary_frame() for m in (found, expected)))


def test_own_size_factors(study):
    samples, table = study
    model = counts.glm("~ x", samples, responses=table, normalization="1e6 * depth")
    assert np.std(model.size_factors / samples["depth"]) < 1e-12
    with pytest.raises(ValueError, match=r"normalization.*'median-ratio'"):
        counts.glm("~ x", samples, responses=table, normalization="TMM")


@quietly
@pytest.mark.parametrize(
    ("sizes", "mean", "model", "options", "expected"),
    [
        ((3, 3), 80, {}, {}, "small: a linear .* half-moderated score and rotation"),
        ((20, 20), 80, {}, {}, "large: a Poisson .* studentized score and sign-flip"),
        ((4, 36), 80, {}, {}, "few of many samples: a linear .* permutation"),
        ((3, 25), 80, {}, {}, "few of many samples: a linear .* permutation"),
        ((4, 12), 80, {}, {}, "small: a linear .* rotation"),
        ((8, 8), 1, {"min_count": 1}, {}, "are zero: a Poisson"),
        ((8, 8), 80, {"groups": np.arange(16) // 2}, {}, "clustered: a Poisson"),
        ((4, 4), 80, {"model": "negbin"}, {}, "options: a negative .* studentized .* sign-flip"),
        ((20, 20), 80, {"model": "log"}, {}, "options: a linear .* studentized .* sign-flip"),
        ((20, 20), 80, {}, {"score": "moderated"}, "a linear .* the moderated score and rotation"),
        ((4, 4), 80, {}, {"resampling": "sign-flip"}, "half-moderated score and sign-flip"),
        ((4, 4), 80, {}, {"score": "studentized"}, "studentized score and sign-flip"),
    ],
)
def test_the_rule(rng, sizes, mean, model, options, expected):
    samples = pd.DataFrame({"x": np.repeat([0, 1], sizes)})
    table = rng.negative_binomial(5, 5 / (5 + mean), (len(samples), 40))
    res = counts.glm("~ x", samples, responses=table, **model).fit("x", **QUICK, **options)
    assert pd.Series(res.notes).str.contains(expected).any()
    assert res.summary_frame()["log2_ci_lower"].notna().sum() > 30


@quietly
def test_a_noisier_group_does_not_move_every_mean(rng):
    samples = pd.DataFrame({"x": np.repeat([0, 1], 25)})
    shape = np.where(samples[["x"]] == 1, 1.5, 10)
    table = rng.poisson(rng.lognormal(5, 1, 400) * rng.gamma(shape, 1 / shape, (50, 400)))
    by_tmm = counts.glm("~ x", samples, responses=table, normalization=counts.size_factors(table))
    assert by_tmm.fit("x", **QUICK).params.loc["x"].mean() > 0.1
    res = counts.glm("~ x", samples, responses=table).fit("x", **QUICK)
    assert abs(res.params.loc["x"].mean()) < 0.02
    assert "adjusted for that" in " ".join(res.notes)
