"""The table as the model reads it.

A variable is one of the user's columns, d in all. It is encoded as one or more of the D
columns of X. Tables are padded to a few standard shapes, so similar ones share compiled code.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from vrnngp._model.observation.response import Response
from vrnngp._model.solvers.colouring import Batches


class Data(NamedTuple):
    """The standardised table in the sampler's row order."""

    columns: Array  # (D, padded rows). Only a process reads them, so without one there may be none
    y: Array  # (padded rows,), 0 in the padding
    num_rows: Array
    variable: Array  # (D,): the variable each column encodes
    neighbors: Array  # (padded rows, m) where they are the same for every A, else (0, 0)
    fixed: Array  # (count, padded rows), always in the trend: adjusters, then large groups
    context: Array  # (names, padded rows), for `noise`
    batches: Batches | None = None
    response: Response | None = None  # where y does not say all

    @property
    def recorded(self) -> Response:
        return Response.exact(self.y) if self.response is None else self.response

    @property
    def present(self) -> Array:
        return jnp.arange(len(self.y)) < self.num_rows

    @property
    def sizes(self) -> np.ndarray:
        """Each variable's number of columns."""
        return np.bincount(np.asarray(self.variable))

    def head(self, n: int, length: int) -> "Data":
        """The first n rows, padded to this length, without neighbours or batches.

        The padding repeats them, which leaves the approximate search undisturbed.
        """
        padded = self.take(np.arange(length) % n)
        y: Any = np.where(np.arange(length) < n, padded.y, 0)
        return padded._replace(y=y, num_rows=np.int32(n))  # type: ignore[arg-type]

    def take(self, rows: np.ndarray) -> "Data":
        """Likewise these rows, without padding."""
        names = "columns", "y", "fixed", "context"
        arrays: Any = {name: np.take(getattr(self, name), rows, -1) for name in names}
        arrays |= {"num_rows": np.int32(len(rows)), "neighbors": np.zeros((0, 0), np.int32)}
        response = self.response and Response(*np.array(self.response)[:, rows])
        return self._replace(**arrays, response=response, batches=None)


class Block(NamedTuple):
    """The columns of the process's variables, gathered into a fixed width."""

    X: Array  # (rows, width), 0 in unused columns
    used: Array  # (width,)
    column: Array  # (width,): positions in Data.columns, out of range where unused
    variable: Array  # (width,)


def gather(data: Data, members: Array, width: int) -> Block:
    count = len(data.variable)
    (column,) = jnp.nonzero(members[data.variable], size=width, fill_value=count)
    X = data.columns.at[column].get(mode="fill", fill_value=0).T
    return Block(X, column < count, column, data.variable.at[column].get(mode="clip"))


def padded_length(n: int, coarse: bool = False) -> int:
    """The standard length for n rows. Steps fall between round numbers, as folds do not."""
    step = max(16, 2 ** (n.bit_length() - (3 if coarse else 5)))
    return n + (step // 2 - n) % step


def pad_data(
    X: Any, y: Any, variable: Any, fixed: Any = None, context: Any = None, response: Any = None
) -> Data:
    """From arrays that have the rows first."""
    n, variable = len(y), np.asarray(variable, np.int32)
    X, fixed, context = (np.empty((0, n)) if a is None else a.T for a in (X, fixed, context))
    parts: Any = X, np.asarray(y, float), n, variable, None, fixed, context
    return Data(*parts)._replace(response=response).head(n, padded_length(n))
