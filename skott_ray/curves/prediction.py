"""What given spend will buy on fitted curves, and how sure that is."""

from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv

from skott_ray.curves.history import WEEK, log_ratio
from skott_ray.curves.model import ResponseCurves

INTERVAL = (0.1, 0.9)
INTERVAL_DEVIATIONS = NormalDist().inv_cdf(INTERVAL[1])
_CURVATURE_VARIANCE = 0.09**2
_ERROR_CORRELATION = 0.25  # assumed between objects: they share seasons, rivals and a prior
_TRANSIENT_FRACTION = 0.7  # of the level's latest shift, which does not last
_TRANSIENT_DECAY = 0.6  # a day's


class Prediction(NamedTuple):
    """Each object's expected results, and their two kinds of variance."""

    results: np.ndarray
    model_variance: np.ndarray  # from what is not known of the curve and of the days to come
    sampling_variance: np.ndarray  # of the count itself

    def total(self) -> "Prediction":
        """Return the prediction for all objects together, in arrays of one value."""
        if_independent = self.model_variance.sum()
        if_correlated = np.sqrt(self.model_variance).sum() ** 2
        model_variance = (1 - _ERROR_CORRELATION) * if_independent + _ERROR_CORRELATION * if_correlated
        return Prediction(
            self.results.sum(keepdims=True), np.array([model_variance]), self.sampling_variance.sum(keepdims=True)
        )

    @property
    def variance(self) -> np.ndarray:
        return self.model_variance + self.sampling_variance

    def interval(self, width: float = 1.0) -> tuple[np.ndarray, np.ndarray]:
        """Return the 80% interval of the gamma distribution that has this mean, and `width` times this deviation."""
        has_results = self.results > 0
        results = np.where(has_results, self.results, 1.0)
        variance = np.where(has_results, width**2 * self.variance, 1.0)
        shape = np.maximum(results**2 / variance, 0.2)
        low = self.results * gammaincinv(shape, INTERVAL[0]) / shape
        high = self.results * gammaincinv(shape, INTERVAL[1]) / shape
        half_a_result = self.sampling_variance / results / 2
        return np.where(low < half_a_result, 0.0, low), high


def curve_variance(curves: ResponseCurves, x: np.ndarray) -> np.ndarray:
    """Return the variance of log results where `x` is the log of spend over `curves.spend`."""
    from_slope = 2 * curves.level_covariance * x + curves.elasticity_variance * x**2
    return np.maximum(curves.level_variance + from_slope, 0.0) + _CURVATURE_VARIANCE * (x**2 / 2) ** 2


def level_factor(curves: ResponseCurves, days_ahead: np.ndarray | int) -> np.ndarray:
    """Return the factor on results this many days after the fit, as the level's latest shift partly fades."""
    return np.exp(-curves.level_shift * _TRANSIENT_FRACTION * (1.0 - _TRANSIENT_DECAY ** np.abs(days_ahead)))


def predict(
    curves: ResponseCurves, spend: np.ndarray, days: np.ndarray, last_day: int, factors: np.ndarray | float = 1.0
) -> Prediction:
    """Predict each object's total results.

    Each week's level of spend is taken to be intended, and its ups and downs from day to day to come with demand.

    Args:
        curves: Those of one row.
        spend: By day and object.
        days: The numbers of those days, in order.
        last_day: The number of the last day that the curves were fitted to.
        factors: On each day's results, as for a sale, in the shape (days, 1).
    """
    traffic = curves.spend_weekdays[days % WEEK]
    is_new_week = np.diff((days - days[0]) // WEEK, prepend=-1) > 0
    week_starts = np.flatnonzero(is_new_week)
    week = np.cumsum(is_new_week) - 1
    active_days = np.add.reduceat(traffic * (spend > 0), week_starts)
    intended = (np.add.reduceat(spend, week_starts) / np.where(active_days > 0, active_days, 1.0))[week]
    unintended = np.divide(spend, intended * traffic, out=np.ones_like(spend), where=spend > 0)

    x = log_ratio(intended, curves.spend)
    daily = spend / (curves.cost_at(x) * curves.cost_weekdays[days % WEEK])
    daily *= unintended ** (np.clip(curves.demand_elasticity, 0.1, 1.0) - 1.0)
    daily *= factors * level_factor(curves, (days - last_day)[:, None])
    return with_uncertainty(curves, daily, x, days, last_day)


def with_uncertainty(
    curves: ResponseCurves, daily: np.ndarray, x: np.ndarray, days: np.ndarray, last_day: int
) -> Prediction:
    """Sum the `daily` expected results, and work out their variance. `x` is each day's place on the curves."""
    results = daily.sum(axis=0)
    fractions = daily / np.where(results > 0, results, 1.0)
    fraction_to_come = np.cumsum(fractions[::-1], axis=0)[::-1]
    days_passed = np.abs(np.diff(days, prepend=last_day))[:, None]
    variance = curve_variance(curves, (fractions * x).sum(axis=0))
    variance += curves.noise * (fractions**2).sum(axis=0)
    variance += curves.drift * (days_passed * fraction_to_come**2).sum(axis=0)
    return Prediction(results, results**2 * np.expm1(np.minimum(variance, 3.0)), results * curves.dispersion)
