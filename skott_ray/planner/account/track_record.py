"""How the curves would have predicted an account's own recent weeks, and how wide intervals must be to hold that.

Each week is predicted from the days before it alone, given its spend. The yardstick is a buyer's spreadsheet: each
campaign's cost per result in the week before.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from skott_ray.curves.clicks import AuctionShares
from skott_ray.curves.fitting import Evidence, Fit, fit_curves
from skott_ray.curves.history import HISTORY_DAYS, WEEK, DailyHistory, ratio, sum_days
from skott_ray.curves.lag import DELAY_SHAPES
from skott_ray.curves.outages import find_outages, find_value_outages
from skott_ray.curves.prediction import Prediction, predict
from skott_ray.errors import counted
from skott_ray.planner.account.history import AccountHistory, dates_of, recent_days

WORSE = "worse than"

_MAX_WEEKS = 8
_MAX_UNITS = 100  # those that spend most, so that a large account's record is quick
_MATURE_LAGS = 2  # mean delays, after which a week has nearly all its conversions
_MAX_IMMATURE_DAYS = 28
_SMOOTHING_RESULTS = 3  # added to both sides of a ratio, so that a week with none has a finite error
_FEW_WEEKS = 4
_STANDARD_ERRORS = 1.5  # by which two mean errors must differ
_NEGLIGIBLE_ERROR = 0.01
_LARGE_ERROR = 0.15  # a difference that is told even if one week may have made it

# An interval's width is a multiple of the model's own. The account's errors decide it, beside this assumption.
_ASSUMED_WIDTH = 1.3
_ASSUMED_WEEKS = 3.0
_MEAN_DEVIATION = math.sqrt(2 / math.pi)  # of a normal distribution, in standard deviations
_MAX_DEVIATIONS = 6.0  # so that one wild week does not decide


class Week(NamedTuple):
    """One week, for the units that spent in it and in the week before.

    Attributes:
        first_day: When it began.
        actual: Each unit's results.
        prediction: What the curves expected of each.
        by_rule: What the spreadsheet did.
    """

    first_day: pd.Timestamp
    actual: np.ndarray
    prediction: Prediction
    by_rule: np.ndarray


class TrackRecord(NamedTuple):
    """Some weeks, the oldest first.

    Attributes:
        weeks: Those that could be predicted. A report of under two weeks has none.
        smoothing: Three results, or for value the worth of three conversions.
    """

    weeks: list[Week]
    smoothing: float

    def _log_errors(self, predicted: np.ndarray, actual: np.ndarray) -> np.ndarray:
        return np.abs(np.log((predicted + self.smoothing) / (actual + self.smoothing)))

    @property
    def totals(self) -> pd.DataFrame:
        """Each week's `actual` results, the `forecast` of them, and that of the `spreadsheet`."""
        rows = [(week.actual.sum(), week.prediction.results.sum(), week.by_rule.sum()) for week in self.weeks]
        index = pd.DatetimeIndex([week.first_day for week in self.weeks], name="week")
        return pd.DataFrame(rows, index, ["actual", "forecast", "spreadsheet"], float)

    def _weekly_errors(self) -> tuple[np.ndarray, np.ndarray]:
        actual, forecast, by_rule = self.totals.to_numpy().T
        return self._log_errors(forecast, actual), self._log_errors(by_rule, actual)

    def mean_errors(self) -> tuple[float, float]:
        """Return by what fraction the forecast and the spreadsheet typically missed a week's total."""
        ours, rule = self._weekly_errors()
        return math.expm1(ours.mean()), math.expm1(rule.mean())

    @property
    def verdict(self) -> str:
        """How the forecast did beside the spreadsheet. A difference that chance explains counts as none."""
        excess = np.subtract(*self._weekly_errors())
        by_chance = _STANDARD_ERRORS * excess.std(ddof=1) / math.sqrt(len(excess)) if len(excess) > 1 else math.inf
        if len(excess) < 2 or abs(excess.mean()) < np.clip(by_chance, _NEGLIGIBLE_ERROR, _LARGE_ERROR):
            return "about as well as"
        return WORSE if excess.mean() > 0 else "better than"

    def width(self, *, of_total: bool) -> float:
        """Return the multiple of the model's own deviation that covers these errors: of totals, or of single units."""
        deviations = []
        for week in self.weeks:
            prediction = week.prediction.total() if of_total else week.prediction
            actual = week.actual.sum(keepdims=True) if of_total else week.actual
            allowed = np.sqrt(np.log1p(prediction.variance / (prediction.results + self.smoothing) ** 2))
            errors = ratio(self._log_errors(prediction.results, actual), allowed)
            deviations.append(np.minimum(errors, _MAX_DEVIATIONS).mean() / _MEAN_DEVIATION)
        return float(sum(deviations) + _ASSUMED_WEEKS * _ASSUMED_WIDTH) / (len(deviations) + _ASSUMED_WEEKS)

    def describe(self, kpi: str) -> str:
        """Return the record in a few sentences."""
        if not self.weeks:
            return "The report has too few weeks to check the forecast on, so the width of its interval is assumed."
        ours, rule = self.mean_errors()
        text = (
            f"On {counted(len(self.weeks), 'held-out week')}, given the spend, the curves predicted {kpi} "
            f"{self.verdict} last week's cost per result did: they missed by {ours:.0%}, and that rule by "
            f"{rule:.0%}."
        )
        return f"{text} That is too few to tell much." if len(self.weeks) < _FEW_WEEKS else text


def measure_track_record(history: AccountHistory, fit: Fit, is_included: np.ndarray) -> TrackRecord:
    """Return the record of some of a history's units. `fit` is that of all its days, and tells how late results are."""
    kpi = history.state.options.kpi
    curves = fit.curves.row()
    spend = sum_days(fit.days.spend)[0] * (is_included & ~history.is_untracked)
    units = np.sort(np.argsort(-spend, kind="stable")[: min(np.count_nonzero(spend), _MAX_UNITS)])
    lag = ratio(curves.lag @ spend, spend.sum())
    immature = min(round(_MATURE_LAGS * float(lag)), _MAX_IMMATURE_DAYS)
    days = recent_days(history, HISTORY_DAYS + _MAX_WEEKS * WEEK + immature, units)
    starts = np.arange(len(days.number) - immature - WEEK, WEEK - 1, -WEEK)[:_MAX_WEEKS][::-1]
    if not len(starts) or not getattr(days, kpi).any():
        return TrackRecord([], 1.0)

    # Each week is a row of one fit.
    no_restatements = np.zeros((DELAY_SHAPES, len(starts), len(units)))
    evidence = Evidence(fit.by_bid[units], AuctionShares.unknown(len(units)), no_restatements, lag=0.0)
    earlier = fit_curves(_as_rows(days, starts), kpi, evidence).at_recent_spend()
    days = days.select(np.arange(len(units)))
    is_tracked = ~find_outages(days.conversions, days.clicks) | (kpi == "clicks")
    if kpi == "value":
        is_tracked &= ~find_value_outages(days.value, days.conversions)
    spend = (days.spend * is_tracked)[:, 0]
    results = (getattr(days, kpi) * is_tracked)[:, 0]

    weeks = []
    for row, start in enumerate(starts):
        before = slice(start - WEEK, start)
        during = slice(start, start + WEEK)
        scored = np.flatnonzero(spend[before].any(axis=0) & spend[during].any(axis=0))
        if len(scored) and results[:start].any():
            coming = earlier.last_day + 1 + np.arange(WEEK)
            week_curves = earlier.curves.row(row).select(scored)
            prediction = predict(week_curves, spend[during, scored], coming, earlier.last_day)
            rate_before = results[before, scored].sum(axis=0) / spend[before, scored].sum(axis=0)
            by_rule = spend[during, scored].sum(axis=0) * rate_before
            weeks.append(
                Week(dates_of(days.number[during])[0], results[during, scored].sum(axis=0), prediction, by_rule)
            )
    worth = ratio(days.value.sum(), days.conversions.sum(), 1.0) if kpi == "value" else 1.0
    return TrackRecord(weeks, _SMOOTHING_RESULTS * float(worth))


def _as_rows(days: DailyHistory, stops: np.ndarray) -> DailyHistory:
    """Return a history with a row for each of these positions, which are whole weeks apart: the days before it."""
    positions = stops + np.arange(-min(HISTORY_DAYS, stops[-1]), 0)[:, None]
    figures = [np.where(positions[..., None] >= 0, figure[positions.clip(min=0), 0], 0) for figure in days.figures]
    return DailyHistory(days.number[positions[:, -1]], *figures)
