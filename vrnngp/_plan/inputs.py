"""A table's rows, fitted or new, in the form that the model reads."""

from typing import NamedTuple, Self

import numpy as np

from vrnngp._data.encoding import Rows
from vrnngp._data.table import Table
from vrnngp._model.data import Data, pad_data
from vrnngp._model.noise import OWN, Term, context_names
from vrnngp._plan import noise_sources
from vrnngp._plan.noise_sources import SOURCES, Fitted

_GROUPS_FOR_A_CURVE = 10
_CHEAP_COLUMNS = 24


class RowTerms(NamedTuple):
    """How groups, times, gaps and weights enter the model of one table."""

    noise: tuple[Term, ...]
    fitted: Fitted

    @classmethod
    def of(cls, table: Table, groups_in_trend: bool = True) -> Self:
        in_trend = noise_sources.groups_in_trend(table, groups_in_trend)
        encoding, unit = table.encoding, noise_sources.time_unit(table)
        inputs = [encoding.input_names.index(name) for name in encoding.varying]
        varying = encoding.column_input.searchsorted(inputs)
        return cls(noise_terms(table), Fitted(in_trend, unit, varying))

    def fixed(self, rows: Rows) -> np.ndarray:
        """The columns that are always in the trend."""
        if rows.group is None:
            return rows.adjust
        effects = (rows.group[:, [k]] == groups for k, groups in enumerate(self.fitted.in_trend))
        return np.column_stack([rows.adjust, *effects])

    def context(self, rows: Rows) -> np.ndarray:
        """What the noise terms read, shape (names, rows)."""
        count, names = len(rows.X), context_names(self.noise)
        known = {"own": np.ones(count) if rows.weight is None else 1 / rows.weight}
        for source in SOURCES:
            known |= source.known(rows, self.fitted)
        return np.array([known[name] for name in names], float).reshape(len(names), count)


def noise_terms(table: Table) -> tuple[Term, ...]:
    """Empty where all rows have the same noise, and share none of it."""
    terms = [term for source in SOURCES for term in source.terms(table)]
    return (*terms, OWN) if terms or table.weight is not None else ()


def most_curves(table: Table) -> np.ndarray:
    """For each candidate. With many, one that is set once a group could fit the groups' effects."""
    values = table.X[:, np.flatnonzero(np.diff(table.encoding.column_variable, prepend=-1))]
    most = np.full(values.shape[1], len(table.y))
    for group in () if table.group is None else table.group.T:
        _, first, which = np.unique(group, True, True)
        constant = (values == values[first[which]]).all(0)
        most[constant] = np.minimum(most[constant], max(len(first) // _GROUPS_FOR_A_CURVE, 1))
    return most


def pools_groups(table: Table) -> bool:
    """Whether the closed form for one factor is cheaper than a column for each large group."""
    large = noise_sources.groups_in_trend(table, True)
    alone = len(large) == 1 and table.time is None and table.place is None
    return alone and len(large[0]) > _CHEAP_COLUMNS


def make_data(table: Table, groups_in_trend: bool = True) -> Data:
    terms, rows = RowTerms.of(table, groups_in_trend), table.as_rows()
    X, y, fixed, context = (
        a[table.order] for a in (table.X, table.y, terms.fixed(rows), terms.context(rows).T)
    )
    response = table.response and table.response.take(table.order)
    return pad_data(X, y, table.encoding.column_variable, fixed, context, response)
