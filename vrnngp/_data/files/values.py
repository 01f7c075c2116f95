"""Decide which of a file's columns hold numbers, and read them."""

import re
from collections import Counter
from collections.abc import Collection
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from vrnngp._data.columns import codes, limits, written
from vrnngp._data.columns.cells import label
from vrnngp._data.columns.frames import closest_spelling
from vrnngp._data.columns.gaps import MISSING_LABELS, spellings, without
from vrnngp._data.columns.kinds import mostly_numbers
from vrnngp._data.files import numerals
from vrnngp._data.files.quantities import looks_like_unit, split_unit, stated_unit
from vrnngp._data.files.raw import RawTable
from vrnngp._support.messages import DataWarning, listing, warn

_BOOLEANS = {"true": "True", "false": "False"}
_PERCENT = ("%", "\uff05")
_WHOLE = re.compile(r"([+-]?\d+)(?:[.,]0{1,2})?")
_MONTH = re.compile(r"(0?[1-9]|1[0-2])\.((?:19|20)\d\d)")
_PADDED = re.compile(r"0\d\.\d+")
_SAMPLE = 2000  # cells from which a column's kind and unit are judged


class _Gaps(NamedTuple):
    """The user's own spellings of "missing"."""

    words: frozenset[str]
    numbers: list[float]


def interpret(
    table: RawTable,
    decimal: str | None = None,
    text_columns: Collection[Any] = (),
    numeric_columns: Collection[Any] | None = None,
    na_values: Any = (),
) -> pd.DataFrame:
    """Numbers, labels and missing values, indexed by line number.

    Cells of ``text_columns``, and of columns outside ``numeric_columns`` if that is given, stay
    text. A stray word among numbers also stays text, for the table checks to report.
    """
    columns, gaps = table.columns, _gaps(na_values)
    texts = {closest_spelling(str(name), columns) for name in text_columns}
    wanted = {closest_spelling(str(name), columns) for name in numeric_columns or ()}
    units: dict[str, str] = {}  # of the numeric columns; empty for bare numbers
    for name, cells in columns.items():
        if isinstance(cells, pd.Series) or name in texts:
            continue
        if numeric_columns is None or name in wanted:
            unit = _unit(name, _sample(cells, gaps))
            if unit is not None or name in wanted:
                units[name] = unit or ""
    if stated := [f"{name} ({unit})" for name, unit in units.items() if unit]:
        warn(f"Read as numbers, without their unit: {listing(stated, 10)}.", DataWarning)
    months = _months(table, {n: u for n, u in units.items() if n not in wanted}, decimal, gaps)
    units = {name: unit for name, unit in units.items() if name not in months}
    marks = dict.fromkeys(units, decimal) if decimal else _marks(table, units)

    values: dict[str, Any] = {}
    for name, cells in columns.items():
        notes = []
        if name in units:
            given = cells.tolist()
            numbers, strays = _numbers(name, given, marks[name], units[name], gaps)
            values[name] = _with_cells(numbers, strays | _long_integers(given, numbers))
            if not units[name]:
                percent = not set(_PERCENT).isdisjoint("".join(map(str, given[:_SAMPLE])))
                units[name] = "%" if percent else stated_unit(table.units.get(name, ""))
            if numeric_columns is None:
                pair = codes.merged(
                    cells, np.where(codes.is_long(numbers), np.nan, numbers), marks[name]
                )
                notes = codes.on_merged(name, pair, "`text_columns` (--categorical)")
        elif name in months:
            padded = (c and re.sub(r"^(?=\d\.)", "0", c) for c in _labels(cells, gaps))
            values[name] = np.array(list(padded), object)
        elif isinstance(cells, pd.Series) and name not in texts:
            values[name] = without(cells, gaps.words).array
        else:
            values[name] = _labels(cells, gaps)
            notes = codes.on_rounded(name, cells.tolist()) if name in texts else []
        for note in notes:
            warn(note, DataWarning)
    frame = pd.DataFrame(values, index=table.lines)
    written.record(
        frame, {name: unit for name, unit in units.items() if unit}, list(map(str, texts))
    )
    return frame


def _gaps(na_values: Any) -> _Gaps:
    words = frozenset(spellings(na_values))
    return _Gaps(words, [x for word in words if (x := numerals.parse(word, ".")) is not None])


def _sample(cells: np.ndarray, gaps: _Gaps) -> list[str]:
    """Cells that are not gaps, from all parts of the column."""
    filled = np.flatnonzero(cells != "")
    texts = map(label, cells[filled[:: max(1, len(filled) // _SAMPLE)]].tolist())
    return [text for text in texts if not numerals.is_missing(text) and text not in gaps.words]


def _unit(name: str, sample: list[str]) -> str | None:
    """The unit of a numeric column, which is empty if it has none. None for a column of labels."""
    others = [cell for cell in sample if not limits.without_sign(cell)[1]]
    if len(others) < len(sample) and limits.are_measurements(
        others,
        len(sample) - len(others),
        lambda c: numerals.looks_numeric(c) or bool(split_unit(c)),
    ):
        sample = others
    if mostly_numbers(sample, numerals.looks_numeric):
        return ""
    units = {cell: split[1] for cell in set(sample) if (split := split_unit(cell))}
    if not mostly_numbers(sample, units.__contains__):
        return None
    counts = Counter(units[cell] for cell in sample if cell in units)
    usual, count = counts.most_common(1)[0]
    if len(counts) == 1:
        return usual
    if all(map(looks_like_unit, counts)) or count > 0.8 * counts.total():  # and not "2 Main St"
        warn(
            f"Column {name!r} mixes the units {listing(counts)}, so its cells are read as labels. "
            "Convert them to one unit to have them read as numbers.",
            DataWarning,
        )
    return None


def _months(table: RawTable, units: dict[str, str], decimal: str | None, gaps: _Gaps) -> list[str]:
    """The columns of months such as 01.2021, as a leading zero or decimal commas show."""
    found = {}
    for name in units:
        cells = table.columns[name]
        if any(isinstance(cell, str) and _MONTH.fullmatch(cell) for cell in cells[:50].tolist()):
            sample = list(filter(numerals.looks_numeric, _sample(cells, gaps)))
            if all(map(_MONTH.fullmatch, sample)):
                found[name] = any(map(_PADDED.fullmatch, sample))
    others = {name: unit for name, unit in units.items() if name not in found}
    commas = found and "," in (decimal or _marks(table, others).values())
    return [name for name, padded in found.items() if padded or commas]


def _marks(table: RawTable, units: dict[str, str]) -> dict[str, str]:
    """Each column's decimal mark: its own where it shows one, else that of the other columns."""
    evidence = {
        name: numerals.decimal_mark(
            _bare(unit, cell) if unit else cell
            for cell in map(_unsigned, table.columns[name].tolist())
            if isinstance(cell, str)
        )
        for name, unit in units.items()
    }
    seen = {mark for mark, _ in evidence.values() if mark}
    marks = {}
    for name, (mark, ambiguous) in evidence.items():
        if mark is None and len(seen) == 1:
            mark = min(seen)
        doubt = ambiguous and ("," in ambiguous or table.delimiter == ";" or "," in seen)
        if mark is None and doubt:
            raise ValueError(
                f"Column {name!r} has numbers such as {ambiguous!r}, where the mark could be a "
                f"decimal point or separate thousands. Give `decimal` (--decimal) as '.' or ','."
            )
        marks[name] = mark or "."
    if dotted := [name for name in units if evidence[name][0] == "." and "," in seen]:
        for name in dotted:
            if cell := next(filter(_PADDED.fullmatch, map(label, table.columns[name])), None):
                raise ValueError(
                    f"Column {name!r} has cells such as {cell!r} in a file with decimal commas. "
                    "Write dates as 2024-01-31, times as 14:30 and numbers with a comma, or list "
                    "codes under `text_columns` (--categorical)."
                )
        warn(
            f"Read {listing(dotted)} with a decimal point, though other columns have a comma. If "
            "those are codes, list them under `text_columns` (--categorical).",
            DataWarning,
        )
    return marks


def _unsigned(cell: Any) -> Any:
    return limits.without_sign(cell)[0]


def _bare(unit: str, cell: str) -> str:
    split = split_unit(cell)
    return split[0] if split and split[1] == unit else cell


def _numbers(
    name: str, cells: list[Any], decimal: str, unit: str, gaps: _Gaps
) -> tuple[np.ndarray, dict[int, Any]]:
    """The numbers, and by their positions the cells that are neither numbers nor gaps."""

    def read(cell: str | float) -> float | None:
        if isinstance(cell, str) and (numerals.is_missing(cell) or cell in gaps.words):
            return np.nan
        bare = _bare(unit, cell) if unit and isinstance(cell, str) else cell
        number = numerals.parse(bare, decimal) if isinstance(bare, str) else bare
        if number in gaps.numbers:
            return np.nan
        return number if not unit or bare != cell or number == 0 else None

    if not unit and set(map(type, cells)) == {str}:
        blank = MISSING_LABELS | gaps.words
        plain = numerals.parse_plain(["" if cell in blank else cell for cell in cells], decimal)
        if plain is not None:
            return np.where(np.isin(plain, gaps.numbers), np.nan, plain), {}
    found = {cell: read(cell) for cell in set(cells)}
    numbers = np.array([found[cell] for cell in cells], float)
    strays = [i for i, cell in enumerate(cells) if found[cell] is None]
    if percentages := {
        c for c in found if isinstance(c, str) and c.rstrip(")-").endswith(_PERCENT)
    }:
        strays += _rarer_form(name, cells, numbers, percentages)

    def as_text(cell: str | float) -> str:
        """A limit is written in plain digits, with or without its column's unit."""
        rest, side = limits.without_sign(cell)
        limit = numerals.parse(_bare(unit, rest), decimal) if side else None
        return _as_stray(cell) if limit is None else f"{'<' if side < 0 else '>'}{limit!r}"

    return numbers, {i: as_text(cells[i]) for i in strays}


def _as_stray(cell: str | float) -> str:
    """Quoted, so that "1.5" among decimal commas is reported, and not read by another rule."""
    text = label(cell)
    return f'"{text}"' if numerals.looks_numeric(_unsigned(text)) else text


def _rarer_form(
    name: str, cells: list[Any], numbers: np.ndarray, percentages: set[str]
) -> list[int]:
    """The positions of the percentages or of the bare numbers: 13 beside 12% may be 1300%."""
    signed = np.array([cell in percentages for cell in cells])
    telling = np.isfinite(numbers) & (numbers != 0)
    bare, percent = np.flatnonzero(telling & ~signed), np.flatnonzero(telling & signed)
    if len(bare) and len(percent):
        warn(
            f"Column {name!r} mixes percentages such as {cells[percent[0]]!r} with bare numbers "
            f"such as {label(cells[bare[0]])!r}, so the rarer form stays text. Write them alike.",
            DataWarning,
        )
    return min(bare, percent, key=len).tolist()


def _long_integers(cells: list[Any], numbers: np.ndarray) -> dict[int, int]:
    """By their positions, the whole numbers that have more digits than a float keeps."""
    long = np.flatnonzero(codes.is_long(numbers) & np.isfinite(numbers)).tolist()
    return {i: int(whole[1]) for i in long if (whole := _WHOLE.fullmatch(str(cells[i])))}


def _with_cells(numbers: np.ndarray, others: dict[int, Any]) -> np.ndarray:
    if not others:
        return numbers
    mixed = numbers.astype(object)
    mixed[list(others)] = np.array(list(others.values()), object)
    return mixed


def _labels(cells: np.ndarray | pd.Series, gaps: _Gaps) -> np.ndarray:
    positions, distinct = pd.factorize(cells.astype(object))
    texts = [label(cell) for cell in distinct]
    given = set(texts) - MISSING_LABELS - gaps.words
    spelling = {text: text for text in given}
    if all(text.lower() in _BOOLEANS for text in given):
        spelling = {text: _BOOLEANS[text.lower()] for text in given}
    return np.array([*map(spelling.get, texts), None], dtype=object)[positions]
