"""A few words on why each holder gets its budget, and each object its bid."""

import numpy as np

from skott_ray.planner.account import status
from skott_ray.planner.account.tree import Account
from skott_ray.planner.planning import levers
from skott_ray.planner.planning.allotment import Allotment
from skott_ray.planner.planning.current_settings import CurrentSettings
from skott_ray.planner.planning.in_force import ESTIMATE
from skott_ray.planner.planning.request import Request

AT_BOUND = 0.01  # a setting this near a bound is taken to be at it
REACHED = 0.9  # of a budget: spending less, it is not what limits delivery

_IDLE = {
    status.OFF_TODAY: "does not run on this weekday: unchanged",
    status.SILENT: "no recent delivery: nothing is counted on",
    status.DORMANT: "no delivery for a week or more: no money is planned",
    status.NEVER: "has never delivered: no money is planned",
    status.NOT_STARTED: "has not started: unchanged",
    status.NOT_SERVING: "cannot serve: unchanged",
    status.TO_PAUSE: "pause it: the settings ask for that",
    status.PAUSED: "paused: unchanged",
    status.ENDED: "ended: unchanged",
    status.REMOVED: "removed: unchanged",
}
KEPT = {
    levers.FROZEN: "frozen: unchanged",
    levers.NO_END: "a lifetime budget whose end or amount is not known: unchanged",
    levers.OUTLASTS: "a lifetime budget that runs far past the end: unchanged",
    levers.NOT_DAILY: "not a daily or lifetime budget: unchanged",
    levers.HELD_BELOW: "its ad sets hold the budgets: unchanged",
    levers.UNTRACKED: "its platform reports no results: unchanged",
}
COSTS = {"clicks": "cost per click", "conversions": "cost per conversion", "value": "cost per unit of value"}
_NEAR_AVERAGE, _FAR_OVER = 0.1, 10
_FLOAT_NOISE = 1e-9


def budget_reasons(
    account: Account, current: CurrentSettings, allotment: Allotment, request: Request, is_used_up: bool
) -> tuple[list[str], list[str]]:
    """For each holder: the cause, and what its budget does, which is "" if the cause says all."""
    with np.errstate(invalid="ignore", divide="ignore"):
        costs = allotment.spend / allotment.results / _average_cost(allotment)
    now, (low, high) = current.budget.current, allotment.budget_bounds
    is_unreached = (current.usual_spend < REACHED * now) & (current.budget.source != ESTIMATE)
    is_unreached &= ~account.under.any(current.bid_unit == "cpm") & (current.usual_spend > 0)
    has_bids = account.under.any(current.bid_unit != "auto")
    in_group = {limit.group: limit for limit in allotment.binding_groups}
    groups, causes, moves = account.holders["group"].tolist(), [], []
    for i, word in enumerate(current.holder_status):
        move = ""
        if allotment.is_to_pause[i]:
            cause = "pause it: " + ("the campaign's budget is used up" if is_used_up else "no budget is left for it")
        elif allotment.kept[i]:
            is_cut = allotment.kept[i] == levers.FROZEN and allotment.budgets[i] < now[i]
            cause = "frozen, but cut to what is left" if is_cut else KEPT[allotment.kept[i]]
        elif word == status.SILENT and allotment.budgets[i] < now[i]:
            cause = "no recent delivery: a small budget, to notice if it comes back"
        elif word in _IDLE:
            cause = _IDLE[word]
        else:
            cause = _cost_words(costs[i], word, request.kpi)
            cause += ", and limited by its budget" * bool(account.is_limited[i])
            cause += f", and spends {current.usual_spend[i] / now[i]:.0%} of its budget" if is_unreached[i] else ""
            move = _move("budget", now[i], allotment.budgets[i], low[i], high[i], request.max_change)
            is_up, is_dear = allotment.budgets[i] > now[i] * (1 + _FLOAT_NOISE), costs[i] > 1 + _NEAR_AVERAGE
            move += " to keep pace" * bool(is_up and is_dear and not has_bids[i])
            if allotment.is_braking and allotment.budgets[i] < (1 - request.max_change) * now[i]:
                move = "budget down, to make the money last"
            if groups[i] in in_group:
                move = f"{' '.join(move.split()[:2])}, for {in_group[groups[i]]}"
        causes.append(cause)
        moves.append(move)
    return causes, moves


def bid_reasons(current: CurrentSettings, allotment: Allotment, request: Request) -> tuple[list[str], list[str]]:
    """The same for each object's bid."""
    costs, (low, high) = allotment.cost_per_result / _average_cost(allotment), allotment.bid_bounds
    causes, moves = [], []
    for i, word in enumerate(current.status):
        now, new = current.bid.current[i], allotment.bids[i]
        is_planned = new == new and word in status.LIVE and not request.budgets_only
        causes.append(_cost_words(costs[i], word, request.kpi) if is_planned else _IDLE.get(word, "unchanged"))
        move = _move("bid", now, new, low[i], high[i], request.max_change) if is_planned else ""
        if is_planned and new > now * (1 + _FLOAT_NOISE) and not costs[i] < 1 - _NEAR_AVERAGE:
            move += " to keep pace"
        elif is_planned and new < now * (1 - _FLOAT_NOISE) and not costs[i] > 1 + _NEAR_AVERAGE:
            move += " to pay less"
        moves.append(move)
    return causes, moves


def _average_cost(allotment: Allotment) -> float:
    results = allotment.results.sum()
    return allotment.spend.sum() / results if results > 0 else np.nan


def _cost_words(cost: float, word: str, kpi: str) -> str:
    if word == status.NEW or not np.isfinite(cost):
        return "new: little is known yet" if word == status.NEW else "no results yet"
    if cost > _FAR_OVER:
        return f"{COSTS[kpi]} over {_FAR_OVER} times the average"
    if abs(cost - 1) < _NEAR_AVERAGE:
        return f"{COSTS[kpi]} near the average"
    return f"{COSTS[kpi]} {abs(cost - 1):.0%} {'over' if cost > 1 else 'under'} the average"


def _move(what: str, before: float, after: float, low: float, high: float, max_change: float) -> str:
    change = after / before - 1 if before > 0 else np.inf * (after > 0) if after else 0.0
    if abs(change) < _FLOAT_NOISE:
        return f"{what} kept"
    direction, bound = ("up", high) if change > 0 else ("down", low)
    if abs(after - bound) > AT_BOUND * bound:
        return f"{what} {direction}"
    is_step = before > 0 and abs(abs(bound / before - 1) - max_change) < 1e-6
    return f"{what} {direction} {'a full step' if is_step else 'to its limit'}"
