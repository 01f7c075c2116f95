"""Columns that are set apart by spaces."""

import io

import numpy as np
import pandas as pd
import pytest

from tests.data.files.reading import columns, read_noted

EXPECTED = {"dose": [1.5, 200, -3], "site": ["Graz", "Linz", "Wien"], "y": [10, 234, 0.5]}
PLAIN = "dose site y\n1.5 Graz 10\n200 Linz 234\n-3 Wien 0.5\n"
ALIGNED = " dose  site    y\n  1.5  Graz   10\n  200  Linz  234\n   -3  Wien  0.5\n"
FORMS = {
    "single spaces": PLAIN,
    "aligned": ALIGNED,
    "decimal commas": ALIGNED.replace(".", ","),
    "title": "Spring trial results\nRun 7, 2024\n\n" + ALIGNED,
    "comments": "# dose in mg, y in g\n" + PLAIN.replace("200", "# checked\n200"),
    "fortran": PLAIN.replace("200", "0.2D+03"),
    "ruled": ALIGNED.replace("y\n", "y\n-----  ----  ---\n"),
    "units": ALIGNED.replace("y\n", "y\n   mg     -    g\n"),
    "some units": ALIGNED.replace("y\n", "y\n   mg          g\n"),
    "footnote": ALIGNED + "\nEND\n",
    "windows lines": ALIGNED.replace("\n", "\r\n"),
    "R": '"dose" "site" "y"\n"1" 1.5 "Graz" 10\n"2" 200 "Linz" 234\n"3" -3 "Wien" 0.5\n',
    "pandas": pd.DataFrame(EXPECTED).to_string(),
    "pandas without labels": pd.DataFrame(EXPECTED).to_string(index=False),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_table(form):
    assert columns(FORMS[form]) == EXPECTED


def test_numpys_commented_header_names_the_columns():
    text, values = io.StringIO(), np.random.default_rng(0).normal(size=(4, 2))
    np.savetxt(text, values, header="a b")
    assert columns(text.getvalue()) == {"a": list(values[:, 0]), "b": list(values[:, 1])}


def test_blank_cells_and_spaces_within_names_and_labels():
    text = (
        "body mass  city         y\n"
        "     71.5  New York     1\n"
        "           Graz       234\n"
        "     80.0  San Jose      \n"
    )
    assert columns(text) == {
        "body mass": [71.5, None, 80],
        "city": ["New York", "Graz", "San Jose"],
        "y": [1, 234, None],
    }


def test_a_first_row_without_numbers_is_not_the_header():
    assert columns("a b\nx NA\nNA NA\ny 2\n") == {"a": ["x", None, "y"], "b": [None, None, 2]}


def test_a_quoted_label_may_hold_spaces():
    found = columns('mpg name\n18.0   "ford pinto"\n9.0 "vw"\n')
    assert found == {"mpg": [18, 9], "name": ["ford pinto", "vw"]}


@pytest.mark.parametrize("row", ["1 234", "1 2 3 4"])
def test_a_row_of_the_wrong_length_is_refused(row):
    with pytest.raises(ValueError, match=r"Line 3 has . fields"):
        read_noted(f"a b c\n1 2 3\n{row}\n10 20 30\n")


def test_numbers_without_a_header_are_refused():
    with pytest.raises(ValueError, match="Line 1 holds numbers"):
        read_noted("1.5  200  3\n2.5  300  4\n3.5  400  5\n")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("body mass\n1,5\n2,5\n", {"body mass": [1.5, 2.5]}),
        ("mass\n12 kg\n13 kg\n", {"mass": [12, 13]}),
        ("body mass\n12 kg\n13 kg\n", {"body mass": [12, 13]}),
        ("home town\nNew York\nSan Jose\n", {"home town": ["New York", "San Jose"]}),
    ],
)
def test_a_single_column_is_not_cut_at_its_spaces(text, expected):
    assert columns(text) == expected
