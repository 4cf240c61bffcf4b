"""Draw the forest plot."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from sm_fdx._base.checks import check_count
from sm_fdx._base.meaning import Estimand
from sm_fdx._base.record import Record
from sm_fdx._base.status import TEXT, Status
from sm_fdx._base.typing import Ints
from sm_fdx._report.findings import Findings
from sm_fdx._report.plots.figures import (
    DISCOVERY,
    MARGIN_STYLE,
    REST,
    add_legend,
    axis_words,
    effect_title,
    effect_unit,
    margin_offsets,
    new_axes,
    null_lines,
    response_names,
    scale_name,
)
from sm_fdx._report.plots.fonts import Lettering
from sm_fdx._report.text.columns import row_facts
from sm_fdx._report.text.meaning import mixes_scales
from sm_fdx._report.text.names import Scale, Words, listed
from sm_fdx._report.text.ratios import (
    exponentiated,
    measures,
    ratio_decimals,
    ratio_mask,
    scale_shown,
)
from sm_fdx._report.text.rounding import decimals_for, fixed, interval, probability, steady_decimals
from sm_fdx._report.text.width import shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# For arms and for subgroups; either by itself takes both, for print and colour-blind readers.
_COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#b8860b", "#56b4e9", "#000000")
_MARKERS = "osD^vP"
_BETWEEN = 0.6
# How a coefficient was judged: its key in the legend, and the face of its marker if not coloured.
_VERDICTS = {"not rejected": "white", "discovery": None, "tested jointly": "0.75"}
_ESTIMATES = ["coef", "low", "high", "null"]


@dataclass(frozen=True)
class _Slot:
    """One of a response's lines: a `coefficient`, or None for a reference period."""

    series: int
    subgroup: int
    time: int
    coefficient: int | None
    text: str


@dataclass(frozen=True)
class ForestOptions:
    """The arguments of `plot_forest`."""

    top: int | None
    simultaneous: bool
    standardize: bool | None
    names: Any
    exponentiate: bool


def forest(
    findings: Findings,
    record: Record,
    limits: pd.DataFrame,
    ax: Axes | None,
    options: ForestOptions,
) -> Any:
    """Draw `plot_forest`. Ratios have a log axis, so any other estimates get axes beneath them."""
    if options.standardize and options.exponentiate:
        raise ValueError("standardize=True draws no ratios; leave out it or exponentiate")
    scale = scale_shown(ratio_mask(record, options.exponentiate))
    slots = _slots(record, axis_words(record).scale if scale == "coefficient" else scale)
    shown, responses = _choose(findings, record, options.top)
    lines = _lines(findings, record, limits, slots, shown, responses, options)
    part, whole = f"{len(shown):,}", f"{len(findings.frame):,}"
    if any(x.period for x in record.estimands):
        part, whole = f"{len(responses):,}", f"{len(record.response_labels):,} responses"
    side = record.setup.alternative
    remark = (
        f"with {'simultaneous' if options.simultaneous else 'pointwise'} 95% interval"
        + f"; tests one-sided ({side})" * (side != "two-sided")
        + f"; the {part} strongest of {whole}" * (len(shown) < len(findings.frame))
    )
    several = len(slots) > 1
    panels = [x for x in (lines[lines["ratio"]], lines[~lines["ratio"]]) if len(x)]
    heights = [len(x) + _BETWEEN * several * (x["group"].nunique() - 1) for x in panels]
    wider = several + 2 * (not record.shares_tests)
    axes = [new_axes(ax, (9 + wider, 0.7 + 0.9 * len(panels) + 0.22 * sum(heights)))]
    if len(panels) > 1:
        if (place := axes[0].get_subplotspec()) is None:
            raise ValueError("ratios and other estimates need two axes, so ax must be a subplot")
        halves = place.subgridspec(2, 1, height_ratios=[x + 0.6 for x in heights])
        axes[0].set_subplotspec(halves[0])
        axes.append(new_axes(axes[0].figure.add_subplot(halves[1])))
    scaled = [_standardized(x, options.standardize) for x in panels]
    texts = [_texts(record, *x, options, remark) for x in zip(panels, scaled, strict=True)]
    lettering = Lettering([text for panel in texts for side in panel for text in side])
    for panel_axes, panel, standardize, words in zip(axes, panels, scaled, texts, strict=True):
        _draw(panel_axes, record, panel, slots, standardize)
        _set_labels(panel_axes, [[*map(lettering.spell, x)] for x in words], lettering.style)
    add_legend(axes[0])
    return axes[0].figure


def _lines(
    findings: Findings,
    record: Record,
    limits: pd.DataFrame,
    slots: list[_Slot],
    shown: Ints,
    responses: Ints,
    options: ForestOptions,
) -> pd.DataFrame:
    """Return a row for each line of the figure, with its estimates on the scale of its axis."""
    owner = record.owners()
    width = len(owner) // len(record.response_labels)
    offsets = np.array([(x.coefficient or 0) * record.n_subgroups + x.subgroup for x in slots])
    rows = responses[:, None] * width + offsets
    group, kind = np.nonzero(np.isin(owner[rows], shown))
    rows, anchor = rows[group, kind], np.array([x.coefficient is None for x in slots])[kind]
    ratio = record.flat(ratio_mask(record, options.exponentiate))[rows]
    coef, error = (record.flat(x[:, len(record.columns) :]) for x in (record.values, record.errors))
    tables = coef, *limits.to_numpy().T, record.flat(record.nulls), error
    unit = np.where(anchor, np.nan, np.where(ratio, 1, effect_unit(record)))
    lines = pd.DataFrame(
        np.column_stack(tables)[rows] / unit[:, None], None, [*_ESTIMATES, "error"]
    )
    tests, joint = findings.frame.iloc[owner[rows]], record.flat(record.joint)[owner[rows]]
    lines["drawn"] = np.isfinite(lines["coef"]) & tests["statistic"].notna().to_numpy()
    lines[_ESTIMATES] = exponentiated(lines[_ESTIMATES].to_numpy(), ratio[:, None])
    names = [shorten(name, 44) for name in response_names(record, options.names, responses)]
    facts = row_facts(record, mixes_scales(record))
    if options.exponentiate:
        facts.pop("scale", None)
    verdicts = np.where(tests["reject"], "discovery", "not rejected")
    return lines.assign(
        **{name: tests[name].to_numpy() for name in ("pvalue_adj", "reject", "status")},
        **{name: values[owner[rows]] for name, values in facts.items()},
        label=[names[i] + slots[k].text for i, k in zip(group, kind, strict=True)],
        verdict=np.where(joint, "tested jointly", verdicts),
        hypothesis=np.where(anchor, -1, owner[rows]),
        model=record.flat(record.model_codes)[owner[rows]],
        measure=record.flat(measures(record))[rows] if options.exponentiate else "",
        group=group,
        slot=kind,
        anchor=anchor,
        ratio=ratio,
    )


def _standardized(lines: pd.DataFrame, asked: bool | None) -> bool:
    """Tell whether to draw in units of standard errors, as is done if those differ greatly."""
    known = lines["error"][(lines["error"] > 0) & ~lines["ratio"]]
    return bool(known.max() > 50 * known.min()) if asked is None else asked


def _texts(
    record: Record, lines: pd.DataFrame, standardize: bool, options: ForestOptions, remark: str
) -> tuple[list[str], list[str], list[str]]:
    """Return the texts to the left of the `lines`, to their right, and beneath them."""
    if lines["ratio"].all():
        scale = listed(lines["measure"].unique(), "or").capitalize()
        title, scaled = effect_title(Words(record, scale="ratio"), scale), "on a log axis, "
    else:
        models = record.meaning.models
        shown = [models[k] for k in lines["model"].unique()] if options.exponentiate else models
        plain = lines["measure"].eq("mean difference").all()
        title = effect_title(
            axis_words(record), "Mean difference" if plain else scale_name(record, shown)
        )
        shifted = " from the null value" * bool(lines["null"].fillna(0).any())
        scaled = f"in standard errors{shifted}, " * standardize
    return lines["label"].tolist(), _figures(lines, standardize), [f"{title}\n{scaled}{remark}"]


def _draw(
    ax: Axes, record: Record, lines: pd.DataFrame, slots: list[_Slot], standardize: bool
) -> None:
    """Draw `lines` that are all ratios, or of which none is."""
    ratio, several = bool(lines["ratio"].all()), len(slots) > 1
    error, null, anchor = (lines[name].to_numpy() for name in ("error", "null", "anchor"))
    unit, origin = (
        (np.where(error > 0, error, np.nan), np.nan_to_num(null)) if standardize else (1, 0)
    )
    middle, left, right = ((lines[x].to_numpy() - origin) / unit for x in ("coef", "low", "high"))
    group = lines["group"].factorize()[0]
    y = np.arange(len(lines)) + _BETWEEN * several * group
    series = np.array([(x.series, x.subgroup) for x in slots])
    verdicts = [*_VERDICTS][: 2 * (not record.joint.all())]
    for verdict in verdicts + [*_VERDICTS][2:] * bool(record.joint.any()):
        face, judged = (
            _VERDICTS[verdict],
            (lines["drawn"] & lines["verdict"].eq(verdict)).to_numpy(),
        )
        if several:
            ax.plot([], [], "o", ms=5, color="black", mfc=face or "black", label=verdict)
        for arm, subgroup in np.unique(series, axis=0):
            chosen = judged & (series[lines["slot"]] == (arm, subgroup)).all(axis=1)
            color = _COLORS[(arm if series[:, 0].any() else subgroup) % len(_COLORS)]
            color = color if several else REST if face else DISCOVERY
            marker = _MARKERS[(subgroup if record.n_subgroups > 1 else arm) % len(_MARKERS)]
            ax.hlines(y[chosen], left[chosen], right[chosen], color=color, lw=1.3)
            style: dict[str, Any] = {"color": color, "marker": marker, "mfc": face or color}
            key = None if several else verdict
            ax.plot(middle[chosen], y[chosen], ls="", ms=5, label=key, **style)
    if anchor.any():
        none = np.full(anchor.sum(), float(ratio))
        ax.plot(none, y[anchor], "x", ms=5, color="black", label="reference")
    for i in range(1, (group[-1] + 1) * several, 2):
        rows, margin = y[group == i], (1 + _BETWEEN) / 2
        ax.axhspan(rows[0] - margin, rows[-1] + margin, color="0.95", lw=0, zorder=0)
    if standardize:
        ax.axvline(0, color="black", lw=0.6)
    elif (record.nulls == record.nulls.flat[0]).all():
        null_lines(ax.axvline, null, float(ratio), color="black", lw=0.6)
    else:
        ax.plot(null, y, "|", ms=14, color="black", label="null value")
    for i, offset in enumerate(margin_offsets(record)):
        factor = np.exp(offset * effect_unit(record))
        limits = ((null * factor if ratio else null + offset) - origin) / unit
        known, label = ~np.isnan(limits), "_margin" if i else "margin"
        if len(np.unique(limits[known])) == 1:
            ax.axvline(limits[known][0], label=label, **MARGIN_STYLE)
        else:
            ax.vlines(limits, y - 0.4, y + 0.4, label=label, **MARGIN_STYLE)
    if ratio:
        if (null[~anchor] != 1).any():
            ax.axvline(1, color="black", lw=0.6, ls=":")
        _log_axis(ax)
    ax.set(yticks=y, ylim=(y[-1] + 0.8, -0.8))


def _set_labels(ax: Axes, texts: list[list[str]], style: dict[str, Any]) -> None:
    names, figures, label = texts
    y = ax.get_yticks()
    ax.set_yticks(y, names, fontsize="small", **style)
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0)
    side = ax.secondary_yaxis("right")
    side.set_ticks(y, figures, fontsize="small", **style)
    side.tick_params(length=0)
    side.spines["right"].set_visible(False)
    ax.set_xlabel(label[0], **style)


def _log_axis(ax: Axes) -> None:
    """Mark a log axis with plain numbers, as many as its range has room for."""
    ax.set_xscale("log")
    low, high = ax.get_xlim()
    decades = np.log10(high) - np.log10(low)
    if decades < 0.6:
        ax.xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10]))
    else:
        steps = (1, 1.5, 2, 3, 5, 7) if decades < 1 else (1, 2, 5) if decades < 2.7 else (1,)
        ax.xaxis.set_major_locator(LogLocator(subs=steps, numticks=8))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:g}"))
    ax.xaxis.set_minor_locator(NullLocator())


def _choose(findings: Findings, record: Record, top: int | None) -> tuple[Ints, Ints]:
    """Return the hypotheses to show, and their responses in the order of the strongest if cut."""
    shown = findings.strongest(None if top is None else check_count("top", top))
    if len(shown) == len(findings.frame):
        return shown, np.arange(len(record.response_labels))
    responses = pd.unique(record.response_of(shown))
    if any(x.period for x in record.estimands):
        # A path is of no use without its weak periods, so fewer responses are shown whole.
        each = len(findings.frame) // len(record.response_labels)
        responses = responses[: max(len(shown) // each, 1)]
        shown = (responses[:, None] * each + np.arange(each)).ravel()
    return shown, responses


def _slots(record: Record, scale: Scale) -> list[_Slot]:
    """List a response's lines. Each path of an event study is in time order, with its reference."""
    words, estimands = Words(record, scale=scale), record.estimands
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
    order = words.subgroup_order()
    return sorted(slots, key=lambda x: (x.series, order.index(x.subgroup), x.time))


def _name(words: Words, estimand: Estimand) -> str:
    if x := estimand.comparison:
        sides = [words.value(x.variable, level) for level in (x.level, x.against)]
        if sides != [x.level, x.against] or words.scale in ("ratio", "mixed"):
            return " vs ".join(sides)
    return words.restated(estimand, words.record.meaning.plain(estimand.name).name)


def _subgroups(words: Words) -> list[str]:
    names = []
    for label, x in zip(words.record.subgroup_labels, words.record.meaning.subgroups, strict=True):
        plain = label if isinstance(label, str) or not x else f"{x.variable}={label}"
        known = x and words.value(x.variable, str(x.value))
        names.append(shorten(known if x and known and known != x.value else plain, 24))
    return names or [""]


def _figures(lines: pd.DataFrame, own_decimals: bool) -> list[str]:
    """Write each estimate with its interval and adjusted p-value, perhaps to `own_decimals`.

    A joint test's p-value and verdict stand once, beside its first coefficient.
    """
    facts = [name for name in ("scale", "test") if name in lines]
    facts += ["measure"] * (lines["measure"].nunique() > 1)
    figures, firsts = [], ~lines["hypothesis"].duplicated()
    for x, steady, first in zip(
        lines.to_dict("records"), steady_decimals(lines["error"]), firsts, strict=True
    ):
        decimals = decimals_for(x["error"]) if own_decimals else steady
        if x["ratio"]:
            decimals = ratio_decimals(np.array(x["low"]), np.array(x["high"]))
        text = f"{fixed(x['coef'], decimals)} {interval(x['low'], x['high'], decimals)}"
        status = "no single estimate" if x["status"] == TEXT[Status.OK] else x["status"]
        parts = [text.replace("-", "\N{MINUS SIGN}") if x["drawn"] else status]
        if (p := probability(x["pvalue_adj"])) and x["verdict"] != "tested jointly":
            parts.append(f"adj. p {p}")
        elif p and first:
            parts.append(f"joint test{' (a discovery)' * x['reject']}: adj. p {p}")
        parts += (shorten(x[name], 40) for name in facts)
        figures.append("reference" if x["anchor"] else ";  ".join(parts))
    return figures
