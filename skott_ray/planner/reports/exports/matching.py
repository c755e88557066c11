"""Finding an object of a report among the nodes of the exports: by id, or else by its path of names."""

import re
from collections.abc import Hashable, Mapping, Sequence
from enum import IntEnum

import pandas as pd

from skott_ray.errors import InputError
from skott_ray.planner.reports.exports.export_nodes import BID_LEVELS, ExportNode
from skott_ray.planner.reports.exports.export_tree import ExportTree
from skott_ray.planner.reports.exports.raw_sheets import plain_id

Identity = Mapping[str, str]
"""An object's platform, level, ids and names, as in a report's `objects`. Any may be blank or absent."""

_PARENT_PREFIXES = {"campaign": "campaign", "insertion order": "order"}
# Amazon's console and its bulksheets have different ids for one campaign.
_TWO_KINDS_OF_ID = ("amazon",)
_MOST_LISTED = 20


class Closeness(IntEnum):
    ID = 0
    NAME = 1
    NAME_IN_ANY_CASE = 2


class NodeFinder:
    def __init__(self, tree: ExportTree) -> None:
        self._tree = tree
        self._by_id: dict[str, list[ExportNode]] = {}
        self._by_name: dict[str, list[ExportNode]] = {}
        self._by_path: dict[tuple[str, str], list[ExportNode]] = {}
        for node in tree.nodes.values():
            if node.level not in (*BID_LEVELS, "shared"):
                parent = tree.nodes.get(node.parent)
                self._by_id.setdefault(node.id, []).append(node)
                self._by_name.setdefault(_loose(node.name), []).append(node)
                above = _loose(parent.name) if parent and parent.level == "campaign" else ""
                self._by_path.setdefault((above, _loose(node.name)), []).append(node)

    def find(self, identity: Identity) -> tuple[list[ExportNode], Closeness]:
        """The nodes that fit best. More than one means that the match is ambiguous."""
        own_id, name = _own(identity, "id"), _own(identity, "name")
        # A report with a single column for its objects may hold ids in it.
        wanted_id = plain_id(own_id or name)
        if wanted_id and (found := [node for node in self._by_id.get(wanted_id, ()) if _is_kind(node, identity)]):
            return found, Closeness.ID
        found = [
            node
            for node in self._namesakes(_loose(identity.get("campaign_name", "")), _loose(name))
            if _is_kind(node, identity) and not _ids_differ(node, own_id) and self._is_placed(node, identity)
        ]
        exact = [node for node in found if node.name == name and self._has_exact_parent(node, identity)]
        found = exact or found
        # What has been removed cannot be what the plan is for, as long as there is another.
        found = [node for node in found if self._tree.status(node) != "removed"] or found[:1]
        return found, Closeness.NAME if exact else Closeness.NAME_IN_ANY_CASE

    def find_one(self, identity: Identity, name: str) -> tuple[ExportNode | None, Closeness]:
        """Refuses a match that is ambiguous. `name` is what the user knows the object by."""
        found, closeness = self.find(identity)
        if len(found) > 1:
            places = [f"{self._tree.label(node)} ({node.rows[0].place if node.rows else node.level})" for node in found]
            raise InputError(
                f"The report's {name!r} is ambiguous: it could be any of {listed(places)}. Download the report with "
                "ids and campaign names, or give these different names."
            )
        return found[0] if found else None, closeness

    def _namesakes(self, campaign: str, name: str) -> list[ExportNode]:
        if not name:
            return []
        # Thousands of campaigns may each have an "Ad group 1".
        in_campaign = self._by_path.get((campaign, name)) if campaign else None
        return in_campaign or self._by_name.get(name, [])

    def _is_placed(self, node: ExportNode, identity: Identity) -> bool:
        """Whether the account and the parent agree, as far as both sides know them."""
        *_, top = lineage = list(self._tree.lineage(node))
        accounts = [re.sub(r"[\W_]", "", text) for text in (top.account_id, identity.get("account_id", ""))]
        if all(map(str.isdigit, accounts)):
            if accounts[0] != accounts[1]:
                return False
        elif _names_differ(top.account_name, identity.get("account_name", "")):
            return False
        for parent in lineage[1:]:
            parent_id, name = (identity.get(f"{_PARENT_PREFIXES[parent.level]}_{part}", "") for part in ("id", "name"))
            is_same_id = parent.id and parent.id == plain_id(parent_id)
            if not is_same_id and (_ids_differ(parent, parent_id) or _names_differ(parent.name, name)):
                return False
        return True

    def _has_exact_parent(self, node: ExportNode, identity: Identity) -> bool:
        parent = self._tree.nodes.get(node.parent)
        name = identity.get(f"{_PARENT_PREFIXES[parent.level]}_name") if parent else ""
        return not (parent and parent.name and name) or parent.name == name


def match_objects(
    tree: ExportTree, objects: pd.DataFrame
) -> tuple[dict[Hashable, ExportNode], dict[Hashable, ExportNode]]:
    """By key: the node of each object that has one, and for the other ad groups, the campaign with their budget."""
    finder = NodeFinder(tree)
    identities = dict(zip(objects.index, objects.to_dict("records"), strict=True))
    claims: dict[ExportNode, list[tuple[Closeness, Hashable]]] = {}
    for key, identity in identities.items():
        if not (identity["own_id"] or identity["own_name"] or identity["level"]):
            identity["own_name"] = identity["name"]
        node, closeness = finder.find_one(identity, identity["name"])
        if node:
            claims.setdefault(node, []).append((closeness, key))

    matches = {}
    for node, claimants in claims.items():
        closest = min(closeness for closeness, _ in claimants)
        keys = [key for closeness, key in claimants if closeness == closest]
        if len(keys) > 1:
            raise InputError(
                f"The export's {tree.label(node)!r} is ambiguous: it could be any of the report's "
                f"{listed([identities[key]['name'] for key in keys])}. Download the report without what has been "
                "removed, and for one account at a time."
            )
        matches[keys[0]] = node

    strays = {}
    for key, identity in identities.items():
        if key not in matches and identity["level"] == "ad group":
            above = identity | {"level": "campaign", "own_id": "", "own_name": ""}
            campaign, _ = finder.find_one(above, identity["campaign_name"] or identity["campaign_id"])
            if campaign and (holder := tree.holder(campaign)) and holder.budget:
                strays[key] = campaign
    return matches, strays


def listed(names: Sequence[str]) -> str:
    shown = ", ".join(map(repr, names[:_MOST_LISTED]))
    return shown + (f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else "")


def _own(identity: Identity, part: str) -> str:
    prefix = _PARENT_PREFIXES.get(identity.get("level", ""), "own")
    return identity.get(f"own_{part}") or identity.get(f"{prefix}_{part}") or ""


def _is_kind(node: ExportNode, identity: Identity) -> bool:
    return identity.get("platform", "") in ("", node.platform) and identity.get("level", "") in ("", node.level)


def _ids_differ(node: ExportNode, other: str) -> bool:
    return bool(node.id and other and node.id != plain_id(other) and node.platform not in _TWO_KINDS_OF_ID)


def _names_differ(name: str, other: str) -> bool:
    return bool(name and other and _loose(name) != _loose(other))


def _loose(name: str) -> str:
    """Without case, odd spacing, or a guard against formulas."""
    return " ".join(name.removeprefix("< >").lstrip("'").casefold().split())
