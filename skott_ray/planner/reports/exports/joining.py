"""Joining exports to a report: the current budget, bid, status and flight of each of the report's objects."""

from collections.abc import Iterator, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from skott_ray.errors import InputError, counted
from skott_ray.planner.platforms.facts import PLATFORMS, find_platform
from skott_ray.planner.platforms.jargon import parse_bidding
from skott_ray.planner.reports.exports.matching import IDENTITY_COLUMNS, format_names, match_objects
from skott_ray.planner.reports.exports.tree import BID_LEVELS, Export, ExportNode, ExportTree

_PLANNABLE_LEVELS = ("", "ad group", "campaign", "insertion order")
_AD_GROUP_WORDS = {"meta": "ad set", "dv360": "line item"}


class ObjectSettings(NamedTuple):
    """A row of the table that `join_exports` returns. "Owner" means that of the budget which it spends."""

    platform: str
    status: str
    """The strictest of its own status and its parents', as `parse_status` gives it."""
    budget_owner: str
    """The key of the budget owner's node, or "" if there is none. Objects that share a budget have the same."""
    owner_level: str
    """It is "own" if the object owns its budget, and else "campaign", "insertion order", "shared" or blank."""
    owner_name: str
    owner_is_partial: bool
    """Whether the budget also covers something live that the report lacks."""
    budget: float
    """The owner's whole budget, or NaN."""
    budget_type: str
    """One of "daily", "lifetime", "monthly" and "none"."""
    flight_budget: float
    """The total at which the owner stops, though its budget is a daily one; or NaN."""
    min_budget: float
    """The lowest daily budget that the object's own settings allow, or NaN."""
    target: str
    """What its bidding keeps to, as `describe_target` gives it."""
    is_learning: bool
    campaign_type: str
    is_experiment: bool
    base_campaign: str
    """The id of the campaign whose budget an experiment splits, or "" if none is named."""
    bidding: str
    """The unit of its bid, "cpc" or "cpm"; "auto" if it has no bid that can be planned; blank if that is not known."""
    bid: float
    """Its bid in that unit, or NaN."""
    bid_node: str
    """The key of the node that has the bid, or ""."""
    start_date: date | None
    end_date: date | None
    """The first and last day on which it can spend. In the table they are timestamps, or NaT."""


def join_exports(exports: Sequence[Export], objects: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Return the settings of those of a report's objects that the exports have, and warnings.

    `objects` is `Report.objects`. The table has the same index, without the objects that were not found, and the fields
    of `ObjectSettings` as its columns. Raises InputError if nothing matches, a match is ambiguous, or the report does
    not reach down to the level of the budgets.
    """
    tree = ExportTree(exports)
    platforms = sorted({export.platform for export in exports})
    objects = objects.reindex(columns=IDENTITY_COLUMNS).astype(object).fillna("")
    relevant = objects[objects["platform"].isin(["", *platforms])]
    _check_levels(relevant, platforms)
    matches = match_objects(tree, relevant)
    if not (matches.nodes or matches.campaigns):
        raise InputError(_why_nothing_matched(exports, tree, objects, relevant))
    matched_nodes = list(matches.nodes.values())
    _check_budgets_are_not_below(tree, matched_nodes)

    covered = {*matched_nodes, *(campaign for campaign in matches.campaigns.values() if not tree.children(campaign))}
    unreported = _find_unreported(tree, covered)
    partial = _find_partly_reported_budgets(tree, covered, unreported)
    settings = {key: _node_settings(tree, node, partial) for key, node in matches.nodes.items()}
    settings |= {key: _inherited_settings(tree, campaign, partial) for key, campaign in matches.campaigns.items()}
    keys = objects.index[objects.index.isin(list(settings))]
    table = pd.DataFrame([settings[key]._asdict() for key in keys], index=keys)
    for column in ("start_date", "end_date"):
        table[column] = pd.to_datetime(table[column])

    unmatched_names = list(relevant["name"].drop(list(settings)))
    inheriting_names = list(objects["name"][list(matches.campaigns)])
    unreported_names = [tree.label(node) for node in unreported if tree.is_live(node)]
    unreported_names += [f"{tree.label(node)} ({tree.status(node)})" for node in unreported if not tree.is_live(node)]
    mismatches = {
        "In the report but in no export, so planned from the report alone": unmatched_names,
        "In the report but in no export, so given their campaign's settings": inheriting_names,
        "In an export but not in the report, so left as they are": unreported_names,
    }
    warnings = [warning for export in exports for warning in export.warnings]
    warnings += [f"{what}: {format_names(names)}." for what, names in mismatches.items() if names]
    warnings += _warn_of_obstacles(tree, matched_nodes)
    return table, warnings


def _ad_group_word(platform: str) -> str:
    return _AD_GROUP_WORDS.get(platform, "ad group")


def _check_levels(objects: pd.DataFrame, platforms: list[str]) -> None:
    """Raise InputError if the report is by a level, such as ads, at which its platform has no budgets."""
    for platform, level in objects[["platform", "level"]].drop_duplicates().itertuples(index=False):
        platform = platform or platforms[0]
        if level not in _PLANNABLE_LEVELS or (platform == "dv360" and level == "campaign"):
            raise InputError(
                f"The report is by {level}, where {PLATFORMS[platform].title} holds no budget that can be planned. "
                f"Download a report by {_ad_group_word(platform)}, or pass --column media_object=HEADER."
            )


def _why_nothing_matched(
    exports: Sequence[Export], tree: ExportTree, objects: pd.DataFrame, relevant: pd.DataFrame
) -> str:
    """Return the message for exports that have none of the objects. `relevant` are those of the exports' platforms."""
    files = " and ".join(f"{export.path} ({PLATFORMS[export.platform].title})" for export in exports)
    if relevant.empty:
        titles = " and ".join(find_platform(platform).title for platform in objects["platform"].unique())
        return f"The report is from {titles}, unlike {files}. Give its own export, or correct it with --platform."
    levels = set(relevant["level"])
    exported = [tree.label(node) for node in tree.nodes.values() if node.level in levels or "" in levels]
    return (
        f"None of the report's objects, such as {relevant['name'].iloc[0]!r}, is in {files}, which has "
        f"{format_names(exported[:3]) or 'none of that level'}. Export the same account and campaigns as the report."
    )


def _check_budgets_are_not_below(tree: ExportTree, nodes: list[ExportNode]) -> None:
    """Raise InputError for an object that has no budget while its live children have."""
    for node in nodes:
        owner = tree.budget_owner(node)
        if owner and owner.budget:
            continue
        if any(child.budget and tree.is_live(child) for child in tree.children(node)):
            word = _ad_group_word(node.platform)
            other_way = ", or give SDF-InsertionOrders.csv too" if node.platform == "dv360" and not node.rows else ""
            raise InputError(
                f"The report is by {node.level}, but the budgets of {tree.label(node)!r} sit on its {word}s. "
                f"Download a report by {word}{other_way}."
            )


def _find_unreported(tree: ExportTree, covered: set[ExportNode]) -> list[ExportNode]:
    """Return the lowest nodes that no object of the report covers, but for those that are removed."""
    return [
        node
        for node in tree.nodes.values()
        if node.level not in (*BID_LEVELS, "shared")
        and not tree.children(node)
        and covered.isdisjoint(tree.lineage(node))
        and tree.status(node) != "removed"
    ]


def _find_partly_reported_budgets(
    tree: ExportTree, covered: set[ExportNode], unreported: list[ExportNode]
) -> set[ExportNode]:
    """Return the owners of the budgets that also pay for something other than the objects that draw on them."""
    owners = {tree.budget_owner(node) for node in unreported if tree.is_live(node)}
    # An insertion order's budget also covers those of its line items that have one of their own.
    parents_of_owners = {
        tree.nodes.get(node.parent)
        for node in tree.nodes.values()
        if node.budget and tree.is_live(node) and tree.budget_owner(node) is node
    }
    return set(filter(None, owners | (parents_of_owners - covered)))


def _unit_of_bid_in_use(tree: ExportTree, node: ExportNode) -> str:
    """Return the unit of the node's own bid, or "" if it has none that decides what it pays."""
    unit = tree.bidding(node)
    is_overridden = tree.bid_overrides(node, "target", unit) and not tree.bid_overrides(node, "keyword", unit)
    return unit if unit in node.bids and not is_overridden else ""


def _node_settings(tree: ExportTree, node: ExportNode, partial: set[ExportNode]) -> ObjectSettings:
    """Return the settings of an object that has a node. `partial` are the owners of partly reported budgets."""
    owner = tree.budget_owner(node)
    owner_level = owner.level if owner else ""
    unit = _unit_of_bid_in_use(tree, node)
    is_bidding_unknown = node.level == "ad group" and not (tree.bidding(node) and node.rows)
    flight = tree.flight(node)
    *_, campaign = tree.lineage(node)
    return ObjectSettings(
        platform=node.platform,
        status=tree.status(node),
        budget_owner=owner.key if owner else "",
        owner_level="own" if owner is node else owner_level,
        owner_name=(owner.name or owner.id) if owner else "",
        owner_is_partial=owner in partial,
        budget=owner.budget.value if owner and owner.budget else np.nan,
        budget_type=owner.budget_type if owner else "none",
        flight_budget=owner.flight_budget if owner else np.nan,
        min_budget=node.min_budget,
        target=tree.target(node),
        is_learning=campaign.is_learning,
        campaign_type=campaign.campaign_type,
        is_experiment=campaign.is_experiment,
        base_campaign=campaign.base_campaign,
        bidding=unit or ("" if is_bidding_unknown else "auto"),
        bid=node.bids[unit].value if unit else np.nan,
        bid_node=node.key if unit else "",
        start_date=flight.start,
        end_date=flight.end,
    )


def _inherited_settings(tree: ExportTree, campaign: ExportNode, partial: set[ExportNode]) -> ObjectSettings:
    """Return the settings of an ad group that the exports lack, though they have its campaign."""
    return _node_settings(tree, campaign, partial)._replace(
        owner_level=(tree.budget_owner(campaign) or campaign).level,
        bidding="auto" if tree.bidding(campaign) == "auto" else "",
    )


def _warn_of_obstacles(tree: ExportTree, nodes: list[ExportNode]) -> Iterator[str]:
    """Yield a warning for each thing that keeps budgets or bids from being planned, with the objects concerned."""
    labels_by_obstacle: dict[str, list[str]] = {}
    for node in filter(tree.is_live, nodes):
        for obstacle in _list_obstacles(tree, node):
            labels_by_obstacle.setdefault(obstacle, []).append(tree.label(node))
    for obstacle, labels in labels_by_obstacle.items():
        yield f"{obstacle} This concerns {counted(len(labels), 'object')}: {format_names(labels)}."


def _list_obstacles(tree: ExportTree, node: ExportNode) -> Iterator[str]:
    owner = tree.budget_owner(node)
    if not owner:
        yield "The exports show no budget in money, so none can be uploaded."
    elif not owner.budget:
        yield f"The exports lack the {owner.level}s that hold the budgets. Export those too."

    bidding = tree.bidding(node)
    if parse_bidding(tree.strategy(node)) is None:
        yield f"The bid strategy {tree.strategy(node)!r} is not known, so its bids are left alone."
    elif node.level != "ad group":
        if bidding in ("cpc", "cpm") or any(_unit_of_bid_in_use(tree, child) for child in tree.children(node)):
            word = _ad_group_word(node.platform)
            yield f"Bids sit on {word}s and are left alone. A report by {word} would get them planned."
    elif not bidding and node.bids:
        yield "The exports do not show the bid strategy, so their bids may not be in use, and are not taken."
    elif bidding in ("cpc", "cpm") and node.rows and not _unit_of_bid_in_use(tree, node):
        yield "There is no default bid in use, only those of keywords or targets, and they are left alone."
