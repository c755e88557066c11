"""What each kind of bidding would win in an epoch. Only automatic bidding looks at the budget."""

from typing import NamedTuple

import numpy as np

from skott_ray.campaign import AUTO, CPC, Plan, Terms
from skott_ray.simulator.markets.modelled.conditions import Conditions
from skott_ray.simulator.markets.modelled.epoch_supply import TrueCurves, clicks_at, depth_at
from skott_ray.simulator.markets.modelled.model import MarketModel
from skott_ray.simulator.markets.modelled.prices import ctr_lift
from skott_ray.support.kernels.compiling import in_place, inlined, kernel

# An automatic bid stays between these multiples of the median price.
_LEAST_AUTO_BID, GREATEST_AUTO_BID = 1e-6, 20.0
_HALVINGS = 20  # which find it to a part in 60,000
_TINY = 1e-300


class EpochOffer(NamedTuple):
    impressions: np.ndarray
    unit_cost: np.ndarray  # of one impression, fees included
    ctr: np.ndarray


def offer_for(plan: Plan, model: MarketModel, curves: TrueCurves, now: Conditions) -> EpochOffer:
    auctions, terms = model.auctions, model.terms
    bids = _bids_over_price(plan.bids, terms.bidding, now)
    if (columns := np.flatnonzero((terms.bidding == AUTO) & ~model.is_curve)).size:
        all_at_price = now.inventory * now.price * terms.markup / 1000.0
        per_auction = plan.budgets[:, columns] / np.maximum(all_at_price[:, columns], 1e-100)
        bids[:, columns] = _automatic_bids(model, columns, np.ascontiguousarray(per_auction))
    won, paid = auctions.outcome(bids, auctions.landscape.curve_of, terms.first_price)
    offer = _auction_offer(won, paid, now, terms.markup, auctions.ctr_slope)
    if model.is_curve.any():
        _enter_curves(offer, plan, terms, curves, now)
    return offer


@inlined
def per_thousand(bid: float, bidding: int, ctr: float) -> float:
    """A bid per click enters the auctions as the worth of the clicks that the platform expects."""
    return 1000.0 * ctr * bid if bidding == CPC else bid


@inlined
def reach_of(bid: float, first_bid: float, bidding: int, ctr_over_usual: float, price: float) -> float:
    """The marginal cost that a bid pays on a curve, over the usual one. The first bid reaches the usual spend."""
    return bid / (first_bid * price) * (ctr_over_usual if bidding == CPC else 1.0)


@kernel
def _bids_over_price(bids: np.ndarray, bidding: np.ndarray, now: Conditions) -> np.ndarray:
    relative = np.empty_like(bids)
    for row in range(bids.shape[0]):
        for i in range(bids.shape[1]):
            relative[row, i] = per_thousand(bids[row, i], bidding[i], now.ctr[row, i]) / now.price[row, i]
    return relative


def _automatic_bids(model: MarketModel, columns: np.ndarray, budgets: np.ndarray) -> np.ndarray:
    """The least bids that spend the budgets. Both count in price levels, and budgets are per auction held."""
    landscape = model.auctions.landscape
    price_curves, first_price = landscape.curve_of[columns], model.terms.first_price[columns]
    medians = np.tile(landscape.medians[price_curves], (len(budgets), 1))
    too_low, enough = _LEAST_AUTO_BID * medians, GREATEST_AUTO_BID * medians
    tried = np.sqrt(too_low * enough)
    for _ in range(_HALVINGS):
        _halve(too_low, enough, tried, model.auctions.outcome(tried, price_curves, first_price)[1], budgets)
    return enough


@in_place
def _halve(too_low: np.ndarray, enough: np.ndarray, tried: np.ndarray, paid: np.ndarray, budgets: np.ndarray) -> None:
    for row in range(tried.shape[0]):
        for i in range(tried.shape[1]):
            spends = paid[row, i] >= budgets[row, i]
            too_low[row, i] = too_low[row, i] if spends else tried[row, i]
            enough[row, i] = tried[row, i] if spends else enough[row, i]
            tried[row, i] = np.sqrt(too_low[row, i] * enough[row, i])


@kernel
def _auction_offer(won: np.ndarray, paid: np.ndarray, now: Conditions, markup: np.ndarray, slope: float) -> EpochOffer:
    offer = EpochOffer(np.empty_like(won), np.empty_like(won), np.empty_like(won))
    for row in range(won.shape[0]):
        for i in range(won.shape[1]):
            offer.impressions[row, i] = now.inventory[row, i] * won[row, i]
            offer.unit_cost[row, i] = now.price[row, i] * markup[i] * paid[row, i] / (1000.0 * max(won[row, i], _TINY))
            offer.ctr[row, i] = now.ctr[row, i] * ctr_lift(won[row, i], slope)
    return offer


@in_place
def _enter_curves(offer: EpochOffer, plan: Plan, terms: Terms, curves: TrueCurves, now: Conditions) -> None:
    for row in range(plan.bids.shape[0]):
        for i in range(plan.bids.shape[1]):
            if not curves.is_curve[i]:
                continue
            days, price, ctr = now.inventory[row, i], now.price[row, i], now.ctr[row, i]
            usual_spend, usual_ctr = days * price * curves.usual_spend[i], curves.usual_ctr[row, i]
            if terms.bidding[i] == AUTO:
                depth = min(plan.budgets[row, i] / max(usual_spend, _TINY), curves.greatest_depth[i])
            else:
                reach = reach_of(plan.bids[row, i], terms.initial_bid[i], terms.bidding[i], ctr / usual_ctr, price)
                depth = depth_at(curves, row, i, reach)
            impressions = days * clicks_at(curves, row, i, depth) / usual_ctr if depth > 0.0 else 0.0
            offer.impressions[row, i], offer.ctr[row, i] = impressions, ctr
            offer.unit_cost[row, i] = usual_spend * depth / impressions if impressions > 0.0 else 0.0
