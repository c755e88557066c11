"""From curves of clicks, which are many and come at once, to those of conversions and of their value.

Conversions are dated by their click, so the last days of a report are not complete. Each object gets a posterior over a
few distributions of the delay, of which the first is no delay at all. Two things speak to it: how days grew from one
report to the next, and how conversions per click fall off toward the report's end.
"""

from typing import NamedTuple

import numpy as np

from skott_ray.curves.clicks import ClickCurves
from skott_ray.curves.history import TINY, DailyHistory, log_ratio, ratio, sum_days, sum_objects
from skott_ray.curves.model import ResponseCurves
from skott_ray.curves.regression import Prior, regress

_MEAN_DELAYS = (0.3, 0.7, 1.3, 2.0, 3.0, 4.5, 7.0, 10.0, 14.0)  # in days
# Each row: the fraction that comes at once, the mean delay of the rest, and the number of stages in which that passes.
_DELAYS = np.array(
    [(1.0, 0.0, 1)]
    + [(0.0, mean, 1) for mean in _MEAN_DELAYS]
    + [(0.4, mean, 1) for mean in _MEAN_DELAYS[3::2]]
    + [(0.0, mean, 2) for mean in _MEAN_DELAYS[3:8]]
)
DELAY_SHAPES = len(_DELAYS)
_STRAY_FRACTION = 1e-3  # of conversions, which may come at any age whatever the distribution
_MIN_LOG_ODDS = 4.0  # for some delay in the account. Below that there is taken to be none
_RATE_NOISE = 0.06**2  # of a day's conversion rate, which no number of conversions averages out
_EM_ROUNDS = 8

_RATE_PRIOR = Prior(  # of conversions per click, against intended spend
    slopes=np.array([-0.04]),
    object_covariance=np.array([[0.05**2]]),
    account_covariance=np.array([[0.08**2]]),
    min_level_variance=0.2**2,
    noise=0.08**2,
    drift=0.015**2,
)

_ORDER_VARIANCE = 1.0  # of one order's value, over the square of its mean
_OBJECT_VALUE_VARIANCE = 0.4**2  # of an object's mean order around the account's, likewise
_MAX_VALUE_A_CONVERSION = 2.0  # in typical orders
_MAX_FURTHER_VALUE_A_DAY = 4.0  # in typical orders
_ACCOUNT_ORDER_DAYS = 2.0  # the weight of the account's typical order in an object's


class Lag(NamedTuple):
    """How late each object's conversions are."""

    arrived: np.ndarray  # the fraction of each day's conversions that is in the report
    mean: np.ndarray  # the mean delay, in days


def _fraction_arrived(delays: np.ndarray, age: np.ndarray) -> np.ndarray:
    """Return, by distribution and by days since the click, what has arrived. A stage takes a geometric time."""
    at_once, mean, stages = delays.T[:, :, None]
    stays = mean / (stages + mean)
    pending = stays ** (age + 1.0) * (1.0 + (stages - 1) * (age + 1.0) * (1.0 - stays))
    return 1.0 - (1.0 - at_once) * pending


def stated_lag(mean: float, age: np.ndarray, shape: tuple[int, ...]) -> Lag:
    """Return a geometric delay of this mean for all objects."""
    arrived = _fraction_arrived(np.array([(0.0, mean, 1)]), age)[0]
    return Lag(np.broadcast_to(arrived[:, None, None], (len(age), *shape)), np.full(shape, mean))


def restatement_evidence(ages: tuple[float, float], before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Return each distribution's log likelihood, for conversions that grew from `before` to `after` between `ages`."""
    early, late = _fraction_arrived(_DELAYS, np.array(ages)).T
    max_fraction = 1.0 - _STRAY_FRACTION * min(ages[1] - ages[0], 1.0)
    was_in = np.clip(early / late, _STRAY_FRACTION, max_fraction)[:, None, None]
    return np.minimum(before, after) * np.log(was_in) + np.maximum(after - before, 0.0) * np.log1p(-was_in)


def fit_lag(conversions: np.ndarray, clicks: np.ndarray, age: np.ndarray, restatements: np.ndarray | float) -> Lag:
    """Estimate each object's delay. `restatements` is the sum of `restatement_evidence`."""
    arrived = _fraction_arrived(_DELAYS, age)
    evidence = _falloff_evidence(conversions * (clicks > 0), clicks, arrived) + restatements
    likelihood = np.exp(evidence - evidence.max(axis=0))

    # How common each distribution is in this account, by expectation and maximization.
    prior = np.append(0.5, np.full(DELAY_SHAPES - 1, 0.5 / (DELAY_SHAPES - 1)))[:, None, None]
    frequencies = prior
    for _ in range(_EM_ROUNDS):
        posterior = likelihood * frequencies
        posterior /= sum_days(posterior)
        frequencies = (sum_objects(posterior) + 2.0 * prior) / (posterior.shape[-1] + 2.0)

    # Either all objects share one distribution, or each has its own. One of the two must clearly beat no delay at all.
    gain = evidence - evidence[0]
    log_odds_if_shared = sum_objects(gain)[1:].max(axis=0) - np.log(DELAY_SHAPES - 1)
    log_odds_if_own = sum_objects(np.log(sum_days(likelihood * prior)) + gain.max(axis=0))
    is_late = np.maximum(log_odds_if_shared, log_odds_if_own) > _MIN_LOG_ODDS
    no_delay = (np.arange(DELAY_SHAPES) == 0)[:, None, None]
    posterior = np.where(is_late, posterior, no_delay)

    missing = np.zeros(conversions.shape)
    for probability, fraction in zip(posterior[1:], arrived[1:], strict=True):
        missing += probability * (1.0 - fraction)[:, None, None]
    at_once, mean_of_the_rest, _ = _DELAYS.T
    return Lag(1.0 - missing, sum_days(posterior * ((1.0 - at_once) * mean_of_the_rest)[:, None, None]))


def _falloff_evidence(conversions: np.ndarray, clicks: np.ndarray, arrived: np.ndarray) -> np.ndarray:
    """Return each distribution's quasi-Poisson log likelihood, tempered by how far even the best one misses."""
    total = sum_days(conversions)
    squares = ratio(conversions**2, clicks)
    evidence = np.empty((DELAY_SHAPES, *total.shape))
    chi_square = np.empty_like(evidence)
    for index, fraction in enumerate(arrived[:, :, None, None]):
        rate = ratio(total, sum_days(clicks * fraction))
        evidence[index] = sum_days(conversions * np.log(fraction)) + total * np.log(np.where(rate > 0, rate, 1.0))
        chi_square[index] = ratio(sum_days(squares / fraction), rate) - total
    days = sum_days(clicks > 0)
    dispersion = np.maximum(ratio(chi_square.min(axis=0), days - 2.0), 1.0) + _RATE_NOISE * ratio(total, days)
    return evidence / dispersion


def conversion_curves(of_clicks: ClickCurves, days: DailyHistory, lag: Lag) -> ResponseCurves:
    """Return curves of conversions: those of clicks, times a fitted rate of conversions per click."""
    curves, x, clicks = of_clicks
    fit = regress(days.conversions, clicks * lag.arrived, [x], days.weekday, _RATE_PRIOR)
    rate = np.exp(fit.level + fit.noise / 2)
    return curves._replace(
        cost=curves.cost / rate,
        elasticity=curves.elasticity + fit.slopes[..., 0],
        cost_weekdays=curves.cost_weekdays * np.exp(-fit.weekdays),
        level_variance=curves.level_variance + fit.level_variance,
        level_covariance=curves.level_covariance + fit.level_covariance,
        level_shift=curves.level_shift + fit.level_shift,
        noise=curves.noise + fit.noise,
        drift=curves.drift + fit.drift,
        elasticity_variance=curves.elasticity_variance + fit.slope_variance,
        prior_variance=curves.prior_variance + _RATE_PRIOR.slope_variance,
        lag=lag.mean,
        pending=rate * clicks * (1.0 - lag.arrived),
    )


def value_curves(of_conversions: ResponseCurves, days: DailyHistory) -> ResponseCurves:
    """Return curves of value: those of conversions, times each object's order value, shrunk to the account's."""
    # One huge order counts as a large one. The typical order is a geometric mean, which it hardly moves.
    has_orders = (days.value > 0) & (days.conversions > 0)
    log_orders = sum_days(log_ratio(days.value * has_orders, days.conversions))
    order_days = sum_days(has_orders)
    account_log_order = ratio(sum_objects(log_orders), sum_objects(order_days))
    typical = np.exp((log_orders + _ACCOUNT_ORDER_DAYS * account_log_order) / (order_days + _ACCOUNT_ORDER_DAYS))
    max_value = typical * (_MAX_VALUE_A_CONVERSION * days.conversions + _MAX_FURTHER_VALUE_A_DAY)
    total = sum_days(np.minimum(days.value, max_value))

    count = sum_days(days.conversions)
    account_order = np.maximum(ratio(sum_objects(total), sum_objects(count), 1.0), TINY)
    prior_orders = _ORDER_VARIANCE / _OBJECT_VALUE_VARIANCE
    order_value = (total + prior_orders * account_order) / (count + prior_orders)
    return of_conversions._replace(
        cost=of_conversions.cost / order_value,
        level_variance=of_conversions.level_variance + _ORDER_VARIANCE / (count + prior_orders),
        dispersion=order_value * (1.0 + _ORDER_VARIANCE),
        pending=of_conversions.pending * order_value,
    )
