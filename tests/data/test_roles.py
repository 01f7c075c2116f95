"""Groups, time, weights and adjusters, in fitting and in new rows."""

import numpy as np
import pandas as pd
import pytest

from tests import samples
from tests.data.helpers import prepare
from vrnngp._plan import problem

X0, Y0 = samples.small()
DAYS = np.repeat(np.arange(20) ** 2, 2)
X1 = X0.assign(
    lot=np.resize(["q", "p", "r"], 40),
    day=(pd.Timestamp("2024-01-01") + pd.to_timedelta(DAYS, "D")).astype(str),
    w=np.resize([1.0, 3.0], 40),
    sex=np.resize(["f", "f", "m", "m"], 40),
).set_axis(pd.RangeIndex(100, 140))
ROLES = {"groups": "lot", "time": "day", "sample_weight": "w", "adjust_for": ["sex", "d"]}


def assert_same_rows(first, second):
    for a, b in zip(first[:5], second[:5], strict=True):
        np.testing.assert_allclose(a, b, atol=1e-9)


def test_names_and_vectors_give_the_same_table():
    table = prepare(X1, Y0, **ROLES)
    assert table.encoding.names == ["a", "b", "c"]
    assert table.encoding.adjuster_names == ["d", "sex"]
    assert table.labels.equals(X1.index)
    np.testing.assert_array_equal(table.group[:, 0], np.resize([1, 0, 2], 40))
    np.testing.assert_allclose(table.time, (DAYS - DAYS.mean()) / DAYS.std(ddof=1), atol=1e-9)
    np.testing.assert_array_equal(table.weight, X1["w"] / 2)
    np.testing.assert_array_equal(table.adjust, prepare(X1[["d", "sex"]], Y0).X)
    bare = X1.drop(columns=["lot", "day", "w"])
    vectors = {"groups": X1["lot"], "time": DAYS, "sample_weight": (7 * X1["w"]).tolist()}
    other = prepare(bare, Y0, **ROLES | vectors)
    assert_same_rows(other.as_rows(), table.as_rows())
    assert_same_rows(other.encoding.rows(bare, **vectors)[0], table.as_rows())
    for new in (X1, X1.to_numpy(), X1.rename(columns=str.upper)):
        assert_same_rows(table.encoding.rows(new)[0], table.as_rows())


def test_new_rows_need_no_group_time_or_weight():
    table = prepare(X1, Y0, **ROLES)
    bare = X1.drop(columns=["lot", "day", "w"])[:2]
    for new in (bare, bare.to_numpy(), bare.assign(lot=["", None], day=None, w=np.nan)):
        expected = table.X[:2], table.adjust[:2], [[-1]] * 2, [np.nan] * 2, [1, 1]
        assert_same_rows(table.encoding.rows(new)[0], expected)
    plain = prepare(X0, Y0).encoding
    assert plain.rows(X0)[0][2:5] == (None, None, None)
    with pytest.raises(ValueError, match="made without groups"):
        plain.rows(X0, groups=X1["lot"])


def changed(column, value, rows=(103,)):
    X = X1.astype({column: object})
    X.loc[list(rows), column] = value
    return X


@pytest.mark.parametrize(
    ("X", "options", "message"),
    [
        (changed("w", -1), {}, "not negative, but 'w' is -1 in row 103"),
        (changed("w", None), {}, "'w' is missing.* row 103"),
        (changed("w", 0, X1.index), {}, "weight is zero"),
        (changed("day", None), {"missing": "impute"}, "'day' is missing.* row 103.*'drop'"),
        (changed("lot", ""), {}, "'lot' is missing.* row 103"),
        (X1.assign(lot="p"), {}, "single group"),
        (X1.assign(lot=range(40)), {}, "one row in every group"),
        (X1.assign(day=3), {}, "same in every row"),
        (X1.assign(day=X1["sex"]), {}, "time must be numbers or dates"),
        (X1, {"groups": "lots"}, "Did you mean 'lot'"),
        (X1, {"groups": [1, 2]}, "40 rows, but groups has 2"),
        (X1, {"time": X1["a"][::-1]}, "X and time have the same row labels"),
        (X1, {"adjust_for": [*"abcd", "sex"]}, "no columns to select"),
    ],
)
def test_faults_are_named(X, options, message):
    with pytest.raises(ValueError, match=message):
        prepare(X, Y0, **ROLES | options)


@pytest.mark.parametrize(
    ("column", "value", "missing"),
    [("w", 0, "error"), ("w", None, "drop"), ("lot", None, "drop"), ("day", "NA", "drop")],
)
def test_a_row_is_dropped_with_a_note(column, value, missing):
    table = prepare(changed(column, value), Y0, missing, **ROLES)
    assert_same_rows(table.as_rows(), prepare(X1.drop(103), Y0.drop(3), **ROLES).as_rows())
    assert "row 103" in str(table.notes[0])
    assert 103 not in table.labels


def test_an_adjuster_can_hold_text():
    table = problem.prepare(X1, Y0, {"adjust_for": ["lot", "sex"]}).table
    assert table.adjust.shape == (40, 3)
