"""Cholesky factors and triangular solves of one matrix, safe under ``vmap``.

On a CPU, jaxlib 0.10 hands a batch of LAPACK calls to its thread pool and waits for them from
inside that pool, which deadlocks once every thread does so. There, batches run as a loop.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.custom_batching import sequential_vmap
from jax.scipy.linalg import solve_triangular

from vrnngp._support import device

_HALVED_ROWS = 160


def cholesky(K: Array) -> Array:
    """The lower factor of a symmetric matrix, or NaN if it is not positive definite."""
    return _looped_cholesky(K) if _batches_can_deadlock() else _cholesky(K)


def solve_lower(L: Array, b: Array, transpose: bool = False) -> Array:
    """L^-1 b, or L'^-1 b. L must be zero above its diagonal."""
    if not _batches_can_deadlock():
        return _solve(transpose, L, b)
    return lax.custom_linear_solve(
        lambda x: (L.T if transpose else L) @ x,
        b,
        solve=lambda _, v: sequential_vmap(partial(_solve, transpose))(L, v),
        transpose_solve=lambda _, v: sequential_vmap(partial(_solve, not transpose))(L, v),
    )


def whitening_matrix(K: Array) -> Array:
    """The lower triangular L with L' L = K^-1."""
    root, half = cholesky(K), len(K) // 2
    if len(K) < _HALVED_ROWS:
        return _inverted(root)
    # LAPACK's solve does not know that its right side is triangular. By halves, most is skipped.
    upper, lower = _inverted(root[:half, :half]), _inverted(root[half:, half:])
    corner = -product(lower, product(root[half:, :half], upper))
    return jnp.block([[upper, jnp.zeros_like(corner.T)], [corner, lower]])


def _inverted(root: Array) -> Array:
    return solve_lower(root, jnp.eye(len(root), dtype=root.dtype))


def transposed(solution: Array) -> Array:
    """The transpose of a result, kept row-major for XLA's faster matrix product."""
    return lax.optimization_barrier(solution.T)


def product(A: Array, B: Array) -> Array:
    """A B on its own. XLA's is several times slower with a transpose or more work fused in."""
    return lax.optimization_barrier(jnp.matmul(*lax.optimization_barrier((A, B))))


def unfused(function: Callable[[Array], Array], values: Array) -> Array:
    """function(values) as a loop of its own, even where XLA drops barriers. It keeps a branch."""
    if not device.on_cpu():
        return function(values)
    like = jax.eval_shape(function, values)
    undefined = jnp.isnan(values[(0,) * values.ndim])
    return lax.cond(undefined, lambda _: jnp.full_like(like, jnp.nan), function, values)


@jax.custom_jvp
def gram_matrix(columns: Array) -> Array:
    """columns' columns."""
    rows = transposed(columns)
    return rows @ rows.T


@gram_matrix.defjvp
def _gram_matrix_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """Symmetry saves one of two products."""
    half = lax.dot_general(primals[0], tangents[0], (((0,), (0,)), ((), ())))
    return gram_matrix(primals[0]), half + half.T


def _batches_can_deadlock() -> bool:
    return jax.__version_info__ < (0, 12) and device.on_cpu()


def _cholesky(K: Array) -> Array:
    # LAPACK wants columns contiguous, which the transpose gives without a copy.
    return lax.linalg.cholesky(K.T, symmetrize_input=False)


def _solve(transpose: bool, L: Array, b: Array) -> Array:
    return solve_triangular(L, b, lower=True, trans=int(transpose))


@jax.custom_jvp
def _looped_cholesky(K: Array) -> Array:
    return sequential_vmap(_cholesky)(K)


@_looped_cholesky.defjvp
def _looped_cholesky_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    L = _looped_cholesky(primals[0])
    white = solve_lower(L, solve_lower(L, tangents[0]).T)
    return L, L @ (jnp.tril(white) / (1 + jnp.eye(len(L), dtype=L.dtype)))
