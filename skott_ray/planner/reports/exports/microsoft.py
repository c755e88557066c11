"""Microsoft Advertising's Bulk file: a row for each record, with its type, its id and its parent's."""

from collections.abc import Iterator

from skott_ray.planner.platforms.jargon import describe_target, word_key
from skott_ray.planner.reports.exports.sheets import RawRow, RawSheet
from skott_ray.planner.reports.exports.tree import ExportFormat, ExportNode, read_budget_type

_PLATFORM = "microsoft"
# The level of each type of record below an ad group that has a bid.
_BID_RECORDS = {"keyword": "keyword", "adgroupproductpartition": "target", "adgroupdynamicsearchadtarget": "target"}


def record_type(row: RawRow) -> str:
    """Return the `word_key` of a row's type, such as "adgroup"."""
    return word_key(row.text("Type"))


def has_shared_budget(row: RawRow) -> bool:
    """Return whether a row is a campaign that draws on a shared budget."""
    return record_type(row) == "campaign" and row.id("Budget Id") not in ("", "0")


def _recognizes(sheet: RawSheet) -> bool:
    return sheet.has("Type") and sheet.has("Id") and sheet.has("Parent Id") and not sheet.has("media_object")


def _read_nodes(sheet: RawSheet) -> Iterator[ExportNode]:
    budget_ids = {row.id("Id") for row in sheet.rows if record_type(row) == "budget"}
    experiments = [row for row in sheet.rows if record_type(row) == "experiment"]
    base_campaigns = {row.id("Id"): row.id("Base Campaign Id") for row in experiments}
    for row in sheet.rows:
        kind = record_type(row)
        if kind == "budget":
            yield _read_shared_budget(row)
        elif kind == "campaign":
            yield _read_campaign(row, base_campaigns)
            if has_shared_budget(row) and row.id("Budget Id") not in budget_ids:
                budget_ids.add(row.id("Budget Id"))
                yield _read_shared_budget(_build_budget_row(row))
        elif kind == "adgroup":
            yield _read_ad_group(row)
            yield _parent_campaign(row)
        elif kind in _BID_RECORDS and row.amount("Bid"):
            yield _read_child(row, _BID_RECORDS[kind])


def _named_node(row: RawRow, level: str, id_header: str, *name_headers: str) -> ExportNode:
    """Return the node that a row names in these columns, which may be the row's parent or its shared budget."""
    # A negative id stands for something that the upload would create.
    own_id = "" if row.id(id_header).startswith("-") else row.id(id_header)
    return ExportNode.identified(_PLATFORM, level, own_id, [row.text(header) for header in name_headers])


def _parent_campaign(row: RawRow) -> ExportNode:
    return _named_node(row, "campaign", "Parent Id", "Campaign")


def _build_budget_row(campaign: RawRow) -> RawRow:
    """Build the record of a shared budget that was not downloaded, from the row of one of its campaigns."""
    copied = {header: campaign.text(header) for header in ("Parent Id", "Account Id", "Budget Name", "Budget Type")}
    return campaign.sheet.new_row(
        {"Type": "Budget", "Id": campaign.text("Budget Id"), "Budget": campaign.text("Budget"), **copied}
    )


def _read_shared_budget(row: RawRow) -> ExportNode:
    node = _named_node(row, "shared", "Id", "Budget Name")
    node.rows = [row]
    node.read_budget(row, read_budget_type(row), "Budget")
    return node


def _read_campaign(row: RawRow, base_campaigns: dict[str, str]) -> ExportNode:
    """Read a campaign. `base_campaigns` has the id of each experiment's base, by that of the experiment."""
    node = _named_node(row, "campaign", "Id", "Campaign")
    node.read_own_row(row, "Status")
    node.account_id = row.id("Parent Id") or row.id("Account Id")
    if has_shared_budget(row):
        node.draws_on = _named_node(row, "shared", "Budget Id", "Budget Name").key
    else:
        node.read_budget(row, read_budget_type(row), "Budget")
    node.strategy = row.text("Bid Strategy Type")
    node.target = describe_target(
        node.strategy, row.text("Bid Strategy TargetCpa"), row.text("Bid Strategy TargetRoas")
    )
    node.is_experiment = row.id("Experiment Id") not in ("", "0")
    node.base_campaign = base_campaigns.get(row.id("Experiment Id"), "")
    node.start = row.day("Start Date")
    node.end = row.day("End Date")
    return node


def _read_ad_group(row: RawRow) -> ExportNode:
    node = _named_node(row, "ad group", "Id", "Campaign", "Ad Group")
    node.read_own_row(row, "Status")
    node.parent = _parent_campaign(row).key
    node.strategy = row.text("Inherited Bid Strategy Type")
    node.read_bids(row, cpc="Cpc Bid", cpm="Cpm Bid")
    node.start = row.day("Start Date")
    node.end = row.day("End Date")
    return node


def _read_child(row: RawRow, level: str) -> ExportNode:
    node = _named_node(row, level, "Id", "Campaign", "Ad Group", "Match Type", "Keyword")
    node.read_own_row(row, "Status")
    node.parent = _named_node(row, "ad group", "Parent Id", "Campaign", "Ad Group").key
    node.read_bids(row, cpc="Bid")
    return node


FORMAT = ExportFormat(
    _PLATFORM,
    amount_headers=("Budget", "Cpc Bid", "Cpm Bid", "Bid"),
    recognizes=_recognizes,
    read_nodes=_read_nodes,
    where_to_export="in Microsoft Advertising, Bulk operations > Downloads, with campaigns, ad groups and keywords",
)
