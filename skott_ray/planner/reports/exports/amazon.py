"""The Sponsored Products sheet of an Amazon bulksheet: a row for each entity, with the ids of those above it."""

from collections.abc import Iterator

from skott_ray.planner.platforms.jargon import word_key
from skott_ray.planner.reports.exports.sheets import RawRow, RawSheet
from skott_ray.planner.reports.exports.tree import ExportFormat, ExportNode

_PLATFORM = "amazon"
# The entities below an ad group that have a bid, with the header of their id. Both count as keywords.
_BID_ENTITIES = {"keyword": "Keyword ID", "producttargeting": "Product Targeting ID"}


def is_sponsored_products(sheet: RawSheet) -> bool:
    """Return whether a bulksheet's sheet has no rows of another product, such as Sponsored Brands."""
    return all(word_key(row.text("Product")) in ("sponsoredproducts", "") for row in sheet.rows)


def _recognizes(sheet: RawSheet) -> bool:
    return all(map(sheet.has, ("Product", "Entity", "Operation", "Campaign ID")))


def _read_nodes(sheet: RawSheet) -> Iterator[ExportNode]:
    for row in sheet.rows:
        if word_key(row.text("Operation")) not in ("", "update"):
            problem = "shows that this file is an upload. Give a bulksheet as it was downloaded."
            raise row.cell_error(["Operation"], problem)
        entity = word_key(row.text("Entity"))
        if entity == "campaign":
            yield _read_campaign(row)
        elif entity == "adgroup":
            yield _read_ad_group(row)
            yield _named_campaign(row)
        elif entity in _BID_ENTITIES and row.amount("Bid"):
            yield _read_keyword(row, row.id(_BID_ENTITIES[entity]))


def _named_node(row: RawRow, level: str, prefix: str, *above: str) -> ExportNode:
    """Return the node that a row names in the columns that start with `prefix`, which may be the row's parent."""
    own_id = row.id(f"{prefix} ID")
    name = row.text(f"{prefix} Name") or row.text(f"{prefix} Name (Informational only)")
    node = ExportNode.identified(_PLATFORM, level, own_id, [*above, name])
    node.strategy = "cpc"
    node.read_status(row, f"{prefix} State (Informational only)")
    return node


def _named_campaign(row: RawRow) -> ExportNode:
    return _named_node(row, "campaign", "Campaign")


def _named_ad_group(row: RawRow) -> ExportNode:
    campaign = _named_campaign(row)
    node = _named_node(row, "ad group", "Ad Group", *campaign.path)
    node.parent = campaign.key
    return node


def _read_campaign(row: RawRow) -> ExportNode:
    node = _named_campaign(row)
    node.read_own_row(row, "State")
    node.read_budget(row, "daily", "Daily Budget")
    node.start = row.day("Start Date", order="")
    node.end = row.day("End Date", order="")
    return node


def _read_ad_group(row: RawRow) -> ExportNode:
    node = _named_ad_group(row)
    node.read_own_row(row, "State")
    node.read_bids(row, cpc="Ad Group Default Bid")
    return node


def _read_keyword(row: RawRow, own_id: str) -> ExportNode:
    name = row.text("Keyword Text") or row.text("Product Targeting Expression")
    node = ExportNode(_PLATFORM, "keyword", (row.text("Entity"), own_id or f"line {row.line}"), own_id, name)
    node.parent = _named_ad_group(row).key
    node.read_bids(row, cpc="Bid")
    node.read_own_row(row, "State")
    return node


FORMAT = ExportFormat(
    _PLATFORM,
    amount_headers=("Daily Budget", "Ad Group Default Bid", "Bid"),
    recognizes=_recognizes,
    read_nodes=_read_nodes,
    where_to_export="in the Amazon Ads console, Sponsored ads > Bulk operations > Create spreadsheet for download",
)
