"""Checking a fitted market on periods that it was not fitted to, beside a naive forecast."""

from typing import NamedTuple

import numpy as np

from skott_ray.curves.history import WEEK
from skott_ray.curves.prediction import predict
from skott_ray.errors import counted
from skott_ray.planner.account.history import AccountHistory, day_numbers, fit_history
from skott_ray.planner.account.panel import Panel
from skott_ray.planner.backtest.measures import measure

_NEARLY_ALL = 0.995  # of the impressions: once these are delivered, a report has stopped
_MAX_WEEKS = 8
_FEW_FORECASTS = 10
_CLEAR_DIFFERENCE = 0.05  # errors that differ by less than this fraction are level


def _error(forecast: np.ndarray, actual: np.ndarray) -> float:
    """Return the sum of the absolute errors over the actual total, or NaN if that is 0."""
    return float(np.abs(forecast - actual).sum() / actual.sum()) if actual.any() else np.nan


class ForecastScore(NamedTuple):
    """The totals of one figure, and their errors over all objects and periods."""

    figure: str
    actual: float
    fitted: float
    naive: float
    fitted_error: float
    naive_error: float


class ThirdCheck(NamedTuple):
    """How a market of auctions predicted the last third of a span from the rest."""

    span: str
    periods: int  # that were held out
    naive_rule: str
    scores: list[ForecastScore]


def check_last_third(panel: Panel) -> list[ThirdCheck]:
    """Return the check on the whole report, or no check if it is too short to split.

    No forecast foresees a stop, so a report that stops gets a second check, on the time before that.
    """
    cumulative = np.cumsum(panel.filled.impressions.sum(axis=1))
    whole = len(cumulative)
    running = int(np.searchsorted(cumulative, _NEARLY_ALL * cumulative[-1])) + 1
    checks = [_check_third(panel, whole, "the report")] if whole >= 3 else []
    if 3 <= running < 0.85 * whole:
        span = f"the time until delivery stopped at {panel.label(panel.periods[running])}"
        checks.append(_check_third(panel, running, span))
    return checks


def _check_third(panel: Panel, stop: int, span: str) -> ThirdCheck:
    held_out = stop // 3
    split = stop - held_out
    # Gaps are filled again from the earlier part alone, so that nothing of the last third leaks into it.
    seen = panel.filled_until(split)
    measures = measure(panel.periods[:split], seen, panel.is_gap[:split], panel.epoch_hours)
    impressions = measures.traffic(panel.periods[split:stop])[:, None] * measures.impressions
    forecasts = {
        "impressions": impressions,
        "clicks": impressions * measures.ctr,
        "spend": impressions * measures.cpm / 1000,
    }

    cycle, cycle_name = (24, "day") if panel.epoch_hours == 1 else (WEEK, "week")
    if split < cycle:
        cycle = 1
        cycle_name = panel.report.step
    repeated = split - cycle + np.arange(held_out) % cycle
    is_known = ~panel.is_gap[split:stop]
    scores = []
    for figure, forecast in forecasts.items():
        actual = getattr(panel.filled, figure)[split:stop][is_known]
        fitted = forecast[is_known]
        naive = getattr(seen, figure)[repeated][is_known]
        scores.append(
            ForecastScore(
                figure, actual.sum(), fitted.sum(), naive.sum(), _error(fitted, actual), _error(naive, actual)
            )
        )
    return ThirdCheck(span, held_out, f"repeats the last {cycle_name} seen", scores)


class WeeklyCheck(NamedTuple):
    """How the curves predicted held-out weeks from their spend, beside the rule of last week's cost per result."""

    weeks: int
    forecasts: int  # one for each object and week
    error: float
    rule_error: float
    inside: int  # outcomes within their 80% interval

    def in_words(self, kpi: str) -> str:
        verdict = "about as well as"
        if abs(self.error - self.rule_error) > _CLEAR_DIFFERENCE * self.rule_error:
            verdict = "better than" if self.error < self.rule_error else "worse than"
        text = (
            f"On {counted(self.weeks, 'held-out week')}, given the spend, the curves predicted {kpi} {verdict} last "
            f"week's cost per result did: they missed by {self.error:.0%}, and that rule by {self.rule_error:.0%}. "
            f"{self.inside:,} of {counted(self.forecasts, 'outcome')} lay inside the 80% interval."
        )
        return f"{text} That is too few to tell much." if self.forecasts < _FEW_FORECASTS else text


def check_weeks(history: AccountHistory, is_included: np.ndarray) -> WeeklyCheck | None:
    """Predict each of the last weeks from the days before it alone. Return None if the report has no two weeks."""
    numbers = day_numbers(history.periods)
    is_counted = ~history.is_gap & is_included
    spend = np.nan_to_num(history.delivery.spend) * is_counted
    results = np.nan_to_num(getattr(history.delivery, history.state.options.kpi)) * is_counted
    weeks = []
    for first_day in range(numbers[-1] - 6, numbers[0] + 6, -WEEK)[:_MAX_WEEKS]:
        before, start, stop = np.searchsorted(numbers, [first_day - WEEK, first_day, first_day + WEEK])
        spend_before = spend[before:start].sum(axis=0)
        is_scored = (spend_before > 0) & spend[start:stop].any(axis=0)
        if not is_scored.any():
            continue
        fit = fit_history(history.until(int(start)))
        days, day_starts = np.unique(numbers[start:stop], return_index=True)
        daily_spend = np.add.reduceat(spend[start:stop], day_starts)
        prediction = predict(fit.curves.first_row(), daily_spend, days, fit.last_day)
        by_rule = daily_spend.sum(axis=0) * results[before:start].sum(axis=0) / np.where(is_scored, spend_before, 1.0)
        columns = [results[start:stop].sum(axis=0), prediction.results, by_rule, *prediction.interval()]
        weeks.append(np.array(columns)[:, is_scored])
    if not weeks:
        return None
    actual, predicted, by_rule, low, high = np.hstack(weeks)
    if not actual.any():
        return None
    inside = int(((low <= actual) & (actual <= high)).sum())
    return WeeklyCheck(len(weeks), len(actual), _error(predicted, actual), _error(by_rule, actual), inside)
