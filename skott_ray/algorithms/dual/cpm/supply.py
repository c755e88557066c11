"""The supply model: what each media object would spend at a bid, if no budget stopped it.

    log spend = level + slope log(bid / latest bid) + log seasonality + noise,   at bids from the floor price up

No price curve is assumed: the line holds only near the latest bid. The seasonality is the product of three
factors: the hour's and the weekday's, which all objects share, and that of the object's `own_hours`. `kalman` learns
the line and the seasonality.

Winning nothing means a floor price or no traffic, and is learned here, apart from the line. The estimated floor jumps
above a bid that won nothing, and then falls, ever faster, until it is hit again. It is forgotten if the object was only
without traffic.
"""

import math
from typing import NamedTuple

import numpy as np

from skott_ray.algorithms.dual.cpm import tuned
from skott_ray.algorithms.dual.cpm.own_hours import OwnHours, fill_own_factors, fill_own_variances, is_dark
from skott_ray.algorithms.rules import Batch, Feedback
from skott_ray.support.kernels.compiling import inlined, kernel
from skott_ray.support.kernels.elementary import exp, log


class Supply(NamedTuple):
    """The state of the supply model."""

    bid: np.ndarray  # the latest that was reported on
    bid_drift: np.ndarray  # its logarithm, less a running mean of that
    level: np.ndarray  # log spend at that bid, at a seasonality of 1
    slope: np.ndarray  # of log spend against log bid
    min_slope: np.ndarray  # over 1 at first price, and only there
    level_variance: np.ndarray
    covariance: np.ndarray  # of the level and the slope
    slope_variance: np.ndarray
    noise_variance: np.ndarray  # of one epoch's log spend around the line
    mean_score: np.ndarray  # a running mean of standardized innovations, which detects a change
    run_out: np.ndarray  # a running mean of how often the budget ran out, which leaves the line a guess
    markup: np.ndarray  # spend over media cost: the terms', repeated for each row
    cpm_ratio: np.ndarray  # CPM over bid, fees included
    missed_impressions: np.ndarray  # expected since the last win, or the last rise of the floor
    activity: np.ndarray  # 1 while the object delivers, and falling while it does not
    floor: np.ndarray  # the least bid that is estimated to win anything
    streak: np.ndarray  # wins in a row near the floor; if negative, misses in a row
    hour_factor: np.ndarray  # for each row and hour of the day
    hour_variance: np.ndarray  # of its logarithm
    weekday_factor: np.ndarray  # for each row and day of the week
    weekday_variance: np.ndarray  # of its logarithm
    reports: np.ndarray  # for each row: how many it has learned from

    @classmethod
    def start(cls, batch: Batch) -> "Supply":
        """Return the prior, in which each object's initial bid spends its share of an average epoch's target."""
        terms = batch.terms
        targets = batch.schedule.targets
        is_hourly = batch.schedule.epoch_hours == 1
        shares = np.maximum(terms.share, tuned.PRIOR_MIN_SHARE / len(terms.share))
        prior_spend = targets[targets > 0].mean() * shares
        zeros = cls(**{name: batch.per_object() for name in cls._fields})
        return zeros._replace(
            bid=batch.per_object(terms.initial_bid),
            level=batch.per_object(_logs(prior_spend)),
            slope=batch.per_object(np.where(terms.first_price, tuned.FIRST_PRICE_PRIOR_SLOPE, tuned.PRIOR_SLOPE)),
            min_slope=batch.per_object(np.where(terms.first_price, tuned.FIRST_PRICE_MIN_SLOPE, tuned.MIN_SLOPE)),
            level_variance=batch.per_object(tuned.PRIOR_LEVEL_VARIANCE),
            slope_variance=batch.per_object(tuned.PRIOR_SLOPE_VARIANCE),
            noise_variance=batch.per_object(tuned.PRIOR_HOURLY_NOISE if is_hourly else tuned.PRIOR_DAILY_NOISE),
            markup=batch.per_object(terms.markup),
            cpm_ratio=batch.per_object(terms.markup * np.where(terms.first_price, 1.0, tuned.PRIOR_CPM_RATIO)),
            activity=batch.per_object(1.0),
            hour_factor=np.ones((batch.rows, 24)),
            hour_variance=np.full((batch.rows, 24), tuned.PRIOR_HOUR_VARIANCE if is_hourly else 0.0),
            weekday_factor=np.ones((batch.rows, 7)),
            weekday_variance=np.full((batch.rows, 7), tuned.PRIOR_WEEKDAY_VARIANCE),
            reports=batch.per_row(),
        )


class Observation(NamedTuple):
    """One report, compared with what the supply model predicted."""

    weight: np.ndarray  # 1 if the report says anything about the object's line, else 0
    own_weight: np.ndarray  # the same, about its own hours
    seasonality: np.ndarray  # as predicted
    own_variance: np.ndarray  # of the logarithm of the object's own factor in that
    predicted_spend: np.ndarray
    innovation: np.ndarray  # log spend less its prediction; in the end, less what the seasonality explains too
    sampling_variance: np.ndarray  # the innovation's variance that is neither the line's nor the object's noise
    is_censored: np.ndarray  # 1 if the budget ran out, so that the innovation is only a lower bound
    precision: np.ndarray  # of what it says about the shared seasonality
    weighted_innovation: np.ndarray  # the expected innovation over its variance
    own_events: np.ndarray  # the impressions won, marked down for their noise
    own_expected: np.ndarray  # and those that were predicted


@kernel
def _logs(values: np.ndarray) -> np.ndarray:
    logs = np.empty_like(values)
    for i in range(len(values)):
        logs[i] = log(values[i])
    return logs


@inlined
def is_first_price(supply: Supply, c: int) -> bool:
    return supply.min_slope.flat[c] > 1.0


@inlined
def fill_seasonality(
    seasonality: np.ndarray, variance: np.ndarray, supply: Supply, own: OwnHours, hours: np.ndarray
) -> None:
    """Fill in each object's seasonality, and the variance of its own factor in that. All rows share the hour."""
    fill_own_factors(seasonality, own, hours[0])
    fill_own_variances(variance, own, hours[0])
    for row in range(len(hours)):
        shared = supply.hour_factor[row, hours[row] % 24] * supply.weekday_factor[row, hours[row] // 24 % 7]
        for i in range(seasonality.shape[1]):
            seasonality[row, i] *= shared


@inlined
def log_ratio(bid: float, previous_bid: float) -> float:
    """Return log(bid / previous_bid), by a Pade approximant that takes one division.

    It is right to 1.6% as far as a bid may move in an epoch.
    """
    difference = bid - previous_bid
    total = bid + previous_bid
    small = difference * difference
    large = 15.0 * total * total
    return 2.0 * difference * (large - 4.0 * small) / (total * (large - 9.0 * small))


@inlined
def _median_spend(supply: Supply, c: int, bid: float) -> float:
    """Return a cell's median spend at a bid, at a seasonality of 1."""
    return exp(supply.level.flat[c] + supply.slope.flat[c] * log_ratio(bid, supply.bid.flat[c]))


@kernel
def expected_spend(
    supply: Supply, own: OwnHours, hours: np.ndarray, budgets: np.ndarray, bids: np.ndarray
) -> np.ndarray:
    """Return the mean spend of each object under a plan: that of a log-normal which stops at the budget.

    With s the standard deviation of log spend and z = log(budget / median) / s, that is

        median exp(s^2 / 2) Phi(z - s) + budget Phi(-z)
    """
    spend = np.zeros_like(budgets)
    seasonality = np.empty_like(budgets)
    variance = np.empty_like(budgets)
    fill_seasonality(seasonality, variance, supply, own, hours)
    for c in range(spend.size):
        budget = budgets.flat[c]
        if budget > 0.0 and bids.flat[c] >= supply.floor.flat[c]:
            median = _median_spend(supply, c, bids.flat[c]) * seasonality.flat[c]
            deviation = math.sqrt(supply.level_variance.flat[c] + supply.noise_variance.flat[c])
            z = log(budget / median) / deviation
            under_budget = median * exp(deviation * deviation / 2) * math.erfc((deviation - z) / math.sqrt(2.0)) / 2
            at_budget = budget * math.erfc(z / math.sqrt(2.0)) / 2
            spend.flat[c] = supply.activity.flat[c] * (under_budget + at_budget)
    return spend


@inlined
def learn_floors(
    supply: Supply, own: OwnHours, feedback: Feedback, observation: Observation, step_hours: int, delay: float
) -> None:
    """Update `floor`, `streak`, `missed_impressions` and `activity` with one report.

    Where a floor or a pause explains that nothing was won, the observation's `weight` is set to 0, and so is its
    `own_weight`, unless the hour may have been dark.
    `delay` is the number of plans that are made before a report can change them.
    """
    rows, objects = supply.level.shape
    for row in range(rows):
        affected = 0
        for i in range(objects):
            won_nothing = feedback.spend[row, i] <= 0.0
            has_missed_before = supply.floor[row, i] + supply.missed_impressions[row, i] > 0.0
            affected += won_nothing | has_missed_before
        if affected:
            _learn_floors_of_row(supply, own, feedback, observation, row, step_hours, delay)


@inlined
def _learn_floors_of_row(
    supply: Supply, own: OwnHours, feedback: Feedback, observation: Observation, row: int, step_hours: int, delay: float
) -> None:
    objects = supply.level.shape[1]
    for c in range(row * objects, (row + 1) * objects):
        has_won = feedback.spend.flat[c] > 0.0
        is_as_usual = has_won and supply.floor.flat[c] + supply.missed_impressions.flat[c] == 0.0
        if is_as_usual or observation.weight.flat[c] == 0.0:
            continue
        bid = feedback.bids.flat[c]
        if has_won:
            _lower_floor(supply, c, bid, step_hours, delay)
            supply.missed_impressions.flat[c] = 0.0
            supply.activity.flat[c] = 1.0
            continue
        if is_dark(own, feedback.epoch.hour[row], c):
            observation.weight.flat[c] = 0.0  # winning nothing was to be expected, at any bid
            continue
        predicted_spend = observation.seasonality.flat[c] * _median_spend(supply, c, bid)
        supply.missed_impressions.flat[c] += 1000.0 * predicted_spend / (supply.cpm_ratio.flat[c] * bid)
        if supply.missed_impressions.flat[c] > tuned.MISSED_IMPRESSIONS:
            _raise_floor(supply, c, bid, delay)
            supply.missed_impressions.flat[c] = 0.0
        misses = -supply.streak.flat[c]
        if misses > 0.0:
            observation.weight.flat[c] = 0.0  # its line is still the best guess of what it will do when it is back
            if _is_under_winning_bid(supply, c, bid) or misses > tuned.MAX_DARK_HOURS:
                observation.own_weight.flat[c] = 0.0


@inlined
def _is_under_winning_bid(supply: Supply, c: int, bid: float) -> bool:
    """Return whether a bid is so far under the latest that won that a floor price may lie between them."""
    return bid * (1.0 + tuned.FLOOR_STEP) < supply.bid.flat[c]


@inlined
def _lower_floor(supply: Supply, c: int, bid: float, step_hours: int, delay: float) -> None:
    """Lower a cell's floor after a bid that won, or forget it if the object was only paused.

        floor = min(floor, bid, about the price paid) (1 - descent (wins near the floor)^2 / (1 + delay^2))

    Hitting the real floor costs all the epochs until that is reported, so with late reports it falls more slowly.
    """
    floor = supply.floor.flat[c]
    streak = supply.streak.flat[c]
    is_hourly = step_hours == 1
    pause_epochs = tuned.PAUSE_HOURS if is_hourly else tuned.PAUSE_DAYS
    was_paused = supply.activity.flat[c] < 1.0 and -streak >= pause_epochs
    wins = max(streak, 0.0) + 1.0 if bid < tuned.NEAR_FLOOR * floor else 0.0
    supply.streak.flat[c] = wins

    media_cpm = supply.cpm_ratio.flat[c] * bid / supply.markup.flat[c]  # no auction is sold under the floor
    upper_bound = min(floor, bid, media_cpm * (1.0 + tuned.FLOOR_STEP))
    descent = tuned.HOURLY_FLOOR_DESCENT if is_hourly else tuned.DAILY_FLOOR_DESCENT
    fall = min(descent * wins * wins / (1.0 + delay * delay), 1.0)
    supply.floor.flat[c] = 0.0 if was_paused else upper_bound * (1.0 - fall)


@inlined
def _raise_floor(supply: Supply, c: int, bid: float, delay: float) -> None:
    """Raise a cell's floor after a bid that won nothing: to   bid (1 + FLOOR_STEP misses^2).

    If a higher bid has won, the floor goes at least halfway to it. If none has, the object may be paused.
    """
    previous_streak = min(supply.streak.flat[c], 0.0)
    # The plans that were made before the last miss was reported only repeat it, and together count as one.
    is_repeat = previous_streak < 0.0 and bid < supply.floor.flat[c]
    streak = previous_streak - (1.0 / (1.0 + delay) if is_repeat else 1.0)
    supply.streak.flat[c] = streak
    if math.ceil(streak) == math.ceil(previous_streak):
        return
    raised = bid * (1.0 + min(tuned.FLOOR_STEP * streak * streak, tuned.MAX_FLOOR_STEP))
    winning_bid = supply.bid.flat[c]
    if _is_under_winning_bid(supply, c, bid):
        raised = min(max(raised, math.sqrt(bid * winning_bid)), winning_bid)
    else:
        activity = supply.activity.flat[c]
        supply.activity.flat[c] = tuned.ACTIVITY_KEPT * (activity * activity)
    supply.floor.flat[c] = max(supply.floor.flat[c], raised)
