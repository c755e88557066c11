"""The last weeks' delivery, summed by day, and the arithmetic over such days.

Arrays have the shape (days, rows, objects). No sum mixes rows, so a row's result does not depend on its batch.
"""

from typing import NamedTuple

import numpy as np

KEPT_DAYS = 56
WEEK = 7
TINY = 1e-100


class Days(NamedTuple):
    """Days in a row, the oldest first. Figures are sums over the day's measured epochs, and 0 where there are none."""

    number: np.ndarray  # of shape (days,); equal weekdays lie a multiple of 7 apart
    epochs: np.ndarray
    spend: np.ndarray
    clicks: np.ndarray
    conversions: np.ndarray
    value: np.ndarray
    budget: np.ndarray  # NaN where it is not known
    bid: np.ndarray  # NaN where it is not known

    @property
    def weekday(self) -> np.ndarray:
        return self.number % WEEK

    @property
    def age(self) -> np.ndarray:
        return self.number[-1] - self.number

    def of(self, objects: np.ndarray) -> "Days":
        """The days of the objects at these positions."""
        return Days(self.number, *(each.take(objects, axis=-1).astype(float, copy=False) for each in self[1:]))


def over_days(values: np.ndarray) -> np.ndarray:
    """The sum along the first axis, in order. Left alone, NumPy would add a lone series in pairs."""
    if values.size == len(values) > 0:
        return np.cumsum(values, axis=0, dtype=float)[-1]
    return values.sum(axis=0, dtype=float)


def over_objects(values: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(values).sum(axis=-1, keepdims=True, dtype=float)


def by_weekday(values: np.ndarray, weekday: np.ndarray) -> np.ndarray:
    return np.array([over_days(values[(each - weekday[0]) % WEEK :: WEEK]) for each in range(WEEK)])


def ratio(above: np.ndarray, below: np.ndarray, otherwise: np.ndarray | float = 0.0) -> np.ndarray:
    """`above / below` where `below` is positive."""
    is_defined = below > 0
    return np.where(is_defined, above / np.where(is_defined, below, 1.0), otherwise)


def log_ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """0 unless both are positive."""
    return np.log(np.where(above > 0, ratio(above, below, 1.0), 1.0))


def mean_over_days(values: np.ndarray, weights: np.ndarray, otherwise: np.ndarray | float = 0.0) -> np.ndarray:
    return ratio(over_days(values * weights), over_days(weights), otherwise)


def around(values: np.ndarray, reach: int) -> np.ndarray:
    """Each day's sum with the days that are at most `reach` away."""
    sums = values.astype(float)
    for shift in range(1, reach + 1):
        sums[shift:] += values[:-shift]
        sums[:-shift] += values[shift:]
    return sums


def recency(memory: float, counted: np.ndarray) -> np.ndarray:
    """Weights that fall by `memory` with each later day that counts, so that a pause forgets nothing."""
    later = np.cumsum(counted[::-1], axis=0, dtype=np.int16)[::-1]
    return (memory ** np.arange(-1.0, len(counted)))[later] * counted
