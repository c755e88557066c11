"""A Kalman filter for each object's line through log spend against log bid. Its state is x = (level, slope), with
covariance P. An epoch in which the budget ran out gives only a lower bound.

The passes run over all rows at once and choose by conditional expressions, so that they use vector instructions.
Each has at most one exp or log, since the processor can overlap only short passes.
"""

import math

import numpy as np

from skott_ray.algorithms.dual.cpm import tuned
from skott_ray.algorithms.dual.cpm.supply import News, Supply, log_move
from skott_ray.algorithms.rules import Feedback
from skott_ray.support.kernels.compiling import inlined
from skott_ray.support.kernels.elementary import exp, log

_PROBIT_PER_LOG_ODDS = 0.6


@inlined
def learn_paid(supply: Supply, feedback: Feedback, weights: np.ndarray) -> None:
    """Average each CPM over its bid into `paid`, by impressions. Set `weights` to 1 where the report says anything."""
    for c in range(supply.paid.size):
        impressions, spend, bid = feedback.impressions.flat[c], feedback.spend.flat[c], feedback.bids.flat[c]
        paid, measured, prior = supply.paid.flat[c], feedback.measured.flat[c], tuned.PAID_PRIOR_IMPRESSIONS
        blend = (1000.0 * spend + prior * paid * bid) / ((impressions + prior) * bid)
        supply.paid.flat[c] = paid = blend if measured & (impressions > 0.0) & (spend > 0.0) else paid
        could_buy = (spend > 0.0) | (1000.0 * feedback.budgets.flat[c] >= tuned.TELLING_IMPRESSIONS * paid * bid)
        weights.flat[c] = 1.0 if measured & could_buy else 0.0


@inlined
def move_to_bids(supply: Supply, bids: np.ndarray, weights: np.ndarray, step_hours: int) -> None:
    """Kalman's prediction: slide each line's anchor to the reported bid, and let time loosen what is known.

    With m = log(bid / latest bid) and F = [[1, m], [0, 1]]:   x = F x - BEND (m^2 / 2, m),   P = F P F' + wander
    """
    for c in range(bids.size):
        before, bid, slope = supply.bid.flat[c], bids.flat[c], supply.slope.flat[c]
        covariance, slope_variance = supply.covariance.flat[c], supply.slope_variance.flat[c]
        bid = bid if weights.flat[c] > 0.0 else before
        move = log_move(bid, before)
        bent = min(max(slope - tuned.BEND * move, supply.least_slope.flat[c]), tuned.STEEPEST)
        lead = tuned.LEAD_MEMORY * (supply.lead.flat[c] + move)
        level_wander = tuned.LEVEL_WANDER * step_hours
        slope_wander = tuned.SLOPE_WANDER * step_hours + tuned.MOVE_DOUBT * lead * lead
        supply.bid.flat[c], supply.lead.flat[c], supply.slope.flat[c] = bid, lead, bent
        supply.level.flat[c] += move * (slope + bent) / 2
        supply.level_variance.flat[c] += move * (2 * covariance + move * slope_variance) + level_wander
        supply.covariance.flat[c] = covariance + move * slope_variance
        supply.slope_variance.flat[c] += slope_wander if slope_variance < tuned.MOST_SLOPE_VARIANCE else 0.0


@inlined
def compare(supply: Supply, feedback: Feedback, news: News) -> None:
    """Fill in the news' `expected`, `error`, `scatter` and `is_bound`. With u the cost of one impression,

    error = log((spend + u) / (expected + u)),   scatter = 1 / impressions, as for a Poisson count
    """
    for c in range(supply.level.size):
        news.expected.flat[c] = news.season.flat[c] * exp(supply.level.flat[c])
    for c in range(supply.level.size):
        spend, expected = feedback.spend.flat[c], news.expected.flat[c]
        impression = supply.paid.flat[c] * feedback.bids.flat[c] * 1e-3
        news.error.flat[c] = log((spend + impression) / (expected + impression))
        news.scatter.flat[c] = impression / (max(expected, spend) + impression)
        news.is_bound.flat[c] = 1.0 if spend + impression > tuned.EXHAUSTED * feedback.budgets.flat[c] else 0.0


@inlined
def guess_slopes(supply: Supply, feedback: Feedback, row: int) -> None:
    """From the first report, set each second-price `slope`. With a CPM far under the bid, little is left to win."""
    for i in range(supply.slope.shape[1]):
        if feedback.spend[row, i] > 0.0 and supply.least_slope[row, i] < 1.0:
            slope = tuned.SLOPE_PER_PAID * supply.paid[row, i] / supply.markup[row, i]
            supply.slope[row, i] = min(max(slope, tuned.LEAST_FIRST_SLOPE), tuned.STEEPEST)


@inlined
def guess_beyond_budgets(supply: Supply, news: News, budgets: np.ndarray, row: int) -> None:
    """From the first report, set the prior of each level whose budget ran out, and keep its error in step.

    Take log(offered / budget) as normal across objects. Those that fell short give its spread, and the share that ran
    out gives its mean:   mean = spread probit(share)
    """
    bound = free = squares = 0.0
    for i in range(budgets.shape[1]):
        if news.weight[row, i] > 0.0 and news.is_bound[row, i]:
            bound += 1.0
        elif news.weight[row, i] > 0.0:
            short = log(budgets[row, i] / news.season[row, i]) - supply.level[row, i] - news.error[row, i]
            free, squares = free + 1.0, squares + min(short * short, tuned.FIRST_LEVEL_VARIANCE)
    score = _PROBIT_PER_LOG_ODDS * log((bound + 0.5) / (free + 0.5))
    variance = (squares + tuned.OFFER_PRIOR_OBJECTS * tuned.OFFER_VARIANCE) / (free + tuned.OFFER_PRIOR_OBJECTS)
    mean = score * math.sqrt(variance)
    for i in range(budgets.shape[1]):
        if news.weight[row, i] > 0.0 and news.is_bound[row, i]:
            supply.level[row, i] += news.error[row, i] + mean
            supply.level_variance[row, i], news.error[row, i] = variance, -mean


@inlined
def innovation(error: float, variance: float, inverse: float, is_bound: float) -> tuple[float, float]:
    """The expected error, and the part of its variance that the report removes. `inverse` is 1 / variance.

    A normal variable that is known to lie over z standard deviations has the mean h = phi(z) / Phi(-z), and has lost
    h (h - z) of its variance. The numbers below fit h to within 0.1.
    """
    below = min(error, 0.0)
    excess = (error + math.sqrt(error * error + 2.55 * variance)) / (2.0 + 1.2 * below * below * inverse)
    information = min(excess * (excess - error) * inverse, tuned.MOST_BOUND_INFORMATION)
    return (excess, information) if is_bound else (error, 1.0)


@inlined
def correct(supply: Supply, news: News) -> None:
    """Learn the noise, doubt the level when errors lean one way, and update each line.

    With S the error's variance, the noise climbs its likelihood:   noise += gain noise^2 (error^2 / S - 1) / S
    """
    for c in range(news.error.size):
        weight, noise, surprise = news.weight.flat[c], supply.noise.flat[c], supply.surprise.flat[c]
        variance = supply.level_variance.flat[c] + noise + news.scatter.flat[c]
        inverse = 1.0 / variance
        error, information = innovation(news.error.flat[c], variance, inverse, news.is_bound.flat[c])
        score = min(max(error * math.sqrt(inverse), -tuned.MOST_SCORE), tuned.MOST_SCORE)
        surprise += tuned.SURPRISE_GAIN * weight * (score - surprise)
        has_changed = (abs(surprise) > tuned.CHANGE_SCORE) & (surprise * score > 0.0)
        doubt = weight * error * error if has_changed else 0.0
        excess = min(score * score, tuned.MOST_SQUARED_SCORE) - information
        noise += tuned.NOISE_GAIN * weight * noise * noise * inverse * excess
        supply.noise.flat[c], supply.surprise.flat[c] = max(noise, tuned.LEAST_NOISE), surprise
        supply.level_variance.flat[c] += doubt
        update_line(supply, c, error, weight / (variance + doubt), information)


@inlined
def update_line(supply: Supply, c: int, error: float, precision: float, information: float) -> None:
    """Kalman's update of cell `c` by a report of its level.

    gain = precision P[:, 0],   x += gain error,   P -= information gain P[0, :]
    """
    level_variance, covariance = supply.level_variance.flat[c], supply.covariance.flat[c]
    level_gain, slope_gain = precision * level_variance, precision * covariance
    slope = supply.slope.flat[c] + slope_gain * error
    supply.level.flat[c] += level_gain * error
    supply.slope.flat[c] = min(max(slope, supply.least_slope.flat[c]), tuned.STEEPEST)
    supply.slope_variance.flat[c] -= information * slope_gain * covariance
    supply.covariance.flat[c] = covariance * (1.0 - information * level_gain)
    supply.level_variance.flat[c] = level_variance * (1.0 - information * level_gain)
