"""Rows that belong together: which layouts get a warning, and whether its advice works."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf

import sm_fdx
from sm_fdx._diagnostics.dependence import is_time
from sm_fdx._diagnostics.design_effect import expected_squares
from sm_fdx._glm.groups import Groups
from sm_fdx._glm.levels import Levels
from sm_fdx._glm.linalg import Basis

QUICK = {"rng": 0, "n_resamples": 99, "n_jobs": 1}
pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")


def layout(subjects, each):
    subject, visit = np.divmod(np.arange(subjects * each), each)
    return pd.DataFrame({"subject": subject, "visit": visit})


def noise(rng, codes, m, sd=1.0):
    return rng.normal(0, sd, (codes.max() + 1, m))[codes] + rng.normal(size=(len(codes), m))


def warning(res):
    codes = "dependent-rows", "forgotten-groups"
    return next((x for x in res.notices if x.code in codes), None)


def advice(formula, data, y, model=None, **options):
    res = sm_fdx.glm(formula, data, responses=y, **model or {}).fit("x", **QUICK | options)
    return (said := warning(res)) and said.advice


@pytest.mark.parametrize("absorbed", [False, True])
def test_the_expected_squares_are_those_of_the_hat_matrix(rng, absorbed):
    level, cluster = rng.integers(0, 4, (2, 40))
    columns, weights = rng.normal(size=(4, 40)), rng.uniform(0.5, 2, (1, 40))
    basis = Basis.of(columns[None, :2], weights, Levels([Groups(level)]) if absorbed else None)
    b = basis.complement(columns[None, 2:] * weights)[0][0]
    design = (np.vstack([columns, *[np.eye(4)[:, level]] * absorbed]) * weights).T
    left = np.eye(40) - design @ np.linalg.pinv(design)
    literal = sum((((b * (cluster == c)) @ left) ** 2).sum() for c in range(4))
    assert expected_squares(b, basis, Groups(cluster)) == pytest.approx(literal)


@pytest.mark.parametrize("sd", [0, 1])
def test_a_term_that_drifts_within_people(rng, sd):
    data = layout(60, 6)
    data["x"] = rng.uniform(30, 70, 60)[data.subject] + data.visit
    y = noise(rng, data.subject, 3, sd)
    assert advice("~ x", data, y) == ({"groups": "subject"} if sd else None)
    assert advice("~ x", data, y, {"groups": "subject"}) is None


def test_the_stated_ratio_is_that_of_statsmodels_standard_errors(rng):
    data = layout(300, 6).assign(x=lambda d: d.subject % 2)
    data["y"] = noise(rng, data.subject, 1, 2)
    model = smf.ols("y ~ x", data)
    clustered = model.fit(cov_type="cluster", cov_kwds={"groups": data.subject})
    ratio = clustered.bse["x"] / model.fit(cov_type="HC1").bse["x"]
    assert f" {ratio:.1f} times" in warning(sm_fdx.glm("y ~ x", data).fit("x", **QUICK)).text


@pytest.mark.parametrize("m", [4, 60])
def test_a_continuous_trait_of_eight_sites(rng, m):
    data = layout(8, 30)
    data["x"] = rng.normal(size=8)[data.subject]
    assert advice("~ x", data, noise(rng, data.subject, m)) == {"groups": "subject"}


@pytest.mark.parametrize("formula", ["~ x + C(subject)", "~ x | subject"])
def test_several_rows_for_each_subject_and_condition(rng, formula):
    data = layout(15, 8).assign(x=lambda d: d.visit % 2)
    assert advice(formula, data, noise(rng, data.subject, 50)) is None
    assert advice(formula, data, noise(rng, 2 * data.subject + data.x, 50)) == {"groups": "subject"}


def test_visits_as_subgroups(rng):
    data = layout(120, 4).assign(x=lambda d: d.subject % 2)
    y = noise(rng, data.subject, 2, 2)
    assert advice("~ x", data, y, {"by": "visit"}) == {"groups": "subject"}
    assert advice("~ x", data, y, {"by": "visit", "groups": "subject"}) is None
    assert advice("~ x", data, rng.normal(size=y.shape), {"by": "visit"}) is None


def test_related_subgroups_of_a_small_study_are_warned_of_when_they_are_combined(rng):
    data = layout(10, 4).assign(x=lambda d: d.subject % 2)
    model = sm_fdx.glm("~ x", data, responses=noise(rng, data.subject, 40, 2), by="visit")
    res = model.fit("x", resampling="rotation", **QUICK)
    assert warning(res) is None
    with pytest.warns(sm_fdx.FDXWarning, match="related-subgroups"):
        res.combine({"first": [0, 1]})
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        res.combine({"first": [(0, 0), (1, 0)]})


def test_a_clustered_crossover_in_sites_is_sound(rng):
    data = layout(16, 8).assign(x=lambda d: d.visit % 2, site=lambda d: d.subject // 2)
    y = noise(rng, data.site, 200, 2) + noise(rng, data.subject, 200) + data[["x"]].to_numpy()
    assert advice("~ x", data, y, {"groups": "subject"}) is None


@pytest.mark.parametrize("m", [3, 80])
@pytest.mark.parametrize("term", ["visit", "visit > 3", "subject % 2"])
def test_time_points_are_never_advised(rng, m, term):
    data = layout(20, 8)
    data["x"] = data.eval(term) * 1.0
    y = noise(rng, 2 * data.visit + (data.x > 0), m, 2)
    assert advice("~ x", data, y) in (None, {})


@pytest.mark.parametrize(
    "label",
    [
        lambda x: x.astype("Float64").mask(x.index == 0),
        lambda x: x.map(lambda k: k if k % 3 else f"s{k}"),
        lambda x: pd.Categorical(x, np.arange(100)[::-1]),
        lambda x: pd.to_datetime(x, unit="D"),
    ],
)
def test_labels_of_any_type_in_a_joint_test(rng, label):
    data = layout(60, 6)
    y = noise(rng, data.subject, 3, 2)
    data = data.assign(
        x=pd.Categorical(data.subject % 6), subject=label(data.subject), z=[[1]] * 360
    )
    assert advice("~ x", data, y) == {"groups": "subject"}


def test_names_of_times():
    assert all(map(is_time, ["t", "Time", "time_point", "VisitNumber", "week2", "study.day"]))
    assert not any(map(is_time, ["t_cell_donor", "daycare", "playground", "visitor", "patient"]))


def test_doses_and_omitted_covariates_are_no_subjects(rng):
    data = pd.DataFrame({"x": np.arange(2000) % 10, "age": rng.integers(20, 60, 2000)})
    y = rng.normal(size=(2000, 3))
    assert advice("~ x", data, y + np.sin(data[["x"]].to_numpy())) is None
    data["x"] = data.age / 10 + rng.normal(size=2000)
    assert advice("~ x", data, y + ((data[["age"]].to_numpy() - 40) / 10) ** 2) is None


@pytest.mark.parametrize(("sd", "column"), [(0, "subject"), (2, "site")])
def test_the_finest_column_that_suffices_is_advised(rng, sd, column):
    data = layout(120, 4).assign(site=lambda d: d.subject // 10, x=lambda d: d.site % 2)
    y = noise(rng, data.subject, 4, 2) + noise(rng, data.site, 4, sd)
    assert advice("~ x", data, y) == {"groups": column}


def test_matched_pairs_within_sites(rng):
    data = layout(120, 2).assign(site=lambda d: d.subject // 10, x=lambda d: d.visit)
    y = noise(rng, 2 * data.site + data.x, 4)
    assert advice("~ x | subject", data, y) == {"groups": "site"}


def test_four_donors_are_too_few_to_be_advised(rng):
    data = layout(4, 30).assign(x=lambda d: d.subject % 2)
    res = sm_fdx.glm("~ x", data, responses=noise(rng, data.subject, 40)).fit("x", **QUICK)
    assert (warning(res).code, warning(res).advice) == ("dependent-rows", {})


@pytest.mark.parametrize("resampling", ["rotation", "permutation"])
def test_the_advice_runs_where_the_resampling_cannot_take_groups(rng, resampling):
    data = layout(15, 8).assign(x=lambda d: d.visit % 2)
    y = noise(rng, 2 * data.subject + data.x, 50)
    options = advice("~ x | subject", data, y, resampling=resampling)
    assert advice("~ x | subject", data, y, {"groups": options.pop("groups")}, **options) is None


def test_independent_rows_are_rarely_warned_of(rng):
    data = layout(8, 12).assign(box=lambda d: d.visit, x=lambda d: d.subject**2)
    draws = (rng.exponential(size=(96, 3)) + rng.normal(size=(96, 1)) for _ in range(60))
    assert sum(advice("~ x", data, y, n_resamples=19) is not None for y in draws) <= 3


def visits(rng, sd):
    data = layout(120, 4).assign(x=lambda d: d.subject % 2)
    data["y"] = noise(rng, data.subject, 1, sd)[:, 0] + data.x
    return data.assign(time=rng.exponential(np.exp(data.y)), event=1)


def fitted_advice(fits, **model):
    said = warning(sm_fdx.from_results(fits, **model).fit("x", **QUICK))
    return said and said.advice


@pytest.mark.parametrize("sd", [0, 2])
@pytest.mark.parametrize("cox", [False, True])
def test_visits_in_one_fitted_model_or_in_one_each(rng, sd, cox):
    def fit(rows):
        return (smf.phreg("time ~ x", rows, "event") if cox else smf.ols("y ~ x", rows)).fit()

    data = visits(rng, sd)
    for fits in ({"all": fit(data)}, {k: fit(rows) for k, rows in data.groupby("visit")}):
        assert fitted_advice(fits) == ({"groups": "subject"} if sd else None)
        assert fitted_advice(fits, groups="subject") is None


def test_a_rating_scale_that_the_term_follows_names_no_subjects():
    votes = sm.datasets.anes96.load_pandas().data
    formula = "TVnews + selfLR + ClinLR ~ vote + age"
    assert not sm_fdx.glm(formula, votes).fit("vote", **QUICK).warnings
    # The same seven groups under arbitrary labels could well be sites.
    votes["PID"] = np.array([3, 0, 5, 1, 6, 2, 4])[votes["PID"].astype(int)]
    assert "'PID'" in sm_fdx.glm(formula, votes).fit("vote", **QUICK).warnings[0]
