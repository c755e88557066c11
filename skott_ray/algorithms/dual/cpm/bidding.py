"""From one price per result to every bid, and to what it is expected to spend."""

import math
from typing import NamedTuple

import numpy as np

from skott_ray.algorithms.dual.cpm import tuned
from skott_ray.algorithms.dual.cpm.supply import Supply, log_move
from skott_ray.algorithms.rules import Bounds
from skott_ray.support.kernels.compiling import inlined
from skott_ray.support.kernels.elementary import exp


class Demand(NamedTuple):
    """A plan in the making. The price is counted as the worth, in CPM, of an average object's impression."""

    evidence: np.ndarray  # the events behind `rate`
    recent_events: np.ndarray  # those that would show a change
    bid: np.ndarray
    budget: np.ndarray
    rate: np.ndarray  # results per impression, over an average object's
    worth: np.ndarray  # the same, with optimism and the hedge
    net_ratio: np.ndarray  # that, net of fees
    bid_ratio: np.ndarray  # that, shaded: the bid over the price
    season: np.ndarray  # the row's
    price: np.ndarray  # the row's
    level: np.ndarray  # log of the mean spend that the bid would win, at season 1
    part: np.ndarray  # of what the bid would win, that is worth buying
    wanted: np.ndarray  # the spend that this is expected to take
    spend: np.ndarray  # the same, within the limits on budgets
    elasticity: np.ndarray  # of that with the price
    doubt: np.ndarray  # its standard error; 0 where the budget is meant to run out


@inlined
def hedge(demand: Demand, supply: Supply, neutral: float) -> None:
    """Raise `worth` where the CPM lies far below a second-price bid, and fill in the two ratios, unshaded.

    With r = (CPM / bid) / neutral, the factor is r^-DEAR_IS_BETTER, by its Pade approximant, which stays finite.
    """
    more, less = 1.0 + tuned.DEAR_IS_BETTER, 1.0 - tuned.DEAR_IS_BETTER
    for c in range(demand.bid.size):
        paid, usual = supply.paid.flat[c], neutral * supply.markup.flat[c]
        lift = (more * usual + less * paid) / (less * usual + more * paid)
        demand.worth.flat[c] = worth = demand.worth.flat[c] * (1.0 if is_first_price(supply, c) else lift)
        demand.net_ratio.flat[c] = demand.bid_ratio.flat[c] = worth / supply.markup.flat[c]


@inlined
def is_first_price(supply: Supply, c: int) -> bool:
    return supply.least_slope.flat[c] > 1.0


@inlined
def shade(demand: Demand, supply: Supply, signs: np.ndarray, probe: float) -> None:
    """Shade `bid_ratio` at first price, where (worth - bid) impressions is greatest at   bid = worth (1 - 1 / slope).

    That bid is nudged, to measure the slope: by up to `signs` times `probe`, while the slope is in doubt.
    """
    for c in range(demand.bid.size):
        doubt = math.sqrt(abs(supply.slope_variance.flat[c]))
        factor = 1.0 + abs(probe) * min(1.0, tuned.LEAST_PROBE + tuned.PROBE_PER_DOUBT * doubt)
        shaded = (1.0 - 1.0 / supply.slope.flat[c]) * (factor if signs.flat[c] * probe > 0.0 else 1.0 / factor)
        demand.bid_ratio.flat[c] *= shaded if is_first_price(supply, c) else 1.0


@inlined
def dearness(demand: Demand, supply: Supply, c: int, bid: float) -> float:
    """An impression's cost over its worth."""
    return supply.paid.flat[c] * bid / (demand.price.flat[c] * demand.worth.flat[c])


@inlined
def respond(demand: Demand, supply: Supply, bounds: Bounds, start: np.uint64, stop: np.uint64) -> None:
    """Bid and forecast at `demand.price`, for a range of cells: fill in `bid`, and the fields from `level` on.

    bid = price bid_ratio, within reach and limits;   part = 1 / (1 + dearness^SHARPNESS), if those held the bid up;
    wanted = part alive season exp(level + slope log(bid / latest bid) + noise / 2)
    """
    for c in range(start, stop):
        price, last, slope = demand.price.flat[c], supply.bid.flat[c], supply.slope.flat[c]
        ideal, low, high = price * demand.bid_ratio.flat[c], bounds.min_bid.flat[c], bounds.max_bid.flat[c]
        floor = min(supply.floor.flat[c], tuned.OVER_WORTH * price * demand.net_ratio.flat[c])
        reachable = min(max(max(ideal, floor), last * tuned.REACH_DOWN), max(last, floor) * tuned.REACH)
        bid = min(max(reachable, low), high)
        # Where the bid cannot fall far enough, the budget decides: buy what costs less than it is worth.
        rationed = 1.0 / (1.0 + min(dearness(demand, supply, c, bid), tuned.MOST_DEARNESS) ** tuned.SHARPNESS)
        part = rationed if (ideal < bid) & (bid <= max(floor, low)) else 1.0
        demand.bid.flat[c], demand.part.flat[c] = bid, part
        demand.elasticity.flat[c] = (slope if bid == ideal else 0.0) + tuned.SHARPNESS * (1.0 - part)
        demand.level.flat[c] = supply.level.flat[c] + slope * log_move(bid, last) + 0.5 * supply.noise.flat[c]
    for c in range(start, stop):
        alive, part, least = supply.alive.flat[c], demand.part.flat[c], bounds.min_budget.flat[c]
        wins = (demand.bid.flat[c] >= supply.floor.flat[c]) & (alive > tuned.SILENT)
        wanted = exp(demand.level.flat[c]) * demand.season.flat[c] * part * (alive if wins else 0.0)
        spend = min(max(wanted, least if part < tuned.FULL else 0.0), bounds.max_budget.flat[c])
        demand.wanted.flat[c], demand.spend.flat[c] = wanted, spend
        demand.elasticity.flat[c] *= 1.0 if spend == wanted else 0.0
