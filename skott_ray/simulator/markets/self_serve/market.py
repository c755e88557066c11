"""A self-serve platform's answer to a plan: its billing, its overspending, its learning and its late conversions."""

import math
from typing import NamedTuple

import numpy as np

from skott_ray.campaign import AUTO, CONVERSION_WINDOW, CPC, Delivery, Plan
from skott_ray.simulator.markets.base import TINY, BaseMarket, Offer, affordable_units
from skott_ray.simulator.markets.binomial import draw_binomials
from skott_ray.simulator.markets.conditions import GroundTruth, epoch_length
from skott_ray.simulator.markets.model import MarketModel
from skott_ray.simulator.markets.self_serve.offers import draw_curves, platform_offer
from skott_ray.support.kernels.compiling import kernel
from skott_ray.support.kernels.randomness import Purpose, object_keys, uniforms
from skott_ray.support.state import Arrays, Stateful, nest, part_of

_PERIOD_HOURS = {"week": 7 * 24, "month": 30 * 24}
_MIN_EDIT = 1e-9  # a smaller relative change of a budget is rounding
_MIN_LEARNING_EDIT = 0.05  # a smaller one does not restart learning
_TRAFFIC_MEMORY_DAYS = 7.0
_NEGLIGIBLE_PENDING = 1e-3  # the conversion window closes early, once no more than this fraction is still to come


class SelfServeMarket(BaseMarket):
    """A platform that runs each epoch as a whole: on all of its inventory, at its mean CTR and price level.

    Only overspending, learning and late conversions give it memory. They need daily decisions, which come in order.
    """

    def __init__(self, model: MarketModel, keys: np.ndarray) -> None:
        super().__init__(model, keys)
        self.curves = draw_curves(self.truth)
        self._overspending = Overspending(self.truth) if model.settings.day_multiple > 1 else None
        self._late_conversions = LateConversions(model, keys) if model.settings.conversion_delay else None
        self._learning = Learning(model, len(keys)) if model.settings.learning_cost else None
        # By their keys in a checkpoint.
        parts = {"overspending": self._overspending, "late": self._late_conversions, "learning": self._learning}
        self._stateful_parts = {name: part for name, part in parts.items() if part}

    def deliver(self, hours: np.ndarray, plan: Plan) -> Delivery:
        now = self.truth.over_epoch(hours)
        efficiency = self._learning.start_day(plan.budgets) if self._learning else None
        if self._overspending:
            budgets = self._overspending.start_day(int(hours[0]), plan.budgets, now.inventory)
            plan = Plan(budgets, plan.bids)
        offer = platform_offer(plan, self.model, self.curves, now)
        if efficiency is not None:
            offer = offer._replace(ctr=offer.ctr * efficiency)
        delivery = self._buy(hours, plan.budgets, offer)
        if self._overspending:
            self._overspending.end_day(delivery.spend)
        return delivery

    def report(self, hours: np.ndarray, delivery: Delivery) -> Delivery:
        """Return the delivery as the advertiser first sees it: without lost reports and conversions still to come."""
        report = super().report(hours, delivery)
        if not self._late_conversions:
            return report
        conversions = self._late_conversions.add_day(hours, report.conversions)
        return report._replace(conversions=conversions, value=conversions * self.truth.conversion_value)

    def restatements(self, hours: np.ndarray) -> list[tuple[int, np.ndarray, np.ndarray]]:
        """Return the age in days, and the conversions and value to date, of each earlier day that a report restates."""
        if not self._late_conversions:
            return []
        totals = self._late_conversions.restate(hours)
        return [(age, conversions, conversions * self.truth.conversion_value) for age, conversions in totals.items()]

    def save(self) -> Arrays:
        return nest(**{name: part.save() for name, part in self._stateful_parts.items()})

    def restore(self, saved: Arrays) -> None:
        for name, part in self._stateful_parts.items():
            part.restore(part_of(saved, name))

    def _buy(self, hours: np.ndarray, budgets: np.ndarray, offer: Offer) -> Delivery:
        """Buy as much of the offer as the budgets afford, and draw its clicks and conversions."""
        bidding = self.model.terms.bidding
        rounding = uniforms(self.keys, hours, Purpose.ROUNDING.value, len(bidding))
        impressions = _buy_impressions(budgets, offer, bidding, rounding)
        clicks = self._draw_successes(hours, impressions, offer.ctr, Purpose.CLICKS)
        spend = _bill(budgets, offer, bidding, impressions, clicks)
        return self._with_conversions(hours, impressions, clicks, spend)


@kernel
def _buy_impressions(budgets: np.ndarray, offer: Offer, bidding: np.ndarray, rounding: np.ndarray) -> np.ndarray:
    """Return the whole impressions that are bought. The offer is rounded at random, so that a trickle is not lost.

    An object that pays per click takes all of its offer here, since its cost is not known until its clicks are.
    """
    impressions = np.empty_like(budgets)
    for row in range(budgets.shape[0]):
        for i in range(budgets.shape[1]):
            affordable = affordable_units(budgets[row, i], offer.unit_cost[row, i])
            if bidding[i] == CPC and budgets[row, i] > 0.0:
                affordable = np.inf
            impressions[row, i] = np.floor(min(offer.impressions[row, i] + rounding[row, i], affordable))
    return impressions


@kernel
def _bill(
    budgets: np.ndarray, offer: Offer, bidding: np.ndarray, impressions: np.ndarray, clicks: np.ndarray
) -> np.ndarray:
    """Return the spend.

    An object that pays per click stops at the last click that it affords: `impressions` and `clicks` are cut in place.
    """
    spend = np.empty_like(budgets)
    for row in range(budgets.shape[0]):
        for i in range(budgets.shape[1]):
            cost = impressions[row, i] * offer.unit_cost[row, i]
            if bidding[i] == CPC:
                click_cost = offer.unit_cost[row, i] / max(offer.ctr[row, i], 1e-100)
                affordable = np.floor(affordable_units(budgets[row, i], click_cost))
                if clicks[row, i] > affordable:
                    impressions[row, i] = np.ceil(impressions[row, i] * affordable / clicks[row, i])
                    clicks[row, i] = affordable
                cost = clicks[row, i] * click_cost
            spend[row, i] = min(cost, budgets[row, i])
    return spend


class _Allowances(NamedTuple):
    """The state of `Overspending`, in arrays of shape (rows, media objects)."""

    budgets: np.ndarray  # the daily budgets as last set
    allowance: np.ndarray  # what may still be spent in this period
    usual_traffic: np.ndarray  # a moving average of the inventory per hour


class Overspending(Stateful):
    """Daily budgets that a busy day may overspend, and that the platform evens out over its period.

        allowance = budget x days left in the period,  whenever the budget is edited or a period begins
        today     = min(allowance, day_multiple x budget, allowance / days left x traffic / usual traffic)

    A period's last day may spend all of the allowance. Periods count from the campaign's start, and end with it.
    """

    state: _Allowances

    def __init__(self, truth: GroundTruth) -> None:
        inventory = truth.base.inventory
        self.model = truth.model
        self.state = _Allowances(np.zeros_like(inventory), np.zeros_like(inventory), inventory.copy())

    def start_day(self, hour: int, budgets: np.ndarray, inventory: np.ndarray) -> np.ndarray:
        """Return what the platform will try to spend on the day that starts at `hour` and has this inventory."""
        settings = self.model.settings
        day_hours = epoch_length(self.model, hour)
        period_hours = _PERIOD_HOURS[settings.evened_over]
        hours_left = min(period_hours - hour % period_hours, self.model.campaign.hours - hour)
        is_new_period = hour % period_hours == 0
        traffic = inventory / day_hours
        return _pace_day(self.state, budgets, traffic, hours_left / day_hours, is_new_period, settings.day_multiple)

    def end_day(self, spend: np.ndarray) -> None:
        """Take the day's spend off the allowance."""
        np.maximum(self.state.allowance - spend, 0.0, out=self.state.allowance)


@kernel
def _pace_day(
    state: _Allowances,
    budgets: np.ndarray,
    traffic: np.ndarray,
    days_left: float,
    is_new_period: bool,
    day_multiple: float,
) -> np.ndarray:
    """Return today's spending limits by the formulas of `Overspending`, and update its state."""
    limits = np.empty_like(budgets)
    for row in range(budgets.shape[0]):
        for i in range(budgets.shape[1]):
            budget = budgets[row, i]
            usual_traffic = state.usual_traffic[row, i]
            is_edited = abs(budget - state.budgets[row, i]) > _MIN_EDIT * budget
            if is_new_period or is_edited:
                state.budgets[row, i] = budget
                state.allowance[row, i] = budget * days_left
            fraction = 1.0
            if days_left > 1.0:
                fraction = min(traffic[row, i] / max(usual_traffic * days_left, TINY), 1.0)
            limits[row, i] = min(fraction * state.allowance[row, i], day_multiple * budget)
            state.usual_traffic[row, i] += (traffic[row, i] - usual_traffic) / _TRAFFIC_MEMORY_DAYS
    return limits


class _LearningState(NamedTuple):
    """The state of `Learning`, in arrays of shape (rows, media objects)."""

    budgets: np.ndarray  # those that the bidding last learned; 0 before the first day
    days_left: np.ndarray


class Learning(Stateful):
    """Automatic bidding that buys worse for some days, whenever its budget has moved by 5% since it last learned."""

    state: _LearningState

    def __init__(self, model: MarketModel, rows: int) -> None:
        self._settings = model.settings
        self._learns = model.terms.bidding == AUTO
        self.state = _LearningState(np.zeros((rows, len(self._learns))), np.zeros((rows, len(self._learns))))

    def start_day(self, budgets: np.ndarray) -> np.ndarray:
        """Return the day's factor on each object's clicks."""
        learned, days_left = self.state
        is_edited = np.abs(budgets - learned) >= _MIN_LEARNING_EDIT * learned
        np.maximum(days_left - 1, 0, out=days_left)
        days_left[is_edited & (learned > 0) & self._learns] = self._settings.learning_days
        np.copyto(learned, budgets, where=is_edited & (budgets > 0))
        return 1 - self._settings.learning_cost * (days_left > 0)


class _RecentDays(NamedTuple):
    """The state of `LateConversions`: ring buffers of shape (days, rows, media objects), by the day of the click."""

    outstanding: np.ndarray  # the conversions that are still to be reported
    reported: np.ndarray  # those reported so far, or NaN where the day's report was lost


class LateConversions(Stateful):
    """Conversions that are reported days after their click, under the click's date, so that past days grow.

    Each one that is outstanding arrives on a given day with the chance 1 / (1 + mean delay), starting with the click's
    own day. The last day of the window brings all the rest.
    """

    state: _RecentDays

    def __init__(self, model: MarketModel, keys: np.ndarray) -> None:
        settings = model.settings
        self._keys = keys
        self._daily_chance = 1.0 / (1.0 + settings.conversion_delay)
        days_needed = math.log(_NEGLIGIBLE_PENDING) / math.log(max(1.0 - self._daily_chance, _NEGLIGIBLE_PENDING))
        self._window = min(math.ceil(days_needed), CONVERSION_WINDOW)
        self._days_kept = self._window + math.ceil(settings.report_delay / 24) + 1
        shape = (self._days_kept, len(keys), model.campaign.size)
        self.state = _RecentDays(np.zeros(shape), np.zeros(shape))

    def add_day(self, hours: np.ndarray, conversions: np.ndarray) -> np.ndarray:
        """Record a day's true conversions, and return those in its first report. NaN, a lost report, stays NaN."""
        slot = self._slot(hours)
        self.state.outstanding[slot] = np.nan_to_num(conversions)
        self.state.reported[slot] = np.where(np.isnan(conversions), np.nan, 0.0)
        return self._draw_arrivals(hours, age=0)

    def restate(self, hours: np.ndarray) -> dict[int, np.ndarray]:
        """Return the new totals of earlier days, by their age in days, as the report on the day at `hours` has them."""
        max_age = min(self._window, int(hours[0]) // 24)
        return {age: self._draw_arrivals(hours - 24 * age, age) for age in range(max_age, 0, -1)}

    def _slot(self, hours: np.ndarray) -> int:
        return int(hours[0]) // 24 % self._days_kept

    def _draw_arrivals(self, click_hours: np.ndarray, age: int) -> np.ndarray:
        """Draw the conversions of one day's clicks that arrive `age` days later, and return that day's new total."""
        slot = self._slot(click_hours)
        outstanding = self.state.outstanding[slot]
        reported = self.state.reported[slot]
        keys = object_keys(self._keys, click_hours, Purpose.ARRIVAL.value + age, outstanding.shape[1])
        chance = self._daily_chance if age < self._window else 1.0
        arrived = draw_binomials(outstanding, np.full(outstanding.shape, chance), keys)
        outstanding -= arrived
        reported += arrived
        return reported.copy()
