"""Grouping factors: the ways in which `groups` divides the rows, crossed or nested."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from vrnngp._data.columns.frames import Name, as_frame
from vrnngp._data.columns.kinds import as_labels
from vrnngp._data.given.source import Source
from vrnngp._support.messages import Setting, listing

Entry = Name | tuple[Name, ...]


@dataclass(frozen=True)
class Factor:
    name: Name
    columns: tuple[Name, ...]  # none for a vector; several define its groups together
    levels: tuple[str, ...] = ()

    @property
    def column(self) -> Name | None:
        """The column that it takes from the candidates. Those of a combination stay."""
        return self.columns[0] if len(self.columns) == 1 else None

    def cells(self, source: Source) -> pd.Series:
        """In a combination a gap is a value like any other, unless the row has nothing else."""
        if not self.columns or any(name not in source.frame for name in self.columns):
            return pd.Series(np.nan, source.frame.index, name=self.name)
        if self.column is not None:
            return source.column(self.column)
        rows = zip(*(as_labels(source.column(name), True) for name in self.columns), strict=True)
        labels = [ascii(row) if any(row) else None for row in rows]
        return pd.Series(labels, source.frame.index, object, self.name)


def find(given: Any, source: Source) -> list[tuple[Factor, pd.Series]]:
    """Each factor with its cells, from a name, a list of names, a vector or a table of vectors."""
    if isinstance(given, str | Integral):
        given = [given]
    elif not _lists_columns(given, source):
        return [(Factor(name, ()), cells) for name, cells in _vectors(given, source).items()]
    found = []
    for item in given:
        if not (columns := tuple(source.names(_listed(item), "groups"))):
            raise ValueError(f"{Setting('groups')} has an empty list where it should name columns.")
        factor = Factor(":".join(map(str, columns)) if columns[1:] else columns[0], columns)
        found.append((factor, factor.cells(source)))
    return found


def of_new_rows(fitted: Sequence[Factor], given: Any, source: Source) -> list[pd.Series]:
    """The cells of each fitted factor: as given, else from its columns, else empty."""
    one_a_row = isinstance(given, list | tuple) and len(given) == len(source.frame)
    if len(fitted) == 1 and one_a_row and not any(isinstance(g, list | tuple) for g in given):
        given = pd.Index(given, object)  # labels, even if they are the names of columns too
    found = {} if given is None else {f.name: cells for f, cells in find(given, source)}
    names = [factor.name for factor in fitted]
    if found.keys() <= set(names):
        return [found[f.name] if f.name in found else f.cells(source) for f in fitted]
    if len(found) != len(fitted):
        raise ValueError(
            f"groups gives {len(found)} factors, but the fit has {len(fitted)}: {listing(names)}. "
            "Give one column for each, or a mapping from some of those names to vectors."
        )
    return list(found.values())


def faults(factors: Sequence[Factor], labels: Sequence[np.ndarray]) -> list[str]:
    """On factors that cannot tell one part of the noise from another, given each row's label."""
    found, seen = [], dict[bytes, Name]()
    for factor, values in zip(factors, labels, strict=True):
        name, (codes, levels) = factor.name, pd.factorize(values)
        rows = np.count_nonzero(codes >= 0)
        if rows > len(levels) == 1:
            found.append(
                f"{name!r} puts all {rows} rows in a single group, {levels[0]!r}, whose effect "
                f"cannot be told from the mean. Leave {Setting('groups')} out."
            )
        if rows == len(levels) > 1:
            found.append(
                f"{name!r} has one row in every group, such as {levels[0]!r}, so a group's effect "
                "cannot be told from the noise. Pass a column that rows share, or leave "
                f"{Setting('groups')} out."
            )
        if (division := codes.tobytes()) in seen:
            found.append(
                f"{seen[division]!r} and {name!r} divide the rows into the same groups, so their "
                f"shares of the noise cannot be told apart. Leave one out of {Setting('groups')}."
            )
        seen[division] = name
    return found


def as_entry(factor: Factor) -> Entry:
    """How a list of factors names it."""
    return factor.columns if factor.columns[1:] else (*factor.columns, "a vector")[0]


def as_setting(factors: Sequence[Factor]) -> Name | tuple[Entry, ...]:
    """What `groups` was, in plain values. A vector is kept with the table."""
    each = tuple(map(as_entry, factors))
    return each[0] if len(each) == 1 and not isinstance(each[0], tuple) else each


def _listed(item: Any) -> Sequence:
    return item if isinstance(item, list | tuple) else [item]


def _lists_columns(given: object, source: Source) -> bool:
    """A list with an entry for each row is a vector, unless it repeats none and all are columns."""
    if not isinstance(given, list | tuple) or not given:
        return False
    flat, (rows, columns) = [name for item in given for name in _listed(item)], source.frame.shape
    if not all(isinstance(name, str | Integral) for name in flat):
        return False
    known = all(name in source.frame for name in flat)
    if len(given) == rows:
        return known and len(set(map(str, given))) == len(given)
    plausible = not source.named or all(isinstance(name, str) for name in flat)
    return known or (plausible and len(given) <= columns)


def _vectors(given: Any, source: Source) -> dict[Name, pd.Series]:
    if isinstance(given, np.ndarray) and given.ndim == 2 and given.shape[1] > 1:
        given = {f"groups[{k}]": column for k, column in enumerate(given.T)}
    elif hasattr(type(given), "columns"):
        source = source._replace(indexed=source.indexed and isinstance(given, pd.DataFrame))
        given = dict(as_frame(given)[0].items())
    elif not isinstance(given, Mapping):
        given = {"groups": given}
    if not given:
        raise ValueError(f"{Setting('groups')} is empty. Leave it out, or name the columns.")
    named = {key if isinstance(key, int) else str(key): vector for key, vector in given.items()}
    return {name: source.vector(vector, "groups").rename(name) for name, vector in named.items()}
