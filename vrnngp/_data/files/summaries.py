"""Totals and means under a table, which must not be fitted as measurements."""

import math
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from vrnngp._data.files.quantities import any_quantity, decimal_mark, plain_numbers, quantity
from vrnngp._support.messages import DataWarning, warn

_TOTAL = r"(grand )?totals?|sum|summe|gesamt|average|mean|mittelwert|合计|总计|合計|平均"
_OTHER = r"s\.?d\.?|sem?|std?\.? ?dev\.?|std|standard deviation|median|m(in|ax)(imum)?|count|n|cv"
_FEWEST_ROWS = 3  # with fewer, a sum can match by chance
_MOST_COMPARED = 20  # columns
_SAMPLE = 1000  # rows
_FEWEST_VALUES = 6  # with fewer, a column may be a design's factor, whose centre is its mean
_COINCIDENCE = 1e-4  # the greatest chance of a match under which a row is taken for the means


class _Claim(NamedTuple):
    """A number in a row that may be a summary, and the numbers above it."""

    value: float
    step: float  # of its last digit
    above: np.ndarray

    @property
    def slack(self) -> float:
        return 0.51 * self.step + 1e-6 * abs(self.value)

    def matches(self, summary: float) -> bool:
        return abs(summary - self.value) <= self.slack


def count_measurements(cells: np.ndarray, lines: list[int], word: str) -> int:
    """The number of rows above any that sum them up. Rows that only claim to are refused."""
    end, claimed = len(cells), {}
    while end > 1 and (label := _label(cells, end - 1)):
        end -= 1
        if re.fullmatch(rf"({_TOTAL}):?", label, re.IGNORECASE):
            claimed[end] = label
    if claimed:
        claims = (claim for i in claimed for claim in _claims(cells[:end], cells[i], labelled=True))
        if not any(c.matches(c.above.sum()) or c.matches(c.above.mean()) for c in claims):
            i = max(claimed)
            raise ValueError(
                f"{word.title()} {lines[i]} looks like a row of totals ({claimed[i]!r}). Remove it."
            )
    elif _are_sums(cells[:-1], cells[-1]) or _are_means(cells[:-1], cells[-1]):
        end = len(cells) - 1
    else:
        return len(cells)
    warn(f"Skipped {word}s of totals or means under the table: {lines[end:]}.", DataWarning)
    return end


def _label(cells: np.ndarray, i: int) -> str | None:
    """Row i's first cell, if it names a summary and is not a level of its column."""
    j, label = next((j, cell) for j, cell in enumerate(cells[i].tolist()) if cell)
    named = re.fullmatch(rf"({_TOTAL}|{_OTHER}):?", label, re.IGNORECASE)
    return label if named and np.count_nonzero(cells[:, j] == label) == 1 else None


def _are_sums(body: np.ndarray, row: np.ndarray) -> bool:
    """Whether the row holds sums that chance does not explain, whatever its label."""
    given, found = [cell for cell in row.tolist() if cell], []
    for value, step, above in _claims(body, row):
        error = abs(above.sum() - value)
        exact = error <= min(1e-6 * abs(value), 0.5)
        # Rounded cells miss their sum a little, and so does a series that doubles.
        towers = error <= 1e-3 * abs(value) and abs(value) > 2.5 * abs(above).max()
        found.append((exact, towers or (exact and abs(value) / step >= 100)))
    exact, telling = np.reshape(found, (-1, 2)).sum(0)
    suspect = all(map(any_quantity, given)) and (
        len(given) < len(row) or len(body) >= 2 * _FEWEST_ROWS
    )
    return telling >= min(2, len(given)) or (suspect and 1 < exact == len(found))


def _are_means(body: np.ndarray, row: np.ndarray) -> bool:
    """Whether each number of the row is its column's mean, to more digits than chance explains."""
    chances = []
    for claim in _claims(body, row):
        if not claim.matches(claim.above.mean()):
            return False
        if len(np.unique(claim.above)) >= _FEWEST_VALUES:
            chances.append(min(1, claim.slack / claim.above.std()))
    return len(chances) > 1 and math.prod(chances) < _COINCIDENCE


def _claims(body: np.ndarray, row: np.ndarray, labelled: bool = False) -> Iterator[_Claim]:
    """The row's numbers but 0. Above an unlabelled one that is unremarkable, a sample will do."""
    numeric = ((j, cell) for j, cell in enumerate(row.tolist()) if any_quantity(cell))
    for j, cell in islice(numeric, _MOST_COMPARED * (len(body) >= _FEWEST_ROWS)):
        decimal = decimal_mark([cell, *body[:20, j].tolist()])[0] or "."
        if not (found := quantity(cell, decimal)) or found.side or not found.value:
            continue
        above = _numbers(body[:: math.ceil(len(body) / _SAMPLE), j], decimal)
        if len(body) > _SAMPLE and (labelled or _is_remarkable(found.value, above)):
            above = _numbers(body[:, j], decimal)
        decimals = len(re.split(r"\D", cell.partition(decimal)[2])[0]) + 2 * (found.unit == "%")
        if np.count_nonzero(above) > 1:
            yield _Claim(found.value, 10.0 ** -min(decimals, 300), above)


def _is_remarkable(value: float, sample: np.ndarray) -> bool:
    """A sum of many numbers lies beyond them, and their mean lies near that of a sample."""
    beyond = abs(value) > abs(sample).max(initial=0)
    return beyond or abs(value - sample.mean()) < 0.2 * sample.std()


def _numbers(cells: np.ndarray, decimal: str) -> np.ndarray:
    texts = cells.tolist()
    if (values := plain_numbers(texts, decimal)) is None:
        values = np.array(
            [q.value for text in texts if (q := quantity(text, decimal)) and not q.side]
        )
    return values[np.isfinite(values)]
