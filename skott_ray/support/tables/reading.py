"""Finding the table in a file (`open_table`), and reading columns that are known beforehand (`read_table`)."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from skott_ray.errors import InputError, suggestion
from skott_ray.support.tables.containers import UnpackedFile, unpack
from skott_ray.support.tables.delimited import text_candidate
from skott_ray.support.tables.frames import parquet_candidate, table_from_frame
from skott_ray.support.tables.numbers import DecimalEvidence, NumberColumn
from skott_ray.support.tables.table import Candidate, HeaderScore, Table, TableOptions
from skott_ray.support.tables.text import header_key, is_blank, is_rounded_id, is_total_label, shorten
from skott_ray.support.tables.workbooks import sheet_candidates

DATAFRAME_NAME = "the DataFrame"
"""What messages call a table that has no path."""


class _Found(NamedTuple):
    candidate: Candidate
    file: UnpackedFile


def open_table(path: Path, score: HeaderScore, options: TableOptions | None = None) -> Table:
    """Load the sheet or packed file whose header `score` rates highest.

    `options` is None if the caller's command has no reading options, so that no error advises one.
    """
    name = str(path)
    found = [
        _Found(candidate, file)
        for file in unpack(path)
        for candidate in _list_candidates(file, name, score, options or TableOptions())
    ]
    if not found:
        raise InputError(f"{name} is empty. Export it again.")
    if options and options.sheet is not None:
        found = [_choose_sheet(found, options.sheet, name)]

    best, file = max(found, key=lambda each: each.candidate.score)
    tied = [candidate.name for candidate, _ in found if candidate.score == best.score]
    if best.score and len(tied) > 1:
        advice = "Choose one with --sheet NAME." if options else "Save the right one as a file of its own."
        raise InputError(f"{name} holds several tables: {', '.join(map(repr, tied))}. {advice}")

    table = best.load()
    table.layout["format"] = " in ".join([table.layout["format"], *reversed(file.packing)])
    if file.member:
        table.layout["file"] = file.member
    others = [candidate.name for candidate, _ in found if candidate is not best]
    if others:
        table.warnings.append(f"Read {best.name!r} and not {', '.join(map(repr, others))}. --sheet chooses another.")
    return table


def _list_candidates(file: UnpackedFile, name: str, score: HeaderScore, options: TableOptions) -> list[Candidate]:
    if file.kind == "workbook":
        return sheet_candidates(file.data, name, file.member, score)
    if file.kind == "parquet":
        return [parquet_candidate(file.data, name, file.member, score)]
    return [text_candidate(file.data, name, file.member, score, options)]


def _choose_sheet(found: list[_Found], sheet: str, name: str) -> _Found:
    """Return the candidate that `--sheet` names."""
    names = [candidate.name for candidate, _ in found]
    if names == [""]:
        raise InputError(f"{name} has no sheets or packed files to choose from. Leave out --sheet.")
    if sheet not in names:
        raise InputError(f"{name} has no sheet or file {sheet!r}; {suggestion(sheet, names)}")
    return found[names.index(sheet)]


@dataclass(frozen=True)
class Column:
    """A column to look for, under its name or an alias. Case, spacing and punctuation do not matter."""

    name: str
    kind: Literal["text", "number"]
    required: bool = True
    aliases: tuple[str, ...] = ()
    refuses_missing: bool = False
    """Set this where a blank means "none", so that n/a or an error such as #REF! does not pass for a blank."""

    @property
    def keys(self) -> set[str]:
        """The `header_key` of its name and of each alias."""
        return {header_key(name) for name in (self.name, *self.aliases)}


def read_table(source: Path | pd.DataFrame, columns: Sequence[Column]) -> pd.DataFrame:
    """Read those of the columns that a file or DataFrame has, into a frame that is indexed by line number.

    Text stays exact. Numbers are floats, with NaN for blanks. `attrs["unused"]` lists the other headers. Title rows,
    empty rows, repeated headers, a closing total and a footer are skipped. Anything else that cannot be read raises
    InputError.
    """
    known = {key for column in columns for key in column.keys}

    def score(row: Sequence[str]) -> int:
        return len(known.intersection(map(header_key, row)))

    if isinstance(source, pd.DataFrame):
        table = table_from_frame(source, DATAFRAME_NAME, score)
    else:
        table = open_table(Path(source), score)
    positions = find_columns(table.name, table.headers, columns, table.columns_equal)
    is_data = _find_data_rows(table, positions)
    if not is_data.any():
        raise InputError(f"{table.name} has a header but no rows. Add a row below it.")
    last_required = max((position for column, position in positions.items() if column.required), default=0)
    table.check_widths(is_data, last_required)

    rows = np.flatnonzero(is_data)
    frame = pd.DataFrame(_read_columns(table, positions, rows), index=pd.Index(table.lines[rows], name="line"))
    frame.attrs["unused"] = [
        header for position, header in enumerate(table.headers) if header and position not in positions.values()
    ]
    return frame


def find_columns(
    name: str, headers: Sequence[str], columns: Sequence[Column], are_equal: Callable[[int, int], bool] = operator.eq
) -> dict[Column, int]:
    """Return the position of each column that a table has. Raises InputError for one that is absent or misspelled.

    A column may come twice if `are_equal` says that its two positions hold the same.
    """
    keys = [header_key(header) for header in headers]
    known = {key for column in columns for key in column.keys}
    unknown = {key: header for key, header in zip(keys, headers, strict=True) if key not in known}
    positions = {}
    errors = []
    for column in columns:
        # The column's own name wins over its aliases.
        matches = [position for position, key in enumerate(keys) if key == header_key(column.name)]
        matches = matches or [position for position, key in enumerate(keys) if key in column.keys]
        if matches:
            positions[column] = matches[0]
            if any(not are_equal(other, matches[0]) for other in matches[1:]):
                errors.append(f"{name} has {len(matches)} different columns for {column.name!r}. Keep one.")
            continue
        near_misses = [miss for key in sorted(column.keys) for miss in get_close_matches(key, unknown, cutoff=0.8)]
        if near_misses:
            header = unknown[near_misses[0]]
            errors.append(f"{name} has an unknown column {header!r}; did you mean {column.name!r}?")
        elif column.required:
            errors.append(
                f"{name} has no column {column.name!r}; its header is "
                f"{shorten(', '.join(headers), 200)!r}. Add the column or rename one."
            )
    if errors:
        raise InputError(*errors)
    return positions


def _find_data_rows(table: Table, positions: dict[Column, int]) -> np.ndarray:
    """Return a mask of the rows that are not empty, a repeated header, a code fence, a closing total or a footer."""
    all_rows = np.arange(len(table.lines))
    is_empty = np.logical_and.reduce([table.cells(position).where(is_blank) for position in positions.values()])
    has_number = np.zeros_like(is_empty)
    for column, position in positions.items():
        if column.kind == "number":
            has_number |= NumberColumn(table, position, all_rows).where(kind="number")

    is_data = ~is_empty
    if has_number.any():
        # A footer starts at the first empty row below the last number.
        is_below_numbers = all_rows > all_rows[has_number].max()
        is_data &= ~np.logical_or.accumulate(is_empty & is_below_numbers)
    for row in np.flatnonzero(is_data & ~has_number).tolist():
        cells = table.row(row)
        is_data[row] = cells != table.headers and not cells[0].startswith("```")
    rows = np.flatnonzero(is_data).tolist()
    if len(rows) > 1:
        cells = table.row(rows[-1])
        is_data[rows[-1]] = not any(is_total_label(cells[position]) for position in {0, *positions.values()})
    return is_data


def _read_columns(table: Table, positions: dict[Column, int], rows: np.ndarray) -> dict[str, np.ndarray]:
    """Return the values of some rows, by the name of their column."""
    number_columns = {
        column: NumberColumn(table, position, rows) for column, position in positions.items() if column.kind == "number"
    }
    for column, numbers in number_columns.items():
        if column.refuses_missing:
            is_word = numbers.where(kind="missing") & ~table.cells(numbers.column).where(is_blank)[rows]
            numbers.reject(is_word, "is not a number. Correct the cell, or leave it blank.")
    evidence = DecimalEvidence(list(number_columns.values()))
    values = {}
    for column, position in positions.items():
        if column in number_columns:
            values[column.name] = _read_numbers(number_columns[column], evidence)
        else:
            values[column.name] = _read_texts(table, position, rows)
    return values


def _read_texts(table: Table, column: int, rows: np.ndarray) -> np.ndarray:
    table.check_lengths(column, rows)
    cells = table.cells(column).take(rows)
    rounded = rows[cells.where(is_rounded_id)]
    if len(rounded):
        problem = "is an id that a spreadsheet has rounded. Format it as text and enter it again."
        raise table.cell_error(rounded[0], column, problem)
    return np.array(cells.texts, dtype=object)[cells.codes]


def _read_numbers(numbers: NumberColumn, evidence: DecimalEvidence) -> np.ndarray:
    """Read a column of numbers. If nothing shows its decimal mark, a comma-separated file has a point."""
    decimal = evidence.detect(numbers)
    if decimal is None and numbers.table.layout.get("separator") != "comma":
        numbers.reject_ambiguous(
            "could be a fraction or a thousand times more. Take out the mark, or add a 0 if it is a fraction."
        )
    return numbers.read_strictly(decimal or ".")
