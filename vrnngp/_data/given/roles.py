"""Times, weights, events and exposures: columns that describe the rows, and are no candidates."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from vrnngp._data.columns import gaps
from vrnngp._data.columns.cells import each_cell, label, number
from vrnngp._data.columns.frames import name_rows
from vrnngp._data.columns.kinds import Column, as_numbers, read_column
from vrnngp._support.messages import Setting

_TRUTHS = {"true": 1.0, "yes": 1.0, "false": 0.0, "no": 0.0}


def read_times(cells: pd.Series) -> Column:
    if isinstance(cells.dtype, pd.CategoricalDtype):
        cells = cells.astype(object)
    time = read_column(cells, categorical=False)
    if time.is_labels:
        raise ValueError(
            f"{Setting('time')} must be numbers or dates, but {cells.name!r} has labels such as "
            f"{time.values[~gaps.gaps_in(time.values)][0]!r}. Number them in their order."
        )
    return time


def read_weights(cells: pd.Series) -> Column:
    remedy = " Correct them; a weight of 0 leaves its row out."
    return _sizes(cells, "Weights must be finite and not negative", remedy)


def read_exposures(cells: pd.Series) -> Column:
    return _sizes(cells, "An exposure must be finite and not negative")


def read_events(cells: pd.Series) -> Column:
    values = each_cell(cells, lambda cell: _TRUTHS.get(label(cell).lower(), number(cell)), float)
    rule = "event must be true or 1 where a lifetime ended, and false or 0 where it went on"
    _refuse(cells, ~np.isin(values, (0, 1)) & ~gaps.missing_numbers(cells), rule)
    return Column(values)


# By keyword. Each gives floats, with NaN for gaps.
READERS: dict[str, Callable[[pd.Series], Column]] = {
    "time": read_times,
    "sample_weight": read_weights,
    "event": read_events,
    "exposure": read_exposures,
}


def _sizes(cells: pd.Series, rule: str, remedy: str = "") -> Column:
    values = as_numbers(cells)
    _refuse(cells, (values < 0) | np.isinf(values), rule, remedy)
    return Column(values)


def _refuse(cells: pd.Series, bad: np.ndarray, rule: str, remedy: str = "") -> None:
    if bad.any():
        first, where = cells[bad].tolist()[0], name_rows(cells.index, bad)
        shown = f"{first:g}" if isinstance(first, float) else repr(first)
        raise ValueError(f"{rule}, but {cells.name!r} is {shown} in {where}.{remedy}")
