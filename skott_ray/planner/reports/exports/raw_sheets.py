"""A table kept exactly as it was saved, so that its rows can go back to the platform untouched."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import cache, cached_property, lru_cache

from skott_ray.errors import InputError
from skott_ray.support.tables.dates import parse_stamp, to_date
from skott_ray.support.tables.shapes import OTHER_MARK, Shape, read_shape
from skott_ray.support.tables.text import clean, header_key, is_rounded_id, shorten

AFRESH = "Download it again, and do not save it from a spreadsheet."

_BLANKS = frozenset({"[]", "--", "delete_value"})
_key = cache(header_key)


@dataclass(eq=False)
class RawSheet:
    name: str
    """What messages call it."""
    headers: list[str]
    head: str | Sequence[object]
    """The header row as it was saved."""
    separator: str = ""
    """Blank for a sheet of a workbook, which has a title."""
    title: str = ""
    encoding: str = "utf-8"
    has_byte_order_mark: bool = False
    line_end: str = "\r\n"
    rows: list["RawRow"] = field(default_factory=list)
    decimal: str = ""
    """The decimal mark that its amounts prove, if any."""

    @cached_property
    def _positions(self) -> dict[str, list[int]]:
        positions: dict[str, list[int]] = {}
        for position, header in enumerate(self.headers):
            positions.setdefault(header_key(header), []).append(position)
        return positions

    def has(self, *headers: str) -> bool:
        """Whether it has any of the columns."""
        return any(_key(header) in self._positions for header in headers)

    def column(self, *headers: str) -> int | None:
        """The position of the first of these columns that it has."""
        for header in headers:
            if found := self._positions.get(_key(header)):
                if len(found) > 1:
                    raise InputError(f"{self.name} has {len(found)} columns called {header!r}. {AFRESH}")
                return found[0]
        return None

    def columns(self, headers: Iterable[str]) -> frozenset[int]:
        return frozenset(position for header in headers for position in self._positions.get(_key(header), ()))

    def settle_decimal(self, headers: Iterable[str]) -> None:
        """Take the decimal mark from these columns of amounts."""
        columns = self.columns(headers)
        texts = {row.cells[column] for row in self.rows for column in columns & row.cells.keys()}
        marks = {_shape(text).decimal_marks for text in texts} & {".", ","}
        self.decimal = marks.pop() if len(marks) == 1 else ""

    def new_row(self, cells: dict[str, str]) -> "RawRow":
        """A row that the file lacks. It has those of the cells for which there is a column."""
        placed = {column: text for header, text in cells.items() if (column := self.column(header)) is not None}
        return RawRow(self, 0, placed, [placed.get(column, "") for column in range(len(self.headers))])


@dataclass(eq=False, slots=True)
class RawRow:
    sheet: RawSheet
    line: int
    cells: dict[int, str]
    """The text of each cell that is filled."""
    saved: str | Sequence[object]
    """The row's text with its quotes, or a workbook's values with their types."""

    @property
    def place(self) -> str:
        return f"{self.sheet.name}, line {self.line}"

    def text(self, *headers: str) -> str:
        """A cell, tidied. Blank if there is no such column."""
        column = self.sheet.column(*headers)
        text = clean(self.cells[column]) if column is not None and column in self.cells else ""
        return "" if text in _BLANKS else text

    def id(self, *headers: str) -> str:
        text = self.text(*headers)
        if is_rounded_id(text):
            raise self.fault(headers, f"is an id that a spreadsheet has rounded. {AFRESH}")
        return plain_id(text)

    def amount(self, *headers: str) -> float:
        """An amount of money, which is 0 if the cell is blank."""
        text = self.text(*headers)
        shape = _shape(text)
        if not text or shape.kind in ("blank", "missing"):
            return 0.0
        if shape.kind == "bad" or shape.negative or shape.percent or is_rounded_id(text):
            raise self.fault(headers, f"is not an amount of money. {AFRESH}")
        value = self.saved[self.sheet.column(*headers) or 0] if not self.sheet.separator else text
        if isinstance(value, int | float):
            return float(value)
        marks = shape.decimal_marks
        decimal = marks if len(marks) == 1 else self.sheet.decimal or "."
        is_native = shape.mark == "." and self.sheet.separator != ";"
        if len(marks) == 2 and shape.mark and not (self.sheet.decimal or is_native):
            raise self.fault(headers, f"could be a fraction or a thousand times more. {AFRESH}")
        return float(re.sub(rf"[\s'’{OTHER_MARK[decimal]}]", "", text[shape.digits or slice(0)]).replace(",", "."))

    def day(self, *headers: str, order: str = "mdy") -> date | None:
        text = self.text(*headers)
        day = day_of(text, order) if text else None
        if text and not day:
            raise self.fault(headers, f"is not a date as the platform writes them. {AFRESH}")
        return day

    def fault(self, headers: Sequence[str], problem: str) -> InputError:
        header = self.sheet.headers[self.sheet.column(*headers) or 0]
        return InputError(f"{self.place}, column {header!r}: {shorten(self.text(*headers))!r} {problem}")


def plain_id(text: str) -> str:
    """Without Microsoft's brackets, Meta's prefix, or the point that a spreadsheet adds."""
    return re.sub(r"^['\[]|^[a-z]{1,2}:|\]$|\.0$", "", text)


@lru_cache(maxsize=4096)
def day_of(text: str, order: str) -> date | None:
    """With a blank `order`, only a date that can be read in one way."""
    stamp = parse_stamp(text)
    if stamp is None:
        return None
    days = {day for each, day in stamp.days.items() if each in ("", stamp.custom or order or each)}
    return to_date(days.pop()) if len(days) == 1 else None


@lru_cache(maxsize=4096)
def _shape(text: str) -> Shape:
    return read_shape(re.sub(r"[0-9]", "9", text))
