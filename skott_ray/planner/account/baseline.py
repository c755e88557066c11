"""The baseline: what each node of the account spends as things are."""

from typing import NamedTuple

import numpy as np

from skott_ray.planner.account.grouping import Grouping, mean_where, most_recent
from skott_ray.planner.account.panel import Panel

_RECENT_DAYS = 3
_WEEK = 7
_SPARSE_DAYS = 28
_NEW_LEVEL = 0.25  # recent days that are this far from the same days a week before show a new level
_SPARSE = 0.75  # of its periods: a node that delivers in fewer is judged over a longer time


class Baseline(NamedTuple):
    """Each node's spend in a period. NaN for one that has never spent."""

    spend: np.ndarray  # in an average period of those in which it runs
    when_spending: np.ndarray  # in one with any spend
    recent: np.ndarray  # likewise, over the last three days' worth of those


def measure_baseline(panel: Panel, nodes: Grouping, runs: np.ndarray, stop: int | None = None) -> Baseline:
    """Measure each node up to its last delivery in the first `stop` periods. `runs` is by weekday and object."""
    recent_periods = _RECENT_DAYS * panel.periods_a_day
    week_periods = _WEEK * panel.periods_a_day
    spend = nodes.sum(panel.filled.spend[:stop])
    has_spent = spend > 0
    on_other_days = has_spent & ~panel.is_ignored[:stop, None]
    has_spent = np.where(on_other_days.any(axis=0), on_other_days, has_spent)
    is_in_flight = np.logical_or.accumulate(has_spent) & np.logical_or.accumulate(has_spent[::-1])[::-1]
    could_spend = nodes.any(runs)[panel.periods.day_of_week[:stop]] & ~nodes.all(panel.is_gap[:stop])
    is_counted = most_recent(is_in_flight & (could_spend | has_spent), _SPARSE_DAYS * panel.periods_a_day)
    fraction_spending = mean_where(has_spent, is_counted)

    in_last_week = most_recent(has_spent, week_periods)
    recent = mean_where(spend, most_recent(has_spent, recent_periods))
    level = mean_where(spend, in_last_week)

    # Recent days are compared with the same weekdays, so that a weekend is not taken for a new level.
    in_week_before = most_recent(has_spent & ~in_last_week, week_periods)
    is_comparable = in_week_before.sum(axis=0) == week_periods
    same_days = np.where(is_comparable, mean_where(spend, most_recent(in_week_before, recent_periods)), level)
    growth = recent / same_days
    new_level = growth * np.where(is_comparable, mean_where(spend, in_week_before), level)
    level = np.where((np.abs(growth - 1) > _NEW_LEVEL) & (fraction_spending >= _SPARSE), new_level, level)
    return Baseline(np.where(fraction_spending < _SPARSE, mean_where(spend, is_counted), level), level, recent)
