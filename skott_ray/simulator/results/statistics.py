"""Means and ratios over repetitions, with 95% confidence intervals.

Intervals use Student's t, and for ratios the delta method.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import stdtrit


class Estimate(NamedTuple):
    """An estimate and its uncertainty, as two numbers or two arrays.

    Attributes:
        value: The point estimate.
        half_width: Half the width of its 95% interval. It is NaN with one repetition.
    """

    value: Any
    half_width: Any

    def scaled(self, factor: float) -> "Estimate":
        """Return the estimate in other units, such as percent."""
        return Estimate(self.value * factor, self.half_width * factor)


def to_columns(estimates: dict[str, Estimate]) -> dict[str, Any]:
    """Return the columns `x` and `x_ci` for each estimate `x`."""
    columns = {}
    for name, estimate in estimates.items():
        columns[name] = estimate.value
        columns[f"{name}_ci"] = estimate.half_width
    return columns


def _half_width(squared_deviations: Any, count: int) -> Any:
    """Return the half-width of a mean's interval, from the sum of squared deviations of `count` values."""
    if count < 2:
        return squared_deviations * np.nan
    variance = np.maximum(squared_deviations, 0.0) / (count - 1)
    return stdtrit(count - 1, 0.975) * np.sqrt(variance / count)


def mean(values: np.ndarray) -> Estimate:
    """Estimate the mean of independent values."""
    average = values.mean()
    squared_deviations = np.square(values - average).sum()
    return Estimate(float(average), float(_half_width(squared_deviations, len(values))))


def ratio(numerators: np.ndarray, denominators: np.ndarray) -> Estimate:
    """Estimate the ratio of two means from paired values, so that luck which a pair shares cancels.

    The result is NaN unless the mean of the denominators is positive.
    """
    denominator = denominators.mean()
    if denominator <= 0:
        return Estimate(np.nan, np.nan)
    value = numerators.mean() / denominator
    residuals = numerators - value * denominators
    return Estimate(float(value), float(mean(residuals).half_width / denominator))


def ratio_of_ratios(top: np.ndarray, bottom: np.ndarray, base_top: np.ndarray, base_bottom: np.ndarray) -> Estimate:
    """Estimate (top / bottom) / (base_top / base_bottom) for the means of paired values, such as one CPC over another.

    The result is NaN unless all four means are positive.
    """
    top_mean = top.mean()
    bottom_mean = bottom.mean()
    base_top_mean = base_top.mean()
    base_bottom_mean = base_bottom.mean()
    if min(top_mean, bottom_mean, base_top_mean, base_bottom_mean) <= 0:
        return Estimate(np.nan, np.nan)
    value = float(top_mean / bottom_mean / (base_top_mean / base_bottom_mean))
    top_residuals = top / top_mean - base_top / base_top_mean
    bottom_residuals = bottom / bottom_mean - base_bottom / base_bottom_mean
    return Estimate(value, value * mean(top_residuals - bottom_residuals).half_width)


def mean_from_sums(sums: np.ndarray, squares: np.ndarray, count: int) -> Estimate:
    """Estimate many means as `mean` does, from the sums of `count` values and of their squares."""
    return Estimate(sums / count, _half_width(squares - sums * sums / count, count))


def ratio_from_sums(
    numerators: np.ndarray,
    denominators: np.ndarray,
    numerator_squares: np.ndarray,
    denominator_squares: np.ndarray,
    products: np.ndarray,
    count: int,
) -> Estimate:
    """Estimate many ratios as `ratio` does, from the sums of `count` pairs, of their squares and of their products."""
    denominators = np.where(denominators > 0, denominators, np.nan)
    value = numerators / denominators
    squared_residuals = numerator_squares - 2 * value * products + value * value * denominator_squares
    return Estimate(value, _half_width(squared_residuals, count) * count / denominators)
