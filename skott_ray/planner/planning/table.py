"""A plan as a table, with a row for each node that owns a budget or has a bid."""

import numpy as np
import pandas as pd

from skott_ray.planner.account import status
from skott_ray.planner.account.budgets import OWN, SHARED
from skott_ray.planner.account.in_force import ESTIMATE
from skott_ray.planner.planning.allocation import Allocation
from skott_ray.planner.planning.problem import FROZEN, PlanningProblem
from skott_ray.planner.planning.reasons import bid_reasons, budget_reasons

KEPT = "kept"  # the status of a budget that is fixed for another reason than being frozen
FIRST_COLUMNS = ("media_object", "budget", "bid", "name", "period")
_IDS = ("platform", "account_id", "campaign_id", "campaign_name", "own_id", "own_name", "currency", "rate")
_AMOUNTS = ("budget", "bid", "current_budget", "current_bid")
_DECIMALS = 6  # more than any amount has, and few enough to drop the noise of converting one


def table_columns(kpi: str, *, is_converted: bool) -> list[str]:
    """Return the columns of PLAN.csv. It names each row's currency if there are several."""
    return [
        *FIRST_COLUMNS,
        *("current_budget", "current_bid", "budget_change_pct", "bid_change_pct", "budget_source", "bid_source"),
        *("expected_spend", f"expected_{kpi}", "reason", "status", "bid_unit", "budget_type"),
        *(["currency"] if is_converted else []),
    ]


def plan_rows(problem: PlanningProblem, allocation: Allocation, *, is_used_up: bool) -> pd.DataFrame:
    """Return a row for each budget owner, each followed by one for every bid under it that is not its own.

    Budgets and bids are in each node's own currency. Besides `table_columns`, the rows have what the page and the
    uploads need: `is_edit`; `position`, that of the budget's owner; `level`, `platform`, `account_id`, `campaign_id`,
    `campaign_name`, `own_id`, `own_name`, `currency` and `rate`, as in `Report.objects`; and `budget_owner` and
    `bid_node`, the nodes of an export that hold the budget and the bid.
    """
    account = problem.account
    rows = _owner_rows(problem, allocation, is_used_up)
    bids = _bid_rows(problem, allocation)

    # An object that owns its budget has one row for both.
    is_own = account.owners.level == OWN
    own_bids = bids.iloc[account.under.first].reset_index(drop=True)
    for column in ("bid", "current_bid", "bid_source", "bid_unit", "bid_node"):
        rows[column] = own_bids[column].where(is_own, np.nan if column in _AMOUNTS else "")
    has_both_moves = is_own & (own_bids["move"] != "") & (rows["move"] != "")
    rows["move"] = rows["move"].mask(has_both_moves, own_bids["move"] + ", " + rows["move"])

    below = bids[~is_own[account.under.codes] & bids["current_bid"].notna()]
    if len(below) and not problem.request.budgets_only:
        rows = pd.concat([rows, below.assign(budget_source="", budget_type="", budget_owner="", effect="")])
    rows = rows.sort_values("position", kind="stable", ignore_index=True)

    for kind in ("budget", "bid"):
        rows[f"{kind}_change_pct"] = (100 * (rows[kind] / rows[f"current_{kind}"].replace(0, np.nan) - 1)).round(1)
    for column in _AMOUNTS:
        rows[column] = (rows[column] / rows["rate"]).round(_DECIMALS)
    rows["currency"] = rows["currency"].replace("", account.panel.report.currency or "")
    reasons = rows["cause"].where(rows["move"] == "", rows["cause"] + ": " + rows["move"])
    reasons = reasons.where(rows["effect"] == "", reasons + "; " + rows["effect"])
    is_edit = (rows["status"] == status.TO_PAUSE) | has_changed(rows, "budget") | has_changed(rows, "bid")
    period = account.panel.label(problem.horizon.period)
    return rows.assign(period=period, reason=reasons, is_edit=is_edit).drop(columns=["cause", "move", "effect"])


def _owner_rows(problem: PlanningProblem, allocation: Allocation, is_used_up: bool) -> pd.DataFrame:
    account = problem.account
    state = problem.state
    owners = account.owners
    current = np.where(owners.is_daily, state.budget.current, state.total.current)
    source = np.where(owners.is_daily, state.budget.source, state.total.source)
    budgets = np.where(owners.is_daily, allocation.budgets, new_lifetime_budgets(problem, allocation))
    is_unchanged = np.isin(state.owner_status, status.SWITCHED_OFF) | (owners.table.is_frozen & np.isnan(budgets))
    budgets = np.where(is_unchanged & (source != ESTIMATE) & ~allocation.is_paused, current, budgets)
    is_frozen = allocation.fixed_reason == FROZEN
    is_kept = (allocation.fixed_reason != "") & ~is_frozen
    budgets[is_kept & (source == ESTIMATE)] = np.nan

    budget_type = np.where(np.isin(owners.budget_type, ["child", "none"]), "", owners.budget_type)
    if account.panel.epoch_hours == 1:
        budget_type = np.where(owners.is_daily, "hourly", budget_type)
    first = account.first_objects
    by_level = [owners.level == OWN, owners.level == SHARED]
    reasons = budget_reasons(problem, allocation, is_used_up=is_used_up)
    return pd.DataFrame(
        {
            **{column: first[column].to_numpy() for column in _IDS},
            "position": np.arange(len(owners)),
            "media_object": owners.keys,
            "name": owners.names,
            "level": np.where(owners.level == OWN, first["level"], owners.level),
            "own_id": np.select(by_level, [first["own_id"], first["budget_id"]], first["campaign_id"]),
            "own_name": np.select(by_level, [first["own_name"], first["budget_name"]], first["campaign_name"]),
            "budget_owner": account.settings.exported["budget_owner"].to_numpy()[account.under.first],
            "budget": budgets,
            "current_budget": current,
            "budget_source": source,
            "budget_type": budget_type,
            "expected_spend": problem.sum_by_owner(allocation.expected.spend).round(4),
            f"expected_{problem.request.kpi}": problem.sum_by_owner(allocation.expected.results).round(2),
            "status": np.select(
                [allocation.is_paused, is_frozen, is_kept], [status.TO_PAUSE, FROZEN, KEPT], state.owner_status
            ),
            "cause": [reason.cause for reason in reasons],
            "move": [reason.move for reason in reasons],
            "effect": [reason.effect for reason in reasons],
        }
    )


def has_changed(rows: pd.DataFrame, kind: str) -> pd.Series:
    """Tell for each of a plan's rows whether it sets a "budget" or a "bid" that differs from the current one."""
    return rows[kind].notna() & (rows[kind] != rows[f"current_{kind}"])


def new_lifetime_budgets(problem: PlanningProblem, allocation: Allocation) -> np.ndarray:
    """Return each owner's new total, or NaN if it has none.

    A lifetime budget moves by the change in one period's part, times the periods that it has left.
    """
    state = problem.state
    totals = np.where(np.isnan(allocation.budgets), np.nan, state.total.current)
    is_moved = problem.account.owners.is_lifetime & state.is_live & (allocation.fixed_reason == "") & ~np.isnan(totals)
    wanted = (totals + (allocation.budgets - state.budget.current) * state.lifetime_periods)[is_moved]
    if problem.min_change:  # a whole amount, and no further from today's than the plan asks
        rate = problem.budget_grid.rate[is_moved]
        whole = np.where(wanted > totals[is_moved], np.floor(wanted / rate), np.ceil(wanted / rate)) * rate
        wanted = np.where(np.abs(whole - wanted) < np.abs(wanted - totals[is_moved]) / 10, whole, wanted)
    totals[is_moved] = problem.budget_grid.select(is_moved).round(wanted, 0.0, wanted, np.floor)
    return totals


def object_bids(problem: PlanningProblem, allocation: Allocation) -> np.ndarray:
    """Return the planned bid of each media object, or NaN."""
    return allocation.plan.bids[problem.units.under.codes]


def _bid_rows(problem: PlanningProblem, allocation: Allocation) -> pd.DataFrame:
    """Return a row for every media object, whether or not it has a bid."""
    account = problem.account
    state = problem.state
    bids = object_bids(problem, allocation)
    is_unplanned_estimate = (state.bid.source == ESTIMATE) & np.isnan(bids)
    current = np.where((state.bid_unit != "auto") & ~is_unplanned_estimate, state.bid.current, np.nan)
    reasons = bid_reasons(problem, allocation)
    return pd.DataFrame(
        {
            **{column: account.objects[column].to_numpy() for column in (*_IDS, "level", "name")},
            "position": account.under.codes,
            "media_object": account.objects.index,
            "bid_node": account.settings.exported["bid_node"].to_numpy(),
            "bid": np.where(np.isnan(bids), current, bids),
            "current_bid": current,
            "bid_source": np.where(np.isnan(current), "", state.bid.source),
            "bid_unit": np.where(np.isnan(current), "", state.bid_unit),
            "status": state.status,
            "cause": [reason.cause for reason in reasons],
            "move": [reason.move for reason in reasons],
        }
    )
