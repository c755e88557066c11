"""The sheets of an export, kept exactly as they were saved, so that their rows can be sent back untouched."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date
from functools import cache, cached_property, lru_cache
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from python_calamine import CalamineWorkbook

from skott_ray.errors import InputError
from skott_ray.support.tables.containers import unpack
from skott_ray.support.tables.dates import parse_date, to_date
from skott_ray.support.tables.delimited import SAMPLE_BYTES, SEPARATORS, decode
from skott_ray.support.tables.numbers import OTHER_MARK, Shape, parse_shape
from skott_ray.support.tables.text import clean, header_key, is_rounded_id, shorten
from skott_ray.support.tables.workbooks import MAX_EXACT_INTEGER, sheet_candidates

DOWNLOAD_AGAIN = "Download it again, and do not save it from a spreadsheet."

# What the platforms write for a cell that has no value.
_BLANKS = frozenset({"[]", "--", "delete_value"})
# An export's header is among this many first rows.
_HEAD_ROWS = 10
_cached_header_key = cache(header_key)


@dataclass(eq=False)
class RawSheet:
    """A text file or one sheet of a workbook. Its columns are looked up by header, whatever the case and spacing."""

    name: str
    """What messages call it."""
    headers: list[str]
    saved_header: str | Sequence[object]
    """The header row, in the form of `RawRow.saved`."""
    separator: str = ""
    """Blank for a sheet of a workbook."""
    title: str = ""
    """The name of a workbook's sheet."""
    encoding: str = "utf-8"
    """The encoding to write it in."""
    has_byte_order_mark: bool = False
    line_end: str = "\r\n"
    rows: list["RawRow"] = field(default_factory=list)
    decimal: str = ""
    """The decimal mark that its amounts prove, if any."""

    @property
    def is_workbook(self) -> bool:
        return not self.separator

    @cached_property
    def _columns_by_key(self) -> dict[str, list[int]]:
        columns: dict[str, list[int]] = {}
        for column, header in enumerate(self.headers):
            columns.setdefault(header_key(header), []).append(column)
        return columns

    def has(self, *headers: str) -> bool:
        """Return whether the sheet has any of the columns."""
        return any(_cached_header_key(header) in self._columns_by_key for header in headers)

    def column(self, *headers: str) -> int | None:
        """Return the position of the first of these columns that the sheet has. Raises InputError if it repeats."""
        for header in headers:
            found = self._columns_by_key.get(_cached_header_key(header))
            if found and len(found) > 1:
                raise InputError(f"{self.name} has {len(found)} columns called {header!r}. {DOWNLOAD_AGAIN}")
            if found:
                return found[0]
        return None

    def columns(self, headers: Iterable[str]) -> frozenset[int]:
        """Return the position of every column that has one of the headers."""
        keys = map(_cached_header_key, headers)
        return frozenset(column for key in keys for column in self._columns_by_key.get(key, ()))

    def detect_decimal(self, amount_headers: Iterable[str]) -> None:
        """Set `decimal` from the columns that hold amounts."""
        columns = self.columns(amount_headers)
        texts = {row.cells[column] for row in self.rows for column in columns & row.cells.keys()}
        marks = {_number_shape(text).decimal_marks for text in texts} & {".", ","}
        self.decimal = marks.pop() if len(marks) == 1 else ""

    def new_row(self, cells: dict[str, str]) -> "RawRow":
        """Build a row that the file lacks, from cells by header. Those for which there is no column are dropped."""
        placed = self.by_column(cells)
        return RawRow(self, 0, placed, [placed.get(column, "") for column in range(len(self.headers))])

    def by_column(self, cells: dict[str, str]) -> dict[int, str]:
        """Convert cells by header to cells by position, dropping those for which there is no column."""
        return {column: text for header, text in cells.items() if (column := self.column(header)) is not None}


@dataclass(eq=False, slots=True)
class RawRow:
    """A row of a sheet. Each method that takes several headers reads the first of them that the sheet has."""

    sheet: RawSheet
    line: int
    cells: dict[int, str]
    """The text of each cell that is filled, by position."""
    saved: str | Sequence[object]
    """The row's text with its quotes, or a workbook's values with their types."""

    @property
    def place(self) -> str:
        """Its file and line, for messages."""
        return f"{self.sheet.name}, line {self.line}"

    def text(self, *headers: str) -> str:
        """Return a cell's tidied text, or "" if there is no such column."""
        column = self.sheet.column(*headers)
        text = clean(self.cells[column]) if column is not None and column in self.cells else ""
        return "" if text in _BLANKS else text

    def id(self, *headers: str) -> str:
        """Return a cell as a plain id. Raises InputError if a spreadsheet has rounded it."""
        text = self.text(*headers)
        if is_rounded_id(text):
            raise self.cell_error(headers, f"is an id that a spreadsheet has rounded. {DOWNLOAD_AGAIN}")
        return plain_id(text)

    def amount(self, *headers: str) -> float:
        """Return a cell as an amount of money, or 0 if it is blank. Raises InputError if it is unclear."""
        text = self.text(*headers)
        shape = _number_shape(text)
        if not text or shape.kind in ("blank", "missing"):
            return 0.0
        if shape.kind == "bad" or shape.negative or shape.percent or is_rounded_id(text):
            raise self.cell_error(headers, f"is not an amount of money. {DOWNLOAD_AGAIN}")
        if self.sheet.is_workbook:
            value = self.saved[self.sheet.column(*headers) or 0]
            if isinstance(value, int | float):
                return float(value)
        # The platforms write a decimal point. Semicolons show that a spreadsheet has saved the file in its own way.
        is_as_platforms_write = shape.mark == "." and self.sheet.separator != ";"
        if shape.is_ambiguous and not (self.sheet.decimal or is_as_platforms_write):
            raise self.cell_error(headers, f"could be a fraction or a thousand times more. {DOWNLOAD_AGAIN}")
        decimal = shape.decimal_marks if len(shape.decimal_marks) == 1 else self.sheet.decimal or "."
        ungrouped = re.sub(rf"[\s'’{OTHER_MARK[decimal]}]", "", text[shape.digits or slice(0)])
        return float(ungrouped.replace(",", "."))

    def day(self, *headers: str, order: str = "mdy") -> date | None:
        """Return a cell as a date, or None if it is blank. `order` is as for `parse_day`."""
        text = self.text(*headers)
        if not text:
            return None
        day = parse_day(text, order)
        if day is None:
            raise self.cell_error(headers, f"is not a date as the platform writes them. {DOWNLOAD_AGAIN}")
        return day

    def cell_error(self, headers: Sequence[str], problem: str) -> InputError:
        """Build an error that names a cell's line, header and value. `problem` continues that sentence."""
        header = self.sheet.headers[self.sheet.column(*headers) or 0]
        return InputError(f"{self.place}, column {header!r}: {shorten(self.text(*headers))!r} {problem}")


def plain_id(text: str) -> str:
    """Return an id without Microsoft's brackets, Meta's prefix, or the apostrophe or ".0" that a spreadsheet adds."""
    return re.sub(r"^['\[]|^[a-z]{1,2}:|\]$|\.0$", "", text)


@lru_cache(maxsize=4096)
def parse_day(text: str, order: str) -> date | None:
    """Parse a date in the platform's `order`, unless its spelling shows another.

    With a blank `order`, the result is None for a date that can be read in several ways.
    """
    parsed = parse_date(text)
    if parsed is None:
        return None
    order = parsed.customary_order or order
    days = {parsed.day(order)} if order else set(parsed.days.values())
    day = days.pop() if len(days) == 1 else None
    return None if day is None else to_date(day)


@lru_cache(maxsize=4096)
def _number_shape(text: str) -> Shape:
    return parse_shape(re.sub(r"[0-9]", "9", text))


# Finding the sheets in a file

SheetTest = Callable[[RawSheet], bool]
"""Says whether a sheet is wanted, by its headers and title, before its rows are read."""


class _Record(NamedTuple):
    """One row of a text file."""

    line: int
    cells: list[str]
    text: str
    """Exactly as it was saved, without its line end."""


def find_sheets(path: Path, is_wanted: SheetTest) -> list[RawSheet]:
    """Read the wanted sheets of a file, which may be text in any encoding, a workbook, or an archive of them."""
    sheets: list[RawSheet] = []
    for file in unpack(path):
        name = f"{path} ({file.member})" if file.member else str(path)
        if file.kind == "workbook":
            sheets += _read_workbook_sheets(file.data, name, is_wanted)
        elif file.kind == "text":
            sheet = _read_text_sheet(file.data, name, is_wanted)
            if sheet:
                sheets.append(sheet)
    return sheets


def _read_text_sheet(data: bytes, name: str, is_wanted: SheetTest) -> RawSheet | None:
    """Read a text file if it has a wanted header. Raises InputError for a row that is cut off or too long."""
    decoded = decode(data, name, encoding=None, score_text=lambda _: 0)
    text = decoded.utf8.decode().removeprefix("\ufeff").rstrip("\x1a")
    found = _find_text_header(text[:SAMPLE_BYTES], name, is_wanted)
    if found is None:
        return None
    sheet, header_line = found
    is_wide = decoded.encoding.startswith(("utf-16", "utf-32"))
    sheet.encoding = "utf-16-le" if is_wide else "utf-8"
    sheet.has_byte_order_mark = is_wide or decoded.guessed or data.startswith(codecs.BOM_UTF8)
    sheet.line_end = "\r\n" if f"{sheet.saved_header}\r\n" in text[:SAMPLE_BYTES] else "\n"

    width = max(number for number, header in enumerate(sheet.headers, start=1) if header)
    for record in _split_records(text, sheet.separator, name):
        filled = {column: cell for column, cell in enumerate(record.cells) if cell}
        if record.line <= header_line or not filled:
            continue
        # Some editors trim empty cells off the end of a row, so a short row alone proves nothing.
        is_cut_off = len(record.cells) < width and ("\n" in record.text or text.endswith(record.text))
        if is_cut_off or max(filled) >= len(sheet.headers):
            raise InputError(
                f"{name}, line {record.line}: the row has {len(record.cells)} cells and the header {width}. "
                f"{DOWNLOAD_AGAIN}"
            )
        sheet.rows.append(RawRow(sheet, record.line, filled, record.text))
    return sheet


def _find_text_header(text: str, name: str, is_wanted: SheetTest) -> tuple[RawSheet, int] | None:
    """Try each separator for a wanted header. Returns the sheet without its rows, and the line of its header."""
    for separator in SEPARATORS.values():
        # The wrong separator can open a quote that never closes.
        with suppress(InputError):
            for record in islice(_split_records(text, separator, name), _HEAD_ROWS):
                sheet = RawSheet(name, record.cells, record.text, separator)
                if is_wanted(sheet):
                    return sheet, record.line
    return None


def _split_records(text: str, separator: str, name: str) -> Iterator[_Record]:
    lines = io.StringIO(text, newline="").readlines()
    reader = csv.reader(lines, delimiter=separator)
    start = 0
    try:
        for cells in reader:
            yield _Record(start + 1, cells, "".join(lines[start : reader.line_num]).rstrip("\r\n"))
            start = reader.line_num
    except csv.Error:
        raise InputError(
            f"{name}, line {start + 1}: a quote opens here and is never closed. {DOWNLOAD_AGAIN}"
        ) from None


def _read_workbook_sheets(data: bytes, name: str, is_wanted: SheetTest) -> Iterator[RawSheet]:
    """Yield each sheet of a workbook that has a wanted header."""
    # The table reader refuses what is damaged or too large, but does not keep the type of each cell.
    titles = [candidate.name for candidate in sheet_candidates(data, name, member="", score=lambda _: 0)]
    workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
    for title in titles:
        grid = workbook.get_sheet_by_name(title).to_python(skip_empty_area=False)
        for header_line, header in enumerate(grid[:_HEAD_ROWS], start=1):
            sheet = RawSheet(name, [_cell_text(value) for value in header], header, title=title)
            if not is_wanted(sheet):
                continue
            for line, values in enumerate(grid[header_line:], start=header_line + 1):
                filled = {column: _cell_text(value) for column, value in enumerate(values) if value != ""}
                if filled:
                    sheet.rows.append(RawRow(sheet, line, filled, values))
            yield sheet
            break


def _cell_text(value: object) -> str:
    """Return a workbook's value as text. A whole number too long to be exact gets an exponent, like a rounded id."""
    if isinstance(value, float) and value.is_integer():
        return str(int(value)) if value <= MAX_EXACT_INTEGER else f"{value:e}"
    return str(value)
