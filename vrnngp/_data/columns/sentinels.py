"""Numbers such as -999, which stand for "missing" where they lie far from a column's values."""

import re
from collections.abc import Collection, Mapping
from functools import partial
from itertools import takewhile
from typing import NamedTuple, Self

import numpy as np

from vrnngp._data.columns.frames import Name

# These are seldom measured, and the others only where the column's values come near them.
_PLAIN = re.compile(
    r"-9{2,}(?:\.9+)?|9{3,}(?:\.9+)?|-999\.25|-?(?:9{2,}[78]|7{3,}|8{3,}|32767|1e\+3\d)"
    r"|-32768|65535"
)
_USUAL = re.compile(r"-?9+(?:\.9+)?|-[178]|-?(?:9[78]|77|88)|-200")
_FAR = 3  # times the span of the other values
_STEPS = 5  # between neighbouring values, by which the only negative one stands apart
_MOST_CODES = 4  # that hide behind one another, as -99 behind -999

Key = Name | None  # an input's name, or None for the target


class Sentinels(NamedTuple):
    """How new rows of one column are searched for codes."""

    codes: tuple[float, ...]  # which the fitted rows had, or which would have counted there
    low: float  # beyond these two, any plain code counts
    high: float

    @classmethod
    def of(cls, values: np.ndarray, own: list[float], known: Collection[float]) -> Self:
        """From a column, its own codes, and those of the whole table."""
        real = values[np.isfinite(values) & ~np.isin(values, own)]
        codes = {*own, *(code for code in known if _stands_apart(code, np.unique(real)))}
        low, high = float(real.min()), float(real.max())
        ends = np.nan_to_num([low - _FAR * (high - low), high + _FAR * (high - low)])
        return cls(tuple(sorted(codes)), *ends.tolist())

    def among(self, values: np.ndarray) -> np.ndarray:
        far = np.unique(values[(values < self.low) | (values > self.high)])
        return np.isin(values, [*self.codes, *(code for code in far if _is(_PLAIN, code))])


def search(
    columns: Mapping[Key, np.ndarray],
) -> tuple[dict[Key, np.ndarray], dict[Key, Sentinels], list[float]]:
    """The cells of the columns that have codes, each column's rule for new rows, and the codes."""
    known: set[float] = set()
    for _ in range(2):
        found = {name: _find(values, known, name is None) for name, values in columns.items()}
        known = {code for codes in found.values() for code in codes}
    rules = {
        name: Sentinels.of(values, found[name], known)
        for name, values in columns.items()
        if found[name] or (name is not None and np.isfinite(values).any())
    }
    return {n: np.isin(columns[n], c) for n, c in found.items() if c}, rules, sorted(known)


def _find(values: np.ndarray, known: Collection[float], target: bool) -> list[float]:
    """The codes among these values. One that is ``known`` from other columns need not repeat.

    A target loses its rows to a code, and one wild value is its outlier, so it asks for more.
    """
    given = values[np.isfinite(values)]
    if len(given) == 0 or not any(map(_is_code, (given.min(), given.max()))):
        return []
    distinct, counts = np.unique(given, return_counts=True)
    seen, found = dict(zip(distinct.tolist(), counts.tolist(), strict=True)), []
    for ordered in (distinct, distinct[::-1]):
        codes = list(takewhile(_is_code, ordered[:_MOST_CODES].tolist()))
        beyond = len(list(takewhile(partial(_is, _PLAIN), ordered[: -_MOST_CODES - 1 : -1])))
        while codes and not (
            _stands_apart(codes[-1], np.sort(ordered[len(codes) : len(ordered) - beyond]))
            and any(seen[code] >= _fewest(code, code in known, target) for code in codes)
        ):
            codes.pop()
        found += codes
    return found


def _fewest(code: float, known: bool, target: bool) -> float:
    """The rows that must have the code."""
    plain = _is(_PLAIN, code)
    if target:
        return 2 if plain or (known and code != -1) or code == 99 else np.inf
    return 1 if known or (plain and code < -900) else 2 if plain else 3


def _stands_apart(code: float, distinct: np.ndarray) -> bool:
    """From a column's other values, in order. A design's few levels may be spaced in any way."""
    plain = _is(_PLAIN, code)
    if len(distinct) < (2 if plain or (np.diff(distinct[:5]) == 1).all() else 5):
        return False
    if code < 0 <= distinct[0] and -code != distinct[-1]:
        return plain or distinct[0] - code > _STEPS * np.median(np.diff(distinct[:10]))
    if code < distinct[0]:
        return code < -1 and distinct[0] - code > _FAR * _span(distinct)
    prices = np.mean([f"{value:.7g}".endswith("9") for value in distinct[-20:]]) > 0.6
    return code > 0 and not prices and code - distinct[-1] > _FAR * _span(distinct)


def _span(distinct: np.ndarray) -> float:
    return float(distinct[-1]) - float(distinct[0])


def _is_code(value: float) -> bool:
    return _is(_PLAIN, value) or _is(_USUAL, value)


def _is(form: re.Pattern, value: float) -> bool:
    """Also after rounding to single precision."""
    texts = [f"{value:.15g}", *[f"{value:.7g}"] * (not 1e7 <= abs(value) < 1e15)]
    return any(map(form.fullmatch, texts))
