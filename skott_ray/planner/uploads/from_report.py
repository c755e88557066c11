"""Building an upload without an export: Google's web upload or a Microsoft Bulk file, from the ids in a report."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from skott_ray.errors import InputError
from skott_ray.planner.platforms.facts import PLATFORMS
from skott_ray.planner.reports.exports.matching import Identity, format_names
from skott_ray.planner.reports.exports.reading import FORMATS
from skott_ray.planner.reports.exports.sheets import RawRow, RawSheet, plain_id
from skott_ray.planner.uploads.changes import EARLIER_PLAN, ESTIMATE, CellChange, Edit, UploadDraft, format_amount
from skott_ray.planner.uploads.rules import RULES
from skott_ray.support.files import guard_text


@dataclass(frozen=True)
class _Address:
    """The ids and names by which a row of an upload finds its campaign or ad group."""

    account_id: str
    campaign_id: str
    campaign: str
    ad_group_id: str = ""
    ad_group: str = ""


@dataclass(frozen=True)
class _Template:
    """The columns of one platform's upload."""

    all_headers: tuple[str, ...]
    address_cells: Callable[[_Address], dict[str, str]]
    """Returns the cells that identify a row, by header."""
    status_headers: dict[str, str]
    """By level."""
    bid_headers: dict[str, str]
    """By unit."""

    def headers(self, several_accounts: bool) -> list[str]:
        """Return the headers of a file. On Google, only a manager account's upload names the account."""
        return [header for header in self.all_headers if header != "Customer ID" or several_accounts]

    def header_for(self, edit: Edit) -> str | None:
        """Return the header of the cell that makes an edit, or None if the template has none for it."""
        level = edit.identity.level
        if edit.setting == "budget":
            return "Budget" if level == "campaign" and edit.kind in ("", "daily") else None
        if edit.setting == "bid":
            return self.bid_headers.get(edit.kind) if level == "ad group" else None
        return self.status_headers.get(level)


class _PlacedEdit(NamedTuple):
    """An edit, with the column and the row that it goes in."""

    edit: Edit
    header: str
    address: _Address


def _google_address_cells(address: _Address) -> dict[str, str]:
    return {
        "Row Type": "Ad group" if address.ad_group_id else "Campaign",
        "Action": "Edit",
        "Customer ID": address.account_id,
        "Campaign ID": address.campaign_id,
        "Campaign": _unless_formula(address.campaign),
        "Ad group ID": address.ad_group_id,
        "Ad group": _unless_formula(address.ad_group),
    }


def _microsoft_address_cells(address: _Address) -> dict[str, str]:
    # Reports also have an account's number, such as F1234ABC, which is not its id.
    account_id = address.account_id if address.account_id.isdigit() else ""
    return {
        "Type": "Ad Group" if address.ad_group_id else "Campaign",
        "Id": address.ad_group_id or address.campaign_id,
        "Parent Id": address.campaign_id if address.ad_group_id else account_id,
        "Account Id": account_id,
    }


def _unless_formula(name: str) -> str:
    """Leave out a name that a spreadsheet would run. A guard would rename the object, and its id is enough."""
    return name if guard_text(name) == name else ""


TEMPLATES = {
    "google-ads": _Template(
        (
            *("Row Type", "Action", "Customer ID", "Campaign status", "Campaign ID", "Campaign", "Budget"),
            *("Ad group status", "Ad group ID", "Ad group", "Default max. CPC", "Max. CPM"),
        ),
        _google_address_cells,
        status_headers={"campaign": "Campaign status", "ad group": "Ad group status"},
        bid_headers={"cpc": "Default max. CPC", "cpm": "Max. CPM"},
    ),
    "microsoft": _Template(
        ("Type", "Status", "Id", "Parent Id", "Account Id", "Budget", "Budget Type", "Cpc Bid", "Cpm Bid", "Name"),
        _microsoft_address_cells,
        status_headers={"campaign": "Status", "ad group": "Status"},
        bid_headers={"cpc": "Cpc Bid", "cpm": "Cpm Bid"},
    ),
}


def fill_template(platform: str, edits: Sequence[Edit]) -> UploadDraft:
    """Return a draft with a row for each campaign or ad group that changes. Raises InputError if ids are lacking."""
    template = TEMPLATES[platform]
    headers = template.headers(several_accounts=len({edit.identity.account_id for edit in edits}) > 1)
    sheet = RawSheet("the report", headers, saved_header=headers, separator=",")
    draft = UploadDraft(platform, [sheet])

    placed = []
    for edit in edits:
        header = template.header_for(edit)
        if not header:
            cause = f"a report does not show enough of them. Give the export: {FORMATS[platform].where_to_export}"
            draft.leave_to_user(edit, cause)
        elif edit.is_change:
            placed.append(_PlacedEdit(edit, header, _build_address(edit.identity)))
    _check_ids(platform, placed)

    paused_campaigns = {
        address.campaign_id for edit, _, address in placed if edit.setting == "pause" and not address.ad_group_id
    }
    rows: dict[tuple[str, str], RawRow] = {}
    for edit, header, address in placed:
        if address.ad_group_id and address.campaign_id in paused_campaigns:
            continue
        ids = (address.campaign_id, address.ad_group_id)
        row = rows.setdefault(ids, sheet.new_row(template.address_cells(address)))
        column = headers.index(header)
        if column in draft.changes.get(row, ()):
            raise InputError(f"{edit.name!r} has the same id as another row of the plan. Download the report again.")
        draft.change(row, column, _build_change(edit))
        if header == "Budget" and "Budget Type" in headers:
            # Without its type, a budget is not read.
            old_type = "DailyBudgetStandard" if _can_be_undone(edit) else None
            draft.change(row, headers.index("Budget Type"), CellChange("", "DailyBudgetStandard", old_type))
    sheet.rows = list(rows.values())
    draft.notes += _list_notes(platform, [each.edit for each in placed], sheet)
    return draft


def _build_address(identity: Identity) -> _Address:
    account_id = plain_id(identity.account_id)
    campaign_id = plain_id(identity.campaign_id)
    own_id = plain_id(identity.own_id)
    if identity.level == "campaign":
        return _Address(account_id, campaign_id or own_id, identity.campaign_name or identity.own_name)
    return _Address(account_id, campaign_id, identity.campaign_name, own_id, identity.own_name)


def _check_ids(platform: str, placed: list[_PlacedEdit]) -> None:
    """Raise InputError unless every row has its ids."""
    lacking = [
        edit.name
        for edit, _, address in placed
        if not address.campaign_id.isdigit()
        or (edit.identity.level != "campaign" and not address.ad_group_id.isdigit())
    ]
    if lacking:
        raise InputError(
            f"No upload can be written for {PLATFORMS[platform].title}: the report lacks the ids of "
            f"{format_names(list(dict.fromkeys(lacking)))}, and a name that does not match would create a campaign. "
            "Add the columns Campaign ID and, for ad groups, Ad group ID to the report, or give the export with "
            f"--settings: {FORMATS[platform].where_to_export}."
        )


def _can_be_undone(edit: Edit) -> bool:
    return edit.setting == "pause" or (edit.source != ESTIMATE and 0 < edit.current < math.inf)


def _build_change(edit: Edit) -> CellChange:
    if edit.setting == "pause":
        return CellChange("pause", RULES[edit.platform].paused, RULES[edit.platform].enabled)
    old = format_amount(edit.current) if _can_be_undone(edit) else None
    return CellChange(edit.setting, format_amount(edit.amount), old)


def _list_notes(platform: str, edits: list[Edit], sheet: RawSheet) -> list[str]:
    """Return what the user must know of an upload that was made without an export."""
    notes = []
    irreversible = [edit.name for edit in edits if not _can_be_undone(edit)]
    if irreversible:
        notes.append(
            f"The undo file cannot restore the budgets of {format_names(irreversible)}: what they are now is only an "
            "estimate. Note them down before uploading, or give the export with --settings."
        )
    if any(edit.source == EARLIER_PLAN for edit in edits):
        notes.append("Where the report has no current setting, the undo file goes back to the earlier plan's.")
    if any(edit.setting == "bid" for edit in edits):
        notes.append("Keywords with bids of their own keep them. Give the export with --settings to move those too.")
    if platform == "microsoft" and any(not row.text("Account Id") for row in sheet.rows):
        notes.append("The report has no account id, which the web upload asks for. Fill in the column Account Id.")
    return notes
