"""The most expected results that the budget can buy on a self-serve platform, with perfect knowledge.

It is the Lagrangian bound of `market.ceiling`, over epochs in place of hours. Overspending and late conversions do not
change it: its bidder already moves money freely between days, and knows every result in advance.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from skott_ray.campaign import AUTO, Terms
from skott_ray.simulator.markets.modelled.ceiling import Ceiling
from skott_ray.simulator.markets.modelled.conditions import Conditions, Truth
from skott_ray.simulator.markets.modelled.epoch_supply import (
    TrueCurves,
    clicks_at,
    depth_at,
    epoch_conditions,
    true_curves,
)
from skott_ray.simulator.markets.modelled.frontier import Frontiers, best_entry, best_within
from skott_ray.simulator.markets.modelled.model import MarketModel
from skott_ray.simulator.markets.self_serve.offers import GREATEST_AUTO_BID, per_thousand, reach_of
from skott_ray.support.kernels.compiling import in_place, inlined, kernel
from skott_ray.support.kernels.elementary import exp

_LOG_PRICE_RANGE = 50.0  # the price of a result is searched from e^-50 to e^50
_HALVINGS = 22
_MOST_KEPT_CELLS = 2_400_000  # epochs times rows times media objects


class PlatformCeiling(Ceiling):
    def __init__(self, model: MarketModel) -> None:
        super().__init__(model)
        landscape = model.auctions.landscape
        self._greatest_auto_bids = GREATEST_AUTO_BID * landscape.medians[landscape.curve_of]
        self._starts = range(0, model.campaign.hours, model.campaign.epoch_hours)

    def of(self, keys: np.ndarray) -> np.ndarray:
        """The ceiling of each repetition, in the campaign's KPI."""
        rows = _MOST_KEPT_CELLS // (len(self._starts) * self.model.campaign.size)
        groups = [keys[start : start + (rows or 1)] for start in range(0, len(keys), rows or 1)]
        return np.concatenate([self._search(Truth(self.model, group), keeps_epochs=rows > 0) for group in groups])

    def _search(self, truth: Truth, keeps_epochs: bool) -> np.ndarray:
        rows, budget, curves = len(truth.keys), self.model.campaign.budget, true_curves(truth)
        kept = list(self._epochs(truth)) if keeps_epochs else []
        ceiling, log_prices, step = np.full(rows, np.inf), np.zeros(rows), _LOG_PRICE_RANGE / 2
        for _ in range(_HALVINGS):
            prices = _exponentials(log_prices)
            results, spend = self._purchases(truth, curves, kept or self._epochs(truth), prices)
            ceiling = np.minimum(ceiling, results + (budget - spend) / prices)
            log_prices += np.where(spend < budget, step, -step)
            step /= 2
        return np.where((results > 0) | (log_prices < _LOG_PRICE_RANGE - 1), ceiling, 0.0)

    def _epochs(self, truth: Truth) -> Iterator[Conditions]:
        return (epoch_conditions(truth, np.full(len(truth.keys), start)) for start in self._starts)

    def _purchases(
        self, truth: Truth, curves: TrueCurves, epochs: Iterable[Conditions], prices: np.ndarray
    ) -> np.ndarray:
        """The results and the spend of each row, if it buys all that is worth its cost at its price per result."""
        kpi, totals, terms = self.model.campaign.kpi, np.zeros((2, len(prices))), self.model.terms
        per_click = np.ones_like(truth.base.ctr) if kpi == "clicks" else truth.conversion_rate
        per_click = per_click * truth.conversion_value if kpi == "value" else per_click
        for now in epochs:
            if curves.is_curve.any():
                _buy_on_curves(totals, curves, terms, now, per_click, prices)
            if not curves.is_curve.all():
                bounds = curves.is_curve, self._greatest_auto_bids
                _buy_at_auctions(totals, self.frontiers, terms, *bounds, now, per_click, prices)
        return totals


@kernel
def _exponentials(values: np.ndarray) -> np.ndarray:
    powers = np.empty_like(values)
    for row in range(len(values)):
        powers[row] = exp(values[row])
    return powers


@in_place
def _buy_on_curves(
    totals: np.ndarray, curves: TrueCurves, terms: Terms, now: Conditions, per_click: np.ndarray, prices: np.ndarray
) -> None:
    for row in range(len(prices)):
        for i in range(len(curves.is_curve)):
            if not curves.is_curve[i]:
                continue
            days, level, lift = now.inventory[row, i], now.price[row, i], now.ctr[row, i] / curves.usual_ctr[row, i]
            usual_gain = curves.elasticity[row, i] * curves.usual_clicks[i] * lift * per_click[row, i]
            reach = prices[row] * usual_gain / (level * curves.usual_spend[i])
            if terms.bidding[i] != AUTO:
                per_bid = reach_of(1.0, terms.initial_bid[i], terms.bidding[i], lift, level)
                reach = min(max(reach, per_bid * terms.min_bid[i]), per_bid * terms.max_bid[i])
            depth = depth_at(curves, row, i, reach)
            results = days * lift * per_click[row, i] * clicks_at(curves, row, i, depth)
            spend = days * level * curves.usual_spend[i] * depth
            if prices[row] * results > spend:
                totals[0, row] += results
                totals[1, row] += spend


@in_place
def _buy_at_auctions(
    totals: np.ndarray,
    table: Frontiers,
    terms: Terms,
    is_curve: np.ndarray,
    greatest_auto_bids: np.ndarray,
    now: Conditions,
    per_click: np.ndarray,
    prices: np.ndarray,
) -> None:
    for row in range(len(prices)):
        for i in range(len(is_curve)):
            if is_curve[i]:
                continue
            level, rate = now.price[row, i], now.ctr[row, i] * per_click[row, i]
            unit_cost, low, high = level * terms.markup[i] / 1000.0, 0.0, greatest_auto_bids[i]
            if terms.bidding[i] != AUTO:
                per_bid = per_thousand(1.0, terms.bidding[i], now.ctr[row, i]) / level
                low, high = per_bid * terms.min_bid[i], per_bid * terms.max_bid[i]
            gain, cost = _best_purchase(table, table.of_object[i], prices[row] * rate / unit_cost, low, high)
            totals[0, row] += now.inventory[row, i] * rate * gain
            totals[1, row] += now.inventory[row, i] * unit_cost * cost


@inlined
def _best_purchase(table: Frontiers, f: int, worth: float, low: float, high: float) -> tuple[float, float]:
    entry = best_entry(table, f, worth)
    point = table.hull_point[entry]
    if table.gain[point] > 0.0 and not low <= table.bid[point] <= high:
        return best_within(table, f, entry, worth, low, high)
    return table.gain[point], table.cost[point]
