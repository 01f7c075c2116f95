"""CSV and TSV files as people save them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vrnngp
from vrnngp._data.files.reader import interpret, read_cells
from vrnngp._data.table import prepare_table

CLEAN = "größe,site,y\n1.5,Köln,-2\n1200.25,Graz,3.125\n-0.5,Köln,4\n"
EXPECTED = {"größe": [1.5, 1200.25, -0.5], "site": ["Köln", "Graz", "Köln"], "y": [-2, 3.125, 4]}
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def read(folder, content, **options):
    path = folder / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vrnngp.DataWarning)
        return interpret(read_cells(path), **options)


FORMS = {
    "clean": CLEAN,
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": SEMICOLONS,
    "tabs and decimal commas": SEMICOLONS.replace(";", "\t"),
    "grouped thousands": SEMICOLONS.replace("1200", "1.200"),
    "quoted thousands": CLEAN.replace("1200.25", '"1,200.25"'),
    "minus signs": CLEAN.replace("-2", "\u22122").replace("-0.5", "(0.5)"),
    "decomposed accents": CLEAN.replace("ö", "o\u0308"),
    "excel hint": "sep=;\n" + SEMICOLONS,
    "title": "Trial 7, spring\n\n" + CLEAN,
    "padded title": "Results;;\nExported 2024;;\n;;\n" + SEMICOLONS,
    "comment": "# made on a, b, c\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "spaces": CLEAN.replace(",", " , ").replace("\n", " \n"),
    "trailing delimiters": CLEAN.replace("\n", ",,\n"),
    "row labels": "".join(f"{i or ''},{line}\n" for i, line in enumerate(CLEAN.splitlines())),
    "footnote": CLEAN + "\nSource: the lab\n",
    "repeated header": CLEAN.replace("-0.5", "größe,site,y\n-0.5"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_table(tmp_path, form):
    assert read(tmp_path, FORMS[form]).to_dict("list") == EXPECTED


def test_a_guessed_code_page_is_announced(tmp_path):
    text = "температура воздуха,давление\n1,2\n3,4\n"
    (tmp_path / "t.csv").write_bytes(text.encode("cp1251"))
    with pytest.warns(vrnngp.DataWarning, match="cp1251.*--encoding"):
        assert list(read_cells(tmp_path / "t.csv").columns)[1] == "давление"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("a,b\n", "no rows below"),
        ("1,2\n3,4\n5,6\n", "Line 1 holds numbers"),
        ("a,b\n1,2\n3,4,5\n6,7\n", "Line 3 has 3 fields"),
        ("a,b,c\n1,2,3\n4,5\n6,7,8\n", "Line 3 has 2 fields"),
        ("a,a\n1,2\n", "named 'a'"),
        ("a,,c\n1,2,3\n", "column 2 has no name"),
        ("a;b\n1,234;2\n5,678;3\n", "'1,234'.*--decimal"),
        ('a,b\n1,"x\n2,y\n3,z\n4,w\n5,v\n', "quotation mark"),
        ('a,b\n1,x\n2,"y\n3,z\n', "Line 3.*quotation mark"),
        ("a,b\nx,2\ny,3\nTotal,5\n", "Line 4 looks like a row of totals"),
        (b"PK\x03\x04rest", "Excel"),
        (CLEAN.encode() + b"1,\xff,2\n", "line 5"),
    ],
)
def test_ambiguous_or_broken_files_are_explained(tmp_path, content, message):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, content)


def test_a_quoted_comment_may_span_lines(tmp_path):
    table = read(tmp_path, 'a,b\n1,"one, two\nthree, four, five\nsix, seven"\n2,x\n')
    assert table["a"].tolist() == [1, 2]


def test_options_settle_ambiguity(tmp_path):
    assert read(tmp_path, "a;b\n1,234;2\n", decimal=",")["a"].tolist() == [1.234]
    assert read(tmp_path, "a;b\n1,234;2\n", decimal=".")["a"].tolist() == [1234]
    assert read(tmp_path, "a,b\n007,2\n", text_columns=["a"])["a"].tolist() == ["007"]


def test_numbers_can_name_columns_and_none_can_be_a_level(tmp_path):
    table = read(tmp_path, "400,410,kind\n1,2,None\n3,n/a,Some\n")
    assert table.columns.tolist() == ["400", "410", "kind"]
    assert table["kind"].tolist() == ["None", "Some"]
    assert np.isnan(table.loc[3, "410"])


@pytest.mark.parametrize("stray", ["broken", "<0.1", "#DIV/0!", "2.5"])
def test_a_stray_cell_is_reported_by_line(tmp_path, stray):
    rows = [f"{stray if i == 4 else f'{i % 2},5'};{i}" for i in range(10)]
    table = read(tmp_path, "\n".join(["a;y", *rows]))
    with pytest.raises(ValueError, match=r"'a' should hold numbers.* line 6"):
        prepare_table(table, "y", "drop", "auto", ())


@settings(derandomize=True, database=None, deadline=None, max_examples=80)
@given(
    st.lists(
        st.tuples(st.floats(-1e9, 1e9), st.sampled_from(["a b", "x;y", 'q"r', "é,ü", "t\tu"])),
        min_size=1,
        max_size=8,
    ),
    st.sampled_from([(",", "."), (";", ","), (";", "."), ("\t", ","), ("\t", "."), (",", ",")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    st.sampled_from(["", "A title\n\n"]),
)
def test_what_pandas_writes_is_read_back(tmp_path_factory, rows, marks, encoding, title):
    table = pd.DataFrame(rows, columns=["value", "label"]).assign(half=0.5)
    text = title + table.to_csv(index=False, sep=marks[0], decimal=marks[1])
    found = read(tmp_path_factory.getbasetemp(), text.encode(encoding))
    assert found.to_dict("list") == table.to_dict("list")
