"""Notice rows that are totals, means and the like of the others, by label and by arithmetic.

A summary is looked for in the last ten rows. It is known by a label such as ``Total`` or ``Mean``,
or because in each column used it equals the sum, mean, median, standard deviation, minimum, maximum
or count of the values above, with more digits than chance explains.
"""

from __future__ import annotations

import re
from collections.abc import Sequence

import numpy as np

from sm_fdx._base.typing import Floats
from sm_fdx._io.grid import JOIN
from sm_fdx._io.options import warn
from sm_fdx._io.stored import FrameTable
from sm_fdx._io.table import FileTable

TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)
# MAX is also a gene and SD a state, so these need the numbers to agree.
STATISTIC = re.compile(
    r"\W*(?:(?:grand|sub|overall|column)\W?)?(?:total\w*|sum(?:me|a)?|mean|average|avg|median\w?"
    r"|s\.?[de]\.?m?|st\w*\W*(?:dev|err)\w*|std|var(?:iance)?|min(?:imum)?|max(?:imum)?|n|count"
    r"|all|overall|gesamt\w*|mittelwert|moyenne|somme|m[eé]dia|promedio|合计|合計|平均|итого)\b.*",
    re.IGNORECASE,
)
_SUBTOTAL = re.compile(r"\0((?i:(?:sub|grand)[- ]?)?(?i:totals?):?)(?=\0)")
_STATISTICS = (np.sum, np.mean, np.median, np.min, np.max, np.std, len, lambda x: x.std(ddof=1))
_DEPTH, _COLUMNS, _LEAST_ROWS = 10, 30, 4
# The most that the chance of an accidental match may be, with a label and without.
_LABELLED, _UNLABELLED = 1e-2, 1e-7


def check_summaries(
    table: FileTable, values: Floats, predictors: Sequence[int], used: Sequence[int]
) -> None:
    """Refuse a footer that sums up the `values` above it, and warn of such a row at the top.

    Only the `used` rows count. A footer that lacks one of the `predictors` gets a warning
    too, as the model leaves it out.
    """
    if table.options.skip_footer is not None or isinstance(table, FrameTable):
        return
    n, flag = len(values), table.options.flag
    rows = [0, *range(max(n - _DEPTH, _LEAST_ROWS), n)] if n > _LEAST_ROWS else []
    if not rows:
        return
    cells = table.take(rows).text(range(min(len(table.names), _COLUMNS)))
    labels = [next(filter(None, row), "") for row in zip(*cells, strict=True)]
    named = [STATISTIC.fullmatch(x) is not None and labels.count(x) == 1 for x in labels]
    for place, row in enumerate(rows):
        others = values[:row] if row else values[1:]
        block = row > 0 and all(named[place:]) and any(map(TOTAL.fullmatch, labels[place:]))
        most = _LABELLED if named[place] else _UNLABELLED
        if (used[-1] >= row if row else used[0] == 0) and (
            block or _chance(values[row], others) < most
        ):
            start = f"{table.source}, {table.unit} {table.lines[row]} looks like a total, mean or"
            if not row:
                warn("totals", f"{start} the like of the rows below it, but is read as data")
                continue
            message = (
                f"{start} the like of the rows above it; leave out the footer with "
                f"{flag('skip_footer', n - row)}, or keep it with {flag('skip_footer', 0)}"
            )
            footer = zip(*table.take(range(row, n)).text(predictors), strict=True)
            if not predictors or any(map(table.options.missing.isdisjoint, footer)):
                raise ValueError(message)
            return warn("totals", message)
    # Subtotals are typed by hand, so a large table is not searched for them.
    if n <= 10_000:
        _check_subtotals(table.take(used))


def _check_subtotals(table: FileTable) -> None:
    """Warn of a row that the first column calls a total, unless that is one of its levels."""
    (cells,) = table.words([0])
    labels = _SUBTOTAL.findall(JOIN + JOIN.join(cells) + JOIN)
    if labels and 8 * len(labels) < len(cells):
        where = f"{table.source}, {table.unit} {table.lines[cells.index(labels[0])]}"
        warn("totals", f"{where} looks like a total ({labels[0]!r}), but is read as data")


def _chance(row: Floats, others: Floats) -> float:
    """Bound the chance that a row of data is, in every column, a statistic of the others."""
    chance = 1.0
    for column in np.flatnonzero(np.isfinite(row))[:_COLUMNS]:
        value, body = float(row[column]), others[np.isfinite(others[:, column]), column]
        if len(body) < _LEAST_ROWS:
            continue
        # The value is rounded to the digits that it shows.
        digits = next((d for d in range(12) if round(value, d) == value), 12)
        unit = max(10.0**-digits, 1e-9 * abs(value))
        with np.errstate(all="ignore"):
            if not any(abs(find(body) - value) <= 0.51 * unit for find in _STATISTICS):
                return 1.0
            spread = max(body.std(), abs(value - body.mean()), unit)
        # Many real columns pile up on one value, such as 0.
        chance *= min(1.0, max(unit / spread, float(np.mean(abs(body - value) <= unit / 2))))
    return chance
