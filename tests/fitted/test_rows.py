"""Which rows of several results are the same observations, and which of them flip together."""

import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import sm_fdx
from tests.fitted.zoo import LIKELIHOODS, quietly, study

DRAWS = {"rng": 0, "n_resamples": 99}


@pytest.fixture(scope="module")
def data():
    found = study(120)
    return found.assign(y=found.y.mask(found.w > 1.7), share=found.share.mask(found.w < 0.7))


def fit(fits, test="x", **given):
    return quietly(sm_fdx.from_results(fits, **given).fit, test, **DRAWS)


def arrays(frame, y, **options):
    return sm.OLS(
        frame[y].to_numpy(), sm.add_constant(frame[["x", "z"]].to_numpy()), **options
    ).fit()


def formula(frame, y):
    return smf.ols(f"{y} ~ x + z", frame).fit()


def frames(frame, y, **options):
    return sm.OLS(frame[y], sm.add_constant(frame[["x", "z"]]), **options).fit()


WAYS = {
    "formulas": formula,
    "subsets": lambda d, y: formula(d.dropna(subset=y), y),
    "frames that drop": lambda d, y: frames(d, y, missing="drop"),
    "frames of subsets": lambda d, y: frames(d.dropna(subset=y), y),
    "arrays that drop": lambda d, y: arrays(d, y, missing="drop"),
    "duplicate labels": lambda d, y: formula(d.set_axis(d.site), y),
    "two levels": lambda d, y: formula(
        d.set_index(["site", "set"], drop=False).dropna(subset=y), y
    ),
    "dates": lambda d, y: formula(d.set_axis(pd.date_range("2020", periods=len(d))), y),
    "one shuffled": lambda d, y: formula(d if y == "time" else d.sample(frac=1, random_state=0), y),
    "unwrapped": lambda d, y: formula(d, y)._results,
}


@pytest.mark.parametrize("way", WAYS)
def test_rows_are_matched_however_the_models_were_given_them(data, way):
    names = ["time", "y", "share"]
    res = fit({y: WAYS[way](data, y) for y in names}, "x1" if way.startswith("arrays") else "x")
    right = quietly(sm_fdx.glm("~ x + z", data, responses=names).fit, "x", **DRAWS)
    assert_allclose(res.resampled_statistics(), right.resampled_statistics(), atol=1e-8)
    assert res.nobs.tolist() == right.nobs.tolist()
    assert not res.warnings


@pytest.mark.parametrize("name", ["ordered logit", "hurdle", "truncated", "efron", "multinomial"])
def test_a_shuffled_copy_of_a_likelihood_has_the_same_flips(name):
    data = study(120)
    data["z"] = data.z.mask(data.w > 1.9)
    fits = [quietly(LIKELIHOODS[name], x) for x in (data, data.sample(frac=1, random_state=1))]
    matrix = fit(fits).resampled_statistics()
    assert_allclose(matrix[:, 0], matrix[:, 1], atol=1e-4)


def test_separate_samples_have_separate_signs(data):
    res = fit({arm: formula(rows, "time") for arm, rows in data.groupby("arm")})
    parts = res.score_contributions()
    assert ((parts != 0) == pd.get_dummies(data.arm.loc[parts.index])).all(axis=None)
    assert len(parts) == len(data)


@pytest.mark.parametrize(
    ("way", "message"),
    [
        (lambda d, y: arrays(d.dropna(subset=y), y), "arrays of .* rows.*missing='drop'"),
        (lambda d, y: formula(d.dropna(subset=y).reset_index(), y), "without reset_index"),
        (lambda d, y: formula(d.set_axis(d.site).dropna(subset=y), y), "duplicate labels"),
        (lambda d, y: formula(d.sort_values(y).reset_index(drop=True), y), "another order"),
    ],
)
def test_rows_that_labels_cannot_match_are_refused(data, way, message):
    with pytest.raises(ValueError, match=message):
        sm_fdx.from_results({y: way(data, y) for y in ("y", "share")})


def test_groups_come_by_name_by_label_by_position_or_with_a_model(data):
    cox = smf.phreg("time ~ x + z", data, status="died")
    fits = {"y": formula(data, "y"), "cox": cox.fit()}
    right = fit(fits, groups="site")
    assert "30 clusters" in str(right.summary())
    assert [x.code for x in right.notices if x.is_warning] == ["ignored-groups"]
    others = [
        fit(fits, groups=x) for x in (data.site[::-1], data.site.to_numpy(), data.site.tolist())
    ]
    others.append(fit(fits | {"cox": cox.fit(groups=data.site)}))
    for other in others:
        assert_allclose(other.resampled_statistics(), right.resampled_statistics())
    # A later fit of the same model does not cluster the earlier result.
    assert "120 rows" in str(fit(fits).summary())


def test_clusters_that_disagree_or_lack_labels(data):
    def clustered(name):
        return smf.ols("time ~ x", data).fit(cov_type="cluster", cov_kwds={"groups": data[name]})

    with pytest.raises(ValueError, match="cut across each other"):
        sm_fdx.from_results([clustered("site"), clustered("set")])
    assert "split-clusters" in [x.code for x in fit([clustered("site")], groups="set").notices]
    with pytest.raises(ValueError, match="no label for the rows"):
        sm_fdx.from_results([formula(data, "time")], groups="y")
    with pytest.raises(ValueError, match="over time"):
        sm_fdx.from_results(
            [smf.ols("time ~ x", data).fit(cov_type="HAC", cov_kwds={"maxlags": 2})]
        )


def test_frequency_weights_must_agree(data):
    counted = smf.glm("time ~ x", data, freq_weights=data.grade + 1).fit()
    with pytest.raises(ValueError, match=r"freq_weights of 1 differ"):
        sm_fdx.from_results([counted, formula(data, "time")])
