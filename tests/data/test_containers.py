"""Names, categories and long identifiers come through every container."""

import decimal
import io

import numpy as np
import pandas as pd
import pytest

from tests.data.files.reading import read_noted
from tests.data.helpers import notes, prepare

pl, pa, pq = map(pytest.importorskip, ["polars", "pyarrow", "pyarrow.parquet"])

X, Y = np.random.default_rng(0).normal(size=(2, 12))
FIRST = 1234567890123456789
IDS = [None, *(FIRST + i % 3 for i in range(11))]
LEVELS = tuple(str(FIRST + i) for i in range(3))


def through_parquet(table):
    sink = pa.BufferOutputStream()
    pq.write_table(table, sink)
    return read_noted(sink.getvalue().to_pybytes())[0]


COLUMNS = {
    "list": IDS,
    "list with NaN": [np.nan, *IDS[1:]],
    "text": pd.Series([i and str(i) for i in IDS]),
    "nullable": pd.array(IDS, "Int64"),
    "nullable series": pd.Series(IDS, dtype="UInt64"),
    "category": pd.Categorical(pd.array(IDS, "Int64")),
    "masked": np.ma.masked_equal([i or 0 for i in IDS], 0),
    "sentinel": np.array([i or -1 for i in IDS]),
    "arrow": pa.array(IDS),
    "arrow in pandas": pd.Series(IDS, dtype="int64[pyarrow]"),
    "arrow decimal": pa.array([i and decimal.Decimal(i) for i in IDS], pa.decimal128(38, 0)),
    "polars": pl.Series(IDS),
    "polars 128": pl.Series(IDS, dtype=pl.Int128),
}


@pytest.mark.parametrize("kind", COLUMNS)
def test_long_identifiers_stay_apart_as_groups_and_as_a_column(kind):
    options = {"missing": "drop", "na_values": [-1]}
    assert (
        prepare({"x": X}, Y, groups=COLUMNS[kind], **options).encoding.factors[0].levels == LEVELS
    )
    assert prepare({"id": COLUMNS[kind]}, Y, **options).encoding.variables[0].levels == LEVELS


@pytest.mark.parametrize("make", [pa.table, pl.DataFrame, lambda c: through_parquet(pa.table(c))])
def test_long_identifiers_stay_apart_in_a_table(make):
    encoding = prepare(make({"x": X, "id": IDS}), Y, "drop", groups="id").encoding
    assert (encoding.names, encoding.factors[0].levels) == (["x"], LEVELS)


def test_codes_that_cannot_be_told_apart_get_a_note():
    assert "'7.1' and '7.10'" in notes({"code": ["7.1", "7.10", "7.2"] * 4}, Y)
    assert f"'{FIRST}' and '{FIRST + 1}'" in notes({"x": X, "id": FIRST + np.arange(12)}, Y)
    assert "may have merged" in notes({"x": X}, Y, groups=np.repeat([1.1e18, 1.2e18], 6))
    assert notes({"x": X, "ns": FIRST + 10**9 * (np.arange(12) % 5)}, Y) == ""


def in_pandas(table):
    return table.to_pandas(types_mapper=pd.ArrowDtype)


@pytest.mark.parametrize(
    "convert",
    [
        lambda table: table,
        lambda table: table.to_batches()[0],
        in_pandas,
        through_parquet,
        lambda table: through_parquet(pa.Table.from_pandas(in_pandas(table))),
    ],
)
def test_arrow_keeps_names_and_categories(convert):
    table = pa.table(
        {
            "x": X,
            "code": pa.array([10, 20, 70] * 4).dictionary_encode(),
            "site": pa.array(["a", "b"] * 6, pa.string_view()),
            "count": pa.array(range(12), pa.int8()),
            "y": Y,
        }
    )
    found = prepare(convert(table), "y", na_values=["ND"])
    levels = {v.name: v.levels for v in found.encoding.variables}
    assert levels == {"x": None, "code": ("10", "20", "70"), "site": ("a", "b"), "count": None}
    np.testing.assert_allclose(found.X[:, 0], (X - X.mean()) / X.std(ddof=1), atol=1e-9)


def test_small_numbers_in_a_wide_type_are_numbers():
    found = prepare(pl.DataFrame({"n": pl.Series([1, 2, 3] * 4, dtype=pl.Int128)}), Y)
    assert found.encoding.variables[0].center == (2,)


def test_columns_of_a_mapping_are_not_aligned_unless_they_have_an_index():
    x = pd.Series(X, index=range(100, 112))
    assert len(prepare({"x": x, "c": pd.Categorical([1, 2] * 6)}, Y).rows) == 12


SECONDS = [*range(0, 11 * 86400, 86400), 2**62]
DAYS = [*range(11), 2**31 - 1]


@pytest.mark.parametrize(
    "column",
    [
        np.array(SECONDS, "M8[s]"),
        np.array(SECONDS, "m8[s]"),
        pd.Series([np.datetime64(s, "s") for s in SECONDS], dtype=object),
        pa.array(DAYS, pa.date32()),
        pa.array(SECONDS, pa.timestamp("ms", "UTC")),
        pl.Series(DAYS).cast(pl.Date),
    ],
)
def test_an_absurd_date_is_refused_by_its_row(column):
    with pytest.raises(ValueError, match=r"'t' should hold d.* row 11"):
        prepare({"t": column}, Y)


GRADES = ["low", "fair", "high"]
RATED = ["high", "low", "fair"] * 4


def polars_parquet(table):
    table.write_parquet(content := io.BytesIO())
    return read_noted(content.getvalue())[0]


@pytest.mark.parametrize("carry", [pl.DataFrame, pl.DataFrame.to_arrow, polars_parquet])
def test_an_enum_keeps_its_order(carry):
    table = carry(pl.DataFrame({"x": X, "y": pl.Series(RATED, dtype=pl.Enum(GRADES))}))
    encoding = prepare(table, "y", outcome="auto").encoding
    assert (encoding.outcome, list(encoding.classes)) == ("ordinal", GRADES)


@pytest.mark.parametrize(("cells", "levels"), [(RATED, GRADES), ([5, 1, 3] * 4, [1, 3, 5])])
def test_parquet_keeps_the_order_of_categories(cells, levels):
    table = pd.DataFrame({"x": X, "y": pd.Categorical([None, *cells[1:]], levels, ordered=True)})
    found = read_noted(table.to_parquet(row_group_size=5))[0]
    encoding = prepare(found, "y", "drop", outcome="auto").encoding
    assert (encoding.outcome, list(encoding.classes)) == ("ordinal", levels)
