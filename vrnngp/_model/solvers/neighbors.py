"""Ordered nearest neighbours: for each row, the m closest among the rows before it."""

from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from vrnngp._model.solvers.conditionals import block_size
from vrnngp._model.solvers.morton import morton_orders

MAX_EXACT_ROWS = 2048  # up to here the exact search is the default
_EXACT_HEAD = 512  # the approximate search treats this many leading rows exactly
_NUM_ORDERS = 4
_MIN_WINDOW = 48


@partial(jax.jit, static_argnames=("num_neighbors", "exact"))
def find_neighbors(X: ArrayLike, num_neighbors: int, *, exact: bool | None = None) -> Array:
    """Each row's nearest earlier rows by Euclidean distance, nearest first.

    Ties go to the earlier row. Row i has min(i, num_neighbors) neighbours, and -1 fills the rest.

    Args:
        X: Shape (n, k). Divide the columns by their ranges first, if those differ.
        num_neighbors: m, at least 1. More than n - 1 means n - 1.
        exact: True for the O(n^2) search, False for the deterministic O(n log n) approximation.
            By default the search is exact up to 2,048 rows.

    Returns:
        Row numbers, of shape (n, m).
    """
    X = as_matrix(X)
    if num_neighbors < 1 or num_neighbors != int(num_neighbors):
        raise ValueError(f"num_neighbors must be a whole number from 1, not {num_neighbors}.")
    m = max(1, min(int(num_neighbors), len(X) - 1))
    return search(X.T, X.shape[1], m, len(X) <= MAX_EXACT_ROWS if exact is None else exact)


def as_matrix(X: ArrayLike) -> Array:
    """X as a floating-point array of shape (n, k)."""
    X = jnp.asarray(X)
    if X.ndim != 2 or 0 in X.shape:
        raise ValueError(f"X must have shape (rows, columns), not {X.shape}.")
    return X if jnp.issubdtype(X.dtype, jnp.floating) else X.astype(float)


def search(columns: Array, k: int | Array, m: int, exact: bool) -> Array:
    """Neighbours under the first k of ``columns``, shape (width, n). The rest must be zero."""
    columns = lax.stop_gradient(columns)
    n = columns.shape[1]
    head = max(_EXACT_HEAD, 4 * m)
    if exact or n <= head:
        return _exact(columns, k, m)
    return jnp.concatenate([_exact(columns[:, :head], k, m), _approximate(columns, k, m, head)])


def _exact(columns: Array, k: int | Array, m: int) -> Array:
    n = columns.shape[1]
    candidates = jnp.arange(n, dtype=jnp.int32)[:, None]
    found = lax.map(lambda rows: _nearest(columns, k, m, rows, candidates), _row_blocks(0, n))
    return found.reshape(-1, m)[:n]


def _approximate(columns: Array, k: int | Array, m: int, head: int) -> Array:
    """Neighbours of the rows from ``head`` on, among those close to them along Morton curves.

    Each row looks at a prefix of the table at most twice as long as its own number, so at
    least half of the rows it meets there are earlier than itself.
    """
    n = columns.shape[1]
    window = min(max(_MIN_WINDOW, 4 * m), head)
    sizes = [n]
    while sizes[-1] > 2 * head:
        sizes.append((sizes[-1] + 1) // 2)

    def along(order: Array) -> tuple[Array, Array]:
        """The orders of all prefixes end to end, and where each row's window starts in them."""
        orders, starts, offset = [], [], 0
        for size, low in zip(sizes, [*sizes[1:], head], strict=True):
            if size < len(order):
                place = jnp.where(order < size, jnp.cumsum(order < size) - 1, size)
                order = order[:size].at[place].set(order, mode="drop")
            rank = jnp.zeros_like(order).at[order].set(jnp.arange(size, dtype=order.dtype))
            starts.append(offset + jnp.clip(rank[low:] - window // 2, 0, size - window))
            orders.append(order)
            offset += size
        return jnp.concatenate(orders), jnp.concatenate(starts[::-1])

    orders, starts = lax.map(along, morton_orders(columns, _NUM_ORDERS))

    def one_block(rows: Array) -> Array:
        places = starts[:, None, rows - head] + jnp.arange(window, dtype=jnp.int32)[:, None]
        nearby = jnp.take_along_axis(
            orders, places.reshape(_NUM_ORDERS, -1), axis=1, mode="promise_in_bounds"
        )
        # The m preceding rows guarantee enough candidates, and are the best in sorted tables.
        preceding = rows - jnp.arange(1, m + 1, dtype=jnp.int32)[:, None]
        candidates = jnp.concatenate([nearby.reshape(-1, len(rows)), preceding])
        return _nearest(columns, k, m, rows, candidates)

    return lax.map(one_block, _row_blocks(head, n)).reshape(-1, m)[: n - head]


def _row_blocks(low: int, high: int) -> Array:
    """Rows low to high in equal blocks, the last row repeated to fill the last block."""
    size = min(block_size(high - low), 1024)
    rows = jnp.arange(low, high + (low - high) % size, dtype=jnp.int32)
    return jnp.minimum(rows, high - 1).reshape(-1, size)


def _nearest(columns: Array, k: int | Array, m: int, rows: Array, candidates: Array) -> Array:
    """The m nearest distinct earlier candidates, shape (len(rows), m).

    candidates: (count, len(rows)) or (count, 1). Picking the minimum m times is several
    times faster than ``top_k`` in float64 on a CPU, and removes repeats as it goes.
    """

    def add_column(j: Array, total: Array) -> Array:
        others = columns.at[j, candidates].get(mode="promise_in_bounds")
        return total + (others - columns[j, rows]) ** 2

    def pick(distances: Array, _: None) -> tuple[Array, Array]:
        least = distances.min(0)
        chosen = jnp.where(distances == least, candidates, columns.shape[1]).min(0)
        remaining = jnp.where(candidates == chosen, jnp.inf, distances)
        return remaining, jnp.where(jnp.isfinite(least), chosen, -1)

    start = jnp.where(candidates < rows, 0, jnp.inf).astype(columns.dtype)
    return lax.scan(pick, lax.fori_loop(0, k, add_column, start), length=m)[1].T
