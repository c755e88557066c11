"""Excel and OpenDocument workbooks.

Calamine reads each sheet as a whole grid, which one far cell can make too large for memory. So the extent of every
sheet is measured from the workbook's raw content before it is opened.
"""

import io
import re
import struct
import zipfile
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook

from skott_ray.errors import InputError
from skott_ray.support.tables.containers import UNPACKING_ERRORS
from skott_ray.support.tables.table import (
    HEAD_ROWS,
    MAX_COLUMNS,
    Candidate,
    HeaderScore,
    Table,
    check_column_count,
    find_header,
    format_row,
)
from skott_ray.support.tables.text import clean

MAX_EXACT_INTEGER = 2**53
MAX_CELLS = 100_000_000
# A grid larger than this must have a value in at least one of `_MAX_CELLS_PER_VALUE` cells.
_MAX_SPARSE_CELLS = 2_000_000
_MAX_CELLS_PER_VALUE = 20

_XLSX_ERROR_CELL = re.compile(rb'(<c [^<>]*)t="e"')
_XLSX_WIDE_COLUMN = re.compile(rb' r="([A-Z]{2,9})\d')
_XLSX_ROW = re.compile(rb'row [^<>]*?\br="(\d{1,18})"')
_XLSX_VALUE_CELL = re.compile(rb'<(?:\w+:)?c [^<>]*?\br="(?P<column>[A-Z]{1,9})(?P<row>\d{1,18})"[^<>]*(?<!/)><(?!/)')
_ODS_REPEAT = re.compile(rb'number-(?P<axis>rows|columns)-repeated="(?P<count>\d{1,18})"')
_ODS_VALUE = b"office:value-type"
# The record of an .xlsb sheet's first and last row and column.
_XLSB_DIMENSIONS = re.compile(rb"(?s)\x94\x01\x10(.{16})")
_XLSB_MIN_CELL_BYTES = 14


def sheet_candidates(data: bytes, name: str, member: str, score: HeaderScore) -> list[Candidate]:
    """Open a workbook, and return a candidate for each sheet that is not empty."""
    try:
        workbook = CalamineWorkbook.from_filelike(_prepare_workbook(data, name))
        sheets = {title: workbook.get_sheet_by_name(title) for title in workbook.sheet_names}
        grids = {title: sheet.to_python(skip_empty_area=False) for title, sheet in sheets.items() if sheet.height}
    except InputError:
        raise
    except (CalamineError, OverflowError, *UNPACKING_ERRORS) as error:
        raise InputError(
            f"{name} cannot be opened as a workbook ({error}). Save it again without a password, or export it as CSV."
        ) from None
    candidates = []
    for title, rows in grids.items():
        head = [_cell_texts(row[:MAX_COLUMNS]) for row in rows[:HEAD_ROWS]]
        header = find_header(head, score)
        label = f"{member}/{title}" if member else title
        candidates.append(Candidate(label, header.score, partial(_load, rows, header.position, name, title)))
    return candidates


def _prepare_workbook(data: bytes, name: str) -> io.BytesIO:
    """Check a workbook's size, and turn an .xlsx file's errors such as #N/A into text, lest they be read as blanks."""
    if not data.startswith(b"PK"):
        return io.BytesIO(data)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    prepared = io.BytesIO()
    with zipfile.ZipFile(prepared, "w") as archive:
        for member, content in members.items():
            _check_extents(member, content, name)
            if member.startswith("xl/worksheets/") and member.endswith(".xml") and b't="e"' in content:
                content = _XLSX_ERROR_CELL.sub(rb'\1t="str"', content)
            archive.writestr(member, content)
    prepared.seek(0)
    return prepared


def _load(rows: Sequence[Sequence[object]], header: int, name: str, title: str) -> Table:
    """Turn a sheet's grid into a table. `header` is the position of the header among its rows."""
    named_width = max((position + 1 for position, value in enumerate(rows[header]) if value != ""), default=1)
    check_column_count(name, named_width)
    # Cells far to the right of the last header are notes beside the table.
    width = len(rows[header]) if len(rows[header]) <= MAX_COLUMNS else named_width
    columns = [[row[position] for row in rows[header + 1 :]] for position in range(width)]
    return Table(
        name,
        headers=[clean(text) for text in _cell_texts(rows[header][:width])],
        columns=[pa.array(_cell_texts(column), pa.string()) for column in columns],
        lines=np.arange(header + 2, len(rows) + 1),
        layout={"format": "workbook", "sheet": title},
        titles={line: format_row(_cell_texts(row)) for line, row in enumerate(rows[:header], start=1)},
        float_columns=frozenset(
            position
            for position, column in enumerate(columns)
            if any(isinstance(value, float) and not value.is_integer() for value in column)
        ),
    )


def _cell_texts(values: Sequence[object]) -> list[str]:
    """Return each value as text, and whole numbers without their point.

    Those too long to be exact keep an exponent, which gives them away as rounded ids.
    """
    return [
        str(int(value))
        if isinstance(value, float) and value.is_integer() and value <= MAX_EXACT_INTEGER
        else str(value)
        for value in values
    ]


class _Extent(NamedTuple):
    """How far a sheet reaches from A1, and about how many of its cells hold a value."""

    rows: int
    columns: int
    values: int

    @property
    def cells(self) -> int:
        return self.rows * self.columns

    @property
    def is_too_large(self) -> bool:
        return self.cells > min(max(_MAX_SPARSE_CELLS, _MAX_CELLS_PER_VALUE * self.values), MAX_CELLS)


def _check_extents(member: str, content: bytes, name: str) -> None:
    """Raise InputError if one of the files that a workbook is packed from holds a sheet that is too large."""
    if member == "content.xml":
        extents = list(_measure_ods(content))
    elif member.startswith("xl/worksheets/") and member.endswith((".xml", ".bin")):
        extents = [_measure_xlsb(content) if member.endswith(".bin") else _measure_xlsx(content)]
    else:
        return
    for extent in extents:
        if not extent.is_too_large:
            continue
        cause = (
            f"the limit is {MAX_CELLS:,} cells"
            if extent.cells <= _MAX_CELLS_PER_VALUE * extent.values
            else f"only about {extent.values:,} of those {extent.cells:,} cells hold anything"
        )
        raise InputError(
            f"{name} is too large: a sheet reaches cell {_column_letters(extent.columns)}{extent.rows}, and {cause}. "
            "Delete the rows and columns outside the table, or save it as CSV."
        )


def _measure_xlsx(sheet: bytes) -> _Extent:
    """Measure a sheet by its cells, since its own statement of its extent may be absent or wrong."""
    last_rows = [cell["row"] for cell in _XLSX_VALUE_CELL.finditer(sheet[-4096:])]
    upper_bound = _Extent(
        rows=max(map(int, [*_XLSX_ROW.findall(sheet), *last_rows]), default=0),
        columns=max(map(_column_number, {b"Z", *_XLSX_WIDE_COLUMN.findall(sheet)})),
        values=sheet.count(b"</c>"),
    )
    if not upper_bound.is_too_large:
        return upper_bound
    # Look closer, which is slower: cells that have only a format do not count.
    rows = 0
    values = 0
    columns = set()
    for cell in _XLSX_VALUE_CELL.finditer(sheet):
        rows = max(rows, int(cell["row"]))
        values += 1
        columns.add(cell["column"])
    return _Extent(rows, max(map(_column_number, columns), default=0), values)


def _measure_xlsb(sheet: bytes) -> _Extent:
    """Measure a binary sheet by the extent that it states. Its size bounds the number of its values."""
    found = _XLSB_DIMENSIONS.search(sheet[:4096])
    _, last_row, _, last_column = struct.unpack("<4I", found[1]) if found else (0, 0, 0, 0)
    return _Extent(last_row + 1, last_column + 1, len(sheet) // _XLSB_MIN_CELL_BYTES)


def _measure_ods(content: bytes) -> Iterator[_Extent]:
    """Measure each sheet of an OpenDocument file, where one element can stand for many rows or cells."""
    for sheet in content.split(b"<table:table ")[1:]:
        extent = _Extent(rows=0, columns=0, values=0)
        rows_passed = 0
        for row in sheet.split(b"<table:table-row")[1:]:
            last_value = max(row.rfind(_ODS_VALUE), 0)
            height = 1
            width = row.count(b"<table:table-cell", 0, last_value)
            for repeat in _ODS_REPEAT.finditer(row, 0, row.find(b">", last_value)):
                if repeat["axis"] == b"rows":
                    height = int(repeat["count"])
                else:
                    width += int(repeat["count"]) - 1
            rows_passed += height
            if _ODS_VALUE in row:
                extent = _Extent(rows_passed, max(extent.columns, width), extent.values + row.count(_ODS_VALUE))
        yield extent


def _column_number(letters: bytes) -> int:
    """Return 1 for A, 27 for AA, and so on."""
    return sum((letter - ord("A") + 1) * 26**place for place, letter in enumerate(reversed(letters)))


def _column_letters(number: int) -> str:
    """Return A for 1, AA for 27, and so on."""
    if not number:
        return ""
    leading, last = divmod(number - 1, 26)
    return _column_letters(leading) + chr(ord("A") + last)
