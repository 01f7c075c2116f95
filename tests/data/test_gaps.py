"""Missing cells: their spellings, their report, and filling them."""

import numpy as np
import pandas as pd
import pytest

import vrnngp
from tests import samples
from tests.data.helpers import prepare
from vrnngp._data import imputation
from vrnngp._data.columns import gaps
from vrnngp._plan import problem

X0, Y0 = samples.mixed()


def with_cells(column, value, rows=(3, 8)):
    X = X0.drop(columns="batch").astype({column: object})
    X.loc[list(rows), column] = value
    return X


@pytest.mark.parametrize("word", sorted(gaps.MISSING))
def test_every_spelling_is_a_gap_among_numbers(word):
    X = with_cells("dose", f" {word.upper()}")
    assert len(prepare(X, Y0, "drop").y) == 38
    with pytest.raises(ValueError, match=r"'dose' is missing.* rows 3, 8.*'impute'.*'drop'"):
        prepare(X, Y0)


def test_fewer_spellings_are_gaps_among_labels():
    assert len(prepare(with_cells("site", "None"), Y0, "drop").y) == 40
    X = with_cells("site", "NA")
    assert len(prepare(X, Y0, "drop").y) == 38
    assert len(prepare(X.astype({"site": "category"}), Y0, "drop").y) == 40
    kept = prepare(X, Y0)
    assert "'NA' is fitted as a level" in str(kept.notes[0])
    np.testing.assert_array_equal(kept.encoding.rows(X)[0].X, kept.X)


@pytest.mark.parametrize(
    ("column", "cell", "na_values"),
    [
        ("age", -200, [-200]),
        ("age", "-200.0", -200),
        ("dose", -200.0, ["-200"]),
        ("dose", "<LOD", "<LOD"),
        ("site", "unknown", ["unknown", 9]),
    ],
)
def test_na_values_count_in_fitting_and_prediction(column, cell, na_values):
    for X in (with_cells(column, cell), with_cells(column, cell).infer_objects()):
        table = prepare(
            X, Y0.mask(Y0.index == 5, -200), "drop", na_values=[-200, *np.ravel(na_values)]
        )
        assert set(range(40)) - set(table.rows) == {3, 5, 8}
        encoding = prepare(X, Y0, "drop", na_values=na_values).encoding
        assert np.flatnonzero(~encoding.rows(X, skip=True)[1]).tolist() == [3, 8]


def test_dropping_every_row_names_the_worst_columns():
    X = X0.assign(pool=[1.0] + [np.nan] * 39, age=[np.nan] + [1.0] * 39)
    with pytest.raises(ValueError, match=r"there are 0.*'pool' \(39\), 'age' \(1\).*'impute'"):
        prepare(X, Y0, "drop")


def test_a_gappy_column_stays_one_candidate():
    X = with_cells("dose", np.inf).assign(site=with_cells("site", None, [1])["site"])
    X = X.assign(empty=np.nan, tick=[1.0, np.nan] * 20, rare=[1, 2] + [None] * 38)
    table = prepare(X, Y0.mask(Y0.index == 39), "impute")
    encoding = table.encoding
    assert table.rows.tolist() == list(range(39))
    assert [variable.width for variable in encoding.variables] == [2, 3, 1, 1, 0, 1, 2]
    assert np.ptp(table.X, axis=0).min() > 0
    for position, rows in [(0, [3, 8]), (1, [1]), (3, [])]:
        found = encoding.variables[position].gaps(table.X[:, encoding.columns_of(position)])
        assert np.flatnonzero(found).tolist() == rows
    decoded = encoding.variables[0].decode(table.X[:, :2])
    np.testing.assert_allclose(decoded[9:], X0["dose"][9:39], atol=1e-8)
    for text in ("1 of 40 rows without a target", "Empty columns", "'dose' (2)", "'(missing)'"):
        assert text in " ".join(map(str, table.notes))
    for new in (X[:39], X[:39].astype({"tick": str})):
        np.testing.assert_allclose(encoding.rows(new)[0].X, table.X, atol=1e-9)


def test_gaps_are_imputed_by_default_and_counted():
    X = with_cells("dose", None).assign(site=with_cells("site", None, [1, 3])["site"])
    with pytest.warns(vrnngp.DataWarning):
        (note,) = problem.prepare(X, Y0, {}).table.notes
    assert note.startswith("Imputed 4 missing of 160 cells (2.5%), in 3 of 40 rows: 'dose' (2)")


def twins(n, columns, seed=0):
    """Column 1 is correlated at 0.7 with column 0. A tenth of the cells are missing."""
    rng = np.random.default_rng(seed)
    full = rng.normal(size=(n, columns))
    full[:, 1] = 0.7 * full[:, 0] + np.sqrt(0.51) * full[:, 1]
    return full, np.where(rng.random(full.shape) < 0.1, np.nan, full)


def filled(table, X):
    return table.encoding.variables[0].decode(table.encoding.rows(X)[0].X)


@pytest.mark.parametrize(("n", "columns"), [(2000, 5), (200, 300)])
def test_gaps_get_their_conditional_mean(n, columns):
    full, X = twins(n, columns)
    new = np.zeros((2, columns))
    new[:, :2] = [[np.nan, -1], [np.nan, 1]]
    slope = np.diff(filled(prepare(X, full[:, 0], "impute"), new))[0] / 2
    assert slope == pytest.approx(0.7, abs=3 * np.sqrt(0.51 / (0.8 * n)))


def test_filling_leaves_an_inert_twin_nothing_to_explain():
    full, X = twins(20_000, 3)
    table = prepare(X, full[:, 0], "impute")
    error = 3 * np.sqrt(0.06 / 0.45 / 20_000)  # residual variance over the twin's own
    assert abs(np.linalg.lstsq(table.X, table.y)[0][2]) < error
    by_mean = np.nan_to_num(X)
    assert np.linalg.lstsq(by_mean, table.y)[0][1] > 10 * error


def test_the_target_plays_no_part_in_filling():
    full, X = twins(200, 4)
    first, second = (prepare(X, full[:, j], "impute").X for j in (0, 3))
    np.testing.assert_array_equal(first, second)


def test_batched_solves_equal_the_textbook_formula():
    rng = np.random.default_rng(0)
    covariance = np.cov(rng.normal(size=(6, 12)))
    missing = rng.random((200, 6)) < 0.4
    missing[:50] = [True, False, True, False, False, False]
    known = np.where(missing, 0, rng.normal(size=(200, 6)))
    means = imputation._conditional_means(known, missing, np.linalg.inv(covariance))
    for x, m, mean in zip(known, missing, means, strict=True):
        expected = covariance[m][:, ~m] @ np.linalg.solve(covariance[~m][:, ~m], x[~m])
        np.testing.assert_allclose(mean[m], expected, atol=1e-9)


def test_a_category_informs_a_number_and_new_gaps_in_it_are_filled():
    X = pd.DataFrame({"size": 5.0 * (X0["site"] == "south") + X0["dose"] / 9, "site": X0["site"]})
    table = prepare(X.assign(size=X["size"].mask(X.index == 0)), Y0, "impute")
    new = pd.DataFrame({"size": np.nan, "site": ["south", "north", None]})
    np.testing.assert_allclose(filled(table, new), [5.2, 0.2, X["size"].mean()], atol=0.8)
