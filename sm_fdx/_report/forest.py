"""Draw the forest plot."""

from __future__ import annotations

import re
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from sm_fdx._base.checks import check_count
from sm_fdx._base.record import Record
from sm_fdx._report.figures import FOUND, REST, add_legend, name_terms, new_axes, scale_name
from sm_fdx._report.findings import Findings
from sm_fdx._report.fonts import Lettering
from sm_fdx._report.meaning import comparisons, shown_names, value_label, variable
from sm_fdx._report.rounding import decimals_for, fixed, interval, probability, steady_decimals
from sm_fdx._report.tables import shorten

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# For arms and for subgroups; either by itself takes both, for print and colour-blind readers.
_COLORS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#b8860b", "#56b4e9", "#000000")
_MARKERS = "osD^vP"
_BETWEEN = 0.6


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
    # A response's arms and subgroups stay together, in the place of the strongest.
    responses = pd.Index(pd.unique(record.response_of(shown if cut else np.sort(shown))))
    rows = np.flatnonzero(np.isin(owner, shown))
    group = responses.get_indexer(record.response_of(owner[rows]))
    rows, group = rows[order := np.argsort(group, kind="stable")], group[order]
    coef, error = (
        record.flat(x[:, len(record.columns) :])[rows] for x in (record.values, record.errors)
    )
    tests, (low, high) = found.frame.iloc[owner[rows]], limits.to_numpy()[rows].T
    if "log2_fold_change" in record.extras:
        coef, error, low, high = (x / np.log(2) for x in (coef, error, low, high))
    known = error[error > 0]
    if standardize is None:
        standardize = bool(len(known) and known.max() > 50 * known.min())
    unit = np.where(error > 0, error, np.nan) if standardize else 1.0

    series = _name_series(record)
    kind, several = rows % len(series), len(series) > 1
    texts = [shorten(name, 44) for name in shown_names(record, responses.to_numpy(), names)]
    texts = [texts[i] + series[k] for i, k in zip(group, kind, strict=True)]
    label = (
        f"{scale_name(record)} of {name_terms(record)}\n"
        f"{'in standard errors, ' if standardize else ''}with "
        f"{'simultaneous' if simultaneous else 'pointwise'} 95% interval"
        + (f"; the {len(shown):,} strongest of {len(found.frame):,}" if cut else "")
    )
    lettering = Lettering([*texts, label])

    y = np.arange(len(rows)) + _BETWEEN * several * group
    ax = new_axes(ax, (9 + several, 1.6 + 0.22 * (y[-1] + 1)))
    reject = tests["reject"].to_numpy()
    drawn = np.isfinite(coef) & tests["statistic"].notna().to_numpy()
    for rejected, plain, meaning in ((False, REST, "not rejected"), (True, FOUND, "discovery")):
        if several:
            ax.plot(
                [],
                [],
                "o",
                ms=5,
                color="black",
                mfc="black" if rejected else "white",
                label=meaning,
            )
        for k in range(len(series)):
            chosen = drawn & (reject == rejected) & (kind == k)
            arm, subgroup = divmod(k, record.n_subgroups) if record.sizes.sum() > 1 else (k, k)
            shape = subgroup if record.n_subgroups > 1 else arm
            color = _COLORS[arm % len(_COLORS)] if several else plain
            ax.hlines(y[chosen], (low / unit)[chosen], (high / unit)[chosen], color=color, lw=1.3)
            style: dict[str, Any] = {"color": color, "mfc": color if rejected else "white"}
            style |= {
                "marker": _MARKERS[shape % len(_MARKERS)],
                "label": None if several else meaning,
            }
            ax.plot((coef / unit)[chosen], y[chosen], ls="", ms=5, **style)
    for i in range(1, len(responses) * several, 2):
        own, margin = y[group == i], (1 + _BETWEEN) / 2
        ax.axhspan(own[0] - margin, own[-1] + margin, color="0.95", lw=0, zorder=0)
    ax.axvline(0, color="black", lw=0.6)
    ax.set_yticks(y, [*map(lettering.spell, texts)], fontsize="small", **lettering.style)
    ax.set_ylim(y[-1] + 0.8, -0.8)
    ax.spines["left"].set_visible(False)
    ax.tick_params(axis="y", length=0)
    figures, steady = [], steady_decimals(error)
    for i, (p, status) in enumerate(zip(tests["pvalue_adj"], tests["status"], strict=True)):
        decimals = decimals_for(error[i]) if standardize else steady[i]
        estimate = f"{fixed(coef[i], decimals)} {interval(low[i], high[i], decimals)}"
        estimate = estimate.replace("-", "\N{MINUS SIGN}") if drawn[i] else status
        figures.append(estimate + ("" if np.isnan(p) else f";  adj. p {probability(p)}"))
    side = ax.secondary_yaxis("right")
    side.set_ticks(y, figures, fontsize="small")
    side.tick_params(length=0)
    side.spines["right"].set_visible(False)
    ax.set_xlabel(lettering.spell(label), **lettering.style)
    add_legend(ax)
    return ax.figure


def _name_series(record: Record) -> list[str]:
    """Return what follows a response's name for each of its coefficients and subgroups."""
    names = [str(name) for term in record.coefficients for name in term]
    short = [re.sub(r"^C\([^\[]*\)(?=\[)", lambda code: variable(code[0]), x) for x in names]
    labels = record.setup.labels
    for k, found in enumerate(comparisons(record)):
        if found and (known := found.labelled(labels)) != found:
            short[k] = f"{known.level} vs {known.against}"
    arms = [f": {shorten(name, 36)}" for name in short] if len(names) > 1 else [""]
    if record.responses.nlevels == 1:
        return arms
    by, levels = record.setup.names.get("by", "subgroup"), record.responses.get_level_values(1)
    groups = [
        value_label(labels, by, x) or (x if isinstance(x, str) else f"{by}={x}")
        for x in levels[: record.n_subgroups]
    ]
    return [f"{arm}: {shorten(group, 24)}" for arm in arms for group in groups]
