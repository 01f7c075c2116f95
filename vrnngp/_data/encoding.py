"""The map between a user's columns and the standardised matrix that the model sees."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import helmert

from vrnngp._data.columns import as_labels, as_numbers
from vrnngp._data.frames import Name, as_frame, closest_spelling, name_rows
from vrnngp._messages import listing

# Standardised values are rounded to this grid, so that a change of units, which moves only
# their last bits, breaks no tie between neighbours and leaves the draws as they are.
_GRID = 2.0**-32


@dataclass(frozen=True)
class Variable:
    """One of the user's columns. L levels become the corners of a simplex in L - 1 columns."""

    name: Name
    levels: tuple[str, ...] | None
    center: tuple[float, ...]  # one for each encoded column; none if the column is constant
    scale: float

    @property
    def width(self) -> int:
        return len(self.center)

    @property
    def corners(self) -> np.ndarray:
        """The encoded form of each level, shape (L, L - 1)."""
        return (helmert(self.width + 1).T - self.center) / self.scale

    def encode(self, values: np.ndarray) -> np.ndarray:
        """Shape (rows, width). Labels must be known levels."""
        if self.width == 0:
            return np.empty((len(values), 0))
        if self.levels is None:
            encoded = (values[:, None] - self.center) / self.scale
        else:
            encoded = self.corners[pd.Index(self.levels).get_indexer(values)]
        return np.round(encoded / _GRID) * _GRID

    def decode(self, encoded: np.ndarray) -> np.ndarray:
        """The numbers or labels that encoded rows stand for."""
        if self.levels is None:
            return encoded[:, 0] * self.scale + self.center[0]
        corners = self.corners
        closeness = encoded @ corners.T - (corners**2).sum(1) / 2
        return np.array(self.levels, dtype=object)[closeness.argmax(1)]


def describe(name: Name, values: np.ndarray) -> Variable:
    """The encoding that gives these values mean 0 and, over its columns, sample variance 1."""
    if values.dtype == object:
        levels, codes = np.unique(values, return_inverse=True)
        if len(levels) == 1:
            return Variable(name, tuple(levels), (), 1.0)
        points = helmert(len(levels)).T[codes]
        scale = float(np.sqrt(points.var(0, ddof=1).sum()))
        return Variable(name, tuple(levels), tuple(points.mean(0).tolist()), scale)
    size = np.abs(values).max()
    if values.max() / 2 - values.min() / 2 <= 2 * np.finfo(float).eps * size:
        return Variable(name, None, (), 1.0)
    unit = 2.0 ** (np.frexp(size)[1] - 1)  # squares of very large or small values would be lost
    scaled = values / unit
    return Variable(name, None, (float(scaled.mean() * unit),), float(scaled.std(ddof=1) * unit))


@dataclass(frozen=True)
class Encoding:
    """All the user's columns, and the target."""

    variables: tuple[Variable, ...]
    target: Variable
    named: bool  # whether the columns came with names, by which new tables are then matched

    @cached_property
    def names(self) -> list[Name]:
        return [variable.name for variable in self.variables]

    @cached_property
    def candidates(self) -> np.ndarray:
        """Positions of the columns that vary. The sampler numbers its variables along these."""
        return np.flatnonzero([variable.width for variable in self.variables])

    @cached_property
    def column_variable(self) -> np.ndarray:
        """For each encoded column, the sampler's number of its variable."""
        widths = [self.variables[j].width for j in self.candidates]
        return np.repeat(np.arange(len(widths)), widths)

    def columns_of(self, position: int) -> slice:
        """The encoded columns of one of the user's columns."""
        low = sum(variable.width for variable in self.variables[:position])
        return slice(low, low + self.variables[position].width)

    def encode(self, X: Any, allow_missing: bool) -> tuple[np.ndarray, np.ndarray]:
        """New rows: the matrix of the complete ones, and which those are."""
        frame = self._matched(X)
        used = [self.variables[j] for j in self.candidates]
        values = [_read_as(variable, frame[variable.name]) for variable in used]
        complete = complete_rows(
            frame.index,
            {variable.name: column for variable, column in zip(used, values, strict=True)},
            None if allow_missing else "Fill or remove those rows.",
        )
        blocks = [v.encode(column[complete]) for v, column in zip(used, values, strict=True)]
        return np.hstack(blocks), complete

    def _matched(self, X: Any) -> pd.DataFrame:
        frame, named = as_frame(X)
        if named and (self.named or set(self.names) <= set(frame.columns)):
            needed = [self.names[j] for j in self.candidates]
            fitted = set(self.names)
            spare = [name for name in frame.columns if name not in fitted]
            given = [name if name in frame else closest_spelling(name, spare) for name in needed]
            if absent := [name for name in given if name not in frame]:
                raise ValueError(f"The new table lacks the fitted columns {listing(absent)}.")
            return frame[given].set_axis(pd.Index(needed, dtype=object), axis=1)
        if frame.shape[1] != len(self.names):
            raise ValueError(
                f"The new table has {frame.shape[1]} columns, but the fit has {len(self.names)}."
            )
        return frame.set_axis(pd.Index(self.names, dtype=object), axis=1)


def complete_rows(
    index: pd.Index, columns: dict[Name, np.ndarray], advice: str | None
) -> np.ndarray:
    """Which rows have no missing or infinite value. Given ``advice``, any such row is an error."""
    complete, faults = np.ones(len(index), bool), []
    for name, values in columns.items():
        bad = pd.isna(values) if values.dtype == object else ~np.isfinite(values)
        if bad.any():
            infinite = values.dtype != object and np.isinf(values).any()
            kind = "infinite or missing" if infinite else "missing (NaN or empty)"
            faults.append(f"{name!r} is {kind} in {name_rows(index, bad)}")
            complete &= ~bad
    if faults and advice:
        more = f"; and {len(faults) - 4} more columns" if len(faults) > 4 else ""
        raise ValueError(f"Column {'; '.join(faults[:4])}{more}. {advice}")
    return complete


def _read_as(variable: Variable, column: pd.Series) -> np.ndarray:
    if variable.levels is None:
        return as_numbers(column)
    labels = as_labels(column)
    unseen = ~pd.Series(labels, dtype=object).isin([*variable.levels, None]).to_numpy()
    if unseen.any():
        raise ValueError(
            f"Column {variable.name!r} has the level {labels[unseen][0]!r}, which the fit has "
            f"not seen, in {name_rows(column.index, labels == labels[unseen][0])}. "
            f"It knows {listing(variable.levels, 8)}."
        )
    return labels
