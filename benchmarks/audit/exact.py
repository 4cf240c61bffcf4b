"""The checks that one draw of a study settles. Each yields a sentence for every fault."""

from __future__ import annotations

import io
import pickle
import re
import tempfile
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

import sm_fdx
from audit import reference
from audit.case import Case, named

# How many responses are compared with statsmodels and with the data.
_COMPARED = 2


def _parts(case: Case, y: pd.DataFrame, res) -> Iterator[tuple[object, pd.Series, np.ndarray]]:
    """Yield a few responses' labels in each subgroup, their values, and their tests' places."""
    index, sound = res.status.index, (res.status == "ok").to_numpy()
    for name in y.columns[:_COMPARED]:
        for label, rows in case.subgroups().items():
            own = index.get_level_values(0) == name
            own &= label is None or index.get_level_values(-1) == label
            if own.any() and sound[own].all():
                yield name if label is None else (name, label), y[name][rows].dropna(), own


def estimates(case: Case, y: pd.DataFrame, res) -> Iterator[str]:
    """Estimates and errors equal statsmodels' on dummy columns."""
    for label, values, _ in _parts(case, y, res):
        if (right := case.expected(values, res)) is None:
            continue
        for name, table in (("coef", res.params), ("std_err", res.bse)):
            known = right[name].dropna()
            found = table[label][known.index]
            if not np.allclose(found, known, rtol=1e-4, atol=1e-6):
                yield f"{name} of {label} is {found.to_numpy()}, not {known.to_numpy()}"


def _renamed(case: Case) -> Case:
    """Turn round the order of the levels of every factor that no label shows."""
    data, shown = case.data.copy(), {*re.findall(r"\w+", case.term), "part"}
    for name in data.columns.difference(shown):
        if data[name].dtype.kind not in "fiub":
            codes = pd.factorize(data[name], sort=True)[0]
            data[name] = named("level ", codes.max() - codes)
    return case.but(data=data)


def _rescaled(case: Case, y: pd.DataFrame) -> tuple[Case, pd.DataFrame]:
    """Measure a covariate, and the responses that have units, in other units."""
    data = case.data.assign(z0=1e4 * case.data["z0"] + 5e4) if "z0" in case.data else case.data
    # A margin is in the units of a Gaussian response, and would have to change with them.
    laws = ("amounts",) if "margin" in case.traits else ("gaussian", "amounts")
    return case.but(data=data), y * 1e-3 if case.outcome.law in laws else y


def _variants(case: Case, y: pd.DataFrame) -> Iterator[tuple[str, Case, Case, pd.DataFrame]]:
    """Yield each change, the study to compare with, and the changed study with its responses."""
    rng = np.random.default_rng(case.seed)
    order = rng.permutation(len(y))
    yield "row order", case, case.but(data=case.data.iloc[order]), y.iloc[order]
    yield "level names", case, _renamed(case), y
    yield "units", case, *_rescaled(case, y)
    if case.pooled:
        return
    # The correction for skew learns from all responses, and says so.
    plain = case.but(skew="ignore")
    extra = case.responses(rng, np.zeros(1)).iloc[:, 0].mask(rng.random(len(y)) < 0.3)
    yield "an added outcome", plain, plain, y.assign(extra=extra)
    if isinstance(by := case.inputs.get("by", ["all"]), list):
        data = case.data.assign(few=named("f", (order < max(len(y) // 8, 2)) * 1))
        yield "an added subgroup", case, case.but(data=data, by=[*by, "few"]), y


def invariance(case: Case, y: pd.DataFrame, res) -> Iterator[str]:
    """Row order, names, units, and an added outcome or subgroup change no other statistic."""
    fits = {id(case): res}
    for change, before, after, responses in _variants(case, y):
        if id(before) not in fits:
            fits[id(before)] = before.fit(y)
        try:
            old, new = fits[id(before)].statistic, after.fit(responses).statistic
        except ValueError as error:
            yield f"{change} is refused: {error}"
            continue
        if new.index.nlevels > old.index.nlevels:
            new = new.xs("all", level=-1)
        new = new.reindex(old.index)
        moved = ~np.isclose(new, old, rtol=1e-4, atol=1e-5, equal_nan=True)
        if moved.any():
            first = moved.argmax()
            yield f"{change} moves {moved.sum()}, as {old.iloc[first]:.5g} to {new.iloc[first]:.5g}"


def _texts(res) -> list[str]:
    table = res.table()
    shown = res.summary(), table.to_text(), table.to_latex(), table.to_html(), res.to_html()
    arms = bool(res.control_mean.notna().any())
    shown += res.summary(exponentiate=True), res.table(exponentiate=True, arms=arms).to_latex()
    return [*map(str, shown), res.summary_frame().to_csv(), repr(res.notices)]


def reports(case: Case, y: pd.DataFrame, res) -> Iterator[str]:
    """Every report runs, and reads the same after saving and loading."""
    with tempfile.TemporaryDirectory() as folder:
        res.save(Path(folder, "saved.fdx"))
        loaded = sm_fdx.load(Path(folder, "saved.fdx"))
        res.export(Path(folder, "table.csv"))
        if len(pd.read_csv(Path(folder, "table.csv"))) != len(res.reject):
            yield "the export lacks hypotheses"
    if _texts(loaded) != _texts(res):
        yield "a report changes on saving and loading"


def plots(case: Case, y: pd.DataFrame, res) -> Iterator[str]:
    """One of the figures, by turns, can be drawn."""
    import matplotlib.pyplot as plt

    single = res.summary_frame()["coef"].notna().any()
    names = ["plot_null", "plot_resolutions", *["plot_volcano", "plot_forest"] * int(single)]
    name = names[case.seed % len(names)]
    ratios = {"exponentiate": case.seed % 8 > 3} if name == "plot_forest" else {}
    figure = getattr(res, name)(**ratios)
    figure.savefig(io.BytesIO(), dpi=20)
    if not figure.axes:
        yield "a figure is empty"
    plt.close(figure)


def _spanned(case: Case) -> set[str]:
    """Return the controls that are constant within the levels of an absorbed factor."""
    names = [name for name in case.controls if name in case.data]
    counts = [case.data.groupby(factor)[names].nunique().max() for factor in case.absorbed]
    return {name for count in counts for name in count.index[count == 1]}


def _arm_means(res) -> np.ndarray:
    """Return all the means, rates and shares that the clinical table shows."""
    with tempfile.TemporaryDirectory() as folder:
        res.table(arms=True).export(Path(folder, "arms.csv"))
        table = pd.read_csv(Path(folder, "arms.csv"), index_col="line").iloc[:, 2:]
    names = table.index.str.split(": ").str[-1]
    numbers = table.apply(pd.to_numeric, errors="coerce").to_numpy()
    return np.append(numbers[names.isin(["mean", "rate"])], numbers[names == "percent"] / 100)


def facts(case: Case, y: pd.DataFrame, res) -> Iterator[str]:
    """Control means, the arms' means, counts of clusters and lists of controls are true."""
    text, groups = " ".join(res.table().to_text().split()), case.inputs.get("groups")
    for label, values, own in _parts(case, y, res):
        if "trials" in case.inputs:
            values = values / case.data["trials"][values.index]
        means = res.control_mean[own].dropna()
        if case.untreated is not None and len(means):
            rows = values.index.intersection(case.data.index[case.untreated])
            columns = [
                case.inputs[x]
                for x in ("var_weights", "freq_weights", "trials")
                if x in case.inputs
            ]
            weights = case.data.loc[rows, columns].prod(axis=1)
            right = np.average(values[rows], weights=weights)
            if "exposure" in case.inputs:
                right /= np.average(case.data[case.inputs["exposure"]][rows], weights=weights)
            if not np.allclose(means, right):
                yield f"the control mean of {label} is {means.iloc[0]:.5g}, not {right:.5g}"
            # The arms divide by an offset too, which the control mean does not.
            if "offset" not in case.inputs and not np.isclose(_arm_means(res), right).any():
                yield f"no arm of {label} has the control's mean, {right:.5g}"
        if isinstance(groups, str) and (stated := re.search(r"\((\d+) clusters\)", text)):
            right = case.data.loc[values.index, groups].nunique()
            if int(stated[1]) != right:
                yield f"{label} has {right} clusters, not {stated[1]}"
    lists = re.findall(r"(?:Controls|Fixed effects): ([^.]*)\.", text)
    listed = sorted(name for found in lists for name in re.split(r", | and ", found))
    right = {*case.controls, *case.absorbed}
    # A factor that is tested in part may be named for its other levels.
    listed = [name for name in listed if name != case.term]
    if sorted(right) != listed and sorted(right - _spanned(case)) != listed:
        yield f"the table lists {listed} as controls, not {sorted(right)}"


def _statsmodels(case: Case, y: pd.Series):
    """Fit one response with the errors that `entries` asks of `glm`."""
    data, inputs = case.data.assign(y=y).rename(index=str).dropna(subset="y"), case.inputs
    errors = {"cov_type": "HC0"}
    if "groups" in inputs:
        codes = data[inputs["groups"]].factorize()[0]
        errors = {"cov_type": "cluster", "cov_kwds": {"groups": codes}}
    given = {key: data[inputs[key]] for key in ("exposure", "var_weights") if key in inputs}
    formula, family = f"y {case.formula}", inputs.get("family", "gaussian")
    if family == "gaussian":
        return smf.wls(formula, data, weights=given.get("var_weights", 1.0)).fit(**errors)
    family = reference.FAMILIES[family]() if isinstance(family, str) else family
    return smf.glm(formula, data, family=family, **given).fit(tol=1e-10, **errors)


def entries(case: Case, y: pd.DataFrame, res) -> Iterator[str]:
    """`glm` and `from_results` give the same statistics and warnings, also after pickling."""
    inputs, groups = case.inputs, case.inputs.get("groups")
    other = inputs.keys() - {"family", "groups", "strata", "exposure", "var_weights"}
    plain = (
        type(case).model is Case.model
        and type(case).fit is Case.fit
        and case.term in ("x", "u:v", "0 + x")
    )
    if not plain or other or case.instrument or isinstance(groups, list):
        return
    if inputs.get("family") == "negbin" or sum(case.data[x].nunique() for x in case.absorbed) > 60:
        return
    y = y.iloc[:, : 24 if case.outcome.linear else 6]
    case = case.but(controls=[*case.controls, *case.absorbed], absorbed=[])
    case.options.pop("cov_type", None)
    ours = case.but(cov_type="cluster" if groups else "HC0").fit(y)
    # statsmodels has no estimate to verify where the data are separated.
    if not (ours.status == "ok").all():
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        results = {name: _statsmodels(case, column) for name, column in y.items()}
    if not all(getattr(x, "converged", True) for x in results.values()):
        return
    given = {key: inputs[key] for key in ("groups", "strata") if key in inputs}
    for name, fits in ("fitted", results), ("pickled", pickle.loads(pickle.dumps(results))):
        case.model = lambda _, fits=fits: sm_fdx.from_results(fits, **given)
        theirs = case.fit(y)
        if not np.allclose(theirs.statistic, ours.statistic, rtol=1e-4, atol=1e-5, equal_nan=True):
            yield f"{name} results have other statistics than the formula"
        if (codes := _findings(theirs)) != _findings(ours):
            yield f"{name} results get the notices {codes}, and the formula {_findings(ours)}"


def _findings(res) -> list[str]:
    """Return the codes of the warnings, and of the notes that say a number was changed."""
    changed = "skew-corrected", "remedy-applied", "chained-units", "matched-sets"
    codes = {x.code for x in res.notices if x.is_warning or x.code in changed}
    # The first rests on the user's own standard errors, and a formula has no rows to match.
    return sorted(codes - {"out-of-reach", "row-labels"})


CHECKS = (estimates, invariance, reports, plots, facts, entries)


def faults(case: Case, checks=CHECKS) -> list[str]:
    """Run the checks on one draw, in which a quarter of the responses have an effect."""
    sizes = case.size(4) * (np.arange(case.n_responses) % 4 == 1)
    y = case.responses(np.random.default_rng([case.seed, 1]), sizes)
    res = case.fit(y)
    return [f"{check.__name__}: {fault}" for check in checks for fault in check(case, y, res)]
