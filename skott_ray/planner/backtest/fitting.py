"""A market of auctions in which carrying on delivers what the report shows, under each of several assumptions."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from skott_ray.campaign import MAX_MEDIA_OBJECTS, Auction, Kpi
from skott_ray.errors import InputError
from skott_ray.planner.account.panel import Panel
from skott_ray.planner.backtest.holdout import Check, check_fit
from skott_ray.planner.backtest.measuring import Measures, measure
from skott_ray.planner.response.win_rates import USUAL_WIN_RATE, cpm_over_bid, measured_win_rates

WIN_RATES = (0.1, USUAL_WIN_RATE, 0.6)
_THIN = 10  # impressions a period


class BidResponse(NamedTuple):
    """For each media object."""

    bid: np.ndarray
    median_price: np.ndarray
    inventory: np.ndarray  # in an average hour


@dataclass(frozen=True)
class Fit:
    panel: Panel
    auction: Auction
    kpi: Kpi
    names: list[str]
    spend: float
    measures: Measures
    bids: np.ndarray  # as reported, or NaN
    win_rates: np.ndarray  # as measured from those, or NaN
    checks: list[Check]
    warnings: list[str]

    @property
    def shares(self) -> np.ndarray:
        spend = self.measures.impressions * self.measures.cpm
        return spend / spend.sum()

    def response(self, assumed_win_rate: float) -> BidResponse:
        is_measured, cpm = ~np.isnan(self.win_rates), self.measures.cpm
        win_rates = np.where(is_measured, self.win_rates, assumed_win_rate)
        bids = np.where(is_measured, self.bids, cpm / cpm_over_bid(assumed_win_rate, self.auction == "first-price"))
        inventory = self.measures.impressions / self.panel.epoch_hours / win_rates
        return BidResponse(bids, bids * (1 - win_rates) / win_rates, inventory)

    def provenance(self) -> list[tuple[str, str]]:
        """Which numbers were measured, and which assumed."""
        measures, measured_objects = self.measures, int((~np.isnan(self.win_rates)).sum())
        cycles = {"the hour cycle": measures.hours, "the weekday cycle": measures.weekdays}
        seen = ["each object's CTR (shrunk where data is thin), CPM, impressions and share of spend"]
        seen += ["conversion rates"] * ("conversions" in self.panel.report.rows)
        seen += [name for name, cycle in cycles.items() if cycle is not None]
        seen += [f"the win rates of {measured_objects:,} objects, from their bids"] * bool(measured_objects)
        assumed = [f"{self.auction} auctions on the paper's price curve", "CTR does not depend on the bid"]
        if measured_objects < len(self.names):
            rates = ", ".join(f"{rate:.0%}" for rate in WIN_RATES)
            whose = "the other objects" if measured_objects else "today's bids"
            assumed.insert(
                0, f"{whose} win {rates} of auctions (a scenario each), which sets bids, prices and inventory"
            )
        assumed.append("budgets buy all that the bids win (in one scenario, half)")
        assumed += [f"{name} is flat, as the report cannot show it" for name, cycle in cycles.items() if cycle is None]
        return [("Measured", "; ".join(seen)), ("Assumed", "; ".join(assumed))]


def fit_market(panel: Panel, auction: Auction, kpi: Kpi, is_live: np.ndarray) -> Fit:
    report, warnings = panel.report, []
    if len(report.objects) > MAX_MEDIA_OBJECTS:
        raise InputError(f"{report.source} is past the limit of {MAX_MEDIA_OBJECTS:,} media objects; export fewer")
    measures = measure(panel.periods, panel.filled, panel.is_gap, panel.epoch_hours)
    kept = (measures.impressions > 0) & (measures.cpm > 0) & is_live
    if not kept.any() or report.totals["spend"] <= 0:
        raise InputError(f"{report.source} has no media object with impressions and spend, so there is nothing to fit")
    if not (measures.ctr if kpi == "clicks" else measures.ctr * measures.conversion_rate).any():
        raise InputError(f"{report.source} has no {kpi}, so there is nothing to optimize; export a longer period")
    names = report.objects["name"]
    if (is_empty := is_live & ~kept).any():
        warnings.append(
            f"{is_empty.sum():,} media objects bought nothing and are left out, such as {names[is_empty].iloc[0]!r}."
        )
    if thin := int((kept & (measures.impressions < _THIN)).sum()):
        warnings.append(
            f"{thin:,} media objects have under {_THIN} impressions in an average {report.step}. A budget buys "
            "whole impressions, so vnl will deliver less for them than the report shows, which flatters the others."
        )

    weights = np.where(np.isnan(reported_bids := panel.setting("bid")), 0.0, panel.filled.impressions)
    with np.errstate(invalid="ignore", divide="ignore"):
        bids = (np.nan_to_num(reported_bids) * weights).sum(axis=0) / weights.sum(axis=0)
        paid = measures.cpm / bids
    win_rates = measured_win_rates(paid) if auction == "second-price" else np.full(len(bids), np.nan)
    if auction == "second-price" and (unusable := int((kept & ~np.isnan(bids) & np.isnan(win_rates)).sum())):
        warnings.append(
            f"For {unusable:,} media objects the CPM does not fit the reported bid on the paper's second-price curve, "
            "so the bid is assumed too. If CPM and bid are about equal, add --auction first-price."
        )
    checks = check_fit(panel)
    if checks and all(score.fitted_error > 1.1 * score.naive_error for score in checks[-1].scores):
        warnings.append("The naive forecast did better: delivery changed over the report, and the fit is its average.")
    own = Measures(*(values[kept] for values in measures[:5]), measures.hours, measures.weekdays)  # type: ignore[call-arg]
    spend = float(np.nansum(panel.reported.spend[:, kept]))
    return Fit(panel, auction, kpi, names[kept].tolist(), spend, own, bids[kept], win_rates[kept], checks, warnings)
