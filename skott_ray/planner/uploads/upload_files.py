"""A platform's changes as files within its limits, each with the file that undoes it."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from skott_ray.errors import InputError
from skott_ray.planner.platforms.facts import PLATFORMS
from skott_ray.planner.reports.exports.raw_sheets import AFRESH, RawRow, RawSheet
from skott_ray.planner.uploads.drafts import UploadDraft
from skott_ray.planner.uploads.sheet_bytes import EditedRow, saved_fields, sheet_bytes
from skott_ray.planner.uploads.upload_rules import RULES
from skott_ray.support.files import guard_text

# Text that a spreadsheet leaves alone: guarded already, or a signed number or a dash.
_HARMLESS = re.compile(r"'.*|[-+\s\d.,%]*", re.DOTALL)


@dataclass(frozen=True)
class UploadFile:
    platform: str
    sheet: RawSheet
    content: bytes
    undo: bytes
    settings: Counter[str]
    """How many cells it changes, by setting."""
    formulas: list[str]
    """Its texts that a spreadsheet would run."""
    is_part: bool


def files_of(draft: UploadDraft) -> Iterator[UploadFile]:
    """A file for each sheet that changes. With no change it is a bare header, to replace an earlier plan's."""
    by_sheet: dict[RawSheet, list[RawRow]] = {}
    for row in sorted(draft.changes, key=lambda row: row.line):
        by_sheet.setdefault(row.sheet, []).append(row)
    for sheet in [sheet for sheet in draft.sheets if sheet in by_sheet] or draft.sheets[:1]:
        rows, most = by_sheet.get(sheet, []), RULES[draft.platform].most_rows
        _check_form(draft.platform, sheet, rows)
        for start in range(0, len(rows) or 1, most):
            yield from _within_size(draft, sheet, rows[start : start + most], is_part=len(rows) > most)


def _check_form(platform: str, sheet: RawSheet, rows: list[RawRow]) -> None:
    rules = RULES[platform]
    if sheet.separator not in rules.separators:
        raise InputError(
            f"{sheet.name} is not in the form that {PLATFORMS[platform].title} wrote it in, so it would not take its "
            f"rows back. {AFRESH}"
        )
    for row in rows if rules.needs_every_cell else ():
        if isinstance(row.saved, str) and any(sheet.headers[len(saved_fields(row.saved, sheet.separator)) :]):
            raise InputError(f"{row.place} lacks its last cells, and uploading it could erase those settings. {AFRESH}")


def _within_size(draft: UploadDraft, sheet: RawSheet, rows: list[RawRow], is_part: bool) -> Iterator[UploadFile]:
    rules = RULES[draft.platform]
    first: list[EditedRow] = [(row.saved, {}) for row in rules.first_rows(sheet)]
    doing, undoing, formulas = list(first), list(first), []
    for row in rows:
        changes = draft.changes[row]
        cells = {at: text for name, text in rules.required_cells(row).items() if (at := sheet.column(name)) is not None}
        doing.append((row.saved, cells | {at: change.new for at, change in changes.items()}))
        if earlier := {at: change.old for at, change in changes.items() if change.old is not None}:
            undoing.append((row.saved, cells | earlier))
        if sheet.separator:
            formulas += [text for at, text in row.cells.items() if at not in cells and _is_formula(text)]

    left_out = sheet.columns(rules.left_out)
    content, undo = (sheet_bytes(sheet, each, left_out, rules.needs_byte_order_mark) for each in (doing, undoing))
    if rules.most_bytes is None or max(len(content), len(undo)) <= rules.most_bytes:
        settings = Counter(change.setting for row in rows for change in draft.changes[row].values())
        yield UploadFile(draft.platform, sheet, content, undo, settings, list(dict.fromkeys(formulas)), is_part)
    elif len(rows) > 1:
        for half in (rows[: len(rows) // 2], rows[len(rows) // 2 :]):
            yield from _within_size(draft, sheet, half, is_part=True)
    else:
        raise InputError(f"A single row of {sheet.name} is past the limit of {rules.most_bytes:,} bytes. {AFRESH}")


def _is_formula(text: str) -> bool:
    return guard_text(text) != text and not _HARMLESS.fullmatch(text)
