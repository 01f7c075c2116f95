"""What every format is read into."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from vrnngp._data.columns.cells import label


class RawTable(NamedTuple):
    """A file's table, before it is decided which text is a number.

    A column is a Series if the file states its type. Otherwise it is an array of text, among which
    a workbook has floats for the cells that it stores as numbers.
    """

    columns: dict[str, np.ndarray | pd.Series]
    lines: pd.Index
    delimiter: str | None = None
    units: Mapping[str, str] = {}  # from a row under the header

    def as_shown(self, name: str) -> list[str]:
        """A column as the file has it, to be copied into another."""
        column = self.columns[name]
        if isinstance(column, pd.Series) and column.dtype.kind == "M":
            column = column.astype(str).where(column.notna())  # without a time of 00:00:00
        cells = column.astype(object)
        return ["" if gap else label(v) for v, gap in zip(cells, pd.isna(cells), strict=True)]
