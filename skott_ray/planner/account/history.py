"""The account's one history, and the curves that are fitted to it.

`plan`, its page, `forecast`, `fit` and `fit_response` all learn from `build_history`, and from nothing else.

The history is kept by decision unit, which is what an optimizer can move. A bid is one unit, with a part of the budget
that covers it. What runs under a budget without a bid of its own is one unit together, since the platform splits the
money among those objects. What is idle under that budget is another, since it tells nothing of what the budget buys.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from skott_ray.campaign import Delivery
from skott_ray.curves.clicks import AuctionShares
from skott_ray.curves.fitting import PRICE_DECAY, Evidence, Fit, fit_curves
from skott_ray.curves.history import HISTORY_DAYS, DailyHistory, ratio, recency_weights, sum_days
from skott_ray.curves.lag import DELAY_SHAPES, restatement_evidence
from skott_ray.planner.account import status
from skott_ray.planner.account.budgets import OWN
from skott_ray.planner.account.grouping import Grouping, mean_where, most_recent
from skott_ray.planner.account.in_force import EARLIER_PLAN
from skott_ray.planner.account.named_days import Days, any_cover, result_factors
from skott_ray.planner.account.state import AccountState
from skott_ray.planner.account.tree import Account
from skott_ray.planner.account.unusual_days import UnusualDays, find_unusual_days
from skott_ray.planner.reports import Report

RECENT_DAYS = 7  # whose spend splits a budget among the units under it
_MIN_WEIGHT = 0.02  # of an even share of a budget, for a unit that has spent nothing lately
_IMPRESSION_SHARE_DAYS = 14
_MISSED_RESULTS = 10  # that a platform would have had at the others' rate; none at all then means no tracking
_DAY = pd.Timedelta(days=1)
_A_MONDAY = pd.Timestamp("2001-01-01")


def day_numbers(dates: pd.DatetimeIndex) -> np.ndarray:
    """Return the days since a Monday, so that a number's remainder by 7 is its weekday."""
    return ((dates - _A_MONDAY) // _DAY).to_numpy()


def dates_of(numbers: np.ndarray) -> pd.DatetimeIndex:
    """Undo `day_numbers`."""
    return _A_MONDAY + pd.to_timedelta(numbers, unit="D")


@dataclass(frozen=True)
class DecisionUnits:
    """The units of an account. Each array has a value for each of them, on its last axis."""

    under: Grouping  # the media objects of each
    keys: np.ndarray
    names: np.ndarray
    owner: np.ndarray  # the position of its budget's owner
    bidding: np.ndarray  # "cpm", "cpc", or "auto" if it has no bid
    bid: np.ndarray  # the current one, or NaN
    by_bid: np.ndarray  # it has a bid that may move, and that decides its spend
    is_running: np.ndarray  # now, or on other weekdays
    # A line item that has gone silent keeps a trickle of money, since its budget is all that would stop it.
    is_silent: np.ndarray
    runs: np.ndarray  # by weekday from Monday

    def __len__(self) -> int:
        return len(self.keys)

    @property
    def has_bid(self) -> np.ndarray:
        return self.bidding != "auto"


def decision_units(state: AccountState, *, one_per_object: bool = False) -> DecisionUnits:
    """Divide all of an account's media objects into units, as the module says or else with each object alone."""
    account = state.account
    owners = account.owners
    owner = account.under.codes
    is_own = (owners.level == OWN)[owner]
    is_running = np.isin(state.status, status.RUNNING)
    is_silent = (state.status == status.SILENT) & is_own & (state.bid_unit == "cpm")
    is_silent &= (owners.is_daily & ~owners.table.is_frozen)[owner]
    has_bid = (state.bid_unit != "auto") & (is_running | ~np.isnan(state.bid.current))
    if state.options.budgets_only:
        has_bid &= is_own

    is_alone = has_bid | one_per_object
    labels = np.where(is_alone, np.arange(len(owner)), -1 - 2 * owner - is_running)
    under = Grouping(pd.factorize(labels)[0])
    first = under.first
    is_fixed = state.options.budgets_only | is_silent | account.bids.is_frozen
    return DecisionUnits(
        under=under,
        keys=np.where(is_alone, account.objects.index, owners.keys[owner])[first],
        names=np.where(is_alone, account.objects["name"], owners.names[owner])[first],
        owner=owner[first],
        bidding=np.where(has_bid, state.bid_unit, "auto")[first],
        bid=np.where(has_bid, state.bid.current, np.nan)[first],
        by_bid=(has_bid & ~is_fixed)[first],
        is_running=is_running[first],
        is_silent=is_silent[first],
        runs=under.any(account.runs),
    )


def budget_shares(owner: np.ndarray, recent_spend: np.ndarray, is_counted: np.ndarray) -> np.ndarray:
    """Return each counted unit's share of its owner's budget, by its recent spend, and 0 for the other units."""
    spend = recent_spend * is_counted
    mean_spend = ratio(np.bincount(owner, spend), np.bincount(owner, is_counted))[owner]
    weights = (spend + _MIN_WEIGHT * mean_spend + 1e-300) * is_counted
    return ratio(weights, np.bincount(owner, weights)[owner])


@dataclass(frozen=True)
class AccountHistory:
    """What each decision unit was set to and what it delivered, by period."""

    state: AccountState
    units: DecisionUnits
    delivery: Delivery  # with gaps filled; NaN before a unit began, and on the weekdays that it sits out
    is_gap: np.ndarray
    budgets: np.ndarray  # NaN where they are not known
    bids: np.ndarray  # NaN where there are none
    is_learned: np.ndarray  # by period: it had ended, and the account was running
    recent_spend: np.ndarray  # of each unit, in a period
    is_untracked: np.ndarray  # of each unit: its platform reports no results, though others do
    unusual: UnusualDays
    is_left_out: np.ndarray  # by period: it was named, or it was unusual

    @property
    def periods(self) -> pd.DatetimeIndex:
        return self.state.account.panel.periods

    @cached_property
    def totals(self) -> Delivery:
        """What each unit has delivered in all."""
        return Delivery(*(np.nansum(values, axis=0) for values in self.delivery))

    @property
    def events(self) -> list[Days]:
        """The days whose results are expected to differ: last year's unusual ones, and then the buyer's."""
        return [*self.unusual.a_year_later(), *self.state.options.events]


def build_history(state: AccountState, units: DecisionUnits) -> AccountHistory:
    """Return the history of these units."""
    account = state.account
    panel = account.panel
    delivery = Delivery(*map(units.under.sum, panel.filled))
    owner_spend = account.under.sum(panel.filled.spend)
    is_recent = most_recent(owner_spend > 0, RECENT_DAYS * panel.periods_a_day)
    recent_spend = np.nan_to_num(mean_where(delivery.spend, is_recent[:, units.owner]))
    budgets = _unit_budgets(state, units, delivery.spend, owner_spend, recent_spend)
    # What has stopped has not met a ceiling, though its last budget still stands.
    spends_again = np.logical_or.accumulate(delivery.spend[::-1] > 0)[::-1]
    budgets[~spends_again & ~units.is_running & ~units.is_silent] = np.nan

    was_offered = np.logical_or.accumulate(units.under.sum(panel.volume) > 0)
    was_offered |= (budgets > 0) & (state.budget.source[units.owner] == EARLIER_PLAN)
    was_offered &= units.runs[panel.periods.day_of_week]
    if not was_offered.all():
        delivery = Delivery(*(np.where(was_offered, values, np.nan) for values in delivery))

    bids = np.broadcast_to(np.nan, budgets.shape)
    if units.has_bid.any():  # a bid that is not known is taken to have been the next one that is
        known = np.where(units.has_bid, state.bid.past[:, units.under.first], np.nan)
        bids = pd.DataFrame(np.vstack([known, units.bid])).bfill().to_numpy()[:-1]

    is_learned = account.runs_at(panel.periods)
    is_learned[-1] &= not state.is_partial
    is_gap = units.under.any(panel.is_gap | np.isnan(getattr(panel.reported, state.options.kpi)))
    is_untracked = _untracked_owners(state)[units.owner]
    unusual = find_unusual_days(panel, state.options.kpi, _in_whole_days(account, is_learned) & ~panel.is_ignored)
    # What is expected to differ is not learned from either, or a sale that has begun would count twice.
    is_expected = result_factors([*unusual.a_year_later(), *state.options.events], panel.periods) != 1
    is_left_out = panel.is_ignored | any_cover(unusual.ended, panel.periods) | is_expected
    return AccountHistory(
        state, units, delivery, is_gap, budgets, bids, is_learned, recent_spend, is_untracked, unusual, is_left_out
    )


def _in_whole_days(account: Account, is_learned: np.ndarray) -> np.ndarray:
    """Return `is_learned` without a last day that has not ended, unless that is the only one."""
    periods = account.panel.periods
    numbers = day_numbers(periods)
    last = np.flatnonzero(is_learned).max(initial=0)
    runs_later_that_day = account.schedule[:, periods[last].hour + account.panel.epoch_hours :].any()
    return is_learned & (numbers < numbers[last]) if runs_later_that_day and numbers[last] > numbers[0] else is_learned


def _unit_budgets(
    state: AccountState, units: DecisionUnits, spend: np.ndarray, owner_spend: np.ndarray, recent_spend: np.ndarray
) -> np.ndarray:
    """Return each unit's part of its owner's budget, by period."""
    budgets = state.budget.past[:, units.owner]
    is_shared = np.bincount(units.owner)[units.owner] > 1
    if not is_shared.any():
        return budgets
    # Each unit is taken to have used its part of the budget as fully as all did together.
    shares = budget_shares(units.owner, recent_spend, units.is_running)
    by_spend = spend / owner_spend[:, units.owner].clip(min=1e-300)
    budgets *= np.where(is_shared, np.where(spend > 0, by_spend, shares), 1.0)
    # Where the platform splits one budget among several units, none of them has a budget to measure its spend by.
    is_split = ~units.has_bid & units.is_running
    budgets[:, ~units.has_bid & (np.bincount(units.owner, is_split)[units.owner] > 1)] = np.nan
    return budgets


def _untracked_owners(state: AccountState) -> np.ndarray:
    """Find the budget owners on a platform that has spent enough to have had results, and reports none."""
    account = state.account
    filled = account.panel.filled
    kpi = state.options.kpi
    platforms = Grouping(pd.factorize(account.objects["platform"])[0])
    spend = platforms.sum(filled.spend.sum(axis=0))
    results = platforms.sum(getattr(filled, kpi).sum(axis=0))
    events = (filled.clicks if kpi == "clicks" else filled.conversions).sum()
    is_untracked = (results == 0) & (spend * events > _MISSED_RESULTS * spend.sum())
    return is_untracked[platforms.codes[account.under.first]]


def fit_history(history: AccountHistory) -> Fit:
    """Fit each unit's curve to the history's last whole days. The fit has one row, and its money is by the day."""
    state = history.state
    window = _last_days(history, HISTORY_DAYS)
    is_measured = _measured(history, window) & ~history.is_left_out[window, None]
    last_period = history.periods[window][-1]
    report = state.account.panel.report
    shares = AuctionShares(
        impression_share=_recent_share(report, "impression_share", history.units, last_period),
        lost_to_budget=_recent_share(report, "lost_to_budget", history.units, last_period),
        price_over_bid=_price_over_bid(history, window, is_measured),
    )
    evidence = Evidence(history.units.by_bid, shares, _restatements(history), state.options.lag)
    days = _sum_into_days(history, window, is_measured, slice(None))
    fit = fit_curves(days, state.options.kpi, evidence, history.is_untracked)

    # What a target holds back is at its ceiling, which spend alone could show only after a change of budget.
    curves = fit.curves
    is_held = state.is_held_by_target[history.units.owner] & ~history.units.has_bid & (curves.spend > 0)
    curves = curves._replace(
        utilization=np.where(is_held, 1.0, curves.utilization),
        saturation=np.where(is_held, curves.spend, curves.saturation),
    )
    return fit._replace(curves=curves)


def outages_by_period(history: AccountHistory, fit: Fit) -> np.ndarray:
    """Tell for each period and unit whether the fit found its tracking broken."""
    day = day_numbers(history.periods) - fit.days.number[0]
    is_fitted = (day >= 0) & (day < len(fit.days.number))
    return fit.curves.is_outage[np.where(is_fitted, day, 0), 0] & is_fitted[:, None]


def recent_days(history: AccountHistory, days: int, units: np.ndarray) -> DailyHistory:
    """Return the last whole days of the units at these positions. Only those that the buyer named are left out."""
    window = _last_days(history, days)
    return _sum_into_days(history, window, _measured(history, window), units)


def _measured(history: AccountHistory, window: slice) -> np.ndarray:
    return history.is_learned[window, None] & ~history.is_gap[window] & ~np.isnan(history.delivery.spend[window])


def _last_days(history: AccountHistory, days: int) -> slice:
    """Return the periods of the last whole days, or of the first day if there is none. Ignored days do not count."""
    account = history.state.account
    numbers = day_numbers(history.periods)
    last_day = numbers[np.flatnonzero(_in_whole_days(account, history.is_learned)).max(initial=0)]
    counted = np.unique(numbers[(numbers <= last_day) & ~account.panel.is_ignored])
    first_day = counted[-days] if len(counted) >= days else numbers[0]
    return slice(*np.searchsorted(numbers, [first_day, last_day + 1]))


def _sum_into_days(
    history: AccountHistory, window: slice, is_measured: np.ndarray, units: np.ndarray | slice
) -> DailyHistory:
    """Return some units' measured periods summed by day. A whole day counts as one epoch."""
    numbers, starts = np.unique(day_numbers(history.periods[window]), return_index=True)
    fraction_of_day = 1 / history.state.account.running_periods_a_day

    def daily(values: np.ndarray | float) -> np.ndarray:
        return np.add.reduceat(np.where(is_measured, values, 0.0)[:, units], starts, dtype=np.float32)[:, None, :]

    delivery = history.delivery
    return DailyHistory(
        number=numbers,
        epochs=daily(fraction_of_day),
        spend=daily(delivery.spend[window]),
        clicks=daily(delivery.clicks[window]),
        conversions=daily(delivery.conversions[window]),
        value=daily(delivery.value[window]),
        budget=daily(history.budgets[window]),
        bid=daily(history.bids[window] * fraction_of_day),
    )


def _price_over_bid(history: AccountHistory, window: slice, is_measured: np.ndarray) -> np.ndarray:
    """Return what each unit has paid lately, over its bid. NaN where it has no bid."""
    units = history.units
    account = history.state.account
    if not units.has_bid.any():
        return np.full(len(units), np.nan)
    delivery = history.delivery
    bought = np.where(units.bidding == "cpc", delivery.clicks[window], delivery.impressions[window] / 1000)
    at_bid = np.nan_to_num(history.bids[window] * bought)
    paid = np.nan_to_num(delivery.spend[window]) / (1 + account.bids.fee[units.under.first])
    weights = recency_weights(PRICE_DECAY ** (1 / account.panel.periods_a_day), is_measured & (at_bid > 0))
    return ratio(sum_days(weights * paid), sum_days(weights * at_bid), np.nan)


def _recent_share(report: Report, column: str, units: DecisionUnits, last_period: pd.Timestamp) -> np.ndarray:
    """Return each unit's mean of a column of shares over the last days, weighted by spend. NaN where it has none."""
    if column not in report.rows:
        return np.full(len(units), np.nan)
    rows = report.rows
    span = rows["period"].searchsorted([last_period - _IMPRESSION_SHARE_DAYS * _DAY, last_period], side="right")
    rows = rows.iloc[slice(*span)]
    rows = rows[rows[column].notna() & (rows["spend"] > 0)]
    unit = units.under.codes[rows["media_object"].cat.codes.to_numpy()]
    weighted = np.bincount(unit, rows["spend"] * rows[column], len(units))
    return ratio(weighted, np.bincount(unit, rows["spend"], len(units)), np.nan)


def _restatements(history: AccountHistory) -> np.ndarray:
    """Return what the growth of conversions between overlapping downloads says of each unit's lag."""
    report = history.state.account.panel.report
    size = len(history.units)
    evidence = np.zeros((DELAY_SHAPES, 1, size))
    told = report.revisions.dropna(subset="conversions").sort_values("as_of", kind="stable")
    told = told[told["period"] <= history.periods[np.flatnonzero(history.is_learned).max(initial=0)]]
    if told.empty:
        return evidence
    told = told.assign(age=(told["as_of"].dt.normalize() - told["period"].dt.normalize()) // _DAY)
    earlier = told.groupby(["media_object", "period"], observed=True)[["age", "conversions"]].shift()
    pairs = told.assign(
        unit=history.units.under.codes[report.objects.index.get_indexer(told["media_object"])],
        earlier_age=earlier["age"],
        before=earlier["conversions"],
    )
    for ages, alike in pairs[pairs["age"] > pairs["earlier_age"]].groupby(["earlier_age", "age"]):
        before = np.bincount(alike["unit"], alike["before"], size)
        after = np.bincount(alike["unit"], alike["conversions"], size)
        evidence += restatement_evidence(ages, before[None], after[None])
    return evidence
