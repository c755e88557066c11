"""Where the campaign stands in time."""

from dataclasses import dataclass
from datetime import date

import numpy as np
import pandas as pd

from skott_ray.campaign import MAX_HOURS
from skott_ray.errors import InputError
from skott_ray.planner.account import status
from skott_ray.planner.account.absences import BUSY_PERIOD, is_scheduled
from skott_ray.planner.account.budgets import DAILY
from skott_ray.planner.account.grouping import latest
from skott_ray.planner.account.outline import some_of
from skott_ray.planner.account.panel import Panel
from skott_ray.planner.account.plan_history import Issued
from skott_ray.planner.account.tree import Account
from skott_ray.planner.account.usual import usual_of
from skott_ray.planner.planning.request import Request

# A last period with less than this part of the usual impressions was probably downloaded before it ended.
_PARTIAL = 0.6
_COMPARED_PERIODS = 3
_STILL_RUNNING = 0.2  # of the usual impressions: enough to judge the last period by


@dataclass(frozen=True)
class Horizon:
    start: date
    period: pd.Timestamp  # the one to plan
    hours_left: int
    epoch_hours: int
    week: np.ndarray  # for each hour from Monday's first, whether anything runs then
    profile: np.ndarray  # for each hour that is left, the part of the account that runs then
    earlier: list[Issued]
    is_partial: bool
    skipped: int  # periods that the campaign runs in, between the report's last and the planned one
    warnings: list[str]

    def runs_at(self, periods: pd.DatetimeIndex) -> np.ndarray:
        return self.week[_hours_of_week(periods)]

    @property
    def periods_to_end(self) -> float:
        """By the calendar, whether anything runs in them or not."""
        return self.hours_left / self.epoch_hours

    @property
    def periods_left(self) -> float:
        """Counted in periods like the planned one, so that what is left over this is its even part."""
        return float(self.profile.sum() / self.profile[: self.epoch_hours].sum())


def _hours_of_week(periods: pd.DatetimeIndex) -> np.ndarray:
    return np.asarray(24 * periods.day_of_week + periods.hour)


def horizon_of(account: Account, request: Request, issued: list[Issued], today: date) -> Horizon:
    panel = account.panel
    periods, length, step = panel.periods, panel.report.period_length, panel.report.step
    statuses = account.holder_statuses(account.statuses())
    usual = np.nan_to_num(usual_of(panel, account.under, account.runs).spend)
    usual *= np.isin(statuses, (*status.LIVE, status.OFF_TODAY))
    week, warnings = _running_hours(account, usual), []
    end = pd.Timestamp(request.end) + pd.Timedelta(days=1)
    if end - periods[-1] > pd.Timedelta(hours=MAX_HOURS):
        raise InputError(
            f"--end {request.end} is past the limit of {MAX_HOURS:,} hours from {panel.label(periods[-1])}"
        )
    if request.plan_for and request.plan_for <= periods[-1]:
        raise InputError(f"--for {request.plan_for} is not after the report's last {step}; give a later one")
    ahead = pd.date_range(periods[-1] + length, end, freq=length, inclusive="left")
    ahead = ahead[week[_hours_of_week(ahead)] & (ahead < end) & (ahead.date >= (request.start or date.min))]
    skipped = int(ahead.searchsorted(pd.Timestamp(request.plan_for).floor(length))) if request.plan_for else 0
    if skipped >= len(ahead):
        raise InputError(
            f"--end {request.end} leaves nothing to plan after {panel.label(request.plan_for or periods[-1])}. "
            "Give a later day"
        )
    period = ahead[skipped]

    earlier = [plan for plan in issued if plan.period < period]
    # A report of the last few days only must not make the money of the days before look unspent.
    first_day = min(panel.daily_spend)
    goes_on = bool(earlier) and (earlier[-1].end == request.end or period.date() <= earlier[-1].end)
    start = request.start or (earlier[-1].start if goes_on else first_day)
    if not request.start and start != first_day:
        warnings.append(f"The campaign starts on {start}, as in the last plan. --start changes that.")

    is_partial = request.last_period == "partial"
    if request.last_period == "auto" and (is_partial := _looks_partial(panel, earlier, today)):
        warnings.append(
            f"The last {step}, {panel.label(periods[-1])}, looks unfinished. It is not learned from, and the rest of "
            "its budgets is set aside. If it is whole, add --last-period complete."
        )
    hours_left = (end - period) // pd.Timedelta(hours=1)
    hours = pd.date_range(period, periods=hours_left, freq="h")
    profile = _parts_running(account, usual, statuses, hours, warnings) * week[_hours_of_week(hours)]
    return Horizon(start, period, hours_left, panel.epoch_hours, week, profile, earlier, is_partial, skipped, warnings)


def _running_hours(account: Account, usual: np.ndarray) -> np.ndarray:
    panel, hours = account.panel, np.ones(24, bool)
    periods, volume = panel.periods, panel.volume.sum(axis=1)
    if panel.epoch_hours == 1 and volume.sum() >= BUSY_PERIOD * len(periods):
        hours[periods.hour[~is_scheduled(periods, volume, periods.hour)]] = False
    return np.outer((account.under.any(account.runs) @ usual > 0) | ~usual.any(), hours).ravel()


def _parts_running(
    account: Account, usual: np.ndarray, statuses: np.ndarray, hours: pd.DatetimeIndex, warnings: list[str]
) -> np.ndarray:
    """A day weighs what the holders that run on it usually spend. One that is yet to start counts with its budget."""
    holders, days = account.holders, hours.normalize().unique()
    starts, ends = (holders[name].dt.normalize().to_numpy() for name in ("start_date", "end_date"))
    is_coming = (statuses == status.NOT_STARTED) & (starts > days[0]) & (starts <= days[-1])
    stated = pd.Series(holders["exported_budget"].to_numpy()).fillna(pd.Series(latest(account.reported_budgets)))
    days_long = np.where(holders["budget_type"] == DAILY, 1.0, (ends - starts) / np.timedelta64(1, "D") + 1)
    coming = (
        stated.fillna(pd.Series(holders["budget"].to_numpy())).to_numpy() / days_long * account.panel.epoch_hours / 24
    )
    for is_known, words in ((True, "Money is kept for"), (False, "No budget is known, and no money kept, for")):
        if (named := is_coming & (np.isfinite(coming) == is_known)).any():
            warnings.append(f"{words} what starts before the end: {some_of(holders['name'][named])}.")
    usual = np.where(is_coming, np.nan_to_num(coming), usual)
    runs, is_dated = account.under.any(account.runs), is_coming | ((ends >= days[0]) & (ends < days[-1]))
    column = days.to_numpy()[:, None]
    is_on = ~(column > ends[is_dated]) & ~(column < starts[is_dated]) & runs[:, is_dated][days.day_of_week]
    weights = (runs @ (usual * ~is_dated))[days.day_of_week] + is_on @ usual[is_dated]
    weights = (
        (weights / weights.max()).round(6).clip(min=1e-6 * (np.arange(len(days)) == 0))
        if weights[0]
        else np.ones(len(days))
    )
    return weights[days.searchsorted(hours, side="right") - 1]


def _looks_partial(panel: Panel, earlier: list[Issued], today: date) -> bool:
    if panel.report.ends_early or (panel.epoch_hours > 1 and panel.periods[-1].date() == today):
        return True
    volume, spend = panel.volume, panel.filled.spend.sum(axis=1)
    # An early download lowers every object. One that has stopped lowers only itself.
    impressions, running = volume.sum(axis=1), volume @ (volume[-1] > 0)
    if running[-1 - _COMPARED_PERIODS : -1].sum() > _STILL_RUNNING * impressions[-1 - _COMPARED_PERIODS : -1].sum():
        impressions = running
    planned = [
        sum(plan.budget.values())
        for plan in earlier
        if (plan.step, plan.period) == (panel.report.step, panel.periods[-1])
    ]
    if len(impressions) < 2 or panel.is_stopped[-1].all() or (planned and spend[-1] > _PARTIAL * planned[-1]):
        return False
    # It must be low against the latest periods, and against the same hour or weekday of the last few.
    usual = [np.median(impressions[-1 - _COMPARED_PERIODS : -1])]
    usual += [*impressions[:: -24 if panel.epoch_hours == 1 else -7][1 : 1 + _COMPARED_PERIODS]]
    return bool(min(usual) >= BUSY_PERIOD and impressions[-1] < _PARTIAL * min(usual))
