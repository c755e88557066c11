"""Checking that a campaign and a market fit together, and telling the user what a market leaves out or assumes."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from skott_ray.campaign import AUTO, CONVERSION_WINDOW, CPC, CPM, Campaign, build_terms, check_object_names
from skott_ray.errors import counted, suggestion
from skott_ray.simulator.markets.auctions.log import AuctionLog
from skott_ray.simulator.markets.settings import (
    MAX_AUCTION_OBJECTS,
    MAX_ELASTICITY,
    MIN_ELASTICITY,
    KnownValues,
    MarketData,
    MarketSettings,
    has_conversions,
    has_same_clicks,
    holds_single_auctions,
)

MAX_REPORTS_IN_TRANSIT = 20_000_000
MAX_BIDS = 1e12  # in one campaign, which takes about an hour
MAX_BIDDING_OBJECTS = 2_000_000  # advertisers times media objects
_SAMPLED_PRICES = 10_000
_MAX_AUCTIONS = 1e18  # what a 64-bit count of impressions holds

_REQUIRED_CURVE_KEYS = ("usual_spend", "clicks_at_usual", "elasticity")
_CURVE_KEYS = (*_REQUIRED_CURVE_KEYS, "elasticity_sd", "greatest_spend", "target_cost")
_PLATFORM_KEYS = ("conversion_delay", "day_multiple", "learning_cost")
# The keys that shape the modelled market. A spec that sets one beside a log or a class cannot get what it asks for.
_SHAPING_KEYS = (
    *("objects", "known", "prices", "traffic", "price_curve", "price_floor", "ctr_price_slope", "changes"),
    *("daily_cycle", "weekly_cycle", "price_cycle", "ctr_cycle", "volume_noise", "price_noise", "ctr_drift"),
)
# Its ranges are merely replaced, as they are by an `objects` file.
_RANGE_KEYS = ("ctr", "inventory", "median_price")


def check_market(campaign: Campaign, market: MarketSettings, data: MarketData, competitors: int = 0) -> Iterator[str]:
    """Yield a message for each reason why the campaign cannot run in the market, each being valid on its own."""
    if market.model:
        yield from _check_own_market(campaign, market, competitors)
        return
    if competitors or holds_single_auctions(campaign, market):
        yield from _check_single_auctions(campaign, market, data, competitors)
    name_errors = list(_check_names(campaign, market))
    yield from name_errors
    if campaign.kpi != "clicks" and not has_conversions(market, data):
        yield f"campaign.kpi: is {campaign.kpi!r}, but the market has no conversions; set market.conversion_rate"
    yield from _check_platform(campaign, market, data)
    yield from _check_sizes(campaign, market, data)
    if not name_errors:  # values cannot be placed under a wrong name
        yield from _check_curves(campaign, market, KnownValues(campaign, market, data))


def _check_names(campaign: Campaign, market: MarketSettings) -> Iterator[str]:
    """Check that the campaign has each media object and DSP that the market names."""
    references = [("known", name) for name in market.known]
    for number, change in enumerate(market.changes, 1):
        references += [(f"changes[{number}].media_objects", name) for name in change.media_objects]
        if change.dsp is not None and change.dsp not in campaign.dsps:
            hint = suggestion(change.dsp, campaign.dsps) if campaign.dsps else "name it under [campaign.dsps]"
            yield f"market.changes[{number}].dsp: there is no DSP {change.dsp!r}; {hint}"
    for error in check_object_names(campaign, references):
        yield f"market.{error}"


def _check_platform(campaign: Campaign, market: MarketSettings, data: MarketData) -> Iterator[str]:
    """Check that overspending, late conversions and learning have what they need."""
    if campaign.decisions != "daily":
        for key in _changed_keys(market, _PLATFORM_KEYS):
            yield f'market.{key}: counts in days; set campaign.decisions = "daily", or remove it'
    if market.learning_cost and not (build_terms(campaign).bidding == AUTO).any():
        yield 'market.learning_cost: only automatic bidding learns; set campaign.bidding = "auto", or remove it'
    if market.conversion_delay and not has_conversions(market, data):
        yield "market.conversion_delay: is set, but the market has no conversions; set market.conversion_rate"


def _check_sizes(campaign: Campaign, market: MarketSettings, data: MarketData) -> Iterator[str]:
    """Check that the delayed reports fit in memory, and the impressions in a count."""
    epochs_in_transit = {
        "report_delay": math.ceil(market.report_delay / campaign.epoch_hours),
        "conversion_delay": CONVERSION_WINDOW if market.conversion_delay else 0,
    }
    for key, epochs in epochs_in_transit.items():
        reports = campaign.size * epochs
        if reports > MAX_REPORTS_IN_TRANSIT:
            yield (
                f"market.{key}: keeps {reports:,} reports in transit, past the limit of "
                f"{MAX_REPORTS_IN_TRANSIT:,}; shorten it or use fewer media objects"
            )
    _, max_inventory = market.inventory
    if "inventory" in data.known:
        max_inventory = data.known["inventory"].max()
    if max_inventory * campaign.size * campaign.hours > _MAX_AUCTIONS:
        yield f"market.inventory: comes to over {_MAX_AUCTIONS:g} auctions in one campaign; lower it"


def _check_curves(campaign: Campaign, market: MarketSettings, known: KnownValues) -> Iterator[str]:
    """Check the media objects that have a response curve, and that `ctr_price_slope` suits the others.

    This works on arrays, since a value may come from the spec or from its `objects` file.
    """
    if not (market.ctr_price_slope or known.keys() & _CURVE_KEYS):
        return
    is_curve = ~np.isnan([known[key] for key in _CURVE_KEYS]).all(axis=0)
    if market.ctr_price_slope and (~is_curve & (build_terms(campaign).bidding == CPC)).any():
        yield "market.ctr_price_slope: is not simulated for bids per click; remove it, or bid otherwise"

    def report(key: str, is_wrong: np.ndarray, problem: str) -> Iterator[str]:
        for position in np.flatnonzero(is_curve & is_wrong)[:3]:
            name = campaign.names(position + 1)[position]
            yield f"market.known.{name}.{key}: {problem}"

    for key in _REQUIRED_CURVE_KEYS:
        yield from report(key, np.isnan(known[key]), f"is missing; a curve needs {', '.join(_REQUIRED_CURVE_KEYS)}")
    for key in ("inventory", "median_price"):
        yield from report(key, ~np.isnan(known[key]), "is for auctions, and this is a curve; remove it")
    has_bid = build_terms(campaign).bidding != AUTO
    yield from report("target_cost", ~np.isnan(known["target_cost"]) & has_bid, 'needs bidding = "auto"; remove it')
    for key in ("usual_spend", "greatest_spend", "target_cost", "ctr"):
        yield from report(key, known[key] <= 0, "must be above 0 on a curve")
    is_out_of_range = (known["elasticity"] < MIN_ELASTICITY) | (known["elasticity"] > MAX_ELASTICITY)
    yield from report("elasticity", is_out_of_range, f"must be from {MIN_ELASTICITY} to {MAX_ELASTICITY}")


def _changed_keys(market: MarketSettings, keys: Iterable[str]) -> list[str]:
    """Return those of the keys that do not have their default."""
    return [key for key in keys if getattr(market, key) != MarketSettings.model_fields[key].default]


def _check_own_market(campaign: Campaign, market: MarketSettings, competitors: int) -> Iterator[str]:
    keys = [f"market.{key}" for key in _changed_keys(market, [*_SHAPING_KEYS, *_PLATFORM_KEYS, "log", "slots"])]
    if campaign.bid_spread:
        keys.append("campaign.bid_spread")
    if competitors:
        keys.append("competitors")
    for key in keys:
        yield f"{key}: cannot be used with market.model, whose class is the whole market; remove one of them"


def _check_single_auctions(
    campaign: Campaign, market: MarketSettings, data: MarketData, competitors: int
) -> Iterator[str]:
    """Check what a market needs in order to go auction by auction."""
    reason = "a log, competitors, slots or a bid_spread"
    if (build_terms(campaign).bidding != CPM).any():
        yield f'campaign.bidding: must be "cpm" with {reason}, since single auctions take bids per thousand'
    for key in _changed_keys(market, _PLATFORM_KEYS):
        yield f"market.{key}: is a self-serve platform's, and cannot be used with {reason}; remove it"
    if market.log:
        for key in _changed_keys(market, _SHAPING_KEYS):
            yield f"market.{key}: shapes the modelled market, and cannot be used with a log; remove one of them"
    elif "usual_spend" in data.known or any(known.usual_spend for known in market.known.values()):
        yield f"market.known: a response curve has no auctions, and cannot be used with {reason}"

    advertisers = 1 + competitors
    if campaign.size > MAX_AUCTION_OBJECTS or campaign.size * advertisers > MAX_BIDDING_OBJECTS:
        yield (
            f"campaign.media_objects: with {reason} there may be {MAX_AUCTION_OBJECTS:,}, and {MAX_BIDDING_OBJECTS:,} "
            "over all advertisers; use fewer"
        )
    bids = advertisers * auctions_per_campaign(campaign, market, data)
    if bids > MAX_BIDS:
        key = "auctions_per_hour" if market.log else "inventory"
        yield f"market.{key}: comes to {bids:.2g} bids in one campaign, past the limit of {MAX_BIDS:g}; lower it"


def auctions_per_campaign(campaign: Campaign, market: MarketSettings, data: MarketData) -> float:
    """Return about how many auctions one campaign meets."""
    log = data.log
    if log is None:
        inventory = data.known.get("inventory", np.full(campaign.size, sum(market.inventory) / 2))
        listed = sum(known.inventory or 0 for known in market.known.values())
        return campaign.hours * (math.fsum(inventory) + listed)
    if market.replay == "in-order":
        return log.size * min(campaign.hours / log.hours, 1)
    return campaign.hours * (market.auctions_per_hour or log.size / (log.hours - log.first_hour))


def market_warnings(campaign: Campaign, market: MarketSettings, data: MarketData) -> Iterator[str]:
    """Yield a warning for each setting that the market does not use, and for a campaign that outlasts its log."""
    log = data.log
    unused = [*_RANGE_KEYS] if log or market.model else []
    if market.model or (log and log.auctions.conversion.size):
        unused.append("conversion_rate")
    if market.model or (log and log.auctions.value.size):
        unused.append("conversion_value")
    for key in _changed_keys(market, unused):
        yield f"market.{key} is not used, since {market.model or market.log} takes its place."
    if log:
        yield from _warn_of_low_bids(campaign, market, log)
    if not log:
        for key in _changed_keys(market, ["replay", "auctions_per_hour"]):
            yield f"market.{key} is not used, since market.log names no log."
    elif market.replay == "in-order":
        if market.auctions_per_hour:
            yield 'market.auctions_per_hour is not used, since market.replay is not "resampled".'
        if campaign.hours > log.hours:
            yield (
                f"The campaign lasts {campaign.hours:,} hours, and {market.log} ends after {log.hours:,}, so the rest "
                'have no auctions. Shorten campaign.hours, or set market.replay = "resampled".'
            )


def _warn_of_low_bids(campaign: Campaign, market: MarketSettings, log: AuctionLog) -> Iterator[str]:
    """Warn if no bid can reach most of a log's prices, as when the default bids meet a log in other units."""
    max_bid = build_terms(campaign).max_bid.max()
    median = np.median(log.auctions.price[:: log.size // _SAMPLED_PRICES + 1])
    if max_bid < median:
        yield (
            f"No bid may pass {max_bid:g}, and the median price in {market.log} is {median:g}. Prices and bids are per "
            "thousand impressions; see campaign.initial_bid and campaign.max_bid."
        )


def market_notes(campaign: Campaign, market: MarketSettings, data: MarketData, repetitions: int) -> Iterator[str]:
    """Yield sentences on what a log gives, and on what its repetitions can show."""
    log = data.log
    if log is None:
        return
    clicks = "Clicks are drawn from its chances."
    if log.has_real_clicks:
        clicks = "Its clicks are real, and the yardstick assumes each media object's mean CTR at every price."
    size = f"{counted(log.size, 'auction')} in {counted(log.hours, 'hour')}"
    if market.replay == "resampled":
        yield f"The log {market.log} has {size}, which are resampled by hour of the day. {clicks}"
        if log.hours - log.first_hour < 24:
            yield f"{market.log} is shorter than a day, so an hour that it lacks is drawn from the nearest one."
        return
    part = f"those of the first {campaign.hours:,} are" if campaign.hours < log.hours else "they are"
    yield f"The log {market.log} has {size}, and {part} replayed in order. {clicks}"
    if has_same_clicks(market, data) and repetitions > 1:
        yield (
            "Every repetition meets the same auctions and clicks, so the intervals leave out the luck of this one log. "
            'With market.replay = "resampled", repetitions differ.'
        )
