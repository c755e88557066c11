"""Predicting a report's last third from the rest, beside a naive forecast."""

from typing import NamedTuple

import numpy as np

from skott_ray.campaign import Delivery
from skott_ray.history.fit.measure import measure
from skott_ray.history.past import Past

_NEARLY_ALL = 0.995


class Score(NamedTuple):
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
    scores: list[Score]


def check_fit(past: Past) -> list[Check]:
    """None if the report is too short to split. No forecast foresees a stop, so one that stops gets a second."""
    so_far = np.cumsum(past.filled.impressions.sum(axis=1))
    whole, running = len(so_far), int(np.searchsorted(so_far, _NEARLY_ALL * so_far[-1])) + 1
    checks = [_check(past, whole, "the report")] if whole >= 3 else []
    if 3 <= running < 0.85 * whole:
        checks.append(_check(past, running, f"the time until delivery stopped at {past.label(past.periods[running])}"))
    return checks


def _check(past: Past, stop: int, of_what: str) -> Check:
    held_out = stop // 3
    split, is_gap = stop - held_out, past.is_gap[:stop]
    # Gaps are filled again from the earlier part alone, so that nothing of the last third leaks into it.
    seen = past.filled_until(split)
    measures = measure(past.periods[:split], seen, is_gap[:split], past.epoch_hours)
    impressions = measures.traffic(past.periods[split:stop])[:, None] * measures.impressions
    fitted = {
        "impressions": impressions,
        "clicks": impressions * measures.ctr,
        "spend": impressions * measures.cpm / 1000,
    }

    cycle, rule = (24, "day") if past.epoch_hours == 1 else (7, "week")
    if split < cycle:
        cycle, rule = 1, past.report.step
    repeated = Delivery(*(values[split - cycle + np.arange(held_out) % cycle] for values in seen))
    known, scores = ~is_gap[split:], []
    for figure, forecast in fitted.items():
        actual, ours, naive = (
            getattr(past.filled, figure)[split:stop][known],
            forecast[known],
            getattr(repeated, figure)[known],
        )
        errors = [np.abs(each - actual).sum() / actual.sum() if actual.any() else np.nan for each in (ours, naive)]
        scores.append(Score(figure, actual.sum(), ours.sum(), naive.sum(), *errors))
    return Check(of_what, held_out, f"repeats the last {rule} seen", scores)
