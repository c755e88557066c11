"""Spend against budget, where the budget is the lever.

    spend = use * weekday factor * soft minimum of (budget, knee)

`use` is above 1 where the platform overspends. Past the knee, more budget buys nothing: `use * knee` is the ceiling.
An object that spends less than its budget may be at its ceiling, or may always take that part. Changes of budget tell
which, and until there are some the ceiling is the likelier.
"""

from typing import NamedTuple

import numpy as np

from skott_ray.curves.daybook import (
    TINY,
    WEEK,
    Days,
    around,
    mean_over_days,
    over_days,
    over_objects,
    ratio,
    recency,
)
from skott_ray.curves.weekdays import weekday_effects

_DAYS, _MEMORY = 21, 0.8
_KNEES = np.array([0.8, 0.9, 1.0, 1.1, 1.22, 1.4, 1.7, 2.2, 3.0, 1000.0])  # over recent spend
_KNEE_ODDS = np.array([0.3, 0.6, 1.0, 0.6, 0.5, 0.5, 0.5, 0.5, 0.5, 25.0])
# A knee that is wrongly believed holds its budget down, and so is never found out. Where spend is erratic, or its noise
# is not known yet, a few low days are therefore put down to chance.
_FIRST_DAYS_NOISE = 0.3  # after one day; it fades with the square of the days
_ERRATIC_NOISE = 0.14**2  # at which the odds against any knee are doubled
_USE_SPREAD, _ODD_USE_SPREAD, _ODD_USE_CHANCE = 0.03, 0.3, 0.15
_USUAL_NOISE, _LEAST_NOISE = 0.1**2, 0.02**2
_OWN_DAYS = 5.0  # at which an object's own noise counts as much as the account's
_USE_MEMORY = 0.92  # where no ceiling is near, which could have moved
_COMMON_USES, _COMMON_USE_ODDS = (0.76, 0.82, 0.88, 0.94, 1.0, 1.08, 1.18), np.array([0.2, 0.5, 1, 2, 12, 1, 0.5])
_MOST_USE = 1.4
_OFF = 3.0
_LEAST_SPEND = 1e-3  # of the budget


class Uptake(NamedTuple):
    """A value for each row and object, in money an epoch."""

    use: np.ndarray
    knee: np.ndarray
    weekdays: np.ndarray  # factors, of shape (7, rows, objects)
    noise: np.ndarray  # the variance of a day's spend over its expectation

    def spend(self, budgets: np.ndarray) -> np.ndarray:
        """On an average weekday."""
        return self.use * soft_minimum(budgets, self.knee)


def soft_minimum(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The mean of the lesser of two amounts that vary by about a tenth: (a^-16 + b^-16)^(-1/16)."""
    least = np.minimum(one, other)
    part = least / np.maximum(np.maximum(one, other), TINY)
    for _ in range(4):
        part *= part
    part += 1.0
    for _ in range(4):
        np.sqrt(part, out=part)
    return least / part


def fit_uptake(days: Days) -> tuple[Uptake, np.ndarray]:
    """Also gives the spend that each day's settings asked for: by its budget, or else as in the days around it."""
    spend, budget = ratio(days.spend, days.epochs), ratio(days.budget, days.epochs)
    # No platform keeps up such overspending, so the budget was another than the one that is stated.
    is_known = (budget > 0) & (around(spend * (budget > 0), WEEK) <= _MOST_USE * around(np.nan_to_num(budget), WEEK))
    is_open = is_known | (spend > 0)
    budget = np.where(is_known, budget, 0.0)
    weekdays = _weekday_factors(spend, np.where(is_known, budget, is_open), is_open, days.weekday)
    factors = weekdays[days.weekday]
    usual = ratio(around(spend, WEEK // 2), around(factors * is_open, WEEK // 2))

    recent = slice(-_DAYS, None)
    even, weights = spend[recent] / factors[recent], recency(_MEMORY, is_known[recent]) * factors[recent]
    noise = _noise(even, budget[recent], is_open[recent] & (factors[recent] > 0.5))
    unknown_noise = _FIRST_DAYS_NOISE / np.maximum(over_days(is_open[recent]), 1) ** 2
    knee = _knee(even, budget[recent], weights, noise + unknown_noise)
    is_free = knee > 1.2 * budget[recent].max(axis=0)
    weights = np.where(is_free, recency(_USE_MEMORY, is_known[recent]) * factors[recent], weights)
    use = _use(even, soft_minimum(budget[recent], knee), weights, noise)
    asked = np.where(is_known, use * soft_minimum(budget, knee), usual)
    # The knee is today's. Where spend was well above it or well below the budget, that day's was another.
    is_off = np.abs(
        around(spend, WEEK // 2) - (expected := around(asked * factors, WEEK // 2))
    ) > _OFF * expected * np.sqrt(noise + 0.01)
    asked = np.where(is_off, np.where(is_known, np.minimum(usual, 2.0 * budget), usual), asked)
    return Uptake(use, knee, weekdays, noise), asked


def _weekday_factors(spend: np.ndarray, budget: np.ndarray, is_open: np.ndarray, weekday: np.ndarray) -> np.ndarray:
    """From spend over budget, or from spend alone if that is the steadier."""

    def departures(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean = ratio(around(values, WEEK // 2), around(is_open, WEEK // 2))
        relative = ratio(values, mean, 1.0)
        paired = is_open[WEEK:] & is_open[:-WEEK]
        squares = over_days((relative[WEEK:] - relative[:-WEEK]) ** 2 * paired) / 2
        return relative - 1.0, (squares + 4 * _USUAL_NOISE) / (over_days(paired) + 1.0)

    (of_use, use_noise), (of_spend, spend_noise) = departures(ratio(spend, budget)), departures(spend)
    relative = np.where(use_noise <= spend_noise, of_use, of_spend)
    return np.maximum(1.0 + weekday_effects(relative, is_open / np.minimum(use_noise, spend_noise), weekday), 0.02)


def _noise(spend: np.ndarray, budget: np.ndarray, is_open: np.ndarray) -> np.ndarray:
    """From one day to the next, less what the change of budget explains. No knee needs to be known for that."""
    paired = is_open[1:] & is_open[:-1]
    change = ratio(spend[1:] - spend[:-1], (spend[1:] + spend[:-1]) / 2)
    asked = ratio(budget[1:] - budget[:-1], (budget[1:] + budget[:-1]) / 2) * (budget[1:] * budget[:-1] > 0)
    followed = np.clip(ratio(over_days(change * asked * paired), over_days(asked**2 * paired)), 0.0, 1.0)
    squares, days = over_days((change - followed * asked) ** 2 * paired) / 2, over_days(paired)
    size = np.sqrt(over_days(spend))
    size = ratio(size, ratio(over_objects(size * size), over_objects(size)))
    shared = (over_objects(squares * size) + 2 * _USUAL_NOISE) / (over_objects(days * size) + 2)
    return (squares + _OWN_DAYS * shared) / (days + _OWN_DAYS) + _LEAST_NOISE


def _knee(spend: np.ndarray, budget: np.ndarray, weights: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The posterior median over a grid. The use that the platform commonly makes of a budget is summed out."""
    count = over_days(weights)
    scale = np.maximum(mean_over_days(spend, weights), _LEAST_SPEND * mean_over_days(budget, weights))
    scale = np.where(count > 0, scale, 1.0)
    spend, budget = spend / scale, budget / scale
    weighted = weights * spend
    total, squares = over_days(weighted), over_days(weighted * spend)
    uses, misses = np.empty((2, len(_KNEES), *count.shape))
    for index, knee in enumerate(_KNEES):
        asked = soft_minimum(budget, knee)
        use = uses[index] = ratio(total, over_days(weights * asked), 1.0)
        misses[index] = squares - 2 * use * over_days(weighted * asked) + use**2 * over_days(weights * asked**2)
    least = misses.min(axis=0)
    noise = np.maximum(noise, ratio(least, count))
    fit = _KNEE_ODDS[:, None, None] * np.exp(-0.5 * (1.0 + _MEMORY) * (misses - least) / noise)
    fit[-1] *= 1.0 + (noise / _ERRATIC_NOISE) ** 3
    error = noise / np.maximum(count, 0.1) / (1.0 + _MEMORY)

    def density(centre: float, spread: float) -> np.ndarray:
        variance = spread**2 + error
        return np.exp(-0.5 * (uses - centre) ** 2 / variance) / np.sqrt(variance)

    odd = _ODD_USE_CHANCE * density(1.0, _ODD_USE_SPREAD) + TINY
    odds = [fit * (density(common, _USE_SPREAD) + odd) for common in _COMMON_USES]
    evidence = np.array([over_objects(np.log(over_days(each)) * (count > 0)) for each in odds])
    chances = np.exp(evidence - evidence.max(axis=0)) * _COMMON_USE_ODDS[:, None, None]
    posterior = sum(chance * each / over_days(each) for chance, each in zip(chances, odds, strict=True))
    below = np.cumsum(posterior, axis=0)
    below = (below - posterior / 2) / below[-1]
    passed = np.clip((0.5 - below[:-1]) / (below[1:] - below[:-1] + TINY), 0.0, 1.0)
    knee = 1.0 / (1.0 / _KNEES[0] + over_days(passed * np.diff(1.0 / _KNEES)[:, None, None]))
    return np.where(count > 0, knee * scale, np.inf)


def _use(spend: np.ndarray, asked: np.ndarray, weights: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Use is mostly the platform's way, so the account's stands in where an object's own is uncertain."""
    use = ratio(over_days(weights * spend), over_days(weights * asked), 1.0)
    error = noise * ratio(over_days((weights * asked) ** 2), over_days(weights * asked) ** 2, 1.0)
    say = (over_days(weights) > 0) / (error + _USE_SPREAD**2)
    shared = (over_objects(use * say) + 1 / _USUAL_NOISE) / (over_objects(say) + 1 / _USUAL_NOISE)
    spread = ratio(over_objects(((use - shared) ** 2 - error) * say), over_objects(say))
    spread = np.maximum(np.maximum(spread, (use - shared) ** 2 - 4 * error), _USE_SPREAD**2)
    return np.maximum(np.where(say > 0, shared + (use - shared) * spread / (spread + error), 1.0), _LEAST_SPEND)
