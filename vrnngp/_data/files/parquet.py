"""Read a Parquet file, whose columns have their types already."""

import base64

from vrnngp._data.columns.foreign import from_foreign
from vrnngp._data.files.raw import RawTable
from vrnngp._data.sizes import check_readable

NEEDS_PYARROW = "Parquet needs pyarrow: pip install 'vrnngp[parquet]'."


def read_parquet(content: bytes) -> RawTable:
    """A named index becomes a column. Any other labels the rows."""
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise ValueError(NEEDS_PYARROW) from None
    try:
        file = pq.ParquetFile(pa.BufferReader(content))
        rows, width = file.metadata.num_rows, file.metadata.num_columns
        check_readable(rows, width, needed_bytes=3 * 8 * rows * width)
        frame = from_foreign(file.read())
        schema = base64.b64decode((file.metadata.metadata or {}).get(b"ARROW:schema", b""))
        written = pa.ipc.read_schema(pa.py_buffer(schema)) if schema else []
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"It cannot be read as Parquet: {error}") from None
    named = [name for name in frame.index.names if name is not None and name not in frame]
    frame = frame.reset_index(named) if named else frame
    if (twice := frame.columns.map(str).duplicated()).any():
        raise ValueError(f"More than one column is named {frame.columns[twice][0]!r}.")
    columns = {str(name): column.reset_index(drop=True) for name, column in frame.items()}
    for field in written:  # Parquet gives categories back only where their labels are text
        if pa.types.is_dictionary(field.type) and field.name in columns:
            levels = columns[field.name].astype("category").cat
            columns[field.name] = (
                levels.as_ordered if field.type.ordered else levels.as_unordered
            )()
    return RawTable(columns, frame.index)
