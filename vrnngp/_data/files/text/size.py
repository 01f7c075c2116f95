"""Judge a text file's size from its bytes, before it is decoded and cut."""

import re

from vrnngp._data.files.source import TEXT_COPIES
from vrnngp._data.sizes import MAX_READ_COLUMNS, check_readable

_LONGEST_LINE = 100 * MAX_READ_COLUMNS
_LINE_END = re.compile(rb"[\r\n]")
_BYTES_A_CELL, _BYTES_A_LINE = 40, 50


def check_text_size(name: str, content: bytes) -> None:
    lines = content.count(b"\n") or content.count(b"\r")
    try:
        _check_lines(content)
        sample = content[len(content) // 2 : len(content) // 2 + 10**6]
        cells = _fields(sample) * len(content) / max(len(sample), 1)
        needed = TEXT_COPIES * len(content) + _BYTES_A_CELL * cells + _BYTES_A_LINE * lines
        check_readable(lines, 1, needed)
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None


def _check_lines(content: bytes) -> None:
    """Only a line that covers a whole stride can be too long."""
    stride, end = MAX_READ_COLUMNS // 2, 0
    for at in range(0, len(content) - stride, stride):
        if at < end or _LINE_END.search(content, at, at + stride):
            continue
        start = max(content.rfind(mark, max(at - stride, 0), at) for mark in (b"\r", b"\n")) + 1
        found = _LINE_END.search(content, at, start + _LONGEST_LINE)
        end = found.start() if found else min(len(content), start + _LONGEST_LINE)
        if end - start >= _LONGEST_LINE or _fields(content[start:end]) > MAX_READ_COLUMNS:
            number = 1 + (content.count(b"\n", 0, start) or content.count(b"\r", 0, start))
            raise ValueError(
                f"Line {number} is too long: at most {MAX_READ_COLUMNS:,} fields and "
                f"{_LONGEST_LINE // 10**6} MB can be read in a line. Each row of the table must "
                "be a line of its own."
            )


def _fields(text: bytes) -> int:
    return 1 + max(map(text.count, b",;|\t")) if re.search(rb"[,;|\t]", text) else len(text.split())
