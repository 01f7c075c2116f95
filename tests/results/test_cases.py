"""Tables that go wrong under a plain model, from the file to the answer."""

import pickle
import warnings
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import vrnngp
from tests import samples

pytestmark = pytest.mark.slow
DRIVERS = ["x1", "x2"]
TOLD = {
    "counts": {"outcome": "count"},
    "drift": {"time": "day"},
    "lots": {"groups": "lot"},
}
validate = pytest.mark.validate


def case(name):
    return pd.read_csv(samples.ROOT / "tests" / "cases" / f"{name}.csv")


def quietly(table, **settings):
    with warnings.catch_warnings(action="ignore"):
        return vrnngp.fit(table, "y", **{"progress": False} | settings)


@cache
def fitted(name):
    return quietly(case(name), **TOLD.get(name, {}))


@pytest.mark.parametrize(
    ("name", "row"), [("slipped_decimal", 40), pytest.param("sentinel", 17, marks=validate)]
)
def test_an_outlier_is_named_and_hides_no_driver(name, row):
    table = case(name).rename(index=lambda i: f"wafer {i}")
    with pytest.warns(vrnngp.DataWarning) as caught:
        fit = vrnngp.fit(table, "y", progress=False)
    assert any(f"outlier in row 'wafer {row}'" in str(w.message) for w in caught)
    assert fit.selected == DRIVERS
    assert fit.outlier_probabilities.loc[lambda p: p > 0.5].index.tolist() == [f"wafer {row}"]
    assert fit.notes[-1] in repr(fit)
    assert fit.checks()["passed"].all()
    assert fit.plot_residuals()[1].texts[0].get_text() == f"wafer {row}"
    plt.close("all")


def test_a_lognormal_target_has_positive_intervals():
    fit, table = fitted("lognormal"), case("lognormal")
    assert fit.selected == DRIVERS
    assert (fit.predict_interval(table, 0.99)[0] > 0).all()
    assert (fit.effect("x2")["lower"] > 0).all()
    assert "warped scale" in repr(fit)


def test_drift_fails_a_check_that_suggests_time():
    with pytest.warns(vrnngp.ModelWarning, match="set time"):
        fit = vrnngp.fit(case("drift").drop(columns="day"), "y", dependence="none", **samples.SHORT)
    assert not fit.checks().loc["row_order", "passed"]
    assert "Failed check (row_order)" in repr(fit)


@validate
@pytest.mark.parametrize("settings", [{"preset": "paper"}, {"noise": "normal"}])
def test_an_outlier_fails_a_check_under_normal_noise(settings):
    advice = quietly(case("slipped_decimal"), **settings).checks().loc["outliers", "advice"]
    assert "row 40" in advice
    assert "noise='robust'" in advice


@validate
def test_counts_have_whole_bounds_from_zero():
    fit = fitted("counts")
    bounds = np.array(fit.predict_interval(case("counts")))
    assert fit.selected == DRIVERS
    assert bounds.min() == 0
    assert (bounds % 1 == 0).all()


@validate
def test_pass_or_fail():
    fit, table = fitted("pass_fail"), case("pass_fail")
    probability = fit.predict_proba(table)
    assert (fit.selected, fit.classes) == (DRIVERS, ("fail", "pass"))
    assert ((probability > 0.5) == (table["y"] == "pass")).mean() > 0.85
    np.testing.assert_allclose(fit.predict(table), probability)
    assert fit.effect("x1").stack().between(0, 1).all()
    assert fit.plot_effect("x1").get_ylabel() == "P(y = pass)"
    for ax in fit.plot_calibration(), fit.plot_calibration(table, "y"):
        assert np.mean(ax.lines[0].get_ydata()) == pytest.approx((table["y"] == "pass").mean())
    plt.close("all")


@validate
def test_time_takes_the_drift():
    fit, table = fitted("drift"), case("drift")
    assert fit.selected == []
    assert fit.noise_shares().loc["time", "mean"] > 0.5
    assert (fit.predict_std(table) < fit.predict_std(table.drop(columns="day"))).all()
    assert 2 < fit.to_arviz(False).posterior["time_range"].median() < 96  # days


@validate
def test_groups_take_the_lots():
    fit, table = fitted("lots"), case("lots")
    assert fit.selected == DRIVERS
    assert "Share of the noise (90% interval): groups" in repr(fit)
    assert (fit.predict_std(table) < fit.predict_std(table.assign(lot="new"))).all()
    by_keyword = fit.predict(table.drop(columns="lot"), groups=table["lot"])
    np.testing.assert_array_equal(by_keyword, fit.predict(table))


@validate
@pytest.mark.parametrize(("dropped", "advice"), [([], "groups='lot'"), (["lot"], "set groups")])
def test_lots_fail_a_check_that_suggests_groups(dropped, advice):
    fit = quietly(case("lots").drop(columns=dropped), **samples.SHORT)
    assert advice in " ".join(fit.checks()["advice"])


@validate
def test_near_copies_are_printed_as_a_set():
    assert "\nat least one of x2, x4, x5, x6, x7: 1.00\n" in repr(fitted("near_copies"))


@validate
def test_adjusters_weights_gaps_and_a_logarithm_together():
    rng, table = np.random.default_rng(0), case("slipped_decimal").drop(index=40)
    table = table.assign(age=rng.uniform(20, 70, 95), w=rng.choice([1.0, 4.0], 95))
    table["y"] = np.exp(table["y"] + 0.05 * table["age"])
    table.loc[:9, "x3"] = np.nan
    settings = {"adjust_for": "age", "sample_weight": "w", "target_transform": "log"}
    fit = quietly(table, missing="impute", **settings)
    assert fit.selected == DRIVERS
    _, lower, upper = fit.adjustments(0.999).loc["age"]
    assert 0.03 < lower < 0.05 < upper < 0.07
    assert fit.effect("age")["mean"].is_monotonic_increasing
    assert (fit.predict_std(table.assign(w=9)) < fit.predict_std(table.assign(w=1))).all()
    posterior = fit.to_arviz(False).posterior
    assert posterior["adjuster"].values.tolist() == ["age"]
    assert "x3[(missing)]" in posterior["term"]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    "name",
    ["lognormal", *(pytest.param(name, marks=validate) for name in ["pass_fail", *TOLD])],
)
def test_every_method_serves_every_outcome(name):
    fit, new = fitted(name), case(name)[:6]
    assert fit.checks()["passed"].all()
    mean, sd = fit.predict(new), fit.predict_std(new)
    for joint in False, True:
        draws = fit.predict_draws(new, 200, joint=joint)
        assert (np.abs(np.median(draws, 0) - mean) <= 1.3 * sd).all()  # at most 1, plus chance
    scores, loo = fit.log_predictive_density(new, "y"), fit.to_arviz().log_likelihood["y"]
    assert -10 < loo[..., :6].mean() < scores.mean()  # rows are predicted better once fitted
    for average in False, True:
        effect = fit.effect("x1", average=average)
        assert (effect["lower"] < effect["upper"]).all()
    fit.plot_surface("x1", "x2"), fit.plot_predictions(new, new["y"])
    fit.plot_residuals(), fit.plot_trace(), fit.plot_chains(), fit.plot_inclusion()
    plt.close("all")
    again = pickle.loads(pickle.dumps(fit))
    np.testing.assert_array_equal(again.predict(new), mean)
    assert repr(again) == repr(fit)


def simulated(kind, seed):
    rng, lot = np.random.default_rng(seed), np.repeat(np.arange(12), 8)
    values = rng.normal(size=(96, 9))
    if kind == "drift":
        values = lfilter([0.19**0.5], [1, -0.9], values, axis=0)
    if kind == "lots":
        values[:, 4:8] = rng.normal(size=(12, 4))[lot]
        values[:, 8] += 2 * rng.normal(size=12)[lot]
    table = pd.DataFrame(values[:, :8], columns=[f"x{j}" for j in range(1, 9)])
    table["y"] = np.sin(2 * table["x1"]) + 0.7 * table["x2"] + 0.4 * values[:, 8]
    return table.sort_values(["x1", "x2", "y"][seed % 3]) if kind == "sorted" else table


@validate
@pytest.mark.parametrize(
    ("kind", "count", "allowed"),
    [("clean", 20, {0, 1}), ("sorted", 20, {0, 1}), ("drift", 10, {9, 10}), ("lots", 10, {9, 10})],
)
def test_how_often_the_checks_fire(kind, count, allowed):
    fits = (quietly(simulated(kind, seed), **samples.SHORT) for seed in range(count))
    fired = sum(not fit.checks()["passed"].all() for fit in fits)
    print(f"{kind}: {fired} of {count}")
    assert fired in allowed


@validate
def test_intervals_cover_new_rows_that_lack_a_driver():
    fit, rng = quietly(case("driver_gaps"), missing="impute"), np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(2000, 6)), columns=fit.inclusion_probabilities.index)
    y = 2 * X["x1"] + np.sin(2 * X["x2"]) + 0.3 * rng.normal(size=len(X))
    lower, upper = fit.predict_interval(X.assign(x1=np.nan))
    assert fit.selected == DRIVERS
    assert 0.86 <= ((lower < y) & (y < upper)).mean() <= 0.94
    assert fit.outlier_probabilities.max() < 0.5
    lower, upper = fit.predict_interval(X)  # which the rows with gaps must not have widened
    assert 0.84 <= ((lower < y) & (y < upper)).mean() <= 0.96


@validate
def test_crossed_factors_each_get_their_share():
    """x4 to x7 are set once a tool. Over 12 tools, x5 follows their effects by chance."""
    fit = quietly(case("crossed"), groups=["tool", "day"])
    assert fit.select(threshold=0.9) == ["x1", "x2", "x3"]
    shares = fit.noise_shares()
    assert shares.index.tolist() == ["groups[tool]", "groups[day]", "rows"]
    assert (shares["lower"] > 0.05).all()
    new = case("crossed")[:1]
    known, new_day, neither = (
        fit.predict_std(new.assign(**labels))[0]
        for labels in ({}, {"day": 99}, {"day": 99, "tool": 99})
    )
    assert known < new_day < neither
