"""A table whose header has been found and whose cells are still text."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from skott_ray.errors import InputError
from skott_ray.support.tables.text import clean, shorten

HEAD_ROWS = 200
"""The header must be among this many first rows."""
# The widest exports have some 450 columns, and the longest names that a platform allows some 400 characters.
MAX_COLUMNS = 5000
MAX_NAME = 2000

HeaderScore = Callable[[Sequence[str]], int]
"""How much a row looks like the header that the caller wants: 0 if it knows none of the cells."""
TOP_SCORE = 10_000
"""The score of a row that is surely the header, which ends the search."""


@dataclass(frozen=True)
class TableOptions:
    """What the user says about a file. Whatever is None is detected."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None


@dataclass(frozen=True)
class Cells:
    """One column, as its distinct values and each row's index into them, so that a value is parsed once."""

    values: pa.Array
    codes: np.ndarray

    @classmethod
    def of(cls, column: pa.Array | pa.ChunkedArray) -> "Cells":
        if isinstance(column, pa.ChunkedArray):
            column = column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()
        encoded = pc.dictionary_encode(column, null_encoding="encode")
        return cls(encoded.dictionary.cast(pa.string()), encoded.indices.to_numpy())

    @cached_property
    def texts(self) -> list[str]:
        """The distinct values, tidied. Two of them may have become equal."""
        texts = [clean(value or "") for value in self.values.to_pylist()]
        # A column of ids that has passed through floating point reads 1458.0 throughout.
        if all(re.fullmatch(r"\d{3,}\.0|", text) for text in texts):
            return [text.removesuffix(".0") for text in texts]
        return texts

    def where(self, test: Callable[[str], object]) -> np.ndarray:
        """Which rows hold a text that passes the test."""
        return np.array([bool(test(text)) for text in self.texts], dtype=bool)[self.codes]

    def take(self, rows: np.ndarray) -> "Cells":
        """The cells of some rows, without the values that only other rows hold."""
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.values)) > 0
        return Cells(self.values.filter(used), (np.cumsum(used, dtype=np.int32) - 1)[codes])


@dataclass
class Table:
    """The rows below a header. A row is known by its position, and shown to the user by its line."""

    name: str
    headers: list[str]
    columns: list[pa.Array | pa.ChunkedArray]
    lines: np.ndarray
    layout: dict[str, str]
    """How the file was read: its format, encoding, separator or sheet."""
    titles: dict[int, str] = field(default_factory=dict)
    """The text of each line above the header."""
    ragged: dict[int, int] = field(default_factory=dict)
    """The number of cells of each row that has more or fewer than the rest."""
    typed: frozenset[int] = frozenset()
    """Columns that the file stores as fractional numbers, so that their decimal mark is certain."""
    warnings: list[str] = field(default_factory=list)
    _cells: dict[int, Cells] = field(default_factory=dict, repr=False)

    def cells(self, column: int) -> Cells:
        if column not in self._cells:
            self._cells[column] = Cells.of(self.columns[column])
        return self._cells[column]

    def take(self, rows: np.ndarray) -> "Table":
        """A table of some of the rows, for a closer look at them."""
        columns = [column.take(rows) for column in self.columns]
        return Table(self.name, self.headers, columns, self.lines[rows], self.layout, typed=self.typed)

    def any_cell(self, test: Callable[[str], object]) -> np.ndarray:
        """Which rows have a cell that passes the test."""
        return np.logical_or.reduce([self.cells(column).where(test) for column in range(len(self.columns))])

    def same(self, column: int, other: int) -> bool:
        return bool(self.columns[column].equals(self.columns[other]))

    def row(self, row: int) -> list[str]:
        values = (column[int(row)].as_py() for column in self.columns)
        return ["" if value is None else clean(str(value)) for value in values]

    def fault(self, row: int, column: int, problem: str) -> InputError:
        """An error that points at one cell."""
        value = shorten(self.row(row)[column])
        return InputError(f"{self.name}, line {self.lines[row]}, column {self.headers[column]!r}: {value!r} {problem}")

    def check_lengths(self, column: int, rows: np.ndarray) -> None:
        """Refuse a cell, among some rows, that is too long to be a name."""
        cells = self.cells(column)
        lengths = pc.utf8_length(cells.values).fill_null(0).to_numpy()
        if lengths.max(initial=0) > MAX_NAME:
            for row in rows[lengths[cells.codes[rows]] > MAX_NAME][:1]:
                problem = f"has {lengths[cells.codes[row]]:,} characters, and the limit is {MAX_NAME:,}. Shorten it."
                raise self.fault(int(row), column, problem)

    def check_widths(self, rows: np.ndarray, last_needed: int) -> None:
        """Refuse a row, among those of the mask, whose cells have shifted or been cut off."""
        for row, width in self.ragged.items():
            if not rows[row] or last_needed < width <= len(self.headers):
                continue
            advice = (
                "Put quotes around any name or number that holds the separator."
                if width > len(self.headers)
                else "Complete or delete the row; if the file was cut short, download it again."
            )
            raise InputError(
                f"{self.name}, line {self.lines[row]}: the row {show_row(self.row(row))!r} has {width} cells "
                f"where the header has {len(self.headers)}. {advice}"
            )


@dataclass(frozen=True)
class Candidate:
    """A sheet or a packed file that may be the table. Only the best one is loaded."""

    name: str
    score: int
    load: Callable[[], Table]


def check_width(name: str, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(
            f"{name} has {columns:,} columns, and the limit is {MAX_COLUMNS:,}. Export fewer, with a row and not a "
            "column for each day or name."
        )


def find_header(rows: Sequence[Sequence[str]], score: HeaderScore) -> tuple[int, int]:
    """The position and score of the first row with the best score, or else of the fullest row."""
    head = rows[:HEAD_ROWS]
    ranks = []
    for row in head:
        ranks.append(score(row))
        if ranks[-1] >= TOP_SCORE:
            break
    best = max(ranks)
    if not best:
        ranks = [sum(bool(cell.strip()) for cell in row) for row in head]
    return ranks.index(max(ranks)), best


def show_row(cells: Sequence[str]) -> str:
    return shorten(" | ".join(cell.strip() for cell in cells if cell.strip()))
