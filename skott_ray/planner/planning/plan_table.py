"""A plan as a table, with a row for each node that holds a budget or a bid."""

import numpy as np
import pandas as pd

from skott_ray.planner.account import status
from skott_ray.planner.account.budgets import DAILY, LIFETIME
from skott_ray.planner.account.holders import OWN
from skott_ray.planner.account.tree import Account
from skott_ray.planner.planning.allotment import Allotment
from skott_ray.planner.planning.amounts import grid_of
from skott_ray.planner.planning.current_settings import CurrentSettings
from skott_ray.planner.planning.in_force import ESTIMATE
from skott_ray.planner.planning.levers import FROZEN
from skott_ray.planner.planning.reasons import bid_reasons, budget_reasons
from skott_ray.planner.planning.request import Request

KEPT = "kept"
FIRST_COLUMNS = ("media_object", "budget", "bid", "name", "period")
_IDS = ("platform", "account_id", "campaign_id", "campaign_name", "own_id", "own_name")
_AMOUNTS = ("budget", "bid", "current_budget", "current_bid")
_DECIMALS = 6  # more than any amount has, and few enough to drop the noise of converting one


def table_columns(kpi: str, is_converted: bool) -> list[str]:
    return [
        *FIRST_COLUMNS,
        *("current_budget", "current_bid", "budget_change_pct", "bid_change_pct", "budget_source", "bid_source"),
        *("expected_spend", f"expected_{kpi}", "reason", "status", "bid_unit", "budget_type"),
        *["currency"] * is_converted,
    ]


def nodes_of(
    account: Account, current: CurrentSettings, allotment: Allotment, request: Request, period: str, is_used_up: bool
) -> pd.DataFrame:
    """The plan's table, and beside it what an upload needs. Budgets and bids are in each node's own currency."""
    holders = _holder_rows(account, current, allotment, request, is_used_up)
    bids = _bid_rows(account, current, allotment, request)
    is_own = (account.holders["level"] == OWN).to_numpy()
    own = bids.iloc[account.under.first].reset_index(drop=True)
    for column in ("bid", "current_bid", "bid_source", "bid_unit", "bid_node"):
        holders[column] = own[column].where(is_own, np.nan if column in _AMOUNTS else "")
    both = own["move"].where(is_own & (own["move"] != ""), None) + ", " + holders["move"]
    holders["move"] = both.where(both.notna() & (holders["move"] != ""), holders["move"])
    below = bids[~is_own[account.under.codes] & bids["current_bid"].notna() & (not request.budgets_only)]
    below = below.assign(budget_source="", budget_type="", holder="")
    nodes = pd.concat([holders, below]) if len(below) else holders
    nodes = nodes.sort_values("position", kind="stable", ignore_index=True)

    for what in ("budget", "bid"):
        nodes[f"{what}_change_pct"] = (100 * (nodes[what] / nodes[f"current_{what}"].replace(0, np.nan) - 1)).round(1)
    for column in _AMOUNTS:
        nodes[column] = (nodes[column] / nodes["rate"]).round(_DECIMALS)
    nodes["currency"] = nodes["currency"].replace("", account.panel.report.currency or "")
    reasons = nodes["cause"].where(nodes["move"] == "", nodes["cause"] + ": " + nodes["move"])
    return nodes.assign(period=period, reason=reasons).drop(columns=["cause", "move"])


def _holder_rows(
    account: Account, current: CurrentSettings, allotment: Allotment, request: Request, is_used_up: bool
) -> pd.DataFrame:
    holders, first = account.holders, account.holder_objects
    is_daily = (holders["budget_type"] == DAILY).to_numpy()
    now = np.where(is_daily, current.budget.current, current.total.current)
    source = np.where(is_daily, current.budget.source, current.total.source)
    budgets = np.where(is_daily, allotment.budgets, _new_totals(account, current, allotment))
    is_unchanged = np.isin(current.holder_status, status.SWITCHED_OFF) | (
        holders["frozen"].to_numpy() & np.isnan(budgets)
    )
    budgets = np.where(is_unchanged & (source != ESTIMATE) & ~allotment.is_to_pause, now, budgets)
    budgets[(allotment.kept != "") & (allotment.kept != FROZEN) & (source == ESTIMATE)] = np.nan
    causes, moves = budget_reasons(account, current, allotment, request, is_used_up)
    words = np.select(
        [allotment.is_to_pause, allotment.kept == FROZEN, allotment.kept != ""], [status.TO_PAUSE, FROZEN, KEPT], ""
    )
    is_own = (holders["level"] == OWN).to_numpy()
    rows = {
        **{column: first[column].to_numpy() for column in (*_IDS, "currency", "rate")},
        "position": np.arange(len(holders)),
        "media_object": holders.index,
        "name": holders["name"].to_numpy(),
        "level": np.where(is_own, first["level"], holders["level"]),
        "own_id": np.where(
            is_own, first["own_id"], np.where(holders["level"] == "shared", first["budget_id"], first["campaign_id"])
        ),
        "own_name": np.where(
            is_own,
            first["own_name"],
            np.where(holders["level"] == "shared", first["budget_name"], first["campaign_name"]),
        ),
        "holder": account.given.exported["holder"].to_numpy()[account.under.first],
        "budget": budgets,
        "current_budget": now,
        "budget_source": source,
        "budget_type": holders["budget_type"].replace({"child": "", "none": ""}).to_numpy(),
        "expected_spend": allotment.spend.round(4),
        f"expected_{request.kpi}": allotment.results.round(2),
        "status": np.where(words == "", current.holder_status, words),
        "cause": causes,
        "move": moves,
    }
    if account.panel.epoch_hours == 1:
        rows["budget_type"] = np.where(is_daily, "hourly", rows["budget_type"])
    return pd.DataFrame(rows)


def _new_totals(account: Account, current: CurrentSettings, allotment: Allotment) -> np.ndarray:
    """A lifetime budget moves by the change in a period's part, times the periods that it has left."""
    totals = np.where(allotment.is_to_pause | np.isnan(allotment.budgets), np.nan, current.total.current)
    is_moved = (account.holders["budget_type"] == LIFETIME).to_numpy() & (allotment.kept == "") & ~np.isnan(totals)
    is_moved &= np.isin(current.holder_status, status.LIVE)
    wanted = (totals + (allotment.budgets - current.budget.current) * current.periods_left)[is_moved]
    grid = grid_of("budget", account.holder_objects[is_moved], account.panel.report.currency)
    totals[is_moved] = grid.rounded(wanted, 0 * wanted, wanted, np.floor)
    return totals


def _bid_rows(account: Account, current: CurrentSettings, allotment: Allotment, request: Request) -> pd.DataFrame:
    objects, has_bid = account.objects, current.bid_unit != "auto"
    is_estimated = current.bid.source == ESTIMATE
    now = np.where(has_bid & ~(is_estimated & np.isnan(allotment.bids)), current.bid.current, np.nan)
    causes, moves = bid_reasons(current, allotment, request)
    rows = {
        **{column: objects[column].to_numpy() for column in (*_IDS, "level", "name", "currency", "rate")},
        "position": account.under.codes,
        "media_object": objects.index,
        "bid_node": account.given.exported["bid_node"].to_numpy(),
        "bid": np.where(np.isnan(allotment.bids), now, allotment.bids),
        "current_bid": now,
        "bid_source": np.where(np.isnan(now), "", current.bid.source),
        "bid_unit": np.where(np.isnan(now), "", current.bid_unit),
        "status": current.status,
        "cause": causes,
        "move": moves,
    }
    return pd.DataFrame(rows)
