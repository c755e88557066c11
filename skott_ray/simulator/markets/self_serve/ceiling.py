"""The ceiling on a self-serve platform: the most expected results that the budget can buy with perfect knowledge.

It is the Lagrangian bound of `modelled.ceiling`, over epochs in place of hours. Overspending, late conversions and
learning do not change it: the ideal bidder moves money freely between days, and knows every result in advance.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from skott_ray.campaign import AUTO, Terms
from skott_ray.simulator.markets.conditions import Conditions, GroundTruth
from skott_ray.simulator.markets.frontier import Frontiers, best_bounded_bid, best_vertex
from skott_ray.simulator.markets.model import MarketModel
from skott_ray.simulator.markets.modelled.ceiling import Ceiling
from skott_ray.simulator.markets.self_serve.offers import (
    MAX_AUTO_BID,
    TrueCurves,
    clicks_at,
    draw_curves,
    marginal_cost_at,
    relative_spend_at,
    to_cpm_bid,
    within_target,
)
from skott_ray.support.kernels.compiling import in_place, inlined, kernel
from skott_ray.support.kernels.elementary import exp

_LOG_COST_RANGE = 50.0  # the marginal cost of a result is searched from e^-50 to e^50
_BISECTIONS = 22
_MAX_CACHED_CELLS = 2_400_000  # epochs times rows times media objects


class SelfServeCeiling(Ceiling):
    """Computes the ceiling of a campaign on a platform, by searching the marginal cost on every epoch."""

    def __init__(self, model: MarketModel) -> None:
        super().__init__(model)
        landscape = model.auctions.landscape
        self._max_auto_bids = MAX_AUTO_BID * landscape.medians[landscape.distribution_index]
        self._epoch_starts = range(0, model.campaign.hours, model.campaign.epoch_hours)

    def of(self, keys: np.ndarray) -> np.ndarray:
        # Take as many repetitions together as have room for their conditions. If not even one has, each step of the
        # search computes them again.
        cached_rows = _MAX_CACHED_CELLS // (len(self._epoch_starts) * self.model.campaign.size)
        group_size = max(cached_rows, 1)
        ceilings = []
        for start in range(0, len(keys), group_size):
            truth = GroundTruth(self.model, keys[start : start + group_size])
            ceilings.append(self._solve(truth, cache_epochs=cached_rows > 0))
        return np.concatenate(ceilings)

    def _solve(self, truth: GroundTruth, cache_epochs: bool) -> np.ndarray:
        """Return each row's least bound among the marginal costs that a bisection tries."""
        budget = self.model.campaign.budget
        curves = draw_curves(truth)
        cached_epochs = list(self._epochs(truth)) if cache_epochs else []
        ceilings = np.full(len(truth.keys), np.inf)
        log_costs = np.zeros(len(truth.keys))
        log_step = _LOG_COST_RANGE / 2
        for _ in range(_BISECTIONS):
            marginal_costs = _exponentials(log_costs)
            results, spend = self._buy(truth, curves, cached_epochs or self._epochs(truth), marginal_costs)
            ceilings = np.minimum(ceilings, results + (budget - spend) / marginal_costs)
            log_costs += np.where(spend < budget, log_step, -log_step)
            log_step /= 2
        has_nothing_to_buy = (results <= 0) & (log_costs >= _LOG_COST_RANGE - 1)
        return np.where(has_nothing_to_buy, 0.0, ceilings)

    def _epochs(self, truth: GroundTruth) -> Iterator[Conditions]:
        for start in self._epoch_starts:
            yield truth.over_epoch(np.full(len(truth.keys), start))

    def _buy(
        self, truth: GroundTruth, curves: TrueCurves, epochs: Iterable[Conditions], marginal_costs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's results and spend, if it buys all that is cheaper than its marginal cost."""
        terms = self.model.terms
        per_click = truth.results_per_click()
        results = np.zeros(len(marginal_costs))
        spend = np.zeros(len(marginal_costs))
        for now in epochs:
            if curves.is_curve.any():
                _buy_on_curves(results, spend, curves, terms, now, per_click, marginal_costs)
            if not curves.is_curve.all():
                _buy_at_auctions(
                    results,
                    spend,
                    self.frontiers,
                    terms,
                    curves.is_curve,
                    self._max_auto_bids,
                    now,
                    per_click,
                    marginal_costs,
                )
        return results, spend


@kernel
def _exponentials(values: np.ndarray) -> np.ndarray:
    """Return what `np.exp` does, but with the same last bit on every processor."""
    powers = np.empty_like(values)
    for row in range(len(values)):
        powers[row] = exp(values[row])
    return powers


@in_place
def _buy_on_curves(
    total_results: np.ndarray,
    total_spend: np.ndarray,
    curves: TrueCurves,
    terms: Terms,
    now: Conditions,
    results_per_click: np.ndarray,
    marginal_costs: np.ndarray,
) -> None:
    """Add to each row's totals what the media objects with a response curve buy in one epoch."""
    for row in range(len(marginal_costs)):
        for i in range(len(curves.is_curve)):
            if not curves.is_curve[i]:
                continue
            days = now.inventory[row, i]
            price = now.price[row, i]
            lift = now.ctr[row, i] / curves.usual_ctr[row, i]
            # The slope of a day's results against the relative spend, at the usual point.
            usual_slope = curves.elasticity[row, i] * curves.usual_clicks[i] * lift * results_per_click[row, i]
            relative_cost = marginal_costs[row] * usual_slope / (price * curves.usual_spend[i])
            if terms.bidding[i] != AUTO:
                per_bid = marginal_cost_at(1.0, terms.initial_bid[i], terms.bidding[i], lift, price)
                relative_cost = min(max(relative_cost, per_bid * terms.min_bid[i]), per_bid * terms.max_bid[i])
            relative_spend = within_target(
                curves, row, i, relative_spend_at(curves, row, i, relative_cost), lift / price
            )
            results = days * lift * results_per_click[row, i] * clicks_at(curves, row, i, relative_spend)
            spend = days * price * curves.usual_spend[i] * relative_spend
            if marginal_costs[row] * results > spend:  # at the minimum bid, buying nothing may be better
                total_results[row] += results
                total_spend[row] += spend


@in_place
def _buy_at_auctions(
    total_results: np.ndarray,
    total_spend: np.ndarray,
    frontiers: Frontiers,
    terms: Terms,
    is_curve: np.ndarray,
    max_auto_bids: np.ndarray,
    now: Conditions,
    results_per_click: np.ndarray,
    marginal_costs: np.ndarray,
) -> None:
    """Add to each row's totals what the media objects without a response curve buy in one epoch."""
    for row in range(len(marginal_costs)):
        for i in range(len(is_curve)):
            if is_curve[i]:
                continue
            price = now.price[row, i]
            result_rate = now.ctr[row, i] * results_per_click[row, i]
            unit_cost = price * terms.markup[i] / 1000.0
            min_bid = 0.0
            max_bid = max_auto_bids[i]
            if terms.bidding[i] != AUTO:
                per_bid = to_cpm_bid(1.0, terms.bidding[i], now.ctr[row, i]) / price
                min_bid = per_bid * terms.min_bid[i]
                max_bid = per_bid * terms.max_bid[i]
            value = marginal_costs[row] * result_rate / unit_cost
            gain, cost = _best_bid(frontiers, frontiers.frontier_index[i], value, min_bid, max_bid)
            total_results[row] += now.inventory[row, i] * result_rate * gain
            total_spend[row] += now.inventory[row, i] * unit_cost * cost


@inlined
def _best_bid(frontiers: Frontiers, f: int, value: float, min_bid: float, max_bid: float) -> tuple[float, float]:
    """Return the gain and the cost of the best bid within the bounds, which are in units of the price level."""
    vertex = best_vertex(frontiers, f, value)
    point = frontiers.hull_point[vertex]
    if frontiers.gain[point] > 0.0 and not min_bid <= frontiers.bid[point] <= max_bid:
        return best_bounded_bid(frontiers, f, vertex, value, min_bid, max_bid)
    return frontiers.gain[point], frontiers.cost[point]
