"""How delivery answers a bid. Reports seldom hold bids, so this is where the assumption is made."""

import numpy as np

from skott_ray.curves import auction

USUAL_WIN_RATE = 0.3


def cpm_over_bid(win_rate: float, first_price: bool) -> float:
    """On the paper's price curve."""
    bid = win_rate / (1 - win_rate)
    return 1.0 if first_price else auction.cost_below(bid) / win_rate / bid


def measured_win_rates(cpm_over_bids: np.ndarray) -> np.ndarray:
    """From second-price CPMs. NaN where there is no bid, or the paper's curve cannot give such a CPM."""
    return np.array([1 - auction.lose_rate(paid) if 0.02 < paid < 0.495 else np.nan for paid in cpm_over_bids])
