"""A market of auctions in which carrying on delivers what the report shows, under each of several assumptions."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skott_ray.campaign import MAX_MEDIA_OBJECTS, Auction, Kpi
from skott_ray.curves.auction import lose_rate
from skott_ray.errors import InputError
from skott_ray.planner.account.bids import ASSUMED_WIN_RATE, cpm_over_bid
from skott_ray.planner.account.panel import Panel
from skott_ray.planner.backtest.holdout import ThirdCheck, check_last_third
from skott_ray.planner.backtest.measures import Measures, measure
from skott_ray.support.kernels.compiling import plain_python

WIN_RATES = (0.1, ASSUMED_WIN_RATE, 0.6)
_THIN = 10  # impressions a period
_POSSIBLE_CPM_OVER_BID = (0.02, 0.495)  # on the paper's second-price curve


class Supply(NamedTuple):
    """The auctions of each media object, and the bid that buys its measured delivery in them."""

    bid: np.ndarray
    median_price: np.ndarray
    inventory: np.ndarray  # in an average hour


@dataclass(frozen=True)
class AuctionMarket:
    """A media object for each of the report's live ones."""

    panel: Panel
    auction: Auction
    kpi: Kpi
    names: list[str]
    spend: float
    measures: Measures
    bids: np.ndarray  # as reported, or NaN
    win_rates: np.ndarray  # as measured from those, or NaN
    checks: list[ThirdCheck]
    warnings: list[str]

    @property
    def shares(self) -> np.ndarray:
        """Each object's share of the spend."""
        spend = self.measures.impressions * self.measures.cpm
        return spend / spend.sum()

    def supply(self, assumed_win_rate: float) -> Supply:
        """Return the supply that follows if the bids whose win rate is not measured win at this one."""
        is_measured = ~np.isnan(self.win_rates)
        win_rates = np.where(is_measured, self.win_rates, assumed_win_rate)
        assumed_bids = self.measures.cpm / cpm_over_bid(assumed_win_rate, self.auction == "first-price")
        bids = np.where(is_measured, self.bids, assumed_bids)
        inventory = self.measures.impressions / self.panel.epoch_hours / win_rates
        return Supply(bids, bids * (1 - win_rates) / win_rates, inventory)

    def provenance(self) -> list[tuple[str, str]]:
        """Say which numbers were measured, and which assumed."""
        measured_objects = int((~np.isnan(self.win_rates)).sum())
        cycles = {"the hour cycle": self.measures.hours, "the weekday cycle": self.measures.weekdays}
        measured = ["each object's CTR (shrunk where data is thin), CPM, impressions and share of spend"]
        if "conversions" in self.panel.report.rows:
            measured.append("conversion rates")
        measured += [name for name, cycle in cycles.items() if cycle is not None]
        if measured_objects:
            measured.append(f"the win rates of {measured_objects:,} objects, from their bids")
        assumed = [f"{self.auction} auctions on the paper's price curve", "CTR does not depend on the bid"]
        if measured_objects < len(self.names):
            rates = ", ".join(f"{rate:.0%}" for rate in WIN_RATES)
            whose = "the other objects" if measured_objects else "today's bids"
            assumed.insert(
                0, f"{whose} win {rates} of auctions (a scenario each), which sets bids, prices and inventory"
            )
        assumed.append("budgets buy all that the bids win (in one scenario, half)")
        assumed += [f"{name} is flat, as the report cannot show it" for name, cycle in cycles.items() if cycle is None]
        return [("Measured", "; ".join(measured)), ("Assumed", "; ".join(assumed))]


def fit_auction_market(panel: Panel, auction: Auction, kpi: Kpi, is_live: np.ndarray) -> AuctionMarket:
    """Fit the market of the report's objects that `is_live` marks."""
    report = panel.report
    warnings = []
    if len(report.objects) > MAX_MEDIA_OBJECTS:
        raise InputError(f"{report.source} is past the limit of {MAX_MEDIA_OBJECTS:,} media objects; export fewer")
    measures = measure(panel.periods, panel.filled, panel.is_gap, panel.epoch_hours)
    is_included = (measures.impressions > 0) & (measures.cpm > 0) & is_live
    if not is_included.any() or report.totals["spend"] <= 0:
        raise InputError(f"{report.source} has no media object with impressions and spend, so there is nothing to fit")
    if not (measures.ctr if kpi == "clicks" else measures.ctr * measures.conversion_rate).any():
        raise InputError(f"{report.source} has no {kpi}, so there is nothing to optimize; export a longer period")
    names = report.objects["name"]
    is_empty = is_live & ~is_included
    if is_empty.any():
        warnings.append(
            f"{is_empty.sum():,} media objects bought nothing and are left out, such as {names[is_empty].iloc[0]!r}."
        )
    if thin := int((is_included & (measures.impressions < _THIN)).sum()):
        warnings.append(
            f"{thin:,} media objects have under {_THIN} impressions in an average {report.step}. A budget buys "
            "whole impressions, so vnl will deliver less for them than the report shows, which flatters the others."
        )

    reported_bids = panel.setting("bid")
    weights = np.where(np.isnan(reported_bids), 0.0, panel.filled.impressions)
    with np.errstate(invalid="ignore", divide="ignore"):
        bids = (np.nan_to_num(reported_bids) * weights).sum(axis=0) / weights.sum(axis=0)
        cpm_over_bids = measures.cpm / bids
    win_rates = _measured_win_rates(cpm_over_bids) if auction == "second-price" else np.full(len(bids), np.nan)
    unusable = int((is_included & ~np.isnan(bids) & np.isnan(win_rates)).sum())
    if auction == "second-price" and unusable:
        warnings.append(
            f"For {unusable:,} media objects the CPM does not fit the reported bid on the paper's second-price curve, "
            "so the bid is assumed too. If CPM and bid are about equal, add --auction first-price."
        )
    checks = check_last_third(panel)
    if checks and all(score.fitted_error > 1.1 * score.naive_error for score in checks[-1].scores):
        warnings.append("The naive forecast did better: delivery changed over the report, and the fit is its average.")
    return AuctionMarket(
        panel=panel,
        auction=auction,
        kpi=kpi,
        names=names[is_included].tolist(),
        spend=float(np.nansum(panel.reported.spend[:, is_included])),
        measures=measures.select(is_included),
        bids=bids[is_included],
        win_rates=win_rates[is_included],
        checks=checks,
        warnings=warnings,
    )


def _measured_win_rates(cpm_over_bids: np.ndarray) -> np.ndarray:
    """Return the win rates that second-price CPMs show. NaN where there is no bid, or no win rate gives such a CPM."""
    low, high = _POSSIBLE_CPM_OVER_BID
    with plain_python():
        return np.array([1 - lose_rate(paid) if low < paid < high else np.nan for paid in cpm_over_bids])
