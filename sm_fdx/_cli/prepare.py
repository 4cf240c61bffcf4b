"""What the command does to the responses before the model: it sums cells, or takes logs."""

from __future__ import annotations

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd

from sm_fdx._base.checks import counted, name_some
from sm_fdx._base.typing import Floats
from sm_fdx._cli.study import StudyFiles
from sm_fdx._io.omics.features import describe
from sm_fdx._io.omics.totals import without_totals
from sm_fdx._io.options import warn
from sm_fdx._study.data.cells import sum_cells

# The median of fewer responses is too noisy an estimate of a sample's loading.
_LEAST_RESPONSES = 20


def prepare(args: argparse.Namespace, study: StudyFiles) -> StudyFiles:
    """Return the study with the responses that the model is to see."""
    changed = args.sum_by or args.zero_missing or args.log2 or args.center_samples
    frame = study.responses
    if not isinstance(frame, pd.DataFrame):
        if frame is None and changed:
            raise ValueError(
                "--sum-by, --zero-missing, --log2 and --center-samples act on --responses; give "
                "the responses there, and not on the left of the formula"
            )
        if frame is None or not (changed or args.counts):
            return study
        frame = study.data[frame]
    if args.counts and args.responses_skip_footer is None:
        way = "give --responses-skip-footer 0" if frame is study.responses else "rename it"
        frame = without_totals(frame, f"to keep it {way}")
    if isinstance(study.responses, list) and not changed:
        return replace(study, responses=[*frame], names=[*frame])
    frame = describe(frame, args.features)
    study = replace(study, responses=frame, names=[*frame])
    if args.sum_by:
        study = _summed(args, study, frame)
    if args.zero_missing or args.log2 or args.center_samples:
        study = replace(study, responses=_transformed(args, study))
    return study


def _summed(args: argparse.Namespace, study: StudyFiles, cells: pd.DataFrame) -> StudyFiles:
    if study.subset is not None:
        raise ValueError("a lag in the formula does not go with --subset and --sum-by together")
    obs = study.data.drop(columns=study.names, errors="ignore")
    samples, sums = sum_cells(cells, args.sum_by, obs=obs)
    if varying := [name for name in obs if name not in samples]:
        raise ValueError(
            f"the model uses {name_some(varying)}, which differs among the cells of one sum; "
            "add it to --sum-by, or leave it out of the model"
        )
    kept = samples["n_cells"] >= (args.min_cells or 0)
    if not kept.any():
        raise ValueError(f"no sum has {args.min_cells:,} cells; lower --min-cells")
    text = f"{counted(len(obs), 'row')} were summed by {name_some(args.sum_by)} into "
    text += counted(len(samples), "sample")
    if not kept.all():
        text += f", of which {(~kept).sum():,} with under {args.min_cells:,} cells are left out"
    warn("transformed", text + ".")
    samples.attrs = study.data.attrs
    unknown = [name for name in study.unknown if name != "n_cells"]
    return replace(study, data=samples[kept], responses=sums[kept], unknown=unknown)


def _transformed(args: argparse.Namespace, study: StudyFiles) -> pd.DataFrame:
    frame = study.responses
    assert isinstance(frame, pd.DataFrame)
    if words := [name for name, dtype in frame.dtypes.items() if dtype.kind not in "iuf"]:
        raise ValueError(f"the responses {name_some(words)} are not numbers; give --exclude")
    values, steps = frame.to_numpy(dtype=float, copy=True), []
    if args.zero_missing:
        steps.append(
            f"{counted(int((values == 0).sum()), 'zero was', 'zeros were')} taken as missing"
        )
        values[values == 0] = np.nan
    if args.log2:
        if (bad := (values <= 0).any(axis=0)).any():
            negative = (values < 0).any()
            fix = (
                "they may be logs already"
                if negative
                else "if 0 means missing, give --zero-missing"
            )
            raise ValueError(
                f"--log2 needs positive values, and {name_some(frame.columns[bad], 3)} have "
                f"{'negative ones' if negative else 'zeros'}; {fix}"
            )
        steps.append("the responses are logs to base 2, so a coefficient of 1 is a doubling")
        values = np.log2(values)
    if args.center_samples:
        if len(frame.columns) < _LEAST_RESPONSES or args.select:
            warn(
                "response-choice",
                f"--center-samples uses only the {counted(len(frame.columns), 'response')} of this "
                "analysis, which is sound only if most of them do not change",
            )
        shifts = _shifts(values)
        steps.append(f"the samples were centred, by shifts that span {np.ptp(shifts):.3g}")
        values -= shifts[:, None]
    warn("transformed", f"Before the fit: {'; '.join(steps)}.")
    changed = pd.DataFrame(values, frame.index, frame.columns, copy=False)
    changed.attrs = frame.attrs
    return changed


def _shifts(values: Floats) -> Floats:
    """Return each sample's median difference from the responses' means.

    The median of a sample's own values would rise with the number of faint ones that it lacks.
    """
    table = pd.DataFrame(np.where(np.isfinite(values), values, np.nan))
    whole = table.count() == table.notna().any(axis=1).sum()
    table = table.loc[:, whole] if whole.sum() >= _LEAST_RESPONSES else table
    return (table - table.mean()).median(axis=1).fillna(0).to_numpy()
