"""The best bids once the prices are known. They give the ceiling of a log, and the best fixed reply to competitors.

Both are the same linear program. Some groups of auctions each take one bid, or a mix of bids and staying out, so as to
get the most expected results for the budget. For the ceiling a group is a media object in an hour, and for the best
reply a media object over the whole campaign.

A group's auctions are summed on a *ladder* of bid levels. The concave hull of its results against its cost says what
each further amount of money would buy, and the budget goes to the best of those steps over all groups.

Neither knows which auctions were clicked. Where a log has real outcomes, every auction of a media object is expected to
bring that object's mean.
"""

from typing import NamedTuple

import numpy as np

from skott_ray.simulator.markets.auctions.log import Pool
from skott_ray.simulator.markets.auctions.supply import LogSupply, Span, Supply
from skott_ray.simulator.markets.conditions import GroundTruth
from skott_ray.simulator.markets.model import MarketModel
from skott_ray.support.kernels.compiling import in_place, inlined
from skott_ray.support.kernels.elementary import log

# What a rung of a ladder holds: how much more a bid gets for reaching it, and the lowest bid that gets all of that.
_WINS, _SECOND_PRICES, _RESULTS, _BID = range(4)
_MAX_RUNGS = 1024  # at most 1% apart, from a hundredth of the first bid to ten times it
_MIN_RUNGS = 64
_MAX_RUNGS_IN_ALL = 1 << 20

# Steps are sorted into bins by their results per unit of money, which are 1% wide and reach from e^-40 to e^40.
_BINS = 8000
_BINS_PER_LOG = 100.0
_TINY = 1e-300


class Rungs(NamedTuple):
    """The ladders' bid levels, about evenly spaced in logs, and what a win costs. Each has a value by object."""

    min_bid: np.ndarray
    max_bid: np.ndarray
    per_bit: np.ndarray  # rungs from one float to the next. A float's bits, as an integer, grow about as its log
    first_price: np.ndarray
    markup: np.ndarray


class Worth(NamedTuple):
    """An auction's expected results in the campaign's KPI: `factor` times some of its entries in the pool."""

    factor: np.ndarray  # as (rows, media objects)
    by_click: bool
    by_conversion: bool
    by_value: bool


def rung_count(model: MarketModel) -> int:
    return min(max(_MAX_RUNGS_IN_ALL // model.campaign.size, _MIN_RUNGS), _MAX_RUNGS)


def build_rungs(model: MarketModel) -> Rungs:
    """Return the rungs between each media object's lowest and highest bid."""
    terms = model.terms
    bit_range = terms.max_bid.view(np.int64) - terms.min_bid.view(np.int64)
    per_bit = (rung_count(model) - 2) / np.maximum(bit_range, 1)
    return Rungs(terms.min_bid, terms.max_bid, per_bit, terms.first_price, terms.markup)


def empty_ladders(model: MarketModel, *shape: int) -> np.ndarray:
    """Return an array of that many empty ladders."""
    return np.zeros((*shape, rung_count(model), 4))


def build_worth(supply: Supply, truth: GroundTruth) -> Worth:
    """Return what each auction is expected to bring. Real outcomes count only through their media object's mean."""
    kpi = truth.model.campaign.kpi
    if not isinstance(supply, LogSupply):
        return Worth(truth.results_per_click(), by_click=True, by_conversion=False, by_value=False)

    ones = np.ones(truth.base.ctr.shape)
    means = {name: values[supply.objects] * ones for name, values in supply.log.means.items()}
    by_click = not supply.log.has_real_clicks
    click_factor = ones if by_click else means["clicks"]
    if kpi == "clicks" or not supply.pool.conversion.size:
        return Worth(click_factor * truth.results_per_click(), by_click, by_conversion=False, by_value=False)

    by_value = kpi == "value" and supply.pool.value.size > 0
    value_factor = truth.conversion_value if kpi == "value" and not by_value else ones
    if supply.log.has_real_conversions:
        factor = means["value" if by_value else "conversions"] * value_factor
        return Worth(factor, by_click=False, by_conversion=False, by_value=False)
    return Worth(click_factor * value_factor, by_click, by_conversion=True, by_value=by_value)


@inlined
def expected_results(pool: Pool, k: np.uint64 | int, worth: Worth, row: int, i: int) -> float:
    """Return the results that the pool's auction `k` is expected to bring on media object `i`."""
    results = worth.factor[row, i]
    if worth.by_click:
        results *= pool.click[k]
    if worth.by_conversion:
        results *= pool.conversion[k]
    if worth.by_value:
        results *= pool.value[k]
    return results


@inlined
def add_to_ladder(
    ladder: np.ndarray, rungs: Rungs, i: int, bid: float, wins: float, second_price: float, results: float
) -> None:
    """Add what media object `i` gets by bidding at least `bid`, unless it may not bid that much."""
    if bid > rungs.max_bid[i]:
        return
    bits_above = np.float64(bid).view(np.int64) - np.float64(rungs.min_bid[i]).view(np.int64)
    rung = 1 + int(bits_above * rungs.per_bit[i]) if bits_above > 0 else 0
    ladder[rung, _WINS] += wins
    ladder[rung, _SECOND_PRICES] += second_price
    ladder[rung, _RESULTS] += results
    ladder[rung, _BID] = max(ladder[rung, _BID], bid)


@inlined
def _add_steps(steps: np.ndarray, hull: np.ndarray, ladder: np.ndarray, rungs: Rungs, i: int, weight: float) -> None:
    """Add the cost and the results of each step of a ladder's concave hull to its bin. `hull` is scratch space."""
    hull[0, 0] = 0.0
    hull[0, 1] = 0.0
    top = 0
    wins = 0.0
    second_prices = 0.0
    results = 0.0
    for rung in range(len(ladder)):
        if rung > 0 and ladder[rung, _BID] == 0.0:
            continue
        wins += ladder[rung, _WINS]
        second_prices += ladder[rung, _SECOND_PRICES]
        results += ladder[rung, _RESULTS]
        if results <= hull[top, 1]:
            continue
        bid = max(ladder[rung, _BID], rungs.min_bid[i])
        cost = (wins * bid if rungs.first_price[i] else second_prices) / 1000.0 * rungs.markup[i]
        while top > 0:  # drop the points that lie under the line to this one
            to_top = (hull[top, 1] - hull[top - 1, 1]) * (cost - hull[top - 1, 0])
            to_here = (results - hull[top - 1, 1]) * (hull[top, 0] - hull[top - 1, 0])
            if to_top > to_here:
                break
            top -= 1
        top += 1
        hull[top, 0] = cost
        hull[top, 1] = results

    for point in range(top):
        cost = max(hull[point + 1, 0] - hull[point, 0], 0.0)
        gain = hull[point + 1, 1] - hull[point, 1]
        position = _BINS / 2 - _BINS_PER_LOG * (log(gain) - log(max(cost, _TINY)))
        best_first = int(min(max(position, 0.0), _BINS - 1.0))
        steps[best_first, 0] += weight * cost
        steps[best_first, 1] += weight * gain


def _spend_on_best_steps(steps: np.ndarray, budget: float) -> float:
    """Return the results of taking the steps in their order, until the budget is spent."""
    costs, results = steps.T
    spent_before = np.cumsum(costs) - costs
    fractions = np.where(costs > 0, (budget - spent_before).clip(0.0, costs) / np.maximum(costs, _TINY), 1.0)
    return float(np.cumsum(fractions * results)[-1])


def best_fixed_replies(model: MarketModel, ladders: np.ndarray, rungs: Rungs) -> np.ndarray:
    """Return each row's most results from a fixed bid for each media object, given its ladders."""
    hull = np.empty((rung_count(model) + 1, 2))
    replies = np.empty(len(ladders))
    for row, own_ladders in enumerate(ladders):
        steps = np.zeros((_BINS, 2))
        _add_ladders(steps, hull, own_ladders, rungs)
        replies[row] = _spend_on_best_steps(steps, model.campaign.budget)
    return replies


@in_place
def _add_ladders(steps: np.ndarray, hull: np.ndarray, ladders: np.ndarray, rungs: Rungs) -> None:
    for i in range(len(ladders)):
        _add_steps(steps, hull, ladders[i], rungs, i, 1.0)


class LogCeiling:
    """Computes the most expected results that the budget can buy on a log, with a bid for each object and hour."""

    def __init__(self, model: MarketModel, supply: LogSupply) -> None:
        self.model = model
        self._supply = supply
        self._rungs = build_rungs(model)
        self._latest: tuple[bytes, float] | None = None

    def of(self, keys: np.ndarray) -> np.ndarray:
        """Return the ceiling, in the campaign's KPI, of the repetition that has each random key."""
        worth = build_worth(self._supply, GroundTruth(self.model, keys))
        ceilings = np.empty(len(keys))
        for row, factors in enumerate(worth.factor):
            # Repetitions differ only if they draw rates or values of conversions that the log lacks.
            if self._latest is None or self._latest[0] != factors.tobytes():
                self._latest = (factors.tobytes(), self._solve(worth, row))
            _, ceilings[row] = self._latest
        return ceilings

    def _solve(self, worth: Worth, row: int) -> float:
        steps = np.zeros((_BINS, 2))
        ladder = empty_ladders(self.model)
        hull = np.empty((len(ladder) + 1, 2))
        for span in self._supply.spans():
            _add_span(steps, hull, ladder, self._supply.pool, span, self._rungs, worth, row)
        return self.model.settings.slots[0] * _spend_on_best_steps(steps, self.model.campaign.budget)


@in_place
def _add_span(
    steps: np.ndarray,
    hull: np.ndarray,
    ladder: np.ndarray,
    pool: Pool,
    span: Span,
    rungs: Rungs,
    worth: Worth,
    row: int,
) -> None:
    """Add the steps of each media object's auctions. `ladder` is empty before and after."""
    for i in range(len(span.first)):
        if span.size[i] == 0:
            continue
        for k in range(span.first[i], span.first[i] + span.size[i]):
            price = pool.price[k]
            add_to_ladder(ladder, rungs, i, price, 1.0, price, expected_results(pool, k, worth, row, i))
        _add_steps(steps, hull, ladder, rungs, i, span.weight[i])
        for rung in range(len(ladder)):
            for column in range(ladder.shape[1]):
                ladder[rung, column] = 0.0
