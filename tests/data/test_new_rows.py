"""Rows that cannot be used as they are."""

import numpy as np
import pytest

from tests import samples
from tests.data.helpers import prepare

X0, Y0 = samples.mixed()
FAULTY = X0.astype({"age": object})
FAULTY.loc[[2, 5], "site"] = ["east", "centre"]
FAULTY.loc[7, "dose"] = np.nan
FAULTY.loc[9, "age"] = "old"


def test_one_error_names_all_unusable_rows_and_the_option():
    with pytest.raises(ValueError, match="3 problems") as error:
        prepare(X0, Y0).encoding.rows(FAULTY)
    lines = str(error.value).splitlines()[1:]
    for line, rows in zip(lines, ["rows 2, 5", "row 9", "row 7"], strict=True):
        assert rows in line
        assert "unusable='skip'" in line


@pytest.mark.parametrize(("missing", "skipped"), [("error", [2, 5, 7, 9]), ("impute", [2, 5, 9])])
def test_skipping_returns_the_others(missing, skipped):
    table = prepare(X0, Y0, missing)
    rows, usable = table.encoding.rows(FAULTY, skip=True)
    assert np.flatnonzero(~usable).tolist() == skipped
    np.testing.assert_array_equal(rows.X[:, 1:], table.X[usable, 1:])
    assert table.encoding.rows(FAULTY[2:3], skip=True)[0].X.shape == (0, table.X.shape[1])


@pytest.mark.parametrize("missing", ["error", "impute"])
def test_columns_that_play_no_part_stop_nothing(missing):
    table = prepare(X0, Y0, missing)
    smoker = table.encoding.columns_of(3)
    for new in (FAULTY, X0[["smoker"]], X0.assign(dose=1j)):
        rows, usable = table.encoding.rows(new, ignore=["site", "dose", "age"])
        assert usable.all()
        assert abs(rows.X).max() <= abs(table.X).max()
        np.testing.assert_array_equal(rows.X[:, smoker], table.X[:, smoker])


def test_other_names_do_not_shift_the_columns_of_an_array():
    X, y = samples.small()
    table = prepare(X.to_numpy(), y)
    renamed = X.set_axis(["x1", "x2", "x3", "x4"], axis=1)
    np.testing.assert_array_equal(table.encoding.rows(renamed, ignore=["x0"])[0].X, table.X)


def test_each_new_group_has_a_code_of_its_own():
    encoding = prepare(X0, Y0, groups=np.resize(["a", "b"], len(X0))).encoding
    rows, _ = encoding.rows(X0[:7], groups=["q", "b", None, "p", "q", "a", "NA"])
    assert rows.group[:, 0].tolist() == [-2, 1, -1, -3, -2, 0, -1]
