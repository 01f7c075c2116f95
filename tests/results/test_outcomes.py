"""Each kind of outcome against its own simulation, on made-up draws."""

import warnings
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.stats import norm, poisson

from tests.data.helpers import prepare_table
from vrnngp._data.outcomes import outcome_of
from vrnngp._model.observation.warp import Warp, place_knots
from vrnngp._run.posterior import Scale

RNG = np.random.default_rng(0)
X, NORMAL = RNG.normal(size=(60, 2)), RNG.normal(size=60)
MEAN = np.array([[-2.0, 0.1, 1.5], [-1.6, -0.2, 1.9]])
VARIANCE = np.array([[0.3], [0.5]]) * np.ones(3)
CUTS = [{"cuts": np.array([-1.5, middle, 1.5])} for middle in (0.0, 0.4)]
COUNT = 100_000  # simulations of each draw


def made_up(y, warps=None, error=None, offset=None, more=({}, {}), **settings):
    """Two draws. With ``error``, outliers are common, and one fitted row is that far off."""
    with warnings.catch_warnings(action="ignore"):
        table = prepare_table(X, y, "error", "keep", (), **settings)
    knots = place_knots(table.y + 0.5 * (table.encoding.outcome == "count"))
    sds, weights = ([0.0], [1.0]) if error is None else ([0.0, 3.0, 1e3], [0.8, 0.15, 0.05])
    warp = Warp(np.array(warps or [0.0, 0.0]), knots)
    scale = Scale(warp, np.array(sds), np.tile(weights, (2, 1)))
    latent = scale.to_latent(table.y[None]) + (error or 0) * (np.arange(60) == 0)
    chosen = [{"latent": z, "warp": w} for z, w in zip(latent, warp.strength, strict=True)]
    chosen = [draw | own for draw, own in zip(chosen, more, strict=True)]
    posterior = SimpleNamespace(
        table=table,
        scale=lambda chosen: scale,
        draws={"warp": warp.strength} if warps else {},
        outlier_probabilities=np.zeros(60),
    )
    return outcome_of(posterior, chosen, offset)


def counts(rate, **more):
    return made_up(np.round(rate * np.exp(NORMAL)), [2.0, 3.0], outcome="count", **more)


KINDS = {
    "plain": lambda: made_up(50 + 3 * NORMAL),
    "warped": lambda: made_up(np.exp(NORMAL) - 2, [2.0, 3.5]),
    "positive": lambda: made_up(np.exp(NORMAL), [2.0, 3.5]),
    "log": lambda: made_up(np.exp(NORMAL / 2), target_transform="log"),
    "labels": lambda: made_up(np.where(NORMAL > 0, "yes", "no"), outcome="binary"),
    "two numbers": lambda: made_up(np.where(NORMAL > 0, 7, 3), outcome="binary"),
    "few": lambda: counts(2),
    "many": lambda: counts(14),
    "capped": lambda: made_up(np.minimum(NORMAL, 0.3), [0.0, -2.0], target_bounds=(None, 0.3)),
    "floored": lambda: made_up(np.maximum(NORMAL, 0), [1.0, 2.0], target_bounds=(0, 3)),
    "ratings": lambda: made_up(np.arange(60) % 4, more=CUTS, outcome="ordinal"),
    "outliers": lambda: made_up(np.exp(NORMAL) - 2, [2.0, 3.5], error=20),
    "wild counts": lambda: counts(2, error=20),
}
REGULAR = list(KINDS)[:-2]


def moments_for(kind):
    offset, unit = {"few": (2, 2), "wild counts": (2, 2), "many": (14, 7)}.get(kind, (0, 1))
    return offset + unit * MEAN, unit**2 * VARIANCE


def simulated(outcome, mean, variance):
    rng = np.random.default_rng(1)
    latent = rng.normal(np.repeat(mean, COUNT, 1), np.repeat(variance, COUNT, 1) ** 0.5)
    return np.hstack(outcome.simulate(latent, rng).reshape(2, -1, COUNT))


@pytest.mark.parametrize("kind", REGULAR)
def test_moments_are_those_of_simulated_observations(kind):
    outcome, latent = KINDS[kind](), moments_for(kind)
    y = simulated(outcome, *latent)
    squares, root = (y - y.mean(1, keepdims=True)) ** 2, np.sqrt(y.shape[1])
    assert (np.abs(outcome.mean(*latent) - y.mean(1)) <= 4 * y.std(1) / root + 1e-5).all()
    error = np.abs(outcome.std(*latent) ** 2 - squares.mean(1))
    assert (error <= 4 * squares.std(1) / root + 1e-5).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("p", [0.01, 0.3, 0.95])
def test_quantiles_are_those_of_simulated_observations(kind, p):
    outcome, latent = KINDS[kind](), moments_for(kind)
    y, q = simulated(outcome, *latent), outcome.quantile(*latent, p)[:, None]
    error = 4 * np.sqrt(p * (1 - p) / y.shape[1])
    assert ((y < q).mean(1) < p + error).all()
    assert ((y <= q).mean(1) > p - error).all()


@pytest.mark.parametrize("kind", ["plain", "warped", "log"])
def test_the_density_is_the_slope_of_the_quantiles(kind):
    """This fails without the Jacobian of the units, the warp or the logarithm."""
    outcome = KINDS[kind]()
    low, middle, high = (outcome.quantile(MEAN, VARIANCE, p) for p in (0.699, 0.7, 0.701))
    density = np.exp(outcome.log_score(MEAN, VARIANCE, middle))
    np.testing.assert_allclose(density, 0.002 / (high - low), rtol=1e-3)


def test_the_density_holds_every_size_of_outlier():
    y = 50 + 3 * NORMAL
    values, unit = np.array([50.0, 60, -900]), y.std(ddof=1)
    expected = sum(
        weight * norm.pdf(values, y.mean() + unit * MEAN, unit * np.sqrt(VARIANCE + sd**2)).mean(0)
        for weight, sd in [(0.8, 0), (0.15, 3), (0.05, 1e3)]
    )
    score = made_up(y, error=0).log_score(MEAN, VARIANCE, values)
    np.testing.assert_allclose(score, np.log(expected), rtol=1e-7)


@pytest.mark.parametrize("kind", ["labels", "few", "ratings"])
def test_probabilities_are_the_simulated_frequencies(kind):
    outcome, latent = KINDS[kind](), moments_for(kind)
    y = simulated(outcome, *latent)
    for value in range({"labels": 2, "few": 5, "ratings": 4}[kind]):
        p = np.exp(outcome.log_score(*latent, np.full(3, float(value))))
        assert (np.abs((y == value).mean(1) - p) <= 4 * np.sqrt(p / y.shape[1]) + 1e-5).all()


def test_an_end_of_the_scale_has_its_simulated_mass():
    outcome = KINDS["floored"]()
    y, p = (
        simulated(outcome, MEAN, VARIANCE),
        np.exp(outcome.log_score(MEAN, VARIANCE, np.zeros(3))),
    )
    assert (np.abs((y == 0).mean(1) - p) <= 4 * np.sqrt(p / y.shape[1]) + 1e-5).all()
    assert (outcome.log_score(MEAN, VARIANCE, np.array([-0.1, 3.1, 9])) == -np.inf).all()


def test_a_count_over_an_exposure_is_close_to_poisson():
    """Freeman and Tukey's approximation is good to about 0.02 from a mean of 1/2 up."""
    exposure, noise = np.array([0.1, 1.0, 8.0]), {"sigma2": 0.25, "gamma": 0, "exposure_share": 1}
    given = {"offset": np.log(exposure), "more": [noise] * 2, "exposure": np.ones(60)}
    outcome = made_up(np.arange(60) % 9, outcome="count", **given)
    latent = np.full((2, 3), 5**0.5), np.tile(0.25 / exposure, (2, 1))
    counts = np.arange(70.0)[:, None] * np.ones(3)
    below = np.exp([outcome.log_score(*latent, count) for count in counts]).cumsum(0)
    np.testing.assert_allclose(below, poisson.cdf(counts, 5 * exposure), atol=0.025)
    np.testing.assert_allclose(outcome.mean(*latent), 5 * exposure, rtol=0.02)
    np.testing.assert_array_equal(outcome.quantile(*latent, 0.9), (below < 0.9).sum(0))


def test_impossible_missing_and_far_values():
    score = KINDS["few"]().log_score(MEAN, VARIANCE, np.array([-1, 0.5, np.nan]))
    np.testing.assert_array_equal(score, [-np.inf, -np.inf, np.nan])
    assert np.isfinite(KINDS["few"]().log_score(MEAN, VARIANCE, np.full(3, 1e4))).all()
    assert (KINDS["log"]().log_score(MEAN, VARIANCE, np.zeros(3)) == -np.inf).all()


def test_a_new_outlier_is_no_wilder_than_the_fitted_ones():
    y = 50 + 3 * NORMAL
    plain, clean, wild = (
        made_up(y, error=error).interval(MEAN, VARIANCE, 0.999) for error in (None, 0, 20)
    )
    np.testing.assert_allclose(clean, plain)
    assert (np.diff(wild, axis=0) > 10 * np.diff(plain, axis=0)).all()
    assert np.abs(wild - 50).max() < 4 * 20 * y.std()


def test_bounds_of_a_skewed_positive_target_are_positive():
    assert (KINDS["positive"]().quantile(MEAN - 5, VARIANCE, 0.001) > 0).all()
    symmetric = made_up(3 + NORMAL, [0.0, 0.0])
    assert symmetric.linear
    assert (symmetric.quantile(MEAN - 5, VARIANCE, 0.001) < 0).all()


def test_quantiles_of_far_apart_draws():
    outcome = made_up((NORMAL - NORMAL.mean()) / NORMAL.std(ddof=1))
    latent = np.array([[-10.0], [10.0]]), np.array([[1.0], [4.0]])
    expected = [-10 + norm.ppf(0.1), 10 + 2 * norm.ppf(0.9)]
    np.testing.assert_allclose(outcome.interval(*latent, 0.9)[:, 0], expected, atol=1e-8)
    assert outcome.std(*latent)[0] ** 2 == pytest.approx(102.5)
    sharp = outcome.interval(latent[0], np.full((2, 1), 1e-30), 0.9)
    np.testing.assert_allclose(sharp[:, 0], [-10, 10], atol=1e-8)


def test_the_band_of_a_probability():
    mean, variance = np.tile(MEAN[0], (2, 1)), np.full((2, 3), 0.2)
    band = KINDS["two numbers"]().band(mean, variance, np.full((2, 3), 0.25), 0.9)
    expected = norm.cdf((MEAN[0] + norm.ppf([[0.05], [0.95]]) * 0.2**0.5) / 0.5)
    np.testing.assert_allclose(band, expected, rtol=1e-3)
