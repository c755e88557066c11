"""What to watch in a plan as a whole: its pace, and what it could not plan."""

import re

import numpy as np
import pandas as pd

from skott_ray.planner.account import status
from skott_ray.planner.account.in_force import ESTIMATE
from skott_ray.planner.account.state import REACHED
from skott_ray.planner.account.tree import name_some
from skott_ray.planner.planning import problem as fixed
from skott_ray.planner.planning.allocation import Allocation
from skott_ray.planner.planning.limits import Binding
from skott_ray.planner.planning.problem import PlanningProblem
from skott_ray.planner.planning.words import EFFICIENCY, format_efficiency
from skott_ray.planner.platforms.facts import find_platform

_CYCLE_DAYS = 28
_ON_PACE = 0.05
_FAR_OFF_PACE = 0.25  # this far, it is said even if no limit is to blame: some days are quieter than others
_MIN_NAMED_SHARE = 0.25  # of the spend: a limit that holds less is not named
OVER_COST_CAP = 1.05
_MAX_BUDGET_MULTIPLE = 2.001  # of an even pace, which budgets over CPM bids may add up to without a word
_BRAND = re.compile(r"(?i)(?<![a-z])(?:brand(?:ed)?|marke|marque|marca|merk)(?![a-z])|指名|品牌|브랜드")
_NOT_BRAND = re.compile(
    r"(?i)(?<![a-z])(?:non?|not|un|ex|excl|excluding|sin|sem|hors|nicht)[\W_]*(?:brand|marke|marque|marca)|非"
)
_WAYS_OUT = {
    fixed.NO_END: "A lifetime budget is planned only if its amount and its end are known. Add `budget` and `end_date` "
    "to --settings, or give the platform's export. Left as they are: {}.",
    fixed.OUTLASTS: "A change to a lifetime budget that runs far past --end would mostly act after it. "
    "Left as they are: {}.",
    fixed.NOT_DAILY: "Only daily and lifetime budgets are planned. Left as they are: {}.",
    fixed.HELD_BELOW: "The ad sets hold the budgets of {}. Download the report by ad set to plan them.",
    fixed.UNTRACKED: "The platform of {} reports no results at all, which looks like missing tracking. Its budgets "
    "are left as they are.",
}


def plan_warnings(problem: PlanningProblem, allocation: Allocation, left: float) -> list[str]:
    """Return the warnings on the allocation of the planned period."""
    state = problem.state
    if left == 0:
        return [_used_up_warning(problem)]
    if not state.is_live.any():
        return [
            "Every media object is paused, has ended or has gone silent, so this plan spends next to nothing. To start "
            "again, switch them on, here and in any --settings."
        ]
    request = problem.request
    names = problem.account.owners.names
    warnings = [
        text.format(name_some(names[allocation.fixed_reason == reason]))
        for reason, text in _WAYS_OUT.items()
        if (allocation.fixed_reason == reason).any()
    ]
    filled = problem.account.panel.filled
    if filled.spend.any() and not getattr(filled, request.kpi).any():
        warnings.append(f"The report has no {request.kpi} yet, so little tells good from bad.")

    even_pace = left / problem.horizon.periods_left()
    spend = allocation.expected.spend.sum()
    results = allocation.expected.results.sum()
    if request.max_cost_per_result and spend > OVER_COST_CAP * request.max_cost_per_result * results > 0:
        expected, cap = (
            format_efficiency(cost, request.kpi) for cost in (spend / results, request.max_cost_per_result)
        )
        side = "under the target" if request.kpi == "value" else "over the cap"
        warnings.append(
            f"The expected {EFFICIENCY[request.kpi]}, {expected}, is {side} of {cap}: it takes more than one step."
        )
    else:
        warnings += _pace_warnings(problem, allocation, even_pace)

    budgets = np.nan_to_num(allocation.budgets) * state.is_live
    if budgets.sum() / even_pace > _MAX_BUDGET_MULTIPLE and state.has_cpm.any():
        warnings.append(
            f"The budgets add up to {budgets.sum() / even_pace:.1f} times an even pace. A larger --max-change lowers "
            "them sooner."
        )
    is_moved = state.is_live & (allocation.fixed_reason == "")
    ends_later = is_moved & (state.lifetime_periods > len(problem.horizon.periods))
    if ends_later.any():
        warnings.append(f"The new totals of {name_some(names[ends_later])} also change what is spent after --end.")
    is_past_the_step = budgets < (1 - request.max_change) * state.budget.current - 1 / problem.budget_grid.per_unit
    if (is_moved & is_past_the_step & (allocation.budget_binding == Binding.MONEY)).any():
        warnings.append("Budgets fall by more than --max-change, since the money would not last otherwise.")
    warnings += [f"Other limits keep the plan from {limit}." for limit in problem.groups if limit.is_broken(budgets)]
    return warnings + _estimate_warnings(problem, allocation)


def plan_notes(problem: PlanningProblem) -> list[str]:
    """Return what a buyer should know of the plan's goal, though nothing is wrong."""
    notes = []
    if "kpi" not in problem.request.model_fields_set:
        has_conversions = problem.account.panel.filled.conversions.any()
        way_out = (
            " The report has conversions too. To plan for those, add --kpi conversions." if has_conversions else ""
        )
        notes.append(f"Clicks are maximized only by default, and cheap clicks need not be the ones that buy.{way_out}")
    account = problem.account
    paths = account.objects["campaign_name"] + " / " + account.objects["name"]
    is_brand = account.under.any(paths.str.contains(_BRAND) & ~paths.str.contains(_NOT_BRAND)) & problem.state.is_live
    if is_brand.any():
        notes.append(
            f"Results of brand campaigns may not be incremental, since many who search for a brand would have come "
            f"anyway. The plan counts them in full: {name_some(account.owners.names[is_brand])}."
        )
    return notes


def _used_up_warning(problem: PlanningProblem) -> str:
    text = "The budget is used up, so the plan is to pause everything, unless you raise --budget."
    if problem.money.spent < 0.99 * problem.request.budget and problem.money.set_aside:
        text += (
            f" Only {problem.money.spent:,.2f} is reported as spent, and the rest is set aside for days without "
            "figures. If the account was off on those, download a report that covers them and add --empty-periods zero."
        )
    if not problem.request.start:
        text += f" Spend counts from {problem.horizon.start}; if the campaign began later, add --start."
    is_idle = np.isin(problem.state.owner_status, (status.DORMANT, status.NEVER))
    if is_idle.any():
        text += f" Make sure that what is idle is paused too: {name_some(problem.account.owners.names[is_idle])}."
    return text


def _estimate_warnings(problem: PlanningProblem, allocation: Allocation) -> list[str]:
    state = problem.state
    warnings = []
    if ((state.bid.source[problem.units.under.first] == ESTIMATE) & ~np.isnan(allocation.plan.bids)).any():
        warnings.append(
            "Estimated bids come from the CPM and can be far off. Apply their change in percent to your real bids, or "
            "give those with --settings. If these are not CPM line items, add --bidding auto."
        )
    if (state.is_live & (state.budget.source == ESTIMATE) & ~state.has_cpm).any():
        warnings.append(
            "Estimated budgets are recent spend, so a real one may be higher, shared or for a lifetime. Download the "
            "report with its budget column, or give the platform's export with --settings."
        )
    return warnings


def period_factor(problem: PlanningProblem) -> float:
    """Return the typical spend of the planned hour or weekday over that of the others, among what runs on it."""
    account = problem.account
    panel = account.panel
    planned = problem.horizon.period
    is_hourly = panel.epoch_hours == 1
    is_recent = panel.periods > panel.periods[-1] - pd.Timedelta(days=_CYCLE_DAYS)
    is_recent &= ~problem.history.is_left_out
    periods = panel.periods[is_recent]
    is_compared = np.isin(problem.state.status, status.LIVE) & (account.runs.all(axis=0) | is_hourly)
    spend = panel.filled.spend[is_recent] @ is_compared
    phases = periods.hour if is_hourly else periods.day_of_week
    by_phase = pd.Series(spend[spend > 0]).groupby(phases[spend > 0])
    phase = planned.hour if is_hourly else planned.day_of_week
    if by_phase.size().get(phase, 0) < (1 if is_hourly else 2):
        return 1.0
    medians = by_phase.median()  # so that one spike is no habit
    return medians[phase] / medians.mean()


def _pace_warnings(problem: PlanningProblem, allocation: Allocation, even_pace: float) -> list[str]:
    """Say if the plan is off its pace, and name the limits that hold most of its spend."""
    spend = allocation.expected.spend.sum()
    # The optimizer may follow the typical cycle or an even pace, and anything between the two is on pace.
    drawn = even_pace * problem.event_draw(0)
    slower, faster = sorted([drawn, drawn * period_factor(problem)])
    pace = spend / np.clip(spend, slower, faster)
    if abs(pace - 1) <= _ON_PACE:
        return []
    owner_spend = problem.sum_by_owner(allocation.expected.spend)
    owner_spend = np.where(allocation.budget_binding == Binding.FLIGHT, problem.state.baseline_spend, owner_spend)
    held = {
        limit: owner_spend[owners].sum() for limit, owners in _limits_on_pace(problem, allocation, pace < 1).items()
    }
    named = [limit for limit in sorted(held, key=lambda limit: -held[limit]) if held[limit] > _MIN_NAMED_SHARE * spend]
    if pace < 1 and allocation.is_at_cost_cap:
        named.insert(0, "--max-cost-per-result")
    if not named and abs(pace - 1) <= _FAR_OFF_PACE:
        return []
    limit = f" The limit is {'; and '.join(named[:2])}." if named else ""
    return [f"This plan is expected to spend {pace:.0%} of what would keep the pace.{limit}"]


def _limits_on_pace(problem: PlanningProblem, allocation: Allocation, is_short: bool) -> dict[str, np.ndarray]:
    """Return each limit that can keep spend from rising, or else from falling, with the budget owners that it holds."""
    request = problem.request
    step = Binding.STEP_UP if is_short else Binding.STEP_DOWN
    limit = Binding.MAXIMUM if is_short else Binding.MINIMUM
    flag = "max" if is_short else "min"
    is_fixed = allocation.fixed_reason != ""
    is_unreached = (
        is_short & ~is_fixed & (problem.sum_by_owner(allocation.expected.spend) < REACHED * allocation.budgets)
    )
    # A budget over CPM bids is meant to have headroom, and so it can hold them back without being reached.
    is_unreached &= ~(problem.state.has_cpm & np.isin(allocation.budget_binding, (step, limit, Binding.GROUP)))

    def budget_is_at(*bindings: Binding) -> np.ndarray:
        return np.isin(allocation.budget_binding, bindings) & ~is_unreached

    def bid_is_at(*bindings: Binding) -> np.ndarray:
        return (problem.sum_by_owner(np.isin(allocation.bid_binding, bindings)) > 0) & (not request.budgets_only)

    return {
        f"--max-change {request.max_change:g}, so it takes more than one step": budget_is_at(step) | bid_is_at(step),
        f"--{flag}-budget, or the settings' limits on budgets": budget_is_at(limit),
        "the settings' limits on groups": budget_is_at(Binding.GROUP),
        f"--{flag}-bid, or the settings' limits on bids": bid_is_at(limit, Binding.FIXED),
        "budgets that are frozen or cannot be planned": is_fixed,
        "earlier edits that spend has not followed": budget_is_at(Binding.UNCONFIRMED),
        "campaigns that are learning": budget_is_at(Binding.LEARNING),
        "the campaigns' own targets, which hold their spend back": problem.state.is_held_by_target & is_short,
        "the flights' budgets": (allocation.budget_binding == Binding.FLIGHT) & is_short,
        "lifetime budgets that the platform will not lower": budget_is_at(Binding.LIFETIME_FLOOR),
        "--min-change, so the pace is made up later": budget_is_at(Binding.SMALL_CHANGE, Binding.JUST_EDITED),
        "demand: the platform does not spend the budgets that it has": is_unreached
        & ~bid_is_at(step, limit, Binding.FIXED)
        & ~problem.state.is_held_by_target
        & (allocation.budget_binding != Binding.FLIGHT),
        "the platform's least budget": budget_is_at(Binding.PLATFORM) & (not is_short),
    }


def max_possible_spend(problem: PlanningProblem, allocation: Allocation) -> float | None:
    """Return the most that the platforms' own rules let the planned day spend.

    That is None unless those rules, and every budget that is on, are known.
    """
    account = problem.account
    state = problem.state
    is_on = ~np.isin(state.owner_status, status.SWITCHED_OFF) & ~allocation.is_paused
    platforms = [find_platform(name) for name in account.first_objects["platform"][is_on]]
    has_rules = all(platform.day_multiple and platform.is_day_multiple_firm for platform in platforms)
    if not has_rules or account.panel.epoch_hours == 1 or not account.owners.is_daily[is_on].all():
        return None
    # Spend is capped by the highest budget of the day, which may be the one before the upload.
    highest = np.where(state.budget.source == ESTIMATE, np.nan, np.fmax(allocation.budgets, state.budget.current))
    total = float(highest[is_on] @ np.array([platform.day_multiple for platform in platforms], float))
    return None if np.isnan(total) else total
