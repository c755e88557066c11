"""Why money is left unspent."""

import numpy as np

from skott_ray.algorithms.agent import Decision
from skott_ray.campaign import Limit, Terms
from skott_ray.support.kernels.compiling import in_place


def blame(
    unspent: np.ndarray, decision: Decision, terms: Terms, spend: np.ndarray, planned: np.ndarray, spent: np.ndarray
) -> None:
    """Add an epoch's shortfall to `unspent`, which has a column for each `Limit`. Catching up shrinks all alike."""
    # Only what is needed: each further array adds to the time of every call, and to that of compiling.
    by_row = decision.epoch.target, planned, spent, decision.held_by, decision.held_back_by
    _blame(unspent, *by_row, *decision.plan, spend, decision.bounds.max_bid, terms.min_bid, terms.max_bid)


@in_place
def _blame(
    unspent: np.ndarray,
    target: np.ndarray,
    planned: np.ndarray,
    spent: np.ndarray,
    held_by: np.ndarray,
    held_back_by: np.ndarray,
    budgets: np.ndarray,
    bids: np.ndarray,
    spend: np.ndarray,
    allowed_bids: np.ndarray,
    min_bid: np.ndarray,
    max_bid: np.ndarray,
) -> None:
    for row in range(len(spent)):
        short = target[row] - spent[row]
        if short <= 0.0:
            behind = 0.0
            for limit in range(unspent.shape[1]):
                behind += unspent[row, limit]
            kept = max(1.0 + short / behind, 0.0) if behind > 0.0 else 0.0
            for limit in range(unspent.shape[1]):
                unspent[row, limit] *= kept
            continue
        if held_back_by[row] != Limit.INVENTORY.value:
            unspent[row, held_back_by[row]] += short
            continue
        unplanned = max(target[row] - planned[row], 0.0)
        unspent[row, held_by[row]] += unplanned
        at_max_bid = at_max_change = fixed = unused = 0.0
        for i in range(spend.shape[1]):
            idle = budgets[row, i] - spend[row, i]
            unused += idle
            if bids[row, i] >= allowed_bids[row, i]:
                if min_bid[i] == max_bid[i]:
                    fixed += idle
                elif bids[row, i] >= max_bid[i]:
                    at_max_bid += idle
                else:
                    at_max_change += idle
        if unused > 0.0:
            part = (short - unplanned) / unused
            unspent[row, Limit.FIXED_BIDS.value] += part * fixed
            unspent[row, Limit.MAX_BID.value] += part * at_max_bid
            unspent[row, Limit.MAX_CHANGE.value] += part * at_max_change
            unspent[row, Limit.INVENTORY.value] += part * (unused - fixed - at_max_bid - at_max_change)
