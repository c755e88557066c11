"""From the curves' prediction to the forecast that one account is shown, with its 80% interval."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from skott_ray.curves.fitting import Fit
from skott_ray.curves.history import log_ratio, ratio
from skott_ray.curves.prediction import Prediction
from skott_ray.planner.account.history import AccountHistory, fit_history
from skott_ray.planner.account.track_record import TrackRecord, measure_track_record

_SALE_DAYS = 5  # that unusually good days are expected to go on for, or as many as they have lasted if that is more


class Calibration(NamedTuple):
    """What an account's own past adds to a prediction.

    Attributes:
        record: Its track record, which sets the width of intervals.
        if_usual: The factor on results once its last days, if they were unusually good, have passed.
        goes_on: The chance that those days last for one more.
    """

    record: TrackRecord = TrackRecord([], 1.0)
    if_usual: float = 1.0
    goes_on: float = 1.0

    def apply(self, prediction: Prediction, days_ahead: np.ndarray, *, is_total: bool) -> dict[str, np.ndarray]:
        """Return the `results`, `low` and `high` of each object, or of their total, over these days after the fit."""
        low, high = prediction.interval(self.record.width(of_total=is_total))
        goes_on = np.mean(self.goes_on ** np.maximum(days_ahead, 0))
        results = prediction.results * (goes_on + (1 - goes_on) * self.if_usual)
        return {"results": results, "low": low * self.if_usual, "high": high}


def calibrate(history: AccountHistory, fit: Fit, is_included: np.ndarray) -> Calibration:
    """Return the calibration for some of a history's units."""
    record = measure_track_record(history, fit, is_included)
    ongoing = history.unusual.ongoing
    if not ongoing or ongoing.factor < 1:
        return Calibration(record)
    now = fit.curves.row()
    usual = fit_history(replace(history, is_left_out=history.is_left_out | ongoing.cover(history.periods))).curves.row()
    spend = now.spend * is_included
    results = (spend / usual.cost_at(log_ratio(spend, usual.spend))).sum()
    if_usual = min(float(ratio(results, (spend / now.cost).sum(), 1.0)), 1.0)
    return Calibration(record, if_usual, goes_on=1 - 1 / max(_SALE_DAYS, ongoing.length))
