"""Kinds of outcome, and the target's scale."""

import numpy as np
import pandas as pd
import pytest

from tests import samples
from tests.data.helpers import notes, prepare

X0, Y0 = samples.small()
HIGH = (Y0 > 20).to_numpy()


@pytest.mark.parametrize("classes", [(False, True), (2, 7), (-0.5, 0.5), ("No", "Yes"), ("0", "x")])
@pytest.mark.parametrize("dtype", [None, object, "category"])
def test_two_values_are_classes(classes, dtype):
    y = pd.Series([classes[int(high)] for high in HIGH], dtype=dtype)
    table = prepare(X0, y, outcome="auto", noise="robust", target_transform="auto")
    assert table.encoding.outcome == "binary"
    assert repr(table.encoding.classes) == repr(classes)
    np.testing.assert_array_equal(table.y, HIGH)
    np.testing.assert_array_equal(table.encoding.read_target(y), HIGH)
    with pytest.raises(ValueError, match="row 0, but the fit's classes"):
        table.encoding.read_target(pd.Series([3]))


def with_value(values, value):
    return [*values[:3], value, *values[4:]]


COUNTS = np.arange(40) % 5


@pytest.mark.parametrize(
    ("y", "options", "message"),
    [
        (["a", "b"] * 20, {"outcome": "continuous"}, "labels 'a', 'b'. Set outcome to 'binary'"),
        (
            with_value(["a", "b"] * 20, "B"),
            {"outcome": "binary"},
            "has 3.*'B', is in row 3.*against the rest",
        ),
        (with_value(["a", "b"] * 20, "B"), {}, "only one row of the class 'B': row 3"),
        (COUNTS, {"outcome": "binary"}, "two values, but 'y' has 5"),
        (["pass"] * 40, {}, "single class, 'pass'"),
        ([1] * 40, {"outcome": "binary"}, "single class, 1 "),
        (with_value(COUNTS, -1), {"outcome": "count"}, "negative in row 3"),
        (with_value(COUNTS, 0.5), {"outcome": "count"}, "fractional in row 3"),
        (with_value(COUNTS + 1, 0), {"target_transform": "log"}, "negative in row 3.*logarithm"),
        (COUNTS + 1, {"target_transform": "log", "outcome": "count"}, "needs a continuous"),
        (with_value(Y0.tolist(), "broken"), {}, "numeric.*'broken' in row 3"),
        (pd.date_range("2024-01-01", periods=40), {}, "holds dates"),
    ],
)
def test_faults_are_named(y, options, message):
    with pytest.raises(ValueError, match=message):
        prepare(X0, y, **{"outcome": "auto"} | options)


def test_counts_stay_as_they_are_and_are_suggested():
    np.testing.assert_array_equal(prepare(X0, COUNTS, outcome="count", noise="robust").y, COUNTS)
    rng = np.random.default_rng(0)
    X = rng.normal(size=(300, 2))
    for y in (rng.poisson(np.exp(X[:, 0])), rng.poisson(2, 300), rng.geometric(0.1, 300) - 1):
        assert "set outcome to 'count'" in notes(X, y)
        assert notes(X, y, outcome="count") == ""
    prices, ratings = rng.lognormal(5, 1, 300).round(), rng.choice([1, 1, 2, 2, 3, 4, 5], 300)
    for y in (prices, ratings, rng.integers(0, 90, 300), rng.integers(1, 18, 300)):
        assert notes(X, y) == ""


@pytest.mark.parametrize("wild", [-999, 1e30, -1e300])
def test_one_wild_value_leaves_the_robust_scale_alone(wild):
    clean = prepare(X0, Y0, noise="robust")
    table = prepare(X0, with_value(Y0.tolist(), wild), noise="robust")
    assert clean.encoding.target.scale == pytest.approx(np.ptp(Y0.quantile([0.25, 0.75])) / 1.349)
    np.testing.assert_allclose(np.delete(table.y, 3), np.delete(clean.y, 3), atol=0.3)
    assert table.encoding.target.decode(table.y[:, None])[3] == pytest.approx(wild)


@pytest.mark.parametrize("y", [Y0, np.maximum(Y0 - 28, 0), np.maximum(Y0 - 25, 0), Y0.round(-1)])
def test_the_robust_scale_follows_the_units_and_survives_ties(y):
    table = prepare(X0, y, noise="robust")
    assert 0.5 < np.median(abs(table.y[table.y != 0])) < 1.5
    np.testing.assert_allclose(prepare(X0, 1e-6 * y + 3, noise="robust").y, table.y, atol=1e-7)


def test_the_logarithm_is_applied_and_undone():
    table = prepare(X0, np.exp(Y0), target_transform="log")
    np.testing.assert_allclose(table.y, prepare(X0, Y0).y, atol=1e-9)
    np.testing.assert_allclose(table.encoding.target.decode(table.y[:, None]), np.exp(Y0))


def test_positive_allows_for_a_few_wild_values():
    X, y = samples.small(100)
    assert prepare(X, with_value(y.tolist(), -999)).encoding.positive
    assert not prepare(X, y - y.quantile(0.05)).encoding.positive


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_rounding_makes_no_class(dtype):
    alike = [dtype(0.3), np.nextafter(dtype(0.3), dtype(1))]
    with pytest.raises(ValueError, match="is constant"):
        prepare(X0, np.resize(alike, 40), outcome="auto")
    table = prepare(X0, np.resize([*alike, dtype(0), dtype(0)], 40), outcome="auto")
    assert (table.encoding.outcome, table.y.sum()) == ("binary", 20)


def test_a_target_that_hardly_varies_says_that_it_can_show_little():
    rare = np.arange(40) == 7
    assert "only 1 of 40 rows where it differs" in notes(X0, rare, outcome="auto")
    assert "only 4 of 40 rows with an event" in notes(X0, Y0, event=np.arange(40) < 4)
    assert "only 2 of 40 rows" in notes(X0, np.r_[1, 3, [0] * 38], outcome="count")
    assert notes(X0, HIGH, outcome="auto") == ""
