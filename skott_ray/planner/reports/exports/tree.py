"""What exports say of an account, in the same terms for every platform: a tree of nodes with budgets and bids."""

import json
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import NamedTuple

from skott_ray.errors import InputError
from skott_ray.planner.platforms.facts import PLATFORMS
from skott_ray.planner.platforms.jargon import parse_bidding, parse_budget_type, parse_status
from skott_ray.planner.reports.exports.sheets import RawRow, RawSheet

STOPPED = ("removed", "ended", "paused")
BID_LEVELS = ("keyword", "target")
"""The levels below an ad group that have bids of their own. A keyword's moves with its ad group's; a target's stays."""

# Of a node's own status and its parents', the first in this order counts.
_STATUS_PRECEDENCE = (*STOPPED, "blocked", "pending", "limited", "active", "")


@dataclass(frozen=True)
class CellAmount:
    """A budget or a bid, and the cell of its node's rows that holds it."""

    value: float
    column: int
    span: tuple[int, int] | None = None
    """Where it starts and ends in the cell, if the cell holds more."""


class DateRange(NamedTuple):
    """A first and a last day. None means that there is no such bound."""

    start: date | None
    end: date | None


@dataclass(eq=False)
class ExportNode:
    """One thing in an account, with its own settings as the export has them."""

    platform: str
    level: str
    """One of "shared" (a shared budget), "campaign", "insertion order", "ad group" (also for an ad set or a line item),
    "keyword" and "target"."""
    path: tuple[str, ...]
    """What tells it from the others of its level: its id, or failing that the names that lead to it."""
    id: str = ""
    name: str = ""
    parent: str = ""
    """The key of the node above it."""
    account_id: str = ""
    account_name: str = ""
    rows: list[RawRow] = field(default_factory=list)
    """The rows that hold its settings. There are none if it is known only from the rows of its children."""
    status: str = ""
    """As `parse_status` gives it."""
    status_column: int | None = None
    budget: CellAmount | None = None
    budget_type: str = "none"
    budget_dates: DateRange | None = None
    """The time that its budget covers, if that is not its whole life."""
    flight_budget: float = math.nan
    """The total at which it stops, though its `budget` is a daily one."""
    min_budget: float = math.nan
    """The lowest daily budget that its own settings allow."""
    draws_on: str = ""
    """The key of the node whose budget it spends, if the export names one."""
    overrides_child_budgets: bool = False
    """Whether the platform sets its children's budgets, or they do not count money."""
    strategy: str = ""
    """Its bid strategy, in the platform's words. Blank where it is the parent's."""
    target: str = ""
    """What its bidding keeps to, as `describe_target` gives it."""
    is_learning: bool = False
    campaign_type: str = ""
    is_experiment: bool = False
    base_campaign: str = ""
    """The id of the campaign whose budget an experiment splits, if the export names it."""
    bids: dict[str, CellAmount] = field(default_factory=dict)
    """Its bids by unit, "cpc" or "cpm", whether the strategy uses them or not."""
    start: date | None = None
    end: date | None = None

    @classmethod
    def identified(cls, platform: str, level: str, own_id: str, names: Sequence[str]) -> "ExportNode":
        """Create a node that goes by its id, or without one by `names`, which end with its own name."""
        return cls(platform, level, (own_id,) if own_id else ("", *names), own_id, names[-1])

    @property
    def key(self) -> str:
        """A text that identifies it among the nodes of all platforms."""
        return json.dumps([self.platform, self.level, *self.path], ensure_ascii=False)

    def read_own_row(self, row: RawRow, *status_headers: str) -> None:
        """Take a row as the one that holds the node's settings, and read its status from it."""
        self.rows = [row]
        self.read_status(row, *status_headers)

    def read_status(self, row: RawRow, *headers: str) -> None:
        """Set the status from a cell. Raises InputError for a word that is not known."""
        status = parse_status(row.text(*headers))
        if status is None:
            raise row.cell_error(headers, "is not a known status. Export the file again, in English.")
        self.status = status
        self.status_column = row.sheet.column(*headers)

    def read_budget(self, row: RawRow, budget_type: str, *headers: str) -> None:
        """Set the budget from a cell, unless that is blank or 0, which is how platforms show one that is not in use."""
        budget = _read_amount(row, *headers)
        if budget:
            self.budget = budget
            self.budget_type = budget_type

    def read_bids(self, row: RawRow, placeholder: float = 0, **header_by_unit: str) -> None:
        """Set the bids, as in `read_bids(row, cpc="Max CPC")`. An amount up to `placeholder` stands for no bid."""
        amounts = {unit: _read_amount(row, header) for unit, header in header_by_unit.items()}
        self.bids = {unit: bid for unit, bid in amounts.items() if bid and bid.value > placeholder}


@dataclass(frozen=True)
class ExportFormat:
    """How to read one platform's export."""

    platform: str
    amount_headers: tuple[str, ...]
    """The columns of budgets and bids, which show the file's decimal mark."""
    recognizes: Callable[[RawSheet], bool]
    """Says by its headers whether a sheet is in this format."""
    read_nodes: Callable[[RawSheet], Iterator[ExportNode]]
    """Yields the nodes of a sheet. One may come several times, with or without its rows."""
    where_to_export: str
    """Where the user gets the file, for messages."""
    can_be_uploaded: bool = True
    """Whether the platform takes the file back. One that it does not is only read."""


@dataclass(frozen=True)
class Export:
    """One file of a platform's settings: its sheets as they were saved, and the nodes that were read from them."""

    path: Path
    platform: str
    sheets: list[RawSheet]
    nodes: list[ExportNode]
    warnings: list[str]
    can_be_uploaded: bool = True


def read_budget_type(row: RawRow, header: str = "Budget Type") -> str:
    """Return the type of a row's budget, on a platform whose budgets are daily unless that column says otherwise."""
    budget_type = parse_budget_type(row.text(header))
    if budget_type not in ("", "daily", "lifetime", "monthly"):
        raise row.cell_error([header], "is not a known type of budget. Export the file again, in English.")
    return budget_type or "daily"


def _read_amount(row: RawRow, *headers: str) -> CellAmount | None:
    value = row.amount(*headers)
    column = row.sheet.column(*headers)
    return CellAmount(value, column) if value and column is not None else None


class ExportTree:
    """The nodes of several exports as one tree, which says what a node inherits from those above it.

    Attributes:
        nodes: Every node once, by key.
    """

    def __init__(self, exports: Sequence[Export]) -> None:
        self.nodes: dict[str, ExportNode] = {}
        for export in exports:
            for node in export.nodes:
                key = node.key
                self.nodes[key] = _resolve_duplicate(self.nodes[key], node) if key in self.nodes else node
        self._below: dict[ExportNode, list[ExportNode]] = {}
        for node in self.nodes.values():
            if node.parent in self.nodes:
                self._below.setdefault(self.nodes[node.parent], []).append(node)

    def lineage(self, node: ExportNode) -> Iterator[ExportNode]:
        """Yield the node, and then those above it."""
        yield node
        if node.parent in self.nodes:
            yield from self.lineage(self.nodes[node.parent])

    def children(self, node: ExportNode) -> list[ExportNode]:
        """Return the nodes directly below, without keywords and targets."""
        return [child for child in self._below.get(node, ()) if child.level not in BID_LEVELS]

    def bid_overrides(self, node: ExportNode, level: str, unit: str) -> list[ExportNode]:
        """Return an ad group's live keywords, or its targets, whose own bid is used in place of the ad group's."""
        below = self._below.get(node, ())
        return [child for child in below if child.level == level and unit in child.bids and child.status not in STOPPED]

    def status(self, node: ExportNode) -> str:
        """Return the strictest status of the node and its parents. If all its children are stopped, it is blocked."""
        statuses = {each.status for each in self.lineage(node)}
        children = self.children(node)
        if children and all(child.status in STOPPED for child in children):
            statuses.add("blocked")
        return min(statuses, key=_STATUS_PRECEDENCE.index)

    def is_live(self, node: ExportNode) -> bool:
        return self.status(node) in ("active", "limited", "")

    def budget_owner(self, node: ExportNode) -> ExportNode | None:
        """Return the node whose budget this one spends, or None if the exports show that it has no budget in money.

        If the exports lack the owner's row, its `budget` is None.
        """
        parent = self.nodes.get(node.parent)
        if parent and parent.overrides_child_budgets:
            return self.budget_owner(parent)
        if node.budget:
            return node
        if node.draws_on in self.nodes:
            return self.budget_owner(self.nodes[node.draws_on])
        if parent:
            return self.budget_owner(parent) if PLATFORMS[node.platform].budget_level != "own" else None
        return None if node.rows else node

    def strategy(self, node: ExportNode) -> str:
        """Return the node's bid strategy, or else the nearest parent's, in the platform's words."""
        return next((each.strategy for each in self.lineage(node) if each.strategy), "")

    def target(self, node: ExportNode) -> str:
        """Return the target of the node, or else of its nearest parent or of its first live child, or ""."""
        relatives = [*self.lineage(node), *filter(self.is_live, self.children(node))]
        return next((each.target for each in relatives if each.target), "")

    def bidding(self, node: ExportNode) -> str:
        """Return the unit of a manual strategy's bids, "auto" for any other strategy, or "" if none is shown."""
        bidding = parse_bidding(self.strategy(node))
        if bidding == "manual":
            return PLATFORMS[node.platform].bid_unit
        return "auto" if bidding is None else bidding

    def flight(self, node: ExportNode) -> DateRange:
        """Return the days on which the node can spend: within its own dates, its parents' and its budget's."""
        ranges = [DateRange(each.start, each.end) for each in self.lineage(node)]
        owner = self.budget_owner(node)
        if owner and owner.budget_dates:
            ranges.append(owner.budget_dates)
        return DateRange(
            start=max((each.start for each in ranges if each.start), default=None),
            end=min((each.end for each in ranges if each.end), default=None),
        )

    def label(self, node: ExportNode) -> str:
        """Return the node's path for messages, such as "Spring / Shoes"."""
        return " / ".join(reversed([each.name or each.id for each in self.lineage(node)]))


def _resolve_duplicate(first: ExportNode, second: ExportNode) -> ExportNode:
    """Choose between two nodes with one key, which come from files that overlap or from the rows of children.

    Raises InputError if they are two things with one name, or give different settings.
    """
    if not (first.rows and second.rows):
        return second if second.rows else first
    if not first.id and (first.status == "removed") != (second.status == "removed"):
        # A removed campaign's name can be used again.
        return first if second.status == "removed" else second
    if first.status == "removed":
        return second
    places = f"{first.rows[0].place} and {second.rows[0].place}"
    if not first.id and first.level not in BID_LEVELS and first.rows[0].sheet is second.rows[0].sheet:
        raise InputError(
            f"{places} are both called {first.name!r} and have no id, so an upload could change the wrong one. "
            "Rename one on the platform, and export again."
        )
    if _comparable_settings(first) != _comparable_settings(second):
        raise InputError(
            f"{places} give different settings for {first.name or first.id!r}. Give only the latest export, "
            "and plan each account by itself if their names are the same."
        )
    return second


def _comparable_settings(node: ExportNode) -> tuple[object, ...]:
    budget = node.budget.value if node.budget else None
    bids = {unit: bid.value for unit, bid in node.bids.items()}
    return node.status, budget, node.budget_type, node.draws_on, node.strategy, bids
