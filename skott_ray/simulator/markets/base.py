"""What every market does alike: it makes an offer for the bids, converts clicks, and loses some reports."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from skott_ray.campaign import Delivery, Plan
from skott_ray.simulator.markets.binomial import draw_binomials
from skott_ray.simulator.markets.conditions import Conditions, GroundTruth
from skott_ray.simulator.markets.model import MarketModel
from skott_ray.simulator.markets.prices import ctr_lift
from skott_ray.support.kernels.compiling import in_place, inlined
from skott_ray.support.kernels.randomness import Purpose, object_keys, uniforms
from skott_ray.support.state import Arrays, Stateful

TINY = 1e-300  # stands in for a divisor of 0


class Offer(NamedTuple):
    """What the bids would win if no budget held them back, in arrays of shape (rows, media objects)."""

    impressions: np.ndarray  # expected, and so not whole
    unit_cost: np.ndarray  # of one impression, fees included
    ctr: np.ndarray  # of the impressions that are won


class BaseMarket(Stateful, ABC):
    """A market for a batch, with one row for each random key. A subclass says how a plan is delivered.

    Attributes:
        model: The market's settings as arrays.
        keys: Each row's random key.
        truth: What each row's repetition drew.
        report_delay: How many hours late the reports are. The loop holds them back.
        loses_reports: Whether `report` may give NaN.
    """

    def __init__(self, model: MarketModel, keys: np.ndarray) -> None:
        self.model = model
        self.keys = keys
        self.truth = GroundTruth(model, keys)
        self.report_delay = model.settings.report_delay
        self.loses_reports = model.settings.lost_reports > 0
        self._zeros = np.zeros_like(self.truth.base.ctr)  # shared by all deliveries, so never to be changed

    @abstractmethod
    def deliver(self, hours: np.ndarray, plan: Plan) -> Delivery:
        """Run the epoch that starts at each row's hour, and return all that it truly bought."""

    def report(self, hours: np.ndarray, delivery: Delivery) -> Delivery:
        """Return the delivery as the advertiser gets to see it, with NaN where an object's report is lost."""
        return self.lose_reports(self.keys, hours, delivery)

    def lose_reports(self, keys: np.ndarray, hours: np.ndarray, delivery: Delivery) -> Delivery:
        """Return the report of the advertisers who have these random keys."""
        if not self.loses_reports:
            return delivery
        draws = uniforms(keys, hours, Purpose.LOST_REPORT.value, self.model.campaign.size)
        is_lost = draws < self.model.settings.lost_reports
        return Delivery(*(np.where(is_lost, np.nan, values) for values in delivery))

    def summarize(self) -> Arrays:
        """Return what the market adds to a finished campaign's results. Most add nothing."""
        return {}

    def _draw_successes(
        self, hours: np.ndarray, trials: np.ndarray, chances: np.ndarray, purpose: Purpose
    ) -> np.ndarray:
        """Return a binomial draw for each row and media object, from the random stream of this hour and purpose."""
        keys = object_keys(self.keys, hours, purpose.value, trials.shape[1])
        return draw_binomials(trials, chances, keys)

    def _with_conversions(
        self, hours: np.ndarray, impressions: np.ndarray, clicks: np.ndarray, spend: np.ndarray
    ) -> Delivery:
        """Draw the conversions among the clicks, and return the whole delivery."""
        if not self.model.has_conversions:
            return Delivery(impressions, clicks, spend, self._zeros, self._zeros)
        conversions = self._draw_successes(hours, clicks, self.truth.conversion_rate, Purpose.CONVERSIONS)
        return Delivery(impressions, clicks, spend, conversions, conversions * self.truth.conversion_value)


def auction_offer(model: MarketModel, now: Conditions, relative_bids: np.ndarray) -> Offer:
    """Return what CPM bids, each over its object's price level, would win at the auctions."""
    auctions = model.auctions
    terms = model.terms
    win_rate, cost = auctions.outcome(relative_bids, auctions.landscape.distribution_index, terms.first_price)
    ctr = np.empty(win_rate.shape)
    _scale_offer(win_rate, cost, ctr, now.ctr, now.inventory, now.price, terms.markup, auctions.ctr_slope)
    return Offer(win_rate, cost, ctr)


@in_place
def _scale_offer(
    won: np.ndarray,
    cost: np.ndarray,
    won_ctr: np.ndarray,
    ctr: np.ndarray,
    inventory: np.ndarray,
    price: np.ndarray,
    markup: np.ndarray,
    ctr_slope: float,
) -> None:
    """Turn an auction's outcome into the arrays of an `Offer`, in place.

    `won` goes from the win rate to impressions, and `cost` from the amount per auction held to the cost of one
    impression. `won_ctr` is filled in.
    """
    for row in range(won.shape[0]):
        for i in range(won.shape[1]):
            win_rate = won[row, i]
            won[row, i] = inventory[row, i] * win_rate
            cost[row, i] = price[row, i] * markup[i] * cost[row, i] / (1000.0 * max(win_rate, TINY))
            won_ctr[row, i] = ctr[row, i] * ctr_lift(win_rate, ctr_slope)


@inlined
def affordable_units(budget: float, unit_cost: float) -> float:
    """Return how many impressions or clicks a budget pays for, before rounding down.

    There is a small margin, so that a budget of exactly n units buys n whichever way the division rounds.
    """
    return budget * (1 + 1e-11) / max(unit_cost, TINY)
