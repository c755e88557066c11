"""From curves to budgets and bids: the one price of a further result at which the account spends what it aims to."""

from typing import NamedTuple

import numpy as np

from skott_ray.algorithms.rules import SLIVER, Bounds
from skott_ray.campaign import Plan
from skott_ray.curves.history import TINY, sum_objects
from skott_ray.curves.model import DayCurves

SATURATION_HEADROOM = 1.15  # the least by which a budget passes a saturation that its object is to reach
_PAST_SATURATION_POWER = 0.1  # by which a budget still follows wanted spend that its object cannot deliver
_BID_HEADROOM = 1.12  # a bid asks for this much less than the greatest budget, since a budget that binds wastes the bid
_DAMPING = 0.08  # added to the slope of log marginal cost, so that a nearly straight curve does not take all
_LOG_PRICE_RANGE = 12.0  # to either side of the account's typical marginal cost
_BISECTIONS = 30


class Goal(NamedTuple):
    """What an epoch is to do. Each has the shape (rows, 1)."""

    spend: np.ndarray
    max_budgets: np.ndarray  # the most that the budgets may add up to
    max_cost: np.ndarray  # the most that a result may cost on average
    headroom: np.ndarray  # of a budget over its spend, where the bid or the ceiling sets that spend


class Exploration(NamedTuple):
    """How a plan departs from the best guess, in order to learn. Both are logs, for each row and object."""

    bonus: np.ndarray  # on the object's results
    nudge: np.ndarray  # of the spend that is wanted of it


class Allocation(NamedTuple):
    """A plan, and what kept each row from spending more."""

    plan: Plan
    is_at_max_cost: np.ndarray
    is_at_max_budgets: np.ndarray


def allocate(day: DayCurves, bounds: Bounds, goal: Goal, exploration: Exploration) -> Allocation:
    """Return the plan within `bounds` that meets the goal with equal marginal costs."""
    allocation = _PriceSearch(day, bounds, goal, exploration).solve()
    if not (day.by_bid.any() and allocation.is_at_max_budgets.any()):
        return allocation

    # Budgets that must fit under their cap are no reason to bid less. Fix them there, and find the bids again.
    budgets, bids = allocation.plan
    capped = budgets * np.minimum(goal.max_budgets / np.maximum(sum_objects(budgets), TINY), 1.0)
    fixed = bounds._replace(min_budget=capped, max_budget=capped)
    uncapped = goal._replace(max_budgets=goal.max_budgets + np.inf)
    again = _PriceSearch(day, fixed, uncapped, exploration).solve().plan
    return allocation._replace(plan=Plan(budgets, np.where(allocation.is_at_max_budgets, again.bids, bids)))


class _PriceSearch:
    """Bisection on the log of the price of one more result, over the account's typical marginal cost."""

    def __init__(self, day: DayCurves, bounds: Bounds, goal: Goal, exploration: Exploration) -> None:
        self._day = day
        self._bounds = bounds
        self._goal = goal
        self._nudge = exploration.nudge
        curves = day.curves
        log_cost = np.log(curves.cost * day.cost_factor / curves.elasticity) - exploration.bonus
        self._log_marginal_cost = log_cost - sum_objects(log_cost * curves.spend) / sum_objects(curves.spend)
        # The slope of log spend on log price.
        self._response = 1.0 / (1.0 - curves.elasticity + curves.curvature / curves.elasticity + _DAMPING)
        self._recent_spend = curves.spend * day.traffic
        self._min_spend = np.minimum(SLIVER * goal.spend / len(day.by_bid), self._recent_spend)
        self._trial_headroom = np.maximum(goal.headroom, 1.0)  # the further room that is still worth a try
        self._over_ceiling = np.maximum(goal.headroom, SATURATION_HEADROOM) * day.ceiling
        self._max_spend_by_bid = bounds.max_budget * day.utilization / np.minimum(_BID_HEADROOM, goal.headroom)

    def plan_at(self, log_price: np.ndarray) -> Plan:
        """Return the plan at this price. Every budget and bid grows with the price."""
        day = self._day
        bounds = self._bounds
        growth = self._response * (log_price - self._log_marginal_cost) + self._nudge
        wanted = np.maximum(self._recent_spend * np.exp(growth), self._min_spend)

        past_ceiling = np.exp(_PAST_SATURATION_POWER * np.log(np.maximum(wanted / self._over_ceiling, 1.0)))
        deliverable = self._over_ceiling * np.minimum(past_ceiling, self._trial_headroom)
        budgets = np.minimum(wanted, deliverable) / day.utilization
        bids = bounds.min_bid.copy()
        if day.by_bid.any():
            multiple = np.maximum(np.minimum(wanted, self._max_spend_by_bid) / self._recent_spend, TINY)
            bids = day.curves.bid * np.exp(np.log(multiple) / day.curves.bid_slope)
            bids = np.clip(bids, bounds.min_bid, bounds.max_bid)
            guards = self._goal.headroom * np.minimum(wanted, self._trial_headroom * day.demand(bids))
            budgets = np.where(day.by_bid, guards, budgets)
        return Plan(np.clip(budgets, bounds.min_budget, bounds.max_budget), bids)

    def solve(self) -> Allocation:
        """Return the plan at the highest price that keeps to the goal."""
        goal = self._goal
        has_cost_cap = np.isfinite(goal.max_cost).any()
        log_price = np.full(goal.spend.shape, -_LOG_PRICE_RANGE)
        step = _LOG_PRICE_RANGE
        is_at_max_cost = np.zeros(log_price.shape, bool)
        is_at_max_budgets = np.zeros(log_price.shape, bool)
        for _ in range(_BISECTIONS):
            plan = self.plan_at(log_price + step)
            spend = self._day.spend(plan)
            total = sum_objects(spend)
            is_under_goal = total <= goal.spend
            is_over_max_budgets = sum_objects(plan.budgets) > goal.max_budgets
            is_too_expensive = np.zeros_like(is_under_goal)
            if has_cost_cap:
                is_too_expensive = total / goal.max_cost > sum_objects(spend / self._day.cost(spend, plan.bids))
            is_at_max_cost |= is_under_goal & is_too_expensive
            is_at_max_budgets |= is_under_goal & is_over_max_budgets
            log_price = log_price + step * (is_under_goal & ~is_too_expensive & ~is_over_max_budgets)
            step /= 2
        return Allocation(self.plan_at(log_price), is_at_max_cost, is_at_max_budgets)
