"""Meta Ads Manager's export: a row for each ad, which repeats its ad set and its campaign."""

from collections.abc import Iterator

from skott_ray.planner.platforms.jargon import word_key
from skott_ray.planner.reports.exports.export_nodes import ExportNode
from skott_ray.planner.reports.exports.raw_sheets import AFRESH, RawRow, RawSheet

PLATFORM = "meta"
_BUDGETS = [f"{level} {kind} Budget" for level in ("Campaign", "Ad Set") for kind in ("Daily", "Lifetime")]
AMOUNTS = (*_BUDGETS, "Bid Amount")
AD_SET_STATUS = ("Ad Set Run Status", "Ad Set Status")

_FORMULA_GUARD = "< >"
_BID_CAPS = ("bidcap", "lowestcostwithbidcap")
_PER_THOUSAND_GOALS = ("reach", "impressions")


def recognizes(sheet: RawSheet) -> bool:
    return sheet.has("Campaign Name") and sheet.has("Ad Set Run Status", *_BUDGETS) and not sheet.has("media_object")


def read_nodes(sheet: RawSheet) -> Iterator[ExportNode]:
    campaigns: dict[str, ExportNode] = {}
    ad_sets: dict[str, ExportNode] = {}
    for row in sheet.rows:
        campaign = _gather(campaigns, _node(row, "campaign", "Campaign"), row)
        if row.text("Ad Set ID") or row.text("Ad Set Name"):
            ad_set = _gather(ad_sets, _node(row, "ad group", "Ad Set", *campaign.path), row)
            ad_set.parent = campaign.key
    for node in campaigns.values():
        yield _read(node, "Campaign", ("Campaign Status",), "Campaign Start Time", "Campaign Stop Time")
    for node in ad_sets.values():
        yield _read_bid(_read(node, "Ad Set", AD_SET_STATUS, "Ad Set Time Start", "Ad Set Time Stop"))


def _node(row: RawRow, level: str, prefix: str, *above: str) -> ExportNode:
    own_id, name = row.id(f"{prefix} ID"), row.text(f"{prefix} Name").removeprefix(_FORMULA_GUARD).strip()
    return ExportNode(PLATFORM, level, (own_id,) if own_id else ("", *above, name), own_id, name)


def _gather(nodes: dict[str, ExportNode], node: ExportNode, row: RawRow) -> ExportNode:
    node = nodes.setdefault(node.key, node)
    node.rows.append(row)
    return node


def _agreed_row(node: ExportNode, *headers: str) -> RawRow:
    first = node.rows[0]
    for row in node.rows[1:]:
        for header in headers:
            if row.text(header) != first.text(header):
                raise row.fault([header], f"differs from line {first.line}, which is also of {node.name!r}. {AFRESH}")
    return first


def _read(node: ExportNode, prefix: str, status: tuple[str, ...], start: str, end: str) -> ExportNode:
    daily, lifetime = f"{prefix} Daily Budget", f"{prefix} Lifetime Budget"
    row = _agreed_row(node, daily, lifetime, *status)
    if row.amount(daily) and row.amount(lifetime):
        raise row.fault([lifetime], f"stands beside a daily budget, and Meta allows only one of them. {AFRESH}")
    node.read_status(row, *status)
    node.read_budget(row, "daily", daily)
    node.read_budget(row, "lifetime", lifetime)
    node.start, node.end = row.day(start), row.day(end)
    return node


def _read_bid(node: ExportNode) -> ExportNode:
    """A bid cap is per optimized result, so it is a CPM only where the result is a thousand impressions."""
    row = _agreed_row(node, "Bid Amount")
    is_capped = word_key(row.text("Ad Set Bid Strategy") or row.text("Campaign Bid Strategy")) in _BID_CAPS
    is_per_thousand = word_key(row.text("Optimization Goal")) in _PER_THOUSAND_GOALS
    if is_capped and is_per_thousand and word_key(row.text("Billing Event")) in ("", "impressions"):
        node.read_bids(row, cpm="Bid Amount")
    node.strategy = "cpm" if node.bids else "automatic"
    return node
