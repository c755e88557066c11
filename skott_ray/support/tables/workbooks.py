"""Excel and OpenDocument workbooks."""

import io
import re
import zipfile
from collections.abc import Sequence
from functools import partial

import numpy as np
import pyarrow as pa
from python_calamine import CalamineError, CalamineWorkbook

from skott_ray.errors import InputError
from skott_ray.support.tables.containers import DAMAGE
from skott_ray.support.tables.extents import check_extent
from skott_ray.support.tables.table import (
    HEAD_ROWS,
    MAX_COLUMNS,
    Candidate,
    HeaderScore,
    Table,
    check_width,
    find_header,
    show_row,
)
from skott_ray.support.tables.text import clean

LARGEST_EXACT = 2**53
_ERROR_CELL = re.compile(rb'(<c [^<>]*)t="e"')


def sheet_candidates(data: bytes, name: str, member: str, score: HeaderScore) -> list[Candidate]:
    try:
        workbook = CalamineWorkbook.from_filelike(_prepared(data, name))
        sheets = {title: workbook.get_sheet_by_name(title) for title in workbook.sheet_names}
        grids = {title: sheet.to_python(skip_empty_area=False) for title, sheet in sheets.items() if sheet.height}
    except InputError:
        raise
    except (CalamineError, OverflowError, *DAMAGE) as error:
        raise InputError(
            f"{name} cannot be opened as a workbook ({error}). Save it again without a password, or export it as CSV."
        ) from None
    candidates = []
    for title, rows in grids.items():
        head = [_texts(row[:MAX_COLUMNS]) for row in rows[:HEAD_ROWS]]
        header, known = find_header(head, score)
        label = f"{member}/{title}" if member else title
        candidates.append(Candidate(label, known, partial(_load, rows, header, name, title)))
    return candidates


def _prepared(data: bytes, name: str) -> io.BytesIO:
    """A workbook checked for size, with an .xlsx file's errors such as #N/A turned into text, and not into blanks."""
    if not data.startswith(b"PK"):
        return io.BytesIO(data)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    unpacked = io.BytesIO()
    with zipfile.ZipFile(unpacked, "w") as archive:
        for member, content in members.items():
            check_extent(member, content, name)
            if member.startswith("xl/worksheets/") and member.endswith(".xml"):
                content = _ERROR_CELL.sub(rb'\1t="str"', content) if b't="e"' in content else content
            archive.writestr(member, content)
    unpacked.seek(0)
    return unpacked


def _load(rows: Sequence[Sequence[object]], header: int, name: str, title: str) -> Table:
    width = max((at + 1 for at, value in enumerate(rows[header]) if value != ""), default=1)
    check_width(name, width)
    # Cells far to the right of the last header are notes beside the table.
    width = len(rows[header]) if len(rows[header]) <= MAX_COLUMNS else width
    columns = [[row[position] for row in rows[header + 1 :]] for position in range(width)]
    return Table(
        name,
        headers=[clean(text) for text in _texts(rows[header][:width])],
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
        str(int(value)) if isinstance(value, float) and value.is_integer() and value <= LARGEST_EXACT else str(value)
        for value in values
    ]
