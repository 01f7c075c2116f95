"""Turn what users pass into pandas objects, and find columns in them."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from vrnngp._data.columns.cells import EXACT, has_long_integers
from vrnngp._data.columns.foreign import from_foreign
from vrnngp._support.messages import Setting, listing, suggestion

Name = str | int


def as_frame(X: Any) -> tuple[pd.DataFrame, bool]:
    """X as a data frame, and whether its columns came with names. Unnamed ones become x0, x1..."""
    if hasattr(X, "toarray"):
        raise ValueError("X is a sparse matrix. Pass X.toarray().")
    X = from_foreign(X)
    if isinstance(X, Mapping):
        X = pd.DataFrame({name: _unaligned(values) for name, values in X.items()})
    elif isinstance(X, pd.Series) or getattr(getattr(X, "dtype", None), "names", None):
        X = pd.DataFrame(X)
    if isinstance(X, pd.DataFrame):
        names = pd.Index([_plain_name(name) for name in X.columns], dtype=object)
        if (twice := pd.Index([ascii(str(name)) for name in names]).duplicated()).any():
            raise ValueError(f"More than one column is named {listing(names[twice].unique())}.")
        X = X.set_axis(names, axis=1)
        for j, dtype in enumerate(X.dtypes):
            if isinstance(dtype, pd.ArrowDtype):
                X.isetitem(j, as_column(X.iloc[:, j]))
        return X, True

    array = _as_array(X, "X")
    if array.ndim != 2:
        hint = " For one variable, pass X[:, None]; for one row, X[None]." * (array.ndim == 1)
        raise ValueError(f"X must have shape (rows, columns), not {array.shape}.{hint}")
    return pd.DataFrame(array, columns=[f"x{j}" for j in range(array.shape[1])]), False


def as_target(y: Any, X: pd.DataFrame, X_has_index: bool) -> pd.Series:
    """y as a series with X's index and a name."""
    target = as_vector(y, X, X_has_index, "y")
    return target.rename("y" if target.name is None else str(target.name))


def as_vector(values: Any, X: pd.DataFrame, X_has_index: bool, what: str) -> pd.Series:
    """One value a row, as a series with X's index. Rows are matched by position."""
    X_has_index = X_has_index and isinstance(values, pd.Series | pd.DataFrame)
    values = as_column(values)
    if isinstance(values, pd.DataFrame) and values.shape[1] == 1:
        values = as_column(values.iloc[:, 0])
    if not isinstance(values, pd.Series):
        array = _as_array(values, what)
        if array.ndim != 1 and array.shape[1:] != (1,):
            raise ValueError(f"{what} must be one column of values, but has shape {array.shape}.")
        values, X_has_index = pd.Series(array.reshape(-1)), False
    if len(values) != len(X):
        raise ValueError(f"X has {len(X)} rows, but {Setting(what)} has {len(values)}.")
    if X_has_index and not values.index.equals(X.index) and set(values.index) == set(X.index):
        raise ValueError(
            f"X and {what} have the same row labels in different orders. Pass {what}.loc[X.index] "
            f"to match them by label, or {what}.to_numpy() to match them by position."
        )
    return values.set_axis(X.index)


def locate(wanted: Iterable[object], names: Sequence[Name], setting: str) -> list[int]:
    """Positions of columns given by name or, where no name is a number, by position."""
    by_position = not any(isinstance(name, int) for name in names)
    positions = {name: j for j, name in enumerate(names)}
    found = []
    for item in wanted:
        name = closest_spelling(_plain_name(item), positions)
        if name in positions:
            found.append(positions[name])
        elif by_position and isinstance(name, int) and 0 <= name < len(names):
            found.append(name)
        else:
            raise ValueError(
                f"{Setting(setting)} names {item!r}, which is not a column. "
                f"{suggestion(item, names)}"
            )
    return found


def closest_spelling(name: Name, names: Collection[Name]) -> Name:
    """``name``, or else the only one of ``names`` that differs from it in case alone."""
    if name in names:
        return name
    alike = [other for other in names if str(other).casefold() == str(name).casefold()]
    return alike[0] if len(alike) == 1 else name


def name_rows(index: pd.Index, chosen: np.ndarray) -> str:
    """'row 3' or 'rows 3, 8'. Tables read from a file count lines."""
    labels = index[chosen].tolist()
    word = "line" if index.name == "line" else "row"
    return f"{word}{'s' * (len(labels) > 1)} {listing(labels)}"


def _plain_name(name: object) -> Name:
    return int(name) if isinstance(name, Integral) and not isinstance(name, bool) else str(name)


def as_column(values: Any) -> Any:
    """A series, where NumPy or pandas would lose a column's categories or digits."""
    values = from_foreign(values)
    if isinstance(values, pd.Index | pd.api.extensions.ExtensionArray):
        values = pd.Series(values)
    if isinstance(values, pd.Series) and isinstance(values.dtype, pd.ArrowDtype):
        return from_foreign(values.array).set_axis(values.index).rename(values.name)
    if isinstance(values, np.ma.MaskedArray) and has_long_integers(values.data):
        return _as_array(values, "X")
    if isinstance(values, list | tuple) and any(map(_is_long_integer, values)):
        return np.array(values, object)
    return values


def _unaligned(values: Any) -> Any:
    """`as_column`, without an index unless it came with one."""
    column = as_column(values)
    return column if isinstance(values, pd.Series) else getattr(column, "array", column)


def _is_long_integer(cell: object) -> bool:
    return isinstance(cell, int | np.integer) and abs(int(cell)) >= EXACT


def _as_array(values: Any, name: str) -> np.ndarray:
    if isinstance(values, np.ma.MaskedArray):
        data = values.data.astype(object) if has_long_integers(values.data) else values.data
        return np.where(np.ma.getmaskarray(values), np.nan, data)
    try:
        array = np.asarray(values)
    except ValueError as error:
        raise ValueError(f"The rows of {name} differ in length.") from error
    rounded = isinstance(values, list) and array.dtype == float and (abs(array) >= EXACT).any()
    return np.asarray(values, dtype=object) if rounded or array.dtype.kind in "US" else array
