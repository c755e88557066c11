"""The money that is gone: what this report shows, and what earlier plans' reports showed and this one does not."""

from collections.abc import Set
from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from skott_ray.errors import InputError, counted
from skott_ray.planner.account.plan_history import Issued
from skott_ray.planner.account.tree import Account

_OTHER_CAMPAIGN = 0.25  # the same days' spend differs by more than this


@dataclass(frozen=True)
class SpendToDate:
    spent: float
    unseen: float  # what the days that no report has covered may have spent
    news: dict[date, float]  # days' spend that the earlier plans had not seen, or had seen otherwise
    warnings: list[str]


def spend_to_date(account: Account, budget: float, earlier: list[Issued], start: date) -> SpendToDate:
    panel = account.panel
    seen = {day: spend for plan in earlier for day, spend in plan.spend.items()}
    reported = dict(panel.daily_spend)
    first_day, warnings = min(reported), []
    if panel.periods[0].hour and panel.periods[0].date() == first_day:  # the report starts in the middle of a day
        reported[first_day] = max(reported[first_day], seen.get(first_day, -np.inf))

    # The last day that was seen may have been unfinished, so more spend on it is no restatement.
    changes = {day: reported[day] - seen[day] for day in reported.keys() & seen.keys()}
    changes = {day: by for day, by in changes.items() if by < -0.005 or (by > 0.005 and day < max(seen))}
    _check_same_campaign(changes, seen, budget, earlier)
    if (gone := _gone(earlier, set(account.objects.index))) and (fallen := [d for d in changes if changes[d] < 0]):
        kept = -sum(changes.pop(day) for day in fallen)
        reported |= {day: seen[day] for day in fallen}
        warnings.append(
            f"{gone[0]!r} is no longer in the report. The {kept:,.2f} that went with it still counts as spent."
        )
    if changes:
        warnings.append(f"The report restates {counted(len(changes), 'day')} by {sum(changes.values()):+,.2f}.")

    days_before = pd.date_range(start, first_day, inclusive="left").date if start < first_day else []
    before = sum(seen.get(day, 0.0) for day in days_before)
    if before:
        warnings.append(f"{before:,.2f} spent before the report's first day is known from earlier plans.")
    if start < min(seen.keys() | {first_day}):
        warnings.append(f"No report reaches back to the start, {start}. What was spent before them is not counted.")
    holes = [day for day in days_before if day not in seen and day > min(seen, default=date.max)]
    if unseen := sum(_daily_budget(earlier, day) for day in holes):
        warnings.append(
            f"No report has covered {counted(len(holes), 'day')} from {holes[0]} on, so their budgets, {unseen:,.2f}, "
            "are set aside. A report that includes them frees what they did not spend."
        )
    spent = before + sum(spend for day, spend in reported.items() if day >= start)
    news = {day: spend for day, spend in reported.items() if day not in seen or abs(spend - seen[day]) > 1e-9}
    return SpendToDate(spent, unseen, news, warnings)


def _gone(earlier: list[Issued], keys: Set[str]) -> list[str]:
    return sorted({key for plan in earlier for key in plan.keys} - keys)


def _check_same_campaign(
    changes: dict[date, float], seen: dict[date, float], budget: float, earlier: list[Issued]
) -> None:
    is_unlike = abs(sum(changes.values())) > _OTHER_CAMPAIGN * sum(seen[day] for day in changes)
    if len(changes) > 1 and is_unlike and earlier[-1].campaign_budget != budget:
        raise InputError(
            f"the plan history has these media objects with another budget, {earlier[-1].campaign_budget:,.2f}, and "
            "other spend on the same days, so it looks like another campaign's. Give this one a file of its own, "
            "with --history FILE"
        )


def _daily_budget(earlier: list[Issued], day: date) -> float:
    in_force = [earlier[0], *(plan for plan in earlier if plan.period.date() <= day)][-1]
    return sum(in_force.budget.values()) * (24 if in_force.step == "hour" else 1)
