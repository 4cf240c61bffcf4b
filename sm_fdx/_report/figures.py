"""Draw the figures."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.ticker import FuncFormatter, MaxNLocator, NullFormatter

from sm_fdx._base.checks import check_count
from sm_fdx._base.record import Record
from sm_fdx._base.typing import Floats
from sm_fdx._engine.core.bounds import error_free
from sm_fdx._report.annotate import label_points
from sm_fdx._report.findings import Findings
from sm_fdx._report.guarantee import percent
from sm_fdx._report.summary import pvalue
from sm_fdx._report.tables import shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Distinct in grey and to colour-blind readers.
FOUND, REST, SURE = "#c2410c", "#6b7280", "#0369a1"
_MANY = 2000
_STATISTIC = {"two-sided": "|score z|", "greater": "score z", "less": "\N{MINUS SIGN}score z"}


def _axes(ax: Axes | None, size: tuple[float, float] = (7, 4.5)) -> Axes:
    if ax is None:
        ax = plt.figure(figsize=size, layout="constrained").add_subplot()
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _name(label: Any, listed: bool, names: Any) -> str:
    response, *term = label if listed else (label,)
    name = names.get(response) if names is not None else None
    name = name if isinstance(name, str) else response
    return ": ".join(shorten(str(part), 36) for part in (name, *term))


def _legend(ax: Axes) -> None:
    """Put the legend above the axes, where it hides nothing."""
    ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False, fontsize="small",
              borderaxespad=0.2, columnspacing=1.2, handletextpad=0.4)  # fmt: skip


def _threshold(ax: Axes, found: Findings, record: Record) -> None:
    if np.isfinite(found.threshold):
        label = f"threshold {found.threshold:.2f}"
        ax.axhline(found.threshold, color="black", lw=0.8, ls="--", label=label)
    ax.set_ylabel(_STATISTIC[record.setup.alternative])
    _legend(ax)


def resolutions(found: Findings, table: pd.DataFrame, ax: Axes | None) -> Any:
    """Draw `plot_resolutions`."""
    ax, sure = _axes(ax), error_free(found.solution)
    level = percent(1 - found.solution.levels.alpha)
    confidence = f"{level} confidence" if found.solution.guaranteed else "no guarantee"
    ax.set(xlabel="Top discoveries, strongest first", ylabel=f"Most that are false ({confidence})")
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))
    if table.empty:
        ax.text(0.5, 0.5, "No discoveries", ha="center", va="center", transform=ax.transAxes)
        ax.set(xticks=[], yticks=[])
        return ax.figure
    count, false = table["size"].iloc[-1], table["max_false"].iloc[-1]
    if sure:
        ax.axvspan(0.5, sure + 0.5, color=SURE, alpha=0.15, lw=0, label=f"top {sure:,}: none false")
    label, marker = f"all {count:,}: at most {false:,}", "o" if count <= 100 else ""
    sizes, bounds = table["size"], table["max_false"]
    ax.plot(sizes, bounds, drawstyle="steps-post", color=FOUND, ms=3, marker=marker, label=label)
    ax.set(xlim=(0.5, count + 0.5), ylim=(-0.05 * max(false, 1), 1.08 * max(false, 1)))
    _legend(ax)
    return ax.figure


def null(found: Findings, record: Record, band: Floats, ax: Axes | None) -> Any:
    """Draw `plot_null`."""
    ranks, low, middle, high = band
    ax, observed = _axes(ax), np.sort(found.solution.observed)[::-1]
    count, many = int(found.solution.reject.sum()), len(observed) > 60
    ax.fill_between(ranks, low, high, color=SURE, alpha=0.2, lw=0, label="95% of resamples")
    ax.plot(ranks, middle, color=SURE, lw=0.8)
    rank = np.arange(1, len(observed) + 1)
    for part, color, label in (
        (slice(count, None), REST, "observed"),
        (slice(count), FOUND, f"discoveries ({count:,})"),
    ):
        ax.plot(rank[part], observed[part], "o", ms=2.5 if many else 4.5, mew=0, color=color,
                label=label, rasterized=len(observed) > _MANY)  # fmt: skip
    if many:
        ax.set_xscale("log")
        ax.xaxis.set_major_formatter(FuncFormatter(lambda x, _: f"{x:,.0f}"))
        ax.xaxis.set_minor_formatter(NullFormatter())
    else:
        ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.set_xlabel("Rank")
    _threshold(ax, found, record)
    return ax.figure


def volcano(found: Findings, record: Record, ax: Axes | None, annotate: int, names: Any) -> Any:
    """Draw `plot_volcano`."""
    annotate = check_count("annotate", annotate, 0)
    frame = found.frame[found.tested].assign(height=found.solution.observed)
    frame = frame[frame["coef"].notna()].sort_values("height", ascending=False, kind="stable")
    if frame.empty:
        raise ValueError(
            "a joint test has no single coefficient to plot; use plot_null or plot_forest"
        )
    ax, x, y = _axes(ax, (7, 5)), frame["coef"].to_numpy(), frame["height"].to_numpy()
    finite, reject, many = np.isfinite(x), frame["reject"].to_numpy(), len(x) > _MANY
    edge = 1.08 * np.abs(x[finite]).max(initial=0.0) or 1.0
    x = np.clip(x, -edge, edge)
    for chosen, color, size, label in (
        (~reject, REST, 2.2 if many else 4.5, f"not rejected ({(~reject).sum():,})"),
        (reject, FOUND, 4.5, f"discoveries ({reject.sum():,})"),
    ):
        style: dict[str, Any] = {"mew": 0, "color": color, "rasterized": many}
        style["alpha"] = 0.45 if many and color == REST else 0.9
        ax.plot(x[chosen & finite], y[chosen & finite], "o", ms=size, label=label, **style)
        for side, marker in ((x < 0, "<"), (x > 0, ">")):
            if (off := chosen & ~finite & side).any():
                ax.plot(x[off], y[off], marker, ms=5, **style)
    ax.axvline(0, color=REST, lw=0.5)
    ax.margins(0.08)
    title = f"Coefficient of {shorten(', '.join(map(str, record.terms)), 50)}"
    ax.set_xlabel(title + ("" if finite.all() else " (triangles: infinite)"), parse_math=False)
    _threshold(ax, found, record)
    texts = [_name(label, frame.index.nlevels > 1, names) for label in frame.index[:annotate]]
    label_points(ax, x, y, texts)
    return ax.figure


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
    owner = record.owners()
    shown = found.strongest(None if top is None else check_count("top", top))
    cut = len(shown) < len(found.frame)
    rows = np.concatenate([np.flatnonzero(owner == i) for i in (shown if cut else np.sort(shown))])
    coef, error = (
        record.flat(x[:, len(record.columns) :])[rows] for x in (record.values, record.errors)
    )
    tests, limits = found.frame.iloc[owner[rows]], limits.iloc[rows]
    known = error[error > 0]
    if standardize is None:
        standardize = bool(len(known) and known.max() > 50 * known.min())
    unit = error if standardize else 1.0
    ax, y = _axes(ax, (9, 1.3 + 0.22 * len(rows))), np.arange(len(rows))
    reject = tests["reject"].to_numpy()
    low, high = limits[0].to_numpy(), limits[1].to_numpy()
    for chosen, color, face, label in (
        (~reject, REST, "white", "not rejected"),
        (reject, FOUND, FOUND, "discovery"),
    ):
        chosen = chosen & np.isfinite(coef)
        ax.hlines(y[chosen], (low / unit)[chosen], (high / unit)[chosen], color=color, lw=1.3)
        ax.plot((coef / unit)[chosen], y[chosen], "o", ms=5, color=color, mfc=face, label=label)
    ax.axvline(0, color="black", lw=0.6)
    texts = [_name(label, limits.index.nlevels > 1, names) for label in limits.index]
    ax.set_yticks(y, texts, fontsize="small", parse_math=False)
    ax.set_ylim(len(rows) - 0.4, -0.6)
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0)
    figures = []
    for value, a, b, p, status in zip(
        coef, low, high, tests["pvalue_adj"], tests["status"], strict=True
    ):
        estimate = _interval(value, a, b) if np.isfinite(value) else status
        figures.append(estimate + ("" if np.isnan(p) else f";  adj. p {pvalue(p)}"))
    side = ax.secondary_yaxis("right")
    side.set_ticks(y, figures, fontsize="small")
    side.tick_params(length=0)
    side.spines["right"].set_visible(False)
    kind = "simultaneous" if simultaneous else "pointwise"
    ax.set_xlabel(
        f"Coefficient{' / standard error' if standardize else ''}, with {kind} 95% interval"
        + (f"\nthe {len(shown):,} strongest of {len(found.frame):,}" if cut else "")
    )
    _legend(ax)
    return ax.figure


def _interval(value: float, low: float, high: float) -> str:
    """Write an estimate and its limits to the digits that the interval's width warrants."""
    width = high - low if 0 < high - low < np.inf else abs(value) or 1.0
    decimals = 2 - int(np.floor(np.log10(width)))
    style = f".{max(decimals, 0)}f" if -6 < decimals < 7 else ".2e"
    return f"{value:{style}} [{low:{style}}, {high:{style}}]".replace("-", "\N{MINUS SIGN}")
