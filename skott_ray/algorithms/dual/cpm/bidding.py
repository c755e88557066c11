"""Bids: from one price per result to every bid, and the search for the price at which they spend what they should.

The price is counted as the value, in CPM, of an average object's impression.
"""

import math
from typing import NamedTuple

import numpy as np

from skott_ray.algorithms.dual.cpm import tuned
from skott_ray.algorithms.dual.cpm.pacing import Goals
from skott_ray.algorithms.dual.cpm.supply import Supply, is_first_price, log_ratio
from skott_ray.algorithms.rules import Bounds
from skott_ray.support.kernels.compiling import inlined
from skott_ray.support.kernels.elementary import exp, log, power
from skott_ray.support.kernels.randomness import Purpose, stream, uniform


class Demand(NamedTuple):
    """A plan in the making. The fields from `rate` on are only worked in, and are filled in this order."""

    evidence: np.ndarray  # the events behind `rate`
    recent_events: np.ndarray  # those of them that would show a change
    bid: np.ndarray
    budget: np.ndarray
    rate: np.ndarray  # results per impression, over an average object's
    value: np.ndarray  # an impression's, over the price: the rate's upper confidence bound, with the hedge
    net_value: np.ndarray  # that, net of fees
    bid_ratio: np.ndarray  # that, shaded: the bid over the price
    seasonality: np.ndarray
    own_variance: np.ndarray  # of the logarithm of the object's own factor in that
    price: np.ndarray  # the row's
    log_supply: np.ndarray  # log of the mean spend that the bid would win, at a seasonality of 1
    buy_fraction: np.ndarray  # how much of what the bid would win is worth buying
    wanted_spend: np.ndarray  # what buying that much is expected to cost
    spend: np.ndarray  # the same, within the limits on budgets
    elasticity: np.ndarray  # of `spend` with the price
    standard_error: np.ndarray  # of `spend`, times the weight of its headroom; 0 where the budget is meant to run out


class Search(NamedTuple):
    """Where each row's search for the price stands."""

    is_open: np.ndarray
    too_low: np.ndarray  # the lower end of the bracket
    too_high: np.ndarray  # its upper end
    max_price: np.ndarray  # that the price may rise to in this epoch

    @classmethod
    def empty(cls, rows: int) -> "Search":
        return cls(np.empty(rows, bool), np.empty(rows), np.empty(rows), np.empty(rows))


@inlined
def hedge_values(demand: Demand, supply: Supply, neutral_cpm_ratio: float) -> None:
    """Raise `value` where the CPM lies far below a second-price bid, and fill in `net_value` and `bid_ratio`, unshaded.

    With r = (CPM / bid) / neutral_cpm_ratio, the factor is r^-HEDGE_EXPONENT, by a Pade approximant that stays finite.
    """
    more = 1.0 + tuned.HEDGE_EXPONENT
    less = 1.0 - tuned.HEDGE_EXPONENT
    for c in range(demand.bid.size):
        actual = supply.cpm_ratio.flat[c]
        neutral = neutral_cpm_ratio * supply.markup.flat[c]
        lift = (more * neutral + less * actual) / (less * neutral + more * actual)
        value = demand.value.flat[c] * (1.0 if is_first_price(supply, c) else lift)
        demand.value.flat[c] = value
        net_value = value / supply.markup.flat[c]
        demand.net_value.flat[c] = net_value
        demand.bid_ratio.flat[c] = net_value


@inlined
def draw_probe_signs(signs: np.ndarray, keys: np.ndarray, epoch_number: int) -> None:
    """Fill in the direction of each object's probe: opposite to its neighbours', and to its own in the paired epoch.

    Which way a pair of epochs begins is drawn. A fixed order would pass for a daily cycle, and would move in step with
    any competitor who also runs dual.
    """
    for row in range(len(keys)):
        starts_up = uniform(stream(keys[row], epoch_number // 2, Purpose.ALGORITHM.value)) < 0.5
        first = 1.0 if starts_up == (epoch_number % 2 == 0) else -1.0
        for i in range(signs.shape[1]):
            signs[row, i] = first if i % 2 == 0 else -first


@inlined
def shade_bids(demand: Demand, supply: Supply, probe_signs: np.ndarray, probe: float) -> None:
    """Shade `bid_ratio` at first price, to the bid with the greatest surplus:   bid = value (1 - 1 / slope).

    To measure the slope, that bid is then moved by up to `probe`, in the direction of `probe_signs`. The
    better the slope is known, the less it moves.
    """
    for c in range(demand.bid.size):
        slope_error = math.sqrt(abs(supply.slope_variance.flat[c]))
        probe_factor = 1.0 + probe * min(1.0, tuned.MIN_PROBE + tuned.PROBE_PER_STANDARD_ERROR * slope_error)
        is_upward = probe_signs.flat[c] > 0.0
        shading = (1.0 - 1.0 / supply.slope.flat[c]) * (probe_factor if is_upward else 1.0 / probe_factor)
        demand.bid_ratio.flat[c] *= shading if is_first_price(supply, c) else 1.0


@inlined
def cost_over_value(demand: Demand, supply: Supply, c: int, bid: float) -> float:
    """Return what an impression costs at this bid, over its value at the row's price."""
    return supply.cpm_ratio.flat[c] * bid / (demand.price.flat[c] * demand.value.flat[c])


@inlined
def _set_bids(demand: Demand, supply: Supply, bounds: Bounds, start: np.uint64, stop: np.uint64) -> None:
    """Fill in `bid`, `buy_fraction`, `elasticity` and `log_supply` at `demand.price`, for a range of cells.

    The bid is price times `bid_ratio`, as far as the floor price, the largest move and the limits allow. Where those
    hold it up, the budget has to ration:   buy_fraction = 1 / (1 + (cost over value)^SHARPNESS)
    """
    for c in range(start, stop):
        price = demand.price.flat[c]
        latest_bid = supply.bid.flat[c]
        slope = supply.slope.flat[c]
        min_bid = bounds.min_bid.flat[c]
        max_bid = bounds.max_bid.flat[c]

        ideal = price * demand.bid_ratio.flat[c]
        floor = min(supply.floor.flat[c], tuned.MAX_BID_OVER_VALUE * price * demand.net_value.flat[c])
        lowest_move = latest_bid * tuned.MAX_BID_FALL
        highest_move = max(latest_bid, floor) * tuned.MAX_BID_RISE
        reachable = min(max(ideal, floor, lowest_move), highest_move)
        bid = min(max(reachable, min_bid), max_bid)

        relative_cost = min(cost_over_value(demand, supply, c, bid), tuned.MAX_COST_OVER_VALUE)
        rationed_fraction = 1.0 / (1.0 + power(relative_cost, tuned.SHARPNESS))
        is_held_up = (ideal < bid) & (bid <= max(floor, min_bid))
        buy_fraction = rationed_fraction if is_held_up else 1.0

        demand.bid.flat[c] = bid
        demand.buy_fraction.flat[c] = buy_fraction
        demand.elasticity.flat[c] = (slope if bid == ideal else 0.0) + tuned.SHARPNESS * (1.0 - buy_fraction)
        log_median = supply.level.flat[c] + slope * log_ratio(bid, latest_bid)
        demand.log_supply.flat[c] = log_median + 0.5 * supply.noise_variance.flat[c]


@inlined
def _forecast_spend(demand: Demand, supply: Supply, bounds: Bounds, start: np.uint64, stop: np.uint64) -> None:
    """Fill in `wanted_spend` and `spend` for a range of cells, and clear `elasticity` where a limit binds."""
    for c in range(start, stop):
        activity = supply.activity.flat[c]
        buy_fraction = demand.buy_fraction.flat[c]
        min_budget = bounds.min_budget.flat[c]
        can_win = (demand.bid.flat[c] >= supply.floor.flat[c]) & (activity > tuned.INACTIVE)
        available = exp(demand.log_supply.flat[c]) * demand.seasonality.flat[c]
        wanted = available * buy_fraction * (activity if can_win else 0.0)
        min_spend = min_budget if buy_fraction < tuned.UNRATIONED else 0.0
        spend = min(max(wanted, min_spend), bounds.max_budget.flat[c])
        demand.wanted_spend.flat[c] = wanted
        demand.spend.flat[c] = spend
        demand.elasticity.flat[c] *= 1.0 if spend == wanted else 0.0


@inlined
def solve_prices(
    prices: np.ndarray,
    is_capped: np.ndarray,
    search: Search,
    demand: Demand,
    supply: Supply,
    bounds: Bounds,
    goals: Goals,
) -> None:
    """Move each row's price from its last value to where it meets the goals, by Newton's method within a bracket.

    `is_capped` is set where it is the cost cap that binds. `demand` is left at the last price that was tried.
    """
    for row in range(len(prices)):
        if prices[row] == 0.0:  # the first search
            _, mean_price, _ = _implied_prices(supply.bid, demand, row)
            prices[row] = mean_price
        search.is_open[row] = True
        search.too_low[row] = 0.0
        search.too_high[row] = np.inf
        search.max_price[row] = tuned.MAX_PRICE_RISE * prices[row]
    for iteration in range(tuned.MAX_ITERATIONS):
        _try_prices(search.is_open, prices, demand, supply, bounds)
        for row in range(len(prices)):
            search.is_open[row] &= goals.spend[row] > 0.0
            if not search.is_open[row]:
                continue
            error, step, is_capped[row] = _newton_step(demand, supply, goals, row)
            if abs(error) < tuned.TOLERANCE:
                search.is_open[row] = False
            else:
                _move_price(prices, search, demand, supply, row, step, iteration == tuned.MAX_ITERATIONS - 1)


@inlined
def _try_prices(is_open: np.ndarray, prices: np.ndarray, demand: Demand, supply: Supply, bounds: Bounds) -> None:
    """Bid and forecast at the price of each row whose search is open.

    Neighbouring rows are done together, so that even short ones fill the vector registers.
    """
    rows, objects = demand.bid.shape
    first_row = 0
    for row in range(rows + 1):
        if row < rows and is_open[row]:
            price = prices[row]
            for i in range(objects):
                demand.price[row, i] = price
            continue
        if first_row < row:
            start = np.uint64(first_row * objects)
            stop = np.uint64(row * objects)
            _set_bids(demand, supply, bounds, start, stop)
            _forecast_spend(demand, supply, bounds, start, stop)
        first_row = row + 1


@inlined
def _newton_step(demand: Demand, supply: Supply, goals: Goals, row: int) -> tuple[float, float, bool]:
    """Return the row's error in logs, the step for its log price, and whether it is the cost cap that binds.

    The step is   log(goal / spend) / (elasticity of spend),   or that of `_cost_cap_step` if that is less.
    """
    objects = demand.bid.shape[1]
    spend = 0.0
    weighted_elasticity = 0.0
    for i in range(objects):
        spend += demand.spend[row, i]
        weighted_elasticity += demand.spend[row, i] * demand.elasticity[row, i]
    if spend <= 0.0:
        # Either no bid has ever been high enough, or there is an outage, which higher bids would not mend.
        is_outage = False
        for i in range(objects):
            is_outage |= supply.level_variance[row, i] < tuned.KNOWN_LEVEL_VARIANCE
        step = tuned.OUTAGE_STEP if is_outage else tuned.SEARCH_STEP
        return 1.0, step, is_outage and goals.repayment[row] > 0.0
    error = log(goals.spend[row] / spend)
    step = error / max(weighted_elasticity / spend, tuned.MIN_ELASTICITY)
    if goals.cost_cap[row] < np.inf:
        cost_step = _cost_cap_step(demand, supply, goals, row, spend)
        if cost_step < step:
            return tuned.COST_PRECISION * cost_step, cost_step, True
    return error, step, False


@inlined
def _cost_cap_step(demand: Demand, supply: Supply, goals: Goals, row: int, spend: float) -> float:
    """Return the step for the log price that meets the cost cap:

    log(cap results / (spend + repayment)) / (elasticity of the cost per result)
    """
    cost_cap = goals.cost_cap[row]
    repayment = goals.repayment[row]
    allowed_spend = 0.0
    for i in range(demand.bid.shape[1]):
        cpm = supply.cpm_ratio[row, i] * demand.bid[row, i]
        allowed_spend += cost_cap * demand.spend[row, i] * demand.rate[row, i] / cpm
    step = log((allowed_spend + max(-repayment, 0.0)) / (spend + max(repayment, 0.0))) / tuned.COST_ELASTICITY
    # Whatever costs less than the cap helps to repay, so the price never goes below that.
    return max(step, log(cost_cap / demand.price[row, 0]))


@inlined
def _move_price(
    prices: np.ndarray, search: Search, demand: Demand, supply: Supply, row: int, step: float, is_last: bool
) -> None:
    """Narrow a row's bracket and move its log price by `step`, or close its search if the price can go no further."""
    price = prices[row]
    if step > 0.0 and price >= search.max_price[row]:  # it may be far below the price that the latest bids imply
        lowest, _, _ = _implied_prices(supply.bid, demand, row)
        search.max_price[row] = max(search.max_price[row], tuned.MAX_PRICE_RISE * lowest)
    if is_last or (step > 0.0 and price >= search.max_price[row]):
        lowest, _, highest = _implied_prices(demand.bid, demand, row)
        prices[row] = min(max(price, lowest / tuned.MAX_PRICE_UNDER_BIDS), tuned.MAX_PRICE_OVER_BIDS * highest)
        search.is_open[row] = False
        return
    if step > 0.0:
        search.too_low[row] = price
    else:
        search.too_high[row] = price
    prices[row] = min(price * exp(max(step, -tuned.MAX_PRICE_FALL)), search.max_price[row])
    if not search.too_low[row] < prices[row] < search.too_high[row]:
        prices[row] = math.sqrt(search.too_low[row] * search.too_high[row])


@inlined
def _implied_prices(bids: np.ndarray, demand: Demand, row: int) -> tuple[float, float, float]:
    """Return the lowest, the mean and the highest of the prices at which a row would make these bids."""
    lowest = np.inf
    total = 0.0
    highest = 0.0
    for i in range(bids.shape[1]):
        implied = bids[row, i] / demand.bid_ratio[row, i]
        lowest = min(lowest, implied)
        total += implied
        highest = max(highest, implied)
    return lowest, total / bids.shape[1], highest
