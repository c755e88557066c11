"""The true CTR, inventory and price level of every media object at any hour.

Each hour is computed from keys alone, never from the hour before, because a partition skips 23 hours in 24.
"""

import math
from typing import NamedTuple

import numpy as np

from skott_ray.campaign import HOURS_A_WEEK
from skott_ray.simulator.markets.modelled.model import Changes, MarketModel
from skott_ray.support.kernels.compiling import in_place, inlined
from skott_ray.support.kernels.elementary import exp
from skott_ray.support.kernels.randomness import Purpose, bell, derive, lasting_uniforms, stream, uniform

_DRAWN = {"ctr": Purpose.CTR, "inventory": Purpose.INVENTORY, "median_price": Purpose.PRICE}
_DRAWN_FOR_CONVERSIONS = {"conversion_rate": Purpose.CONVERSION_RATE, "conversion_value": Purpose.CONVERSION_VALUE}


class Conditions(NamedTuple):
    """Arrays of shape (rows, media objects)."""

    ctr: np.ndarray
    inventory: np.ndarray
    price: np.ndarray


class Truth:
    """What a batch's repetitions drew, and how it moves over time."""

    def __init__(self, model: MarketModel, keys: np.ndarray) -> None:
        self.model, self.keys = model, keys
        purposes = _DRAWN | (_DRAWN_FOR_CONVERSIONS if model.has_conversions else {})
        distinct, of_row = np.unique(keys, return_inverse=True)  # a repetition's partitions share its draws
        luck = lasting_uniforms(distinct, purposes.values(), model.campaign.size)
        drawn = [self._values(key, draws)[of_row] for key, draws in zip(purposes, luck, strict=True)]
        self.base = Conditions(*drawn[: len(_DRAWN)])
        if model.has_histograms:
            self.base.price.fill(1.0)
        if model.has_conversions:
            self.conversion_rate, self.conversion_value = drawn[len(_DRAWN) :]
        self._is_constant, self._every_row = model.is_constant, np.arange(len(keys))

    def _values(self, key: str, draws: np.ndarray) -> np.ndarray:
        low, high = getattr(self.model.settings, key) or (0.0, 0.0)
        values = low + (high - low) * draws
        known = self.model.known.get(key)
        return values if known is None else np.where(np.isnan(known), values, known)

    def at(self, hours: np.ndarray, traffic: np.ndarray | None = None) -> Conditions:
        """The conditions at each row's hour. `traffic` stands in for the model's weekly factors."""
        if self._is_constant and traffic is None:
            return self.base
        return self.of_rows(self._every_row, hours, traffic)

    def of_rows(self, rows: np.ndarray, hours: np.ndarray, traffic: np.ndarray | None = None) -> Conditions:
        """The same for any pairs of a row and an hour."""
        model, settings, keys = self.model, self.model.settings, self.keys[rows]
        now = Conditions(*(np.empty((len(rows), model.campaign.size)) for _ in Conditions._fields))
        if settings.ctr_drift:
            _fill_drift(now.ctr, settings.ctr_drift, settings.drift_hours, keys, hours)
        if settings.volume_noise:
            _fill_noise(now.inventory, settings.volume_noise, keys, hours, Purpose.VOLUME_NOISE.value)
        if settings.price_noise:
            _fill_noise(now.price, settings.price_noise, keys, hours, Purpose.PRICE_NOISE.value)
        weeks = model.ctr_cycle, model.traffic if traffic is None else traffic, model.price_cycle
        spreads = settings.ctr_drift, settings.volume_noise, settings.price_noise
        for values, base, week, spread in zip(now, self.base, weeks, spreads, strict=True):
            if spread:
                _exponentiate(values.ravel())
            _scale(values, spread > 0, base, week, rows, hours)
        if settings.changes:
            _apply_changes(now, model.changes, model.terms.dsp, keys, hours)
        np.minimum(now.ctr, 1.0, out=now.ctr)
        return now


@in_place
def _exponentiate(values: np.ndarray) -> None:
    for i in range(len(values)):
        values[i] = exp(values[i])


@in_place
def _scale(
    values: np.ndarray, holds_factors: bool, base: np.ndarray, week: np.ndarray, rows: np.ndarray, hours: np.ndarray
) -> None:
    for pair in range(len(rows)):
        row, cycle = rows[pair], week[hours[pair] % HOURS_A_WEEK]
        for i in range(base.shape[1]):
            values[pair, i] = base[row, i] * cycle * (values[pair, i] if holds_factors else 1.0)


@inlined
def _log_factor(spread: float, score: float) -> float:
    """The factor has a mean of 1."""
    return spread * (score - spread / 2)


@inlined
def log_noise(spread: float, hour_stream: np.uint64, i: int) -> float:
    """The logarithm of a media object's factor, which is drawn anew each hour."""
    return _log_factor(spread, bell(derive(hour_stream, i)))


@inlined
def drift_streams(key: np.uint64) -> tuple[np.uint64, np.uint64]:
    return stream(key, 0, Purpose.DRIFT_PHASE.value), stream(key, 0, Purpose.DRIFT.value)


@inlined
def log_drift(spread: float, periods: float, phases: np.uint64, knots: np.uint64, i: int) -> float:
    """Glide between independent draws that lie a period apart, each object on its own phase, at constant variance."""
    position = periods + uniform(derive(phases, i))
    knot = np.int64(position)
    after, key = position - knot, derive(knots, i)
    score = (1 - after) * bell(derive(key, knot)) + after * bell(derive(key, knot + 1))
    return _log_factor(spread, score / math.sqrt((1 - after) ** 2 + after**2))


@in_place
def _fill_noise(logs: np.ndarray, spread: float, keys: np.ndarray, hours: np.ndarray, purpose: int) -> None:
    for row in range(logs.shape[0]):
        hour_stream = stream(keys[row], hours[row], purpose)
        for i in range(logs.shape[1]):
            logs[row, i] = log_noise(spread, hour_stream, i)


@in_place
def _fill_drift(logs: np.ndarray, spread: float, period: int, keys: np.ndarray, hours: np.ndarray) -> None:
    for row in range(logs.shape[0]):
        (phases, knots), periods = drift_streams(keys[row]), hours[row] / period
        for i in range(logs.shape[1]):
            logs[row, i] = log_drift(spread, periods, phases, knots, i)


@in_place
def _apply_changes(now: Conditions, changes: Changes, dsp: np.ndarray, keys: np.ndarray, hours: np.ndarray) -> None:
    for row in range(len(keys)):
        for c in range(len(changes.hour)):
            if not changes.hour[c] <= hours[row] < changes.until[c]:
                continue
            key = stream(keys[row], c, Purpose.CHANGE.value)
            listed = changes.starts[c + 1] - changes.starts[c]
            for member in range(listed or len(dsp)):
                i = changes.members[changes.starts[c] + member] if listed else member
                if (changes.dsp[c] < 0 or changes.dsp[c] == dsp[i]) and uniform(derive(key, i)) < changes.share[c]:
                    now.ctr[row, i] *= changes.ctr[c]
                    now.inventory[row, i] *= changes.inventory[c]
                    now.price[row, i] *= changes.price[c]
