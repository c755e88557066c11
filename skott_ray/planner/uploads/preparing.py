"""From a plan to its upload files, their names, and what the user must know of them."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd

from skott_ray.errors import InputError, counted
from skott_ray.planner.platforms.facts import PLATFORMS, platform_named
from skott_ray.planner.reports.exports import Export
from skott_ray.planner.reports.exports.matching import listed
from skott_ray.planner.reports.exports.recognizing import WHERE_TO_EXPORT
from skott_ray.planner.uploads.drafts import UploadDraft
from skott_ray.planner.uploads.earlier import undo_path
from skott_ray.planner.uploads.from_exports import edit_exports
from skott_ray.planner.uploads.from_report import TEMPLATES, fill_template
from skott_ray.planner.uploads.orders import ESTIMATE, Order, orders_of
from skott_ray.planner.uploads.upload_files import UploadFile, files_of
from skott_ray.planner.uploads.upload_rules import RULES

_WORKBOOK_SUFFIX, _TEXT_SUFFIX = ".xlsx", ".csv"


def prepare_uploads(nodes: pd.DataFrame, exports: Sequence[Export], path: Path) -> tuple[dict[Path, bytes], list[str]]:
    """The upload files for the rows of a plan, with the undo file of each; and notes for the user. Writes nothing.

    A single upload is at `path`. Several have the platform, and a number if they need one, added to its name.
    """
    if not path.name or path.is_dir():
        raise InputError(f"--upload {path} is a folder. Give the name of a file, such as {path / 'upload.csv'}.")
    orders: dict[str, list[Order]] = {platform: [] for platform in nodes["platform"].fillna("").unique()}
    for order in orders_of(nodes):
        orders[order.platform].append(order)
    drafts = [_draft(platform, its_orders, exports) for platform, its_orders in orders.items()]
    left = [note for draft in drafts for note in _left_by_hand(draft)]
    if left and not any(draft.changes for draft in drafts):
        raise InputError(*left)
    files = [file for draft in drafts for file in files_of(draft)]
    if not files:
        raise InputError(*(f"No upload can be written: {_why_no_file(draft.platform)}." for draft in drafts))

    named = dict(zip(_paths(files, path), files, strict=True))
    contents: dict[Path, bytes] = {}
    for target, file in named.items():
        contents |= {target: file.content, undo_path(target): file.undo}
    for export in exports:
        if any(target.exists() and export.path.exists() and target.samefile(export.path) for target in contents):
            raise InputError(f"--upload {path} would overwrite the export {export.path}. Choose another name.")

    notes = [note for target, file in named.items() for note in _describe(target, file)]
    notes += [f"{_title(draft.platform)}: " * (len(drafts) > 1) + note for draft in drafts for note in draft.notes]
    notes += left
    if left:
        notes.append("Until those are made by hand, the account does not follow the plan, and may spend more than it.")
    if stale := _earlier_uploads(path, set(contents)):
        notes.append(f"These files are not of this plan, so do not upload them: {listed(stale)}.")
    if any(file.settings for file in files):
        notes.append("Preview each upload on the platform before you apply it.")
    return contents, notes


def _title(platform: str) -> str:
    return platform_named(platform).title or "The report's platform"


def _draft(platform: str, orders: list[Order], exports: Sequence[Export]) -> UploadDraft:
    guesses = [order for order in orders if order.setting == "bid" and order.source == ESTIMATE]
    orders = [order for order in orders if order.setting != "bid" or order.source != ESTIMATE]
    if own := [export for export in exports if export.platform == platform]:
        draft = edit_exports(platform, orders, own)
    elif platform in TEMPLATES:
        draft = fill_template(platform, orders)
    else:
        draft = UploadDraft(platform)
        for order in orders:
            draft.leave(order, _why_no_file(platform))
    if guesses:
        names = listed([order.name for order in guesses])
        draft.notes.append(f"The bids of {names} are not uploaded, since what they are now is only an estimate.")
    return draft


def _why_no_file(platform: str) -> str:
    if platform in WHERE_TO_EXPORT:
        return (
            f"an upload for {_title(platform)} is made from its own export. Give that with --settings: "
            f"{WHERE_TO_EXPORT[platform]}"
        )
    if platform:
        return f"uploads are written only for {', '.join(PLATFORMS[key].title for key in RULES)}"
    return "the platform is not known. Name it with --platform, or give its export with --settings"


def _left_by_hand(draft: UploadDraft) -> Iterator[str]:
    for cause, orders in draft.by_hand.items():
        changes = listed(list(dict.fromkeys(map(str, orders))))
        yield f"{_title(draft.platform)}: no upload holds {changes}. {cause[0].upper()}{cause[1:]}."


def _paths(files: list[UploadFile], path: Path) -> Iterator[Path]:
    counts, numbers = Counter(file.platform for file in files), Counter[str]()
    for file in files:
        numbers[file.platform] += 1
        label = f"-{file.platform}" * (len(counts) > 1) + f"-{numbers[file.platform]}" * (counts[file.platform] > 1)
        is_workbook, suffix = not file.sheet.separator, path.suffix
        if is_workbook != (suffix.lower() == _WORKBOOK_SUFFIX):
            # Platforms go by the suffix.
            suffix = _WORKBOOK_SUFFIX if is_workbook else _TEXT_SUFFIX
        yield path.with_name(f"{path.stem}{label}{suffix}")


def _earlier_uploads(path: Path, current: set[Path]) -> list[str]:
    """Files that an earlier plan may have written for the same `path`."""
    suffixes = "|".join(map(re.escape, (path.suffix, _WORKBOOK_SUFFIX, _TEXT_SUFFIX)))
    pattern = re.compile(rf"{re.escape(path.stem)}(-({'|'.join(RULES)}))?(-\d+)?({suffixes})")
    uploads = [file for file in path.parent.glob("*") if pattern.fullmatch(file.name) and undo_path(file).exists()]
    return sorted(str(file) for file in uploads if file not in current)


def _describe(path: Path, file: UploadFile) -> Iterator[str]:
    title = _title(file.platform)
    if not file.settings:
        yield f"{path} is empty: there is nothing to upload to {title}."
        return
    changes = ", ".join(counted(number, setting) for setting, number in sorted(file.settings.items()) if setting)
    changes = changes or "further rows of the same changes"
    part = " It is one part of a file that was past the platform's limit." * file.is_part
    yield f"{path} is for {title}, made from {file.sheet.name}: {changes}. To undo: {undo_path(path)}.{part}"
    if file.formulas:
        yield (
            f"Do not open {path} or its undo file in a spreadsheet, which would run {listed(file.formulas)} as a "
            "formula. The platform needs the text exactly as it is."
        )
