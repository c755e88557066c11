"""Telling which platform's export a file is, and reading it."""

import re
from pathlib import Path
from types import ModuleType

from skott_ray.errors import InputError
from skott_ray.planner.reports.exports import (
    amazon_bulksheet,
    google_editor,
    meta_sheet,
    microsoft_bulk,
    structured_data,
)
from skott_ray.planner.reports.exports.export_nodes import Export
from skott_ray.planner.reports.exports.raw_sheets import RawSheet
from skott_ray.planner.reports.exports.sheet_files import find_sheets

WHERE_TO_EXPORT = {
    "google-ads": "in Google Ads Editor, Account > Export > Export whole account",
    "microsoft": "in Microsoft Advertising, Bulk operations > Downloads, with campaigns, ad groups and keywords",
    "dv360": "in Display & Video 360, Download SDF in the menu of a campaign or insertion order",
    "meta": "in Meta Ads Manager, select the campaigns, then Export & import > Export selected",
    "amazon": "in the Amazon Ads console, Sponsored ads > Bulk operations > Create spreadsheet for download",
}

# Google's comes last, since it has the least to be known by.
_FORMATS = (amazon_bulksheet, microsoft_bulk, structured_data, meta_sheet, google_editor)
_AMAZON_TITLE = re.compile("Sponsored Products|スポンサープロダクト|商品推广")
_BULKSHEET_COLUMNS = 25


def read_export(path: Path) -> Export | None:
    """The export in a file, or None if it holds none of a platform that we know."""
    sheets = find_sheets(path, lambda sheet: bool(reader_for(sheet) or _why_unusable(sheet)))
    if not sheets:
        return None
    usable = [sheet for sheet in sheets if not _why_unusable(sheet)]
    if not usable:
        raise InputError(f"{sheets[0].name} {_why_unusable(sheets[0])}")
    formats = [each for each in _FORMATS if each in map(reader_for, usable)]
    if len(formats) > 1:
        raise InputError(f"{path} holds the exports of several platforms. Give each with a --settings of its own.")

    reader, nodes = formats[0], []
    for sheet in usable:
        sheet.settle_decimal(reader.AMOUNTS)
        nodes += reader.read_nodes(sheet)
    if not nodes:
        raise InputError(f"{path} has no campaigns. Export it again: {WHERE_TO_EXPORT[reader.PLATFORM]}.")
    unread = [repr(sheet.title) for sheet in sheets if sheet not in usable and reader_for(sheet) is amazon_bulksheet]
    warnings = [f"Only Sponsored Products are read from {path}, and not {', '.join(unread)}."] if unread else []
    return Export(path, reader.PLATFORM, usable, nodes, warnings)


def reader_for(sheet: RawSheet) -> ModuleType | None:
    return next((each for each in _FORMATS if each.recognizes(sheet)), None)


def _why_unusable(sheet: RawSheet) -> str:
    """Blank, unless the sheet is a platform's but holds no settings that we can use."""
    reader = reader_for(sheet)
    if reader is amazon_bulksheet and not amazon_bulksheet.is_sponsored_products(sheet):
        return "has no Sponsored Products, which are all that is read from a bulksheet. Download one that has them."
    if not reader and _AMAZON_TITLE.search(sheet.title) and sum(map(bool, sheet.headers)) >= _BULKSHEET_COLUMNS:
        return (
            "looks like an Amazon bulksheet that is not in English. Set the console to English and download it again."
        )
    is_other_level = not reader and sheet.has("Timestamp") and sheet.has("Campaign Id", "Ad Group Id")
    is_for_review = reader is structured_data and re.search(r"(?i)(?:LineItems|Orders)[-_ ]?QA", sheet.name)
    if (is_other_level and sheet.has("Name") and not sheet.has("media_object")) or is_for_review:
        return "is a Structured Data File that is not used. Give SDF-LineItems.csv, SDF-InsertionOrders.csv or both."
    return ""
