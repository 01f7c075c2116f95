"""The weight that carries a binary outcome's z, against the labels' own probability."""

import jax
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from tests.sampler.problems import blank_problem
from vrnngp._sampler import carried
from vrnngp._start.sites import fit_sites
from vrnngp._support import compiled

pytestmark = pytest.mark.usefixtures("x64")


class Labels:
    """A table of n labels, at the start's set and theta."""

    def __init__(self, n):
        self.n, self.rng = n, np.random.default_rng(0)
        X = pd.DataFrame(self.rng.normal(size=(n, 2)))
        _, self.spec, problem = blank_problem(X, X[0] + X[1] ** 2 > 0.7, outcome="binary")
        self.problem = jax.device_put(problem)
        self.data, start = self.problem.data, self.problem.start
        self.position, self.sign = (start.members, start.theta), 2 * np.asarray(self.data.y) - 1
        self.block = self.spec.model.gather(self.data, start.members)
        fitted = problem.controls.sites
        wild = np.abs(fitted * self.rng.uniform(0, 1, fitted.shape)) * [[1], [0.3]]
        self.sites = {"none": 0 * fitted, "fitted": fitted, "arbitrary": wild}

    def log_weights(self, kind, count):
        model = carried.CarriedModel(**vars(self.spec.model), sites=self.sites[kind])
        points = model.points(self.data, self.block, self.data.neighbors)

        def weigh(u):
            data = self.data._replace(y=u)
            return model.log_likelihood(data, self.block, points, self.position[1])[0]

        return np.asarray(jax.vmap(weigh)(self.sign * self.rng.random((count, len(self.sign)))))


@pytest.fixture(scope="module")
def few():
    with compiled.x64():
        return Labels(7)


@pytest.mark.parametrize("kind", ["none", "fitted", "arbitrary"])
def test_the_mean_weight_is_the_probability_of_the_labels(few, kind):
    covariance = carried.latent_covariance(few.spec.model, few.data, few.block, few.position[1])
    signed = (covariance * np.outer(few.sign, few.sign))[: few.n, : few.n]
    exact = stats.multivariate_normal(cov=signed, abseps=1e-7, seed=0).cdf(np.zeros(few.n))
    weights = np.exp(few.log_weights(kind, 20_000))
    assert abs(weights.mean() - exact) < 4 * stats.sem(weights) + 1e-7


@pytest.mark.parametrize("kind", ["none", "fitted", "arbitrary"])
def test_z_comes_back_from_its_quantiles(few, kind):
    problem = few.problem._replace(controls=few.problem.controls._replace(sites=few.sites[kind]))
    z = few.sign * few.rng.uniform(0.05, 1, len(few.sign)) * few.data.present
    view = carried.given_quantiles(few.spec, problem, *few.position, z)
    np.testing.assert_allclose(carried.latent_response(*view, *few.position), z, atol=1e-8)


def test_fitted_sites_steady_the_weight():
    labels = Labels(60)
    assert labels.log_weights("fitted", 500).var() < labels.log_weights("none", 500).var() / 2


def test_sites_of_independent_rows_give_half_normal_moments():
    variance, sign = np.array([0.5, 4.0]), np.array([1, -1])
    precision, shift = fit_sites(np.diag(variance), sign > 0)
    total, half = precision + 1 / variance, stats.halfnorm(scale=variance**0.5)
    np.testing.assert_allclose(shift / total, sign * half.mean(), rtol=1e-6)
    np.testing.assert_allclose(1 / total, half.var(), rtol=1e-6)
