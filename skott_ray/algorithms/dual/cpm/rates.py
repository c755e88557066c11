"""Rates of rare events, such as clicks per impression, learned across media objects and hours.

Each object has a gamma-Poisson estimate whose prior is fitted to all objects (empirical Bayes). It is kept twice, with
a long (slow) and a short (fast) memory, and the two are blended. The weight of the short one is learned by regressing
the long one's errors on their difference, for each object and for all together. So steady rates use all their data,
and changed ones are followed. All objects share a factor for each hour of the day, whose prior is fitted too.
"""

import math
from typing import NamedTuple

import numpy as np

from skott_ray.algorithms.dual.cpm import tuned
from skott_ray.algorithms.dual.cpm.shrinkage import dispersion_terms, fit_strength
from skott_ray.algorithms.rules import Batch
from skott_ray.support.kernels.compiling import in_place, inlined
from skott_ray.support.kernels.elementary import exp


class Rates(NamedTuple):
    """The estimates of one kind of event's rate. Exposure is what the rate is per, such as impressions."""

    relative: np.ndarray  # the blended rate over the prior's mean, in an average hour
    evidence: np.ndarray  # the events behind it, real and prior
    slow_events: np.ndarray  # discounted by the long memory
    slow_exposure: np.ndarray
    slow: np.ndarray  # the long memory's posterior mean
    fast_events: np.ndarray  # the same three for the short memory
    fast_exposure: np.ndarray
    fast: np.ndarray
    blend_xy: np.ndarray  # the regression's sum of products
    blend_xx: np.ndarray  # and its sum of squares
    prior_mean: np.ndarray  # for each row
    prior_strength: np.ndarray  # for each row: the events that the prior counts for
    hour_events: np.ndarray  # for each row and hour of the day: the events that came
    hour_expected: np.ndarray  # and those that an average hour would have brought
    hour_strength: np.ndarray  # for each row: the events that "all hours are alike" counts for

    @classmethod
    def start(cls, batch: Batch) -> "Rates":
        """Return the estimates before any report."""
        strength = 1 / tuned.DISPERSION_PRIOR
        zeros = cls(**{name: batch.per_object() for name in cls._fields})
        return zeros._replace(
            relative=batch.per_object(1.0),
            evidence=batch.per_object(strength),
            prior_mean=batch.per_row(),
            prior_strength=batch.per_row(strength),
            hour_events=np.zeros((batch.rows, 24)),
            hour_expected=np.zeros((batch.rows, 24)),
            hour_strength=batch.per_row(1 / tuned.PRIOR_HOUR_DISPERSION),
        )


@in_place
def predict_rates(rate: np.ndarray, ucb: np.ndarray, rates: Rates, hours: np.ndarray, optimism: float) -> None:
    """Fill in each object's relative `rate` at this hour, and its upper confidence bound:

    ucb = rate (1 + optimism / sqrt(evidence))
    """
    for row in range(len(hours)):
        factor = hour_factor(rates, row, hours[row])
        for i in range(rate.shape[1]):
            rate[row, i] = factor * rates.relative[row, i]
    for c in range(rate.size):
        ucb.flat[c] = rate.flat[c] * (1.0 + optimism / math.sqrt(rates.evidence.flat[c]))


@in_place
def learn_rates(
    rates: Rates,
    events: np.ndarray,
    exposure: np.ndarray,
    measured: np.ndarray,
    hours: np.ndarray,
    step_hours: int,
    scratch: np.ndarray,
) -> None:
    """Update `rates` with one report. `scratch` holds at least four arrays to work in."""
    rows, objects = events.shape
    # Each row's values are repeated for its objects, so that the loops can run over all cells at once.
    hour_factors = scratch[0]
    prior_strengths = scratch[1]
    prior_means = scratch[2]
    pooled_blends = scratch[3]
    for row in range(rows):
        factor = hour_factor(rates, row, hours[row])
        strength = rates.prior_strength[row]
        for i in range(objects):
            hour_factors[row, i] = factor
            prior_strengths[row, i] = strength
        if step_hours == 1 and rates.prior_mean[row] > 0.0:
            _learn_hour_factor(rates, row, hours[row] % 24, events, exposure, measured)

    blend_memory = exp(-step_hours / tuned.BLEND_MEMORY_HOURS)
    slow_variance = tuned.SLOW_PROCESS_VARIANCE * step_hours
    fast_variance = tuned.FAST_PROCESS_VARIANCE * step_hours
    for c in range(events.size):
        count, trials = _usable_counts(events.flat[c], exposure.flat[c] * hour_factors.flat[c], measured.flat[c])
        strength = prior_strengths.flat[c]
        _update_regression(rates, c, count, trials, blend_memory)
        _update_memory(rates.slow_events, rates.slow_exposure, c, count, trials, strength, slow_variance)
        _update_memory(rates.fast_events, rates.fast_exposure, c, count, trials, strength, fast_variance)

    for row in range(rows):
        if hours[row] < 24 or hours[row] % tuned.REFIT_HOURS == 0 or rates.prior_mean[row] == 0.0:
            _fit_prior(rates, row)
        pooled_blend = _pooled_blend(rates, row)
        mean = rates.prior_mean[row]
        strength = rates.prior_strength[row]
        for i in range(objects):
            prior_means[row, i] = mean
            prior_strengths[row, i] = strength
            pooled_blends[row, i] = pooled_blend
    _update_posteriors(rates, prior_means, prior_strengths, pooled_blends)


@inlined
def hour_factor(rates: Rates, row: int, hour: int) -> float:
    """Return the rate in this hour of the day over that in an average one. All objects share it."""
    strength = rates.hour_strength[row]
    return (strength + rates.hour_events[row, hour % 24]) / (strength + rates.hour_expected[row, hour % 24])


@inlined
def _usable_counts(events: float, exposure: float, is_measured: bool) -> tuple[float, float]:
    """Return the events and the exposure, or zeros if they were estimated or there was no exposure."""
    return (events, exposure) if is_measured & (exposure > 0.0) else (0.0, 0.0)


@inlined
def _learn_hour_factor(
    rates: Rates, row: int, hour: int, events: np.ndarray, exposure: np.ndarray, measured: np.ndarray
) -> None:
    """Add a row's report to the sums for its hour of the day, and once a day fit `hour_strength`."""
    observed = 0.0
    expected = 0.0
    for i in range(events.shape[1]):
        count, trials = _usable_counts(events[row, i], exposure[row, i], measured[row, i])
        observed += count
        expected += trials * rates.slow[row, i]  # the short memory would take part of the cycle for a change
    weight = min(1.0, tuned.MAX_HOUR_EVENTS / max(expected, observed, 1.0))
    rates.hour_events[row, hour] += weight * observed
    rates.hour_expected[row, hour] += weight * expected
    if hour == 23:
        _fit_hour_strength(rates, row)


@inlined
def _fit_hour_strength(rates: Rates, row: int) -> None:
    excess_variance = 0.0
    counts = 0.0
    for hour in range(24):
        expected = rates.hour_expected[row, hour]
        weight = 1.0 / (expected + rates.hour_strength[row])
        excess, count = dispersion_terms(rates.hour_events[row, hour], expected, weight)
        excess_variance += excess
        counts += count
    rates.hour_strength[row] = fit_strength(
        excess_variance, counts, tuned.PRIOR_HOUR_DISPERSION, tuned.MIN_CYCLE_DISPERSION
    )


@inlined
def _update_regression(rates: Rates, c: int, count: float, trials: float, memory: float) -> None:
    """Add to the sums of the weighted regression   count - slow trials = blend (fast - slow) trials."""
    slow = rates.slow.flat[c]
    fast = rates.fast.flat[c]
    relative_difference = (fast - slow) / max(fast, slow, 1e-300)
    rates.blend_xy.flat[c] = memory * rates.blend_xy.flat[c] + relative_difference * (count - slow * trials)
    rates.blend_xx.flat[c] = memory * rates.blend_xx.flat[c] + relative_difference * (fast - slow) * trials


@inlined
def _update_memory(
    events: np.ndarray,
    exposure: np.ndarray,
    c: int,
    count: float,
    trials: float,
    prior_strength: float,
    process_variance: float,
) -> None:
    """Discount a memory, and add a report to it.

    It forgets just enough that the variance of the log rate, which is 1 / events, grows by `process_variance`.
    """
    discount = 1.0 / (1.0 + process_variance * (events.flat[c] + prior_strength))
    events.flat[c] = discount * events.flat[c] + count
    exposure.flat[c] = discount * exposure.flat[c] + trials


@inlined
def _fit_prior(rates: Rates, row: int) -> None:
    """Take one iteration of the weighted method of moments for a row's `prior_mean` and `prior_strength`.

    In the terms of `shrinkage`, the mean converges to where   sum w (n - e) = 0.
    """
    mean = rates.prior_mean[row]
    strength = rates.prior_strength[row]
    weighted_expected = 0.0
    weighted_events = 0.0
    counts = 0.0
    excess_variance = 0.0
    exposure = 0.0
    for i in range(rates.relative.shape[1]):
        events = rates.slow_events[row, i]
        expected = mean * rates.slow_exposure[row, i]
        weight = 1.0 / (expected + strength)
        excess, count = dispersion_terms(events, expected, weight)
        weighted_expected += expected * weight
        weighted_events += events * weight
        counts += count
        excess_variance += excess
        exposure += rates.slow_exposure[row, i]
    if weighted_events > 0.0 and weighted_expected > 0.0:
        rates.prior_mean[row] = mean * weighted_events / weighted_expected
        rates.prior_strength[row] = fit_strength(excess_variance, counts, tuned.DISPERSION_PRIOR, tuned.MIN_DISPERSION)
    elif weighted_events > 0.0:  # the first events
        rates.prior_mean[row] = weighted_events * strength / exposure


@inlined
def _pooled_blend(rates: Rates, row: int) -> float:
    """Return the short memory's weight, from the regression over all of a row's objects."""
    xy = 0.0
    xx = 0.0
    for i in range(rates.relative.shape[1]):
        xy += rates.blend_xy[row, i]
        xx += rates.blend_xx[row, i]
    return _blend(xy, xx, tuned.BLEND_PRIOR)


@inlined
def _blend(xy: float, xx: float, prior: float) -> float:
    """Return the short memory's weight: the regression's coefficient, shrunk toward `prior` and clipped to [0, 1]."""
    coefficient = (xy + tuned.BLEND_PRIOR_EVENTS * prior) / (xx + tuned.BLEND_PRIOR_EVENTS)
    return min(max(coefficient, 0.0), 1.0)


@inlined
def _update_posteriors(
    rates: Rates, prior_means: np.ndarray, prior_strengths: np.ndarray, pooled_blends: np.ndarray
) -> None:
    """Store each memory's posterior mean, and their blend.

    Relative to the prior's mean, a posterior mean is   (events + strength) / (mean exposure + strength).
    """
    for c in range(prior_means.size):
        mean = prior_means.flat[c]
        strength = prior_strengths.flat[c]
        slow_events = rates.slow_events.flat[c] + strength
        fast_events = rates.fast_events.flat[c] + strength
        slow = slow_events / (mean * rates.slow_exposure.flat[c] + strength)
        fast = fast_events / (mean * rates.fast_exposure.flat[c] + strength)
        blend = _blend(rates.blend_xy.flat[c], rates.blend_xx.flat[c], pooled_blends.flat[c])
        rates.slow.flat[c] = mean * slow
        rates.fast.flat[c] = mean * fast
        rates.relative.flat[c] = slow + blend * (fast - slow)
        rates.evidence.flat[c] = slow_events + blend * (fast_events - slow_events)
