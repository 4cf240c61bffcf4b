import itertools

import matplotlib.pyplot as plt
import numpy as np
import pytest
from matplotlib.text import Text
from numpy.testing import assert_allclose

from tests.model.same import fit

KINDS = ["resolutions", "null", "volcano", "forest"]


def line(figure, label):
    return next(x for x in figure.axes[0].lines if x.get_label().startswith(label))


@pytest.mark.parametrize("kind", KINDS)
def test_plots_draw_on_given_axes_with_or_without_discoveries(res, frame, kind):
    for results in (res, fit("y2 + y3 ~ x + z", frame, ["x"])):
        figure, (_, ax) = plt.subplots(1, 2)
        assert getattr(results, f"plot_{kind}")(ax=ax) is figure
        figure.canvas.draw()
        assert ax.get_xlabel()


def test_plots_show_the_results(res):
    found, table = res.summary_frame()[res.reject], res.resolutions()
    assert_allclose(line(res.plot_resolutions(), "all").get_xydata(), table[["size", "max_false"]])
    figure, strength = res.plot_null(), found["statistic"].abs().sort_values(ascending=False)
    assert_allclose(line(figure, "discoveries").get_ydata(), strength)
    assert_allclose(line(figure, "threshold").get_ydata(), res.threshold)
    coef = found["coef"][strength.index]
    assert_allclose(line(res.plot_volcano(), "discoveries").get_xdata(), coef)
    assert_allclose(line(res.plot_forest(top=None), "discovery").get_xdata(), found["coef"])


def test_the_null_band_is_that_of_the_sorted_resamples(res):
    ranks, *band = res._null_band()
    ordered = -np.sort(-res.resampled_statistics()[1:], axis=1)[:, ranks.astype(int) - 1]
    assert_allclose(band, np.quantile(ordered, [0.025, 0.5, 0.975], axis=0))


@pytest.mark.parametrize("kind", ["volcano", "forest"])
def test_labels_do_not_collide(res, kind):
    figure = getattr(res, f"plot_{kind}")(names={"gene9": "ABC"})
    figure.canvas.draw()
    ax = figure.axes[0]
    texts = ax.texts if kind == "volcano" else ax.get_yticklabels()
    boxes = [Text.get_window_extent(text) for text in texts]
    assert len(boxes) >= 5
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_joint_tests_have_a_forest_but_no_volcano(frame):
    res = fit("y1 + y2 ~ arm", frame, "arm")
    labels = res.plot_forest(simultaneous=True).axes[0].get_yticklabels()
    assert [text.get_text() for text in labels][:2] == ["y1: arm[T.b]", "y1: arm[T.c]"]
    with pytest.raises(ValueError, match="joint test"):
        res.plot_volcano()


def test_each_bound_has_its_own_curve(res):
    both = res.plot_resolutions(bound="both")
    for bound, label in (("fdx", "FDX"), ("envelope", "envelope")):
        table = res.resolutions(bound=bound)
        assert_allclose(line(both, label).get_xydata(), table[["size", "max_false"]])
    assert "each curve by itself" in both.axes[0].get_ylabel()
    alone = res.plot_resolutions(bound="envelope")
    assert_allclose(line(alone, "envelope").get_ydata(), table["max_false"])
    assert line(alone, "discoveries").get_xdata()[0] == res.reject.sum()
    with pytest.raises(ValueError, match="both"):
        res.plot_resolutions(bound="simes")
