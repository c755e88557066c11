"""What each platform demands of a file that is sent to it."""

from collections.abc import Callable
from dataclasses import dataclass

from skott_ray.errors import InputError
from skott_ray.planner.platforms.jargon import word_key
from skott_ray.planner.reports.exports.microsoft_bulk import has_shared_budget, record_type
from skott_ray.planner.reports.exports.raw_sheets import AFRESH, RawRow, RawSheet
from skott_ray.support.files import guard_text
from skott_ray.support.tables.text import is_rounded_id

WORKBOOK = ""
_WORKBOOK_ROWS = 1_048_575


def _as_it_is(row: RawRow) -> dict[str, str]:
    return {}


def _microsoft_cells(row: RawRow) -> dict[str, str]:
    """Here a blank changes nothing, so it stands in for what would make the row fail."""
    names = ("Campaign", "Ad Group", "Keyword", "Budget Name")
    blank = [header for header in names if guard_text(row.text(header)) != row.text(header)]
    if word_key(row.text("Status")) not in ("active", "paused"):
        blank.append("Status")
    if has_shared_budget(row):
        blank += ["Budget", "Budget Type", "Budget Name"]
    cells = dict.fromkeys(blank, "")
    if row.text("Budget") and "Budget" not in cells and not row.text("Budget Type"):
        cells["Budget Type"] = "DailyBudgetStandard"
    return cells


def _microsoft_version(sheet: RawSheet) -> list[RawRow]:
    if not sheet.has("Name"):
        raise InputError(f"{sheet.name} lacks the Name column, where an upload must state its format. {AFRESH}")
    stated = [row for row in sheet.rows if record_type(row) == "formatversion" and row.text("Name") != "6"]
    return stated[:1] or [sheet.new_row({"Type": "Format Version", "Name": "6.0"})]


def _check_timestamp(row: RawRow) -> dict[str, str]:
    if is_rounded_id(row.text("Timestamp")):
        raise row.fault(["Timestamp"], f"has been rounded by a spreadsheet, so the row would be refused. {AFRESH}")
    return {}


def _check_ad_id(row: RawRow) -> dict[str, str]:
    for level in ("Campaign", "Ad Set", "Ad"):
        if row.text(f"{level} Name") and not row.id(f"{level} ID"):
            raise InputError(
                f"{row.place} has no {level} ID, so uploading it would create {row.text(f'{level} Name')!r}. "
                "Publish or discard the drafts in Ads Manager, and export again."
            )
    return {}


@dataclass(frozen=True)
class UploadRules:
    separators: tuple[str, ...]
    """Those that it reads. Anything else has been through a spreadsheet."""
    enabled: str
    paused: str
    needs_ids: bool = True
    needs_every_cell: bool = False
    """Whether a cell that is missing may erase a setting."""
    needs_byte_order_mark: bool = False
    most_rows: int = _WORKBOOK_ROWS
    most_bytes: int | None = None
    left_out: tuple[str, ...] = ()
    """Columns that do harm even with the value that they had."""
    first_rows: Callable[[RawSheet], list[RawRow]] = lambda _: []
    required_cells: Callable[[RawRow], dict[str, str]] = _as_it_is
    """The cells that every row needs besides the plan's, by header. It refuses a row that is not safe to send."""


RULES = {
    "google-ads": UploadRules(("\t", ","), "Enabled", "Paused", needs_ids=False),
    "microsoft": UploadRules(
        (",", "\t", WORKBOOK),
        "Active",
        "Paused",
        needs_byte_order_mark=True,
        most_rows=4_000_000 - 2,
        most_bytes=100_000_000,
        left_out=("Bid Strategy Type",),  # updating it wipes the strategy's targets and caps
        first_rows=_microsoft_version,
        required_cells=_microsoft_cells,
    ),
    "dv360": UploadRules(
        (",",), "Active", "Paused", needs_every_cell=True, most_rows=10_000 - 1, required_cells=_check_timestamp
    ),
    "meta": UploadRules(
        ("\t", ",", WORKBOOK),
        "ACTIVE",
        "PAUSED",
        needs_every_cell=True,
        most_bytes=2_000_000,
        required_cells=_check_ad_id,
    ),
    "amazon": UploadRules((WORKBOOK,), "enabled", "paused", required_cells=lambda _: {"Operation": "Update"}),
}
