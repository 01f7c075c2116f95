"""Numbers as spreadsheets write them: decimal commas, grouped thousands, percent signs."""

import re
from collections.abc import Iterable

import numpy as np

from vrnngp._data.columns.gaps import MISSING

_PLAIN_SIGNS = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"}
    | {chr(code + 0xFEE0): chr(code) for code in b"0123456789+-.,%"}  # the full-width forms
)


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    lakhs = r"|[1-9]\d?(?:,\d\d)+,\d{3}" * (thousands == ",")
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+{lakhs})"
    exponent = r"(?:[eE][+-]?\d+|[dD][+-]\d\d)?"  # the second is Fortran's
    point = re.escape(decimal)
    return re.compile(rf"([+-]?(?:{whole}(?:{point}\d*)?|{point}\d+){exponent}) ?(%?)")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE | re.ASCII)
_UNGROUP = {
    ".": str.maketrans("dD", "ee", ", '"),
    ",": str.maketrans(",dD", ".ee", ". '"),
}


def is_missing(cell: str) -> bool:
    """Whether the cell would be a gap among numbers."""
    return cell.lower() in MISSING


def parse(cell: str, decimal: str) -> float | None:
    """The number in a cell under this decimal mark, or None."""
    if cell.startswith("(") and cell.endswith(")"):  # two ways in which accounts write a minus
        cell = f"-{cell[1:-1]}"
    elif cell.endswith("-"):
        cell = f"-{cell[:-1]}"
    match = _PATTERNS[decimal].fullmatch(cell if cell.isascii() else cell.translate(_PLAIN_SIGNS))
    if match is None:
        return float(cell) if _INFINITY.fullmatch(cell) else None
    value = float(match[1].translate(_UNGROUP[decimal]))
    return value / 100 if match[2] else value


def parse_plain(cells: list[str], decimal: str) -> np.ndarray | None:
    """What `parse` gives, many times faster. None unless each cell is a bare number or empty."""
    joined = "\n".join(cells)
    if joined.encode().translate(None, f"0123456789+-eE\n{decimal}".encode()):
        return None
    try:
        cells = cells if decimal == "." else [cell.replace(decimal, ".") for cell in cells]
        return np.array([cell or "nan" for cell in cells], float)
    except ValueError:
        return None


def looks_numeric(cell: str) -> bool:
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def decimal_mark(cells: Iterable[str]) -> tuple[str | None, str | None]:
    """The mark that most of the telling cells use, and a cell that could be read either way."""
    votes, ambiguous = {".": 0, ",": 0}, None
    for cell in cells:
        if "." in cell or "," in cell or not cell.isascii():
            point, comma = parse(cell, "."), parse(cell, ",")
            if (point is None) != (comma is None):
                votes["," if point is None else "."] += 1
            elif point != comma:
                ambiguous = ambiguous or cell
            if max(votes.values()) >= 50:
                break
    return (max(votes, key=votes.__getitem__) if any(votes.values()) else None), ambiguous
