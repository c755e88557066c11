"""What each platform demands of a file that is uploaded to it."""

from collections.abc import Callable
from dataclasses import dataclass

from skott_ray.errors import InputError
from skott_ray.planner.platforms.jargon import word_key
from skott_ray.planner.reports.exports.microsoft import has_shared_budget, record_type
from skott_ray.planner.reports.exports.sheets import DOWNLOAD_AGAIN, RawRow, RawSheet
from skott_ray.support.files import guard_text
from skott_ray.support.tables.text import is_rounded_id

# The `RawSheet.separator` of a workbook.
_WORKBOOK = ""
_MAX_WORKBOOK_ROWS = 1_048_575


@dataclass(frozen=True)
class UploadRules:
    """The form of one platform's upload."""

    separators: tuple[str, ...]
    """Those that it reads. An export with any other has been through a spreadsheet."""
    enabled: str
    paused: str
    """Its words for the two statuses."""
    needs_ids: bool = True
    """Whether a row without an id would create an object."""
    needs_every_cell: bool = False
    """Whether a cell that is missing may erase a setting."""
    needs_byte_order_mark: bool = False
    max_rows: int = _MAX_WORKBOOK_ROWS
    """The limit on a file's changed rows, which leaves room for the header and `first_rows`."""
    max_bytes: int | None = None
    omitted_headers: tuple[str, ...] = ()
    """Columns that do harm even with the value that they had."""
    first_rows: Callable[[RawSheet], list[RawRow]] = lambda _: []
    """Returns the rows that every file must start with."""
    required_cells: Callable[[RawRow], dict[str, str]] = lambda _: {}
    """Returns the cells that a row needs besides the plan's, by header. Raises InputError if it is not safe to send."""


def _microsoft_version_row(sheet: RawSheet) -> list[RawRow]:
    """Return the export's Format Version row, or a new one if it has none or a spreadsheet has made its 6.0 a 6."""
    if not sheet.has("Name"):
        raise InputError(f"{sheet.name} lacks the Name column, where an upload must state its format. {DOWNLOAD_AGAIN}")
    stated = [row for row in sheet.rows if record_type(row) == "formatversion" and row.text("Name") != "6"]
    return stated[:1] or [sheet.new_row({"Type": "Format Version", "Name": "6.0"})]


def _microsoft_cells(row: RawRow) -> dict[str, str]:
    """Blank out what would make the row fail or look like a formula, since a blank changes nothing there.

    A budget is also given its type, without which it is not read.
    """
    name_headers = ("Campaign", "Ad Group", "Keyword", "Budget Name")
    blanked = [header for header in name_headers if guard_text(row.text(header)) != row.text(header)]
    if word_key(row.text("Status")) not in ("active", "paused"):
        blanked.append("Status")
    if has_shared_budget(row):
        blanked += ["Budget", "Budget Type", "Budget Name"]
    cells = dict.fromkeys(blanked, "")
    if row.text("Budget") and "Budget" not in cells and not row.text("Budget Type"):
        cells["Budget Type"] = "DailyBudgetStandard"
    return cells


def _check_dv360_timestamp(row: RawRow) -> dict[str, str]:
    if is_rounded_id(row.text("Timestamp")):
        problem = f"has been rounded by a spreadsheet, so the row would be refused. {DOWNLOAD_AGAIN}"
        raise row.cell_error(["Timestamp"], problem)
    return {}


def _check_meta_ids(row: RawRow) -> dict[str, str]:
    for level in ("Campaign", "Ad Set", "Ad"):
        if row.text(f"{level} Name") and not row.id(f"{level} ID"):
            raise InputError(
                f"{row.place} has no {level} ID, so uploading it would create {row.text(f'{level} Name')!r}. "
                "Publish or discard the drafts in Ads Manager, and export again."
            )
    return {}


RULES = {
    "google-ads": UploadRules(separators=("\t", ","), enabled="Enabled", paused="Paused", needs_ids=False),
    "microsoft": UploadRules(
        separators=(",", "\t", _WORKBOOK),
        enabled="Active",
        paused="Paused",
        needs_byte_order_mark=True,
        max_rows=4_000_000 - 2,
        max_bytes=100_000_000,
        omitted_headers=("Bid Strategy Type",),  # updating it wipes the strategy's targets and caps
        first_rows=_microsoft_version_row,
        required_cells=_microsoft_cells,
    ),
    "dv360": UploadRules(
        separators=(",",),
        enabled="Active",
        paused="Paused",
        needs_every_cell=True,
        max_rows=10_000 - 1,
        required_cells=_check_dv360_timestamp,
    ),
    "meta": UploadRules(
        separators=("\t", ",", _WORKBOOK),
        enabled="ACTIVE",
        paused="PAUSED",
        needs_every_cell=True,
        max_bytes=2_000_000,
        required_cells=_check_meta_ids,
    ),
    "amazon": UploadRules(
        separators=(_WORKBOOK,),
        enabled="enabled",
        paused="paused",
        required_cells=lambda _: {"Operation": "Update"},
    ),
}
