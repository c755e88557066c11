"""A plan as Google's web upload or a Microsoft Bulk file, made from the ids of a report."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from skott_ray.errors import InputError
from skott_ray.planner.platforms.facts import PLATFORMS
from skott_ray.planner.reports.exports.matching import listed
from skott_ray.planner.reports.exports.raw_sheets import RawRow, RawSheet, plain_id
from skott_ray.planner.reports.exports.recognizing import WHERE_TO_EXPORT
from skott_ray.planner.uploads.drafts import CellChange, UploadDraft, amount_text
from skott_ray.planner.uploads.orders import EARLIER_PLAN, ESTIMATE, Order
from skott_ray.planner.uploads.upload_rules import RULES
from skott_ray.support.files import guard_text


@dataclass(frozen=True)
class _Address:
    account_id: str
    campaign_id: str
    campaign: str
    ad_group_id: str = ""
    ad_group: str = ""


def _google_cells(at: _Address) -> dict[str, str]:
    return {
        "Row Type": "Ad group" if at.ad_group_id else "Campaign",
        "Action": "Edit",
        "Customer ID": at.account_id,
        "Campaign ID": at.campaign_id,
        "Campaign": _unless_formula(at.campaign),
        "Ad group ID": at.ad_group_id,
        "Ad group": _unless_formula(at.ad_group),
    }


def _microsoft_cells(at: _Address) -> dict[str, str]:
    # Reports also have an account's number, such as F1234ABC, which is not its id.
    account_id = at.account_id if at.account_id.isdigit() else ""
    return {
        "Type": "Ad Group" if at.ad_group_id else "Campaign",
        "Id": at.ad_group_id or at.campaign_id,
        "Parent Id": at.campaign_id if at.ad_group_id else account_id,
        "Account Id": account_id,
    }


def _unless_formula(name: str) -> str:
    """A guard would rename the object, so its id stands alone."""
    return name if guard_text(name) == name else ""


@dataclass(frozen=True)
class _Template:
    headers: tuple[str, ...]
    cells: Callable[[_Address], dict[str, str]]
    status: dict[str, str]
    """The header for each level."""
    bid: dict[str, str]
    """The header for each unit."""


TEMPLATES = {
    "google-ads": _Template(
        (
            *("Row Type", "Action", "Customer ID", "Campaign status", "Campaign ID", "Campaign", "Budget"),
            *("Ad group status", "Ad group ID", "Ad group", "Default max. CPC", "Max. CPM"),
        ),
        _google_cells,
        {"campaign": "Campaign status", "ad group": "Ad group status"},
        {"cpc": "Default max. CPC", "cpm": "Max. CPM"},
    ),
    "microsoft": _Template(
        ("Type", "Status", "Id", "Parent Id", "Account Id", "Budget", "Budget Type", "Cpc Bid", "Cpm Bid", "Name"),
        _microsoft_cells,
        {"campaign": "Status", "ad group": "Status"},
        {"cpc": "Cpc Bid", "cpm": "Cpm Bid"},
    ),
}


def fill_template(platform: str, orders: Sequence[Order]) -> UploadDraft:
    template, draft = TEMPLATES[platform], UploadDraft(platform)
    accounts = {order.identity["account_id"] for order in orders}
    # Only a manager account's upload names the account.
    headers = [header for header in template.headers if header != "Customer ID" or len(accounts) > 1]
    sheet = RawSheet("the report", headers, headers, ",")
    draft.sheets.append(sheet)

    placed = []
    for order in (order for order in orders if order.is_change):
        if header := _header_for(order, template):
            placed.append((order, header, _address_of(order)))
        else:
            draft.leave(order, f"a report does not show enough of them. Give the export: {WHERE_TO_EXPORT[platform]}")
    _check_ids(platform, [(order, address) for order, _, address in placed])

    rows: dict[tuple[str, str], RawRow] = {}
    paused = {at.campaign_id for order, _, at in placed if order.setting == "pause" and not at.ad_group_id}
    for order, header, at in placed:
        if at.ad_group_id and at.campaign_id in paused:
            continue
        row = rows.setdefault((at.campaign_id, at.ad_group_id), sheet.new_row(template.cells(at)))
        if headers.index(header) in draft.changes.get(row, ()):
            raise InputError(f"{order.name!r} has the same id as another row of the plan. Download the report again.")
        draft.change(row, headers.index(header), _change_of(order))
        if header == "Budget" and "Budget Type" in headers:
            # Without its type, a budget is not read.
            draft.change(row, headers.index("Budget Type"), _budget_type(order))
    sheet.rows = list(rows.values())
    draft.notes += _notes(platform, [order for order, _, _ in placed], sheet)
    return draft


def _header_for(order: Order, template: _Template) -> str | None:
    level = order.identity["level"]
    if order.setting == "budget":
        return "Budget" if level == "campaign" and order.kind in ("", "daily") else None
    if order.setting == "bid":
        return template.bid.get(order.kind) if level == "ad group" else None
    return template.status.get(level)


def _address_of(order: Order) -> _Address:
    known = order.identity
    account_id, campaign_id, own_id = (plain_id(known[f"{part}_id"]) for part in ("account", "campaign", "own"))
    if known["level"] == "campaign":
        return _Address(account_id, campaign_id or own_id, known["campaign_name"] or known["own_name"])
    return _Address(account_id, campaign_id, known["campaign_name"], own_id, known["own_name"])


def _check_ids(platform: str, placed: list[tuple[Order, _Address]]) -> None:
    lacking = [
        order.name
        for order, at in placed
        if not (at.campaign_id.isdigit() and (order.identity["level"] == "campaign" or at.ad_group_id.isdigit()))
    ]
    if lacking:
        raise InputError(
            f"No upload can be written for {PLATFORMS[platform].title}: the report lacks the ids of "
            f"{listed(list(dict.fromkeys(lacking)))}, and a name that does not match would create a campaign. Add the "
            "columns Campaign ID and, for ad groups, Ad group ID to the report, or give the export with --settings: "
            f"{WHERE_TO_EXPORT[platform]}."
        )


def _can_be_undone(order: Order) -> bool:
    return order.setting == "pause" or (order.source != ESTIMATE and 0 < order.current < math.inf)


def _change_of(order: Order) -> CellChange:
    if order.setting == "pause":
        return CellChange("pause", RULES[order.platform].paused, RULES[order.platform].enabled)
    old = amount_text(order.current) if _can_be_undone(order) else None
    return CellChange(order.setting, amount_text(order.amount), old)


def _budget_type(order: Order) -> CellChange:
    return CellChange("", "DailyBudgetStandard", "DailyBudgetStandard" if _can_be_undone(order) else None)


def _notes(platform: str, orders: list[Order], sheet: RawSheet) -> list[str]:
    notes = []
    if unknown := [order.name for order in orders if not _can_be_undone(order)]:
        notes.append(
            f"The undo file cannot restore the budgets of {listed(unknown)}: what they are now is only an estimate. "
            "Note them down before uploading, or give the export with --settings."
        )
    if any(order.source == EARLIER_PLAN for order in orders):
        notes.append("Where the report has no current setting, the undo file goes back to the earlier plan's.")
    if any(order.setting == "bid" for order in orders):
        notes.append("Keywords with bids of their own keep them. Give the export with --settings to move those too.")
    if platform == "microsoft" and any(not row.text("Account Id") for row in sheet.rows):
        notes.append("The report has no account id, which the web upload asks for. Fill in the column Account Id.")
    return notes
