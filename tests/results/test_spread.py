"""Noise whose size depends on a column: the search alone, and whole fits."""

import warnings

import numpy as np
import pytest
from scipy import stats

import vrnngp
from benchmarks import problems
from tests.samples import ROOT
from vrnngp._start.spread import find_spread

ROWS, COLUMNS = 200, 20


def searched(X, errors):
    """With each column's line and square as its features."""
    every = np.vstack([np.zeros(ROWS), X.T, (X.T**2 - 1) / 2])
    features = 1 + np.arange(2 * COLUMNS).reshape(2, -1).T
    return find_spread(np.abs(errors)[None], every, features)


@pytest.mark.parametrize("freedom", [1, 3, 100])
def test_even_noise_has_no_driver_however_heavy_its_tails(freedom):
    """The prior odds are 0.1, so under a tenth of the tables can show one (Markov)."""
    rng = np.random.default_rng(freedom)
    tables = [(rng.normal(size=(ROWS, COLUMNS)), rng.standard_t(freedom, ROWS)) for _ in range(200)]
    alarms = sum(len(searched(*table).features) > 0 for table in tables)
    assert stats.binomtest(alarms, len(tables), 0.1, "less").pvalue < 1e-3


def test_two_drivers_are_found_and_twins_share_their_probability():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(ROWS, COLUMNS))
    X[:, 2] = X[:, 1]
    found = searched(X, np.exp(0.7 * X[:, 0] - 0.7 * X[:, 1]) * rng.normal(size=ROWS))
    assert found.probabilities[0] > 0.95 and found.probabilities[3:].max() < 0.5
    np.testing.assert_allclose(found.probabilities[1:3], 0.5, atol=0.1)
    assert len(found.features) == 4


@pytest.mark.slow
def test_a_driver_of_spread_is_told_apart_and_saved(tmp_path):
    table = vrnngp.read_table(ROOT / "tests" / "cases" / "uneven_noise.csv")
    fit = vrnngp.fit(table, "y", progress=False)
    spread = fit.summary()["spread_probability"]
    assert fit.converged and fit.selected == ["x1", "x2", "x3"]
    assert spread.index[spread > 0.5].tolist() == ["x4"] and "Drivers of spread: x4" in str(fit)
    assert fit.outlier_probabilities.max() < 0.5 and fit.checks()["passed"].all()

    fit.save(tmp_path / "fit.nc")
    loaded = vrnngp.load(tmp_path / "fit.nc")
    np.testing.assert_array_equal(loaded.predict_interval(table), fit.predict_interval(table))
    assert loaded.extend(4, progress=False).summary()["spread_probability"].equals(spread)
    assert np.isfinite(fit.predict_interval(table[:3].assign(x4=np.nan))).all()
    fit.report(tmp_path / "report.html")
    assert "Drivers of spread: x4" in (tmp_path / "report.html").read_text("utf-8")

    even = vrnngp.fit(table, "y", progress=False, spread="constant", num_samples=20)
    assert even.summary()["spread_probability"].isna().all() and "of spread" not in str(even)


@pytest.mark.slow
@pytest.mark.parametrize("gaps", [0, 10])
def test_rows_that_lack_a_driver_of_spread_average_over_it(gaps):
    table = vrnngp.read_table(ROOT / "tests" / "cases" / "uneven_noise.csv")
    table.loc[table.index[:gaps], "x4"] = np.nan
    with warnings.catch_warnings(action="ignore"):
        fit = vrnngp.fit(table, "y", progress=False, num_samples=20)
    assert "x4" not in fit.selected
    row = table[-1:]
    each = fit.predict_std(
        row.loc[row.index.repeat(len(table) - gaps)].assign(x4=table["x4"][gaps:].to_numpy())
    )
    for lacking in (row.drop(columns="x4"), row.assign(x4="pending")):
        with pytest.warns(vrnngp.DataWarning, match="'x4', on which the size of the noise"):
            np.testing.assert_allclose(fit.predict_std(lacking), np.mean(each**2) ** 0.5, rtol=0.1)


@pytest.mark.slow
def test_intervals_hold_in_quiet_and_in_noisy_rows():
    """A quartile has 300 new rows, so its coverage errs by 0.02, and by as much for the fits."""
    covered = []
    for seed in range(4):
        problem = problems.make("uneven_noise", seed)
        fit = vrnngp.fit(problem.X, problem.y, progress=False, num_samples=60)
        lower, upper = fit.predict_interval(problem.X_test, 0.9)
        inside = ((lower <= problem.y_test) & (problem.y_test <= upper)).to_numpy()
        covered.append(inside[np.argsort(problem.X_test["x5"])].reshape(4, -1).mean(1))
    np.testing.assert_allclose(np.mean(covered, 0), 0.9, atol=3 * 0.025)
