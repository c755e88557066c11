"""Columns of numbers, and the evidence for their decimal mark."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from skott_ray.support.tables.shapes import OTHER_MARK, SPACERS, Shape, read_shape, shapes_of
from skott_ray.support.tables.table import HEAD_ROWS, Cells, Table


class Numbers:
    """Some rows of a column, sorted by shape and ready to be read under either decimal mark."""

    def __init__(self, table: Table, column: int, rows: np.ndarray) -> None:
        self.table, self.column, self.rows = table, column, rows
        source = table.columns[column]
        few = len(rows) < len(source) // 2
        self._cells = Cells.of(source.take(rows)) if few else table.cells(column).take(rows)
        self._values = self._cells.values.fill_null("null")
        if not pc.all(pc.string_is_ascii(self._values), min_count=0).as_py():
            self._values = pc.utf8_normalize(self._values, "NFKC")
        by_shape = Cells.of(shapes_of(self._values))
        self.shapes = [read_shape(shape) for shape in by_shape.values.to_pylist()]
        self._shape_of_value = by_shape.codes

    def where(self, **wanted: object) -> np.ndarray:
        """Which rows have a shape with these attributes."""
        fits = [all(getattr(shape, key) == value for key, value in wanted.items()) for shape in self.shapes]
        if not any(fits):
            return np.zeros(len(self.rows), dtype=bool)
        return np.array(fits)[self._shape_of_value][self._cells.codes]

    def refuse(self, wrong: np.ndarray, problem: str) -> None:
        """Raise for the first of the wrong rows, if there is one."""
        if wrong.any():
            raise self.table.fault(int(self.rows[wrong.argmax()]), self.column, problem)

    def proven_marks(self) -> set[str]:
        """The decimal marks that some value cannot be read without."""
        marks = {shape.decimal_marks for shape in self.shapes if len(shape.decimal_marks) == 1}
        # 0.125 has the shape of 1.125, but nobody groups thousands after a zero.
        return marks | {mark for mark, digits in self._doubtful() if pc.any(pc.starts_with(digits, "0")).as_py()}

    def doubtful_marks(self) -> set[str]:
        """The marks in values such as 1.234, which could be a fraction or a thousand times more."""
        return {shape.mark for shape in self.shapes if _is_doubtful(shape)}

    def marks_if_whole(self) -> set[str]:
        """The decimal marks that follow from these numbers being whole. 12.000 is whole either way."""
        return {
            OTHER_MARK[mark] for mark, digits in self._doubtful() if not pc.all(pc.ends_with(digits, "000")).as_py()
        }

    def read(self, decimal: str) -> np.ndarray:
        """The value of each row. Anything that is not a number under this mark is NaN."""
        values = np.full(len(self._values), np.nan)
        for position, shape in enumerate(self.shapes):
            if decimal not in shape.decimal_marks:
                continue
            members, digits = self._digits(position)
            for mark in OTHER_MARK[decimal] + SPACERS:
                if mark in digits[0].as_py():
                    digits = pc.replace_substring(digits, mark, "")
            if decimal != ".":
                digits = pc.replace_substring(digits, decimal, ".")
            sizes = digits.cast(pa.float64()).to_numpy()
            if shape.percent:
                # Rounding makes 0.35% the very number that 0.0035 is.
                sizes = np.round(sizes / 100, 15)
            values[members] = -sizes if shape.negative else sizes
        return values[self._cells.codes]

    def read_as_counts(self) -> np.ndarray:
        """A rough reading for cross-checks: marks group thousands where they can, and anything unread is zero."""
        return np.nan_to_num(np.fmax(self.read("."), self.read(",")), posinf=0, neginf=0)

    def _digits(self, position: int) -> tuple[np.ndarray, pa.Array]:
        members = np.flatnonzero(self._shape_of_value == position)
        span = self.shapes[position].digits or slice(0, 0)
        return members, pc.utf8_slice_codeunits(self._values.take(members), span.start, span.stop)

    def _doubtful(self) -> list[tuple[str, pa.Array]]:
        return [(shape.mark, self._digits(at)[1]) for at, shape in enumerate(self.shapes) if _is_doubtful(shape)]


def _is_doubtful(shape: Shape) -> bool:
    return bool(shape.mark) and len(shape.decimal_marks) == 2


@dataclass(frozen=True)
class DecimalEvidence:
    """Settles a column's decimal mark: from the column itself if it can, and else from the rest of the file."""

    columns: Sequence[Numbers]
    whole: Collection[Numbers] = ()
    """The columns that must hold whole numbers."""
    stated: str | None = None

    def mark_of(self, numbers: Numbers) -> str | None:
        """The mark, or None where it matters and nothing shows it."""
        if numbers.column in numbers.table.typed:
            return "."
        if self.stated:
            return self.stated
        own = numbers.proven_marks()
        if len(own) == 2:
            return max(".,", key=lambda mark: numbers.where(decimal_marks=mark).sum())
        if own or not numbers.doubtful_marks():
            return own.pop() if own else "."
        texts = [other for other in self.columns if other.column not in other.table.typed]
        marks = (
            {mark for other in texts for mark in other.proven_marks()}
            or {mark for other in texts if other in self.whole for mark in other.marks_if_whole()}
            or self._marks_of_other_columns(numbers.table, numbers.rows)
        )
        return marks.pop() if len(marks) == 1 else None

    def _marks_of_other_columns(self, table: Table, rows: np.ndarray) -> set[str]:
        others = set(range(len(table.columns))) - {numbers.column for numbers in self.columns} - table.typed
        samples = (Numbers(table, column, rows[:HEAD_ROWS]) for column in others)
        return {mark for sample in samples if not sample.where(kind="bad").any() for mark in sample.proven_marks()}


def read_strictly(numbers: Numbers, decimal: str) -> np.ndarray:
    """The values, with NaN for blank and missing cells. Any other cell that is not a number is refused."""
    numbers.refuse(numbers.where(kind="bad"), "is not a number. Correct the cell; in a report, n/a means not known.")
    numbers.refuse(
        numbers.where(decimal_marks=OTHER_MARK[decimal]),
        f"does not fit the decimal mark {decimal!r} that the column is read with. Write all its numbers one way.",
    )
    values = numbers.read(decimal)
    numbers.refuse(np.abs(values) > 1e100, "is too large to be meant. Correct the cell.")
    return values
