"""The search for the one price per result at which expected spend meets the aim, and the cap on cost is kept."""

import math
from typing import NamedTuple

import numpy as np

from skott_ray.algorithms.dual.cpm import tuned
from skott_ray.algorithms.dual.cpm.bidding import Demand, respond
from skott_ray.algorithms.dual.cpm.supply import Supply
from skott_ray.algorithms.rules import Bounds
from skott_ray.support.kernels.compiling import inlined
from skott_ray.support.kernels.elementary import exp, log


class Aims(NamedTuple):
    """Each row's intent for the epoch."""

    spend: np.ndarray  # 0 for a row that makes no plan
    cap: np.ndarray  # on the sum of budgets
    cost_cap: np.ndarray  # the cap on cost per result, counted as the price is; infinite for none
    repayment: np.ndarray  # by how much spend should stay under what its results may cost, in an epoch of season 1


class Search(NamedTuple):
    """Where each row's search stands."""

    is_open: np.ndarray
    too_low: np.ndarray  # the bracket
    too_high: np.ndarray
    highest: np.ndarray  # that the price may rise to in this epoch

    @classmethod
    def room_for(cls, rows: int) -> "Search":
        return cls(np.empty(rows, bool), *np.empty((3, rows)))


@inlined
def solve(
    prices: np.ndarray,
    is_capped: np.ndarray,
    search: Search,
    demand: Demand,
    supply: Supply,
    bounds: Bounds,
    aims: Aims,
) -> None:
    """Move each row's price from where it was to where it meets the aims, and note if the cap on cost binds.

    Newton's method within a bracket. It leaves `demand` at the last price that was tried.
    """
    rows, (is_open, too_low, too_high, highest) = len(prices), search
    for row in range(rows):
        if prices[row] == 0.0:  # the first search
            prices[row] = _implied_prices(supply.bid, demand, row)[1]
        is_open[row], too_low[row], too_high[row], highest[row] = True, 0.0, np.inf, tuned.PRICE_RISE * prices[row]
    for attempt in range(tuned.MOST_ROUNDS):
        _respond_where(is_open, prices, demand, supply, bounds)
        for row in range(rows):
            is_open[row] &= aims.spend[row] > 0.0
            if not is_open[row]:
                continue
            error, step, is_capped[row] = _newton(demand, supply, aims, row)
            if abs(error) < tuned.SOLVED_ERROR:
                is_open[row] = False
                continue
            if step > 0.0 and prices[row] >= highest[row]:  # it may be far below the price that the bids imply
                highest[row] = max(highest[row], tuned.PRICE_RISE * _implied_prices(supply.bid, demand, row)[0])
            if attempt == tuned.MOST_ROUNDS - 1 or (step > 0.0 and prices[row] >= highest[row]):
                least, _, greatest = _implied_prices(demand.bid, demand, row)
                prices[row] = min(max(prices[row], least / tuned.LOWEST_PRICE), tuned.HIGHEST_PRICE * greatest)
                is_open[row] = False
                continue
            if step > 0.0:
                too_low[row] = prices[row]
            else:
                too_high[row] = prices[row]
            prices[row] = min(prices[row] * exp(max(step, -tuned.PRICE_FALL)), highest[row])
            if not too_low[row] < prices[row] < too_high[row]:
                prices[row] = math.sqrt(too_low[row] * too_high[row])


@inlined
def _respond_where(is_open: np.ndarray, prices: np.ndarray, demand: Demand, supply: Supply, bounds: Bounds) -> None:
    """Neighbouring rows respond together, so that even short ones fill the vector registers."""
    (rows, objects), first = demand.bid.shape, 0
    for row in range(rows + 1):
        if row < rows and is_open[row]:
            price = prices[row]
            for i in range(objects):
                demand.price[row, i] = price
            continue
        if first < row:
            respond(demand, supply, bounds, np.uint64(first * objects), np.uint64(row * objects))
        first = row + 1


@inlined
def _newton(demand: Demand, supply: Supply, aims: Aims, row: int) -> tuple[float, float, bool]:
    """The row's error in logs, the step for the log price, and whether it is the cap on cost that binds.

    step = log(aim / spend) / (elasticity of spend),   or if less,   log(cap results / (spend + repayment)) / elasticity
    """
    objects, cost_cap = demand.bid.shape[1], aims.cost_cap[row]
    total = rise = 0.0
    for i in range(objects):
        total += demand.spend[row, i]
        rise += demand.spend[row, i] * demand.elasticity[row, i]
    if total <= 0.0:
        # Either no bid has ever been high enough, or there is an outage, which higher bids would not mend.
        is_outage = False
        for i in range(objects):
            is_outage |= supply.level_variance[row, i] < tuned.KNOWN_LEVEL_VARIANCE
        return 1.0, tuned.OUTAGE_STEP if is_outage else tuned.SEARCH_STEP, is_outage and aims.repayment[row] > 0.0
    error = log(aims.spend[row] / total)
    step = error / max(rise / total, tuned.LEAST_ELASTICITY)
    if cost_cap < np.inf:
        allowed, owed = 0.0, aims.repayment[row] * demand.season[row, 0]
        for i in range(objects):
            allowed += (
                cost_cap * demand.spend[row, i] * demand.rate[row, i] / (supply.paid[row, i] * demand.bid[row, i])
            )
        cost_step = log((allowed + max(-owed, 0.0)) / (total + max(owed, 0.0))) / tuned.COST_ELASTICITY
        # Whatever costs less than the cap helps to repay, so the price never goes below that.
        cost_step = max(cost_step, log(cost_cap / demand.price[row, 0]))
        if cost_step < step:
            return tuned.COST_PRECISION * cost_step, cost_step, True
    return error, step, False


@inlined
def _implied_prices(bids: np.ndarray, demand: Demand, row: int) -> tuple[float, float, float]:
    """The least, the mean and the greatest of the prices at which these bids would be made."""
    least, total, greatest = np.inf, 0.0, 0.0
    for i in range(bids.shape[1]):
        implied = bids[row, i] / demand.bid_ratio[row, i]
        least, total, greatest = min(least, implied), total + implied, max(greatest, implied)
    return least, total / bids.shape[1], greatest
