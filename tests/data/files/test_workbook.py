"""Excel and OpenDocument workbooks."""

import datetime
import io
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest

from tests.data.files.reading import columns, read_noted
from vrnngp._data.columns.kinds import read_column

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


def text(value):
    return (
        f'<table:table-cell office:value-type="string"><text:p>{value}</text:p></table:table-cell>'
    )


def number(value):
    return f'<table:table-cell office:value-type="float" office:value="{value}"/>'


def opendocument(rows):
    """A number among the rows stands for so many empty ones."""
    empty = '<table:table-row table:number-rows-repeated="{}"><table:table-cell/></table:table-row>'
    body = "".join(
        empty.format(row)
        if isinstance(row, int)
        else f"<table:table-row>{''.join(row)}</table:table-row>"
        for row in rows
    )
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest:manifest/>")
        archive.writestr("content.xml", f'<table:table table:name="S">{body}</table:table>')
    return buffer.getvalue()


def test_opendocument():
    content = opendocument([map(text, "ab"), map(number, [1.5, 2])])
    assert columns(content) == {"a": [1.5], "b": [2]}


def test_broken_workbooks_are_explained():
    with pytest.raises(ValueError, match="cannot be read as an Excel"):
        read_noted(b"\xd0\xcf\x11\xe0" + bytes(600))
    with pytest.raises(ValueError, match=r"Row 3 has 4 fields.*beside the table"):
        read_noted(workbook(Data=[*DATA[:2], [1, "x", None, "check this"], *DATA[2:]]))


def formatted(values, form):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.active["B3"], book.active["C3"] = "t", "y"
    for row, value in enumerate(values, 4):
        book.active.cell(row, 2, value).number_format = form
        book.active.cell(row, 3, row)
    book.save(buffer)
    return buffer.getvalue()


def hours(content):
    return read_column(read_noted(content)[0]["t"], categorical=False).values


def test_negative_times_keep_their_sign():
    expected = [-2.4, 21.6, 0, -26.4, -120]
    days = [value / 24 for value in expected]
    np.testing.assert_allclose(hours(formatted(days, "h:mm")), expected)
    np.testing.assert_allclose(hours(formatted(days, "[h]:mm")), days)
    np.testing.assert_allclose(hours(Path(__file__).with_name("times.xls").read_bytes()), expected)
    spelled = ["-PT02H24M00S", "PT21H36M00S", "PT00H00M00S", "-PT26H24M00S", "-PT120H00M00S"]
    cells = [
        f'<table:table-cell office:value-type="time" office:time-value="{t}"/>' for t in spelled
    ]
    content = opendocument([[text("t"), text("y")], *([cell, number(1)] for cell in cells)])
    np.testing.assert_allclose(hours(content), expected)


@pytest.mark.parametrize("form", ["mm-dd-yy", "DD.MM.YYYY", "mmm-yy", 'yyyy"年"m"月"d"日"'])
def test_numbers_that_are_formatted_as_dates_are_dates(form):
    table, _ = read_noted(formatted([45322, 45356.5], form))
    assert table["t"].tolist() == [pd.Timestamp("2024-01-31"), pd.Timestamp("2024-03-05 12:00")]


def test_dates_before_1900_stay_dates():
    table, _ = read_noted(formatted([-3650, 45356], "yyyy-mm-dd"))
    assert table["t"].tolist() == [pd.Timestamp("1890-01-01"), pd.Timestamp("2024-03-05")]
    assert table.index.tolist() == table["y"].tolist() == [4, 5]


@pytest.mark.parametrize(("value", "form"), [(-1e300, "yyyy-mm-dd"), (1e18, "[h]:mm")])
def test_an_absurd_date_is_refused_by_its_row(value, form):
    with pytest.raises(ValueError, match=r"Row 5 .*far too large"):
        read_noted(formatted([100, value, 200], form))


def test_opendocument_merged_cells():
    lot = text("A").replace(" ", ' table:number-rows-spanned="3" ', 1)
    covered, empty = (
        "<table:covered-table-cell/>",
        '<table:table-cell table:number-columns-repeated="2"/>',
    )
    rows = [[text("lot"), text("y")], [lot, number(1)], [covered, number(2)], [covered, number(3)]]
    rows += [["<table:table-cell/>", number(4)]]
    content = opendocument([3, *([empty, *row] for row in rows)])
    assert columns(content) == {"lot": ["A", "A", "A", None], "y": [1, 2, 3, 4]}


def with_stray(cell, value):
    book, buffer = openpyxl.load_workbook(io.BytesIO(workbook(Data=DATA))), io.BytesIO()
    book.active[cell] = value
    book.save(buffer)
    return buffer.getvalue()


@pytest.mark.parametrize(("cell", "value"), [("A1048576", 5), ("C1048576", "x")])
def test_a_stray_cell_far_below_is_skipped_with_a_note(cell, value):
    table, notes = read_noted(with_stray(cell, value))
    assert table.to_dict("list") == EXPECTED
    assert "[1048576]" in notes


def test_a_stray_cell_that_spans_too_much_is_named():
    with pytest.raises(ValueError, match="down to XFD1048576"):
        read_noted(with_stray("XFD1048576", "x"))
    far = ['<table:table-cell table:number-columns-repeated="701"/>', text("x")]
    with pytest.raises(ValueError, match="down to ZZ1048576"):
        read_noted(opendocument([[text("a")], [number(1)], 1048573, far]))


def test_identifiers_that_a_sheet_has_rounded_get_a_note():
    content = workbook(Data=[["id", "y"], [1234567890123456789, 1], [1234567890123456790, 2]])
    assert "may have merged" in read_noted(content, text_columns=["id"])[1]
