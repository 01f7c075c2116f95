"""Read new rows as the fitted ones were read."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.api import types

from vrnngp._data import roles
from vrnngp._data.columns import gaps
from vrnngp._data.columns.cells import number
from vrnngp._data.columns.frames import Name, as_frame, closest_spelling, name_rows
from vrnngp._data.columns.kinds import as_labels, find_dates, find_numbers, stray_text
from vrnngp._data.columns.variables import Variable
from vrnngp._data.problems import Problems
from vrnngp._support.messages import listing

if TYPE_CHECKING:
    from vrnngp._data.encoding import Encoding

_SKIP = "or pass unusable='skip' to predict the other rows."


class Rows(NamedTuple):
    """Encoded rows. The last three are None where the fit has no such term."""

    X: np.ndarray
    adjust: np.ndarray
    group: np.ndarray | None  # -1 where unstated; each new group has its own code from -2 down
    time: np.ndarray | None  # NaN where unstated
    weight: np.ndarray | None  # 1 where unstated


def read_rows(
    encoding: "Encoding", X: Any, ignore: set[Name], skip: bool, given_roles: dict[str, Any]
) -> tuple[Rows, np.ndarray]:
    """See `Encoding.rows`."""
    frame, problems = _matched(encoding, X), Problems()
    used = [v for v in (*encoding.variables, *encoding.adjusters) if v.width]
    if absent := [v.name for v in used if v.name not in frame and v.name not in ignore]:
        problems.add(f"The new table lacks the fitted columns {listing(absent)}.")

    values, gappy, usable = {}, {}, np.ones(len(frame), bool)
    for variable in (v for v in used if v.name in frame):
        name, column = variable.name, gaps.without(frame[variable.name], encoding.na_values)
        try:
            values[name], stray = _read_as(variable, column)
        except ValueError as error:
            if name not in ignore:
                problems.add(str(error))
            continue
        if name in ignore:
            continue
        usable &= ~stray
        if stray.any() and not skip:
            problems.add(f"{_fault(variable, column, stray)} Correct those cells, {_SKIP}")
        if encoding.imputer is None:
            usable &= ~gaps.gaps_in(values[name])
            gappy[name] = np.where(stray, 0, values[name]) if stray.any() else values[name]
    if not skip and (report := gaps.report(frame.index, gappy)):
        problems.add(f"{report} Fill those cells, fit with missing='impute', {_SKIP}")

    terms: list[np.ndarray | None] = []
    for role in roles.ROLES:
        with problems.collect():
            terms.append(_term(encoding, role, given_roles[role], frame, X))
    problems.raise_any()

    matrix = encoding.matrix({name: v[usable] for name, v in values.items()}, int(usable.sum()))
    if encoding.imputer is not None:
        encoding.imputer.fill(matrix)
    matrix[np.isnan(matrix)] = 0
    group, time, weight = (None if term is None else term[usable] for term in terms)
    return Rows(*encoding.split(matrix), group, time, weight), usable


def _matched(encoding: "Encoding", X: Any) -> pd.DataFrame:
    """X with the fitted columns' names."""
    frame, named = as_frame(X)
    fitted, given = set(encoding.columns), set(frame.columns)
    if named and (encoding.named or given >= set(encoding.names) or given <= fitted):
        spare = [name for name in frame.columns if name not in fitted]
        respelled = {closest_spelling(n, spare): n for n in encoding.columns if n not in given}
        names = [respelled.get(name, name) for name in frame.columns]
    else:
        inputs = {*encoding.names, *encoding.adjuster_names}
        names = encoding.columns
        if frame.shape[1] == len(inputs):  # without the columns of groups, time and weights
            names = [name for name in names if name in inputs]
        if frame.shape[1] != len(names):
            raise ValueError(
                f"The new table has {frame.shape[1]} columns, but the fit has {len(names)}."
            )
    return frame.set_axis(pd.Index(names, dtype=object), axis=1)


def _read_as(variable: Variable, column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The values, and which cells cannot be used though they are not missing. Those are gaps."""
    if variable.levels is not None:
        if variable.gappy and variable.width == 1 and np.isfinite(number(variable.levels[1])):
            numbers, stray = find_numbers(column)  # one number and gaps: see `reading._ticks`
            column = column if stray.any() else pd.Series(numbers)
        labels = as_labels(column)
        other = roles.group_codes(labels, variable.levels) < 0
        labels[other] = None
        return labels, other & ~gaps.missing_labels(column)
    if variable.calendar is None:
        return find_numbers(column)
    if types.is_numeric_dtype(column):  # as `Variable.decode` gives them
        numbers = find_numbers(column)[0]
        near = variable.calendar.near(numbers)
        return np.where(near, numbers, np.nan), ~near & ~np.isnan(numbers)
    found, stray = find_dates(column, variable.calendar)
    return found.values, stray


def _fault(variable: Variable, column: pd.Series, stray: np.ndarray) -> str:
    if variable.levels is None:
        return stray_text(column, stray, variable.calendar)
    unseen = list(dict.fromkeys(as_labels(column[stray])))
    return (
        f"Column {variable.name!r} has the level{'s' * (len(unseen) > 1)} {listing(unseen)}, "
        f"which the fit has not seen, in {name_rows(column.index, stray)}. "
        f"It knows {listing(variable.levels, 8)}."
    )


def _term(
    encoding: "Encoding", role: str, given: Any, frame: pd.DataFrame, X: Any
) -> np.ndarray | None:
    """Each row's group, time or weight: from the keyword, else from the fitted column."""
    fitted, name = {
        "groups": (encoding.group_levels, encoding.group_column),
        "time": (encoding.time, encoding.time_column),
        "sample_weight": (encoding.mean_weight, encoding.weight_column),
    }[role]
    if fitted is None:
        if given is not None:
            raise ValueError(f"The fit was made without {role}, so it cannot be given here.")
        return None
    if given is None:
        given = name if name is not None and name in frame else np.full(len(frame), np.nan)
    column = roles.source(given, role, frame, isinstance(X, pd.DataFrame), encoding.na_values)
    if isinstance(fitted, tuple):
        labels = as_labels(column)
        codes = roles.group_codes(labels, fitted)
        new = (codes < 0) & ~gaps.missing_labels(column)
        codes[new] = -2 - pd.factorize(labels[new])[0]
        return codes
    if isinstance(fitted, Variable):
        times, stray = _read_as(fitted, column)
        if stray.any():
            raise ValueError(f"{_fault(fitted, column, stray)} Correct or empty those cells.")
        return fitted.encode(times)[:, 0]
    weights = roles.read_weights(column)
    return np.where(weights > 0, weights / fitted, 1.0)
