"""What each media object would spend at a bid, if no budget stopped it.

No price curve is assumed. A Kalman filter follows a straight line through log spend against log bid, near the latest
bid, with an hour-of-day shape that all objects share. An epoch in which the budget ran out gives only a lower bound.
"""

import math
from typing import NamedTuple

import numpy as np

from skott_ray.algorithms.base import Batch, Feedback
from skott_ray.campaign import Terms
from skott_ray.compiled import kernel

_EXHAUSTED = 0.98  # of a budget
_LEVEL_WANDER = 3e-4  # variance gained in an hour
_SLOPE_WANDER = 2e-5
_BEND = 0.2  # how the slope falls as the log bid rises: every market saturates
_MOVE_DOUBT = 0.1  # variance that the slope gains by a squared move of the log bid
_SEASON_WANDER = 2e-3  # in a day
_FEW_IMPRESSIONS = 4.0


class Supply(NamedTuple):
    log_bid: np.ndarray  # the latest reported bid
    usual_log_bid: np.ndarray
    level: np.ndarray  # log spend at that bid, in an hour of season 0
    slope: np.ndarray
    level_variance: np.ndarray
    covariance: np.ndarray
    slope_variance: np.ndarray
    noise: np.ndarray  # the variance of one epoch's log spend
    surprise: np.ndarray  # a running mean of standardized errors, which notices change
    alive: np.ndarray  # 1 while it delivers, and falling while it does not
    paid: np.ndarray  # CPM over bid, fees included
    season: np.ndarray  # per row and hour of the day, in logs
    season_variance: np.ndarray
    reports: np.ndarray  # per row

    @classmethod
    def start(cls, batch: Batch) -> "Supply":
        terms, each, targets = batch.terms, batch.per_object, batch.schedule.targets
        log_bid = _logs(terms.initial_bid)
        level = _logs(targets[targets > 0].mean() * np.maximum(terms.share, 0.1 / len(terms.share)))
        hourly = batch.schedule.epoch_hours == 1
        return cls(
            log_bid=each(log_bid),
            usual_log_bid=each(log_bid),
            level=each(level),
            slope=each(np.where(terms.first_price, 1.5, 1.0)),
            level_variance=each(4.0),
            covariance=each(),
            slope_variance=each(0.1),
            noise=each(0.05 if hourly else 0.02),
            surprise=each(),
            alive=each(1.0),
            paid=each(terms.markup * np.where(terms.first_price, 1.0, 0.5)),
            season=np.zeros((batch.rows, 24)),
            season_variance=np.full((batch.rows, 24), 0.2 if hourly else 0.0),
            reports=batch.per_row(),
        )


@kernel
def _logs(values: np.ndarray) -> np.ndarray:
    """NumPy's own logarithm differs in the last bit from one processor to another."""
    logs = np.empty_like(values)
    for i in range(len(values)):
        logs[i] = math.log(values[i])
    return logs


@kernel
def least_slope(first_price: bool) -> float:
    return 1.03 if first_price else 0.05


@kernel
def update(supply: Supply, feedback: Feedback, terms: Terms, step_hours: int) -> None:
    rows, objects = supply.level.shape
    errors, scatter, sizes = np.empty(objects), np.empty(objects), np.empty(objects)
    for row in range(rows):
        if feedback.epoch.target[row] <= 0.0:
            continue
        supply.reports[row] += 1.0
        hour = feedback.epoch.hour[row] % 24
        _move_to_bids(supply, feedback, terms, row, step_hours)
        _compare(supply, feedback, row, hour, errors, scatter, sizes)
        season_variance = supply.season_variance[row, hour]
        shift = _learn_season(supply, row, hour, errors, scatter, sizes) if step_hours == 1 else 0.0
        for i in range(objects):
            if sizes[i] == 0.0:
                continue
            is_exact = sizes[i] > 0.0
            error = errors[i] - shift
            variance = supply.level_variance[row, i] + supply.noise[row, i] + scatter[i]
            if is_exact:
                variance = _notice_change(supply, row, i, error, variance, scatter[i])
                information = 1.0
            else:
                # The mean and lost variance of a normal that is known to lie above a point, to a close fit.
                deviation = math.sqrt(variance)
                score = error / deviation
                root = math.sqrt(score * score + 2.55)
                excess = (score + root) / 2 if score > 0.0 else (score + root) / 2 / (1.0 + 0.6 * score * score)
                error, information = deviation * excess, min(excess * (excess - score), 0.6)
                if score > 1.0:  # far more than expected, and there is no telling how much more
                    supply.level_variance[row, i] += error * error
                    variance += error * error
            _correct(supply, row, i, error, variance + 0.5 * season_variance, information, terms.first_price[i])


@kernel
def _move_to_bids(supply: Supply, feedback: Feedback, terms: Terms, row: int, step_hours: int) -> None:
    """Slide each line's anchor to the reported bid, and let time loosen what is known."""
    for i in range(supply.level.shape[1]):
        supply.level_variance[row, i] += _LEVEL_WANDER * step_hours
        if not feedback.measured[row, i] or feedback.budgets[row, i] <= 0.0:
            continue
        log_bid = math.log(feedback.bids[row, i])
        move, slope = log_bid - supply.log_bid[row, i], supply.slope[row, i]
        bent = min(max(slope - _BEND * move, least_slope(terms.first_price[i])), 6.0)
        drift = 0.5 * (log_bid - supply.usual_log_bid[row, i])
        supply.log_bid[row, i] = log_bid
        supply.usual_log_bid[row, i] += drift
        supply.level[row, i] += move * (slope + bent) / 2
        supply.slope[row, i] = bent
        supply.level_variance[row, i] += move * (2 * supply.covariance[row, i] + move * supply.slope_variance[row, i])
        supply.covariance[row, i] += move * supply.slope_variance[row, i]
        if supply.slope_variance[row, i] < 0.2:
            supply.slope_variance[row, i] += _SLOPE_WANDER * step_hours + _MOVE_DOUBT * drift * drift


@kernel
def _compare(
    supply: Supply, feedback: Feedback, row: int, hour: int, errors: np.ndarray, scatter: np.ndarray, sizes: np.ndarray
) -> None:
    """Each object's error in log spend, and its counting noise. `sizes` is 0 for no news, and -1 for a lower bound."""
    for i in range(len(errors)):
        sizes[i] = 0.0
        spend, impressions, budget = feedback.spend[row, i], feedback.impressions[row, i], feedback.budgets[row, i]
        if not feedback.measured[row, i]:
            continue
        if impressions > 0.0 and spend > 0.0:
            weight = impressions / (impressions + 10.0)
            supply.paid[row, i] += weight * (
                1000.0 * spend / (impressions * feedback.bids[row, i]) - supply.paid[row, i]
            )
        one_impression = supply.paid[row, i] * feedback.bids[row, i] / 1000.0
        if budget < one_impression:
            continue
        expected = math.exp(supply.level[row, i] + supply.season[row, hour])
        if spend <= 0.0 and (expected > _FEW_IMPRESSIONS * one_impression or supply.alive[row, i] < 1.0):
            # Paused, or under a floor. What it did before is the best guess of what it will do when it is back.
            supply.alive[row, i] = max(0.25 * supply.alive[row, i], 1e-4)
            continue
        supply.alive[row, i] = 1.0
        errors[i] = math.log((spend + one_impression) / (expected + one_impression))
        scatter[i] = one_impression / (max(expected, spend) + one_impression)
        sizes[i] = -1.0 if spend + one_impression > _EXHAUSTED * budget else min(expected, spend) + one_impression


@kernel
def _learn_season(
    supply: Supply, row: int, hour: int, errors: np.ndarray, scatter: np.ndarray, sizes: np.ndarray
) -> float:
    """Move this hour's season by the error that the objects share, and return the move."""
    precision = common = doubt = 0.0
    for i in range(len(errors)):
        # A lower bound says something of the season only if it is above what was expected.
        if sizes[i] > 0.0 or (sizes[i] < 0.0 and errors[i] > 0.0):
            weight = 1.0 / (supply.level_variance[row, i] + supply.noise[row, i] + scatter[i] + 0.01)
            precision += weight
            common += weight * errors[i]
            doubt += weight * supply.level_variance[row, i]
    shift = 0.0
    if precision > 0.0:
        variance = supply.season_variance[row, hour]
        gain = variance / (variance + (1.0 + doubt) / precision + 0.01)
        shift = gain * common / precision
        supply.season[row, hour] += shift
        supply.season_variance[row, hour] = max(1.0 - gain, 0.3) * variance + _SEASON_WANDER
    for later in range(hour + 1, hour + 24):  # hours not yet seen are taken to be like the nearest, then the average
        if supply.season_variance[row, later % 24] != 0.2:
            break
        supply.season[row, later % 24] = supply.season[row, hour]
    return shift


@kernel
def _notice_change(supply: Supply, row: int, i: int, error: float, variance: float, scatter: float) -> float:
    """Learn the noise, and doubt the level when errors lean one way. Returns the error's variance after that."""
    score = error / math.sqrt(variance)
    surprise = 0.7 * supply.surprise[row, i] + 0.3 * min(max(score, -5.0), 5.0)
    supply.surprise[row, i] = surprise
    doubt = 0.25 * error * error if abs(surprise) > 1.1 and surprise * score > 0.0 else 0.0
    unexplained = min(error * error, 6.0 * variance) - supply.level_variance[row, i] - scatter
    weight = 0.05 * supply.noise[row, i] / variance
    supply.noise[row, i] = max(supply.noise[row, i] + weight * (unexplained - supply.noise[row, i]), 1e-3)
    supply.level_variance[row, i] += doubt
    return variance + doubt


@kernel
def _correct(
    supply: Supply, row: int, i: int, error: float, variance: float, information: float, first_price: bool
) -> None:
    level_gain, slope_gain = supply.level_variance[row, i] / variance, supply.covariance[row, i] / variance
    supply.level[row, i] += level_gain * error
    supply.slope[row, i] = min(max(supply.slope[row, i] + slope_gain * error, least_slope(first_price)), 6.0)
    supply.slope_variance[row, i] -= information * slope_gain * supply.covariance[row, i]
    supply.covariance[row, i] *= 1.0 - information * level_gain
    supply.level_variance[row, i] = min(supply.level_variance[row, i] * (1.0 - information * level_gain), 4.0)
