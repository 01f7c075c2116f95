"""The map between a user's columns and the standardised arrays that the model sees."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from vrnngp._data import new_rows
from vrnngp._data.columns import gaps, limits, written
from vrnngp._data.columns.frames import Name, name_rows
from vrnngp._data.columns.kinds import as_labels, as_numbers
from vrnngp._data.columns.variables import Variable
from vrnngp._data.given import factors, roles
from vrnngp._data.given.factors import Factor
from vrnngp._data.given.problems import Problems
from vrnngp._data.given.source import Source
from vrnngp._data.given.target import Class, positions, read_values
from vrnngp._data.imputation import Imputer
from vrnngp._data.new_rows import GAP, KNOWN, UNUSABLE
from vrnngp._support.messages import Message, Setting, listing

_SKIP = Message("or pass ", Setting("unusable", "skip"), " to predict the other rows.")
_AVERAGE = Message(
    " With ", Setting("unusable", "average"), ", a new level is averaged over the known ones."
)


class Rows(NamedTuple):
    """Encoded rows. All but the first two are None where the fit has no such term."""

    X: np.ndarray
    adjust: np.ndarray
    group: np.ndarray | None = None  # (rows, factors): -1 if unstated, and new ones from -2 down
    time: np.ndarray | None = None  # NaN where unstated
    weight: np.ndarray | None = None  # 1 where unstated
    gap_noise: np.ndarray | None = None  # of fitted rows only: new rows' gaps are drawn instead
    offset: np.ndarray | None = None  # as in a `Response`. Without it, means are rates
    place: np.ndarray | None = None  # (rows, coordinates): NaN where unstated

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Where only some parts have a gap noise or an offset, the others have 0."""

        def stacked(own: Sequence[np.ndarray | None]) -> np.ndarray | None:
            if all(values is None for values in own):
                return None
            pairs = zip(parts, own, strict=True)
            return np.concatenate([np.zeros(len(p.X)) if v is None else v for p, v in pairs])

        return cls._make(map(stacked, zip(*parts, strict=True)))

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
    classes: tuple[Class, ...] | None = None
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
    facts: Mapping[str, float] = field(default_factory=dict, hash=False)  # of the outcome
    event_column: Name | None = None
    exposure_column: Name | None = None
    season: Variable | None = None  # the cycles of the time, which enter as an adjuster does
    units: Mapping[str, str] = field(default_factory=dict, compare=False)  # that a file stated
    location: tuple[Name, ...] = ()  # the coordinates, which are among the adjusters
    varying: tuple[Name, ...] = ()  # the inputs whose slope differs between groups
    monotone: tuple[tuple[Name, int], ...] = ()  # 1 for rising, and -1 for falling

    @property
    def exposure(self) -> float | None:
        """The typical one, if the fit has exposures."""
        return self.facts.get("exposure")

    @property
    def role_columns(self) -> dict[str, Name | None]:
        """By keyword. None for a role that was a vector, or was not given."""
        columns = self.time_column, self.weight_column, self.event_column, self.exposure_column
        return dict(zip(roles.READERS, columns, strict=True))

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

    @cached_property
    def directed(self) -> tuple[int, ...]:
        """The sampler's numbers of the variables of `monotone`."""
        positions = [self.names.index(name) for name, _ in self.monotone]
        return tuple(self.candidates.searchsorted(positions).tolist())

    def candidate_names(self, numbers: Iterable[int]) -> tuple[Name, ...]:
        """Of variables as the sampler numbers them."""
        return tuple(self.names[self.candidates[number]] for number in numbers)

    def columns_of(self, position: int) -> slice:
        """The columns of a `matrix` that stand for one input."""
        return slice(*self.column_input.searchsorted([position, position + 1]).tolist())

    def matched(self, X: Any) -> Source:
        """A new table under the fitted columns' names."""
        source = Source.of(X, self.na_values)
        return new_rows.matched(source, self.columns, self.names, self.adjuster_names, self.named)

    def read(
        self,
        X: Any,
        *,
        ignore: Collection[Name] = (),
        skip: bool = False,
        average: bool = False,
        **given: Any,
    ) -> NewTable:
        """A new table, with its ``groups``, ``time``, ``sample_weight`` and ``exposure`` if given.

        The columns in ``ignore`` may be absent or hold anything. In the others, an unseen level,
        stray text or a gap that is not imputed is an error, unless ``skip`` leaves its row out.
        With ``average``, an unseen level is no fault.
        """
        source, problems, ignore = self.matched(X), Problems(), set(ignore)
        self._check_columns(source.frame, ignore, problems)
        if self.season and self.season.name not in source.frame:
            ignore.add(self.season.name)  # the time answers for its own faults
            with suppress(ValueError):
                times = {
                    str(self.season.name): self._cells("time", given.get("time"), source).array
                }
                source = source._replace(frame=source.frame.assign(**times))

        index = source.frame.index
        values, unfilled, usable = {}, {}, np.ones(len(index), bool)
        cells = np.zeros((len(index), len(self.inputs)), np.int32, order="F")
        for j, variable in enumerate(self.inputs):
            name, is_category = variable.name, variable.levels is not None
            if not variable.width or name not in source.frame:
                cells[:, j] = GAP if variable.width else KNOWN
                continue
            column, cells[:, j] = source.column(name), UNUSABLE
            with suppress(ValueError) if name in ignore else problems.collect():
                values[name], cells[:, j] = new_rows.read_input(variable, column, name in ignore)
            if name in ignore or name not in values:
                continue
            if (stray := cells[:, j] >= UNUSABLE).any() and not (average and is_category):
                usable &= ~stray
                if not skip:
                    fault = new_rows.fault(variable, column, stray)
                    other = _AVERAGE if is_category else ""
                    problems.add(f"{fault} Correct those cells, {_SKIP}{other}")
            if self.imputer is None and (missing := cells[:, j] == GAP).any():
                usable &= ~missing
                unfilled[name] = np.where(stray, 0, values[name])
        if not skip and (report := gaps.report(index, unfilled)):
            problems.add(
                f"{report} Fill those cells, fit with {Setting('missing', 'impute')}, {_SKIP}"
            )
        terms = self._read_roles(source, given, problems)
        problems.raise_any()

        matrix = self.matrix({name: v[usable] for name, v in values.items()}, int(usable.sum()))
        (self.imputer or Imputer(())).fill(matrix)
        kept = {name: term[usable] for name, term in terms.items()}
        X, adjust = self.split(matrix)
        rows = Rows(X, adjust, **kept, place=self.places(adjust, cells[usable] > KNOWN))
        return NewTable(rows, usable, cells[usable])

    def places(self, adjust: np.ndarray, unknown: np.ndarray) -> np.ndarray | None:
        """`Rows.place`. ``unknown`` has shape (rows, inputs)."""
        if not self.location:
            return None
        inputs = [self.input_names.index(name) for name in self.location]
        columns = self.column_input.searchsorted(inputs) - len(self.column_variable)
        return np.where(unknown[:, inputs].any(1, keepdims=True), np.nan, adjust[:, columns])

    def rows(self, X: Any, **options: Any) -> tuple[Rows, np.ndarray]:
        """As `read`, without the cells."""
        return self.read(X, **options)[:2]

    def read_target(self, y: pd.Series) -> np.ndarray:
        """New values of the target in the user's units, or as 0, 1, ... Gaps are NaN."""
        written.check_unit(y, self.units.get(str(self.target.name), ""), self.target)
        codes = self.target.sentinels.codes if self.target.sentinels else ()
        y = gaps.without(y, (*self.na_values, *gaps.spellings(codes)))
        if self.classes is None:
            return as_numbers(limits.as_plain(y, limits.sides(y)))
        values = as_labels(y, True) if isinstance(self.classes[0], str) else read_values(y).values
        return positions(y, values, self.classes)

    def stated(self, keyword: str, given: Any, source: Source) -> np.ndarray | None:
        """New rows' events or exposures, which are given for every row or for none."""
        if given is None and self.role_columns[keyword] not in source.frame:
            return None
        values = roles.READERS[keyword](self._cells(keyword, given, source)).values
        if (missing := np.isnan(values)).any():
            raise ValueError(
                f"The {keyword} is missing in {name_rows(source.frame.index, missing)}."
            )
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

    def _check_columns(self, frame: pd.DataFrame, ignore: set[Name], problems: Problems) -> None:
        """That none is absent, or in another unit than it was fitted in."""
        needed = (v.name for v in (*self.variables, *self.adjusters) if v.width)
        if absent := [name for name in needed if name not in frame and name not in ignore]:
            problems.add(f"The new table lacks the fitted columns {listing(absent)}.")
        known: dict[Name | None, Variable] = {
            v.name: v for v in (*self.inputs, self.time) if v and v.width
        }
        for name in (*known, self.weight_column, self.exposure_column):
            if (self.units or frame.attrs) and name in frame and name not in ignore:
                with problems.collect():
                    written.check_unit(frame[name], self.units.get(str(name), ""), known.get(name))

    def _read_roles(
        self, source: Source, given: Mapping[str, Any], problems: Problems
    ) -> dict[str, np.ndarray]:
        """The fields of `Rows` that the fit has. Without an exposure, a row has one unit."""
        fitted = {"groups": self.factors, "time": self.time, "sample_weight": self.mean_weight}
        for keyword, known in (fitted | {"exposure": self.exposure}).items():
            if not known and given.get(keyword) is not None:
                problems.add(
                    f"The fit was made without {Setting(keyword)}, so it cannot be given here."
                )
        terms = {}
        if self.factors:
            with problems.collect():
                each = factors.of_new_rows(self.factors, given.get("groups"), source)
                levels = (factor.levels for factor in self.factors)
                codes = map(new_rows.level_codes, each, levels, map(as_labels, each))
                terms["group"] = np.column_stack(list(codes))
        if self.time:
            with problems.collect():
                cells = self._cells("time", given.get("time"), source)
                terms["time"] = new_rows.read_times(self.time, cells)
        if self.mean_weight:
            with problems.collect():
                cells = self._cells("sample_weight", given.get("sample_weight"), source)
                weights = roles.read_weights(cells).values
                terms["weight"] = np.where(weights > 0, weights / self.mean_weight, 1.0)
        if self.exposure:
            with problems.collect():
                stated = self.stated("exposure", given.get("exposure"), source)
                exposure = np.ones(len(source.frame)) if stated is None else stated
                terms["offset"] = np.log((exposure / self.exposure).clip(1e-100))
        return terms

    def _cells(self, keyword: str, given: Any, source: Source) -> pd.Series:
        """Of a role: from the keyword, else from the fitted column, and else empty."""
        if given is None:
            name = self.role_columns[keyword]
            given = name if name in source.frame else np.full(len(source.frame), np.nan)
        return source.cells(given, keyword)
