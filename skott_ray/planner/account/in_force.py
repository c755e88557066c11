"""The budgets and bids that are in force, and those that were, by what the files and the earlier plans say.

A platform's export counts first, then the report, then a settings table, and then the plans that were issued before.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skott_ray.errors import counted
from skott_ray.planner.account.bids import min_plausible_bid
from skott_ray.planner.account.budget_evidence import find_applied_plans, find_days_before_edit
from skott_ray.planner.account.grouping import last_positive
from skott_ray.planner.account.plan_history import PlanRecord
from skott_ray.planner.account.tree import Account

# Where a setting comes from.
REPORT = "report"
SETTINGS_FILE = "settings file"
EARLIER_PLAN = "earlier plan"
ESTIMATE = "estimate"

MAX_OVERDELIVERY = 2.1  # platforms may spend up to twice a daily budget


class Setting(NamedTuple):
    """The budgets or the bids of some nodes."""

    past: np.ndarray  # by period; NaN where it is not known
    current: np.ndarray  # likewise
    source: np.ndarray  # of the current one, or ""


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


class Budgets(NamedTuple):
    """Each owner's budget."""

    each_period: Setting
    total: Setting  # NaN where the budget is a period's
    is_last_plan_doubted: bool  # its one day so far did not follow it


def budgets_in_force(
    account: Account, plans: list[PlanRecord], driven_spend: np.ndarray, warnings: list[str]
) -> Budgets:
    """Return the budgets. `driven_spend` is the spend that follows budgets, not bids."""
    panel = account.panel
    owners = account.owners
    # An export's budgets are never those of an hour.
    exported = owners.exported if panel.epoch_hours > 1 else np.full(len(owners), np.nan)
    stated = _Stated(owners.table.budget, owners.reported, exported)
    records = [_Recorded(pd.Timestamp(plan.period), plan.budget, plan.known_budget, {}) for plan in plans]
    is_doubted = False
    if panel.epoch_hours > 1:
        is_stated = ~np.isnan([stated.in_table, last_positive(stated.reported), exported]).all(axis=0)
        records, is_doubted = _applied_records(
            records, account, driven_spend * (owners.is_daily & ~is_stated), warnings
        )
    lower_bound = account.under.sum(np.nan_to_num(panel.reported.spend[-1])) / MAX_OVERDELIVERY
    budget = _in_force("budget", panel.periods, owners.keys, records, stated, lower_bound, warnings)
    if plans:  # what a plan only repeated from its estimate is no better known for that
        is_guess = budget.current == _by_key(plans[-1].guessed_budget, owners.keys)
        budget.source[is_guess & (budget.source == EARLIER_PLAN)] = ESTIMATE
    is_dated = np.fmax.reduce(stated.reported) > np.fmin.reduce(stated.reported)
    if panel.epoch_hours > 1 and not is_dated.any():
        is_unknown = find_days_before_edit(budget.current, driven_spend) & (
            budget.past[: len(driven_spend)] == budget.current
        )
        budget.past[: len(driven_spend)][is_unknown & np.isin(budget.source, (REPORT, SETTINGS_FILE))] = np.nan

    planned_totals = _by_key(plans[-1].lifetime_budget if plans else {}, owners.keys)
    totals, source = _prefer_stated(planned_totals, stated.in_table, last_positive(stated.reported), exported)
    return Budgets(budget, Setting(budget.past, np.where(owners.is_daily, np.nan, totals), source), is_doubted)


def _applied_records(
    records: list[_Recorded], account: Account, spend: np.ndarray, warnings: list[str]
) -> tuple[list[_Recorded], bool]:
    """Return the records without the budgets of the plans that the daily `spend` did not follow.

    One day against a plan is too little to drop it, since an upload may be made late. The flag tells of such a plan.
    """
    if not records or not spend.any():
        return records, False
    keys = account.owners.keys
    starts = account.panel.periods.searchsorted([record.period for record in records])
    is_applied = find_applied_plans(starts, np.array([_by_key(record.planned, keys) for record in records]), spend)
    judged = np.flatnonzero(starts < len(spend))
    is_ignored = not is_applied[judged[-1:]].all()
    is_doubted = is_ignored and starts[judged[-1]] == len(spend) - 1 and bool(is_applied[judged[-2:-1]].all())
    if is_doubted:
        is_applied[judged[-1]] = True
        warnings.append(
            "The last day's spend did not follow its plan, which may not have been applied. Its edits are taken as "
            "made, and no more are proposed until spend shows them."
        )
    elif is_ignored:
        warnings.append(
            "Spend has not followed the earlier plans, so they seem not to have been applied, and this plan starts "
            "from the budgets before them. To be sure, download the report with its budget column."
        )
    flags = zip(records, is_applied, strict=True)
    return [record if flag else record._replace(planned={}) for record, flag in flags], bool(is_doubted)


def bids_in_force(account: Account, plans: list[PlanRecord], warnings: list[str]) -> Setting:
    """Return the bids, each in its object's unit of today."""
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
