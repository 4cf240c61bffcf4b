"""Draw the forest plot."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import check_count
from sm_fdx._base.meaning import Estimand
from sm_fdx._base.record import Record
from sm_fdx._base.status import TEXT, Status
from sm_fdx._base.typing import Floats, Ints
from sm_fdx._report.findings import Findings
from sm_fdx._report.plots.figures import (
    FOUND,
    REST,
    add_legend,
    effect_title,
    effect_unit,
    new_axes,
    null_lines,
)
from sm_fdx._report.plots.fonts import Lettering
from sm_fdx._report.text.meaning import mixes_scales, row_facts
from sm_fdx._report.text.names import Words
from sm_fdx._report.text.rounding import decimals_for, fixed, interval, probability, steady_decimals
from sm_fdx._report.text.width import shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# For arms and for subgroups; either by itself takes both, for print and colour-blind readers.
_COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#b8860b", "#56b4e9", "#000000")
_MARKERS = "osD^vP"
_BETWEEN = 0.6


@dataclass(frozen=True)
class _Slot:
    """One of a response's lines: a `coefficient`, or None for a reference period."""

    series: int
    subgroup: int
    time: int
    coefficient: int | None
    text: str


def forest(
    found: Findings,
    record: Record,
    limits: pd.DataFrame,
    ax: Axes | None,
    top: int | None,
    simultaneous: bool,
    standardize: bool | None,
    names: Any,
) -> Any:
    """Draw `plot_forest`."""
    slots, owner = _slots(record), record.owners()
    shown, responses = _choose(found, record, top)
    width = len(owner) // len(record.response_labels)
    offsets = np.array([(x.coefficient or 0) * record.n_subgroups + x.subgroup for x in slots])
    rows = responses[:, None] * width + offsets
    group, kind = np.nonzero(np.isin(owner[rows], shown))
    rows, anchor = rows[group, kind], np.array([x.coefficient is None for x in slots])[kind]

    estimates = (record.flat(x[:, len(record.columns) :]) for x in (record.values, record.errors))
    coef, error, low, high, null = (
        np.where(anchor, np.nan, x[rows]) / effect_unit(record)
        for x in (*estimates, *limits.to_numpy().T, record.flat(record.nulls))
    )
    tests, known = found.frame.iloc[owner[rows]], error[error > 0]
    if standardize is None:
        standardize = bool(len(known) and known.max() > 50 * known.min())
    unit, origin = (
        (np.where(error > 0, error, np.nan), np.nan_to_num(null)) if standardize else (1, 0)
    )
    middle, left, right = ((x - origin) / unit for x in (coef, low, high))

    texts = [shorten(name, 44) for name in Words(record, names).responses(responses)]
    texts = [texts[i] + slots[k].text for i, k in zip(group, kind, strict=True)]
    scaled = "in standard errors" + " from the null value" * bool(np.any(origin)) + ", "
    part, whole = f"{len(shown):,}", f"{len(found.frame):,}"
    if any(x.period for x in record.estimands):
        part, whole = f"{len(responses):,}", f"{len(record.response_labels):,} responses"
    label = (
        f"{effect_title(record)}\n{scaled * standardize}with "
        f"{'simultaneous' if simultaneous else 'pointwise'} 95% interval"
        + f"; tests one-sided ({record.setup.alternative})"
        * (record.setup.alternative != "two-sided")
        + f"; the {part} strongest of {whole}" * (len(shown) < len(found.frame))
    )
    figures = _figures(tests, coef, error, low, high, standardize)
    for facts in row_facts(record, mixes_scales(record)).values():
        figures = [
            f"{x};  {shorten(y, 40)}" for x, y in zip(figures, facts[owner[rows]], strict=True)
        ]
    figures = [
        "reference" if is_anchor else x for x, is_anchor in zip(figures, anchor, strict=True)
    ]
    lettering = Lettering([*texts, *figures, label])

    several = len(slots) > 1
    y = np.arange(len(rows)) + _BETWEEN * several * group
    ax = new_axes(ax, (9 + several + 2 * (not record.shares_tests), 1.6 + 0.22 * (y[-1] + 1)))
    drawn = np.isfinite(coef) & tests["statistic"].notna().to_numpy()
    series = np.array([(x.series, x.subgroup) for x in slots])
    reject = tests["reject"].to_numpy()
    for rejected, plain, meaning in ((False, REST, "not rejected"), (True, FOUND, "discovery")):
        if several:
            face = "black" if rejected else "white"
            ax.plot([], [], "o", ms=5, color="black", mfc=face, label=meaning)
        for arm, subgroup in np.unique(series, axis=0):
            chosen = drawn & (reject == rejected) & (series[kind] == (arm, subgroup)).all(axis=1)
            color = _COLORS[(arm if series[:, 0].any() else subgroup) % len(_COLORS)]
            color = color if several else plain
            marker = _MARKERS[(subgroup if record.n_subgroups > 1 else arm) % len(_MARKERS)]
            ax.hlines(y[chosen], left[chosen], right[chosen], color=color, lw=1.3)
            style: dict[str, Any] = {
                "color": color,
                "marker": marker,
                "mfc": color if rejected else "white",
            }
            key = None if several else meaning
            ax.plot(middle[chosen], y[chosen], ls="", ms=5, label=key, **style)
    if anchor.any():
        ax.plot(np.zeros(anchor.sum()), y[anchor], "x", ms=5, color="black", label="reference")
    for i in range(1, len(responses) * several, 2):
        own, margin = y[group == i], (1 + _BETWEEN) / 2
        ax.axhspan(own[0] - margin, own[-1] + margin, color="0.95", lw=0, zorder=0)
    if standardize:
        ax.axvline(0, color="black", lw=0.6)
    elif (record.nulls == record.nulls.flat[0]).all():
        null_lines(ax.axvline, record, color="black", lw=0.6)
    else:
        ax.plot(null, y, "|", ms=14, color="black", label="null value")
    ax.set_yticks(y, [*map(lettering.spell, texts)], fontsize="small", **lettering.style)
    ax.set_ylim(y[-1] + 0.8, -0.8)
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0)
    side = ax.secondary_yaxis("right")
    side.set_ticks(y, [*map(lettering.spell, figures)], fontsize="small", **lettering.style)
    side.tick_params(length=0)
    side.spines["right"].set_visible(False)
    ax.set_xlabel(lettering.spell(label), **lettering.style)
    add_legend(ax)
    return ax.figure


def _choose(found: Findings, record: Record, top: int | None) -> tuple[Ints, Ints]:
    """Return the hypotheses to show, and their responses in the order of the strongest if cut."""
    shown = found.strongest(None if top is None else check_count("top", top))
    if len(shown) == len(found.frame):
        return shown, np.arange(len(record.response_labels))
    responses = pd.unique(record.response_of(shown))
    if any(x.period for x in record.estimands):
        # A path is of no use without its weak periods, so fewer responses are shown whole.
        each = len(found.frame) // len(record.response_labels)
        responses = responses[: max(len(shown) // each, 1)]
        shown = (responses[:, None] * each + np.arange(each)).ravel()
    return shown, responses


def _slots(record: Record) -> list[_Slot]:
    """List a response's lines. Each path of an event study is in time order, with its reference."""
    words, estimands = Words(record), record.estimands
    paths = words.paths()
    several = any(series for series, *_ in paths)
    lines: dict[tuple[int, int, int | None], str] = {}
    for series, time, k in paths:
        if (period := estimands[k].period) is None:
            lines[series, time, k] = _name(words, estimands[k]) if len(estimands) > 1 else ""
            continue
        of = f"{words.levels(period.of)}, " if several and period.of else ""
        lines[series, time, k] = of + words.level(period.variable, period.level)
        for level, place in period.omitted.items():
            lines[series, place, None] = of + words.level(period.variable, level)
    slots = [
        _Slot(i, g, time, k, "".join(f": {x}" for x in (shorten(text, 36), group) if x))
        for (i, time, k), text in lines.items()
        for g, group in enumerate(_subgroups(words))
    ]
    return sorted(slots, key=lambda x: (x.series, x.subgroup, x.time))


def _name(words: Words, estimand: Estimand) -> str:
    if x := estimand.comparison:
        sides = [words.value(x.variable, level) for level in (x.level, x.against)]
        if sides != [x.level, x.against]:
            return " vs ".join(sides)
    return words.record.meaning.plain(estimand.name).name


def _subgroups(words: Words) -> list[str]:
    names = []
    for label, x in zip(words.record.subgroup_labels, words.record.meaning.subgroups, strict=True):
        plain = label if isinstance(label, str) or not x else f"{x.variable}={label}"
        known = x and words.value(x.variable, str(x.value))
        names.append(shorten(known if x and known and known != x.value else plain, 24))
    return names or [""]


def _figures(
    tests: pd.DataFrame, coef: Floats, error: Floats, low: Floats, high: Floats, own: bool
) -> list[str]:
    """Write each estimate with its interval and adjusted p-value, perhaps to its `own` decimals."""
    figures, steady = [], steady_decimals(error)
    reasons = tests["status"].replace(TEXT[Status.OK], "no single estimate")
    for i, (p, status) in enumerate(zip(tests["pvalue_adj"], reasons, strict=True)):
        decimals = decimals_for(error[i]) if own else steady[i]
        text = f"{fixed(coef[i], decimals)} {interval(low[i], high[i], decimals)}"
        text = text.replace("-", "\N{MINUS SIGN}")
        text = text if np.isfinite(coef[i]) and not np.isnan(p) else status
        figures.append(text + ("" if np.isnan(p) else f";  adj. p {probability(p)}"))
    return figures
