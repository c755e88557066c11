"""The daily history that curves are fitted to, and the arithmetic on its arrays.

Arrays have the shape (days, rows, objects). No sum mixes rows, so a row's result does not depend on its batch.
"""

from typing import NamedTuple

import numpy as np

HISTORY_DAYS = 56  # older days are not learned from
WEEK = 7
TINY = 1e-100


class DailyHistory(NamedTuple):
    """Consecutive days, the oldest first. A figure is a sum over the day's measured epochs, or 0 if there are none."""

    number: np.ndarray  # of shape (days,); equal weekdays lie a multiple of 7 apart
    epochs: np.ndarray  # how many were measured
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
        """How many days each lies before the last."""
        return self.number[-1] - self.number

    @property
    def figures(self) -> list[np.ndarray]:
        """Every array that has a value for each day, row and object."""
        return [getattr(self, name) for name in self._fields if name != "number"]

    def select(self, objects: np.ndarray) -> "DailyHistory":
        """Return the history of the objects at these positions, in double precision."""
        figures = [figure.take(objects, axis=-1).astype(float, copy=False) for figure in self.figures]
        return DailyHistory(self.number, *figures)


def sum_days(values: np.ndarray) -> np.ndarray:
    """Sum along the first axis, in order."""
    if values.size == len(values) > 0:
        # NumPy would add a lone series in pairs, and so round it otherwise than the same series in a batch.
        return np.cumsum(values, axis=0, dtype=float)[-1]
    return values.sum(axis=0, dtype=float)


def sum_objects(values: np.ndarray) -> np.ndarray:
    """Sum along the last axis, and keep that axis."""
    return np.ascontiguousarray(values).sum(axis=-1, keepdims=True, dtype=float)


def sum_by_weekday(values: np.ndarray, weekday: np.ndarray) -> np.ndarray:
    """Sum the days of each weekday. The result has 7 on its first axis."""
    return np.array([sum_days(values[(each - weekday[0]) % WEEK :: WEEK]) for each in range(WEEK)])


def moving_sum(values: np.ndarray, radius: int) -> np.ndarray:
    """Add to each day the days that are at most `radius` before or after it."""
    sums = values.astype(float)
    for shift in range(1, radius + 1):
        sums[shift:] += values[:-shift]
        sums[:-shift] += values[shift:]
    return sums


def ratio(numerator: np.ndarray, denominator: np.ndarray, default: np.ndarray | float = 0.0) -> np.ndarray:
    """Divide where the denominator is positive, and give `default` elsewhere."""
    is_defined = denominator > 0
    return np.where(is_defined, numerator / np.where(is_defined, denominator, 1.0), default)


def log_ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """Return the log of the ratio where both are positive, and 0 elsewhere."""
    return np.log(np.where(numerator > 0, ratio(numerator, denominator, 1.0), 1.0))


def weighted_mean(values: np.ndarray, weights: np.ndarray, default: np.ndarray | float = 0.0) -> np.ndarray:
    """Average over the days, and give `default` where no day has weight."""
    return ratio(sum_days(values * weights), sum_days(weights), default)


def recency_weights(decay: float, is_counted: np.ndarray) -> np.ndarray:
    """Weigh the last counted day by 1, and each earlier one by `decay` times the next.

    Days that are not counted weigh 0 and cause no decay, so that a pause forgets nothing.
    """
    counted_from_here_on = np.cumsum(is_counted[::-1], axis=0, dtype=np.int16)[::-1]
    powers = decay ** np.arange(-1.0, len(is_counted))
    return powers[counted_from_here_on] * is_counted
