"""Array operations over whole states."""

from collections.abc import Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def select(condition: Array, chosen: Any, otherwise: Any) -> Any:
    """``where`` over two pytrees."""
    return jax.tree.map(lambda a, b: jnp.where(condition, a, b), chosen, otherwise)


def take(tree: Any, index: int | slice | Array) -> Any:
    return jax.tree.map(lambda a: a[index], tree)


def stack(trees: Iterable) -> Any:
    return jax.tree.map(lambda *parts: np.stack(parts), *trees)


def concatenate(trees: Iterable, axis: int = 0) -> Any:
    return jax.tree.map(lambda *parts: np.concatenate(parts, axis), *trees)


@jax.custom_batching.custom_vmap
def in_any_chain(flag: Any) -> Any:
    """The flag, or under `vmap` whether any chain has it.

    A `cond` on one chain's flag would run both branches. On this, it skips what no chain needs.
    """
    return flag


@in_any_chain.def_vmap
def _over_chains(count: int, batched: list[bool], flags: Any) -> tuple[Any, bool]:
    return in_any_chain(flags.any(0)), False
