"""Price landscapes: what share of the auctions a bid wins, and what those cost.

A landscape holds one or more curves. Its prices are in units of the media object's price level, which is the median
price for the formulas and 1 for histograms.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from skott_ray.curves import auction
from skott_ray.support.kernels.compiling import in_place, inlined, kernel
from skott_ray.support.kernels.elementary import exp, log


class Landscape(ABC):
    curve_of: np.ndarray  # each media object's curve
    medians: np.ndarray  # each curve's median price

    @abstractmethod
    def below(self, bids: np.ndarray, curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The share of auctions priced up to each bid, and their prices' sum per auction held.

        `bids` has a column for each of `curves`.
        """

    @abstractmethod
    def corners(self, curve: int) -> np.ndarray:
        """Ascending bids between which straight lines follow the curve."""


class _Formula(Landscape):
    def __init__(self, objects: int) -> None:
        self.curve_of = np.zeros(objects, np.int64)
        self.medians = np.ones(1)

    def corners(self, curve: int) -> np.ndarray:
        return np.array([math.exp(step / 100) for step in range(-1000, 1400)])


class PaperCurve(_Formula):
    def below(self, bids: np.ndarray, curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        share, cost = np.empty(bids.shape), np.empty(bids.shape)
        _paper_below(share.ravel(), cost.ravel(), bids.ravel())
        return share, cost


@in_place
def _paper_below(share: np.ndarray, cost: np.ndarray, bids: np.ndarray) -> None:
    for i in range(len(bids)):
        share[i], cost[i] = auction.win_rate(bids[i]), auction.cost_below(bids[i])


class LogNormal(_Formula):
    def __init__(self, objects: int, spread: float) -> None:
        super().__init__(objects)
        self.spread = spread

    def below(self, bids: np.ndarray, curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _log_normal_below(bids, self.spread)


@kernel
def _log_normal_below(bids: np.ndarray, spread: float) -> tuple[np.ndarray, np.ndarray]:
    share, cost = np.empty_like(bids), np.empty_like(bids)
    mean = exp(spread * spread / 2)
    for row in range(bids.shape[0]):
        for i in range(bids.shape[1]):
            score = log(bids[row, i]) / spread
            share[row, i] = 0.5 * math.erfc(-score / math.sqrt(2.0))
            cost[row, i] = 0.5 * mean * math.erfc((spread - score) / math.sqrt(2.0))
    return share, cost


class Histograms(Landscape):
    """Counts of auctions at each price. A bid wins the auctions priced at or below it."""

    def __init__(self, histograms: Sequence[tuple[np.ndarray, np.ndarray]], curve_of: np.ndarray) -> None:
        """Each histogram is its distinct prices, ascending, and their counts."""
        shares = [np.cumsum(counts) / np.cumsum(counts)[-1] for _, counts in histograms]
        self.curve_of = curve_of
        self.medians = np.array(
            [each[0][np.argmax(share >= 0.5)] for each, share in zip(histograms, shares, strict=True)]
        )
        self.starts = np.cumsum([0, *map(len, shares)])
        self.prices = np.concatenate([prices for prices, _ in histograms])
        self.shares = np.concatenate(shares)
        self.costs = np.concatenate([np.cumsum(prices * counts) / math.fsum(counts) for prices, counts in histograms])

    def below(self, bids: np.ndarray, curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _histogram_below(bids, curves, self.starts, self.prices, self.shares, self.costs)

    def corners(self, curve: int) -> np.ndarray:
        prices = self.prices[self.starts[curve] : self.starts[curve + 1]]
        return np.union1d(prices, prices * (1 - 1e-9))


@inlined
def last_at_most(ascending: np.ndarray, start: int, stop: int, value: float) -> int:
    """The last index in [start, stop) whose entry is at most `value`, or `start` if there is none."""
    length = stop - start
    while length > 1:
        half = length >> 1
        start += half * (ascending[start + half] <= value)  # no branch, so none to mispredict
        length -= half
    return start


@kernel
def _histogram_below(
    bids: np.ndarray, curves: np.ndarray, starts: np.ndarray, prices: np.ndarray, shares: np.ndarray, costs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    share, cost = np.zeros_like(bids), np.zeros_like(bids)
    for row in range(bids.shape[0]):
        for i in range(bids.shape[1]):
            bid = bids[row, i] * (1 + 1e-12)  # a bid equal to a price wins, in whatever unit money is counted
            won = last_at_most(prices, starts[curves[i]], starts[curves[i] + 1], bid)
            if prices[won] <= bid:
                share[row, i], cost[row, i] = shares[won], costs[won]
    return share, cost


class Auctions:
    """A landscape with the rules of sale: the floor, the auction type, and CTR that rises with price."""

    def __init__(self, landscape: Landscape, floor_over_median: float, ctr_slope: float) -> None:
        self.landscape = landscape
        self.floors = floor_over_median * landscape.medians
        self.ctr_slope, self._has_floors = ctr_slope, bool(self.floors.any())
        share, cost = landscape.below(self.floors[None, :], np.arange(len(self.floors)))
        self._floor_surcharges = self.floors * share[0] - cost[0]

    def outcome(self, bids: np.ndarray, curves: np.ndarray, first_price: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The win rate at each bid, and the amount paid per auction held."""
        won, paid = self.landscape.below(bids, curves)
        if self._has_floors or np.count_nonzero(first_price):
            _apply_rules(bids, curves, first_price, self.floors, self._floor_surcharges, won, paid)
        return won, paid


@in_place
def _apply_rules(
    bids: np.ndarray,
    curves: np.ndarray,
    first_price: np.ndarray,
    floors: np.ndarray,
    surcharges: np.ndarray,
    won: np.ndarray,
    paid: np.ndarray,
) -> None:
    for row in range(bids.shape[0]):
        for i in range(bids.shape[1]):
            if bids[row, i] < floors[curves[i]]:
                won[row, i] = paid[row, i] = 0.0
            elif first_price[i]:
                paid[row, i] = won[row, i] * bids[row, i]
            else:
                paid[row, i] += surcharges[curves[i]]


@inlined
def ctr_lift(win_rate: float, slope: float) -> float:
    """CTR is linear in an auction's price rank. This is its mean over the cheapest `win_rate`, against all."""
    return 1.0 + slope * (win_rate - 1.0)
