"""From curves of clicks, which are many and come at once, to those of conversions.

    conversions per click = the object's own rate x the account's level x the weekday's factor

Both rates are ratios of discounted sums, which lean on a prior by some conversions. The account's level moves with
seasons and sales, so its memory is short. An object's rate is measured against that level, and its memory can be long.
"""

from typing import NamedTuple

import numpy as np

from skott_ray.curves.clicks import ClickCurves
from skott_ray.curves.dispersion import measure_dispersion
from skott_ray.curves.history import (
    TINY,
    WEEK,
    DailyHistory,
    moving_sum,
    ratio,
    recency_weights,
    sum_days,
    sum_objects,
)
from skott_ray.curves.lag import Lag
from skott_ray.curves.model import ResponseCurves
from skott_ray.curves.regression import weekday_effects

# Priors are in independent conversions, so bunched ones count for less.
_OBJECT_PRIOR = 1.5
_MAX_BUNCH = 4.0  # a greater dispersion is the noise of many conversions, and no reason to lean harder
_ACCOUNT_PRIOR = 4.0  # for the account's level being that of all the days
_ACCOUNT_DECAY = 0.86  # a day's
_LEVEL_RADIUS = 2  # days to either side, which show the account's level on a past day
# An object's rate is a mixture of three memories, weighed by how well each has predicted its next day.
_DECAYS = np.array([0.8, 0.92, 1.0])[:, None, None]
_DECAY_ODDS = np.array([1.0, 3.0, 10.0])[:, None, None]
_EVIDENCE_WEIGHT = 0.5
_EVIDENCE_DECAY = 0.98
_DRIFT = 0.04**2  # the variance of the log rate's step from one day to the next
_LEAST_WEEKDAY = 0.02


class _Rate(NamedTuple):
    mean: np.ndarray
    variance: np.ndarray  # of its log


def conversion_curves(of_clicks: ClickCurves, days: DailyHistory, lag: Lag, is_outage: np.ndarray) -> ResponseCurves:
    """Return curves of conversions: those of clicks, times each object's conversions per click."""
    curves, clicks = of_clicks
    exposure = clicks * lag.arrived * ~is_outage
    conversions = days.conversions * (exposure > 0)
    dispersion = measure_dispersion(conversions, exposure)
    prior_count = _OBJECT_PRIOR * np.minimum(dispersion, _MAX_BUNCH)
    prior_rate = _prior_rate(conversions, exposure, ratio(sum_days(days.spend), sum_days(clicks), 1.0))
    overall_rate = (sum_days(conversions) + prior_count) / (sum_days(exposure) + prior_count / prior_rate)

    seen = sum_objects(conversions)
    expected = sum_objects(overall_rate * exposure)
    weekdays = _weekday_factors(seen, expected, days.weekday)
    expected *= weekdays[days.weekday]
    level, past_levels = _account_level(seen, expected)
    past_levels *= weekdays[days.weekday]
    own = _own_rate(conversions, exposure * past_levels, prior_rate, prior_count, dispersion)
    rate = own.mean * level.mean
    return curves._replace(
        cost=curves.cost / rate,
        cost_weekdays=curves.cost_weekdays / weekdays,
        level_variance=curves.level_variance + own.variance + level.variance,
        drift=curves.drift + _DRIFT,
        dispersion=dispersion,
        evidence=sum_days(conversions) / dispersion,
        lag=lag.mean,
        pending=own.mean * past_levels * clicks * (1.0 - lag.arrived) * ~is_outage,
        is_outage=is_outage,
    )


def _prior_rate(conversions: np.ndarray, exposure: np.ndarray, click_price: np.ndarray) -> np.ndarray:
    """Return the account's conversions per click, or less for an object with cheap clicks.

    Until it has shown otherwise, no object is taken to have cheaper conversions than the account.
    """
    total = sum_objects(sum_days(conversions)) + 0.5
    clicks = sum_days(exposure)
    per_click = ratio(total, sum_objects(clicks), 1.0)
    per_money = ratio(total, sum_objects(clicks * click_price), 1.0)
    return np.maximum(np.minimum(per_click, per_money * click_price), TINY)


def _weekday_factors(seen: np.ndarray, expected: np.ndarray, weekday: np.ndarray) -> np.ndarray:
    """Return the account's factor on the rate for each weekday. A pattern counts as far as it repeats week by week."""
    expected = expected * ratio(moving_sum(seen, WEEK // 2), moving_sum(expected, WEEK // 2))
    residuals = ratio(seen, expected, 1.0) - 1.0
    is_paired = (expected[WEEK:] > 0) & (expected[:-WEEK] > 0)
    precision = ratio(expected[WEEK:] * expected[:-WEEK], expected[WEEK:] + expected[:-WEEK])
    dispersion = ratio(sum_days((residuals[WEEK:] - residuals[:-WEEK]) ** 2 * precision), sum_days(is_paired), np.inf)
    effects = weekday_effects(residuals, expected / np.maximum(dispersion, 1.0), weekday)
    return np.maximum(1.0 + effects, _LEAST_WEEKDAY)


def _account_level(seen: np.ndarray, expected: np.ndarray) -> tuple[_Rate, np.ndarray]:
    """Return the account's conversions over those that its overall rates expect: now, and on each past day."""
    dispersion = measure_dispersion(seen, expected)
    prior = _ACCOUNT_PRIOR * dispersion
    weights = recency_weights(_ACCOUNT_DECAY, expected > 0)
    recent = sum_days(weights * seen) + prior
    now = _Rate(recent / (sum_days(weights * expected) + prior), dispersion / recent)
    return now, (moving_sum(seen, _LEVEL_RADIUS) + prior) / (moving_sum(expected, _LEVEL_RADIUS) + prior)


def _own_rate(
    conversions: np.ndarray,
    exposure: np.ndarray,
    prior_rate: np.ndarray,
    prior_count: np.ndarray,
    dispersion: np.ndarray,
) -> _Rate:
    """Return each object's conversions per unit of exposure today."""
    shape = (len(_DECAYS), *conversions.shape[1:])
    count = np.zeros(shape)
    exposed = np.zeros(shape)
    log_likelihood = np.zeros(shape)
    prior_exposure = prior_count / prior_rate
    for seen, today in zip(conversions, exposure, strict=True):
        rate = (count + prior_count) / (exposed + prior_exposure)
        log_likelihood = _EVIDENCE_DECAY * log_likelihood + seen * np.log(rate) - rate * today
        decay = np.where(today > 0, _DECAYS, 1.0)  # a pause forgets nothing
        count = decay * count + seen
        exposed = decay * exposed + today

    odds = _DECAY_ODDS * np.exp(_EVIDENCE_WEIGHT * (log_likelihood - log_likelihood.max(axis=0)) / dispersion)
    weights = odds / sum_days(odds)
    count += prior_count
    mean = sum_days(weights * count / (exposed + prior_exposure))
    return _Rate(mean, np.log1p(sum_days(weights * dispersion / count)))
