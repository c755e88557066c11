"""Finding the sheets of an export in a file: text in any encoding, a workbook, or an archive of them."""

import codecs
import csv
import io
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from pathlib import Path

from python_calamine import CalamineWorkbook

from skott_ray.errors import InputError
from skott_ray.planner.reports.exports.raw_sheets import AFRESH, RawRow, RawSheet
from skott_ray.support.tables.containers import unpack
from skott_ray.support.tables.delimited import SEPARATORS
from skott_ray.support.tables.encodings import SAMPLE_BYTES, decode
from skott_ray.support.tables.workbooks import LARGEST_EXACT, sheet_candidates

Wanted = Callable[[RawSheet], bool]
"""Judges a sheet by its headers, before its rows are read."""

_HEAD_ROWS = 10


def find_sheets(path: Path, wanted: Wanted) -> list[RawSheet]:
    sheets: list[RawSheet] = []
    for payload in unpack(path):
        name = f"{path} ({payload.member})" if payload.member else str(path)
        if payload.kind == "workbook":
            sheets += _workbook_sheets(payload.data, name, wanted)
        elif payload.kind == "text" and (sheet := _text_sheet(payload.data, name, wanted)):
            sheets.append(sheet)
    return sheets


def _text_head(text: str, name: str, wanted: Wanted) -> tuple[RawSheet, int] | None:
    """The sheet without its rows, and the line of its header."""
    for separator in SEPARATORS.values():
        # The wrong separator can open a quote that never closes.
        with suppress(InputError):
            for line, cells, saved in islice(_records(text, separator, name), _HEAD_ROWS):
                if wanted(sheet := RawSheet(name, cells, saved, separator)):
                    return sheet, line
    return None


def _text_sheet(data: bytes, name: str, wanted: Wanted) -> RawSheet | None:
    decoded = decode(data, name, None, lambda _: 0)
    text = decoded.utf8.decode().removeprefix("\ufeff").rstrip("\x1a")
    if not (head := _text_head(text[:SAMPLE_BYTES], name, wanted)):
        return None
    sheet, header_line = head
    is_wide = decoded.encoding.startswith(("utf-16", "utf-32"))
    sheet.encoding = "utf-16-le" if is_wide else "utf-8"
    sheet.has_byte_order_mark = is_wide or decoded.guessed or data.startswith(codecs.BOM_UTF8)
    sheet.line_end = "\r\n" if f"{sheet.head}\r\n" in text[:SAMPLE_BYTES] else "\n"
    width = max(position for position, header in enumerate(sheet.headers, start=1) if header)
    for line, cells, saved in _records(text, sheet.separator, name):
        filled = {position: cell for position, cell in enumerate(cells) if cell}
        if line <= header_line or not filled:
            continue
        # Some editors trim empty cells off the end of a row, so a short row alone proves nothing.
        is_cut = len(cells) < width and ("\n" in saved or text.endswith(saved))
        if is_cut or max(filled) >= len(sheet.headers):
            raise InputError(f"{name}, line {line}: the row has {len(cells)} cells and the header {width}. {AFRESH}")
        sheet.rows.append(RawRow(sheet, line, filled, saved))
    return sheet


def _records(text: str, separator: str, name: str) -> Iterator[tuple[int, list[str], str]]:
    """Each row's first line, its cells and its very text."""
    lines = io.StringIO(text, newline="").readlines()
    reader = csv.reader(lines, delimiter=separator)
    start = 0
    try:
        for cells in reader:
            yield start + 1, cells, "".join(lines[start : reader.line_num]).rstrip("\r\n")
            start = reader.line_num
    except csv.Error:
        raise InputError(f"{name}, line {start + 1}: a quote opens here and is never closed. {AFRESH}") from None


def _workbook_sheets(data: bytes, name: str, wanted: Wanted) -> Iterator[RawSheet]:
    # The table reader refuses what is damaged or too large, but does not keep the type of each cell.
    titles = [candidate.name for candidate in sheet_candidates(data, name, "", lambda _: 0)]
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    for title in titles:
        grid = workbook.get_sheet_by_name(title).to_python(skip_empty_area=False)
        for header_line, head in enumerate(grid[:_HEAD_ROWS], start=1):
            sheet = RawSheet(name, [_text_of(value) for value in head], head, title=title)
            if wanted(sheet):
                rows = enumerate(grid[header_line:], start=header_line + 1)
                sheet.rows = [RawRow(sheet, line, cells, row) for line, row in rows if (cells := _filled(row))]
                yield sheet
                break


def _filled(values: Sequence[object]) -> dict[int, str]:
    return {position: _text_of(value) for position, value in enumerate(values) if value != ""}


def _text_of(value: object) -> str:
    if isinstance(value, float) and value.is_integer():
        return str(int(value)) if value <= LARGEST_EXACT else f"{value:e}"
    return str(value)
