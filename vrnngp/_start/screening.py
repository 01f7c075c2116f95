"""Screening: fit all ranges at once with optax on a subsample, and rank the variables.

The fit is an exact Matern GP with an L1 penalty on the inverse ranges. It sees interactions,
which single add/remove moves would need thousands of tries to find.
"""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from vrnngp._model import marginal, priors
from vrnngp._model.covariance import Covariance
from vrnngp._model.data import Data
from vrnngp._model.parameters import Layout
from vrnngp._model.solvers import exact
from vrnngp._model.solvers.base import Points
from vrnngp._start.optimization import Tick, ascend

_PENALTY = 2.0


def fit_all_ranges(
    layout: Layout, data: Data, allowed: np.ndarray, theta: np.ndarray, tick: Tick
) -> np.ndarray:
    """theta after fitting the ranges of all allowed variables together."""

    def value_and_grad(theta: np.ndarray) -> tuple[Array, Array]:
        tick()
        return _all_ranges_objective(layout, data, allowed, theta)

    return ascend(value_and_grad, theta, 60, 0.25)


def suspects(
    layout: Layout, data: Data, active: np.ndarray, theta: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Variables that track what the model leaves over: smoothly, and in any shape at all.

    The first kind is found through values, squares and pairwise products, the second through
    the likeness of errors that are adjacent along the variable.
    """
    n = int(data.num_rows)
    residual = np.asarray(_left_out_errors(layout, data, active, theta))[:n]
    residual = residual - residual.mean()
    X = np.asarray(data.columns)[:, :n]
    X = X - X.mean(1, keepdims=True)
    squares = X * X
    strongest = np.zeros(len(X))
    for low in range(0, len(X), 512):
        rows = slice(low, low + 512)
        spread = np.sqrt((squares[rows] * residual**2) @ squares.T) + 1e-12
        strongest[rows] = (np.abs((X[rows] * residual) @ X.T) / spread).max(1)
    linear = np.abs(X @ residual) / (np.sqrt(squares @ residual**2) + 1e-12)
    columns = np.concatenate([np.argsort(-strongest)[:6], np.argsort(-linear)[:3]])
    along = residual[np.argsort(X, axis=1, kind="stable")]
    likeness = sum((along[:, lag:] * along[:, :-lag]).sum(1) for lag in (1, 2, 3))
    variable = np.asarray(data.variable)
    return variable[columns], variable[np.argsort(-likeness)[:1]]


def swap_partners(
    X: np.ndarray, variable: np.ndarray, count: int = 8
) -> tuple[np.ndarray, np.ndarray]:
    """Each variable's most correlated others, and weights that favour the closest."""
    first_columns = np.flatnonzero(np.diff(variable, prepend=-1))
    Z = X[:2000, first_columns] - X[:2000, first_columns].mean(0)
    Z /= np.linalg.norm(Z, axis=0) + 1e-12
    d = Z.shape[1]
    partners, weights = [], []
    for low in range(0, d, 512):
        affinity = (Z[:, low : low + 512].T @ Z) ** 4 + 1e-12
        np.fill_diagonal(affinity[:, low:], 1e-24)
        closest = np.argsort(-affinity, axis=1, kind="stable")[:, : min(count, d)]
        partners.append(closest)
        weights.append(np.take_along_axis(affinity, closest, axis=1))
    stacked = np.concatenate(weights)
    return np.concatenate(partners).astype(np.int32), stacked / stacked.sum(1, keepdims=True)


def _correlation_matrix(layout: Layout, data: Data, active: Array, theta: Array) -> Array:
    points = Points(data.columns.T * active[data.variable], data.num_rows, data.neighbors)
    values = layout.values(theta)
    return exact.correlation_matrix(
        points, Covariance(values["rho"][data.variable], values["gamma"])
    )


@partial(jax.jit, static_argnums=0)
@partial(jax.value_and_grad, argnums=3)
def _all_ranges_objective(layout: Layout, data: Data, allowed: Array, theta: Array) -> Array:
    K = _correlation_matrix(layout, data, allowed, theta)
    log_det, gram = exact.log_det_and_gram(K, jnp.column_stack([data.present, data.y]))
    log_likelihood, _ = marginal.integrate(
        log_det, gram, data.num_rows, jnp.ones(1, bool), jnp.zeros(1), 1e-8
    )
    penalty = _PENALTY * jnp.exp(-theta[layout.own]).sum()
    return (
        log_likelihood + priors.LOGIT_GAMMA.log_density(layout.unflatten(theta)["gamma"]) - penalty
    )


@partial(jax.jit, static_argnums=0)
def _left_out_errors(layout: Layout, data: Data, active: Array, theta: Array) -> Array:
    L = exact.whitening_matrix(_correlation_matrix(layout, data, active, theta))
    return exact.DenseFactor(L).leave_one_out(data.y)[0]
