"""Orders of the rows along Morton (Z-order) curves: close in the order means close in space."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

_WORD_BITS = 24  # two words make a code; 24 bits is what float32 coordinates resolve


def morton_orders(columns: Array, count: int) -> Array:
    """Row numbers sorted along ``count`` shifted curves. columns: (k, n). Returns (count, n).

    Each bit of a code halves the column whose cells are widest, so columns count by their
    spread and constant ones take no bits. Rows with equal codes keep their order.
    """
    k, n = columns.shape
    low = columns.min(1)
    extent = jnp.maximum(columns.max(1) - low, jnp.finfo(columns.dtype).eps ** 2)
    # Shifts that are multiples of an odd fraction put the curves' cuts apart at every level.
    shifts = (np.arange(count)[:, None] / (count | 1) + np.arange(1, k + 1) * 0.6180339887) % 1

    def order(shift: Array) -> Array:
        origin = low - shift * extent

        def add_bit(_: Array, carry: tuple[Array, Array]) -> tuple[Array, Array]:
            code, cells = carry
            j = jnp.argmax(cells)
            place = (columns[j] - origin[j]) / cells[j]
            return 2 * code + (place - jnp.floor(place) >= 0.5), cells.at[j].multiply(0.5)

        zeros = jnp.zeros(n, jnp.int32)
        coarse, cells = lax.fori_loop(0, _WORD_BITS, add_bit, (zeros, 2 * extent))
        fine, _ = lax.fori_loop(0, _WORD_BITS, add_bit, (zeros, cells))
        return lax.sort((coarse, fine, jnp.arange(n, dtype=jnp.int32)), num_keys=2)[2]

    return lax.map(order, jnp.asarray(shifts, columns.dtype))
