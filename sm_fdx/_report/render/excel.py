"""Excel workbooks, whose numbers keep every digit."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import openpyxl
import pandas as pd
from openpyxl import styles
from openpyxl.cell import WriteOnlyCell
from openpyxl.utils import get_column_letter

from sm_fdx._report.render.delimited import named_lines
from sm_fdx._report.tables.grid import Cell, Grid, Row, plain_mark
from sm_fdx._report.text.width import text_width

_ROWS = 1_048_576


def frame_to_excel(flat: pd.DataFrame, path: Path, notes: Sequence[str]) -> None:
    """Write a frame's columns, and the notes on a second sheet."""
    if len(flat) >= _ROWS:
        raise ValueError(f"{len(flat):,} rows do not fit on an Excel sheet; write .csv or .parquet")
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("results")
    sheet.freeze_panes = "A2"
    sheet.column_dimensions["A"].width = 24
    for row in (flat.columns, *flat.itertuples(index=False, name=None)):
        sheet.append([_exact(sheet, value) for value in row])
    if notes:
        sheet = book.create_sheet("notes")
        for note in notes:
            sheet.append([_exact(sheet, note)])
    book.save(path)


def to_excel(grid: Grid, path: Path) -> None:
    """Write one sheet, whose numbers are shown rounded and in their brackets.

    A cell with several numbers is text, so a second sheet then has each with every digit.
    """
    book, width = openpyxl.Workbook(write_only=True), len(grid.aligns)
    sheet = book.create_sheet("table")
    sheet.sheet_view.showGridLines = False
    stub = min(max(text_width(row.cells[0].text) for row in grid.body) + 4, 70)
    widths = [stub, *[14] * (width - 1)]
    composite = [x for row in grid.body for x in row.placed() if x[1].parts]
    for column, cell in composite:
        widths[column] = max(widths[column], len(cell.text) // cell.span + 3)
    for column, room in enumerate(widths, 1):
        sheet.column_dimensions[get_column_letter(column)].width = room

    def across(text: str) -> Row:
        return Row([Cell(text, width)])

    # Each line with its rules, its font, and its height, as Excel grows no row of merged cells.
    lines: list[tuple[Row, str, styles.Font | None, float | None]] = []
    if grid.caption:
        lines.append((across(grid.caption), "", styles.Font(bold=True), None))
    for i, row in enumerate(grid.heads, 1):
        lines.append((row, "top " * (i == 1) + "under" * (i < len(grid.heads)), None, None))
    lines.append((grid.numbering, "bottom", None, None))
    for panel in grid.panels:
        lines += [(across(panel.title), "", styles.Font(italic=True), None)] * bool(panel.title)
        lines += [(row, "", None, None) for rows in panel.entries for row in rows]
    for i, note in enumerate(grid.plain_notes):
        height = 13 * (1 + len(note) // sum(widths))
        lines.append((across(note), "" if i else "top", styles.Font(size=9), height))

    merged, plain = [], styles.Font()
    for number, (row, rules, font, tall) in enumerate(lines, 1):
        sheet.row_dimensions[number].height = tall
        cells = []
        for column, cell in row.placed():
            targets = [WriteOnlyCell(sheet) for _ in range(cell.span)]
            if cell.value is not None and not cell.parts:
                targets[0] = _exact(sheet, float(cell.value))
                targets[0].number_format = _number_format(cell)
            elif cell.text:
                targets[0] = _exact(sheet, cell.text + plain_mark(cell.mark))
            for target in targets:
                if ruled := rules.replace("under", "bottom" if cell.text else "").split():
                    target.border = styles.Border(**dict.fromkeys(ruled, styles.Side("thin")))
                target.font = font or plain
                target.alignment = _alignment(bool(column), not cell.numeric)
            if cell.span > 1:
                ends = (get_column_letter(column + i) for i in (1, cell.span))
                merged.append(":".join(f"{letter}{number}" for letter in ends))
            cells += targets
        sheet.append(cells)
    # Added one at a time, each range would be held against all that came before.
    sheet.merged_cells = openpyxl.worksheet.cell_range.MultiCellRange(" ".join(merged))
    if composite:
        sheet = book.create_sheet("numbers")
        for line in named_lines(grid):
            sheet.append(
                [_exact(sheet, (x.text or None) if x.value is None else x.value) for x in line]
            )
    book.save(path)


@cache
def _alignment(centred: bool, wraps: bool) -> styles.Alignment:
    return styles.Alignment("center" if centred else "left", "top", wrap_text=wraps)


def _exact(sheet: Any, value: Any) -> Any:
    """Return what holds `value` exactly in a sheet that is only written."""
    if pd.isna(value):
        return None
    if not isinstance(value, str | float):
        return value
    # XML cannot hold control characters; this is Excel's own spelling of them.
    text = re.sub(r"[\x00-\x08\x0b\x0c\x0e-\x1f]", lambda c: f"_x{ord(c[0]):04X}_", str(value))
    cell = WriteOnlyCell(sheet, text)
    # Left to itself, openpyxl makes a formula of "=A1" and rounds a float to 16 digits.
    cell.data_type = "n" if isinstance(value, float) and math.isfinite(value) else "s"
    return cell


def _number_format(cell: Cell) -> str:
    """Return the format under which Excel shows the value as the other formats do."""
    match = re.fullmatch(r"([(\[{]?)(<?)-?([\d,]+)\.?(\d*)(e[-+]\d+)?([)\]}]?)", cell.text)
    if not match:
        return "General"
    opening, bound, whole, decimals, power, closing = match.groups()
    digits = ("#,##0" if "," in whole else "0") + ("." + "0" * len(decimals)) * bool(decimals)
    digits = f'"<{whole}.{decimals}"' if bound else digits + "E+00" * bool(power)
    before, after = (x and f'"{x}"' for x in (opening, closing + plain_mark(cell.mark)))
    return before + digits + after
