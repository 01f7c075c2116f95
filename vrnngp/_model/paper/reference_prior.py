"""The reference prior |I_R(rho, gamma)|^(1/2), exact and in O(n m^3).

I_R = [[n - k, tr W_a], [tr W_a, tr W_a W_b]] with W_a = (dK~ / da) Q, for a and b in
(rho, gamma). All derivatives of K~ come from forward-mode differentiation.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from vrnngp._model.covariance import Covariance
from vrnngp._model.linalg import cholesky, solve_lower, transposed
from vrnngp._model.solvers.base import Points, Solver
from vrnngp._model.solvers.conditionals import conditional, multiply, pair_correlations
from vrnngp._model.solvers.nngp import map_blocks


def exact_information(solver: Solver, points: Points, covariance: Covariance, used: Array) -> Array:
    """I_R, from the solver's triangular L with L' L = K~^-1.

    W_a is similar to S_a P, where S_a = L dK~ L' = -(dL L^-1 + its transpose) and P projects
    out the whitened trend. Columns of X that are not ``used`` must be zero.
    """
    correlated: Any = solver  # whose factors have a matrix
    L, dL = _with_derivatives(lambda moved: correlated.factor(points, moved).matrix(), covariance)
    ratio = dL @ transposed(solve_lower(L, jnp.eye(len(L), dtype=L.dtype), transpose=True))
    S = -(ratio + ratio.transpose(0, 2, 1))
    white = L @ (points.X * points.present[:, None])
    gram = white.T @ white + jnp.diag(~used)
    basis = transposed(solve_lower(cholesky(gram), white.T))  # P = I - basis basis'
    half = S @ basis
    both = basis.T @ half

    def products(A: Array) -> Array:
        return A.reshape(len(A), -1) @ A.reshape(len(A), -1).T

    traces = jnp.trace(S, axis1=1, axis2=2) - jnp.trace(both, axis1=1, axis2=2)
    count = points.num_rows - used.sum()
    return _assemble(count, traces, products(S) - 2 * products(half) + products(both))


def approximate_information(table: Points, covariance: Covariance) -> Array:
    """Twice the Fisher information of the NNGP's conditionals (Guinness 2021).

    tr W_a becomes sum_i dF_i / F_i, and tr W_a W_b becomes
    sum_i (dF_i dF_i' / F_i^2 + 2 db_i' K_N(i) db_i / F_i). The trend is not projected out.
    """

    def one_block(points: Array, present: Array) -> tuple[Array, Array]:
        def solve(moved: Covariance) -> tuple[Array, Array, Array]:
            pairs = pair_correlations(points, present, moved)
            return pairs, *conditional(pairs, table.neighbors.shape[1])

        (pairs, _, F), (_, db, dF) = _with_derivatives(solve, covariance)
        relative = dF / F
        spread = jax.vmap(multiply, (None, 0))(pairs, db) / F
        return relative.sum(1), relative @ relative.T + 2 * jnp.einsum("air,bir->ab", db, spread)

    traces, products = map_blocks(one_block, table.X, table.neighbors, jnp.arange(len(table.X)))
    return _assemble(table.num_rows, traces.sum(0), products.sum(0))


def half_log_det(information: Array) -> Array:
    """log |I_R|^(1/2)."""
    return jnp.log(jnp.diagonal(cholesky(information))).sum()


def _with_derivatives(function: Callable[[Covariance], Any], covariance: Covariance) -> tuple:
    """The function's value, and its derivatives in (rho, gamma) stacked on a new first axis."""
    parameters = jnp.append(covariance.rho, covariance.gamma)
    shape = jnp.shape(covariance.rho)

    def along(direction: Array) -> tuple:
        return jax.jvp(
            lambda p: function(covariance._replace(rho=p[:-1].reshape(shape), gamma=p[-1])),
            (parameters,),
            (direction,),
        )

    return jax.vmap(along, out_axes=(None, 0))(jnp.eye(len(parameters), dtype=parameters.dtype))


def _assemble(count: int | Array, traces: Array, products: Array) -> Array:
    corner = jnp.asarray(count, traces.dtype).reshape(1, 1)
    return jnp.block([[corner, traces[None]], [traces[:, None], products]])
