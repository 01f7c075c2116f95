"""Totals and means under a table, which must not be fitted as measurements."""

import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from vrnngp._data.files.layout import Layout
from vrnngp._data.files.numerals import decimal_mark, looks_numeric, parse, parse_plain
from vrnngp._data.files.quantities import split_unit

_TOTAL = r"(grand )?totals?|sum|summe|gesamt|average|mean|mittelwert|合计|总计|合計|平均"
_OTHER = r"s\.?d\.?|sem?|std?\.? ?dev\.?|std|standard deviation|median|m(in|ax)(imum)?|count|n|cv"
_FEWEST_ROWS = 3  # with fewer, a sum can match by chance
_MOST_COMPARED = 20  # columns
_SAMPLE = 1000  # rows


def without_summaries(layout: Layout, word: str) -> Layout:
    """Drop the last rows if they add up the others. If they only claim to, refuse them."""
    cells, end, claimed = layout.cells, len(layout.cells), []
    while end > 1 and (label := _label(cells, end - 1)):
        end -= 1
        if re.fullmatch(rf"({_TOTAL}):?", label, re.IGNORECASE):
            claimed.append((end, label))
    if claimed:
        if not any(_sums_up(cells[:end], cells[i]) for i, _ in claimed):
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
    return layout._replace(cells=cells[:end], lines=layout.lines[:end], notes=[*layout.notes, note])


def _label(cells: np.ndarray, i: int) -> str | None:
    """Row i's first cell, if it names a summary and is not a level of its column."""
    j, label = next((j, cell) for j, cell in enumerate(cells[i].tolist()) if cell)
    named = re.fullmatch(rf"({_TOTAL}|{_OTHER}):?", label, re.IGNORECASE)
    return label if named and np.count_nonzero(cells[:, j] == label) == 1 else None


def _is_bare_total(cells: np.ndarray) -> bool:
    """Whether the last row holds sums that chance does not explain, whatever its label."""
    body, last = cells[:-1], cells[-1].tolist()
    given, found = [cell for cell in last if cell], []
    for values, claim, digits in islice(_claims(body, cells[-1]), _MOST_COMPARED):
        error, largest = abs(values.sum() - claim), abs(values).max()
        exact = error <= min(1e-6 * abs(claim), 0.5)
        # Rounded cells miss their sum a little, and so does a series that doubles.
        towers = error <= 1e-3 * abs(claim) and abs(claim) > 2.5 * largest
        found.append((exact, towers or (exact and abs(claim) * 10**digits >= 100)))
    exact, telling = np.reshape(found, (-1, 2)).sum(0)
    unlabelled = all(looks_numeric(_bare(cell)) for cell in given)
    suspect = len(given) < len(last) or len(body) >= 2 * _FEWEST_ROWS
    return telling >= min(2, len(given)) or (unlabelled and suspect and 1 < exact == len(found))


def _sums_up(body: np.ndarray, row: np.ndarray) -> bool:
    """Whether a number of the row is its column's sum or mean, to the digits shown."""
    return any(
        abs(value - claim) <= 0.51 * 10.0**-digits + 1e-6 * abs(claim)
        for values, claim, digits in _claims(body, row, means=True)
        for value in (values.sum(), values.mean())
    )


def _claims(
    body: np.ndarray, row: np.ndarray, means: bool = False
) -> Iterator[tuple[np.ndarray, float, int]]:
    """For each number of the row but 0: the numbers above it, itself, and its decimals."""

    def numbers(cells: np.ndarray, decimal: str) -> np.ndarray:
        texts = cells.tolist()
        if (values := parse_plain(texts, decimal)) is None:
            values = np.array([parse(_bare(cell), decimal) for cell in texts], float)
        return values[np.isfinite(values)]

    for j, cell in enumerate(map(_bare, row.tolist())):
        decimal = decimal_mark([cell, *map(_bare, body[:20, j].tolist())])[0] or "."
        if len(body) < _FEWEST_ROWS or not (claim := parse(cell, decimal)):
            continue
        values = numbers(body[:: -(-len(body) // _SAMPLE), j], decimal)
        if len(body) > _SAMPLE and (means or abs(claim) > abs(values).max(initial=0)):
            values = numbers(body[:, j], decimal)  # a sum of so many lies beyond its terms
        if np.count_nonzero(values) > 1:
            yield values, claim, len(cell.partition(decimal)[2])


def _bare(cell: str) -> str:
    return (split_unit(cell) or (cell,))[0]
