"""The market's answer to a plan."""

from typing import NamedTuple

import numpy as np

from skott_ray.campaign import Delivery, Plan
from skott_ray.simulator.markets.modelled.binomial import binomials
from skott_ray.simulator.markets.modelled.conditions import Truth
from skott_ray.simulator.markets.modelled.model import MarketModel
from skott_ray.simulator.markets.modelled.prices import ctr_lift
from skott_ray.support.kernels.compiling import in_place, kernel
from skott_ray.support.kernels.randomness import Purpose, derive, object_keys, stream, uniform, uniforms
from skott_ray.support.state import Stateful


class Offer(NamedTuple):
    """What the bids would win in one hour with no limit of budget."""

    impressions: np.ndarray
    unit_cost: np.ndarray  # of one impression, fees included
    ctr: np.ndarray


class Market(Stateful):
    """An environment: a shard of the market, with a row for each key. It has no memory, so hours come in any order."""

    def __init__(self, model: MarketModel, keys: np.ndarray) -> None:
        self.model, self.keys = model, keys
        self.truth = Truth(model, keys)
        self._nothing = np.zeros_like(self.truth.base.ctr)
        self._epoch_hours = model.campaign.epoch_hours
        self.report_delay, self.loses_reports = model.settings.report_delay, model.settings.lost_reports > 0

    def deliver(self, hours: np.ndarray, plan: Plan) -> Delivery:
        """Run the epoch that starts at each row's hour."""
        if self._epoch_hours == 1:
            return self._buy(hours, plan.budgets, self.offer(hours, plan.bids))
        return self._deliver_day(hours, plan)

    def report(self, hours: np.ndarray, delivery: Delivery) -> Delivery:
        """The delivery as the advertiser gets to see it."""
        if not (chance := self.model.settings.lost_reports):
            return delivery
        lost = uniforms(self.keys, hours, Purpose.LOST_REPORT.value, self.model.campaign.size) < chance
        return Delivery(*(np.where(lost, np.nan, values) for values in delivery))

    def offer(self, hours: np.ndarray, bids: np.ndarray) -> Offer:
        auctions, terms, now = self.model.auctions, self.model.terms, self.truth.at(hours)
        won, paid = auctions.outcome(bids / now.price, auctions.landscape.curve_of, terms.first_price)
        offer = Offer(won, paid, np.empty(won.shape))
        _scale_offer(*offer, *now, terms.markup, auctions.ctr_slope)
        return offer

    def _deliver_day(self, first_hours: np.ndarray, plan: Plan) -> Delivery:
        """A DSP spreads a day's budget over the day in step with what there is to buy."""
        day = [first_hours + offset for offset in range(min(24, self.model.campaign.hours - first_hours[0]))]
        on_offer = self._nothing.copy()
        for hours in day:  # offers are made twice rather than kept, which would take 24 times the memory
            offer = self.offer(hours, plan.bids)
            on_offer += offer.impressions * offer.unit_cost
        total = Delivery(*(self._nothing.copy() for _ in Delivery._fields))
        for hours in day:
            offer = self.offer(hours, plan.bids)
            bought = self._buy(hours, _allowances(plan.budgets, total.spend, offer, on_offer), offer)
            for running, hourly in zip(total, bought, strict=True):
                running += hourly
        np.minimum(total.spend, plan.budgets, out=total.spend)
        return total

    def _buy(self, hours: np.ndarray, budgets: np.ndarray, offer: Offer) -> Delivery:
        impressions, spend, keys = np.empty(budgets.shape), np.empty(budgets.shape), np.empty(budgets.shape, np.uint64)
        _purchase(impressions, spend, keys, budgets, offer.impressions, offer.unit_cost, self.keys, hours)
        clicks = _successes(impressions, offer.ctr, keys)
        if not self.model.has_conversions:
            return Delivery(impressions, clicks, spend, self._nothing, self._nothing)
        keys = object_keys(self.keys, hours, Purpose.CONVERSIONS.value, clicks.shape[1])
        conversions = _successes(clicks, self.truth.conversion_rate, keys)
        return Delivery(impressions, clicks, spend, conversions, conversions * self.truth.conversion_value)


def _successes(trials: np.ndarray, chance: np.ndarray, keys: np.ndarray) -> np.ndarray:
    return binomials(trials.ravel(), chance.ravel(), keys.ravel()).reshape(trials.shape)


@in_place
def _scale_offer(
    won: np.ndarray,
    paid: np.ndarray,
    won_ctr: np.ndarray,
    ctr: np.ndarray,
    inventory: np.ndarray,
    price: np.ndarray,
    markup: np.ndarray,
    ctr_slope: float,
) -> None:
    """Turn the win rate, and the amount paid per auction held, into impressions and the cost of one."""
    for row in range(won.shape[0]):
        for i in range(won.shape[1]):
            share = won[row, i]
            won[row, i] = inventory[row, i] * share
            paid[row, i] = price[row, i] * markup[i] * paid[row, i] / (1000.0 * max(share, 1e-300))
            won_ctr[row, i] = ctr[row, i] * ctr_lift(share, ctr_slope)


@kernel
def _allowances(budgets: np.ndarray, spent: np.ndarray, offer: Offer, on_offer: np.ndarray) -> np.ndarray:
    """This hour's part of what is left of the day's budgets. Takes the hour's offer off `on_offer`."""
    allowances = np.empty_like(budgets)
    for row in range(budgets.shape[0]):
        for i in range(budgets.shape[1]):
            left = max(budgets[row, i] - spent[row, i], 0.0)
            cost = offer.impressions[row, i] * offer.unit_cost[row, i]
            rationed = on_offer[row, i] > max(left, cost)
            allowances[row, i] = left * cost / on_offer[row, i] if rationed else left
            on_offer[row, i] -= cost
    return allowances


@in_place
def _purchase(
    impressions: np.ndarray,
    spend: np.ndarray,
    click_keys: np.ndarray,
    budgets: np.ndarray,
    offered: np.ndarray,
    unit_cost: np.ndarray,
    keys: np.ndarray,
    hours: np.ndarray,
) -> None:
    """Whole impressions. The offer rounds at random, so that a trickle of inventory is not rounded away."""
    for row in range(budgets.shape[0]):
        rounding = stream(keys[row], hours[row], Purpose.ROUNDING.value)
        clicking = stream(keys[row], hours[row], Purpose.CLICKS.value)
        for i in range(budgets.shape[1]):
            available = offered[row, i] + uniform(derive(rounding, i))
            # A budget of exactly n impressions buys n, whichever way the division rounds.
            affordable = budgets[row, i] * (1 + 1e-11) / max(unit_cost[row, i], 1e-300)
            impressions[row, i] = bought = np.floor(min(available, affordable))
            spend[row, i], click_keys[row, i] = min(bought * unit_cost[row, i], budgets[row, i]), derive(clicking, i)
