"""What objects usually spend, and what that buys."""

from typing import NamedTuple

import numpy as np

from skott_ray.planner.account.grouping import Grouping, mean_over, most_recent
from skott_ray.planner.account.panel import Panel

_RECENT_DAYS, _WEEK, _SPARSE_DAYS = 3, 7, 28
_NEW_LEVEL = 0.25  # recent days that are this far from the same days a week before show a new level
_SPARSE = 0.75  # of its periods: delivering in fewer, an object is judged over a longer time


class Usual(NamedTuple):
    """For each node. NaN for one that has never spent."""

    spend: np.ndarray  # in an average period of those in which it runs
    when_spending: np.ndarray  # in one with any spend
    lately: np.ndarray  # likewise, in the last three days' worth
    rate: np.ndarray  # results for a unit of money


def usual_of(panel: Panel, nodes: Grouping, runs: np.ndarray, kpi: str = "clicks", stop: int | None = None) -> Usual:
    """Up to each node's last delivery in the first `stop` periods. `runs` is by weekday and object."""
    a_day = 24 // panel.epoch_hours
    spend, results = (nodes.sum(getattr(panel.filled, name)[:stop]) for name in ("spend", kpi))
    has_spent = spend > 0
    is_between = np.logical_or.accumulate(has_spent) & np.logical_or.accumulate(has_spent[::-1])[::-1]
    could = nodes.any(runs)[panel.periods.day_of_week[:stop]] & ~nodes.all(panel.is_gap[:stop])
    counted = most_recent(is_between & (could | has_spent), _SPARSE_DAYS * a_day)
    part = mean_over(has_spent, counted)
    last_days, last_week = (most_recent(has_spent, days * a_day) for days in (_RECENT_DAYS, _WEEK))
    lately, level = mean_over(spend, last_days), mean_over(spend, last_week)

    week_before = most_recent(has_spent & ~last_week, _WEEK * a_day)
    is_comparable = week_before.sum(axis=0) == _WEEK * a_day
    same_days = np.where(is_comparable, mean_over(spend, most_recent(week_before, _RECENT_DAYS * a_day)), level)
    new_level = lately / same_days * np.where(is_comparable, mean_over(spend, week_before), level)
    level = np.where((np.abs(lately / same_days - 1) > _NEW_LEVEL) & (part >= _SPARSE), new_level, level)
    rate = mean_over(results, counted) / mean_over(spend, counted)
    return Usual(np.where(part < _SPARSE, mean_over(spend, counted), level), level, lately, rate)
