"""What in a table gives rise to noise terms, and what those read of its rows."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from vrnngp._data.encoding import Rows
from vrnngp._data.table import Table
from vrnngp._model.noise import (
    GAP,
    NEVER,
    Counting,
    Drift,
    Group,
    Known,
    Slope,
    Term,
    counting_noise,
)
from vrnngp._model.noise.places import Place

# A few neighbours cannot tell the NNGP a large group's effect, and what is left of it would pass
# for the effect of columns that are set once a group. So large groups get a column in the trend.
_LARGE_GROUP = 24
_MOST_LARGE_GROUPS = 128


class Fitted(NamedTuple):
    """What the fitted table has settled for all rows."""

    in_trend: tuple[np.ndarray, ...]  # for each factor, the groups that have a column there
    time_unit: float
    varying: np.ndarray  # the columns of [X adjust] whose slopes differ between groups


class NoiseSource(ABC):
    @abstractmethod
    def terms(self, table: Table) -> list[Term]:
        """Those that this table has, if any."""

    @abstractmethod
    def known(self, rows: Rows, fitted: Fitted) -> Known:
        """For each name that its terms read, a value for each row, fitted or new."""


class Groups(NoiseSource):
    def terms(self, table: Table) -> list[Term]:
        counts = map(len, groups_in_trend(table, False))
        return [Group(group_name(k), count * (k > 0)) for k, count in enumerate(counts)]

    def known(self, rows: Rows, fitted: Fitted) -> Known:
        labels = np.zeros((len(rows.X), 1)) if rows.group is None else rows.group
        known = {group_name(k): np.where(g == -1, _apart(rows), g) for k, g in enumerate(labels.T)}
        for k, groups in enumerate(fitted.in_trend):
            known[f"{group_name(k)}_in_kernel"] = ~np.isin(labels[:, k], groups)
        return known


class Slopes(NoiseSource):
    def terms(self, table: Table) -> list[Term]:
        return [Slope(slope_name(k), within="group") for k in range(len(table.encoding.varying))]

    def known(self, rows: Rows, fitted: Fitted) -> Known:
        columns = [*rows.X.T, *rows.adjust.T] if len(fitted.varying) else []
        return {slope_name(k): np.nan_to_num(columns[j]) for k, j in enumerate(fitted.varying)}


class Places(NoiseSource):
    def terms(self, table: Table) -> list[Term]:
        return [Place("place", len(table.encoding.location))] * bool(table.encoding.location)

    def known(self, rows: Rows, fitted: Fitted) -> Known:
        if (place := rows.place) is None:
            return {}
        first = np.where(np.isnan(place[:, 0]), NEVER * _apart(rows), place[:, 0])
        names = Place("place", place.shape[1]).reads
        return dict(zip(names, [first, *np.nan_to_num(place.T[1:])], strict=True))


class Times(NoiseSource):
    def terms(self, table: Table) -> list[Term]:
        return [Drift("time", within="group")] * (table.time is not None)

    def known(self, rows: Rows, fitted: Fitted) -> Known:
        if (time := rows.time) is None:
            return {}
        return {"time": np.where(np.isnan(time), NEVER * _apart(rows), time / fitted.time_unit)}


class Gaps(NoiseSource):
    def terms(self, table: Table) -> list[Term]:
        return [GAP] * (table.gap_noise is not None)

    def known(self, rows: Rows, fitted: Fitted) -> Known:
        return {"gap": np.zeros(len(rows.X)) if rows.gap_noise is None else rows.gap_noise}


class Exposures(NoiseSource):
    def terms(self, table: Table) -> list[Term]:
        return [Counting("exposure")] * (table.offset is not None)

    def known(self, rows: Rows, fitted: Fitted) -> Known:
        offset = np.zeros(len(rows.X)) if rows.offset is None else rows.offset
        return {"exposure": counting_noise(offset)}


SOURCES: list[NoiseSource] = [Groups(), Slopes(), Places(), Times(), Gaps(), Exposures()]


def group_name(factor: int) -> str:
    """Of its noise term: group, group2, ..."""
    return f"group{factor + 1}" if factor else "group"


def slope_name(number: int) -> str:
    return f"slope{number + 1}"


def groups_in_trend(table: Table, even_for_one: bool) -> tuple[np.ndarray, ...]:
    """The large groups. Of several factors also the small ones, from the coarsest factor on.

    A factor that is wholly in the trend is exact under every solver, and needs no neighbours.
    """
    sizes = [] if table.group is None else [np.bincount(group) for group in table.group.T]
    several, found = len(sizes) > 1, {}
    room = _MOST_LARGE_GROUPS if several or even_for_one else 0
    for k in sorted(range(len(sizes)), key=lambda k: len(sizes[k])):
        largest = np.argsort(-sizes[k], kind="stable")[:room]
        whole = several and len(sizes[k]) <= room
        found[k] = largest if whole else largest[sizes[k][largest] > _LARGE_GROUP]
        room -= len(found[k])
    return tuple(found[k] for k in range(len(sizes)))


def time_unit(table: Table) -> float:
    """Midway, on a log scale, between the usual step and the whole span."""
    if table.time is None:
        return 1.0
    group = np.zeros(len(table.y)) if table.group is None else table.group[:, 0]
    order = np.lexsort((table.time, group))
    steps = np.diff(table.time[order])[np.diff(group[order]) == 0]
    span = steps.sum() / len(np.unique(group))
    return float(np.sqrt(np.median(steps[steps > 0]) * span)) if (steps > 0).any() else 1.0


def _apart(rows: Rows) -> np.ndarray:
    """A label for each row that no other row has."""
    return (0 if rows.group is None else rows.group.min(initial=0)) - 1 - np.arange(len(rows.X))
