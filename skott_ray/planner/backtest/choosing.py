"""Fitting the kind of market that matches an account's bidding, to the days that matter."""

from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from skott_ray.algorithms.dual import KEPT_DAYS
from skott_ray.campaign import MAX_HOURS, Auction, Kpi
from skott_ray.errors import InputError
from skott_ray.planner.account import status
from skott_ray.planner.account.absences import EmptyPeriods
from skott_ray.planner.account.given import Overrules, SettingsFiles
from skott_ray.planner.account.panel import panel_of
from skott_ray.planner.account.tree import Account, account_of
from skott_ray.planner.backtest.curve_market import CurveMarket, curve_market
from skott_ray.planner.backtest.curve_spec import curve_spec_text
from skott_ray.planner.backtest.fitted_spec import spec_text
from skott_ray.planner.backtest.fitting import Fit, fit_market
from skott_ray.planner.reports import Report

_USUAL_DAYS = 366  # of a longer report, without a start
_CHECKED_DAYS = 2 * KEPT_DAYS  # before the fitted ones, for the held-out weeks to be predicted from


class FitOptions(NamedTuple):
    kpi: Kpi
    auction: Auction
    empty_periods: EmptyPeriods
    start: date | None
    lag: float | None


class Backtest(NamedTuple):
    account: Account
    statuses: np.ndarray
    market: Fit | CurveMarket
    spec: str
    warnings: list[str]


def backtest_of(report: Report, files: SettingsFiles, overrules: Overrules, options: FitOptions) -> Backtest:
    first, last = (period.normalize() for period in report.rows["period"].iloc[[0, -1]])
    if options.start and not last - pd.Timedelta(hours=MAX_HOURS) < pd.Timestamp(options.start) <= last:
        raise InputError(
            f"--start {options.start} must lie in the five years up to the report's last day, {last.date()}"
        )

    def account_over(days: int) -> Account:
        panel = panel_of(report, options.empty_periods, days=days)
        panel.require(options.kpi)
        return account_of(panel, files, overrules)

    days = (last - max(pd.Timestamp(options.start), first)).days + 1 if options.start else _USUAL_DAYS
    account = account_over(days + _CHECKED_DAYS)
    statuses, periods = account.statuses(), account.panel.periods
    is_live = np.isin(statuses, (*status.LIVE, status.OFF_TODAY, status.SILENT))
    if is_over := not is_live.any():  # a campaign that has ended can still be looked back on
        is_live = account.panel.filled.spend.sum(axis=0) > 0
    is_auctions = bool((account.bids.unit[is_live] == "cpm").all())
    days = days if options.start or is_auctions else KEPT_DAYS
    since = max(periods[-1].normalize() - pd.Timedelta(days=days - 1), periods[0].normalize())
    warnings = list(account.warnings) + ["Nothing is live any more, so all that has spent is fitted."] * is_over
    if since > first and not options.start:
        warnings.append(f"The fit is of the last {days} days, from {since.date()}. --start chooses another day.")

    if not is_auctions:
        curves = curve_market(account, is_live, options.kpi, since, options.lag)
        return Backtest(account, statuses, curves, curve_spec_text(curves), warnings)
    panel = panel_of(report, options.empty_periods, days=days)
    fit = fit_market(panel, options.auction, options.kpi, is_live[: len(report.objects)])
    return Backtest(account, statuses, fit, spec_text(fit), warnings + fit.warnings)
