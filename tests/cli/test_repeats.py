"""No flag that is given twice is half forgotten."""

import argparse

import pandas as pd
import pytest

from sm_fdx._cli.parser import UsageError, build_parser

START = {"fit": ["fit", "a.csv", "y ~ x", "--test", "x"], "adjust": ["adjust", "m.csv"]}
FIT = ("fit", "trial.csv", "y1 + y2 ~ treat", "--test", "treat", "--n-resamples", 199)


def flags():
    (commands,) = [a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction)]
    for name in START:
        for action in commands.choices[name]._actions:
            if action.option_strings and action.nargs != 0:
                yield name, action


def test_every_flag_keeps_both_values_or_refuses():
    parse = build_parser().parse_args
    for command, action in flags():
        flag = action.option_strings[0]
        one, other = map(str, [*(action.choices or "12")][:2])

        def read(*values, start=START[command], flag=flag, name=action.dest):
            return getattr(parse([*start, *(w for x in values for w in (flag, x))]), name)

        assert read(one, one) == read(one), flag
        try:
            both = read(one, other)
        except UsageError as error:
            both = error
        if isinstance(both, UsageError):
            assert f"{flag} can be given only once" in str(both)
        else:
            assert both not in (read(one), read(other)), flag


@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        ("--progress --no-progress", 2, "--progress and --no-progress"),
        ("--top all --top 5", 2, "both 'all' and 5"),
        ("--family gamma --family poisson", 1, "give it once"),
        ("--family y1=gamma --family y*=gaussian", 1, "y1=gamma is undone"),
    ],
)
def test_a_contradiction_is_refused(fails, trial, words, status, cause):
    assert cause in fails(*FIT, *words.split(), status=status)


def test_conditions_all_hold(run, trial):
    subsets = ("--subset", "age > 50 or age < 40", "--subset", "days > 6")
    run(*FIT, *subsets, "--test", "treat", "--alpha", "5%", "--alpha", 0.05, "--out", "out.csv")
    kept = trial[~trial["age"].between(40, 50) & (trial["days"] > 6)]
    assert pd.read_csv("out.csv")["nobs"].tolist() == kept[["y1", "y2"]].count().tolist()
