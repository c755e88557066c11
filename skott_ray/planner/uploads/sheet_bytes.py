"""Rows of a sheet as a file in the form that they came in, with some cells replaced."""

import io
import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cache

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

from skott_ray.planner.reports.exports.raw_sheets import RawSheet

EditedRow = tuple[str | Sequence[object], Mapping[int, object]]
"""A row as it was saved, and the cells to put in it."""


def sheet_bytes(sheet: RawSheet, rows: Iterable[EditedRow], left_out: frozenset[int], needs_mark: bool) -> bytes:
    """The header and the rows, without the columns that are `left_out`. `needs_mark` asks for a byte-order mark."""
    rows = [(sheet.head, {}), *rows]
    if not sheet.separator:
        return _workbook(sheet.title, (_without(_values(saved, cells), left_out) for saved, cells in rows))
    lines = (_without(_fields(saved, cells, sheet.separator), left_out) for saved, cells in rows)
    text = "".join(sheet.separator.join(line) + sheet.line_end for line in lines)
    return ("\ufeff" * (needs_mark or sheet.has_byte_order_mark) + text).encode(sheet.encoding)


def saved_fields(text: str, separator: str) -> list[str]:
    """The cells of a row of text, each with its quotes."""
    return _field_pattern(separator).findall(text + separator)


@cache
def _field_pattern(separator: str) -> re.Pattern[str]:
    mark = re.escape(separator)
    return re.compile(f'((?:"(?:[^"]|"")*+")?[^{mark}]*){mark}')


def _fields(saved: str | Sequence[object], cells: Mapping[int, object], separator: str) -> list[str]:
    is_text = isinstance(saved, str)
    fields = saved_fields(str(saved), separator) if is_text else [_quoted(str(cell), separator) for cell in saved]
    fields += [""] * (max(cells, default=0) + 1 - len(fields))
    for column, cell in cells.items():
        fields[column] = _quoted(str(cell), separator, always=bool(cell) and fields[column].startswith('"'))
    return fields


def _quoted(text: str, separator: str, always: bool = False) -> str:
    return '"' + text.replace('"', '""') + '"' if always or any(mark in text for mark in f'"\r\n{separator}') else text


def _values(saved: Sequence[object], cells: Mapping[int, object]) -> list[object]:
    return [cells.get(column, value) for column, value in enumerate(saved)]


def _without(cells: list, left_out: frozenset[int]) -> list:
    return [cell for column, cell in enumerate(cells) if column not in left_out] if left_out else cells


def _workbook(title: str, rows: Iterable[list[object]]) -> bytes:
    workbook = Workbook(write_only=True)
    sheet = workbook.create_sheet(title)

    def cell_of(value: object) -> object:
        if not isinstance(value, str) or not value:
            return None if value == "" else value
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(lambda mark: f"_x{ord(mark[0]):04X}_", value))
        # Text stays text, even if it starts like a formula.
        cell.data_type = "s"
        return cell

    for row in rows:
        sheet.append([cell_of(value) for value in row])
    content = io.BytesIO()
    workbook.save(content)
    return content.getvalue()
