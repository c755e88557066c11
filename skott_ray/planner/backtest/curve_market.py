"""A market of the account's response curves, for one in which the platform bids or bids are per click."""

from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from skott_ray.campaign import Delivery, Kpi
from skott_ray.curves.history import WEEK
from skott_ray.errors import InputError
from skott_ray.planner.account.doubts import list_doubts
from skott_ray.planner.account.history import (
    AccountHistory,
    build_history,
    decision_units,
    fit_history,
    outages_by_period,
)
from skott_ray.planner.account.in_force import ESTIMATE
from skott_ray.planner.account.named_days import Days
from skott_ray.planner.account.panel import Panel
from skott_ray.planner.account.state import AccountState
from skott_ray.planner.account.track_record import TrackRecord, measure_track_record
from skott_ray.planner.backtest.measures import shrunk_rates
from skott_ray.planner.response import measured_fraction, units_response

_MAX_GROWTH = 2.0  # times an object's highest day: the most that the market lets it spend where no ceiling was seen
_MIN_WEEKDAY = 1e-3
_ELASTICITY_RANGE = (0.05, 0.95)  # that a spec allows


class KnownCurves(NamedTuple):
    """Each object's curve, in the keys of a spec's `[market.known]`. What the KPI does not need is None."""

    usual_spend: np.ndarray
    clicks_at_usual: np.ndarray
    conversion_rate: np.ndarray | None
    conversion_value: np.ndarray | None
    elasticity: np.ndarray
    elasticity_sd: np.ndarray
    greatest_spend: np.ndarray


@dataclass(frozen=True)
class CurveMarket:
    """A media object for each of the account's live decision units."""

    panel: Panel
    kpi: Kpi
    days: pd.DatetimeIndex
    names: np.ndarray
    bidding: np.ndarray
    bids: np.ndarray  # NaN where the platform bids
    known: KnownCurves
    elasticity_low: np.ndarray  # the ends of an 80% interval
    elasticity_high: np.ndarray
    weekdays: np.ndarray | None  # from Monday, with a mean of 1
    lag: float
    measured: float  # the fraction of the elasticities that is measured
    check: TrackRecord
    warnings: list[str]

    @property
    def budget(self) -> float:
        """What carrying on spends."""
        traffic = len(self.days) if self.weekdays is None else self.weekdays[self.days.day_of_week].sum()
        return float(self.known.usual_spend.sum() * traffic)

    @property
    def has_bids(self) -> bool:
        return bool((self.bidding != "auto").any())

    def provenance(self) -> list[tuple[str, str]]:
        """Say which numbers were measured, and which assumed."""
        measured = [f"what each object spends, and what its {self.kpi} cost there (shrunk where data is thin)"]
        if self.weekdays is not None:
            measured.append("the weekday cycle")
        if self.lag > 0:
            measured.append(f"conversions come {self.lag:.1f} days after the click")
        measured.append(f"{self.measured:.0%} of how fast results fall off with more spend")
        assumed = [
            f"the other {1 - self.measured:.0%} of that, from other accounts",
            f"where no ceiling was seen, an object can take {_MAX_GROWTH:g} times its highest day",
            "objects do not take results from each other",
            "budgets are edited every day, and that costs nothing",
            "planning starts with no history, which understates its gain",
        ]
        if self.has_bids:
            assumed.append("each bid has a budget of its own")
        return [("Measured", "; ".join(measured)), ("Assumed", "; ".join(assumed))]


def fit_curve_market(state: AccountState, is_live: np.ndarray, since: pd.Timestamp) -> CurveMarket:
    """Fit the market of the objects that `is_live` marks. Each lies on its curve at its mean spend from `since` on."""
    panel = state.account.panel
    kpi = state.options.kpi
    history = build_history(state, decision_units(state))
    units = history.units
    is_in_span = panel.periods >= since
    is_included = _live_units(history, is_live) & (history.delivery.spend[is_in_span] > 0).any(axis=0)
    if not is_included.any():
        raise InputError(f"{panel.report.source} has no live media object with spend, so there is nothing to fit")
    fit = fit_history(history)
    response = units_response(history, fit, is_included)
    table = response.table

    dates, starts = np.unique(panel.periods[is_in_span].normalize(), return_index=True)
    days = pd.DatetimeIndex(dates)
    spend = np.add.reduceat(np.nan_to_num(history.delivery.spend[is_in_span][:, is_included]), starts)
    weekdays = _weekday_cycle(days, spend.sum(axis=1))
    traffic = np.ones(len(days)) if weekdays is None else weekdays[days.day_of_week]
    mean_spend = spend.sum(axis=0) / (traffic @ np.logical_or.accumulate(spend > 0))

    is_counted = (is_in_span & ~history.is_left_out)[:, None] & ~history.is_gap
    if kpi != "clicks":
        is_counted &= ~outages_by_period(history, fit)
    totals = Delivery(*(np.nansum(values, axis=0, where=is_counted)[is_included] for values in history.delivery))
    conversion_rate, conversion_value = _conversion_rates(totals, table["pending"].to_numpy(), kpi)
    headroom = (table["ceiling"] / table["spend"]).to_numpy()
    known = KnownCurves(
        usual_spend=mean_spend,
        clicks_at_usual=mean_spend * shrunk_rates(totals.clicks, totals.spend),
        conversion_rate=conversion_rate,
        conversion_value=conversion_value,
        elasticity=table["elasticity"].to_numpy(),
        elasticity_sd=np.sqrt(fit.curves.elasticity_variance[0, is_included]),
        greatest_spend=np.where(np.isnan(headroom), _MAX_GROWTH * spend.max(axis=0), headroom.clip(min=1) * mean_spend),
    )
    has_bid = units.has_bid & (state.bid.source[units.under.first] != ESTIMATE)
    record = measure_track_record(history, fit, is_included)
    return CurveMarket(
        panel=panel,
        kpi=kpi,
        days=days,
        names=units.names[is_included],
        bidding=np.where(has_bid, units.bidding, "auto")[is_included],
        bids=np.where(has_bid, units.bid, np.nan)[is_included],
        known=known,
        elasticity_low=table["elasticity_low"].clip(*_ELASTICITY_RANGE).to_numpy(),
        elasticity_high=table["elasticity_high"].clip(*_ELASTICITY_RANGE).to_numpy(),
        weekdays=weekdays,
        lag=float(table["lag"] @ mean_spend / mean_spend.sum()),
        measured=measured_fraction(response),
        check=record,
        warnings=list_doubts(history, fit, is_included, record, coming=Days(date.min, date.min)),
    )


def _live_units(history: AccountHistory, is_live: np.ndarray) -> np.ndarray:
    """Find the units with a live object. What is idle under a budget counts only if nothing runs under it."""
    units = history.units
    owner_runs = np.bincount(units.owner, units.is_running)[units.owner] > 0
    return units.under.any(is_live) & (units.is_running | units.has_bid | ~owner_runs)


def _weekday_cycle(days: pd.DatetimeIndex, spend: np.ndarray) -> np.ndarray | None:
    if len(days) < WEEK:
        return None
    factors = pd.Series(spend).groupby(days.day_of_week).mean().to_numpy()
    factors = np.maximum(factors / factors.mean(), _MIN_WEEKDAY)
    return factors / factors.mean()


def _conversion_rates(totals: Delivery, pending: np.ndarray, kpi: str) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Return conversions per click, with those that are still to come, and the value of one, as the KPI needs them."""
    conversions = totals.conversions
    if not (totals.clicks if kpi == "clicks" else conversions).any():
        raise InputError(
            f"the live media objects have no {kpi}, so there is nothing to optimize; export a longer period"
        )
    if kpi == "clicks":
        return None, None
    value = None
    if kpi == "value":
        value = (totals.value + totals.value.sum() / conversions.sum()) / (conversions + 1)
        pending = pending / value
    return shrunk_rates(conversions + pending, totals.clicks).clip(max=1), value
