"""The account's state before a period: the budgets and bids in force, and who can spend.

For a budget or a bid, a platform's export counts first, then the report, then a settings table, and then the plans that
were issued before. What none of them states is estimated.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import date
from typing import Annotated, Literal, NamedTuple

import numpy as np
import pandas as pd
from pydantic import Field

from skott_ray.campaign import Auction, Bidding, Kpi
from skott_ray.errors import InputError, counted
from skott_ray.planner.account import status
from skott_ray.planner.account.baseline import Baseline, measure_baseline
from skott_ray.planner.account.bids import ASSUMED_WIN_RATE, cpm_over_bid, min_plausible_bid
from skott_ray.planner.account.grouping import last_positive
from skott_ray.planner.account.named_days import Days, any_cover, parse_days
from skott_ray.planner.account.panel import BUSY_PERIOD, EmptyPeriods, Panel, build_panel
from skott_ray.planner.account.plan_history import PlanRecord
from skott_ray.planner.account.settings import Overrides
from skott_ray.planner.account.tree import Account, describe_account
from skott_ray.planner.reports import Report
from skott_ray.support.settings import Flag, NonNegative, Section

# Where a setting comes from.
REPORT = "report"
SETTINGS_FILE = "settings file"
EARLIER_PLAN = "earlier plan"
ESTIMATE = "estimate"

MAX_LAG = 90
PANEL_DAYS = {"day": 400, "hour": 120}  # of a report, which are kept as arrays; a lifetime budget may be a year old
_DEEP_CUT = 0.7  # of the spend: budgets that were cut to less must show in it
_UNMOVED = 0.12  # spend that stayed within this did not follow such a cut
_MAX_OVERDELIVERY = 2.1  # platforms may spend up to twice a daily budget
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


class Setting(NamedTuple):
    """The budgets or the bids of some nodes."""

    past: np.ndarray  # by period; NaN where it is not known
    current: np.ndarray  # likewise
    source: np.ndarray  # of the current one, or ""


@dataclass(frozen=True)
class AccountState:
    """An account as it stands before `period`. Money is for one period."""

    account: Account
    options: AccountOptions
    period: pd.Timestamp
    is_partial: bool  # the report's last period had not ended

    # For each budget owner.
    owner_status: np.ndarray
    budget: Setting  # of a lifetime budget, one period's part
    total: Setting  # NaN where the budget is a period's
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

    bid = _bids_in_force(account, plans, warnings)
    has_no_bid = np.isnan(bid.current) & ((account.bids.unit == "cpc") | options.budgets_only)
    bid_unit = np.where(has_no_bid, "auto", account.bids.unit)
    has_cpm = account.under.any(bid_unit == "cpm")

    budget, total = _budgets_in_force(account, plans, spend * ~has_cpm, warnings)
    lifetime = _lifetime_budgets(account, period, total.current, baseline.spend)
    is_daily = account.owners.is_daily
    if not is_daily.all():
        budget = Setting(
            past=np.where(is_daily, budget.past, np.nan),
            current=np.where(is_daily, budget.current, lifetime.each_period),
            source=np.where(is_daily, budget.source, total.source),
        )

    statuses = _revive(account, account.statuses(period), budget, bid)
    statuses[lifetime.is_used_up[account.under.codes] & ~np.isin(statuses, status.SWITCHED_OFF)] = status.ENDED
    owner_status = account.owner_statuses(statuses)

    # Under a CPM bid a budget is a cap, so it is at least what was spent: lately, last, and at this hour yesterday.
    yesterday = spend[max(whole_periods - panel.periods_a_day, 0)]
    estimates = np.where(has_cpm, np.maximum.reduce([baseline.recent, spend[-1], yesterday]), baseline.when_spending)
    budget = _with_estimates(budget, estimates, _may_spend(owner_status))
    baseline_spend = _mend_past_budgets(budget, baseline, has_cpm)
    is_first_price = np.where(account.bids.auction == "", options.auction, account.bids.auction) == "first-price"
    bid = _with_estimates(bid, _estimate_cpm_bids(account, is_first_price), _may_spend(statuses) & (bid_unit == "cpm"))
    return AccountState(
        account=account,
        options=options,
        period=period,
        is_partial=is_partial,
        owner_status=owner_status,
        budget=budget,
        total=total,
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
    if panel.report.ends_early or (panel.epoch_hours > 1 and last_period.date() == date.today()):
        return True
    planned = [sum(plan.budget.values()) for plan in plans if plan.period == last_period]
    spent_its_plan = bool(planned) and panel.filled.spend[-1].sum() > _PARTIAL * planned[-1]
    if len(panel.periods) < 2 or panel.is_stopped[-1].all() or spent_its_plan:
        return False

    # An early download lowers every object. One that has stopped lowers only itself.
    volume = panel.volume
    before = slice(-1 - _COMPARED_PERIODS, -1)
    impressions = volume.sum(axis=1)
    of_running = volume @ (volume[-1] > 0)
    if of_running[before].sum() > _STILL_RUNNING * impressions[before].sum():
        impressions = of_running
    # It must be low against the latest periods, and against the same hour or weekday of the last few.
    cycle = 24 if panel.epoch_hours == 1 else 7
    typical = min([np.median(impressions[before]), *impressions[::-cycle][1 : 1 + _COMPARED_PERIODS]])
    return bool(typical >= BUSY_PERIOD and impressions[-1] < _PARTIAL * typical)


class _Stated(NamedTuple):
    """The budgets or the bids that the files state for some nodes. NaN where one states none."""

    in_table: np.ndarray
    reported: np.ndarray  # by period
    exported: np.ndarray


class _Recorded(NamedTuple):
    """The budgets or the bids in one earlier plan, by key."""

    period: pd.Timestamp
    planned: dict[str, float]
    known_before: dict[str, float]
    estimated_before: dict[str, float]


def _budgets_in_force(
    account: Account, plans: list[PlanRecord], driven_spend: np.ndarray, warnings: list[str]
) -> tuple[Setting, Setting]:
    """Return the budgets as a period's, and as totals. `driven_spend` is the spend that follows budgets, not bids."""
    panel = account.panel
    owners = account.owners
    # An export's budgets are never those of an hour.
    exported = owners.exported if panel.epoch_hours > 1 else np.full(len(owners), np.nan)
    stated = _Stated(owners.table.budget, owners.reported, exported)
    records = [_Recorded(pd.Timestamp(plan.period), plan.budget, plan.known_budget, {}) for plan in plans]
    lower_bound = account.under.sum(np.nan_to_num(panel.reported.spend[-1])) / _MAX_OVERDELIVERY
    budget = _in_force("budget", panel.periods, owners.keys, records, stated, lower_bound, warnings)
    if panel.epoch_hours > 1:
        budget = _without_unapplied_cuts(budget, driven_spend, warnings)

    planned_totals = _by_key(plans[-1].lifetime_budget if plans else {}, owners.keys)
    totals, source = _prefer_stated(planned_totals, stated.in_table, last_positive(stated.reported), exported)
    return budget, Setting(budget.past, np.where(owners.is_daily, np.nan, totals), source)


def _bids_in_force(account: Account, plans: list[PlanRecord], warnings: list[str]) -> Setting:
    bids = account.bids
    keys = account.objects.index
    units = dict(zip(keys, bids.unit, strict=True))

    def in_todays_units(plan: PlanRecord) -> _Recorded:
        tables = [plan.bid, plan.known_bid, plan.guessed_bid]
        same = {key for key, unit in plan.bid_units.items() if units.get(key) == unit}
        if len(same) != len(plan.bid):
            tables = [{key: bid for key, bid in table.items() if key in same} for table in tables]
        return _Recorded(pd.Timestamp(plan.period), *tables)

    last = account.panel.reported
    bought = np.where(bids.unit == "cpc", np.maximum(last.clicks[-1], 1), np.maximum(last.impressions[-1], 1) / 1000)
    lower_bound = min_plausible_bid(last.spend[-1] / bought / (1 + bids.fee), bids.unit)
    stated = _Stated(bids.in_table, bids.reported, bids.exported)
    return _in_force("bid", account.panel.periods, keys, [*map(in_todays_units, plans)], stated, lower_bound, warnings)


def _by_key(values: dict[str, float], keys: pd.Index) -> np.ndarray:
    return pd.Series(values, dtype=float).reindex(keys).to_numpy()


def _prefer_stated(
    planned: np.ndarray, in_table: np.ndarray, reported: np.ndarray, exported: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each node's value from the last of these that has one, and the name of that source."""
    current = np.full(len(planned), np.nan)
    source = np.full(len(planned), "", object)
    for values, name in zip(
        (planned, in_table, reported, exported), (EARLIER_PLAN, SETTINGS_FILE, REPORT, SETTINGS_FILE), strict=True
    ):
        is_stated = ~np.isnan(values)
        current[is_stated] = values[is_stated]
        source[is_stated] = name
    return current, source


def _in_force(
    name: str,
    periods: pd.DatetimeIndex,
    keys: pd.Index,
    records: list[_Recorded],
    stated: _Stated,
    lower_bound: np.ndarray,
    warnings: list[str],
) -> Setting:
    """Return the history of a "budget" or a "bid". The latest delivery shows that it was `lower_bound` or more."""
    past = np.full(stated.reported.shape, np.nan)

    def fill(start: int, stop: int, values: np.ndarray) -> None:
        past[start:stop] = np.where(np.isnan(values), past[start:stop], values)

    # Each plan holds until the next, unless the next one learned that something else was in force.
    planned = np.full(len(keys), np.nan)
    starts = [int(periods.searchsorted(record.period)) for record in records]
    last_start = 0
    if records and records[0].estimated_before:
        fill(0, starts[0], _by_key(records[0].estimated_before, keys))
    for record, start, stop in zip(records, starts, [*starts[1:], len(past)], strict=False):
        fill(last_start, start, _by_key(record.known_before, keys))
        newly_planned = _by_key(record.planned, keys)
        planned = np.where(np.isnan(newly_planned), planned, newly_planned)
        fill(start, stop, planned)
        last_start = start
    is_unapplied = planned < lower_bound
    if last_start < len(past) and is_unapplied.any():
        warnings.append(
            f"{counted(is_unapplied.sum(), 'media object')} delivered more than the last plan's {name} allows, "
            "so it is taken not to have been applied to them."
        )
        past[last_start:, is_unapplied] = np.nan
        planned[is_unapplied] = np.nan

    # A column that never changes holds today's setting. One that does is dated, so a plan for a later day is newer.
    is_dated = np.fmax.reduce(stated.reported) > np.fmin.reduce(stated.reported)
    reported = last_positive(stated.reported)
    if is_dated.any() and records and records[-1].period > periods[-1]:
        reported = np.where(planned > 0, np.nan, reported)
    current, source = _prefer_stated(planned, stated.in_table, reported, stated.exported)
    fill(last_start, len(past), np.where(source == EARLIER_PLAN, np.nan, current))
    if is_dated.any():
        dated = pd.DataFrame(stated.reported[:, is_dated])
        past[:, is_dated] = dated.where(dated > 0).ffill().bfill().to_numpy()

    if records:
        is_stale = (source == SETTINGS_FILE) & (current == _by_key(records[-1].known_before, keys))
        if (is_stale & (current != planned)).any():
            warnings.append(
                f"The settings file still has the {name}s from before the last plan, and they are taken as current. "
                f"If you applied that plan, update the file or remove its {name} column."
            )
    differs = (source == REPORT) & (np.abs(stated.in_table / current - 1) > 1e-6)
    if differs.any():
        warnings.append(
            f"The settings file and the report differ in {counted(differs.sum(), name)}, such as that of "
            f"{keys[differs.argmax()]!r}. The report's count; --column {name}= leaves them unused."
        )
    return Setting(past, current, source)


def _without_unapplied_cuts(budget: Setting, spend: np.ndarray, warnings: list[str]) -> Setting:
    """Forget the earlier plans if they cut deep within the last week, while spend stayed what it was a week before."""
    if len(spend) < 14:
        return budget
    is_planned = budget.source == EARLIER_PLAN
    last_week = spend[-7:]
    week_before = spend[-14:-7]
    latest_budget = budget.past[len(spend) - 1]
    budget_a_week_ago = budget.past[len(spend) - 8]
    is_cut = (
        is_planned & (latest_budget < _DEEP_CUT * week_before[-1]) & ~(latest_budget > _DEEP_CUT * budget_a_week_ago)
    )
    if not is_cut.any() or not np.allclose(last_week @ is_cut, week_before @ is_cut, rtol=_UNMOVED):
        return budget
    warnings.append("Spend has not followed the last plans' cuts, so those plans are taken not to have been applied.")
    return Setting(
        past=np.where(is_planned, np.nan, budget.past),
        current=np.where(is_planned, np.nan, budget.current),
        source=np.where(is_planned, "", budget.source),
    )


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
    is_in_flight = panel.periods.to_numpy()[:, None] >= owners.first_day
    spent = account.under.sum(panel.filled.spend).sum(axis=0, where=is_in_flight)
    each_period = np.where(is_covered & (periods_left > 0), (totals - spent).clip(min=0) / periods_left, baseline_spend)
    return _LifetimeBudgets(periods_left, each_period, is_covered & (spent >= _USED_UP * totals))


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


def _with_estimates(setting: Setting, estimates: np.ndarray, is_needed: np.ndarray) -> Setting:
    """Fill in the current values that are needed and not stated. A node with no estimate starts like the median one."""
    known = np.where(np.isnan(setting.current), estimates, setting.current)[is_needed]
    estimates = np.nan_to_num(estimates, nan=np.median(known[known > 0]) if (known > 0).any() else np.nan)
    is_estimated = np.isnan(setting.current) & is_needed
    current = setting.current.copy()
    current[is_estimated] = [float(f"{estimate:.4g}") for estimate in estimates[is_estimated]]
    return Setting(setting.past, current, np.where(is_estimated, ESTIMATE, setting.source))


def _mend_past_budgets(budget: Setting, baseline: Baseline, has_cpm: np.ndarray) -> np.ndarray:
    """Correct `budget.past` in place, and return the baseline spend that today's budgets allow."""
    # No platform spends that much of a budget, so it was lowered after those days.
    is_lowered = (baseline.recent > _MAX_OVERDELIVERY * budget.current) & (budget.current > 0)
    budget.past[is_lowered & (budget.past == budget.current)] = np.nan
    # Days without spend were no days without a budget.
    is_sparse = (baseline.spend < baseline.when_spending) & (budget.source == ESTIMATE) & ~has_cpm
    np.copyto(budget.past, budget.current, where=is_sparse & np.isnan(budget.past))
    return np.where(is_lowered, np.fmin(baseline.spend, budget.current), baseline.spend)
