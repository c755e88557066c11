"""What the advertiser asks of a plan."""

from collections.abc import Callable, Iterator
from datetime import date, datetime
from typing import Annotated, Literal

from pydantic import Field

from skott_ray.campaign import Auction, Bidding, Kpi
from skott_ray.planner.account.absences import EmptyPeriods
from skott_ray.planner.account.given import Overrules
from skott_ray.support.settings import Flag, NonNegative, Positive, Section


class Request(Section):
    budget: Positive
    end: date
    start: date | None = None
    plan_for: datetime | None = None
    algorithm: str = "dual"
    kpi: Kpi = "clicks"
    auction: Auction = "second-price"
    max_change: Annotated[Positive, Field(le=10)] = 0.2
    min_bid: Positive | None = None
    max_bid: Positive | None = None
    min_budget: NonNegative | None = None
    max_budget: NonNegative | None = None
    max_cost_per_result: Positive | None = None
    budgets_only: Flag = False
    last_period: Literal["auto", "complete", "partial"] = "auto"
    lag: Annotated[NonNegative, Field(le=90)] | None = None  # mean days from a click to its conversion
    empty_periods: EmptyPeriods = "auto"
    bidding: Bidding | None = None
    budget_level: Literal["campaign", "own"] | None = None
    budget_type: Literal["daily", "lifetime"] | None = None

    @property
    def overrules(self) -> Overrules:
        return Overrules(self.bidding, self.budget_level, self.budget_type)

    def _checks(self) -> list[Callable[[], Iterator[str]]]:
        return [self._check_dates, lambda: self._check_order(("min_bid", "max_bid"), ("min_budget", "max_budget"))]

    def _check_dates(self) -> Iterator[str]:
        if self.start is not None and self.start > self.end:
            yield f"start: {self.start} is after the end, {self.end}; swap them"
