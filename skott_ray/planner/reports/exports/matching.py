"""Finding the objects of a report among the nodes of the exports: by id, or else by their path of names."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from typing import NamedTuple

import pandas as pd

from skott_ray.errors import InputError
from skott_ray.planner.reports.exports.meta import FORMULA_GUARD
from skott_ray.planner.reports.exports.sheets import plain_id
from skott_ray.planner.reports.exports.tree import BID_LEVELS, ExportNode, ExportTree

# Amazon's console and its bulksheets have different ids for one campaign.
_PLATFORMS_WITH_TWO_IDS = ("amazon",)
_MAX_LISTED = 20


class IdAndName(NamedTuple):
    id: str
    name: str


@dataclass(frozen=True)
class Identity:
    """What a report says of which object something is. The fields are columns of `Report.objects`, and may be blank."""

    name: str = ""
    platform: str = ""
    level: str = ""
    own_id: str = ""
    own_name: str = ""
    campaign_id: str = ""
    campaign_name: str = ""
    order_id: str = ""
    order_name: str = ""
    account_id: str = ""
    account_name: str = ""

    def at_level(self, level: str) -> IdAndName:
        """Return the id and the name of the object's "campaign" or "insertion order". For other levels, its own."""
        if level == "campaign":
            return IdAndName(self.campaign_id, self.campaign_name)
        if level == "insertion order":
            return IdAndName(self.order_id, self.order_name)
        return IdAndName(self.own_id, self.own_name)

    @property
    def own(self) -> IdAndName:
        """Its own id and name. For a campaign, say, they may be given only as `campaign_id` and `campaign_name`."""
        of_level = self.at_level(self.level)
        return IdAndName(self.own_id or of_level.id, self.own_name or of_level.name)


IDENTITY_COLUMNS = [field.name for field in fields(Identity)]


class Closeness(IntEnum):
    """How an object was found. Lower is surer."""

    ID = 0
    NAME = 1
    NAME_IN_ANY_CASE = 2


class Found(NamedTuple):
    nodes: list[ExportNode]
    """The nodes that fit best. More than one means that the match is ambiguous."""
    closeness: Closeness


class Matches(NamedTuple):
    """Where a report's objects are in the exports, by the key of each object."""

    nodes: dict[Hashable, ExportNode]
    """The node of each object that has one."""
    campaigns: dict[Hashable, ExportNode]
    """For each ad group that has none, its campaign, if the exports have that with a budget."""


class NodeFinder:
    """Looks up the campaigns, insertion orders and ad groups of a tree."""

    def __init__(self, tree: ExportTree) -> None:
        self._tree = tree
        self._by_id: dict[str, list[ExportNode]] = {}
        self._by_name: dict[str, list[ExportNode]] = {}
        self._by_campaign_and_name: dict[tuple[str, str], list[ExportNode]] = {}
        for node in tree.nodes.values():
            if node.level in (*BID_LEVELS, "shared"):
                continue
            parent = tree.nodes.get(node.parent)
            campaign = _normalize(parent.name) if parent and parent.level == "campaign" else ""
            name = _normalize(node.name)
            self._by_id.setdefault(node.id, []).append(node)
            self._by_name.setdefault(name, []).append(node)
            self._by_campaign_and_name.setdefault((campaign, name), []).append(node)

    def find(self, identity: Identity) -> Found:
        """Find an object by its id, or else by its exact name, or else by its name in any case and spacing."""
        own = identity.own
        # A report with a single column for its objects may hold ids in it.
        wanted_id = plain_id(own.id or own.name)
        by_id = [node for node in self._by_id.get(wanted_id, ()) if _is_same_kind(node, identity)] if wanted_id else []
        if by_id:
            return Found(by_id, Closeness.ID)
        by_name = [
            node
            for node in self._with_name(identity)
            if _is_same_kind(node, identity) and not _ids_differ(node, own.id) and self._parents_agree(node, identity)
        ]
        exact = [node for node in by_name if node.name == own.name and self._has_exact_parent_name(node, identity)]
        best = exact or by_name
        # What has been removed cannot be what the plan is for, as long as there is another.
        best = [node for node in best if self._tree.status(node) != "removed"] or best[:1]
        return Found(best, Closeness.NAME if exact else Closeness.NAME_IN_ANY_CASE)

    def find_unique(self, identity: Identity) -> Found:
        """Find an object as `find` does, but raise InputError if several nodes fit."""
        found = self.find(identity)
        if len(found.nodes) > 1:
            places = [
                f"{self._tree.label(node)} ({node.rows[0].place if node.rows else node.level})" for node in found.nodes
            ]
            raise InputError(
                f"The report's {identity.name!r} is ambiguous: it could be any of {format_names(places)}. Download the "
                "report with ids and campaign names, or give these different names."
            )
        return found

    def _with_name(self, identity: Identity) -> list[ExportNode]:
        """Return the nodes that have the object's name, in any case and spacing."""
        name = _normalize(identity.own.name)
        if not name:
            return []
        # Thousands of campaigns may each have an "Ad group 1", so what lies in a campaign is looked for there first.
        campaign = "" if identity.level == "campaign" else _normalize(identity.campaign_name)
        in_campaign = self._by_campaign_and_name.get((campaign, name)) if campaign else None
        return in_campaign or self._by_name.get(name, [])

    def _parents_agree(self, node: ExportNode, identity: Identity) -> bool:
        """Return whether the account and the parents agree, as far as both sides know them."""
        lineage = list(self._tree.lineage(node))
        if _accounts_differ(lineage[-1], identity):
            return False
        for parent in lineage[1:]:
            wanted = identity.at_level(parent.level)
            has_same_id = parent.id and parent.id == plain_id(wanted.id)
            if not has_same_id and (_ids_differ(parent, wanted.id) or _names_differ(parent.name, wanted.name)):
                return False
        return True

    def _has_exact_parent_name(self, node: ExportNode, identity: Identity) -> bool:
        """Return False only if both sides name the parent, and spell it differently."""
        parent = self._tree.nodes.get(node.parent)
        return not parent or not parent.name or identity.at_level(parent.level).name in ("", parent.name)


def match_objects(tree: ExportTree, objects: pd.DataFrame) -> Matches:
    """Find a report's objects, which have the `IDENTITY_COLUMNS`. Raises InputError for a match that is ambiguous."""
    finder = NodeFinder(tree)
    identities = {key: Identity(**row) for key, row in zip(objects.index, objects.to_dict("records"), strict=True)}
    claims: dict[ExportNode, list[tuple[Hashable, Closeness]]] = {}
    for key, identity in identities.items():
        if not (identity.own_id or identity.own_name or identity.level):
            identity = replace(identity, own_name=identity.name)
        found = finder.find_unique(identity)
        if found.nodes:
            claims.setdefault(found.nodes[0], []).append((key, found.closeness))

    matches = Matches(nodes={}, campaigns={})
    for node, claimants in claims.items():
        closest = min(closeness for _, closeness in claimants)
        keys = [key for key, closeness in claimants if closeness == closest]
        if len(keys) > 1:
            raise InputError(
                f"The export's {tree.label(node)!r} is ambiguous: it could be any of the report's "
                f"{format_names([identities[key].name for key in keys])}. Download the report without what has been "
                "removed, and for one account at a time."
            )
        matches.nodes[keys[0]] = node

    for key, identity in identities.items():
        if key in matches.nodes or identity.level != "ad group":
            continue
        name = identity.campaign_name or identity.campaign_id
        found = finder.find_unique(replace(identity, name=name, level="campaign", own_id="", own_name=""))
        owner = tree.budget_owner(found.nodes[0]) if found.nodes else None
        if owner and owner.budget:
            matches.campaigns[key] = found.nodes[0]
    return matches


def format_names(names: Sequence[str]) -> str:
    """List names in quotes for a message, and only count those past the first twenty."""
    shown = ", ".join(map(repr, names[:_MAX_LISTED]))
    return shown + (f" and {len(names) - _MAX_LISTED:,} more" if len(names) > _MAX_LISTED else "")


def _is_same_kind(node: ExportNode, identity: Identity) -> bool:
    return identity.platform in ("", node.platform) and identity.level in ("", node.level)


def _accounts_differ(top: ExportNode, identity: Identity) -> bool:
    """Compare two accounts by their ids if both are numbers, such as 123-456-7890, and otherwise by name."""
    node_id = re.sub(r"[\W_]", "", top.account_id)
    wanted_id = re.sub(r"[\W_]", "", identity.account_id)
    if node_id.isdigit() and wanted_id.isdigit():
        return node_id != wanted_id
    return _names_differ(top.account_name, identity.account_name)


def _ids_differ(node: ExportNode, other: str) -> bool:
    return bool(node.id and other and node.id != plain_id(other) and node.platform not in _PLATFORMS_WITH_TWO_IDS)


def _names_differ(name: str, other: str) -> bool:
    return bool(name and other and _normalize(name) != _normalize(other))


def _normalize(name: str) -> str:
    """Return a name without case, odd spacing, or a guard against formulas."""
    return " ".join(name.removeprefix(FORMULA_GUARD).lstrip("'").casefold().split())
