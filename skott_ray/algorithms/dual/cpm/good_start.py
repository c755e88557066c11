"""Keeping to first bids that look well chosen, until the reports say more than chance could.

With daily steps there are few reports, and bids that followed their noise would do worse than good ones left alone.
"""

import numpy as np

from skott_ray.algorithms.dual.cpm import tuned
from skott_ray.algorithms.dual.cpm.bidding import Demand, is_first_price
from skott_ray.algorithms.dual.cpm.supply import Supply
from skott_ray.algorithms.rules import Feedback
from skott_ray.support.kernels.compiling import inlined
from skott_ray.support.kernels.elementary import exp, log


def trust_in_start(first: Feedback, shares: np.ndarray) -> np.ndarray:
    """For each row, 1 if the first bids spent just each object's share of the target, and 0 if they were far off."""
    due = shares * first.epoch.target[:, None]
    misses = np.square(np.minimum(first.spend, 2 * due) / np.maximum(due, 1e-300) - 1)
    is_unknown = ~first.measured | (first.spend > tuned.EXHAUSTED * first.budgets)
    miss = (shares * np.where(is_unknown, tuned.UNKNOWN_MISS, misses)).sum(axis=1)
    return np.maximum(1 - miss / tuned.MOST_TUNED_MISS, 0.0)


@inlined
def lean_on_start(demand: Demand, supply: Supply, first_bids: np.ndarray, row: int, trust: float) -> None:
    """Shrink a row's `bid_ratio` toward the proportions of the first bids, much as James and Stein do.

    With d the log of one over the other, less its weighted mean:  d *= 1 - trust min(1, slack / mean(d^2 / variance))^2

    The square lets go quickly of bids that are plainly wrong.
    """
    objects = len(first_bids)
    weights = total = squares = 0.0
    for i in range(objects):
        c = row * objects + i
        variance = 1.0 / demand.evidence.flat[c] + (
            tuned.SHADE_VARIANCE if is_first_price(supply, c) else tuned.HEDGE_VARIANCE
        )
        gap = log(demand.bid_ratio.flat[c] / first_bids[i])
        weights, total, squares = weights + 1.0 / variance, total + gap / variance, squares + gap * gap / variance
    mean = total / weights
    shrink = trust * (objects / max((squares - mean * total) / tuned.CHANCE_SLACK, objects)) ** 2
    for i in range(objects):
        demand.bid_ratio[row, i] *= exp(shrink * (mean - log(demand.bid_ratio[row, i] / first_bids[i])))
