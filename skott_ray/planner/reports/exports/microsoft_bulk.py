"""Microsoft Advertising's Bulk file: a row for each record, with its type, its id and its parent's."""

from collections.abc import Iterator

from skott_ray.planner.platforms.jargon import word_key
from skott_ray.planner.reports.exports.export_nodes import ExportNode, stated_budget_type
from skott_ray.planner.reports.exports.raw_sheets import RawRow, RawSheet

PLATFORM = "microsoft"
AMOUNTS = ("Budget", "Cpc Bid", "Cpm Bid", "Bid")

_BID_RECORDS = {"keyword": "keyword", "adgroupproductpartition": "target", "adgroupdynamicsearchadtarget": "target"}


def recognizes(sheet: RawSheet) -> bool:
    return sheet.has("Type") and sheet.has("Id") and sheet.has("Parent Id") and not sheet.has("media_object")


def record_type(row: RawRow) -> str:
    return word_key(row.text("Type"))


def has_shared_budget(row: RawRow) -> bool:
    return record_type(row) == "campaign" and row.id("Budget Id") not in ("", "0")


def read_nodes(sheet: RawSheet) -> Iterator[ExportNode]:
    budgets = {row.id("Id") for row in sheet.rows if record_type(row) == "budget"}
    for row in sheet.rows:
        match record_type(row):
            case "budget":
                yield _read_budget(row)
            case "campaign":
                yield _read_campaign(row)
                if has_shared_budget(row) and row.id("Budget Id") not in budgets:
                    budgets.add(row.id("Budget Id"))
                    yield _read_budget(_budget_row(row))
            case "adgroup":
                yield _read_ad_group(row)
                yield _campaign(row, "Parent Id")
            case other if other in _BID_RECORDS and row.amount("Bid"):
                yield _read_child(row, _BID_RECORDS[other])


def _node(row: RawRow, level: str, id_header: str, *name_headers: str) -> ExportNode:
    # A negative id stands for something that the upload would create.
    own_id = "" if row.id(id_header).startswith("-") else row.id(id_header)
    names = tuple(map(row.text, name_headers))
    return ExportNode(PLATFORM, level, (own_id,) if own_id else ("", *names), own_id, names[-1])


def _campaign(row: RawRow, id_header: str) -> ExportNode:
    return _node(row, "campaign", id_header, "Campaign")


def _read(node: ExportNode, row: RawRow) -> ExportNode:
    node.rows = [row]
    node.read_status(row, "Status")
    return node


def _budget_row(campaign: RawRow) -> RawRow:
    """The record of a shared budget that was not downloaded, from one of its campaigns."""
    copied = {header: campaign.text(header) for header in ("Parent Id", "Account Id", "Budget Name", "Budget Type")}
    return campaign.sheet.new_row(
        {"Type": "Budget", "Id": campaign.text("Budget Id"), "Budget": campaign.text("Budget"), **copied}
    )


def _read_budget(row: RawRow) -> ExportNode:
    node = _node(row, "shared", "Id", "Budget Name")
    node.rows = [row]
    node.read_budget(row, stated_budget_type(row), "Budget")
    return node


def _read_campaign(row: RawRow) -> ExportNode:
    node = _read(_campaign(row, "Id"), row)
    node.account_id = row.id("Parent Id") or row.id("Account Id")
    if has_shared_budget(row):
        node.draws_on = _node(row, "shared", "Budget Id", "Budget Name").key
    else:
        node.read_budget(row, stated_budget_type(row), "Budget")
    node.strategy = row.text("Bid Strategy Type")
    node.start, node.end = row.day("Start Date"), row.day("End Date")
    return node


def _read_ad_group(row: RawRow) -> ExportNode:
    node = _read(_node(row, "ad group", "Id", "Campaign", "Ad Group"), row)
    node.parent = _campaign(row, "Parent Id").key
    node.strategy = row.text("Inherited Bid Strategy Type")
    node.read_bids(row, cpc="Cpc Bid", cpm="Cpm Bid")
    node.start, node.end = row.day("Start Date"), row.day("End Date")
    return node


def _read_child(row: RawRow, level: str) -> ExportNode:
    node = _read(_node(row, level, "Id", "Campaign", "Ad Group", "Match Type", "Keyword"), row)
    node.parent = _node(row, "ad group", "Parent Id", "Campaign", "Ad Group").key
    node.read_bids(row, cpc="Bid")
    return node
