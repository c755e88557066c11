"""Each media object's own hours: its traffic in each hour of the day, over what the shared daily cycle gives.

    factor = (strength + events) / (strength / mean + exposure)

That is a gamma-Poisson estimate, so an hour that never has traffic tends to 0. The prior's mean is the object's average
hour. Its strength is fitted to all of a row's objects: where they share one cycle, their factors stay near their means.
"""

from typing import NamedTuple

import numpy as np

from skott_ray.algorithms.dual.cpm import tuned
from skott_ray.algorithms.dual.cpm.shrinkage import dispersion_terms, fit_strength
from skott_ray.algorithms.rules import Batch
from skott_ray.support.kernels.compiling import in_place, inlined


class OwnHours(NamedTuple):
    """The estimates. A slot is an epoch of the day, so daily steps have only one, whose factor stays at 1."""

    events: np.ndarray  # for each slot, row and object: the impressions won, marked down for their noise
    exposure: np.ndarray  # the same: those that a factor of 1 would have brought
    mean: np.ndarray  # of the prior
    strength: np.ndarray  # the events that the prior counts for: the row's, repeated for its objects

    @classmethod
    def start(cls, batch: Batch) -> "OwnHours":
        """Return the estimates before any report."""
        slots = 24 // batch.schedule.epoch_hours
        shape = (slots, batch.rows, batch.campaign.size)
        strength = 1 / tuned.PRIOR_OWN_DISPERSION if slots > 1 else tuned.CERTAIN_STRENGTH
        return cls(np.zeros(shape), np.zeros(shape), batch.per_object(1.0), batch.per_object(strength))


@inlined
def own_factor(events: float, exposure: float, mean: float, strength: float) -> float:
    """Return the posterior mean of a factor."""
    return mean * (strength + events) / (strength + mean * exposure)


@inlined
def fill_own_factors(factors: np.ndarray, own: OwnHours, hour: int) -> None:
    """Fill in each object's factor in an hour."""
    events = own.events[hour % len(own.events)]
    exposure = own.exposure[hour % len(own.events)]
    for c in range(factors.size):
        factors.flat[c] = own_factor(events.flat[c], exposure.flat[c], own.mean.flat[c], own.strength.flat[c])


@inlined
def fill_own_variances(variances: np.ndarray, own: OwnHours, hour: int) -> None:
    """Fill in the variance of the logarithm of each object's factor in an hour."""
    events = own.events[hour % len(own.events)]
    for c in range(variances.size):
        variances.flat[c] = 1.0 / (own.strength.flat[c] + events.flat[c])


@inlined
def is_dark(own: OwnHours, hour: int, c: int) -> bool:
    """Return whether a cell has been bid for at this hour of the day, and has never won in it."""
    slot = hour % len(own.events)
    return own.events[slot].flat[c] == 0.0 and own.exposure[slot].flat[c] > 0.0


@inlined
def learn_own_hour(own: OwnHours, hour: int, won: np.ndarray, expected: np.ndarray) -> None:
    """Add a report on an hour. `expected` is what the present factors predicted for `won`."""
    events = own.events[hour % 24]
    exposure = own.exposure[hour % 24]
    for c in range(won.size):
        factor = own_factor(events.flat[c], exposure.flat[c], own.mean.flat[c], own.strength.flat[c])
        discount = 1.0 / (1.0 + tuned.OWN_PROCESS_VARIANCE * events.flat[c])
        events.flat[c] = discount * events.flat[c] + won.flat[c]
        exposure.flat[c] = discount * exposure.flat[c] + expected.flat[c] / factor


@in_place
def fit_own_prior(own: OwnHours, fits_strength: bool, scratch: np.ndarray) -> None:
    """Take one iteration of the fit of `mean`, and perhaps of `strength`. `scratch` holds four arrays to work in."""
    weighted_events = scratch[0]
    weighted_expected = scratch[1]
    excess_variances = scratch[2]
    counts = scratch[3]
    for c in range(counts.size):
        weighted_events.flat[c] = tuned.OWN_MEAN_INERTIA
        weighted_expected.flat[c] = tuned.OWN_MEAN_INERTIA
        excess_variances.flat[c] = 0.0
        counts.flat[c] = 0.0
    for slot in range(24):
        events = own.events[slot]
        exposure = own.exposure[slot]
        for c in range(counts.size):
            expected = own.mean.flat[c] * exposure.flat[c]
            weight = 1.0 / (expected + own.strength.flat[c])
            excess, count = dispersion_terms(events.flat[c], expected, weight)
            weighted_events.flat[c] += weight * events.flat[c]
            weighted_expected.flat[c] += weight * expected
            excess_variances.flat[c] += excess
            counts.flat[c] += count
    for c in range(counts.size):
        mean = own.mean.flat[c] * weighted_events.flat[c] / weighted_expected.flat[c]
        own.mean.flat[c] = max(mean, tuned.MIN_OWN_MEAN)
    if fits_strength:
        for row in range(len(counts)):
            _fit_strength_of_row(own, row, excess_variances, counts)


@inlined
def _fit_strength_of_row(own: OwnHours, row: int, excess_variances: np.ndarray, counts: np.ndarray) -> None:
    excess = 0.0
    count = 0.0
    for i in range(counts.shape[1]):
        excess += excess_variances[row, i]
        count += counts[row, i]
    strength = fit_strength(excess, count, tuned.PRIOR_OWN_DISPERSION, tuned.MIN_CYCLE_DISPERSION)
    for i in range(counts.shape[1]):
        own.strength[row, i] = strength
