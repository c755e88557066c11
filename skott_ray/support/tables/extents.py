"""How far a workbook's sheets reach. Each is read as a whole grid, which one far cell can make too large for memory."""

import re
import struct
from collections.abc import Iterator
from typing import NamedTuple

from skott_ray.errors import InputError

MAX_CELLS = 100_000_000
# A grid larger than this must have a value in at least one of `_CELLS_PER_VALUE` cells.
MAX_EMPTY_CELLS = 2_000_000
_CELLS_PER_VALUE = 20

_WIDE_COLUMN = re.compile(rb' r="([A-Z]{2,9})\d')
_ROW = re.compile(rb'row [^<>]*?\br="(\d{1,18})"')
_VALUE_CELL = re.compile(rb'<(?:\w+:)?c [^<>]*?\br="([A-Z]{1,9})(\d{1,18})"[^<>]*(?<!/)><(?!/)')
_REPEATS = re.compile(rb'number-(rows|columns)-repeated="(\d{1,18})"')
# The record of an .xlsb sheet's first and last row and column.
_DIMENSIONS = re.compile(rb"(?s)\x94\x01\x10(.{16})")
_LEAST_BYTES_OF_A_CELL = 14


class _Extent(NamedTuple):
    rows: int
    columns: int
    values: int

    @property
    def is_too_large(self) -> bool:
        return self.rows * self.columns > min(max(MAX_EMPTY_CELLS, _CELLS_PER_VALUE * self.values), MAX_CELLS)


def check_extent(member: str, content: bytes, name: str) -> None:
    """Check one of the files that a workbook is packed from."""
    if member == "content.xml":
        extents = list(_open_document_extents(content))
    elif member.startswith("xl/worksheets/") and member.endswith((".xml", ".bin")):
        extents = [_binary_extent(content) if member.endswith(".bin") else _xml_extent(content)]
    else:
        return
    for rows, columns, values in (extent for extent in extents if extent.is_too_large):
        cause = (
            f"the limit is {MAX_CELLS:,} cells"
            if rows * columns <= _CELLS_PER_VALUE * values
            else f"only about {values:,} of those {rows * columns:,} cells hold anything"
        )
        raise InputError(
            f"{name} is too large: a sheet reaches cell {_letters(columns)}{rows}, and {cause}. "
            "Delete the rows and columns outside the table, or save it as CSV."
        )


def _xml_extent(sheet: bytes) -> _Extent:
    """The sheet's own statement of its extent may be absent or wrong, so its cells are looked at."""
    values = sheet.count(b"</c>")
    last = _VALUE_CELL.findall(sheet[-4096:])
    rows = max(map(int, [*_ROW.findall(sheet), *(row for _, row in last)]), default=0)
    bound = _Extent(rows, max(map(_position, {b"Z", *_WIDE_COLUMN.findall(sheet)})), values)
    if not bound.is_too_large:
        return bound
    # Cells that have only a format do not count.
    rows, columns, values = 0, set(), 0
    for cell in _VALUE_CELL.finditer(sheet):
        rows, values = max(rows, int(cell[2])), values + 1
        columns.add(cell[1])
    return _Extent(rows, max(map(_position, columns), default=0), values)


def _binary_extent(sheet: bytes) -> _Extent:
    found = _DIMENSIONS.search(sheet[:4096])
    _, last_row, _, last_column = struct.unpack("<4I", found[1]) if found else (0, 0, 0, 0)
    return _Extent(last_row + 1, last_column + 1, len(sheet) // _LEAST_BYTES_OF_A_CELL)


def _open_document_extents(content: bytes) -> Iterator[_Extent]:
    for sheet in content.split(b"<table:table ")[1:]:
        passed, rows, columns, values = 0, 0, 0, 0
        for row in sheet.split(b"<table:table-row")[1:]:
            last_value = row.rfind(b"office:value-type")
            height, width = 1, row.count(b"<table:table-cell", 0, max(last_value, 0))
            for repeat in _REPEATS.finditer(row, 0, row.find(b">", max(last_value, 0))):
                height, width = (
                    (int(repeat[2]), width) if repeat[1] == b"rows" else (height, width + int(repeat[2]) - 1)
                )
            passed += height
            if last_value >= 0:
                rows, columns, values = passed, max(columns, width), values + row.count(b"office:value-type")
        yield _Extent(rows, columns, values)


def _position(letters: bytes) -> int:
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _letters(position: int) -> str:
    return _letters((position - 1) // 26) + chr(ord("A") + (position - 1) % 26) if position else ""
