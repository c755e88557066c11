"""The most expected results that the budget can buy with perfect knowledge.

The bidder may pick any bid within its bounds, and any share of the auctions, for each media object and hour. It is
free of the spend profile and of every other limit, so no algorithm can expect more. By Lagrangian duality,

    ceiling = min over price of  results(price) + (budget - spend(price)) / price,

where each object-hour buys whatever costs less than `price` per result. Any price gives an upper bound, and one that
is nearly right gives a bound that is right to second order. So the price is searched on a digest of the hours.
A large, noisy market is first tried by the quicker way of `yield_histogram`.
"""

from contextlib import nullcontext
from functools import cached_property
from typing import NamedTuple

import numpy as np

from skott_ray.campaign import HOURS_A_WEEK
from skott_ray.simulator.markets.modelled.conditions import Conditions, Truth
from skott_ray.simulator.markets.modelled.frontier import Frontiers, best_entry, best_within, tabulate
from skott_ray.simulator.markets.modelled.model import MarketModel
from skott_ray.simulator.markets.modelled.yield_histogram import YieldHistogram, suits
from skott_ray.support.kernels.compiling import in_place, inlined, running
from skott_ray.support.kernels.elementary import exp

_SAMPLED_HOURS = 24
_MOST_DIGEST_CELLS = 2_400_000
_SPEND_TOLERANCE = 0.04  # a spend this far from the budget overstates the ceiling by about 0.03%
_HISTOGRAM_TOLERANCE = 1.5e-4  # of the results of the sampled hours
_CHECKED_CELLS, _LEAST_CHECKED_HOURS = 1000, 8
_MOST_PASSES = 4
_MOST_INTERPRETED_SEARCH = 300  # cells, each of which is visited dozens of times
_CELLS_TOGETHER = 8000
_LOG_PRICE_RANGE = 40.0


class _Bidder(NamedTuple):
    min_bid: np.ndarray
    max_bid: np.ndarray
    markup: np.ndarray
    results_per_click: np.ndarray


class Ceiling:
    def __init__(self, model: MarketModel) -> None:
        self.model = model
        self.frontiers = tabulate(model)
        self._highest_price = model.terms.max_bid[0] * exp(_LOG_PRICE_RANGE)

    def of(self, keys: np.ndarray) -> np.ndarray:
        """The ceiling of each repetition, in the campaign's KPI."""
        if not suits(self.model, self.frontiers):
            return self._exactly(keys)
        ceiling, holds = self._by_histogram(keys)
        if not holds.all():
            ceiling[~holds] = self._exactly(keys[~holds])
        return ceiling

    @cached_property
    def _histogram(self) -> YieldHistogram:
        return YieldHistogram(self.model, self.frontiers)

    def _by_histogram(self, keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The ceilings, and whether each holds: its price spends the budget, and a sample of hours bears it out."""
        campaign, truth = self.model.campaign, Truth(self.model, keys)
        count = min(max(_CHECKED_CELLS // campaign.size, _LEAST_CHECKED_HOURS), _SAMPLED_HOURS, campaign.hours)
        bidder, hours = _bidder(truth), np.sort(_sample(campaign.hours, count))
        prices, results, spend, surplus = self._histogram.estimate(truth, bidder.results_per_click, hours)
        true_results, true_spend = self._in_hours(truth, bidder, prices, hours).T
        holds = np.abs(surplus - (true_results - true_spend / prices)) < _HISTOGRAM_TOLERANCE * true_results
        holds &= np.abs(campaign.budget - spend) / prices < _SPEND_TOLERANCE / 2 * results
        return results + (campaign.budget - spend) / prices, holds

    def _exactly(self, keys: np.ndarray) -> np.ndarray:
        campaign, truth = self.model.campaign, Truth(self.model, keys)
        bidder, rows, every_hour = _bidder(truth), np.arange(len(keys)), np.arange(campaign.hours)
        digest, is_exact = _digest(truth)
        goal = np.full(len(keys), campaign.budget)
        ceiling, unsettled = np.full(len(keys), np.inf), np.ones(len(keys), bool)
        for _ in range(_MOST_PASSES):
            prices, sampled = np.full(len(keys), self._highest_price), np.empty((len(keys), 2))
            with running("compiled") if digest.ctr.size > _MOST_INTERPRETED_SEARCH else nullcontext():
                _buy(sampled, prices, self.frontiers, bidder, digest, rows, goal, 36 if is_exact else 14)
            results, spend = (sampled if is_exact else self._in_hours(truth, bidder, prices, every_hour)).T
            bound = results + (campaign.budget - spend) / prices
            ceiling = np.where(unsettled, np.minimum(ceiling, np.where(results > 0, bound, 0.0)), ceiling)
            # What the bound may overstate, against the ceiling: nothing when money is too plentiful to have a price.
            slack = np.abs(campaign.budget - spend) / prices
            unsettled &= slack > _SPEND_TOLERANCE / 2 * results
            if is_exact or not unsettled.any():
                break
            goal = np.where(spend > 0, sampled[:, 1] * campaign.budget / np.maximum(spend, 1e-300), 2 * goal)
        return ceiling

    def _in_hours(self, truth: Truth, bidder: _Bidder, prices: np.ndarray, hours: np.ndarray) -> np.ndarray:
        """Each row's results and spend in these hours."""
        totals = np.zeros((len(prices), 2))
        pairs, together = len(prices) * len(hours), max(1, _CELLS_TOGETHER // self.model.campaign.size)
        for start in range(0, pairs, together):
            rows, which = np.divmod(np.arange(start, min(start + together, pairs)), len(hours))
            now = Conditions(*(values[:, None] for values in truth.of_rows(rows, hours[which])))
            bought = np.empty((len(rows), 2))
            _buy(bought, prices[rows], self.frontiers, bidder, now, rows, np.zeros(len(rows)), 0)
            np.add.at(totals, rows, bought)
        return totals


def _bidder(truth: Truth) -> _Bidder:
    kpi, terms = truth.model.campaign.kpi, truth.model.terms
    if kpi == "clicks":
        results_per_click = np.ones_like(truth.base.ctr)
    else:
        results_per_click = truth.conversion_rate * (truth.conversion_value if kpi == "value" else 1.0)
    return _Bidder(terms.min_bid, terms.max_bid, terms.markup, results_per_click)


def _sample(hours: int, count: int) -> np.ndarray:
    """Hours that are evenly spread over the campaign, and then moved so as to cover the hours of the day."""
    starts = np.arange(count) * hours // count
    return starts if count == hours else (starts - starts % 24 + np.arange(count) * 7 % 24) % hours


def _digest(truth: Truth) -> tuple[Conditions, bool]:
    """A few periods that stand for all hours, in arrays of (rows, periods, objects), and whether they do so exactly."""
    model, hours = truth.model, truth.model.campaign.hours
    most = max(2, _MOST_DIGEST_CELLS // model.campaign.size)
    edges = np.unique([0, hours, *model.changes.hour, *model.changes.until])
    is_exact = model.is_steady and len(edges) - 1 <= most
    if is_exact:
        starts, traffic = edges[:-1], np.add.reduceat(np.resize(model.traffic, hours), edges[:-1])
    else:
        count = min(hours, most, _SAMPLED_HOURS)
        is_exact, starts = count == hours, _sample(hours, count)
        traffic = model.traffic[starts % HOURS_A_WEEK] * (hours / count)
    periods = [
        truth.at(np.full(len(truth.keys), start), np.full(HOURS_A_WEEK, volume))
        for start, volume in zip(starts, traffic, strict=True)
    ]
    return Conditions(*(np.stack(values, axis=1) for values in zip(*periods, strict=True))), is_exact


@in_place
def _buy(
    totals: np.ndarray,
    prices: np.ndarray,
    table: Frontiers,
    bidder: _Bidder,
    periods: Conditions,
    rows: np.ndarray,
    goals: np.ndarray,
    halvings: int,
) -> None:
    """Fill in the results and spend of each entry of `periods`, if it buys all that is worth its cost at its price.

    Before that, lower the price to the least that spends the goal, in so many halvings of the range.
    """
    for entry in range(len(rows)):
        step = _LOG_PRICE_RANGE
        for halving in range(halvings + 1):
            price = prices[entry] * exp(-step) if halving < halvings else prices[entry]
            totals[entry, 0], totals[entry, 1] = _purchases(table, bidder, periods, entry, rows[entry], price)
            if totals[entry, 1] >= goals[entry]:
                prices[entry] = price
            step /= 2


@inlined
def _purchases(
    table: Frontiers, bidder: _Bidder, periods: Conditions, of: int, row: int, price: float
) -> tuple[float, float]:
    results = spend = 0.0
    for period in range(periods.ctr.shape[1]):
        for i in range(periods.ctr.shape[2]):
            level, f = periods.price[of, period, i], table.of_object[i]
            rate = periods.ctr[of, period, i] * bidder.results_per_click[row, i]
            unit_cost = level * bidder.markup[i] / 1000.0
            worth = price * rate / unit_cost
            entry = best_entry(table, f, worth)
            point = np.uint64(table.hull_point[np.uint64(entry)])
            gain, cost = table.gain[point], table.cost[point]
            if gain > 0.0 and not bidder.min_bid[i] <= table.bid[point] * level <= bidder.max_bid[i]:
                gain, cost = best_within(table, f, entry, worth, bidder.min_bid[i] / level, bidder.max_bid[i] / level)
            results += periods.inventory[of, period, i] * rate * gain
            spend += periods.inventory[of, period, i] * unit_cost * cost
    return results, spend
