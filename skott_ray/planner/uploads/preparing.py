"""Turning a plan into its upload files, with their names and what the user must know of them."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from skott_ray.errors import InputError, counted
from skott_ray.planner.platforms.facts import PLATFORMS, find_platform
from skott_ray.planner.reports.exports import Export
from skott_ray.planner.reports.exports.matching import format_names
from skott_ray.planner.reports.exports.reading import FORMATS
from skott_ray.planner.uploads.changes import ESTIMATE, Edit, UploadDraft, list_edits
from skott_ray.planner.uploads.earlier import TEXT_SUFFIX, WORKBOOK_SUFFIX, find_earlier_uploads, undo_path
from skott_ray.planner.uploads.from_exports import edit_exports
from skott_ray.planner.uploads.from_report import TEMPLATES, fill_template
from skott_ray.planner.uploads.rules import RULES
from skott_ray.planner.uploads.writing import UploadFile, build_files


def prepare_uploads(nodes: pd.DataFrame, exports: Sequence[Export], path: Path) -> tuple[dict[Path, bytes], list[str]]:
    """Return the content of each upload and undo file by its path, and notes for the user. Nothing is written.

    A single upload is at `path`. Several have the platform, and a number if they need one, added to its name. Raises
    InputError if the plan has changes and no file can hold any of them.

    `nodes` has a row for each object of the plan, with these columns. Any text but `platform` may be absent.

    - `name`, `platform`, `level`, `account_id`, `campaign_id`, `campaign_name`, `own_id`, `own_name`: which object it
      is, as in `Report.objects`.
    - `budget_owner`, `bid_node`: the keys of the export's nodes that own its budget and its bid, from `join_exports`.
    - `status`: "pause" to have it paused. A row that is "paused", "ended" or "removed" is left alone.
    - `budget`, `bid`: the planned amounts, or NaN where the row sets none.
    - `current_budget`, `current_bid`: what they are now, or NaN.
    - `budget_source`, `bid_source`: where those come from. Only "estimate" and "earlier plan" matter here.
    - `budget_type`: such as "daily" or "lifetime". `bid_unit`: "cpc" or "cpm".
    - `currency`: that of the amounts, which must be the platform account's own.
    """
    if not path.name or path.is_dir():
        raise InputError(f"--upload {path} is a folder. Give the name of a file, such as {path / 'upload.csv'}.")
    edits_by_platform: dict[str, list[Edit]] = {platform: [] for platform in nodes["platform"].fillna("").unique()}
    for edit in list_edits(nodes):
        edits_by_platform[edit.platform].append(edit)
    drafts = [_build_draft(platform, edits, exports) for platform, edits in edits_by_platform.items()]
    manual_notes = [note for draft in drafts for note in _describe_manual_edits(draft)]
    if manual_notes and not any(draft.changes for draft in drafts):
        raise InputError(*manual_notes)
    files = [file for draft in drafts for file in build_files(draft)]
    if not files:
        raise InputError(*(f"No upload can be written: {_why_no_file(draft.platform)}." for draft in drafts))

    files_by_path = dict(zip(_name_files(files, path), files, strict=True))
    contents: dict[Path, bytes] = {}
    for target, file in files_by_path.items():
        contents[target] = file.content
        contents[undo_path(target)] = file.undo
    for export in exports:
        if any(target.exists() and export.path.exists() and target.samefile(export.path) for target in contents):
            raise InputError(f"--upload {path} would overwrite the export {export.path}. Choose another name.")

    notes = [note for target, file in files_by_path.items() for note in _describe_file(target, file)]
    for draft in drafts:
        prefix = f"{_title(draft.platform)}: " if len(drafts) > 1 else ""
        notes += [prefix + note for note in draft.notes]
    if manual_notes:
        notes += manual_notes
        notes.append("Until those are made by hand, the account does not follow the plan, and may spend more than it.")
    stale = sorted(str(earlier) for earlier in find_earlier_uploads(path) if earlier not in contents)
    if stale:
        notes.append(f"These files are not of this plan, so do not upload them: {format_names(stale)}.")
    if any(file.change_counts for file in files):
        notes.append("Preview each upload on the platform before you apply it.")
    return contents, notes


def _title(platform: str) -> str:
    return find_platform(platform).title or "The report's platform"


def _build_draft(platform: str, edits: list[Edit], exports: Sequence[Export]) -> UploadDraft:
    """Place one platform's edits in its exports, or else in its template. Bids that replace an estimate stay out."""

    def replaces_estimated_bid(edit: Edit) -> bool:
        return edit.setting == "bid" and edit.source == ESTIMATE

    skipped = [edit.name for edit in edits if replaces_estimated_bid(edit)]
    edits = [edit for edit in edits if not replaces_estimated_bid(edit)]
    own_exports = [export for export in exports if export.platform == platform and export.can_be_uploaded]
    if own_exports:
        draft = edit_exports(platform, edits, own_exports)
    elif platform in TEMPLATES:
        draft = fill_template(platform, edits)
    else:
        draft = UploadDraft(platform)
        for edit in edits:
            draft.leave_to_user(edit, _why_no_file(platform))
    if skipped:
        names = format_names(skipped)
        draft.notes.append(f"The bids of {names} are not uploaded, since what they are now is only an estimate.")
    return draft


def _why_no_file(platform: str) -> str:
    """Return why a platform that has neither an export nor a template gets no upload."""
    if platform in FORMATS:
        return (
            f"an upload for {_title(platform)} is made from its own export. Give that with --settings: "
            f"{FORMATS[platform].where_to_export}"
        )
    if platform:
        return f"uploads are written only for {', '.join(PLATFORMS[key].title for key in RULES)}"
    return "the platform is not known. Name it with --platform, or give its export with --settings"


def _name_files(files: list[UploadFile], path: Path) -> Iterator[Path]:
    """Yield the path of each upload: `path`, with as much of the platform and a number as tells the files apart."""
    totals = Counter(file.platform for file in files)
    numbers: Counter[str] = Counter()
    for file in files:
        numbers[file.platform] += 1
        stem = path.stem
        if len(totals) > 1:
            stem += f"-{file.platform}"
        if totals[file.platform] > 1:
            stem += f"-{numbers[file.platform]}"
        suffix = path.suffix
        # Platforms go by the suffix, so it has to fit the content.
        if file.sheet.is_workbook != (suffix.lower() == WORKBOOK_SUFFIX):
            suffix = WORKBOOK_SUFFIX if file.sheet.is_workbook else TEXT_SUFFIX
        yield path.with_name(stem + suffix)


def _describe_manual_edits(draft: UploadDraft) -> Iterator[str]:
    for cause, edits in draft.manual_edits.items():
        changes = format_names(list(dict.fromkeys(map(str, edits))))
        yield f"{_title(draft.platform)}: no upload holds {changes}. {cause[0].upper()}{cause[1:]}."


def _describe_file(path: Path, file: UploadFile) -> Iterator[str]:
    """Yield the notes on one upload: what it changes, and whether a spreadsheet would run any of its text."""
    title = _title(file.platform)
    if not file.change_counts:
        yield f"{path} is empty: there is nothing to upload to {title}."
        return
    counts = [counted(count, setting) for setting, count in sorted(file.change_counts.items()) if setting]
    changes = ", ".join(counts) or "further rows of the same changes"
    remark = " It is one part of a file that was past the platform's limit." if file.is_part else ""
    yield f"{path} is for {title}, made from {file.sheet.name}: {changes}. To undo: {undo_path(path)}.{remark}"
    if file.formulas:
        yield (
            f"Do not open {path} or its undo file in a spreadsheet, which would run {format_names(file.formulas)} as a "
            "formula. The platform needs the text exactly as it is."
        )
