"""Results use all the draws where that is cheap, enough where it is not, and come soon."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtr

import vrnngp
from tests import samples
from vrnngp._data.outcomes import outcome_of
from vrnngp._results.explain import functions, process
from vrnngp._results.explain.links import Link
from vrnngp._results.predictive import forecast


def with_warps(fit, strength):
    """As if every third draw had this warp, and the others none."""
    draws = fit._run.draws
    warp = strength * (np.arange(draws["warp"].size) % 3 == 0).reshape(draws["warp"].shape)
    return vrnngp.Fit(replace(fit._run, pieces=(draws | {"warp": warp},)))


def responses(fit, X):
    """Of every draw, one at a time."""
    posterior, rows = fit._run.posterior, fit._encoding.rows(X)[0]
    return np.vstack(
        [
            outcome_of(posterior, [d]).response(posterior.means([d], rows), d["sigma2"])
            for d in posterior.thinned()
        ]
    )


def estimate(values):
    return [values.mean(0), *np.quantile(values, [0.005, 0.995], axis=0, method="weibull")]


@pytest.mark.parametrize("strength", [0, 0.5])
def test_predictions_and_effects_are_of_all_draws(terms_fit, strength):
    fit, X = with_warps(terms_fit, strength), samples.small(100, 1)[0]
    np.testing.assert_allclose(fit.predict(X), responses(fit, X).mean(0), rtol=1e-7)
    count = fit.num_draws * 4
    np.testing.assert_allclose(fit.predict_std(X[:5]), fit.predict_std(X[:5], num_draws=count))
    at = {"b": 310, "c": 5, "d": 0}
    effect = fit.effect("a", at=at, level=0.99)
    expected = estimate(responses(fit, X.assign(a=effect.index, **at)))
    np.testing.assert_allclose(effect.T, expected, rtol=1e-5)


@pytest.mark.parametrize("strength", [0, 0.5])
def test_a_contrast_is_of_all_draws_and_all_rows(mixed_terms_fit, strength):
    fit, X = with_warps(mixed_terms_fit, strength), samples.mixed()[0]
    a, b = {"dose": 1.0}, {"site": "south", "age": 30}
    changes = (responses(fit, X.assign(**b)) - responses(fit, X.assign(**a))).mean(1)
    np.testing.assert_allclose(fit.contrast(a, b, level=0.99), estimate(changes), rtol=1e-5)


def test_the_budget_leaves_a_linear_mean_exact(terms_fit, monkeypatch):
    fit, X = with_warps(terms_fit, 0), samples.small(20, 1)[0]
    asked = [lambda: fit.predict(X), lambda: fit.effect("a", average=True).to_numpy()]
    before, spread = [ask() for ask in asked], fit.predict_std(X)
    for module in functions, forecast:
        monkeypatch.setattr(module, "BUDGET", 1)
    for ask, expected in zip(asked, before, strict=True):
        np.testing.assert_array_equal(ask(), expected)
    assert (fit.predict_std(X) != spread).all()


@pytest.mark.parametrize(
    "exact", [np.exp, ndtr, lambda z: ndtr(50 * z), lambda z: z.clip(0.1)], ids=range(4)
)
def test_a_tabulated_link_is_as_good_as_exact(exact):
    scales = np.array([[0.5], [1], [2]])
    latent = np.random.default_rng(0).normal(0, 2, (3, 5000))
    found = Link(lambda z, scale: exact(scale * z), scales, (-4, 4), np.ones(1))(latent)
    np.testing.assert_allclose(found, exact(scales * latent), rtol=1e-4, atol=1e-6)


def test_a_link_follows_each_points_own_noise():
    """A lognormal's mean. Between variances v and 1.5 v, a line errs by v^2 / 128 of it."""
    rng, usual = np.random.default_rng(0), np.array([[0.02], [0.05]])
    latent, noise = rng.normal(size=(2, 5000)), usual * np.exp(rng.uniform(-4, 4, (2, 5000)))
    link = Link(lambda z, v: np.exp(z + v / 2), usual, (-4, 4), 1.5 ** np.arange(-5, 6))
    error = link(latent, noise) / np.exp(latent + noise / 2) - 1
    assert (abs(error) <= 1.1 * noise**2 / 128 + 1e-6).all()
    assert np.mean(abs(error) > 1e-12) > 0.4  # which were read from the tables


def test_with_a_remainder_a_higher_level_gives_a_wider_interval(nngp_fit, monkeypatch):
    """A normal's ratio is 1.31. From 1,000 paths, its standard error is 0.05."""
    monkeypatch.setattr(process, "MAX_DENSE_ROWS", 0)
    fit = vrnngp.Fit(nngp_fit._run)
    for ask in (
        lambda level: fit.contrast({"b": 280}, {"b": 320}, level=level),
        lambda level: fit.effect("a", average=True, level=level).iloc[50],
        lambda level: fit.importance(level).loc["a"],
    ):
        usual, wide = (found["upper"] - found["lower"] for found in map(ask, (0.95, 0.99)))
        assert wide / usual > 1.31 - 4 * 0.05
