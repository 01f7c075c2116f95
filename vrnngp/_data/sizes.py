"""Refuse a table that is too large, before the work that would show it."""

from vrnngp._support.machine import available_memory

MAX_ROWS, MAX_COLUMNS = 2_000_000, 10_000
# More can be read than fitted, to be sampled, screened or predicted.
MAX_READ_ROWS, MAX_READ_COLUMNS = 10 * MAX_ROWS, 10 * MAX_COLUMNS
_NEGLIGIBLE_BYTES = 1e8


def check_readable(rows: int, columns: int, needed_bytes: float) -> None:
    if rows > MAX_READ_ROWS:
        raise ValueError(
            f"The table has {rows:,} rows; at most {MAX_READ_ROWS:,} can be read, and "
            f"{MAX_ROWS:,} fitted. Take a sample."
        )
    if columns > MAX_READ_COLUMNS:
        raise ValueError(
            f"The table has {columns:,} columns; at most {MAX_READ_COLUMNS:,} can be read, and "
            f"{MAX_COLUMNS:,} fitted. Screen or merge columns first."
        )
    check_memory(needed_bytes)


def check_fittable(rows: int, columns: int) -> None:
    """``columns`` counts the encoded ones."""
    if rows > MAX_ROWS:
        raise ValueError(f"The table has {rows:,} rows; the limit is {MAX_ROWS:,}. Fit a sample.")
    if columns > MAX_COLUMNS:
        raise ValueError(
            f"The table has {columns:,} columns once categories are encoded; the limit is "
            f"{MAX_COLUMNS:,}. Screen or merge columns first."
        )
    check_memory(table_bytes(rows, columns))


def table_bytes(rows: int, columns: int) -> float:
    """The encoded table, with the copies that a fit makes."""
    return 8.0 * 6 * rows * columns


def check_memory(needed_bytes: float) -> None:
    if needed_bytes > _NEGLIGIBLE_BYTES and needed_bytes > (free := available_memory()):
        raise ValueError(
            f"The table needs about {needed_bytes / 1e9:,.1f} GB of memory, and "
            f"{free / 1e9:,.1f} GB is available. Use fewer rows or columns."
        )
