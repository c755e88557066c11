"""Google Ads Editor's export. It has no ids and no row type, so the cells that are filled tell what a row is."""

from collections.abc import Iterator

from skott_ray.planner.platforms.jargon import describe_target
from skott_ray.planner.reports.exports.sheets import RawRow, RawSheet
from skott_ray.planner.reports.exports.tree import ExportFormat, ExportNode, read_budget_type

_PLATFORM = "google-ads"
_BUDGET = ("Budget", "Campaign Daily Budget", "Daily Budget")
# What Editor shows for a bid that is not in use.
_PLACEHOLDER_BID = 0.01

_SIGNS = ("Campaign Status", "Ad Group Status", "Campaign Type", "Bid Strategy Type", "Campaign#Original")
# Reports and upload templates of the web interface have the same signs, as might a table of settings of our own.
_SIGNS_OF_OTHERS = ("Currency code", "Status reasons", "Default max. CPC", "Row Type", "Day", "Date", "media_object")

# A row with one of these cells is of something below a campaign or an ad group, such as a keyword or an ad.
_CHILD_HEADERS = (
    *("Keyword", "Criterion Type", "Ad type", "Headline 1", "Final URL", "Asset Group", "Product Group", "ID"),
    *("Location", "Audience segment", "Audience", "Website", "Placement", "Topic", "Age", "Gender", "Link Text"),
    *("Household income", "Parental status", "Dynamic Ad Target Condition 1", "Callout text", "Bid Modifier"),
)
# The cells that mark the row of a campaign or of an ad group itself, surest first.
_CAMPAIGN_HEADERS = (*_BUDGET, "Campaign Type", "Bid Strategy Type", "Budget type")
_AD_GROUP_HEADERS = ("Ad Group Type", "Max CPM", "Max CPC")


def _recognizes(sheet: RawSheet) -> bool:
    has_only_figures = sheet.has("Cost") and not sheet.has(*_BUDGET, "Ad Group")
    return sheet.has("Campaign") and sheet.has(*_SIGNS) and not sheet.has(*_SIGNS_OF_OTHERS) and not has_only_figures


def _read_nodes(sheet: RawSheet) -> Iterator[ExportNode]:
    child_columns = sheet.columns(_CHILD_HEADERS)
    if sheet.has("Campaign Status") and sheet.has("Ad Group Status") and sheet.has("Ad Group"):
        # Beside the status columns of the two levels, `Status` is filled only for what lies below them.
        child_columns |= sheet.columns(["Status"])
    rows_by_path: dict[tuple[str, str, str], list[RawRow]] = {}
    for row in sheet.rows:
        if row.text("Campaign"):
            rows_by_path.setdefault((row.text("Account"), row.text("Campaign"), row.text("Ad Group")), []).append(row)

    for rows in rows_by_path.values():
        if rows[0].text("Ad Group"):
            yield from _read_ad_group_rows(rows, child_columns)
        else:
            yield from map(_read_campaign, _own_rows(rows, child_columns, _CAMPAIGN_HEADERS))
            yield _named_campaign(rows[0])
    for rows in rows_by_path.values():
        yield from (_read_shared_budget(row) for row in rows if _budget_name(row) and row.amount(*_BUDGET))


def _read_ad_group_rows(rows: list[RawRow], child_columns: frozenset[int]) -> Iterator[ExportNode]:
    """Yield the ad group that the rows name, its campaign, and those of its children that have a bid."""
    own_rows = _own_rows(rows, child_columns, _AD_GROUP_HEADERS)
    yield from map(_read_ad_group, own_rows)
    yield _named_campaign(rows[0])
    ad_group = _named_ad_group(rows[0])
    yield ad_group
    children = (_read_child(row, ad_group) for row in rows if row not in own_rows)
    yield from (child for child in children if child.bids)


def _own_rows(rows: list[RawRow], child_columns: frozenset[int], own_headers: tuple[str, ...]) -> list[RawRow]:
    """Return the row of a campaign or an ad group itself. There are several only if its name is used twice."""

    def is_child(row: RawRow) -> bool:
        return any(row.text(row.sheet.headers[column]) for column in child_columns & row.cells.keys())

    candidates = [row for row in rows if not is_child(row)]
    for header in own_headers:
        filled = [row for row in candidates if row.text(header)]
        if filled:
            return filled
    return candidates[:1]


def _new_node(row: RawRow, level: str, names: tuple[str, ...], name: str) -> ExportNode:
    account = row.text("Account")
    return ExportNode(
        _PLATFORM, level, (account, *names), name=name, account_id=account, account_name=row.text("Account name")
    )


def _posted_name(row: RawRow, header: str) -> str:
    """Return the name that reports show. They know nothing of a new name that Editor has not posted."""
    return row.text(f"{header}#Original") or row.text(header)


def _named_campaign(row: RawRow) -> ExportNode:
    """Return the campaign that a row belongs to, with what any such row says of it."""
    node = _new_node(row, "campaign", (row.text("Campaign"),), _posted_name(row, "Campaign"))
    node.read_status(row, "Campaign Status")
    return node


def _named_ad_group(row: RawRow) -> ExportNode:
    """Return the ad group that a row belongs to, with what any such row says of it."""
    node = _new_node(row, "ad group", (row.text("Campaign"), row.text("Ad Group")), _posted_name(row, "Ad Group"))
    node.parent = _named_campaign(row).key
    node.read_status(row, "Ad Group Status")
    return node


def _read_campaign(row: RawRow) -> ExportNode:
    node = _named_campaign(row)
    node.read_own_row(row, "Campaign Status", "Status")
    if _budget_name(row):
        node.draws_on = _read_shared_budget(row).key
    else:
        node.read_budget(row, read_budget_type(row), *_BUDGET)
    # Only a portfolio strategy has a name, and it ignores manual bids.
    node.strategy = "automatic" if row.text("Bid Strategy Name") else row.text("Bid Strategy Type")
    node.target = describe_target(row.text("Bid Strategy Type"), row.text("Target CPA"), row.text("Target ROAS"))
    node.campaign_type = row.text("Campaign Type")
    node.start = row.day("Start Date", order="")
    node.end = row.day("End Date", order="")
    return node


def _budget_name(row: RawRow) -> str:
    return row.text("Budget name", "Shared budget")


def _read_shared_budget(row: RawRow) -> ExportNode:
    """Read a shared budget from a campaign's row. It has no row of its own, so no upload changes it."""
    node = _new_node(row, "shared", (_budget_name(row),), _budget_name(row))
    node.read_budget(row, read_budget_type(row), *_BUDGET)
    return node


def _read_ad_group(row: RawRow) -> ExportNode:
    node = _named_ad_group(row)
    node.read_own_row(row, "Ad Group Status", "Status")
    node.read_bids(row, _PLACEHOLDER_BID, cpc="Max CPC", cpm="Max CPM")
    return node


def _read_child(row: RawRow, parent: ExportNode) -> ExportNode:
    """Read a keyword, or anything else below an ad group as a target, which has only its line to be known by."""
    keyword = row.text("Keyword")
    path = (*parent.path, keyword, row.text("Criterion Type"), "" if keyword else str(row.line))
    node = ExportNode(_PLATFORM, "keyword" if keyword else "target", path, name=keyword, parent=parent.key, rows=[row])
    node.read_bids(row, _PLACEHOLDER_BID, cpc="Max CPC", cpm="Max CPM")
    if node.bids:
        node.read_status(row, "Status")
    return node


FORMAT = ExportFormat(
    _PLATFORM,
    amount_headers=(*_BUDGET, "Max CPC", "Max CPM"),
    recognizes=_recognizes,
    read_nodes=_read_nodes,
    where_to_export="in Google Ads Editor, Account > Export > Export whole account",
)
