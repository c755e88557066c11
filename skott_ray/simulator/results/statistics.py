"""Means and ratios with the half-widths of their 95% intervals. With one repetition, a half-width is NaN."""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit


class Estimate(NamedTuple):
    value: Any
    half_width: Any

    def scaled(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.half_width * factor)


def _half_width(squared_deviations: Any, count: int) -> Any:
    """Student's t, from the sum of squared deviations."""
    if count < 2:
        return squared_deviations * np.nan
    return stdtrit(count - 1, 0.975) * np.sqrt(np.maximum(squared_deviations, 0.0) / (count - 1) / count)


def mean(values: np.ndarray) -> Estimate:
    average = values.mean()
    return Estimate(float(average), float(_half_width(np.square(values - average).sum(), len(values))))


def ratio(numerators: np.ndarray, denominators: np.ndarray) -> Estimate:
    """The ratio of two means of paired values, by the delta method. Luck that a pair shares cancels."""
    if (denominator := denominators.mean()) <= 0:
        return Estimate(np.nan, np.nan)
    value = numerators.mean() / denominator
    return Estimate(float(value), float(mean(numerators - value * denominators).half_width / denominator))


def ratio_of_ratios(top: np.ndarray, bottom: np.ndarray, base_top: np.ndarray, base_bottom: np.ndarray) -> Estimate:
    """(top / bottom) over (base_top / base_bottom), of the means of paired values, by the delta method."""
    series = (top, bottom, base_top, base_bottom)
    means = [values.mean() for values in series]
    if min(means) <= 0:
        return Estimate(np.nan, np.nan)
    value = float(means[0] / means[1] / (means[2] / means[3]))
    relative = (top / means[0] - base_top / means[2]) - (bottom / means[1] - base_bottom / means[3])
    return Estimate(value, value * mean(relative).half_width)


def mean_from_sums(sums: np.ndarray, squares: np.ndarray, count: int) -> Estimate:
    return Estimate(sums / count, _half_width(squares - sums * sums / count, count))


def ratio_from_sums(
    tops: np.ndarray,
    bottoms: np.ndarray,
    top_squares: np.ndarray,
    bottom_squares: np.ndarray,
    products: np.ndarray,
    count: int,
) -> Estimate:
    bottoms = np.where(bottoms > 0, bottoms, np.nan)
    value = tops / bottoms
    deviations = top_squares - 2 * value * products + value * value * bottom_squares
    return Estimate(value, _half_width(deviations, count) * count / bottoms)
