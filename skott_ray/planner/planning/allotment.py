"""What each holder and each bid gets: the optimizer's proposal, rounded, beside what must be kept as it is."""

from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd

from skott_ray.campaign import Plan
from skott_ray.errors import InputError
from skott_ray.planner.account import status
from skott_ray.planner.account.budgets import DAILY
from skott_ray.planner.account.outline import some_of
from skott_ray.planner.account.tree import Account
from skott_ray.planner.planning.amounts import affordable, grid_of
from skott_ray.planner.planning.current_settings import CurrentSettings
from skott_ray.planner.planning.groups import GroupLimit, group_limits, within_groups
from skott_ray.planner.planning.horizon import Horizon
from skott_ray.planner.planning.in_force import ESTIMATE
from skott_ray.planner.planning.levers import FROZEN, Levers, levers_of, why_kept
from skott_ray.planner.planning.replay import Proposal, propose
from skott_ray.planner.planning.request import Request

_HEADROOM = 1.35  # over their part of the pace: the room that budgets which are planned may need
_NOT_WORTH_AN_EDIT = 0.005
_LAST_PERIODS = 3  # in these, what is kept gives way to what is left
_OVER_PACE = 1.1  # what is kept may spend this much of the pace before it contradicts the budget


@dataclass(frozen=True)
class Allotment:
    """By holder, but for the bids, which are by object. Money is for one period, and NaN where none is planned."""

    budgets: np.ndarray
    budget_bounds: tuple[np.ndarray, np.ndarray]
    bids: np.ndarray
    bid_bounds: tuple[np.ndarray, np.ndarray]
    kept: np.ndarray  # why the settings stay as they are, or ""
    is_to_pause: np.ndarray
    spend: np.ndarray  # expected, as are the results
    results: np.ndarray
    unchanged: tuple[np.ndarray, np.ndarray]  # the spend and the results that today's settings would bring
    cost_per_result: np.ndarray  # of each object's lever
    growth: pd.DataFrame = field(default_factory=pd.DataFrame)  # by lever: `spend` and `results`, over today's
    is_braking: bool = False
    groups: list[GroupLimit] = field(default_factory=list)
    binding_groups: list[GroupLimit] = field(default_factory=list)


def allot(account: Account, current: CurrentSettings, request: Request, horizon: Horizon, left: float) -> Allotment:
    allotment = _kept_only(account, current, request, horizon, left)
    levers = levers_of(account, current, request, allotment.kept)
    if levers is None or left == 0:
        return allotment
    table = levers.table
    if not table["budget"].any() or table["bid"][table["leaf"] >= 0].isna().any():
        raise InputError(
            f"{account.panel.report.source} shows no spend to estimate budgets and bids from; give them with --settings"
        )
    kept = np.nan_to_num(allotment.budgets)
    kept[table["holder"]] = 0.0
    kept[current.holder_status == status.OFF_TODAY] = 0.0
    room = left - kept.sum()
    rest = min(left - allotment.spend.sum() * horizon.periods_left, room * horizon.periods_left)
    if rest <= 1e-9 * left:
        return replace(
            allotment, is_to_pause=allotment.is_to_pause | (levers.by_holder(table["budget"], len(kept)) > 0)
        )
    if (least := table["min_budget"].sum()) > rest / horizon.periods_left * (1 + 1e-9):
        raise InputError(
            f"the least and frozen budgets add up to {least + allotment.spend.sum():,.2f} each "
            f"{account.panel.report.step}, but the budget leaves {left / horizon.periods_left:,.2f}; lower "
            "--min-budget or the settings' min_budget, or raise --budget"
        )
    groups = group_limits(account)
    is_daily = (account.holders["budget_type"] == DAILY).to_numpy()
    plan = partial(propose, account, request=request, horizon=horizon, left=rest)
    proposal, binding = within_groups(groups, levers, np.where(is_daily, kept, allotment.spend), plan)
    allotment = _with_proposal(allotment, account, current, levers, proposal, room, request.max_change)
    return replace(allotment, is_braking=proposal.is_braking, groups=groups, binding_groups=binding)


def _kept_only(
    account: Account, current: CurrentSettings, request: Request, horizon: Horizon, left: float
) -> Allotment:
    """What is kept goes on as it has, as long as the money lasts."""
    panel, holder_status = account.panel, current.holder_status
    kept = why_kept(account, current, request.kpi, horizon.periods_to_end)
    now, is_kept = current.budget.current, kept != ""
    is_waiting = np.isin(holder_status, (status.SILENT, status.OFF_TODAY)) & (current.budget.source != ESTIMATE)
    budgets = np.where(is_kept | is_waiting, now, np.nan)
    is_cap = (kept == FROZEN) & (account.holders["budget_type"] == DAILY).to_numpy()
    spend = np.where(is_kept, np.where(is_cap, np.fmin(current.usual_spend, now), current.usual_spend), 0.0)
    rate, unchanged = current.usual_rate, spend.copy()

    pace = left / horizon.periods_left
    if left > 0 and spend.sum() > _OVER_PACE * pace and horizon.periods_left > _LAST_PERIODS:
        raise InputError(
            f"what is frozen or cannot be planned ({some_of(account.holders['name'][is_kept])}) spends "
            f"{spend.sum():,.2f} each {panel.report.step}, but the budget leaves {pace:,.2f}. Unfreeze it, give a "
            "lifetime budget its end_date with --settings, or raise --budget"
        )
    can_spend = np.isin(holder_status, (*status.LIVE, status.SILENT, status.OFF_TODAY))
    is_to_pause = can_spend & (left == 0)
    counts = ~np.isnan(budgets) & (holder_status != status.OFF_TODAY)
    moved = current.last_budget[np.isin(holder_status, status.LIVE) & ~is_kept].sum()
    needed = min(moved, _HEADROOM * max(pace - spend.sum(), 0.0), max(left - spend.sum(), 0.0))
    if left > 0 and (excess := budgets[counts].sum() + needed - left) > 0:
        # Budgets never add up to more than is left. What would not be spent goes first, and then even what is frozen.
        can_shrink = counts & (is_cap | (is_waiting & (account.holders["budget_type"] == DAILY).to_numpy()))
        slack = np.where(can_shrink, (budgets - spend).clip(min=0), 0.0)
        wanted = np.where(counts, budgets, 0.0) - slack * min(excess / max(slack.sum(), 1e-300), 1.0)
        if (total := wanted.sum()) > left:
            is_to_pause, wanted = counts & ~can_shrink, wanted * left / total
        shrunk = np.flatnonzero(can_shrink)
        grid = grid_of("budget", account.holder_objects.iloc[shrunk], panel.report.currency)
        high = np.where(wanted > 0, np.maximum(wanted, 1e-300), 0.0)[shrunk]
        budgets[shrunk] = affordable(grid, wanted[shrunk], 0 * high, high, left, np.argsort(spend[shrunk]))
        is_to_pause |= can_shrink & (budgets == 0)
    budgets = np.where(is_to_pause, np.nan, budgets)
    spend = np.where(is_to_pause, 0.0, np.where(is_cap, np.minimum(spend, budgets), spend))
    bids = np.full(len(account.objects), np.nan)
    return Allotment(
        budgets=budgets,
        budget_bounds=(budgets, budgets),
        bids=bids,
        bid_bounds=(bids, bids),
        kept=kept,
        is_to_pause=is_to_pause,
        spend=spend,
        results=spend * rate,
        unchanged=(unchanged, unchanged * rate),
        cost_per_result=bids,
    )


def _with_proposal(
    kept: Allotment,
    account: Account,
    current: CurrentSettings,
    levers: Levers,
    proposal: Proposal,
    room: float,
    max_change: float,
) -> Allotment:
    table, report, size = levers.table, account.panel.report, len(account.holders)
    holders, has_bid = np.unique(table["holder"]), (table["leaf"] >= 0).to_numpy()
    leaves, is_hourly = table["leaf"].to_numpy()[has_bid], report.step == "hour"
    (lever_budgets, lever_bids), bounds = proposal.plan, proposal.bounds

    def spread(values: np.ndarray, positions: np.ndarray, others: np.ndarray) -> np.ndarray:
        others = others.copy()
        others[positions] = values
        return others

    def summed(values: np.ndarray) -> np.ndarray:
        return levers.by_holder(values, size)[holders]

    low_bids, high_bids = bounds.min_bid[has_bid], bounds.max_bid[has_bid]
    grid = grid_of("bid", account.objects.iloc[leaves], report.currency, lever_bids[has_bid] if is_hourly else None)
    is_fixed = (low_bids == high_bids) & (low_bids == current.bid.current[leaves])
    bids = np.where(is_fixed, low_bids, grid.rounded(lever_bids[has_bid], low_bids, high_bids))
    lever_bids = spread(bids, np.flatnonzero(has_bid), lever_bids)

    wanted, low, high = map(summed, (lever_budgets, bounds.min_budget, bounds.max_budget))
    now = current.budget.current[holders]
    wanted = np.where((np.abs(wanted - now) < _NOT_WORTH_AN_EDIT * now) & (low <= now) & (now <= high), now, wanted)
    before = proposal.expect(Plan(table["budget"].to_numpy(), table["bid"].to_numpy()))
    worst_first = np.argsort(summed(before.results) / summed(before.spend).clip(min=1e-300), kind="stable")
    grid = grid_of("budget", account.holder_objects.iloc[holders], report.currency, wanted if is_hourly else None)
    # A step of less than a unit would be rounded away for ever.
    is_stuck = (wanted > now) & (high < now + 1 / grid.per_unit) & np.isclose(high, now * (1 + max_change))
    wanted, high = (np.where(is_stuck, now + 1 / grid.per_unit, values) for values in (wanted, high))
    budgets = affordable(grid, wanted, low, high, room, worst_first)
    all_budgets = spread(budgets, holders, np.zeros(size))
    after = proposal.expect(Plan(levers.of_holder(lever_budgets, all_budgets), lever_bids))
    return replace(
        kept,
        budgets=spread(np.where(budgets > 0, budgets, np.nan), holders, kept.budgets),
        budget_bounds=(spread(low, holders, kept.budgets), spread(high, holders, kept.budgets)),
        bids=spread(bids, leaves, kept.bids),
        bid_bounds=(spread(low_bids, leaves, kept.bids), spread(high_bids, leaves, kept.bids)),
        is_to_pause=spread(budgets == 0, holders, kept.is_to_pause),
        spend=spread(summed(after.spend), holders, kept.spend),
        results=spread(summed(after.results), holders, kept.results),
        unchanged=(
            spread(summed(before.spend), holders, kept.unchanged[0]),
            spread(summed(before.results), holders, kept.unchanged[1]),
        ),
        growth=pd.DataFrame(
            {name: getattr(after, name) / getattr(before, name).clip(min=1e-300) for name in ("spend", "results")},
            index=table.index,
        ),
        cost_per_result=np.where(levers.of_objects >= 0, after.cost_per_result[levers.of_objects], np.nan),
    )
