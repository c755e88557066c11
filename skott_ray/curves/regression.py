"""The one regression behind every curve: Poisson counts whose rate has a moving level, weekdays and slopes.

    log(expected count / exposure) = level[day] + weekday effect + slopes . regressors + the day's noise

The counts are linearized around the previous pass. The level is a random walk with rare jumps. A Kalman filter takes it
out of the counts and the regressors alike, which leaves a plain regression for the slopes, and those are pooled over
the account. The disturbance smoother then gives the sizes of noise and drift, and finds jumps and outliers. See Durbin
and Koopman, "Time Series Analysis by State Space Methods", sections 4.5, 6.2 and 10.6.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skott_ray.curves.history import WEEK, ratio, recency_weights, sum_by_weekday, sum_days, sum_objects

_MAX_SURPRISE = 30.0  # a count over its expectation. Unbounded, one click on a day without spend makes passes diverge
_PASSES = 4
_SLOPE_DECAY = 0.97  # the fraction of the evidence on slopes that is left after a day
_LOST_IN_A_JUMP = 0.8  # the fraction of that evidence which a jump of the level takes away
_RECENT_DECAY = 0.8  # of the days that `Regression.level_shift` compares the level with
_JUMP_PROBABILITY = 0.01
_JUMP_VARIANCE = 0.4**2
_OUTLIER_PROBABILITY = 0.01
_OUTLIER_VARIANCE = 0.8**2
_OWN_DAYS = 4.0  # of evidence, at which an object's own noise or drift counts as much as the account's
_ACCOUNT_DAYS = 4.0  # of evidence, at which the account's counts as much as the prior's
_CENSORED_VARIANCE = 0.3**2  # of a day whose count is only a lower bound
_MIN_NOISE = 0.01**2
_MIN_DRIFT = 0.003**2
_WEEKDAY_SIGNIFICANCE = 1.7  # a weekly pattern counts once it is this many times what chance would give
_MAX_WEEKDAY_PRECISION = 2000.0  # so that no one object speaks for the account


class Prior(NamedTuple):
    """What is assumed before any data. Variances are of logs."""

    slopes: np.ndarray  # of shape (regressors,) or (rows, objects, regressors)
    object_covariance: np.ndarray  # of an object's slopes around the account's
    account_covariance: np.ndarray  # of the account's slopes around `slopes`
    min_level_variance: float  # of an object's level around the account's
    noise: float  # the variance of a day around the level
    drift: float  # the variance of the level's step from one day to the next

    @property
    def slope_variance(self) -> float:
        """Of an object's first slope."""
        return float(self.object_covariance[0, 0] + self.account_covariance[0, 0])


class Regression(NamedTuple):
    """The estimates for each row and object. Slopes are on the last axis, and days or weekdays on the first."""

    level: np.ndarray  # on the last day, with all regressors at 0
    slopes: np.ndarray
    level_variance: np.ndarray
    level_covariance: np.ndarray  # with the first slope
    slope_variance: np.ndarray  # of the first slope
    weekdays: np.ndarray
    noise: np.ndarray
    drift: np.ndarray  # jumps included
    level_shift: np.ndarray  # of the last day's level from the mean of the recent days
    fitted: np.ndarray  # each day's expected count, given what it showed


def regress(
    counts: np.ndarray,
    exposure: np.ndarray,
    regressors: Sequence[np.ndarray],
    weekday: np.ndarray,
    prior: Prior,
    is_censored: np.ndarray | None = None,
) -> Regression:
    """Fit the module's model to daily counts, and return its estimates.

    A day without exposure is skipped. `is_censored`, from 0 to 1, marks the counts that were cut short.
    """
    shape = counts.shape[1:]
    is_observed = exposure > 0
    counts = counts * is_observed
    exposure = np.where(is_observed, exposure, 1.0)

    slopes = np.broadcast_to(prior.slopes, (*shape, len(regressors)))
    explained = _linear_predictor(slopes, regressors)
    start = _initial_levels(counts, exposure * np.exp(explained) * is_observed, prior.min_level_variance)
    levels = start.own[None]
    noise = np.full(shape, prior.noise)
    drift = np.full(shape, prior.drift)
    weekdays = np.zeros((WEEK, *shape))
    jumps = np.zeros(counts.shape)  # the further variance of each day's step of the level
    outliers = np.zeros(counts.shape)  # the further variance of each day's noise
    slope_weights = _SLOPE_DECAY ** np.arange(len(counts))[::-1, None, None]

    for passes_done in range(_PASSES):
        is_first_pass = passes_done == 0

        # Linearize the counts. The first pass knows of no jump yet, so it stays close to them.
        variance = noise + outliers
        allowed_noise = variance + _JUMP_VARIANCE if is_first_pass else variance
        fitted = _posterior_mean(counts, exposure * np.exp(levels + explained), allowed_noise)
        logs = np.log(fitted / exposure) + np.minimum(counts / fitted, _MAX_SURPRISE) - 1.0
        variance += 1.0 / fitted
        if is_censored is not None:
            if not is_first_pass:
                logs += is_censored * np.maximum(levels + explained - logs, 0.0)
            variance += is_censored * _CENSORED_VARIANCE
        if not is_first_pass:
            residuals = logs - levels - explained + weekdays[weekday]
            weekdays = weekday_effects(residuals, is_observed / variance, weekday)
            del residuals
        logs -= weekdays[weekday] + start.mean

        # Filter the level out, and regress what is left.
        kalman = _kalman_gains(variance, is_observed, drift + jumps, start.variance)
        innovations, last_levels = _filter(np.stack([logs, *regressors], axis=1), kalman.gains)
        precision = kalman.precision * slope_weights * _evidence_left_by(jumps)
        slopes, covariance = _pooled_slopes(innovations, precision, prior)
        leverage = np.moveaxis(last_levels[1:], 0, -1)
        level = start.mean + last_levels[0] - (leverage * slopes).sum(axis=-1)
        of_regressors = list(innovations[:, 1:].swapaxes(0, 1))
        innovation = innovations[:, 0] - _linear_predictor(slopes, of_regressors)
        del innovations, of_regressors, logs, precision  # a large account's peak memory is here
        if passes_done == _PASSES - 1:
            break

        # Smooth, for the next pass's levels, variances, jumps and outliers.
        of_noise, of_level = _smooth_disturbances(innovation, kalman.precision, kalman.gains)
        levels = start.mean + start.variance * of_level.score[0] + _accumulate((drift + jumps) * of_level.score)
        explained = _linear_predictor(slopes, regressors) + weekdays[weekday]
        noise = np.maximum(_update_variance(noise, of_noise, prior.noise), _MIN_NOISE)
        drift = np.maximum(_update_variance(drift, of_level, prior.drift), _MIN_DRIFT)
        jumps, outliers = _find_breaks(of_level, jumps, of_noise, outliers)
        del of_noise, of_level, innovation

    recent = recency_weights(_RECENT_DECAY, is_observed)
    at_last_level = exposure * np.exp(level + noise / 2 + _linear_predictor(slopes, regressors) + weekdays[weekday])
    level_with_slopes = -_matvec(covariance, leverage)
    return Regression(
        level=level,
        slopes=slopes,
        level_variance=kalman.last_variance - (level_with_slopes * leverage).sum(axis=-1),
        level_covariance=level_with_slopes[..., 0],
        slope_variance=covariance[..., 0, 0],
        weekdays=weekdays,
        noise=noise,
        drift=drift + sum_days(jumps) / np.maximum(sum_days(is_observed), 4 * WEEK),
        level_shift=np.log((sum_days(at_last_level * recent) + 1.0) / (sum_days(fitted * recent) + 1.0)),
        fitted=fitted * is_observed,
    )


def _linear_predictor(slopes: np.ndarray, regressors: Sequence[np.ndarray]) -> np.ndarray:
    total = slopes[..., 0] * regressors[0]
    for index in range(1, len(regressors)):
        total += slopes[..., index] * regressors[index]
    return total


class _InitialLevels(NamedTuple):
    mean: np.ndarray  # of the account's levels
    variance: np.ndarray
    own: np.ndarray  # each object's


def _initial_levels(counts: np.ndarray, exposure: np.ndarray, min_variance: float) -> _InitialLevels:
    """Estimate constant levels from the totals, and their distribution in the account by moments."""
    count = sum_days(counts)
    exposed = sum_days(exposure)
    account_rate = ratio(sum_objects(count) + 0.5, sum_objects(exposed), 1.0)
    own = np.log((count + 1.0) / (exposed + 1.0 / account_rate))
    sampling_variance = 1.0 / (np.sqrt(count * exposed * account_rate) + 0.5)
    weight = (exposed > 0) / (min_variance + sampling_variance)
    mean = ratio(sum_objects(own * weight), sum_objects(weight), np.log(account_rate))
    variance = ratio(sum_objects(((own - mean) ** 2 - sampling_variance) * weight**2), sum_objects(weight**2))
    return _InitialLevels(mean, np.maximum(variance, 0.0) + min_variance, own)


def _posterior_mean(counts: np.ndarray, expected: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Return the mean of a gamma-distributed rate, once its count is known."""
    return expected * (1.0 + noise * counts) / (1.0 + noise * expected)


class _Kalman(NamedTuple):
    gains: np.ndarray
    precision: np.ndarray  # of each day's innovation
    last_variance: np.ndarray  # of the last day's level


def _kalman_gains(
    noise: np.ndarray, is_observed: np.ndarray, process_variance: np.ndarray, variance: np.ndarray
) -> _Kalman:
    """Run the variance recursion of a local level model, from a first level of this `variance`."""
    gains = np.empty_like(noise)
    precision = np.empty_like(noise)
    for day in range(len(noise)):
        variance = variance + process_variance[day]
        np.divide(is_observed[day], variance + noise[day], out=precision[day])
        np.multiply(variance, precision[day], out=gains[day])
        variance -= variance * gains[day]
    return _Kalman(gains, precision, variance)


def _filter(series: np.ndarray, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turn several series into their innovations, in place. Return those, and each series' last level."""
    level = np.zeros(series.shape[1:])
    for values, gain in zip(series, gains, strict=True):
        values -= level
        level += gain * values
    return series, level


def _pooled_slopes(innovations: np.ndarray, precision: np.ndarray, prior: Prior) -> tuple[np.ndarray, np.ndarray]:
    """Regress the first series on the others, in a hierarchy of objects under their account.

    Returns each object's posterior slopes, and their covariance.
    """
    size = innovations.shape[1] - 1
    gram = np.empty((*precision.shape[1:], size, size + 1))
    for i in range(size):
        weighted = innovations[:, i + 1] * precision
        for j in range(i + 2):
            gram[..., i, j] = sum_days(weighted * innovations[:, j])
            if j:
                gram[..., j - 1, i + 1] = gram[..., i, j]
    information = gram[..., 1:]
    score = gram[..., 0] - _matvec(information, prior.slopes)

    object_precision = np.linalg.inv(prior.object_covariance)
    own_covariance = np.linalg.inv(information + object_precision)
    shrinkage = _matmul(own_covariance, object_precision)  # how far an object takes on the account's slopes
    transposed = np.swapaxes(shrinkage, -1, -2)
    account_information = _sum_account(_matmul(transposed, information))
    account_covariance = np.linalg.inv(account_information + np.linalg.inv(prior.account_covariance))
    account_shift = _matvec(account_covariance, _sum_account(_matvec(transposed, score)))

    slopes = prior.slopes + _matvec(shrinkage, account_shift) + _matvec(own_covariance, score)
    return slopes, own_covariance + _matmul(_matmul(shrinkage, account_covariance), transposed)


def _matvec(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return (matrix * vector[..., None, :]).sum(axis=-1)


def _matmul(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return (left[..., None] * right[..., None, :, :]).sum(axis=-2)


def _sum_account(values: np.ndarray) -> np.ndarray:
    """Sum over the objects, which are on the second axis here."""
    return np.moveaxis(sum_objects(np.moveaxis(values, 1, -1)), -1, 1)


class _Disturbance(NamedTuple):
    """The first and second derivatives of the log likelihood by a shock on each day."""

    score: np.ndarray
    information: np.ndarray


def _smooth_disturbances(
    innovation: np.ndarray, precision: np.ndarray, gains: np.ndarray
) -> tuple[_Disturbance, _Disturbance]:
    """Run the disturbance smoother. Return the evidence on a shock to one day alone, and on one that lasts."""
    weighted = innovation * precision
    carried = 1.0 - gains
    carried_squared = carried * carried
    score = np.zeros((len(gains) + 1, *gains.shape[1:]))
    information = np.zeros_like(score)
    for day in reversed(range(len(gains))):
        np.add(weighted[day], carried[day] * score[day + 1], out=score[day])
        np.add(precision[day], carried_squared[day] * information[day + 1], out=information[day])
    of_noise = _Disturbance(weighted - gains * score[1:], precision + gains * gains * information[1:])
    of_level = _Disturbance(score[:-1], information[:-1])
    return of_noise, of_level


def _evidence_left_by(jumps: np.ndarray) -> np.ndarray:
    """Return the fraction of each day's evidence that still bears on today's slopes, given the jumps after it."""
    fraction = 1.0 - _LOST_IN_A_JUMP / _JUMP_VARIANCE * jumps
    for day in reversed(range(len(fraction) - 1)):
        fraction[day] *= fraction[day + 1]
    return fraction


def _accumulate(steps: np.ndarray) -> np.ndarray:
    """Turn a random walk's steps into the walk, in place."""
    for day in range(1, len(steps)):
        steps[day] += steps[day - 1]
    return steps


def _update_variance(variance: np.ndarray, shocks: _Disturbance, prior_variance: float) -> np.ndarray:
    """Take MacKay's fixed-point step for a variance, shrunk to the account's and that to the prior."""
    days = variance * sum_days(shocks.information)
    squares = variance**2 * sum_days(np.minimum(shocks.score**2, 9.0 * shocks.information))
    account_variance = (sum_objects(squares) + _ACCOUNT_DAYS * prior_variance) / (sum_objects(days) + _ACCOUNT_DAYS)
    return (squares + _OWN_DAYS * account_variance) / (days + _OWN_DAYS)


def _find_breaks(
    of_level: _Disturbance, jumps: np.ndarray, of_noise: _Disturbance, outliers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the further variance to allow each day's level and each day's noise."""
    jump = _shock_odds(of_level, jumps, _JUMP_PROBABILITY, _JUMP_VARIANCE)
    outlier = _shock_odds(of_noise, outliers, _OUTLIER_PROBABILITY, _OUTLIER_VARIANCE)
    # Days side by side compete to explain one break.
    either = jump + outlier
    total_odds = 1.0 + either
    for shift in (1, 2):
        total_odds[shift:] += either[:-shift]
        total_odds[:-shift] += either[shift:]
    jump /= total_odds
    outlier /= total_odds
    return _JUMP_VARIANCE * jump * jump, _OUTLIER_VARIANCE * outlier * outlier


def _shock_odds(shocks: _Disturbance, allowed: np.ndarray, probability: float, variance: float) -> np.ndarray:
    """Return the odds for a shock of this variance against none. What the pass `allowed` for is taken out first."""
    correction = 1.0 / np.maximum(1.0 - allowed * shocks.information, 1e-6)
    widening = 1.0 + variance * shocks.information * correction
    log_likelihood_ratio = np.minimum(0.5 * variance * (shocks.score * correction) ** 2 / widening, 300.0)
    return probability * np.exp(log_likelihood_ratio) / np.sqrt(widening)


def weekday_effects(residuals: np.ndarray, precision: np.ndarray, weekday: np.ndarray) -> np.ndarray:
    """Estimate a weekly pattern from each day's log residual: the account's, plus each object's own if it shows one.

    The result has the shape (7, rows, objects), and a mean of 0 over the week.
    """
    weight = sum_by_weekday(precision, weekday)
    own = ratio(sum_by_weekday(residuals * precision, weekday), weight)
    own -= ratio(sum_days(own * weight), sum_days(weight))
    capped_weight = weight / (1.0 + weight / _MAX_WEEKDAY_PRECISION)
    shared = ratio(sum_objects(own * capped_weight), sum_objects(capped_weight))
    shared *= _credibility(shared, sum_objects(capped_weight), pooled=False)
    own -= shared
    effects = shared + own * _credibility(own, weight, pooled=True)
    return effects - sum_days(effects) / WEEK


def _credibility(effects: np.ndarray, weight: np.ndarray, *, pooled: bool) -> np.ndarray:
    """Return the fraction of each weekday effect to keep, with their true variance estimated by moments."""
    degrees_of_freedom = np.maximum(sum_days(weight > 0) - 1.0, 0.0)
    excess = sum_days(effects * effects * weight) - _WEEKDAY_SIGNIFICANCE * degrees_of_freedom
    total_weight = sum_days(weight)
    variance = ratio(excess, total_weight)
    if pooled:
        variance = (variance + ratio(sum_objects(excess), sum_objects(total_weight))) / 2
    signal_to_noise = np.maximum(variance, 0.0) * weight
    return signal_to_noise / (1.0 + signal_to_noise)
