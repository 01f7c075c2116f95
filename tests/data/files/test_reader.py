"""CSV and TSV files as people save them."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import vrnngp
from tests.data.files.reading import columns, read_noted
from tests.data.helpers import prepare_table
from vrnngp._data.files.reader import read_raw

CLEAN = "größe,site,y\n1.5,Köln,-2\n1200.25,Graz,3.125\n-0.5,Köln,4\n"
EXPECTED = {"größe": [1.5, 1200.25, -0.5], "site": ["Köln", "Graz", "Köln"], "y": [-2, 3.125, 4]}
SEMICOLONS = CLEAN.replace(",", ";").replace(".", ",")


def read(folder, content, **options):
    path = folder / "table.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", vrnngp.DataWarning)
        return vrnngp.read_table(path, **options)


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
    "padded footnote": CLEAN + ",,\nMeasured twice,,\nSource: the lab,,\n",
    "offset": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "R's row labels": "".join(
        f"{i},{line}\n" if i else f"{line}\n" for i, line in enumerate(CLEAN.splitlines())
    ),
    "group names": "Inputs,,Output\n" + CLEAN,
    "repeated group names": "Inputs,Inputs,Output\n" + CLEAN,
    "units": CLEAN.replace("y\n", "y\nµm,,kg/m³\n"),
    "units in brackets": CLEAN.replace("y\n", "y\n[furlongs],[-],(a.u.)\n"),
    "units and dashes": CLEAN.replace("y\n", "y\n°C,-,-\n"),
    "no units": CLEAN.replace("y\n", "y\n-,,-\n"),
    "uncommon units": CLEAN.replace("y\n", "y\nNTU,,CFU\n"),
    "totals": CLEAN + "1201.25,,5.125\n",
    "full-width digits": CLEAN.replace("1.5", "\uff11\uff0e\uff15"),
    "padding with NUL": CLEAN.replace("Graz", "Graz\0\0"),
    "code fence": f"```csv\n{CLEAN}```\n",
    "markdown": "".join(
        f"| {line.replace(',', ' | ')} |\n"
        for line in CLEAN.replace("y\n", "y\n---:,---,---\n").splitlines()
    ),
    "repeated header": CLEAN.replace("-0.5", "größe,site,y\n-0.5"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_table(tmp_path, form):
    assert read(tmp_path, FORMS[form]).to_dict("list") == EXPECTED


def test_a_guessed_code_page_is_announced(tmp_path):
    text = "температура воздуха,давление\n1,2\n3,4\n"
    (tmp_path / "t.csv").write_bytes(text.encode("cp1251"))
    with pytest.warns(vrnngp.DataWarning, match="cp1251.*`encoding`"):
        assert list(read_raw(tmp_path / "t.csv").columns)[1] == "давление"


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
        ("a;b\n1,234;2\n5,678;3\n", "'1,234'.*`decimal`"),
        ('a,b\n1,"x\n2,y\n3,z\n4,w\n5,v\n', "quotation mark"),
        ('a,b\n1,x\n2,"y\n3,z\n', "Line 3.*quotation mark"),
        ("a,b\nx,2\ny,3\nTotal,5\n", "Line 4 looks like a row of totals"),
        ("a,b\nx,2\ny,3\nz,4\nTotal,70\n", "Line 5 looks like a row of totals"),
        ('[{"a": 1, "b": 2}]', "is JSON"),
        ("<html><table>", "is HTML"),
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


def test_rows_are_labelled_by_their_line():
    table, _ = read_noted('Title\n\na,b\n1,"x\ny"\n\n2,z\n')
    assert (table.index.name, table.index.tolist()) == ("line", [4, 7])


def test_a_row_of_units_is_announced():
    table, notes = read_noted("day,mass,heat\ndd/mm/yyyy,kg,°C\n1/2/2024,1,2\n2/2/2024,3,4\n")
    assert table["mass"].tolist() == [1, 3]
    assert "line 2, which holds units: 'dd/mm/yyyy', 'kg', '°C'" in notes


@pytest.mark.parametrize("first", ["A,n.d.,<0.1", "A,NA,NA", "A,m,", ",broken,broken"])
def test_a_first_row_without_numbers_is_not_taken_for_units(first):
    assert len(read_noted(f"id,a,b\n{first}\nB,1,2\nC,3,4\nD,5,6\n")[0]) == 4


def test_group_names_tell_repeated_names_apart():
    found = columns("id,Before,,After,\n,mean,sd,mean,sd\na,1,2,3,4\nb,5,6,7,8\n")
    assert list(found) == ["id", "Before mean", "Before sd", "After mean", "After sd"]
    assert found["After mean"] == [3, 7]


@pytest.mark.parametrize("below", ["Total,7,60", "Mean,2.33,20\nSD,1.53,10", ",7,60"])
def test_summaries_that_add_up_are_skipped(below):
    table, notes = read_noted(f"id,a,b\nx,1,10\ny,2,20\nz,4,30\n{below}\n")
    assert table["a"].tolist() == [1, 2, 4]
    assert "totals or means under the table: [5" in notes


@pytest.mark.parametrize("last", [",7,61", "SD,5,5", "w,7,60", "w,,", ",0,0"])
def test_a_last_row_that_only_resembles_a_summary_or_a_note_is_kept(last):
    assert len(read_noted(f"id,a,b\nx,1,10\ny,2,20\nz,4,30\n{last}\n")[0]) == 4


def test_a_long_file_is_read_to_its_end():
    rows = [f"{i},{i / 8}" for i in range(3000)]
    rows[2500] = "2500,n/a"
    found = columns("\n".join(["a,b", *rows[:1500], "a,b", *rows[1500:], "The end"]))
    assert found == {
        "a": list(range(3000)),
        "b": [None if i == 2500 else i / 8 for i in range(3000)],
    }


@pytest.mark.parametrize("marks", [",.", ";,"])
@pytest.mark.parametrize(("rows", "level"), [(12, 0), (40, 0), (40, 50), (2500, 50)])
@pytest.mark.parametrize("label", [None, "", "All", 99])
def test_totals_are_known_by_their_sums(marks, rows, level, label):
    table = pd.DataFrame(
        np.random.default_rng(0).normal(level, 2, (rows, 3)).round(2), None, [*"abc"]
    )
    table.loc[rows] = table.sum().round(2)
    if label is not None:
        table.insert(0, "id", [*range(rows), label])
    for last in (rows + 1, rows):
        text = table[:last].to_csv(index=False, sep=marks[0], decimal=marks[1])
        found, notes = read_noted(text)
        assert (len(found), "totals" in notes) == (rows, last > rows)


@pytest.mark.parametrize("marks", [",.", ";,"])
@pytest.mark.parametrize("rows", [12, 2500])
@pytest.mark.parametrize("digits", [2, 14])
@pytest.mark.parametrize("label", [None, "", "All"])
def test_means_are_known_by_their_values(marks, rows, digits, label):
    table = pd.DataFrame(np.random.default_rng(0).normal(50, 2, (rows, 3)).round(2), None, [*"abc"])
    table.loc[rows] = table.mean().round(digits)
    if label is not None:
        table.insert(0, "id", [*range(rows), label])
    for last in (rows + 1, rows):
        found, notes = read_noted(table[:last].to_csv(index=False, sep=marks[0], decimal=marks[1]))
        assert (len(found), "means" in notes) == (rows, last > rows)


def test_the_centre_of_a_design_is_no_row_of_means():
    corners = list(itertools.product([100, 200], [1000, 3000], [20, 80]))
    rows = [f"{a},{b},{c},{a + b + c}" for a, b, c in [*corners, (150, 2000, 50)]]
    assert len(read_noted("\n".join(["a,b,c,y", *rows]))[0]) == 9


def test_a_series_that_doubles_is_no_total():
    assert len(read_noted("a,b\n" + "\n".join(f"{2**k},{3 * 2**k}" for k in range(24)))[0]) == 24
