"""A few words on why each budget and each bid is what it is. The limits that they name come from the allocation."""

import math
from typing import NamedTuple

import numpy as np

from skott_ray.planner.account import status
from skott_ray.planner.account.state import ESTIMATE
from skott_ray.planner.planning import problem as fixed
from skott_ray.planner.planning.allocation import Allocation, Binding
from skott_ray.planner.planning.problem import PlanningProblem

REACHED = 0.9  # of a budget: if less is spent, the budget is not what limits delivery

_IDLE = {
    status.OFF_TODAY: "does not run on this weekday: unchanged",
    status.SILENT: "no recent delivery: nothing is counted on",
    status.DORMANT: "no delivery for a week or more: no money is planned",
    status.NEVER: "has never spent: no money is planned",
    status.NOT_STARTED: "has not started: unchanged",
    status.NOT_SERVING: "cannot serve: unchanged",
    status.TO_PAUSE: "pause it: the settings ask for that",
    status.PAUSED: "paused: unchanged",
    status.ENDED: "ended: unchanged",
    status.REMOVED: "removed: unchanged",
}
_FIXED = {
    fixed.FROZEN: "frozen: unchanged",
    fixed.NO_END: "a lifetime budget whose end or amount is not known: unchanged",
    fixed.OUTLASTS: "a lifetime budget that runs far past the end: unchanged",
    fixed.NOT_DAILY: "not a daily or lifetime budget: unchanged",
    fixed.HELD_BELOW: "its ad sets hold the budgets: unchanged",
    fixed.UNTRACKED: "its platform reports no results: unchanged",
}
_HOW_FAR = {
    Binding.STEP_DOWN: " a full step",
    Binding.STEP_UP: " a full step",
    Binding.MINIMUM: " to its limit",
    Binding.MAXIMUM: " to its limit",
    Binding.PLATFORM: " to the platform's limit",
}
_COSTS = {"clicks": "cost per click", "conversions": "cost per conversion", "value": "cost per unit of value"}
_NEAR_AVERAGE = 0.1
_FAR_OVER_AVERAGE = 10
_FLOAT_NOISE = 1e-9


class Reason(NamedTuple):
    """Why a setting is what it is."""

    cause: str
    move: str = ""  # what the setting does, unless the cause says all


def budget_reasons(problem: PlanningProblem, allocation: Allocation, *, is_used_up: bool) -> list[Reason]:
    """Return the reason for each owner's budget."""
    account = problem.account
    state = problem.state
    current = state.budget.current
    expected = allocation.expected
    with np.errstate(invalid="ignore", divide="ignore"):
        costs = (
            problem.sum_by_owner(expected.spend) / problem.sum_by_owner(expected.results) / _average_cost(allocation)
        )
        utilization = state.baseline_spend / current
    is_unreached = (utilization > 0) & (utilization < REACHED) & (state.budget.source != ESTIMATE) & ~state.has_cpm
    has_bids = account.under.any(state.bid_unit != "auto")
    has_results = problem.sum_by_owner(problem.curves.evidence) > 0
    is_in_outage = problem.sum_by_owner(problem.is_in_own_outage) > 0
    group_limits = {limit.group: limit for limit in allocation.binding_groups}

    def reason(owner: int) -> Reason:
        word = state.owner_status[owner]
        binding = Binding(allocation.budget_binding[owner])
        if allocation.is_paused[owner]:
            return Reason(
                "pause it: " + ("the campaign's budget is used up" if is_used_up else "no budget is left for it")
            )
        if allocation.fixed_reason[owner]:
            is_cut = binding == Binding.MONEY
            return Reason("frozen, but cut to what is left" if is_cut else _FIXED[allocation.fixed_reason[owner]])
        direction = _direction(current[owner], allocation.budgets[owner])
        if word == status.SILENT and direction == "down":
            return Reason("no recent delivery: a small budget, to notice if it comes back")
        if word in _IDLE:
            return Reason(_IDLE[word])

        cause = _describe_cost(problem, costs[owner], word, has_results[owner])
        if is_in_outage[owner]:
            cause = "its conversions have stopped, and may be untracked"
        if account.is_limited[owner]:
            cause += ", and limited by its budget"
        if is_unreached[owner]:
            cause += f", and spends {utilization[owner]:.0%} of its budget"
        if binding == Binding.GROUP:
            return Reason(cause, f"budget {direction}, for {group_limits[account.owners.table.group[owner]]}")
        if binding == Binding.MONEY and direction == "down":
            return Reason(cause, "budget down, to make the money last")
        move = _describe_move("budget", direction, binding)
        is_forced = binding in (Binding.MINIMUM, Binding.PLATFORM)
        if direction == "up" and costs[owner] > 1 + _NEAR_AVERAGE and not has_bids[owner] and not is_forced:
            move += " to keep pace"
        return Reason(cause, move)

    return [reason(owner) for owner in range(len(account.owners))]


def bid_reasons(problem: PlanningProblem, allocation: Allocation) -> list[Reason]:
    """Return the reason for each media object's bid."""
    state = problem.state
    costs = allocation.expected.cost_per_result / _average_cost(allocation)

    def reason(word: str, current: float, unit: int) -> Reason:
        bid = allocation.plan.bids[unit]
        if math.isnan(bid) or word not in status.LIVE or problem.request.budgets_only:
            return Reason(_IDLE.get(word, "unchanged"))
        direction = _direction(current, bid)
        binding = Binding(allocation.bid_binding[unit])
        move = _describe_move("bid", direction, binding)
        if direction == "up" and not costs[unit] < 1 - _NEAR_AVERAGE and binding != Binding.MINIMUM:
            move += " to keep pace"
        elif direction == "down" and not costs[unit] > 1 + _NEAR_AVERAGE and binding != Binding.MAXIMUM:
            move += " to pay less"
        return Reason(_describe_cost(problem, costs[unit], word, problem.curves.evidence[unit] > 0), move)

    return list(map(reason, state.status, state.bid.current, problem.units.under.codes))


def _average_cost(allocation: Allocation) -> float:
    results = allocation.expected.results.sum()
    return allocation.expected.spend.sum() / results if results > 0 else np.nan


def _describe_cost(problem: PlanningProblem, over_average: float, word: str, has_results: bool) -> str:
    kpi = problem.request.kpi
    if word == status.NEW:
        return "new: little is known yet"
    if not np.isfinite(over_average) or not has_results:
        return "no results yet" if not np.isfinite(over_average) else "no results lately"
    if problem.has_too_few_results:
        return "too few results to compare"
    if over_average > _FAR_OVER_AVERAGE:
        return f"{_COSTS[kpi]} over {_FAR_OVER_AVERAGE} times the average"
    if abs(over_average - 1) < _NEAR_AVERAGE:
        return f"{_COSTS[kpi]} near the average"
    return f"{_COSTS[kpi]} {abs(over_average - 1):.0%} {'over' if over_average > 1 else 'under'} the average"


def _direction(before: float, after: float) -> str:
    """Return "up", "down" or "kept". An amount that was not known counts as 0."""
    before = 0.0 if math.isnan(before) else before
    if after > before * (1 + _FLOAT_NOISE):
        return "up"
    return "down" if after < before * (1 - _FLOAT_NOISE) else "kept"


def _describe_move(kind: str, direction: str, binding: Binding) -> str:
    return f"{kind} kept" if direction == "kept" else f"{kind} {direction}{_HOW_FAR.get(binding, '')}"
