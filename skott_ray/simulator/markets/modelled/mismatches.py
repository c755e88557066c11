"""Faults that lie between a campaign and the market that it is to run in."""

import math
from collections.abc import Iterator

import numpy as np

from skott_ray.campaign import CONVERSION_WINDOW, CPC, Campaign, positions_of, terms_of, unknown_names
from skott_ray.errors import suggestion
from skott_ray.simulator.markets.modelled.description import GREATEST_ELASTICITY, LEAST_ELASTICITY, MarketSettings
from skott_ray.simulator.markets.modelled.model import MarketData, has_conversions, known_values

MAX_REPORTS_IN_TRANSIT = 20_000_000
_MAX_AUCTIONS = 1e18  # what a 64-bit count of impressions holds
_NEEDED_FOR_A_CURVE = ("usual_spend", "clicks_at_usual", "elasticity")
_CURVE_KEYS = (*_NEEDED_FOR_A_CURVE, "elasticity_sd", "greatest_spend")


def market_faults(campaign: Campaign, market: MarketSettings, data: MarketData) -> Iterator[str]:
    yield from (misnamed := list(_name_faults(campaign, market)))
    if campaign.kpi != "clicks" and not has_conversions(market, data):
        yield f"campaign.kpi: is {campaign.kpi!r}, but the market has no conversions; set market.conversion_rate"
    yield from _platform_faults(campaign, market, data)
    yield from _size_faults(campaign, market, data)
    if not misnamed:
        known = known_values(market, data, positions_of(campaign) if market.known else {})
        yield from _curve_faults(campaign, market, known)


def _name_faults(campaign: Campaign, market: MarketSettings) -> Iterator[str]:
    named = [("known", name) for name in market.known]
    for number, change in enumerate(market.changes, 1):
        named += [(f"changes[{number}].media_objects", name) for name in change.media_objects]
        if change.dsp is not None and change.dsp not in campaign.dsps:
            hint = suggestion(change.dsp, campaign.dsps) if campaign.dsps else "name it under [campaign.dsps]"
            yield f"market.changes[{number}].dsp: there is no DSP {change.dsp!r}; {hint}"
    yield from (f"market.{fault}" for fault in unknown_names(campaign, named))


def _platform_faults(campaign: Campaign, market: MarketSettings, data: MarketData) -> Iterator[str]:
    for key, is_set in (("day_multiple", market.day_multiple > 1), ("conversion_delay", market.conversion_delay > 0)):
        if is_set and campaign.decisions != "daily":
            yield f'market.{key}: counts in days; set campaign.decisions = "daily", or remove it'
    if market.conversion_delay and not has_conversions(market, data):
        yield "market.conversion_delay: is set, but the market has no conversions; set market.conversion_rate"


def _size_faults(campaign: Campaign, market: MarketSettings, data: MarketData) -> Iterator[str]:
    late = {"report_delay": math.ceil(market.report_delay / campaign.epoch_hours)}
    for key, epochs in (late | {"conversion_delay": CONVERSION_WINDOW * bool(market.conversion_delay)}).items():
        if (in_transit := campaign.size * epochs) > MAX_REPORTS_IN_TRANSIT:
            yield (
                f"market.{key}: keeps {in_transit:,} reports in transit, past the limit of "
                f"{MAX_REPORTS_IN_TRANSIT:,}; shorten it or use fewer media objects"
            )
    inventory = data.known["inventory"].max() if "inventory" in data.known else market.inventory[1]
    if inventory * campaign.size * campaign.hours > _MAX_AUCTIONS:
        yield f"market.inventory: comes to over {_MAX_AUCTIONS:g} auctions in one campaign; lower it"


def _curve_faults(campaign: Campaign, market: MarketSettings, known: dict[str, np.ndarray]) -> Iterator[str]:
    """Checked on arrays, since a value may come from the spec or from its `objects` file."""
    if not (market.ctr_price_slope or known.keys() & _CURVE_KEYS):
        return

    def values(key: str) -> np.ndarray:
        return known.get(key, np.full(campaign.size, np.nan))

    is_curve = ~np.isnan([values(key) for key in _CURVE_KEYS]).all(axis=0)
    if market.ctr_price_slope and (~is_curve & (terms_of(campaign).bidding == CPC)).any():
        yield "market.ctr_price_slope: is not simulated for bids per click; remove it, or bid otherwise"
    needed, for_auctions = f"is missing; a curve needs {', '.join(_NEEDED_FOR_A_CURVE)}", ("inventory", "median_price")
    is_inelastic, is_linear = values("elasticity") < LEAST_ELASTICITY, values("elasticity") > GREATEST_ELASTICITY
    checks = [
        *((key, np.isnan(values(key)), needed) for key in _NEEDED_FOR_A_CURVE),
        *((key, ~np.isnan(values(key)), "is for auctions, and this is a curve; remove it") for key in for_auctions),
        *((key, values(key) <= 0, "must be above 0 on a curve") for key in ("usual_spend", "greatest_spend", "ctr")),
        ("elasticity", is_inelastic | is_linear, f"must be from {LEAST_ELASTICITY} to {GREATEST_ELASTICITY}"),
    ]
    for key, is_wrong, problem in checks:
        for position in np.flatnonzero(is_curve & is_wrong)[:3]:
            yield f"market.known.{campaign.names(position + 1)[position]}.{key}: {problem}"
