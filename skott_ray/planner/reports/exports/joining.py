"""The settings that exports give for each object of a report."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from skott_ray.errors import InputError, counted
from skott_ray.planner.platforms.facts import PLATFORMS, platform_named
from skott_ray.planner.platforms.jargon import bidding_of
from skott_ray.planner.reports.exports.export_nodes import BID_LEVELS, Export, ExportNode
from skott_ray.planner.reports.exports.export_tree import ExportTree
from skott_ray.planner.reports.exports.matching import listed, match_objects

_IDENTITY = (
    *("name", "platform", "level", "own_id", "own_name", "campaign_id", "campaign_name"),
    *("order_id", "order_name", "account_id", "account_name"),
)
_LEVELS = ("", "ad group", "campaign", "insertion order")
_AD_GROUP_WORDS = {"meta": "ad set", "dv360": "line item"}


def join_exports(exports: Sequence[Export], objects: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """A row of settings for each of a report's objects that the exports have, by its key; and warnings.

    `holder` and `bid_node` identify the nodes that hold the object's budget and its bid. `holder_is_partial` says that
    the budget also covers something live that the report lacks.
    """
    tree = ExportTree(exports)
    platforms = sorted({export.platform for export in exports})
    objects = objects.reindex(columns=_IDENTITY).astype(object).fillna("")
    concerned = objects[objects["platform"].isin(["", *platforms])]
    _check_levels(concerned, platforms)
    matches, strays = match_objects(tree, concerned)
    if not (matches or strays):
        raise InputError(_why_nothing_matched(exports, tree, objects, concerned))
    _check_budgets_are_not_below(tree, list(matches.values()))

    covered = {*matches.values(), *(campaign for campaign in strays.values() if not tree.children(campaign))}
    unreported = _unreported(tree, covered)
    partial = _partial_holders(tree, covered, unreported)
    rows = {key: _settings_of(tree, node, partial) for key, node in matches.items()}
    rows |= {key: _settings_below(tree, campaign, partial) for key, campaign in strays.items()}
    keys = objects.index[objects.index.isin(list(rows))]
    table = pd.DataFrame([rows[key] for key in keys], index=keys)
    for column in ("start_date", "end_date"):
        table[column] = pd.to_datetime(table[column])

    labels = [tree.label(node) for node in unreported if tree.is_live(node)]
    labels += [f"{tree.label(node)} ({tree.status(node)})" for node in unreported if not tree.is_live(node)]
    lists = {
        "In the report but in no export, so planned from the report alone": list(concerned["name"].drop(list(rows))),
        "In the report but in no export, so given their campaign's settings": list(objects["name"][list(strays)]),
        "In an export but not in the report, so left as they are": labels,
    }
    warnings = [warning for export in exports for warning in export.warnings]
    warnings += [f"{what}: {listed(names)}." for what, names in lists.items() if names]
    return table, [*warnings, *_remarks(tree, list(matches.values()))]


def _ad_group_word(platform: str) -> str:
    return _AD_GROUP_WORDS.get(platform, "ad group")


def _check_levels(objects: pd.DataFrame, platforms: list[str]) -> None:
    for platform, level in objects[["platform", "level"]].drop_duplicates().itertuples(index=False):
        platform = platform or platforms[0]
        if level not in _LEVELS or (platform, level) == ("dv360", "campaign"):
            raise InputError(
                f"The report is by {level}, where {PLATFORMS[platform].title} holds no budget that can be planned. "
                f"Download a report by {_ad_group_word(platform)}, or pass --column media_object=HEADER."
            )


def _why_nothing_matched(
    exports: Sequence[Export], tree: ExportTree, objects: pd.DataFrame, concerned: pd.DataFrame
) -> str:
    files = " and ".join(f"{export.path} ({PLATFORMS[export.platform].title})" for export in exports)
    if concerned.empty:
        titles = " and ".join(platform_named(platform).title for platform in objects["platform"].unique())
        return f"The report is from {titles}, unlike {files}. Give its own export, or correct it with --platform."
    levels = set(concerned["level"])
    known = [tree.label(node) for node in tree.nodes.values() if node.level in levels or "" in levels]
    return (
        f"None of the report's objects, such as {concerned['name'].iloc[0]!r}, is in {files}, which has "
        f"{listed(known[:3]) or 'none of that level'}. Export the same account and campaigns as the report."
    )


def _check_budgets_are_not_below(tree: ExportTree, nodes: list[ExportNode]) -> None:
    for node in nodes:
        holder = tree.holder(node)
        if not (holder and holder.budget) and any(
            child.budget and tree.is_live(child) for child in tree.children(node)
        ):
            word = _ad_group_word(node.platform)
            other_way = ", or give SDF-InsertionOrders.csv too" if node.platform == "dv360" and not node.rows else ""
            raise InputError(
                f"The report is by {node.level}, but the budgets of {tree.label(node)!r} sit on its {word}s. "
                f"Download a report by {word}{other_way}."
            )


def _unreported(tree: ExportTree, matched: set[ExportNode]) -> list[ExportNode]:
    """The lowest nodes that no object of the report covers."""
    return [
        node
        for node in tree.nodes.values()
        if node.level not in (*BID_LEVELS, "shared")
        and not tree.children(node)
        and matched.isdisjoint(tree.lineage(node))
        and tree.status(node) != "removed"
    ]


def _partial_holders(tree: ExportTree, covered: set[ExportNode], unreported: list[ExportNode]) -> set[ExportNode]:
    holders = {tree.holder(node) for node in unreported if tree.is_live(node)}
    # An insertion order's budget also covers those of its line items that have one of their own.
    own = [node for node in tree.nodes.values() if node.budget and tree.is_live(node) and tree.holder(node) is node]
    return set(filter(None, holders | ({tree.nodes.get(node.parent) for node in own} - covered)))


def _used_unit(tree: ExportTree, node: ExportNode) -> str:
    """The unit of the node's own bid, if it has one that decides what it pays."""
    unit = tree.bidding(node)
    is_overridden = tree.overriding(node, "target", unit) and not tree.overriding(node, "keyword", unit)
    return unit if unit in node.bids and not is_overridden else ""


def _settings_of(tree: ExportTree, node: ExportNode, partial: set[ExportNode]) -> dict[str, object]:
    holder, unit = tree.holder(node), _used_unit(tree, node)
    is_unknown = node.level == "ad group" and not (tree.bidding(node) and node.rows)
    start, end = tree.days(node)
    return {
        "platform": node.platform,
        "status": tree.status(node),
        "holder": holder.key if holder else "",
        "holder_level": "" if not holder else "own" if holder is node else holder.level,
        "holder_name": holder.name or holder.id if holder else "",
        "holder_is_partial": holder in partial,
        "budget": holder.budget.value if holder and holder.budget else np.nan,
        "budget_type": holder.budget_type if holder else "none",
        "bidding": unit or ("" if is_unknown else "auto"),
        "bid": node.bids[unit].value if unit else np.nan,
        "bid_node": node.key if unit else "",
        "start_date": start,
        "end_date": end,
    }


def _settings_below(tree: ExportTree, campaign: ExportNode, partial: set[ExportNode]) -> dict[str, object]:
    """For an ad group that the exports lack, though they have its campaign."""
    return _settings_of(tree, campaign, partial) | {
        "holder_level": (tree.holder(campaign) or campaign).level,
        "bidding": "auto" if tree.bidding(campaign) == "auto" else "",
    }


def _remarks(tree: ExportTree, nodes: list[ExportNode]) -> Iterator[str]:
    """What keeps a budget or a bid from being planned."""
    cases: dict[str, list[str]] = {}
    for node in filter(tree.is_live, nodes):
        for remark in _remarks_on(tree, node):
            cases.setdefault(remark, []).append(tree.label(node))
    for remark, labels in cases.items():
        yield f"{remark} This concerns {counted(len(labels), 'object')}: {listed(labels)}."


def _remarks_on(tree: ExportTree, node: ExportNode) -> Iterator[str]:
    holder, bidding = tree.holder(node), tree.bidding(node)
    if not holder:
        yield "The exports show no budget in money, so none can be uploaded."
    elif not holder.budget:
        yield f"The exports lack the {holder.level}s that hold the budgets. Export those too."
    if bidding_of(tree.strategy(node)) is None:
        yield f"The bid strategy {tree.strategy(node)!r} is not known, so its bids are left alone."
    elif node.level != "ad group":
        if bidding in ("cpc", "cpm") or any(_used_unit(tree, child) for child in tree.children(node)):
            word = _ad_group_word(node.platform)
            yield f"Bids sit on {word}s and are left alone. A report by {word} would get them planned."
    elif not bidding and node.bids:
        yield "The exports do not show the bid strategy, so their bids may not be in use, and are not taken."
    elif bidding in ("cpc", "cpm") and node.rows and not _used_unit(tree, node):
        yield "There is no default bid in use, only those of keywords or targets, and they are left alone."
