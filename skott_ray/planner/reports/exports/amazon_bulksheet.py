"""The Sponsored Products sheet of an Amazon bulksheet: a row for each entity, with the ids of those above it."""

from collections.abc import Iterator

from skott_ray.planner.platforms.jargon import word_key
from skott_ray.planner.reports.exports.export_nodes import ExportNode
from skott_ray.planner.reports.exports.raw_sheets import RawRow, RawSheet

PLATFORM = "amazon"
AMOUNTS = ("Daily Budget", "Ad Group Default Bid", "Bid")

_BID_ENTITIES = {"keyword": "Keyword ID", "producttargeting": "Product Targeting ID"}


def recognizes(sheet: RawSheet) -> bool:
    return all(map(sheet.has, ("Product", "Entity", "Operation", "Campaign ID")))


def is_sponsored_products(sheet: RawSheet) -> bool:
    return all(word_key(row.text("Product")) in ("sponsoredproducts", "") for row in sheet.rows)


def read_nodes(sheet: RawSheet) -> Iterator[ExportNode]:
    for row in sheet.rows:
        if word_key(row.text("Operation")) not in ("", "update"):
            raise row.fault(["Operation"], "shows that this file is an upload. Give a bulksheet as it was downloaded.")
        entity = word_key(row.text("Entity"))
        if entity == "campaign":
            yield _read_campaign(row)
        elif entity == "adgroup":
            node = _read(_ad_group(row), row)
            node.read_bids(row, cpc="Ad Group Default Bid")
            yield from (node, _campaign(row))
        elif entity in _BID_ENTITIES and row.amount("Bid"):
            yield _read_keyword(row, row.id(_BID_ENTITIES[entity]))


def _node(row: RawRow, level: str, prefix: str, *above: str) -> ExportNode:
    own_id = row.id(f"{prefix} ID")
    name = row.text(f"{prefix} Name") or row.text(f"{prefix} Name (Informational only)")
    node = ExportNode(PLATFORM, level, (own_id,) if own_id else ("", *above, name), own_id, name, strategy="cpc")
    node.read_status(row, f"{prefix} State (Informational only)")
    return node


def _campaign(row: RawRow) -> ExportNode:
    return _node(row, "campaign", "Campaign")


def _ad_group(row: RawRow) -> ExportNode:
    campaign = _campaign(row)
    node = _node(row, "ad group", "Ad Group", *campaign.path)
    node.parent = campaign.key
    return node


def _read(node: ExportNode, row: RawRow) -> ExportNode:
    node.rows = [row]
    node.read_status(row, "State")
    return node


def _read_campaign(row: RawRow) -> ExportNode:
    node = _read(_campaign(row), row)
    node.read_budget(row, "daily", "Daily Budget")
    node.start, node.end = row.day("Start Date", order=""), row.day("End Date", order="")
    return node


def _read_keyword(row: RawRow, own_id: str) -> ExportNode:
    name = row.text("Keyword Text") or row.text("Product Targeting Expression")
    node = ExportNode(PLATFORM, "keyword", (row.text("Entity"), own_id or f"line {row.line}"), own_id, name)
    node.parent = _ad_group(row).key
    node.read_bids(row, cpc="Bid")
    return _read(node, row)
