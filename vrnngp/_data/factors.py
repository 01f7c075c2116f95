"""Grouping factors: the ways in which `groups` divides the rows, crossed or nested."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from vrnngp._data.columns import gaps
from vrnngp._data.columns.frames import Name, as_frame, as_vector, locate
from vrnngp._data.columns.kinds import as_labels
from vrnngp._support.messages import listing


@dataclass(frozen=True)
class Factor:
    name: Name
    columns: tuple[Name, ...]  # none for a vector; several define its groups together
    levels: tuple[str, ...] = ()

    @property
    def column(self) -> Name | None:
        """The column that it takes from the candidates. Those of a combination stay."""
        return self.columns[0] if len(self.columns) == 1 else None


Found = list[tuple[Factor, pd.Series]]


def find(
    given: Any, frame: pd.DataFrame, named: bool, indexed: bool, na_values: Collection[str]
) -> Found:
    """Each factor with its cells, from a name, a list of names, a vector or a table of vectors."""
    names = frame.columns.tolist()
    if isinstance(given, str | Integral):
        given = [given]
    elif not _lists_columns(given, frame, named):
        vectors = _vectors(given, frame, indexed)
        return [(Factor(name, ()), gaps.without(v, na_values)) for name, v in vectors.items()]
    found = []
    for item in given:
        wanted = item if isinstance(item, list | tuple) else [item]
        if not (columns := tuple(names[j] for j in locate(wanted, names, "groups"))):
            raise ValueError("groups has an empty list where it should name columns.")
        factor = Factor(":".join(map(str, columns)) if columns[1:] else columns[0], columns)
        found.append((factor, _cells(factor, frame, na_values)))
    return found


def of_new_rows(
    fitted: Sequence[Factor],
    given: Any,
    frame: pd.DataFrame,
    indexed: bool,
    na_values: Collection[str],
) -> list[pd.Series]:
    """The cells of each fitted factor: as given, else from its columns, else empty."""
    if given is None:
        return [_cells(factor, frame, na_values) for factor in fitted]
    if len(fitted) == 1 and isinstance(given, list | tuple) and len(given) == len(frame):
        given = (
            given if any(isinstance(g, list | tuple) for g in given) else pd.Index(given, object)
        )
    found = {f.name: cells for f, cells in find(given, frame, True, indexed, na_values)}
    names = [factor.name for factor in fitted]
    if found.keys() <= set(names):
        return [found.get(f.name, _cells(f, frame, na_values)) for f in fitted]
    if len(found) != len(fitted):
        raise ValueError(
            f"groups gives {len(found)} factors, but the fit has {len(fitted)}: {listing(names)}. "
            "Give one column for each, or a mapping from some of those names to vectors."
        )
    return list(found.values())


def check_distinct(names: Sequence[Name], labels: Sequence[np.ndarray]) -> None:
    seen: dict[bytes, Name] = {}
    for name, values in zip(names, labels, strict=True):
        if (division := pd.factorize(values)[0].tobytes()) in seen:
            raise ValueError(
                f"{seen[division]!r} and {name!r} divide the rows into the same groups, so their "
                "shares of the noise cannot be told apart. Leave one out of groups."
            )
        seen[division] = name


def as_entry(factor: Factor) -> Any:
    """How a list of factors names it."""
    return factor.columns if factor.columns[1:] else (*factor.columns, "a vector")[0]


def as_setting(factors: Sequence[Factor]) -> Any:
    """What `groups` was, in plain values. A vector is kept with the table."""
    each = list(map(as_entry, factors))
    return each[0] if len(each) == 1 and not isinstance(each[0], tuple) else tuple(each) or None


def _lists_columns(given: Any, frame: pd.DataFrame, named: bool) -> bool:
    """A list with an entry for each row is a vector, unless it repeats none and all are columns."""
    if not isinstance(given, list | tuple) or not given:
        return False
    flat = [n for item in given for n in (item if isinstance(item, list | tuple) else [item])]
    if not all(isinstance(name, str | Integral) for name in flat):
        return False
    known = all(name in frame.columns for name in flat)
    if len(given) == len(frame):
        return known and len(set(map(str, given))) == len(given)
    plausible = not named or all(isinstance(name, str) for name in flat)
    return known or (plausible and len(given) <= frame.shape[1])


def _vectors(given: Any, frame: pd.DataFrame, indexed: bool) -> dict[Name, pd.Series]:
    if isinstance(given, np.ndarray) and given.ndim == 2 and given.shape[1] > 1:
        given = {f"groups[{k}]": column for k, column in enumerate(given.T)}
    elif hasattr(type(given), "columns"):
        indexed &= isinstance(given, pd.DataFrame)
        given = dict(as_frame(given)[0].items())
    elif not isinstance(given, Mapping):
        given = {"groups": given}
    if not given:
        raise ValueError("groups is empty. Leave it out, or name the columns.")
    names = [name if isinstance(name, int) else str(name) for name in given]
    vectors = (as_vector(vector, frame, indexed, "groups") for vector in given.values())
    return {name: vector.rename(name) for name, vector in zip(names, vectors, strict=True)}


def _cells(factor: Factor, frame: pd.DataFrame, na_values: Collection[str]) -> pd.Series:
    """In a combination a gap is a value like any other, unless the row has nothing else."""
    if not factor.columns or any(name not in frame for name in factor.columns):
        return pd.Series(np.nan, frame.index, name=factor.name)
    columns = [gaps.without(frame[name], na_values) for name in factor.columns]
    if len(columns) == 1:
        return columns[0]
    rows = zip(*(as_labels(column, expect_gaps=True) for column in columns), strict=True)
    labels = [ascii(row) if any(row) else None for row in rows]
    return pd.Series(labels, frame.index, object, factor.name)
