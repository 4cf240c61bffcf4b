"""``sm-fdx fit``."""

from __future__ import annotations

import argparse
import re
import unicodedata
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from sm_fdx import counts
from sm_fdx._cli import console, sequencing
from sm_fdx._cli.adjust import GUARANTEE
from sm_fdx._cli.families import choose_family
from sm_fdx._cli.names import tidy
from sm_fdx._cli.outputs import Outputs
from sm_fdx._cli.paper import table_options
from sm_fdx._cli.parser import given
from sm_fdx._cli.prepare import prepare
from sm_fdx._cli.sets import read_sets, read_signs, report_sets
from sm_fdx._cli.study import VALUES, StudyFiles, load_study
from sm_fdx._io.matrix import read_statistics
from sm_fdx._io.omics.features import read_features
from sm_fdx._io.options import warn
from sm_fdx._model.model import MultiGLM
from sm_fdx._study.formula.inputs import LABELS

_TEST = ("alternative", "margin", "lfc", "score", "resampling", "skew", "n_resamples", "cov_type")
_WORK = ("n_jobs", "block_size", "progress")


def run(args: argparse.Namespace, listener: console.Listener) -> None:
    """Fit and test the responses, write the outputs and print the summary."""
    for name, text in given(args, "formulas", "test", "id", "sum_by", *VALUES, *LABELS).items():
        setattr(
            args, name, tidy(text) if isinstance(text, str) else [*dict.fromkeys(map(tidy, text))]
        )
    samples = sequencing.read_samples(args)
    files = sequencing.count_files(args, samples)
    outputs = _outputs(args, sequencing.with_companions(files))
    options = given(args, *GUARANTEE, *_TEST, *_WORK)
    if args.flips is not None:
        options["flips"] = np.asarray(read_statistics(args.flips))
    sets = read_sets(args.sets or ())

    study = prepare(args, load_study(args, sequencing.read_responses(args, files), samples))
    model = _build_model(args, study)
    style, signs = table_options(args, study.names), read_signs(args, study.names)
    notices = *listener.notices, *model._study.notices
    relative = model._study.relative or bool(args.center_samples)
    model._study = replace(model._study, notices=notices, relative=relative)
    results = listener.call(model.fit, args.test if len(args.test) > 1 else args.test[0], **options)

    ratios = given(args, "exponentiate")
    printed = [
        "\n".join([str(results.summary(args.top, **ratios)), *console.advice(results.notices)])
    ]
    if args.compare:
        printed.append(_comparison(results.compare()))
    if args.combine:
        style |= {"combine": args.combine, "signs": signs}
    paper = results.table(**style) if args.table else None
    if "-" in (args.table or ()):
        printed.append(str(paper))
    report = None
    if sets or args.combine:
        report = report_sets(args, results, sets, style.get("panels"), signs)
        printed.append(report.describe(args.top))
    outputs.write(results, paper, report, {"forest": ratios, "resolutions": given(args, "bound")})
    console.show("\n\n".join(printed))


def _outputs(args: argparse.Namespace, files: list[str]) -> Outputs:
    inputs = [args.data, args.flips, args.features, *files]
    inputs += [*(args.responses or ()), *(args.sets or ()), *(args.labels or ())]
    papers = [path for path in args.table or () if path != "-"]
    return Outputs(inputs, args.out, args.plot, args.save, papers=papers, sets=args.sets_out or ())


def _build_model(args: argparse.Namespace, study: StudyFiles) -> MultiGLM:
    options = given(args, "missing", *VALUES, *LABELS)
    if args.features and not isinstance(study.responses, pd.DataFrame):
        options["features"] = read_features(args.features, pd.Index(study.names), "--")
    build: Callable[..., MultiGLM] = MultiGLM.from_formula
    if args.counts:
        build = counts.glm
        options |= given(args, "normalization", "min_count", "min_samples", "model")
        if args.exposure:
            options["normalization"] = options.pop("exposure")
        elif args.select:
            warn(
                "response-choice",
                "the size factors come from the selected responses alone, which is sound only if "
                "most of them do not change; give size factors of the whole table with --exposure",
            )
    else:
        options["family"] = choose_family(args.family or (), args.link, args.var_power, study.names)
    formula = args.formulas if len(args.formulas) > 1 else args.formulas[0]
    try:
        return build(
            formula,
            study.data,
            responses=study.responses,
            subset=study.subset,
            eval_env={},
            **options,
        )
    except Exception:
        for text in args.formulas:
            _explain_names(text.partition("~")[2] or text, study)
        raise


def _explain_names(right: str, study: StudyFiles) -> None:
    """Raise a better error than the model can, since it saw only the columns in use."""
    for term in re.split(r"[+*:|~]", right):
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
