"""A self-serve platform's answer to a plan."""

import numpy as np

from skott_ray.campaign import CPC, Delivery, Plan
from skott_ray.simulator.markets.modelled.binomial import binomials
from skott_ray.simulator.markets.modelled.epoch_supply import epoch_conditions, true_curves
from skott_ray.simulator.markets.modelled.exchange import Market
from skott_ray.simulator.markets.modelled.model import MarketModel
from skott_ray.simulator.markets.self_serve.late_conversions import LateConversions
from skott_ray.simulator.markets.self_serve.offers import EpochOffer, offer_for
from skott_ray.simulator.markets.self_serve.overspending import Overspending
from skott_ray.support.kernels.compiling import kernel
from skott_ray.support.kernels.randomness import Purpose, object_keys, uniforms
from skott_ray.support.state import Arrays, nest, part_of

_JUST_AFFORDS = 1 + 1e-11  # a budget of exactly n units buys n, whichever way the division rounds


class SelfServe:
    """An environment with a row for each key. It has memory only with daily decisions, whose days come in order."""

    def __init__(self, model: MarketModel, keys: np.ndarray) -> None:
        self.model, self.keys, self.market = model, keys, Market(model, keys)
        self.truth = self.market.truth
        self.curves = true_curves(self.truth)
        self.report_delay, self.loses_reports = self.market.report_delay, self.market.loses_reports
        self._overspending = Overspending(self.truth) if model.settings.day_multiple > 1 else None
        self._late = LateConversions(model, keys) if model.settings.conversion_delay else None
        memories = {"overspending": self._overspending, "late": self._late}
        self._memories = {name: memory for name, memory in memories.items() if memory}

    def deliver(self, hours: np.ndarray, plan: Plan) -> Delivery:
        now = epoch_conditions(self.truth, hours)
        if self._overspending:
            plan = Plan(self._overspending.open_day(int(hours[0]), plan.budgets, now.inventory), plan.bids)
        delivery = self._buy(hours, plan.budgets, offer_for(plan, self.model, self.curves, now))
        if self._overspending:
            self._overspending.close_day(delivery.spend)
        return delivery

    def report(self, hours: np.ndarray, delivery: Delivery) -> Delivery:
        seen = self.market.report(hours, delivery)
        if not self._late:
            return seen
        conversions = self._late.enter(hours, seen.conversions)
        return seen._replace(conversions=conversions, value=conversions * self.truth.conversion_value)

    def restatements(self, hours: np.ndarray) -> list[tuple[int, np.ndarray, np.ndarray]]:
        grown = self._late.grow(hours) if self._late else {}
        return [(age, conversions, conversions * self.truth.conversion_value) for age, conversions in grown.items()]

    def save(self) -> Arrays:
        return nest(**{name: memory.save() for name, memory in self._memories.items()})

    def restore(self, saved: Arrays) -> None:
        for name, memory in self._memories.items():
            memory.restore(part_of(saved, name))

    def _buy(self, hours: np.ndarray, budgets: np.ndarray, offer: EpochOffer) -> Delivery:
        bidding = self.model.terms.bidding
        rounding = uniforms(self.keys, hours, Purpose.ROUNDING.value, len(bidding))
        impressions = _whole_impressions(budgets, offer, bidding, rounding)
        clicks = self._successes(impressions, offer.ctr, hours, Purpose.CLICKS)
        spend = _bill(budgets, offer, bidding, impressions, clicks)
        if not self.model.has_conversions:
            return Delivery(impressions, clicks, spend, np.zeros_like(spend), np.zeros_like(spend))
        conversions = self._successes(clicks, self.truth.conversion_rate, hours, Purpose.CONVERSIONS)
        return Delivery(impressions, clicks, spend, conversions, conversions * self.truth.conversion_value)

    def _successes(self, trials: np.ndarray, chance: np.ndarray, hours: np.ndarray, purpose: Purpose) -> np.ndarray:
        keys = object_keys(self.keys, hours, purpose.value, trials.shape[1])
        return binomials(trials.ravel(), chance.ravel(), keys.ravel()).reshape(trials.shape)


@kernel
def _whole_impressions(budgets: np.ndarray, offer: EpochOffer, bidding: np.ndarray, rounding: np.ndarray) -> np.ndarray:
    """The offer rounds at random, so that a trickle is not lost. Per click, no budget binds until clicks are known."""
    impressions = np.empty_like(budgets)
    for row in range(budgets.shape[0]):
        for i in range(budgets.shape[1]):
            affordable = budgets[row, i] * _JUST_AFFORDS / max(offer.unit_cost[row, i], 1e-300)
            if bidding[i] == CPC and budgets[row, i] > 0.0:
                affordable = np.inf
            impressions[row, i] = np.floor(min(offer.impressions[row, i] + rounding[row, i], affordable))
    return impressions


@kernel
def _bill(
    budgets: np.ndarray, offer: EpochOffer, bidding: np.ndarray, impressions: np.ndarray, clicks: np.ndarray
) -> np.ndarray:
    """The spend. An object that pays per click stops at the last one that it affords, and is cut back in place."""
    spend = np.empty_like(budgets)
    for row in range(budgets.shape[0]):
        for i in range(budgets.shape[1]):
            cost = impressions[row, i] * offer.unit_cost[row, i]
            if bidding[i] == CPC:
                click_cost = offer.unit_cost[row, i] / max(offer.ctr[row, i], 1e-100)
                affordable = np.floor(budgets[row, i] * _JUST_AFFORDS / max(click_cost, 1e-300))
                if clicks[row, i] > affordable:
                    impressions[row, i] = np.ceil(impressions[row, i] * affordable / clicks[row, i])
                    clicks[row, i] = affordable
                cost = clicks[row, i] * click_cost
            spend[row, i] = min(cost, budgets[row, i])
    return spend
