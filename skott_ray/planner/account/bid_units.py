"""How each media object bids: per click, per thousand, or not at all, where the platform does."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from skott_ray.errors import InputError, counted
from skott_ray.planner.account.given import Given
from skott_ray.planner.account.grouping import first_of, latest, most_recent
from skott_ray.planner.account.panel import Panel
from skott_ray.planner.platforms.facts import platform_named
from skott_ray.planner.platforms.jargon import bidding_of

_EVIDENCE_DAYS = 3
HIGHEST_PAID = {"cpm": 1.25, "cpc": 2.5}  # over the bid. Fees raise a CPM; adjustments and enhanced bidding, a CPC
_LOWEST_CPC = 0.1  # over the bid, for it to pass for one per click when nothing else says so


class StatedBids(NamedTuple):
    """For each object. A bid is NaN where its source has none in the object's unit."""

    unit: np.ndarray  # "cpc", "cpm" or "auto"
    reported: np.ndarray  # by period
    in_table: np.ndarray
    exported: np.ndarray
    paid: np.ndarray  # the recent price in that unit, net of fees


def stated_bids(
    panel: Panel, given: Given, overruled: str | None, units_before: Mapping[str, str], warnings: list[str]
) -> StatedBids:
    """Only a CPM on a platform that is not known to bid for itself is ever estimated. Any other bid must be stated."""
    objects, own, exported = given.objects, given.own, given.exported
    platforms = objects["platform"].map(platform_named)
    customary = platforms.map(lambda platform: platform.bid_unit).to_numpy(object)
    paid = _prices_paid(panel, 1 + own["fee"].fillna(0.0).to_numpy())
    plain, per_click = panel.setting("bid"), panel.setting("cpc_bid")
    in_table = {name: own[name].fillna(given.above[name]).to_numpy() for name in ("bid", "cpc_bid")}
    unsigned = np.where(np.isnan(latest(plain)), in_table["bid"], latest(plain))  # a bid that may not say its unit
    has_cpc = (per_click > 0).any(axis=0) | (in_table["cpc_bid"] > 0)

    stated = first_of(
        np.full(len(objects), overruled or ""),
        exported["bidding"].to_numpy(),
        own["bidding"].to_numpy(),
        given.above["bidding"].to_numpy(),
        _strategies(objects, warnings),
    )
    stated = np.where((stated == "cpc") & (customary == "cpm") & (overruled is None), "manual", stated)  # "Fixed bid"
    says_cpm = (objects["bid_unit"] == "cpm").to_numpy() & (plain > 0).any(axis=0)
    by_custom = np.where(customary == "result", "auto", customary)
    plain_unit = first_of(np.where(says_cpm, "cpm", ""), by_custom, _units_shown(unsigned, paid, objects["platform"]))
    before = objects.index.map(lambda key: units_before.get(key, "")).to_numpy(object)
    may_estimate = (
        platforms.map(lambda platform: platform.bidding != "auto").to_numpy() & panel.filled.impressions.any()
    )
    may_estimate &= panel.filled.impressions.any(axis=0) | ~panel.filled.spend.any(axis=0)
    unit = first_of(
        np.where(stated == "manual", "", stated),
        np.where(has_cpc, "cpc", ""),
        np.where(np.isnan(unsigned), "", plain_unit),
        np.where(before == "cpc", "cpc", ""),
        np.where(may_estimate, "cpm", "auto"),
    )
    is_cpc, is_cpm = unit == "cpc", unit == "cpm"
    price = np.where(is_cpc, paid["cpc"], paid["cpm"])
    fits_plain = is_cpm | (is_cpc & ~says_cpm & ~has_cpc)
    reported = np.where(is_cpc & has_cpc, per_click, np.where(fits_plain, plain, np.nan)) if is_cpc.any() else plain
    table = np.where(fits_plain, in_table["bid"], np.where(is_cpc, in_table["cpc_bid"], np.nan))
    from_export = np.where(exported["bidding"].to_numpy() == unit, exported["bid"], np.nan)

    least = price / np.where(is_cpc, HIGHEST_PAID["cpc"], HIGHEST_PAID["cpm"])
    if (is_unused := _unused(latest(reported), least, unit, "report", warnings) | (unit == "auto")).any():
        reported = np.where(is_unused, np.nan, reported) if "bid" in panel.report.rows or is_cpc.any() else reported
    table = np.where(_unused(table, least, unit, "settings file", warnings), np.nan, table)
    is_known = (reported > 0).any(axis=0) | (table > 0) | (from_export > 0) | (before == unit)
    if overruled == "cpm" and not panel.filled.impressions.any() and not is_known.any():
        raise InputError(f"--bidding cpm needs bids or impressions, and {panel.report.source} has neither")
    is_lacking = ~is_known & (is_cpc | (is_cpm & ~may_estimate & (overruled is None)))
    if (is_missed := is_lacking & panel.filled.spend.any(axis=0)).any():
        warnings.append(
            f"No bid is known for {counted(is_missed.sum(), 'media object')} with manual bidding, such as "
            f"{objects['name'].iloc[is_missed.argmax()]!r}, so only budgets are planned there. To get bids, download "
            "the report with them, or give them with --settings."
        )
    return StatedBids(np.where(is_lacking, "auto", unit), reported, table, from_export, price)


def _strategies(objects: pd.DataFrame, warnings: list[str]) -> np.ndarray:
    """A strategy that is not known may cap costs rather than bid, so it gets no bid."""
    meanings = objects["bid_strategy"].map(bidding_of)
    if len(unknown := objects["bid_strategy"][meanings.isna()].unique()):
        warnings.append(
            f"The bid strategy {unknown[0]!r} is not known, so the platform is taken to bid. --bidding overrules that."
        )
    return first_of(meanings.fillna("auto").to_numpy(), objects["bid_type"].map(bidding_of).fillna("auto").to_numpy())


def _prices_paid(panel: Panel, markup: np.ndarray) -> dict[str, np.ndarray]:
    delivery = panel.filled
    is_recent = most_recent(delivery.spend > 0, _EVIDENCE_DAYS * 24 // panel.epoch_hours)
    impressions, clicks, spend = (values.sum(axis=0, where=is_recent) for values in delivery[:3])
    counts = {"cpm": impressions / 1000, "cpc": clicks}
    return {unit: spend / markup / np.where(count > 0, count, np.nan) for unit, count in counts.items()}


def _units_shown(bids: np.ndarray, paid: dict[str, np.ndarray], platforms: pd.Series) -> np.ndarray:
    """A bid is a CPM, unless most on its platform are too low for that and lie near the cost of a click."""
    is_no_cpm = ~(paid["cpm"] <= HIGHEST_PAID["cpm"] * bids)
    is_near_cpc = (paid["cpc"] <= HIGHEST_PAID["cpc"] * bids) & (paid["cpc"] >= _LOWEST_CPC * bids)
    votes = pd.Series(np.where(np.isnan(bids * paid["cpc"]), np.nan, is_no_cpm & is_near_cpc), platforms.index)
    return np.where(votes.groupby(platforms).transform("mean") > 0.5, "cpc", "cpm")


def _unused(bids: np.ndarray, least: np.ndarray, unit: np.ndarray, source: str, warnings: list[str]) -> np.ndarray:
    """Bids that cannot have bought what was bought. One low CPM among many that fit has just been lowered."""
    is_low, is_cpm = bids < least, unit == "cpm"
    is_unused = is_low & (unit == "cpc")
    if is_unused.any():
        warnings.append(
            f"{counted(is_unused.sum(), 'bid')} in the {source} cannot be in use, being far below the cost per click. "
            "Keywords or the platform may set those."
        )
    if (is_low & is_cpm).sum() > ((bids >= least) & is_cpm).sum():
        warnings.append(
            f"The bids in the {source} are far below the CPMs paid, so they are not used. Bids must be CPMs, unless "
            "--bidding cpc says that they are prices per click."
        )
        is_unused |= is_cpm
    return is_unused
