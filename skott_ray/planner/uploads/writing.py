"""Encoding a platform's changes as files in the form of its export, within its limits, each with its undo file."""

import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

from skott_ray.errors import InputError
from skott_ray.planner.platforms.facts import PLATFORMS
from skott_ray.planner.reports.exports.sheets import DOWNLOAD_AGAIN, RawRow, RawSheet
from skott_ray.planner.uploads.changes import UploadDraft
from skott_ray.planner.uploads.rules import RULES
from skott_ray.support.files import guard_text

# Text that a spreadsheet leaves alone: guarded already, or a signed number or a dash.
_HARMLESS = re.compile(r"'.*|[-+\s\d.,%]*", re.DOTALL)


@dataclass(frozen=True)
class UploadFile:
    """The content of one upload and of its undo file, before they have a name."""

    platform: str
    sheet: RawSheet
    """The sheet whose rows it holds."""
    content: bytes
    undo: bytes
    change_counts: Counter[str]
    """How many cells it changes, by `CellChange.setting`."""
    formulas: list[str]
    """Its texts that a spreadsheet would run."""
    is_part: bool
    """Whether the sheet's changes were split, to keep within the platform's limits."""


class EditedRow(NamedTuple):
    saved: str | Sequence[object]
    """The row as `RawRow.saved` has it."""
    replacements: Mapping[int, object]
    """The cells to put in it, by column."""


def build_files(draft: UploadDraft) -> Iterator[UploadFile]:
    """Yield the files for each sheet that changes. With no change, yield a bare header to replace an earlier plan's."""
    rows_by_sheet: dict[RawSheet, list[RawRow]] = {}
    for row in sorted(draft.changes, key=lambda row: row.line):
        rows_by_sheet.setdefault(row.sheet, []).append(row)
    changed_sheets = [sheet for sheet in draft.sheets if sheet in rows_by_sheet]
    for sheet in changed_sheets or draft.sheets[:1]:
        rows = rows_by_sheet.get(sheet, [])
        _check_form(draft.platform, sheet, rows)
        max_rows = RULES[draft.platform].max_rows
        for start in range(0, len(rows) or 1, max_rows):
            yield from _build_within_size(draft, sheet, rows[start : start + max_rows], is_part=len(rows) > max_rows)


def _check_form(platform: str, sheet: RawSheet, rows: list[RawRow]) -> None:
    """Raise InputError if the export has been saved again in a way that makes its rows unsafe to send back."""
    rules = RULES[platform]
    if sheet.separator not in rules.separators:
        raise InputError(
            f"{sheet.name} is not in the form that {PLATFORMS[platform].title} wrote it in, so it would not take its "
            f"rows back. {DOWNLOAD_AGAIN}"
        )
    if not rules.needs_every_cell:
        return
    for row in rows:
        if isinstance(row.saved, str) and any(sheet.headers[len(_split_fields(row.saved, sheet.separator)) :]):
            raise InputError(
                f"{row.place} lacks its last cells, and uploading it could erase those settings. {DOWNLOAD_AGAIN}"
            )


def _build_within_size(draft: UploadDraft, sheet: RawSheet, rows: list[RawRow], is_part: bool) -> Iterator[UploadFile]:
    """Yield a file of the rows, halving them for as long as it is too large."""
    file = _build_file(draft, sheet, rows, is_part)
    max_bytes = RULES[draft.platform].max_bytes
    if max_bytes is None or max(len(file.content), len(file.undo)) <= max_bytes:
        yield file
    elif len(rows) > 1:
        middle = len(rows) // 2
        yield from _build_within_size(draft, sheet, rows[:middle], is_part=True)
        yield from _build_within_size(draft, sheet, rows[middle:], is_part=True)
    else:
        raise InputError(f"A single row of {sheet.name} is past the limit of {max_bytes:,} bytes. {DOWNLOAD_AGAIN}")


def _build_file(draft: UploadDraft, sheet: RawSheet, rows: list[RawRow], is_part: bool) -> UploadFile:
    rules = RULES[draft.platform]
    upload_rows = [EditedRow(row.saved, {}) for row in rules.first_rows(sheet)]
    undo_rows = list(upload_rows)
    formulas = []
    for row in rows:
        required = sheet.by_column(rules.required_cells(row))
        new = {column: change.new for column, change in draft.changes[row].items()}
        old = {column: change.old for column, change in draft.changes[row].items() if change.old is not None}
        upload_rows.append(EditedRow(row.saved, required | new))
        if old:
            undo_rows.append(EditedRow(row.saved, required | old))
        if not sheet.is_workbook:
            formulas += [text for column, text in row.cells.items() if column not in required and _is_formula(text)]

    omitted = sheet.columns(rules.omitted_headers)
    return UploadFile(
        draft.platform,
        sheet,
        content=encode_sheet(sheet, upload_rows, omitted, rules.needs_byte_order_mark),
        undo=encode_sheet(sheet, undo_rows, omitted, rules.needs_byte_order_mark),
        change_counts=Counter(change.setting for row in rows for change in draft.changes[row].values()),
        formulas=list(dict.fromkeys(formulas)),
        is_part=is_part,
    )


def _is_formula(text: str) -> bool:
    return guard_text(text) != text and not _HARMLESS.fullmatch(text)


def encode_sheet(
    sheet: RawSheet, rows: Iterable[EditedRow], omitted: frozenset[int] = frozenset(), needs_mark: bool = False
) -> bytes:
    """Return a file with the sheet's header and the rows, in the sheet's own format, encoding and quoting.

    The `omitted` columns are left out. `needs_mark` asks for a byte-order mark even if the sheet had none.
    """
    rows = [EditedRow(sheet.saved_header, {}), *rows]
    if sheet.is_workbook:
        return _encode_workbook(sheet.title, (_omit(_workbook_values(row), omitted) for row in rows))
    lines = (sheet.separator.join(_omit(_text_fields(row, sheet.separator), omitted)) for row in rows)
    mark = "\ufeff" if needs_mark or sheet.has_byte_order_mark else ""
    return (mark + "".join(line + sheet.line_end for line in lines)).encode(sheet.encoding)


def _omit(cells: list, omitted: frozenset[int]) -> list:
    return [cell for column, cell in enumerate(cells) if column not in omitted] if omitted else cells


def _split_fields(text: str, separator: str) -> list[str]:
    """Split a row of text into its cells, each with its quotes."""
    return _field_pattern(separator).findall(text + separator)


@cache
def _field_pattern(separator: str) -> re.Pattern[str]:
    mark = re.escape(separator)
    return re.compile(f'((?:"(?:[^"]|"")*+")?[^{mark}]*){mark}')


def _text_fields(row: EditedRow, separator: str) -> list[str]:
    """Return a row's cells as they are to be written. A replaced cell keeps its quotes, unless it becomes blank."""
    if isinstance(row.saved, str):
        fields = _split_fields(row.saved, separator)
    else:
        fields = [_quote(str(cell), separator) for cell in row.saved]
    fields += [""] * (max(row.replacements, default=0) + 1 - len(fields))
    for column, cell in row.replacements.items():
        fields[column] = _quote(str(cell), separator, always=bool(cell) and fields[column].startswith('"'))
    return fields


def _quote(text: str, separator: str, always: bool = False) -> str:
    if always or any(mark in text for mark in f'"\r\n{separator}'):
        return '"' + text.replace('"', '""') + '"'
    return text


def _workbook_values(row: EditedRow) -> list[object]:
    return [row.replacements.get(column, value) for column, value in enumerate(row.saved)]


def _encode_workbook(title: str, rows: Iterable[list[object]]) -> bytes:
    """Return an .xlsx file with one sheet, in which every value keeps its type."""
    workbook = Workbook(write_only=True)
    sheet = workbook.create_sheet(title)

    def to_cell(value: object) -> object:
        if not isinstance(value, str):
            return value
        if not value:
            return None
        escaped = ILLEGAL_CHARACTERS_RE.sub(lambda character: f"_x{ord(character[0]):04X}_", value)
        cell = WriteOnlyCell(sheet, escaped)
        # Text stays text, even if it starts like a formula.
        cell.data_type = "s"
        return cell

    for row in rows:
        sheet.append([to_cell(value) for value in row])
    content = io.BytesIO()
    workbook.save(content)
    return content.getvalue()
