"""Columns that only name or number the rows. They can say much of y, and nothing of new rows.

Evenly spaced values are no proof, as a dose series or a year has them too. The proof is the
column's name, or a target that was sorted before the rows were numbered.
"""

import re

import numpy as np

from vrnngp._data.columns.frames import Name
from vrnngp._data.columns.kinds import names_rows
from vrnngp._data.reading.sample import Sample

_FEWEST_ROWS, _FEWEST_SORTED = 10, 20
_DISTINCT = 0.9  # the share of values that differ. The others are of copied rows
_SPARSE = 5  # the most numbers for each row, in what is left of a numbered table
_UNEVEN = {1: 0.33, 3: 0.18}  # by steps: a sorted sample has 0.5 and 0.31, and a smooth curve 0
_FEW_VALUES = 10
# Names are matched as words in lower case.
_ID = re.compile(
    r"(.* )?([pu]|uu|row|case|pat)?id( .*)?|seqno?|serial( n\w+)?|record|row ?names?|unnamed 0"
)
_COUNT = re.compile(
    r"((row|line|obs|observation|case|entry|item|record|run|sample|specimen|subject|patient"
    r"|participant|respondent|customer|order|invoice|ticket|serial|sl?|sr) ?)?"
    r"(no|nr|num|number|index|idx|key|seq|order)?"
)
_MEASURE = re.compile(
    r"(.* )?(year|yr|month|week|day|hour|date|time|t|period|cycle|age|dose|temp|temperature|conc"
    r"|concentration|distance|depth)s?( .*)?"
)


def among(sample: Sample, y: np.ndarray) -> list[Name]:
    """The inputs to leave out. No date is one, nor any column that the settings ask for."""
    return [
        name
        for name, column in sample.inputs.items()
        if not (column.calendar or name in sample.assigned.wanted)
        and is_identifier(name, column.values, y)
    ]


def counts_rows(values: np.ndarray) -> bool:
    """Whether these are whole numbers that hardly repeat, and leave out few between them."""
    distinct = _whole_and_distinct(values)
    return len(distinct) > 0 and distinct[-1] / 2 - distinct[0] / 2 < _SPARSE * len(distinct) / 2


def is_identifier(name: Name, values: np.ndarray, y: np.ndarray) -> bool:
    """Of labels, or of numbers that are no dates."""
    if values.dtype == object:
        return names_rows(values)
    words = " ".join(re.findall(r"[^\W_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", str(name)))).lower()
    if not counts_rows(values):
        return bool(_ID.fullmatch(words)) and len(_whole_and_distinct(values)) > 0
    if _ID.fullmatch(words) or (_COUNT.fullmatch(words) and name != "NO"):  # which is a gas
        return True
    years = np.nanmin(values) >= 1700 and np.nanmax(values) <= 2100
    return not (years or _MEASURE.fullmatch(words)) and _follows_a_sort(values, y)


def _whole_and_distinct(values: np.ndarray) -> np.ndarray:
    """In order, or none if some are fractions or many repeat."""
    given = values[np.isfinite(values)]
    if len(given) < _FEWEST_ROWS or (given[:100] % 1).any() or (given % 1).any():
        return given[:0]
    distinct = np.unique(given)
    return distinct if len(distinct) >= _DISTINCT * len(values) else given[:0]


def _follows_a_sort(numbers: np.ndarray, y: np.ndarray) -> bool:
    """Whether y is sorted along the numbers, as a whole or within a few blocks.

    A response that rises in every row does so in even steps, and a sorted sample in uneven ones.
    """
    given = np.isfinite(numbers)
    numbers, first = np.unique(numbers[given], return_index=True)
    y = y[given][first]
    if len(y) < _FEWEST_SORTED:
        return False
    steps = np.diff(y)
    if (count := len(np.unique(y))) < _FEW_VALUES:  # classes, in any order
        return np.count_nonzero(steps) == count - 1
    sign = np.sign(np.sign(steps).sum())
    steps, ranks = sign * steps, np.unique(sign * y, return_inverse=True)[1]
    falls = -np.diff(ranks)[steps < 0]
    if not sign or len(falls) > len(y) / _FEWEST_SORTED or (falls < count / 4).any():
        return False
    if np.isin(steps, (0, 1)).all():  # y is itself a rank, as a two-part target's is here
        return True
    slopes = (steps / np.diff(numbers))[steps >= 0]
    return all(_unevenness(slopes, width) > least for width, least in _UNEVEN.items())


def _unevenness(steps: np.ndarray, width: int) -> float:
    """The mean relative difference between neighbouring sums of so many steps."""
    sums = np.convolve(steps, np.ones(width), "valid")
    first, second = sums[:-width], sums[width:]
    rising = first + second > 0
    return float(np.mean(np.abs(first - second)[rising] / (first + second)[rising]))
