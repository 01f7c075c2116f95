"""The curves of each numeric variable, as tables that are read by linear interpolation. In NumPy.

They are the leading principal components, over the table's own rows, of a Matern-3/2 process once
the line is taken out. The process of the broad curves runs halfway between the values and their
ranks, and that of the fine ones along the ranks. Along the values, curves would single out a few
far rows, and pass outliers off as a driver. Beyond the data the broad curves go on as they ended,
and level off within a standard deviation or two.
"""

from typing import NamedTuple, Self

import numpy as np

NUM_BROAD, NUM_FINE = 5, 6  # the curves of a variable's first term, and of its second
BOUNDED_LINE = NUM_BROAD + NUM_FINE  # the last table, which pairs take for the variable's line
NUM_TABLES = BOUNDED_LINE + 1
_KNOTS = 48
_EDGE = 10  # knots over which a curve's slope at an end is taken
_STRAIGHT = 2.0  # standard deviations within which the bounded line is the variable itself
_NEGLIGIBLE = 1e-7  # a component's variance
_BATCH_CELLS = 2**21


class Curves(NamedTuple):
    """Knots are evenly spaced in asinh(x), so a few far values do not take most of them."""

    first: np.ndarray  # (variables,): the lowest knot
    step: np.ndarray  # (variables,)
    tables: np.ndarray  # (variables, NUM_TABLES, knots), 0 for a curve that the rows cannot show
    slopes: np.ndarray  # (variables, NUM_TABLES, 2): below the lowest knot, and above the highest

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        """From standardised values of shape (variables, rows)."""
        first, last = np.arcsinh(values.min(1)), np.arcsinh(values.max(1))
        step = np.maximum(last - first, 1e-9) / (_KNOTS - 1)
        curves = cls(first, step, *(np.zeros((len(values), NUM_TABLES, k)) for k in (_KNOTS, 2)))
        size = max(1, _BATCH_CELLS // max(values.shape[1], _KNOTS**2))
        for low in range(0, len(values), size):
            batch = np.arange(low, min(low + size, len(values)))
            knots = np.sinh(first[batch, None] + step[batch, None] * np.arange(_KNOTS))
            curves.tables[batch] = _tables(knots, _overlaps(*curves._places(batch, values[batch])))
            ends = curves.tables[batch, :NUM_BROAD][..., [0, _EDGE, -1 - _EDGE, -1]]
            runs = np.diff(knots[:, None, [0, _EDGE, -1 - _EDGE, -1]])
            curves.slopes[batch, :NUM_BROAD] = (np.diff(ends) / runs)[..., ::2]
        return curves

    def read(self, variables: np.ndarray, values: np.ndarray, tables: np.ndarray) -> np.ndarray:
        """Some tables, numbered through all variables, at the ``values`` of theirs."""
        (below, fraction), count = self._places(variables, values), self.tables.shape[-1]
        owner = variables.searchsorted(tables // NUM_TABLES)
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
    """H, such that a' H b is the mean over the rows of the product of two tables."""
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


def _tables(knots: np.ndarray, H: np.ndarray) -> np.ndarray:
    line, shares = np.stack([np.ones_like(knots), knots], 1), H.sum(-1)
    ranks = 12**0.5 * (shares.cumsum(1) - shares / 2)
    broad = _components((knots + ranks) / 2, H, line, NUM_BROAD)
    fine = _components(ranks, H, np.concatenate([line, broad], 1), NUM_FINE)
    inside = knots.clip(-_STRAIGHT, _STRAIGHT)
    return np.concatenate([broad, fine, (inside + np.tanh(knots - inside))[:, None]], axis=1)


def _components(places: np.ndarray, H: np.ndarray, known: np.ndarray, count: int) -> np.ndarray:
    """Of what the ``known`` tables leave of a process, scaled to a total variance of 1."""
    distances = np.abs(places[:, :, None] - places[:, None])
    root = np.linalg.cholesky((1 + distances) * np.exp(-distances) + 1e-9 * np.eye(_KNOTS))
    gram = known @ H @ known.mT + 1e-12 * np.eye(known.shape[1])
    root -= known.mT @ np.linalg.solve(gram, known @ H @ root)
    variances, directions = (a[..., : -count - 1 : -1] for a in np.linalg.eigh(root.mT @ H @ root))
    variances = variances * (variances > _NEGLIGIBLE)
    curves = (root @ directions).mT * (variances > 0)[..., None]
    curves *= np.where(curves[..., -1:] < 0, -1, 1)  # LAPACK leaves the signs to chance
    return curves / np.sqrt(variances.sum(1).clip(_NEGLIGIBLE))[:, None, None]
