"""The example on images, held against the truth that it simulates."""

import runpy
import sys

import numpy as np
import pytest

from tests.conftest import ROOT

pytestmark = pytest.mark.slow


def test_discoveries_return_to_their_voxels_and_the_bounds_hold(tmp_path, monkeypatch):
    from nilearn import image

    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "Agg")
    monkeypatch.setattr(sys, "argv", ["images.py"])
    made = runpy.run_path(str(ROOT / "examples" / "images.py"))
    names = "images/truth", "images/mask", "discoveries"
    true, mask, found = (image.get_data(f"{name}.nii.gz") != 0 for name in names)
    assert found.sum() == made["res"].reject.sum()
    assert true[found].mean() >= 0.9
    assert found[true & mask].mean() >= 0.8

    real = np.array([true[mask][voxels].sum() for voxels in made["clusters"].values()])
    promised = made["bounds"]["min_true"].to_numpy()
    assert (promised <= real).all()
    assert promised.sum() >= real.sum() / 2
