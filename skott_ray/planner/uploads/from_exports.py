"""A plan as changes to the cells of the platform's own export."""

import math
from collections.abc import Iterator, Sequence

from skott_ray.errors import InputError
from skott_ray.planner.platforms.currencies import decimals_of
from skott_ray.planner.platforms.facts import PLATFORMS
from skott_ray.planner.platforms.jargon import status_of
from skott_ray.planner.reports.exports.export_nodes import STOPPED, CellAmount, Export, ExportNode
from skott_ray.planner.reports.exports.export_tree import ExportTree
from skott_ray.planner.reports.exports.matching import NodeFinder, listed
from skott_ray.planner.reports.exports.meta_sheet import AD_SET_STATUS
from skott_ray.planner.reports.exports.raw_sheets import RawRow
from skott_ray.planner.uploads.drafts import CellChange, UploadDraft, amount_text
from skott_ray.planner.uploads.orders import Order
from skott_ray.planner.uploads.upload_rules import RULES

_NOT_EXPORTED = "the export has no row for them"


def edit_exports(platform: str, orders: Sequence[Order], exports: Sequence[Export]) -> UploadDraft:
    return _Editor(platform, exports).edit(orders)


class _Editor:
    def __init__(self, platform: str, exports: Sequence[Export]) -> None:
        self.tree, self.rules = ExportTree(exports), RULES[platform]
        self.finder = NodeFinder(self.tree)
        self.draft = UploadDraft(platform, [sheet for export in exports for sheet in export.sheets])
        self.pausing: set[ExportNode] = set()
        self.amounts: dict[tuple[ExportNode, str], Order] = {}
        self.moved_keywords, self.left_targets = False, 0
        self.capped: list[str] = []

    def edit(self, orders: Sequence[Order]) -> UploadDraft:
        # Pauses come first, from the top down: what lies below one keeps its settings.
        found = [(order, self._node_of(order)) for order in orders]
        found.sort(key=lambda pair: (pair[0].setting != "pause", bool(pair[1] and pair[1].parent)))
        for order, node in found:
            if node and self._is_stopped(node):
                continue
            if node and order.setting == "pause":
                for each in self._switched_by(node):
                    self._pause(order, each)
            elif not (node and _live_rows(node)):
                self.draft.leave(order, _NOT_EXPORTED)
            elif order.setting == "budget":
                self._set_budget(order, node)
            else:
                self._set_bid(order, node)
        self.draft.notes += self._notes()
        return self.draft

    def _node_of(self, order: Order) -> ExportNode | None:
        known = self.tree.nodes.get(order.node)
        if order.setting == "budget" or (known and (order.setting == "bid" or known.level == order.identity["level"])):
            return known
        found, _ = self.finder.find(order.identity)
        found = [node for node in found if not known or known in (node, self.tree.holder(node))]
        if len(found) > 1:
            labels = listed([self.tree.label(node) for node in found])
            raise InputError(f"The plan's {order.name!r} could be any of {labels}. Download the report with ids.")
        return found[0] if found else known if not order.identity["level"] else None

    def _is_stopped(self, node: ExportNode) -> bool:
        return self.tree.status(node) in STOPPED or not self.pausing.isdisjoint(self.tree.lineage(node))

    def _switched_by(self, node: ExportNode) -> list[ExportNode]:
        """A shared budget has no switch, so its campaigns are paused."""
        if node.level != "shared":
            return [node]
        key = node.key
        return [each for each in self.tree.nodes.values() if each.draws_on == key and not self._is_stopped(each)]

    def _pause(self, order: Order, node: ExportNode) -> None:
        if not _live_rows(node) or node.status_column is None:
            self.draft.leave(order, "the export lacks their status" if _live_rows(node) else _NOT_EXPORTED)
        elif node.status == "pending":
            self.draft.leave(order, "they may be drafts, which could not be made drafts again")
        else:
            self.pausing.add(node)
            for repeat, row in enumerate(self._rows_to_send(node)):
                # A status such as BudgetPaused is an outcome, and cannot be sent back.
                old = row.cells[node.status_column] if node.status == "active" else self.rules.enabled
                self.draft.change(
                    row, node.status_column, CellChange("" if repeat else "pause", self.rules.paused, old)
                )

    def _set_budget(self, order: Order, node: ExportNode) -> None:
        if not node.budget:
            self.draft.leave(order, "the export shows no budget for them")
        elif order.kind not in ("", node.budget_type):
            raise InputError(
                f"The plan takes the budget of {order.name!r} to be {order.kind}, but {node.rows[0].place} has it as "
                f"{node.budget_type}. Correct the budget type in the plan's settings, or export again."
            )
        elif self._is_new(order, node, node.budget):
            self._write(node, "budget", node.budget, order.amount)
            parent = self.tree.nodes.get(node.parent)
            if parent and parent.level == "insertion order" and order.amount > node.budget.value:
                self.capped.append(parent.name or parent.id)

    def _set_bid(self, order: Order, node: ExportNode) -> None:
        bid = node.bids.get(order.kind)
        if not bid or self.tree.bidding(node) not in ("", order.kind):
            self.draft.leave(order, f"the export shows no {order.kind.upper()} bid in use for them")
        elif self._is_new(order, node, bid):
            self._write(node, "bid", bid, order.amount)
            self.left_targets += len(self.tree.overriding(node, "target", order.kind))
            for keyword in self.tree.overriding(node, "keyword", order.kind):
                old = keyword.bids[order.kind]
                if (new := _moved_bid(old.value, order.amount / bid.value, order)) != old.value:
                    self._write(keyword, "keyword bid", old, new)
                    self.moved_keywords = True

    def _is_new(self, order: Order, node: ExportNode, held: CellAmount) -> bool:
        first = self.amounts.setdefault((node, order.setting), order)
        if first.amount != order.amount:
            raise InputError(
                f"The plan gives {first.name!r} and {order.name!r} a {order.setting} each, but in the export they "
                f"share that of {self.tree.label(node)!r}. Plan again without overruling the export."
            )
        return first is order and order.differs_from(held.value)

    def _write(self, node: ExportNode, setting: str, held: CellAmount, amount: float) -> None:
        for repeat, row in enumerate(self._rows_to_send(node)):
            old: object = row.cells[held.column] if row.sheet.separator else row.saved[held.column]
            new: object = amount
            if isinstance(old, str):
                start, end = held.within or (0, len(old))
                new = old[:start] + amount_text(amount, old[start:end], row.sheet.decimal or ".") + old[end:]
            self.draft.change(row, held.column, CellChange("" if repeat else setting, new, old))

    def _rows_to_send(self, node: ExportNode) -> list[RawRow]:
        if self.rules.needs_ids and not node.id:
            raise InputError(
                f"{node.rows[0].place} has no id, so uploading it would create {self.tree.label(node)!r} anew. "
                "Export it again from the platform."
            )
        return _live_rows(node)

    def _notes(self) -> Iterator[str]:
        if self.moved_keywords:
            yield "Keywords with bids of their own move by the same percentage as their ad group's bid."
        if self.left_targets:
            yield f"Product groups, placements and other targets keep their own bids ({self.left_targets:,})."
        if self.capped:
            yield (
                "An insertion order's own budget and pacing still cap its line items. See that these leave room: "
                f"{listed(list(dict.fromkeys(self.capped)))}."
            )


def _live_rows(node: ExportNode) -> list[RawRow]:
    """Meta has a row for each ad. Those with a removing status are never sent back."""
    headers = ("Ad Status", *AD_SET_STATUS) if node.platform == "meta" else ()
    return [row for row in node.rows if all(status_of(row.text(header)) != "removed" for header in headers)]


def _moved_bid(bid: float, factor: float, order: Order) -> float:
    """Rounded and within the platform's limits, but never moved the other way."""
    platform, decimals = PLATFORMS[order.platform], decimals_of(order.currency or None)
    least = platform.least_bid.get(order.currency, min(platform.least_bid.values(), default=0))
    greatest = platform.greatest_bid.get(order.currency, math.inf)
    moved = min(max(round(bid * factor, decimals), least, 10.0**-decimals), greatest)
    return float(max(moved, bid) if factor > 1 else min(moved, bid))
