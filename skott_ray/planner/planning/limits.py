"""The bounds within which the optimizer may move each budget, and the name of each limit that can bind."""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from skott_ray.planner.account.in_force import EARLIER_PLAN
from skott_ray.planner.account.state import REACHED
from skott_ray.planner.planning.money import peak_spend
from skott_ray.planner.planning.problem import PlanningProblem

_TRICKLE = 0.05  # of an even share: enough for a silent object to show that it is back
_FAR_FROM_REACHED = 0.5  # of a budget: if less is spent, more budget buys next to nothing
_MAX_PACE = 2.0  # times the even pace: if even a full step down spends more, budgets fall faster
_MAX_SHARE_OF_LEFT = 0.25  # unless that is still no more than this of what is left
_UNUSED_HEADROOM = 1.5  # over its baseline spend: what is left of a budget that is never reached when money runs short
_LEARNING_DAYS = 7  # for which a forecast takes a campaign to go on learning
# A budget that is to be left alone is cut after all if, with the others at half their spend, it is 10% over the pace.
_MIN_LEFT_TO_OTHERS = 0.5
_MAX_HELD_PACE = 1.1


class Binding(IntEnum):
    """The limit that bound a budget or a bid. Of several under one budget, the highest is named."""

    NONE = 0
    STEP_DOWN = 1  # --max-change
    STEP_UP = 2
    UNUSED = 3  # no day has come near the budget, or its conversions have stopped, so it is not raised
    UNCONFIRMED = 4  # only a plan tells of its last edit, and spend has not followed that
    TARGET = 5  # a target CPA or the like holds spend back, so it is not raised
    FLIGHT = 6  # the total at which it stops leaves no room
    MINIMUM = 7  # the advertiser's
    MAXIMUM = 8
    LIFETIME_FLOOR = 9  # the platform would refuse a lower total
    LEARNING = 10
    FIXED = 11  # the optimizer may not move it
    GROUP = 12
    MONEY = 13  # what is left would not last otherwise
    PLATFORM = 14  # its smallest or its greatest amount
    # These say why a proposal was not followed.
    SMALL_CHANGE = 15  # --min-change
    JUST_EDITED = 16  # it would undo the last edit
    WITHIN_CHANCE = 17  # its cost of one more result differs from the account's by less than its error
    NO_EFFECT = 18  # on spend
    NOT_WORTH_IT = 19  # it cannot be cut further, and is to be paused
    PACE = 20  # it is edited only because the account would be off its pace otherwise


class InForce(NamedTuple):
    """What a period starts from."""

    budgets: np.ndarray  # by owner; NaN where none is known
    last_budgets: np.ndarray  # by owner: the latest above 0, which a step is measured from
    last_edit: np.ndarray  # by owner: 1 if its budget was raised for the last period, -1 if it was cut, and else 0
    flight_left: np.ndarray  # by owner
    baseline_spend: np.ndarray  # by owner
    peak_spend: np.ndarray  # by owner
    bids: np.ndarray  # by unit
    recent_spend: np.ndarray  # by unit

    @classmethod
    def today(cls, problem: PlanningProblem) -> "InForce":
        """Return what the report and the settings show."""
        state = problem.state
        return cls(
            budgets=state.budget.current,
            last_budgets=state.last_budget,
            last_edit=edit_directions(state.budget.past[max(len(state.budget.past) - 2, 0)], state.budget.current),
            flight_left=state.flight_left,
            baseline_spend=state.baseline_spend,
            peak_spend=peak_spend(problem.account),
            bids=problem.units.bid,
            recent_spend=problem.history.recent_spend,
        )


def edit_directions(before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Return 1 for each amount that was raised, -1 for one that was cut, and 0 if it stayed or is not known."""
    return np.nan_to_num(np.sign(after - before)) * ~np.isclose(before, after, rtol=1e-6, atol=0.0)


def starting_budgets(
    budgets: np.ndarray, spendable: np.ndarray, is_counted: np.ndarray, max_change: float, pace: float, money: float
) -> np.ndarray:
    """Return the budgets that a step is measured from: today's, or lower ones if the money would not last.

    Args:
        budgets: Today's.
        spendable: What each would spend if its budget did not stop it.
        is_counted: Marks those that are expected to spend at all.
        max_change: The largest step.
        pace: The money for one period.
        money: That for all periods.
    """
    spendable = np.minimum(budgets, spendable)
    after_a_full_step = (1 - max_change) * spendable[is_counted].sum()
    if after_a_full_step > max(_MAX_PACE * pace, _MAX_SHARE_OF_LEFT * money):
        return spendable * (pace / after_a_full_step)
    # Budgets never add up to more than is left, and what is never spent should be the first to go.
    unused = (budgets - _UNUSED_HEADROOM * spendable).clip(min=0)
    excess = budgets[is_counted].sum() - money
    if unused.any() and excess > 0:
        return budgets - unused * min(excess / unused.sum(), 1.0)
    return budgets


class BudgetLimits(NamedTuple):
    """The limits on each unit's budget besides the step, and the `Binding` that each stands for."""

    low: np.ndarray
    high: np.ndarray
    low_cause: np.ndarray
    high_cause: np.ndarray

    def capped(self, is_capped: np.ndarray, amounts: np.ndarray, cause: Binding) -> "BudgetLimits":
        """Return the limits with some units kept from passing these amounts, unless their minimum is higher."""
        is_capped = is_capped & (amounts < self.high)
        return self._replace(
            high=np.where(is_capped, np.maximum(amounts, self.low), self.high),
            high_cause=np.where(is_capped, cause, self.high_cause),
        )

    def floored(self, amounts: np.ndarray, cause: Binding) -> "BudgetLimits":
        """Return the limits with no unit under its amount, unless its maximum is lower."""
        is_floored = amounts > self.low
        return self._replace(
            low=np.where(is_floored, np.minimum(amounts, self.high), self.low),
            low_cause=np.where(is_floored, cause, self.low_cause),
        )

    def pinned(self, is_pinned: np.ndarray, amounts: np.ndarray, cause: Binding) -> "BudgetLimits":
        """Return the limits with some units held at these amounts."""
        return BudgetLimits(
            low=np.where(is_pinned, amounts, self.low),
            high=np.where(is_pinned, amounts, self.high),
            low_cause=np.where(is_pinned, cause, self.low_cause),
            high_cause=np.where(is_pinned, cause, self.high_cause),
        )


def budget_limits(
    problem: PlanningProblem,
    step: int,
    in_force: InForce,
    shares: np.ndarray,
    pace: float,
    max_budgets: np.ndarray | None,
) -> BudgetLimits:
    """Return each unit's share of its owner's limits. A unit that is not open has a share of 0."""
    state = problem.state
    units = problem.units
    owner = units.owner
    is_open = shares > 0
    minimum, maximum = problem.budget_limits
    if max_budgets is not None:
        maximum = np.clip(max_budgets, minimum, maximum)
    limits = BudgetLimits(
        low=minimum[owner] * shares,
        high=np.where(is_open, maximum[owner], 0.0) * shares,
        low_cause=np.where(is_open, Binding.MINIMUM, Binding.NONE),
        high_cause=np.where(is_open, Binding.MAXIMUM, Binding.NONE),
    )
    budgets = in_force.last_budgets[owner] * shares
    limits = limits.capped(state.is_held_by_target[owner], budgets, Binding.TARGET)
    limits = limits.capped(_is_unused(problem, in_force), budgets, Binding.UNUSED)
    # A raise that spend has not followed may never have been made, and the next one would come on top of it.
    is_only_planned = (state.budget.source == EARLIER_PLAN)[owner] & ~units.has_bid & (step == 0)
    is_unfollowed = state.utilization[owner] < REACHED * problem.curves.utilization.clip(max=1.0)
    limits = limits.capped(is_only_planned & is_unfollowed, budgets, Binding.UNCONFIRMED)

    # A raise that the flight's total cannot pay for would only end the flight sooner.
    flight_left = np.where(is_open, in_force.flight_left[owner], 0.0) * shares
    limits = limits.capped(
        is_open, np.maximum(budgets, flight_left / problem.horizon.periods_left(step)), Binding.FLIGHT
    )
    limits = limits.pinned(flight_left < budgets, flight_left, Binding.FLIGHT)
    limits = limits.floored(problem.lifetime_floors[owner] * shares, Binding.LIFETIME_FLOOR)

    spend = in_force.baseline_spend[owner] * shares
    to_leave_alone = {
        Binding.UNCONFIRMED: is_only_planned & state.is_last_plan_doubted,
        Binding.LEARNING: problem.account.is_learning[owner] & (problem.days[step] - problem.days[0] < _LEARNING_DAYS),
    }
    for cause, is_held in to_leave_alone.items():
        is_held = is_held & is_open & (limits.low <= budgets) & (budgets <= limits.high)
        lasts = spend[is_held].sum() + _MIN_LEFT_TO_OTHERS * spend[~is_held].sum() <= _MAX_HELD_PACE * pace
        limits = limits.capped(is_held, budgets, cause).pinned(is_held & lasts, budgets, cause)

    trickle = np.minimum(np.minimum(budgets, _TRICKLE * pace / is_open.sum()), limits.high)
    return limits.pinned(units.is_silent, trickle, Binding.FIXED)


def _is_unused(problem: PlanningProblem, in_force: InForce) -> np.ndarray:
    """Find the units for which more budget would buy nothing, and only add to what could go wrong."""
    owner = problem.units.owner
    is_far_from_reached = (in_force.peak_spend > 0) & (in_force.peak_spend < _FAR_FROM_REACHED * in_force.last_budgets)
    is_far_from_reached |= problem.state.utilization < _FAR_FROM_REACHED
    return (is_far_from_reached[owner] & ~problem.units.has_bid) | problem.is_in_own_outage
