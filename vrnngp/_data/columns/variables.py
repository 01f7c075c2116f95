"""One of the user's columns, and its standardised form."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from vrnngp._data.columns.cycles import Cycle
from vrnngp._data.columns.dates import Calendar
from vrnngp._data.columns.frames import Name
from vrnngp._data.columns.gaps import GAP_LEVEL, gaps_in
from vrnngp._data.columns.kinds import Column
from vrnngp._data.columns.sentinels import Sentinels
from vrnngp._data.columns.transforms import Transform, choose_squash

# Standardised values are rounded to this grid, so that a change of units, which moves only
# their last bits, breaks no tie between neighbours and leaves the draws as they are.
GRID = 2.0**-32
_FAINT = 2.0**-20


@dataclass(frozen=True)
class Variable:
    """L levels become the corners of a simplex in L - 1 columns, and numbers one column.

    Numbers with gaps get a second column, which is higher by 1 in the rows of the gaps. The
    waves of any cycles come last. Where those are all that counts, the first column still holds
    the value, for results to read, but so faintly that no part of the model sees it.
    """

    name: Name
    levels: tuple[str, ...] | None
    center: tuple[float, ...]  # one for each encoded column; none if the column is constant
    scale: float
    transform: Transform | None = None  # center and scale are those of its result
    calendar: Calendar | None = None
    gappy: bool = False  # whether the fitted rows had gaps
    excess: float | None = None  # how far beyond its limit a cell such as <0.5 was put
    sentinels: Sentinels | None = field(default=None, compare=False)
    cycles: tuple[Cycle, ...] = ()
    cyclic: bool = False  # whether its cycles are all that counts

    @property
    def width(self) -> int:
        return len(self.center)

    @property
    def transformed(self) -> bool:
        return self.transform is not None

    @property
    def valued(self) -> np.ndarray:
        """Which of its encoded columns are no gap indicators, and are not faint."""
        further = np.arange(self.width) > self.gappy
        further[:1] = not self.cyclic
        return further | (self.levels is not None)

    @property
    def slope(self) -> float:
        """The encoded value's change for one of the user's units, at the median."""
        if self.transform is None:
            return 1 / self.scale
        return float(self.transform.slope(np.array(self.transform.median))) / self.scale

    @property
    def origin(self) -> float:
        """Near the median, the encoded value of x is slope * (x - origin)."""
        if self.transform is None:
            return self.center[0]
        median = self.transform.median
        return median - float(self.encode(np.array([median]))[0, 0]) / self.slope

    @property
    def corners(self) -> np.ndarray:
        """The encoded form of each level, shape (L, L - 1)."""
        return (_simplex(self.width + 1) - self.center) / self.scale

    def encode(self, values: np.ndarray) -> np.ndarray:
        """Shape (rows, width), with NaN where a gap is still to be filled."""
        if self.width == 0:
            return np.empty((len(values), 0))
        if self.levels is not None:
            labels = _with_gap_level(values) if self.gappy else values
            codes = group_codes(labels, self.levels)
            return on_grid(np.vstack([self.corners, np.full(self.width, np.nan)]))[codes]
        missing = ~np.isfinite(values)
        mapped = values if self.transform is None else self.transform.apply(values)
        size = _FAINT if self.cyclic else 1
        value = np.where(missing, np.nan, (mapped - self.center[0]) / (self.scale * size))
        further = [*[missing] * self.gappy, *(cycle.waves(values) for cycle in self.cycles)]
        encoded = on_grid(np.column_stack([value, *further]) - (0, *self.center[1:]))
        encoded[:, 0] *= size
        return encoded

    def wrapped(self, values: np.ndarray) -> np.ndarray:
        """Within one period, if nothing tells the periods apart. Dates stay dates."""
        dated = self.calendar is not None and self.calendar.kind == "date"
        return self.cycles[0].wrapped(values) if self.cyclic and not dated else values

    def decode(self, encoded: np.ndarray) -> np.ndarray:
        """The numbers or labels that encoded rows stand for. A gap gives what filled it."""
        if self.levels is None:
            mapped = encoded[:, 0] * self.scale + self.center[0]
            return mapped if self.transform is None else self.transform.undo(mapped)
        corners = self.corners
        closeness = encoded @ corners.T - (corners**2).sum(1) / 2
        return np.array(self.levels, dtype=object)[closeness.argmax(1)]

    def gaps(self, encoded: np.ndarray) -> np.ndarray:
        """Which encoded rows stand for a gap."""
        if not self.gappy:
            return np.zeros(len(encoded), bool)
        if self.levels is None:
            return encoded[:, 1] + self.center[1] > 0.5
        return self.decode(encoded) == GAP_LEVEL

    def shown(self, decoded: np.ndarray) -> np.ndarray:
        """Decoded values for a reader: dates as dates."""
        return decoded if self.calendar is None else self.calendar.shown(decoded)


def describe(name: Name, values: np.ndarray) -> Variable:
    """The encoding that gives complete values mean 0 and, over its columns, sample variance 1."""
    if values.dtype == object:
        levels = tuple(sorted(set(values)))
        if len(levels) == 1:
            return Variable(name, levels, (), 1.0)
        points = _simplex(len(levels))[group_codes(values, levels)]
        scale = float(np.sqrt(points.var(0, ddof=1).sum()))
        return Variable(name, levels, tuple(points.mean(0).tolist()), scale)
    size = np.abs(values).max()
    if values.max() / 2 - values.min() / 2 <= 2 * np.finfo(float).eps * size:
        return Variable(name, None, (), 1.0)
    unit = 2.0 ** (np.frexp(size)[1] - 1)  # squares of very large or small values would be lost
    scaled = values / unit
    return Variable(name, None, (float(scaled.mean() * unit),), float(scaled.std(ddof=1) * unit))


def describe_input(name: Name, column: Column, squash: bool) -> Variable:
    """As `describe`, for a column that may have gaps or need a transform."""
    values, missing = column.values, gaps_in(column.values)
    if missing.all():
        return Variable(name, None, (), 1.0)
    if column.is_labels:
        return replace(describe(name, _with_gap_level(values)), gappy=bool(missing.any()))
    given = values[~missing]
    variable = describe(name, given)
    if variable.width and squash and (transform := choose_squash(given)):
        variable = replace(describe(name, transform.apply(given)), transform=transform)
    if variable.width and missing.any():
        variable = replace(variable, center=(*variable.center, float(missing.mean())), gappy=True)
    return replace(
        variable, calendar=column.calendar, excess=column.excess, sentinels=column.sentinels
    )


def describe_cycles(
    variable: Variable, values: np.ndarray, cycles: tuple[Cycle, ...], cyclic: bool
) -> Variable:
    """A variable that was described by these values, with the waves of its cycles added."""
    if not (cycles and variable.width):
        return variable
    given = values[np.isfinite(values)]
    means = np.concatenate([cycle.waves(given).mean(0) for cycle in cycles]).tolist()
    variable = replace(variable, center=(*variable.center, *means), cycles=cycles, cyclic=cyclic)
    if not cyclic:
        return variable
    within = describe(variable.name, variable.wrapped(given))
    center = *within.center, *variable.center[1:]
    return replace(variable, center=center, scale=within.scale / _FAINT, transform=None)


def group_codes(labels: np.ndarray, levels: tuple[str, ...]) -> np.ndarray:
    """-1 for a label that is not among the levels."""
    return pd.Index(levels, dtype=object).get_indexer(pd.Index(labels, dtype=object))


def on_grid(encoded: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        rounded = np.round(encoded / GRID) * GRID
    return np.where(np.isinf(rounded), encoded, rounded)


def _simplex(corners: int) -> np.ndarray:
    from scipy.linalg import helmert

    return helmert(corners).T


def _with_gap_level(labels: np.ndarray) -> np.ndarray:
    return np.where(pd.isna(labels), GAP_LEVEL, labels)
