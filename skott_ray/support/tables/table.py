"""A table whose header has been found and whose cells are not parsed yet. Every file format is read into one."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from skott_ray.errors import InputError
from skott_ray.support.tables.text import clean, shorten

HEAD_ROWS = 200
"""The header must be among this many first rows."""
# The widest exports have some 450 columns, and the longest names that a platform allows some 400 characters.
MAX_COLUMNS = 5000
MAX_NAME_LENGTH = 2000

HeaderScore = Callable[[Sequence[str]], int]
"""Rates how much a row looks like the header that the caller wants. It returns 0 if it knows none of the cells."""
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
    """One column in dictionary encoding, so that a value is parsed once however often it occurs."""

    values: pa.Array
    """The distinct values, as strings."""
    codes: np.ndarray
    """The position in `values` of each row's cell."""

    @classmethod
    def encode(cls, column: pa.Array | pa.ChunkedArray) -> "Cells":
        """Encode an Arrow column of any type. A null becomes a value like any other."""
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
        """Return a mask of the rows whose text passes the test."""
        return np.array([bool(test(text)) for text in self.texts], dtype=bool)[self.codes]

    def take(self, rows: np.ndarray | slice) -> "Cells":
        """Return the cells of some rows, without the values that only other rows hold."""
        codes = self.codes[rows]
        is_used = np.bincount(codes, minlength=len(self.values)) > 0
        new_codes = np.cumsum(is_used, dtype=np.int32) - 1
        return Cells(self.values.filter(is_used), new_codes[codes])


@dataclass
class Table:
    """The rows below a header. Rows and columns are known by position, and shown to the user by line and header."""

    name: str
    """What messages call the table, such as its path."""
    headers: list[str]
    columns: list[pa.Array | pa.ChunkedArray]
    lines: np.ndarray
    """The line of the file on which each row starts, counted from 1."""
    layout: dict[str, str]
    """How the file was read: its format, encoding, separator or sheet."""
    titles: dict[int, str] = field(default_factory=dict)
    """The text of each line above the header, by line."""
    ragged: dict[int, int] = field(default_factory=dict)
    """The number of cells of each row that has more or fewer than the rest, by row."""
    float_columns: frozenset[int] = frozenset()
    """The columns that the file stores as fractional numbers, so that their decimal mark is certain."""
    warnings: list[str] = field(default_factory=list)
    _cells: dict[int, Cells] = field(default_factory=dict, repr=False)

    def cells(self, column: int) -> Cells:
        """Return a column in dictionary encoding, which is worked out only once."""
        if column not in self._cells:
            self._cells[column] = Cells.encode(self.columns[column])
        return self._cells[column]

    def take(self, rows: np.ndarray) -> "Table":
        """Return a table of some of the rows, for a closer look at them."""
        columns = [column.take(rows) for column in self.columns]
        return Table(self.name, self.headers, columns, self.lines[rows], self.layout, float_columns=self.float_columns)

    def any_cell(self, test: Callable[[str], object]) -> np.ndarray:
        """Return a mask of the rows in which some cell passes the test."""
        return np.logical_or.reduce([self.cells(column).where(test) for column in range(len(self.columns))])

    def columns_equal(self, column: int, other: int) -> bool:
        """Return whether two columns hold the same value in every row."""
        return bool(self.columns[column].equals(self.columns[other]))

    def row(self, row: int) -> list[str]:
        """Return the tidied text of each cell of a row."""
        values = (column[int(row)].as_py() for column in self.columns)
        return ["" if value is None else clean(str(value)) for value in values]

    def cell_error(self, row: int, column: int, problem: str) -> InputError:
        """Build an error that names a cell's line, header and value. `problem` continues that sentence."""
        value = shorten(self.row(row)[column])
        return InputError(f"{self.name}, line {self.lines[row]}, column {self.headers[column]!r}: {value!r} {problem}")

    def check_lengths(self, column: int, rows: np.ndarray) -> None:
        """Raise InputError if one of these rows has a cell in the column that is too long to be a name."""
        cells = self.cells(column)
        lengths = pc.utf8_length(cells.values).fill_null(0).to_numpy()
        if lengths.max(initial=0) <= MAX_NAME_LENGTH:
            return
        too_long = rows[lengths[cells.codes[rows]] > MAX_NAME_LENGTH]
        if len(too_long):
            row = int(too_long[0])
            problem = f"has {lengths[cells.codes[row]]:,} characters, and the limit is {MAX_NAME_LENGTH:,}. Shorten it."
            raise self.cell_error(row, column, problem)

    def check_widths(self, is_checked: np.ndarray, last_needed_column: int) -> None:
        """Raise InputError if a row of the mask has too many cells, or stops before a column that is needed."""
        for row, width in self.ragged.items():
            if not is_checked[row] or last_needed_column < width <= len(self.headers):
                continue
            advice = (
                "Put quotes around any name or number that holds the separator."
                if width > len(self.headers)
                else "Complete or delete the row; if the file was cut short, download it again."
            )
            raise InputError(
                f"{self.name}, line {self.lines[row]}: the row {format_row(self.row(row))!r} has {width} cells "
                f"where the header has {len(self.headers)}. {advice}"
            )


@dataclass(frozen=True)
class Candidate:
    """A sheet or a packed file that may be the table. Only the one with the best score is loaded."""

    name: str
    """The name by which `--sheet` chooses it, or "" for a plain file."""
    score: int
    load: Callable[[], Table]


class HeaderRow(NamedTuple):
    """Which of a file's first rows is its header, and that row's `HeaderScore`."""

    position: int
    score: int


def find_header(rows: Sequence[Sequence[str]], score: HeaderScore) -> HeaderRow:
    """Find the first row with the best score. If no row scores, take the one with the most filled cells."""
    head = rows[:HEAD_ROWS]
    scores = []
    for row in head:
        scores.append(score(row))
        if scores[-1] >= TOP_SCORE:
            break
    best = max(scores)
    if best:
        return HeaderRow(scores.index(best), best)
    filled = [sum(bool(cell.strip()) for cell in row) for row in head]
    return HeaderRow(filled.index(max(filled)), 0)


def check_column_count(name: str, count: int) -> None:
    """Raise InputError if a table has more than `MAX_COLUMNS` columns."""
    if count > MAX_COLUMNS:
        raise InputError(
            f"{name} has {count:,} columns, and the limit is {MAX_COLUMNS:,}. Export fewer, with a row and not a "
            "column for each day or name."
        )


def format_row(cells: Sequence[str]) -> str:
    """Join the filled cells of a row into a short text for a message."""
    return shorten(" | ".join(cell.strip() for cell in cells if cell.strip()))
