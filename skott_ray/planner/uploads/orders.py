"""What a plan asks to have set on a platform."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import pandas as pd

from skott_ray.errors import InputError
from skott_ray.planner.reports.exports.export_nodes import STOPPED

ESTIMATE, EARLIER_PLAN = "estimate", "earlier plan"

_IDENTITY = ("platform", "level", "account_id", "campaign_id", "campaign_name", "own_id", "own_name")
_TEXTS = (
    *(*_IDENTITY, "name", "holder", "bid_node", "status", "currency"),
    *("budget_type", "budget_source", "bid_unit", "bid_source"),
)
_AMOUNTS = ("budget", "current_budget", "bid", "current_bid")
# A plan rounds to cents, even an amount that it leaves alone.
_ROUNDING = 0.005 + 1e-9


@dataclass(frozen=True)
class Order:
    """One setting of one row of the plan."""

    name: str
    identity: dict[str, str]
    setting: str
    """One of budget, bid and pause. The rest is for the first two."""
    node: str = ""
    """The node of an export that holds the setting, if the plan knows it."""
    kind: str = ""
    """The type of the budget, or the unit of the bid."""
    amount: float = math.nan
    current: float = math.nan
    source: str = ""
    currency: str = ""

    @property
    def platform(self) -> str:
        return self.identity["platform"]

    @property
    def is_change(self) -> bool:
        """As far as the plan knows. An amount that replaces an estimate is always one."""
        return self.setting == "pause" or self.source == ESTIMATE or self.differs_from(self.current)

    def differs_from(self, amount: float) -> bool:
        return not abs(self.amount - amount) <= _ROUNDING

    def __str__(self) -> str:
        return f"{self.name}: pause" if self.setting == "pause" else f"{self.name}: {self.setting} {self.amount:,.2f}"


def orders_of(nodes: pd.DataFrame) -> Iterator[Order]:
    """What is stopped gets none, and what is to be paused keeps its other settings."""
    texts = nodes.reindex(columns=_TEXTS).astype(object).fillna("").to_dict("records")
    for row, amounts in zip(texts, nodes[list(_AMOUNTS)].astype(float).to_dict("records"), strict=True):
        identity = {column: row[column] for column in _IDENTITY}
        if row["status"] == "pause":
            yield Order(row["name"], identity, "pause", row["bid_node"] or row["holder"])
        elif row["status"] not in STOPPED:
            for setting, node, kind in (("budget", "holder", "budget_type"), ("bid", "bid_node", "bid_unit")):
                amount, current, source = amounts[setting], amounts[f"current_{setting}"], row[f"{setting}_source"]
                if math.isnan(amount):
                    continue
                order = Order(
                    row["name"], identity, setting, row[node], row[kind], amount, current, source, row["currency"]
                )
                if 0 < amount < math.inf:
                    yield order
                elif order.is_change:
                    raise InputError(
                        f"The plan gives {row['name']!r} a {setting} of {amount:g}, which no platform can be counted "
                        f"on to take. Pause it, or give it a --min-{setting}."
                    )
