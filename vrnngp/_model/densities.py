"""The public densities, as pure JAX functions."""

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from vrnngp._model.covariance import Covariance
from vrnngp._model.reference_prior import exact_information, half_log_det
from vrnngp._model.solvers.base import Points
from vrnngp._model.solvers.neighbors import as_matrix
from vrnngp._model.solvers.nngp import NNGPSolver


@jax.jit
def nngp_log_density(
    residual: ArrayLike,
    X: ArrayLike,
    neighbors: ArrayLike,
    *,
    rho: ArrayLike,
    gamma: ArrayLike,
    sigma2: ArrayLike,
) -> Array:
    """log N(residual | 0, sigma2 K~), constants included.

    K~ is the NNGP form of (1 - gamma) I + gamma Matern52(|(x - x') / rho|).

    Args:
        residual: Shape (n,), the target minus its trend.
        X: Shape (n, k), the active columns.
        neighbors: Shape (n, m), from `find_neighbors`.
        rho: One range, or one for each column.
        gamma: The signal's share of the variance, between 0 and 1.
        sigma2: The variance of signal and noise together.
    """
    points, covariance = _checked_arguments(X, neighbors, rho, gamma)
    X, residual = points.X, jnp.asarray(residual)
    if residual.shape != X.shape[:1]:
        raise ValueError(f"residual has shape {residual.shape}, but X has {len(X)} rows.")
    factor = NNGPSolver(points.neighbors.shape[1]).factor(points, covariance)
    residual = residual.astype(X.dtype)
    errors, variances = residual - factor.neighbor_mean(residual), sigma2 * factor.variances
    return -0.5 * (jnp.log(2 * jnp.pi * variances) + errors**2 / variances).sum()


@jax.jit
def log_reference_prior(
    X: ArrayLike, neighbors: ArrayLike, *, rho: ArrayLike, gamma: ArrayLike
) -> Array:
    """The exact 0.5 log det I_R: an unnormalised log density on (rho, gamma). Costs O(n^3).

    Args:
        X: Shape (n, k), the active columns, which are also the trend.
        neighbors: Shape (n, m), from `find_neighbors`.
        rho: One range, or one for each column.
        gamma: The signal's share of the variance, between 0 and 1.
    """
    points, covariance = _checked_arguments(X, neighbors, rho, gamma)
    solver, used = NNGPSolver(points.neighbors.shape[1]), jnp.ones(points.X.shape[1], bool)
    return half_log_det(exact_information(solver, points, covariance, used))


def _checked_arguments(
    X: ArrayLike, neighbors: ArrayLike, rho: ArrayLike, gamma: ArrayLike
) -> tuple[Points, Covariance]:
    """The public functions' shared arguments as arrays of matching shape and type."""
    X, neighbors = as_matrix(X), jnp.asarray(neighbors)
    if neighbors.ndim != 2 or len(neighbors) != len(X):
        raise ValueError(f"neighbors has shape {neighbors.shape}, but X has {len(X)} rows.")
    if not jnp.issubdtype(neighbors.dtype, jnp.integer):
        raise ValueError(f"neighbors must hold row numbers, not {neighbors.dtype} values.")
    if neighbors.shape[1] == 0:
        neighbors = jnp.full((len(X), 1), -1)
    rho, gamma = jnp.asarray(rho, X.dtype), jnp.asarray(gamma, X.dtype)
    if rho.shape not in ((), (1,), X.shape[1:]):
        raise ValueError(f"rho has shape {rho.shape}: give one value, or {X.shape[1]}.")
    if gamma.shape != ():
        raise ValueError(f"gamma must be one number, but has shape {gamma.shape}.")
    rho = rho.reshape(()) if rho.size == 1 else rho
    return Points(X, len(X), neighbors, X.T[:0]), Covariance(rho, gamma)
