"""What a report shows without any assumption about bids."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize, stats

from skott_ray.campaign import HOURS_A_WEEK, Delivery


class Measures(NamedTuple):
    """A value for each media object, and cycles with a mean of 1."""

    impressions: np.ndarray  # in an average period
    cpm: np.ndarray
    ctr: np.ndarray
    conversion_rate: np.ndarray
    conversion_value: np.ndarray
    hours: np.ndarray | None  # from midnight; None if the report cannot show it
    weekdays: np.ndarray | None  # from Monday

    def traffic(self, periods: pd.DatetimeIndex) -> np.ndarray:
        """Return each period's traffic over an average period's."""
        return _factors(self.hours, periods.hour) * _factors(self.weekdays, periods.day_of_week)

    def select(self, objects: np.ndarray) -> "Measures":
        """Return the measures of the objects that these flags mark."""
        by_object = {name: values for name, values in self._asdict().items() if name not in ("hours", "weekdays")}
        return self._replace(**{name: values[objects] for name, values in by_object.items()})


def _factors(cycle: np.ndarray | None, slots: pd.Index) -> np.ndarray:
    return np.ones(len(slots)) if cycle is None else cycle[slots]


def measure(periods: pd.DatetimeIndex, filled: Delivery, is_gap: np.ndarray, epoch_hours: int) -> Measures:
    """Measure each object's volume and rates, and the account's cycles.

    Volumes use the filled gaps. Rates use only what was reported, since an estimate is no evidence.
    """
    impressions, clicks, spend, conversions, value = (np.where(is_gap, 0.0, each).sum(axis=0) for each in filled)
    hours, weekdays = _cycles(periods, filled.impressions.sum(axis=1), epoch_hours)
    traffic = _factors(hours, periods.hour) * _factors(weekdays, periods.day_of_week)
    account_value = value.sum() / conversions.sum() if conversions.any() else 1.0
    return Measures(
        impressions=filled.impressions.sum(axis=0) / traffic.sum(),
        cpm=np.divide(1000 * spend, impressions, out=np.zeros_like(spend), where=impressions > 0),
        ctr=shrunk_rates(clicks, impressions).clip(max=1),
        conversion_rate=shrunk_rates(conversions, clicks).clip(max=1),
        conversion_value=(value + account_value) / (conversions + 1),
        hours=hours,
        weekdays=weekdays,
    )


def shrunk_rates(events: np.ndarray, trials: np.ndarray) -> np.ndarray:
    """Return each object's rate, shrunk to the others' by the gamma prior that best explains them all."""
    has_trials = trials > 0
    if not events[has_trials].any():
        return np.zeros(len(events))
    pooled = events[has_trials].sum() / trials.sum()
    counts = events[has_trials].round()

    def negative_log_posterior(logs: np.ndarray) -> float:
        strength, mean = np.exp(logs)
        chances = strength / (strength + mean * pooled * trials[has_trials])
        # A few objects cannot show their own spread, so it leans toward a usual one: a strength of 4 events.
        return -stats.nbinom.logpmf(counts, strength, chances).sum() + (logs[0] - np.log(4)) ** 2 / 4.5

    strength, mean = np.exp(optimize.minimize(negative_log_posterior, [np.log(4), 0], bounds=[(-2, 8), (-8, 8)]).x)
    return (np.where(has_trials, events, 0) + strength) / (trials + strength / (mean * pooled))


def _cycles(
    periods: pd.DatetimeIndex, impressions: np.ndarray, epoch_hours: int
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Return the hour and weekday factors whose product fits the impressions, by iterative proportional fitting."""
    span = len(periods) * epoch_hours
    hours = np.ones(24) if epoch_hours == 1 and span >= 24 else None
    weekdays = np.ones(7) if span >= HOURS_A_WEEK else None

    def fitted(slots: pd.Index, others: np.ndarray) -> np.ndarray:
        factors = np.bincount(slots, impressions) / np.bincount(slots, others).clip(min=1e-12)
        return factors / factors.mean() if factors.any() else np.ones_like(factors)

    for _ in range(10):
        if hours is not None:
            hours = fitted(periods.hour, _factors(weekdays, periods.day_of_week))
        if weekdays is not None:
            weekdays = fitted(periods.day_of_week, _factors(hours, periods.hour))
    return hours, weekdays
