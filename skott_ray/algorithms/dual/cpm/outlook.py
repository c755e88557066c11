"""The outlook: how a campaign's spend would move from hour to hour, if its price were held still.

Spend follows the traffic of the objects that are being bought. It also follows their results per impression, since
bids are in proportion to those:

    factor = traffic (results per impression)^elasticity
"""

import math
from typing import NamedTuple

import numpy as np

from skott_ray.algorithms.dual.cpm import tuned
from skott_ray.algorithms.dual.cpm.own_hours import OwnHours, fill_own_factors, fill_own_variances
from skott_ray.algorithms.dual.cpm.rates import Rates, hour_factor
from skott_ray.algorithms.dual.cpm.supply import Supply
from skott_ray.algorithms.rules import Batch
from skott_ray.support.kernels.compiling import in_place, inlined
from skott_ray.support.kernels.elementary import exp, log

_LEAST_WEIGHT = 1e-200  # so that a row which buys nothing weighs its objects evenly


class Outlook(NamedTuple):
    """What pacing needs to know about each row's market."""

    usual_spend: np.ndarray  # a running mean of what each object was planned to spend, at a seasonality of 1
    hour_factor: np.ndarray  # for each row and hour of the day
    attained: np.ndarray  # the same: a running mean of the fraction of its goal that limits let a free plan reach
    attainable: np.ndarray  # the same: `hour_factor`, marked down by that
    windfall: np.ndarray  # for each row: the factor for results per impression that are now off their usual level
    noise: np.ndarray  # for each row: the standard deviation of an object's log spend in an epoch; 0 before any update

    @classmethod
    def start(cls, batch: Batch) -> "Outlook":
        """Return the outlook before any plan."""
        return cls(
            usual_spend=batch.per_object(),
            hour_factor=np.ones((batch.rows, 24)),
            attained=np.ones((batch.rows, 24)),
            attainable=np.ones((batch.rows, 24)),
            windfall=batch.per_row(1.0),
            noise=batch.per_row(),
        )


@inlined
def learn_usual_spend(outlook: Outlook, spend: np.ndarray, seasonality: np.ndarray) -> None:
    """Average a plan's expected spend into `usual_spend`."""
    for c in range(spend.size):
        usual = outlook.usual_spend.flat[c]
        outlook.usual_spend.flat[c] = usual + tuned.USUAL_SPEND_GAIN * (spend.flat[c] / seasonality.flat[c] - usual)


@inlined
def learn_attainment(outlook: Outlook, row: int, hour: int, fraction: float) -> None:
    """Average the fraction of its goal that a plan reached into `attained`.

    Free pacing counts on the best hours for most of the money. If a limit keeps them from spending it, the others must.
    """
    attained = outlook.attained[row, hour % 24]
    fraction = min(max(fraction, tuned.MIN_ATTAINED), 1.0)
    outlook.attained[row, hour % 24] = attained + tuned.ATTAINED_GAIN * (fraction - attained)


@in_place
def update_outlook(
    outlook: Outlook, supply: Supply, own: OwnHours, rates: tuple[Rates, ...], scratch: np.ndarray
) -> None:
    """Work out `hour_factor`, `attainable` and `noise` anew. The product of `rates` is the results per impression.

    `scratch` holds five arrays to work in.
    """
    shares = scratch[0]
    factors = scratch[1]
    variances = scratch[2]
    day_factors = scratch[3]
    day_variances = scratch[4]  # weighted by the factors, since a dark hour's says nothing of the others
    _fill_shares(shares, outlook)
    for c in range(shares.size):
        day_factors.flat[c] = 0.0
        day_variances.flat[c] = 0.0
    for slot in range(len(own.events)):
        fill_own_factors(factors, own, slot)
        fill_own_variances(variances, own, slot)
        for c in range(shares.size):
            day_factors.flat[c] += factors.flat[c]
            day_variances.flat[c] += factors.flat[c] * variances.flat[c]
        for row in range(len(shares)):
            outlook.hour_factor[row, slot] = supply.hour_factor[row, slot] * _mean(factors, shares, row)

    for row in range(len(shares)):
        own_variance = _mean(day_variances, shares, row) / _mean(day_factors, shares, row)
        outlook.noise[row] = math.sqrt(_mean(supply.noise_variance, shares, row) + own_variance)
        elasticity = _elasticity(supply, shares, row)
        for slot in range(len(own.events)):
            quality = 1.0
            for each in rates:
                quality *= hour_factor(each, row, slot)
            outlook.hour_factor[row, slot] *= exp(elasticity * log(quality))
        _fill_attainable(outlook, row, len(own.events))


@in_place
def update_windfall(outlook: Outlook, supply: Supply, rates: tuple[Rates, ...], shares: np.ndarray) -> None:
    """Work out `windfall` anew, from the rates now over those of the long memory. `shares` is only worked in."""
    _fill_shares(shares, outlook)
    for row in range(len(shares)):
        over_usual = 1.0
        for each in rates:
            if each.prior_mean[row] > 0.0:
                over_usual *= each.prior_mean[row] * _mean(each.relative, shares, row) / _mean(each.slow, shares, row)
        outlook.windfall[row] = exp(_elasticity(supply, shares, row) * log(over_usual))


@inlined
def _fill_attainable(outlook: Outlook, row: int, slots: int) -> None:
    """Mark each hour down by what it attained, against the best hour. What held all back moves no money among them."""
    best = 0.0
    for slot in range(slots):
        best = max(best, outlook.attained[row, slot])
    for slot in range(slots):
        outlook.attainable[row, slot] = outlook.hour_factor[row, slot] * outlook.attained[row, slot] / best


@inlined
def _fill_shares(shares: np.ndarray, outlook: Outlook) -> None:
    """Fill in each object's share of its row's usual spend."""
    rows, objects = shares.shape
    for row in range(rows):
        total = 0.0
        for i in range(objects):
            total += outlook.usual_spend[row, i] + _LEAST_WEIGHT
        for i in range(objects):
            shares[row, i] = (outlook.usual_spend[row, i] + _LEAST_WEIGHT) / total


@inlined
def _elasticity(supply: Supply, shares: np.ndarray, row: int) -> float:
    """Return that of a row's spend with its bids."""
    return min(_mean(supply.slope, shares, row), tuned.MAX_CYCLE_ELASTICITY)


@inlined
def _mean(values: np.ndarray, shares: np.ndarray, row: int) -> float:
    """Return the weighted mean of a row's values."""
    mean = 0.0
    for i in range(values.shape[1]):
        mean += shares[row, i] * values[row, i]
    return mean
