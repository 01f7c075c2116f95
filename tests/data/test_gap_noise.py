"""The noise that fitted rows get for their gaps."""

import numpy as np
import pytest

from tests.data.helpers import prepare
from vrnngp._model.noise import GAP
from vrnngp._plan.gap_noise import with_gap_noise
from vrnngp._plan.inputs import RowTerms, noise_terms
from vrnngp._saving.table_schema import from_record, to_record


def gappy(response, columns, seed=0, copy=False):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(300, 10))
    if copy:
        X[:, 9] = X[:, 0] + 0.05 * X[:, 9]
    y, lacking = response(X) + 0.3 * rng.normal(size=300), rng.random(X.shape) < 0.1
    lacking[:, np.setdiff1d(range(10), columns)] = False
    return with_gap_noise(prepare(np.where(lacking, np.nan, X), y, "impute")), lacking


def usual(X):
    return 2 * X[:, 0] + np.sin(2 * X[:, 1])


def test_rows_are_noisier_by_what_their_gaps_hide():
    """The two drivers have the variances 4 and 0.5."""
    table, lacking = gappy(usual, range(10))
    strong, weak = lacking[:, 0] & ~lacking[:, 1], lacking[:, 1] & ~lacking[:, 0]
    assert 4 < table.gap_noise[strong].mean() / table.gap_noise[weak].mean() < 16
    assert table.gap_noise[~lacking[:, :2].any(1)].mean() < 0.1 * table.gap_noise[weak].mean()


def test_a_driver_that_shows_only_in_a_product_counts():
    table, lacking = gappy(lambda X: X[:, 0] * X[:, 1], [0])
    np.testing.assert_array_equal(table.gap_noise > 0, lacking[:, 0])


def test_gaps_that_cannot_matter_seldom_change_the_model():
    tables = [gappy(usual, range(2, 10), seed)[0] for seed in range(20)]
    assert sum(bool(noise_terms(table)) for table in tables) <= 3


def test_a_gap_that_another_column_fills_adds_little():
    table, lacking = gappy(usual, [0, 1], copy=True)
    only = lacking[:, :2] & ~lacking[:, 1::-1]
    assert table.gap_noise[only[:, 0]].mean() < table.gap_noise[only[:, 1]].mean()


@pytest.mark.parametrize("saved", [False, True])
def test_only_fitted_rows_have_it(saved):
    table, _ = gappy(usual, [0])
    back = from_record(*to_record(table), 3) if saved else table
    terms = RowTerms.of(back)
    assert terms.noise[0] == GAP
    np.testing.assert_array_equal(terms.context(back.as_rows())[0], table.gap_noise)
    assert not terms.context(back.encoding.rows(np.full((2, 10), np.nan))[0])[0].any()
