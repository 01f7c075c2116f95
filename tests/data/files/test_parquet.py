import datetime
import decimal
import sys

import pandas as pd
import pytest

from tests.data.files.reading import columns, read_noted

pytest.importorskip("pyarrow")


def test_types_are_kept():
    table = pd.DataFrame(
        {
            "x": [0.1, None],
            "code": ["007", "008"],
            "level": pd.Categorical([1, 2]).rename_categories(str),
            "ok": [True, False],
            "when": pd.to_datetime(["2024-03-05", "2024-03-06"], utc=True),
        },
        index=[10, 20],
    )
    pd.testing.assert_frame_equal(read_noted(table.to_parquet())[0], table)


def test_a_named_index_decimals_dates_and_options():
    table = pd.DataFrame(
        {
            "id": [7, 8],
            "price": [decimal.Decimal("1.25"), None],
            "day": [datetime.date(2024, 3, 5), None],
            "count": [-200, 3],
        }
    )
    found = columns(table.set_index("id").to_parquet(), na_values=[-200], text_columns=["id"])
    assert found == {
        "id": ["7", "8"],
        "price": [1.25, None],
        "day": [pd.Timestamp("2024-03-05"), None],
        "count": [None, 3],
    }


def test_a_cut_file_and_a_missing_library_are_explained(monkeypatch):
    content = pd.DataFrame({"a": [1.0]}).to_parquet()
    with pytest.raises(ValueError, match="cannot be read as Parquet"):
        read_noted(content[:-20])
    monkeypatch.setitem(sys.modules, "pyarrow.parquet", None)
    with pytest.raises(ValueError, match=r"vrnngp\[parquet\]"):
        read_noted(content)
