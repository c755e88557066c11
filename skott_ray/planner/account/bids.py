"""How each media object bids: per click, per thousand, or not at all, where the platform does."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from skott_ray.campaign import Delivery
from skott_ray.curves import auction
from skott_ray.errors import InputError, counted
from skott_ray.planner.account.grouping import first_stated, last_positive, most_recent
from skott_ray.planner.account.panel import Panel
from skott_ray.planner.account.settings import UserSettings
from skott_ray.planner.platforms.facts import find_platform
from skott_ray.planner.platforms.jargon import parse_bidding
from skott_ray.support.kernels.compiling import plain_python

ASSUMED_WIN_RATE = 0.3  # of a CPM bid that has to be estimated from its price
_EVIDENCE_DAYS = 3
_SEARCH_WORDS = re.compile(
    r"(?<![a-z])(?:search|p[ _-]?max|performance[ _-]max|keywords?|facebook|instagram|tiktok|linkedin)(?![a-z])",
    re.IGNORECASE,
)
_MAX_DISPLAY_CTR = 0.03
_MIN_CLICKS = 20  # for a CTR to be more than chance
_SEARCH_SHARE = 0.25  # of the spend
_MAX_PRICE_OVER_BID = {"cpm": 1.25, "cpc": 2.5}  # fees raise a CPM; adjustments and enhanced bidding raise a CPC
_MIN_CPC_OVER_BID = 0.1  # for a bid to pass for one per click when nothing else says so


class StatedBids(NamedTuple):
    """What is stated of each object's bid. An amount is NaN where its source has none in the object's unit."""

    unit: np.ndarray  # "cpc", "cpm" or "auto"
    reported: np.ndarray  # by period
    in_table: np.ndarray
    exported: np.ndarray
    recent_price: np.ndarray  # in that unit, net of fees
    min_bid: np.ndarray  # this and the rest are the settings table's
    max_bid: np.ndarray
    is_frozen: np.ndarray
    auction: np.ndarray  # "" where it names none
    fee: np.ndarray


def cpm_over_bid(win_rate: float, first_price: bool) -> float:
    """Return the CPM that a bid of 1 pays at this win rate, on the paper's price curve."""
    if first_price:
        return 1.0
    bid = win_rate / (1 - win_rate)
    with plain_python():
        return auction.cost_below(bid) / win_rate / bid


def min_plausible_bid(price: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """Return the lowest bid under which this price can have been paid."""
    return price / np.where(unit == "cpc", _MAX_PRICE_OVER_BID["cpc"], _MAX_PRICE_OVER_BID["cpm"])


def read_bids(
    panel: Panel, settings: UserSettings, override: str | None, units_before: Mapping[str, str], warnings: list[str]
) -> StatedBids:
    """Work out each object's unit of bidding, and collect its bids in that unit.

    An object whose bid is neither stated nor a CPM that may be estimated gets the unit "auto". `override` is
    `--bidding`, and `units_before` are those of the last plan.
    """
    objects = settings.objects
    fee = settings.own["fee"].fillna(0.0).to_numpy()
    prices = _recent_prices(panel, 1 + fee)
    columns = _BidColumns.read(panel, settings)
    unit_before = objects.index.map(lambda key: units_before.get(key, "")).to_numpy(object)
    may_estimate = _may_estimate_cpm(panel, objects)
    unit = first_stated(
        _stated_units(settings, columns, prices, override, warnings),
        np.where(unit_before == "cpc", "cpc", ""),
        np.where(may_estimate, "cpm", "auto"),
    )
    is_cpc = unit == "cpc"
    is_cpm = unit == "cpm"

    plain_fits = is_cpm | (is_cpc & ~columns.says_cpm & ~columns.has_cpc)
    reported = columns.reported
    if is_cpc.any():
        reported = np.where(is_cpc & columns.has_cpc, columns.reported_cpc, np.where(plain_fits, reported, np.nan))
    in_table = np.where(plain_fits, columns.in_table, np.where(is_cpc, columns.cpc_in_table, np.nan))
    exported = np.where(settings.exported["bidding"].to_numpy() == unit, settings.exported["bid"], np.nan)

    price = np.where(is_cpc, prices["cpc"], prices["cpm"])
    min_bid = min_plausible_bid(price, unit)
    is_unused = _find_unused(last_positive(reported), min_bid, unit, "report", warnings) | (unit == "auto")
    if is_unused.any() and ("bid" in panel.report.rows or is_cpc.any()):
        reported = np.where(is_unused, np.nan, reported)
    in_table = np.where(_find_unused(in_table, min_bid, unit, "settings file", warnings), np.nan, in_table)

    is_known = (reported > 0).any(axis=0) | (in_table > 0) | (exported > 0) | (unit_before == unit)
    if override == "cpm" and not panel.filled.impressions.any() and not is_known.any():
        raise InputError(f"--bidding cpm needs bids or impressions, and {panel.report.source} has neither")
    is_lacking = ~is_known & (is_cpc | (is_cpm & ~may_estimate & (override is None)))
    is_missed = is_lacking & panel.filled.spend.any(axis=0)
    if is_missed.any():
        warnings.append(
            f"No bid is known for {counted(is_missed.sum(), 'media object')} with manual bidding, such as "
            f"{objects['name'].iloc[is_missed.argmax()]!r}, so only budgets are planned there. To get bids, download "
            "the report with them, or give them with --settings."
        )
    return StatedBids(
        unit=np.where(is_lacking, "auto", unit),
        reported=reported,
        in_table=in_table,
        exported=exported,
        recent_price=price,
        min_bid=settings.own_or_parent("min_bid"),
        max_bid=settings.own_or_parent("max_bid"),
        is_frozen=(settings.own["frozen"] | settings.parent["frozen"]).to_numpy(),
        auction=settings.own["auction"].to_numpy(object),
        fee=fee,
    )


class _BidColumns(NamedTuple):
    """The report's and the table's columns of bids. A plain "bid" may not say its unit."""

    reported: np.ndarray  # by period
    reported_cpc: np.ndarray
    in_table: np.ndarray
    cpc_in_table: np.ndarray
    has_cpc: np.ndarray
    says_cpm: np.ndarray  # the header of the report's plain bids does

    @classmethod
    def read(cls, panel: Panel, settings: UserSettings) -> "_BidColumns":
        reported = panel.setting("bid")
        reported_cpc = panel.setting("cpc_bid")
        cpc_in_table = settings.own_or_parent("cpc_bid")
        has_cpc = (reported_cpc > 0).any(axis=0) | (cpc_in_table > 0)
        says_cpm = (settings.objects["bid_unit"] == "cpm").to_numpy() & (reported > 0).any(axis=0)
        return cls(reported, reported_cpc, settings.own_or_parent("bid"), cpc_in_table, has_cpc, says_cpm)


def _stated_units(
    settings: UserSettings,
    columns: _BidColumns,
    prices: dict[str, np.ndarray],
    override: str | None,
    warnings: list[str],
) -> np.ndarray:
    """Return the unit that each object's strategy or bids show, or "" if they show none."""
    objects = settings.objects
    customary = objects["platform"].map(lambda name: find_platform(name).bid_unit).to_numpy(object)
    by_strategy = first_stated(
        np.full(len(objects), override or ""),
        settings.exported["bidding"].to_numpy(),
        settings.own["bidding"].to_numpy(),
        settings.parent["bidding"].to_numpy(),
        _strategies(objects, warnings),
    )
    # A "Fixed bid" is per click on some platforms, and a CPM on others.
    says_no_unit = (by_strategy == "manual") | ((by_strategy == "cpc") & (customary == "cpm") & (override is None))

    plain = last_positive(columns.reported)
    plain = np.where(np.isnan(plain), columns.in_table, plain)
    plain_unit = first_stated(
        np.where(columns.says_cpm, "cpm", ""),
        np.where(customary == "result", "auto", customary),
        _infer_units(plain, prices, objects["platform"]),
    )
    return first_stated(
        np.where(says_no_unit, "", by_strategy),
        np.where(columns.has_cpc, "cpc", ""),
        np.where(np.isnan(plain), "", plain_unit),
    )


def _may_estimate_cpm(panel: Panel, objects: pd.DataFrame) -> np.ndarray:
    """A CPM bid is estimated only from impressions, and only where the platform does not seem to bid for itself."""
    takes_bids = objects["platform"].map(lambda name: find_platform(name).bidding != "auto").to_numpy()
    has_impressions = panel.filled.impressions.any(axis=0)
    is_unknown = (objects["platform"] == "").to_numpy()
    takes_bids = takes_bids & ~(is_unknown & _looks_like_search(panel, objects, is_unknown))
    return takes_bids & has_impressions.any() & (has_impressions | ~panel.filled.spend.any(axis=0))


def _looks_like_search(panel: Panel, objects: pd.DataFrame, is_included: np.ndarray) -> bool:
    """Tell whether much of these objects' spend is in search or social campaigns, by their names and their figures."""
    impressions, clicks, spend, conversions, _ = (values.sum(axis=0) for values in panel.filled)
    has_search_name = objects["name"].str.contains(_SEARCH_WORDS).to_numpy(bool)
    has_search_ctr = (impressions > 0) & (clicks > _MAX_DISPLAY_CTR * impressions) & (clicks >= _MIN_CLICKS)
    # Only the search platforms share one conversion out among several clicks.
    has_fractions = (panel.reported.conversions % 1 > 0).any(axis=0) & (conversions > 0)
    is_search = (has_search_name | has_search_ctr | has_fractions) & is_included
    return bool(spend @ is_search > _SEARCH_SHARE * (spend @ is_included))


def _strategies(objects: pd.DataFrame, warnings: list[str]) -> np.ndarray:
    """Return what the report's bid strategies mean. An unknown one may cap costs rather than bid, so it is "auto"."""
    meanings = objects["bid_strategy"].map(parse_bidding)
    unknown = objects["bid_strategy"][meanings.isna()].unique()
    if len(unknown):
        warnings.append(
            f"The bid strategy {unknown[0]!r} is not known, so the platform is taken to bid. --bidding overrides that."
        )
    return first_stated(
        meanings.fillna("auto").to_numpy(), objects["bid_type"].map(parse_bidding).fillna("auto").to_numpy()
    )


def _recent_prices(panel: Panel, markup: np.ndarray) -> dict[str, np.ndarray]:
    """Return each object's recent price in each unit, net of fees."""
    is_recent = most_recent(panel.filled.spend > 0, _EVIDENCE_DAYS * panel.periods_a_day)
    recent = Delivery(*(values.sum(axis=0, where=is_recent) for values in panel.filled))
    counts = {"cpm": recent.impressions / 1000, "cpc": recent.clicks}
    return {unit: recent.spend / markup / np.where(count > 0, count, np.nan) for unit, count in counts.items()}


def _infer_units(bids: np.ndarray, paid: dict[str, np.ndarray], platforms: pd.Series) -> np.ndarray:
    """Take bids for CPMs, unless most on their platform are too low for that and lie near the cost of a click."""
    is_no_cpm = ~(paid["cpm"] <= _MAX_PRICE_OVER_BID["cpm"] * bids)
    is_near_cpc = (paid["cpc"] <= _MAX_PRICE_OVER_BID["cpc"] * bids) & (paid["cpc"] >= _MIN_CPC_OVER_BID * bids)
    votes = pd.Series(np.where(np.isnan(bids * paid["cpc"]), np.nan, is_no_cpm & is_near_cpc), platforms.index)
    return np.where(votes.groupby(platforms).transform("mean") > 0.5, "cpc", "cpm")


def _find_unused(
    bids: np.ndarray, min_bid: np.ndarray, unit: np.ndarray, source: str, warnings: list[str]
) -> np.ndarray:
    """Find the bids that cannot have bought what was bought. One low CPM among many that fit was just lowered."""
    is_low = bids < min_bid
    is_cpm = unit == "cpm"
    is_unused = is_low & (unit == "cpc")
    if is_unused.any():
        warnings.append(
            f"{counted(is_unused.sum(), 'bid')} in the {source} cannot be in use, being far below the cost per click. "
            "Keywords or the platform may set those."
        )
    if (is_low & is_cpm).sum() > ((bids >= min_bid) & is_cpm).sum():
        warnings.append(
            f"The bids in the {source} are far below the CPMs paid, so they are not used. Bids must be CPMs, unless "
            "--bidding cpc says that they are prices per click."
        )
        is_unused |= is_cpm
    return is_unused
