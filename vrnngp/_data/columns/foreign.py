"""Frames and columns of Arrow and polars as pandas' own, with their categories and all digits."""

import json
from typing import TYPE_CHECKING, Any

import pandas as pd

from vrnngp._data.columns.cells import EXACT, whole_numbers

if TYPE_CHECKING:
    import narwhals as nw
    import pyarrow as pa


def from_foreign(value: Any) -> Any:
    """A data frame or a series. What neither Arrow nor polars made comes back as it is."""
    library = type(value).__module__.partition(".")[0]
    if library == "pyarrow" or type(value) is pd.arrays.ArrowExtensionArray:
        import pyarrow as pa

        if hasattr(value, "schema"):
            return _from_arrow(pa.table(value))
        return _from_arrow(pa.table({"": value}))[""].rename(None)
    if library != "polars":
        return value
    import narwhals as nw

    frame = nw.from_native(value, allow_series=True)
    if isinstance(frame, nw.Series):
        return _from_narwhals(frame)
    return pd.DataFrame({c.name: _from_narwhals(c) for c in frame.lazy().collect().iter_columns()})


def _from_arrow(table: "pa.Table") -> pd.DataFrame:
    """With the index that pandas may have saved in the table."""
    import pyarrow as pa

    if described := table.schema.pandas_metadata:
        for about in described["columns"]:  # pandas cannot restore all of Arrow's types
            if "[pyarrow]" in str(about["numpy_type"]):
                about["numpy_type"] = "object"
        table = table.replace_schema_metadata({"pandas": json.dumps(described)})
    try:
        frame = table.to_pandas(date_as_object=False, integer_object_nulls=True)
    except (pa.ArrowException, OverflowError, TypeError, ValueError) as error:
        raise ValueError(f"The columns cannot be converted from Arrow: {error}") from None
    for j in (frame.dtypes == "object").to_numpy().nonzero()[0]:
        frame.isetitem(j, _as_numbers(frame.iloc[:, j]))
    return frame


def _from_narwhals(column: "nw.Series") -> pd.Series:
    """Through NumPy, since `to_pandas` needs pyarrow."""
    import narwhals as nw

    kind = column.dtype
    if isinstance(kind, nw.Categorical | nw.Enum):
        order = kind.categories if isinstance(kind, nw.Enum) else None
        return pd.Series(pd.Categorical(column.to_list(), order, bool(order)), name=column.name)
    if (
        kind.is_nested()
        or kind in (nw.Int128, nw.UInt128)
        or (kind.is_integer() and column.null_count())
    ):
        return _as_numbers(pd.Series(column.to_list(), dtype=object, name=column.name))
    return pd.Series(column.to_numpy(), name=column.name)


def _as_numbers(objects: pd.Series) -> pd.Series:
    """Python's integers and decimals as floats, unless those would lose digits."""
    if pd.api.types.infer_dtype(objects) not in ("integer", "decimal"):
        return objects
    floats = objects.astype(float)
    if (floats.abs() >= EXACT).any():
        return pd.Series(whole_numbers(objects.tolist()), objects.index, name=objects.name)
    return floats
