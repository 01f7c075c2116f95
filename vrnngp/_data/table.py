"""From the user's X and y to a checked, encoded and standardised table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from vrnngp._data import repeats
from vrnngp._data.columns import as_numbers, check_levels, read_column
from vrnngp._data.encoding import Encoding, complete_rows, describe
from vrnngp._data.frames import as_frame, as_target, locate, name_rows
from vrnngp._messages import DataWarning, listing, warn

MIN_ROWS = 5


@dataclass(frozen=True)
class Table:
    """The rows that are fitted, in the user's order."""

    encoding: Encoding
    X: np.ndarray
    y: np.ndarray
    rows: np.ndarray  # their positions in the user's table
    order: np.ndarray  # the fixed shuffle in which the NNGP conditions on them
    notes: tuple[str, ...]  # what was left out, or deserves a look


def prepare_table(
    X: Any, y: Any, missing: str, repeated_rows: str, categorical: Sequence[Any]
) -> Table:
    """Check and encode a table, and warn of each note. ``y`` may name a column of X."""
    frame, named = as_frame(X)
    if isinstance(y, str):
        name = frame.columns[locate([y], frame.columns.tolist(), "The target")[0]]
        frame, y = frame.drop(columns=name), frame[name]
    target = as_target(y, frame, isinstance(X, pd.DataFrame))
    names = frame.columns.tolist()
    if not names:
        raise ValueError("The table has no columns to select from.")
    declared = {names[j] for j in locate(categorical, names, "categorical")}
    columns = {name: read_column(frame[name], name in declared) for name in names}
    response = _read_target(target)

    notes = []
    advice = None if missing == "drop" else "Fill them in, or set missing to 'drop'."
    keep = complete_rows(frame.index, columns, advice)
    keep &= complete_rows(frame.index, {str(target.name): response}, advice)
    if not keep.all():
        notes.append(
            f"Dropped {(~keep).sum()} of {len(keep)} rows for missing or infinite values: "
            f"{name_rows(frame.index, ~keep)}."
        )
    copies = np.zeros(len(keep), bool)
    if keep.any():
        kept = [values[keep] for values in columns.values()]
        copies[keep] = repeats.repeated_rows(kept, response[keep], repeated_rows)
    if copies.any():
        notes.append(
            f"Dropped {copies.sum()} of {len(keep)} rows that repeat an earlier row exactly and "
            f"would understate the noise: {name_rows(frame.index, copies)}. "
            "Set repeated_rows to 'keep' if they are separate measurements."
        )
    keep &= ~copies
    n = int(keep.sum())
    if keep.any() and np.ptp(response[keep]) == 0 and len(keep) > 1:
        raise ValueError(f"The target {target.name!r} is constant, so nothing can explain it.")
    if n < MIN_ROWS:
        empty = [name for name, values in columns.items() if len(keep) and pd.isna(values).all()]
        cause = f"Column {listing(empty)} is empty." if empty else " ".join(notes)
        raise ValueError(
            f"A fit needs at least {MIN_ROWS} rows, but there are {n}. {cause}".strip()
        )

    for name, values in columns.items():
        if values.dtype == object:
            check_levels(name, values[keep], name in declared)
    variables = tuple(describe(name, values[keep]) for name, values in columns.items())
    encoding = Encoding(variables, describe(str(target.name), response[keep]), named)
    if encoding.target.width == 0:
        raise ValueError(f"The target {target.name!r} is constant up to rounding.")
    if len(encoding.candidates) == 0:
        raise ValueError("Every column is constant, so there is nothing to select from.")
    matrix = np.hstack([variable.encode(columns[variable.name][keep]) for variable in variables])
    standardised = encoding.target.encode(response[keep])[:, 0]

    notes += _remarks(matrix, standardised, encoding)
    for note in notes:
        warn(note, DataWarning)
    order = np.random.RandomState(0).permutation(n)  # the legacy stream never changes
    return Table(encoding, matrix, standardised, np.flatnonzero(keep), order, tuple(notes))


def _read_target(target: pd.Series) -> np.ndarray:
    try:
        return as_numbers(target)
    except ValueError as error:
        raise ValueError(f"The target must be numeric. {error}") from None


def _remarks(X: np.ndarray, y: np.ndarray, encoding: Encoding) -> list[str]:
    notes = []
    if constant := [variable.name for variable in encoding.variables if variable.width == 0]:
        notes.append(
            f"Constant columns get probability 0 and are ignored: {listing(constant, 20)}."
        )
    for variable in encoding.variables:
        for alike in repeats.similar_levels(variable.levels or ()):
            notes.append(
                f"Column {variable.name!r} has the levels {listing(alike)}, which are fitted as "
                "different. If they are one, spell them alike."
            )
    for group in repeats.copied_columns(X, y, encoding)[:10]:
        if group[-1] == encoding.target.name:
            notes.append(f"The target is a copy of {listing(group[:-1])}, up to units.")
        else:
            notes.append(
                f"Columns {listing(group)} are copies of each other, up to units. They share "
                "their probability, so each may fall below one half; keep one of them."
            )
    if len(np.unique(y)) == 2:
        notes.append(
            f"The target {encoding.target.name!r} has only two values. It is fitted as a number "
            "with normal noise, so probabilities and intervals are rough; this is no classifier."
        )
    return notes
