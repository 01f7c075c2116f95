"""The values that each column under the user's control may be set to."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vrnngp._data.columns.frames import locate
from vrnngp._data.columns.gaps import GAP_LEVEL
from vrnngp._data.columns.variables import GRID, Variable
from vrnngp._data.new_rows import KNOWN, read_as
from vrnngp._data.table import Table
from vrnngp._support.messages import listing

_DIGITS = 6  # a number that has no more is recovered from its encoded form


@dataclass(frozen=True)
class Dial:
    """One column's settings, each at a place from 0 to 1."""

    variable: Variable
    position: int  # among the inputs
    stops: np.ndarray  # every allowed value if ``listed``, and else the two ends
    listed: bool
    whole: bool
    bounded: bool  # by the user, and not by the data

    def values(self, places: np.ndarray) -> np.ndarray:
        """In the user's units. Places are even as the model sees the column."""
        if self.listed:
            return self.stops[(places * len(self.stops)).astype(int).clip(max=len(self.stops) - 1)]
        low, high = self._ends
        values = self.variable.decode((low + places * (high - low))[:, None])
        values = np.select([places == 0, places == 1], self.stops.tolist(), values)
        return (values.round() + 0.0 if self.whole else values).clip(*self.stops)

    def places(self, encoded: np.ndarray) -> np.ndarray:
        """Of the allowed settings nearest to these."""
        if self.listed:
            distances = ((encoded[:, None] - self.variable.encode(self.stops)) ** 2).sum(-1)
            return (distances.argmin(1) + 0.5) / len(self.stops)
        low, high = self._ends
        return ((encoded[:, 0] - low) / (high - low or 1)).clip(0, 1)

    def shown(self, values: np.ndarray) -> np.ndarray:
        integers = self.whole and self.variable.calendar is None and abs(values).max() < 2**53
        return values.astype(np.int64) if integers else self.variable.shown(values)

    @property
    def _ends(self) -> np.ndarray:
        return self.variable.encode(self.stops)[:, 0]


def read(table: Table, over: Any, bounds: Any) -> list[Dial]:
    encoding, names = table.encoding, table.encoding.input_names
    given = list(over) if np.iterable(over) and not isinstance(over, str) else [over]
    positions = locate(given, names, "over")
    if not positions:
        raise ValueError("over is empty. Name the columns that you can set.")
    for j in positions:
        if positions.count(j) > 1:
            raise ValueError(f"over names {names[j]!r} twice.")
        if encoding.inputs[j].width == 0:
            raise ValueError(
                f"over names {names[j]!r}, which is constant, so its effect is unknown."
            )
    if not isinstance(bounds := {} if bounds is None else bounds, Mapping):
        raise ValueError(
            f"bounds must map columns to (low, high), such as {{{names[positions[0]]!r}: (0, 5)}}, "
            f"not be a {type(bounds).__name__}."
        )
    limits = dict(zip(locate(bounds, names, "bounds"), bounds.values(), strict=True))
    if spare := [names[j] for j in limits if j not in positions]:
        raise ValueError(f"bounds names {listing(spare)}, which is not in over.")
    return [_dial(encoding.inputs[j], j, table.block(j), limits.get(j)) for j in positions]


def _dial(variable: Variable, position: int, block: np.ndarray, limits: Any) -> Dial:
    bounded = limits is not None
    if variable.levels is not None:
        seen = np.array([level for level in variable.levels if level != GAP_LEVEL], object)
        stops = np.unique(_values(variable, _items(limits))) if bounded else seen
        if len(stops) == 0:
            raise ValueError(f"The bounds of {variable.name!r} are empty: they list no level.")
        return Dial(variable, position, stops, True, False, bounded)

    encoded = np.unique(block[~variable.gaps(block), 0])
    whole = bool(_encodes(variable, variable.decode(encoded[:, None]).round(), encoded).all())
    ends = np.array([_end(variable, encoded[0], 1), _end(variable, encoded[-1], -1)])
    ends = ends.round() + 0.0 if whole else ends
    if not bounded:  # what has two values may be a switch, with nothing between
        return Dial(variable, position, ends, len(encoded) == 2, whole, False)
    if isinstance(limits, set | frozenset) and limits:
        stops = np.unique(_values(variable, list(limits)))
        return Dial(variable, position, stops, True, bool((stops % 1 == 0).all()), True)
    return Dial(variable, position, _range(variable, limits, ends, whole), False, whole, True)


def _range(variable: Variable, limits: Any, ends: np.ndarray, whole: bool) -> np.ndarray:
    name, pair = variable.name, _items(limits)
    if len(pair) != 2:
        raise ValueError(
            f"The bounds of {name!r} must be (low, high), or a set of values, not {limits!r}."
        )
    low, high = (
        end if given is None else _values(variable, [given])[0]
        for given, end in zip(pair, ends, strict=True)
    )
    if low > high:
        shown = variable.shown(np.array([low, high]))
        raise ValueError(f"The bounds of {name!r} are empty: {shown[0]} is above {shown[1]}.")
    if whole and np.ceil(low) > high:
        raise ValueError(
            f"The bounds of {name!r} are empty: the column has whole numbers, and {limits!r} holds "
            "none. To allow other values, list them in a set."
        )
    return np.array([np.ceil(low), np.floor(high)] if whole else [low, high]) + 0.0


def _items(limits: Any) -> list[Any]:
    return list(limits) if np.iterable(limits) and not isinstance(limits, str) else [limits]


def _values(variable: Variable, given: list[Any]) -> np.ndarray:
    """As the column's cells are read."""
    found = []
    for value in given:
        try:
            values, cells = read_as(variable, pd.Series([value], name=variable.name))
        except (TypeError, ValueError):
            cells = None
        if cells is None or cells[0] != KNOWN or np.ndim(value):
            kind = "finite numbers" if variable.calendar is None else "dates or times"
            wanted = kind if variable.levels is None else listing(variable.levels, 8)
            raise ValueError(
                f"The bounds of {variable.name!r} hold {value!r}, but it takes {wanted}."
            )
        found.append(values[0])
    return np.array(found, float if variable.levels is None else object)


def _end(variable: Variable, encoded: float, inward: int) -> float:
    """The column's least or greatest value. Encoding rounded it, so err toward the middle."""
    value = variable.decode(np.array([[encoded + inward * GRID]]))[0]
    tidy = np.array([0.0, float(f"{value:.{_DIGITS}g}")])
    return float(next(iter(tidy[_encodes(variable, tidy, encoded)]), value))


def _encodes(variable: Variable, values: np.ndarray, encoded: Any) -> np.ndarray:
    return abs(variable.encode(values)[:, 0] - encoded) <= GRID
