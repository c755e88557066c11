"""Bid landscapes and the rules of an auction: what fraction of the auctions a bid wins, and what they cost.

Bids and prices here are in units of the media object's price level. That is its median price for the two formulas,
and 1 for histograms. A cost is per auction held, not per auction won: the CPM is the cost over the win rate.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from statistics import NormalDist

import numpy as np

from skott_ray.curves import auction
from skott_ray.support.kernels.compiling import in_place, inlined, kernel
from skott_ray.support.kernels.elementary import exp, log

JUST_BELOW = 1 - 1e-9  # a price times this is a bid that just loses to it


class BidLandscape(ABC):
    """One or more distributions of the price to beat.

    Attributes:
        distribution_index: For each media object, which distribution it has.
        medians: Each distribution's median price.
    """

    distribution_index: np.ndarray
    medians: np.ndarray

    @abstractmethod
    def below(self, bids: np.ndarray, distributions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the win rate and the second-price cost of the auctions that are priced at or below each bid.

        `bids` has rows, and a column for each entry of `distributions`. Both results are new arrays of that shape.
        """

    @abstractmethod
    def quantiles(self, distribution: int, ranks: np.ndarray) -> np.ndarray:
        """Return the lowest bids that win these fractions of the auctions."""

    @abstractmethod
    def knots(self, distribution: int) -> np.ndarray:
        """Return ascending bids between which the win rate and the cost can be interpolated linearly."""


class _Formula(BidLandscape):
    """A single smooth distribution with a median of 1, which all media objects share."""

    def __init__(self, objects: int) -> None:
        self.distribution_index = np.zeros(objects, np.int64)
        self.medians = np.ones(1)

    def knots(self, distribution: int) -> np.ndarray:
        return np.array([math.exp(step / 100) for step in range(-1000, 1400)])


class PaperCurve(_Formula):
    """The paper's prices, on which a bid wins `bid / (bid + median)` of the auctions."""

    def below(self, bids: np.ndarray, distributions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        win_rate = np.empty(bids.shape)
        cost = np.empty(bids.shape)
        _paper_below(win_rate.ravel(), cost.ravel(), bids.ravel())
        return win_rate, cost

    def quantiles(self, distribution: int, ranks: np.ndarray) -> np.ndarray:
        return ranks / (1 - ranks)


@in_place
def _paper_below(win_rate: np.ndarray, cost: np.ndarray, bids: np.ndarray) -> None:
    for i in range(len(bids)):
        bid = bids[i]
        win_rate[i] = auction.win_rate(bid)
        cost[i] = auction.cost_below(bid)


class LogNormal(_Formula):
    """Log-normal prices, whose logarithm has the standard deviation `spread`."""

    def __init__(self, objects: int, spread: float) -> None:
        super().__init__(objects)
        self.spread = spread

    def below(self, bids: np.ndarray, distributions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _log_normal_below(bids, self.spread)

    def quantiles(self, distribution: int, ranks: np.ndarray) -> np.ndarray:
        normal = NormalDist(sigma=self.spread)
        return np.array([math.exp(normal.inv_cdf(rank)) for rank in ranks.tolist()])


@kernel
def _log_normal_below(bids: np.ndarray, spread: float) -> tuple[np.ndarray, np.ndarray]:
    win_rate = np.empty_like(bids)
    cost = np.empty_like(bids)
    mean_price = exp(spread * spread / 2)
    for row in range(bids.shape[0]):
        for i in range(bids.shape[1]):
            z_score = log(bids[row, i]) / spread
            win_rate[row, i] = 0.5 * math.erfc(-z_score / math.sqrt(2.0))
            cost[row, i] = 0.5 * mean_price * math.erfc((spread - z_score) / math.sqrt(2.0))
    return win_rate, cost


class Histograms(BidLandscape):
    """Counts of auctions at each price. A bid wins the auctions that are priced at or below it.

    Attributes:
        starts: Histogram `h` has the entries `starts[h]:starts[h + 1]` of the arrays below.
        prices: The distinct prices, ascending within each histogram.
        win_rates: What a bid of that price wins.
        costs: What a bid of that price pays per auction held.
    """

    def __init__(self, histograms: Sequence[tuple[np.ndarray, np.ndarray]], distribution_index: np.ndarray) -> None:
        """Each histogram is a pair: its distinct prices, ascending, and their counts."""
        medians = []
        win_rates = []
        costs = []
        for prices, counts in histograms:
            auctions_won = np.cumsum(counts)
            win_rate = auctions_won / auctions_won[-1]
            medians.append(prices[np.argmax(win_rate >= 0.5)])
            win_rates.append(win_rate)
            costs.append(np.cumsum(prices * counts) / math.fsum(counts))
        self.distribution_index = distribution_index
        self.medians = np.array(medians)
        self.starts = np.cumsum([0, *map(len, win_rates)])
        self.prices = np.concatenate([prices for prices, _ in histograms])
        self.win_rates = np.concatenate(win_rates)
        self.costs = np.concatenate(costs)

    def below(self, bids: np.ndarray, distributions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return _histogram_below(bids, distributions, self.starts, self.prices, self.win_rates, self.costs)

    def quantiles(self, distribution: int, ranks: np.ndarray) -> np.ndarray:
        entries = slice(self.starts[distribution], self.starts[distribution + 1])
        return self.prices[entries][np.searchsorted(self.win_rates[entries], ranks)]

    def knots(self, distribution: int) -> np.ndarray:
        prices = self.prices[self.starts[distribution] : self.starts[distribution + 1]]
        return np.union1d(prices, prices * JUST_BELOW)


@inlined
def last_at_most(ascending: np.ndarray, start: int, stop: int, value: float) -> int:
    """Return the last index in [start, stop) whose entry is at most `value`, or `start` if there is none."""
    length = stop - start
    while length > 1:
        half = length >> 1
        start += half * (ascending[start + half] <= value)  # no branch, so none to mispredict
        length -= half
    return start


@kernel
def _histogram_below(
    bids: np.ndarray,
    distributions: np.ndarray,
    starts: np.ndarray,
    prices: np.ndarray,
    win_rates: np.ndarray,
    costs: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    win_rate = np.zeros_like(bids)
    cost = np.zeros_like(bids)
    for row in range(bids.shape[0]):
        for i in range(bids.shape[1]):
            bid = bids[row, i] * (1 + 1e-12)  # a bid equal to a price wins, in whatever unit money is counted
            histogram = distributions[i]
            entry = last_at_most(prices, starts[histogram], starts[histogram + 1], bid)
            if prices[entry] <= bid:
                win_rate[row, i] = win_rates[entry]
                cost[row, i] = costs[entry]
    return win_rate, cost


class Auctions:
    """A bid landscape with the rules of sale: a price floor, first or second price, and a CTR that rises with price.

    Attributes:
        landscape: The prices to beat.
        floors: Each distribution's price floor.
        ctr_slope: The setting `ctr_price_slope`, for `ctr_lift`.
    """

    def __init__(self, landscape: BidLandscape, floor_over_median: float, ctr_slope: float) -> None:
        self.landscape = landscape
        self.floors = floor_over_median * landscape.medians
        self.ctr_slope = ctr_slope
        self._has_floors = bool(self.floors.any())
        # At second price, the auctions that are priced below the floor cost the floor.
        win_rate, cost = landscape.below(self.floors[None, :], np.arange(len(self.floors)))
        self._floor_surcharges = self.floors * win_rate[0] - cost[0]

    def outcome(
        self, bids: np.ndarray, distributions: np.ndarray, first_price: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the win rate at each bid, and the amount paid per auction held.

        `bids` has rows, and a column for each entry of `distributions` and of `first_price`.
        """
        win_rate, cost = self.landscape.below(bids, distributions)
        if self._has_floors or np.count_nonzero(first_price):
            _apply_rules(win_rate, cost, bids, distributions, first_price, self.floors, self._floor_surcharges)
        return win_rate, cost


@in_place
def _apply_rules(
    win_rate: np.ndarray,
    cost: np.ndarray,
    bids: np.ndarray,
    distributions: np.ndarray,
    first_price: np.ndarray,
    floors: np.ndarray,
    floor_surcharges: np.ndarray,
) -> None:
    """Correct the win rate and the cost of a plain second-price auction for floors and for first price."""
    for row in range(bids.shape[0]):
        for i in range(bids.shape[1]):
            if bids[row, i] < floors[distributions[i]]:
                win_rate[row, i] = 0.0
                cost[row, i] = 0.0
            elif first_price[i]:
                cost[row, i] = win_rate[row, i] * bids[row, i]
            else:
                cost[row, i] += floor_surcharges[distributions[i]]


@inlined
def ctr_lift(win_rate: float, slope: float) -> float:
    """Return the mean CTR of the cheapest `win_rate` of the auctions, over the mean CTR of all of them.

    The CTR is linear in an auction's price rank, from `1 - slope` times the mean to `1 + slope` times it.
    """
    return 1.0 + slope * (win_rate - 1.0)
