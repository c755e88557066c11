"""A quick way to the ceiling of a noisy market.

Where no bound on bids binds, all that matters of an object-hour is its yield, the results per unit of money at its
price level, and the results that it has to offer. So one pass adds up the offers in narrow bins of log yield, and the
price is then searched on the bins. An offer is shared between the two nearest bins, which can only raise the bound.

Bounds on bids and the cap on CTR are left out, and drift is interpolated. The caller checks what that has cost.
"""

from typing import NamedTuple

import numpy as np

from skott_ray.campaign import HOURS_A_WEEK
from skott_ray.simulator.markets.modelled.conditions import Truth, drift_streams, log_drift, log_noise
from skott_ray.simulator.markets.modelled.frontier import Frontiers, best_entry
from skott_ray.simulator.markets.modelled.model import MarketModel
from skott_ray.support.kernels.compiling import in_place, inlined, running
from skott_ray.support.kernels.elementary import exp, log
from skott_ray.support.kernels.randomness import Purpose, stream

_BINS_A_UNIT = 256  # of log yield
_BINS = 16 * _BINS_A_UNIT  # around the yield of the object that offers most
_WORTHS = 32 * _BINS_A_UNIT  # tabulated, around a worth of 1
_MOST_FRONTIERS = 16
_LEAST_OBJECT_HOURS = 20_000  # fewer do not repay the search through the bins
_DRIFT_STEPS = 32  # exact values in each period of the drift
_LANES = 8  # objects are padded to a multiple of this, so that vector instructions take them all


class Purchases(NamedTuple):
    """A value for each repetition."""

    prices: np.ndarray
    results: np.ndarray
    spend: np.ndarray
    sampled_surplus: np.ndarray  # results less spend over the price, in the sampled hours alone


class _Noise(NamedTuple):
    volume: float
    price: float
    drift: float
    drift_hours: int


class _Room(NamedTuple):
    """A value for each media object, in the hour at hand."""

    lower_bin: np.ndarray
    lower: np.ndarray  # the parts of its offer that go to that bin and to the next
    upper: np.ndarray
    own_place: np.ndarray  # among the bins, before cycles, noise and drift
    drift: np.ndarray  # the exact values before and after the hour
    next_drift: np.ndarray


def suits(model: MarketModel, frontiers: Frontiers) -> bool:
    settings, campaign = model.settings, model.campaign
    is_noisy = settings.volume_noise or settings.price_noise or settings.ctr_drift
    is_large = campaign.size * campaign.hours >= _LEAST_OBJECT_HOURS
    return bool(is_noisy and is_large and not settings.changes and len(frontiers.guide_shift) <= _MOST_FRONTIERS)


class YieldHistogram:
    def __init__(self, model: MarketModel, frontiers: Frontiers) -> None:
        self.model, settings = model, model.settings
        self._noise = _Noise(settings.volume_noise, settings.price_noise, settings.ctr_drift, settings.drift_hours)
        self._weeks = model.traffic * model.ctr_cycle, model.ctr_cycle / model.price_cycle
        self._gains, self._costs = np.empty((2, len(frontiers.guide_shift), _WORTHS))
        _tabulate(self._gains, self._costs, frontiers)
        self._first_bins = np.pad(_BINS * frontiers.of_object, (0, -model.campaign.size % _LANES))
        self._bins = np.empty((len(self._gains), _BINS))
        self._room = _Room(np.empty(len(self._first_bins), np.uint64), *np.empty((5, len(self._first_bins))))

    def estimate(self, truth: Truth, results_per_click: np.ndarray, sampled_hours: np.ndarray) -> Purchases:
        campaign, base = self.model.campaign, truth.base
        rates = base.ctr * results_per_click
        offers, yields = np.zeros((2, len(rates), len(self._first_bins)))
        offers[:, : campaign.size] = base.inventory * rates
        yields[:, : campaign.size] = 1000.0 * rates / (base.price * self.model.terms.markup)
        every_hour, estimate = np.arange(campaign.hours), Purchases(*np.empty((len(Purchases._fields), len(rates))))
        bins, room = self._bins, self._room
        with running("compiled"):  # their arrays are small, but not their work
            for row, key in enumerate(truth.keys):
                centre = yields[row, offers[row].argmax()] or 1.0
                market = offers[row], yields[row] / centre, self._first_bins, *self._weeks, self._noise, key
                _fill(bins.ravel(), room, *market, every_hour)
                shift, price, results, spend = _search(bins, self._gains, self._costs, centre, campaign.budget)
                _fill(bins.ravel(), room, *market, sampled_hours)
                sampled_results, sampled_cost = _bought(bins, self._gains, self._costs, shift, 0, _BINS)
                estimate.prices[row], estimate.results[row], estimate.spend[row] = price, results, spend
                estimate.sampled_surplus[row] = sampled_results - sampled_cost
        return estimate


@in_place
def _tabulate(gains: np.ndarray, costs: np.ndarray, table: Frontiers) -> None:
    """The part of an offer that is bought at each worth, and its cost counted in results."""
    for f in range(gains.shape[0]):
        for step in range(_WORTHS):
            worth = exp((step - _WORTHS // 2) / _BINS_A_UNIT)
            point = table.hull_point[best_entry(table, f, worth)]
            gains[f, step], costs[f, step] = table.gain[point], table.cost[point] / worth


@inlined
def _rough_exp(x: float) -> float:
    """Good to a part in a million for |x| up to 1.5, in a third of the time."""
    u = x * (1 / 64)
    return (1.0 + u + u * u * (1 / 2 + u * (1 / 6))) ** 64


@in_place
def _fill(
    bins: np.ndarray,
    room: _Room,
    offers: np.ndarray,
    yields: np.ndarray,
    first_bins: np.ndarray,
    weekly_offer: np.ndarray,
    weekly_yield: np.ndarray,
    noise: _Noise,
    key: np.uint64,
    hours: np.ndarray,
) -> None:
    """Add up one repetition's offers in the given hours, which ascend."""
    lower_bin, lower, upper, own_place, drift, next_drift = room
    for b in range(len(bins)):
        bins[b] = 0.0
    for i in range(len(offers)):
        own_place[i] = _BINS // 2 + _BINS_A_UNIT * log(yields[i])
        drift[i] = next_drift[i] = 0.0
    log_factor, place = lower, upper  # until they are worked out
    phases, knots = drift_streams(key)
    stride, reached = max(noise.drift_hours // _DRIFT_STEPS, 1), -1
    for h in range(len(hours)):
        hour = hours[h]
        for step in range(max(reached + 1, hour // stride), hour // stride + 2 if noise.drift else 0):
            elapsed, reached = step * stride / noise.drift_hours, step
            for i in range(len(offers)):
                drift[i], next_drift[i] = next_drift[i], log_drift(noise.drift, elapsed, phases, knots, i)
        along, hour_yield = hour % stride / stride, log(weekly_yield[hour % HOURS_A_WEEK])
        volumes, prices = stream(key, hour, Purpose.VOLUME_NOISE.value), stream(key, hour, Purpose.PRICE_NOISE.value)
        for i in range(len(offers)):
            drifted = drift[i] + along * (next_drift[i] - drift[i])
            log_factor[i] = drifted + log_noise(noise.volume, volumes, i)
            place[i] = own_place[i] + _BINS_A_UNIT * (hour_yield + drifted - log_noise(noise.price, prices, i))
        hour_offer = weekly_offer[hour % HOURS_A_WEEK]
        for i in range(len(offers)):
            within, offer = min(max(place[i], 0.0), _BINS - 2.0), offers[i] * hour_offer * _rough_exp(log_factor[i])
            upper[i] = offer * (within - np.floor(within))
            lower[i], lower_bin[i] = offer - upper[i], first_bins[i] + np.int64(within)
        for i in range(len(offers)):
            b, for_lower, for_upper = lower_bin[i], lower[i], upper[i]
            bins[b] += for_lower
            bins[b + np.uint64(1)] += for_upper


@in_place
def _bought(
    bins: np.ndarray, gains: np.ndarray, costs: np.ndarray, shift: int, first: int, stop: int
) -> tuple[float, float]:
    """The results, and the spend over the price, when bin 0 has the worth of the tables' entry `shift`."""
    results = cost = 0.0
    for f in range(bins.shape[0]):
        for b in range(first, stop):
            offer, step = bins[f, np.uint64(b)], np.uint64(min(max(b + shift, 0), _WORTHS - 1))
            results += offer * gains[f, step]
            cost += offer * costs[f, step]
    return results, cost


@in_place
def _search(
    bins: np.ndarray, gains: np.ndarray, costs: np.ndarray, centre: float, budget: float
) -> tuple[int, float, float, float]:
    """The least shift at which the budget is spent, with its price, results and spend."""
    first, stop = _BINS, 0
    for f in range(bins.shape[0]):
        for b in range(_BINS):
            first, stop = (min(first, b), max(stop, b + 1)) if bins[f, b] > 0.0 else (first, stop)
    shift, step = _WORTHS - _BINS // 2, _WORTHS // 2
    found = shift, 1.0, 0.0, 0.0
    while step:
        price = exp((shift - step + _BINS // 2 - _WORTHS // 2) / _BINS_A_UNIT) / centre
        results, cost = _bought(bins, gains, costs, shift - step, first, stop)
        if cost * price >= budget:
            shift -= step
            found = shift, price, results, cost * price
        step //= 2
    return found
