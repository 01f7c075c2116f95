"""Whole fits of targets that are bounded, censored, ordered or counted over an exposure."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest

import vrnngp
from tests.samples import ROOT

pytestmark = pytest.mark.slow
DRIVERS = ["x1", "x2", "x3"]
SETTINGS = {
    "survival": {"event": "event"},
    "exposure": {"exposure": "exposure"},
    "ordinal": {"outcome": "ordinal"},
}
SCALES = {
    "capped": (-np.inf, 100),
    "below_limit": (0, np.inf),
    "survival": (0, np.inf),
    "proportion": (0, 1),
    "mostly_zeros": (0, np.inf),
    "ratings": (1, 5),
    "ordinal": (1, 5),
    "exposure": (0, np.inf),
}
# The first three share one compiled sweep.
CASES = [
    *list(SCALES)[:3],
    *(pytest.param(c, marks=pytest.mark.validate) for c in list(SCALES)[3:]),
]


@cache
def fitted(case, **settings):
    name = "ratings" if case == "ordinal" else case
    table = vrnngp.read_table(ROOT / "tests" / "cases" / f"{name}.csv")
    with warnings.catch_warnings(action="ignore"):
        return table, vrnngp.fit(table, "y", progress=False, **SETTINGS.get(case, {}), **settings)


@pytest.mark.parametrize("case", CASES)
def test_the_drivers_are_found_and_predictions_stay_on_the_scale(case):
    (table, fit), (low, high) = fitted(case), SCALES[case]
    assert fit.selected == DRIVERS
    assert fit.num_rows == len(table) and fit.checks()["passed"].all()
    far = table[:20].assign(x1=3 * table["x1"], x2=3 * table["x2"], x3=3 * table["x3"])
    effect = fit.effect("x1").to_numpy()
    for values in (fit.predict(far), fit.predict_interval(far), fit.predict_draws(far, 20), effect):
        assert low <= np.min(values) and np.max(values) <= high


@pytest.mark.parametrize("case", [CASES[2], *CASES[-2:]])
def test_a_saved_fit_predicts_the_same_goes_on_and_reports(case, tmp_path):
    table, fit = fitted(case)
    fit.save(tmp_path / "fit.nc")
    loaded = vrnngp.load(tmp_path / "fit.nc")
    scores = [each.log_predictive_density(table[:20], "y") for each in (fit, loaded)]
    np.testing.assert_array_equal(*scores)
    assert np.isfinite(scores).all() and loaded.settings == fit.settings
    assert loaded.extend(4, progress=False).num_draws == fit.num_draws + 4
    fit.report(tmp_path / "report.html")
    assert "The target was modelled as" in (tmp_path / "report.html").read_text("utf-8")


def test_survival_agrees_with_intervals_and_with_the_score_of_a_running_lifetime():
    table, fit = fitted("survival")
    new = table[:3].drop(columns="event")
    lower, upper = fit.predict_interval(new, 0.8)
    survival = fit.predict_survival(new, [0, *lower, *upper, np.inf])
    np.testing.assert_allclose(survival[:, [0, -1]], [[1, 0]] * 3, atol=1e-12)
    np.testing.assert_allclose(np.diag(survival[:, 1:]), 0.9, atol=1e-6)
    np.testing.assert_allclose(np.diag(survival[:, 4:]), 0.1, atol=1e-6)
    running = fit.log_predictive_density(new, upper, event=[False] * 3)
    np.testing.assert_allclose(np.exp(running), 0.1, atol=0.01)  # it holds every size of outlier
    with pytest.raises(ValueError, match="Pass event"):
        fit.log_predictive_density(new, upper)
    with pytest.raises(ValueError, match="needs lifetimes"):
        fitted("capped")[1].predict_survival(table, [1])


def test_a_true_value_below_the_limit_is_predicted_there():
    table, fit = fitted("below_limit")
    hidden = table["y"].eq("<0.72")
    assert fit.predict(table[hidden]).mean() < 0.72 < fit.predict(table[~hidden]).mean()


@pytest.mark.validate
def test_ratings_have_probabilities():
    table, fit = fitted("ordinal")
    probabilities = fit.predict_proba(table)
    assert fit.classes == (1, 2, 3, 4, 5)
    np.testing.assert_allclose(probabilities.sum(1), 1)
    np.testing.assert_allclose(probabilities @ fit.classes, fit.predict(table))
    shares = pd.get_dummies(table["y"]).mean().to_numpy()
    assert (np.abs(probabilities.mean(0) - shares) < 2 * np.sqrt(shares / len(table))).all()


@pytest.mark.validate
def test_the_expected_count_is_in_proportion_to_the_exposure():
    table, fit = fitted("exposure")
    with pytest.warns(vrnngp.DataWarning, match="one unit"):
        rate = fit.predict(table.drop(columns="exposure"))
    np.testing.assert_allclose(fit.predict(table), rate * table["exposure"], rtol=1e-6)
    assert fit.predict(table).sum() == pytest.approx(
        table["y"].sum(), abs=3 * table["y"].sum() ** 0.5
    )
    assert not np.any(fit.predict_interval(table.assign(exposure=0)))


@pytest.mark.validate
@pytest.mark.parametrize("case", ["capped", "mostly_zeros"])
def test_a_check_fails_where_the_bounds_are_ignored(case):
    checks = fitted(case, target_bounds=None)[1].checks()
    assert checks.loc[~checks["passed"], "advice"].str.contains("target_bounds").any()


@pytest.mark.parametrize("case", CASES)
def test_decisions_are_about_what_is_predicted(case):
    table, fit = fitted(case)
    predicted, found = fit.predict(table), fit.contributions(table[:20])
    np.testing.assert_allclose(found.sum(axis=1), predicted[:20] - predicted.mean(), atol=1e-8)
    assert found[DRIVERS].abs().sum().sum() > 5 * found.filter(regex="x[4-9]").abs().sum().sum()
    best = fit.recommend("max", DRIVERS).iloc[0]
    assert SCALES[case][0] <= best["lower"] <= best["upper"] <= SCALES[case][1]
    assert best["mean"] >= fit.effect("x1")["mean"].quantile(0.95)
