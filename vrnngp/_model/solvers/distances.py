"""Weighted squared distances within many small groups of points, in three equivalent forms.

points has shape (k, size, rows), and scale (k,). Results have shape (pairs, rows), in the order
of ``numpy.triu_indices(size, 1)``. The forms differ in what XLA makes of them: a CPU runs the
unrolled ones about five times faster, as they store no array of all columns' gaps.
"""

from functools import partial, reduce

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.custom_derivatives import SymbolicZero

_COLUMNS_AT_ONCE = 8  # a loop over more is no longer vectorised
# Beyond these, the unrolled forms take too long to compile.
_MOST_POINTS = 64
_MOST_PAIRS = 140


def squared_distances(points: Array, scale: Array) -> Array:
    """sum_c scale_c (x_c - x'_c)^2."""
    return (_column_by_column if points.shape[1] <= _MOST_POINTS else _plain)(points, scale)


def _plain(points: Array, scale: Array) -> Array:
    first, second = np.triu_indices(points.shape[1], 1)
    return jnp.tensordot(scale, (points[:, first] - points[:, second]) ** 2, 1)


@jax.custom_jvp
def _column_by_column(points: Array, scale: Array) -> Array:
    """One loop over the pairs, with the columns unrolled."""
    k, size, rows = points.shape
    first, second = np.triu_indices(size, 1)

    def of_columns(points: Array, scale: Array) -> Array:
        # Flattening makes XLA store the rows side by side, as the loop reads them.
        points = lax.optimization_barrier(points.ravel()).reshape(points.shape)
        return reduce(
            jnp.add, (s * (x[first] - x[second]) ** 2 for s, x in zip(scale, points, strict=True))
        )

    count = -(-k // _COLUMNS_AT_ONCE)
    if count == 1:
        return of_columns(points, scale)
    points = jnp.pad(points, ((0, -k % count), (0, 0), (0, 0))).reshape(count, -1, size, rows)
    scale = jnp.pad(scale, (0, -k % count)).reshape(count, -1)
    zeros = jnp.zeros((size * (size - 1) // 2, rows), points.dtype)

    def add(total: Array, part: tuple[Array, Array]) -> tuple[Array, None]:
        """Fused with the addition, which is made in place, the loop would not be vectorised."""
        return total + lax.optimization_barrier(of_columns(*part)), None

    return lax.scan(add, zeros, (points, scale))[0]


@partial(_column_by_column.defjvp, symbolic_zeros=True)
def _column_by_column_jvp(primals: tuple[Array, Array], tangents: tuple) -> tuple[Array, Array]:
    (points, scale), (dpoints, dscale) = primals, tangents
    value, parts = _column_by_column(points, scale), []
    if not isinstance(dscale, SymbolicZero):
        form = _pair_by_pair if len(value) <= _MOST_PAIRS else _plain
        parts.append(form(points, dscale))  # the result is linear in the scale
    if not isinstance(dpoints, SymbolicZero):
        parts.append(jax.jvp(lambda x: _plain(x, scale), (points,), (dpoints,))[1])
    return value, sum(parts[1:], parts[0])


def _pair_by_pair(points: Array, scale: Array) -> Array:
    """The form whose transpose in ``scale``, which reverse mode runs, is a single loop."""
    scale = jnp.broadcast_to(scale[:, None], points[:, 0].shape)
    pairs = zip(*np.triu_indices(points.shape[1], 1), strict=True)
    return jnp.stack([(scale * (points[:, i] - points[:, j]) ** 2).sum(0) for i, j in pairs])
