"""What a plan asks to have set on a platform (`Edit`), and the cells that will make it so (`UploadDraft`)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import pandas as pd

from skott_ray.errors import InputError
from skott_ray.planner.reports.exports.matching import Identity
from skott_ray.planner.reports.exports.sheets import RawRow, RawSheet
from skott_ray.planner.reports.exports.tree import STOPPED

# Two sources of a current budget or bid that are less sure than a report or an export.
ESTIMATE = "estimate"
EARLIER_PLAN = "earlier plan"

# The plan's columns, which `prepare_uploads` explains.
_IDENTITY_COLUMNS = ("name", "platform", "level", "account_id", "campaign_id", "campaign_name", "own_id", "own_name")
_OTHER_TEXTS = (
    "budget_owner",
    "bid_node",
    "status",
    "currency",
    "budget_type",
    "budget_source",
    "bid_unit",
    "bid_source",
)
_AMOUNTS = ("budget", "current_budget", "bid", "current_bid")
# A plan rounds to cents, even an amount that it leaves alone.
_ROUNDING_TOLERANCE = 0.005 + 1e-9


@dataclass(frozen=True)
class Edit:
    """One setting that one row of the plan asks for. It may be what the platform has already."""

    identity: Identity
    setting: Literal["budget", "bid", "pause"]
    node: str = ""
    """The key of the export's node that has the setting, if the plan knows it."""
    kind: str = ""
    """The type of the budget, or the unit of the bid. Like the fields below, it is not set for a pause."""
    amount: float = math.nan
    current: float = math.nan
    """The amount that the platform has now, as far as the plan knows."""
    source: str = ""
    """Where `current` comes from, such as `ESTIMATE`."""
    currency: str = ""

    @property
    def name(self) -> str:
        return self.identity.name

    @property
    def platform(self) -> str:
        return self.identity.platform

    @property
    def is_change(self) -> bool:
        """Whether it changes anything, as far as the plan knows."""
        return self.setting == "pause" or self.differs_from(self.current)

    def differs_from(self, amount: float) -> bool:
        """Return whether the new amount differs from another by more than rounding. It does from NaN."""
        is_close = abs(self.amount - amount) <= _ROUNDING_TOLERANCE
        return not is_close

    def __str__(self) -> str:
        return f"{self.name}: pause" if self.setting == "pause" else f"{self.name}: {self.setting} {self.amount:,.2f}"


def list_edits(plan: pd.DataFrame) -> Iterator[Edit]:
    """Yield the edits of each row of a plan. What is stopped gets none, and what is to be paused only the pause.

    Raises InputError if a budget or a bid is to be changed to 0.
    """
    texts = plan.reindex(columns=[*_IDENTITY_COLUMNS, *_OTHER_TEXTS]).astype(object).fillna("").to_dict("records")
    numbers = plan[list(_AMOUNTS)].astype(float).to_dict("records")
    for row, amounts in zip(texts, numbers, strict=True):
        identity = Identity(**{column: row[column] for column in _IDENTITY_COLUMNS})
        if row["status"] == "pause":
            yield Edit(identity, "pause", node=row["bid_node"] or row["budget_owner"])
            continue
        if row["status"] in STOPPED:
            continue
        budget = Edit(
            identity,
            "budget",
            node=row["budget_owner"],
            kind=row["budget_type"],
            amount=amounts["budget"],
            current=amounts["current_budget"],
            source=row["budget_source"],
            currency=row["currency"],
        )
        bid = Edit(
            identity,
            "bid",
            node=row["bid_node"],
            kind=row["bid_unit"],
            amount=amounts["bid"],
            current=amounts["current_bid"],
            source=row["bid_source"],
            currency=row["currency"],
        )
        for edit in (budget, bid):
            if 0 < edit.amount < math.inf:
                yield edit
            elif not math.isnan(edit.amount) and edit.is_change:
                raise InputError(
                    f"The plan gives {edit.name!r} a {edit.setting} of {edit.amount:g}, which no platform can be "
                    f"counted on to take. Pause it, or give it a --min-{edit.setting}."
                )


class CellChange(NamedTuple):
    """The value of one cell in an upload, and in its undo file."""

    setting: str
    """What to count it as for the user, such as "budget". Blank for a cell that only repeats or completes another."""
    new: object
    old: object | None
    """None if it is not known, so that the change cannot be undone."""


@dataclass
class UploadDraft:
    """The changes that are gathered for one platform, before they are written."""

    platform: str
    sheets: list[RawSheet] = field(default_factory=list)
    """Each becomes a file of its own. There are none if the platform's file cannot be written."""
    changes: dict[RawRow, dict[int, CellChange]] = field(default_factory=dict)
    """By row and column."""
    manual_edits: dict[str, list[Edit]] = field(default_factory=dict)
    """The edits that no file can make, by cause."""
    notes: list[str] = field(default_factory=list)

    def change(self, row: RawRow, column: int, change: CellChange) -> None:
        self.changes.setdefault(row, {})[column] = change

    def leave_to_user(self, edit: Edit, cause: str) -> None:
        """Record that an edit has to be made by hand, unless it changes nothing."""
        if edit.is_change:
            self.manual_edits.setdefault(cause, []).append(edit)


def format_amount(amount: float, replaced: str = "", decimal: str = ".") -> str:
    """Write an amount with two to six decimals, or with none if it is whole and so is the text that it replaces."""
    if amount.is_integer() and decimal not in replaced:
        return f"{amount:.0f}"
    whole, _, fraction = f"{amount:.6f}".partition(".")
    return f"{whole}{decimal}{fraction.rstrip('0'):0<2}"
