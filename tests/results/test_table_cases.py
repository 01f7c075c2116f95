"""Tables that mislead unless they are read with care, at default settings."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from tests.results.test_cases import case, quietly

pytestmark = pytest.mark.slow
DRIVERS = ["x1", "x2", "x3"]


def test_a_column_drives_through_its_gaps():
    """x1 lacks high values, and the gaps of x5 are random."""
    fit = quietly(case("telling_gaps"))
    assert fit.selected == [*DRIVERS, "x4"]
    assert "Imputed 150 missing of 2,000 cells" in repr(fit)
    assert "gap itself tells of the target in 'x1', 'x4'." in repr(fit)


def test_a_code_is_a_gap():
    table = case("missing_codes")
    fit = quietly(table)
    assert fit.selected == DRIVERS
    assert fit.summary().loc["x1", "shape"].startswith("rising")
    assert "The code -999" in repr(fit)
    np.testing.assert_array_equal(
        fit.predict(table[:9]), fit.predict(table.mask(table == -999)[:9])
    )


def test_a_row_number_is_left_out():
    fit = quietly(case("identifier").sample(frac=1, random_state=0))
    assert fit.selected == DRIVERS
    assert "Left out 'record'" in repr(fit)
    assert fit.checks()["passed"].all()


def test_a_leak_fails_a_check():
    fit = quietly(case("leak"))
    assert not fit.checks().loc["leak", "passed"]
    assert "A likely leak: 'billed'" in repr(fit)


def test_a_cyclic_column_with_its_peak_at_the_join(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(200, 4)), columns=list("abcd"))
    table["hour"] = rng.uniform(0, 24, 200)
    table["y"] = table["a"] + 2 * np.cos(table["hour"] * np.pi / 12) + rng.normal(0, 0.3, 200)
    fit = quietly(table, cyclic={"hour": 24})
    assert fit.selected == ["a", "hour"]
    row = fit.summary().loc["hour"]
    assert (row["effect"], row["shape"]) == (pytest.approx(4, abs=0.3), "cyclic")
    assert row["linear"] == 0
    assert np.ptp(fit.predict(table.iloc[[0, 0, 0]].assign(hour=[0, 23.9999, 48]))) < 1e-3
    curve = fit.effect("hour")["mean"]
    assert np.abs(curve - curve.mean() - 2 * np.cos(curve.index * np.pi / 12)).max() < 0.3
    for bounds in (None, {"hour": (18, 30)}):
        best = fit.recommend("max", ["hour"], bounds=bounds).iloc[0]
        assert abs(best["hour"] % 24 - 12) > 10
        assert not best["outside"]
    fit.plot_effect("hour")
    plt.close("all")
    fit.report(tmp_path / "report.html")
    assert "hour[wave 1]" in fit.to_arviz().posterior["term"]


@pytest.mark.parametrize("settings", [{}, {"time": "date"}])
def test_dates_forecast_their_season(settings):
    """The noise leaves an R² of 0.96, and the season is 89% of the rest."""
    rng, days = np.random.default_rng(0), np.arange(0, 1200, 4)
    table = pd.DataFrame(rng.normal(size=(300, 3)), columns=list("abc"))
    table["date"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(days, "D")
    table["y"] = table["a"] + 4 * np.sin(2 * np.pi * days / 365.25) + rng.normal(0, 0.6, 300)
    fit, new = quietly(table[:200], **settings), table[200:]
    assert fit.selected == ["a", *["date"] * (not settings)]
    assert np.mean((new["y"] - fit.predict(new)) ** 2) < 0.1 * new["y"].var()
    assert fit.importance().loc["a", "mean"] == pytest.approx(0.11, abs=0.04)
    assert "a yearly cycle" in repr(fit)
    if settings:
        lower, upper = fit.predict_interval(new.drop(columns="date"))
        assert np.mean((lower < new["y"]) & (new["y"] < upper)) > 0.8
        change = fit.contrast(new.iloc[0], new.iloc[40])
        assert change["mean"] == pytest.approx(new["a"].iloc[40] - new["a"].iloc[0], abs=0.3)
