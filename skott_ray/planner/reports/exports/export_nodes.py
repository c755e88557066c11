"""What an export says of an account, in the same terms for every platform."""

import json
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path

from skott_ray.planner.platforms.jargon import budget_type_of, status_of
from skott_ray.planner.reports.exports.raw_sheets import RawRow, RawSheet

STOPPED = ("removed", "ended", "paused")
BID_LEVELS = ("keyword", "target")
"""Below an ad group, with a bid of their own. A keyword's bid moves with its ad group's; a target's is left."""


@dataclass(frozen=True)
class CellAmount:
    """A budget or a bid, and the cell of its node's rows that holds it."""

    value: float
    column: int
    within: tuple[int, int] | None = None
    """Where it starts and ends in the cell, if the cell holds more."""


@dataclass(eq=False)
class ExportNode:
    """A shared budget, campaign, insertion order, ad group (or ad set, or line item), keyword or target."""

    platform: str
    level: str
    path: tuple[str, ...]
    """What tells it from the others of its level: its id, or failing that the names that lead to it."""
    id: str = ""
    name: str = ""
    parent: str = ""
    account_id: str = ""
    account_name: str = ""
    rows: list[RawRow] = field(default_factory=list)
    """There are none if it is known only from the rows of its children."""
    status: str = ""
    status_column: int | None = None
    budget: CellAmount | None = None
    budget_type: str = "none"
    budget_days: tuple[date, date] | None = None
    """The time that its budget covers, if that is not its whole life."""
    draws_on: str = ""
    """The node that holds its budget, if that is known to be another."""
    overrules_budgets: bool = False
    """Whether the platform sets its children's budgets, or they do not count money."""
    strategy: str = ""
    """In the platform's words. Blank where it is the parent's."""
    bids: dict[str, CellAmount] = field(default_factory=dict)
    """By unit, whether the strategy uses them or not."""
    start: date | None = None
    end: date | None = None

    @property
    def key(self) -> str:
        return json.dumps([self.platform, self.level, *self.path], ensure_ascii=False)

    def read_status(self, row: RawRow, *headers: str) -> None:
        status = status_of(row.text(*headers))
        if status is None:
            raise row.fault(headers, "is not a known status. Export the file again, in English.")
        self.status, self.status_column = status, row.sheet.column(*headers)

    def read_budget(self, row: RawRow, budget_type: str, *headers: str) -> None:
        """Does nothing if the cell is blank or 0, which is how platforms show a budget that is not in use."""
        if budget := amount_in(row, *headers):
            self.budget, self.budget_type = budget, budget_type

    def read_bids(self, row: RawRow, unused: float = 0, **headers: str) -> None:
        """Each keyword is a unit, with the column of its bid."""
        amounts = {unit: amount_in(row, header) for unit, header in headers.items()}
        self.bids = {unit: bid for unit, bid in amounts.items() if bid and bid.value > unused}


@dataclass(frozen=True)
class Export:
    path: Path
    platform: str
    sheets: list[RawSheet]
    nodes: list[ExportNode]
    warnings: list[str]


def amount_in(row: RawRow, *headers: str) -> CellAmount | None:
    value, column = row.amount(*headers), row.sheet.column(*headers)
    return CellAmount(value, column) if value and column is not None else None


def stated_budget_type(row: RawRow) -> str:
    """For the platforms whose budgets are daily unless `Budget Type` says otherwise."""
    budget_type = budget_type_of(row.text("Budget Type"))
    if budget_type not in ("", "daily", "lifetime", "monthly"):
        raise row.fault(["Budget Type"], "is not a known type of budget. Export the file again, in English.")
    return budget_type or "daily"
