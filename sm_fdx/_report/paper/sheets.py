"""A paper's table for spreadsheets, with every digit."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from sm_fdx._base.optional import require
from sm_fdx._report.export import excel_cell
from sm_fdx._report.paper.grid import Cell, Grid, Row, plain_mark
from sm_fdx._report.tables import Number, csv_text, text_width


def to_delimited(grid: Grid, sep: str) -> str:
    """Write the table with each line named, since a spreadsheet reads (0.1) as minus 0.1."""

    def spread(row: Row, heading: bool) -> list[str]:
        texts = []
        for cell in row.cells[1:]:
            text = Number(cell.value) if cell.value is not None else cell.text * heading
            texts += [text, *[text if heading else ""] * (cell.span - 1)]
        return texts

    paths = zip(*(spread(row, True) for row in (*grid.spanners, grid.heads)), strict=True)
    rows = [["panel", "outcome", "line", *(": ".join(filter(None, path)) for path in paths)]]
    for panel in grid.panels:
        for lines in panel.outcomes:
            start = [panel.title, lines[0].cells[0].text]
            marks = [""] * (grid.n_columns - 1)
            for row in lines:
                rows.append([*start, row.what or row.cells[0].text, *spread(row, False)])
                for column, cell in row.placed():
                    if cell.mark:
                        meanings = (grid.legend[mark][:-1].lower() for mark in cell.mark.split(","))
                        marks[column - 1] = "; ".join(meanings)
            rows += [[*start, "remark", *marks]] * any(marks)
    blank = [""] * (grid.n_columns - 2)
    rows += [["", "", "note", note, *blank] for note in filter(None, (grid.caption, *grid.notes))]
    return csv_text(rows, sep)


def write_excel(grid: Grid, path: Path) -> None:
    """Write one sheet, whose numbers are exact and are shown rounded and in their brackets."""
    openpyxl = require("openpyxl", "excel")
    styles, letter = openpyxl.styles, openpyxl.utils.get_column_letter
    book = openpyxl.Workbook(write_only=True)
    sheet = book.create_sheet("table")
    sheet.sheet_view.showGridLines = False
    stub = min(max(text_width(row.cells[0].text) for row in grid.body) + 4, 70)
    for column in range(grid.n_columns):
        sheet.column_dimensions[letter(column + 1)].width = 14 if column else stub
    count = 0

    def append(row: Row, *, rules: str = "", font: Any = None, height: float | None = None) -> None:
        nonlocal count
        count += 1
        sheet.row_dimensions[count].height = height
        cells = []
        for column, cell in row.placed():
            own = [openpyxl.cell.WriteOnlyCell(sheet) for _ in range(cell.span)]
            if cell.value is not None:
                own[0] = excel_cell(openpyxl, sheet, float(cell.value))
                own[0].number_format = _number_format(cell)
            elif cell.text:
                own[0] = excel_cell(openpyxl, sheet, cell.text + plain_mark(cell.mark))
            ruled = rules.replace("under", "bottom" if cell.text else "").split()
            for target in own:
                target.border = styles.Border(**dict.fromkeys(ruled, styles.Side("thin")))
                target.font = font or styles.Font()
                side = "center" if column else "left"
                target.alignment = styles.Alignment(side, "top", wrap_text=cell.value is None)
            if cell.span > 1:
                sheet.merged_cells.add(
                    f"{letter(column + 1)}{count}:{letter(column + cell.span)}{count}"
                )
            cells += own
        sheet.append(cells)

    def across(text: str) -> Row:
        return Row([Cell(text, grid.n_columns)])

    if grid.caption:
        append(across(grid.caption), font=styles.Font(bold=True))
    for i, row in enumerate((*grid.spanners, grid.heads)):
        append(row, rules="top " * (not i) + "under" * (row is not grid.heads))
    append(grid.numbering, rules="bottom")
    for panel in grid.panels:
        if panel.title:
            append(across(panel.title), font=styles.Font(italic=True))
        for row in (row for rows in panel.outcomes for row in rows):
            append(row)
    for i, note in enumerate(grid.plain_notes):
        # Excel does not grow a row to fit merged cells.
        lines = 1 + len(note) // (stub + 14 * (grid.n_columns - 1))
        append(across(note), rules="" if i else "top", font=styles.Font(size=9), height=13 * lines)
    book.save(path)


def _number_format(cell: Cell) -> str:
    """Return the format under which Excel shows the value as the other formats do."""
    found = re.fullmatch(r"([(\[{]?)(<?)-?([\d,]+)\.?(\d*)(e[-+]\d+)?([)\]}]?)", cell.text)
    if not found:
        return "General"
    opening, bound, whole, decimals, power, closing = found.groups()
    digits = ("#,##0" if "," in whole else "0") + ("." + "0" * len(decimals)) * bool(decimals)
    digits = f'"<{whole}.{decimals}"' if bound else digits + "E+00" * bool(power)
    before, after = (x and f'"{x}"' for x in (opening, closing + plain_mark(cell.mark)))
    return before + digits + after
