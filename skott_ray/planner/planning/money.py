"""The money that is gone: what the reports show as spent, and what may have been spent though none shows it."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from skott_ray.errors import InputError, counted
from skott_ray.planner.account import status
from skott_ray.planner.account.plan_history import PlanRecord
from skott_ray.planner.account.state import AccountState
from skott_ray.planner.account.tree import Account
from skott_ray.planner.planning.horizon import Horizon

_OTHER_CAMPAIGN = 0.25  # the same days' spend differs by more than this
_HALF_A_CENT = 0.005
_PEAK_DAYS = 28
_OVER_PEAK = 1.25  # a budget that has never been reached is not taken to be spent in full
_CRUMBS = 0.005  # of a period's baseline spend: with less left, a budget is used up


@dataclass(frozen=True)
class MoneyGone:
    """What can no longer be planned, since the campaign's start."""

    spent: float  # by this report, and by the earlier plans' reports for the days that it lacks
    set_aside: float  # for spend that no report shows yet
    new_daily_spend: dict[date, float]  # for the days that the earlier plans had not seen, or had seen otherwise
    crumbs: float  # with less than this left, the budget is used up
    warnings: list[str]

    @property
    def total(self) -> float:
        return self.spent + self.set_aside

    def left_of(self, budget: float) -> float:
        """Return what can still be planned of a budget. That is never negative."""
        left = budget - self.spent - self.set_aside
        return left if left >= max(1e-9 * budget, self.crumbs) else 0.0


def count_money_gone(state: AccountState, horizon: Horizon, budget: float) -> MoneyGone:
    """Add up what is spent and what must be set aside. `budget` only helps to tell whose the earlier plans are."""
    warnings: list[str] = []
    seen = {day: spend for plan in horizon.earlier for day, spend in plan.spend.items()}
    reported = _reconcile(state.account, seen, budget, horizon.earlier, warnings)
    first_day = min(reported)
    start = horizon.start

    days_before = pd.date_range(start, first_day, inclusive="left").date if start < first_day else []
    spent_before = sum(seen.get(day, 0.0) for day in days_before)
    if spent_before:
        warnings.append(f"{spent_before:,.2f} spent before the report's first day is known from earlier plans.")
    if start < min(seen.keys() | {first_day}):
        warnings.append(f"No report reaches back to the start, {start}. What was spent before them is not counted.")
    holes = [day for day in days_before if day not in seen and day > min(seen, default=date.max)]
    for_holes = sum(_planned_for_day(horizon.earlier, day) for day in holes)
    if for_holes:
        warnings.append(
            f"No report has covered {counted(len(holes), 'day')} from {holes[0]} on, so their budgets, "
            f"{for_holes:,.2f}, are set aside. A report that includes them frees what they did not spend."
        )
    return MoneyGone(
        spent=spent_before + sum(spend for day, spend in reported.items() if day >= start),
        set_aside=_unreported_spend(state, horizon) + for_holes,
        new_daily_spend={
            day: spend for day, spend in reported.items() if day not in seen or abs(spend - seen[day]) > 1e-9
        },
        crumbs=_CRUMBS * float(state.baseline_spend.sum()),
        warnings=warnings,
    )


def _reconcile(
    account: Account, seen: dict[date, float], budget: float, earlier: list[PlanRecord], warnings: list[str]
) -> dict[date, float]:
    """Return the spend of each of the report's days, checked against what the earlier plans had `seen`."""
    first_period = account.panel.periods[0]
    reported = dict(account.panel.daily_spend)
    first_day = min(reported)
    if first_period.hour and first_period.date() == first_day:  # the report starts in the middle of a day
        reported[first_day] = max(reported[first_day], seen.get(first_day, -np.inf))

    # The last day that was seen may have been unfinished, so more spend on it is no restatement.
    last_seen = max(seen, default=date.min)
    differences = {day: reported[day] - seen[day] for day in reported.keys() & seen.keys()}
    changes = {
        day: change
        for day, change in differences.items()
        if change < -_HALF_A_CENT or (change > _HALF_A_CENT and day < last_seen)
    }
    is_unlike = abs(sum(changes.values())) > _OTHER_CAMPAIGN * sum(seen[day] for day in changes)
    if len(changes) > 1 and is_unlike and earlier[-1].campaign_budget != budget:
        raise InputError(
            f"the plan history has these media objects with another budget, {earlier[-1].campaign_budget:,.2f}, and "
            "other spend on the same days, so it looks like another campaign's. Give this one a file of its own, "
            "with --history FILE"
        )

    dropped = sorted({key for plan in earlier for key in plan.keys} - set(account.objects.index))
    fallen = [day for day, change in changes.items() if change < 0]
    if dropped and fallen:
        vanished = -sum(changes.pop(day) for day in fallen)
        reported |= {day: seen[day] for day in fallen}
        warnings.append(
            f"{dropped[0]!r} is no longer in the report. The {vanished:,.2f} that went with it still counts as spent."
        )
    if changes:
        warnings.append(f"The report restates {counted(len(changes), 'day')} by {sum(changes.values()):+,.2f}.")
    return reported


def _planned_for_day(earlier: list[PlanRecord], day: date) -> float:
    """Return the sum of the budgets that were in force on a day."""
    in_force = [earlier[0], *(plan for plan in earlier if plan.period.date() <= day)][-1]
    return sum(in_force.budget.values()) * (24 if in_force.step == "hour" else 1)


def peak_spend(account: Account) -> np.ndarray:
    """Return each budget owner's highest spend in a period of the last four weeks."""
    panel = account.panel
    return account.under.sum(panel.filled.spend[-_PEAK_DAYS * panel.periods_a_day :]).max(axis=0)


def _unreported_spend(state: AccountState, horizon: Horizon) -> float:
    """Return what may have been spent in periods that lack figures, are unfinished, or are skipped."""
    account = state.account
    panel = account.panel
    spend = account.under.sum(panel.filled.spend)
    peak = _OVER_PEAK * peak_spend(account)
    max_spend = np.where(state.is_live & (state.has_cpm | (peak == 0)), np.inf, peak)
    budgets = np.where(state.is_live, np.minimum(np.nan_to_num(state.budget.current), max_spend), 0.0)
    is_unreported = account.under.any(np.isnan(panel.reported.spend)) & (panel.periods.date >= horizon.start)[:, None]
    total = 0.0

    rows = is_unreported.any(axis=1)
    is_all_off = np.isin(state.owner_status, status.SWITCHED_OFF).all()  # which explains days without figures
    if rows.any() and not is_all_off:
        past = state.budget.past[rows]
        was_running = np.logical_or.accumulate(spend > 0)[rows]
        was_running &= account.under.any(account.runs)[panel.periods.day_of_week[rows]]
        possible = np.where(past == 0, 0.0, np.fmax(np.minimum(past, max_spend), spend[rows])) * was_running
        shown = account.under.sum(np.nan_to_num(panel.reported.spend[rows]))
        total += (possible - shown).clip(min=0)[is_unreported[rows]].sum()

    if state.is_partial and panel.periods[-1].date() >= horizon.start:
        total += ((budgets - spend[-1]).clip(min=0) * ~is_unreported[-1] * spend.any(axis=0)).sum()

    if horizon.skipped:  # each ran on the plan that was issued for it, or else on the current budgets
        plans = {plan.period: plan for plan in horizon.earlier if plan.step == panel.report.step}
        max_by_key = dict(zip(account.owners.keys, max_spend, strict=True))
        planned = [
            sum(min(budget, max_by_key.get(key, 0.0)) for key, budget in plan.budget.items())
            for period, plan in plans.items()
            if period > panel.periods[-1]
        ]
        total += sum(planned) + max(horizon.skipped - len(planned), 0) * budgets.sum()
    return float(total)
