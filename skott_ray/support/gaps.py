"""Imputing missing observations in time series, as the paper's pre-processing does.

A missing observation is NaN. A zero is a real observation.
"""

from typing import NamedTuple

import numpy as np


class MovingAverage(NamedTuple):
    """The linearly weighted moving average of several series, in which the t-th value has weight t.

    Attributes:
        counts: How many values each series has had.
        weighted_sums: The sum of each series' values times their weights.
    """

    counts: np.ndarray
    weighted_sums: np.ndarray

    @classmethod
    def empty(cls, shape: tuple[int, ...]) -> "MovingAverage":
        """Return the averages of series that have no values yet."""
        return cls(np.zeros(shape), np.zeros(shape))

    def fill(self, values: np.ndarray, counted: np.ndarray | bool = True) -> np.ndarray:
        """Return `values` with each NaN replaced by its series' average, and add the result to the averages.

        A NaN stays if its series has no values yet. Where `counted` is False, the average is not updated.
        """
        total_weights = self.counts * (self.counts + 1) / 2
        with np.errstate(invalid="ignore"):
            filled = np.where(np.isnan(values), self.weighted_sums / total_weights, values)
        known = ~np.isnan(filled) & counted
        np.add(self.counts, known, out=self.counts)
        np.add(self.weighted_sums, self.counts * filled, out=self.weighted_sums, where=known)
        return filled


def fill_gaps(table: np.ndarray) -> np.ndarray:
    """Return a copy of a (periods, series) table with its NaNs imputed.

    A gap at the start of a series takes the first observation, a gap inside is interpolated linearly, and a gap at the
    end takes the moving average. A series with no observation stays NaN.
    """
    filled = np.array(table, float)
    missing = np.isnan(filled)
    partly_missing = missing.any(axis=0) & ~missing.all(axis=0)
    for column in np.flatnonzero(partly_missing):
        known = np.flatnonzero(~missing[:, column])
        last_known = known[-1]
        filled[:last_known, column] = np.interp(np.arange(last_known), known, filled[known, column])
    if missing[-1:].any():
        average = MovingAverage.empty(filled.shape[1:])
        for period in filled:
            period[...] = average.fill(period)
    return filled
