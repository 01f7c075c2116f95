"""Values that some columns are set to, while the others keep each row's own."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vrnngp._data.columns.frames import Name, locate
from vrnngp._data.encoding import Encoding, Rows
from vrnngp._support.messages import listing


class Scenarios(NamedTuple):
    """Several settings of the same columns."""

    rows: Rows  # one for each setting
    fixed: np.ndarray  # which columns of [X adjust] are set


def fixing(encoding: Encoding, rows: Rows, names: Iterable[Name]) -> Scenarios:
    every, wanted = (*encoding.variables, *encoding.adjusters), set(names)
    return Scenarios(rows, np.repeat([v.name in wanted for v in every], [v.width for v in every]))


def read(encoding: Encoding, values: Any, argument: str) -> Scenarios:
    """One setting, from a mapping of columns to values in the user's units."""
    if not isinstance(values, Mapping | pd.Series):
        raise ValueError(
            f"{argument} must map columns to values, such as {{{encoding.names[0]!r}: 1.5}}, "
            f"not be a {type(values).__name__}."
        )
    inputs, values = [*encoding.names, *encoding.adjuster_names], dict(values)
    roles = {encoding.group_column, encoding.time_column, encoding.weight_column} - {None}
    if noise_terms := [name for name in values if name in roles and name not in inputs]:
        raise ValueError(
            f"{argument} names {listing(noise_terms)}. Groups, time and weights describe the "
            "noise, and cannot be set in a contrast."
        )
    names = [inputs[j] for j in locate(values, inputs, argument)]
    given = dict(zip(names, values.values(), strict=True))
    if len(given) < len(names):
        raise ValueError(f"{argument} names a column twice.")
    if (rows := _encoded(encoding, given)) is not None:
        return fixing(encoding, rows, given)
    name = next(name for name in given if _encoded(encoding, {name: given[name]}) is None)
    variable = (*encoding.variables, *encoding.adjusters)[inputs.index(name)]
    kind = "one finite number" if variable.calendar is None else "one date or time"
    wanted = kind if variable.levels is None else f"one of {listing(variable.levels, 8)}"
    raise ValueError(f"{argument} sets {name!r} to {given[name]!r}, but it takes {wanted}.")


def _encoded(encoding: Encoding, given: dict[Name, Any]) -> Rows | None:
    """None if a value cannot be used."""
    if any(np.ndim(v) or pd.isna(v) or v in (np.inf, -np.inf) for v in given.values()):
        return None
    inputs = {*encoding.names, *encoding.adjuster_names}
    row = {name: [given.get(name, np.nan)] for name in encoding.columns if name in inputs}
    try:
        rows, usable = encoding.rows(pd.DataFrame(row), ignore=inputs - set(given), skip=True)
    except ValueError:
        return None
    return rows if usable.all() else None
