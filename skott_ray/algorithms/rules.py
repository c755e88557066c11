"""The base classes of all algorithms, and what they are given.

An algorithm is either a `Policy`, which makes whole plans, or a recipe of up to three rules: one each for pacing,
budgets and bids. Every array has a row for each independent learner in the batch.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from skott_ray.campaign import Campaign, Limit, Plan, Terms
from skott_ray.schedule import Epoch, Schedule
from skott_ray.support.settings import Section
from skott_ray.support.state import Arrays, Stateful

if TYPE_CHECKING:
    from skott_ray.curves.fitting import Fit

# The fraction of an even share below which no rule lets a budget sink for good: what buys nothing teaches nothing.
SLIVER = 0.01
# Plans stop this far short of a cap, so that no order of adding them up can round past it.
SHORT_OF = 1.0 - 1e-11


@dataclass(frozen=True)
class Batch:
    """Independent learners that step together. A row is a campaign, or one of its hour-of-day partitions."""

    campaign: Campaign
    terms: Terms
    schedule: Schedule
    keys: np.ndarray  # each row's random key
    partitions: np.ndarray  # each row's hour of the day under day parting, and otherwise 0

    @property
    def rows(self) -> int:
        return len(self.keys)

    def per_object(self, value: float | np.ndarray = 0.0) -> np.ndarray:
        """Return a new array of rows by media objects."""
        return np.full((self.rows, self.campaign.size), value, float)

    def per_row(self, value: float = 0.0) -> np.ndarray:
        """Return a new array with a value for each row."""
        return np.full(self.rows, value, float)


class Bounds(NamedTuple):
    """What the advertiser's limits allow each media object in the coming epoch."""

    min_budget: np.ndarray
    max_budget: np.ndarray
    min_bid: np.ndarray
    max_bid: np.ndarray


class Balance(NamedTuple):
    """Each row's money. An unreported budget may have been spent in full, so it is not left to plan."""

    spent: np.ndarray  # as reported
    awaited: np.ndarray  # budgets whose report is still to come
    lost: np.ndarray  # budgets whose report came without their spend
    left: np.ndarray


class Situation(NamedTuple):
    """What is known when a plan is made."""

    epoch: Epoch
    balance: Balance
    bounds: Bounds
    previous: Plan
    awaited_reports: int  # how many earlier plans have not been reported on yet


class Feedback(NamedTuple):
    """A past epoch's plan and what it bought.

    Where `measured` is false the report had a gap, and the values are estimates. Where there was nothing to estimate
    from, they are 0, and so is the budget.
    """

    epoch: Epoch
    budgets: np.ndarray
    bids: np.ndarray
    impressions: np.ndarray
    clicks: np.ndarray
    spend: np.ndarray
    conversions: np.ndarray
    results: np.ndarray  # in the campaign's KPI
    measured: np.ndarray


class Restatement(NamedTuple):
    """A past epoch's totals as two reports gave them. Totals are conversions and results, stacked."""

    ages: tuple[float, float]  # of the epoch at each of the two reports, in days since its own
    before: np.ndarray
    after: np.ndarray


class Rule(Stateful):
    """Anything that learns from reports. All that it changes is in its `state`.

    Attributes:
        Settings: Its table in a spec.
        reads_impressions: Whether it needs a report's impressions to learn from it.
        plain_python_cost: About how many steps of `dual` take as long as one of its own, when neither is compiled.
    """

    Settings: ClassVar[type[Section]] = Section
    reads_impressions: ClassVar[bool] = True
    plain_python_cost: ClassVar[int] = 1

    def __init__(self, batch: Batch, settings: Any) -> None:
        self.batch = batch
        self.settings = settings

    @classmethod
    def create(cls, batch: Batch, settings: Any) -> "Rule":
        """Return the rule for a batch. A class that stands for several chooses among them here."""
        return cls(batch, settings)

    def learn(self, feedback: Feedback) -> None:
        """Take in one epoch's report."""

    def metrics(self) -> Arrays:
        """Return a user's own metrics at the campaign's end, by name, with a value for each row."""
        return {}


class PacingRule(Rule, ABC):
    """Decides how much an epoch spends."""

    @abstractmethod
    def total(self, situation: Situation) -> np.ndarray:
        """Return each row's budget for the epoch."""


class BudgetRule(Rule, ABC):
    """Splits an epoch's money among the media objects."""

    @abstractmethod
    def budgets(self, situation: Situation, total: np.ndarray) -> np.ndarray:
        """Return a new array that shares out at most `total`."""


class BidRule(Rule, ABC):
    """Sets the bids."""

    @abstractmethod
    def bids(self, situation: Situation) -> np.ndarray:
        """Return a new array of bids."""


class Policy(Rule, ABC):
    """Makes whole plans. It must have `plan`. The methods after that are optional hooks."""

    @abstractmethod
    def plan(self, situation: Situation) -> Plan:
        """Return the coming epoch's plan in new arrays, which the limits then correct in place."""

    def held_back_by(self) -> np.ndarray:
        """Return the `Limit` for which each row's latest plan chose to spend less, or `Limit.INVENTORY` for none."""
        return np.full(self.batch.rows, Limit.INVENTORY.value)

    def restate(self, epoch: Epoch, restatement: Restatement) -> bool:
        """Correct a past epoch's conversions, and return True.

        A policy that returns False gets the increase with its next report instead.
        """
        return False

    def use_fit(self, fit: "Fit") -> bool:
        """Plan on these response curves from now on, and return True. Their weekday 0 is the campaign's first day.

        A policy that returns False is warm-started instead, on the reports that the curves were fitted to.
        """
        return False

    def estimates(self) -> Arrays:
        """Return what it believes about each media object, as the columns of `Optimizer.estimates`."""
        return {}

    def expect(self, epoch: Epoch, plan: Plan) -> tuple[np.ndarray, np.ndarray]:
        """Return the spend and the cost per result that any plan can be expected to bring. `dual` has this."""
        raise NotImplementedError(f"{type(self).__name__} has no model of delivery")
