"""The table as the model reads it.

A variable is one of the user's columns, d in all. It is encoded as one or more of the D
columns of X. Tables are padded to a few standard lengths, so similar ones share compiled code.
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array


class Data(NamedTuple):
    """The standardised table in the sampler's row order."""

    columns: Array  # (D, padded rows)
    y: Array  # (padded rows,), 0 in the padding
    num_rows: Array
    variable: Array  # (D,): the variable each column encodes
    neighbors: Array  # (padded rows, m) where they are the same for every A, else (0, 0)

    @property
    def present(self) -> Array:
        return jnp.arange(len(self.y)) < self.num_rows


class Block(NamedTuple):
    """The active columns, gathered into a fixed width."""

    X: Array  # (rows, width), 0 in unused columns
    used: Array  # (width,)
    column: Array  # (width,): positions in Data.columns, out of range where unused
    variable: Array  # (width,)


def gather(data: Data, active: Array, width: int) -> Block:
    """Collect the columns of the active variables."""
    count = len(data.variable)
    (column,) = jnp.nonzero(active[data.variable], size=width, fill_value=count)
    X = data.columns.at[column].get(mode="fill", fill_value=0).T
    return Block(X, column < count, column, data.variable.at[column].get(mode="clip"))


def padded_length(n: int) -> int:
    """The standard length for n rows. Steps fall between round numbers, as folds do not."""
    step = max(16, 2 ** (n.bit_length() - 5))
    return n + (step // 2 - n) % step


def pad_data(X: np.ndarray, y: np.ndarray, variable: np.ndarray) -> Data:
    """Pad X by repeating its rows, which leaves the approximate search undisturbed."""
    n = len(y)
    rows = np.arange(padded_length(n))
    return Data(
        columns=jnp.asarray(np.ascontiguousarray(X[rows % n].T)),
        y=jnp.asarray(np.pad(y, (0, len(rows) - n))),
        num_rows=jnp.asarray(n, jnp.int32),
        variable=jnp.asarray(variable, jnp.int32),
        neighbors=jnp.zeros((0, 0), jnp.int32),
    )
