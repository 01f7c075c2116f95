"""A table's rows, fitted or new, in the form that the model reads."""

from typing import NamedTuple, Self

import numpy as np

from vrnngp._data.encoding import Rows
from vrnngp._data.table import Table
from vrnngp._model.data import Data, pad_data
from vrnngp._model.noise import (
    GAP,
    NEVER,
    OWN,
    Counting,
    Drift,
    Group,
    Term,
    context_names,
    counting_noise,
)

# A few neighbours cannot tell the NNGP a large group's effect, and what is left of it would pass
# for the effect of columns that are set once a group. So large groups get a column in the trend.
_LARGE_GROUP = 24
_MOST_LARGE_GROUPS = 128
_GROUPS_FOR_A_CURVE = 6


class RowTerms(NamedTuple):
    """How groups, times, gaps and weights enter the model of one table."""

    noise: tuple[Term, ...]
    in_trend: tuple[np.ndarray, ...]  # for each factor, the groups that have a column there
    time_unit: float  # midway, on a log scale, between the usual step and the whole span

    @classmethod
    def of(cls, table: Table, groups_in_trend: bool = True) -> Self:
        unit = 1.0
        if table.time is not None:
            group = np.zeros(len(table.y)) if table.group is None else table.group[:, 0]
            order = np.lexsort((table.time, group))
            steps = np.diff(table.time[order])[np.diff(group[order]) == 0]
            if (steps > 0).any():
                span = steps.sum() / len(np.unique(group))
                unit = float(np.sqrt(np.median(steps[steps > 0]) * span))
        return cls(noise_terms(table), _in_trend(table, groups_in_trend), unit)

    def fixed(self, rows: Rows) -> np.ndarray:
        """The columns that are always in the trend."""
        if rows.group is None:
            return rows.adjust
        effects = (rows.group[:, [k]] == groups for k, groups in enumerate(self.in_trend))
        return np.column_stack([rows.adjust, *effects])

    def context(self, rows: Rows) -> np.ndarray:
        """What the noise terms read, shape (names, rows)."""
        count = len(rows.X)
        labels = np.zeros((count, 1)) if rows.group is None else rows.group
        apart = labels.min(initial=0) - 1 - np.arange(count)  # for rows that share with no other
        known = {
            "own": np.ones(count) if rows.weight is None else 1 / rows.weight,
            "gap": np.zeros(count) if rows.gap_noise is None else rows.gap_noise,
            "exposure": np.ones(count) if rows.offset is None else counting_noise(rows.offset),
        }
        for k, group in enumerate(labels.T):
            known[group_name(k)] = np.where(group == -1, apart, group)
        for k, groups in enumerate(self.in_trend):
            known[f"{group_name(k)}_in_kernel"] = ~np.isin(labels[:, k], groups)
        if rows.time is not None:
            known["time"] = np.where(np.isnan(rows.time), NEVER * apart, rows.time / self.time_unit)
        names = context_names(self.noise)
        return np.array([known[name] for name in names], float).reshape(len(names), count)


def group_name(factor: int) -> str:
    """Of its noise term: group, group2, ..."""
    return f"group{factor + 1}" if factor else "group"


def noise_terms(table: Table) -> tuple[Term, ...]:
    """Empty where all rows have the same noise, and share none of it."""
    counts = map(len, _in_trend(table, False))
    terms: list[Term] = [Group(group_name(k), count * (k > 0)) for k, count in enumerate(counts)]
    terms += [Drift("time", within="group")] * (table.time is not None)
    terms += [GAP] * (table.gap_noise is not None)
    terms += [Counting("exposure")] * (table.offset is not None)
    return (*terms, OWN) if terms or table.weight is not None else ()


def _in_trend(table: Table, even_for_one: bool) -> tuple[np.ndarray, ...]:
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


def most_curves(table: Table) -> np.ndarray:
    """For each candidate. With many, one that is set once a group could fit the groups' effects."""
    values = table.X[:, np.flatnonzero(np.diff(table.encoding.column_variable, prepend=-1))]
    most = np.full(values.shape[1], len(table.y))
    for group in () if table.group is None else table.group.T:
        _, first, which = np.unique(group, True, True)
        constant = (values == values[first[which]]).all(0)
        most[constant] = np.minimum(most[constant], max(len(first) // _GROUPS_FOR_A_CURVE, 1))
    return most


def make_data(table: Table, groups_in_trend: bool = True) -> Data:
    terms, rows = RowTerms.of(table, groups_in_trend), table.as_rows()
    X, y, fixed, context = (
        a[table.order] for a in (table.X, table.y, terms.fixed(rows), terms.context(rows).T)
    )
    response = table.response and table.response.take(table.order)
    return pad_data(X, y, table.encoding.column_variable, fixed, context, response)
