"""Totals and means under a table, which must not be fitted as measurements."""

import re
from collections.abc import Iterator

import numpy as np

from vrnngp._data.files.layout import Layout
from vrnngp._data.files.numerals import is_missing, looks_numeric, parse
from vrnngp._data.files.quantities import split_unit

_TOTAL = r"(grand )?totals?|sum|summe|gesamt|average|mean|mittelwert|合计|总计|合計|平均"
_OTHER = r"s\.?d\.?|sem?|std?\.? ?dev\.?|std|standard deviation|median|m(in|ax)(imum)?|count|n|cv"
_FEWEST_ROWS = 3  # with fewer, a sum can match by chance


def without_summaries(layout: Layout, word: str) -> Layout:
    """Drop the last rows if they add up the others. If they only claim to, refuse them."""
    cells, end, claimed = layout.cells, len(layout.cells), []
    while end > 1 and (label := _label(cells, end - 1)):
        end -= 1
        if re.fullmatch(rf"({_TOTAL}):?", label, re.IGNORECASE):
            claimed.append((end, label))
    if claimed:
        if not any(any(_matches(cells[:end], cells[i], means=True)) for i, _ in claimed):
            i, label = claimed[0]
            raise ValueError(
                f"{word.title()} {layout.lines[i]} looks like a row of totals ({label!r}). "
                "Remove it."
            )
    elif _is_bare_total(cells):
        end = len(cells) - 1
    else:
        return layout
    note = f"Skipped {word}s of totals or means under the table: {layout.lines[end:].tolist()}."
    return Layout(layout.positions, cells[:end], layout.lines[:end], [*layout.notes, note])


def _label(cells: np.ndarray, i: int) -> str | None:
    """Row i's first cell, if it names a summary and is not a level of its column."""
    j, label = next((j, cell) for j, cell in enumerate(cells[i].tolist()) if cell)
    named = re.fullmatch(rf"({_TOTAL}|{_OTHER}):?", label, re.IGNORECASE)
    return label if named and np.count_nonzero(cells[:, j] == label) == 1 else None


def _is_bare_total(cells: np.ndarray) -> bool:
    """Whether the last row has gaps for labels, and two or more numbers that are all sums."""
    last = cells[-1].tolist()
    given = [cell for cell in last if cell]
    if len(cells) <= _FEWEST_ROWS or not 1 < len(given) < len(last):
        return False
    return all(map(looks_numeric, given)) and all(_matches(cells[:-1], cells[-1], means=False))


def _matches(body: np.ndarray, row: np.ndarray, means: bool) -> Iterator[bool]:
    """For each number of the row, whether it is its column's sum or mean, to the digits shown."""
    for j, cell in enumerate(row.tolist()):
        if len(body) >= _FEWEST_ROWS and looks_numeric(claim := _bare(cell)):
            column = [_bare(c) for c in body[:, j].tolist() if not is_missing(c)]
            yield any(_agrees(column, claim, decimal, means) for decimal in ".,")


def _agrees(column: list[str], claim: str, decimal: str, means: bool) -> bool:
    stated = parse(claim, decimal)
    values = [value for cell in column if (value := parse(cell, decimal)) is not None]
    if not stated or np.count_nonzero(values) < 2:
        return False
    rounding = 0.51 * 10.0 ** -len(claim.partition(decimal)[2]) if means else 0.0
    found = [sum(values), sum(values) / len(values)][: 1 + means]
    return any(abs(value - stated) <= rounding + 1e-6 * abs(stated) for value in found)


def _bare(cell: str) -> str:
    return (split_unit(cell) or (cell,))[0]
