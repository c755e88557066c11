"""Display & Video 360's Structured Data Files: one of line items and one of insertion orders."""

import math
import re
from collections.abc import Iterator
from datetime import date
from typing import NamedTuple

from skott_ray.planner.platforms.jargon import word_key
from skott_ray.planner.reports.exports.sheets import DOWNLOAD_AGAIN, RawRow, RawSheet, parse_day
from skott_ray.planner.reports.exports.tree import CellAmount, DateRange, ExportFormat, ExportNode

_PLATFORM = "dv360"
# The start of each item of "(900.0; 11/01/2026; 11/30/2026; ; ;);(...);".
_SEGMENT = re.compile(r"(?:^|(?<=\);))\s*\(\s*(?P<amount>\d+(?:\.\d+)?(?:E\d+)?)\s*;(?P<start>[^;]*);(?P<end>[^;]*);")


class _Segment(NamedTuple):
    """An insertion order's budget for a range of days."""

    budget: CellAmount
    start: date
    end: date


def _recognizes(sheet: RawSheet) -> bool:
    has_ids = sheet.has("Io Id") and sheet.has("Line Item Id", "Budget Segments")
    return has_ids and sheet.has("Timestamp", "Pacing") and not sheet.has("media_object")


def _read_nodes(sheet: RawSheet) -> Iterator[ExportNode]:
    for row in sheet.rows:
        if sheet.has("Line Item Id"):
            order = ExportNode.identified(_PLATFORM, "insertion order", row.id("Io Id"), [row.text("Io Name")])
            yield order
            yield _read_line_item(row, order)
        else:
            yield _read_insertion_order(row)


def _read_status_and_pacing(node: ExportNode, row: RawRow) -> None:
    """Set the node's row and status, and its budget if it is paced by a daily amount of money."""
    node.read_own_row(row, "Status")
    if _counts_money(row) and not _is_automatic(row) and word_key(row.text("Pacing")) == "daily":
        node.read_budget(row, "daily", "Pacing Amount")


def _is_automatic(row: RawRow) -> bool:
    """Return whether the platform allocates the row's budget from its insertion order's."""
    return "auto" in word_key(row.text("Budget Type"))


def _counts_money(row: RawRow) -> bool:
    """Return whether the row's budget is in money, and not in impressions."""
    budget_type = word_key(row.text("Budget Type"))
    if budget_type not in ("", "amount", "unlimited", "trueviewbudget", "impressions") and not _is_automatic(row):
        raise row.cell_error(["Budget Type"], f"is not a known type of budget. {DOWNLOAD_AGAIN}")
    return budget_type != "impressions"


def _read_line_item(row: RawRow, order: ExportNode) -> ExportNode:
    node = ExportNode.identified(_PLATFORM, "ad group", row.id("Line Item Id"), [order.id, row.text("Name")])
    node.parent = order.key
    _read_status_and_pacing(node, row)
    budget_type = word_key(row.text("Budget Type"))
    is_flight_paced = word_key(row.text("Pacing")) == "flight"
    if node.budget:
        if budget_type == "amount":
            node.flight_budget = row.amount("Budget Amount") or math.nan
    elif budget_type == "amount" or (budget_type == "trueviewbudget" and is_flight_paced):
        node.read_budget(row, "lifetime", "Budget Amount")
    elif budget_type == "unlimited" or _is_automatic(row):
        node.draws_on = order.key
    # YouTube's bids sit on ad groups, in another file.
    is_youtube = word_key(row.text("TrueView Bid Strategy Type")) not in ("", "none")
    node.strategy = "automatic" if is_youtube else row.text("Bid Strategy Type")
    if word_key(node.strategy) == "fixed":
        node.read_bids(row, cpm="Bid Strategy Value")
    node.start = _read_own_day(row, "Start Date")
    node.end = _read_own_day(row, "End Date")
    return node


def _read_own_day(row: RawRow, header: str) -> date | None:
    """Return a line item's date, or None if it is "Same as Insertion Order"."""
    return None if word_key(row.text(header)).startswith("sameas") else row.day(header)


def _read_insertion_order(row: RawRow) -> ExportNode:
    node = ExportNode.identified(_PLATFORM, "insertion order", row.id("Io Id"), [row.text("Name")])
    _read_status_and_pacing(node, row)
    node.overrides_child_budgets = word_key(row.text("Auto Budget Allocation")) == "true" or not _counts_money(row)
    segments = sorted(_read_segments(row), key=lambda segment: segment.start)
    if not segments:
        return node
    node.start = segments[0].start
    node.end = segments[-1].end
    # An upload takes effect today, so the segment that matters is the first one that has not ended.
    current = next((segment for segment in segments if segment.end >= date.today()), segments[-1])
    if node.budget:
        if current is segments[-1]:
            node.flight_budget = current.budget.value
            node.budget_dates = DateRange(current.start, current.end)
    elif _counts_money(row):
        node.budget = current.budget
        node.budget_type = "lifetime"
        node.budget_dates = DateRange(current.start, current.end)
    return node


def _read_segments(row: RawRow) -> Iterator[_Segment]:
    column = row.sheet.column("Budget Segments") or 0
    matches = list(_SEGMENT.finditer(row.cells.get(column, "")))
    error = row.cell_error(["Budget Segments"], f"is not a list of (amount; start; end;). {DOWNLOAD_AGAIN}")
    if row.text("Budget Segments") and not matches:
        raise error
    for match in matches:
        start = parse_day(match["start"], "mdy")
        end = parse_day(match["end"], "mdy")
        if not (start and end):
            raise error
        yield _Segment(CellAmount(float(match["amount"]), column, match.span("amount")), start, end)


FORMAT = ExportFormat(
    _PLATFORM,
    amount_headers=("Budget Amount", "Pacing Amount", "Bid Strategy Value"),
    recognizes=_recognizes,
    read_nodes=_read_nodes,
    where_to_export="in Display & Video 360, Download SDF in the menu of a campaign or insertion order",
)
