"""Predicting a report's last third from the rest, beside a naive forecast."""

from typing import NamedTuple

import numpy as np

from skott_ray.campaign import Delivery
from skott_ray.planner.account.panel import Panel
from skott_ray.planner.backtest.measuring import measure

_NEARLY_ALL = 0.995


class ForecastScore(NamedTuple):
    """Errors are the sum of absolute errors over all objects and periods, over the actual total."""

    figure: str
    actual: float
    fitted: float
    naive: float
    fitted_error: float
    naive_error: float


class Check(NamedTuple):
    of_what: str
    periods: int
    naive_rule: str
    scores: list[ForecastScore]


def check_fit(panel: Panel) -> list[Check]:
    """None if the report is too short to split. No forecast foresees a stop, so one that stops gets a second."""
    so_far = np.cumsum(panel.filled.impressions.sum(axis=1))
    whole, running = len(so_far), int(np.searchsorted(so_far, _NEARLY_ALL * so_far[-1])) + 1
    checks = [_check(panel, whole, "the report")] if whole >= 3 else []
    if 3 <= running < 0.85 * whole:
        checks.append(
            _check(panel, running, f"the time until delivery stopped at {panel.label(panel.periods[running])}")
        )
    return checks


def _check(panel: Panel, stop: int, of_what: str) -> Check:
    held_out = stop // 3
    split, is_gap = stop - held_out, panel.is_gap[:stop]
    # Gaps are filled again from the earlier part alone, so that nothing of the last third leaks into it.
    seen = panel.filled_until(split)
    measures = measure(panel.periods[:split], seen, is_gap[:split], panel.epoch_hours)
    impressions = measures.traffic(panel.periods[split:stop])[:, None] * measures.impressions
    fitted = {
        "impressions": impressions,
        "clicks": impressions * measures.ctr,
        "spend": impressions * measures.cpm / 1000,
    }

    cycle, rule = (24, "day") if panel.epoch_hours == 1 else (7, "week")
    if split < cycle:
        cycle, rule = 1, panel.report.step
    repeated = Delivery(*(values[split - cycle + np.arange(held_out) % cycle] for values in seen))
    known, scores = ~is_gap[split:], []
    for figure, forecast in fitted.items():
        actual, ours, naive = (
            getattr(panel.filled, figure)[split:stop][known],
            forecast[known],
            getattr(repeated, figure)[known],
        )
        errors = [np.abs(each - actual).sum() / actual.sum() if actual.any() else np.nan for each in (ours, naive)]
        scores.append(ForecastScore(figure, actual.sum(), ours.sum(), naive.sum(), *errors))
    return Check(of_what, held_out, f"repeats the last {rule} seen", scores)
