"""Rates of rare events, such as clicks per impression, learned across media objects and hours.

Each object has a gamma-Poisson estimate whose prior is fitted to all objects (empirical Bayes). It is kept twice, with
a long and a short memory. How far to trust the short one is learned by regressing the long one's errors on their
difference, for each object and for all together: steady rates use all their data, and changed ones are followed.
"""

import math
from typing import NamedTuple

import numpy as np

from skott_ray.algorithms.dual.cpm import tuned
from skott_ray.algorithms.rules import Batch
from skott_ray.support.kernels.compiling import in_place, inlined
from skott_ray.support.kernels.elementary import exp


class Rates(NamedTuple):
    relative: np.ndarray  # per object, over the prior's mean, in an average hour
    evidence: np.ndarray  # the events, real and prior, behind it
    slow_events: np.ndarray
    slow_exposure: np.ndarray
    slow: np.ndarray  # the long memory's rate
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
        strength = 1 / tuned.DISPERSION_PRIOR
        return cls(**{name: batch.per_object() for name in cls._fields})._replace(
            relative=batch.per_object(1.0),
            evidence=batch.per_object(strength),
            mean=batch.per_row(),
            strength=batch.per_row(strength),
            hour_events=np.full((batch.rows, 24), tuned.HOUR_PRIOR_EVENTS),
            hour_expected=np.full((batch.rows, 24), tuned.HOUR_PRIOR_EVENTS),
        )


@inlined
def _hour_factor(rates: Rates, row: int, hour: int) -> float:
    """How this hour of the day compares with the average one, for all objects."""
    return rates.hour_events[row, hour % 24] / rates.hour_expected[row, hour % 24]


@in_place
def weigh(rate: np.ndarray, hopeful: np.ndarray, rates: Rates, hours: np.ndarray, optimism: float) -> None:
    """Fill in each object's relative rate at this hour, and   hopeful = rate (1 + optimism / sqrt(evidence))."""
    for row in range(len(hours)):
        factor = _hour_factor(rates, row, hours[row])
        for i in range(rate.shape[1]):
            rate[row, i] = factor * rates.relative[row, i]
    for c in range(rate.size):
        hopeful.flat[c] = rate.flat[c] * (1.0 + optimism / math.sqrt(rates.evidence.flat[c]))


@in_place
def learn(
    rates: Rates,
    events: np.ndarray,
    exposure: np.ndarray,
    measured: np.ndarray,
    hours: np.ndarray,
    step_hours: int,
    room: np.ndarray,
) -> None:
    """Take one report into `rates`. `room` holds at least four arrays to work in."""
    rows, objects = events.shape
    # Each row's values are spread over its objects, so that the passes can run over all rows at once.
    factors, strengths, means, trusts = room[0], room[1], room[2], room[3]
    for row in range(rows):
        factor, strength = _hour_factor(rates, row, hours[row]), rates.strength[row]
        for i in range(objects):
            factors[row, i], strengths[row, i] = factor, strength
        if step_hours == 1 and rates.mean[row] > 0.0:
            _learn_hour(rates, row, hours[row] % 24, events, exposure, measured)
    memory = exp(-step_hours / tuned.TRUST_MEMORY)
    slow_wander, fast_wander = tuned.SLOW_WANDER * step_hours, tuned.FAST_WANDER * step_hours
    for c in range(events.size):
        count, trials = _counted(events.flat[c], exposure.flat[c] * factors.flat[c], measured.flat[c])
        strength = strengths.flat[c]
        _compare_memories(rates, c, count, trials, memory)
        _remember(rates.slow_events, rates.slow_exposure, c, count, trials, strength, slow_wander)
        _remember(rates.fast_events, rates.fast_exposure, c, count, trials, strength, fast_wander)
    for row in range(rows):
        if hours[row] < 24 or hours[row] % tuned.REFIT_HOURS == 0 or rates.mean[row] == 0.0:
            _fit_prior(rates, row)
        trust = _common_trust(rates, row)
        mean, strength = rates.mean[row], rates.strength[row]
        for i in range(objects):
            means[row, i], strengths[row, i], trusts[row, i] = mean, strength, trust
    _estimate(rates, means, strengths, trusts)


@inlined
def _counted(events: float, exposure: float, is_measured: bool) -> tuple[float, float]:
    return (events, exposure) if is_measured & (exposure > 0.0) else (0.0, 0.0)


@inlined
def _learn_hour(
    rates: Rates, row: int, hour: int, events: np.ndarray, exposure: np.ndarray, measured: np.ndarray
) -> None:
    """One hour's surprise may be a change and not a cycle, so however large, it weighs no more than the prior."""
    seen = relative = 0.0
    for i in range(events.shape[1]):
        count, trials = _counted(events[row, i], exposure[row, i], measured[row, i])
        seen, relative = seen + count, relative + trials * rates.relative[row, i]
    expected = relative * rates.mean[row]
    weight = min(1.0, tuned.HOUR_PRIOR_EVENTS / max(expected, seen, 1.0))
    rates.hour_events[row, hour] += weight * seen
    rates.hour_expected[row, hour] += weight * expected


@inlined
def _compare_memories(rates: Rates, c: int, count: float, trials: float, memory: float) -> None:
    """Add to the sums of the weighted regression  count - slow trials = trust (fast - slow) trials."""
    slow, fast = rates.slow.flat[c], rates.fast.flat[c]
    difference = (fast - slow) / max(fast, slow, 1e-300)
    rates.agreement.flat[c] = memory * rates.agreement.flat[c] + difference * (count - slow * trials)
    rates.divergence.flat[c] = memory * rates.divergence.flat[c] + difference * (fast - slow) * trials


@inlined
def _remember(
    events: np.ndarray, exposure: np.ndarray, c: int, count: float, trials: float, prior: float, wander: float
) -> None:
    """Forget just enough that the log rate's variance, 1 / events, grows by `wander`; then add the news.

    events = kept events + count,   exposure = kept exposure + trials,   kept = 1 / (1 + wander (events + prior))
    """
    kept = 1.0 / (1.0 + wander * (events.flat[c] + prior))
    events.flat[c] = kept * events.flat[c] + count
    exposure.flat[c] = kept * exposure.flat[c] + trials


@inlined
def _fit_prior(rates: Rates, row: int) -> None:
    """One round of the weighted method of moments for `mean` and `strength`.

    With n events where the mean expects e, and w = 1 / (e + strength), the rounds converge to

        sum w (n - e) = 0,   1 / strength = sum w^2 ((n - e)^2 - n) / sum w^2 e^2
    """
    mean, strength = rates.mean[row], rates.strength[row]
    weights = relative = squared_weights = excess = exposure = 0.0
    for i in range(rates.relative.shape[1]):
        events, expected = rates.slow_events[row, i], mean * rates.slow_exposure[row, i]
        inverse = 1.0 / (expected + strength)
        weights += expected * inverse
        relative += events * inverse
        squared_weights += (expected * inverse) ** 2
        excess += ((events - expected) ** 2 - events) * inverse * inverse
        exposure += rates.slow_exposure[row, i]
    if relative > 0.0 and weights > 0.0:
        prior_objects = tuned.DISPERSION_PRIOR_OBJECTS
        dispersion = (excess + prior_objects * tuned.DISPERSION_PRIOR) / (squared_weights + prior_objects)
        rates.mean[row] = mean * relative / weights
        rates.strength[row] = 1.0 / min(max(dispersion, tuned.LEAST_DISPERSION), tuned.MOST_DISPERSION)
    elif relative > 0.0:  # the first events
        rates.mean[row] = relative * strength / exposure


@inlined
def _common_trust(rates: Rates, row: int) -> float:
    agreement = divergence = 0.0
    for i in range(rates.relative.shape[1]):
        agreement += rates.agreement[row, i]
        divergence += rates.divergence[row, i]
    return _trust(agreement, divergence, tuned.TRUST_PRIOR)


@inlined
def _trust(agreement: float, divergence: float, prior: float) -> float:
    """The regression's coefficient, shrunk toward `prior`."""
    trust = (agreement + tuned.TRUST_PRIOR_EVENTS * prior) / (divergence + tuned.TRUST_PRIOR_EVENTS)
    return min(max(trust, 0.0), 1.0)


@inlined
def _estimate(rates: Rates, means: np.ndarray, strengths: np.ndarray, common_trusts: np.ndarray) -> None:
    """Each memory's posterior mean, (events + strength) / (mean exposure + strength), and their blend by trust."""
    for c in range(means.size):
        mean, strength = means.flat[c], strengths.flat[c]
        slow_events, fast_events = rates.slow_events.flat[c] + strength, rates.fast_events.flat[c] + strength
        slow = slow_events / (mean * rates.slow_exposure.flat[c] + strength)
        fast = fast_events / (mean * rates.fast_exposure.flat[c] + strength)
        trust = _trust(rates.agreement.flat[c], rates.divergence.flat[c], common_trusts.flat[c])
        rates.slow.flat[c], rates.fast.flat[c] = mean * slow, mean * fast
        rates.relative.flat[c] = slow + trust * (fast - slow)
        rates.evidence.flat[c] = slow_events + trust * (fast_events - slow_events)
