"""From curves of clicks, which are many and come at once, to those of conversions and of their value."""

import numpy as np

from skott_ray.curves.arrival import Lag
from skott_ray.curves.daybook import TINY, Days, log_ratio, over_days, over_objects, ratio
from skott_ray.curves.response_curves import ResponseCurves
from skott_ray.curves.smoother import Belief, regress

# Of conversions per click on asked spend.
_CONVERSION = Belief(np.array([-0.04]), np.array([[0.05**2]]), np.array([[0.08**2]]), 0.2**2, 0.08**2, 0.015**2)
_ORDER_SPREAD, _WORTH_SPREAD = 1.0, 0.4**2  # the variances of one order's value, and of an object's mean, over the mean
_LARGE_ORDER, _HUGE_ORDER = 2.0, 4.0  # in usual orders: the most that each conversion counts for, and a day beyond that
_BORROWED_DAYS = 2.0  # of the account's usual order, in an object's


def in_conversions(curves: ResponseCurves, days: Days, x: np.ndarray, clicks: np.ndarray, lag: Lag) -> ResponseCurves:
    fit = regress(days.conversions, clicks * lag.arrived, [x], days.weekday, _CONVERSION)
    rate = np.exp(fit.level + fit.noise / 2)
    return curves._replace(
        cost=curves.cost / rate,
        elasticity=curves.elasticity + fit.slopes[..., 0],
        cost_weekdays=curves.cost_weekdays * np.exp(-fit.weekdays),
        level_variance=curves.level_variance + fit.level_variance,
        level_covariance=curves.level_covariance + fit.level_covariance,
        departure=curves.departure + fit.departure,
        noise=curves.noise + fit.noise,
        drift=curves.drift + fit.drift,
        elasticity_variance=curves.elasticity_variance + fit.slope_variance,
        assumed_variance=curves.assumed_variance + _CONVERSION.slope_variance,
        lag=lag.mean,
        pending=rate * clicks * (1.0 - lag.arrived),
    )


def in_value(curves: ResponseCurves, days: Days) -> ResponseCurves:
    """Each object's value of a conversion, shrunk to the account's. One huge order counts as a large one."""
    conversions, value = days.conversions, days.value
    count, has_value = over_days(conversions), (value > 0) & (conversions > 0)
    logs, valued_days = over_days(log_ratio(value * has_value, conversions)), over_days(has_value)
    typical = np.exp(
        (logs + _BORROWED_DAYS * ratio(over_objects(logs), over_objects(valued_days))) / (valued_days + _BORROWED_DAYS)
    )
    total = over_days(np.minimum(value, typical * (_LARGE_ORDER * conversions + _HUGE_ORDER)))
    usual = np.maximum(ratio(over_objects(total), over_objects(count), 1.0), TINY)
    borrowed = _ORDER_SPREAD / _WORTH_SPREAD
    worth = (total + borrowed * usual) / (count + borrowed)
    return curves._replace(
        cost=curves.cost / worth,
        level_variance=curves.level_variance + _ORDER_SPREAD / (count + borrowed),
        lumpiness=worth * (1.0 + _ORDER_SPREAD),
        pending=curves.pending * worth,
    )
