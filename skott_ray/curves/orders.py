"""The value of a conversion, and curves of value."""

import numpy as np

from skott_ray.curves.history import TINY, DailyHistory, log_ratio, ratio, sum_days, sum_objects
from skott_ray.curves.model import ResponseCurves
from skott_ray.curves.outages import find_value_outages

# A day's value is an outlier if it is more than 3 typical orders for each conversion, plus 7 for the day, and no other
# day of the account comes within a factor of 3 of that excess.
_OUTLIER_FACTOR = 3.0
_OUTLIER_ORDERS = 7.0
_ACCOUNT_ORDER_DAYS = 2.0  # the weight of the account's typical order in an object's
_MIN_ORDER_DAYS = 5  # in the account. With fewer, nothing is typical yet

_ORDER_VARIANCE = 1.0  # assumed of one order's value, over the square of its mean
_OWN_ORDER_DAYS = (
    5.0  # at which an object's own variance counts as much as the account's, and that as much as the assumed
)
_OBJECT_VALUE_VARIANCE = 0.4**2  # of an object's mean order around the account's, over its square


def cap_lone_order(conversions: np.ndarray, value: np.ndarray) -> np.ndarray:
    """Return the daily value with a huge order that stands alone counted as a large one. It says little about the next.

    Large orders that recur are kept, however small the other conversions are.
    """
    has_orders = (value > 0) & (conversions > 0)
    log_orders = sum_days(log_ratio(np.where(has_orders, value, 0.0), conversions))
    order_days = sum_days(has_orders)
    account_log_order = ratio(sum_objects(log_orders), sum_objects(order_days))
    typical = np.exp((log_orders + _ACCOUNT_ORDER_DAYS * account_log_order) / (order_days + _ACCOUNT_ORDER_DAYS))

    excess = np.where(has_orders, value - typical * conversions, 0.0)
    largest = excess.max(axis=(0, 2), keepdims=True)
    is_largest = excess == largest
    runner_up = np.where(is_largest, 0.0, excess).max(axis=(0, 2), keepdims=True)
    is_alone = (sum_objects(sum_days(is_largest)) == 1) & (largest > _OUTLIER_FACTOR * runner_up)
    is_outlier = is_largest & is_alone & (value > typical * (_OUTLIER_FACTOR * conversions + _OUTLIER_ORDERS))
    is_outlier &= sum_objects(order_days) >= _MIN_ORDER_DAYS
    return np.where(is_outlier, typical * conversions + np.maximum(runner_up, typical), value)


def value_curves(of_conversions: ResponseCurves, days: DailyHistory) -> ResponseCurves:
    """Return curves of value: those of conversions, times each object's order value, shrunk to the account's."""
    value = cap_lone_order(days.conversions, days.value)
    is_outage = find_value_outages(value, days.conversions)
    conversions = days.conversions * ~is_outage
    value = value * ~is_outage
    total = sum_days(value)
    count = sum_days(conversions)
    account_order = np.maximum(ratio(sum_objects(total), sum_objects(count), 1.0), TINY)
    order_variance = _measure_order_variance(conversions, value, ratio(total, count))
    prior_orders = order_variance / _OBJECT_VALUE_VARIANCE
    order_value = (total + prior_orders * account_order) / (count + prior_orders)
    return of_conversions._replace(
        cost=of_conversions.cost / order_value,
        level_variance=of_conversions.level_variance + order_variance / (count + prior_orders),
        dispersion=order_value * (of_conversions.dispersion + order_variance),
        pending=of_conversions.pending * order_value,
        is_outage=of_conversions.is_outage | is_outage,
    )


def _measure_order_variance(conversions: np.ndarray, value: np.ndarray, mean_order: np.ndarray) -> np.ndarray:
    """Return the variance of each object's orders, over the square of their mean."""
    squares = sum_days(ratio((ratio(value, mean_order) - conversions) ** 2, np.maximum(conversions, 1.0)))
    days = np.maximum(sum_days(conversions > 0) - 1.0, 0.0) * (mean_order > 0)
    squares *= days > 0
    account = (sum_objects(squares) + _OWN_ORDER_DAYS * _ORDER_VARIANCE) / (sum_objects(days) + _OWN_ORDER_DAYS)
    return (squares + _OWN_ORDER_DAYS * account) / (days + _OWN_ORDER_DAYS)
