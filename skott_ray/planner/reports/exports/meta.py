"""Meta Ads Manager's export: a row for each ad, which repeats the settings of its ad set and its campaign."""

from collections.abc import Iterator

from skott_ray.planner.platforms.jargon import describe_target, word_key
from skott_ray.planner.reports.exports.sheets import DOWNLOAD_AGAIN, RawRow, RawSheet
from skott_ray.planner.reports.exports.tree import ExportFormat, ExportNode

AD_SET_STATUS = ("Ad Set Run Status", "Ad Set Status")
FORMULA_GUARD = "< >"
"""What Meta puts before a text that a spreadsheet would take for a formula."""

_PLATFORM = "meta"
_BUDGETS = [f"{level} {kind} Budget" for level in ("Campaign", "Ad Set") for kind in ("Daily", "Lifetime")]
_BID_CAP_STRATEGIES = ("bidcap", "lowestcostwithbidcap")
_MIN_BUDGET_OVER_BID_CAP = 5
_PER_THOUSAND_GOALS = ("reach", "impressions")


def _recognizes(sheet: RawSheet) -> bool:
    return sheet.has("Campaign Name") and sheet.has("Ad Set Run Status", *_BUDGETS) and not sheet.has("media_object")


def _read_nodes(sheet: RawSheet) -> Iterator[ExportNode]:
    campaigns: dict[str, ExportNode] = {}
    ad_sets: dict[str, ExportNode] = {}
    for row in sheet.rows:
        campaign = _add_row(campaigns, row, "campaign", "Campaign")
        if row.text("Ad Set ID") or row.text("Ad Set Name"):
            ad_set = _add_row(ad_sets, row, "ad group", "Ad Set", *campaign.path)
            ad_set.parent = campaign.key
    for node in campaigns.values():
        _read_settings(node, "Campaign", ("Campaign Status",), "Campaign Start Time", "Campaign Stop Time")
        yield node
    for node in ad_sets.values():
        _read_settings(node, "Ad Set", AD_SET_STATUS, "Ad Set Time Start", "Ad Set Time Stop")
        _read_bid(node)
        yield node


def _add_row(nodes: dict[str, ExportNode], row: RawRow, level: str, prefix: str, *above: str) -> ExportNode:
    """Add a row to the node that it names in the columns that start with `prefix`, and return that node."""
    own_id = row.id(f"{prefix} ID")
    name = row.text(f"{prefix} Name").removeprefix(FORMULA_GUARD).strip()
    named = ExportNode.identified(_PLATFORM, level, own_id, [*above, name])
    node = nodes.setdefault(named.key, named)
    node.rows.append(row)
    return node


def _consistent_row(node: ExportNode, *headers: str) -> RawRow:
    """Return the node's first row. Raises InputError if another of its rows differs in one of the columns."""
    first, *others = node.rows
    for row in others:
        for header in headers:
            if row.text(header) != first.text(header):
                problem = f"differs from line {first.line}, which is also of {node.name!r}. {DOWNLOAD_AGAIN}"
                raise row.cell_error([header], problem)
    return first


def _read_settings(
    node: ExportNode, prefix: str, status_headers: tuple[str, ...], start_header: str, end_header: str
) -> None:
    """Set the status, the budget and the dates of a campaign or an ad set."""
    daily = f"{prefix} Daily Budget"
    lifetime = f"{prefix} Lifetime Budget"
    row = _consistent_row(node, daily, lifetime, *status_headers)
    if row.amount(daily) and row.amount(lifetime):
        problem = f"stands beside a daily budget, and Meta allows only one of them. {DOWNLOAD_AGAIN}"
        raise row.cell_error([lifetime], problem)
    node.read_status(row, *status_headers)
    node.read_budget(row, "daily", daily)
    node.read_budget(row, "lifetime", lifetime)
    node.start = row.day(start_header)
    node.end = row.day(end_header)


def _read_bid(node: ExportNode) -> None:
    """Set an ad set's bid. A cap is per optimized result, so it is a CPM only where that is a thousand impressions."""
    row = _consistent_row(node, "Bid Amount")
    strategy = row.text("Ad Set Bid Strategy") or row.text("Campaign Bid Strategy")
    is_capped = word_key(strategy) in _BID_CAP_STRATEGIES
    is_per_thousand = word_key(row.text("Optimization Goal")) in _PER_THOUSAND_GOALS
    if is_capped and is_per_thousand and word_key(row.text("Billing Event")) in ("", "impressions"):
        node.read_bids(row, cpm="Bid Amount")
    elif describe_target(strategy):
        node.target = describe_target(strategy, row.text("Bid Amount"))
        if is_capped:
            node.min_budget = _MIN_BUDGET_OVER_BID_CAP * row.amount("Bid Amount")
    node.strategy = "cpm" if node.bids else "automatic"


FORMAT = ExportFormat(
    _PLATFORM,
    amount_headers=(*_BUDGETS, "Bid Amount"),
    recognizes=_recognizes,
    read_nodes=_read_nodes,
    where_to_export="in Meta Ads Manager, select the campaigns, then Export & import > Export selected",
)
