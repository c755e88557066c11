"""One period's budgets and bids: the code that decides the money.

`allocate` takes these steps, and each returns the limit that bound its amounts, if one did.

1. `allocate_fixed` allocates the budgets that the optimizer may not change.
2. `starting_budgets` and `budget_limits` say within what bounds it may move the others.
3. It proposes, again and again if a group breaks its limit.
4. `amounts.round_budgets` makes the proposal one that can be typed in.
5. `edits.choose_edits` keeps only the changes that are worth making.

The budgets that can spend in the period never add up to more than is left. Steps 1, 4 and 5 hold that, whatever
the optimizer proposes: step 1 keeps within what is left, and the other two within what step 1 did not take.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from skott_ray.campaign import Plan
from skott_ray.curves.history import ratio
from skott_ray.planner.account import status
from skott_ray.planner.account.history import budget_shares
from skott_ray.planner.account.in_force import ESTIMATE
from skott_ray.planner.account.tree import name_some
from skott_ray.planner.planning import groups
from skott_ray.planner.planning.amounts import AmountGrid, round_budgets
from skott_ray.planner.planning.edits import Leeway, Settings, choose_edits
from skott_ray.planner.planning.groups import GroupLimit
from skott_ray.planner.planning.limits import Binding, BudgetLimits, InForce, budget_limits, starting_budgets
from skott_ray.planner.planning.problem import FROZEN, Expectation, PlanningProblem
from skott_ray.planner.planning.proposals import CARRYING_ON, Proposal, Proposer

_HEADROOM = 1.35  # over their part of the pace: the room that planned budgets may need
_NEGLIGIBLE = 0.005  # a smaller change is none, whatever --min-change is
_LAST_PERIODS = 3  # in these, fixed budgets give way to what is left
_MAX_FIXED_PACE = 1.1  # fixed budgets may spend this much of the pace before they contradict the budget
_MAX_GROUP_ROUNDS = 8
_SAME = 1e-6  # amounts that differ by less than this fraction are equal but for arithmetic


@dataclass(frozen=True)
class Allocation:
    """One period's settings, why they are what they are, and what they should bring."""

    # By budget owner.
    budgets: np.ndarray  # NaN where none is planned
    budget_binding: np.ndarray
    fixed_reason: np.ndarray  # why it runs with its settings as they are, or ""
    is_paused: np.ndarray

    # By decision unit.
    plan: Plan  # a unit's part of the budget is 0, and its bid NaN, unless the optimizer has set it
    bid_binding: np.ndarray
    expected: Expectation
    if_unchanged: Expectation

    binding_groups: tuple[GroupLimit, ...] = ()
    is_at_cost_cap: bool = False
    refusal: str | None = None  # why the limits contradict the budget. A plan is then refused


def allocate(
    problem: PlanningProblem,
    proposer: Proposer,
    step: int,
    in_force: InForce,
    left: float,
    max_budgets: np.ndarray | None = None,
) -> Allocation:
    """Return the allocation of a step, with `left` to spend in it and all later ones.

    `max_budgets` is a further cap on each owner's budget.
    """
    units = problem.units
    periods_left = problem.horizon.periods_left(step)
    runs = problem.runs_in(step)
    allocation = _fixed_allocation(problem, step, in_force, runs, left)
    is_open = problem.is_planned & (runs | units.is_silent)  # the units that the optimizer sets in this step
    if left == 0 or not is_open.any():
        return allocation

    is_open_owner = problem.sum_by_owner(is_open) > 0
    is_off = _is_off(problem, runs)
    fixed_budgets = np.where(is_open_owner | is_off, 0.0, np.nan_to_num(allocation.budgets))
    fixed_spend = problem.sum_by_owner(allocation.expected.spend)
    room = left - math.fsum(fixed_budgets)  # for this period's planned budgets
    money = min(left - fixed_spend.sum() * periods_left, room * periods_left)  # for them in all periods
    if money <= 1e-9 * left:
        is_paused = allocation.is_paused | (is_open_owner & (in_force.last_budgets > 0))
        return replace(allocation, is_paused=is_paused)

    pace = money / periods_left
    shares = budget_shares(units.owner, in_force.recent_spend, is_open)
    current = Plan(in_force.last_budgets[units.owner] * shares, in_force.bids)
    is_cap = (units.bidding == "cpm") | (in_force.baseline_spend[units.owner] == 0)
    spendable = np.where(is_cap, current.budgets, in_force.baseline_spend[units.owner] * shares)
    drawn = pace * max(problem.event_draw(step), 1.0)
    start = starting_budgets(current.budgets, spendable, ~units.is_silent, problem.request.max_change, drawn, money)
    limits = budget_limits(problem, step, in_force, shares, pace, max_budgets)

    refusal = allocation.refusal
    minimums = limits.low[np.isin(limits.low_cause, (Binding.MINIMUM, Binding.FIXED))].sum()
    if minimums > pace * (1 + 1e-9):
        refusal = refusal or (
            f"the least and frozen budgets add up to {minimums + fixed_spend.sum():,.2f} each "
            f"{problem.account.panel.report.step}, but the budget leaves {left / periods_left:,.2f}; lower "
            "--min-budget or the settings' min_budget, or raise --budget"
        )

    def propose(limits: BudgetLimits) -> Proposal:
        return proposer.propose(step, money, Plan(start, in_force.bids), limits.low, limits.high)

    outside_groups = np.where(problem.account.owners.is_daily, fixed_budgets, fixed_spend)
    own_limits = limits
    proposal, limits, binding_groups = _propose_within_groups(problem, propose, limits, is_open, outside_groups)
    if binding_groups and limits.low.sum() > pace * (1 + 1e-9):
        asked = ", ".join(map(str, binding_groups))
        refusal = refusal or f"the budget's pace cannot give {asked}; change the group's limit or --budget"

    def expect(plan: Plan, of_fixed: Expectation) -> Expectation:
        spend = np.where(is_open, proposer.expected_spend(step, plan), of_fixed.spend)
        spend = np.minimum(spend, in_force.flight_left[units.owner])
        return problem.expectation(step, spend, plan.bids)

    if_unchanged = expect(current, allocation.if_unchanged)
    is_braking = problem.sum_by_owner(start < current.budgets) > 0
    budgets, budget_binding = _round_proposed_budgets(
        problem, proposal, limits, in_force, if_unchanged, is_open_owner, is_braking, room
    )
    bids, bid_binding = _round_proposed_bids(problem, proposal, in_force, is_open)
    planned_shares = _shares_of(problem, proposal.plan.budgets, is_open)

    def expect_of(budgets: np.ndarray, bids: np.ndarray) -> Expectation:
        plan = Plan(budgets[units.owner] * planned_shares, np.where(is_open, bids, in_force.bids))
        return expect(plan, allocation.expected)

    def fits(budgets: np.ndarray) -> bool:
        totals = outside_groups + budgets
        return math.fsum(budgets) <= room and not any(limit.is_broken(totals) for limit in problem.groups)

    exact = Settings(budgets, budget_binding, bids, bid_binding)
    leeway = Leeway(proposal.bounds, own_limits, pace + fixed_spend.sum(), start, expect_of, fits)
    keeps_split = proposer.algorithm == CARRYING_ON and problem.request.min_change is None  # which a choice would move
    chosen = exact if keeps_split else choose_edits(problem, step, in_force, exact, leeway)
    # The platform would refuse a lifetime budget under its floor.
    budgets = np.where(chosen.budgets < problem.lifetime_floors - 1 / problem.budget_grid.per_unit, 0.0, chosen.budgets)
    is_paused = is_open_owner & (budgets == 0)
    return Allocation(
        budgets=np.where(is_open_owner, np.where(is_paused, np.nan, budgets), allocation.budgets),
        budget_binding=np.where(is_open_owner, chosen.budget_binding, allocation.budget_binding),
        fixed_reason=allocation.fixed_reason,
        is_paused=np.where(is_open_owner, is_paused, allocation.is_paused),
        plan=Plan(budgets[units.owner] * planned_shares, chosen.bids),
        bid_binding=chosen.bid_binding,
        expected=expect_of(budgets, chosen.bids),
        if_unchanged=if_unchanged,
        binding_groups=binding_groups,
        is_at_cost_cap=proposal.is_at_cost_cap,
        refusal=refusal,
    )


def _is_off(problem: PlanningProblem, runs: np.ndarray) -> np.ndarray:
    """Find the budget owners that run on other days, and not in this step. Their budgets cannot spend."""
    return (problem.sum_by_owner(problem.units.is_running) > 0) & (problem.sum_by_owner(runs) == 0)


def _shares_of(problem: PlanningProblem, amounts: np.ndarray, is_open: np.ndarray) -> np.ndarray:
    """Return each open unit's share of its owner's amounts. If those are all 0, the shares are even."""
    owner = problem.units.owner
    amounts = np.where(problem.sum_by_owner(amounts)[owner] > 0, amounts, is_open)
    return ratio(amounts, problem.sum_by_owner(amounts)[owner])


class FixedBudgets(NamedTuple):
    """The budgets that the optimizer may not change, once they fit into what is left."""

    amounts: np.ndarray  # 0 for what must be paused
    is_cut: np.ndarray


def allocate_fixed(
    budgets: np.ndarray, spend: np.ndarray, can_shrink: np.ndarray, grid: AmountGrid, left: float, reserve: float
) -> FixedBudgets:
    """Allocate the budgets that the optimizer may not change, so that they add up to at most `left`.

    Each keeps its amount. If that does not leave `reserve` for the planned budgets, headroom over the expected `spend`
    is cut first. If even what remains is more than `left`, it is scaled down, and what cannot shrink is paused.
    """
    excess = budgets.sum() + reserve - left
    if excess <= 0:
        return FixedBudgets(budgets, np.zeros(len(budgets), bool))
    headroom = np.where(can_shrink, (budgets - spend).clip(min=0), 0.0)
    wanted = budgets - headroom * min(excess / max(headroom.sum(), 1e-300), 1.0)
    if wanted.sum() > left:
        wanted = np.where(can_shrink, wanted * left / wanted.sum(), 0.0)

    amounts = wanted.copy()
    shrunk = wanted[can_shrink]
    room = max(left - wanted[~can_shrink].sum(), 0.0)
    smallest_first = np.argsort(spend[can_shrink])
    amounts[can_shrink] = round_budgets(
        grid.select(can_shrink), shrunk, 0 * shrunk, shrunk, room, smallest_first
    ).amounts
    return FixedBudgets(amounts, amounts < budgets)


def _fixed_allocation(
    problem: PlanningProblem, step: int, in_force: InForce, runs: np.ndarray, left: float
) -> Allocation:
    """Return the allocation in which only the fixed budgets, and those that wait for delivery, have an amount."""
    state = problem.state
    owners = problem.account.owners
    units = problem.units
    is_live = problem.sum_by_owner(runs) > 0
    is_off = _is_off(problem, runs)
    is_silent = state.owner_status == status.SILENT
    fixed_reason = np.where(is_live, problem.fixed_reason, "")
    is_fixed = fixed_reason != ""
    is_waiting = (is_silent | is_off) & (state.budget.source != ESTIMATE)
    budgets = np.where(is_fixed | is_waiting, in_force.budgets, np.nan)

    is_frozen_cap = (fixed_reason == FROZEN) & owners.is_daily
    spend = np.where(is_frozen_cap, np.fmin(in_force.baseline_spend, budgets), in_force.baseline_spend) * is_fixed
    unchanged_spend = spend
    periods_left = problem.horizon.periods_left(step)
    pace = left / periods_left
    refusal = None
    if left > 0 and spend.sum() > _MAX_FIXED_PACE * pace and periods_left > _LAST_PERIODS:
        refusal = (
            f"what is frozen or cannot be planned ({name_some(owners.names[is_fixed])}) spends {spend.sum():,.2f} each "
            f"{problem.account.panel.report.step}, but the budget leaves {pace:,.2f}. Unfreeze it, give a lifetime "
            "budget its end_date with --settings, or raise --budget"
        )

    binding = np.where(np.isnan(budgets), Binding.NONE, Binding.FIXED)
    is_paused = is_live | is_off | is_silent
    if left > 0:
        planned_budgets = in_force.last_budgets[is_live & ~is_fixed].sum()
        reserve = min(planned_budgets, _HEADROOM * max(pace - spend.sum(), 0.0), max(left - spend.sum(), 0.0))
        can_spend = ~np.isnan(budgets) & ~is_off
        can_shrink = is_frozen_cap | (is_waiting & owners.is_daily)
        grid = problem.budget_grid.select(can_spend)
        fixed = allocate_fixed(budgets[can_spend], spend[can_spend], can_shrink[can_spend], grid, left, reserve)
        budgets[can_spend] = fixed.amounts
        binding[can_spend] = np.where(fixed.is_cut, Binding.MONEY, Binding.FIXED)
        is_paused = (binding == Binding.MONEY) & (budgets == 0)
    spend = np.where(is_frozen_cap, np.fmin(spend, budgets), spend) * ~is_paused

    shares = budget_shares(units.owner, in_force.recent_spend, runs)

    def expect(owner_spend: np.ndarray) -> Expectation:
        return problem.expectation(step, owner_spend[units.owner] * shares, in_force.bids)

    return Allocation(
        budgets=np.where(is_paused, np.nan, budgets),
        budget_binding=binding,
        fixed_reason=fixed_reason,
        is_paused=is_paused,
        plan=Plan(np.zeros(len(units)), np.full(len(units), np.nan)),
        bid_binding=np.full(len(units), Binding.NONE),
        expected=expect(spend),
        if_unchanged=expect(unchanged_spend),
        refusal=refusal,
    )


def _propose_within_groups(
    problem: PlanningProblem,
    propose: Callable[[BudgetLimits], Proposal],
    limits: BudgetLimits,
    is_open: np.ndarray,
    fixed_budgets: np.ndarray,
) -> tuple[Proposal, BudgetLimits, tuple[GroupLimit, ...]]:
    """Hold each group that breaks a limit at that limit, and plan the others again.

    Returns the last proposal, the limits that it was made under, and the groups' limits that bind.
    """
    units = problem.units
    own_limits = limits
    proposal = propose(limits)
    binding: dict[GroupLimit, None] = {}
    for attempt in range(_MAX_GROUP_ROUNDS):
        budgets = proposal.plan.budgets.copy()
        totals = fixed_budgets + problem.sum_by_owner(budgets)
        broken = [limit for limit in problem.groups if limit.is_broken(totals, groups.MARGIN / 4)]
        if not broken:
            break
        for limit in broken:
            members = limit.members[units.owner] & is_open & ~units.is_silent
            # If the others have not made room in an earlier round, they are taken as they are.
            goal = limit.goal(totals, others_are_fixed=attempt > 0) - fixed_budgets[limit.members].sum()
            low = proposal.bounds.min_budget[members]
            high = proposal.bounds.max_budget[members]
            if not low.sum() <= goal <= high.sum():  # a group's limit counts for more than the step
                low = own_limits.low[members]
                high = own_limits.high[members]
            budgets[members] = groups.scale_to_total(budgets[members], goal, low, high)
            limits = limits.pinned(members, budgets, Binding.GROUP)
            binding[limit] = None
        proposal = propose(limits)
    return proposal, limits, tuple(binding)


def _is_same(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return np.isclose(a, b, rtol=_SAME, atol=0.0)


def _round_proposed_budgets(
    problem: PlanningProblem,
    proposal: Proposal,
    limits: BudgetLimits,
    in_force: InForce,
    if_unchanged: Expectation,
    is_open: np.ndarray,
    is_braking: np.ndarray,
    room: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return each open owner's budget and its `Binding`. The budgets add up to at most `room`; the others' are 0."""
    by_owner = problem.sum_by_owner
    max_change = problem.request.max_change
    current = in_force.budgets
    proposed = by_owner(proposal.plan.budgets)
    low = by_owner(proposal.bounds.min_budget)
    high = by_owner(proposal.bounds.max_budget)
    grid = problem.budget_grid
    if problem.horizon.epoch_hours == 1:
        grid = grid.with_three_digits_for(proposed)._replace(minimum=np.zeros(len(proposed)))

    is_negligible = (np.abs(proposed - current) < _NEGLIGIBLE * current) & (low <= current) & (current <= high)
    # A flight's total stops spend by itself, so its daily amount need not fall with it.
    is_stopped_by_flight = is_open & (in_force.flight_left < current)
    wanted, low, high = (np.where(is_stopped_by_flight, current, each) for each in (proposed, low, high))
    wanted = np.where(is_negligible, current, wanted)
    # A step of less than one unit of money would be rounded away for ever.
    one_more = current + 1 / grid.per_unit
    is_stuck = (wanted > current) & (high < one_more) & np.isclose(high, current * (1 + max_change))
    wanted = np.where(is_stuck, one_more, wanted)
    rate = ratio(by_owner(if_unchanged.results), by_owner(if_unchanged.spend))
    worst_first = np.argsort(rate, kind="stable")
    rounded = round_budgets(grid, wanted, low, np.where(is_stuck, one_more, high) * is_open, room, worst_first)

    def cause(causes: np.ndarray) -> np.ndarray:
        highest = np.zeros(len(proposed), int)
        np.maximum.at(highest, problem.units.owner, causes)
        return highest

    is_at_bound = _is_same(proposed, low) | _is_same(proposed, high)
    is_past_the_step = proposed < (1 - max_change) * in_force.last_budgets * (1 - _SAME)
    # The first that holds is the limit that bound the budget.
    bindings = [
        (is_stopped_by_flight & ~rounded.is_cut, Binding.FLIGHT),
        (rounded.is_cut | (proposed < low * (1 - _SAME)), Binding.MONEY),
        (wanted < grid.smallest - 1 / grid.per_unit, Binding.PLATFORM),
        (_is_same(proposed, by_owner(limits.high)), cause(limits.high_cause)),
        (_is_same(proposed, by_owner(limits.low)), cause(limits.low_cause)),
        (is_braking & (is_at_bound | is_past_the_step), Binding.MONEY),
        (_is_same(proposed, high), Binding.STEP_UP),
        (_is_same(proposed, low), Binding.STEP_DOWN),
    ]
    conditions, causes = zip(*bindings, strict=True)
    return rounded.amounts, np.select(conditions, causes, Binding.NONE)


def _round_proposed_bids(
    problem: PlanningProblem, proposal: Proposal, in_force: InForce, is_open: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each open unit's bid and its `Binding`. The bids of the others are NaN."""
    units = problem.units
    proposed = np.where(is_open, proposal.plan.bids, np.nan)
    low = proposal.bounds.min_bid
    high = proposal.bounds.max_bid
    grid = problem.bid_grid
    if problem.horizon.epoch_hours == 1:
        grid = grid.with_three_digits_for(proposed)
    is_fixed = ~np.isnan(proposed) & (low == high) & (low == in_force.bids)
    bids = np.where(is_fixed, low, grid.round(proposed, low, high))

    max_change = problem.request.max_change
    # The first that holds is the limit that bound the bid. A bound that is not the step is a minimum or a maximum.
    bindings = [
        (np.isnan(proposed), Binding.NONE),
        (~units.by_bid, Binding.FIXED),
        ((proposed < grid.minimum) | (proposed > grid.maximum), Binding.PLATFORM),
        (_is_same(proposed, in_force.bids * (1 + max_change)), Binding.STEP_UP),
        (_is_same(proposed, in_force.bids * (1 - max_change)), Binding.STEP_DOWN),
        (_is_same(proposed, problem.bid_limits[0]), Binding.MINIMUM),
        (_is_same(proposed, high), Binding.MAXIMUM),
        (_is_same(proposed, low), Binding.MINIMUM),
    ]
    conditions, causes = zip(*bindings, strict=True)
    return bids, np.select(conditions, causes, Binding.NONE)
