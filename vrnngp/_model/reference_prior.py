"""The reference prior |I_R(rho, gamma)|^(1/2), exact and in O(n m^3).

I_R = [[n - k, tr W_a], [tr W_a, tr W_a W_b]] with W_a = (dK~ / da) Q, for a and b in
(rho, gamma). All derivatives of K~ come from forward-mode differentiation.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from vrnngp._model import nngp
from vrnngp._model.conditionals import conditional, multiply, pair_correlations
from vrnngp._model.covariance import Correlation
from vrnngp._model.linalg import cholesky, solve_lower, transposed


def exact_information(
    whitening: Callable[[Array, Array], Array],
    rho: Array,
    gamma: Array,
    trend: Array,
    used: Array,
    num_rows: int | Array,
) -> Array:
    """I_R, given the map from (rho, gamma) to the triangular L with L' L = K~^-1.

    W_a is similar to S_a P, where S_a = L dK~ L' = -(dL L^-1 + its transpose) and P projects
    out the whitened trend. Columns of ``trend`` that are not ``used`` must be zero.
    """
    L, dL = _with_derivatives(lambda p: whitening(p[:-1], p[-1]), jnp.append(rho, gamma))
    ratio = dL @ transposed(solve_lower(L, jnp.eye(len(L), dtype=L.dtype), transpose=True))
    S = -(ratio + ratio.transpose(0, 2, 1))
    white = L @ trend
    gram = white.T @ white + jnp.diag(~used)
    basis = transposed(solve_lower(cholesky(gram), white.T))  # P = I - basis basis'
    half = S @ basis
    both = basis.T @ half

    def products(A: Array) -> Array:
        return A.reshape(len(A), -1) @ A.reshape(len(A), -1).T

    traces = jnp.trace(S, axis1=1, axis2=2) - jnp.trace(both, axis1=1, axis2=2)
    count = num_rows - used.sum()
    return _assemble(count, traces, products(S) - 2 * products(half) + products(both))


def approximate_information(
    X: Array,
    neighbors: Array,
    rho: Array,
    gamma: Array,
    correlation: Correlation,
    num_rows: int | Array,
) -> Array:
    """Twice the Fisher information of the NNGP's conditionals (Guinness 2021).

    tr W_a becomes sum_i dF_i / F_i, and tr W_a W_b becomes
    sum_i (dF_i dF_i' / F_i^2 + 2 db_i' K_N(i) db_i / F_i). The trend is not projected out.
    """

    def one_block(points: Array, present: Array) -> tuple[Array, Array]:
        def solve(p: Array) -> tuple[Array, Array, Array]:
            pairs = pair_correlations(points, present, p[:-1], p[-1], correlation)
            return pairs, *conditional(pairs, neighbors.shape[1])

        (pairs, _, F), (_, db, dF) = _with_derivatives(solve, jnp.append(rho, gamma))
        relative = dF / F
        spread = jax.vmap(multiply, (None, 0))(pairs, db) / F
        return relative.sum(1), relative @ relative.T + 2 * jnp.einsum("air,bir->ab", db, spread)

    traces, products = nngp.map_blocks(one_block, X, neighbors, jnp.arange(len(X)))
    return _assemble(num_rows, traces.sum(0), products.sum(0))


def half_log_det(information: Array) -> Array:
    """log |I_R|^(1/2)."""
    return jnp.log(jnp.diagonal(cholesky(information))).sum()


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
    points, index, rho, gamma = nngp.checked_arguments(X, neighbors, rho, gamma)

    def whitening(rho: Array, gamma: Array) -> Array:
        return nngp.whitening_matrix(nngp.factors(points, index, rho, gamma), index)

    used = jnp.ones(points.shape[1], bool)
    return half_log_det(exact_information(whitening, rho, gamma, points, used, len(points)))


def _with_derivatives(function: Callable, parameters: Array) -> tuple:
    """The function's value, and its derivatives stacked on a new first axis."""
    directions = jnp.eye(len(parameters), dtype=parameters.dtype)
    return jax.vmap(lambda v: jax.jvp(function, (parameters,), (v,)), out_axes=(None, 0))(
        directions
    )


def _assemble(count: int | Array, traces: Array, products: Array) -> Array:
    corner = jnp.asarray(count, traces.dtype).reshape(1, 1)
    return jnp.block([[corner, traces[None]], [traces[:, None], products]])
