"""A market of measured response curves, for an account in which the platform bids or bids are per click."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skott_ray.algorithms.dual import ResponseCurves
from skott_ray.campaign import Delivery, Kpi
from skott_ray.errors import InputError
from skott_ray.planner.account.grouping import by_lever, latest
from skott_ray.planner.account.tree import Account
from skott_ray.planner.backtest.measuring import shrunk_rates
from skott_ray.planner.backtest.weekly_check import WeeklyCheck, check_weeks
from skott_ray.planner.response.fitted_response import Response
from skott_ray.planner.response.provenance import measured_part
from skott_ray.planner.response.tracks import Tracks, curves_of

FURTHEST = 2.0  # times an object's highest day: the most that the market lets it spend where no ceiling was seen
_LEAST_WEEKDAY = 1e-3


@dataclass(frozen=True)
class CurveMarket:
    account: Account
    kpi: Kpi
    days: pd.DatetimeIndex
    objects: pd.DataFrame
    """By name: `bidding`, `bid`, the keys of `[market.known]`, and `elasticity_low` and `elasticity_high`."""
    weekdays: np.ndarray | None  # from Monday, with a mean of 1
    lag: float
    measured: float  # the part of the elasticities that is measured
    check: WeeklyCheck | None

    @property
    def budget(self) -> float:
        """What carrying on spends."""
        traffic = len(self.days) if self.weekdays is None else self.weekdays[self.days.day_of_week].sum()
        return float(self.objects["usual_spend"].sum() * traffic)

    def provenance(self) -> list[tuple[str, str]]:
        seen = [f"what each object spends, and what its {self.kpi} cost there (shrunk where data is thin)"]
        seen += ["the weekday cycle"] * (self.weekdays is not None)
        seen += [f"conversions come {self.lag:.1f} days after the click"] * (self.lag > 0)
        seen += [f"{self.measured:.0%} of how fast results fall off with more spend"]
        assumed = [
            f"the other {1 - self.measured:.0%} of that, from other accounts",
            f"where no ceiling was seen, an object can take {FURTHEST:g} times its highest day",
            "objects do not take results from each other",
            "planning starts with no history, which understates its gain",
        ]
        assumed += ["each bid has a budget of its own"] * bool(self.objects["bid"].notna().any())
        return [("Measured", "; ".join(seen)), ("Assumed", "; ".join(assumed))]


def curve_market(
    account: Account, is_live: np.ndarray, kpi: Kpi, since: pd.Timestamp, lag: float | None
) -> CurveMarket:
    """Each object lies on its curve at its mean spend from `since` on."""
    panel = account.panel
    tracks, objects = _tracks(account, is_live & panel.filled.spend[panel.periods >= since].any(axis=0))
    by_bid = objects["bid"].notna().to_numpy()
    curves, last_day = curves_of(panel.report, tracks, kpi, by_bid, len(panel.periods), lag)
    table = Response(curves, objects.index.to_series(), last_day, kpi).table

    is_in = panel.periods >= since
    days, starts = np.unique(panel.periods[is_in].normalize(), return_index=True)
    days = pd.DatetimeIndex(days)
    spend = np.add.reduceat(np.nan_to_num(tracks.delivery.spend[is_in]), starts)
    weekdays = _weekdays(days, spend.sum(axis=1))
    traffic = np.ones(len(days)) if weekdays is None else weekdays[days.day_of_week]
    usual = spend.sum(axis=0) / (traffic @ np.logical_or.accumulate(spend > 0))
    room = (table["ceiling"] / table["spend"]).to_numpy()
    known = {
        "usual_spend": usual,
        **_rates(tracks, is_in, usual, curves, kpi),
        "elasticity": table["elasticity"].to_numpy(),
        "elasticity_sd": np.sqrt(curves.elasticity_variance[0]),
        "greatest_spend": np.where(np.isnan(room), FURTHEST * spend.max(axis=0), room.clip(min=1) * usual),
        **{end: table[end].clip(0.05, 0.95).to_numpy() for end in ("elasticity_low", "elasticity_high")},
    }
    mean_lag = float(table["lag"] @ usual / usual.sum())
    check = check_weeks(panel.report, tracks, kpi, by_bid, lag)
    return CurveMarket(account, kpi, days, objects.assign(**known), weekdays, mean_lag, measured_part(table), check)


def _tracks(account: Account, is_live: np.ndarray) -> tuple[Tracks, pd.DataFrame]:
    """One for each known bid, and one for the rest of each budget."""
    panel, stated, holder_of = account.panel, account.bids, account.under.codes
    if not len(members := np.flatnonzero(is_live)):
        raise InputError(f"{panel.report.source} has no live media object with spend, so there is nothing to fit")
    bids = pd.DataFrame([stated.exported, latest(stated.reported), stated.in_table]).bfill().iloc[0].to_numpy()
    has_bid = (stated.unit != "auto") & ~np.isnan(bids)
    gathered, of_objects = by_lever(members, has_bid, holder_of)
    first = members[gathered.first]
    holder, has_bid = holder_of[first], has_bid[first]
    names = np.where(has_bid, account.objects["name"].to_numpy()[first], account.holders["name"].to_numpy()[holder])
    objects = pd.DataFrame(
        {"bidding": np.where(has_bid, stated.unit[first], "auto"), "bid": np.where(has_bid, bids[first], np.nan)}, names
    )

    delivery = Delivery(*(gathered.sum(values[:, members]) for values in panel.filled))
    has_begun = np.logical_or.accumulate(delivery.spend > 0)
    is_whole = (np.bincount(holder)[holder] == 1) & (account.holders["budget_type"].to_numpy()[holder] == "daily")
    budgets = np.where(is_whole & (panel.epoch_hours > 1), account.reported_budgets[:, holder], np.nan)
    past_bids = np.where(np.isnan(stated.reported[:, first]).all(axis=0), objects["bid"], stated.reported[:, first])
    delivery = Delivery(*(np.where(has_begun, values, np.nan) for values in delivery))
    return Tracks(delivery, gathered.any(panel.is_gap[:, members]), budgets, past_bids, of_objects), objects


def _weekdays(days: pd.DatetimeIndex, spend: np.ndarray) -> np.ndarray | None:
    if len(days) < 7:
        return None
    factors = pd.Series(spend).groupby(days.day_of_week).mean().to_numpy()
    factors = np.maximum(factors / factors.mean(), _LEAST_WEEKDAY)
    return factors / factors.mean()


def _rates(
    tracks: Tracks, is_in: np.ndarray, usual: np.ndarray, curves: ResponseCurves, kpi: str
) -> dict[str, np.ndarray]:
    """From what was reported, with the conversions that are still to come."""
    counts = is_in[:, None] & ~tracks.is_gap
    _, clicks, spend, conversions, value = (np.nansum(values, axis=0, where=counts) for values in tracks.delivery)
    if not (clicks if kpi == "clicks" else conversions).any():
        raise InputError(
            f"the live media objects have no {kpi}, so there is nothing to optimize; export a longer period"
        )
    rates = {"clicks_at_usual": usual * shrunk_rates(clicks, spend)}
    if kpi != "clicks":
        worth = (value + value.sum() / conversions.sum()) / (conversions + 1) if kpi == "value" else 1.0
        pending = curves.pending[:, 0].sum(axis=0) / worth
        rates["conversion_rate"] = shrunk_rates(conversions + pending, clicks).clip(max=1)
        rates |= {"conversion_value": np.asarray(worth)} if kpi == "value" else {}
    return rates
