"""From a file's cells to typed columns: which of them hold numbers, and in what unit."""

import re
from collections import Counter
from collections.abc import Collection

import numpy as np
import pandas as pd

from vrnngp._data.columns import codes, limits, written
from vrnngp._data.columns.cells import label, number
from vrnngp._data.columns.frames import Name, closest_spelling
from vrnngp._data.columns.gaps import MISSING, MISSING_LABELS, spellings, without
from vrnngp._data.columns.kinds import mostly_numbers
from vrnngp._data.files import quantities
from vrnngp._data.files.quantities import Cell, any_quantity, is_missing, looks_numeric, quantity
from vrnngp._data.files.raw import RawTable
from vrnngp._support.messages import DataWarning, Note, Setting, listing, warn

_WHOLE = re.compile(r"([+-]?\d+)(?:[.,]0{1,2})?")
_MONTH = re.compile(r"(0?[1-9]|1[0-2])\.(19|20)\d\d")
_PADDED = re.compile(r"0\d\.\d+")
_DATE_NAME = re.compile(r"(?<![a-z])(date|datum|fecha)(?![a-z])|日期|日付", re.IGNORECASE)
_SAMPLE = 2000  # cells from which a column's kind and unit are judged


def interpret(
    table: RawTable,
    decimal: str | None = None,
    text_columns: Collection[Name] = (),
    numeric_columns: Collection[Name] | None = None,
    na_values: Collection[str | float] = (),
) -> pd.DataFrame:
    """Numbers, labels and missing values, indexed by line number.

    Cells of ``text_columns``, and of columns outside ``numeric_columns`` if that is given, stay
    text. A stray word among numbers also stays text, for the table checks to report.
    """
    columns, gaps = table.columns, frozenset(spellings(na_values))
    texts = {str(closest_spelling(str(name), columns)) for name in text_columns}
    wanted = {closest_spelling(str(name), columns) for name in numeric_columns or ()}
    units = {}  # of the columns of numbers; empty for bare ones
    for name, cells in columns.items():
        if isinstance(cells, np.ndarray) and name not in texts:
            if name in wanted:
                units[name] = _unit(name, _sample(cells, gaps)) or ""
            elif (
                numeric_columns is None and (unit := _unit(name, _sample(cells, gaps))) is not None
            ):
                units[name] = unit
    if stated := [f"{name} ({unit})" for name, unit in units.items() if unit not in ("", "%")]:
        warn(f"Read as numbers, without their unit: {listing(stated, 10)}.", DataWarning)
    marks = _decimal_marks(table, list(units), decimal, wanted)

    values, notes = {}, list[Note]()
    for name, cells in columns.items():
        if name in marks:
            given = cells.tolist()
            numbers, others = _numbers(name, given, marks[name], units[name], gaps)
            values[name] = numbers.astype(object) if others else numbers
            values[name][list(others)] = np.array(list(others.values()), object)
            if numeric_columns is None:
                notes += _on_numbers(name, cells, numbers, marks[name])
        elif name in units:  # months, which are dates only with their leading zero
            values[name] = np.array(
                [c and re.sub(r"^(?=\d\.)", "0", c) for c in _labels(cells, gaps)], object
            )
        elif isinstance(cells, pd.Series) and name not in texts:
            values[name] = without(cells, gaps).array
        else:
            values[name] = _labels(cells, gaps)
            notes += codes.on_rounded(name, cells.tolist()) if name in texts else []
    for note in notes:
        warn(note, DataWarning)
    frame = pd.DataFrame(values, index=table.lines)
    units = {
        name: units[name] or quantities.stated_unit(table.units.get(name, "")) for name in marks
    }
    written.record(frame, {name: unit for name, unit in units.items() if unit}, list(texts))
    return frame


def _sample(cells: np.ndarray, gaps: Collection[str] = ()) -> list[str]:
    """Cells that are not gaps, from all parts of the column."""
    filled = np.flatnonzero(cells != "")
    texts = map(str, cells[filled[:: max(1, len(filled) // _SAMPLE)]].tolist())
    return [text for text in texts if text.lower() not in MISSING and text not in gaps]


def _unit(name: str, sample: list[str]) -> str | None:
    """The unit of a column of numbers, which is empty if it has none. None for labels."""
    if any(quantities.plain_numbers(sample, mark) is not None for mark in ".,"):
        return ""
    exact = [cell for cell in sample if not limits.without_sign(cell)[1]]
    read = {cell: found for cell in set(exact) if (found := any_quantity(cell))}
    if limits.are_measurements(exact, len(sample) - len(exact), read.__contains__):
        sample = exact  # and not classes such as <30, 30-50 and >50
    counts = Counter(q.unit for q in map(read.get, sample) if q and (q.unit or q.value))
    bare, percent = counts.pop("", 0), counts.pop("%", 0)
    if mostly_numbers(sample, lambda cell: cell in read and read[cell].unit in ("", "%")):
        return "%" * (percent >= max(bare, 1))
    if not mostly_numbers(sample, lambda cell: cell in read and read[cell].unit in counts):
        return None
    if len(counts) == 1:
        return next(iter(counts))
    known = all(map(quantities.looks_like_unit, counts))
    if known or max(counts.values()) > 0.8 * counts.total():  # and not "2 Main St"
        warn(
            f"Column {name!r} mixes the units {listing(counts)}, so its cells are read as labels. "
            "Convert them to one unit to have them read as numbers.",
            DataWarning,
        )
    return None


def _decimal_marks(
    table: RawTable, names: list[str], decimal: str | None, no_months: Collection[Name]
) -> dict[str, str]:
    """Each column's own mark where it shows one, else the file's. Months have none."""
    columns = table.columns
    shown = {
        n: (decimal, None) if decimal else quantities.decimal_mark(columns[n].tolist())
        for n in names
    }
    commas = any(mark == "," for mark, _ in shown.values())
    names = [n for n in names if n in no_months or not _holds_months(columns[n], commas)]
    dotted = [name for name in names if shown[name][0] == "."]
    for name in names:
        mark, ambiguous = shown[name]
        settled = mark or commas != bool(dotted)
        if ambiguous and not settled and ("," in ambiguous or table.delimiter == ";" or commas):
            raise ValueError(
                f"Column {name!r} has numbers such as {ambiguous!r}, where the mark could be a "
                f"decimal point or separate thousands. Give `{Setting('decimal')}` as '.' or ','."
            )
        if (
            commas
            and mark == "."
            and (cell := next(filter(_PADDED.fullmatch, _sample(columns[name])), None))
        ):
            raise ValueError(
                f"Column {name!r} has cells such as {cell!r} in a file with decimal commas. Write "
                "dates as 2024-01-31, times as 14:30 and numbers with a comma, or list codes "
                f"under `{Setting('text_columns')}`."
            )
    if commas and dotted:
        warn(
            f"Read {listing(dotted)} with a decimal point, though other columns have a comma. If "
            f"those are codes, list them under `{Setting('text_columns')}`.",
            DataWarning,
        )
    return {name: shown[name][0] or ("," if commas and not dotted else ".") for name in names}


def _holds_months(cells: np.ndarray, commas: bool) -> bool:
    """Whether all numbers are like 01.2021, with a leading zero or decimal commas to show it."""
    if not any(isinstance(cell, str) and _MONTH.fullmatch(cell) for cell in cells[:50].tolist()):
        return False
    sample = list(filter(looks_numeric, _sample(cells)))
    return all(map(_MONTH.fullmatch, sample)) and (commas or any(map(_PADDED.fullmatch, sample)))


def _numbers(
    name: str, cells: list, decimal: str, unit: str, gaps: frozenset[str]
) -> tuple[np.ndarray, dict[int, str | int]]:
    """The floats, and by position what no float holds: limits, strays and long identifiers."""
    blank, missing = MISSING_LABELS | gaps, [number(word) for word in gaps]
    digits = "" if unit else f"0123456789+-eE{decimal}"
    plain = [c if type(c) is str and not c.strip(digits) and c not in blank else "" for c in cells]
    numbers = quantities.plain_numbers(plain, decimal)  # all at once, and the rest one by one
    numbers = np.full(len(cells), np.nan) if numbers is None else numbers
    rest = np.flatnonzero(np.isnan(numbers)).tolist()
    read = {c: _value(c, decimal, unit, missing) for c in {cells[i] for i in rest} - blank}
    values = [read.get(cells[i], np.nan) for i in rest]
    numbers[rest] = [np.nan if isinstance(value, str) else value for value in values]
    others = {i: value for i, value in zip(rest, values, strict=True) if isinstance(value, str)}
    _note_percentages(name, unit, [cells[i] for i in others])
    numbers[np.isin(numbers, missing)] = np.nan
    long = np.flatnonzero(codes.is_long(numbers)).tolist()
    return numbers, others | {i: int(m[1]) for i in long if (m := _WHOLE.fullmatch(str(cells[i])))}


def _value(cell: Cell, decimal: str, unit: str, missing: list[float]) -> float | str:
    """A number in the column's unit, a limit in plain digits, or else the text of a stray."""
    if found := quantity(cell, decimal):
        if found.side and (found.unit == unit or (not found.unit and unit != "%")):
            return f"{'<' if found.side < 0 else '>'}{found.value!r}"
        needs_no_unit = found.value in missing or (found.value == 0 and found.unit in ("", "%"))
        if not found.side and (found.unit == unit or needs_no_unit):
            return found.value
    elif is_missing(cell):
        return np.nan
    # Quoted, so that "1.5" among decimal commas is reported, and not read by another rule.
    text = label(cell)
    return f'"{text}"' if looks_numeric(limits.without_sign(text)[0]) else text


def _note_percentages(name: str, unit: str, strays: Collection[Cell]) -> None:
    """13 beside 12% may be 13% or 1300%."""
    odd = (c for c in strays if (found := any_quantity(c)) and {found.unit, unit} == {"", "%"})
    if cell := next(odd, None):
        warn(
            f"Column {name!r} mixes percentages with bare numbers, so cells of the rarer form, "
            f"such as {label(cell)!r}, stay text. Write them alike.",
            DataWarning,
        )


def _on_numbers(name: str, cells: np.ndarray, numbers: np.ndarray, decimal: str) -> list[Note]:
    """Notes on numbers that may be codes or dates."""
    pair = codes.merged(cells, np.where(codes.is_long(numbers), np.nan, numbers), decimal)
    notes = codes.on_merged(name, pair, "text_columns")
    days = numbers[np.isfinite(numbers)] if _DATE_NAME.search(name) else numbers[:0]
    if len(days) and days.min() > 30_000 and days.max() < 60_000:  # from 1982 to 2064
        notes.append(
            f"Column {name!r} has numbers such as {label(days[0])}, which is how a spreadsheet "
            "stores dates. They are read as numbers. If they are dates, format them as such."
        )
    return notes


def _labels(cells: np.ndarray | pd.Series, gaps: frozenset[str]) -> np.ndarray:
    """Text, with None for gaps and one spelling each of True and False."""
    positions, distinct = pd.factorize(cells.astype(object))
    texts = [label(cell) for cell in distinct]
    given = set(texts) - MISSING_LABELS - gaps
    boolean = all(text.lower() in ("true", "false") for text in given)
    spelling = {text: text.title() if boolean else text for text in given}
    return np.array([*map(spelling.get, texts), None], dtype=object)[positions]
