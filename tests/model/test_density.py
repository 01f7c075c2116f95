"""The NNGP density and kriging, against other packages and dense algebra."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import multivariate_normal

import vrnngp
from tests import plain
from tests.samples import oracle
from vrnngp._model import linalg, marginal
from vrnngp._model.covariance import Covariance
from vrnngp._model.solvers import distances, exact, nngp
from vrnngp._model.solvers.base import Points

pytestmark = pytest.mark.usefixtures("x64")


def cases(name, quick=""):
    """Those without ``quick`` in their names are left to the longer runs."""
    later = [pytest.mark.slow]
    every = [
        pytest.param(case, id=case["name"], marks=later * (quick not in case["name"]))
        for case in oracle(name)["cases"]
    ]
    return pytest.mark.parametrize("case", every)


def unpack(case):
    X, y = np.array(case["X"])[:, case["active"]], np.array(case["y"])
    return X, y, y - X @ case["beta"], np.array(case["rho"])


@cases("vecchia_loglik")
def test_neighbors_and_density_match_gpgp_and_gpboost(case):
    X, _, residual, rho = unpack(case)
    index = vrnngp.find_neighbors(X / rho, case["m"])
    assert [row[row >= 0].tolist() for row in np.array(index)] == case["expected"]["neighbors"]
    value = vrnngp.nngp_log_density(
        residual, X, index, rho=rho, gamma=case["gamma"], sigma2=case["sigma2"]
    )
    assert value == pytest.approx(case["expected"]["loglik"], abs=1e-8)
    assert value == pytest.approx(case["expected"]["loglik_gpboost"], abs=1e-8)


@cases("vecchia_loglik", quick="pervar_k3")
def test_beta_conditional_and_gradient_match_gpgp(case):
    X, y, _, rho = unpack(case)
    expected, index = case["expected"], plain.neighbors(X / rho, case["m"])
    points, covariance = Points(X, len(X), index, X.T[:0]), (rho, case["gamma"])
    solver = nngp.NNGPSolver(case["m"])
    _, gram = jax.jit(lambda y, p, c: solver.log_det_and_gram(p, Covariance(*c), y))(
        np.c_[X, y], points, covariance
    )
    k = X.shape[1]
    _, conjugate = marginal.integrate(
        0.0, gram, jnp.array(len(y)), jnp.ones(k, bool), jnp.zeros(k), 0.0
    )
    R = np.array(conjugate.factor)
    np.testing.assert_allclose(
        np.linalg.solve(R.T, conjugate.shift), expected["beta_hat"], atol=1e-8
    )
    np.testing.assert_allclose(R @ R.T / case["sigma2"], expected["beta_information"], atol=1e-8)

    def density(p):
        residual = y - X @ expected["beta_hat"]
        return vrnngp.nngp_log_density(
            residual, X, index, sigma2=jnp.exp(p[0]), rho=p[1:-1], gamma=p[-1]
        )

    gradient = jax.grad(density)(np.r_[np.log(case["sigma2"]), rho, case["gamma"]])
    np.testing.assert_allclose(gradient, expected["grad_at_beta_hat"], atol=1e-8)


@pytest.mark.parametrize(("n", "k", "m"), [(12, 2, 11), (30, 6, 29), (333, 6, 4), (1, 1, 1)])
def test_density_is_the_dense_gaussian_of_k_tilde(n, k, m):
    rng = np.random.default_rng(n)
    X, residual, rho = rng.normal(size=(n, k)), rng.normal(size=n), rng.uniform(1, 3, k)
    index = np.array(vrnngp.find_neighbors(X, m))
    K = plain.covariance(X, rho, 0.9)
    expected = multivariate_normal(cov=1.7 * (plain.nngp_covariance(K, index) if m < n - 1 else K))
    value = vrnngp.nngp_log_density(residual, X, index, rho=rho, gamma=0.9, sigma2=1.7)
    assert value == pytest.approx(expected.logpdf(residual), abs=1e-8)


@pytest.mark.parametrize("path", ["nngp", "dense"])
def test_gradients_in_every_argument_with_repeated_rows(path):
    rng = np.random.default_rng(0)
    X = np.tile(rng.normal(size=(150, 5)), (2, 1))
    arguments = [rng.normal(size=300), X, rng.uniform(1, 3, 5), np.array(0.8)]
    index = vrnngp.find_neighbors(X, 4)

    @jax.jit
    def density(residual, X, rho, gamma):
        if path == "nngp":
            return vrnngp.nngp_log_density(residual, X, index, rho=rho, gamma=gamma, sigma2=2.0)
        K = exact.correlation_matrix(Points(X, 300, index, X.T[:0]), Covariance(rho, gamma))
        log_det, gram = exact.log_det_and_gram(K, residual[:, None])
        return log_det + gram[0, 0]

    for i, gradient in enumerate(jax.grad(density, (0, 1, 2, 3))(*arguments)):
        step = 1e-6 * rng.normal(size=gradient.shape)
        up, down = (
            density(*(a + sign * step if j == i else a for j, a in enumerate(arguments)))
            for sign in (1, -1)
        )
        assert float((gradient * step).sum()) == pytest.approx(float(up - down) / 2, rel=1e-5)


@pytest.mark.parametrize(("k", "size"), [(1, 2), (19, 4), (3, 20), (2, 70)])
def test_every_form_of_the_distances_and_its_gradient(k, size):
    rng = np.random.default_rng(0)
    points, scale = rng.normal(size=(k, size, 1)), rng.random(k)

    def expected(points, scale):
        gaps = points[:, :, None] - points[:, None]
        return jnp.einsum("c,cijr->ijr", scale, gaps**2)[np.triu_indices(size, 1)]

    def with_gradient(form):
        value, pull_back = jax.vjp(form, points, scale)
        return value, pull_back(jnp.sin(value))

    found = jax.jit(lambda: with_gradient(distances.squared_distances))()
    jax.tree.map(np.testing.assert_allclose, found, with_gradient(expected))


def test_vmap_applies_and_the_dtype_follows_the_input():
    X = np.random.default_rng(0).normal(size=(20, 2)).astype(np.float32)
    index = vrnngp.find_neighbors(X, 3)

    def density(rho):
        return vrnngp.nngp_log_density(X[:, 0], X, index, rho=rho, gamma=0.5, sigma2=1.0)

    values = jax.vmap(density)(jnp.array([0.5, 2.0]))
    assert values.dtype == np.float32
    np.testing.assert_allclose(values, [density(0.5), density(2.0)], rtol=1e-5)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"residual": np.zeros(4)}, "residual has shape"),
        ({"X": np.zeros(5)}, "rows, columns"),
        ({"neighbors": np.zeros((4, 2), int)}, "neighbors has shape"),
        ({"rho": np.ones(3)}, "rho has shape"),
    ],
)
def test_mismatched_shapes_are_named(change, message):
    arguments = {"residual": np.zeros(5), "X": np.eye(5, 2), "neighbors": np.full((5, 2), -1)}
    with pytest.raises(ValueError, match=message):
        vrnngp.nngp_log_density(**(arguments | {"rho": 1, "gamma": 0.5, "sigma2": 1} | change))


@cases("prediction")
def test_kriging_matches_gpboost(case):
    X, _, residual, rho = unpack(case)
    X_new = np.array(case["X_new"])[:, case["active"]]
    index = np.argsort((((X_new[:, None] - X) / rho) ** 2).sum(-1))[:, : case["m"]]
    old, new = Points(X, len(X), index, X.T[:0]), Points(X_new, len(X_new), index, X_new.T[:0])

    @jax.jit
    def krige(old, rho, residual, new):
        return nngp.NNGPSolver(case["m"]).krige(old, Covariance(rho, case["gamma"]), residual, new)

    mean, variance = krige(old, rho, residual, new)
    expected = case["expected"]
    np.testing.assert_allclose(mean + X_new @ case["beta"], expected["mean"], atol=1e-8)
    np.testing.assert_allclose(case["sigma2"] * variance, expected["var_response"], atol=1e-8)


def test_batched_factorisations_and_their_derivatives_match_the_library():
    rng = np.random.default_rng(0)
    roots, b = rng.normal(size=(3, 5, 8)), rng.normal(size=5)

    def ours(root):
        L = linalg.cholesky(root @ root.T)
        return linalg.solve_lower(L, linalg.solve_lower(L, b), transpose=True) @ jnp.diagonal(L)

    def library(root):
        K = root @ root.T
        return jnp.linalg.solve(K, b) @ jnp.diagonal(jnp.linalg.cholesky(K))

    found, expected = (jax.jit(jax.vmap(jax.hessian(f)))(roots) for f in (ours, library))
    np.testing.assert_allclose(found, expected, atol=1e-9)
