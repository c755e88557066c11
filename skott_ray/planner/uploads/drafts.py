"""The changes that are gathered for one platform, before they are written."""

from dataclasses import dataclass, field
from typing import NamedTuple

from skott_ray.planner.reports.exports.raw_sheets import RawRow, RawSheet
from skott_ray.planner.uploads.orders import Order


class CellChange(NamedTuple):
    setting: str
    """What to count it as. Blank for a cell that only repeats or completes another."""
    new: object
    old: object | None
    """None if it is not known, so that the change cannot be undone."""


@dataclass
class UploadDraft:
    platform: str
    sheets: list[RawSheet] = field(default_factory=list)
    """Each becomes a file of its own. There are none if the platform's file cannot be written."""
    changes: dict[RawRow, dict[int, CellChange]] = field(default_factory=dict)
    by_hand: dict[str, list[Order]] = field(default_factory=dict)
    """The changes that no file can make, by cause."""
    notes: list[str] = field(default_factory=list)

    def change(self, row: RawRow, column: int, change: CellChange) -> None:
        self.changes.setdefault(row, {})[column] = change

    def leave(self, order: Order, cause: str) -> None:
        if order.is_change:
            self.by_hand.setdefault(cause, []).append(order)


def amount_text(amount: float, like: str = "", decimal: str = ".") -> str:
    """With cents, unless it is whole and so is the text that it replaces."""
    if amount.is_integer() and decimal not in like:
        return f"{amount:.0f}"
    whole, _, fraction = f"{amount:.6f}".partition(".")
    return f"{whole}{decimal}{fraction.rstrip('0'):0<2}"
