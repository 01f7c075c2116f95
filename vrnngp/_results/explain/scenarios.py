"""The values that a user sets some columns to, while the others keep each row's own."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vrnngp._data.columns.frames import Name, locate
from vrnngp._data.encoding import Encoding, Rows
from vrnngp._data.new_rows import GAP, KNOWN
from vrnngp._results.explain.paths import matrix_of
from vrnngp._support.messages import listing


class Scenario(NamedTuple):
    row: Rows
    names: list[Name]  # the inputs that it sets
    cells: np.ndarray  # (1, inputs): the gaps of a whole row
    label: Any  # of that row, if it came with one

    def same_row(self, other: "Scenario") -> bool:
        """Whether a gap in both is one unknown, as when a row is compared with itself changed."""
        alike = np.mean(matrix_of(self.row) == matrix_of(other.row)) >= 0.5
        return str(self.label) == str(other.label) and alike


def settings_of(encoding: Encoding, rows: Rows, names: Iterable[Name]) -> np.ndarray:
    """The rows' [X adjust] in these inputs, and NaN in the others."""
    wanted = set(names)
    is_set = np.array([name in wanted for name in encoding.input_names])
    return np.where(is_set[encoding.column_input], matrix_of(rows), np.nan)


def read(encoding: Encoding, given: Mapping[str, Any]) -> list[Scenario]:
    """Each argument maps columns to values in the user's units, or is a whole row of the table.

    What all whole rows hold besides the inputs, such as the target, is passed over.
    """
    found = {argument: _mapping(encoding, values, argument) for argument, values in given.items()}
    needed = {
        variable.name for variable in (*encoding.variables, *encoding.adjusters) if variable.width
    }
    rows = [set(values) for values, _ in found.values() if needed <= set(values)]
    spare = set.intersection(*rows or [set()]) - set(encoding.input_names)
    scenarios = []
    for argument, (values, label) in found.items():
        if needed <= set(values):
            values = {name: value for name, value in values.items() if name not in spare}
        named = _by_name(encoding, values, argument)
        scenarios.append(_scenario(encoding, named, needed <= set(named), label, argument))
    return scenarios


def partial(encoding: Encoding, values: Any, argument: str) -> np.ndarray:
    """One setting of some columns. What a row of the table holds besides inputs is passed over."""
    given = _mapping(encoding, values, argument)[0]
    if not isinstance(values, Mapping):
        spare = {encoding.target.name, *encoding.columns} - set(encoding.input_names)
        given = {name: value for name, value in given.items() if name not in spare}
    found = _scenario(encoding, _by_name(encoding, given, argument), False, None, argument)
    return settings_of(encoding, found.row, found.names)[0]


def _scenario(
    encoding: Encoding, given: dict[Name, Any], whole: bool, label: Any, argument: str
) -> Scenario:
    """Outside a whole row, a gap leaves its column unset. Nothing but unexpected gaps is a slip."""
    inputs = encoding.input_names
    single = {name: value for name, value in given.items() if np.ndim(value) == 0}
    row = {name: [single.get(name, np.nan)] for name in inputs}
    rows, _, cells = encoding.read(pd.DataFrame(row), ignore=inputs)
    sets_any = any(cells[0, inputs.index(name)] == KNOWN for name in given)
    for variable, cell in zip(encoding.inputs, cells[0], strict=True):
        lenient = whole or (encoding.imputer and (sets_any or variable.gappy))
        allowed = (KNOWN, GAP) if lenient else (KNOWN,)
        if (name := variable.name) in given and (cell not in allowed or name not in single):
            kind = "one finite number" if variable.calendar is None else "one date or time"
            wanted = kind if variable.levels is None else f"one of {listing(variable.levels, 8)}"
            raise ValueError(f"{argument} sets {name!r} to {given[name]!r}, but it takes {wanted}.")
    stated = np.array([whole and name in given for name in inputs])  # no row states a season
    names = [inputs[j] for j in np.flatnonzero(stated | (cells[0] == KNOWN))]
    return Scenario(rows, names, cells * stated, label)


def _mapping(encoding: Encoding, values: Any, argument: str) -> tuple[dict[Any, Any], Any]:
    """With the row's label, if it has one."""
    if isinstance(values, pd.DataFrame) and len(values) == 1:
        values = values.astype(object).iloc[0]
    if not isinstance(values, Mapping | pd.Series):
        raise ValueError(
            f"{argument} must map columns to values, such as {{{encoding.names[0]!r}: 1.5}}, "
            f"not be a {type(values).__name__}."
        )
    return dict(values), getattr(values, "name", None)


def _by_name(encoding: Encoding, values: dict[Any, Any], argument: str) -> dict[Name, Any]:
    inputs = encoding.input_names
    roles = {encoding.time_column, encoding.weight_column, *(f.column for f in encoding.factors)}
    roles = (roles | {encoding.event_column, encoding.exposure_column}) - {None}
    if noise_terms := [name for name in values if name in roles and name not in inputs]:
        raise ValueError(
            f"{argument} names {listing(noise_terms)}. Groups, time, weights, events and "
            "exposures describe the noise, and cannot be set in a contrast."
        )
    names = [inputs[j] for j in locate(values, inputs, argument)]
    if len(set(names)) < len(names):
        raise ValueError(f"{argument} names a column twice.")
    return dict(zip(names, values.values(), strict=True))
