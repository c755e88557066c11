"""Recognizing which platform's export a file is, and reading it."""

import re
from pathlib import Path

from skott_ray.errors import InputError
from skott_ray.planner.platforms.facts import PLATFORMS
from skott_ray.planner.reports.exports import amazon, dv360, google, meta, microsoft, web_tables
from skott_ray.planner.reports.exports.sheets import RawSheet, find_sheets
from skott_ray.planner.reports.exports.tree import Export, ExportFormat, ExportNode

# In the order in which they are tried. Google's come last, since they have the least to be known by.
_ALL_FORMATS = (amazon.FORMAT, microsoft.FORMAT, dv360.FORMAT, meta.FORMAT, web_tables.FORMAT, google.FORMAT)
FORMATS = {each.platform: each for each in _ALL_FORMATS if each.can_be_uploaded}
"""Each platform's export from which uploads are made."""

_AMAZON_SHEET_TITLE = re.compile("Sponsored Products|スポンサープロダクト|商品推广")
_MIN_BULKSHEET_COLUMNS = 25
_DV360_QA_FILE = re.compile(r"(?i)(?:LineItems|Orders)[-_ ]?QA")


def read_export(path: Path) -> Export | None:
    """Read the export in a file. Returns None if it holds none of a platform that we know.

    Raises InputError if it is a platform's file but cannot be used.
    """
    sheets = find_sheets(path, lambda sheet: bool(recognize_format(sheet) or _why_unusable(sheet)))
    if not sheets:
        return None
    usable = [sheet for sheet in sheets if not _why_unusable(sheet)]
    if not usable:
        raise InputError(f"{sheets[0].name} {_why_unusable(sheets[0])}")
    formats = [each for each in _ALL_FORMATS if each in map(recognize_format, usable)]
    if len(formats) > 1:
        raise InputError(f"{path} holds the exports of several platforms. Give each with a --settings of its own.")

    export_format = formats[0]
    nodes: list[ExportNode] = []
    for sheet in usable:
        sheet.detect_decimal(export_format.amount_headers)
        nodes += export_format.read_nodes(sheet)
    if not nodes:
        raise InputError(f"{path} has no campaigns. Export it again: {export_format.where_to_export}.")
    unread = [repr(sheet.title) for sheet in sheets if sheet not in usable and recognize_format(sheet) is amazon.FORMAT]
    warnings = [f"Only Sponsored Products are read from {path}, and not {', '.join(unread)}."] if unread else []
    return Export(path, export_format.platform, usable, nodes, warnings, export_format.can_be_uploaded)


def recognize_format(sheet: RawSheet) -> ExportFormat | None:
    """Return the format that a sheet's headers show, if any."""
    return next((each for each in _ALL_FORMATS if each.recognizes(sheet)), None)


def _why_unusable(sheet: RawSheet) -> str:
    """Return why a platform's sheet holds no settings that we can use, to follow its name. For others, return ""."""
    found = recognize_format(sheet)
    if found is amazon.FORMAT and not amazon.is_sponsored_products(sheet):
        return "has no Sponsored Products, which are all that is read from a bulksheet. Download one that has them."
    if (
        not found
        and _AMAZON_SHEET_TITLE.search(sheet.title)
        and sum(map(bool, sheet.headers)) >= _MIN_BULKSHEET_COLUMNS
    ):
        return (
            "looks like an Amazon bulksheet that is not in English. Set the console to English and download it again."
        )
    is_other_dv360_level = (
        not found
        and sheet.has("Timestamp")
        and sheet.has("Campaign Id", "Ad Group Id")
        and sheet.has("Name")
        and not sheet.has("media_object")
    )
    if is_other_dv360_level or (found is dv360.FORMAT and _DV360_QA_FILE.search(sheet.name)):
        return "is a Structured Data File that is not used. Give SDF-LineItems.csv, SDF-InsertionOrders.csv or both."
    if not found and (other := web_tables.describe_other_table(sheet)):
        what, platform = other
        return f"looks like {what}, and cannot be used as settings. {_what_to_download(platform)}"
    return ""


def _what_to_download(platform: str) -> str:
    own_table = "a table of your own, with the columns media_object and budget"
    if platform not in FORMATS:
        return f"Give the platform's bulk export, or {own_table}."
    sources = " or, ".join(each.where_to_export for each in _ALL_FORMATS if each.platform == platform)
    return f"Download this from {PLATFORMS[platform].title} instead: {sources}. Or give {own_table}."
