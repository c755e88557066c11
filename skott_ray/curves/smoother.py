"""The one regression behind every curve: counts whose rate has a moving level, weekdays and slopes.

    log(expected count / exposure) = level[day] + weekday effect + slopes . regressors + the day's noise

Counts are Poisson, and are linearized around the previous pass. The level is a random walk with rare jumps. It is
filtered out of the counts and the regressors alike, which leaves a plain regression for the slopes, and those are
pooled over the account. The disturbance smoother then gives the sizes of noise and drift, and finds jumps and outliers.
See Durbin and Koopman, "Time Series Analysis by State Space Methods", sections 4.5, 6.2 and 10.6.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from skott_ray.curves.daybook import WEEK, over_days, over_objects, ratio, recency
from skott_ray.curves.weekdays import weekday_effects

_PASSES = 4
_SLOPE_MEMORY, _LOST_IN_A_JUMP = 0.97, 0.8  # of the evidence on slopes: what a day leaves, and a jump takes
_SETTLING_MEMORY = 0.8
_JUMP_CHANCE, _JUMP_VARIANCE = 0.01, 0.4**2
_OUTLIER_CHANCE, _OUTLIER_VARIANCE = 0.01, 0.8**2
_OWN_DAYS = 4.0  # of evidence, at which an object's own noise or drift counts as much as the account's
_ACCOUNT_DAYS = 4.0  # likewise, the account's against the belief's
_FLOOR_VARIANCE = 0.3**2  # of a day that only shows the least that its count could have been
_LEAST_NOISE, _LEAST_DRIFT = 0.01**2, 0.003**2


class Belief(NamedTuple):
    """What is assumed before any data. Variances are of logs."""

    slopes: np.ndarray  # of shape (regressors,) or (rows, objects, regressors)
    spread: np.ndarray  # the covariance of an object's slopes around the account's
    doubt: np.ndarray  # the covariance of the account's slopes around `slopes`
    level_spread: float  # the least variance of an object's level around the account's
    noise: float
    drift: float  # in a day

    @property
    def slope_variance(self) -> float:
        return float(self.spread[0, 0] + self.doubt[0, 0])


class Regression(NamedTuple):
    """A value for each row and object. Slopes are on the last axes, and days or weekdays on the first."""

    level: np.ndarray  # on the last day, with all regressors at 0
    slopes: np.ndarray
    level_variance: np.ndarray
    level_covariance: np.ndarray  # with the first slope
    slope_variance: np.ndarray  # of the first
    weekdays: np.ndarray
    noise: np.ndarray
    drift: np.ndarray  # jumps included
    departure: np.ndarray  # of the level from its mean over the last days
    fitted: np.ndarray  # each day's expected count, given what it showed


def regress(
    counts: np.ndarray,
    exposure: np.ndarray,
    regressors: Sequence[np.ndarray],
    weekday: np.ndarray,
    belief: Belief,
    is_floor: np.ndarray | None = None,
) -> Regression:
    """A day without exposure is skipped. `is_floor`, from 0 to 1, marks counts that were cut short."""
    seen, shape = exposure > 0, counts.shape[1:]
    counts, exposure = counts * seen, np.where(seen, exposure, 1.0)
    slopes = np.broadcast_to(belief.slopes, (*shape, len(regressors)))
    explained = _explained(slopes, regressors)
    centre, spread, level = _first_levels(counts, exposure * np.exp(explained) * seen, belief.level_spread)
    noise, drift = np.full(shape, belief.noise), np.full(shape, belief.drift)
    lasting = _SLOPE_MEMORY ** np.arange(len(counts))[::-1, None, None]
    weekdays, levels = np.zeros((WEEK, *shape)), level[None]
    jumps, outliers = np.zeros((2, *counts.shape))
    for done in range(_PASSES):
        scatter = noise + outliers
        # The first pass knows of no jump yet, so it stays close to the counts.
        fitted = _given_count(counts, exposure * np.exp(levels + explained), scatter + (done == 0) * _JUMP_VARIANCE)
        logs = np.log(fitted / exposure) + counts / fitted - 1.0
        scatter += 1.0 / fitted
        if is_floor is not None:
            logs += is_floor * np.maximum(levels + explained - logs, 0.0) * (done > 0)
            scatter += is_floor * _FLOOR_VARIANCE
        if done:
            weekdays = weekday_effects(logs - levels - explained + weekdays[weekday], seen / scatter, weekday)
        logs -= weekdays[weekday] + centre
        gains, precision, level_variance = _gains(scatter, seen, drift + jumps, spread)
        surprises, last = _filtered(np.stack([logs, *regressors], axis=1), gains)
        slopes, covariance = _pooled_slopes(surprises, precision * lasting * _since(jumps), belief)
        leverage = np.moveaxis(last[1:], 0, -1)
        level = centre + last[0] - (leverage * slopes).sum(axis=-1)
        surprise = surprises[:, 0] - _explained(slopes, list(surprises[:, 1:].swapaxes(0, 1)))
        del surprises, logs
        if done == _PASSES - 1:
            break
        of_noise, of_level = _disturbances(surprise, precision, gains)
        levels = centre + spread * of_level.score[0] + _walk((drift + jumps) * of_level.score)
        explained = _explained(slopes, regressors) + weekdays[weekday]
        noise = np.maximum(_rescaled(noise, of_noise, belief.noise), _LEAST_NOISE)
        drift = np.maximum(_rescaled(drift, of_level, belief.drift), _LEAST_DRIFT)
        jumps, outliers = _breaks(of_level, jumps, of_noise, outliers)
        del of_noise, of_level, surprise
    drift = drift + over_days(jumps) / np.maximum(over_days(seen), 4 * WEEK)
    weights = recency(_SETTLING_MEMORY, seen)
    expected = exposure * np.exp(level + noise / 2 + _explained(slopes, regressors) + weekdays[weekday])
    departure = np.log((over_days(expected * weights) + 1.0) / (over_days(fitted * weights) + 1.0))
    with_slopes = -_times(covariance, leverage)
    variances = level_variance - (with_slopes * leverage).sum(axis=-1), with_slopes[..., 0], covariance[..., 0, 0]
    return Regression(level, slopes, *variances, weekdays, noise, drift, departure, fitted * seen)


def _explained(slopes: np.ndarray, regressors: Sequence[np.ndarray]) -> np.ndarray:
    total = slopes[..., 0] * regressors[0]
    for index in range(1, len(regressors)):
        total += slopes[..., index] * regressors[index]
    return total


def _first_levels(counts: np.ndarray, exposure: np.ndarray, least: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean and variance of levels in the account, and a first level for each object."""
    count, exposed = over_days(counts), over_days(exposure)
    usual = ratio(over_objects(count) + 0.5, over_objects(exposed), 1.0)
    own = np.log((count + 1.0) / (exposed + 1.0 / usual))
    chance = 1.0 / (np.sqrt(count * exposed * usual) + 0.5)
    weight = (exposed > 0) / (least + chance)
    centre = ratio(over_objects(own * weight), over_objects(weight), np.log(usual))
    spread = ratio(over_objects(((own - centre) ** 2 - chance) * weight**2), over_objects(weight**2))
    return centre, np.maximum(spread, 0.0) + least, own


def _given_count(counts: np.ndarray, expected: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The mean of a gamma-distributed rate, once its count is known."""
    return expected * (1.0 + noise * counts) / (1.0 + noise * expected)


def _gains(
    scatter: np.ndarray, seen: np.ndarray, steps: np.ndarray, variance: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The Kalman filter's gains, the precisions of its surprises, and the last level's variance."""
    gains, precision = np.empty_like(scatter), np.empty_like(scatter)
    for day in range(len(scatter)):
        variance = variance + steps[day]
        np.divide(seen[day], variance + scatter[day], out=precision[day])
        variance -= variance * np.multiply(variance, precision[day], out=gains[day])
    return gains, precision, variance


def _filtered(series: np.ndarray, gains: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Turns several series into their surprises, in place. Also gives their last levels."""
    level = np.zeros(series.shape[1:])
    for values, gain in zip(series, gains, strict=True):
        values -= level
        level += gain * values
    return series, level


def _pooled_slopes(surprises: np.ndarray, precision: np.ndarray, belief: Belief) -> tuple[np.ndarray, np.ndarray]:
    size = surprises.shape[1] - 1
    gram = np.empty((*precision.shape[1:], size, size + 1))
    for i in range(size):
        weighted = surprises[:, i + 1] * precision
        for j in range(i + 2):
            gram[..., i, j] = over_days(weighted * surprises[:, j])
            if j:
                gram[..., j - 1, i + 1] = gram[..., i, j]
    information = gram[..., 1:]
    score = gram[..., 0] - _times(information, belief.slopes)
    own = np.linalg.inv(information + np.linalg.inv(belief.spread))
    kept = _product(own, np.linalg.inv(belief.spread))  # the part of the account's slopes that an object takes on
    told = np.swapaxes(kept, -1, -2)
    shared = np.linalg.inv(_over_account(_product(told, information)) + np.linalg.inv(belief.doubt))
    shift = _times(shared, _over_account(_times(told, score)))
    slopes = belief.slopes + _times(kept, shift) + _times(own, score)
    return slopes, own + _product(_product(kept, shared), told)


def _times(matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return (matrix * vector[..., None, :]).sum(axis=-1)


def _product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return (left[..., None] * right[..., None, :, :]).sum(axis=-2)


def _over_account(values: np.ndarray) -> np.ndarray:
    return np.moveaxis(over_objects(np.moveaxis(values, 1, -1)), -1, 1)


class _Disturbance(NamedTuple):
    """The first and second derivatives of the log likelihood by a shock on each day."""

    score: np.ndarray
    information: np.ndarray


def _disturbances(surprise: np.ndarray, precision: np.ndarray, gains: np.ndarray) -> tuple[_Disturbance, _Disturbance]:
    """For a shock to one day alone, and for one that lasts from that day on."""
    weighted, kept = surprise * precision, 1.0 - gains
    kept_squared = kept * kept
    score, information = np.zeros((2, len(gains) + 1, *gains.shape[1:]))
    for day in range(len(gains) - 1, -1, -1):
        np.add(weighted[day], kept[day] * score[day + 1], out=score[day])
        np.add(precision[day], kept_squared[day] * information[day + 1], out=information[day])
    passing = _Disturbance(weighted - gains * score[1:], precision + gains * gains * information[1:])
    return passing, _Disturbance(score[:-1], information[:-1])


def _since(jumps: np.ndarray) -> np.ndarray:
    """What each day still tells of today's slopes, given the jumps after it."""
    kept = 1.0 - _LOST_IN_A_JUMP / _JUMP_VARIANCE * jumps
    for day in range(len(kept) - 2, -1, -1):
        kept[day] *= kept[day + 1]
    return kept


def _walk(steps: np.ndarray) -> np.ndarray:
    for day in range(1, len(steps)):
        steps[day] += steps[day - 1]
    return steps


def _rescaled(variance: np.ndarray, shocks: _Disturbance, believed: float) -> np.ndarray:
    """MacKay's fixed-point step for a variance, shrunk to the account's and that to the belief."""
    days = variance * over_days(shocks.information)
    squares = variance**2 * over_days(np.minimum(shocks.score**2, 9.0 * shocks.information))
    shared = (over_objects(squares) + _ACCOUNT_DAYS * believed) / (over_objects(days) + _ACCOUNT_DAYS)
    return (squares + _OWN_DAYS * shared) / (days + _OWN_DAYS)


def _breaks(
    of_level: _Disturbance, jumps: np.ndarray, of_noise: _Disturbance, outliers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The further variance to allow each day's level and noise. Days side by side compete to explain one break."""
    jump = _odds(of_level, jumps, _JUMP_CHANCE, _JUMP_VARIANCE)
    outlier = _odds(of_noise, outliers, _OUTLIER_CHANCE, _OUTLIER_VARIANCE)
    either = jump + outlier
    rivals = 1.0 + either
    for shift in (1, 2):
        rivals[shift:] += either[:-shift]
        rivals[:-shift] += either[shift:]
    jump /= rivals
    outlier /= rivals
    return _JUMP_VARIANCE * jump * jump, _OUTLIER_VARIANCE * outlier * outlier


def _odds(shocks: _Disturbance, allowed: np.ndarray, chance: float, variance: float) -> np.ndarray:
    """For a shock of that variance against none. What the pass had allowed for is taken out first."""
    undone = 1.0 / np.maximum(1.0 - allowed * shocks.information, 1e-6)
    widening = 1.0 + variance * shocks.information * undone
    return (
        chance * np.exp(np.minimum(0.5 * variance * (shocks.score * undone) ** 2 / widening, 300.0)) / np.sqrt(widening)
    )
