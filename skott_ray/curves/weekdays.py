"""A weekly pattern: the account's, and each object's own as far as its data shows one."""

import numpy as np

from skott_ray.curves.daybook import WEEK, by_weekday, over_days, over_objects, ratio

_CHANCE_MARGIN = 1.7  # a pattern counts once it is this many times what chance would give
_LARGEST_PRECISION = 2000.0  # so that no one object speaks for the account


def weekday_effects(residuals: np.ndarray, precision: np.ndarray, weekday: np.ndarray) -> np.ndarray:
    """From each day's departure from its level, in logs. Has the shape (7, rows, objects), and a mean of 0."""
    weight = by_weekday(precision, weekday)
    own = ratio(by_weekday(residuals * precision, weekday), weight)
    own -= ratio(over_days(own * weight), over_days(weight))
    say = weight / (1.0 + weight / _LARGEST_PRECISION)
    shared = ratio(over_objects(own * say), over_objects(say))
    shared *= _believed(shared, over_objects(say), pooled=False)
    own -= shared
    effects = shared + own * _believed(own, weight, pooled=True)
    return effects - over_days(effects) / WEEK


def _believed(effects: np.ndarray, weight: np.ndarray, pooled: bool) -> np.ndarray:
    """The part of each effect to keep, with their true variance estimated by moments."""
    excess = over_days(effects * effects * weight) - _CHANCE_MARGIN * np.maximum(over_days(weight > 0) - 1.0, 0.0)
    total = over_days(weight)
    variance = ratio(excess, total)
    if pooled:
        variance = (variance + ratio(over_objects(excess), over_objects(total))) / 2
    signal = np.maximum(variance, 0.0) * weight
    return signal / (1.0 + signal)
