"""Numbers that stand for "missing"."""

import numpy as np
import pandas as pd
import pytest

import vrnngp
from tests.data.helpers import notes, prepare
from vrnngp._data.new_rows import GAP

RNG, N = np.random.default_rng(0), 200
Y, CODED = RNG.normal(size=N), np.arange(N) % 20 == 3
NORMAL, AGE = RNG.normal(size=N), RNG.integers(18, 90, N)
INCOME, RATING = RNG.lognormal(10, 1, N).round(), RNG.integers(1, 6, N)


def assert_same_as_gaps(X, empty, y=Y, y_empty=Y):
    table, expected = prepare(X, y, "impute"), prepare(empty, y_empty, "impute")
    np.testing.assert_array_equal(table.X, expected.X)
    np.testing.assert_array_equal(table.y, expected.y)
    np.testing.assert_array_equal(table.encoding.rows(X)[0].X, expected.encoding.rows(empty)[0].X)
    return table


@pytest.mark.parametrize(
    ("values", "code"),
    [
        *((NORMAL, code) for code in (-999, -9999, -99, -99.9, -999.25, -200, 99, 9999, 1e30)),
        (NORMAL.astype(np.float32), np.float32(-999.9)),
        (AGE, 999),
        (AGE, -1),
        (INCOME, -99),
        (INCOME, 9999999),
        (RATING, 99),
        (RATING, -9),
        (RATING % 2, 9),
        (RATING, np.where(np.arange(N) < 100, -99, -999)),
        (AGE, np.where(np.arange(N) < 100, -999, 999)),
    ],
)
def test_a_code_is_a_gap_in_fitting_and_predicting(values, code):
    X = pd.DataFrame({"a": np.where(CODED, code, values), "b": Y + NORMAL})
    table = assert_same_as_gaps(X, X.assign(a=X["a"].mask(CODED)))
    assert "far from the values in 'a' (10), and is taken for missing" in str(table.notes[0])


@pytest.mark.parametrize(
    "levels",
    [
        [-1, 1],
        [-1, 0, 1],
        [-99, 0, 99],
        [1, 3, 9],
        [1, 5, 99],
        [90, 95, 99, 99.9],
        [0, 1, 10, 100, 1000],
        [1e12, 1e13, 1e14, 1e15],
        [4.99, 9.99, 19.99, 49.99, 999.99],
        [19, 29, 49, 99, 999],
        [-100, *range(80, 96)],
        [-200, -100, 0, 100, 200, 300],
        range(-1, 10),
        range(-9, 0),
        range(60, 100),
        [*range(18, 66), 99],
        range(-999, 1000, 111),
        [-1, *np.linspace(-0.1, 0.1, 30)],
    ],
)
def test_real_values_are_no_codes(levels):
    values = np.resize(list(levels), N)
    assert "code" not in notes(np.column_stack([values, NORMAL]), Y, "impute")
    assert len(prepare(NORMAL[:, None], values, "impute").y) == N


def test_a_code_of_one_column_counts_once_in_another_but_not_among_its_values():
    once, wide = np.arange(N) == 0, 150 * NORMAL
    X = pd.DataFrame({"a": np.where(CODED, -200, AGE), "b": np.where(once, -200, NORMAL)})
    empty = X.mask(X == -200)
    X["c"] = empty["c"] = np.where(CODED, -200, wide)
    assert_same_as_gaps(X, empty)
    assert "code" not in notes(X[["b"]], Y, "impute")


def test_a_target_loses_the_rows_of_a_repeated_code_and_keeps_one_wild_value():
    X, y = AGE[:, None], pd.Series(np.where(CODED, -999, Y))
    table = assert_same_as_gaps(X, X, y, y.mask(CODED))
    np.testing.assert_array_equal(np.isnan(table.encoding.read_target(y)), CODED)
    assert len(prepare(X, np.append(Y[1:], -999), "impute").y) == N
    lost_stakes = np.where(CODED, -1, 1 + RNG.random(N))
    assert len(prepare(np.where(CODED, -1, AGE)[:, None], lost_stakes, "impute", "keep").y) == N


def test_a_code_that_only_new_rows_have_is_a_gap_with_a_warning():
    encoding = prepare(pd.DataFrame({"a": NORMAL, "wide": 400 * Y}), Y, "impute").encoding
    with pytest.warns(vrnngp.DataWarning, match="-999 for a code .* 'a', row 0"):
        new = encoding.read(pd.DataFrame({"a": [-999, -1000], "wide": -999}))
    assert new.cells.tolist() == [[GAP, 0], [0, 0]]


def test_the_other_policies_drop_a_code_or_keep_it_as_a_number():
    X = pd.DataFrame({"a": np.where(CODED, -999, NORMAL)})
    assert prepare(X, Y, "drop").rows.tolist() == np.flatnonzero(~CODED).tolist()
    table = prepare(X, Y, "error")
    assert "is a number" in str(table.notes[0])
    np.testing.assert_allclose(table.encoding.variables[0].decode(table.X), X["a"], atol=1e-6)
    np.testing.assert_array_equal(table.encoding.rows(X)[0].X, table.X)
