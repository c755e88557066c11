"""Building an upload from the platform's own export, by changing the cells that hold the planned settings."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from skott_ray.errors import InputError
from skott_ray.planner.platforms.facts import PLATFORMS, currency_decimals
from skott_ray.planner.platforms.jargon import parse_status
from skott_ray.planner.reports.exports.matching import NodeFinder, format_names
from skott_ray.planner.reports.exports.meta import AD_SET_STATUS
from skott_ray.planner.reports.exports.sheets import RawRow
from skott_ray.planner.reports.exports.tree import STOPPED, CellAmount, Export, ExportNode, ExportTree
from skott_ray.planner.uploads.changes import CellChange, Edit, UploadDraft, format_amount
from skott_ray.planner.uploads.rules import RULES

_NOT_EXPORTED = "the export has no row for them"


def edit_exports(platform: str, edits: Sequence[Edit], exports: Sequence[Export]) -> UploadDraft:
    """Return a draft that makes the edits in one platform's exports. What no cell can hold is left to the user."""
    return _ExportEditor(platform, exports).apply(edits)


class _LocatedEdit(NamedTuple):
    edit: Edit
    node: ExportNode | None

    @property
    def rank(self) -> tuple[bool, bool]:
        """Sorts pauses first, and from the top down, since what lies below a pause keeps its settings."""
        return self.edit.setting != "pause", bool(self.node and self.node.parent)


class _ExportEditor:
    """Gathers the changes to one platform's exports in a draft, one edit at a time."""

    def __init__(self, platform: str, exports: Sequence[Export]) -> None:
        self.tree = ExportTree(exports)
        self.finder = NodeFinder(self.tree)
        self.rules = RULES[platform]
        self.draft = UploadDraft(platform, [sheet for export in exports for sheet in export.sheets])
        self.paused: set[ExportNode] = set()
        # The first edit of each node's "budget" or "bid", which later ones must agree with.
        self.first_edits: dict[tuple[ExportNode, str], Edit] = {}
        # For the notes.
        self.has_moved_keywords = False
        self.unmoved_target_count = 0
        self.capping_orders: list[str] = []

    def apply(self, edits: Sequence[Edit]) -> UploadDraft:
        located = [_LocatedEdit(edit, self._find_node(edit)) for edit in edits]
        for edit, node in sorted(located, key=lambda each: each.rank):
            if node and self._is_stopped(node):
                continue
            if node and edit.setting == "pause":
                for switched in self._nodes_to_pause(node):
                    self._pause(edit, switched)
            elif not (node and _live_rows(node)):
                self.draft.leave_to_user(edit, _NOT_EXPORTED)
            elif edit.setting == "budget":
                self._set_budget(edit, node)
            else:
                self._set_bid(edit, node)
        self.draft.notes += self._list_notes()
        return self.draft

    def _find_node(self, edit: Edit) -> ExportNode | None:
        """Return the node that an edit applies to.

        The plan names the node of a budget or a bid. For a pause it may name only the budget owner, and the object
        itself is then looked up among those that draw on that budget.
        """
        named = self.tree.nodes.get(edit.node)
        if edit.setting == "budget":
            return named
        if named and (edit.setting == "bid" or named.level == edit.identity.level):
            return named
        found = self.finder.find(edit.identity).nodes
        if named:
            found = [node for node in found if named in (node, self.tree.budget_owner(node))]
        if len(found) > 1:
            labels = format_names([self.tree.label(node) for node in found])
            raise InputError(f"The plan's {edit.name!r} could be any of {labels}. Download the report with ids.")
        if found:
            return found[0]
        return None if edit.identity.level else named

    def _is_stopped(self, node: ExportNode) -> bool:
        """Return whether the node or a parent is stopped already, or is paused by this upload."""
        return self.tree.status(node) in STOPPED or not self.paused.isdisjoint(self.tree.lineage(node))

    def _nodes_to_pause(self, node: ExportNode) -> list[ExportNode]:
        """Return the node itself, or for a shared budget, which has no status, the campaigns that draw on it."""
        if node.level != "shared":
            return [node]
        key = node.key
        return [each for each in self.tree.nodes.values() if each.draws_on == key and not self._is_stopped(each)]

    def _pause(self, edit: Edit, node: ExportNode) -> None:
        if not _live_rows(node):
            self.draft.leave_to_user(edit, _NOT_EXPORTED)
        elif node.status_column is None:
            self.draft.leave_to_user(edit, "the export lacks their status")
        elif node.status == "pending":
            self.draft.leave_to_user(edit, "they may be drafts, which could not be made drafts again")
        else:
            self.paused.add(node)
            for position, row in enumerate(self._rows_to_send(node)):
                # A status such as BudgetPaused is an outcome, and cannot be sent back.
                old = row.cells[node.status_column] if node.status == "active" else self.rules.enabled
                change = CellChange("pause" if position == 0 else "", self.rules.paused, old)
                self.draft.change(row, node.status_column, change)

    def _set_budget(self, edit: Edit, node: ExportNode) -> None:
        if not node.budget:
            self.draft.leave_to_user(edit, "the export shows no budget for them")
        elif edit.kind not in ("", node.budget_type):
            raise InputError(
                f"The plan takes the budget of {edit.name!r} to be {edit.kind}, but {node.rows[0].place} has it as "
                f"{node.budget_type}. Correct the budget type in the plan's settings, or export again."
            )
        elif self._needs_writing(edit, node, node.budget):
            self._write_amount(node, "budget", node.budget, edit.amount)
            parent = self.tree.nodes.get(node.parent)
            if parent and parent.level == "insertion order" and edit.amount > node.budget.value:
                self.capping_orders.append(parent.name or parent.id)

    def _set_bid(self, edit: Edit, node: ExportNode) -> None:
        """Set an ad group's bid, and move those of its keywords by the same factor."""
        unit = edit.kind
        bid = node.bids.get(unit)
        if not bid or self.tree.bidding(node) not in ("", unit):
            self.draft.leave_to_user(edit, f"the export shows no {unit.upper()} bid in use for them")
        elif self._needs_writing(edit, node, bid):
            self._write_amount(node, "bid", bid, edit.amount)
            self.unmoved_target_count += len(self.tree.bid_overrides(node, "target", unit))
            for keyword in self.tree.bid_overrides(node, "keyword", unit):
                old = keyword.bids[unit]
                new = _scale_bid(old.value, edit.amount / bid.value, edit)
                if new != old.value:
                    self._write_amount(keyword, "keyword bid", old, new)
                    self.has_moved_keywords = True

    def _needs_writing(self, edit: Edit, node: ExportNode, current: CellAmount) -> bool:
        """Return whether an edit is the first for its cell, and changes it. Raises InputError if two disagree."""
        first = self.first_edits.setdefault((node, edit.setting), edit)
        if first.amount != edit.amount:
            raise InputError(
                f"The plan gives {first.name!r} and {edit.name!r} a {edit.setting} each, but in the export they "
                f"share that of {self.tree.label(node)!r}. Plan again without overriding the export."
            )
        return first is edit and edit.differs_from(current.value)

    def _write_amount(self, node: ExportNode, setting: str, cell: CellAmount, amount: float) -> None:
        """Put an amount in each of the node's rows. A number stays a number, and a text keeps its format."""
        for position, row in enumerate(self._rows_to_send(node)):
            old: object = row.saved[cell.column] if row.sheet.is_workbook else row.cells[cell.column]
            new: object = amount
            if isinstance(old, str):
                start, end = cell.span or (0, len(old))
                new = old[:start] + format_amount(amount, old[start:end], row.sheet.decimal or ".") + old[end:]
            self.draft.change(row, cell.column, CellChange(setting if position == 0 else "", new, old))

    def _rows_to_send(self, node: ExportNode) -> list[RawRow]:
        """Return the node's live rows. Raises InputError if sending them would create an object."""
        if self.rules.needs_ids and not node.id:
            raise InputError(
                f"{node.rows[0].place} has no id, so uploading it would create {self.tree.label(node)!r} anew. "
                "Export it again from the platform."
            )
        return _live_rows(node)

    def _list_notes(self) -> Iterator[str]:
        if self.has_moved_keywords:
            yield "Keywords with bids of their own move by the same percentage as their ad group's bid."
        if self.unmoved_target_count:
            yield f"Product groups, placements and other targets keep their own bids ({self.unmoved_target_count:,})."
        if self.capping_orders:
            yield (
                "An insertion order's own budget and pacing still cap its line items. See that these leave room: "
                f"{format_names(list(dict.fromkeys(self.capping_orders)))}."
            )


def _live_rows(node: ExportNode) -> list[RawRow]:
    """Return the node's rows. Meta has one for each ad, and those with a removing status are never sent back."""
    headers = ("Ad Status", *AD_SET_STATUS) if node.platform == "meta" else ()
    return [row for row in node.rows if all(parse_status(row.text(header)) != "removed" for header in headers)]


def _scale_bid(bid: float, factor: float, edit: Edit) -> float:
    """Scale a keyword's bid by a factor, rounded and within the platform's limits, but never moved the other way."""
    platform = PLATFORMS[edit.platform]
    decimals = currency_decimals(edit.currency or None)
    min_bid = platform.min_bid.get(edit.currency, platform.min_bid.get("USD", 0))
    max_bid = platform.max_bid.get(edit.currency, math.inf)
    scaled = min(max(round(bid * factor, decimals), min_bid, 10.0**-decimals), max_bid)
    return float(max(scaled, bid) if factor > 1 else min(scaled, bid))
