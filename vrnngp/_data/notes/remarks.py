"""Notes on what a table's owner should look at: nothing here stops a fit."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from vrnngp._data.columns import gaps
from vrnngp._data.columns.dates import UNITS
from vrnngp._data.columns.frames import Name, name_rows
from vrnngp._data.encoding import Encoding
from vrnngp._data.notes import repeats
from vrnngp._support.messages import listing

_NINES = re.compile(r"-?9+(?:\.9+)?|-999\.25|-?9{2,}[78]|-?(?:7{3,}|8{3,})|-32768|-?32767|65535")
_ROUND = re.compile(r"-1|-[1-9]0{2,}|-?1(?:0{9,}|e\+\d+)")
_ID_NAME = re.compile(
    r"(?i:(?:.*[\W_])?(?:id|pid|uid|no|nr|index|key|seqn?|serial|order|row|obs|case|record)\.?"
    r"|unnamed: 0)|.*[a-z]I[dD]"
)
_FEWEST_IDENTIFIED = 10


def identifiers(columns: Mapping[Name, np.ndarray]) -> list[Name]:
    """Columns of whole numbers that never repeat, and that count the rows or are named so."""
    found = []
    for name, values in columns.items():
        if values.dtype == object or len(values) < _FEWEST_IDENTIFIED:
            continue
        if not np.isfinite(values).all() or (values[:100] % 1).any() or (values % 1).any():
            continue
        ordered = np.sort(values)
        steps = ordered[1:] / 2 - ordered[:-1] / 2
        if steps.all() and ((steps == 0.5).mean() >= 0.9 or _ID_NAME.fullmatch(str(name))):
            found.append(name)
    return found


def on_identifiers(names: list[Name]) -> list[str]:
    return [
        f"Column {name!r} has another whole number in every row, like an identifier. It is fitted "
        "as a measurement. If it only names rows, drop it; if it orders them, pass it as `time`."
        for name in names
    ]


def on_sentinels(index: pd.Index, columns: Mapping[Name, np.ndarray]) -> list[str]:
    """Values such as -999, which often stand for "missing"."""
    places: dict[float, dict[Name, np.ndarray]] = {}
    for name, values in columns.items():
        if values.dtype != object:
            for code in _sentinels(values[np.isfinite(values)]):
                places.setdefault(code, {})[name] = values == code
    notes = []
    for code, found in places.items():
        rows = name_rows(index, np.any(list(found.values()), axis=0))
        notes.append(
            f"The value {code:.15g} lies far from the others in {listing(found)} ({rows}), and is "
            f"taken as a number. If it means 'missing', set na_values to [{code:.15g}]."
        )
    return notes


def on_gaps(columns: Mapping[Name, np.ndarray]) -> list[str]:
    """What became of the gaps that are still there."""
    counts = gaps.worst_first(columns)
    partial = {name: columns[name] for name, k in counts.items() if k < len(columns[name])}
    notes = []
    if empty := [name for name in counts if name not in partial]:
        notes.append(f"Empty columns get probability 0 and are ignored: {listing(empty, 20)}.")
    if numeric := {name: v for name, v in partial.items() if v.dtype != object}:
        notes.append(f"Filled missing or infinite numbers in {gaps.tally(numeric)}.")
    if labelled := {name: v for name, v in partial.items() if v.dtype == object}:
        notes.append(f"Gaps became the level {gaps.GAP_LEVEL!r} in {gaps.tally(labelled)}.")
    return notes


def on_columns(encoding: Encoding, columns: Mapping[Name, np.ndarray]) -> list[str]:
    every, notes = (*encoding.variables, *encoding.adjusters), []
    constant = [v.name for v in every if v.width == 0 and not gaps.gaps_in(columns[v.name]).all()]
    if constant:
        notes.append(
            f"Constant columns get probability 0 and are ignored: {listing(constant, 20)}."
        )
    for variable in every:
        name, calendar = variable.name, variable.calendar
        for alike in repeats.similar_levels(variable.levels or ()):
            notes.append(
                f"Column {name!r} has the levels {listing(alike)}, which are fitted as "
                "different. If they are one, spell them alike."
            )
        if spelled := sorted(gaps.MISSING_LABELS.intersection(variable.levels or ())):
            notes.append(
                f"In column {name!r}, {listing(spelled)} is fitted as a level, though it often "
                "means 'missing'."
            )
        if calendar and variable.width:
            notes.append(
                f"Column {name!r} holds {calendar.content}, and is fitted as "
                f"{UNITS[calendar.kind]}."
            )
    return notes


def on_copies(X: np.ndarray, y: np.ndarray, encoding: Encoding) -> list[str]:
    notes = []
    for group in repeats.copied_columns(X, y, encoding)[:10]:
        if group[-1] == encoding.target.name:
            notes.append(f"The target is a copy of {listing(group[:-1])}, up to units.")
        else:
            notes.append(
                f"Columns {listing(group)} are copies of each other, up to units. They share "
                "their probability, so each may fall below one half; keep one of them."
            )
    return notes


def _sentinels(values: np.ndarray) -> list[float]:
    """Extremes that are written like a code, and are set apart from the other values."""
    found = []
    for side, extreme in ((-1, np.min), (1, np.max)):
        rest = values
        peeled: list[float] = []  # codes may hide behind one another, as -99 behind -999
        while len(rest) and len(peeled) < 3 and _is_code(code := float(extreme(rest))):
            peeled.append(code)
            rest = rest[rest != code]
            if _set_apart(side, code, int((values == code).sum()), rest):
                found += peeled
                peeled = []
    return found


def _is_code(value: float) -> bool:
    return any(form.fullmatch(f"{value:.15g}") for form in (_NINES, _ROUND))


def _set_apart(side: int, code: float, count: int, rest: np.ndarray) -> bool:
    distinct = np.unique(rest)[::-side]  # the nearest first
    telling = bool(_NINES.fullmatch(f"{code:.15g}")) and abs(code) > 10
    if len(distinct) < (2 if telling else 5) or (count == 1 and not telling and abs(code) < 1e9):
        return False
    distance = side * (code - distinct[0])
    if distance > 3 * abs(distinct[0] - np.quantile(rest, 0.5 - 0.45 * side)):
        return True
    step = np.median(np.abs(np.diff(distinct[:10])))
    return bool(code < 0 <= distinct[0] and distance > 5 * step)  # the only negative value
