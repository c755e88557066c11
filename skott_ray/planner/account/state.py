"""The account's state before a period: the budgets and bids in force, stated or estimated, and who can spend."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cached_property
from typing import Annotated, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from skott_ray.campaign import Auction, Bidding, Kpi
from skott_ray.curves.history import WEEK, ratio
from skott_ray.errors import InputError
from skott_ray.planner.account import status
from skott_ray.planner.account.baseline import Baseline, measure_baseline
from skott_ray.planner.account.bids import ASSUMED_WIN_RATE, cpm_over_bid
from skott_ray.planner.account.grouping import last_positive, mean_where
from skott_ray.planner.account.in_force import (
    EARLIER_PLAN,
    ESTIMATE,
    MAX_OVERDELIVERY,
    Setting,
    bids_in_force,
    budgets_in_force,
)
from skott_ray.planner.account.named_days import Days, any_cover, parse_days
from skott_ray.planner.account.panel import BUSY_PERIOD, EmptyPeriods, Panel, build_panel
from skott_ray.planner.account.plan_history import PlanRecord
from skott_ray.planner.account.settings import Overrides
from skott_ray.planner.account.tree import Account, describe_account
from skott_ray.planner.platforms.facts import currency_decimals
from skott_ray.planner.reports import Report
from skott_ray.support.settings import Flag, NonNegative, Section

MAX_LAG = 90
REACHED = 0.9  # of a budget: if less is spent, the budget is not what limits delivery
PANEL_DAYS = {"day": 400, "hour": 120}  # of a report, which are kept as arrays; a lifetime budget may be a year old
_USED_UP = 0.995  # of a lifetime budget
_PARTIAL = 0.6  # of the typical impressions: a last period with less was probably downloaded before it ended
_COMPARED_PERIODS = 3
_STILL_RUNNING = 0.2  # of the typical impressions: enough to judge the last period by


class AccountOptions(Section):
    """The options that say how to understand an account. Each is the command-line option of the same name."""

    kpi: Kpi = "clicks"
    lag: Annotated[NonNegative, Field(le=MAX_LAG)] | None = None
    auction: Auction = "second-price"
    budgets_only: Flag = False
    last_period: Literal["auto", "complete", "partial"] = "auto"
    empty_periods: EmptyPeriods = "auto"
    bidding: Bidding | None = None
    budget_level: Literal["campaign", "own"] | None = None
    budget_type: Literal["daily", "lifetime"] | None = None
    ignore: tuple[str, ...] = ()
    event: tuple[str, ...] = ()

    def _checks(self) -> list[Callable[[], Iterator[str]]]:
        return [self._check_named_days]

    def _check_named_days(self) -> Iterator[str]:
        for key in ("ignore", "event"):
            for text in getattr(self, key):
                try:
                    parse_days(text, with_factor=key == "event")
                except InputError as error:
                    yield f"{key}: {error}"

    @property
    def events(self) -> list[Days]:
        return [parse_days(text, with_factor=True) for text in self.event]

    def without_named_days(self, panel: Panel) -> Panel:
        """Return a panel in which the days to ignore, and those of events, say nothing of what an object can do."""
        ignored = [parse_days(text, with_factor=False) for text in self.ignore]
        is_ignored = any_cover([*ignored, *(event for event in self.events if event.factor != 1)], panel.periods)
        if is_ignored.all():
            raise InputError(f"--ignore and --event leave no day of {panel.report.source} to learn from; name fewer")
        outside = [
            days for days in ignored if days.first > panel.periods[-1].date() or days.last < min(panel.daily_spend)
        ]
        warnings = [f"--ignore {days} lies outside the report, and changes nothing." for days in outside]
        is_gap = panel.is_gap | is_ignored[:, None]
        return replace(panel, is_gap=is_gap, is_ignored=is_ignored, warnings=panel.warnings + warnings)

    @property
    def overrides(self) -> Overrides:
        return Overrides(self.bidding, self.budget_level, self.budget_type)

    def panel(self, report: Report, min_days: int = 0) -> Panel:
        """Return the report's panel, once it is clear that it has the KPI."""
        panel = build_panel(report, self.empty_periods, days=max(PANEL_DAYS[report.step], min_days))
        panel.require(self.kpi)
        return self.without_named_days(panel)


@dataclass(frozen=True)
class AccountState:
    """An account as it stands before `period`. Money is for one period."""

    account: Account
    options: AccountOptions
    period: pd.Timestamp
    is_partial: bool  # the report's last period had not ended
    is_last_plan_doubted: bool  # spend has not shown yet that it was applied

    # For each budget owner.
    owner_status: np.ndarray
    budget: Setting  # of a lifetime budget, one period's part
    total: Setting  # NaN where the budget is a period's
    flight_left: np.ndarray  # of the total at which a daily budget stops; infinite if there is none
    lifetime_periods: np.ndarray  # that a lifetime budget has left; NaN if its amount or end is not known
    last_budget: np.ndarray  # the current one, or if that is 0 the latest that was not
    baseline_spend: np.ndarray  # in a period in which it runs; 0 if it has had none

    # For each media object.
    status: np.ndarray
    bid: Setting  # NaN where the platform bids
    bid_unit: np.ndarray  # "auto" also where a bid is neither known nor to be planned
    is_first_price: np.ndarray

    warnings: list[str]

    @property
    def is_live(self) -> np.ndarray:
        """Whether each budget owner can spend in `period`."""
        return np.isin(self.owner_status, status.LIVE)

    @property
    def has_cpm(self) -> np.ndarray:
        """Whether there is a CPM bid under each budget owner."""
        return self.account.under.any(self.bid_unit == "cpm")

    @cached_property
    def utilization(self) -> np.ndarray:
        """The fraction of its budget that each owner spends: on last week's days with that budget, if it had any."""
        panel = self.account.panel
        stop = len(panel.periods) - self.is_partial
        week = slice(max(stop - WEEK * panel.periods_a_day, 0), stop)
        spend = self.account.under.sum(panel.filled.spend[week])
        is_counted = (self.budget.past[week] == self.budget.current) & (spend > 0) & ~panel.is_ignored[week, None]
        spend = np.where(is_counted.any(axis=0), mean_where(spend, is_counted), self.baseline_spend)
        return np.where(self.budget.source == ESTIMATE, np.nan, ratio(spend, self.budget.current, np.nan))

    @property
    def is_held_by_target(self) -> np.ndarray:
        """Whether each owner's target CPA or the like, and not its budget, is what limits its spend."""
        return (self.account.targets != "") & (self.utilization < REACHED) & ~self.account.is_limited

    def describe(self) -> list[tuple[str, str]]:
        """Return what the account was taken to be, as labelled lines."""
        return describe_account(self.account, self.status, self.bid_unit)


def build_state(
    account: Account, options: AccountOptions, period: pd.Timestamp | None = None, earlier: Sequence[PlanRecord] = ()
) -> AccountState:
    """Return the account's state before `period`, by default the one after the report, given the `earlier` plans."""
    panel = account.panel
    period = period or panel.periods[-1] + panel.report.period_length
    plans = list({plan.period: plan for plan in earlier if plan.step == panel.report.step}.values())
    warnings: list[str] = []

    is_partial = options.last_period == "partial"
    if options.last_period == "auto" and _looks_partial(panel, plans):
        is_partial = True
        warnings.append(
            f"The last {panel.report.step}, {panel.label(panel.periods[-1])}, looks unfinished. It is not learned "
            "from, and the rest of its budgets is set aside. If it is whole, add --last-period complete."
        )
    whole_periods = max(len(panel.periods) - is_partial, 1)
    spend = account.under.sum(panel.filled.spend)[:whole_periods]
    baseline = measure_baseline(panel, account.under, account.runs, whole_periods)

    bid = bids_in_force(account, plans, warnings)
    has_no_bid = np.isnan(bid.current) & ((account.bids.unit == "cpc") | options.budgets_only)
    bid_unit = np.where(has_no_bid, "auto", account.bids.unit)
    has_cpm = account.under.any(bid_unit == "cpm")

    budget, total, is_last_plan_doubted = budgets_in_force(account, plans, spend * ~has_cpm, warnings)
    lifetime = _lifetime_budgets(account, period, total.current, baseline.spend)
    is_daily = account.owners.is_daily
    if not is_daily.all():
        budget = Setting(
            past=np.where(is_daily, budget.past, np.nan),
            current=np.where(is_daily, budget.current, lifetime.each_period),
            source=np.where(is_daily, budget.source, total.source),
        )

    statuses = _revive(account, account.statuses(period), budget, bid)
    flight_left = np.nan_to_num(account.owners.flight_budget - _spent_in_flight(account), nan=np.inf).clip(min=0)
    is_used_up = lifetime.is_used_up | (flight_left == 0)
    statuses[is_used_up[account.under.codes] & ~np.isin(statuses, status.SWITCHED_OFF)] = status.ENDED
    owner_status = account.owner_statuses(statuses)

    # Under a CPM bid a budget is a cap, so it is at least what was spent: lately, last, and at this hour yesterday.
    yesterday = spend[max(whole_periods - panel.periods_a_day, 0)]
    estimates = np.where(has_cpm, np.maximum.reduce([baseline.recent, spend[-1], yesterday]), baseline.when_spending)
    decimals = currency_decimals(panel.report.currency) if panel.epoch_hours > 1 else None
    budget = _with_estimates(budget, estimates, _may_spend(owner_status), decimals)
    baseline_spend = _mend_past_budgets(budget, baseline, has_cpm)
    is_first_price = np.where(account.bids.auction == "", options.auction, account.bids.auction) == "first-price"
    bid = _with_estimates(bid, _estimate_cpm_bids(account, is_first_price), _may_spend(statuses) & (bid_unit == "cpm"))
    return AccountState(
        account=account,
        options=options,
        period=period,
        is_partial=is_partial,
        is_last_plan_doubted=is_last_plan_doubted,
        owner_status=owner_status,
        budget=budget,
        total=total,
        flight_left=flight_left,
        lifetime_periods=lifetime.periods_left,
        last_budget=np.nan_to_num(last_positive(np.vstack([estimates, last_positive(budget.past), budget.current]))),
        baseline_spend=np.nan_to_num(baseline_spend),
        status=statuses,
        bid=bid,
        bid_unit=bid_unit,
        is_first_price=is_first_price,
        warnings=warnings,
    )


def _looks_partial(panel: Panel, plans: list[PlanRecord]) -> bool:
    """Tell whether the report was downloaded before its last period had ended."""
    last_period = panel.periods[-1]
    # East of here it is tomorrow already.
    if panel.report.ends_early or (panel.epoch_hours > 1 and 0 <= (last_period.date() - date.today()).days <= 1):
        return True
    planned = [sum(plan.budget.values()) for plan in plans if plan.period == last_period]
    spent_its_plan = bool(planned) and panel.filled.spend[-1].sum() > _PARTIAL * planned[-1]
    if len(panel.periods) < 2 or panel.is_stopped[-1].all() or spent_its_plan:
        return False

    # An early download lowers every object. One that has stopped lowers only itself.
    volume = panel.volume
    before = slice(-1 - _COMPARED_PERIODS, -1)
    # An object that had not begun is taken to have delivered as it does now.
    volume = np.where(np.logical_or.accumulate(volume > 0), volume, np.median(volume[before], axis=0))
    impressions = volume.sum(axis=1)
    of_running = volume @ (volume[-1] > 0)
    if of_running[before].sum() > _STILL_RUNNING * impressions[before].sum():
        impressions = of_running
    # It must be low against the latest periods, and against the same hour or weekday of the last few.
    cycle = 24 if panel.epoch_hours == 1 else 7
    typical = min([np.median(impressions[before]), *impressions[::-cycle][1 : 1 + _COMPARED_PERIODS]])
    return bool(typical >= BUSY_PERIOD and impressions[-1] < _PARTIAL * typical)


class _LifetimeBudgets(NamedTuple):
    periods_left: np.ndarray
    each_period: np.ndarray
    is_used_up: np.ndarray


def _lifetime_budgets(
    account: Account, period: pd.Timestamp, totals: np.ndarray, baseline_spend: np.ndarray
) -> _LifetimeBudgets:
    """Spread what is left of each lifetime budget over its periods from `period` on.

    What is left is known only if the report reaches back to the budget's start. Otherwise it is taken to keep its pace.
    """
    owners = account.owners
    panel = account.panel
    end = owners.last_day + np.timedelta64(1, "D")
    periods_left = (end - period.to_datetime64()) / np.timedelta64(panel.report.period_length)
    periods_left = np.where(owners.is_lifetime & ~np.isnan(totals) & (periods_left > 0), periods_left, np.nan)
    is_covered = owners.is_lifetime & (owners.first_day >= panel.periods[0].to_datetime64())
    if not is_covered.any():
        return _LifetimeBudgets(periods_left, baseline_spend, is_covered)
    spent = _spent_in_flight(account)
    each_period = np.where(is_covered & (periods_left > 0), (totals - spent).clip(min=0) / periods_left, baseline_spend)
    return _LifetimeBudgets(periods_left, each_period, is_covered & (spent >= _USED_UP * totals))


def _spent_in_flight(account: Account) -> np.ndarray:
    """Return what the report shows each budget owner to have spent since its first day, or 0 if that is not known."""
    is_in_flight = account.panel.periods.to_numpy()[:, None] >= account.owners.first_day
    return account.under.sum(account.panel.filled.spend).sum(axis=0, where=is_in_flight)


def _revive(account: Account, statuses: np.ndarray, budget: Setting, bid: Setting) -> np.ndarray:
    """Return the statuses with those objects active again whose silence follows a lower bid or a budget of 0."""
    owner = account.under.codes
    last_winning_bid = last_positive(np.where(account.panel.filled.spend > 0, bid.past, np.nan))
    is_outbid = bid.current < last_winning_bid
    is_starved = (budget.current == 0)[owner]
    is_by_plan = (is_outbid & (bid.source == EARLIER_PLAN)) | (is_starved & (budget.source == EARLIER_PLAN)[owner])
    is_revived = ((statuses == status.SILENT) & (is_outbid | is_starved)) | ((statuses == status.DORMANT) & is_by_plan)
    return np.where(is_revived, status.ACTIVE, statuses)


def _may_spend(statuses: np.ndarray) -> np.ndarray:
    return np.isin(statuses, (*status.RUNNING, status.SILENT))


def _estimate_cpm_bids(account: Account, is_first_price: np.ndarray) -> np.ndarray:
    if not (account.bids.unit == "cpm").any():
        return np.full(len(is_first_price), np.nan)
    return account.bids.recent_price / np.where(is_first_price, 1.0, cpm_over_bid(ASSUMED_WIN_RATE, first_price=False))


def _with_estimates(
    setting: Setting, estimates: np.ndarray, is_needed: np.ndarray, decimals: int | None = None
) -> Setting:
    """Fill in the current values that are needed and not stated, with four digits and at most so many decimals.

    A node with no estimate starts like the median one.
    """
    known = np.where(np.isnan(setting.current), estimates, setting.current)[is_needed]
    estimates = np.nan_to_num(estimates, nan=np.median(known[known > 0]) if (known > 0).any() else np.nan)
    is_estimated = np.isnan(setting.current) & is_needed
    current = setting.current.copy()
    current[is_estimated] = [float(f"{estimate:.4g}") for estimate in estimates[is_estimated]]
    if decimals is not None:
        current[is_estimated] = np.maximum(current[is_estimated].round(decimals), 10.0**-decimals)
    return Setting(setting.past, current, np.where(is_estimated, ESTIMATE, setting.source))


def _mend_past_budgets(budget: Setting, baseline: Baseline, has_cpm: np.ndarray) -> np.ndarray:
    """Correct `budget.past` in place, and return the baseline spend that today's budgets allow."""
    # No platform spends that much of a budget, so it was lowered after those days.
    is_lowered = (baseline.recent > MAX_OVERDELIVERY * budget.current) & (budget.current > 0)
    budget.past[is_lowered & (budget.past == budget.current)] = np.nan
    # Days without spend were no days without a budget.
    is_sparse = (baseline.spend < baseline.when_spending) & (budget.source == ESTIMATE) & ~has_cpm
    np.copyto(budget.past, budget.current, where=is_sparse & np.isnan(budget.past))
    return np.where(is_lowered, np.fmin(baseline.spend, budget.current), baseline.spend)
