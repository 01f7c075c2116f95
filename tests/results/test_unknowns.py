"""Predictions for rows that lack a value, against those for the values that it may have."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp

import vrnngp
from tests import samples
from tests.saved import format2

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::vrnngp.DataWarning")]


@pytest.fixture(scope="module")
def imputing():
    """The fitted rows are complete."""
    return vrnngp.fit(*samples.small(), missing="impute", **samples.SHORT)


@pytest.fixture(scope="module")
def gappy():
    """Rows without b are higher by 10. With its indicator, b makes the usual four columns."""
    X, y = samples.small()
    lacking = X.index < 12
    X = X.drop(columns="d").assign(b=X["b"].mask(lacking))
    y = y.mask(lacking, 30 + 7 * np.sin(1.5 * X["a"]))
    return X.assign(y=y), vrnngp.fit(X, y, missing="impute", **samples.SHORT)


def mixture(fit, options, weights):
    means, sds = fit.predict(options), fit.predict_std(options)
    mean = weights @ means
    return mean, np.sqrt(weights @ (sds**2 + (means - mean) ** 2))


def test_a_gap_is_a_mixture_over_the_columns_values(imputing):
    """200 stratified completions give each of the 40 values five times, so errors are small."""
    row = samples.small(1, 1)[0].assign(a=np.nan)
    options = row.loc[[0] * 40].assign(a=samples.small()[0]["a"].to_numpy())
    mean, sd = mixture(imputing, options, np.full(40, 1 / 40))
    assert sd > 4 * imputing.predict_std(options).mean()
    assert imputing.predict(row)[0] == pytest.approx(mean, abs=sd / 200**0.5)
    assert imputing.predict_std(row)[0] == pytest.approx(sd, rel=1 / 400**0.5)
    expected = logsumexp(imputing.log_predictive_density(options, np.full(40, mean)), b=1 / 40)
    assert imputing.log_predictive_density(row, [mean])[0] == pytest.approx(expected, abs=0.3)
    assert imputing.predict_std(row, num_draws=1)[0] == pytest.approx(sd, rel=0.2)


def test_a_rows_prediction_does_not_depend_on_the_others(imputing):
    X = samples.small(6, 1)[0]
    X.loc[[1, 4], "a"] = X.loc[[2, 4], "b"] = np.nan
    alone = [np.ravel(imputing.predict_interval(X[i : i + 1], num_draws=20)) for i in range(6)]
    np.testing.assert_allclose(imputing.predict_interval(X, num_draws=20), np.transpose(alone))


def test_an_unseen_level_is_averaged_over_the_fitted_ones(mixed_fit):
    X = samples.mixed()[0]
    shares, row = X["site"].value_counts(normalize=True), X[:1].assign(site="east")
    options = X.loc[[0] * 3].assign(site=shares.index)
    mean, sd = mixture(mixed_fit, options, shares.to_numpy())
    found = mixed_fit._prediction_table(row, 0.9, unusable="average").iloc[0]
    assert found["mean"] == pytest.approx(mean, abs=sd / 200**0.5)
    assert found["lower"] < mixed_fit.predict(options).min()
    assert found["upper"] > mixed_fit.predict(options).max()
    with pytest.raises(ValueError, match="unusable='average'"):
        mixed_fit.predict(row)
    assert np.isfinite(mixed_fit.predict(row.assign(dose=np.nan), unusable="average")).all()


def test_joint_draws_share_an_unseen_level(mixed_fit):
    X = samples.mixed()[0].loc[[0] * 3].assign(site=["east", "east", "top"])
    found = np.corrcoef(mixed_fit.predict_draws(X, joint=True, unusable="average").T)
    assert found[0, 1] > 0.9
    assert abs(found[0, 2]) < 4 / 200**0.5


def test_what_a_gap_says_is_kept_and_the_spread_is_added(gappy):
    table, fit = gappy
    assert abs((fit.predict(table[:12]) - table["y"][:12]).mean()) < 0.7  # the other rows' noise
    for row, sd in enumerate(fit.predict_std(table[:4])):
        options = table.loc[[row] * 28].assign(b=table["b"][12:].to_numpy())
        assert sd == pytest.approx(mixture(fit, options, np.full(28, 1 / 28))[1], rel=1 / 400**0.5)
        assert sd > 3 * 0.7


@pytest.mark.parametrize("joint", [False, True])
@pytest.mark.parametrize("column", ["a", "b"])
def test_draws_have_that_spread_and_each_row_its_own_gap(gappy, column, joint):
    table, fit = gappy
    X = table.loc[[20, 20]].assign(**{column: np.nan})
    draws, sd = fit.predict_draws(X, 120, joint=joint), fit.predict_std(X)
    assert (abs(draws.mean(0) - fit.predict(X)) < 4 * sd / 120**0.5).all()
    np.testing.assert_allclose(draws.std(0), sd, rtol=4 / 240**0.5)
    assert abs(np.corrcoef(draws.T)[0, 1]) < 4 / 120**0.5


def test_a_contrast_takes_rows_of_the_table(gappy):
    table, fit = gappy
    table = table.assign(id=range(40))
    mean, spread = fit.predict(table), 7 / 50 * table["b"].std()

    def width(a, b, expected):
        found = fit.contrast(a, b)
        assert found["mean"] == pytest.approx(expected, abs=0.3)
        return found["upper"] - found["lower"]

    assert width(table.loc[20], table.loc[21], mean[21] - mean[20]) < spread
    assert width(table.loc[20], table.loc[[0]], mean[0] - mean[20]) > 2 * spread
    assert width(table.loc[1], table.loc[0], mean[0] - mean[1]) > 3 * spread
    row = table.loc[0].to_dict()
    assert width(row, row, 0) == 0
    assert width(row, row | {"a": 1}, fit.predict(table[:1].assign(a=1))[0] - mean[0]) < spread
    with pytest.raises(ValueError, match="b names 'aa', which is not a column"):
        fit.contrast(row, row | {"aa": 1})
    pd.testing.assert_series_equal(fit.contrast({"b": None}, {"a": 1}), fit.contrast({}, {"a": 1}))


def test_a_saved_fit_keeps_its_way_with_gaps(imputing, tmp_path):
    X = samples.small(2, 1)[0].assign(a=np.nan)
    imputing.save(tmp_path / "fit.nc")
    np.testing.assert_array_equal(vrnngp.load(tmp_path / "fit.nc").predict(X), imputing.predict(X))
    old = vrnngp.load(samples.ROOT / "tests" / "saved" / "format2_exact.nc")
    with pytest.warns(vrnngp.DataWarning, match="too narrow for rows that lack a driver"):
        format2.predictions(old, "exact")
