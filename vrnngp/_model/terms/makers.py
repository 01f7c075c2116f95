"""The kinds of term that a variable can have of its own. `MAKERS` lists them.

The curves are the leading principal components, over the table's own rows, of a Matern-3/2 process
once the line is taken out. It runs halfway between the values and their ranks. Along the values,
curves would single out a few far rows, and pass outliers off as a driver, so for the fine curves
the outermost rows count by their ranks alone. Along the ranks, they would miss what happens in the
tails, and a column that resembles the driver would enter to mend that.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from vrnngp._model.terms.curves import Grid
from vrnngp._model.terms.index import WIDTH, Kind

NUM_BROAD, NUM_FINE = 5, 6
BOUNDED_LINE = NUM_BROAD + NUM_FINE  # the table that pairs take for a variable's line
_STRAIGHT = 2.0  # standard deviations within which that is the variable itself
_NEGLIGIBLE = 1e-7  # a component's variance
Terms = Iterator[tuple[Kind, np.ndarray]]  # each one's choice of sizes, and up to WIDTH features


class Features(NamedTuple):
    """The numbers of one variable's features."""

    is_number: bool
    plain: np.ndarray  # a number's value and any mark of its gaps, or a category's columns
    cycles: list[np.ndarray]  # the waves of each of its cycles
    tables: np.ndarray  # those that the maker made, and 0 for one that the rows cannot show


class Maker:
    """A kind of term. Its columns are encoded columns, or tables: functions of a number."""

    num_tables = 0
    goes_on = False  # whether its tables go on beyond the data before they level off

    def tables(self, grid: Grid, earlier: np.ndarray) -> np.ndarray:
        """Shape (variables, `num_tables`, knots). ``earlier`` has the line and the others."""
        return earlier[:, :0]

    def terms(self, variable: Features) -> Terms:
        """By default, its tables are one term, whose coefficients are all alike."""
        if variable.is_number and variable.tables.any():
            yield Kind.FLAT, variable.tables


class Broad(Maker):
    """A number's line, alone or with its broad curves."""

    num_tables, goes_on = NUM_BROAD, True

    def tables(self, grid: Grid, earlier: np.ndarray) -> np.ndarray:
        return _components((grid.knots + grid.ranks) / 2, grid.overlaps, earlier, NUM_BROAD)

    def terms(self, variable: Features) -> Terms:
        if variable.is_number:
            kind = Kind.CURVE if variable.tables.any() else Kind.FLAT
            yield kind, np.append(variable.plain[0], variable.tables)


class Fine(Maker):
    num_tables = NUM_FINE

    def tables(self, grid: Grid, earlier: np.ndarray) -> np.ndarray:
        return _components((grid.inner + grid.ranks) / 2, grid.overlaps, earlier, NUM_FINE)

    def terms(self, variable: Features) -> Terms:
        return ((Kind.FINE, features) for _, features in super().terms(variable))


class BoundedLine(Maker):
    """It is no term, but a factor of pairs, in which products of far values would be wild."""

    num_tables = 1

    def tables(self, grid: Grid, earlier: np.ndarray) -> np.ndarray:
        inside = grid.knots.clip(-_STRAIGHT, _STRAIGHT)
        return (inside + np.tanh(grid.knots - inside))[:, None]

    def terms(self, variable: Features) -> Terms:
        return iter(())


class Gaps(Maker):
    def terms(self, variable: Features) -> Terms:
        if variable.is_number and len(variable.plain) > 1:
            yield Kind.FLAT, variable.plain[1:]


class Cycles(Maker):
    def terms(self, variable: Features) -> Terms:
        for waves in variable.cycles:
            yield Kind.FLAT, waves[:WIDTH]
            if len(waves) > WIDTH:
                yield Kind.FINE, waves[WIDTH:]


class Levels(Maker):
    """A category's columns, in blocks. A variable with only cycles has no use for its value."""

    def terms(self, variable: Features) -> Terms:
        columns = variable.plain[bool(variable.cycles) :]
        if not variable.is_number and len(columns):
            for block in np.array_split(columns, -(-len(columns) // WIDTH)):
                yield Kind.FLAT, block


MAKERS: list[Maker] = [Broad(), Fine(), BoundedLine(), Gaps(), Cycles(), Levels()]


def _components(places: np.ndarray, H: np.ndarray, known: np.ndarray, count: int) -> np.ndarray:
    """Of what the ``known`` tables leave of a process, scaled to a total variance of 1."""
    distances = np.abs(places[:, :, None] - places[:, None])
    root = np.linalg.cholesky((1 + distances) * np.exp(-distances) + 1e-9 * np.eye(H.shape[1]))
    gram = known @ H @ known.mT + 1e-12 * np.eye(known.shape[1])
    root -= known.mT @ np.linalg.solve(gram, known @ H @ root)
    variances, directions = (a[..., : -count - 1 : -1] for a in np.linalg.eigh(root.mT @ H @ root))
    variances = variances * (variances > _NEGLIGIBLE)
    curves = (root @ directions).mT * (variances > 0)[..., None]
    curves *= np.where(curves[..., -1:] < 0, -1, 1)  # LAPACK leaves the signs to chance
    return curves / np.sqrt(variances.sum(1).clip(_NEGLIGIBLE))[:, None, None]
