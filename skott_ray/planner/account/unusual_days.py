"""Days on which the whole account did far better or worse than around them, as in a sale or on a holiday."""

from datetime import timedelta
from typing import NamedTuple

import numpy as np
import pandas as pd

from skott_ray.curves.history import WEEK
from skott_ray.planner.account.named_days import Days
from skott_ray.planner.account.panel import Panel

_TYPICAL_ELASTICITY = 0.67  # so that a day of higher budgets is not unusual for that alone
_COMPARED_DAYS = 4 * WEEK + 1  # around a day, whose median is what is usual for it
_MIN_DAYS = 2 * WEEK
_MIN_FACTOR = 1.5
_MIN_DEVIATIONS = 4.0
_SURGE = 3.0  # times the usual spend
_MIN_SURGE_FACTOR = 1.2
_MIN_USUAL_RESULTS = 5.0  # a day. With fewer, any day may be far from the usual
_MEDIAN_DEVIATION = 0.6745  # of a normal distribution, in standard deviations
_OUTAGE = 0.1  # of the usual results; a day with fewer is a matter for `find_outages`
_A_YEAR = timedelta(weeks=52)  # sales and most holidays keep their weekday
_RECURRING = 0.5  # the power of last year's factor that is counted on, since one year shows no habit


class UnusualDays(NamedTuple):
    """An account's runs of unusual days.

    Attributes:
        ended: Those after which it went back to its usual level.
        ongoing: The last days, if they are unusually good. Nobody can tell yet whether that will last.
    """

    ended: list[Days]
    ongoing: Days | None

    def a_year_later(self) -> list[Days]:
        """Return the days that the ended runs may come again on, with a part of their effect."""
        return [Days(run.first + _A_YEAR, run.last + _A_YEAR, run.factor**_RECURRING) for run in self.ended]


def find_unusual_days(panel: Panel, kpi: str, is_counted: np.ndarray) -> UnusualDays:
    """Return the unusual days among the periods that are counted. For value, conversions are what is looked at."""
    figures = {
        "spend": panel.filled.spend,
        "results": panel.filled.clicks if kpi == "clicks" else panel.filled.conversions,
    }
    totals = pd.DataFrame({name: values.sum(axis=1) for name, values in figures.items()}, panel.periods)
    daily = totals[is_counted].groupby(panel.periods[is_counted].normalize()).sum()
    daily = daily[daily["spend"] > 0]
    if len(daily) < _MIN_DAYS:
        return UnusualDays([], None)

    usual = _usual_results(daily)
    surprise = np.log((daily["results"] + 1) / (usual + 1))
    deviation = _moving_median(surprise.abs(), 2 * _COMPARED_DAYS) / _MEDIAN_DEVIATION
    threshold = np.maximum(np.log(_MIN_FACTOR), _MIN_DEVIATIONS * np.maximum(deviation, (usual + 1) ** -0.5))
    # Where spend has leapt too, it is enough that the results kept up with it better than they usually would.
    is_surge = daily["spend"] > _SURGE * _moving_median(daily["spend"], _COMPARED_DAYS)
    threshold = threshold.where(~is_surge | (surprise < 0), np.log(_MIN_SURGE_FACTOR))
    is_judged = (usual >= _MIN_USUAL_RESULTS) & (daily["results"] > _OUTAGE * usual)
    # A run takes in the days beside an unusual one that are half as unusual.
    direction = np.sign(surprise) * (is_judged & (surprise.abs() > threshold / 2))
    run_numbers = (direction != direction.shift()).cumsum()

    ended = []
    ongoing = None
    for number in run_numbers[is_judged & (surprise.abs() > threshold)].unique():
        days = daily.index[run_numbers == number]
        run = Days(days[0].date(), days[-1].date(), float(daily["results"][days].sum() / usual[days].sum()))
        if days[-1] < daily.index[-1]:
            ended.append(run)
        elif run.factor > 1:  # fewer conversions on the last days may only be late
            ongoing = run
    return UnusualDays(ended, ongoing)


def _usual_results(daily: pd.DataFrame) -> pd.Series:
    """Return what each day's spend would usually bring, on that weekday and in those weeks."""
    reach = daily["spend"] ** _TYPICAL_ELASTICITY
    efficiency = np.log((daily["results"] + 1) / reach)
    residuals = efficiency - _moving_median(efficiency, _COMPARED_DAYS)
    by_weekday = residuals.groupby(daily.index.day_of_week)
    # The median of fewer than three days would take a sale for that weekday's habit.
    weekdays = by_weekday.transform("median").where(by_weekday.transform("size") >= 3, 0.0)
    return (reach * np.exp(_moving_median(efficiency - weekdays, _COMPARED_DAYS) + weekdays) - 1).clip(lower=0)


def _moving_median(values: pd.Series, days: int) -> pd.Series:
    return values.rolling(days, center=True, min_periods=1).median()
