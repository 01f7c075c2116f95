"""The NNGP density: K~^-1 = B' F^-1 B, where row i of B is 1 at i and -b_i at its neighbours.

``neighbors`` is an (n, m) integer array with -1 for an absent neighbour. Tables are padded
with rows that have no neighbours and are nobody's neighbour.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from vrnngp._model.conditionals import block_size, conditional, inner, pair_correlations
from vrnngp._model.covariance import Correlation, matern52


class Factors(NamedTuple):
    """The paper's B_i, shape (n, m), and F_i / sigma2, shape (n,)."""

    weights: Array
    variances: Array


def map_blocks(
    function: Callable[..., Any], X: Array, neighbors: Array, rows: Array, *vectors: Array
) -> Any:
    """Stack function(points, present, *vectors' values) over blocks of ``rows`` of X.

    Each row comes after its neighbours, and a row of -1 is absent. A block gathers its own
    values, and reverse mode recomputes it, so memory stays at one block's worth.
    """
    size = block_size(len(rows))
    # Flattening makes XLA store each row in one piece, so a neighbour costs one trip to memory.
    table = lax.optimization_barrier(X.ravel()).reshape(X.shape)

    def one_block(start: Array) -> Any:
        place = start + jnp.arange(size, dtype=start.dtype)
        own, others = (jnp.take(a, place, axis=0, fill_value=-1) for a in (rows, neighbors))
        index = lax.optimization_barrier(jnp.vstack([others.T, own.astype(others.dtype)]))
        points, *values = (
            a.at[jnp.maximum(index, 0)].get(mode="promise_in_bounds") for a in (table, *vectors)
        )
        points, values = lax.optimization_barrier((jnp.moveaxis(points, -1, 0), values))
        return function(points, index >= 0, *values)

    starts = jnp.arange(0, len(rows), size, dtype=jnp.int32)
    if len(starts) == 1:
        return jax.tree.map(lambda result: result[None], one_block(starts[0]))
    return lax.map(jax.checkpoint(one_block, prevent_cse=False), starts)


def factors(
    X: Array,
    neighbors: Array,
    rho: Array,
    gamma: Array,
    correlation: Correlation = matern52,
    rows: Array | None = None,
) -> Factors:
    """Condition each row of X, or each of ``rows``, on its neighbours. rho: () or (k,)."""
    n, m = neighbors.shape

    def solve(points: Array, present: Array) -> tuple[Array, Array]:
        return conditional(pair_correlations(points, present, rho, gamma, correlation), m)

    weights, variances = map_blocks(solve, X, neighbors, jnp.arange(n) if rows is None else rows)
    return Factors(weights.transpose(0, 2, 1).reshape(-1, m)[:n], variances.reshape(-1)[:n])


def neighbor_mean(weights: Array, neighbors: Array, values: Array) -> Array:
    """b_i' values[N(i)] for each row i."""
    return (weights * values[jnp.maximum(neighbors, 0)]).sum(1)


def log_det_and_gram(
    X: Array,
    y: Array,
    neighbors: Array,
    rho: Array,
    gamma: Array,
    correlation: Correlation = matern52,
    num_rows: int | Array | None = None,
    with_trend: bool = False,
) -> tuple[Array, Array]:
    """log |K~| and Z' K~^-1 Z, where Z is [y], or [1 X y] ``with_trend``.

    Rows from ``num_rows`` on are padding, and do not count.
    """

    def solve(points: Array, present: Array, y: Array) -> tuple[Array, Array]:
        pairs = pair_correlations(points, present, rho, gamma, correlation)
        weights, variances = conditional(pairs, neighbors.shape[1])
        scale = present[-1] * lax.rsqrt(variances)
        parts = [jnp.ones_like(y)[None], points, y[None]] if with_trend else [y[None]]
        white = [(part[:, -1] - inner(weights, part[:, :-1])) * scale for part in parts]
        Z = lax.optimization_barrier(jnp.concatenate(white))
        return jnp.log(variances), Z @ Z.T

    rows = jnp.arange(len(X))
    rows = rows if num_rows is None else jnp.where(rows < num_rows, rows, -1)
    log_variances, grams = map_blocks(solve, X, neighbors, rows, y)
    return log_variances.sum(), grams.sum(0)


def whitening_matrix(parts: Factors, neighbors: Array) -> Array:
    """F^-1/2 B as a dense lower triangular matrix."""
    n = len(neighbors)
    B = jnp.eye(n, dtype=parts.weights.dtype)
    B = B.at[jnp.arange(n)[:, None], jnp.maximum(neighbors, 0)].add(-parts.weights)
    return B * lax.rsqrt(parts.variances)[:, None]


def checked_arguments(
    X: ArrayLike, neighbors: ArrayLike, rho: ArrayLike, gamma: ArrayLike
) -> tuple[Array, Array, Array, Array]:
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
    return X, neighbors, rho, gamma


def as_matrix(X: ArrayLike) -> Array:
    """X as a floating-point array of shape (n, k)."""
    X = jnp.asarray(X)
    if X.ndim != 2 or 0 in X.shape:
        raise ValueError(f"X must have shape (rows, columns), not {X.shape}.")
    return X if jnp.issubdtype(X.dtype, jnp.floating) else X.astype(float)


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
    X, neighbors, rho, gamma = checked_arguments(X, neighbors, rho, gamma)
    residual = jnp.asarray(residual)
    if residual.shape != X.shape[:1]:
        raise ValueError(f"residual has shape {residual.shape}, but X has {len(X)} rows.")
    log_det, gram = log_det_and_gram(X, residual.astype(X.dtype), neighbors, rho, gamma)
    return -0.5 * (len(X) * jnp.log(2 * jnp.pi * sigma2) + log_det + gram[0, 0] / sigma2)
