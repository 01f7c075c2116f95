"""The small Gaussian conditionals of an NNGP, many rows at a time.

Arrays carry the rows of a block on their last axis, so that each arithmetic step is one
vector operation. A row and its m neighbours are m + 1 points, the row itself last. Their
correlations are packed in the order of ``numpy.triu_indices(m + 1, 1)``; the diagonal is 1.
"""

from collections.abc import Callable
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from vrnngp._model.covariance import Covariance
from vrnngp._model.linalg import cholesky, solve_lower
from vrnngp._model.solvers.distances import squared_distances
from vrnngp._support import device

Solver = Callable[[Array], Array]

# Compilation of the unrolled Cholesky grows as m^2; beyond this the library call is used.
MAX_UNROLLED = 16


def block_size(num_rows: int) -> int:
    """Rows to process at once: what fits a CPU's cache, or enough to fill an accelerator."""
    if not device.on_cpu():
        return min(num_rows, 16_384)
    return num_rows if num_rows <= 272 else 64


def pair_correlations(points: Array, present: Array, covariance: Covariance) -> Array:
    """Packed gamma * correlation between the points, and 0 where either is absent.

    points: (k, m + 1, rows). present: (m + 1, rows). Returns (pairs, rows).
    """
    rho, gamma, correlation = covariance[:3]
    k, m = len(points), points.shape[1] - 1
    first, second = np.triu_indices(m + 1, 1)
    if rho.size > 1:
        squared = squared_distances(points, rho**-2)
    else:  # derivatives in a shared range need not touch the columns
        squared = lax.optimization_barrier(squared_distances(points, jnp.ones(k, points.dtype)))
        squared *= rho**-2
    weight = present.astype(points.dtype)
    both = weight[first] * weight[second]
    squared, both = lax.optimization_barrier(squared), lax.optimization_barrier(both)
    return lax.optimization_barrier(gamma * correlation(squared) * both)


def row_conditionals(
    points: Array, present: Array, context: list[Array], covariance: Covariance
) -> tuple[Array, Array]:
    """`conditional` under a covariance, whose diagonal is first scaled to 1."""
    m, pairs = len(present) - 1, pair_correlations(points, present, covariance)
    if covariance.noise is None:
        return conditional(pairs, m)
    (first, second), rows = np.triu_indices(m + 1, 1), jnp.stack(context)
    both = present[first] & present[second]
    pairs += covariance.noise.between(rows[:, first], rows[:, second]) * both
    scale = lax.rsqrt(jnp.where(present, covariance.diagonal(rows), 1))
    pairs *= jnp.concatenate([scale[i] * scale[i + 1 :] for i in range(m)])
    weights, variances = conditional(lax.optimization_barrier(pairs), m)
    return weights * scale[:-1] / scale[-1], variances / scale[-1] ** 2


def conditional(pairs: Array, m: int, gather: bool = False) -> tuple[Array, Array]:
    """Weights b = K_N^-1 k, shape (m, rows), and variance F = 1 - k'b, shape (rows,).

    The solve is differentiated implicitly, to any order and in both modes.
    """
    ends = np.cumsum(np.arange(m, 0, -1)) - 1
    # With our compiler options, reverse mode turns a gather into a loop. Without, it is faster.
    cross = pairs[ends] if gather or m > MAX_UNROLLED else jnp.stack([pairs[end] for end in ends])
    factorise = _unrolled_solver if m <= MAX_UNROLLED else _library_solver
    solve = factorise(lax.stop_gradient(pairs), m)
    weights = lax.custom_linear_solve(
        lambda v: multiply(pairs, v), cross, lambda _, v: solve(v), symmetric=True
    )
    return weights, 1 - inner(weights, cross)


def multiply(pairs: Array, v: Array) -> Array:
    """K_N v, for v of shape (m, rows)."""
    first, second = np.triu_indices(len(v) + 1, 1)
    padded = jnp.concatenate([v, jnp.zeros_like(v[:1])])
    # Written with scatters because reverse mode turns them into gathers, which are faster.
    product = padded.at[first].add(pairs * padded[second])
    return product.at[second].add(pairs * padded[first])[:-1]


def inner(u: Array, v: Array) -> Array:
    """Inner product along the short axis before the rows, unrolled so that it fuses."""
    if u.shape[-2] > MAX_UNROLLED:
        return (u * v).sum(-2)
    return reduce(jnp.add, (u[..., j, :] * v[..., j, :] for j in range(u.shape[-2])))


def _unrolled_solver(pairs: Array, m: int) -> Solver:
    """Cholesky of K_N, one column at a time."""
    starts = np.concatenate([[0], np.cumsum(np.arange(m, 0, -1))])
    diagonal: list[Array] = []
    below: list[Array] = []  # below[j] is column j of the factor, under the diagonal
    for j in range(m):
        pivot, column = jnp.ones_like(pairs[0]), pairs[starts[j] : starts[j + 1] - 1]
        for i in range(j):
            pivot -= below[i][j - i - 1] ** 2
            column -= below[i][j - i :] * below[i][j - i - 1]
        diagonal.append(jnp.sqrt(pivot))
        # Under a caller's own `jit`, XLA drops barriers, and then recomputes a column in each of
        # its uses unless it ends in a true division. An offset far below rounding keeps it one.
        offset = jnp.arange(m - j - 1, dtype=pairs.dtype)[:, None] * jnp.finfo(pairs.dtype).tiny
        below.append(lax.optimization_barrier(column / (diagonal[j] + offset)))

    def solve(v: Array) -> Array:
        x = list(v)
        for j in range(m):
            known = sum(below[i][j - i - 1] * x[i] for i in range(j))
            x[j] = lax.optimization_barrier((x[j] - known) / diagonal[j])
        for j in reversed(range(m)):
            known = sum(below[j][i - j - 1] * x[i] for i in range(j + 1, m))
            x[j] = lax.optimization_barrier((x[j] - known) / diagonal[j])
        return jnp.stack(x)

    return solve


def _library_solver(pairs: Array, m: int) -> Solver:
    """Batched Cholesky of K_N."""
    place = np.zeros((m + 1, m + 1), int)
    place[np.triu_indices(m + 1, 1)] = np.arange(len(pairs))
    matrices = jnp.where(np.eye(m, dtype=bool), 1, pairs.T[:, (place + place.T)[:m, :m]])
    factors = jax.vmap(cholesky)(matrices)
    solve = jax.vmap(lambda L, v: solve_lower(L, solve_lower(L, v), transpose=True))
    return lambda v: solve(factors, v.T).T
