from itertools import permutations

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import vrnngp
from tests import samples
from tests.saved import format2
from vrnngp._results.decisions import contributions, shapley


def by_definition(function, point, background, blocks):
    """The mean, over all orders, of what fixing each block of columns adds to the mean."""
    values, orders = np.zeros(len(blocks)), list(permutations(range(len(blocks))))
    for order in orders:
        rows = background.copy()
        for j in order:
            before = function(rows).mean()
            rows[:, blocks[j]] = point[blocks[j]]
            values[j] += function(rows).mean() - before
    return values / len(orders)


def test_walks_are_exact_for_pairs_and_unbiased_beyond():
    rng = np.random.default_rng(0)
    points, background = rng.normal(size=(2, 3, 5))
    owner, blocks = np.array([0, 1, 1, 2, 3]), [[0], [1, 2], [3], [4]]

    def pairs(x):
        return x[:, 0] * x[:, 1] * x[:, 2] + np.sin(x[:, 3] + x[:, 0])

    def triple(x):
        return x[:, 0] * x[:, 1] * x[:, 3]

    expected = [by_definition(pairs, point, background, blocks) for point in points]
    found = shapley.walks(pairs, points, background, owner, rng)
    np.testing.assert_allclose(found, expected, atol=1e-12)
    expected = [by_definition(triple, point, background, blocks) for point in points]
    runs = np.array([shapley.walks(triple, points, background, owner, rng) for _ in range(400)])
    assert (abs(runs.mean(0) - expected) <= 4.5 * runs.std(0) / 20 + 1e-12).all()


def test_they_are_the_shapley_values_of_predict(fit):
    X = samples.small()[0]
    new = samples.small(3, seed=1)[0]

    known = {}

    def predict(rows):
        if (key := rows.tobytes()) not in known:
            known[key] = fit.predict(pd.DataFrame(rows, columns=X.columns), num_draws=20)
        return known[key]

    blocks = [[0], [1], [2, 3]]  # the inert ones together
    expected = [by_definition(predict, row, X.to_numpy(), blocks) for row in new.to_numpy()]
    found = fit.contributions(new)
    found = np.column_stack([found["a"], found["b"], found["c"] + found["d"]])
    # Means over 20 and 100 draws of effects that are each known to about 0.4.
    np.testing.assert_allclose(found, expected, atol=4.5 * 0.4 * np.sqrt(1 / 20 + 1 / 100))
    assert abs(found).max() > 4


@pytest.mark.filterwarnings("ignore::vrnngp.DataWarning")
@pytest.mark.parametrize("name", format2.OWN)
def test_they_add_up_to_the_prediction(saved, name):
    fit, X = saved(name)
    found, baseline = fit.contributions(X[:6]), fit.predict(X).mean()
    assert list(found.columns) == list(X.columns)
    assert found.index.equals(X.index[:6])
    np.testing.assert_allclose(found.attrs["baseline"], baseline)
    np.testing.assert_allclose(found.sum(axis=1, skipna=False), fit.predict(X[:6]) - baseline)
    fitted = contributions.of_fitted_rows(fit._findings, np.array([4, 1]))
    np.testing.assert_allclose(fitted, found.iloc[[4, 1]], atol=1e-4 * abs(found).max(axis=None))


@pytest.mark.slow
def test_a_driver_of_spread_gets_what_it_adds_to_a_skewed_mean():
    """log y has the mean a and a noise that grows with b, so the mean of y grows with b too."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.uniform(-1, 1, (300, 4)), columns=[*"abcd"])
    y = np.exp(X["a"] + 0.4 * np.exp(X["b"]) * rng.normal(size=300))
    fit = vrnngp.fit(X, y, progress=False, num_samples=100)
    assert fit.selected == ["a"] and fit.summary().loc["b", "spread_probability"] > 0.5
    new, low, high = X[:2].assign(a=0.0, b=[-0.9, 0.9]), X.assign(b=-0.9), X.assign(b=0.9)
    change = fit.contrast({"b": -0.9}, {"b": 0.9})
    averaged, width = (fit.predict(high) - fit.predict(low)).mean(), np.ptp(change)
    assert change["lower"] > 0 and change["mean"] == pytest.approx(averaged, abs=0.15 * width)
    # Of two columns, each gets the mean of its change at the row's other value and at all rows'.
    expected = (np.diff(fit.predict(new))[0] + averaged) / 2
    assert fit.contributions(new)["b"].diff()[1] == pytest.approx(expected, abs=0.15 * width)
    curve = fit.effect("b", at={"a": 0, "c": 0, "d": 0})["mean"]
    rows = pd.DataFrame({"a": 0, "b": curve.index, "c": 0, "d": 0})
    np.testing.assert_allclose(curve, fit.predict(rows), rtol=1e-6)


def test_a_rows_lot_gets_what_stating_it_adds(saved):
    fit, X = saved("nngp")
    added = fit.predict(X.drop(columns=["day", "weight"]))
    added -= fit.predict(X.drop(columns=["lot", "day", "weight"]))
    np.testing.assert_allclose(fit.contributions(X)["lot"], added - added.mean(), atol=1e-8)


def test_a_constant_gets_nothing_and_an_unusable_row_no_number(mixed_fit):
    X = samples.mixed()[0][:3].assign(site=["south", "east", "north"])
    with pytest.raises(ValueError, match="'site' has the level 'east'"):
        mixed_fit.contributions(X)
    with pytest.warns(vrnngp.DataWarning, match="get no prediction"):
        found = mixed_fit.contributions(X, unusable="skip")
    assert found.loc[1].isna().all()
    assert (found.loc[[0, 2], "batch"] == 0).all()
    assert found.loc[0, "site"] - found.loc[2, "site"] == pytest.approx(3, abs=0.3)


def test_the_plot_of_a_row_ends_at_its_prediction(fit):
    X = samples.small()[0]
    bars = fit.plot_contributions(X.iloc[7], top=1).patches
    assert len(bars) == 2
    assert bars[0].get_x() == pytest.approx(fit.predict(X).mean())
    assert bars[1].get_x() + bars[1].get_width() == pytest.approx(fit.predict(X[7:8])[0])
    assert len(fit.plot_contributions(X[:5], top=2).collections[0].get_offsets()) == 5 * 3
    plt.close("all")
