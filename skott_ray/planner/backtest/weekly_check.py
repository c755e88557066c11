"""Predicting held-out weeks from the curves, beside the buyer's rule: last week's cost per result."""

from typing import NamedTuple

import numpy as np

from skott_ray.curves.prediction import forecast
from skott_ray.errors import counted
from skott_ray.planner.reports import Report
from skott_ray.planner.response.evidence import day_numbers
from skott_ray.planner.response.tracks import Tracks, curves_of

_MOST_WEEKS = 8
_FEW_FORECASTS = 10
_CLEAR = 0.05  # errors that differ by less than this part are level


class WeeklyCheck(NamedTuple):
    """An error is the sum of the misses for every object and week, over the actual total."""

    weeks: int
    forecasts: int
    error: float
    rule_error: float
    inside: int  # outcomes within their 80% interval

    def in_words(self, kpi: str) -> str:
        verdict = "about as well as"
        if abs(self.error - self.rule_error) > _CLEAR * self.rule_error:
            verdict = "better than" if self.error < self.rule_error else "worse than"
        return (
            f"On {counted(self.weeks, 'held-out week')}, given the spend, the curves predicted {kpi} {verdict} last "
            f"week's cost per result did: they missed by {self.error:.0%}, and that rule by {self.rule_error:.0%}. "
            f"{self.inside:,} of {counted(self.forecasts, 'outcome')} lay inside the 80% interval."
            + " That is too few to tell much."
            * (self.forecasts < _FEW_FORECASTS)
        )


def check_weeks(report: Report, tracks: Tracks, kpi: str, by_bid: np.ndarray, lag: float | None) -> WeeklyCheck | None:
    """Each week is predicted from the days before it alone. None if the report has no two weeks."""
    numbers, is_known = day_numbers(report.periods), ~tracks.is_gap
    spend, results = (np.nan_to_num(getattr(tracks.delivery, name)) * is_known for name in ("spend", kpi))
    scored = []
    for first_day in range(numbers[-1] - 6, numbers[0] + 6, -7)[:_MOST_WEEKS]:
        before, start, stop = np.searchsorted(numbers, [first_day - 7, first_day, first_day + 7])
        last_spend, last_results = spend[before:start].sum(axis=0), results[before:start].sum(axis=0)
        if not (counts := (last_spend > 0) & spend[start:stop].any(axis=0)).any():
            continue
        curves, last_day = curves_of(report, tracks, kpi, by_bid, int(start), lag)
        days, starts = np.unique(numbers[start:stop], return_index=True)
        given = np.add.reduceat(spend[start:stop], starts)
        expected = forecast(curves.first_row(), given, days, last_day)
        by_rule = given.sum(axis=0) * last_results / np.where(counts, last_spend, 1.0)
        scored.append(
            np.array([results[start:stop].sum(axis=0), expected.results, by_rule, *expected.interval()])[:, counts]
        )
    if not scored or not (columns := np.hstack(scored))[0].any():
        return None
    actual, ours, rule, low, high = columns
    error, rule_error = (float(np.abs(each - actual).sum() / actual.sum()) for each in (ours, rule))
    return WeeklyCheck(len(scored), len(actual), error, rule_error, int(((low <= actual) & (actual <= high)).sum()))
