"""Display & Video 360's Structured Data Files: one of line items and one of insertion orders."""

import re
from collections.abc import Iterator
from datetime import date

from skott_ray.planner.platforms.jargon import word_key
from skott_ray.planner.reports.exports.export_nodes import CellAmount, ExportNode
from skott_ray.planner.reports.exports.raw_sheets import AFRESH, RawRow, RawSheet, day_of

PLATFORM = "dv360"
AMOUNTS = ("Budget Amount", "Pacing Amount", "Bid Strategy Value")

_SEGMENT = re.compile(r"(?:^|(?<=\);))\s*\(\s*(\d+(?:\.\d+)?(?:E\d+)?)\s*;([^;]*);([^;]*);")


def recognizes(sheet: RawSheet) -> bool:
    has_ids = sheet.has("Io Id") and sheet.has("Line Item Id", "Budget Segments")
    return has_ids and sheet.has("Timestamp", "Pacing") and not sheet.has("media_object")


def read_nodes(sheet: RawSheet) -> Iterator[ExportNode]:
    for row in sheet.rows:
        if sheet.has("Line Item Id"):
            order = _node("insertion order", row.id("Io Id"), row.text("Io Name"))
            yield from (order, _read_line_item(row, order))
        else:
            yield _read_order(row)


def _node(level: str, own_id: str, name: str, *above: str) -> ExportNode:
    return ExportNode(PLATFORM, level, (own_id,) if own_id else ("", *above, name), own_id, name)


def _read(node: ExportNode, row: RawRow) -> ExportNode:
    node.rows = [row]
    node.read_status(row, "Status")
    if _counts_money(row) and word_key(row.text("Pacing")) == "daily":
        node.read_budget(row, "daily", "Pacing Amount")
    return node


def _counts_money(row: RawRow) -> bool:
    budget_type = word_key(row.text("Budget Type"))
    if budget_type not in ("", "amount", "unlimited", "trueviewbudget", "impressions"):
        raise row.fault(["Budget Type"], f"is not a known type of budget. {AFRESH}")
    return budget_type != "impressions"


def _read_line_item(row: RawRow, order: ExportNode) -> ExportNode:
    node = _read(_node("ad group", row.id("Line Item Id"), row.text("Name"), order.id), row)
    node.parent = order.key
    budget_type, is_flight = word_key(row.text("Budget Type")), word_key(row.text("Pacing")) == "flight"
    if not node.budget and (budget_type == "amount" or (budget_type == "trueviewbudget" and is_flight)):
        node.read_budget(row, "lifetime", "Budget Amount")
    if not node.budget and budget_type == "unlimited":
        node.draws_on = order.key
    # YouTube's bids sit on ad groups, in another file.
    is_youtube = word_key(row.text("TrueView Bid Strategy Type")) not in ("", "none")
    node.strategy = "automatic" if is_youtube else row.text("Bid Strategy Type")
    if word_key(node.strategy) == "fixed":
        node.read_bids(row, cpm="Bid Strategy Value")
    node.start, node.end = (
        None if word_key(row.text(header)).startswith("sameas") else row.day(header)
        for header in ("Start Date", "End Date")
    )
    return node


def _read_order(row: RawRow) -> ExportNode:
    node = _read(_node("insertion order", row.id("Io Id"), row.text("Name")), row)
    node.overrules_budgets = word_key(row.text("Auto Budget Allocation")) == "true" or not _counts_money(row)
    if segments := sorted(_segments(row), key=lambda segment: segment[1]):
        node.start, node.end = segments[0][1], segments[-1][2]
        if not node.budget and _counts_money(row):
            # An upload takes effect today, so the segment that matters is the first one that has not ended.
            budget, start, end = next((segment for segment in segments if segment[2] >= date.today()), segments[-1])
            node.budget, node.budget_type, node.budget_days = budget, "lifetime", (start, end)
    return node


def _segments(row: RawRow) -> Iterator[tuple[CellAmount, date, date]]:
    column = row.sheet.column("Budget Segments") or 0
    found = list(_SEGMENT.finditer(row.cells.get(column, "")))
    fault = row.fault(["Budget Segments"], f"is not a list of (amount; start; end;). {AFRESH}")
    if row.text("Budget Segments") and not found:
        raise fault
    for segment in found:
        start, end = day_of(segment[2], "mdy"), day_of(segment[3], "mdy")
        if not (start and end):
            raise fault
        yield CellAmount(float(segment[1]), column, segment.span(1)), start, end
