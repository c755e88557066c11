"""What each media object would spend at a bid, if no budget stopped it.

    log spend = level + slope log(bid / latest bid) + log season + noise,   at bids from the floor up

No price curve is assumed: the line holds only near the latest bid. `lines`, `seasons` and `floors` learn the parts.
"""

import math
from typing import NamedTuple

import numpy as np

from skott_ray.algorithms.dual.cpm import tuned
from skott_ray.algorithms.rules import Batch
from skott_ray.support.kernels.compiling import inlined, kernel
from skott_ray.support.kernels.elementary import exp, log


class Supply(NamedTuple):
    bid: np.ndarray  # the latest that was reported on
    lead: np.ndarray  # of its logarithm over a running mean
    level: np.ndarray  # log spend at that bid, in an hour of season 1
    slope: np.ndarray
    least_slope: np.ndarray  # over 1 at first price, and only there
    level_variance: np.ndarray
    covariance: np.ndarray
    slope_variance: np.ndarray
    noise: np.ndarray  # the variance of one epoch's log spend
    surprise: np.ndarray  # a running mean of standardized errors, which notices change
    markup: np.ndarray  # the terms', for each row
    paid: np.ndarray  # CPM over bid, fees included
    missed: np.ndarray  # impressions expected since the last that was won
    alive: np.ndarray  # 1 while it delivers, and falling while it does not
    floor: np.ndarray  # the least bid believed to win anything
    streak: np.ndarray  # wins in a row near the floor; if negative, misses in a row
    season: np.ndarray  # per row and hour of the day
    season_variance: np.ndarray  # of its logarithm
    weekday: np.ndarray  # per row and day of the week; multiplies the season
    weekday_variance: np.ndarray
    reports: np.ndarray  # per row

    @classmethod
    def start(cls, batch: Batch) -> "Supply":
        terms, each, targets = batch.terms, batch.per_object, batch.schedule.targets
        hourly = batch.schedule.epoch_hours == 1
        first_spend = targets[targets > 0].mean() * np.maximum(terms.share, tuned.FIRST_LEAST_SHARE / len(terms.share))
        return cls(**{name: each() for name in cls._fields})._replace(
            bid=each(terms.initial_bid),
            level=each(_logs(first_spend)),
            slope=each(np.where(terms.first_price, tuned.FIRST_PRICE_FIRST_SLOPE, tuned.FIRST_SLOPE)),
            least_slope=each(np.where(terms.first_price, tuned.FIRST_PRICE_LEAST_SLOPE, tuned.LEAST_SLOPE)),
            level_variance=each(tuned.FIRST_LEVEL_VARIANCE),
            slope_variance=each(tuned.FIRST_SLOPE_VARIANCE),
            noise=each(tuned.FIRST_HOURLY_NOISE if hourly else tuned.FIRST_DAILY_NOISE),
            markup=each(terms.markup),
            paid=each(terms.markup * np.where(terms.first_price, 1.0, tuned.FIRST_PAID)),
            alive=each(1.0),
            season=np.ones((batch.rows, 24)),
            season_variance=np.full((batch.rows, 24), tuned.HOUR_VARIANCE if hourly else 0.0),
            weekday=np.ones((batch.rows, 7)),
            weekday_variance=np.full((batch.rows, 7), tuned.WEEKDAY_VARIANCE),
            reports=batch.per_row(),
        )


class News(NamedTuple):
    """What one report says about each line."""

    weight: np.ndarray  # 1 if it says anything, else 0
    season: np.ndarray  # that was expected
    expected: np.ndarray  # the spend that was
    error: np.ndarray  # in log spend, that the season does not explain
    scatter: np.ndarray  # the error's variance that is neither the line's nor the object's noise
    is_bound: np.ndarray  # 1 if the budget ran out, so that the true error is at least that
    precision: np.ndarray  # of what it says about the season
    pull: np.ndarray  # the expected error, times its precision


@kernel
def _logs(values: np.ndarray) -> np.ndarray:
    logs = np.empty_like(values)
    for i in range(len(values)):
        logs[i] = log(values[i])
    return logs


@inlined
def season_at(supply: Supply, row: int, hour: int) -> float:
    return supply.season[row, hour % 24] * supply.weekday[row, hour // 24 % 7]


@inlined
def spread_seasons(seasons: np.ndarray, supply: Supply, hours: np.ndarray) -> None:
    """Give each object its row's season, so that a pass can run over all rows at once."""
    for row in range(len(hours)):
        season = season_at(supply, row, hours[row])
        for i in range(seasons.shape[1]):
            seasons[row, i] = season


@inlined
def log_move(bid: float, before: float) -> float:
    """log(bid / before), by a Pade approximant that takes one division. Within reach, it is right to 1.6%."""
    difference, total = bid - before, bid + before
    small, large = difference * difference, 15.0 * total * total
    return 2.0 * difference * (large - 4.0 * small) / (total * (large - 9.0 * small))


@inlined
def line_at(supply: Supply, c: int, bid: float) -> float:
    """The median spend of cell `c` at a bid, in an hour of season 1."""
    return exp(supply.level.flat[c] + supply.slope.flat[c] * log_move(bid, supply.bid.flat[c]))


@kernel
def expected_spend(supply: Supply, hours: np.ndarray, budgets: np.ndarray, bids: np.ndarray) -> np.ndarray:
    """The mean of log-normal spend that stops at the budget. With z = log(budget / median) / s, that is

    median exp(s^2 / 2) Phi(z - s) + budget Phi(-z)
    """
    spend = np.zeros_like(budgets)
    for c in range(spend.size):
        row, budget = c // spend.shape[1], budgets.flat[c]
        if budget > 0.0 and bids.flat[c] >= supply.floor.flat[c]:
            median = line_at(supply, c, bids.flat[c]) * season_at(supply, row, hours[row])
            spread = math.sqrt(supply.level_variance.flat[c] + supply.noise.flat[c])
            room = log(budget / median) / spread
            below = median * exp(spread * spread / 2) * math.erfc((spread - room) / math.sqrt(2.0)) / 2
            spend.flat[c] = supply.alive.flat[c] * (below + budget * math.erfc(room / math.sqrt(2.0)) / 2)
    return spend
