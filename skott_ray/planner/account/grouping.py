"""Arrays of media objects: gathering them under the nodes of the account's tree, and picking from their periods."""

import numpy as np


class Grouping:
    """Reduces arrays of media objects to arrays of the nodes above them. Objects lie along an array's last axis.

    `codes` gives each object's node. Nodes are numbered from 0 on, with none left out.
    """

    def __init__(self, codes: np.ndarray) -> None:
        self.codes = codes
        self._order = np.argsort(codes, kind="stable")
        self._starts = np.flatnonzero(np.diff(codes[self._order], prepend=-1))
        self._is_trivial = np.array_equal(codes, np.arange(len(codes)))
        self.first = self._order[self._starts]  # each node's first object

    def _reduce(self, operation: np.ufunc, values: np.ndarray) -> np.ndarray:
        values = np.asarray(values)
        return values if self._is_trivial else operation.reduceat(values[..., self._order], self._starts, axis=-1)

    def sum(self, values: np.ndarray) -> np.ndarray:
        return self._reduce(np.add, np.asarray(values, float))

    def max(self, values: np.ndarray) -> np.ndarray:
        """Return the greatest of the values that are known."""
        return self._reduce(np.fmax, values)

    def min(self, values: np.ndarray) -> np.ndarray:
        """Return the smallest of the values that are known."""
        return self._reduce(np.fmin, values)

    def any(self, flags: np.ndarray) -> np.ndarray:
        return self._reduce(np.logical_or, flags)

    def all(self, flags: np.ndarray) -> np.ndarray:
        return self._reduce(np.logical_and, flags)


def last_positive(values: np.ndarray) -> np.ndarray:
    """Return each column's last value above 0, or NaN if it has none."""
    is_positive = values > 0
    last = len(values) - 1 - is_positive[::-1].argmax(axis=0)
    return np.where(is_positive.any(axis=0), values[last, np.arange(values.shape[1])], np.nan)


def most_recent(flags: np.ndarray, count: int) -> np.ndarray:
    """Keep only the last `count` true flags of each column."""
    return flags & (np.cumsum(flags[::-1], axis=0, dtype=np.int32)[::-1] <= count)


def mean_where(values: np.ndarray, flags: np.ndarray) -> np.ndarray:
    """Return each column's mean over the rows whose flag is true, or NaN if there are none."""
    counts = flags.sum(axis=0)
    return values.sum(axis=0, where=flags) / np.where(counts > 0, counts, np.nan)


def first_stated(*choices: np.ndarray) -> np.ndarray:
    """Return, for each object, the first of these texts that is not empty."""
    chosen = np.asarray(choices[0], object)
    for choice in choices[1:]:
        chosen = np.where(chosen == "", np.asarray(choice, object), chosen)
    return chosen
