"""Parsing columns of numbers, and detecting their decimal mark.

The *shape* of a cell is its text with every digit made a 9, so that "$1,234.50" has the shape "$9,999.99". A column of
a million cells has only a few shapes. Each is parsed once in Python, and Arrow then converts all its cells at once.
"""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from skott_ray.support.tables.table import HEAD_ROWS, Cells, Table
from skott_ray.support.tables.text import BLANKS, MISSING, parse_currency

OTHER_MARK = {".": ",", ",": "."}
# What groups thousands, besides the mark that is not the decimal one.
_SPACERS = " '’"
_MAX_SHAPE_LENGTH = 400

_DIGITS_TO_NINES = np.frombuffer(bytes.maketrans(b"0123456789", b"9999999999"), dtype=np.uint8)
_SHAPE_PARTS = re.compile(
    r"(?P<before>[^9]*?)(?P<digits>(?:(?<![^\W\d])[.,])?9(?:[9.,'’ ]*9)?(?:[eE][-+]?9+)?)(?P<after>[^9]*)"
)
# Padding, and what keeps a spreadsheet from converting a cell.
_WRAPPER = re.compile(r"""^[\s'\u200b\u200e\u200f\ufeff]*(?:=")?|"?[\s\u200b\u200e\u200f]*$""")


@dataclass(frozen=True)
class Shape:
    """What all the cells of one shape have in common. Every field but `kind` is for numbers only."""

    kind: Literal["number", "blank", "missing", "bad"]
    digits: slice | None = None
    """Where the number itself is, within signs and units."""
    decimal_marks: str = ""
    """The decimal marks under which the digits make sense."""
    mark: str = ""
    """The point or comma that the digits hold, if any."""
    negative: bool = False
    percent: bool = False
    currency: str | None = None

    @property
    def is_ambiguous(self) -> bool:
        """Whether it is like 1.234, which could be a fraction or a thousand times more."""
        return bool(self.mark) and len(self.decimal_marks) == 2


def parse_shape(shape: str) -> Shape:
    """Parse the text of a cell whose digits have been made nines."""
    bare = _WRAPPER.sub("", shape).casefold()
    if bare in BLANKS:
        return Shape("blank")
    if bare.replace("9", "0") in MISSING:
        return Shape("missing")
    parts = _SHAPE_PARTS.fullmatch(shape) if len(shape) < _MAX_SHAPE_LENGTH else None
    if not parts:
        # An accounting format writes zero as "$ -".
        return Shape("blank" if "-" in bare and parse_currency(bare.replace("-", "")) else "bad")

    digits = parts["digits"]
    decimal_marks = "".join(mark for mark in ".," if _is_well_grouped(digits, mark))
    around = _WRAPPER.sub("", f"{parts['before']} {parts['after']}")
    # The dash of "12,-" stands for no cents, and is no minus.
    unit, minus_count = re.subn(r"[-−–]", "", around.replace(",-", "").replace(".-", ""))
    is_bracketed = unit.count("(") == unit.count(")") == 1
    if is_bracketed:
        unit = unit.replace("(", "").replace(")", "")
        minus_count += 1
    unit = unit.strip(" +")
    currency = parse_currency(unit) or parse_currency(unit.strip("$€£¥ "))
    if not decimal_marks or minus_count > 1 or not (currency or unit in ("", "%", ".")):
        return Shape("bad")
    return Shape(
        "number",
        digits=slice(*parts.span("digits")),
        decimal_marks=decimal_marks,
        mark=next((mark for mark in ".," if mark in digits), ""),
        negative=minus_count > 0 or ".-" in parts["before"],
        percent=unit == "%",
        currency=currency,
    )


def _is_well_grouped(digits: str, decimal: str) -> bool:
    """Return whether the digits are ungrouped, in thousands or in the Indian way, if `decimal` is the decimal mark."""
    group = f"([{OTHER_MARK[decimal]}{_SPACERS}])"
    fraction = f"(?:[{decimal}]9+)?"
    plain = f"9*{fraction}(?:[eE][-+]?9+)?"
    grouped = f"9{{1,3}}{group}(?:(?:999\\1)*|(?:99\\1)*)999{fraction}"
    return re.fullmatch(f"{plain}|{grouped}", digits) is not None


def _digits_to_nines(values: pa.Array) -> pa.Array:
    """Return the shape of each string. Working on the array's bytes is many times faster than a pattern."""
    validity, offsets, text = values.buffers()
    nines = pa.py_buffer(_DIGITS_TO_NINES[np.frombuffer(text or b"", dtype=np.uint8)])
    return pa.Array.from_buffers(values.type, len(values), [validity, offsets, nines], offset=values.offset)


class NumberColumn:
    """Some rows of a table's column, grouped by shape and ready to be read under either decimal mark.

    Every mask and array of values that it takes or returns has an entry for each of `rows`.
    """

    def __init__(self, table: Table, column: int, rows: np.ndarray) -> None:
        self.table = table
        self.column = column
        self.rows = rows
        source = table.columns[column]
        # For a few rows, encoding the whole column would cost more than it could save later.
        are_few = len(rows) < len(source) // 2
        self._cells = Cells.encode(source.take(rows)) if are_few else table.cells(column).take(rows)
        self._values = self._cells.values.fill_null("null")
        if not pc.all(pc.string_is_ascii(self._values), min_count=0).as_py():
            self._values = pc.utf8_normalize(self._values, "NFKC")
        by_shape = Cells.encode(_digits_to_nines(self._values))
        self.shapes = [parse_shape(shape) for shape in by_shape.values.to_pylist()]
        self._shape_codes = by_shape.codes

    @property
    def header(self) -> str:
        return self.table.headers[self.column]

    def where(self, **wanted: object) -> np.ndarray:
        """Return a mask of the rows whose `Shape` has these attributes, as in `where(kind="blank")`."""
        fits = [all(getattr(shape, key) == value for key, value in wanted.items()) for shape in self.shapes]
        if not any(fits):
            return np.zeros(len(self.rows), dtype=bool)
        return np.array(fits)[self._shape_codes][self._cells.codes]

    def reject(self, is_wrong: np.ndarray, problem: str) -> None:
        """Raise InputError for the first cell of the mask, if there is one."""
        if is_wrong.any():
            raise self.table.cell_error(int(self.rows[is_wrong.argmax()]), self.column, problem)

    def reject_ambiguous(self, problem: str) -> None:
        """Raise InputError for a cell with the mark that makes the column ambiguous."""
        self.reject(self.where(mark=min(self.ambiguous_marks())), problem)

    def proven_marks(self) -> set[str]:
        """Return the decimal marks that some value cannot be read without."""
        marks = {shape.decimal_marks for shape in self.shapes if len(shape.decimal_marks) == 1}
        # 0.125 has the shape of 1.125, but nobody groups thousands after a zero.
        return marks | {mark for mark, digits in self._ambiguous() if pc.any(pc.starts_with(digits, "0")).as_py()}

    def ambiguous_marks(self) -> set[str]:
        """Return the marks in values such as 1.234, which could be a fraction or a thousand times more."""
        return {shape.mark for shape in self.shapes if shape.is_ambiguous}

    def marks_if_whole(self) -> set[str]:
        """Return the decimal marks that follow from these numbers being whole. 12.000 is whole either way."""
        return {
            OTHER_MARK[mark] for mark, digits in self._ambiguous() if not pc.all(pc.ends_with(digits, "000")).as_py()
        }

    def read(self, decimal: str) -> np.ndarray:
        """Return the value of each row. Anything that is not a number under this decimal mark is NaN."""
        values = np.full(len(self._values), np.nan)
        for code, shape in enumerate(self.shapes):
            if decimal not in shape.decimal_marks:
                continue
            members = np.flatnonzero(self._shape_codes == code)
            digits = self._digits(shape, members)
            for mark in OTHER_MARK[decimal] + _SPACERS:
                if mark in digits[0].as_py():
                    digits = pc.replace_substring(digits, mark, "")
            if decimal != ".":
                digits = pc.replace_substring(digits, decimal, ".")
            magnitudes = digits.cast(pa.float64()).to_numpy()
            if shape.percent:
                # Rounding makes 0.35% the very number that 0.0035 is.
                magnitudes = np.round(magnitudes / 100, 15)
            values[members] = -magnitudes if shape.negative else magnitudes
        return values[self._cells.codes]

    def read_strictly(self, decimal: str) -> np.ndarray:
        """Return the values, with NaN for blank and missing cells. Raises InputError for any other unreadable cell."""
        self.reject(self.where(kind="bad"), "is not a number. Correct the cell; in a report, n/a means not known.")
        self.reject(
            self.where(decimal_marks=OTHER_MARK[decimal]),
            f"does not fit the decimal mark {decimal!r} that the column is read with. Write all its numbers one way.",
        )
        values = self.read(decimal)
        self.reject(np.abs(values) > 1e100, "is too large to be meant. Correct the cell.")
        return values

    def read_as_counts(self) -> np.ndarray:
        """Return rough values for cross-checks: marks group thousands where they can, and anything unread is zero."""
        return np.nan_to_num(np.fmax(self.read("."), self.read(",")), posinf=0, neginf=0)

    def _digits(self, shape: Shape, members: np.ndarray) -> pa.Array:
        """Return some distinct values of one shape, without their signs and units."""
        span = shape.digits or slice(0, 0)
        return pc.utf8_slice_codeunits(self._values.take(members), span.start, span.stop)

    def _ambiguous(self) -> list[tuple[str, pa.Array]]:
        """Return the mark and the values of each ambiguous shape."""
        return [
            (shape.mark, self._digits(shape, np.flatnonzero(self._shape_codes == code)))
            for code, shape in enumerate(self.shapes)
            if shape.is_ambiguous
        ]


@dataclass(frozen=True)
class DecimalEvidence:
    """Detects a column's decimal mark: from the column itself if it can, and else from the rest of the file."""

    columns: Sequence[NumberColumn]
    """Every column that is read as numbers."""
    whole: Collection[NumberColumn] = ()
    """Those that must hold whole numbers."""
    stated: str | None = None
    """The mark that the user gave, if any."""

    def detect(self, numbers: NumberColumn) -> str | None:
        """Return the column's decimal mark, or None if it matters and nothing shows it."""
        if numbers.column in numbers.table.float_columns:
            return "."
        if self.stated:
            return self.stated
        own = numbers.proven_marks()
        if len(own) == 2:
            return max(".,", key=lambda mark: numbers.where(decimal_marks=mark).sum())
        if own:
            return own.pop()
        if not numbers.ambiguous_marks():
            return "."
        text_columns = [other for other in self.columns if other.column not in other.table.float_columns]
        marks = (
            {mark for other in text_columns for mark in other.proven_marks()}
            or {mark for other in text_columns if other in self.whole for mark in other.marks_if_whole()}
            or self._marks_in_unused_columns(numbers.table, numbers.rows)
        )
        return marks.pop() if len(marks) == 1 else None

    def _marks_in_unused_columns(self, table: Table, rows: np.ndarray) -> set[str]:
        """Return the marks that the first rows of the table's other columns of numbers prove."""
        unused = set(range(len(table.columns))) - {numbers.column for numbers in self.columns} - table.float_columns
        samples = (NumberColumn(table, column, rows[:HEAD_ROWS]) for column in unused)
        return {mark for sample in samples if not sample.where(kind="bad").any() for mark in sample.proven_marks()}
