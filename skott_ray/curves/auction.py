"""The paper's auction formulas, which its market and its bid rule share.

Bids and prices are in units of the median price (the paper's beta), so the win rate is `bid / (1 + bid)`.
"""

import math

import numpy as np

from skott_ray.support.kernels.compiling import inlined
from skott_ray.support.kernels.elementary import log


@inlined
def win_rate(bid: float) -> float:
    return bid / (1.0 + bid)


@inlined
def cost_below(bid: float) -> float:
    """The integral of price times its density up to the bid. Over the win rate, it is the second-price CPM."""
    if bid < 1e-3:  # the closed form cancels to nothing here
        return bid * bid * (1 / 2 - bid * (2 / 3 - bid * (3 / 4 - bid * 4 / 5)))
    return log(1.0 + bid) - win_rate(bid)


def _tabulate_lose_rates(intervals: int) -> np.ndarray:
    """The lose rate against sqrt(2 CPM / bid), which runs from 0 to 1, and in which it is smooth."""
    bids = [math.exp(-8.0 + 32.0 * step / 8192) for step in range(8193)][::-1]
    roots = [math.sqrt(2.0 * ((1.0 + 1.0 / bid) * math.log1p(bid) - 1.0) / bid) for bid in bids]
    lose_rates = [1.0 / (1.0 + bid) for bid in bids]
    return np.interp(np.arange(intervals + 1) / intervals, [0.0, *roots, 1.0], [0.0, *lose_rates, 1.0])


_INTERVALS = 2048
_LOSE_RATES = _tabulate_lose_rates(_INTERVALS)
_RISES = np.diff(_LOSE_RATES)
_HIGHEST_LOSE_RATE = 0.999


@inlined
def lose_rate(cpm_over_bid: float) -> float:
    """The share of auctions lost, beta / (bid + beta), recovered from a second-price CPM.

    The model's CPM is under half the bid. One above that means a very expensive market: beta is 999 times the bid.
    """
    position = math.sqrt(2.0 * cpm_over_bid) * _INTERVALS
    is_tabulated = position < _INTERVALS  # no branch, so that a loop of these uses vector instructions
    below = np.int32(position if is_tabulated else 0.0)
    rate = _LOSE_RATES[np.uint64(below)] + (position - below) * _RISES[np.uint64(below)]
    return min(rate, _HIGHEST_LOSE_RATE) if is_tabulated else _HIGHEST_LOSE_RATE
