"""Where the campaign stands in time: the period to plan, and how much of the account runs in those after it."""

import math
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property

import numpy as np
import pandas as pd

from skott_ray.campaign import MAX_HOURS
from skott_ray.errors import InputError
from skott_ray.planner.account import status
from skott_ray.planner.account.grouping import last_positive
from skott_ray.planner.account.panel import MAX_DAYS_LATE
from skott_ray.planner.account.plan_history import PlanRecord
from skott_ray.planner.account.tree import Account, name_some
from skott_ray.planner.planning.request import PlanRequest


@dataclass(frozen=True)
class Horizon:
    """The campaign's time. A step counts periods by the calendar, from 0 for the one to plan."""

    start: date  # the campaign's first day
    period: pd.Timestamp  # the one to plan
    epoch_hours: int
    profile: np.ndarray  # for each hour that is left, the fraction of the account that runs then
    earlier: list[PlanRecord]
    skipped: int  # periods that may have had spend, between the report's last and the planned one
    warnings: list[str]

    @cached_property
    def periods(self) -> pd.DatetimeIndex:
        """The start of each step."""
        steps = math.ceil(len(self.profile) / self.epoch_hours)
        return pd.date_range(self.period, periods=steps, freq=pd.Timedelta(hours=self.epoch_hours))

    @cached_property
    def weights(self) -> np.ndarray:
        """For each step, how much of the account runs in it."""
        return np.add.reduceat(self.profile, range(0, len(self.profile), self.epoch_hours))

    def periods_left(self, step: int = 0) -> float:
        """Return the time from a step on, in periods like that one. What is left over this is its even part."""
        return float(self.weights[step:].sum() / self.weights[step])


def build_horizon(account: Account, request: PlanRequest, records: list[PlanRecord]) -> Horizon:
    """Return the horizon of a request. `records` are the campaign's plans in the history."""
    panel = account.panel
    end = pd.Timestamp(request.end) + pd.Timedelta(days=1)
    period, skipped = _period_to_plan(account, request, end)
    earlier = [plan for plan in records if plan.period < period]
    warnings = []

    # A report of the last few days only must not make the money of the days before look unspent.
    first_day = min(panel.daily_spend)
    continues = bool(earlier) and (earlier[-1].end == request.end or period.date() <= earlier[-1].end)
    start = request.start or (earlier[-1].start if continues else first_day)
    if not request.start and start != first_day:
        warnings.append(f"The campaign starts on {start}, as in the last plan. --start changes that.")

    hours = pd.date_range(period, end, freq="h", inclusive="left")
    days = hours.normalize().unique()
    weights = _day_weights(account, days, warnings)
    profile = weights[days.searchsorted(hours, side="right") - 1] * account.runs_at(hours)
    return Horizon(start, period, panel.epoch_hours, profile, earlier, skipped, warnings)


def _period_to_plan(account: Account, request: PlanRequest, end: pd.Timestamp) -> tuple[pd.Timestamp, int]:
    """Return the first period after the report in which anything runs, or the first from `--for` on.

    Also returns how many such periods `--for` skips, in which money may have been spent.
    """
    panel = account.panel
    last = panel.periods[-1]
    length = panel.report.period_length
    if end - last > pd.Timedelta(hours=MAX_HOURS):
        raise InputError(f"--end {request.end} is past the limit of {MAX_HOURS:,} hours from {panel.label(last)}")
    if request.plan_for and request.plan_for <= last:
        raise InputError(
            f"--for {request.plan_for} is not after the report's last {panel.report.step}; give a later one"
        )
    ahead = pd.date_range(last + length, end, freq=length, inclusive="left")
    ahead = ahead[account.runs_at(ahead) & (ahead < end) & (ahead.date >= (request.start or date.min))]
    skipped = int(ahead.searchsorted(pd.Timestamp(request.plan_for).floor(length))) if request.plan_for else 0
    if skipped >= len(ahead):
        raise InputError(
            f"--end {request.end} leaves nothing to plan after {panel.label(request.plan_for or last)}. "
            "Give a later day"
        )
    return ahead[skipped], int((ahead[:skipped].date > _idle_until(account, request)).sum())


def _idle_until(account: Account, request: PlanRequest) -> date:
    """Return the last day on which the account is known to have been off, after the report's last row.

    The report's title must cover those days, and they must be too many for late figures or be declared zero.
    """
    covered = account.panel.report.covered_until
    if covered is None or request.empty_periods == "missing":
        return date.min
    covered = min(covered, date.today() - timedelta(days=1))
    is_long = (covered - account.panel.periods[-1].date()).days > MAX_DAYS_LATE
    return covered if is_long or request.empty_periods == "zero" else date.min


def _day_weights(account: Account, days: pd.DatetimeIndex, warnings: list[str]) -> np.ndarray:
    """Weigh each day by the baseline spend of the budget owners that run on it. The heaviest day weighs 1.

    An owner that is yet to start counts with its budget.
    """
    owners = account.owners
    first_day, last_day = days[[0, -1]].to_numpy()
    starts_later = (owners.first_day > first_day) & (owners.first_day <= last_day)
    is_coming = (account.next_owner_statuses == status.NOT_STARTED) & starts_later
    coming_spend = _stated_budgets_a_period(account)
    for is_known, words in ((True, "Money is kept for"), (False, "No budget is known, and no money kept, for")):
        is_named = is_coming & (np.isfinite(coming_spend) == is_known)
        if is_named.any():
            warnings.append(f"{words} what starts before the end: {name_some(owners.names[is_named])}.")
    spend = np.where(is_coming, np.nan_to_num(coming_spend), account.running_spend)

    runs = account.under.any(account.runs)
    has_dates = is_coming | ((owners.last_day >= first_day) & (owners.last_day < last_day))
    column = days.to_numpy()[:, None]
    is_in_flight = ~(column > owners.last_day[has_dates]) & ~(column < owners.first_day[has_dates])
    of_undated = (runs @ (spend * ~has_dates))[days.day_of_week]
    weights = of_undated + (is_in_flight & runs[:, has_dates][days.day_of_week]) @ spend[has_dates]
    if not weights[0]:
        return np.ones(len(days))
    weights = (weights / weights.max()).round(6)
    weights[0] = max(weights[0], 1e-6)
    return weights


def _stated_budgets_a_period(account: Account) -> np.ndarray:
    """Return what each owner's stated budget gives one period of its flight, or NaN."""
    owners = account.owners
    budgets = np.where(np.isnan(owners.exported), last_positive(owners.reported), owners.exported)
    budgets = np.where(np.isnan(budgets), owners.table.budget, budgets)
    flight_days = (owners.last_day - owners.first_day) / np.timedelta64(1, "D") + 1
    return budgets / np.where(owners.is_daily, 1.0, flight_days) / account.panel.periods_a_day
