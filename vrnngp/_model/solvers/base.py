"""What every solver answers. Variances are those of an observation, divided by sigma2."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from vrnngp._model.covariance import Covariance
from vrnngp._model.solvers.colouring import Batches

# (row numbers, the means of their residuals given all other rows) -> their new residuals
Redraw = Callable[[Array, Array], Array]


class Points(NamedTuple):
    """The rows that a covariance is taken over."""

    X: Array  # (rows, width)
    num_rows: Array | int  # later rows are padding, independent of all others
    neighbors: Array  # (rows, m), or empty for a solver that has none
    context: Array  # (names, rows), for the noise

    @property
    def present(self) -> Array:
        return jnp.arange(len(self.X)) < self.num_rows


class Described(NamedTuple):
    """What computed the densities. Only fits of formats 2 and 3 can have a rank above 0."""

    name: str
    rank: int
    num_neighbors: int

    def __str__(self) -> str:
        rank = f"rank {self.rank}" * bool(self.rank)
        neighbors = f"{self.num_neighbors} neighbours" * bool(self.num_neighbors)
        sizes = ", ".join(filter(None, [rank, neighbors]))
        return self.name + f" ({sizes})" * bool(sizes)


class Conditionals(Protocol):
    """Each row's distribution given all others, under a precision Q."""

    def gibbs(
        self, residual: Array, redraw: Redraw, num_rows: Array, batches: Batches | None
    ) -> Array:
        """Redraw each row in turn, and return the means that ``redraw`` was given."""

    def decoupled(self, residual: Array, noise: Array) -> tuple[Array, Array]:
        """A draw of means given which the rows are independent, and their variances D.

        So all can be redrawn at once (Martens and Sutskever 2010). D^-1 - Q must be a covariance,
        and the means are r + D (u - Q r) for a draw u with it. ``noise`` is N(0, sigma2), of
        shape (rows, 1 + neighbours).
        """

    def leave_one_out(self, residual: Array) -> tuple[Array, Array]:
        """Each row's error and variance given all others: (Q r)_i / Q_ii and 1 / Q_ii."""


class Factor(Protocol):
    """An L with L' L = K^-1. Values have shape (rows, columns), and are 0 in the padding."""

    @property
    def num_pooled(self) -> int:
        """The number of groups whose effects it holds."""

    def log_det(self) -> Array:
        """log |K|."""

    def whiten(self, values: Array) -> Array:
        """L values."""

    def solve(self, values: Array) -> Array:
        """K^-1 values."""

    def split(self, residual: Array, noise: Array) -> tuple[Array, Conditionals]:
        """A draw of the residual's part in any groups, and the rows given that.

        ``noise`` is N(0, sigma2), of length `num_pooled`.
        """

    def leave_one_out(self, residual: Array) -> tuple[Array, Array]:
        """As for `Conditionals`, with Q = K^-1."""


class Solver(Protocol):
    """A solver is hashable, and shapes the compiled code."""

    @property
    def num_neighbors(self) -> int | None:
        """m, or None for a solver that has no neighbours."""

    def described(self) -> Described: ...

    def neighbors(self, X: Array, count: Array, present: Array) -> Array:
        """Neighbours under the first ``count`` columns of X. The rest must be zero."""

    def log_det_and_gram(
        self, points: Points, covariance: Covariance, values: Array
    ) -> tuple[Array, Array]:
        """log |K| and values' K^-1 values."""

    def factor(self, points: Points, covariance: Covariance) -> Factor: ...

    def krige(
        self,
        points: Points,
        covariance: Covariance,
        residual: Array,
        new: Points,
        variances: bool = True,
    ) -> tuple[Array, Array]:
        """The mean of the residual at new rows, and its variance if ``variances``."""
