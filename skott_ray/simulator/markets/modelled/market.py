"""The modelled market's answer to a plan: each media object buys what its bid wins, as far as its budget goes."""

import numpy as np

from skott_ray.campaign import Delivery, Plan
from skott_ray.simulator.markets.base import BaseMarket, Offer, affordable_units, auction_offer
from skott_ray.simulator.markets.binomial import draw_binomials
from skott_ray.simulator.markets.conditions import epoch_length
from skott_ray.simulator.markets.model import MarketModel
from skott_ray.support.kernels.compiling import in_place, kernel
from skott_ray.support.kernels.randomness import Purpose, derive, stream, uniform


class ModelledMarket(BaseMarket):
    """CPM auctions, bought in bulk by the hour. It has no memory, so the hours may come in any order."""

    def __init__(self, model: MarketModel, keys: np.ndarray) -> None:
        super().__init__(model, keys)
        self._is_hourly = model.campaign.epoch_hours == 1

    def deliver(self, hours: np.ndarray, plan: Plan) -> Delivery:
        if self._is_hourly:
            return self._buy(hours, plan.budgets, self.offer(hours, plan.bids))
        return self._deliver_day(hours, plan)

    def offer(self, hours: np.ndarray, bids: np.ndarray) -> Offer:
        """Return what the bids would win in each row's hour, with no limit of budget."""
        now = self.truth.at(hours)
        return auction_offer(self.model, now, bids / now.price)

    def _deliver_day(self, first_hours: np.ndarray, plan: Plan) -> Delivery:
        """Run a day hour by hour. As a DSP would, spread each budget in proportion to what there is to buy."""
        day = [first_hours + offset for offset in range(epoch_length(self.model, int(first_hours[0])))]
        remaining_supply = self._zeros.copy()
        for hours in day:
            offer = self.offer(hours, plan.bids)
            remaining_supply += offer.impressions * offer.unit_cost

        totals = Delivery(*(self._zeros.copy() for _ in Delivery._fields))
        for hours in day:
            offer = self.offer(hours, plan.bids)  # made again, since keeping all would take 24 times the memory
            budgets = _pace_hour(plan.budgets, totals.spend, offer, remaining_supply)
            for total, hourly in zip(totals, self._buy(hours, budgets, offer), strict=True):
                total += hourly
        np.minimum(totals.spend, plan.budgets, out=totals.spend)  # the sum may round past the budget
        return totals

    def _buy(self, hours: np.ndarray, budgets: np.ndarray, offer: Offer) -> Delivery:
        """Buy as much of one hour's offer as the budgets afford, and draw its clicks and conversions."""
        impressions = np.empty(budgets.shape)
        spend = np.empty(budgets.shape)
        click_keys = np.empty(budgets.shape, np.uint64)
        _buy_impressions(impressions, spend, click_keys, budgets, offer.impressions, offer.unit_cost, self.keys, hours)
        clicks = draw_binomials(impressions, offer.ctr, click_keys)
        return self._with_conversions(hours, impressions, clicks, spend)


@kernel
def _pace_hour(day_budgets: np.ndarray, spent: np.ndarray, offer: Offer, remaining_supply: np.ndarray) -> np.ndarray:
    """Return this hour's share of what is left of the day's budgets.

    `remaining_supply` is the cost of all that is on offer from this hour to the day's end. This hour's is taken off it.
    """
    budgets = np.empty_like(day_budgets)
    for row in range(budgets.shape[0]):
        for i in range(budgets.shape[1]):
            left = max(day_budgets[row, i] - spent[row, i], 0.0)
            supply = offer.impressions[row, i] * offer.unit_cost[row, i]
            is_rationed = remaining_supply[row, i] > max(left, supply)
            budgets[row, i] = left * supply / remaining_supply[row, i] if is_rationed else left
            remaining_supply[row, i] -= supply
    return budgets


@in_place
def _buy_impressions(
    impressions: np.ndarray,
    spend: np.ndarray,
    click_keys: np.ndarray,
    budgets: np.ndarray,
    offered: np.ndarray,
    unit_cost: np.ndarray,
    keys: np.ndarray,
    hours: np.ndarray,
) -> None:
    """Fill in the whole impressions that are bought, their spend, and the random keys for their clicks.

    The offer is rounded at random, so that a trickle of inventory is not rounded away.
    """
    for row in range(budgets.shape[0]):
        rounding_stream = stream(keys[row], hours[row], Purpose.ROUNDING.value)
        click_stream = stream(keys[row], hours[row], Purpose.CLICKS.value)
        for i in range(budgets.shape[1]):
            budget = budgets[row, i]
            cost = unit_cost[row, i]
            available = offered[row, i] + uniform(derive(rounding_stream, i))
            bought = np.floor(min(available, affordable_units(budget, cost)))
            impressions[row, i] = bought
            spend[row, i] = min(bought * cost, budget)
            click_keys[row, i] = derive(click_stream, i)
