"""Fitting the kind of market that matches an account's bidding, to the days that matter."""

from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from skott_ray.campaign import MAX_HOURS
from skott_ray.curves.history import HISTORY_DAYS
from skott_ray.errors import InputError
from skott_ray.planner.account import status
from skott_ray.planner.account.panel import build_panel
from skott_ray.planner.account.settings import SettingsFiles
from skott_ray.planner.account.state import AccountOptions, AccountState, build_state
from skott_ray.planner.account.tree import build_account
from skott_ray.planner.backtest.auction_market import AuctionMarket, fit_auction_market
from skott_ray.planner.backtest.curve_market import CurveMarket, fit_curve_market
from skott_ray.planner.backtest.specs import auction_spec, curve_spec
from skott_ray.planner.reports import Report

_AUCTION_DAYS = 366  # that are fitted of a longer report, without a start
_CHECK_DAYS = 2 * HISTORY_DAYS  # before the fitted ones, for the held-out weeks to be predicted from


class Backtest(NamedTuple):
    """A fitted market, and the text of its spec."""

    state: AccountState
    market: AuctionMarket | CurveMarket
    spec: str
    warnings: list[str]


def fit_backtest(report: Report, files: SettingsFiles, options: AccountOptions, start: date | None) -> Backtest:
    """Fit a market to a report from `start` on: auctions if every live bid is a CPM, and otherwise curves."""
    first, last = report.rows["period"].iloc[[0, -1]].dt.normalize()
    if start and not last - pd.Timedelta(hours=MAX_HOURS) < pd.Timestamp(start) <= last:
        raise InputError(f"--start {start} must lie in the five years up to the report's last day, {last.date()}")
    asked_days = (last - max(pd.Timestamp(start), first)).days + 1 if start else 0
    account = build_account(options.panel(report, asked_days + _CHECK_DAYS), files, options.overrides)
    state = build_state(account, options)
    warnings = list(account.warnings)

    is_live = np.isin(state.status, (*status.RUNNING, status.SILENT))
    if not is_live.any():  # a campaign that has ended can still be looked back on
        is_live = account.panel.total_spend > 0
        warnings.append("Nothing is live any more, so all that has spent is fitted.")
    is_auctions = bool((account.bids.unit[is_live] == "cpm").all())
    days = asked_days or (_AUCTION_DAYS if is_auctions else HISTORY_DAYS)
    since = max(account.panel.periods[-1].normalize() - pd.Timedelta(days=days - 1), first)
    if since > first and not start:
        warnings.append(f"The fit is of the last {days} days, from {since.date()}. --start chooses another day.")

    if not is_auctions:
        curves = fit_curve_market(state, is_live, since)
        return Backtest(state, curves, curve_spec(curves), warnings + curves.warnings)
    panel = options.without_named_days(build_panel(report, options.empty_periods, days=days))
    auctions = fit_auction_market(panel, options.auction, options.kpi, is_live[: len(report.objects)])
    return Backtest(state, auctions, auction_spec(auctions), warnings + auctions.warnings)
