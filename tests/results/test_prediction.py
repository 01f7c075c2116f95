"""Predictions and leave-one-out densities, recomputed from the reported draws."""

import copy
import pickle
import tracemalloc
from unittest.mock import patch

import arviz
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.special import logsumexp
from scipy.stats import norm

import vrnngp
from tests import plain, samples
from vrnngp._data.outcomes import outcome_of
from vrnngp._results.predictive import forecast

FITS = pytest.mark.parametrize("name", ["fit", "paper_fit", "nngp_fit"])


def first_draw(fit, X):
    """The first draw in the user's units: active columns, their ranges, the trend, the rest."""
    posterior = fit.to_arviz(log_likelihood=False).posterior.isel(chain=0, draw=0)
    draw = {name: values.to_numpy() for name, values in posterior.data_vars.items()}
    active = draw["active"] == 1
    if "terms" in (sampled := fit._run.posterior.draw(0, 0)):
        rows = fit._encoding.rows(pd.DataFrame(X, columns=list("abcd")))[0]
        trend = fit._encoding.target.decode(fit._run.posterior.means([sampled], rows).T)
    else:
        trend = draw["intercept"] + X @ draw["beta"]
    rho = (
        draw["rho"] * samples.small()[0].std().to_numpy() if draw["rho"].ndim == 0 else draw["rho"]
    )
    return X[:, active], rho[active], trend, draw


def first_latent(fit):
    """The first draw's latent response in the user's units, and that draw."""
    draw = fit._run.posterior.draw(0, 0)
    return fit._encoding.target.decode(draw["latent"][:, None]), draw


def observed_moments(fit, mean, variance):
    """Those of y for a normal latent response, which are the same unless the draw is warped."""
    target, outcome = fit._encoding.target, outcome_of(fit._run.posterior, [first_latent(fit)[1]])
    latent = (mean - target.center[0]) / target.scale, variance / target.scale**2
    return (
        (mean, variance)
        if outcome.linear
        else np.ravel(outcome.moments(*np.c_[latent].T[..., None]))
    )


@pytest.mark.parametrize("name", ["fit", "mixed_fit", "nngp_fit"])
def test_results_read_the_terms_as_the_sampler_summed_them(name, request):
    run = request.getfixturevalue(name)._run
    last = [run.posterior.draw(chain, run.num_draws - 1) for chain in range(4)]
    X = run.table.X[run.table.order]
    means = run.form.trend.function(last, np.arange(X.shape[1]))(X)
    np.testing.assert_allclose(means, run.states.position.fitted[:, :40], atol=1e-4)


@FITS
def test_prediction_is_kriging_in_the_users_units(name, request):
    fit, X, X_new = request.getfixturevalue(name), samples.small()[0], samples.small(7, 1)[0]
    z = first_latent(fit)[0]
    points, rho, trend, draw = first_draw(fit, np.vstack([X, X_new]))
    K = draw["sigma2"] * plain.covariance(points, rho, draw["gamma"], draw.get("roughness", 1))
    means, sds = fit.predict(X_new, num_draws=1), fit.predict_std(X_new, num_draws=1)
    for i, mean, sd in zip(range(40, 47), means, sds, strict=True):
        N = np.argsort(-K[i, :40])[: 3 if name == "paper_fit" else 40]
        b = np.linalg.solve(K[np.ix_(N, N)], K[N, i])
        latent = trend[i] + b @ (z[N] - trend[N]), K[i, i] - b @ K[N, i]
        expected = observed_moments(fit, *latent)
        assert mean == pytest.approx(expected[0], abs=1e-6)
        assert sd**2 == pytest.approx(expected[1], rel=1e-6)


@pytest.mark.validate
def test_a_fixed_covariance_has_no_roughness_to_sample():
    (X, y), X_new = samples.small(), samples.small(1, 1)[0]
    fit = vrnngp.fit(X, y, **samples.SHORT, covariance="squared_exponential", remainder=True)
    points, rho, trend, draw = first_draw(fit, np.vstack([X, X_new]))
    K = plain.covariance(points, rho, draw["gamma"], roughness=0)
    b = np.linalg.solve(K[:40, :40], K[:40, 40])
    latent = trend[40] + b @ (first_latent(fit)[0] - trend[:40]), K[40, 40] - b @ K[:40, 40]
    expected = observed_moments(fit, *latent)[0]
    assert fit.predict(X_new, num_draws=1)[0] == pytest.approx(expected, abs=1e-6)
    assert "roughness" not in draw
    assert fit.selected == ["a", "b"]


@pytest.mark.validate
def test_the_roughness_follows_the_function():
    X, y = samples.small(80)
    a, settings = X["a"] + X["c"] + 1e-3 * y, samples.SHORT | {"remainder": True}
    smooth, kinked = (
        vrnngp.fit(X, target, **settings).to_arviz(False).posterior["roughness"].median()
        for target in (np.sin(3 * a), np.abs(np.sin(a)))
    )
    assert smooth < 0.01 < kinked


@FITS
def test_log_likelihood_is_that_of_each_row_given_all_others(name, request):
    fit, X = request.getfixturevalue(name), samples.small()[0]
    order = fit._run.table.order
    points, rho, trend, draw = first_draw(fit, X.to_numpy()[order])
    K = draw["sigma2"] * plain.covariance(points, rho, draw["gamma"], draw.get("roughness", 1))
    if name == "paper_fit":
        K = plain.nngp_covariance(K, plain.neighbors(points / rho, 3))
    elif name == "nngp_fit":
        K = plain.nngp_covariance(K, fit._run.sampler()[1].data.neighbors[:40])
    if name != "paper_fit":  # the coefficients are integrated out, so that they do not know the row
        posterior = fit._run.posterior
        loose = posterior.form.trend.loose(posterior, posterior.draw(0, 0), np.arange(4))
        B = loose.columns(posterior.table.X, posterior.fixed)[order]
        part = B @ loose.coefficients
        K, trend = K + draw["sigma2"] * B @ B.T, trend - fit._encoding.target.scale * part
    (z, sampled), target, table = first_latent(fit), fit._encoding.target, fit._run.table
    scale, tree = fit._run.posterior.scale([sampled]), fit.to_arviz()
    seen = target.decode(scale.to_latent(table.y[None]).T)[order] - trend
    residual, slopes = z[order] - trend, np.exp(scale.log_slope(table.y[None]))[0, order]
    for i in range(40):
        rest = np.delete(np.arange(40), i)
        b = np.linalg.solve(K[np.ix_(rest, rest)], K[rest, i])
        sds = np.hypot(np.sqrt(K[i, i] - b @ K[rest, i]), target.scale * scale.outlier_sds)
        terms = norm.logpdf(seen[i], b @ residual[rest], sds)
        expected = logsumexp(terms, b=slopes[i] * draw.get("outlier_weights", 1))
        assert tree.log_likelihood["y"][0, 0, order[i]] == pytest.approx(expected, abs=1e-5)


@pytest.mark.filterwarnings("ignore")
def test_arviz_reads_the_draws(fit):
    tree = fit.to_arviz()
    assert tree.posterior["active"].dims == ("chain", "draw", "column")
    assert {"diverging", "lp", "step_size", "failed_factorizations"} <= set(tree.sample_stats)
    assert "rho[a]" in arviz.summary(tree).index
    loo = arviz.loo(tree)
    elpd = loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo
    y = samples.small()[1]
    assert elpd > norm.logpdf(y, y.mean(), y.std()).sum() + 20


@pytest.mark.filterwarnings("ignore")
def test_loo_gets_the_efficiency_of_the_draws_that_have_a_log_likelihood():
    with patch("vrnngp._run.posterior._LATENT_VALUES", 4 * 50 * 40):
        fit = vrnngp.fit(*samples.small(), **samples.SHORT | {"num_samples": 400})
        tree = fit.to_arviz(log_likelihood=True)
    every = fit.to_arviz(log_likelihood=False).posterior.data_vars.values()
    thinned = np.dstack([a.values[:, ::8] for a in every])
    sizes = [arviz.ess(draws, method="mean") for draws in np.moveaxis(thinned, 2, 0)]
    expected = arviz.loo(tree, pointwise=True, reff=np.mean(sizes) / 200)
    np.testing.assert_allclose(arviz.loo(tree, pointwise=True).pareto_k, expected.pareto_k)
    assert tree.sample_stats["draw"].values.tolist() == list(range(0, 400, 8))


def test_draws_agree_with_the_mean_the_spread_and_the_interval(fit):
    X_new, count = samples.small(5, 1)[0], 1600
    draws = fit.predict_draws(X_new, count)
    mean, sd = fit.predict(X_new, num_draws=count), fit.predict_std(X_new, num_draws=count)
    lower, upper = fit.predict_interval(X_new, 0.8, num_draws=count)
    assert (np.abs(draws.mean(0) - mean) < 4 * sd / np.sqrt(count)).all()
    inside = ((lower < draws) & (draws < upper)).mean(0)
    assert (np.abs(inside - 0.8) < 4 * np.sqrt(0.16 / count)).all()


def test_many_neighbors_give_the_exact_prediction(nngp_fit):
    X_new = samples.small(20, 1)[0]
    nearest, exact = (nngp_fit.predict(X_new, num_draws=5, num_neighbors=m) for m in (39, 40))
    assert 0 < np.abs(nearest - exact).max() < 0.05 * exact.std()


@pytest.mark.slow
def test_memory_does_not_grow_with_rows_times_draws(fit):
    X_new = samples.small(40_000, 1)[0]
    few = fit.predict(X_new[:3000], num_draws=100)
    tracemalloc.start()
    many = fit.predict(X_new, num_draws=100)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 40_000 * 100 * 8  # less than one array of all rows and draws
    np.testing.assert_allclose(many[:3000], few)
    with patch.object(forecast, "_BLOCK_CELLS", 5000):
        np.testing.assert_allclose(fit.predict(X_new[:200], num_draws=100), few[:200])


def test_no_rows_and_bad_levels(fit):
    X = samples.small()[0]
    assert fit.predict(X[:0]).shape == (0,)
    with pytest.raises(ValueError, match="level must be between 0 and 1"):
        fit.predict_interval(X, 90)


def test_effect_follows_the_true_function(fit):
    effect = fit.effect("a", at={"b": 300}, level=0.99)
    truth = 20 + 7 * np.sin(1.5 * effect.index.to_numpy())
    assert np.abs(effect["mean"] - truth).mean() < 0.7  # the noise's standard deviation
    assert ((effect["lower"] < truth) & (truth < effect["upper"])).mean() > 0.8
    X = samples.small(100)[0].assign(a=effect.index, b=300, c=5, d=0)
    lower, upper = fit.predict_interval(X, 0.99)
    assert ((effect["upper"] - effect["lower"]).to_numpy() < upper - lower).all()


def test_a_column_that_plays_no_part_does_not_stop_a_prediction(mixed_fit):
    X = samples.mixed(5, 1)[0]
    spoilt = X.assign(age=[np.nan, *X["age"][1:]], smoker="unknown")
    difference = mixed_fit.predict(spoilt) - mixed_fit.predict(X)
    assert (np.abs(difference) < 0.1 * mixed_fit.predict_std(X)).all()


def test_unusable_rows_are_named_or_skipped(mixed_fit):
    X = samples.mixed(5, 1)[0]
    spoilt = X.assign(site=[*X["site"][:4], "east"], dose=["broken", *X["dose"][1:]])
    with pytest.raises(ValueError, match=r"(?s)'east'.*row 4.*unusable='skip'"):
        mixed_fit.predict(spoilt)
    with pytest.warns(vrnngp.DataWarning, match="no prediction: rows 0, 4"):
        mean = mixed_fit.predict(spoilt, unusable="skip")
    np.testing.assert_allclose(mean, [np.nan, *mixed_fit.predict(X)[1:4], np.nan])


def test_bad_options_are_named(fit):
    X = samples.small()[0]
    with pytest.raises(ValueError, match="unusable must be"):
        fit.predict(X, unusable="drop")
    with pytest.raises(TypeError, match="'group'"):
        fit.predict(X, group="a")
    with pytest.raises(ValueError, match="made without groups"):
        fit.predict(X, groups="a")
    with pytest.raises(ValueError, match="needs a binary outcome"):
        fit.predict_proba(X)


def test_one_draws_log_score_is_the_normal_of_its_mean_and_spread(paper_fit):
    X, y = samples.small(7, 1)
    mean, sd = paper_fit.predict(X, num_draws=1), paper_fit.predict_std(X, num_draws=1)
    scores = paper_fit.log_predictive_density(X, y, num_draws=1)
    np.testing.assert_allclose(scores, norm.logpdf(y, mean, sd), atol=1e-6)


def test_a_saved_file_has_the_log_likelihood_and_wide_indicators(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    with xr.open_datatree(tmp_path / "fit.nc", engine="h5netcdf") as tree:
        np.testing.assert_array_equal(tree["log_likelihood/y"], fit.to_arviz().log_likelihood["y"])
        active = tree["posterior/active"].to_numpy().reshape(-1, 4)
    assert (active.T @ active)[0, 0] == len(active) > 127


def test_a_pickle_names_nothing_private(fit):
    content, X = pickle.dumps(fit), samples.small(3, 1)[0]
    assert b"vrnngp._" not in content
    for again in pickle.loads(content), copy.deepcopy(fit):
        np.testing.assert_array_equal(again.predict(X), fit.predict(X))


def test_the_summary_says_how_often_an_effect_is_straight(terms_fit):
    summary, posterior = terms_fit.summary(), terms_fit.to_arviz(False).posterior.sel(column="b")
    assert summary.loc["a", "linear"] == 0
    assert summary.loc["b", "linear"] == pytest.approx(1 - float(posterior["curved"].mean()))
    assert 0 < summary.loc["b", "linear"] < 1
    assert summary["rho_mean"].isna().all()  # there is no remainder
