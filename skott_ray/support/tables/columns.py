"""Reading a table whose columns are known beforehand."""

from collections.abc import Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from skott_ray.errors import InputError
from skott_ray.support.tables.frames import frame_table
from skott_ray.support.tables.numbers import DecimalEvidence, Numbers, read_strictly
from skott_ray.support.tables.opening import open_table
from skott_ray.support.tables.table import Table
from skott_ray.support.tables.text import header_key, is_rounded_id, shorten
from skott_ray.support.tables.words import is_blank, is_named_total, is_total

FRAME_NAME = "the DataFrame"


@dataclass(frozen=True)
class Column:
    """A column to look for, under its name or an alias. Case, spacing and punctuation do not matter."""

    name: str
    kind: Literal["text", "number"]
    required: bool = True
    aliases: tuple[str, ...] = ()
    refuses_missing: bool = False  # where a blank means "none", an error such as #REF! must not pass for one

    @property
    def keys(self) -> set[str]:
        return {header_key(name) for name in (self.name, *self.aliases)}


def read_table(source: Path | pd.DataFrame, columns: Sequence[Column]) -> pd.DataFrame:
    """Read the columns that the file has, indexed by line number.

    `attrs["unused"]` lists the other headers.
    Text stays exact. Numbers are floats, with NaN for blanks. Title rows, empty rows, repeated headers, a
    closing total and a footer are skipped; anything else that cannot be read raises InputError.
    """
    known = {key for column in columns for key in column.keys}

    def score(row: Sequence[str]) -> int:
        return len(known.intersection(map(header_key, row)))

    table = (
        frame_table(source, FRAME_NAME, score) if isinstance(source, pd.DataFrame) else open_table(Path(source), score)
    )
    found = _find_columns(table, columns)
    is_data = _data_rows(table, found)
    if not is_data.any():
        raise InputError(f"{table.name} has a header but no rows. Add a row below it.")
    table.check_widths(is_data, max((at for column, at in found.items() if column.required), default=0))

    rows = np.flatnonzero(is_data)
    numbers = {column: Numbers(table, at, rows) for column, at in found.items() if column.kind == "number"}
    for column, cells in numbers.items():
        if column.refuses_missing:
            is_word = cells.where(kind="missing") & ~table.cells(found[column]).where(is_blank)[rows]
            cells.refuse(is_word, "is not a number. Correct the cell, or leave it blank.")
    evidence = DecimalEvidence(list(numbers.values()))
    values = {
        column.name: _numbers(numbers[column], evidence) if column in numbers else _texts(table, at, rows)
        for column, at in found.items()
    }
    frame = pd.DataFrame(values, index=pd.Index(table.lines[rows], name="line"))
    frame.attrs["unused"] = [header for at, header in enumerate(table.headers) if header and at not in found.values()]
    return frame


def _find_columns(table: Table, columns: Sequence[Column]) -> dict[Column, int]:
    keys = [header_key(header) for header in table.headers]
    known = {key for column in columns for key in column.keys}
    unknown = {key: header for key, header in zip(keys, table.headers, strict=True) if key not in known}
    found, faults = {}, []
    for column in columns:
        # The column's own name wins over its aliases.
        matches = [at for at, key in enumerate(keys) if key == header_key(column.name)]
        matches = matches or [at for at, key in enumerate(keys) if key in column.keys]
        if matches:
            found[column] = matches[0]
            if any(not table.same(at, matches[0]) for at in matches[1:]):
                faults.append(f"{table.name} has {len(matches)} different columns for {column.name!r}. Keep one.")
        elif near := [miss for key in sorted(column.keys) for miss in get_close_matches(key, unknown, cutoff=0.8)]:
            faults.append(f"{table.name} has an unknown column {unknown[near[0]]!r}; did you mean {column.name!r}?")
        elif column.required:
            faults.append(
                f"{table.name} has no column {column.name!r}; its header is "
                f"{shorten(', '.join(table.headers), 200)!r}. Add the column or rename one."
            )
    if faults:
        raise InputError(*faults)
    return found


def _data_rows(table: Table, found: dict[Column, int]) -> np.ndarray:
    everything = np.arange(len(table.lines))
    is_empty = np.logical_and.reduce([table.cells(at).where(is_blank) for at in found.values()])
    has_number = np.zeros_like(is_empty)
    for column, at in found.items():
        if column.kind == "number":
            has_number |= Numbers(table, at, everything).where(kind="number")
    is_below_numbers = everything > everything[has_number].max(initial=0) if has_number.any() else has_number
    is_footer = np.logical_or.accumulate(is_empty & is_below_numbers)

    is_data = ~is_empty & ~is_footer
    for row in np.flatnonzero(is_data & ~has_number).tolist():
        cells = table.row(row)
        is_data[row] = cells != table.headers and not cells[0].startswith("```")
    rows = np.flatnonzero(is_data).tolist()
    if len(rows) > 1:
        cells = table.row(rows[-1])
        is_data[rows[-1]] = not any(is_total(cells[at]) or is_named_total(cells[at]) for at in {0, *found.values()})
    return is_data


def _texts(table: Table, column: int, rows: np.ndarray) -> np.ndarray:
    table.check_lengths(column, rows)
    cells = table.cells(column).take(rows)
    for row in rows[cells.where(is_rounded_id)][:1]:
        raise table.fault(row, column, "is an id that a spreadsheet has rounded. Format it as text and enter it again.")
    return np.array(cells.texts, dtype=object)[cells.codes]


def _numbers(numbers: Numbers, evidence: DecimalEvidence) -> np.ndarray:
    decimal = evidence.mark_of(numbers)
    if decimal is None and numbers.table.layout.get("separator") != "comma":
        numbers.refuse(
            numbers.where(mark=min(numbers.doubtful_marks())),
            "could be a fraction or a thousand times more. Take out the mark, or add a 0 if it is a fraction.",
        )
    return read_strictly(numbers, decimal or ".")
