"""Functions of each numeric variable, as tables that are read by linear interpolation. In NumPy."""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

_KNOTS = 48
_EDGE = 10  # knots over which a table's slope at an end is taken
_BATCH_CELLS = 2**21
_FEW = 8  # rows


class Grid(NamedTuple):
    """The knots of some variables, and how the rows lie among them."""

    knots: np.ndarray  # (variables, knots), in standard deviations
    overlaps: np.ndarray  # H, such that a' H b is the mean over the rows of two tables' product
    inner: np.ndarray  # the knots, but no further out than all but a few of the rows

    @property
    def ranks(self) -> np.ndarray:
        """Of the knots among the rows, with a variance of 1."""
        shares = self.overlaps.sum(-1)
        return 12**0.5 * (shares.cumsum(1) - shares / 2)


class Curves(NamedTuple):
    """Knots are evenly spaced in asinh(x), so a few far values do not take most of them."""

    first: np.ndarray  # (variables,): the lowest knot
    step: np.ndarray  # (variables,)
    tables: np.ndarray  # (variables, tables, knots), 0 for a curve that the rows cannot show
    slopes: np.ndarray  # (variables, tables, 2): below the lowest knot, and above the highest

    @classmethod
    def of(cls, values: np.ndarray, make: Callable[[Grid], np.ndarray], go_on: np.ndarray) -> Self:
        """From standardised values of shape (variables, rows).

        Beyond the data, the tables that ``go_on`` level off within a standard deviation or two.
        The others keep their last value.
        """
        first, last = np.arcsinh(values.min(1)), np.arcsinh(values.max(1))
        step = np.maximum(last - first, 1e-9) / (_KNOTS - 1)
        curves = cls(first, step, *(np.zeros((len(values), len(go_on), k)) for k in (_KNOTS, 2)))
        size, ends = (
            max(1, _BATCH_CELLS // max(values.shape[1], _KNOTS**2)),
            [0, _EDGE, -1 - _EDGE, -1],
        )
        for low in range(0, len(values), size):
            batch = np.arange(low, min(low + size, len(values)))
            knots = np.sinh(first[batch, None] + step[batch, None] * np.arange(_KNOTS))
            tail = min(_FEW / values.shape[1], 0.25)
            inner = knots.clip(*np.quantile(values[batch], [tail, 1 - tail], 1, keepdims=True))
            overlaps = _overlaps(*curves._places(batch, values[batch]))
            curves.tables[batch] = make(Grid(knots, overlaps, inner))
            slopes = np.diff(curves.tables[batch][..., ends]) / np.diff(knots[:, None, ends])
            curves.slopes[batch] = slopes[..., ::2] * go_on[:, None]
        return curves

    @property
    def num_tables(self) -> int:
        return self.tables.shape[1]

    def read(self, variables: np.ndarray, values: np.ndarray, tables: np.ndarray) -> np.ndarray:
        """Some tables, numbered through all variables, at the ``values`` of theirs."""
        (below, fraction), count = self._places(variables, values), self.tables.shape[-1]
        owner = variables.searchsorted(tables // self.num_tables)
        index = below[owner] + count * tables[:, None]
        lower = self.tables.take(index)
        found = lower + fraction[owner] * (self.tables.take(index + 1) - lower)
        first = self.first[variables, None]
        ends = np.sinh(first), np.sinh(first + (count - 1) * self.step[variables, None])
        if (np.abs(beyond := values - values.clip(*ends)) > 1e-9).any():
            found += np.tanh(beyond)[owner] * self.slopes.take(
                2 * tables[:, None] + (beyond > 0)[owner]
            )
        return found

    def _places(self, variables: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The knot below each value, and how far the value lies towards the next."""
        last = self.tables.shape[-1] - 1
        place = (np.arcsinh(values) - self.first[variables, None]) / self.step[variables, None]
        below = np.minimum(np.clip(place, 0, last, out=place).astype(np.intp), last - 1)
        return below, place - below


def _overlaps(below: np.ndarray, fraction: np.ndarray) -> np.ndarray:
    (count, rows), knot = below.shape, np.arange(_KNOTS)
    index = (below + _KNOTS * np.arange(count)[:, None]).ravel()
    own, next_, both = (
        np.bincount(index, weights.ravel() / rows, count * _KNOTS).reshape(count, _KNOTS)
        for weights in ((1 - fraction) ** 2, fraction**2, fraction * (1 - fraction))
    )
    H = np.zeros((count, _KNOTS, _KNOTS))
    H[:, knot, knot] = own + np.roll(next_, 1, axis=1)
    H[:, knot[:-1], knot[1:]] = H[:, knot[1:], knot[:-1]] = both[:, :-1]
    return H
