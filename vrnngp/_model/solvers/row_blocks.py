"""Work on a table in blocks of rows that stay in a CPU's cache. An accelerator takes all at once.

Reverse mode computes each block again, and so holds one at a time.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from vrnngp._model.linalg import product
from vrnngp._support import device

_FEWEST, _MOST = 128, 512  # rows in a block; long tables are padded to multiples of powers of two


def sum_over_rows(function: Callable[..., Any], *tables: Array) -> Any:
    """The total of ``function`` over all blocks."""
    if not (size := _block_size(tables[0])):
        return function(*tables)
    blocks = [table.reshape(len(table) // size, size, *table.shape[1:]) for table in tables]

    def add(total: Any, block: list[Array]) -> tuple[Any, None]:
        part = jax.checkpoint(function, prevent_cse=False)(*block)
        return jax.tree.map(jnp.add, total, part), None

    return lax.scan(add, _zeros(function, size, tables), blocks)[0]


def gram_of_present(columns: Array, num_rows: Array) -> Array:
    """Of columns of shape (count, rows), without the blocks of rows that are only padding."""
    if not (size := _block_size(columns.T)):
        return columns @ columns.T

    def add(i: Array, total: Array) -> Array:
        block = lax.dynamic_slice_in_dim(columns, i * size, size, axis=1)
        return total + product(block, block.T)

    zeros = jnp.zeros((len(columns), len(columns)), columns.dtype)
    return lax.fori_loop(0, -(-num_rows // size), add, zeros)


def _block_size(table: Array) -> int:
    """0 for no blocks."""
    size = math.gcd(len(table), _MOST)
    return size * (size >= _FEWEST and device.on_cpu())


def _zeros(function: Callable, size: int, tables: tuple[Array, ...]) -> Any:
    shapes = jax.eval_shape(function, *(table[:size] for table in tables))
    return jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), shapes)
