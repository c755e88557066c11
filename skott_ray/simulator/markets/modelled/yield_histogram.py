"""A fast estimate of the ceiling of a large, noisy market.

Where no bound on bids binds, only two things matter about an object-hour: its supply, the results that all of its
auctions would bring, and its yield, the results per unit of money at its price level. So one pass adds up the supply in
narrow bins of log yield, and the marginal cost is then searched on the bins. Each supply is shared between the two
nearest bins, which can only raise the bound.

Bounds on bids and the cap on CTR are left out, and drift is interpolated. The caller checks what that has cost.
"""

from typing import NamedTuple

import numpy as np

from skott_ray.campaign import HOURS_A_WEEK
from skott_ray.simulator.markets.conditions import GroundTruth, drift_streams, log_drift, log_noise
from skott_ray.simulator.markets.frontier import Frontiers, best_vertex, count_frontiers
from skott_ray.simulator.markets.model import MarketModel
from skott_ray.support.kernels.compiling import in_place, inlined
from skott_ray.support.kernels.elementary import exp, log
from skott_ray.support.kernels.randomness import Purpose, stream

# A bin's value, as `frontier` has it, is its yield times the marginal cost. Yields and values have the same logarithmic
# grid, so a change of the marginal cost only shifts the bins along the table of values.
_BINS_PER_UNIT = 256  # of the natural logarithm
_BINS = 16 * _BINS_PER_UNIT  # centred on the yield of the object with the most supply
_VALUES = 32 * _BINS_PER_UNIT  # centred on a value of 1
_MAX_FRONTIERS = 16
_MIN_OBJECT_HOURS = 20_000  # fewer do not repay the search through the bins
_DRIFT_STEPS = 32  # exact values in each period of the drift
_LANES = 8  # objects are padded to a multiple of this, so that vector instructions take them all


class Estimate(NamedTuple):
    """What the ideal bidder buys according to the histogram, with a value for each repetition."""

    marginal_cost: np.ndarray  # the lowest at which the budget is spent
    results: np.ndarray
    spend: np.ndarray
    sampled_surplus: np.ndarray  # results - spend / marginal cost, in the sampled hours alone


class _Dynamics(NamedTuple):
    """How supply and yield move from hour to hour."""

    weekly_supply: np.ndarray  # a factor for each hour of the week
    weekly_yield: np.ndarray
    volume_noise: float
    price_noise: float
    ctr_drift: float
    drift_hours: int


class _Repetition(NamedTuple):
    """One repetition's media objects in an average hour, padded to a multiple of `_LANES`."""

    key: np.uint64
    supply: np.ndarray
    relative_yield: np.ndarray  # over the yield of the middle bin
    first_bin: np.ndarray  # where the histogram of the object's frontier starts


class _Scratch(NamedTuple):
    """Working arrays with a value for each media object, in the hour at hand."""

    lower_bin: np.ndarray
    lower_supply: np.ndarray  # what goes to that bin
    upper_supply: np.ndarray  # what goes to the next
    base_position: np.ndarray  # among the bins, before cycles, noise and drift
    drift_before: np.ndarray  # the exact log drift at the steps before and after the hour
    drift_after: np.ndarray


def suits_histogram(model: MarketModel, frontiers: Frontiers) -> bool:
    """Return whether a yield histogram can describe this market, and is likely to save time on it."""
    is_large = model.campaign.size * model.campaign.hours >= _MIN_OBJECT_HOURS
    is_simple = not model.settings.changes and count_frontiers(frontiers) <= _MAX_FRONTIERS
    has_shared_hours = model.traffic.shape[1] == 1
    return model.is_noisy and is_large and is_simple and has_shared_hours


class YieldHistogram:
    """A histogram for each frontier of a market, which is refilled for one repetition after another."""

    def __init__(self, model: MarketModel, frontiers: Frontiers) -> None:
        settings = model.settings
        self.model = model
        self._dynamics = _Dynamics(
            weekly_supply=model.traffic[:, 0] * model.ctr_cycle,
            weekly_yield=model.ctr_cycle / model.price_cycle,
            volume_noise=settings.volume_noise,
            price_noise=settings.price_noise,
            ctr_drift=settings.ctr_drift,
            drift_hours=settings.drift_hours,
        )
        histograms = count_frontiers(frontiers)
        self._bins = np.empty((histograms, _BINS))
        self._gains = np.empty((histograms, _VALUES))
        self._costs = np.empty((histograms, _VALUES))
        _tabulate_purchases(self._gains, self._costs, frontiers)
        padding = -model.campaign.size % _LANES
        self._first_bin = np.pad(_BINS * frontiers.frontier_index, (0, padding))
        padded_size = len(self._first_bin)
        self._scratch = _Scratch(np.empty(padded_size, np.uint64), *np.empty((5, padded_size)))

    def estimate(self, truth: GroundTruth, results_per_click: np.ndarray, sampled_hours: np.ndarray) -> Estimate:
        """Return what each repetition buys with the budget. `sampled_hours`, ascending, are for the caller's check."""
        campaign = self.model.campaign
        rows = len(truth.keys)
        result_rates = truth.base.ctr * results_per_click
        supply = np.zeros((rows, len(self._first_bin)))
        yields = np.zeros_like(supply)
        supply[:, : campaign.size] = truth.base.inventory * result_rates
        yields[:, : campaign.size] = 1000.0 * result_rates / (truth.base.price * self.model.terms.markup)

        all_hours = np.arange(campaign.hours)
        bins = self._bins
        estimate = Estimate(np.empty(rows), np.empty(rows), np.empty(rows), np.empty(rows))
        for row, key in enumerate(truth.keys):
            middle_yield = yields[row, supply[row].argmax()] or 1.0
            repetition = _Repetition(key, supply[row], yields[row] / middle_yield, self._first_bin)

            _fill_bins(bins.ravel(), self._scratch, repetition, self._dynamics, all_hours)
            shift, cost, results, spend = _search(bins, self._gains, self._costs, middle_yield, campaign.budget)
            estimate.marginal_cost[row] = cost
            estimate.results[row] = results
            estimate.spend[row] = spend

            _fill_bins(bins.ravel(), self._scratch, repetition, self._dynamics, sampled_hours)
            sampled_results, sampled_cost = _buy(bins, self._gains, self._costs, shift, 0, _BINS)
            estimate.sampled_surplus[row] = sampled_results - sampled_cost
        return estimate


@in_place
def _tabulate_purchases(gains: np.ndarray, costs: np.ndarray, frontiers: Frontiers) -> None:
    """Fill in, for each frontier and value, the fraction of a supply that is bought and its cost counted in results."""
    for f in range(gains.shape[0]):
        for step in range(_VALUES):
            value = exp((step - _VALUES // 2) / _BINS_PER_UNIT)
            point = frontiers.hull_point[best_vertex(frontiers, f, value)]
            gains[f, step] = frontiers.gain[point]
            costs[f, step] = frontiers.cost[point] / value


@inlined
def _rough_exp(x: float) -> float:
    """Return exp(x) to a part in a million for |x| up to 1.5, in a third of the time."""
    u = x * (1 / 64)
    return (1.0 + u + u * u * (1 / 2 + u * (1 / 6))) ** 64


@in_place
def _fill_bins(
    bins: np.ndarray, scratch: _Scratch, repetition: _Repetition, dynamics: _Dynamics, hours: np.ndarray
) -> None:
    """Set `bins` to one repetition's supply in the given hours, which ascend.

    Each step is a loop of its own over the objects, so that all but the last use vector instructions.
    """
    lower_bin, lower_supply, upper_supply, base_position, drift_before, drift_after = scratch
    key, base_supply, relative_yield, first_bin = repetition
    objects = len(base_supply)
    # Two arrays are borrowed until they get their own values.
    log_supply_factor = lower_supply
    position = upper_supply

    for b in range(len(bins)):
        bins[b] = 0.0
    for i in range(objects):
        base_position[i] = _BINS // 2 + _BINS_PER_UNIT * log(relative_yield[i])
        drift_before[i] = 0.0
        drift_after[i] = 0.0
    phase_stream, knot_stream = drift_streams(key)
    step_hours = max(dynamics.drift_hours // _DRIFT_STEPS, 1)
    latest_step = -1

    for h in range(len(hours)):
        hour = hours[h]

        # Bring the exact drift up to the steps on either side of the hour.
        if dynamics.ctr_drift:
            step_before = hour // step_hours
            for step in range(max(latest_step + 1, step_before), step_before + 2):
                periods = step * step_hours / dynamics.drift_hours
                latest_step = step
                for i in range(objects):
                    drift_before[i] = drift_after[i]
                    drift_after[i] = log_drift(dynamics.ctr_drift, periods, phase_stream, knot_stream, i)

        # Find each object's supply and its position among the bins.
        step_fraction = hour % step_hours / step_hours
        log_cycle = log(dynamics.weekly_yield[hour % HOURS_A_WEEK])
        volume_stream = stream(key, hour, Purpose.VOLUME_NOISE.value)
        price_stream = stream(key, hour, Purpose.PRICE_NOISE.value)
        for i in range(objects):
            drift = drift_before[i] + step_fraction * (drift_after[i] - drift_before[i])
            log_supply_factor[i] = drift + log_noise(dynamics.volume_noise, volume_stream, i)
            log_yield_factor = log_cycle + drift - log_noise(dynamics.price_noise, price_stream, i)
            position[i] = base_position[i] + _BINS_PER_UNIT * log_yield_factor

        # Share the supply between the two nearest bins.
        supply_cycle = dynamics.weekly_supply[hour % HOURS_A_WEEK]
        for i in range(objects):
            clipped = min(max(position[i], 0.0), _BINS - 2.0)
            supply = base_supply[i] * supply_cycle * _rough_exp(log_supply_factor[i])
            upper = supply * (clipped - np.floor(clipped))
            upper_supply[i] = upper
            lower_supply[i] = supply - upper
            lower_bin[i] = first_bin[i] + np.int64(clipped)
        for i in range(objects):
            b = lower_bin[i]
            lower = lower_supply[i]
            upper = upper_supply[i]
            bins[b] += lower
            bins[b + np.uint64(1)] += upper


@in_place
def _buy(
    bins: np.ndarray, gains: np.ndarray, costs: np.ndarray, shift: int, first: int, stop: int
) -> tuple[float, float]:
    """Return the results, and the spend over the marginal cost, of the bins from `first` up to `stop`.

    Bin `b` has the value of entry `b + shift` of the tables.
    """
    results = 0.0
    cost = 0.0
    for f in range(bins.shape[0]):
        for b in range(first, stop):
            supply = bins[f, np.uint64(b)]
            step = np.uint64(min(max(b + shift, 0), _VALUES - 1))
            results += supply * gains[f, step]
            cost += supply * costs[f, step]
    return results, cost


@in_place
def _search(
    bins: np.ndarray, gains: np.ndarray, costs: np.ndarray, middle_yield: float, budget: float
) -> tuple[int, float, float, float]:
    """Return the least shift at which the budget is spent, with its marginal cost, results and spend.

    If no shift spends it, the results and the spend are 0, which fails the caller's check.
    """
    first = _BINS
    stop = 0
    for f in range(bins.shape[0]):
        for b in range(_BINS):
            if bins[f, b] > 0.0:
                first = min(first, b)
                stop = max(stop, b + 1)

    shift = _VALUES - _BINS // 2
    found = (shift, 1.0, 0.0, 0.0)
    step = _VALUES // 2
    while step:
        tried = shift - step
        marginal_cost = exp((tried + _BINS // 2 - _VALUES // 2) / _BINS_PER_UNIT) / middle_yield
        results, cost = _buy(bins, gains, costs, tried, first, stop)
        spend = cost * marginal_cost
        if spend >= budget:
            shift = tried
            found = (shift, marginal_cost, results, spend)
        step //= 2
    return found
