"""What each kind of outcome tells the checks about its fitted rows. Nothing is sampled."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from tests.data.helpers import prepare
from vrnngp._data.outcomes import outcome_of

RNG = np.random.default_rng(0)
X, Z = RNG.normal(size=(100, 2)), RNG.normal(size=100)
CUT, RATINGS = np.maximum(Z, 0), np.digitize(Z, [-0.5, 0.5])
WARP, ROBUST = {"target_transform": "auto"}, {"noise": "robust"}


def outcome(y, draws=(), **settings):
    posterior = SimpleNamespace(table=prepare(X, y, **settings), draws=dict.fromkeys(draws))
    return outcome_of(posterior, [])


@pytest.mark.parametrize(
    ("y", "settings", "draws", "unused"),
    [
        (Z, {}, [], WARP | ROBUST),
        (Z, {}, ["warp"], ROBUST),
        (Z, {}, ["warp", "outlier_weights"], {}),
        (np.exp(Z), {"target_transform": "log"}, [], ROBUST),
        (RATINGS, {"outcome": "count"}, ["outlier_weights"], WARP),
        (RATINGS, {"outcome": "ordinal"}, [], ROBUST),
        (Z > 0, {"outcome": "binary"}, [], {}),
    ],
)
def test_only_settings_that_mean_something_are_offered(y, settings, draws, unused):
    assert outcome(y, draws, **settings).unused_settings == unused


def test_a_pile_is_ignored_only_by_a_plain_measurement():
    assert outcome(CUT).ignored_ends == (0, None)
    assert outcome(Z).ignored_ends == (None, None)
    assert outcome(CUT, target_bounds="auto").ignored_ends is None
    assert outcome(CUT.round(), outcome="count").ignored_ends is None


def test_a_limit_hides_its_row_and_a_bound_does_not():
    limited = pd.Series(Z, dtype=object).mask(Z < 0, "<0")
    np.testing.assert_array_equal(outcome(limited).known_rows, Z >= 0)
    assert outcome(CUT, target_bounds="auto").known_rows.all()


def test_classes_and_counts_are_no_measurements_and_a_yes_or_no_is_no_outlier():
    np.testing.assert_allclose(outcome(5 * Z).measurements, 5 * Z, atol=1e-8)
    assert outcome(Z, noise="robust").least_outlier == pytest.approx(0.5)
    count, binary = outcome(RATINGS, outcome="count"), outcome(Z > 0, outcome="binary")
    assert (count.measurements, count.least_outlier) == (None, 0)
    assert (binary.measurements, binary.least_outlier) == (None, None)
