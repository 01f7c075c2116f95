"""What every format is read into."""

from typing import NamedTuple

import numpy as np
import pandas as pd


class Cells(NamedTuple):
    """A file's table, before it is decided which text is a number.

    A column is a Series if the file states its type. Otherwise it is an array of text, among which
    a workbook has floats for the cells that it stores as numbers.
    """

    columns: dict[str, np.ndarray | pd.Series]
    lines: pd.Index
    delimiter: str | None = None


def as_text(value: object) -> str:
    """A cell as a spreadsheet shows it: 7, and not 7.0."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e16:
        return str(int(value))
    return str(value)
