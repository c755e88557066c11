"""How late conversions arrive. They are dated by their click, so the last days of a report are not complete.

Each object gets a posterior over a few shapes of delay, of which the first is none at all. Two things speak to it: how
days grew from one report to the next, and how conversions per click fall off toward the report's end.
"""

from typing import NamedTuple

import numpy as np

from skott_ray.curves.daybook import over_days, over_objects, ratio

_MEANS = (0.3, 0.7, 1.3, 2.0, 3.0, 4.5, 7.0, 10.0, 14.0)  # in days
# Each shape: the part that comes at once, the mean delay of the rest, and the number of stages in which that passes.
_SHAPES = np.array(
    [(1.0, 0.0, 1)]
    + [(0.0, mean, 1) for mean in _MEANS]
    + [(0.4, mean, 1) for mean in _MEANS[3::2]]
    + [(0.0, mean, 2) for mean in _MEANS[3:8]]
)
SHAPES = len(_SHAPES)
_STRAY = 1e-3  # the part that may come at any age, whatever the shape
_LEAST_EVIDENCE = 4.0  # the log odds for some delay in the account, below which there is taken to be none
_RATE_WANDER = 0.06**2  # of a day's conversion rate, which no number of conversions averages out
_ROUNDS = 8


class Lag(NamedTuple):
    arrived: np.ndarray  # the part of each day's conversions that is in the report
    mean: np.ndarray  # each object's mean delay, in days


def _arrived(shapes: np.ndarray, age: np.ndarray) -> np.ndarray:
    """By shape and by the days since the day of the click. Each stage takes a geometric number of days."""
    at_once, mean, stages = shapes.T[:, :, None]
    stays = mean / (stages + mean)
    pending = stays ** (age + 1.0) * (1.0 + (stages - 1) * (age + 1.0) * (1.0 - stays))
    return 1.0 - (1.0 - at_once) * pending


def stated_lag(mean: float, age: np.ndarray, shape: tuple[int, ...]) -> Lag:
    arrived = _arrived(np.array([(0.0, mean, 1)]), age)[0]
    return Lag(np.broadcast_to(arrived[:, None, None], (len(age), *shape)), np.full(shape, mean))


def growth_evidence(ages: tuple[float, float], before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """The log likelihood of each shape, for conversions that stood at `before` and then, at a later age, at `after`."""
    early, late = _arrived(_SHAPES, np.array(ages)).T
    was_in = np.clip(early / late, _STRAY, 1.0 - _STRAY * min(ages[1] - ages[0], 1.0))[:, None, None]
    return np.minimum(before, after) * np.log(was_in) + np.maximum(after - before, 0.0) * np.log1p(-was_in)


def fit_lag(conversions: np.ndarray, exposure: np.ndarray, age: np.ndarray, growth: np.ndarray | float) -> Lag:
    """`exposure` is what conversions would be in proportion to, if all were in. `growth` sums `growth_evidence`."""
    arrived = _arrived(_SHAPES, age)
    evidence = _shape_evidence(conversions * (exposure > 0), exposure, arrived) + growth
    likelihood = np.exp(evidence - evidence.max(axis=0))
    first = np.append(0.5, np.full(SHAPES - 1, 0.5 / (SHAPES - 1)))[:, None, None]
    shares = first
    for _ in range(_ROUNDS):  # how common each shape is in this account, by expectation and maximization
        posterior = likelihood * shares
        posterior /= over_days(posterior)
        shares = (over_objects(posterior) + 2.0 * first) / (posterior.shape[-1] + 2.0)
    # Either all objects share one shape, or each has its own. One of the two must clearly beat no delay at all.
    gain = evidence - evidence[0]
    alike = over_objects(gain)[1:].max(axis=0) - np.log(SHAPES - 1)
    apart = over_objects(np.log(over_days(likelihood * first)) + gain.max(axis=0))
    is_late = np.maximum(alike, apart) > _LEAST_EVIDENCE
    posterior = np.where(is_late, posterior, (np.arange(SHAPES) == 0)[:, None, None])
    missing = np.zeros(conversions.shape)
    for chance, part in zip(posterior[1:], arrived[1:], strict=True):
        missing += chance * (1.0 - part)[:, None, None]
    return Lag(1.0 - missing, over_days(posterior * ((1.0 - _SHAPES[:, 0]) * _SHAPES[:, 1])[:, None, None]))


def _shape_evidence(conversions: np.ndarray, exposure: np.ndarray, arrived: np.ndarray) -> np.ndarray:
    """A quasi-Poisson likelihood at each shape's best rate, tempered by how far even the best shape misses."""
    total = over_days(conversions)
    evidence, misfit = np.empty((2, SHAPES, *total.shape))
    squares = ratio(conversions**2, exposure)
    for index, part in enumerate(arrived[:, :, None, None]):
        rate = ratio(total, over_days(exposure * part))
        evidence[index] = over_days(conversions * np.log(part)) + total * np.log(np.where(rate > 0, rate, 1.0))
        misfit[index] = ratio(over_days(squares / part), rate) - total
    days = over_days(exposure > 0)
    dispersion = np.maximum(ratio(misfit.min(axis=0), days - 2.0), 1.0) + _RATE_WANDER * ratio(total, days)
    return evidence / dispersion
