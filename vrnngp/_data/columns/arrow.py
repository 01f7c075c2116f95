"""Arrow's and polars' columns as pandas columns, with their categories and all their digits."""

import json
from typing import Any

import pandas as pd

from vrnngp._data.columns.cells import whole_numbers


def from_arrow(table: Any) -> pd.DataFrame:
    """A pyarrow table or batch, with the index that pandas may have saved in it."""
    import pyarrow as pa

    table = pa.table(table)
    try:
        for j, column in enumerate(table.columns):
            table = table.set_column(j, table.column_names[j], _plain(column))
        if described := table.schema.pandas_metadata:
            for about in described["columns"]:  # pandas cannot restore all of Arrow's types
                if "[pyarrow]" in str(about["numpy_type"]):
                    about["numpy_type"] = "object"
            table = table.replace_schema_metadata({"pandas": json.dumps(described)})
        frame = table.to_pandas(date_as_object=False, integer_object_nulls=True)
    except (pa.ArrowException, OverflowError, TypeError) as error:
        raise ValueError(f"The columns cannot be converted from Arrow: {error}") from None
    for field in table.schema:
        decimal = pa.types.is_decimal(field.type)
        if decimal or pa.types.is_integer(field.type):
            for j in (frame.columns == field.name).nonzero()[0]:
                if decimal and field.type.scale > 0:
                    frame.isetitem(j, frame.iloc[:, j].astype(float))
                elif frame.iloc[:, j].dtype == object:
                    frame.isetitem(j, whole_numbers(frame.iloc[:, j].tolist()))
    return frame


def from_arrow_column(column: Any) -> pd.Series:
    """A pyarrow array, or the array of a pandas column of `ArrowDtype`."""
    import pyarrow as pa

    return from_arrow(pa.table({"column": column}))["column"].rename(None)


def from_polars_column(column: Any) -> pd.Series:
    """Through NumPy, so that pyarrow is not needed."""
    kind = type(column.dtype).__name__
    if kind in ("Categorical", "Enum"):
        order = column.dtype.categories.to_list() if kind == "Enum" else None
        return pd.Series(pd.Categorical(column.to_list(), order, kind == "Enum"), name=column.name)
    if column.dtype.is_integer() and (column.null_count() or kind.endswith("128")):
        return pd.Series(whole_numbers(column.to_list()), name=column.name)
    if column.dtype.is_nested():  # for the checks to refuse by name
        return pd.Series(column.to_list(), dtype=object, name=column.name)
    return pd.Series(column.to_numpy(), name=column.name)


def as_categories(column: Any, levels: Any, ordered: bool) -> Any:
    """A pyarrow column as a dictionary, whose levels come in this order."""
    import pyarrow as pa
    import pyarrow.compute as pc

    levels = levels.unique().drop_null()
    positions = pc.index_in(column, levels).combine_chunks()
    return pa.DictionaryArray.from_arrays(positions, levels, ordered=ordered)


def _plain(column: Any) -> Any:
    """In a type that pandas computes with."""
    import pyarrow as pa

    kind = column.type
    if pa.types.is_dictionary(kind):
        if pa.types.is_string_view(kind.value_type):
            return column.cast(pa.dictionary(pa.int32(), pa.large_string(), kind.ordered))
        if any(chunk.dictionary.null_count for chunk in column.chunks):
            levels = pa.concat_arrays([chunk.dictionary for chunk in column.chunks])
            return as_categories(column.cast(kind.value_type), levels, kind.ordered)
    return column.cast(pa.large_string()) if pa.types.is_string_view(kind) else column
