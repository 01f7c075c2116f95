"""Read the columns of a new table as the fitted ones were read."""

import numpy as np
import pandas as pd
from pandas.api import types

from vrnngp._data.columns import gaps, limits
from vrnngp._data.columns.cells import number
from vrnngp._data.columns.codes import is_long, merged
from vrnngp._data.columns.frames import Name, closest_spelling, name_rows
from vrnngp._data.columns.kinds import as_labels, find_dates, find_numbers, stray_text
from vrnngp._data.columns.variables import Variable, group_codes
from vrnngp._data.given.source import Source
from vrnngp._support.messages import DataWarning, listing, warn

# What a cell holds. Each distinct thing that cannot be used has its own code from UNUSABLE up.
KNOWN, GAP, UNUSABLE = 0, 1, 2


def matched(
    source: Source,
    columns: list[Name],
    candidates: list[Name],
    adjusters: list[Name],
    by_name: bool,
) -> Source:
    """With the names of the fitted ``columns``, matched by name or else by position."""
    frame, fitted, given = source.frame, set(columns), set(source.frame)
    if source.named and (by_name or given >= set(candidates) or given <= fitted):
        spare = [name for name in frame.columns if name not in fitted]
        respelled = {closest_spelling(n, spare): n for n in columns if n not in given}
        names = [respelled.get(name, name) for name in frame.columns]
    else:
        names, inputs = columns, {*candidates, *adjusters}
        if frame.shape[1] == len(inputs):  # without the columns of groups, time and weights
            names = [name for name in names if name in inputs]
        if frame.shape[1] != len(names):
            raise ValueError(
                f"The new table has {frame.shape[1]} columns, but the fit has {len(names)}."
            )
    return source._replace(frame=frame.set_axis(pd.Index(names, dtype=object), axis=1), named=True)


def read_as(variable: Variable, column: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The values, with gaps for the cells that cannot be used, and each cell's code."""
    if variable.levels is not None:
        if variable.gappy and variable.width == 1 and np.isfinite(number(variable.levels[1])):
            numbers, text = find_numbers(column)  # one number and gaps: see `with_ticks`
            column = column if text.any() else pd.Series(numbers)
        values = as_labels(column)
        codes = level_codes(column, variable.levels, values)
        if column.dtype.kind in "fiu":
            _refuse_merged(column, variable.levels)
        values[codes < 0], stray = None, (-1 - codes).clip(0)
    elif variable.calendar is None:
        side = limits.sides(column)
        values, stray = find_numbers(limits.as_plain(column, side))
        if side.any():
            usual = 0.5 / variable.slope if variable.excess is None else variable.excess
            values = limits.filled(values, side, usual)
    elif types.is_numeric_dtype(column):  # as `Variable.decode` gives them
        numbers = find_numbers(column)[0]
        near = variable.calendar.near(numbers)
        values, stray = np.where(near, numbers, np.nan), ~near & ~np.isnan(numbers)
    else:
        dates, stray = find_dates(column, variable.calendar)
        values = dates.values
    return values, np.where(stray, GAP + stray, gaps.gaps_in(values))


def _refuse_merged(column: pd.Series, levels: tuple[str, ...]) -> None:
    """The number 7.1 cannot say whether it was the level '7.1' or '7.10'."""
    numbers = np.array(list(map(number, levels)))
    numbers[is_long(numbers) | ~np.isin(numbers, find_numbers(column)[0])] = np.nan
    if pair := merged(levels, numbers):
        raise ValueError(
            f"Column {column.name!r} holds numbers, which cannot tell the levels {listing(pair)} "
            "apart. Pass it as text, as `text_columns` of read_table does."
        )


def read_input(variable: Variable, column: pd.Series, quiet: bool) -> tuple[np.ndarray, np.ndarray]:
    """As `read_as`, with gaps for codes for "missing", and a warning of those that are new."""
    (values, cells), rule = read_as(variable, column), variable.sentinels
    if not (rule and (coded := rule.among(values)).any()):
        return values, cells
    if not quiet and (new := coded & ~np.isin(values, rule.codes)).any():
        warn(
            f"Took {values[new][0]:.9g} for a code for 'missing' in column {variable.name!r}, "
            f"{name_rows(column.index, new)}.",
            DataWarning,
        )
    return np.where(coded, np.nan, values), np.where(coded, GAP, cells)


def level_codes(column: pd.Series, levels: tuple[str, ...], labels: np.ndarray) -> np.ndarray:
    """Positions in ``levels``, -1 for a gap, and a code from -2 down for each new label."""
    codes = group_codes(labels, levels)
    new = (codes < 0) & ~gaps.missing_labels(column)
    codes[new] = -2 - pd.factorize(labels[new])[0]
    return codes


def fault(variable: Variable, column: pd.Series, stray: np.ndarray) -> str:
    """A sentence on the cells that cannot be used."""
    if variable.levels is None:
        return stray_text(column, stray, variable.calendar)
    unseen = list(dict.fromkeys(as_labels(column[stray])))
    return (
        f"Column {variable.name!r} has the level{'s' * (len(unseen) > 1)} {listing(unseen)}, "
        f"which the fit has not seen, in {name_rows(column.index, stray)}. "
        f"It knows {listing(variable.levels, 8)}."
    )


def read_times(time: Variable, column: pd.Series) -> np.ndarray:
    """Standardised, with NaN for gaps."""
    times, cells = read_as(time, column)
    if (stray := cells >= UNUSABLE).any():
        raise ValueError(f"{fault(time, column, stray)} Correct or empty those cells.")
    return time.encode(times)[:, 0]
