"""The true CTR, inventory and price level of every media object at any hour.

    value = the repetition's draw x weekly cycle x noise or drift x the changes that hold

Each hour is computed from random keys alone, never from the hour before, because a partition skips 23 hours in 24.
"""

import math
from typing import NamedTuple

import numpy as np

from skott_ray.campaign import HOURS_A_WEEK
from skott_ray.simulator.markets.model import Changes, MarketModel
from skott_ray.support.kernels.compiling import in_place, inlined
from skott_ray.support.kernels.elementary import exp
from skott_ray.support.kernels.randomness import Purpose, bell, derive, lasting_uniforms, stream, uniform

# The settings that are drawn once in each repetition, and the random stream of each.
_AUCTION_DRAWS = {"ctr": Purpose.CTR, "inventory": Purpose.INVENTORY, "median_price": Purpose.PRICE}
_CONVERSION_DRAWS = {"conversion_rate": Purpose.CONVERSION_RATE, "conversion_value": Purpose.CONVERSION_VALUE}


class Conditions(NamedTuple):
    """The state of the market in an hour or an epoch, in arrays of shape (rows, media objects)."""

    ctr: np.ndarray  # the mean over all auctions
    inventory: np.ndarray  # the number of auctions; on a response curve, of usual days
    price: np.ndarray  # the price level, in whose units the bid landscape is stated


class GroundTruth:
    """What the repetitions of a batch drew, and how it moves over time. No algorithm may see it.

    Attributes:
        model: The market.
        keys: Each row's random key. The partitions of a repetition have the same key.
        base: The conditions of an average hour, before cycles, noise, drift and changes.
        conversion_rate: Conversions per click, as (rows, media objects). Set only if the market has conversions.
        conversion_value: The value of a conversion, likewise.
    """

    def __init__(self, model: MarketModel, keys: np.ndarray) -> None:
        self.model = model
        self.keys = keys
        drawn = _draw_objects(model, keys)
        self.base = Conditions(drawn["ctr"], drawn["inventory"], drawn["median_price"])
        if model.has_histograms:  # their prices are in money already
            self.base.price.fill(1.0)
        if model.has_conversions:
            self.conversion_rate = drawn["conversion_rate"]
            self.conversion_value = drawn["conversion_value"]
        self._is_constant = model.is_constant
        self._all_rows = np.arange(len(keys))

    def results_per_click(self) -> np.ndarray:
        """Return what a click is expected to bring in the campaign's KPI, as (rows, media objects)."""
        kpi = self.model.campaign.kpi
        if kpi == "clicks":
            return np.ones_like(self.base.ctr)
        if kpi == "conversions":
            return self.conversion_rate
        return self.conversion_rate * self.conversion_value

    def at(self, hours: np.ndarray, traffic: np.ndarray | None = None) -> Conditions:
        """Return the conditions at each row's hour, in arrays that must not be changed.

        `traffic` stands in for the model's.
        """
        if self._is_constant and traffic is None:
            return self.base
        return self.at_rows(self._all_rows, hours, traffic)

    def at_rows(self, rows: np.ndarray, hours: np.ndarray, traffic: np.ndarray | None = None) -> Conditions:
        """Return the conditions of row `rows[n]` at hour `hours[n]`, for each `n`. A row may come several times."""
        model = self.model
        settings = model.settings
        keys = self.keys[rows]
        shape = (len(rows), model.campaign.size)
        now = Conditions(np.empty(shape), np.empty(shape), np.empty(shape))

        # Where there is drift or noise, the array first holds its factors.
        if settings.ctr_drift:
            _fill_log_drift(now.ctr, settings.ctr_drift, settings.drift_hours, keys, hours)
            _exponentiate(now.ctr.ravel())
        if settings.volume_noise:
            _fill_log_noise(now.inventory, settings.volume_noise, keys, hours, Purpose.VOLUME_NOISE.value)
            _exponentiate(now.inventory.ravel())
        if settings.price_noise:
            _fill_log_noise(now.price, settings.price_noise, keys, hours, Purpose.PRICE_NOISE.value)
            _exponentiate(now.price.ravel())

        if traffic is None:
            traffic = model.traffic
        _apply_cycle(now.ctr, settings.ctr_drift > 0, self.base.ctr, model.ctr_cycle[:, None], rows, hours)
        _apply_cycle(now.inventory, settings.volume_noise > 0, self.base.inventory, traffic, rows, hours)
        _apply_cycle(now.price, settings.price_noise > 0, self.base.price, model.price_cycle[:, None], rows, hours)
        if settings.changes:
            _apply_changes(now, model.changes, model.terms.dsp, keys, hours)
        np.minimum(now.ctr, 1.0, out=now.ctr)
        return now

    def over_epoch(self, hours: np.ndarray) -> Conditions:
        """Return the whole inventory of the epoch that starts at each row's hour, with its mean CTR and price level.

        The means weigh each hour by its inventory.
        """
        length = epoch_length(self.model, int(hours[0]))
        if length == 1 or self._is_constant:
            now = self.at(hours)
            return Conditions(now.ctr, now.inventory * length, now.price)
        epoch = Conditions(self.base.ctr.copy(), np.zeros_like(self.base.ctr), self.base.price.copy())
        for offset in range(length):
            _add_hour(epoch, self.at(hours + offset))
        return epoch


def epoch_length(model: MarketModel, hour: int) -> int:
    """Return how many hours the epoch that starts at `hour` has. The campaign's last day may be short."""
    return max(min(model.campaign.epoch_hours, model.campaign.hours - hour), 1)


def _draw_objects(model: MarketModel, keys: np.ndarray) -> dict[str, np.ndarray]:
    """Return each setting's true values as (rows, media objects): the known ones, or else draws from its range."""
    purposes = _AUCTION_DRAWS | _CONVERSION_DRAWS if model.has_conversions else _AUCTION_DRAWS
    repetition_keys, repetition_of_row = np.unique(keys, return_inverse=True)
    all_uniforms = lasting_uniforms(repetition_keys, purposes.values(), model.campaign.size)
    drawn = {}
    for setting, uniforms in zip(purposes, all_uniforms, strict=True):
        low, high = getattr(model.settings, setting) or (0.0, 0.0)  # only `conversion_rate` may have no range
        values = low + (high - low) * uniforms
        if setting in model.known:
            values = model.known.filled(setting, values)
        drawn[setting] = values[repetition_of_row]
    return drawn


def noise_factors(keys: np.ndarray, number: int, purpose: Purpose, spread: float, objects: int) -> np.ndarray:
    """Return the `number`-th set of log-normal factors with a mean of 1, as (rows, media objects)."""
    if not spread:
        return np.ones((len(keys), objects))
    factors = np.empty((len(keys), objects))
    _fill_log_noise(factors, spread, keys, np.full(len(keys), number), purpose.value)
    _exponentiate(factors.ravel())
    return factors


@inlined
def _log_factor(spread: float, z_score: float) -> float:
    """Return the logarithm of a log-normal factor with a mean of 1."""
    return spread * (z_score - spread / 2)


@inlined
def log_noise(spread: float, hour_stream: np.uint64, i: int) -> float:
    """Return the logarithm of media object `i`'s noise factor, which is drawn anew each hour."""
    return _log_factor(spread, bell(derive(hour_stream, i)))


@inlined
def drift_streams(key: np.uint64) -> tuple[np.uint64, np.uint64]:
    """Return a repetition's two random streams for `log_drift`: that of the phases, and that of the knots."""
    return stream(key, 0, Purpose.DRIFT_PHASE.value), stream(key, 0, Purpose.DRIFT.value)


@inlined
def log_drift(spread: float, periods: float, phase_stream: np.uint64, knot_stream: np.uint64, i: int) -> float:
    """Return the logarithm of media object `i`'s drift factor, `periods` times `drift_hours` after the start.

    The drift interpolates between independent draws (knots) that lie one period apart, and is rescaled so that its
    variance is constant. Each object has its own phase.
    """
    position = periods + uniform(derive(phase_stream, i))
    knot = np.int64(position)
    fraction = position - knot
    key = derive(knot_stream, i)
    interpolated = (1 - fraction) * bell(derive(key, knot)) + fraction * bell(derive(key, knot + 1))
    return _log_factor(spread, interpolated / math.sqrt((1 - fraction) ** 2 + fraction**2))


@in_place
def _fill_log_noise(logs: np.ndarray, spread: float, keys: np.ndarray, hours: np.ndarray, purpose: int) -> None:
    for row in range(logs.shape[0]):
        hour_stream = stream(keys[row], hours[row], purpose)
        for i in range(logs.shape[1]):
            logs[row, i] = log_noise(spread, hour_stream, i)


@in_place
def _fill_log_drift(logs: np.ndarray, spread: float, period: int, keys: np.ndarray, hours: np.ndarray) -> None:
    for row in range(logs.shape[0]):
        phase_stream, knot_stream = drift_streams(keys[row])
        periods = hours[row] / period
        for i in range(logs.shape[1]):
            logs[row, i] = log_drift(spread, periods, phase_stream, knot_stream, i)


@in_place
def _exponentiate(values: np.ndarray) -> None:
    for i in range(len(values)):
        values[i] = exp(values[i])


@in_place
def _apply_cycle(
    values: np.ndarray, holds_factors: bool, base: np.ndarray, week: np.ndarray, rows: np.ndarray, hours: np.ndarray
) -> None:
    """Set `values` to the base times the hour's factor in `week`, and times the factors that it holds, if any.

    `week` has a column for each media object, or one for all.
    """
    is_shared = week.shape[1] == 1
    for n in range(len(rows)):
        row = rows[n]
        hour = hours[n] % HOURS_A_WEEK
        shared_cycle = week[hour, 0]
        for i in range(base.shape[1]):
            cycle = shared_cycle if is_shared else week[hour, i]
            values[n, i] = base[row, i] * cycle * (values[n, i] if holds_factors else 1.0)


@in_place
def _apply_changes(now: Conditions, changes: Changes, dsp: np.ndarray, keys: np.ndarray, hours: np.ndarray) -> None:
    """Multiply `now` by the factors of each change that holds at the row's hour, for the objects that it strikes."""
    objects = len(dsp)
    for row in range(len(keys)):
        for c in range(len(changes.hour)):
            if not changes.hour[c] <= hours[row] < changes.until[c]:
                continue
            key = stream(keys[row], c, Purpose.CHANGE.value)  # not by hour, so it stays with the objects it struck
            listed = changes.starts[c + 1] - changes.starts[c]
            for member in range(listed or objects):
                i = changes.members[changes.starts[c] + member] if listed else member
                is_in_dsp = changes.dsp[c] < 0 or changes.dsp[c] == dsp[i]
                if is_in_dsp and uniform(derive(key, i)) < changes.share[c]:
                    now.ctr[row, i] *= changes.ctr[c]
                    now.inventory[row, i] *= changes.inventory[c]
                    now.price[row, i] *= changes.price[c]


@in_place
def _add_hour(epoch: Conditions, hour: Conditions) -> None:
    """Add an hour's inventory to the epoch's, and update the epoch's running means."""
    for row in range(epoch.ctr.shape[0]):
        for i in range(epoch.ctr.shape[1]):
            epoch.inventory[row, i] += hour.inventory[row, i]
            weight = hour.inventory[row, i] / max(epoch.inventory[row, i], 1e-300)
            epoch.ctr[row, i] += weight * (hour.ctr[row, i] - epoch.ctr[row, i])
            epoch.price[row, i] += weight * (hour.price[row, i] - epoch.price[row, i])
