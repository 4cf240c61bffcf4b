"""Find the voxels that differ between two groups, and bound the true ones in each cluster.

    python examples/images.py            a simulated study, which is first written to images/
    python examples/images.py FOLDER     your own

FOLDER holds mask.nii.gz, and subjects.csv with the columns image (a file's name), group (of two
levels) and age. The script writes discoveries.nii.gz and images.png. It needs nilearn and
matplotlib, and no network.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from nilearn import datasets, image, plotting
from nilearn.maskers import NiftiMasker
from scipy import ndimage

import sm_fdx


def simulate(folder):
    """Write 60 smooth images. Patients have higher values in two balls, as truth.nii.gz marks."""
    rng = np.random.default_rng(0)
    mask = datasets.load_mni152_brain_mask(resolution=6)
    places = np.stack(image.coord_transform(*np.indices(mask.shape), mask.affine), axis=-1)
    effect = np.zeros(mask.shape)
    for centre, radius, size in [((-36, -20, 30), 24, 1.3), ((34, -56, 30), 18, 1.0)]:
        effect[np.linalg.norm(places - centre, axis=-1) <= radius] = size
    subjects = pd.DataFrame({"group": ["control", "patient"] * 30, "age": rng.integers(20, 70, 60)})
    subjects["image"] = [f"subject{number:02}.nii.gz" for number in subjects.index]
    folder.mkdir(exist_ok=True)
    for group, age, name in subjects.to_numpy():
        noise = ndimage.gaussian_filter(rng.normal(size=mask.shape), 1)
        values = noise / noise.std() - age / 100 + effect * (group == "patient")
        image.new_img_like(mask, values.astype("float32")).to_filename(folder / name)
    image.new_img_like(mask, effect).to_filename(folder / "truth.nii.gz")
    mask.to_filename(folder / "mask.nii.gz")
    subjects.to_csv(folder / "subjects.csv", index=False)


folder = Path(sys.argv[1] if len(sys.argv) > 1 else "images")
if len(sys.argv) == 1:
    simulate(folder)

subjects = pd.read_csv(folder / "subjects.csv")
masker = NiftiMasker(folder / "mask.nii.gz", standardize=None).fit()
voxels = masker.transform([folder / name for name in subjects["image"]])
res = sm_fdx.glm("~ group + age", subjects, responses=voxels).fit("group", rng=0)
print(res.summary(top=3))

found = masker.inverse_transform(res.statistic.where(res.reject, 0).to_numpy())
found.to_filename("discoveries.nii.gz")
plotting.plot_glass_brain(found, threshold=res.threshold, plot_abs=False, output_file="images.png")

# The bounds hold for all sets at once, so the clusters may be drawn from the results.
z = masker.inverse_transform(res.statistic.fillna(0).to_numpy()).get_fdata()
cluster = ndimage.label(np.abs(z) > 3)[0][masker.mask_img_.get_fdata() > 0]
clusters = res.reject.index.groupby(cluster)
del clusters[0]
bounds = res.max_false_sets(clusters, bound="envelope")
print(bounds.nlargest(4, "size")[["size", "discoveries", "min_true"]])
