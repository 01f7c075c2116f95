"""The public densities, as pure JAX functions."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from vrnngp._model.covariance import Covariance, matern52
from vrnngp._model.linalg import unfused
from vrnngp._model.paper.reference_prior import exact_information, half_log_det
from vrnngp._model.solvers.base import Points
from vrnngp._model.solvers.conditionals import conditional, inner
from vrnngp._model.solvers.distances import squared_distances
from vrnngp._model.solvers.neighbors import as_matrix
from vrnngp._model.solvers.nngp import NNGPSolver, map_blocks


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
    terms = partial(_row_terms, covariance)
    blocks = map_blocks(terms, X, points.neighbors, jnp.arange(len(X)), residual.astype(X.dtype))
    log_det, squares = (block.sum() for block in blocks)
    return -0.5 * (len(X) * jnp.log(2 * jnp.pi * sigma2) + log_det + squares / sigma2)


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


def _row_terms(
    covariance: Covariance, points: Array, present: Array, residual: Array
) -> tuple[Array, Array]:
    """log F_i and (r_i - b_i' r_N(i))^2 / F_i for a block of rows.

    The sampler's form of this leans on barriers that XLA drops under a caller's own `jit`.
    """
    rho, (first, second) = covariance.rho, np.triu_indices(len(present), 1)
    if rho.ndim:
        squared = unfused(partial(squared_distances, scale=rho**-2), points)
    else:  # derivatives in a shared range need not touch the columns
        ones = jnp.ones(len(points), points.dtype)
        squared = unfused(partial(squared_distances, scale=ones), points) * rho**-2
    weight = present.astype(points.dtype)
    pairs = covariance.gamma * matern52(squared) * (weight[first] * weight[second])
    weights, variances = conditional(lax.optimization_barrier(pairs), len(present) - 1, gather=True)
    errors = residual[-1] - inner(weights, residual[:-1])
    return jnp.log(variances), weight[-1] * errors**2 / variances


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
