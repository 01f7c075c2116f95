"""Where a sheet's cells lie, which must be known before calamine takes memory for them all."""

import io
import re
import zipfile
from dataclasses import dataclass, field
from xml.etree import ElementTree
from xml.parsers import expat

from vrnngp._data.files.source import ZIP
from vrnngp._data.sizes import check_memory

Position = tuple[int, int]  # row and column, from 0

_MOST_SPANNED = 25_000_000  # calamine holds 32 bytes for each cell of a sheet's rectangle
_BYTES_A_CELL = 150
_DIMENSION = re.compile(rb'<(?:\w+:)?dimension ref="[A-Z]+\d+:([A-Z]+)(\d+)"')
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c [^>]*?\br="([A-Z]+)(\d+)"[^>]*(?<!/)>(?!</)')


@dataclass
class Outline:
    """Where a sheet's filled cells are."""

    filled: int = 0
    lowest: Position = (0, 0)
    rightmost: Position = (0, 0)
    merged: list[tuple[Position, Position]] = field(default_factory=list)

    def add(self, position: Position, count: int = 1) -> None:
        self.filled += count
        self.lowest = max(self.lowest, position)
        if position[1] > self.rightmost[1]:
            self.rightmost = position

    def check(self, sheet: str) -> None:
        spanned = (self.lowest[0] + 1) * (self.rightmost[1] + 1)
        if spanned > max(_MOST_SPANNED, 10 * self.filled):
            raise ValueError(
                f"Sheet {sheet!r} has {self.filled:,} filled cells, but reaches down to "
                f"{_address(self.lowest)} and across to {_address(self.rightmost)}. Clear the "
                "cells that lie far from the table."
            )
        check_memory(_BYTES_A_CELL * self.filled)


def check_xlsx_sheet(content: bytes, sheet: str) -> None:
    """Look at the cells of a sheet, unless it declares itself small."""
    relations = _part(content, "xl/_rels/workbook.xml.rels")
    if not relations:
        return
    paths = {r.get("Id"): r.get("Target", "") for r in ElementTree.fromstring(relations)}
    for about in ElementTree.fromstring(_part(content, "xl/workbook.xml")).iterfind(".//{*}sheet"):
        if about.get("name") == sheet:
            target = next((paths.get(v, "") for k, v in about.items() if k.endswith("}id")), "")
            path = target[1:] if target.startswith("/") else f"xl/{target}"
            if size := _DIMENSION.search(_part(content, path, 4096)):
                row, column = _position(size)
                if (row + 1) * (column + 1) <= _MOST_SPANNED:
                    return
            outline = Outline()
            for cell in _FILLED_CELL.finditer(_part(content, path)):
                outline.add(_position(cell))
            outline.check(sheet)


def ods_outlines(content: bytes) -> dict[str, Outline]:
    """Each sheet of an OpenDocument file. Any other workbook has none."""
    outlines: dict[str, Outline] = {}
    outline, row, column, rows = Outline(), 0, 0, 0

    def start(tag: str, attributes: dict[str, str]) -> None:
        nonlocal outline, row, column, rows

        def count(what: str) -> int:
            return int(attributes.get(f"table:number-{what}", 1))

        if tag == "table:table":
            outline = outlines.setdefault(attributes.get("table:name", ""), Outline())
            row = rows = 0
        elif tag == "table:table-row":
            row, column, rows = row + rows, 0, count("rows-repeated")
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            columns = count("columns-repeated")
            if "office:value-type" in attributes:
                outline.add((row + rows - 1, column + columns - 1), rows * columns)
                if (down := count("rows-spanned") - 1) > 0:
                    last = (row + down, column + count("columns-spanned") - 1)
                    outline.merged.append(((row, column), last))
            column += columns

    if text := _part(content, "content.xml"):
        parser = expat.ParserCreate()
        parser.StartElementHandler = start
        parser.Parse(text, True)
    return outlines


def _part(content: bytes, path: str, size: int = -1) -> bytes:
    """Empty if there is no such part."""
    if content.startswith(ZIP):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if path in archive.namelist():
                return archive.open(path).read(size)
    return b""


def _position(cell: re.Match[bytes]) -> Position:
    column = 0
    for letter in cell[1]:
        column = 26 * column + letter - ord("A") + 1
    return int(cell[2]) - 1, column - 1


def _address(position: Position) -> str:
    """Such as C7."""
    letters, rest = "", position[1] + 1
    while rest:
        rest, letter = divmod(rest - 1, 26)
        letters = chr(ord("A") + letter) + letters
    return f"{letters}{position[0] + 1}"
