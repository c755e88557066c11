"""What given spend will buy, and how sure that is."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammaincinv, ndtri

from skott_ray.curves.response_curves import ResponseCurves

INTERVAL = (0.1, 0.9)
DEVIATIONS = float(ndtri(INTERVAL[1]))
_BEND_VARIANCE = 0.09**2
_TOGETHER = 0.25  # the assumed correlation between objects' errors: they share seasons, rivals and a prior
_PASSING, _FADING = 0.7, 0.6  # the part of the level's latest move that does not last, and what a day leaves of it
_WEEK = 7


class Forecast(NamedTuple):
    """Expected results, and their two kinds of variance."""

    results: np.ndarray
    doubt: np.ndarray  # of the curve and of the days to come
    chance: np.ndarray  # of the count itself

    def total(self) -> "Forecast":
        doubt = (1 - _TOGETHER) * self.doubt.sum() + _TOGETHER * np.sqrt(self.doubt).sum() ** 2
        return Forecast(*np.array([self.results.sum(), doubt, self.chance.sum()])[:, None])

    def interval(self) -> tuple[np.ndarray, np.ndarray]:
        """Quantiles of the gamma distribution that has this mean and variance."""
        has_any = self.results > 0
        results = np.where(has_any, self.results, 1.0)
        shape = np.maximum(results**2 / np.where(has_any, self.doubt + self.chance, 1.0), 0.2)
        low, high = (self.results * gammaincinv(shape, quantile) / shape for quantile in INTERVAL)
        return np.where(low < self.chance / results / 2, 0.0, low), high  # less than half a result is none


def log_of_spend(curves: ResponseCurves, spend: np.ndarray) -> np.ndarray:
    """Spend as the curves take it. An object that has never spent is taken to be at home wherever it is put."""
    is_known = (spend > 0) & (curves.spend > 0)
    return np.log(np.divide(spend, curves.spend, out=np.ones(is_known.shape), where=is_known))


def curve_variance(curves: ResponseCurves, x: np.ndarray) -> np.ndarray:
    """Of log results."""
    slope = 2 * curves.level_covariance * x + curves.elasticity_variance * x**2
    return np.maximum(curves.level_variance + slope, 0.0) + _BEND_VARIANCE * (x**2 / 2) ** 2


def forecast(curves: ResponseCurves, spend: np.ndarray, days: np.ndarray, last_day: int) -> Forecast:
    """`spend` is by day and object, on days in order, and the curves are those of one row, fitted up to `last_day`.

    Each week's level of spend is taken to be asked for, and its ups and downs from day to day to come with demand.
    """
    busy, dear = (factors[days % _WEEK] for factors in (curves.spend_weekdays, curves.cost_weekdays))
    is_new_week = np.diff((days - days[0]) // _WEEK, prepend=-1) > 0
    starts, week = np.flatnonzero(is_new_week), np.cumsum(is_new_week) - 1
    open_days = np.add.reduceat(busy * (spend > 0), starts)
    asked = (np.add.reduceat(spend, starts) / np.where(open_days > 0, open_days, 1.0))[week]
    x = log_of_spend(curves, asked)
    unasked = np.divide(spend, asked * busy, out=np.ones_like(spend), where=spend > 0)
    daily = spend / (curves.cost_at(x) * dear) * unasked ** (np.clip(curves.unasked, 0.1, 1.0) - 1.0)
    daily *= np.exp(-curves.departure * _PASSING * (1.0 - _FADING ** np.abs(days - last_day))[:, None])

    results = daily.sum(axis=0)
    parts = daily / np.where(results > 0, results, 1.0)
    from_then_on = np.cumsum(parts[::-1], axis=0)[::-1]
    steps = np.abs(np.diff(days, prepend=last_day))[:, None]
    variance = curve_variance(curves, (parts * x).sum(axis=0)) + curves.noise * (parts**2).sum(axis=0)
    variance += curves.drift * (steps * from_then_on**2).sum(axis=0)
    return Forecast(results, results**2 * np.expm1(np.minimum(variance, 3.0)), results * curves.lumpiness)
