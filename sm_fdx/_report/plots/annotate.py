"""Name points in a figure without letting the names collide."""

from __future__ import annotations

from itertools import product
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.transforms import Bbox

from sm_fdx._base.typing import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Offsets from the point to try, in points, nearest first.
_PLACES = sorted(
    product((-46, -24, -6, 6, 24, 46), (0, 11, -11, 22, -22, 33, -33, 44, -44, 55, -55)),
    key=lambda offset: float(np.hypot(*offset)),
)


def label_points(ax: Axes, x: Floats, y: Floats, texts: list[str], style: dict[str, Any]) -> None:
    """Name the first points, each in the nearest free place; skip a name that finds none."""
    if not texts:
        return
    figure = ax.figure.figure
    figure.draw_without_rendering()
    points = ax.transData.transform(np.column_stack([x, y]))
    scale, frame = figure.dpi / 72, ax.get_window_extent()
    taken: list[Bbox] = []
    # Leader lines are sampled into points, which later names must avoid like the data.
    obstacles = points
    for text, position, point in zip(texts, zip(x, y, strict=True), points, strict=False):
        probe = ax.text(*position, text, fontsize="x-small", **style)
        width, height = probe.get_window_extent().size
        probe.remove()
        for dx, dy in _PLACES:
            left = point[0] + dx * scale - width * (dx < 0)
            box = Bbox.from_bounds(left, point[1] + dy * scale - height / 2, width, height)
            box = box.padded(1.5 * scale)
            inside = frame.contains(*box.min) and frame.contains(*box.max)
            leader = np.linspace(point, point + scale * np.array([dx, dy]), 20)
            blocked = box.count_overlaps(taken) or box.count_contains(obstacles)
            if inside and not blocked and not any(other.count_contains(leader) for other in taken):
                taken.append(box)
                obstacles = np.vstack([obstacles, leader])
                line = {"arrowstyle": "-", "lw": 0.4, "color": "0.4", "relpos": (dx < 0, 0.5)}
                ax.annotate(
                    text,
                    position,
                    (dx, dy),
                    textcoords="offset points",
                    ha="right" if dx < 0 else "left",
                    va="center",
                    fontsize="x-small",
                    arrowprops=line | {"shrinkA": 0, "shrinkB": 2},
                    **style,
                ).set_in_layout(False)
                break
