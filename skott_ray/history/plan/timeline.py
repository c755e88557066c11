"""Where the campaign stands in time and money."""

from dataclasses import dataclass
from datetime import date, datetime

import numpy as np
import pandas as pd

from skott_ray.campaign import MAX_HOURS
from skott_ray.errors import InputError
from skott_ray.history.past import Past
from skott_ray.history.plan.archive import Issued
from skott_ray.history.plan.request import Request

# A last period with less than this part of the usual impressions was probably downloaded before it ended.
_PARTIAL = 0.6
_COMPARED_PERIODS = 3


@dataclass(frozen=True)
class Timeline:
    start: pd.Timestamp
    period: pd.Timestamp  # the one to plan
    hours_left: int
    active_hours: np.ndarray  # for each hour of the day, whether the campaign runs then
    earlier: list[Issued]
    is_partial: bool
    spent: float
    news: dict[datetime, float]  # periods' spend that the earlier plans had not seen, or had seen otherwise
    warnings: list[str]


def timeline_of(past: Past, request: Request, issued: list[Issued], today: date) -> Timeline:
    periods, length, step = past.periods, past.report.period_length, past.report.step
    active, warnings = _active_hours(past), []
    period = max(periods[-1] + length, pd.Timestamp(request.start or date.min.replace(year=1900)))
    while not active[period.hour]:
        period += length
    hours_left = (pd.Timestamp(request.end) + pd.Timedelta(days=1) - period) // pd.Timedelta(hours=1)
    if hours_left <= 0:
        raise InputError(
            f"--end {request.end} leaves nothing to plan: the next {step} is {past.label(period)}. Give a later day"
        )
    if hours_left > MAX_HOURS:
        raise InputError(f"--end {request.end} is past the limit of {MAX_HOURS:,} hours from {past.label(period)}")
    if period.date() < today - length:
        warnings.append(f"The report ends at {past.label(periods[-1])}. Whatever was spent since is not counted.")

    earlier = [plan for plan in issued if plan.period < period]
    # A report of the last few days only must not make the money of the days before look unspent.
    goes_on = bool(earlier) and (earlier[-1].end == request.end or period.date() <= earlier[-1].end)
    start = pd.Timestamp(request.start or (earlier[-1].start if goes_on else periods[0]))
    if not request.start and start != periods[0]:
        warnings.append(f"The campaign starts at {past.label(start)}, as in the last plan. --start changes that.")
    seen = {when: spend for plan in earlier for when, spend in plan.spend.items()}
    reported = dict(zip(periods.to_pydatetime(), np.nansum(past.reported.spend, axis=1).tolist(), strict=True))
    news = {when: spend for when, spend in reported.items() if when not in seen or not np.isclose(spend, seen[when])}
    if restated := [when for when in news if when in seen]:
        change = sum(news[when] - seen[when] for when in restated)
        warnings.append(f"The report restates {len(restated):,} {step}s, by {change:+,.2f}. Its figures count.")
    before = {when: spend for when, spend in seen.items() if start <= when < periods[0]}
    if before:
        warnings.append(
            f"{sum(before.values()):,.2f} spent before the report's first {step} is known from earlier plans."
        )
    elif start.date() < periods[0].date():
        warnings.append(
            f"The report begins after the campaign, at {past.label(periods[0])}. No earlier spend is counted."
        )
    spent = sum(before.values()) + sum(spend for when, spend in reported.items() if when >= start)

    is_partial = request.last_period == "partial"
    if request.last_period == "auto" and (is_partial := _looks_partial(past, earlier, today)):
        warnings.append(
            f"The last {step}, {past.label(periods[-1])}, looks unfinished. It is not learned from, and the rest of "
            "its budgets is set aside. If it is whole, add --last-period complete."
        )
    return Timeline(start, period, hours_left, active, earlier, is_partial, spent, news, warnings)


def _active_hours(past: Past) -> np.ndarray:
    """An hour of the day that has come twice or more, and never with delivery, is one that the campaign sits out."""
    if past.epoch_hours > 1 or past.filled.impressions.sum() < 50 * len(past.periods):
        return np.ones(24, bool)
    hours = past.periods.hour
    return (np.bincount(hours, past.filled.impressions.sum(axis=1), 24) > 0) | (np.bincount(hours, minlength=24) < 2)


def _looks_partial(past: Past, earlier: list[Issued], today: date) -> bool:
    if past.epoch_hours > 1 and past.periods[-1].date() == today:
        return True
    impressions, spend = past.filled.impressions.sum(axis=1), past.filled.spend.sum(axis=1)
    planned = [sum(plan.budget.values()) for plan in earlier if plan.period == past.periods[-1]]
    if len(impressions) < 2 or (planned and spend[-1] > _PARTIAL * planned[-1]):
        return False
    # It must be low against the latest periods, and against the same hour yesterday or the same day last week.
    usual = [np.median(impressions[-1 - _COMPARED_PERIODS : -1])]
    usual += [impressions[-1 - cycle] for cycle in [24 if past.epoch_hours == 1 else 7] if len(impressions) > cycle]
    return bool(min(usual) >= 50 and impressions[-1] < _PARTIAL * min(usual))
