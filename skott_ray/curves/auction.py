"""The paper's auction formulas, which its market, its bid rule and the planner share.

Bids and prices are in units of the median price (the paper's beta), so prices have the density `1 / (1 + price)^2`.

Kernels inline these functions, and the planner runs them on single numbers as plain Python. So they use nothing that
only Numba has, and for finite arguments that are not negative they neither raise nor warn.
"""

import math

import numpy as np

from skott_ray.support.kernels.compiling import inlined
from skott_ray.support.kernels.elementary import log

_TABLE_INTERVALS = 2048
_MAX_LOSE_RATE = 0.999


@inlined
def win_rate(bid: float) -> float:
    """Return the fraction of the auctions that a bid wins."""
    return bid / (1.0 + bid)


@inlined
def cost_below(bid: float) -> float:
    """Return what a bid pays at second price, per auction held. Divided by the win rate, that is the CPM.

    It is the integral of the price times its density, from 0 to the bid.
    """
    if bid < 1e-3:  # the two terms of the closed form cancel here, so use its Taylor series
        return bid * bid * (1 / 2 - bid * (2 / 3 - bid * (3 / 4 - bid * 4 / 5)))
    return log(1.0 + bid) - win_rate(bid)


def _tabulate_lose_rates() -> np.ndarray:
    """Return the lose rate at evenly spaced values of sqrt(2 CPM / bid), from 0 to 1, in which it is smooth."""
    bids = [math.exp(-8.0 + 32.0 * step / 8192) for step in range(8192, -1, -1)]
    cpms = [(1.0 + 1.0 / bid) * math.log1p(bid) - 1.0 for bid in bids]
    roots = [math.sqrt(2.0 * cpm / bid) for cpm, bid in zip(cpms, bids, strict=True)]
    lose_rates = [1.0 / (1.0 + bid) for bid in bids]
    grid = np.arange(_TABLE_INTERVALS + 1) / _TABLE_INTERVALS
    return np.interp(grid, [0.0, *roots, 1.0], [0.0, *lose_rates, 1.0])


_LOSE_RATES = _tabulate_lose_rates()
_LOSE_RATE_STEPS = np.diff(_LOSE_RATES)


@inlined
def lose_rate(cpm_over_bid: float) -> float:
    """Return the fraction of the auctions that a bid lost, beta / (bid + beta), given its second-price CPM.

    In the model, the CPM is under half the bid. A higher one is taken for a very expensive market, in which beta is
    999 times the bid.
    """
    return lose_rate_at(table_position(cpm_over_bid))


@inlined
def table_position(cpm_over_bid: float) -> float:
    """Return where a second-price CPM lies in the table of lose rates."""
    return math.sqrt(2.0 * cpm_over_bid) * _TABLE_INTERVALS


@inlined
def lose_rate_at(position: float) -> float:
    """Return the lose rate at a `table_position`."""
    is_in_table = position < _TABLE_INTERVALS  # no early return, so that AVX-512 can look up a vector
    interval = np.int32(position if is_in_table else 0.0)
    index = np.uint64(interval)  # unsigned, which spares the check for a negative index
    rate = _LOSE_RATES[index] + (position - interval) * _LOSE_RATE_STEPS[index]
    return min(rate, _MAX_LOSE_RATE) if is_in_table else _MAX_LOSE_RATE
