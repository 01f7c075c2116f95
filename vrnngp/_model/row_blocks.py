"""Work on a table in blocks of rows that stay in a CPU's cache. An accelerator takes all at once.

Reverse mode computes each block again, and so holds one at a time.
"""

import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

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


def over_present(function: Callable, present: Array, *tables: Array) -> Any:
    """The same without blocks of padding, so one program serves shorter tables too."""
    if not (size := _block_size(present)):
        return function(*tables)
    zeros = _zeros(function, size, tables)

    def add(total: Any, start: Array) -> tuple[Any, None]:
        def more() -> Any:
            return jax.tree.map(jnp.add, total, function(*_block(tables, start, size)))

        return lax.cond(present[start], more, lambda: total), None

    starts = jnp.arange(0, len(present), size)
    return lax.scan(jax.checkpoint(add, prevent_cse=False), zeros, starts)[0]


def map_present(function: Callable, present: Array, *tables: Array) -> Any:
    """The rows that ``function`` gives for each block, and zeros for a skipped one."""
    if not (size := _block_size(present)):
        return function(*tables)
    zeros = _zeros(function, size, tables)

    def one(start: Array) -> Any:
        return lax.cond(
            present[start], lambda: function(*_block(tables, start, size)), lambda: zeros
        )

    blocks = lax.map(one, jnp.arange(0, len(present), size))
    return jax.tree.map(lambda a: a.reshape(len(present), *a.shape[2:]), blocks)


def _block_size(table: Array) -> int:
    """0 for no blocks."""
    size = math.gcd(len(table), _MOST)
    return size * (size >= _FEWEST and device.on_cpu())


def _block(tables: tuple[Array, ...], start: Array, size: int) -> list[Array]:
    return [lax.dynamic_slice_in_dim(table, start, size) for table in tables]


def _zeros(function: Callable, size: int, tables: tuple[Array, ...]) -> Any:
    shapes = jax.eval_shape(function, *(table[:size] for table in tables))
    return jax.tree.map(lambda a: jnp.zeros(a.shape, a.dtype), shapes)
