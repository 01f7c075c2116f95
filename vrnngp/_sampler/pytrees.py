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
