"""Rates of rare events, such as clicks per impression, learned across media objects and hours.

Each object has a gamma-Poisson estimate whose prior is fitted to all objects (empirical Bayes). It is kept twice, with
a long and a short memory. How far to trust the short one is learned by regressing the long one's errors on their
difference, for each object and for all together: steady rates use all their data, and changed ones are followed.
"""

import math
from typing import NamedTuple

import numpy as np

from skott_ray.algorithms.base import Batch
from skott_ray.compiled import inlined, kernel

# The variance that a log rate is taken to gain in an hour, by the long and the short memory.
_SLOW_WANDER = 1e-5
_FAST_WANDER = 3e-3
_TRUST_MEMORY_HOURS = 100.0
_TRUST_PRIOR = 0.15
_TRUST_PRIOR_WEIGHT = 3.0
# The squared coefficient of variation between objects that is assumed at first, and how many objects that counts for.
_PRIOR_DISPERSION = 0.3
_PRIOR_OBJECTS = 3.0
_HOUR_PRIOR_EVENTS = 100.0


class Rates(NamedTuple):
    estimate: np.ndarray  # per object, for an average hour; all 1 until the first event
    evidence: np.ndarray  # the events, real and prior, behind it
    slow_events: np.ndarray
    slow_exposure: np.ndarray
    slow: np.ndarray
    fast_events: np.ndarray
    fast_exposure: np.ndarray
    fast: np.ndarray
    agreement: np.ndarray  # the two sums of the regression
    divergence: np.ndarray
    mean: np.ndarray  # per row: the prior's mean, and its worth in events
    strength: np.ndarray
    hour_events: np.ndarray  # per row and hour of the day
    hour_expected: np.ndarray

    @classmethod
    def start(cls, batch: Batch) -> "Rates":
        strength = 1 / _PRIOR_DISPERSION
        return cls(**{name: batch.per_object() for name in cls._fields})._replace(
            estimate=batch.per_object(1.0),
            evidence=batch.per_object(strength),
            mean=batch.per_row(),
            strength=batch.per_row(strength),
            hour_events=np.full((batch.rows, 24), _HOUR_PRIOR_EVENTS),
            hour_expected=np.full((batch.rows, 24), _HOUR_PRIOR_EVENTS),
        )


@inlined
def hour_factor(rates: Rates, row: int, hour: int) -> float:
    """How this hour of the day compares with the average one, for all objects."""
    return rates.hour_events[row, hour % 24] / rates.hour_expected[row, hour % 24]


@kernel
def update(
    rates: Rates, events: np.ndarray, exposure: np.ndarray, measured: np.ndarray, hours: np.ndarray, step_hours: int
) -> None:
    memory = math.exp(-step_hours / _TRUST_MEMORY_HOURS)
    for row in range(events.shape[0]):
        factor, strength = hour_factor(rates, row, hours[row]), rates.strength[row]
        all_events = all_expected = agreement = divergence = 0.0
        for i in range(events.shape[1]):
            seen = measured[row, i] and exposure[row, i] > 0.0
            count, trials = (events[row, i], exposure[row, i] * factor) if seen else (0.0, 0.0)
            slow, fast = rates.slow[row, i], rates.fast[row, i]
            difference = (fast - slow) / max(fast, slow, 1e-300)
            rates.agreement[row, i] = memory * rates.agreement[row, i] + difference * (count - slow * trials)
            rates.divergence[row, i] = memory * rates.divergence[row, i] + difference * (fast - slow) * trials
            agreement += rates.agreement[row, i]
            divergence += rates.divergence[row, i]
            all_events += count
            all_expected += rates.estimate[row, i] * trials
            kept = 1.0 / (1.0 + _SLOW_WANDER * step_hours * (rates.slow_events[row, i] + strength))
            rates.slow_events[row, i] = kept * rates.slow_events[row, i] + count
            rates.slow_exposure[row, i] = kept * rates.slow_exposure[row, i] + trials
            kept = 1.0 / (1.0 + _FAST_WANDER * step_hours * (rates.fast_events[row, i] + strength))
            rates.fast_events[row, i] = kept * rates.fast_events[row, i] + count
            rates.fast_exposure[row, i] = kept * rates.fast_exposure[row, i] + trials
        if step_hours == 1 and rates.mean[row] > 0.0:
            _learn_hour(rates, row, hours[row] % 24, all_events, all_expected / factor)
        _fit_prior(rates, row)
        if rates.mean[row] > 0.0:
            trust = (agreement + _TRUST_PRIOR_WEIGHT * _TRUST_PRIOR) / (divergence + _TRUST_PRIOR_WEIGHT)
            _estimate(rates, row, min(max(trust, 0.0), 1.0))


@inlined
def _learn_hour(rates: Rates, row: int, hour: int, events: float, expected: float) -> None:
    # One hour's surprise may be a change and not a cycle, so however large, it weighs no more than the prior.
    weight = min(1.0, _HOUR_PRIOR_EVENTS / max(expected, events, 1.0))
    rates.hour_events[row, hour] += weight * events
    rates.hour_expected[row, hour] += weight * expected


@inlined
def _fit_prior(rates: Rates, row: int) -> None:
    """One round of the weighted method of moments. Epoch by epoch it converges."""
    objects, mean, strength = rates.estimate.shape[1], rates.mean[row], rates.strength[row]
    if mean <= 0.0:
        events = rates.slow_events[row].sum()
        rates.mean[row] = events / rates.slow_exposure[row].sum() if events > 0.0 else 0.0
        return
    weights = relative = squared_weights = excess = 0.0
    for i in range(objects):
        events, expected = rates.slow_events[row, i], mean * rates.slow_exposure[row, i]
        inverse = 1.0 / (expected + strength)
        weights += expected * inverse
        relative += events * inverse
        squared_weights += (expected * inverse) ** 2
        excess += ((events - expected) ** 2 - events) * inverse * inverse
    if relative > 0.0 and weights > 0.0:
        rates.mean[row] = mean * relative / weights
    dispersion = (excess + _PRIOR_OBJECTS * _PRIOR_DISPERSION) / (squared_weights + _PRIOR_OBJECTS)
    rates.strength[row] = 1.0 / min(max(dispersion, 0.03), 2.0)


@inlined
def _estimate(rates: Rates, row: int, common_trust: float) -> None:
    strength = rates.strength[row]
    prior_exposure = strength / rates.mean[row]
    for i in range(rates.estimate.shape[1]):
        slow = (rates.slow_events[row, i] + strength) / (rates.slow_exposure[row, i] + prior_exposure)
        fast = (rates.fast_events[row, i] + strength) / (rates.fast_exposure[row, i] + prior_exposure)
        trust = (rates.agreement[row, i] + _TRUST_PRIOR_WEIGHT * common_trust) / (
            rates.divergence[row, i] + _TRUST_PRIOR_WEIGHT
        )
        trust = min(max(trust, 0.0), 1.0)
        rates.slow[row, i], rates.fast[row, i] = slow, fast
        rates.estimate[row, i] = slow + trust * (fast - slow)
        rates.evidence[row, i] = strength + (1 - trust) * rates.slow_events[row, i] + trust * rates.fast_events[row, i]
