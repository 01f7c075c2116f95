"""The map between a user's columns and the standardised arrays that the model sees."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from vrnngp._data import factors, new_rows, roles
from vrnngp._data.columns import gaps, limits, written
from vrnngp._data.columns.frames import Name, name_rows
from vrnngp._data.columns.kinds import as_numbers
from vrnngp._data.columns.variables import Variable
from vrnngp._data.factors import Factor
from vrnngp._data.imputation import Imputer
from vrnngp._data.new_rows import GAP, KNOWN, UNUSABLE
from vrnngp._data.problems import Problems
from vrnngp._data.target import as_classes, read_mark
from vrnngp._support.messages import listing

_SKIP = "or pass unusable='skip' to predict the other rows."
_AVERAGE = " With unusable='average', a new level is averaged over the known ones."


class Rows(NamedTuple):
    """Encoded rows. All but the first two are None where the fit has no such term."""

    X: np.ndarray
    adjust: np.ndarray
    group: np.ndarray | None = None  # (rows, factors): -1 if unstated, and new ones from -2 down
    time: np.ndarray | None = None  # NaN where unstated
    weight: np.ndarray | None = None  # 1 where unstated
    gap_noise: np.ndarray | None = None  # of fitted rows only: new rows' gaps are drawn instead
    offset: np.ndarray | None = None  # as in a `Response`. Without it, means are rates

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        for name in ("gap_noise", "offset"):
            if any(getattr(part, name) is not None for part in parts):
                none = [part._replace(**{name: np.zeros(len(part.X))}) for part in parts]
                pairs = zip(parts, none, strict=True)
                parts = [b if getattr(a, name) is None else a for a, b in pairs]
        fields = zip(*parts, strict=True)
        return cls._make(None if field[0] is None else np.concatenate(field) for field in fields)

    def take(self, index: np.ndarray | slice) -> Self:
        return type(self)._make(None if part is None else part[index] for part in self)


class NewTable(NamedTuple):
    """The rows of a new table that can be used."""

    rows: Rows  # with one value in each gap
    usable: np.ndarray  # which of the table's rows they are
    cells: np.ndarray  # (rows, inputs): KNOWN, GAP, or from UNUSABLE up


@dataclass(frozen=True)
class Encoding:
    """All the user's columns, and the target."""

    variables: tuple[Variable, ...]
    target: Variable
    named: bool  # whether the columns came with names, by which new tables are then matched
    outcome: str = "continuous"  # the name of its kind
    classes: tuple[Any, ...] | None = None
    positive: bool = field(default=False, compare=False)  # nearly all of a continuous target
    adjusters: tuple[Variable, ...] = ()
    factors: tuple[Factor, ...] = ()
    time: Variable | None = None
    mean_weight: float | None = None
    time_column: Name | None = None  # these two are None for a vector too
    weight_column: Name | None = None
    layout: tuple[Name, ...] = ()  # X's columns, if some of them are not among the variables
    na_values: tuple[str, ...] = ()
    imputer: Imputer | None = field(default=None, compare=False)  # of the inputs
    draws_gaps: bool = field(default=True, compare=False)  # in prediction; not before format 3
    facts: tuple[tuple[str, float], ...] = ()  # which the kind of outcome keeps
    event_column: Name | None = None
    exposure_column: Name | None = None
    season: Variable | None = None  # the cycles of the time, which enter as an adjuster does
    units: Mapping[str, str] = field(default_factory=dict, compare=False)  # that a file stated

    @property
    def exposure(self) -> float | None:
        """The typical one, if the fit has exposures."""
        return dict(self.facts).get("exposure")

    @cached_property
    def inputs(self) -> tuple[Variable, ...]:
        """The variables, then the adjusters, and any season."""
        return (*self.variables, *self.adjusters, *filter(None, [self.season]))

    @cached_property
    def input_names(self) -> list[Name]:
        return [variable.name for variable in self.inputs]

    @cached_property
    def column_input(self) -> np.ndarray:
        """For each column of a `matrix`, the position of its input."""
        return np.repeat(np.arange(len(self.inputs)), [v.width for v in self.inputs])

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

    def candidate_names(self, numbers: Iterable[int]) -> tuple[Name, ...]:
        """Of variables as the sampler numbers them."""
        return tuple(self.names[self.candidates[number]] for number in numbers)

    def columns_of(self, position: int) -> slice:
        """The columns of a `matrix` that stand for one input."""
        return slice(*self.column_input.searchsorted([position, position + 1]).tolist())

    def matched(self, X: Any) -> pd.DataFrame:
        """A new table under the fitted columns' names."""
        return new_rows.matched(X, self.columns, self.names, self.adjuster_names, self.named)

    def read(
        self,
        X: Any,
        *,
        ignore: Collection[Name] = (),
        skip: bool = False,
        average: bool = False,
        **given_roles: Any,
    ) -> NewTable:
        """A new table, with its ``groups``, ``time``, ``sample_weight`` and ``exposure`` if given.

        The columns in ``ignore`` may be absent or hold anything. In the others, an unseen level,
        stray text or a gap that is not imputed is an error, unless ``skip`` leaves its row out.
        With ``average``, an unseen level is no fault.
        """
        frame = self.matched(X)
        problems, ignore = Problems(), set(ignore)
        needed = (
            v.name for v in self.inputs if v.width and v.name not in ignore and v is not self.season
        )
        if absent := [name for name in needed if name not in frame]:
            problems.add(f"The new table lacks the fitted columns {listing(absent)}.")

        known: dict[Name | None, Variable] = {
            v.name: v for v in (*self.inputs, self.time) if v and v.width
        }
        for name in (*known, self.weight_column, self.exposure_column):
            if (self.units or frame.attrs) and name in frame and name not in ignore:
                with problems.collect():
                    written.check_unit(frame[name], self.units.get(str(name), ""), known.get(name))

        if self.season and self.season.name not in frame:
            ignore.add(self.season.name)  # the time answers for its own faults
            with suppress(ValueError):
                frame = frame.assign(
                    **{
                        str(self.season.name): self._cells(
                            "time", given_roles.get("time"), frame, X
                        ).array
                    }
                )
        values, unfilled, usable = {}, {}, np.ones(len(frame), bool)
        cells = np.zeros((len(frame), len(self.inputs)), np.int32, order="F")
        for j, variable in enumerate(self.inputs):
            name, is_category = variable.name, variable.levels is not None
            if not variable.width or name not in frame:
                cells[:, j] = GAP if variable.width else KNOWN
                continue
            column = gaps.without(frame[name], self.na_values)
            try:
                values[name], cells[:, j] = new_rows.read_as(variable, column)
            except ValueError as error:
                cells[:, j] = UNUSABLE
                if name not in ignore:
                    problems.add(str(error))
                continue
            if variable.sentinels and (coded := variable.sentinels.among(values[name])).any():
                if name not in ignore:
                    new_rows.warn_of_codes(variable, values[name], coded, frame.index)
                values[name], cells[coded, j] = np.where(coded, np.nan, values[name]), GAP
            if name in ignore:
                continue
            if (stray := cells[:, j] >= UNUSABLE).any() and not (average and is_category):
                usable &= ~stray
                if not skip:
                    fault = new_rows.fault(variable, column, stray)
                    problems.add(f"{fault} Correct those cells, {_SKIP}{_AVERAGE * is_category}")
            if self.imputer is None and (missing := cells[:, j] == GAP).any():
                usable &= ~missing
                unfilled[name] = np.where(stray, 0, values[name])
        if not skip and (report := gaps.report(frame.index, unfilled)):
            problems.add(f"{report} Fill those cells, fit with missing='impute', {_SKIP}")

        terms = []
        for role in roles.ROLES:
            with problems.collect():
                terms.append(self._role(role, given_roles.get(role), frame, X))
        with problems.collect():
            terms += [None, self._offset(given_roles.get("exposure"), frame, X)]
        problems.raise_any()

        matrix = self.matrix({name: v[usable] for name, v in values.items()}, int(usable.sum()))
        (self.imputer or Imputer(())).fill(matrix)
        kept = (None if term is None else term[usable] for term in terms)
        return NewTable(Rows(*self.split(matrix), *kept), usable, cells[usable])

    def rows(self, X: Any, **options: Any) -> tuple[Rows, np.ndarray]:
        """As `read`, without the cells."""
        return self.read(X, **options)[:2]

    def encode(self, X: Any, allow_missing: bool) -> tuple[np.ndarray, np.ndarray]:
        """The candidates' part of `rows`."""
        rows, usable = self.rows(X, ignore=self.adjuster_names, skip=allow_missing)
        return rows.X, usable

    def read_target(self, y: pd.Series) -> np.ndarray:
        """New values of the target in the user's units, or as 0, 1, ... Gaps are NaN."""
        written.check_unit(y, self.units.get(str(self.target.name), ""), self.target)
        codes = self.target.sentinels.codes if self.target.sentinels else ()
        y = gaps.without(y, (*self.na_values, *gaps.spellings(codes)))
        if self.classes is None:
            return as_numbers(limits.as_plain(y, limits.sides(y)))
        return as_classes(y, self.classes)

    def read_mark(self, mark: str, given: Any, frame: pd.DataFrame, X: Any) -> np.ndarray | None:
        """New rows' events or exposures: from the keyword, else from the fitted column, or None."""
        name = {"event": self.event_column, "exposure": self.exposure_column}[mark]
        if given is None and (name is None or name not in frame):
            return None
        given, indexed = name if given is None else given, isinstance(X, pd.DataFrame)
        values = read_mark(mark, roles.source(given, mark, frame, indexed, self.na_values))
        if (missing := np.isnan(values)).any():
            raise ValueError(f"The {mark} is missing in {name_rows(frame.index, missing)}.")
        return values

    def matrix(self, values: Mapping[Name, np.ndarray], rows: int) -> np.ndarray:
        """The inputs side by side. Gaps and absent columns are NaN."""
        matrix = np.full((rows, len(self.column_input)), np.nan)
        for j, variable in enumerate(self.inputs):
            if variable.name in values:
                matrix[:, self.columns_of(j)] = variable.encode(
                    variable.wrapped(values[variable.name])
                )
        return matrix

    def split(self, matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The variables' and the adjusters' part of a `matrix`."""
        width = len(self.column_variable)
        return np.ascontiguousarray(matrix[:, :width]), matrix[:, width:].copy()

    def _offset(self, given: Any, frame: pd.DataFrame, X: Any) -> np.ndarray | None:
        """A row of which no exposure is stated has one unit."""
        if self.exposure is None:
            if given is not None:
                raise ValueError("The fit was made without exposure, so it cannot be given here.")
            return None
        stated = self.read_mark("exposure", given, frame, X)
        exposure = np.ones(len(frame)) if stated is None else stated
        return np.log((exposure / self.exposure).clip(1e-100))

    def _role(self, role: str, given: Any, frame: pd.DataFrame, X: Any) -> np.ndarray | None:
        """Each row's group, time or weight: from the keyword, else from the fitted column."""
        fitted = {
            "groups": self.factors or None,
            "time": self.time,
            "sample_weight": self.mean_weight,
        }[role]
        if fitted is None:
            if given is not None:
                raise ValueError(f"The fit was made without {role}, so it cannot be given here.")
            return None
        if isinstance(fitted, tuple):
            indexed = isinstance(X, pd.DataFrame)
            cells = factors.of_new_rows(fitted, given, frame, indexed, self.na_values)
            return np.column_stack(list(map(new_rows.read_role, cells, (f.levels for f in fitted))))
        return new_rows.read_role(self._cells(role, given, frame, X), fitted)

    def _cells(self, role: str, given: Any, frame: pd.DataFrame, X: Any) -> pd.Series:
        """Of the time or the weights."""
        name = self.time_column if role == "time" else self.weight_column
        if given is None:
            given = name if name is not None and name in frame else np.full(len(frame), np.nan)
        return roles.source(given, role, frame, isinstance(X, pd.DataFrame), self.na_values)
