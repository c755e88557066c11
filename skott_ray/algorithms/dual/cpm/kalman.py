"""Kalman filters that fit the supply model to the reports.

Each media object has a filter for its line through log spend against log bid, with the state x = (level, slope) and
the covariance P. The factors of the hour and of the weekday, which all objects share, each have a filter too. An epoch
in which the budget ran out is a censored observation: it gives only a lower bound on the supply.
What is left of an innovation after the shared factors also teaches the object's own hours.

Each loop over the cells has at most one exp or log, since the processor can overlap only short iterations.
"""

import math

import numpy as np

from skott_ray.algorithms.dual.cpm import tuned
from skott_ray.algorithms.dual.cpm.own_hours import OwnHours, learn_own_hour
from skott_ray.algorithms.dual.cpm.supply import Observation, Supply, fill_seasonality, learn_floors, log_ratio
from skott_ray.algorithms.rules import Feedback
from skott_ray.support.kernels.compiling import in_place, inlined
from skott_ray.support.kernels.elementary import exp, log

_PROBIT_PER_LOG_ODDS = 0.6


@in_place
def learn_supply(
    supply: Supply, own: OwnHours, observation: Observation, feedback: Feedback, step_hours: int, delay: float
) -> None:
    """Update `supply` and `own` with one report. `observation` is only worked in; `delay` is as for `learn_floors`."""
    fill_seasonality(observation.seasonality, observation.own_variance, supply, own, feedback.epoch.hour)
    _learn_cpm_ratios(supply, feedback, observation)
    learn_floors(supply, own, feedback, observation, step_hours, delay)
    predict_lines(supply, feedback.bids, observation.weight, step_hours)
    _measure_innovations(supply, feedback, observation)
    for row in range(len(supply.reports)):
        supply.reports[row] += feedback.epoch.target[row] > 0.0
        if supply.reports[row] == 1.0:
            _initialize_slopes(supply, feedback, row)
            _initialize_censored_levels(supply, observation, feedback.budgets, row)
    _update_seasonality(supply, feedback.epoch.hour, observation, step_hours)
    if step_hours == 1 and supply.reports[0] > 1.0:  # the first report goes to the line alone
        _update_own_hours(supply, own, feedback, observation)
    _update_lines(supply, observation)


@inlined
def _learn_cpm_ratios(supply: Supply, feedback: Feedback, observation: Observation) -> None:
    """Average each CPM over its bid into `cpm_ratio`, by impressions.

    Also set the weights to 1 where the report is informative: it was measured, and the budget could buy something.
    """
    prior_impressions = tuned.CPM_RATIO_PRIOR_IMPRESSIONS
    for c in range(supply.cpm_ratio.size):
        impressions = feedback.impressions.flat[c]
        spend = feedback.spend.flat[c]
        bid = feedback.bids.flat[c]
        is_measured = feedback.measured.flat[c]
        previous = supply.cpm_ratio.flat[c]
        averaged = (1000.0 * spend + prior_impressions * previous * bid) / ((impressions + prior_impressions) * bid)
        ratio = averaged if is_measured & (impressions > 0.0) & (spend > 0.0) else previous
        supply.cpm_ratio.flat[c] = ratio
        could_buy = (spend > 0.0) | (1000.0 * feedback.budgets.flat[c] >= tuned.INFORMATIVE_IMPRESSIONS * ratio * bid)
        weight = 1.0 if is_measured & could_buy else 0.0
        observation.weight.flat[c] = weight
        observation.own_weight.flat[c] = weight


@inlined
def predict_lines(supply: Supply, bids: np.ndarray, weights: np.ndarray, step_hours: int) -> None:
    """Take the filters' prediction step: anchor each line at the reported bid, and add the process variance Q.

    With m = log(bid / latest bid) and F = [[1, m], [0, 1]]:   x = F x - CURVATURE (m^2 / 2, m),   P = F P F' + Q
    """
    for c in range(bids.size):
        previous_bid = supply.bid.flat[c]
        reported_bid = bids.flat[c]
        slope = supply.slope.flat[c]
        covariance = supply.covariance.flat[c]
        slope_variance = supply.slope_variance.flat[c]

        bid = reported_bid if weights.flat[c] > 0.0 else previous_bid
        move = log_ratio(bid, previous_bid)
        new_slope = min(max(slope - tuned.CURVATURE * move, supply.min_slope.flat[c]), tuned.MAX_SLOPE)
        drift = tuned.DRIFT_MEMORY * (supply.bid_drift.flat[c] + move)
        level_process = tuned.LEVEL_PROCESS_VARIANCE * step_hours
        slope_process = tuned.SLOPE_PROCESS_VARIANCE * step_hours + tuned.SLOPE_VARIANCE_PER_DRIFT * drift * drift

        supply.bid.flat[c] = bid
        supply.bid_drift.flat[c] = drift
        supply.slope.flat[c] = new_slope
        supply.level.flat[c] += move * (slope + new_slope) / 2
        supply.level_variance.flat[c] += move * (2 * covariance + move * slope_variance) + level_process
        supply.covariance.flat[c] = covariance + move * slope_variance
        supply.slope_variance.flat[c] += slope_process if slope_variance < tuned.MAX_SLOPE_VARIANCE else 0.0


@inlined
def _measure_innovations(supply: Supply, feedback: Feedback, observation: Observation) -> None:
    """Fill in the observation's `predicted_spend`, `innovation`, `sampling_variance` and `is_censored`.

    With n impressions won, m predicted, and L their `_typical_count`,   innovation = (n - m) / L,   with the Poisson
    variance 1 / L. For large counts that is log(n / m), and for small ones it has none of the logarithm's bias.
    """
    for c in range(supply.level.size):
        observation.predicted_spend.flat[c] = observation.seasonality.flat[c] * exp(supply.level.flat[c])
    for c in range(supply.level.size):
        spend = feedback.spend.flat[c]
        predicted = observation.predicted_spend.flat[c]
        impression_cost = supply.cpm_ratio.flat[c] * feedback.bids.flat[c] * 1e-3
        typical = _typical_count(spend, predicted, impression_cost)
        observation.innovation.flat[c] = (spend - predicted) / typical
        observation.sampling_variance.flat[c] = impression_cost / typical + observation.own_variance.flat[c]
        has_run_out = spend + impression_cost > tuned.EXHAUSTED * feedback.budgets.flat[c]
        observation.is_censored.flat[c] = 1.0 if has_run_out else 0.0


@inlined
def _typical_count(won: float, predicted: float, one: float) -> float:
    """Return about the logarithmic mean of two counts, which is taken with `one` added so that it holds at 0."""
    geometric_mean = math.sqrt((won + one) * (predicted + one)) - one
    return max((4.0 * geometric_mean + won + predicted) / 6.0, 1e-6 * one)


@inlined
def _initialize_slopes(supply: Supply, feedback: Feedback, row: int) -> None:
    """Set each second-price slope from the first report. With a CPM far under the bid, little is left to win."""
    for i in range(supply.slope.shape[1]):
        if feedback.spend[row, i] > 0.0 and supply.min_slope[row, i] < 1.0:
            slope = tuned.SLOPE_PER_CPM_RATIO * supply.cpm_ratio[row, i] / supply.markup[row, i]
            supply.slope[row, i] = min(max(slope, tuned.MIN_PRIOR_SLOPE), tuned.MAX_SLOPE)


@inlined
def _initialize_censored_levels(supply: Supply, observation: Observation, budgets: np.ndarray, row: int) -> None:
    """Set the prior of each level whose budget ran out in the first report, and adjust its innovation to match.

    Take log(supply / budget) as normal across objects. Those that fell short of their budget give its standard
    deviation, and the fraction that ran out gives its mean:   mean = standard deviation probit(fraction)
    """
    censored = 0.0
    uncensored = 0.0
    squares = 0.0
    for i in range(budgets.shape[1]):
        if observation.weight[row, i] > 0.0 and observation.is_censored[row, i]:
            censored += 1.0
        elif observation.weight[row, i] > 0.0:
            log_budget = log(budgets[row, i] / observation.seasonality[row, i])
            shortfall = log_budget - supply.level[row, i] - observation.innovation[row, i]
            uncensored += 1.0
            squares += min(shortfall * shortfall, tuned.PRIOR_LEVEL_VARIANCE)
    probit = _PROBIT_PER_LOG_ODDS * log((censored + 0.5) / (uncensored + 0.5))
    prior_objects = tuned.SUPPLY_PRIOR_OBJECTS
    variance = (squares + prior_objects * tuned.SUPPLY_VARIANCE) / (uncensored + prior_objects)
    mean = probit * math.sqrt(variance)
    for i in range(budgets.shape[1]):
        if observation.weight[row, i] > 0.0 and observation.is_censored[row, i]:
            supply.level[row, i] += observation.innovation[row, i] + mean
            supply.level_variance[row, i] = variance
            observation.innovation[row, i] = -mean


@inlined
def expected_innovation(observed: float, variance: float, precision: float, is_censored: float) -> tuple[float, float]:
    """Return an innovation's expected value, and its information: the fraction of its variance that the report removes.

    `precision` is 1 / variance. An uncensored innovation is as observed, with the information 1. A censored one is a
    truncated normal: known to lie over z standard deviations, it has the mean h = phi(z) / Phi(-z), and has lost
    h (h - z) of its variance. The numbers below fit h to within 0.1.
    """
    below = min(observed, 0.0)
    mean = (observed + math.sqrt(observed * observed + 2.55 * variance)) / (2.0 + 1.2 * below * below * precision)
    information = min(mean * (mean - observed) * precision, tuned.MAX_CENSORED_INFORMATION)
    return (mean, information) if is_censored else (observed, 1.0)


@inlined
def _update_seasonality(supply: Supply, hours: np.ndarray, observation: Observation, step_hours: int) -> None:
    """Move the seasonal factors by the innovation that all objects share, and take that off each object's own."""
    for c in range(observation.precision.size):
        own_variance = supply.level_variance.flat[c] + supply.noise_variance.flat[c]
        variance = own_variance + observation.sampling_variance.flat[c]
        precision = 1.0 / variance
        observed = observation.innovation.flat[c]
        innovation, information = expected_innovation(observed, variance, precision, observation.is_censored.flat[c])
        weight = observation.weight.flat[c] * precision
        observation.precision.flat[c] = weight * information
        observation.weighted_innovation.flat[c] = weight * innovation
    for row in range(len(hours)):
        _update_seasonality_of_row(supply, observation, row, hours[row], step_hours)


@inlined
def _update_seasonality_of_row(supply: Supply, observation: Observation, row: int, time: int, step_hours: int) -> None:
    """The shared innovation is the mean of the objects' own, weighted by their precisions. For each of the two factors,

    log factor += shared innovation (the factor's variance) / (both factors' variances + the variance of that mean)
    """
    objects = observation.precision.shape[1]
    precision = 0.0
    weighted_innovation = 0.0
    weighted_level_variance = 0.0
    for i in range(objects):
        precision += observation.precision[row, i]
        weighted_innovation += observation.weighted_innovation[row, i]
        weighted_level_variance += observation.precision[row, i] * supply.level_variance[row, i]
    if precision <= 0.0:
        return

    hour = time % 24
    day = time // 24 % 7
    day_variance = supply.weekday_variance[row, day]
    seasonal_variance = supply.hour_variance[row, hour] + day_variance
    # The levels may all be off together, so their variance does not average out.
    variance = seasonal_variance + (1.0 + weighted_level_variance) / precision + tuned.COMMON_NOISE
    shared = min(max(weighted_innovation / precision, -tuned.MAX_SEASONAL_ERROR), tuned.MAX_SEASONAL_ERROR)
    supply.weekday_factor[row, day] *= exp(shared * day_variance / variance)
    process_variance = tuned.WEEKDAY_PROCESS_VARIANCE * step_hours
    supply.weekday_variance[row, day] = day_variance * (1.0 - day_variance / variance) + process_variance
    if step_hours == 1:
        _update_hour_factor(supply, row, hour, shared, variance)

    explained = shared * seasonal_variance / variance
    explained_factor = exp(explained)
    for i in range(objects):
        observation.innovation[row, i] -= explained
        observation.predicted_spend[row, i] *= explained_factor
        observation.sampling_variance[row, i] += tuned.SEASONAL_VARIANCE_PASSED_ON * seasonal_variance


@inlined
def _update_hour_factor(supply: Supply, row: int, hour: int, innovation: float, variance: float) -> None:
    """Update the factor of an hour of the day. The hours after it that have not been seen yet take the same value."""
    hour_variance = supply.hour_variance[row, hour]
    supply.hour_factor[row, hour] *= exp(innovation * hour_variance / variance)
    kept = max(1.0 - hour_variance / variance, tuned.MIN_HOUR_VARIANCE_KEPT)
    supply.hour_variance[row, hour] = kept * hour_variance + tuned.HOUR_PROCESS_VARIANCE
    for later in range(hour + 1, hour + 24):
        if supply.hour_variance[row, later % 24] != tuned.PRIOR_HOUR_VARIANCE:
            break
        supply.hour_factor[row, later % 24] = supply.hour_factor[row, hour]


@inlined
def _update_own_hours(supply: Supply, own: OwnHours, feedback: Feedback, observation: Observation) -> None:
    """Add the report to each object's own hour, with the noise and the line's variance V marking its counts down:

        events = n / (1 + L V),   expected = m / (1 + L V)

    Where the budget ran out, n is what the object is expected to have had, and V grows by what that leaves unknown.
    """
    for c in range(supply.level.size):
        impression_cost = supply.cpm_ratio.flat[c] * feedback.bids.flat[c] * 1e-3
        predicted = observation.predicted_spend.flat[c]
        is_censored = observation.is_censored.flat[c]
        noise = supply.level_variance.flat[c] + supply.noise_variance.flat[c]
        variance = noise + observation.sampling_variance.flat[c]
        innovation, information = expected_innovation(
            observation.innovation.flat[c], variance, 1.0 / variance, is_censored
        )
        excess = min(innovation / tuned.MAX_CENSORED_INFORMATION, tuned.MAX_SEASONAL_ERROR)
        uncensored = predicted * (1.0 + excess * (1.0 + excess * (0.5 + excess / 6.0)))  # about times exp(excess)
        spend = uncensored if is_censored else feedback.spend.flat[c]
        noise += variance * (1.0 - information) / max(information, 1e-3)
        per_spend = observation.own_weight.flat[c] / (
            impression_cost + noise * _typical_count(spend, predicted, impression_cost)
        )
        observation.own_events.flat[c] = per_spend * spend
        observation.own_expected.flat[c] = per_spend * predicted
    learn_own_hour(own, feedback.epoch.hour[0], observation.own_events, observation.own_expected)


@inlined
def _update_lines(supply: Supply, observation: Observation) -> None:
    """Take the filters' update step, after learning the noise and checking for a change.

    Innovations that keep leaning one way show a change, which adds to the level's variance. While an object's own hours
    are little known, they would hide one, so any leaning adds some. With S the variance of the innovation, the noise
    variance climbs its likelihood:   noise += gain noise^2 (innovation^2 / S - 1) / S
    """
    for c in range(observation.innovation.size):
        weight = observation.weight.flat[c]
        noise = supply.noise_variance.flat[c]
        mean_score = supply.mean_score.flat[c]
        variance = supply.level_variance.flat[c] + noise + observation.sampling_variance.flat[c]
        precision = 1.0 / variance
        observed = observation.innovation.flat[c]
        innovation, information = expected_innovation(observed, variance, precision, observation.is_censored.flat[c])

        score = min(max(innovation * math.sqrt(precision), -tuned.MAX_SCORE), tuned.MAX_SCORE)
        mean_score += tuned.MEAN_SCORE_GAIN * weight * (score - mean_score)
        has_changed = (abs(mean_score) > tuned.CHANGE_SCORE) & (mean_score * score > 0.0)
        change_variance = weight * innovation * innovation if has_changed else 0.0
        unsettled = max(observation.own_variance.flat[c] - tuned.SETTLED_OWN_VARIANCE, 0.0)
        change_variance += weight * tuned.HIDDEN_CHANGE * unsettled * mean_score * mean_score

        excess = min(score * score, tuned.MAX_SQUARED_SCORE) - information
        noise += tuned.NOISE_GAIN * weight * noise * noise * precision * excess

        supply.noise_variance.flat[c] = max(noise, tuned.MIN_NOISE)
        supply.mean_score.flat[c] = mean_score
        run_out = supply.run_out.flat[c]
        supply.run_out.flat[c] = run_out + tuned.MEAN_SCORE_GAIN * weight * (observation.is_censored.flat[c] - run_out)
        supply.level_variance.flat[c] += change_variance
        update_line(supply, c, innovation, weight / (variance + change_variance), information)


@inlined
def update_line(supply: Supply, c: int, innovation: float, precision: float, information: float) -> None:
    """Update one cell's line with an observation of its level.

    gain = precision P[:, 0],   x += gain innovation,   P -= information gain P[0, :]
    """
    level_variance = supply.level_variance.flat[c]
    covariance = supply.covariance.flat[c]
    level_gain = precision * level_variance
    slope_gain = precision * covariance
    slope = supply.slope.flat[c] + slope_gain * innovation
    supply.level.flat[c] += level_gain * innovation
    supply.slope.flat[c] = min(max(slope, supply.min_slope.flat[c]), tuned.MAX_SLOPE)
    supply.slope_variance.flat[c] -= information * slope_gain * covariance
    supply.covariance.flat[c] = covariance * (1.0 - information * level_gain)
    supply.level_variance.flat[c] = level_variance * (1.0 - information * level_gain)
