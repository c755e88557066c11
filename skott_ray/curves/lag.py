"""The lag: how long after their click conversions come.

Conversions are dated by their click, so the last days of a report are not complete. Each object gets a posterior over a
few distributions of the delay, of which the first is no delay at all. Two things speak to it: how days grew from one
report to the next, and how conversions per click fall off toward the report's end.
"""

from typing import NamedTuple

import numpy as np

from skott_ray.curves.dispersion import measure_dispersion
from skott_ray.curves.history import WEEK, log_ratio, moving_sum, ratio, sum_days, sum_objects, weighted_mean

_MEAN_DELAYS = (0.3, 0.7, 1.3, 2.0, 3.0, 4.5, 7.0, 10.0, 14.0)  # in days
# Each row: the fraction that comes at once, the mean delay of the rest, and the number of stages in which that passes.
_DELAYS = np.array(
    [(1.0, 0.0, 1)]
    + [(0.0, mean, 1) for mean in _MEAN_DELAYS]
    + [(0.4, mean, 1) for mean in _MEAN_DELAYS[3::2]]
    + [(0.0, mean, 2) for mean in _MEAN_DELAYS[3:8]]
)
DELAY_SHAPES = len(_DELAYS)
_STRAY_FRACTION = 1e-3  # of conversions, which may come at any age whatever the distribution
_MIN_LOG_ODDS = 3.5  # for some delay in the account. Below that there is taken to be none
_RECENT_DAYS = 10
_UNSTEADY = 2.0  # times the days' dispersion: weeks that stray this far show a rate that moves
_SEASONAL_CLICKS = 0.3  # a coefficient of variation
_EM_ROUNDS = 8


class Lag(NamedTuple):
    """How late each object's conversions are."""

    arrived: np.ndarray  # the fraction of each day's conversions that is in the report
    mean: np.ndarray  # the mean delay, in days


def _fraction_arrived(delays: np.ndarray, age: np.ndarray) -> np.ndarray:
    """Return, by distribution and by days since the click, what has arrived. A stage takes a geometric time."""
    at_once, mean, stages = delays.T[:, :, None]
    stays = mean / (stages + mean)
    pending = stays ** (age + 1.0) * (1.0 + (stages - 1) * (age + 1.0) * (1.0 - stays))
    return 1.0 - (1.0 - at_once) * pending


def stated_lag(mean: float, age: np.ndarray, shape: tuple[int, ...]) -> Lag:
    """Return a geometric delay of this mean for all objects."""
    arrived = _fraction_arrived(np.array([(0.0, mean, 1)]), age)[0]
    return Lag(np.broadcast_to(arrived[:, None, None], (len(age), *shape)), np.full(shape, mean))


def restatement_evidence(ages: tuple[float, float], before: np.ndarray, after: np.ndarray) -> np.ndarray:
    """Return each distribution's log likelihood, for conversions that grew from `before` to `after` between `ages`."""
    early, late = _fraction_arrived(_DELAYS, np.array(ages)).T
    max_fraction = 1.0 - _STRAY_FRACTION * min(ages[1] - ages[0], 1.0)
    was_in = np.clip(early / late, _STRAY_FRACTION, max_fraction)[:, None, None]
    return np.minimum(before, after) * np.log(was_in) + np.maximum(after - before, 0.0) * np.log1p(-was_in)


def fit_lag(conversions: np.ndarray, clicks: np.ndarray, age: np.ndarray, restatements: np.ndarray | float) -> Lag:
    """Estimate each object's delay. `restatements` is the sum of `restatement_evidence`."""
    arrived = _fraction_arrived(_DELAYS, age)
    evidence = _falloff_evidence(conversions * (clicks > 0), clicks, arrived) + restatements
    likelihood = np.exp(evidence - evidence.max(axis=0))

    # How common each distribution is in this account, by expectation and maximization.
    prior = np.append(0.5, np.full(DELAY_SHAPES - 1, 0.5 / (DELAY_SHAPES - 1)))[:, None, None]
    frequencies = prior
    for _ in range(_EM_ROUNDS):
        posterior = likelihood * frequencies
        posterior /= sum_days(posterior)
        frequencies = (sum_objects(posterior) + 2.0 * prior) / (posterior.shape[-1] + 2.0)

    # Either all objects share one distribution, or each has its own. One of the two must clearly beat no delay at all.
    gain = evidence - evidence[0]
    log_odds_if_shared = sum_objects(gain)[1:].max(axis=0) - np.log(DELAY_SHAPES - 1)
    log_odds_if_own = sum_objects(np.log(sum_days(likelihood * prior)) + gain.max(axis=0))
    is_late = np.maximum(log_odds_if_shared, log_odds_if_own) > _MIN_LOG_ODDS
    no_delay = (np.arange(DELAY_SHAPES) == 0)[:, None, None]
    posterior = np.where(is_late, posterior, no_delay)

    missing = np.zeros(conversions.shape)
    for probability, fraction in zip(posterior[1:], arrived[1:], strict=True):
        missing += probability * (1.0 - fraction)[:, None, None]
    at_once, mean_of_the_rest, _ = _DELAYS.T
    return Lag(1.0 - missing, sum_days(posterior * ((1.0 - at_once) * mean_of_the_rest)[:, None, None]))


def _falloff_evidence(conversions: np.ndarray, clicks: np.ndarray, arrived: np.ndarray) -> np.ndarray:
    """Return each distribution's quasi-Poisson log likelihood.

    Where the rate has been steady, all days count. Where it has not, a fall after a season would pass for a lag, so
    the last days count instead.
    """
    # Objects have their good and bad days together, so many of them are not many independent witnesses.
    expected = sum_objects(clicks * ratio(sum_days(conversions), sum_days(clicks)))
    of_account = measure_dispersion(sum_objects(conversions), expected)
    dispersion = np.maximum(measure_dispersion(conversions, clicks), of_account)

    of_all_days = _steady_rate_evidence(conversions, clicks, arrived)
    recent = slice(-_RECENT_DAYS, None)
    of_recent_days = _steady_rate_evidence(conversions[recent], clicks[recent], arrived[:, recent])
    best_fitting = np.moveaxis(arrived[of_all_days.argmax(axis=0)], -1, 0)
    excess = _weekly_dispersion(conversions, clicks * best_fitting) / dispersion
    # Few conversions cannot show a season, but the account's clicks do.
    steadiness = 1.0 / (1.0 + (excess / _UNSTEADY) ** 4 + (_variation(sum_objects(clicks)) / _SEASONAL_CLICKS) ** 4)
    return (steadiness * of_all_days + (1.0 - steadiness) * of_recent_days) / dispersion


def _steady_rate_evidence(conversions: np.ndarray, clicks: np.ndarray, arrived: np.ndarray) -> np.ndarray:
    """Return each distribution's Poisson log likelihood, for a rate that is the same on all these days."""
    count = sum_days(conversions)
    evidence = np.empty((DELAY_SHAPES, *count.shape))
    for index, fraction in enumerate(arrived[:, :, None, None]):
        log_rate = log_ratio(count, sum_days(clicks * fraction))
        evidence[index] = sum_days(conversions * np.log(fraction)) + count * log_rate
    return evidence


def _variation(values: np.ndarray) -> np.ndarray:
    """Return the coefficient of variation of the weekly means, over the days that have any."""
    is_counted = values > 0
    weekly = ratio(moving_sum(values, WEEK // 2), moving_sum(is_counted, WEEK // 2))
    relative = ratio(weekly, weighted_mean(weekly, is_counted), 1.0)
    return np.sqrt(weighted_mean((relative - 1.0) ** 2, is_counted))


def _weekly_dispersion(conversions: np.ndarray, exposure: np.ndarray) -> np.ndarray:
    """Return how far weekly sums stray from a steady rate, over what a Poisson count would: at least the account's."""
    expected = exposure * ratio(sum_days(conversions), sum_days(exposure))
    weeks = [slice(max(stop - WEEK, 0), stop) for stop in range(len(conversions), 0, -WEEK)]
    seen, expected = (np.array([sum_days(values[week]) for week in weeks]) for values in (conversions, expected))

    def dispersion(seen: np.ndarray, expected: np.ndarray) -> np.ndarray:
        return ratio(sum_days(ratio((seen - expected) ** 2, expected)), sum_days(expected > 0) - 1.0)

    return np.maximum(dispersion(seen, expected), dispersion(sum_objects(seen), sum_objects(expected)))
