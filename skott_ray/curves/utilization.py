"""How much of its budget a media object spends.

    spend = utilization * weekday factor * soft minimum of (budget, saturation)

`utilization` is above 1 where the platform overspends. A budget past `saturation` buys nothing more, so
`utilization * saturation` is the object's ceiling. An object that spends less than its budget may be at its ceiling, or
may always take that fraction. Changes of budget tell which, and until there are some the ceiling is the likelier.
"""

from typing import NamedTuple

import numpy as np

from skott_ray.curves.history import (
    TINY,
    WEEK,
    DailyHistory,
    moving_sum,
    ratio,
    recency_weights,
    sum_days,
    sum_objects,
    weighted_mean,
)
from skott_ray.curves.regression import weekday_effects

_RECENT_DAYS = 21
_DECAY = 0.8
_UNSATURATED_DECAY = 0.92  # slower, where no ceiling is near that could have moved
_HALF_WEEK = WEEK // 2

# The grid of saturation points, as multiples of recent spend, and their prior odds. The last stands for none.
_SATURATIONS = np.array([0.8, 0.9, 1.0, 1.1, 1.22, 1.4, 1.7, 2.2, 3.0, 1000.0])
_SATURATION_ODDS = np.array([0.3, 0.6, 1.0, 0.6, 0.5, 0.5, 0.5, 0.5, 0.5, 25.0])
# A saturation that is wrongly believed holds its budget down, and so is never found out. Where spend is erratic, or its
# noise is not known yet, a few low days are therefore put down to chance.
_FIRST_DAY_NOISE = 0.3  # it fades with the square of the days
_ERRATIC_NOISE = 0.14**2  # at which the odds against any saturation are doubled

# The grid of utilizations that a platform may have for all of its objects, and their prior odds.
_PLATFORM_UTILIZATIONS = (0.76, 0.82, 0.88, 0.94, 1.0, 1.08, 1.18)
_PLATFORM_ODDS = np.array([0.2, 0.5, 1, 2, 12, 1, 0.5])
_UTILIZATION_SD = 0.03  # of an object around its platform's
_OUTLIER_SD = 0.3
_OUTLIER_ODDS = 0.15
_MAX_UTILIZATION = 1.4
_MIN_UTILIZATION = 1e-3

_PRIOR_NOISE = 0.1**2
_MIN_NOISE = 0.02**2
_OWN_DAYS = 5.0  # at which an object's own noise counts as much as the account's
_MISFIT_DEVIATIONS = 3.0


class SpendModel(NamedTuple):
    """The module's model for each row and object, in money an epoch."""

    utilization: np.ndarray
    saturation: np.ndarray
    weekdays: np.ndarray  # factors, of shape (7, rows, objects)
    noise: np.ndarray  # the variance of a day's spend over its expectation


def soft_minimum(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Return the mean of the lesser of two amounts that vary by about a tenth: (a^-16 + b^-16)^(-1/16)."""
    lesser = np.minimum(a, b)
    divisor = lesser / np.maximum(np.maximum(a, b), TINY)
    for _ in range(4):
        divisor *= divisor
    divisor += 1.0
    for _ in range(4):
        np.sqrt(divisor, out=divisor)
    return lesser / divisor


def fit_spend_model(days: DailyHistory) -> tuple[SpendModel, np.ndarray]:
    """Fit spend against budget. Return the model, and each day's intended spend.

    Intended spend is what the day's budget asked for or, where that is not known, the level of the days around it.
    """
    spend = ratio(days.spend, days.epochs)
    budget = ratio(days.budget, days.epochs)
    # No platform keeps up more overspending than this, so the budget was another than the one that is stated.
    max_spend = _MAX_UTILIZATION * moving_sum(np.nan_to_num(budget), WEEK)
    has_budget = (budget > 0) & (moving_sum(spend * (budget > 0), WEEK) <= max_spend)
    is_active = has_budget | (spend > 0)
    budget = np.where(has_budget, budget, 0.0)
    weekdays = _weekday_factors(spend, np.where(has_budget, budget, is_active), is_active, days.weekday)
    factors = weekdays[days.weekday]
    local_mean = ratio(moving_sum(spend, _HALF_WEEK), moving_sum(factors * is_active, _HALF_WEEK))

    recent = slice(-_RECENT_DAYS, None)
    adjusted = spend[recent] / factors[recent]
    noise = _spend_noise(adjusted, budget[recent], is_active[recent] & (factors[recent] > 0.5))
    unknown_noise = _FIRST_DAY_NOISE / np.maximum(sum_days(is_active[recent]), 1) ** 2
    weights = recency_weights(_DECAY, has_budget[recent]) * factors[recent]
    saturation = _saturation(adjusted, budget[recent], weights, noise + unknown_noise)

    is_unsaturated = saturation > 1.2 * budget[recent].max(axis=0)
    slower_weights = recency_weights(_UNSATURATED_DECAY, has_budget[recent]) * factors[recent]
    weights = np.where(is_unsaturated, slower_weights, weights)
    utilization = _utilization(adjusted, soft_minimum(budget[recent], saturation), weights, noise)

    intended = np.where(has_budget, utilization * soft_minimum(budget, saturation), local_mean)
    # The saturation is today's. In a week whose spend it does not explain, there was another.
    expected = moving_sum(intended * factors, _HALF_WEEK)
    is_misfit = np.abs(moving_sum(spend, _HALF_WEEK) - expected) > _MISFIT_DEVIATIONS * expected * np.sqrt(noise + 0.01)
    observed = np.where(has_budget, np.minimum(local_mean, 2.0 * budget), local_mean)
    return SpendModel(utilization, saturation, weekdays, noise), np.where(is_misfit, observed, intended)


def _weekday_factors(spend: np.ndarray, budget: np.ndarray, is_active: np.ndarray, weekday: np.ndarray) -> np.ndarray:
    """Estimate the weekly pattern from spend over budget, or from spend alone if that is the steadier."""

    def residuals_and_noise(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        local_mean = ratio(moving_sum(values, _HALF_WEEK), moving_sum(is_active, _HALF_WEEK))
        relative = ratio(values, local_mean, 1.0)
        is_paired = is_active[WEEK:] & is_active[:-WEEK]
        squares = sum_days((relative[WEEK:] - relative[:-WEEK]) ** 2 * is_paired) / 2
        return relative - 1.0, (squares + 4 * _PRIOR_NOISE) / (sum_days(is_paired) + 1.0)

    utilization_residuals, utilization_noise = residuals_and_noise(ratio(spend, budget))
    spend_residuals, spend_noise = residuals_and_noise(spend)
    residuals = np.where(utilization_noise <= spend_noise, utilization_residuals, spend_residuals)
    precision = is_active / np.minimum(utilization_noise, spend_noise)
    return np.maximum(1.0 + weekday_effects(residuals, precision, weekday), 0.02)


def _spend_noise(spend: np.ndarray, budget: np.ndarray, is_active: np.ndarray) -> np.ndarray:
    """Estimate the variance of spend from its daily changes, less what the changes of budget explain.

    No saturation needs to be known for that.
    """
    is_paired = is_active[1:] & is_active[:-1]
    spend_change = _relative_change(spend)
    budget_change = _relative_change(budget) * (budget[1:] * budget[:-1] > 0)
    slope = ratio(sum_days(spend_change * budget_change * is_paired), sum_days(budget_change**2 * is_paired))
    squares = sum_days((spend_change - np.clip(slope, 0.0, 1.0) * budget_change) ** 2 * is_paired) / 2
    days = sum_days(is_paired)

    size = np.sqrt(sum_days(spend))
    weight = ratio(size, ratio(sum_objects(size * size), sum_objects(size)))
    account_noise = (sum_objects(squares * weight) + 2 * _PRIOR_NOISE) / (sum_objects(days * weight) + 2)
    return (squares + _OWN_DAYS * account_noise) / (days + _OWN_DAYS) + _MIN_NOISE


def _relative_change(values: np.ndarray) -> np.ndarray:
    return ratio(values[1:] - values[:-1], (values[1:] + values[:-1]) / 2)


def _saturation(spend: np.ndarray, budget: np.ndarray, weights: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return the posterior median of the saturation over a grid, or infinity where no budget is known."""
    count = sum_days(weights)
    scale = np.maximum(weighted_mean(spend, weights), _MIN_UTILIZATION * weighted_mean(budget, weights))
    scale = np.where(count > 0, scale, 1.0)
    utilizations, squared_errors = _fit_each_saturation(spend / scale, budget / scale, weights)

    min_error = squared_errors.min(axis=0)
    noise = np.maximum(noise, ratio(min_error, count))
    odds = _SATURATION_ODDS[:, None, None] * np.exp(-0.5 * (1.0 + _DECAY) * (squared_errors - min_error) / noise)
    odds[-1] *= 1.0 + (noise / _ERRATIC_NOISE) ** 3
    sampling_variance = noise / np.maximum(count, 0.1) / (1.0 + _DECAY)
    posterior = _sum_out_platform(odds, utilizations, sampling_variance, count > 0)

    cumulative = np.cumsum(posterior, axis=0)
    cumulative = (cumulative - posterior / 2) / cumulative[-1]
    passed = np.clip((0.5 - cumulative[:-1]) / (cumulative[1:] - cumulative[:-1] + TINY), 0.0, 1.0)
    median = 1.0 / (1.0 / _SATURATIONS[0] + sum_days(passed * np.diff(1.0 / _SATURATIONS)[:, None, None]))
    return np.where(count > 0, median * scale, np.inf)


def _fit_each_saturation(spend: np.ndarray, budget: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the utilization that fits at each point of the grid, and the sum of squared errors that is left."""
    weighted = weights * spend
    total = sum_days(weighted)
    squares = sum_days(weighted * spend)
    utilizations = np.empty((len(_SATURATIONS), *total.shape))
    errors = np.empty_like(utilizations)
    for index, saturation in enumerate(_SATURATIONS):
        usable = soft_minimum(budget, saturation)
        fitted = ratio(total, sum_days(weights * usable), 1.0)
        utilizations[index] = fitted
        errors[index] = squares - 2 * fitted * sum_days(weighted * usable) + fitted**2 * sum_days(weights * usable**2)
    return utilizations, errors


def _sum_out_platform(
    odds: np.ndarray, utilizations: np.ndarray, sampling_variance: np.ndarray, has_data: np.ndarray
) -> np.ndarray:
    """Weigh each saturation's odds by how well its utilization fits the platform's, which all objects tell of."""

    def density(mean: float, deviation: float) -> np.ndarray:
        variance = deviation**2 + sampling_variance
        return np.exp(-0.5 * (utilizations - mean) ** 2 / variance) / np.sqrt(variance)

    outlier = _OUTLIER_ODDS * density(1.0, _OUTLIER_SD) + TINY
    by_platform = [odds * (density(mean, _UTILIZATION_SD) + outlier) for mean in _PLATFORM_UTILIZATIONS]
    evidence = np.array([sum_objects(np.log(sum_days(each)) * has_data) for each in by_platform])
    platform_odds = np.exp(evidence - evidence.max(axis=0)) * _PLATFORM_ODDS[:, None, None]
    posterior = np.zeros_like(odds)
    for weight, each in zip(platform_odds, by_platform, strict=True):
        posterior += weight * each / sum_days(each)
    return posterior


def _utilization(spend: np.ndarray, usable: np.ndarray, weights: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Estimate spend over usable budget. It is mostly the platform's way, so it is shrunk to the account's."""
    own = ratio(sum_days(weights * spend), sum_days(weights * usable), 1.0)
    error = noise * ratio(sum_days((weights * usable) ** 2), sum_days(weights * usable) ** 2, 1.0)
    precision = (sum_days(weights) > 0) / (error + _UTILIZATION_SD**2)
    account = (sum_objects(own * precision) + 1 / _PRIOR_NOISE) / (sum_objects(precision) + 1 / _PRIOR_NOISE)
    variance = ratio(sum_objects(((own - account) ** 2 - error) * precision), sum_objects(precision))
    variance = np.maximum(variance, (own - account) ** 2 - 4 * error)  # a clear outlier is not shrunk
    variance = np.maximum(variance, _UTILIZATION_SD**2)
    shrunk = account + (own - account) * variance / (variance + error)
    return np.maximum(np.where(precision > 0, shrunk, 1.0), _MIN_UTILIZATION)
