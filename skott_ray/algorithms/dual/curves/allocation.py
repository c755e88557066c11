"""From curves to settings: the one price of a further result at which the account spends what it aims to."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skott_ray.algorithms.rules import SLIVER, Bounds
from skott_ray.campaign import Plan
from skott_ray.curves.daybook import TINY, log_ratio, over_objects
from skott_ray.curves.response_curves import ResponseCurves
from skott_ray.curves.uptake import soft_minimum

KNEE_ROOM = 1.15  # the least by which a budget passes a knee that its object is to reach
_AT_THE_KNEE = (0.82, 0.97)  # the parts of its ceiling between which an object's weekdays come to be the ceiling's
_PAST_THE_KNEE = 0.1  # the power by which a budget still follows a wish that its object cannot fill
_BID_ROOM = 1.12  # a bid asks for this much less than the greatest budget, since a budget that binds wastes the bid
_DAMPING = 0.08  # added to the slope of log marginal cost, so that a nearly straight curve does not take all
_PRICE_RANGE, _HALVINGS = 12.0, 30  # in logs, to either side of the account's usual marginal cost


class Outlook(NamedTuple):
    """What a plan is expected to bring."""

    spend: np.ndarray
    cost: np.ndarray  # of a result, on average
    marginal_cost: np.ndarray


class Goal(NamedTuple):
    """Each has the shape (rows, 1)."""

    spend: np.ndarray
    budgets: np.ndarray  # the most that they may add up to
    cost: np.ndarray  # the most that a result may cost on average
    headroom: np.ndarray  # of a budget over its spend, where the bid or the ceiling sets that


class _Weekday:
    """The curves on one day of the week."""

    def __init__(self, curves: ResponseCurves, by_bid: np.ndarray, weekday: int) -> None:
        self.curves, self.by_bid = curves, by_bid
        self.busy, self.dear = curves.spend_weekdays[weekday], curves.cost_weekdays[weekday]
        # Weekdays that showed under a budget that binds are the platform's pacing. Others are those of demand.
        paced = np.interp(curves.spend / (curves.use * curves.knee), _AT_THE_KNEE, (1.0, 0.0)) * ~by_bid
        self.use = curves.use * np.exp(paced * np.log(self.busy))
        self.ceiling = np.minimum(curves.use * curves.knee * self.busy, 1 / TINY)

    def demand(self, bids: np.ndarray) -> np.ndarray:
        """What no budget would stop."""
        curves = self.curves
        if not self.by_bid.any():
            return self.ceiling
        bought = self.busy * curves.spend * np.exp(curves.bid_slope * np.log(bids / curves.bid))
        return np.where(self.by_bid, bought, self.ceiling)

    def spend(self, plan: Plan) -> np.ndarray:
        return soft_minimum(self.use * plan.budgets, self.demand(plan.bids))

    def outlook(self, plan: Plan) -> Outlook:
        spend = self.spend(plan)
        x = log_ratio(np.where(self.by_bid, self.demand(plan.bids), spend), self.busy * self.curves.spend)
        cost = self.curves.cost_at(x) * self.dear
        return Outlook(spend, cost, cost / self.curves.elasticity_at(x))


def outlook(curves: ResponseCurves, by_bid: np.ndarray, plan: Plan, weekday: int) -> Outlook:
    return _Weekday(curves, by_bid, weekday).outlook(plan)


def allocate(
    curves: ResponseCurves, by_bid: np.ndarray, bounds: Bounds, goal: Goal, weekday: int
) -> tuple[Plan, np.ndarray]:
    """Also tells for each row whether the cost per result kept it from spending more."""
    day = _Weekday(curves, by_bid, weekday)
    plan, is_capped, is_crowded = _search(day, _settings(day, bounds, goal), goal)
    if by_bid.any() and is_crowded.any():  # budgets that must fit into what is left are no reason to bid less
        budgets = plan.budgets * np.minimum(goal.budgets / np.maximum(over_objects(plan.budgets), TINY), 1.0)
        fixed = bounds._replace(min_budget=budgets, max_budget=budgets)
        again = _search(day, _settings(day, fixed, goal), goal._replace(budgets=goal.budgets + np.inf))[0]
        plan = Plan(plan.budgets, np.where(is_crowded, again.bids, plan.bids))
    return plan, is_capped[:, 0]


def _settings(day: _Weekday, bounds: Bounds, goal: Goal) -> Callable[[np.ndarray], Plan]:
    """The plan for each log of the price over the account's usual marginal cost. It grows with the price."""
    curves, by_bid = day.curves, day.by_bid
    marginal = np.log(curves.cost * day.dear / curves.elasticity)
    marginal -= over_objects(marginal * curves.spend) / over_objects(curves.spend)
    give = 1.0 / (1.0 - curves.elasticity + curves.bend / curves.elasticity + _DAMPING)
    usual = curves.spend * day.busy
    sliver = np.minimum(SLIVER * goal.spend / len(by_bid), usual)
    idle = np.maximum(goal.headroom, 1.0)  # the further room that is still worth a try
    roomy = np.maximum(goal.headroom, KNEE_ROOM) * day.ceiling
    affordable = bounds.max_budget * day.use / np.minimum(_BID_ROOM, goal.headroom)

    def at(price: np.ndarray) -> Plan:
        wanted, bids = np.maximum(usual * np.exp(give * (price - marginal)), sliver), bounds.min_bid.copy()
        past = np.minimum(np.exp(_PAST_THE_KNEE * np.log(np.maximum(wanted / roomy, 1.0))), idle)
        budgets = np.minimum(wanted, roomy * past) / day.use
        if by_bid.any():
            raised = np.log(np.maximum(np.minimum(wanted, affordable) / usual, TINY)) / curves.bid_slope
            bids = np.clip(curves.bid * np.exp(raised), bounds.min_bid, bounds.max_bid)
            budgets = np.where(by_bid, goal.headroom * np.minimum(wanted, idle * day.demand(bids)), budgets)
        return Plan(np.clip(budgets, bounds.min_budget, bounds.max_budget), bids)

    return at


def _search(day: _Weekday, at: Callable[[np.ndarray], Plan], goal: Goal) -> tuple[Plan, np.ndarray, np.ndarray]:
    """The plan at the highest price that keeps to the goal, and whether the cost or the budgets' sum was the limit."""
    price, step = np.full(goal.spend.shape, -_PRICE_RANGE), _PRICE_RANGE
    is_capped, is_crowded = np.zeros((2, *price.shape), bool)
    for _ in range(_HALVINGS):
        plan = at(price + step)
        spend = day.spend(plan)
        total = over_objects(spend)
        has_room = total <= goal.spend
        is_dear, is_over = np.zeros_like(has_room), over_objects(plan.budgets) > goal.budgets
        if np.isfinite(goal.cost).any():
            is_dear = total / goal.cost > over_objects(spend / day.outlook(plan).cost)
        is_capped |= has_room & is_dear
        is_crowded |= has_room & is_over
        price, step = price + step * (has_room & ~is_dear & ~is_over), step / 2
    return at(price), is_capped, is_crowded
