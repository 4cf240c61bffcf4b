"""Read one sheet of a workbook as cells.

calamine parses .xlsx and .ods. It gives an error value as an empty cell and a formula as whatever
result is stored, and knows nothing of hidden rows, so those are looked up in the XML. A formula
counts as never calculated if it has no result, or stores 0 in a workbook that asks to be calculated
on opening.
"""

from __future__ import annotations

import html
import io
import re
import zipfile
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any
from xml.etree import ElementTree

from sm_fdx._base.checks import counted, name_some
from sm_fdx._base.memory import require_memory
from sm_fdx._base.optional import require
from sm_fdx._io.grid import CellGrid
from sm_fdx._io.numbers import UNCALCULATED, looks_numeric
from sm_fdx._io.options import ReadOptions, warn
from sm_fdx._io.source import check_expansion
from sm_fdx._io.stored import as_text

# calamine stores every cell of the rectangle round the values, so that may not be mostly empty.
ALWAYS_SPANNED, MAX_SPARSITY = 10**7, 20
# A cell with content: its column, row, attributes and content.
_CELL = re.compile(
    r"""<(?:\w+:)?c(?=[^>]*?\sr=["']([A-Z]+)(\d+))(\s[^>]*)(?<!/)>(?!(?:<v/>)?</)([^<]*(?:<(?!/(?:\w+:)?c>)[^<]*)*)"""
)
_VALUE = re.compile(r"<(?:\w+:)?[vt](?:\s[^>]*)?(?<!/)>([^<]*)")
_FORMULA = re.compile(r"<(?:\w+:)?f[\s>/]")
_HIDDEN = re.compile(r"""<(?:\w+:)?(row|col)(?=[^>]*\s(?:hidden=.[1t]|ht=.0["']))([^>]*)""")


@dataclass
class _Sheet:
    """What is known of a sheet beside its values. Rows and columns count from 0."""

    top: int = 0
    left: int = 0
    bottom: int = -1
    right: int = -1
    filled: int = 0
    words: dict[tuple[int, int], str] = field(default_factory=dict)
    merged: list[Any] = field(default_factory=list)
    hidden_rows: list[range] = field(default_factory=list)
    remarks: dict[int, str] = field(default_factory=dict)

    def hold(self, rows: range, columns: range) -> None:
        """Note that these cells have values."""
        if not self.filled:
            self.top, self.left = rows[0], columns[0]
        self.top, self.left = min(self.top, rows[0]), min(self.left, columns[0])
        self.bottom, self.right = max(self.bottom, rows[-1]), max(self.right, columns[-1])
        # A value that is only said to repeat does not count, or a few bytes could fill memory.
        self.filled += 1

    def hide(self, columns: range) -> None:
        """Note that these columns are hidden."""
        self.remarks.update(dict.fromkeys(columns[:16_384], "it is hidden, and is used"))


def read_workbook(data: bytes, source: str, options: ReadOptions) -> CellGrid:
    """Return the cells of the sheet that `options` names, or of the only one in use."""
    sheet, values = (_zipped if data.startswith(b"PK") else _old_excel)(data, source, options)
    options.unused(source, "encoding", "sep")
    mark, skip = options.decimal or ".", options.skip_rows or 0
    cells = [[as_text(value, mark) for value in row] for row in values]
    rows, columns = range(sheet.top, sheet.bottom + 1), range(sheet.left, sheet.right + 1)
    for (row, column), word in sheet.words.items():
        cells[row - sheet.top][column - sheet.left] = word
    special: dict[int, dict[int, Any]] = defaultdict(dict)
    for line, row_values in enumerate(values, sheet.top + 1):
        for column, value in enumerate(row_values):
            if isinstance(value, timedelta) or (
                isinstance(value, str) and looks_numeric(value := value.strip())
            ):
                special[column][line] = value
    # A cell merged downwards shows its value in every row, but stores it in the first.
    for (row, column), (last, right) in sheet.merged:
        if column == right and row in rows and column in columns:
            place = column - sheet.left
            for line, below in enumerate(
                cells[row - sheet.top + 1 : last - sheet.top + 1], row + 2
            ):
                below[place] = cells[row - sheet.top][place]
                if row + 1 in special.get(place, ()):
                    special[place][line] = special[place][row + 1]
    numbered = (pair for pair in enumerate(cells, sheet.top + 1) if pair[0] > skip)
    grid = CellGrid.of(numbered, source, options, None)
    grid.remarks = {column - sheet.left: remark for column, remark in sheet.remarks.items()}
    grid.special = special
    lines = set(grid.lines.tolist())
    hidden = (row + 1 for run in sheet.hidden_rows for row in run[: sheet.bottom + 1])
    if shown := [line for line in hidden if line in lines]:
        warn(
            "workbook-cells",
            f"{source} has {counted(len(shown), 'hidden or filtered row')} ({name_some(shown)}), "
            f"read like the rest; to leave rows out, delete them or give {options.flag('subset')}",
        )
    return grid


@contextmanager
def reading(source: str, kind: str) -> Iterator[None]:
    """Turn whatever a library raises, a panic in Rust included, into an error about the file."""
    try:
        yield
    except (MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        raise ValueError(f"{source} cannot be read as {kind}: {error}") from None


def _choose(sheets: dict[str, _Sheet], hidden: set[str], source: str, options: ReadOptions) -> str:
    if options.sheet is not None:
        if options.sheet not in sheets:
            raise ValueError(f"{source} has no sheet {options.sheet!r}, only {name_some(sheets)}")
        return options.sheet
    # A sheet of one column or one row holds notes, not data.
    used = [n for n, s in sheets.items() if s.bottom > s.top and s.right > s.left]
    used = [name for name in used if name not in hidden]
    if len(used) > 1:
        flag = options.flag("sheet")
        raise ValueError(f"{source} has the sheets {name_some(used)}; choose one with {flag}")
    if not sheets:
        raise ValueError(f"{source} has no sheet of cells")
    return used[0] if used else next(iter(sheets))


def _check_span(sheet: _Sheet, source: str) -> None:
    height, width = sheet.bottom - sheet.top + 1, sheet.right - sheet.left + 1
    if height * width > max(ALWAYS_SPANNED, MAX_SPARSITY * sheet.filled):
        raise ValueError(
            f"{source}: the sheet expands to {height:,} rows by {width:,} columns, too large for "
            f"its {sheet.filled:,} values; clear any stray cell far from the table, or save as CSV"
        )
    require_memory(150 * height * width, f"reading {source}", "Save the sheet as CSV.")


def _zipped(data: bytes, source: str, options: ReadOptions) -> tuple[_Sheet, list[list[Any]]]:
    calamine, kind = require("python_calamine", "excel"), "an Excel or OpenDocument workbook"
    with reading(source, kind):
        archive = zipfile.ZipFile(io.BytesIO(data))
    size = sum(member.file_size for member in archive.infolist())
    check_expansion(size, len(data), source)
    require_memory(4 * size, f"reading {source}", "Save the sheet as CSV.")
    with reading(source, kind):
        opendocument = "content.xml" in archive.namelist()
        sheets = _ods_sheets(archive) if opendocument else _xlsx_sheets(archive, options.sheet)
    # calamine loads every sheet of an .ods file when it opens it.
    for sheet in sheets.values() if opendocument else ():
        _check_span(sheet, source)
    with reading(source, kind):
        book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        visible = calamine.SheetVisibleEnum.Visible
        hidden = {about.name for about in book.sheets_metadata if about.visible != visible}
    sheet = sheets[name := _choose(sheets, hidden, source, options)]
    _check_span(sheet, source)
    with reading(source, kind):
        worksheet = book.get_sheet_by_name(name)
        sheet.merged += worksheet.merged_cell_ranges or ()
        values, (top, left) = worksheet.to_python(), worksheet.start or (sheet.top, sheet.left)
    if values:
        sheet.hold(range(top, top + len(values)), range(left, left + len(values[0])))
    width, before = sheet.right - sheet.left + 1, [""] * (left - sheet.left)
    values = [[]] * (top - sheet.top) + values + [[]] * (sheet.bottom + 1 - top - len(values))
    return sheet, [(before + row + [""] * width)[:width] for row in values]


def _xlsx_sheets(archive: zipfile.ZipFile, wanted: str | None) -> dict[str, _Sheet]:
    members = {name.lower().replace("\\", "/"): name for name in archive.namelist()}
    if "xl/workbook.xml" not in members:
        raise ValueError("it is another kind of zip file; save it as .xlsx or CSV")
    book = archive.read(members["xl/workbook.xml"])
    links = ElementTree.fromstring(archive.read(members["xl/_rels/workbook.xml.rels"]))
    paths = {link.get("Id"): link.get("Target", "").lower() for link in links}
    # A program that cannot calculate stores 0, and asks Excel to calculate on opening.
    stale = re.search(rb"fullCalcOnLoad=.[1t]|calcOnSave=.[0f]", book) is not None
    sheets = {}
    for entry in map(_attributes, ElementTree.fromstring(book).iterfind(".//{*}sheet")):
        path = "xl/" + paths[entry["id"]].lstrip("/").removeprefix("xl/")
        if "chartsheets/" not in path:
            text = archive.read(members[path]) if wanted in (None, entry["name"]) else b""
            sheets[entry["name"]] = _xlsx_sheet(text.decode(errors="replace"), stale)
    return sheets


def _xlsx_sheet(text: str, stale: bool) -> _Sheet:
    sheet, places, lines = _Sheet(), {}, set()
    results: dict[int, dict[int, bool]] = defaultdict(dict)
    for cell in _CELL.finditer(text):
        letters, line, attributes, content = cell.groups()
        if letters not in places:
            places[letters] = sum(26**i * (ord(x) - 64) for i, x in enumerate(letters[::-1])) - 1
        row, column = int(line) - 1, places[letters]
        lines.add(row)
        sheet.filled += 1
        if "t=" in attributes or "f" in content:
            value, kind = _VALUE.search(content), re.search(r"\st=.(\w+)", attributes)
            if kind and kind[1] == "e":
                sheet.words[row, column] = html.unescape(value[1]) if value else "#VALUE!"
            elif _FORMULA.search(content):
                # Only a formula that gives text can have an empty result.
                empty = kind and kind[1] != "n" and re.search(r"[<:](v|is)[\s/>]", content)
                if not (value and value[1]) and (stale or not empty):
                    sheet.words[row, column] = UNCALCULATED
                results[column][row] = stale and value is not None and value[1] == "0"
    for column, zero in results.items():
        if all(zero.values()):
            sheet.words.update({(row, column): UNCALCULATED for row in zero})
        elif any(zero.values()):
            sheet.remarks[column] = "some formulas store 0, and may never have been calculated"
    if lines:
        sheet.top, sheet.bottom = min(lines), max(lines)
        sheet.left, sheet.right = min(places.values()), max(places.values())
    elif count := len(re.findall(r"[<:]row[\s>]", text)):
        # Cells need not say where they are. They then lie side by side, and take little room.
        sheet.bottom, sheet.right = count - 1, 1
        if re.search(r"""\st=["']e["']""", text) or (stale and _FORMULA.search(text)):
            raise ValueError("it has errors or formulas in cells with no address; save it again")
    for kind, attributes in _HIDDEN.findall(text) if "hidden=" in text or "ht=" in text else ():
        at = {key: int(x) for key, x in re.findall(r"\s(r|min|max)=.(\d+)", attributes)}
        if kind == "col":
            sheet.hide(range(at["min"] - 1, at["max"]))
        elif "r" in at:
            sheet.hidden_rows.append(range(at["r"] - 1, at["r"]))
    return sheet


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    """Return attributes without their namespaces. Of two with one name the last counts."""
    return {key.rpartition("}")[2]: value for key, value in element.items()}


def _ods_sheets(archive: zipfile.ZipFile) -> dict[str, _Sheet]:
    sheets, sheet, rows, columns = {}, _Sheet(), range(0), range(0)
    for _, element in ElementTree.iterparse(archive.open("content.xml")):
        tag, about = element.tag.rpartition("}")[2], _attributes(element)
        hidden = about.get("visibility", "visible") != "visible"
        if tag == "table":
            sheets[about["name"]], sheet, rows, columns = sheet, _Sheet(), range(0), range(0)
        elif tag == "table-column":
            columns = _next_run(columns, about, "columns")
            sheet.hide(columns if hidden else range(0))
        elif tag == "table-row":
            rows, columns = _next_run(rows, about, "rows"), range(0)
            sheet.hidden_rows += [rows] * hidden
            for cell in element:
                columns = _next_run(columns, about := _attributes(cell), "columns")
                _ods_cell(sheet, rows, columns, about, "".join(cell.itertext()).strip())
            element.clear()
    return sheets


def _next_run(before: range, about: dict[str, str], unit: str) -> range:
    return range(before.stop, before.stop + max(int(about.get(f"number-{unit}-repeated", 1)), 1))


def _ods_cell(sheet: _Sheet, rows: range, columns: range, about: dict[str, str], text: str) -> None:
    if not (text or "value-type" in about or "formula" in about):
        return
    sheet.hold(rows, columns)
    stored = any(key.endswith("value") for key in about)
    word = UNCALCULATED if "formula" in about and not (text or stored) else None
    if about.get("value-type") == "error" or ("formula" in about and text[:1] == "#"):
        word = text or "#VALUE!"
    if word:
        sheet.words.update({(row, column): word for row in rows[:99] for column in columns[:999]})
    if (down := int(about.get("number-rows-spanned", 1))) > 1:
        across = int(about.get("number-columns-spanned", 1))
        sheet.merged.append(((rows[0], columns[0]), (rows[0] + down - 1, columns[0] + across - 1)))


def _old_excel(data: bytes, source: str, options: ReadOptions) -> tuple[_Sheet, list[list[Any]]]:
    """Read .xls with xlrd, which tells of errors and hidden rows. It has 256 columns at most."""
    xlrd, kind = require("xlrd", "excel"), "an Excel workbook, and may be encrypted"
    with reading(source, kind):
        book = xlrd.open_workbook(
            file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
        )
    sheets = {s.name: _Sheet(bottom=s.nrows - 1, right=s.ncols - 1) for s in book.sheets()}
    name = _choose(sheets, {s.name for s in book.sheets() if s.visibility}, source, options)
    sheet, worksheet = sheets[name], book.sheet_by_name(name)
    sheet.merged = [((r, c), (end - 1, right - 1)) for r, end, c, right in worksheet.merged_cells]
    sheet.hidden_rows = [range(r, r + 1) for r, row in worksheet.rowinfo_map.items() if row.hidden]
    for column, about in worksheet.colinfo_map.items():
        sheet.hide(range(column, column + about.hidden))

    def shown(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            form = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
            if re.search(r"(?i)\[(h+|m+|s+)\]", form):
                return timedelta(days=cell.value)
            # Beyond the year 9999 Excel shows no date either.
            with suppress(OverflowError):
                return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code.get(cell.value)
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    with reading(source, kind):
        rows = [[*map(shown, row)] for row in worksheet.get_rows()]
    return sheet, [row + [""] * (worksheet.ncols - len(row)) for row in rows]
