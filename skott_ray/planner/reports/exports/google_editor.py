"""Google Ads Editor's export. It has no ids and no row type: the cells that are filled tell what a row is."""

from collections.abc import Iterator

from skott_ray.planner.reports.exports.export_nodes import ExportNode, stated_budget_type
from skott_ray.planner.reports.exports.raw_sheets import RawRow, RawSheet

PLATFORM = "google-ads"
_BUDGET = ("Budget", "Campaign Daily Budget", "Daily Budget")
AMOUNTS = (*_BUDGET, "Max CPC", "Max CPM")

_UNUSED_BID = 0.01
_SIGNS = ("Campaign Status", "Ad Group Status", "Campaign Type", "Bid Strategy Type", "Campaign#Original")
# Reports and upload templates of the web interface have the same signs, as might a table of settings of our own.
_OTHER_SIGNS = ("Currency code", "Status reasons", "Default max. CPC", "Row Type", "Day", "Date", "media_object")
_CHILD_COLUMNS = (
    *("Keyword", "Criterion Type", "Ad type", "Headline 1", "Final URL", "Asset Group", "Product Group", "ID"),
    *("Location", "Audience segment", "Audience", "Website", "Placement", "Topic", "Age", "Gender", "Link Text"),
    *("Household income", "Parental status", "Dynamic Ad Target Condition 1", "Callout text", "Bid Modifier"),
)
_CAMPAIGN_COLUMNS = (*_BUDGET, "Campaign Type", "Bid Strategy Type", "Budget type")
_AD_GROUP_COLUMNS = ("Ad Group Type", "Max CPM", "Max CPC")


def recognizes(sheet: RawSheet) -> bool:
    return sheet.has("Campaign") and sheet.has(*_SIGNS) and not sheet.has(*_OTHER_SIGNS)


def read_nodes(sheet: RawSheet) -> Iterator[ExportNode]:
    # Beside the status columns of the two levels, `Status` is filled only for what lies below them.
    has_levels = sheet.has("Campaign Status") and (sheet.has("Ad Group Status") or not sheet.has("Ad Group"))
    child_columns = sheet.columns([*_CHILD_COLUMNS, *["Status"] * (has_levels and sheet.has("Ad Group"))])
    families: dict[tuple[str, str, str], list[RawRow]] = {}
    for row in sheet.rows:
        if row.text("Campaign"):
            families.setdefault((row.text("Account"), row.text("Campaign"), row.text("Ad Group")), []).append(row)

    for (_, _, ad_group), rows in families.items():
        own_rows = _own_rows(rows, child_columns, _AD_GROUP_COLUMNS if ad_group else _CAMPAIGN_COLUMNS)
        yield from (_read_ad_group(row) if ad_group else _read_campaign(row) for row in own_rows)
        yield _campaign(rows[0])
        if ad_group:
            yield (parent := _ad_group(rows[0]))
            yield from (child for row in rows if row not in own_rows and (child := _child(row, parent)).bids)
    for rows in families.values():
        yield from (_read_shared_budget(row) for row in rows if _budget_name(row) and row.amount(*_BUDGET))


def _own_rows(rows: list[RawRow], child_columns: frozenset[int], telling: tuple[str, ...]) -> list[RawRow]:
    """The rows of a campaign or ad group itself. There are several only if its name is used twice."""
    rows = [row for row in rows if not any(row.text(row.sheet.headers[at]) for at in child_columns & row.cells.keys())]
    for header in telling:
        if filled := [row for row in rows if row.text(header)]:
            return filled
    return rows[:1]


def _node(row: RawRow, level: str, names: tuple[str, ...], name: str) -> ExportNode:
    account = row.text("Account")
    return ExportNode(
        PLATFORM, level, (account, *names), name=name, account_id=account, account_name=row.text("Account name")
    )


def _posted_name(row: RawRow, header: str) -> str:
    """Reports know nothing of a new name that Editor has not posted."""
    return row.text(f"{header}#Original") or row.text(header)


def _campaign(row: RawRow) -> ExportNode:
    node = _node(row, "campaign", (row.text("Campaign"),), _posted_name(row, "Campaign"))
    node.read_status(row, "Campaign Status")
    return node


def _ad_group(row: RawRow) -> ExportNode:
    node = _node(row, "ad group", (row.text("Campaign"), row.text("Ad Group")), _posted_name(row, "Ad Group"))
    node.parent = _campaign(row).key
    node.read_status(row, "Ad Group Status")
    return node


def _read_campaign(row: RawRow) -> ExportNode:
    node = _campaign(row)
    node.rows = [row]
    node.read_status(row, "Campaign Status", "Status")
    if _budget_name(row):
        node.draws_on = _read_shared_budget(row).key
    else:
        node.read_budget(row, stated_budget_type(row), *_BUDGET)
    # Only a portfolio strategy has a name, and it ignores manual bids.
    node.strategy = "automatic" if row.text("Bid Strategy Name") else row.text("Bid Strategy Type")
    node.start, node.end = row.day("Start Date", order=""), row.day("End Date", order="")
    return node


def _budget_name(row: RawRow) -> str:
    return row.text("Budget name", "Shared budget")


def _read_shared_budget(row: RawRow) -> ExportNode:
    """It has no row of its own, so no upload changes it."""
    node = _node(row, "shared", (_budget_name(row),), _budget_name(row))
    node.read_budget(row, stated_budget_type(row), *_BUDGET)
    return node


def _read_ad_group(row: RawRow) -> ExportNode:
    node = _ad_group(row)
    node.rows = [row]
    node.read_status(row, "Ad Group Status", "Status")
    node.read_bids(row, _UNUSED_BID, cpc="Max CPC", cpm="Max CPM")
    return node


def _child(row: RawRow, parent: ExportNode) -> ExportNode:
    keyword = row.text("Keyword")
    path = (*parent.path, keyword, row.text("Criterion Type"), "" if keyword else str(row.line))
    node = ExportNode(PLATFORM, "keyword" if keyword else "target", path, name=keyword, parent=parent.key, rows=[row])
    node.read_bids(row, _UNUSED_BID, cpc="Max CPC", cpm="Max CPM")
    if node.bids:
        node.read_status(row, "Status")
    return node
