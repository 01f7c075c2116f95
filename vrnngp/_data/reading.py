"""Read and check all of the user's columns, and settle which rows can be used."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from vrnngp._data import factors, roles, sizes
from vrnngp._data.columns import codes, dates, gaps, limits, sentinels, written
from vrnngp._data.columns.cells import has_long_integers, label
from vrnngp._data.columns.frames import Name, as_frame, as_target, locate, name_rows
from vrnngp._data.columns.kinds import Column, as_numbers, check_levels, names_rows, read_column
from vrnngp._data.columns.sentinels import Key, Sentinels
from vrnngp._data.outcomes import read_target
from vrnngp._data.problems import Problems
from vrnngp._data.target import (
    MARKS,
    Asked,
    Recorded,
    Target,
    read_mark,
    read_sides,
    read_values,
    silent_rows,
)
from vrnngp._support.messages import listing

MIN_ROWS = 5
_IMPUTE = "'impute' to keep their rows"


@dataclass(frozen=True)
class Sources:
    """The user's cells, by the part that they play."""

    frame: pd.DataFrame
    named: bool
    target: pd.Series
    candidates: list[Name]
    adjusters: list[Name]
    declared: set[Name]  # as categories
    wanted: set[Name]  # as inputs, whatever they look like
    periods: dict[Any, float]  # that `cyclic` states
    roles: dict[str, pd.Series]
    role_columns: dict[str, Name | None]
    na_values: tuple[str, ...]
    factors: tuple[factors.Factor, ...]  # whose cells are among the roles
    marks: dict[str, pd.Series]  # the events or exposures, whose names are in role_columns


@dataclass(frozen=True)
class Reading:
    """The usable rows, in the user's units."""

    inputs: dict[Name, Column]  # candidates and adjusters
    roles: dict[str, Column]
    recorded: Recorded
    asked: Asked
    outcome: str
    target: Target
    rows: np.ndarray  # their positions in the user's table
    excesses: dict[Name, float]  # `Variable.excess` of the inputs that have limits
    sentinels: dict[Key, Sentinels]

    def take(self, keep: np.ndarray) -> "Reading":
        recorded = self.recorded.take(keep)
        outcome, target = read_target(recorded, self.asked)
        return replace(
            self,
            inputs=_take(self.inputs, keep),
            roles=_take(self.roles, keep),
            recorded=recorded,
            outcome=outcome,
            target=target,
            rows=self.rows[keep],
        )


def find_sources(
    X: Any,
    y: Any,
    categorical: Sequence[Any],
    adjust_for: Any,
    always_include: Sequence[Any],
    cyclic: Sequence[tuple[Any, float]],
    given_roles: dict[str, Any],
    na_values: Any,
) -> Sources:
    """``y`` and each role may name a column of X."""
    (frame, named), indexed = as_frame(X), isinstance(X, pd.DataFrame)
    sizes.check_readable(len(frame), frame.shape[1], needed_bytes=8 * frame.size)
    spellings, problems = gaps.spellings(na_values), Problems()
    adjust_for = [adjust_for] if isinstance(adjust_for, str | int) else adjust_for
    adjust_for = [] if adjust_for is None else list(adjust_for)
    if isinstance(y, str):
        name = frame.columns[locate([y], frame.columns.tolist(), "The target")[0]]
        frame, y = frame.drop(columns=name), frame[name]
        for setting, value in [*given_roles.items(), *(("adjust_for", v) for v in adjust_for)]:
            listed = value if isinstance(value, list | tuple) and len(value) < MIN_ROWS else [value]
            if any(isinstance(item, str) and item == name for item in listed):
                raise ValueError(f"{setting} names the target, {name!r}.")
    target = gaps.without(as_target(y, frame, indexed), spellings)
    names = frame.columns.tolist()

    def find(wanted: Sequence[Any], setting: str) -> list[Name]:
        with problems.collect():
            return [names[j] for j in sorted(set(locate(wanted, names, setting)))]
        return []

    declared, adjusters = set(find(categorical, "categorical")), find(adjust_for, "adjust_for")
    series, role_columns = {}, dict.fromkeys((*roles.ROLES, *MARKS))
    found: factors.Found = []
    if given_roles["groups"] is not None:
        with problems.collect():
            found = factors.find(given_roles["groups"], frame, named, indexed, spellings)
    for number, (factor, cells) in enumerate(found):
        role = roles.of_factor(number)
        series[role], role_columns[role] = cells, factor.column
    for role, given in given_roles.items():
        if given is not None and role != "groups":
            with problems.collect():
                series[role] = roles.source(given, role, frame, indexed, spellings)
                role_columns[role] = roles.column_name(given, names, role)
    marks = {mark: series.pop(mark) for mark in MARKS if mark in series}
    taken = {*adjusters, *role_columns.values()}
    candidates = [name for name in names if name not in taken]
    if not candidates:
        problems.add("The table has no columns to select from.")
    periods = {name: period for column, period in cyclic for name in find([column], "cyclic")}
    if spare := [n for n in periods if n not in (*candidates, *adjusters, role_columns["time"])]:
        problems.add(f"cyclic names {spare[0]!r}, which is no candidate, adjuster or time.")
    problems.raise_any()
    forced = (candidates[j] for j in locate(always_include, candidates, "always_include"))
    return Sources(
        frame,
        named,
        target,
        candidates,
        adjusters,
        declared,
        {*declared, *adjusters, *forced, *periods},
        periods,
        series,
        role_columns,
        spellings,
        tuple(factor for factor, _ in found),
        marks,
    )


def read_sources(sources: Sources, missing: str, asked: Asked) -> tuple[Reading, list[str]]:
    """The usable rows and notes on the others, or one error with all the table's problems."""
    frame, target, problems = sources.frame, sources.target, Problems()
    problems.check_text([*frame.columns, target.name], "The column name")
    inputs, role_values, response, marks = {}, {}, {}, {}
    excesses: dict = {}
    for name in (*sources.candidates, *sources.adjusters):
        with problems.collect():
            column = gaps.without(frame[name], sources.na_values)
            inputs[name], excess = _read_input(column, name in sources.declared, missing != "error")
            excesses |= {} if excess is None else {name: excess}
    for role, column in sources.roles.items():
        with problems.collect():
            role_values[role] = roles.read(role, column, missing != "error")
    with problems.collect():
        response[target.name] = read_values(target)
    for mark, column in sources.marks.items():
        with problems.collect():
            marks[mark] = read_mark(mark, column)

    inputs, response, coded, on_codes = _without_sentinels(inputs, response, missing)

    noise = {sources.roles[role].name: column.values for role, column in role_values.items()}
    read = {name: column.values for name, column in inputs.items()}
    silent = silent_rows(response[target.name], marks) if response else {}
    if "sample_weight" in role_values:
        silent["whose weight is zero"] = role_values["sample_weight"].values == 0
    needed = response | {sources.marks[mark].name: values for mark, values in marks.items()}
    keep, notes = _usable_rows(frame.index, read, noise, needed, silent, missing, problems)
    notes = on_codes + notes
    if keep.sum() < MIN_ROWS:
        problems.add(too_few_rows(int(keep.sum()), notes))
    if keep.sum() < 2:
        problems.raise_any()

    notes += _on_codes(sources, {name: c for name, c in inputs.items() if name not in excesses})
    if excesses:
        notes.append(
            f"Cells such as '<0.5' give only a limit in {listing(excesses)}. Their rows are kept, "
            "with a value a little beyond the limit, and at least half of a positive one."
        )
    inputs, role_values = _take(inputs, keep), _take(role_values, keep)
    if missing == "impute":
        inputs |= _ticks(inputs)
    widths = []
    for name, (values, _) in inputs.items():
        if values.dtype == object and name not in sources.wanted and names_rows(values):
            continue  # it will be left out
        widths.append(_width(values))
        if values.dtype == object:
            problems.check_text(set(values), f"In column {name!r}, the label")
            with problems.collect():
                check_levels(name, values, name in sources.declared)
    for role, (values, _) in role_values.items():
        if values.dtype == object:
            problems.check_text(set(values), "The group")
        if len(given := values[~gaps.gaps_in(values)]) > 1:
            with problems.collect():
                roles.check(role, sources.roles[role].name, given)
    with problems.collect():
        labels = [column.values for role, column in role_values.items() if roles.is_factor(role)]
        if len(labels) == len(sources.factors):
            factors.check_distinct([factor.name for factor in sources.factors], labels)
    for values in response.values():
        known = keep & ~gaps.any_gap(needed.values(), len(keep))
        if known.sum() > 1 and len(marks) == len(sources.marks):
            with problems.collect():
                recorded = Recorded(target, values, read_sides(target), **marks).take(known)
                outcome, classified = read_target(recorded, asked)
                problems.check_text(classified.classes or (), "The class")
    problems.raise_any()
    sizes.check_fittable(int(keep.sum()), sum(widths))
    rows = np.flatnonzero(keep)
    of_target = recorded, asked, outcome, classified
    return Reading(inputs, role_values, *of_target, rows, excesses, coded), notes


def _without_sentinels(
    inputs: dict[Name, Column], response: dict[Name, np.ndarray], missing: str
) -> tuple[dict[Name, Column], dict[Name, np.ndarray], dict[Key, Sentinels], list[str]]:
    """With gaps for their codes. Also the rules for new rows, and a note."""
    numbers: dict[Key, np.ndarray] = {n: c.values for n, c in inputs.items() if c.is_plain}
    numbers.update((None, values) for values in response.values() if values.dtype != object)
    cells, rules, codes = sentinels.search(numbers)
    emptied = {name: np.where(coded, np.nan, numbers[name]) for name, coded in cells.items()}
    where = gaps.tally(
        {next(iter(response)) if n is None else n: emptied[n][cells[n]] for n in cells}
    )
    note = sentinels.note(codes, where)
    if missing == "error":
        return (
            inputs,
            response,
            {},
            [f"{note}, but is a number with missing='error'."] * bool(codes),
        )
    inputs = {n: Column(emptied[n]) if n in emptied else column for n, column in inputs.items()}
    response = {name: emptied.get(None, values) for name, values in response.items()}
    return inputs, response, rules, [f"{note}, and is taken for missing."] * bool(codes)


def _read_input(
    column: pd.Series, declared: bool, expect_gaps: bool
) -> tuple[Column, float | None]:
    """Also its `Variable.excess`, if some of its cells are limits."""
    declared = declared or (written.is_text(column) and not dates.kind_of(column.dropna()))
    labels = declared or isinstance(column.dtype, pd.CategoricalDtype)
    if labels or not (side := limits.among_numbers(column)).any():
        return read_column(column, declared, expect_gaps), None
    values = as_numbers(limits.as_plain(column, side), offer_categories=True)
    excess = limits.usual_excess(values, side)
    return Column(limits.filled(values, side, excess)), excess


def too_few_rows(count: int, notes: list[str]) -> str:
    return " ".join([f"A fit needs at least {MIN_ROWS} rows, but there are {count}.", *notes])


def _usable_rows(
    index: pd.Index,
    inputs: dict[Name, np.ndarray],
    noise: dict[Name, np.ndarray],
    response: dict[Name, np.ndarray],
    silent: dict[str, np.ndarray],
    missing: str,
    problems: Problems,
) -> tuple[np.ndarray, list[str]]:
    """Which rows stay, and notes on the others. Gaps that may not be dropped are problems."""
    keep, notes, total = np.ones(len(index), bool), [], len(index)
    for cause, rows in silent.items():
        if (rows := rows & keep).any():
            notes.append(f"Dropped {rows.sum()} of {total} rows {cause}: {name_rows(index, rows)}.")
            keep = keep & ~rows

    def kept(columns: dict[Name, np.ndarray]) -> dict[Name, np.ndarray]:
        return columns if keep.all() else {name: v[keep] for name, v in columns.items()}

    droppable = {"drop": inputs | noise | response, "impute": response}.get(missing, {})
    if (dropped := keep & gaps.any_gap(droppable.values(), total)).any():
        cause = "without a target" if missing == "impute" else "for missing or infinite values"
        note = f"Dropped {dropped.sum()} of {total} rows {cause}: {name_rows(index, dropped)}."
        if missing == "drop":
            note += f" The gaps are in {gaps.tally(kept(droppable))}."
            if (keep & gaps.any_gap(inputs.values(), total)).sum() > total / 10:
                note += f" Leave out the worst columns, or set missing to {_IMPUTE}."
        notes.append(note)
        keep = keep & ~dropped

    refused = [
        (inputs if missing == "error" else {}, f"{_IMPUTE} or to 'drop' to leave them out"),
        (noise, "'drop' to leave their rows out: groups, times and weights are not imputed"),
        (response, "'drop' or 'impute', both of which leave out rows without a target"),
    ]
    for columns, remedy in refused:
        if report := gaps.report(index[keep], kept(columns)):
            problems.add(f"{report} Fill them in, or set missing to {remedy}.")
    return keep, notes


def _on_codes(sources: Sources, inputs: dict[Name, Column]) -> list[str]:
    """Notes on codes that may not be told apart."""
    notes, labelled = [], [cells for role, cells in sources.roles.items() if roles.is_factor(role)]
    for name, (values, calendar) in inputs.items():
        column = sources.frame[name]
        if values.dtype == object:
            labelled.append(column)
        elif calendar is None and (column.dtype.kind == "O" or has_long_integers(column)):
            notes += codes.on_merged(name, codes.merged(column, values), "`categorical`")
    for column in labelled:
        if column.dtype.kind == "f":
            notes += codes.on_rounded(column.name, column.unique())
    return notes


def _width(values: np.ndarray) -> int:
    """The number of columns that these values are encoded in."""
    if values.dtype == object:
        return len(set(values)) - 1
    known = values[np.isfinite(values)]
    return int(len(known) > 0 and known.min() < known.max()) * (1 + (len(known) < len(values)))


def _ticks(inputs: dict[Name, Column]) -> dict[Name, Column]:
    """Columns with one number and gaps, such as 1 or nothing, as categories of two levels."""
    found = {}
    for name, column in inputs.items():
        if column.is_plain:
            values = column.values
            known = np.isfinite(values)
            if known.any() and not known.all() and np.ptp(values[known]) == 0:
                tick = np.array(label(values[known][0]), object)
                found[name] = Column(np.where(known, tick, np.array(None)))
    return found


def _take(columns: dict[Any, Column], keep: np.ndarray) -> dict[Any, Column]:
    if keep.all():
        return columns
    return {name: column._replace(values=column.values[keep]) for name, column in columns.items()}
