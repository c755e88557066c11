"""A market's description as arrays: all that is known before a repetition draws its luck. It travels with a job."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from skott_ray.campaign import CPM, HOURS_A_WEEK, Campaign, positions_of, terms_of
from skott_ray.simulator.markets.modelled.description import KnownObject, MarketSettings
from skott_ray.simulator.markets.modelled.prices import Auctions, Histograms, Landscape, LogNormal, PaperCurve

_BUSIEST_HOUR = 16
_BUSIEST_WEEKDAY = 2  # Wednesday
_CURVE_CTR = 0.02  # only sets a curve's impressions


@dataclass(frozen=True)
class MarketData:
    """What the spec's files hold, in the order of the campaign's media objects."""

    known: Mapping[str, np.ndarray] = field(default_factory=dict)  # by `KnownObject` key; NaN is left to a draw
    histograms: Histograms | None = None
    traffic: np.ndarray | None = None  # a weight for each hour of the week, from Monday


class Changes(NamedTuple):
    """Each change's hours, factors and chance, and `members[starts[c]:starts[c + 1]]`, its objects (none: all)."""

    hour: np.ndarray
    until: np.ndarray
    share: np.ndarray
    ctr: np.ndarray
    inventory: np.ndarray
    price: np.ndarray
    dsp: np.ndarray  # -1 for any
    starts: np.ndarray
    members: np.ndarray


class MarketModel:
    def __init__(self, campaign: Campaign, settings: MarketSettings, data: MarketData | None = None) -> None:
        data = data or MarketData()
        self.campaign, self.settings, self.terms = campaign, settings, terms_of(campaign)
        positions = positions_of(campaign) if settings.known or settings.changes else {}
        self.known = known_values(settings, data, positions)
        self.is_curve = ~np.isnan(self.known.get("usual_spend", np.full(campaign.size, np.nan)))
        if self.is_curve.any():
            self._measure_curves_against_usual()
        self.changes = _changes(campaign, settings, positions)
        self.auctions = Auctions(self._landscape(data), settings.price_floor, settings.ctr_price_slope)
        self.has_histograms = data.histograms is not None
        self.has_conversions = has_conversions(settings, data)

        traffic = _daily(settings.daily_cycle) * np.repeat(_cycle(settings.weekly_cycle, 7, _BUSIEST_WEEKDAY), 24)
        if data.traffic is not None:
            traffic *= data.traffic * (HOURS_A_WEEK / math.fsum(data.traffic))
        first_hour = 24 * (campaign.start_weekday - 1) + campaign.start_hour
        # Factors for each hour of the campaign's first week, and so of every week.
        self.traffic, self.price_cycle, self.ctr_cycle = (
            np.roll(week, -first_hour) for week in (traffic, _daily(settings.price_cycle), _daily(settings.ctr_cycle))
        )

    def _measure_curves_against_usual(self) -> None:
        """A curve's inventory counts in usual days, and its price level is 1, so the market's factors apply to it."""
        unknown = np.full(self.campaign.size, np.nan)
        for key, usual in (("inventory", 1 / 24), ("median_price", 1.0), ("ctr", _CURVE_CTR)):
            values = self.known.get(key, unknown)
            self.known[key] = np.where(self.is_curve & np.isnan(values), usual, values)

    def _landscape(self, data: MarketData) -> Landscape:
        if data.histograms is not None:
            return data.histograms
        if self.settings.price_curve == "log-normal":
            return LogNormal(self.campaign.size, self.settings.price_spread)
        return PaperCurve(self.campaign.size)

    @property
    def is_self_serve(self) -> bool:
        """Whether a platform stands between the buyer and the auctions."""
        settings, bids_otherwise = self.settings, (self.terms.bidding != CPM).any()
        return bool(bids_otherwise or self.is_curve.any() or settings.day_multiple > 1 or settings.conversion_delay)

    @property
    def is_steady(self) -> bool:
        """Whether only traffic's cycles and the listed changes tell one hour from another."""
        settings = self.settings
        return not any(
            (settings.volume_noise, settings.price_noise, settings.ctr_drift, settings.price_cycle, settings.ctr_cycle)
        )

    @property
    def is_constant(self) -> bool:
        return self.is_steady and not self.settings.changes and bool((self.traffic == 1).all())


def has_conversions(settings: MarketSettings, data: MarketData) -> bool:
    rates = [settings.conversion_rate, *(known.conversion_rate for known in settings.known.values())]
    return any(rate is not None for rate in rates) or "conversion_rate" in data.known


def _cycle(setting: float | tuple[float, ...], length: int, peak: int) -> np.ndarray:
    """Factors with a mean of 1."""
    if isinstance(setting, tuple):
        return np.array(setting) * (length / math.fsum(setting))
    return np.array([1 + setting * math.cos(2 * math.pi * (step - peak) / length) for step in range(length)])


def _daily(setting: float | tuple[float, ...]) -> np.ndarray:
    return np.tile(_cycle(setting, 24, _BUSIEST_HOUR), 7)


def known_values(settings: MarketSettings, data: MarketData, positions: dict[str, int]) -> dict[str, np.ndarray]:
    """By `KnownObject` key, what the spec and its file say of each media object, or NaN."""
    known = {key: values.copy() for key, values in data.known.items()}
    for key in KnownObject.model_fields:
        for name, values in settings.known.items():
            if (value := getattr(values, key)) is not None:
                if key not in known:
                    known[key] = np.full(len(positions), np.nan)
                known[key][positions[name]] = value
    return known


def _changes(campaign: Campaign, settings: MarketSettings, positions: dict[str, int]) -> Changes:
    changes, dsps = settings.changes, list(campaign.dsps)
    members = [sorted({positions[name] for name in change.media_objects}) for change in changes]
    return Changes(
        np.array([min(change.hour, campaign.hours) for change in changes], np.int64),
        np.array([min(change.until or campaign.hours, campaign.hours) for change in changes], np.int64),
        np.array([change.share for change in changes], float),
        np.array([change.ctr for change in changes], float),
        np.array([change.inventory for change in changes], float),
        np.array([change.price for change in changes], float),
        np.array([dsps.index(change.dsp) if change.dsp else -1 for change in changes], np.int64),
        np.cumsum([0, *map(len, members)]),
        np.array([position for each in members for position in each], np.int64),
    )
