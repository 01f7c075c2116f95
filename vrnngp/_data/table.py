"""From the user's X and y to a checked, encoded and standardised table."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from vrnngp._data import identifiers, roles, seasons
from vrnngp._data.columns import written
from vrnngp._data.columns.frames import Name, name_rows
from vrnngp._data.columns.kinds import Column
from vrnngp._data.columns.variables import Variable, describe_cycles, describe_input
from vrnngp._data.completion import Completer, independent
from vrnngp._data.encoding import Encoding, Rows
from vrnngp._data.imputation import Imputer, fit_imputer
from vrnngp._data.notes import remarks, repeats
from vrnngp._data.outcomes import KINDS
from vrnngp._data.reading import (
    MIN_ROWS,
    Reading,
    Sources,
    find_sources,
    read_sources,
    too_few_rows,
)
from vrnngp._data.target import Asked
from vrnngp._model.observation.response import Response
from vrnngp._support.messages import DataWarning, warn


@dataclass(frozen=True)
class Table:
    """The rows that are fitted, in the user's order."""

    encoding: Encoding
    X: np.ndarray
    y: np.ndarray  # measurements standardised, classes as 0, 1, ..., and counts as they are
    rows: np.ndarray  # their positions in the user's table
    order: np.ndarray  # the fixed shuffle in which the NNGP conditions on them
    notes: tuple[str, ...]  # what was left out, or deserves a look
    labels: pd.Index  # their labels in the user's table
    adjust: np.ndarray  # the encoded adjusters, shape (rows, 0) if there are none
    group: np.ndarray | None  # (rows, factors): positions in each factor's levels
    time: np.ndarray | None  # standardised
    weight: np.ndarray | None  # with mean 1
    gap_noise: np.ndarray | None = None  # in proportion to the variance that a row's gaps add
    response: Response | None = None  # where y does not say all

    @property
    def recorded(self) -> Response:
        return Response.exact(self.y) if self.response is None else self.response

    @property
    def offset(self) -> np.ndarray | None:
        """None without exposures."""
        return None if self.encoding.exposure is None else self.recorded.offset

    def as_rows(self) -> Rows:
        terms = self.group, self.time, self.weight, self.gap_noise, self.offset
        return Rows(self.X, self.adjust, *terms)

    def block(self, position: int) -> np.ndarray:
        """The encoded columns of one of the encoding's inputs."""
        columns, width = self.encoding.columns_of(position), self.X.shape[1]
        if position < len(self.encoding.variables):
            return self.X[:, columns]
        return self.adjust[:, columns.start - width : columns.stop - width]

    def beyond(self, rows: Rows) -> np.ndarray:
        """How far new numbers lie outside the fitted ones, in sds. Shape (rows, inputs)."""
        (low, high), new = self._ranges, np.hstack([rows.X, rows.adjust])
        inputs, found = self.encoding.inputs, np.zeros((len(new), len(self.encoding.inputs)))
        plain = [j for j, v in enumerate(inputs) if v.width and not (v.levels or v.cyclic)]
        first = self.encoding.column_input.searchsorted(plain)
        found[:, plain] = abs(new[:, first] - new[:, first].clip(low[first], high[first]))
        return found

    @cached_property
    def _ranges(self) -> tuple[np.ndarray, np.ndarray]:
        X, adjust = self.X, self.adjust
        return np.append(X.min(0), adjust.min(0)), np.append(X.max(0), adjust.max(0))

    @cached_property
    def gaps(self) -> np.ndarray:
        """Which cells were missing, shape (rows, inputs)."""
        inputs = self.encoding.inputs
        return np.array([v.gaps(self.block(j)) for j, v in enumerate(inputs)]).T

    @cached_property
    def completer(self) -> Completer:
        blocks = [self.block(j) for j in range(len(self.encoding.inputs))]
        return Completer(self.encoding, blocks, self.gaps)

    def completed(self, rng: np.random.Generator) -> Rows:
        """The rows as if nothing were missing: each gap is drawn given the rest of its row."""
        return self.completer.draw(self.as_rows(), self.gaps, independent(rng, 1)).rows(0)


def prepare_table(
    X: Any,
    y: Any,
    missing: str,
    repeated_rows: str,
    categorical: Sequence[Any],
    *,
    na_values: Any = (),
    outcome: str = "continuous",
    noise: str = "normal",
    target_transform: str = "none",
    input_transform: str = "none",
    target_bounds: Any = None,
    event: Any = None,
    exposure: Any = None,
    groups: Any = None,
    time: Any = None,
    sample_weight: Any = None,
    adjust_for: Any = (),
    always_include: Sequence[Any] = (),
    cyclic: Sequence[tuple[Any, float]] | None = None,
) -> Table:
    """Check and encode a table, and warn of each note. ``y`` may name a column of X.

    If ``cyclic`` is None, not even dates have cycles.
    """
    given_roles = {"groups": groups, "time": time, "sample_weight": sample_weight}
    given_roles |= {"event": event, "exposure": exposure}
    sources = find_sources(
        X, y, categorical, adjust_for, always_include, cyclic or (), given_roles, na_values
    )
    reading, notes = read_sources(
        sources, missing, Asked(outcome, noise, target_transform, target_bounds)
    )
    left_out = [
        name
        for name, (cells, calendar) in reading.inputs.items()
        if not (calendar or name in sources.wanted)
        and identifiers.is_identifier(name, cells, reading.target.y)
    ]
    reading = _without_repeats(sources, reading, left_out, repeated_rows, noise, notes)

    encoding = _encoding(sources, reading, left_out, input_transform == "auto")
    if cyclic is not None:
        encoding = _with_cycles(encoding, sources, reading)
    values = {
        name: column.values for name, column in reading.inputs.items() if name not in left_out
    }
    season = {encoding.season.name: reading.roles["time"].values} if encoding.season else {}
    matrix = encoding.matrix(values | season, len(reading.rows))
    if missing == "impute":
        gappy = any(variable.gappy for variable in encoding.inputs)  # else gaps are only drawn
        imputer = fit_imputer(matrix, _value_columns(encoding)) if gappy else Imputer(())
        imputer.fill(matrix)
        encoding = replace(encoding, imputer=imputer)
    inputs, adjust = encoding.split(matrix)
    response = reading.target.y

    labels = sources.frame.index[reading.rows]
    notes += remarks.on_gaps(values)
    notes += remarks.on_identifiers(left_out)
    notes += remarks.on_columns(encoding, values)
    notes += remarks.on_season(encoding)
    notes += remarks.on_copies(inputs, response, encoding)
    notes += reading.target.notes
    for note in notes:
        warn(note, DataWarning)
    order = np.random.RandomState(0).permutation(len(labels))  # the legacy stream never changes
    group, time, weight = _noise_terms(encoding, reading)
    return Table(
        encoding,
        inputs,
        response,
        reading.rows,
        order,
        tuple(notes),
        labels,
        adjust,
        group,
        time,
        weight,
        response=reading.target.response,
    )


def _without_repeats(
    sources: Sources,
    reading: Reading,
    left_out: list[Name],
    policy: str,
    noise: str,
    notes: list[str],
) -> Reading:
    """Adds its note to ``notes``."""
    counters = (
        n for n, c in reading.inputs.items() if c.is_plain and identifiers.counts_rows(c.values)
    )
    passed = [*left_out, *counters]
    columns = [c.values for name, c in reading.inputs.items() if name not in passed]
    columns += [column.values for column in reading.roles.values()]
    recorded, response = reading.recorded, reading.target.response
    columns += [mark for mark in (recorded.event, recorded.exposure) if mark is not None]
    discrete = KINDS[reading.outcome].discrete
    y = reading.target.y if discrete else recorded.values
    find = partial(
        repeats.repeated_rows,
        discrete=discrete,
        identified=bool(passed),
        robust=noise == "robust",
    )
    if response is None or (inner := np.isfinite(response.upper - response.lower)).all():
        copies = find(columns, y, policy)
    else:  # rows at one bound agree all the time, so the others decide
        guilty = policy == "drop" or find([c[inner] for c in columns], y[inner], policy).any()
        copies = find([*columns, recorded.side], y, "drop" if guilty else "keep")
    if not copies.any():
        return reading
    index, rest = sources.frame.index, reading.take(~copies)
    how = f"in all but {passed[0]!r}" if passed else "exactly"
    notes.append(
        f"Dropped {copies.sum()} of {len(index)} rows that repeat an earlier row {how} and "
        f"would understate the noise: {name_rows(index[reading.rows], copies)}. "
        "Set repeated_rows to 'keep' if they are separate measurements."
    )
    if len(rest.rows) < MIN_ROWS:
        raise ValueError(too_few_rows(len(rest.rows), notes))
    for role in filter(roles.is_factor, rest.roles):
        roles.check(role, sources.roles[role].name, rest.roles[role].values)
    return rest


def _encoding(sources: Sources, reading: Reading, left_out: list[Name], squash: bool) -> Encoding:
    inputs, response = reading.inputs, reading.target
    time, weight = map(reading.roles.get, ("time", "sample_weight"))
    names = tuple(sources.frame.columns)
    columns = (*(sources.frame[name] for name in names if sources.frame.attrs), sources.target)

    def described(name: Name, squash: bool) -> Variable:
        if name in left_out:
            return Variable(name, None, (), 1.0)
        excess = reading.excesses.get(name)
        sentinels = reading.sentinels.get(name) if inputs[name].is_plain else None
        variable = describe_input(name, inputs[name], squash)
        return replace(variable, excess=excess, sentinels=sentinels)

    encoding = Encoding(
        tuple(described(name, squash) for name in sources.candidates),
        replace(response.variable, sentinels=reading.sentinels.get(None)),
        sources.named,
        outcome=reading.outcome,
        classes=response.classes,
        positive=response.positive,
        facts=response.facts,
        event_column=sources.role_columns["event"],
        exposure_column=sources.role_columns["exposure"],
        adjusters=tuple(described(name, False) for name in sources.adjusters),
        factors=tuple(
            replace(factor, levels=tuple(sorted(set(reading.roles[roles.of_factor(k)].values))))
            for k, factor in enumerate(sources.factors)
        ),
        time=describe_input(sources.roles["time"].name, time, False) if time else None,
        mean_weight=float(weight.values.mean()) if weight else None,
        time_column=sources.role_columns["time"],
        weight_column=sources.role_columns["sample_weight"],
        layout=names if len(names) > len(sources.candidates) else (),
        na_values=sources.na_values,
        units={str(c.name): unit for c in columns if (unit := written.unit_of(c))},
    )
    if len(encoding.candidates) == 0:
        also = f" or an identifier, as {left_out[0]!r} is" if left_out else ""
        raise ValueError(f"Every column is constant{also}, so there is nothing to select from.")
    return encoding


def _with_cycles(encoding: Encoding, sources: Sources, reading: Reading) -> Encoding:
    y, others = reading.target.y, list(reading.inputs.values())

    def described(
        variable: Variable, column: Column, fixed: bool, is_time: bool = False
    ) -> Variable:
        period = sources.periods.get(sources.role_columns["time"] if is_time else variable.name)
        cycles = seasons.cycles_of(variable.name, column, period)
        if fixed:
            sure = bool(period) or not (column.is_date or is_time)
            rest = [other for other in others if other is not column]
            cycles = seasons.shown_by(y, rest, column.values, cycles, sure)
        return describe_cycles(variable, column.values, cycles, is_time or not column.is_date)

    variables = tuple(described(v, reading.inputs[v.name], False) for v in encoding.variables)
    adjusters = tuple(described(v, reading.inputs[v.name], True) for v in encoding.adjusters)
    time = encoding.time and described(encoding.time, reading.roles["time"], True, True)
    season = replace(time, name=f"{time.name}[cycle]") if time and time.cycles else None
    return replace(encoding, variables=variables, adjusters=adjusters, season=season)


def _value_columns(encoding: Encoding) -> np.ndarray:
    """The encoded columns that are no gap indicators, and are not faint."""
    valued = [
        v.levels is not None or (j > v.gappy if j else not v.cyclic)
        for v in encoding.inputs
        for j in range(v.width)
    ]
    return np.flatnonzero(valued)


def _noise_terms(encoding: Encoding, reading: Reading) -> list[np.ndarray | None]:
    group = time = weight = None
    if encoding.factors:
        group = np.column_stack(
            [
                roles.group_codes(reading.roles[roles.of_factor(k)].values, factor.levels)
                for k, factor in enumerate(encoding.factors)
            ]
        )
    if encoding.time is not None:
        time = encoding.time.encode(reading.roles["time"].values)[:, 0]
    if encoding.mean_weight is not None:
        weight = reading.roles["sample_weight"].values / encoding.mean_weight
    return [group, time, weight]
