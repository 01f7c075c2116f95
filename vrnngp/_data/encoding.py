"""The map between a user's columns and the standardised arrays that the model sees."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from vrnngp._data.columns import gaps
from vrnngp._data.columns.frames import Name
from vrnngp._data.columns.kinds import as_numbers
from vrnngp._data.columns.variables import Variable
from vrnngp._data.imputation import Imputer
from vrnngp._data.new_rows import Rows, read_rows
from vrnngp._data.target import as_classes

__all__ = ["Encoding", "Rows", "Variable"]


@dataclass(frozen=True)
class Encoding:
    """All the user's columns, and the target."""

    variables: tuple[Variable, ...]
    target: Variable
    named: bool  # whether the columns came with names, by which new tables are then matched
    outcome: str = "continuous"
    classes: tuple[Any, Any] | None = None
    positive: bool = field(default=False, compare=False)  # nearly all of a continuous target
    adjusters: tuple[Variable, ...] = ()
    group_levels: tuple[str, ...] | None = None
    time: Variable | None = None
    mean_weight: float | None = None
    group_column: Name | None = None  # these three are None for a vector too
    time_column: Name | None = None
    weight_column: Name | None = None
    layout: tuple[Name, ...] = ()  # X's columns, if some of them are not among the variables
    na_values: tuple[str, ...] = ()
    imputer: Imputer | None = field(default=None, compare=False)  # of variables, then adjusters

    @cached_property
    def names(self) -> list[Name]:
        return [variable.name for variable in self.variables]

    @cached_property
    def adjuster_names(self) -> list[Name]:
        return [variable.name for variable in self.adjusters]

    @cached_property
    def columns(self) -> list[Name]:
        """All of X's columns in their order, whatever their part."""
        return list(self.layout) or self.names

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

    def rows(
        self,
        X: Any,
        *,
        ignore: Collection[Name] = (),
        skip: bool = False,
        groups: Any = None,
        time: Any = None,
        sample_weight: Any = None,
    ) -> tuple[Rows, np.ndarray]:
        """New rows: the usable ones, encoded, and which those are.

        The columns in ``ignore`` may be absent or hold anything. In the others, an unseen level,
        stray text or a gap that is not imputed is an error, unless ``skip`` leaves its row out.
        """
        roles = {"groups": groups, "time": time, "sample_weight": sample_weight}
        return read_rows(self, X, set(ignore), skip, roles)

    def encode(self, X: Any, allow_missing: bool) -> tuple[np.ndarray, np.ndarray]:
        """The candidates' part of `rows`."""
        rows, usable = self.rows(X, ignore=self.adjuster_names, skip=allow_missing)
        return rows.X, usable

    def read_target(self, y: pd.Series) -> np.ndarray:
        """New values of the target in the user's units, or as 0 and 1. Gaps are NaN."""
        y = gaps.without(y, self.na_values)
        return as_numbers(y) if self.classes is None else as_classes(y, self.classes)

    def matrix(self, values: Mapping[Name, np.ndarray], rows: int) -> np.ndarray:
        """Variables, then adjusters, side by side. Gaps and absent columns are NaN."""
        every = (*self.variables, *self.adjusters)
        matrix, low = np.empty((rows, sum(variable.width for variable in every))), 0
        for variable in every:
            block = matrix[:, low : low + variable.width]
            if variable.name in values:
                block[:] = variable.encode(values[variable.name])
            else:
                block[:] = np.nan
            low += variable.width
        return matrix

    def split(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The variables' and the adjusters' part of a `matrix`."""
        width = len(self.column_variable)
        return np.ascontiguousarray(matrix[:, :width]), matrix[:, width:].copy()
