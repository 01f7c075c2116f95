"""Excel and OpenDocument workbooks."""

import datetime
import io
import zipfile

import openpyxl
import pandas as pd
import pytest

from tests.data.files.reading import columns, read_noted

DATA = [["dose", "site"], *([round(i / 3, 14), "Köln"] for i in range(8))]
EXPECTED = {"dose": [round(i / 3, 14) for i in range(8)], "site": ["Köln"] * 8}


def workbook(hidden=(), merged=(), **sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
        for cells in merged:
            sheet.merge_cells(cells)
    book.save(buffer)
    return buffer.getvalue()


def test_numbers_come_back_to_the_last_digit():
    table, notes = read_noted(workbook(Data=DATA))
    assert (table.to_dict("list"), notes) == (EXPECTED, "")


def test_a_table_is_found_among_titles_units_totals_and_notes():
    rows = [["Trial 7"], [], DATA[0], ["mg"], *DATA[1:], ["Total"], [], ["Measured twice"]]
    rows = [[None, *row, *([i] if 4 <= i < 12 else [])] for i, row in enumerate(rows)]
    rows[2].append("y")
    rows[-3] += [None, sum(range(4, 12))]
    table, notes = read_noted(workbook(Data=rows))
    assert table.to_dict("list") == EXPECTED | {"y": list(range(4, 12))}
    assert (table.index.name, table.index[0]) == ("row", 5)
    assert all(part in notes for part in ("row 4, which holds units", "[13]", "[15]"))


def test_the_first_visible_sheet_with_data_is_read_and_named():
    other = [["x", "y"], *([i, i] for i in range(9))]
    cover = [["Author", "The lab"], ["Version", 3]]
    content = workbook(["Old"], Empty=[], Cover=cover, Old=other, Data=DATA, More=other)
    table, notes = read_noted(content)
    assert table.to_dict("list") == EXPECTED
    assert "sheet 'Data', and not 'Empty', 'Cover', 'More'" in notes
    for sheet in ("More", "more", 4, "Old"):
        table, notes = read_noted(content, sheet=sheet)
        assert (list(table), notes) == (["x", "y"], "")
    with pytest.raises(ValueError, match=r"no sheet 'Dta'\. Did you mean 'Data'"):
        read_noted(content, sheet="Dta")
    with pytest.raises(ValueError, match="Sheet 'Empty': It is empty"):
        read_noted(content, sheet=0)


def test_cells_keep_their_kind():
    day, noon = datetime.date(2024, 3, 5), datetime.datetime(2024, 3, 6, 12)
    rows = [
        ["when", "at", "took", "ok", "lot", 400, "mass\n(kg)"],
        [day, datetime.time(18, 30), datetime.timedelta(hours=30), True, 7, 1, "n/a"],
        [noon, datetime.time(6), None, False, "B", 2, 3],
        ["n/a", None, None, True, "C", 3, "4.5"],
    ]
    assert columns(workbook(Data=rows)) == {
        "when": [pd.Timestamp(day), pd.Timestamp(noon), None],
        "at": ["18:30:00", "06:00:00", None],
        "took": [pd.Timedelta(hours=30), None, None],
        "ok": ["True", "False", "True"],
        "lot": ["7", "B", "C"],
        "400": [1, 2, 3],
        "mass (kg)": [None, 3, 4.5],
    }


@pytest.mark.parametrize("options", [{}, {"decimal": ","}])
def test_a_decimal_comma_in_text_does_not_change_stored_numbers(options):
    rows = [["a", "b"], [1.234, 2.125], ["2,5", 1.5], ["1.000,5", 3]]
    assert columns(workbook(Data=rows), **options) == {
        "a": [1.234, 2.5, 1000.5],
        "b": [2.125, 1.5, 3],
    }


def test_merged_cells():
    rows = [["lot", "Before", None, "After", None], [None, "a", "b", "a", "b"]]
    rows += [["A", 1, 2, 3, 4], [None, 5, 6, 7, 8], ["B", 9, 1, 2, 3]]
    found = columns(workbook(merged=["A1:A2", "B1:C1", "D1:E1", "A3:A4"], Data=rows))
    assert list(found) == ["lot", "Before a", "Before b", "After a", "After b"]
    assert found["lot"] == ["A", "A", "B"]


def test_opendocument():
    def row(*cells):
        return f"<table:table-row>{''.join(cells)}</table:table-row>"

    text = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    number = '<table:table-cell office:value-type="float" office:value="{}"></table:table-cell>'
    rows = row(*map(text.format, "ab")) + row(*map(number.format, [1.5, 2]))
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="S">{rows}</table:table>')
    assert columns(buffer.getvalue()) == {"a": [1.5], "b": [2]}


def test_broken_workbooks_are_explained():
    with pytest.raises(ValueError, match="cannot be read as an Excel"):
        read_noted(b"\xd0\xcf\x11\xe0" + bytes(600))
    with pytest.raises(ValueError, match=r"Row 3 has 4 fields.*beside the table"):
        read_noted(workbook(Data=[*DATA[:2], [1, "x", None, "check this"], *DATA[2:]]))
