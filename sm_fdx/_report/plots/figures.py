"""Draw the figures that have a point for each hypothesis."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from sm_fdx._base.checks import check_count, counted
from sm_fdx._base.meaning import ResponseModel
from sm_fdx._base.record import Record
from sm_fdx._base.typing import Bools, Floats, Ints
from sm_fdx._report.findings import Findings
from sm_fdx._report.plots.annotate import label_points
from sm_fdx._report.plots.fonts import Lettering
from sm_fdx._report.text.columns import row_facts
from sm_fdx._report.text.meaning import mixes_scales, sign_of
from sm_fdx._report.text.names import Words, reference_levels, statistic_name
from sm_fdx._report.text.rounding import percent, significant
from sm_fdx._report.text.width import shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Distinct in grey and to colour-blind readers.
DISCOVERY, REST, SURE = "#c2410c", "#6b7280", "#0369a1"
_MANY = 2000
_BOUNDS = {"fdx": ("FDX", DISCOVERY, "-"), "envelope": ("envelope", SURE, "--")}
_STEP = ["size", "max_false"]
_ORIENTED = {"two-sided": "|{}|", "greater": "{}", "less": "\N{MINUS SIGN}{}"}
MARGIN_STYLE: dict[str, Any] = {"color": "black", "lw": 0.6, "ls": "--"}


def new_axes(ax: Axes | None, size: tuple[float, float] = (7, 4.5)) -> Axes:
    """Return the axes to draw on, those of a new figure unless given."""
    if ax is None:
        ax = plt.figure(figsize=size, layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def scale_name(record: Record, models: Sequence[ResponseModel]) -> str:
    """Return what the `models`' coefficients are called, with any scale and sign of note."""
    if record.has_fold_changes:
        return "Log2 fold change"
    links = dict.fromkeys(x.link.lower() for x in models if x.link)
    scales = [", ".join(links) + " link"] * bool(links)
    scales += dict.fromkeys(x.scale for x in models if not x.link)
    if len("".join(scales)) > 30 and mixes_scales(record):
        scales = ["each on its own scale"]
    if any(x.direction != 1 for x in models):
        signs = {sign_of(x) for x in models}
        scales.append(f"positive: {signs.pop()}" if len(signs) == 1 else "signs differ in meaning")
    return "Coefficient" + ("" if scales == ["identity link"] else f" ({'; '.join(scales)})")


def effect_title(words: Words, scale: str) -> str:
    """Name the estimates and their `scale`, on two lines if one is too short."""
    terms = name_terms(words)
    return scale + ("\n" if len(scale + terms.split("\n")[0]) > 70 else " ") + f"of {terms}"


def axis_words(record: Record) -> Words:
    """Return the words of a figure, whose axis has a count model's changes in log2."""
    return Words(record, scale="log2" if record.has_fold_changes else "coefficient")


def name_terms(words: Words, width: int = 60) -> str:
    """Name what was tested, on a line of its own for the reference levels if they do not fit."""
    record, text = words.record, "; ".join(words.terms())
    terms = [
        ", ".join(words.restated(x, x.name) for x in estimands)
        if any(x.null for x in estimands)
        else str(term)
        for term, estimands in zip(record.terms, record.by_term(record.estimands), strict=True)
    ]
    if all(periods := [x.period for x in record.estimands]):
        named = ((words.levels(x.of), words.name(x.variable)) for x in periods if x)
        terms = [f"{of} by {time}" if of else time for of, time in dict.fromkeys(named)]
    elif len(text) <= width:
        return text
    levels = words.references(reference_levels(record.estimands))
    plain = shorten(", ".join(terms), width) + words.at_zero(record.estimands)
    return plain + (f"\nreference: {shorten(levels, width)}" if levels else "")


def null_lines(draw: Any, nulls: Floats, usual: float = 0.0, **style: Any) -> None:
    """Draw a line at each null value, and name them unless there is only the `usual` one."""
    nulls = np.unique(nulls[~np.isnan(nulls)])
    for value in nulls:
        named = (nulls != usual).any() and len(nulls) < 4
        draw(value, label=f"null value {value:.4g}" if named else None, **style)


def margin_offsets(record: Record) -> Floats:
    """Return how far the limits of the margin lie from the null value, on a figure's scale."""
    sides = {"greater": [1], "less": [-1]}.get(record.setup.alternative, [-1, 1])
    margin = record.setup.margin / effect_unit(record)
    return np.array(sides if margin else [], dtype=float) * margin


def _margin_lines(draw: Any, record: Record) -> None:
    nulls = np.unique(record.nulls[~np.isnan(record.nulls)]) / effect_unit(record)
    for i, limit in enumerate(np.add.outer(nulls, margin_offsets(record)).flat):
        draw(limit, label=None if i else "margin", **MARGIN_STYLE)


def effect_unit(record: Record) -> float:
    """Return what coefficients are divided by, which turns a count model's into log2 changes."""
    return float(np.log(2)) if record.has_fold_changes else 1.0


def _label_tests(ax: Axes, label: str, record: Record) -> None:
    """Label the horizontal axis, and say what was tested."""
    kind = "Test" if not record.joint.any() else "Joint test"
    kind = "Tests, some joint," if record.joint.any() and not record.joint.all() else kind
    text = f"{label}\n{kind} of {name_terms(axis_words(record))}"
    lettering = Lettering([text])
    ax.set_xlabel(lettering.spell(text), **lettering.style)


def add_legend(ax: Axes, columns: int = 4) -> None:
    """Put the legend above the axes, where it hides nothing."""
    spacing: dict[str, Any] = {"borderaxespad": 0.2, "columnspacing": 1.2, "handletextpad": 0.4}
    legend = ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=columns, frameon=False,
                       fontsize="small", **spacing)  # fmt: skip
    # The points of a crowd are too small and faint for a key.
    for line in legend.get_lines():
        line.set(alpha=1, markersize=5)


def _threshold(ax: Axes, findings: Findings, record: Record) -> None:
    if np.isfinite(findings.threshold):
        label = f"threshold {significant(findings.threshold)}"
        ax.axhline(findings.threshold, color="black", lw=0.8, ls="--", label=label)
    ax.set_ylabel(_ORIENTED[record.setup.alternative].format(statistic_name(record)))
    add_legend(ax)


def resolutions(
    findings: Findings, record: Record, tables: dict[str, pd.DataFrame], ax: Axes | None
) -> Any:
    """Draw `plot_resolutions`, with a curve for each bound's table."""
    ax, level = new_axes(ax), percent(1 - findings.solution.levels.alpha)
    terms = f"{level} confidence" + ", each curve by itself" * (len(tables) > 1)
    if "fdx" in tables and not findings.solution.guaranteed:
        doubt = f"{level}, not proven" if findings.solution.method.is_residual else "no guarantee"
        terms = f"FDX: {doubt}; envelope: {level}" if len(tables) > 1 else doubt
    ax.set_ylabel(("\n" if len(tables) > 1 else " ").join(["Most that are false", f"({terms})"]))
    named = "envelope" in tables
    _label_tests(ax, f"Top {'hypotheses' if named else 'discoveries'}, strongest first", record)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    tables = {bound: table for bound, table in tables.items() if len(table)}
    if not tables:
        text = "No true effect is shown" if named else "No discoveries"
        ax.text(0.5, 0.5, text, ha="center", va="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
        return ax.figure
    width, height = (max(1, *(x[key].iloc[-1] for x in tables.values())) for key in _STEP)
    for bound, table in tables.items():
        (name, color, dashes), (size, false) = _BOUNDS[bound], table[_STEP].to_numpy().T
        if len(tables) == 1 and (sure := size[false == 0].max(initial=0)):
            # A strip along the axis, since a full column fills the figure when none are false.
            ax.fill_between([0.6, sure + 0.4], -0.035 * height, 0.035 * height, color=SURE,
                            alpha=0.25, lw=0, label=f"top {sure:,}: none false")  # fmt: skip
        label = f"{f'{name}, top' if named else 'all'} {size[-1]:,}: at most {false[-1]:,}"
        ax.plot(size, false, drawstyle="steps-post", color=color, ls=dashes, label=label,
                ms=6 if width <= 20 else 3, marker="o" if width <= 100 else "")  # fmt: skip
    if named and (count := findings.solution.reject.sum()):
        ax.axvline(count, color=REST, lw=0.8, ls=":", label=f"discoveries ({count:,})")
    ax.set(xlim=(0, 1.02 * width + 1), ylim=(-0.07 * height, 1.08 * height))
    add_legend(ax, 2 if named else 4)
    return ax.figure


def null(findings: Findings, record: Record, band: Floats, ax: Axes | None) -> Any:
    """Draw `plot_null`."""
    ranks, low, middle, high = band
    ax, observed = new_axes(ax), np.sort(findings.solution.observed)[::-1]
    count, many = int(findings.solution.reject.sum()), len(observed) > 60
    ax.fill_between(ranks, low, high, color=SURE, alpha=0.2, lw=0, label="95% of resamples")
    ax.plot(ranks, middle, color=SURE, lw=0.8)
    rank = np.arange(1, len(observed) + 1)
    for part, color, label in (
        (slice(count, None), REST, "observed"),
        (slice(count), DISCOVERY, f"discoveries ({count:,})"),
    ):
        ax.plot(rank[part], observed[part], "o", ms=2.5 if many else 4.5, mew=0, color=color,
                label=label, rasterized=len(observed) > _MANY)  # fmt: skip
    if many:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:,.0f}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    _label_tests(ax, "Rank", record)
    _threshold(ax, findings, record)
    return ax.figure


def volcano(findings: Findings, record: Record, ax: Axes | None, annotate: int, names: Any) -> Any:
    """Draw `plot_volcano`."""
    x = findings.frame["coef"].to_numpy() / effect_unit(record)
    y = np.full(len(x), np.nan)
    y[findings.tested] = findings.solution.observed
    places = _plotted(findings, x)
    x, finite = _clip_infinite(x[places])
    title = effect_title(axis_words(record), scale_name(record, record.meaning.models))
    title += ("" if finite.all() else " (triangles: infinite)") + _left_out(findings, record)
    texts = _point_names(record, findings, places, annotate, names)
    ax, lettering = new_axes(ax, (7, 5)), Lettering([title, *texts])
    _scatter(
        ax,
        x,
        y[places],
        findings.frame["reject"].to_numpy()[places],
        finite,
        np.where(x < 0, "<", ">"),
    )
    null_lines(ax.axvline, record.nulls / effect_unit(record), color=REST, lw=0.5)
    _margin_lines(ax.axvline, record)
    ax.set_xlabel(lettering.spell(title), **lettering.style)
    _threshold(ax, findings, record)
    label_points(ax, x, y[places], [*map(lettering.spell, texts)], lettering.style)
    return ax.figure


def ma(findings: Findings, record: Record, ax: Axes | None, annotate: int, names: Any) -> Any:
    """Draw `plot_ma`."""
    if not {"log2_fold_change", "mean_count"} <= set(record.extras):
        raise ValueError(
            "plot_ma needs mean counts and fold changes, which sm_fdx.counts.glm (--counts) "
            "gives; for other models use plot_volcano"
        )
    x, y = (findings.frame[name].to_numpy() for name in ("mean_count", "log2_fold_change"))
    places = _plotted(findings, np.where(x > 0, y, np.nan))
    y, finite = _clip_infinite(y[places])
    title = "Log2 fold change" + ("" if finite.all() else " (triangles: infinite)")
    title += "\n" + name_terms(axis_words(record), 50) + _left_out(findings, record)
    texts = _point_names(record, findings, places, annotate, names)
    ax, lettering = new_axes(ax, (7, 5)), Lettering([title, *texts])
    ax.set(xscale="log", xlabel="Mean count")
    _scatter(
        ax,
        x[places],
        y,
        findings.frame["reject"].to_numpy()[places],
        finite,
        np.where(y < 0, "v", "^"),
    )
    null_lines(ax.axhline, record.nulls / effect_unit(record), color="black", lw=0.6)
    _margin_lines(ax.axhline, record)
    ax.set_ylabel(lettering.spell(title), **lettering.style)
    add_legend(ax)
    label_points(ax, x[places], y, [*map(lettering.spell, texts)], lettering.style)
    return ax.figure


def _plotted(findings: Findings, effects: Floats) -> Ints:
    """Return the tested hypotheses that have an effect to show, strongest first."""
    places = findings.strongest(int(findings.tested.sum()))
    places = places[~np.isnan(effects[places])]
    if not len(places):
        raise ValueError(
            "a joint test has no single coefficient to plot; use plot_null or plot_forest"
        )
    return places


def _left_out(findings: Findings, record: Record) -> str:
    """Count the joint tests, which have no one coefficient to plot."""
    joint = record.flat(record.joint) & findings.tested
    rejected = counted(int(findings.frame["reject"][joint].sum()), "discovery", "discoveries")
    tests = counted(int(joint.sum()), "joint test")
    return f"\nNot shown: {tests}, with {rejected}" if joint.any() else ""


def _clip_infinite(effects: Floats) -> tuple[Floats, Bools]:
    """Move infinite effects to just beyond the others, and mark those that were finite."""
    finite = np.isfinite(effects)
    edge = 1.08 * np.abs(effects[finite]).max(initial=0.0) or 1.0
    return np.clip(effects, -edge, edge), finite


def response_names(record: Record, names: Any, places: Ints) -> list[str]:
    """Name the responses at `places`, each with the level that counts as 1 if it was text."""
    words, texts = Words(record, names), []
    codes, labels = record.model_codes[places * record.n_subgroups], record.response_labels[places]
    for text, label, code in zip(words.responses(places), labels, codes, strict=True):
        level = record.meaning.models[code].success
        plain = level in (None, "True") or label in words.labels
        texts.append(text if plain else f"{text} = {level}")
    return texts


def _point_names(
    record: Record, findings: Findings, places: Ints, count: int, names: Any
) -> list[str]:
    places = places[: check_count("annotate", count, 0)]
    texts = response_names(record, names, record.response_of(places))
    index = findings.frame.index[places]
    first = len(record.meaning.response_levels) or 1
    rest = [index.get_level_values(i) for i in range(first, index.nlevels)]
    if mixes_scales(record):
        rest.append(row_facts(record, True)["scale"][places])
    return [
        ": ".join(shorten(str(x), 36) for x in parts) for parts in zip(texts, *rest, strict=True)
    ]


def _scatter(ax: Axes, x: Floats, y: Floats, reject: Bools, finite: Bools, arrows: Any) -> None:
    many = len(x) > _MANY
    for chosen, color, label in (
        (~reject, REST, "not rejected"),
        (reject, DISCOVERY, "discoveries"),
    ):
        crowd = chosen.sum() > _MANY / 4
        style: dict[str, Any] = {"mew": 0, "color": color, "rasterized": many}
        style["alpha"] = 0.5 if crowd else 0.9
        ax.plot(x[chosen & finite], y[chosen & finite], "o", ms=2.5 if crowd else 4.5,
                label=f"{label} ({chosen.sum():,})", **style)  # fmt: skip
        for marker in np.unique(arrows[off := chosen & ~finite]):
            ax.plot(x[off & (arrows == marker)], y[off & (arrows == marker)], marker, ms=5, **style)
    ax.margins(0.08)
