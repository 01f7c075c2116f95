"""The warp, and one row's draw given its neighbours."""

import jax
import numpy as np
import pytest
from scipy import stats

from tests import plain
from vrnngp._model.observation.continuous import Continuous
from vrnngp._model.observation.discrete import Count
from vrnngp._model.observation.warp import Warp, place_knots, symmetric_strength

KNOTS = np.array([1.0, 9.0, 3.0, 2.0, 5.0])
ALPHA = 1e-4


@pytest.mark.parametrize("strength", [0.0, 0.3, -4.0, 9.0])
def test_the_warp_its_inverse_and_its_slope(strength):
    warp, y = Warp(strength, KNOTS), np.array([-999, 0.5, 1.01, 3, 8.9, 40])
    np.testing.assert_allclose(warp.forward(y), plain.warp(y, strength, KNOTS), rtol=1e-6)
    np.testing.assert_allclose(warp.inverse(warp.forward(y)), y, rtol=1e-9)
    slope = (warp.forward(y + 1e-6) - warp.forward(y - 1e-6)) / 2e-6
    np.testing.assert_allclose(np.exp(warp.log_slope(y)), slope, rtol=1e-4)
    assert warp.forward(3.0) == pytest.approx(3)
    assert warp.forward(5.0) - warp.forward(2.0) == pytest.approx(3)


def test_knots_pass_over_a_sentinel_and_allow_the_logarithm():
    normal = np.random.default_rng(0).normal(size=500)
    y = np.exp(1.5 * normal)
    knots = place_knots(np.append(y, -999))
    assert -0.01 < knots[0] < y.min()
    assert np.corrcoef(Warp(symmetric_strength(y, knots), knots).forward(y), normal)[0, 1] > 0.99
    assert symmetric_strength(normal, place_knots(normal)) == 0


@pytest.mark.parametrize(
    ("observation", "bounds"),
    [(Continuous(True), (5, 5)), (Count(True), (4, 6)), (Count(True), (-np.inf, -3))],
)
def test_a_rows_draw_follows_its_posterior(x64, observation, bounds):
    """Against quadrature of prior times likelihood."""
    rng, count = np.random.default_rng(0), 20_000
    ladder, weights, mean, sd = np.array([0, 2, 9.0]), np.array([0.9, 0.07, 0.03]), 0.5, 1.3
    rows = np.vstack(
        [np.tile([*bounds, sd], (count, 1)).T, rng.random((2, count)), rng.normal(size=count)]
    )
    drawn = jax.jit(observation.draw)(rows, np.full(count, mean), ladder, weights)

    z = np.linspace(-12, 12, 48_001)
    errors = stats.norm(z, ladder[1:, None])
    if bounds[0] == bounds[1]:
        regular, others = weights[0] * stats.norm(mean, sd).pdf(5), errors.pdf(5)
    else:
        regular = weights[0] * np.diff(stats.norm(mean, sd).cdf(bounds))[0]
        others = errors.cdf(bounds[1]) - errors.cdf(bounds[0])
    mass = np.cumsum(weights[1:] @ others * stats.norm(mean, sd).pdf(z)) * (z[1] - z[0])
    chance, outlying = mass[-1] / (mass[-1] + regular), np.array(drawn.rung) > 0
    assert drawn.outlier_probability[0] == pytest.approx(chance, rel=1e-3)
    assert stats.binomtest(int(outlying.sum()), count, chance).pvalue > ALPHA
    assert (
        stats.kstest(drawn.z[outlying], lambda x: np.interp(x, z, mass / mass[-1])).pvalue > ALPHA
    )
    assert (bounds[0] <= drawn.z[~outlying]).all()
    assert (drawn.z[~outlying] <= bounds[1]).all()


def test_an_interval_far_in_the_tail_gives_a_draw_inside_it(x64):
    lower, upper, u = np.array([50.0, -np.inf, 9]), np.array([np.inf, -60, 10]), np.full(3, 0.5)
    seen = jax.jit(Count().draw_seen)(lower, upper, np.zeros(3), np.ones(3), u)
    np.testing.assert_allclose(seen, stats.truncnorm(lower, upper).median(), atol=1e-3)
