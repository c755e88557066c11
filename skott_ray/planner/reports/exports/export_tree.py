"""The nodes of several exports as one tree: who is live, and who holds each budget and bid."""

from collections.abc import Iterator, Sequence
from datetime import date

from skott_ray.errors import InputError
from skott_ray.planner.platforms.facts import PLATFORMS
from skott_ray.planner.platforms.jargon import bidding_of
from skott_ray.planner.reports.exports.export_nodes import BID_LEVELS, STOPPED, Export, ExportNode

_STATUS_PRECEDENCE = (*STOPPED, "blocked", "pending", "limited", "active", "")


class ExportTree:
    def __init__(self, exports: Sequence[Export]) -> None:
        self.nodes: dict[str, ExportNode] = {}
        for export in exports:
            for node in export.nodes:
                key = node.key
                self.nodes[key] = _one_of(self.nodes[key], node) if key in self.nodes else node
        self._below: dict[ExportNode, list[ExportNode]] = {}
        for node in self.nodes.values():
            if parent := self.nodes.get(node.parent):
                self._below.setdefault(parent, []).append(node)

    def lineage(self, node: ExportNode) -> Iterator[ExportNode]:
        """The node, and then those above it."""
        yield node
        if node.parent in self.nodes:
            yield from self.lineage(self.nodes[node.parent])

    def children(self, node: ExportNode) -> list[ExportNode]:
        return [child for child in self._below.get(node, ()) if child.level not in BID_LEVELS]

    def overriding(self, node: ExportNode, level: str, unit: str) -> list[ExportNode]:
        """The live keywords, or targets, whose own bid is used in place of the ad group's."""
        below = self._below.get(node, ())
        return [child for child in below if child.level == level and unit in child.bids and child.status not in STOPPED]

    def status(self, node: ExportNode) -> str:
        """With those of its parents. One whose children are all stopped cannot serve either."""
        statuses = {each.status for each in self.lineage(node)}
        if (children := self.children(node)) and all(child.status in STOPPED for child in children):
            statuses.add("blocked")
        return min(statuses, key=_STATUS_PRECEDENCE.index)

    def is_live(self, node: ExportNode) -> bool:
        return self.status(node) in ("active", "limited", "")

    def holder(self, node: ExportNode) -> ExportNode | None:
        """The node whose budget this one spends. Its amount is not known if the exports lack its row."""
        parent = self.nodes.get(node.parent)
        if parent and parent.overrules_budgets:
            return self.holder(parent)
        if node.budget:
            return node
        if node.draws_on in self.nodes:
            return self.holder(self.nodes[node.draws_on])
        if parent:
            return self.holder(parent) if PLATFORMS[node.platform].budget_level != "own" else None
        return None if node.rows else node

    def strategy(self, node: ExportNode) -> str:
        return next((each.strategy for each in self.lineage(node) if each.strategy), "")

    def bidding(self, node: ExportNode) -> str:
        """The unit of its strategy's bids, "auto", or blank where the exports do not say."""
        bidding = bidding_of(self.strategy(node))
        return PLATFORMS[node.platform].bid_unit if bidding == "manual" else "auto" if bidding is None else bidding

    def days(self, node: ExportNode) -> tuple[date | None, date | None]:
        """The first and the last day on which it can spend its budget."""
        holder = self.holder(node)
        spans = [(each.start, each.end) for each in self.lineage(node)]
        spans += [holder.budget_days] if holder and holder.budget_days else []
        starts, ends = (list(filter(None, days)) for days in zip(*spans, strict=True))
        return max(starts, default=None), min(ends, default=None)

    def label(self, node: ExportNode) -> str:
        return " / ".join(reversed([each.name or each.id for each in self.lineage(node)]))


def _one_of(first: ExportNode, second: ExportNode) -> ExportNode:
    """One node that was read twice: in files that overlap, or from the rows of its children."""
    if not (first.rows and second.rows):
        return second if second.rows else first
    if not first.id and (first.status == "removed") != (second.status == "removed"):
        # A removed campaign's name can be used again.
        return first if second.status == "removed" else second
    places = f"{first.rows[0].place} and {second.rows[0].place}"
    is_namesake = not first.id and first.level not in BID_LEVELS and first.rows[0].sheet is second.rows[0].sheet
    if is_namesake and first.status != "removed":
        raise InputError(
            f"{places} are both called {first.name!r} and have no id, so an upload could change the wrong one. "
            "Rename one on the platform, and export again."
        )
    if _settings(first) != _settings(second) and first.status != "removed":
        raise InputError(
            f"{places} give different settings for {first.name or first.id!r}. Give only the latest export, "
            "and plan each account by itself if their names are the same."
        )
    return second


def _settings(node: ExportNode) -> tuple[object, ...]:
    bids = {unit: bid.value for unit, bid in node.bids.items()}
    return node.status, node.budget and node.budget.value, node.budget_type, node.draws_on, node.strategy, bids
