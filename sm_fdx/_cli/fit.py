"""``sm-fdx fit``."""

from __future__ import annotations

import argparse
import re
import unicodedata

import numpy as np
import pandas as pd

from sm_fdx._cli import console
from sm_fdx._cli.adjust import GUARANTEE
from sm_fdx._cli.families import choose_family
from sm_fdx._cli.names import tidy
from sm_fdx._cli.outputs import Outputs
from sm_fdx._cli.parser import given
from sm_fdx._cli.study import LABELS, VALUES, Study, load_study
from sm_fdx._io.matrix import read_statistics
from sm_fdx._model.model import MultiGLM
from sm_fdx._study.syntax import split_formula

_TEST = ("alternative", "score", "resampling", "n_resamples", "cov_type")
_WORK = ("n_jobs", "block_size", "progress")


def run(args: argparse.Namespace) -> None:
    """Fit and test the responses, write the outputs and print the summary."""
    for name, text in given(args, "formula", "subset", "id", *VALUES, *LABELS).items():
        setattr(args, name, tidy(text) if isinstance(text, str) else [*map(tidy, text)])
    inputs = [args.data, args.flips, *(args.responses or ())]
    outputs = Outputs(inputs, args.out, args.plot, args.save)
    options = given(args, *GUARANTEE, *_TEST, *_WORK)
    if args.flips is not None:
        options["flips"] = np.asarray(read_statistics(args.flips))

    study = load_study(args)
    family = choose_family(args.family or (), args.link, args.var_power, study.names)
    tests = [*dict.fromkeys(map(tidy, args.test))]
    try:
        model = MultiGLM.from_formula(
            args.formula,
            study.data,
            responses=study.responses,
            family=family,
            eval_env={},
            **given(args, "missing", *VALUES, *LABELS),
        )
    except Exception:
        _explain_names(split_formula(args.formula)[1], study)
        raise
    results = model.fit(tests if len(tests) > 1 else tests[0], **options)
    summary = str(results.summary(top=args.top))
    if args.compare:
        summary += "\n\n" + _comparison(results.compare())
    outputs.write(results)
    console.show(summary)


def _explain_names(right: str, study: Study) -> None:
    """Raise a better error than the model can, since it saw only the columns in use."""
    for term in re.split(r"[+*:]", right):
        name = term.strip()
        # Python reads the micro sign in a name as the Greek letter.
        plain = name.isidentifier() and unicodedata.is_normalized("NFKC", name)
        if name in study.table.places and not plain:
            raise ValueError(f"in a formula, write the column {name!r} as Q({name!r})")
    for name in study.unknown:
        study.table.find(name)


def _comparison(table: pd.DataFrame) -> str:
    width = max(map(len, table.index))
    lines = [f"{'procedure':{width}}  rejections  guarantee"]
    for name, row in table.iterrows():
        lines.append(f"{name:{width}}  {row['rejections']!s:>10}  {row['guarantee']}")
        lines.append(f"    assumes: {row['assumptions']}")
    return "\n".join(lines)
