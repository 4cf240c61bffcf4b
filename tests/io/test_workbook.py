import re
import zipfile

import openpyxl
import pytest
import xlsxwriter
import xlwt

from sm_fdx import FDXWarning
from sm_fdx._io import source
from sm_fdx._io.public import read_table

pytestmark = pytest.mark.filterwarnings("error::sm_fdx.FDXWarning")
ROWS = [["arm", "x", "y"], ["a", 1, 1.5], ["b", 2, 0], ["a", 3, 3.5]]
SHEET = "xl/worksheets/sheet1.xml"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.xlsx"


def write(path, edit=None, top=0, left=0):
    with xlsxwriter.Workbook(path) as book:
        sheet = book.add_worksheet()
        for place, row in enumerate(ROWS):
            sheet.write_row(top + place, left, row)
        if edit:
            edit(sheet)


def rezip(path, edit):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in (members | edit(members)).items():
            archive.writestr(name, content)


def values(path, **options):
    return read_table(path, columns=ROWS[0], **options).to_numpy().tolist()


@pytest.mark.parametrize("stored", [b"><f>1</f><v>0</v>", b' t="str"><f>1</f>', b"><f>1</f><v/>"])
@pytest.mark.parametrize("column", ["A", "C"])
def test_a_formula_that_was_never_calculated(path, stored, column):
    write(path, lambda sheet: sheet.write_formula(f"{column}4", "=1"))
    rezip(path, lambda members: {SHEET: members[SHEET].replace(b"><f>1</f><v>0</v>", stored)})
    with pytest.raises(ValueError, match=r"row 4.*no saved result"):
        values(path, factors="arm")
    assert read_table(path, columns="x")["x"].tolist() == [1, 2, 3]


def test_calculated_formulas_give_their_results(path):
    write(path, lambda sheet: sheet.write_formula("C2", "=3/2", None, 1.5))
    assert values(path) == ROWS[1:]
    write(path, lambda sheet: sheet.write_formula("C3", "=1-1"))
    book = "xl/workbook.xml"
    rezip(path, lambda members: {book: members[book].replace(b'fullCalcOnLoad="1"', b"")})
    assert values(path) == ROWS[1:]


def test_a_table_away_from_the_corner_names_its_true_rows(path):
    write(path, lambda sheet: sheet.write("A1", "Trial"), top=4, left=2)
    assert values(path) == ROWS[1:]
    write(path, lambda sheet: sheet.write_formula("E8", "=1/0", None, "#DIV/0!"), top=4, left=2)
    with pytest.raises(ValueError, match=r"row 8, column 'y': '#DIV/0!'"):
        values(path)


def test_a_link_to_an_absent_drawing_as_r_writes_it(path):
    base = "http://schemas.openxmlformats.org"
    links = (
        f'<Relationships xmlns="{base}/package/2006/relationships"><Relationship Id="rId1" Type='
        f'"{base}/officeDocument/2006/relationships/drawing" Target="../drawings/d.xml"/>'
        "</Relationships>"
    )
    write(path)
    rezip(path, lambda _: {"xl/worksheets/_rels/sheet1.xml.rels": links})
    assert values(path) == ROWS[1:]


def test_cells_need_no_addresses(path):
    write(path)
    rezip(path, lambda members: {SHEET: re.sub(rb' r="\w+"', b"", members[SHEET])})
    assert values(path) == ROWS[1:]


def test_cells_far_away(path):
    write(path)
    book = openpyxl.load_workbook(path)
    book.active["XFD100000"].font = openpyxl.styles.Font(bold=True)
    book.save(path)
    assert values(path) == ROWS[1:]
    write(path, lambda sheet: sheet.write("XFD100000", 1))
    with pytest.raises(ValueError, match="expands to 100,000 rows by 16,384 columns"):
        values(path)


def test_a_workbook_may_expand_only_so_far(path, monkeypatch):
    write(path)
    rezip(path, lambda members: {SHEET: members[SHEET] + b" " * 5_000_000})
    monkeypatch.setattr(source, "ALWAYS_UNPACKED", 10**6)
    with pytest.raises(ValueError, match="expands to more than"):
        values(path)


def test_hidden_rows_and_columns_are_used_and_named(path):
    write(path, lambda sheet: sheet.set_row(2, options={"hidden": True}))
    with pytest.warns(FDXWarning, match=r"1 hidden or filtered row \(3\)"):
        assert values(path) == ROWS[1:]
    write(path, lambda sheet: sheet.set_column("B:B", options={"hidden": True}))
    read_table(path, columns="y")
    with pytest.warns(FDXWarning, match="'x': it is hidden"):
        values(path)


def test_old_excel(tmp_path):
    book, path = xlwt.Workbook(), tmp_path / "data.xls"
    sheet = book.add_sheet("data")
    for row, cells in enumerate(ROWS):
        for column, value in enumerate(cells):
            sheet.write(row + 1, column + 1, value)
    sheet.write(1, 4, "e")
    sheet.row(2).set_cell_error(4, "#REF!")
    sheet.row(3).hidden = True
    book.save(path)
    with pytest.warns(FDXWarning, match=r"hidden or filtered row \(4\)"):
        assert values(path) == ROWS[1:]
    with pytest.warns(FDXWarning), pytest.raises(ValueError, match=r"row 3.*#REF!"):
        read_table(path, columns="e")


def write_ods(path, last):
    def cell(x):
        kind = '"string"' if isinstance(x, str) else f'"float" office:value="{x}"'
        return f"<table:table-cell office:value-type={kind}><text:p>{x}</text:p></table:table-cell>"

    rows = "".join(f"<table:table-row>{''.join(map(cell, x))}</table:table-row>" for x in ROWS)
    rows += last.replace("CELLS", cell("b") + cell(4))
    urn = "urn:oasis:names:tc:opendocument:xmlns"
    spaces = " ".join(f'xmlns:{name}="{urn}:{name}:1.0"' for name in ("office", "table", "text"))
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="data">{rows}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return path


def test_opendocument(tmp_path):
    path, row = tmp_path / "data.ods", "<table:table-row {}>{}</table:table-row>"
    many = 'table:number-rows-repeated="1000000"'
    blank = '<table:table-cell table:number-columns-repeated="1024"/>'
    assert values(write_ods(path, row.format(many, blank))) == ROWS[1:]
    with pytest.warns(FDXWarning, match=r"hidden or filtered row \(5\)"):
        values(write_ods(path, row.format('table:visibility="filter"', "CELLS")))
    formula = 'CELLS<table:table-cell table:formula="of:=1/0">{}</table:table-cell>'
    for shown, message in [("", "no saved result"), ("<text:p>#DIV/0!</text:p>", "#DIV/0!")]:
        with pytest.raises(ValueError, match=f"row 5.*{message}"):
            values(write_ods(path, row.format("", formula.format(shown))))
    with pytest.raises(ValueError, match="expands to"):
        values(write_ods(path, row.format(many, blank + "CELLS")))
