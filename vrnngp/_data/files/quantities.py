"""What one cell says as a number: its digits as spreadsheets write them, its unit and its limit."""

import re
from collections.abc import Iterable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from vrnngp._data.columns.gaps import MISSING
from vrnngp._data.columns.limits import without_sign

Cell = str | float  # a workbook stores its numbers as such

_PLAIN_SIGNS = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"}
    | {chr(code + 0xFEE0): chr(code) for code in b"0123456789+-.,%"}  # the full-width forms
)
_NUMERAL = (
    r"([+-]?(?:(?:\d+|[1-9]\d{0,2}(?:[%s ']\d{3})+%s)(?:[%s]\d*)?|[%s]\d+)"
    r"(?:[eE][+-]?\d+|[dD][+-]\d\d)?) ?(%%?)"  # the second exponent is Fortran's
)
_LAKHS = r"|[1-9]\d?(?:,\d\d)+,\d{3}"
# By decimal mark: the form of a numeral, and what turns it into Python's.
_NUMERALS = {
    ".": (re.compile(_NUMERAL % (",", _LAKHS, ".", ".")), str.maketrans("dD", "ee", ", '")),
    ",": (re.compile(_NUMERAL % (".", "", ",", ",")), str.maketrans(",dD", ".ee", ". '")),
}
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE | re.ASCII)

_CURRENCY = (
    r"[A-Z]{0,2}[$\u00a2-\u00a5\u20a0-\u20c0\uffe0\uffe1\uffe5\uffe6]"
    r"|USD|EUR|GBP|CHF|JPY|CNY|RMB|INR|AUD|CAD|SEK|NOK|DKK|PLN|BRL|Rs\.?|kr\.?|zł|Kč"
)
_SIMPLE_UNIT = (
    r"(?:[pnuµμmcdhkMG]?(?:m|g|s|[lL]|mol|Pa|bar|Hz|Wh?|J|N|V|eV|cal|Ω|Gy|Sv|Bq)|[nuµμmk][AMS]"
    r"|[°º] ?[CFK]?|deg ?[CF]?|[%‰℃℉Å\u3380-\u33df]|[kKMGT]B|dBA?|pp[mbt]|psi|atm|mmHg|[rb]pm"
    r"|mp[hg]|kph|hp|I?U|lbs?|oz|ft|in|mi|ha|cc|t|h|hrs?|min|sec|d|yrs?|Kg|KG|rad"
    r"|(?i:(?:year|month|week|day|hour|minute|second|unit|count|degree|met(?:er|re)|gram)s?"
    r"|percent|pcs|inch(?:es)?)|[元円원岁歳年天日米克度个個人])(?:\^?-?[1-3]|⁻?[¹²³])?"
)
_ONE_UNIT = re.compile(rf"{_CURRENCY}|{_SIMPLE_UNIT}|[NW]m|Ah|mAh")
_BRACKETED = re.compile(r"\[.*\]|\(.*\)")
_BEFORE = re.compile(rf"([-+\u2212(]?)\s?({_CURRENCY})\s*([-+\u2212(]?[\d.,].*)")
_ATTACHED = re.compile(r"(?!(?:19|20)\d0s)(.*?[\d.)])([^\d\s.,'\u2019()+:-]\S*(?: [CF])?)")
_SPACED = re.compile(r"(.*?[\d.)])\s+([^\d\s.,(+\u2013\u2212±<>=&:-].{0,15})")
_CALENDAR = re.compile(
    r"([ap]\.?m\.?|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?)(\W.*)?", re.I
)
_SPELLINGS = {"\u03bc": "\u00b5", "º": "°", "° ": "°", "℃": "°C", "^2": "²", "^3": "³"}


class Quantity(NamedTuple):
    value: float  # 0.12 for 12%
    unit: str = ""  # or "%"
    side: int = 0  # -1 if the truth lies below the value, as for <0.72, and 1 if above


def quantity(cell: Cell, decimal: str) -> Quantity | None:
    """The cell under this decimal mark, or None if it holds no number."""
    if not isinstance(cell, str):
        return Quantity(cell)
    if found := _numeral(cell, decimal):
        return found
    rest, side = without_sign(cell)
    digits, unit = _split_unit(rest)
    found = _numeral(digits, decimal) if side or unit else None
    return found and Quantity(found.value, unit or found.unit, side)


def any_quantity(cell: Cell) -> Quantity | None:
    """The cell under whichever decimal mark it can be read with."""
    return quantity(cell, ".") or quantity(cell, ",")


def looks_numeric(cell: str) -> bool:
    """Whether the cell is a bare number or a percentage."""
    return bool(_numeral(cell, ".") or _numeral(cell, ","))


def is_missing(cell: Cell) -> bool:
    """Whether the cell would be a gap among numbers."""
    return isinstance(cell, str) and cell.lower() in MISSING


def plain_numbers(cells: list[str], decimal: str) -> np.ndarray | None:
    """The values of `quantity`, many times faster. None unless each is bare digits or empty."""
    joined = "\n".join(cells)
    if joined.encode().translate(None, f"0123456789+-eE\n{decimal}".encode()):
        return None
    try:
        cells = cells if decimal == "." else [cell.replace(decimal, ".") for cell in cells]
        return np.array([cell or "nan" for cell in cells], float)
    except ValueError:
        return None


def decimal_mark(cells: Iterable[Cell]) -> tuple[str | None, str | None]:
    """The mark that most of the telling cells use, and a cell that could be read either way."""
    votes, ambiguous = {".": 0, ",": 0}, None
    for cell in cells:
        if isinstance(cell, str) and ("." in cell or "," in cell or not cell.isascii()):
            point, comma = quantity(cell, "."), quantity(cell, ",")
            if (point is None) != (comma is None):
                votes["," if point is None else "."] += 1
            elif point != comma:
                ambiguous = ambiguous or cell
            if max(votes.values()) >= 50:
                break
    return (max(votes, key=votes.__getitem__) if any(votes.values()) else None), ambiguous


def looks_like_unit(text: str) -> bool:
    """Whether a cell could be a column's unit: a known one, or anything in brackets."""
    return bool(_BRACKETED.fullmatch(text)) or _is_unit(text) or text in {*"KCFAM"}


def stated_unit(cell: str) -> str:
    """Of a cell under a column's name. Below a % there, 50 stays 50, so that is not "%"."""
    unit = cell[1:-1].strip() if _BRACKETED.fullmatch(cell) else cell
    return "" if is_missing(unit) or unit == "1" else _respelled("percent" if unit == "%" else unit)


def _numeral(text: str, decimal: str) -> Quantity | None:
    if text.startswith("(") and text.endswith(")"):  # two ways in which accounts write a minus
        text = f"-{text[1:-1]}"
    elif text.endswith("-"):
        text = f"-{text[:-1]}"
    form, to_python = _NUMERALS[decimal]
    match = form.fullmatch(text if text.isascii() else text.translate(_PLAIN_SIGNS))
    if match is None:
        return Quantity(float(text)) if _INFINITY.fullmatch(text) else None
    value = float(match[1].translate(to_python))
    return Quantity(value / 100, "%") if match[2] else Quantity(value)


def _split_unit(text: str) -> tuple[str, str]:
    """Any word after a space is a unit. Without a space it must be known: 3kg, but not 3A."""
    if match := _BEFORE.fullmatch(text):
        return match[1] + match[3], _respelled(match[2])
    if not ((match := _ATTACHED.fullmatch(text)) and _is_unit(match[2])):
        match = _SPACED.fullmatch(text)
    if not match or match[2] == "%" or _CALENDAR.fullmatch(match[2]):
        return text, ""
    return match[1], _respelled(match[2])


@lru_cache
def _is_unit(text: str) -> bool:
    """A known unit, perhaps per something else."""
    first, *others = re.split(r"[/·*]", text)
    if first in ("", "1"):
        return bool(others) and all(map(_ONE_UNIT.fullmatch, others))
    return bool(_ONE_UNIT.fullmatch(first)) and all(others) and text.lower() != "n/a"


@lru_cache
def _respelled(unit: str) -> str:
    """So that "1 day" and "2 days" agree, and the ways to write micro, degrees and powers."""
    for other, usual in _SPELLINGS.items():
        unit = unit.replace(other, usual)
    return unit[:-1] if len(unit) > 2 and unit.isalpha() and unit.endswith("s") else unit
