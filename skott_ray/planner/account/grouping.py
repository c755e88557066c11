"""Arrays of media objects, gathered by the node that they lie under."""

import numpy as np
import pandas as pd


class Grouping:
    """`codes` numbers each object's node from 0 on, with none left out. Objects lie along an array's last axis."""

    def __init__(self, codes: np.ndarray) -> None:
        self.codes = codes
        self._order = np.argsort(codes, kind="stable")
        self._starts = np.flatnonzero(np.diff(codes[self._order], prepend=-1))
        self._is_trivial = np.array_equal(codes, np.arange(len(codes)))
        self.first = self._order[self._starts]  # each node's first object

    def _reduce(self, how: np.ufunc, values: np.ndarray) -> np.ndarray:
        values = np.asarray(values)
        return values if self._is_trivial else how.reduceat(values[..., self._order], self._starts, axis=-1)

    def sum(self, values: np.ndarray) -> np.ndarray:
        return self._reduce(np.add, np.asarray(values, float))

    def max(self, values: np.ndarray) -> np.ndarray:
        """Of the values that are known, as is `min`."""
        return self._reduce(np.fmax, values)

    def min(self, values: np.ndarray) -> np.ndarray:
        return self._reduce(np.fmin, values)

    def any(self, flags: np.ndarray) -> np.ndarray:
        return self._reduce(np.logical_or, flags)

    def all(self, flags: np.ndarray) -> np.ndarray:
        return self._reduce(np.logical_and, flags)


def latest(values: np.ndarray) -> np.ndarray:
    """Each column's last value above 0, or NaN."""
    is_set = values > 0
    last = len(values) - 1 - is_set[::-1].argmax(axis=0)
    return np.where(is_set.any(axis=0), values[last, np.arange(values.shape[1])], np.nan)


def most_recent(flags: np.ndarray, count: int) -> np.ndarray:
    """Each column's last `count` true flags."""
    return flags & (np.cumsum(flags[::-1], axis=0, dtype=np.int32)[::-1] <= count)


def mean_over(values: np.ndarray, flags: np.ndarray) -> np.ndarray:
    """Each column's mean where the flag is true, or NaN."""
    counts = flags.sum(axis=0)
    return values.sum(axis=0, where=flags) / np.where(counts > 0, counts, np.nan)


def first_of(*choices: np.ndarray) -> np.ndarray:
    """For each object, the first of these texts that is not empty."""
    chosen = np.asarray(choices[0], object)
    for choice in choices[1:]:
        chosen = np.where(chosen == "", np.asarray(choice, object), chosen)
    return chosen


def by_lever(members: np.ndarray, has_bid: np.ndarray, holder_of: np.ndarray) -> tuple[Grouping, np.ndarray]:
    """Gathers the objects at `members`: each with a bid alone, and the others by holder.

    Also gives every object's lever, or -1 if it is no member.
    """
    levers = Grouping(pd.factorize(np.where(has_bid, np.arange(len(has_bid)), -1 - holder_of)[members])[0])
    of_objects = np.full(len(has_bid), -1)
    of_objects[members] = levers.codes
    return levers, of_objects
