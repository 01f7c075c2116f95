"""Numbers, units and gaps within cells."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.data.files.reading import columns, read_noted
from tests.data.helpers import prepare_table
from vrnngp._data.files import quantities


def column(cells):
    return "\n".join(["a\tb", *(f"{cell}\t{i}" for i, cell in enumerate(cells))])


@pytest.mark.parametrize(
    ("cells", "unit", "expected"),
    [
        (["12 kg", "1.5kg", "", "0"], "kg", [12, 1.5, None, 0]),
        (["$1,200.50", "-$5", "$-6", "($7.00)"], "$", [1200.5, -5, -6, -7]),
        (["1.200,50 €", "-3,00\u00a0€"], "€", [1200.5, -3]),
        (["CHF 1'200.50", "CHF 3"], "CHF", [1200.5, 3]),
        (["20.5°C", "-3 °C"], "°C", [20.5, -3]),
        (["1e-3 mg/L", "2 mg/L", "n/a"], "mg/L", [0.001, 2, None]),
        (["1 day", "12 days"], "day", [1, 12]),
        (["300 K", "310 K"], "K", [300, 310]),
        (["55 m²", "70 m²"], "m²", [55, 70]),
        (["3 NTU", "4.5 NTU"], "NTU", [3, 4.5]),
        (["3 m s-1", "1e2 m s-1"], "m s-1", [3, 100]),
        (["3 \u00b5m", "4 \u03bcm"], "\u00b5m", [3, 4]),
        (["₹1,23,456", "₹20,00,000.50"], "₹", [123456, 2000000.5]),
        (["12元", "30元"], "元", [12, 30]),
    ],
)
def test_one_unit_throughout_gives_numbers_and_a_note(cells, unit, expected):
    assert columns(column(cells))["a"] == expected
    assert f"a ({unit})" in read_noted(column(cells))[1]


@pytest.mark.parametrize(
    "cells",
    [
        ["3A", "4A"],
        ["1Story", "2Story"],
        ["4th", "5th"],
        ["S01", "S02"],
        ["10 am", "11 am"],
        ["1-2 kg", "3-4 kg"],
        ["18.00.00", "19.00.00"],
        ["1980s", "1990s"],
        ["2 Main St", "7 High St"],
        ["5 Mar 2024", "6 Mar 2024"],
        ["5 Mar", "6 Mar"],
    ],
)
def test_labels_with_digits_stay_labels(cells):
    table, notes = read_noted(column(cells))
    assert (table["a"].tolist(), notes) == (cells, "")


@pytest.mark.parametrize("cells", [["2 kg", "3 kg", "500 g"], ["$1", "$2", "€3"], ["1 ms", "1 m"]])
def test_different_units_are_never_read_as_one(cells):
    table, notes = read_noted(column(cells))
    assert table["a"].tolist() == cells
    assert "'a' mixes the units" in notes


def test_a_bare_number_among_units_is_reported():
    table, _ = read_noted(column(["1 kg", "2 kg", "500", "3 kg", "4 kg", "5 kg"]))
    with pytest.raises(ValueError, match=r"500.* line 4"):
        prepare_table(table, "b", "error", "auto", ())


def test_na_values_match_words_and_numbers_however_written():
    text = "a;b;c\n-200,0;ND;x\n1,5;ND;ND\n-200;2;-200\n"
    expected = {"a": [None, 1.5, None], "b": [None, None, 2], "c": ["x", None, None]}
    assert columns(text, na_values=[-200, "ND"]) == expected
    assert columns(text, na_values="-200")["a"] == expected["a"]
    assert columns(column(["-999 kg", "1 kg"]), na_values=[-999])["a"] == [None, 1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"decimal": ";"}, "decimal must be"),
        ({"delimiter": "ab"}, "one character"),
        ({"encoding": "klingon"}, "Unknown encoding"),
        ({"text_columns": ["aa"]}, "Did you mean 'a'"),
        ({"na_values": {"a": 1}}, "na_values must be a list"),
        ({"sheet": "Data"}, "not a workbook"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(ValueError, match=message):
        read_noted("a,b\n1,2\n", **options)


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(st.text("012+-eE.,_", min_size=1, max_size=6), st.sampled_from(".,"))
def test_the_fast_parser_agrees_with_the_general_one(cell, decimal):
    fast = quantities.plain_numbers([cell, "", f"1{decimal}5"], decimal)
    if fast is not None:
        np.testing.assert_array_equal(fast, [quantities.quantity(cell, decimal).value, np.nan, 1.5])
    else:
        assert not cell.isdigit()


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["11%", "12%", "13", "14%", "0"], [0.11, 0.12, '"13"', 0.14, 0]),
        (["11", "12", "13 %", "14", "15"], [11, 12, '"13 %"', 14, 15]),
        (["0.5%", "1%", "0.7", "2%", "4%"], [0.005, 0.01, '"0.7"', 0.02, 0.04]),
    ],
)
def test_percentages_and_bare_numbers_are_never_read_side_by_side(cells, expected):
    table, notes = read_noted(column(cells))
    assert table["a"].tolist() == expected
    assert "mixes percentages" in notes
    with pytest.raises(ValueError, match=r"'a' should hold numbers.* line 4"):
        prepare_table(table, "b", "error", "auto", ())


def test_a_zero_or_a_gap_needs_no_percent_sign():
    table, notes = read_noted(column(["11%", "0", "n/a"]))
    assert (table["a"].tolist()[:2], notes) == ([0.11, 0], "")


@pytest.mark.parametrize("first", [1234567890123456789, 10**24 + 1, -(2**53) - 1])
def test_long_identifiers_keep_every_digit(first):
    ids = [first, first + 1, None, first + 2]
    assert columns(column([i or "" for i in ids]))["a"] == ids


@pytest.mark.parametrize("pair", [("7.1", "7.10"), ("7,1", "7,10"), ("7", "007")])
def test_codes_that_become_one_number_get_a_note(pair):
    text = column([*pair, "8"])
    assert f"{pair[0]!r} and {pair[1]!r} are read as the same number" in read_noted(text)[1]
    table, notes = read_noted(text, text_columns=["a"])
    assert (table["a"].tolist(), notes) == ([*pair, "8"], "")


def test_numbers_to_a_fixed_or_free_length_get_no_note():
    assert read_noted(column(["7.10", "7.20", "7.10", "7", "7.0", "0", "-0.00"]))[1] == ""


@pytest.mark.parametrize(
    ("form", "other", "options"),
    [("{:02}", "1,5", {}), ("{}", "1,5", {}), ("{:02}", "1.5", {}), ("{}", "2", {"decimal": ","})],
)
def test_months_with_a_dot_are_dates(form, other, options):
    months = [11, 12, 1, 2, 3, 10]
    rows = [f"{form.format(m)}.{2021 - (m > 10)};{other};{m}" for m in months]
    fitted = prepare_table(
        read_noted("\n".join(["a;b;y", *rows]), **options)[0], "y", "error", "auto", ()
    )
    variable = fitted.encoding.variables[0]
    shown = variable.shown(variable.decode(fitted.X)).astype("datetime64[s]") + 1
    assert shown.astype("datetime64[M]").astype(str).tolist() == [
        f"{2021 - (m > 10)}-{m:02}" for m in months
    ]


def test_other_dots_among_decimal_commas_are_never_silent():
    assert columns("a;b\n1.2021;1.5\n1.1987;2\n")["a"] == [1.2021, 1.1987]
    with pytest.raises(ValueError, match=r"'01.05' in a file with decimal commas"):
        read_noted("a;b\n30.04;1,5\n01.05;2\n")
    assert "Read 'a' with a decimal point" in read_noted("a;b\n7.1;1,5\n7.2;2\n")[1]


@pytest.mark.parametrize(
    ("form", "limit", "expected"),
    [
        ("{} kg", "<2", "<2.0"),
        ("{}%", "<2%", "<0.02"),
        ("{}%", "<2", '"<2"'),
        ("{}", "<2%", '"<2%"'),
    ],
)
def test_a_limit_is_in_its_columns_unit_or_else_a_stray(form, limit, expected):
    cells = [limit, *(form.format(value) for value in range(3, 9))]
    assert columns(column(cells), na_values=[2])["a"][0] == expected


def test_a_spreadsheets_day_numbers_get_a_note():
    table, notes = read_noted("start_date,update,date of lot\n45322,45322,7\n45323,45323,8\n")
    assert table["start_date"].tolist() == [45322, 45323]
    assert "'start_date' has numbers such as 45322" in notes
    assert notes.count("Column") == 1
