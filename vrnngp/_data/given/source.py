"""The user's X as a data frame, from which every column and every vector beside it is taken."""

from collections.abc import Iterable
from numbers import Integral
from typing import Any, NamedTuple

import pandas as pd

from vrnngp._data.columns import gaps
from vrnngp._data.columns.frames import Name, as_frame, as_target, as_vector, locate


class Source(NamedTuple):
    """What it hands out has the frame's index, and gaps in place of the ``na_values``."""

    frame: pd.DataFrame
    named: bool  # whether the columns came with names
    indexed: bool  # whether the rows came with labels, which a vector's must not contradict
    na_values: tuple[str, ...]

    @classmethod
    def of(cls, X: Any, na_values: object = ()) -> "Source":
        """From any container. One that is a source already is not converted again."""
        if isinstance(X, Source):
            return X._replace(na_values=gaps.spellings(na_values))
        return cls(*as_frame(X), isinstance(X, pd.DataFrame), gaps.spellings(na_values))

    def names(self, wanted: Iterable[Name], keyword: str) -> list[Name]:
        """The frame's own names of the columns that a keyword gives by name or by position."""
        known = self.frame.columns.tolist()
        return [known[j] for j in locate(wanted, known, keyword)]

    def name_of(self, given: Any, keyword: str) -> Name | None:
        """The column that a keyword names, or None if it gives a vector or nothing."""
        return self.names([given], keyword)[0] if isinstance(given, str | Integral) else None  # type: ignore[list-item]

    def column(self, name: Name) -> pd.Series:
        return gaps.without(self.frame[name], self.na_values)

    def vector(self, given: Any, keyword: str) -> pd.Series:
        cells = as_vector(given, self.frame, self.indexed, keyword)
        return gaps.without(cells.rename(keyword), self.na_values)

    def cells(self, given: Any, keyword: str) -> pd.Series:
        """From a column's name or from a vector."""
        name = self.name_of(given, keyword)
        return self.vector(given, keyword) if name is None else self.column(name)

    def target(self, y: Any) -> pd.Series:
        """From a column's name or from a vector, which keeps its own name."""
        y = self.frame[self.name_of(y, "The target")] if isinstance(y, str) else y
        return gaps.without(as_target(y, self.frame, self.indexed), self.na_values)
