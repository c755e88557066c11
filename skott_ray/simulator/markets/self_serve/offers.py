"""What each kind of bidding would win in an epoch on a platform, at auctions or on a known response curve.

With traffic `v` (in usual days), a price level `p` and a CTR of `c` times the usual, a response curve gives

    spend = v p usual_spend x,    clicks = v c clicks_at_usual x^elasticity,

where `x`, the relative spend, is 1 at the usual point. One more click costs `x^(1 - elasticity) p / c` times what it
does there. "Usual" is the word of the spec's keys for the curve's baseline: an average day at the first bid.
"""

from typing import NamedTuple

import numpy as np

from skott_ray.campaign import AUTO, CPC, Plan, Terms
from skott_ray.simulator.markets.base import TINY, Offer, auction_offer
from skott_ray.simulator.markets.conditions import Conditions, GroundTruth
from skott_ray.simulator.markets.model import MarketModel
from skott_ray.simulator.markets.settings import MAX_ELASTICITY, MIN_ELASTICITY
from skott_ray.support.kernels.compiling import in_place, inlined, kernel
from skott_ray.support.kernels.elementary import exp, log
from skott_ray.support.kernels.randomness import Purpose, bell, derive, stream

# An automatic bid stays between these multiples of the median price.
_MIN_AUTO_BID = 1e-6
MAX_AUTO_BID = 20.0
_AUTO_BID_BISECTIONS = 20  # which find it to a part in 60,000
_MAX_RELATIVE_SPEND = 1e6  # keeps the counts of a curve with no `greatest_spend` exact in a float


class TrueCurves(NamedTuple):
    """The response curves of a batch, with a value for each media object. Where `is_curve` is false, ignore them."""

    is_curve: np.ndarray
    usual_spend: np.ndarray
    usual_clicks: np.ndarray
    max_relative_spend: np.ndarray  # `greatest_spend` over the usual spend
    max_cost_per_click: np.ndarray  # that keeps to `target_cost`, as (rows, media objects); infinite without one
    elasticity: np.ndarray  # as (rows, media objects)
    usual_ctr: np.ndarray  # as (rows, media objects)


def draw_curves(truth: GroundTruth) -> TrueCurves:
    """Return the response curves that the spec gives, with each repetition's draw of their elasticities."""
    known = truth.model.known
    usual_spend = known.filled("usual_spend", 1.0)
    mean_elasticity = known.filled("elasticity", MIN_ELASTICITY)
    targets = known["target_cost"]
    return TrueCurves(
        is_curve=truth.model.is_curve,
        usual_spend=usual_spend,
        usual_clicks=known.filled("clicks_at_usual", 0.0),
        max_relative_spend=np.minimum(known.filled("greatest_spend", np.inf) / usual_spend, _MAX_RELATIVE_SPEND),
        max_cost_per_click=np.where(np.isnan(targets), np.inf, targets * truth.results_per_click()),
        elasticity=_draw_elasticities(mean_elasticity, known.filled("elasticity_sd", 0.0), truth.keys),
        usual_ctr=truth.base.ctr,
    )


@kernel
def _draw_elasticities(mean: np.ndarray, deviation: np.ndarray, keys: np.ndarray) -> np.ndarray:
    drawn = np.empty((len(keys), len(mean)))
    for row in range(len(keys)):
        key = stream(keys[row], 0, Purpose.ELASTICITY.value)
        for i in range(len(mean)):
            elasticity = mean[i] + deviation[i] * bell(derive(key, i))
            drawn[row, i] = min(max(elasticity, MIN_ELASTICITY), MAX_ELASTICITY)
    return drawn


@inlined
def relative_spend_at(curves: TrueCurves, row: int, i: int, marginal_cost: float) -> float:
    """Return the relative spend at which one more click costs `marginal_cost` times what it does at the usual point."""
    return min(exp(log(marginal_cost) / (1.0 - curves.elasticity[row, i])), curves.max_relative_spend[i])


@inlined
def within_target(curves: TrueCurves, row: int, i: int, relative_spend: float, ctr_over_price: float) -> float:
    """Return the relative spend, or less if its clicks would cost more on average than the object's target allows."""
    if curves.max_cost_per_click[row, i] == np.inf:
        return relative_spend
    relative_cost = curves.max_cost_per_click[row, i] * ctr_over_price * curves.usual_clicks[i] / curves.usual_spend[i]
    return min(relative_spend, relative_spend_at(curves, row, i, max(relative_cost, TINY)))


@inlined
def clicks_at(curves: TrueCurves, row: int, i: int, relative_spend: float) -> float:
    """Return the clicks that a relative spend buys on a usual day."""
    return curves.usual_clicks[i] * exp(curves.elasticity[row, i] * log(relative_spend))


@inlined
def marginal_cost_at(bid: float, first_bid: float, bidding: int, ctr_over_usual: float, price: float) -> float:
    """Return the marginal cost up to which a bid buys on a curve, over the usual one. The first bid's is 1."""
    return bid / (first_bid * price) * (ctr_over_usual if bidding == CPC else 1.0)


@inlined
def to_cpm_bid(bid: float, bidding: int, ctr: float) -> float:
    """Return a bid per thousand impressions. A bid per click counts as the value of the clicks that are expected."""
    return 1000.0 * ctr * bid if bidding == CPC else bid


def platform_offer(plan: Plan, model: MarketModel, curves: TrueCurves, now: Conditions) -> Offer:
    """Return what the plan would win in an epoch with these conditions. Only automatic bidding looks at the budgets."""
    terms = model.terms
    bids = _relative_cpm_bids(plan.bids, terms.bidding, now)
    automatic = np.flatnonzero((terms.bidding == AUTO) & ~model.is_curve)
    if automatic.size:
        inventory_value = now.inventory * now.price * terms.markup / 1000.0  # if each auction cost the price level
        relative_budgets = plan.budgets[:, automatic] / np.maximum(inventory_value[:, automatic], 1e-100)
        bids[:, automatic] = _find_automatic_bids(model, automatic, np.ascontiguousarray(relative_budgets))
    offer = auction_offer(model, now, bids)
    if model.is_curve.any():
        _fill_curve_offers(offer, plan, terms, curves, now)
    return offer


@kernel
def _relative_cpm_bids(bids: np.ndarray, bidding: np.ndarray, now: Conditions) -> np.ndarray:
    """Return each bid per thousand impressions, over its object's price level."""
    relative = np.empty_like(bids)
    for row in range(bids.shape[0]):
        for i in range(bids.shape[1]):
            relative[row, i] = to_cpm_bid(bids[row, i], bidding[i], now.ctr[row, i]) / now.price[row, i]
    return relative


def _find_automatic_bids(model: MarketModel, objects: np.ndarray, budgets: np.ndarray) -> np.ndarray:
    """Return the lowest bids that spend the budgets of these media objects, by geometric bisection.

    Both are in units of the price level, and the budgets are per auction held.
    """
    landscape = model.auctions.landscape
    distributions = landscape.distribution_index[objects]
    first_price = model.terms.first_price[objects]
    medians = np.tile(landscape.medians[distributions], (len(budgets), 1))
    low = _MIN_AUTO_BID * medians
    high = MAX_AUTO_BID * medians
    middle = np.sqrt(low * high)
    for _ in range(_AUTO_BID_BISECTIONS):
        _, cost = model.auctions.outcome(middle, distributions, first_price)
        _bisect(low, high, middle, cost, budgets)
    return high


@in_place
def _bisect(low: np.ndarray, high: np.ndarray, middle: np.ndarray, cost: np.ndarray, budgets: np.ndarray) -> None:
    """Halve each interval of bids, given the cost of its middle, and set the new middle."""
    for row in range(middle.shape[0]):
        for i in range(middle.shape[1]):
            spends_budget = cost[row, i] >= budgets[row, i]
            low[row, i] = low[row, i] if spends_budget else middle[row, i]
            high[row, i] = middle[row, i] if spends_budget else high[row, i]
            middle[row, i] = np.sqrt(low[row, i] * high[row, i])


@in_place
def _fill_curve_offers(offer: Offer, plan: Plan, terms: Terms, curves: TrueCurves, now: Conditions) -> None:
    """Overwrite the offer of each media object that has a response curve."""
    for row in range(plan.bids.shape[0]):
        for i in range(plan.bids.shape[1]):
            if not curves.is_curve[i]:
                continue
            days = now.inventory[row, i]
            price = now.price[row, i]
            ctr = now.ctr[row, i]
            usual_ctr = curves.usual_ctr[row, i]
            usual_spend = days * price * curves.usual_spend[i]
            if terms.bidding[i] == AUTO:
                relative_spend = min(plan.budgets[row, i] / max(usual_spend, TINY), curves.max_relative_spend[i])
                relative_spend = within_target(curves, row, i, relative_spend, ctr / usual_ctr / price)
            else:
                bid = plan.bids[row, i]
                marginal_cost = marginal_cost_at(bid, terms.initial_bid[i], terms.bidding[i], ctr / usual_ctr, price)
                relative_spend = relative_spend_at(curves, row, i, marginal_cost)
            impressions = days * clicks_at(curves, row, i, relative_spend) / usual_ctr if relative_spend > 0.0 else 0.0
            offer.impressions[row, i] = impressions
            offer.unit_cost[row, i] = usual_spend * relative_spend / impressions if impressions > 0.0 else 0.0
            offer.ctr[row, i] = ctr
