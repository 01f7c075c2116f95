import jax
import jax.numpy as jnp
import numpy as np
import pytest

import vrnngp
from tests import plain
from tests.samples import oracle
from vrnngp._model.covariance import Covariance
from vrnngp._model.paper import reference_prior
from vrnngp._model.solvers.base import Points

pytestmark = pytest.mark.usefixtures("x64")


def test_matches_robustgasp():
    (case,) = oracle("reference_prior")["cases"]
    X = np.array(case["X"])[:, case["active"]]
    index = vrnngp.find_neighbors(X, len(X) - 1)
    for point in case["points"]:
        rho, gamma, expected = point["rho"], point["gamma"], point["expected"]
        value = vrnngp.log_reference_prior(X, index, rho=rho, gamma=gamma)
        assert value == pytest.approx(expected["log_prior"], abs=1e-8)


def test_value_and_gradient_with_few_neighbors_and_repeated_rows():
    X = np.random.default_rng(0).normal(size=(25, 2))
    X[20:] = X[:5]
    index = plain.neighbors(X, 4)

    def expected(p):
        return plain.log_reference_prior(X, index, p[:1], p[1])

    value_and_grad = jax.jit(
        jax.value_and_grad(lambda p: vrnngp.log_reference_prior(X, index, rho=p[0], gamma=p[1]))
    )
    for p in np.array([[0.7, 0.5], [3.0, 0.98]]):
        value, gradient = value_and_grad(p)
        assert value == pytest.approx(expected(p), abs=1e-8)
        differences = [(expected(p + h) - expected(p - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
        np.testing.assert_allclose(gradient, differences, rtol=1e-5)


@pytest.mark.parametrize("case", oracle("vecchia_loglik")["cases"], ids=lambda case: case["name"])
def test_fast_information_is_twice_that_of_gpgp(case):
    X, rho = np.array(case["X"])[:, case["active"]], np.array(case["rho"])
    points = Points(X, len(X), plain.neighbors(X / rho, case["m"]), X.T[:0])
    information = jax.jit(lambda p, *c: reference_prior.approximate_information(p, Covariance(*c)))(
        points, rho, case["gamma"]
    )
    expected = np.array(case["expected"]["fisher_information"])
    np.testing.assert_allclose(information / 2, expected, rtol=1e-8, atol=1e-8)


def test_fast_prior_and_its_gradient_over_several_blocks():
    X = np.random.default_rng(1).normal(size=(300, 2))
    index, p = plain.neighbors(X, 2), np.array([1.3, 0.8])

    def prior(p):
        return reference_prior.half_log_det(
            reference_prior.approximate_information(
                Points(jnp.array(X), len(X), index, X.T[:0]), Covariance(p[0], p[1])
            )
        )

    def expected(p):
        return plain.log_approximate_prior(X, index, p[:1], p[1])

    value, gradient = jax.jit(jax.value_and_grad(prior))(jnp.array(p))
    assert value == pytest.approx(expected(p), abs=1e-8)
    differences = [(expected(p + h) - expected(p - h)) / 2e-6 for h in 1e-6 * np.eye(2)]
    np.testing.assert_allclose(gradient, differences, rtol=1e-5)
