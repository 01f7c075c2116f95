"""Read a Parquet file, whose columns have their types already."""

import base64

import pandas as pd

from vrnngp._data.columns.arrow import as_categories, from_arrow
from vrnngp._data.files.raw import RawTable
from vrnngp._data.sizes import check_readable


def read_parquet(content: bytes) -> RawTable:
    """A named index becomes a column. Any other labels the rows."""
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise ValueError("Parquet needs pyarrow: pip install 'vrnngp[parquet]'.") from None
    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        rows, width = file.metadata.num_rows, file.metadata.num_columns
        check_readable(rows, width, needed_bytes=3 * 8 * rows * width)
        table = file.read()
        if written := (file.metadata.metadata or {}).get(b"ARROW:schema"):
            # Parquet gives categories back only where their labels are text.
            for j, field in enumerate(pa.ipc.read_schema(pa.py_buffer(base64.b64decode(written)))):
                if pa.types.is_dictionary(field.type) and not pa.types.is_dictionary(table[j].type):
                    levels = table[j].unique().sort()
                    column = as_categories(table[j], levels, field.type.ordered)
                    table = table.set_column(j, field.name, column)
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"It cannot be read as Parquet: {error}") from None
    frame = from_arrow(table)
    named = [name for name in frame.index.names if name is not None and name not in frame]
    frame = frame.reset_index(named) if named else frame
    names = pd.Index([str(name) for name in frame.columns])
    if names.has_duplicates:
        raise ValueError(f"More than one column is named {names[names.duplicated()][0]!r}.")
    columns = {name: frame.iloc[:, j].reset_index(drop=True) for j, name in enumerate(names)}
    return RawTable(dict(columns), frame.index)
