"""A market's settings as arrays: all that is known about it before a repetition draws anything at random."""

import math
from typing import NamedTuple

import numpy as np

from skott_ray.campaign import CPM, HOURS_A_WEEK, Campaign, build_terms, object_positions
from skott_ray.simulator.markets.prices import Auctions, BidLandscape, LogNormal, PaperCurve
from skott_ray.simulator.markets.settings import KnownValues, MarketData, MarketSettings, has_conversions

_PEAK_HOUR = 16
_PEAK_WEEKDAY = 2  # Wednesday
_DEFAULT_CURVE_CTR = 0.02  # it only sets how many impressions a response curve's clicks take


class Changes(NamedTuple):
    """The entries of `market.changes`, as arrays with a value for each change."""

    hour: np.ndarray  # the first hour that it holds
    until: np.ndarray  # the first hour that it no longer holds
    share: np.ndarray  # the chance that it strikes each of its objects
    ctr: np.ndarray  # the factor on the CTR
    inventory: np.ndarray  # the factor on the inventory
    price: np.ndarray  # the factor on prices
    dsp: np.ndarray  # the position of the DSP that it is limited to, or -1
    starts: np.ndarray  # change `c` lists the objects `members[starts[c]:starts[c + 1]]`; listing none means all
    members: np.ndarray


class MarketModel:
    """A campaign and its market, ready to simulate. All repetitions and algorithms share one.

    Attributes:
        campaign: The campaign.
        settings: The spec's `[market]` table.
        data: What the files and the class that it names hold.
        terms: The campaign's settings for each media object.
        known: The true values that are given, and so are not drawn.
        is_curve: For each media object, whether it follows a response curve in place of auctions.
        changes: The shocks, outages, starts and stops.
        auctions: The bid landscape and the rules of sale.
        has_histograms: Whether prices come from a file.
        has_conversions: Whether clicks can convert.
        traffic: The factor on inventory in each hour of the campaign's first week, and so of every week. It has a
            column for each media object, or one for all.
        price_cycle: The factor on prices in each of those hours.
        ctr_cycle: The same for the CTR.
    """

    def __init__(self, campaign: Campaign, settings: MarketSettings, data: MarketData | None = None) -> None:
        data = data or MarketData()
        self.campaign = campaign
        self.settings = settings
        self.data = data
        self.terms = build_terms(campaign)
        self.known = KnownValues(campaign, settings, data)
        self.is_curve = ~np.isnan(self.known["usual_spend"])
        if self.is_curve.any():
            self._set_curve_units()
        self.changes = _tabulate_changes(campaign, settings)
        landscape = _choose_landscape(campaign, settings, data)
        self.auctions = Auctions(landscape, settings.price_floor, settings.ctr_price_slope)
        self.has_histograms = data.histograms is not None
        self.has_conversions = has_conversions(settings, data)

        first_hour = 24 * (campaign.start_weekday - 1) + campaign.start_hour
        self.traffic = np.roll(_weekly_traffic(settings, data), -first_hour, axis=0)
        self.price_cycle = np.roll(_repeat_daily_cycle(settings.price_cycle), -first_hour)
        self.ctr_cycle = np.roll(_repeat_daily_cycle(settings.ctr_cycle), -first_hour)

    def _set_curve_units(self) -> None:
        """Give each response curve an inventory of 1 a day and a price level of 1.

        The market's cycles, noise and changes then apply to a curve as factors on its usual day.
        """
        for key, unit in {"inventory": 1 / 24, "median_price": 1.0, "ctr": _DEFAULT_CURVE_CTR}.items():
            self.known[key] = self.known.filled(key, np.where(self.is_curve, unit, np.nan))

    @property
    def is_self_serve(self) -> bool:
        """Whether a platform stands between the buyer and the auctions."""
        has_other_bidding = (self.terms.bidding != CPM).any()
        has_platform_rules = self.settings.day_multiple > 1 or self.settings.conversion_delay > 0
        return bool(has_other_bidding or has_platform_rules or self.is_curve.any())

    @property
    def is_noisy(self) -> bool:
        """Whether anything is drawn anew as time passes."""
        return bool(self.settings.volume_noise or self.settings.price_noise or self.settings.ctr_drift)

    @property
    def is_piecewise_constant(self) -> bool:
        """Whether, from one listed change to the next, hours differ only in their traffic's cycles."""
        return not (self.is_noisy or self.settings.price_cycle or self.settings.ctr_cycle)

    @property
    def is_constant(self) -> bool:
        """Whether all hours are alike."""
        return self.is_piecewise_constant and not self.settings.changes and bool((self.traffic == 1).all())


def _choose_landscape(campaign: Campaign, settings: MarketSettings, data: MarketData) -> BidLandscape:
    if data.histograms is not None:
        return data.histograms
    if settings.price_curve == "log-normal":
        return LogNormal(campaign.size, settings.price_spread)
    return PaperCurve(campaign.size)


def _cycle_factors(cycle: float | tuple[float, ...], length: int, peak: int) -> np.ndarray:
    """Return `length` factors with a mean of 1, from weights or from the amplitude of a cosine."""
    if isinstance(cycle, tuple):
        return np.array(cycle) * (length / math.fsum(cycle))
    return np.array([1 + cycle * math.cos(2 * math.pi * (step - peak) / length) for step in range(length)])


def _repeat_daily_cycle(cycle: float | tuple[float, ...]) -> np.ndarray:
    """Return a day-night cycle's factor for each hour of a week."""
    return np.tile(_cycle_factors(cycle, 24, _PEAK_HOUR), 7)


def _weekly_traffic(settings: MarketSettings, data: MarketData) -> np.ndarray:
    """Return the factor on inventory for each hour of the week, starting on Monday, in one column or many."""
    by_weekday = _cycle_factors(settings.weekly_cycle, 7, _PEAK_WEEKDAY)
    traffic = (_repeat_daily_cycle(settings.daily_cycle) * np.repeat(by_weekday, 24))[:, None]
    if data.traffic is None:
        return traffic
    totals = np.array([math.fsum(shares) for shares in data.traffic.T.tolist()])
    return traffic * (data.traffic * (HOURS_A_WEEK / totals))


def _tabulate_changes(campaign: Campaign, settings: MarketSettings) -> Changes:
    changes = settings.changes
    dsps = list(campaign.dsps)
    positions = object_positions(campaign) if changes else {}
    members = [sorted({positions[name] for name in change.media_objects}) for change in changes]
    return Changes(
        hour=np.array([min(change.hour, campaign.hours) for change in changes], np.int64),
        until=np.array([min(change.until or campaign.hours, campaign.hours) for change in changes], np.int64),
        share=np.array([change.share for change in changes], float),
        ctr=np.array([change.ctr for change in changes], float),
        inventory=np.array([change.inventory for change in changes], float),
        price=np.array([change.price for change in changes], float),
        dsp=np.array([dsps.index(change.dsp) if change.dsp else -1 for change in changes], np.int64),
        starts=np.cumsum([0, *map(len, members)]),
        members=np.array([position for listed in members for position in listed], np.int64),
    )
