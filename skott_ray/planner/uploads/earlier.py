"""Recognizing the files that an earlier `--upload` wrote, so that no other file is overwritten.

An upload carries no mark of ours, since the platform would refuse it. One that was made from a report is known by its
header. One that was made from an export looks just like a small export, and is known by the undo file beside it.
"""

import re
from pathlib import Path

from skott_ray.errors import InputError
from skott_ray.planner.reports.exports.microsoft import record_type
from skott_ray.planner.reports.exports.reading import recognize_format
from skott_ray.planner.reports.exports.sheets import RawRow, RawSheet, find_sheets
from skott_ray.planner.uploads.from_report import TEMPLATES
from skott_ray.planner.uploads.rules import RULES
from skott_ray.planner.uploads.writing import EditedRow, encode_sheet

WORKBOOK_SUFFIX = ".xlsx"
TEXT_SUFFIX = ".csv"
_UNDO = "-undo"
# The headers of the cells that an upload may change, besides each platform's `amount_headers`.
_OTHER_EDITED_HEADERS = re.compile(r"(?i)(?:status|state|budget.?segments)\W*$")


def undo_path(path: Path) -> Path:
    """Return the path of the file that undoes the upload at `path`."""
    return path.with_name(f"{path.stem}{_UNDO}{path.suffix}")


def find_earlier_uploads(path: Path) -> list[Path]:
    """Return the files that, by their names, are uploads of a plan with the same `--upload`, and have an undo file."""
    suffixes = "|".join(map(re.escape, (path.suffix, WORKBOOK_SUFFIX, TEXT_SUFFIX)))
    pattern = re.compile(rf"{re.escape(path.stem)}(-({'|'.join(RULES)}))?(-\d+)?({suffixes})")
    return [file for file in path.parent.glob("*") if pattern.fullmatch(file.name) and undo_path(file).exists()]


def is_replaceable_upload(path: Path, new_content: bytes) -> bool:
    """Return whether an upload or undo file may be written to `path` without destroying a file of the user's.

    It may if nothing would be lost: there is no file, or it is empty or already holds `new_content`. It also may if
    the file is an earlier upload or undo file, for any platform. One that was made from an export counts only while
    its counterpart still lies beside it, so ask about every path before writing any.
    """
    try:
        if not path.exists():
            return True
        if not path.is_file():
            return False
        if path.read_bytes() in (b"", new_content):
            return True
    except OSError:
        return False
    sheet = _read_upload(path)
    if sheet is None:
        return False
    if _has_template_header(sheet) or _has_no_changes(sheet):
        return True
    counterparts = [undo_path(path)]
    if path.stem.endswith(_UNDO) and path.stem != _UNDO:
        counterparts.append(path.with_name(path.stem.removesuffix(_UNDO) + path.suffix))
    return any(_undo_each_other(sheet, _read_upload(counterpart)) for counterpart in counterparts)


def _read_upload(path: Path) -> RawSheet | None:
    """Return the file's table if it has a platform's columns and the file holds nothing else, and otherwise None."""
    if not path.is_file():
        return None
    try:
        content = path.read_bytes()
        is_workbook = content.startswith(b"PK")
        # Every sheet of a workbook is read, since an upload has only one.
        sheets = find_sheets(path, lambda sheet: is_workbook or _has_upload_header(sheet))
    except (InputError, OSError):
        return None
    if len(sheets) != 1 or not _has_upload_header(sheets[0]):
        return None
    sheet = sheets[0]
    if not sheet.is_workbook and encode_sheet(sheet, [EditedRow(row.saved, {}) for row in sheet.rows]) != content:
        return None
    return sheet


def _has_upload_header(sheet: RawSheet) -> bool:
    return _has_template_header(sheet) or recognize_format(sheet) is not None


def _has_template_header(sheet: RawSheet) -> bool:
    """Return whether the sheet has exactly the columns of an upload that is made from a report."""
    return any(
        sheet.headers in (template.headers(several_accounts=True), template.headers(several_accounts=False))
        for template in TEMPLATES.values()
    )


def _has_no_changes(sheet: RawSheet) -> bool:
    """Return whether the sheet is a bare header, but for the row in which Microsoft's files state their version."""
    return all(map(_is_version_row, sheet.rows))


def _undo_each_other(sheet: RawSheet, other: RawSheet | None) -> bool:
    """Return whether two sheets have the same rows, each with another budget, bid or status and nothing else."""
    export_format = recognize_format(sheet)
    if export_format is None or other is None:
        return False
    if sheet.headers != other.headers or len(sheet.rows) != len(other.rows):
        return False
    headers = [*export_format.amount_headers, *filter(_OTHER_EDITED_HEADERS.search, sheet.headers)]
    editable = sheet.columns(headers)
    for row, twin in zip(sheet.rows, other.rows, strict=True):
        changed = {column for column, _ in row.cells.items() ^ twin.cells.items()}
        if not changed <= editable or not (changed or _is_version_row(row)):
            return False
    return True


def _is_version_row(row: RawRow) -> bool:
    return len(row.sheet.columns(["Type"])) == 1 and record_type(row) == "formatversion"
