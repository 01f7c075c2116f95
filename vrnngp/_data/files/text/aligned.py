"""Columns that are set apart by spaces, as instruments, R and Fortran print them."""

import re
from collections.abc import Callable, Iterable
from itertools import islice

import numpy as np

from vrnngp._data.columns.gaps import MISSING_LABELS
from vrnngp._data.files.layout import Row, is_text, make_row
from vrnngp._data.files.quantities import any_quantity, looks_like_unit, looks_numeric

_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')
_RULE = re.compile(r"[-=_+ ]*(?:---|===|___)[-=_+ ]*")
_MOST_TITLES = 30

Cut = list[list[str]] | None


def aligned_rows(text_lines: Iterable[str]) -> list[Row] | None:
    """The header and the rows below it, or None if the text is no such table."""
    lines = {
        number: line.rstrip()
        for number, line in enumerate(text_lines, 1)
        if line.strip() and not _RULE.fullmatch(line.rstrip())
    }
    numbers = _table_lines(lines)
    if len(numbers) < 2:
        return None
    header, *body = (lines[number] for number in numbers)
    table = [re.sub(r"^(\s*)#", r"\1 ", header), *body]  # numpy.savetxt comments out the header
    if len(_words(table[0])) < 2:
        return None
    ways: list[Callable[[list[str]], Cut]] = [_at_spaces, _at_gutters, _at_wide_spaces]
    cells = next(filter(None, (way(table) for way in ways)), None) or map(_words, table)
    return [make_row(number, row) for number, row in zip(numbers, cells, strict=True)]


def _table_lines(lines: dict[int, str]) -> list[int]:
    """The header is the last line of words above the numbers, but for a line of units."""
    head = dict(islice(lines.items(), 2 * _MOST_TITLES))
    words = {number: _words(line.lstrip("# ")) for number, line in head.items()}
    plain = [number for number, line in head.items() if not _is_comment(line)]
    lower = plain[len(plain) // 2 :]
    usual = max((len(words[number]) for number in lower), default=0)
    endings = {found.unit if (found := any_quantity(head[n].strip())) else "" for n in lower}
    if usual < 2 or (len(endings) == 1 and looks_like_unit(*endings)):
        return []  # one column
    header = 0  # no line yet
    for number, row in words.items():
        if _could_be_names(row):
            units = all(looks_like_unit(word) or word == "-" for word in row)
            under_header = header in plain and 2 * len(words[header]) > usual
            if not (under_header and (units or number not in plain)):
                header = number
        elif number in plain and 2 * len(row) > usual and not any(w.endswith(":") for w in row):
            following = [words[n] for n in plain if n > number][:1]
            if not any(map(_could_be_names, following)):  # else it is a title with a number in it
                first = header or number
                return [first, *(n for n in lines if n > first and not _is_comment(lines[n]))]
    return []


def _could_be_names(row: list[str]) -> bool:
    return is_text(row) and not MISSING_LABELS.intersection(filter(None, row))


def _is_comment(line: str) -> bool:
    return line.lstrip().startswith("#")


def _words(line: str) -> list[str]:
    if '"' not in line:
        return line.split()
    return [quoted or bare for quoted, bare in _WORD.findall(line)]


def _at_spaces(lines: list[str]) -> Cut:
    return _if_even([_words(line) for line in lines])


def _at_wide_spaces(lines: list[str]) -> Cut:
    """Names and labels may hold single spaces."""
    return _if_apart(_if_even([re.split(r"\s{2,}|\t", line.strip()) for line in lines]))


def _at_gutters(lines: list[str]) -> Cut:
    """Cut where every line has a space, which also finds the cells that are left blank."""
    if any('"' in line or "\t" in line for line in lines):
        return None
    header, *body = lines
    inked = np.zeros(max(map(len, lines)) + 1, bool)
    for line in body:
        inked[: len(line)] |= np.frombuffer(line.encode("utf-32-le"), np.uint32) != ord(" ")
    mask = "".join(
        "x" if below or above != " " else " "
        for above, below in zip(header.ljust(len(inked)), inked, strict=True)
    )
    starts: list[int] = []
    end, has_values = -2, False  # of the column so far
    for run in re.finditer("x+", mask):
        a, b = run.span()
        filled = bool(inked[a:b].any())
        same_name = a == end + 1 and " " not in (header + " " * b)[a - 2 : a + 1 : 2]
        more_words = not header[a:b].strip() or (same_name and not (filled and has_values))
        if not (starts and more_words):
            starts.append(a)
            has_values = False
        end, has_values = b, has_values or filled
    spans = list(zip(starts, [*starts[1:], len(mask)], strict=True))
    return _if_apart(_if_even([[line[a:b].strip() for a, b in spans] for line in lines]))


def _if_even(rows: list[list[str]]) -> Cut:
    return rows if len(rows[0]) > 1 and all(len(row) == len(rows[0]) for row in rows) else None


def _if_apart(rows: Cut) -> Cut:
    """None if a cell holds what belongs in two: "1 234" must not become one number."""
    for row in (rows or [])[1:]:
        for cell in row:
            if " " in cell and ("  " in cell or all(map(looks_numeric, cell.split()))):
                return None
    return rows
