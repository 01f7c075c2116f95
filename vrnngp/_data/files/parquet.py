"""Read a Parquet file, whose columns have their types already."""

import pandas as pd

from vrnngp._data.files.raw import RawTable


def read_parquet(content: bytes) -> RawTable:
    """A named index becomes a column. Any other labels the rows."""
    try:
        import pyarrow as pa
        import pyarrow.parquet as pq
    except ImportError:
        raise ValueError("Parquet needs pyarrow: pip install 'vrnngp[parquet]'.") from None
    try:
        table = pq.ParquetFile(pa.BufferReader(content)).read()
        frame = table.to_pandas(date_as_object=False)
    except (pa.ArrowException, OSError) as error:
        raise ValueError(f"It cannot be read as Parquet: {error}") from None
    for field in table.schema:
        if pa.types.is_decimal(field.type) and field.name in frame:
            frame[field.name] = frame[field.name].astype(float)
    named = [name for name in frame.index.names if name is not None and name not in frame]
    frame = frame.reset_index(named) if named else frame
    names = pd.Index([str(name) for name in frame.columns])
    if names.has_duplicates:
        raise ValueError(f"More than one column is named {names[names.duplicated()][0]!r}.")
    columns = {name: frame.iloc[:, j].reset_index(drop=True) for j, name in enumerate(names)}
    return RawTable(dict(columns), frame.index)
