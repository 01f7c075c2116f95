"""Terms in which some variables' curves may only rise, or only fall.

The sampler draws each curve freely. Results read its projection: the monotone curve that is nearest
to it over the table's rows (Lin and Dunson 2014). Such a variable is in no pair and not in the
remainder, so that curve is its whole effect.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from vrnngp._data.outcomes.mixture import Draw
from vrnngp._data.table import Table
from vrnngp._model.terms.basis import Basis
from vrnngp._run.trends import Fitted, Loose, Sums, Terms

_QUANTILES, _EVEN = 96, 48  # knots among the rows, and over their range
_BEYOND = np.array([0.25, 0.5, 1, 2, 4, 1e4])  # standard deviations


class Constraint(NamedTuple):
    variable: int
    column: int  # the encoded one that holds its value
    sign: int
    knots: np.ndarray
    weights: np.ndarray  # about the share of the rows at each

    @classmethod
    def of(cls, table: Table, position: int, sign: int) -> Self:
        encoding, block = table.encoding, table.block(position)
        x = block[~encoding.variables[position].gaps(block), 0]
        rows = np.quantile(x, (np.arange(_QUANTILES) + 0.5) / _QUANTILES, method="nearest")
        others = np.r_[np.linspace(x.min(), x.max(), _EVEN), x.min() - _BEYOND, x.max() + _BEYOND]
        knots, which = np.unique(np.r_[rows, others], return_inverse=True)
        weights = np.bincount(which[:_QUANTILES], minlength=len(knots)) / _QUANTILES + 1e-12
        variable = int(encoding.candidates.searchsorted(position))
        return cls(variable, encoding.columns_of(position).start, sign, knots, weights)

    def drawn(self, sums: Sums, columns: np.ndarray) -> np.ndarray:
        """Each draw's free curve at the knots, less its value at 0."""
        values = sums(np.append(0, self.knots)[:, None] * (columns == self.column))
        return values[:, 1:] - values[:, :1]

    def projected(self, curves: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """From the column's values to shape (draws, values)."""
        from scipy.optimize import isotonic_regression

        nearest = self.sign * curves
        for i in np.flatnonzero((np.diff(nearest) < 0).any(1)):
            nearest[i] = isotonic_regression(nearest[i], weights=self.weights).x
        heights, rises = self.sign * nearest, self.sign * np.diff(nearest)

        def read(x: np.ndarray) -> np.ndarray:
            place = np.interp(x, self.knots, np.arange(len(self.knots)))
            below = np.nan_to_num(place).astype(np.intp).clip(max=len(self.knots) - 2)
            return heights[:, below] + (place - below) * rises[:, below]

        return read


@dataclass(frozen=True)
class Monotone(Terms):
    constraints: tuple[Constraint, ...]

    linear = False

    def function(self, chosen: Sequence[Draw], columns: np.ndarray) -> Callable:
        sums, held = Sums(self.basis, chosen, columns), [c.column for c in self.constraints]
        curves = [
            (columns.searchsorted(c.column), c.projected(c.drawn(sums, columns)))
            for c in self.constraints
            if c.column in columns
        ]
        others = ~np.isin(columns, held)
        return lambda X: sums(X * others) + sum(curve(X[:, j]) for j, curve in curves)

    def loose(self, posterior: Fitted, draw: Draw, columns: np.ndarray) -> Loose:
        """But for these curves, which would lose their direction were they drawn anew."""
        owner = self.basis.makeup.parts(draw["terms"] * (draw["sizes"] > 0)).ends[0]
        free = ~np.isin(owner, [constraint.variable for constraint in self.constraints])
        return super().loose(posterior, draw | {"sizes": draw["sizes"] * free}, columns)


def trend_of(basis: Basis, table: Table) -> Terms:
    names = table.encoding.names
    constraints = tuple(Constraint.of(table, names.index(n), s) for n, s in table.encoding.monotone)
    return Monotone(basis, constraints) if constraints else Terms(basis)
