"""Excel and OpenDocument workbooks."""

import io
from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook

from skott_ray.errors import InputError
from skott_ray.history.tables.table import HEAD_ROWS, Candidate, HeaderScore, Table, find_header, show_row
from skott_ray.history.tables.text import clean

_LARGEST_EXACT = 2**53


def sheet_candidates(data: bytes, name: str, member: str, score: HeaderScore) -> list[Candidate]:
    try:
        workbook = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = {title: workbook.get_sheet_by_name(title) for title in workbook.sheet_names}
        grids = {title: sheet.to_python(skip_empty_area=False) for title, sheet in sheets.items() if sheet.height}
    except (CalamineError, OSError, ValueError) as error:
        raise InputError(
            f"{name} cannot be opened as a workbook ({error}). Save it again without a password, or export it as CSV."
        ) from None
    candidates = []
    for title, rows in grids.items():
        header, known = find_header([_texts(row) for row in rows[:HEAD_ROWS]], score)
        label = f"{member}/{title}" if member else title
        candidates.append(Candidate(label, known, partial(_load, rows, header, name, title)))
    return candidates


def _load(rows: Sequence[Sequence[object]], header: int, name: str, title: str) -> Table:
    columns = [[row[position] for row in rows[header + 1 :]] for position in range(len(rows[header]))]
    return Table(
        name,
        headers=[clean(text) for text in _texts(rows[header])],
        columns=[pa.array(_texts(column), pa.string()) for column in columns],
        lines=np.arange(header + 2, len(rows) + 1),
        layout={"format": "workbook", "sheet": title},
        titles={line: show_row(_texts(row)) for line, row in enumerate(rows[:header], start=1)},
        typed=frozenset(
            position
            for position, column in enumerate(columns)
            if any(isinstance(value, float) and not value.is_integer() for value in column)
        ),
    )


def _texts(values: Sequence[object]) -> list[str]:
    """Whole numbers lose their point. Those too long to be exact keep an exponent, which gives them away as ids."""
    return [
        str(int(value)) if isinstance(value, float) and value.is_integer() and value <= _LARGEST_EXACT else str(value)
        for value in values
    ]
