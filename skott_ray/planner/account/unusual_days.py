"""Days on which the whole account did far better or worse than before them, as in a sale or on a holiday."""

from datetime import timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from skott_ray.curves.history import WEEK, ratio
from skott_ray.planner.account.named_days import Days
from skott_ray.planner.account.panel import Panel

_TYPICAL_ELASTICITY = 0.67  # so that a day of higher budgets is not unusual for that alone
_COMPARED_DAYS = 2 * WEEK  # the last ordinary ones, whose median is what is usual
_MAX_RUN_DAYS = 3 * WEEK  # what lasts longer is a new level
_MIN_FACTOR = 1.5
_MIN_DEVIATIONS = 4.0
_MIN_USUAL_RESULTS = 5.0  # a day. With fewer, any day may be far from the usual
_SURGE = 3.0  # times the usual spend. Results that keep up with that are unusual from a smaller factor on
_MIN_SURGE_FACTOR = 1.2
_MEDIAN_CHANGE = 0.954  # of the difference of two normal draws, in standard deviations of one
_OUTAGE = 0.25  # of the usual results; a run that has a day with fewer is a matter for `find_outages`
_A_YEAR = timedelta(weeks=52)  # sales and most holidays keep their weekday
_RECURRING = 0.5  # the power of last year's factor that is counted on, since one year shows no habit


class UnusualDays(NamedTuple):
    """An account's runs of unusual days.

    Attributes:
        ended: Those after which it went back to its usual level.
        ongoing: The last days, if they are unusual. Nobody can tell yet whether that will last.
    """

    ended: list[Days]
    ongoing: Days | None

    def a_year_later(self) -> list[Days]:
        """Return the days that the ended runs may come again on, with a part of their effect."""
        return [Days(run.first + _A_YEAR, run.last + _A_YEAR, run.factor**_RECURRING) for run in self.ended]


def find_unusual_days(panel: Panel, kpi: str, is_counted: np.ndarray) -> UnusualDays:
    """Return the unusual days among the periods that are counted. For value, conversions are what is looked at."""
    filled = panel.filled
    figures = {"spend": filled.spend, "results": filled.clicks if kpi == "clicks" else filled.conversions}
    totals = pd.DataFrame({name: values.sum(axis=1) for name, values in figures.items()}, panel.periods)
    daily = totals[is_counted].groupby(panel.periods[is_counted].normalize()).sum()
    daily = daily[daily["spend"] > 0]
    if len(daily) <= WEEK:
        return UnusualDays([], None)

    series = _Series(daily)
    ended: list[Days] = []
    ordinary = list(range(WEEK))
    day = WEEK
    while day < len(daily):
        run, usual = series.run_from(day, ordinary[-_COMPARED_DAYS:])
        if not run or len(run) > _MAX_RUN_DAYS:
            ordinary += run or [day]
            day = ordinary[-1] + 1
            continue
        results = series.results[run]
        days = Days(daily.index[run[0]].date(), daily.index[run[-1]].date(), float(results.sum() / usual.sum()))
        day = run[-1] + 1
        if day == len(daily):
            return UnusualDays(ended, days)
        is_outage = (results <= _OUTAGE * usual).any() or _has_lost_a_campaign(panel, figures["results"], days)
        if days.factor > 1 or not is_outage:
            ended.append(days)
    return UnusualDays(ended, None)


def _has_lost_a_campaign(panel: Panel, results: np.ndarray, days: Days) -> bool:
    """Tell whether most of a fall comes from objects that kept spending and got next to nothing."""
    during = days.cover(panel.periods)
    before = Days(days.first - timedelta(days=_COMPARED_DAYS), days.first - timedelta(days=1)).cover(panel.periods)
    spend = panel.filled.spend
    expected = spend[during].sum(axis=0) * ratio(results[before].sum(axis=0), spend[before].sum(axis=0))
    seen = results[during].sum(axis=0)
    lost = expected - seen
    return bool(lost[seen <= _OUTAGE * expected].sum() > lost.sum() / 2)


class _Series:
    """An account's daily totals, from which runs of unusual days are read."""

    def __init__(self, daily: pd.DataFrame) -> None:
        self.results = daily["results"].to_numpy()
        self._spend = daily["spend"].to_numpy()
        reach = daily["spend"] ** _TYPICAL_ELASTICITY
        efficiency = np.log((daily["results"] + 1) / reach)
        residuals = efficiency - efficiency.rolling(WEEK, center=True, min_periods=1).median()
        by_weekday = residuals.groupby(daily.index.day_of_week)
        # The median of fewer than three days would take a sale for that weekday's habit.
        weekdays = by_weekday.transform("median").where(by_weekday.transform("size") >= 3, 0.0)
        self._reach = (reach * np.exp(weekdays)).to_numpy()
        changes = (efficiency - weekdays).diff().abs()
        self._noise = changes.rolling(8 * WEEK, center=True, min_periods=1).median().to_numpy() / _MEDIAN_CHANGE

    def run_from(self, first: int, compared: list[int]) -> tuple[list[int], np.ndarray]:
        """Return the run of unusual days that begins on this day, if one does, and their usual results.

        A run goes on while its days are half as unusual as one must be to begin it, but for single days between.
        """
        days = np.arange(first, min(first + _MAX_RUN_DAYS + 2, len(self.results)))
        usual = self._reach[days] * np.median((self.results[compared] + 1) / self._reach[compared])
        surprise = np.log((self.results[days] + 1) / usual)
        least = np.maximum(np.log(_MIN_FACTOR), _MIN_DEVIATIONS * self._noise[first])
        is_surge = (self._spend[days] > _SURGE * np.median(self._spend[compared])) & (surprise > 0)
        strength = surprise * np.sign(surprise[0]) / np.where(is_surge, np.log(_MIN_SURGE_FACTOR), least)
        # The square root of a Poisson count has a deviation of a half.
        by_count = 2 * np.abs(np.sqrt(self.results[days] + 1) - np.sqrt(usual)) / _MIN_DEVIATIONS
        is_in_run = strength > 0.5
        is_in_run[1:-1] |= is_in_run[:-2] & is_in_run[2:]
        length = int(np.append(is_in_run, False).argmin())
        # It must begin with a leap, within two days. A season that builds up is no such run.
        has_leapt = (np.minimum(strength, by_count)[: min(length, 2)] > 1).any()
        if not has_leapt or usual[0] < _MIN_USUAL_RESULTS:
            length = 0
        return days[:length].tolist(), usual[:length]
