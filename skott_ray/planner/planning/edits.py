"""Which of the optimizer's changes are worth making.

Each edit costs a buyer's time, and may send the platform's bidding back into learning. So a setting stays until it is
wrong by `--min-change`. What that leaves undone adds up from day to day, until it is worth an edit.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from skott_ray.algorithms.rules import Bounds
from skott_ray.curves.history import ratio
from skott_ray.planner.account import status
from skott_ray.planner.planning.limits import Binding, BudgetLimits, InForce, edit_directions
from skott_ray.planner.planning.problem import Expectation, PlanningProblem

_STANDARD_ERRORS = 0.9  # by which the cost of one more result must differ from the account's
_CENTS = 100
_MIN_AMOUNT_OF_PACE = 0.01  # an edit of this much counts, in an account so small that it is under a dollar
_NO_EFFECT = 0.02  # of a budget's spend
_OFF_PACE = 0.4  # times --min-change: by how much the edits that are left out may move the account's spend
_MAX_LAG = 0.015  # of what is left: a day that is further off its pace is worth a petty edit, or undoing the last
_FAR_OFF_PACE = 0.2  # with the optimizer's own settings this far off, no edit toward the pace is left out
_EXPENSIVE = 1.1  # times the account's cost of one more result
_FAR_OFF_COST = 1.5  # likewise
_NOT_WORTH_IT = 2.5  # likewise
_NOISE = 1e-6
_MAY_YIELD = (Binding.SMALL_CHANGE, Binding.JUST_EDITED, Binding.WITHIN_CHANCE)  # to the pace
_EXACT = (Binding.MINIMUM, Binding.MAXIMUM, Binding.LIFETIME_FLOOR, Binding.FIXED, Binding.MONEY, Binding.PLATFORM)


class Settings(NamedTuple):
    """A period's amounts, each with the `Binding` that explains it."""

    budgets: np.ndarray  # by owner; 0 for one that is not planned, or is to be paused
    budget_binding: np.ndarray
    bids: np.ndarray  # by unit; NaN where none is planned
    bid_binding: np.ndarray


class Leeway(NamedTuple):
    """What a departure from the optimizer's settings must keep to, and what it would bring."""

    bounds: Bounds  # of the proposal, by unit
    limits: BudgetLimits  # besides those of groups
    pace: float  # this period's even part of what is left
    start: np.ndarray  # by unit: the budgets that a step is measured from
    expect: Callable[[np.ndarray, np.ndarray], Expectation]  # of owners' budgets and units' bids
    fits: Callable[[np.ndarray], bool]  # whether owners' budgets keep within the money and the groups' limits


def choose_edits(problem: PlanningProblem, step: int, in_force: InForce, exact: Settings, leeway: Leeway) -> Settings:
    """Return the optimizer's `exact` settings with only the edits that are worth making, in round amounts.

    If those would break a group's limit or pass the money that is left, the exact budgets are returned.
    """
    if not problem.min_change:
        return exact
    chooser = _Chooser(problem, step, in_force, exact, leeway)
    chosen = chooser.keeping_pace(chooser.worthwhile())
    return chosen if leeway.fits(chosen.budgets) else exact


class _Chooser:
    """Compares one period's exact settings with those in force."""

    def __init__(self, problem: PlanningProblem, step: int, in_force: InForce, exact: Settings, leeway: Leeway) -> None:
        self.problem = problem
        self.step = step
        self.in_force = in_force
        self.exact = exact
        self.leeway = leeway
        self.expected = leeway.expect(exact.budgets, exact.bids)
        self.budget_change = ratio(exact.budgets, in_force.budgets, np.nan) - 1
        self.bid_change = exact.bids / in_force.bids - 1
        max_change = problem.request.max_change
        limits = leeway.limits
        self.low = problem.sum_by_owner(np.clip(leeway.start * (1 - max_change), limits.low, limits.high))
        self.high = problem.sum_by_owner(np.clip(leeway.start * (1 + max_change), limits.low, limits.high))
        self.price = problem.typical_marginal_cost(self.expected)
        self.may_stay = (exact.budgets > 0) & _is_within(in_force.budgets, self.low, self.high)
        as_is = leeway.expect(np.where(self.may_stay, in_force.budgets, exact.budgets), in_force.bids)
        self.relative_cost = problem.marginal_costs(as_is) / self.price
        self.is_reversal = edit_directions(in_force.budgets, exact.budgets) * in_force.last_edit < 0
        self.one_dollar = _CENTS / problem.budget_grid.per_unit  # or a euro, or 100 yen
        self.min_amount = np.minimum(self.one_dollar, _MIN_AMOUNT_OF_PACE * self.expected.spend.sum())

    def worthwhile(self) -> Settings:
        """Return the settings in which each edit is worth making on its own."""
        problem = self.problem
        exact = self.exact
        bounds = self.leeway.bounds
        current = self.in_force.budgets
        min_change = problem.min_change * (1 - _NOISE)
        keeps_bid = (np.abs(self.bid_change) < min_change) & (self.bid_change != 0)
        keeps_bid &= _is_within(self.in_force.bids, bounds.min_bid, bounds.max_bid)
        bids = np.where(keeps_bid, self.in_force.bids, exact.bids)

        may_stay = self.may_stay
        as_is = self.leeway.expect(np.where(may_stay, current, exact.budgets), bids)
        spend_as_is = problem.sum_by_owner(as_is.spend)
        effect = problem.sum_by_owner(self.leeway.expect(exact.budgets, bids).spend) - spend_as_is
        # A budget far above its spend has to come down by steps, before any of them bites.
        needs_cut = (self.budget_change <= 0) & (self.relative_cost > _EXPENSIVE)
        size = np.abs(self.budget_change)
        is_tiny = np.abs(exact.budgets - current) < self.min_amount * (1 - _NOISE)
        is_at_the_bottom = (is_tiny & (exact.budget_binding == Binding.STEP_DOWN)) | (
            exact.budget_binding == Binding.PLATFORM
        )
        has_bids = problem.sum_by_owner(problem.units.by_bid) > 0  # their budget follows their bids
        error = ratio(problem.sum_by_owner(as_is.spend * np.sqrt(problem.curves.level_variance)), spend_as_is)
        # The first that holds is why the budget is not edited.
        reasons = {
            Binding.NOT_WORTH_IT: is_at_the_bottom & needs_cut & _has_poor_record(problem, _NOT_WORTH_IT * self.price),
            Binding.NONE: size == 0,
            Binding.SMALL_CHANGE: (size < min_change) | self._is_petty(is_tiny),
            Binding.JUST_EDITED: self.is_reversal & ~has_bids,
            Binding.WITHIN_CHANCE: (np.abs(np.log(self.relative_cost)) < _STANDARD_ERRORS * error) & ~has_bids,
            Binding.NO_EFFECT: (np.abs(effect) < _NO_EFFECT * spend_as_is) & ~needs_cut & ~problem.state.has_cpm,
        }
        stays = may_stay & np.logical_or.reduce(list(reasons.values()))
        reason = np.select(list(reasons.values()), list(reasons))
        is_explained = (reason == Binding.NONE) | ((reason != Binding.NOT_WORTH_IT) & self._is_at_its_limit())
        binding = np.where(stays & ~is_explained, reason, exact.budget_binding)
        budgets = np.where(stays, current, self._rounded(exact.budgets, may_stay & ~np.isin(binding, _EXACT)))
        bid_binding = np.where(keeps_bid, Binding.SMALL_CHANGE, exact.bid_binding)
        return Settings(np.where(binding == Binding.NOT_WORTH_IT, 0.0, budgets), binding, bids, bid_binding)

    def _is_petty(self, is_tiny: np.ndarray) -> np.ndarray:
        """Find the edits of under a dollar or the like, but for those that a small budget needs if it is far off."""
        amounts = np.abs(self.exact.budgets - self.in_force.budgets)
        is_small = amounts < self.one_dollar * (1 - _NOISE)
        must_grow = (self.budget_change > 0) & (self.relative_cost < 1 / _FAR_OFF_COST)
        must_shrink = (self.relative_cost > _FAR_OFF_COST) & ~is_tiny
        return is_small & ~must_grow & ~must_shrink

    def _is_at_its_limit(self) -> np.ndarray:
        """Find the budgets whose limit says more than the size of their change does."""
        return ~np.isin(self.exact.budget_binding, (Binding.NONE, Binding.STEP_DOWN, Binding.STEP_UP, Binding.GROUP))

    def _rounded(self, budgets: np.ndarray, is_rounded: np.ndarray) -> np.ndarray:
        """Return the budgets with some made round, and still as far from today's as an edit must be."""
        problem = self.problem
        current = self.in_force.budgets
        is_rounded = is_rounded & problem.account.owners.is_daily
        distance = np.minimum(np.maximum(problem.min_change * current, self.min_amount), np.abs(budgets - current))
        low = np.where(budgets > current, current + distance, self.low)
        high = np.where(budgets > current, self.high, current - distance)
        rounded = budgets.copy()
        grid = problem.budget_grid.select(is_rounded)
        rounded[is_rounded] = grid.round_off(budgets[is_rounded], low[is_rounded], high[is_rounded])
        return rounded

    def keeping_pace(self, chosen: Settings) -> Settings:
        """Return the settings with the fewest further edits that bring the account's spend near the optimizer's.

        Each goes to a setting that the optimizer would have moved that way, and is no smaller than an edit must be.
        """
        problem = self.problem
        expect = self.leeway.expect
        wanted = self.expected.spend.sum()
        spend = expect(chosen.budgets, chosen.bids).spend
        gap = wanted - spend.sum()
        is_far_off = np.sign(gap) * (self.leeway.pace - wanted) > _FAR_OFF_PACE * wanted  # even with all the edits
        tolerance = 0.0 if is_far_off else _OFF_PACE * problem.min_change * wanted
        if abs(gap) <= tolerance:
            return chosen
        sign = np.sign(gap)
        outward = np.ceil if gap > 0 else np.floor
        is_pressing = is_far_off or abs(gap) >= _MAX_LAG * self.leeway.pace * problem.horizon.periods_left(self.step)

        current = self.in_force.budgets
        distance = np.maximum(problem.min_change, np.abs(self.budget_change)) * current
        distance = np.maximum(distance, self.min_amount if is_pressing else self.one_dollar)
        nudged = problem.budget_grid.round(np.nan_to_num(current + sign * distance), 0.0, np.inf, outward)
        is_free = np.isin(chosen.budget_binding, _MAY_YIELD) & (sign * self.budget_change > 0)
        is_free &= _is_within(nudged, self.low, self.high) & (is_pressing | ~self.is_reversal)
        nudged = self._rounded(np.where(is_free, nudged, chosen.budgets), is_free)
        effects = problem.sum_by_owner(expect(nudged, chosen.bids).spend - spend) * is_free
        is_edited = _close_gap(gap, effects, np.lexsort((sign * self.relative_cost, self.is_reversal)))
        budgets = np.where(is_edited, nudged, chosen.budgets)
        chosen = chosen._replace(
            budgets=budgets, budget_binding=np.where(is_edited, Binding.PACE, chosen.budget_binding)
        )
        gap -= effects[is_edited].sum()
        if sign * gap <= tolerance:
            return chosen

        bounds = self.leeway.bounds
        nudged = problem.bid_grid.round(self.in_force.bids * (1 + sign * problem.min_change), 0.0, np.inf, outward)
        is_free = (chosen.bid_binding == Binding.SMALL_CHANGE) & (sign * self.bid_change > 0)
        is_free &= _is_within(nudged, bounds.min_bid, bounds.max_bid)
        nudged = np.where(is_free, nudged, chosen.bids)
        effects = (expect(budgets, nudged).spend - expect(budgets, chosen.bids).spend) * is_free
        is_edited = _close_gap(gap, effects, np.argsort(-sign * self.bid_change, kind="stable"))
        return chosen._replace(
            bids=np.where(is_edited, nudged, chosen.bids),
            bid_binding=np.where(is_edited, Binding.PACE, chosen.bid_binding),
        )


def _is_within(amounts: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    return (amounts >= low * (1 - _NOISE)) & (amounts <= high * (1 + _NOISE))


def _close_gap(gap: float, effects: np.ndarray, order: np.ndarray) -> np.ndarray:
    """Flag the edits whose `effects` on spend come nearest to the gap, taking them in this order."""
    order = order[((effects * gap > 0) & (np.abs(effects) < 2 * abs(gap)))[order]]
    count = np.abs(gap - np.cumsum([0.0, *effects[order]])).argmin()
    is_edited = np.zeros(len(effects), bool)
    is_edited[order[:count]] = True
    return is_edited


def _has_poor_record(problem: PlanningProblem, max_cost: float) -> np.ndarray:
    """Find the budget owners whose results have cost more than this, even if they had had one more."""
    record = problem.record
    is_known = (
        (problem.state.owner_status == status.ACTIVE) & ~problem.state.has_cpm & (not problem.has_too_few_results)
    )
    is_known &= problem.sum_by_owner(problem.is_in_own_outage) == 0
    days = problem.fit.days
    one_more = ratio(days.value.sum(), days.conversions.sum()) if problem.request.kpi == "value" else 1.0
    results = problem.sum_by_owner(record.results) + one_more
    return is_known & (problem.sum_by_owner(record.spend) > max_cost * results)
