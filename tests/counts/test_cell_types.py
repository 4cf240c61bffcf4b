"""Cell types as one family: each is prepared alone, and all share their resamples."""

import numpy as np
import pandas as pd
import pytest

from sm_fdx import counts
from sm_fdx._model import observing

QUICK = {"rng": 0, "n_resamples": 199, "n_jobs": 1}
pytestmark = pytest.mark.filterwarnings("ignore::sm_fdx.FDXWarning")


@pytest.fixture(scope="module")
def sums():
    """Ten donors. The T cells of cases are fewer, one donor lacks B cells, and 30 genes change."""
    rng = np.random.default_rng(3)
    samples = pd.DataFrame({"donor": np.repeat(range(10), 2), "type": ["B", "T"] * 10})[1:]
    samples["case"] = samples["donor"] % 2
    is_t, case = (samples[["type"]] == "T").to_numpy(), samples[["case"]].to_numpy()
    level = rng.lognormal(5, 1, (2, 200))[is_t[:, 0] * 1]
    level[:, -20:] *= is_t
    effect = np.outer(case * is_t, np.resize([1.5, -1.5], 200) * (np.arange(200) < 30))
    mean = level * np.exp(effect) / (1 + 2 * case * is_t)
    return samples, pd.DataFrame(rng.negative_binomial(30, 30 / (30 + mean)), samples.index)


@pytest.mark.parametrize("model", ["log", "poisson"])
def test_each_type_is_as_if_it_were_alone(sums, model):
    samples, table = sums
    joint = counts.glm("~ case", samples, responses=table, by="type", model=model)
    frame = joint.fit("case", skew="ignore", **QUICK).summary_frame()
    columns = ["log2_fold_change", "log2_ci_lower", "statistic", "mean_count"]
    for label in "BT":
        rows = samples["type"] == label
        alone = counts.glm("~ case", samples[rows], responses=table[rows], model=model)
        np.testing.assert_allclose(joint.size_factors[label], alone.size_factors)
        own = alone.fit("case", skew="ignore", **QUICK).summary_frame()
        part = frame.xs(label, level="subgroup")
        np.testing.assert_allclose(part[columns], own[columns], rtol=1e-6)
        assert part["status"].tolist() == own["status"].tolist()
    assert (frame.xs("B", level="subgroup")["status"][-20:] == "too few counts").all()


@pytest.mark.parametrize("options", [{}, {"score": "studentized", "resampling": "sign-flip"}])
def test_blocks_and_workers_change_nothing(sums, options):
    distributed = pytest.importorskip("distributed")
    model = counts.glm("~ case", sums[0], responses=sums[1], by="type")
    whole = model.fit("case", **QUICK, **options).summary_frame()
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        for way in ({"n_jobs": 2}, {"client": client, "n_jobs": None}):
            found = model.fit("case", block_size=77, **(QUICK | options | way))
            pd.testing.assert_frame_equal(found.summary_frame(), whole)


def test_the_effects_are_found_in_their_own_type(sums):
    res = counts.glm("~ case", sums[0], responses=sums[1], by="type").fit("case", **QUICK)
    found = res.reject.unstack("subgroup")
    assert found["T"][:30].sum() >= 27
    assert found["T"][30:].sum() + found["B"].sum() <= 3


@pytest.mark.parametrize(
    ("model", "options"),
    [("log", {"method": "residual"}), ("log", {"resampling": "permutation"}), ("poisson", {})],
)
def test_a_type_on_its_own_rows_keeps_the_resamples_of_all_rows(sums, model, options, monkeypatch):
    joint = counts.glm("~ case + donor", sums[0], responses=sums[1], by="type", model=model)
    res = joint.fit("case", **QUICK, **options)
    assert len(res._source.runner.compact) == 2
    monkeypatch.setattr(observing, "compact_subgroups", lambda *facts: ())
    padded = joint.fit("case", **QUICK, **options)
    pd.testing.assert_frame_equal(res.summary_frame(), padded.summary_frame(), rtol=1e-8)
    np.testing.assert_allclose(res.resampled_statistics(), padded.resampled_statistics(), atol=1e-8)
    pd.testing.assert_frame_equal(res.score_contributions(), padded.score_contributions())
