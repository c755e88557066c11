"""Checking a fitted market of auctions on periods that it was not fitted to, beside a naive forecast."""

from typing import NamedTuple

import numpy as np

from skott_ray.curves.history import WEEK
from skott_ray.planner.account.panel import Panel
from skott_ray.planner.backtest.measures import measure

_NEARLY_ALL = 0.995  # of the impressions: once these are delivered, a report has stopped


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
