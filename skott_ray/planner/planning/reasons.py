"""Why each budget and each bid is what it is, in a buyer's words.

A reason gives the recent CPA or ROAS, what one more result costs there and in the account, the limit that bound, and
what the edit should bring. The limits come from the allocation.
"""

import math
from typing import NamedTuple

import numpy as np

from skott_ray.errors import counted
from skott_ray.planner.account import status
from skott_ray.planner.account.state import REACHED
from skott_ray.planner.planning import problem as fixed
from skott_ray.planner.planning.allocation import Allocation
from skott_ray.planner.planning.limits import Binding
from skott_ray.planner.planning.problem import PlanningProblem
from skott_ray.planner.planning.words import EFFICIENCY, format_efficiency, format_results
from skott_ray.planner.platforms.facts import currency_decimals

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
    Binding.STEP_DOWN: " as far as a step allows",
    Binding.STEP_UP: " as far as a step allows",
    Binding.MINIMUM: " to its limit",
    Binding.MAXIMUM: " to its limit",
    Binding.FLIGHT: " as far as its flight's budget lasts",
    Binding.LIFETIME_FLOOR: " to the lowest total that the platform takes",
    Binding.PLATFORM: " to the platform's limit",
}
_WHY_KEPT = {
    Binding.UNUSED: ", as more would not be spent",
    Binding.TARGET: "; to buy more, loosen the target",
    Binding.FLIGHT: "; to buy more, raise the flight's budget",
    Binding.UNCONFIRMED: " until spend shows that the last edit was made",
    Binding.MINIMUM: ", as its limit leaves no room for a cut",
    Binding.MAXIMUM: ", as its limit leaves no room for a raise",
    Binding.LIFETIME_FLOOR: ", as the platform refuses a total this near what is spent",
    Binding.LEARNING: " while its bidding is learning",
    Binding.PLATFORM: " at the platform's limit",
    Binding.SMALL_CHANGE: ", as the change is too small to be worth an edit",
    Binding.JUST_EDITED: ", so as not to undo the last edit",
    Binding.WITHIN_CHANCE: ", as that difference may be chance",
    Binding.NO_EFFECT: ", as an edit would not change its spend",
}
_FLOAT_NOISE = 1e-9
_NO_EFFECT = 0.01  # of the spend


class Reason(NamedTuple):
    """Why a setting is what it is."""

    cause: str
    move: str = ""  # what the setting does, unless the cause says all
    effect: str = ""  # what the edits under it should bring


class _Figures(NamedTuple):
    """What decided about one budget or bid."""

    spend: float  # recently
    results: float
    marginal_cost: float  # with today's settings
    evidence: float


class _Describer:
    """Words the figures of one plan."""

    def __init__(self, problem: PlanningProblem, allocation: Allocation) -> None:
        self.kpi = problem.request.kpi
        self.price = problem.typical_marginal_cost(allocation.expected)
        self._can_compare = not problem.has_too_few_results and math.isfinite(self.price)
        self._period = f"in the last {counted(problem.recent.days, 'day')}"
        self._step = problem.account.panel.report.step
        self._decimals = currency_decimals(problem.account.panel.report.currency)

    def money(self, amount: float) -> str:
        return f"{amount:,.{self._decimals}f}"

    def cause(self, figures: _Figures, word: str) -> str:
        """Return the recent results of a budget or a bid, and what one more costs there against the account's."""
        kpi = self.kpi
        if word == status.NEW:
            return "new: little is known yet"
        if figures.spend <= 0:
            record = f"no spend {self._period}"
        elif figures.results <= 0:
            record = f"no {kpi} for {self.money(figures.spend)} {self._period}"
        else:
            record = f"{EFFICIENCY[kpi]} {format_efficiency(figures.spend / figures.results, kpi)} {self._period}"
        if not self._can_compare:
            return f"{record}; too few results to compare"
        if not (figures.evidence > 0 and 0 < figures.marginal_cost < math.inf):
            return record
        own, accounts = (format_efficiency(cost, kpi) for cost in (figures.marginal_cost, self.price))
        margin = "further spend returns" if kpi == "value" else "one more costs"
        return f"{record}; {margin} {own}, against {accounts} in the account"

    def move(
        self, kind: str, direction: str, binding: Binding, marginal_cost: float, purpose: str = "keep pace"
    ) -> str:
        """Return what a "budget" or a "bid" does. An edit that its own cost does not explain has another `purpose`."""
        if direction == "kept":
            return f"{kind} kept{_WHY_KEPT.get(binding, '')}"
        is_against_its_cost = marginal_cost >= self.price if direction == "up" else marginal_cost <= self.price
        is_free = binding in (Binding.NONE, Binding.STEP_UP, Binding.STEP_DOWN, Binding.PACE)
        why = f", to {purpose}" if binding == Binding.PACE or (is_free and is_against_its_cost) else ""
        return f"{kind} {direction}{_HOW_FAR.get(binding, '')}{why}"

    def effect(self, spend_before: float, spend: float, results: float, has_results: bool) -> str:
        """Return what an edit should bring, given the changes in `spend` and `results`."""
        if abs(spend) <= _NO_EFFECT * spend_before:
            return "this step alone should not change its spend"
        text = f"expect {self.money(abs(spend))} {'more' if spend > 0 else 'less'} spend"
        if has_results and self._can_compare:
            number, _, unit = format_results(abs(results), self.kpi).partition(" ")
            text += f" and {number} {'more' if results > 0 else 'less' if self.kpi == 'value' else 'fewer'} {unit}"
        return f"{text} {'a day' if self._step == 'day' else 'an hour'}"


def budget_reasons(problem: PlanningProblem, allocation: Allocation, *, is_used_up: bool) -> list[Reason]:
    """Return the reason for each owner's budget."""
    account = problem.account
    state = problem.state
    by_owner = problem.sum_by_owner
    words = _Describer(problem, allocation)
    before = allocation.if_unchanged
    all_figures = np.transpose(
        [
            by_owner(problem.recent.spend),
            by_owner(problem.recent.results),
            problem.marginal_costs(before),
            by_owner(problem.curves.evidence),
        ]
    ).tolist()
    spend_before = by_owner(before.spend)
    added_spend = by_owner(allocation.expected.spend) - spend_before
    added_results = by_owner(allocation.expected.results - before.results)
    has_bids = by_owner(problem.units.by_bid) > 0
    has_new_bid = by_owner(np.abs(allocation.plan.bids - problem.units.bid) > 0) > 0
    is_in_outage = by_owner(problem.is_in_own_outage) > 0
    remarks = _remarks(problem, words, is_in_outage)
    group_limits = {limit.group: limit for limit in allocation.binding_groups}

    def reason(owner: int) -> Reason:
        word = state.owner_status[owner]
        binding = Binding(allocation.budget_binding[owner])
        figures = _Figures(*all_figures[owner])
        if allocation.is_paused[owner]:
            if binding == Binding.NOT_WORTH_IT:
                return Reason(words.cause(figures, word), "pause it, as it is not worth even a minimal budget")
            why = "the campaign's budget is used up" if is_used_up else "no budget is left for it"
            return Reason(f"pause it: {why}")
        if allocation.fixed_reason[owner]:
            is_cut = binding == Binding.MONEY
            return Reason("frozen, but cut to what is left" if is_cut else _FIXED[allocation.fixed_reason[owner]])
        direction = _direction(state.budget.current[owner], allocation.budgets[owner])
        if word == status.SILENT and direction == "down":
            return Reason("no recent delivery: a small budget, to notice if it comes back")
        if word in _IDLE:
            return Reason(_IDLE[word])

        move = words.move(
            "budget", direction, binding, figures.marginal_cost, "fit its bids" if has_bids[owner] else "keep pace"
        )
        if binding == Binding.GROUP:
            move = f"budget {direction}, for {group_limits[account.owners.table.group[owner]]}"
        elif binding == Binding.MONEY and direction == "down":
            move = "budget down, to make the money last"
        elif binding == Binding.UNUSED and is_in_outage[owner]:
            move = f"budget {direction}"
        effect = ""
        if direction != "kept" or has_new_bid[owner]:
            effect = words.effect(spend_before[owner], added_spend[owner], added_results[owner], figures.evidence > 0)
            effect = f"with its new bids, {effect}" if has_new_bid[owner] else effect
        return Reason(words.cause(figures, word) + remarks[owner], move, effect)

    return [reason(owner) for owner in range(len(account.owners))]


def _remarks(problem: PlanningProblem, words: _Describer, is_in_outage: np.ndarray) -> np.ndarray:
    """Return, for each owner, the clauses on what else limits its spend or its results."""
    state = problem.state
    account = problem.account
    remarks = np.full(len(account.owners), "", object)
    remarks[is_in_outage] = "; its conversions have stopped, and may be untracked"
    remarks[account.is_limited] += "; limited by its budget"
    for owner in np.flatnonzero((state.utilization > 0) & (state.utilization < REACHED) & ~state.has_cpm):
        subject = f"its {account.targets[owner]} holds it at" if state.is_held_by_target[owner] else "it spends"
        remarks[owner] += f"; {subject} {state.utilization[owner]:.0%} of its budget"
    for owner in np.flatnonzero(state.flight_left < state.budget.current * problem.horizon.periods_left()):
        remarks[owner] += f"; {words.money(state.flight_left[owner])} is left of its flight's budget"
    return remarks


def bid_reasons(problem: PlanningProblem, allocation: Allocation) -> list[Reason]:
    """Return the reason for each media object's bid."""
    state = problem.state
    words = _Describer(problem, allocation)
    columns = [
        problem.recent.spend,
        problem.recent.results,
        allocation.if_unchanged.marginal_cost,
        problem.curves.evidence,
    ]

    def reason(word: str, current: float, unit: int) -> Reason:
        bid = allocation.plan.bids[unit]
        if math.isnan(bid) or word not in status.LIVE or problem.request.budgets_only:
            return Reason(_IDLE.get(word, "unchanged"))
        figures = _Figures(*(float(column[unit]) for column in columns))
        binding = Binding(allocation.bid_binding[unit])
        return Reason(
            words.cause(figures, word), words.move("bid", _direction(current, bid), binding, figures.marginal_cost)
        )

    return list(map(reason, state.status, state.bid.current, problem.units.under.codes))


def _direction(before: float, after: float) -> str:
    """Return "up", "down" or "kept". An amount that was not known counts as 0."""
    before = 0.0 if math.isnan(before) else before
    if after > before * (1 + _FLOAT_NOISE):
        return "up"
    return "down" if after < before * (1 - _FLOAT_NOISE) else "kept"
