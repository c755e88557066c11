"""The account as the optimizer sees it: a flat list of what it may move.

A budget with no bids under it is one lever. Otherwise each bid is one, with a part of the budget that covers it, and
the parts are added up again afterwards.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skott_ray.campaign import Delivery
from skott_ray.errors import InputError
from skott_ray.planner.account import status
from skott_ray.planner.account.budgets import DAILY, LIFETIME
from skott_ray.planner.account.grouping import by_lever, mean_over, most_recent
from skott_ray.planner.account.holders import OWN
from skott_ray.planner.account.tree import Account
from skott_ray.planner.planning.current_settings import CurrentSettings
from skott_ray.planner.planning.in_force import EARLIER_PLAN
from skott_ray.planner.planning.request import Request

OUTLASTS = "outlasts"
FROZEN, NO_END, NOT_DAILY, HELD_BELOW, UNTRACKED = "frozen", "no end", "not daily", "held below", "untracked"

_LONGEST_FLIGHT = 3  # times what is left of the campaign. A change to a longer lifetime budget mostly acts after it
_SHARE_DAYS = 7
_PEAK_DAYS, _FAR_BELOW = 28, 0.5
_LEAST_SHARE = 0.02  # of an even one, for a bid that has spent nothing lately
_MISSED_RESULTS = 10  # that a platform would have had at the others' rate; none at all then means no tracking


@dataclass(frozen=True)
class Levers:
    table: pd.DataFrame
    """By key: `holder` and `leaf` (positions; -1 for no bid), `bidding`, `is_silent`, `budget` (the last above 0),
    `usual_spend`, `bid`, the four limits (NaN for none), `first_price` and `fee`."""
    delivery: Delivery  # gaps filled; NaN before a lever began, and on the weekdays that it sits out
    is_gap: np.ndarray
    past_budgets: np.ndarray  # NaN where they are not known, as are the bids
    past_bids: np.ndarray
    of_objects: np.ndarray  # each of the account's objects' lever, or -1

    def by_holder(self, values: np.ndarray, holders: int) -> np.ndarray:
        return np.bincount(self.table["holder"], values, holders)

    def of_holder(self, values: np.ndarray, amounts: np.ndarray) -> np.ndarray:
        """Each holder's amount, shared among its levers in proportion to `values`."""
        holder = self.table["holder"].to_numpy()
        values = np.where(self.by_holder(values, len(amounts))[holder] > 0, values, 1.0)
        return amounts[holder] * (values / self.by_holder(values, len(amounts))[holder])


def why_kept(account: Account, current: CurrentSettings, kpi: str, periods_left: float) -> np.ndarray:
    """For each holder that spends and whose settings must stay as they are, the cause; else ""."""
    holders, types = account.holders, account.holders["budget_type"]
    causes = {
        FROZEN: holders["frozen"],
        HELD_BELOW: types == "child",
        NO_END: (types == LIFETIME) & np.isnan(current.periods_left),
        OUTLASTS: current.periods_left > _LONGEST_FLIGHT * periods_left,
        NOT_DAILY: ~types.isin([DAILY, LIFETIME]),
        UNTRACKED: _is_untracked(account, kpi),
    }
    kept = np.select([np.asarray(flags) for flags in causes.values()], list(causes), "")
    is_live = np.isin(current.holder_status, status.LIVE)
    if is_live.any() and (kept[is_live] == HELD_BELOW).all():
        raise InputError(
            f"{account.panel.report.source} is by campaign, but the budgets sit on the ad sets. Download it by ad set"
        )
    return np.where(is_live, kept, "")


def _is_untracked(account: Account, kpi: str) -> np.ndarray:
    platforms, filled = account.holder_objects["platform"].to_numpy(), account.panel.filled
    totals = pd.DataFrame({name: account.under.sum(getattr(filled, name).sum(axis=0)) for name in ("spend", kpi)})
    totals["events"] = account.under.sum((filled.clicks if kpi == "clicks" else filled.conversions).sum(axis=0))
    own = totals.groupby(platforms).transform("sum")
    return (
        (own[kpi] == 0) & (own["spend"] * totals["events"].sum() > _MISSED_RESULTS * totals["spend"].sum())
    ).to_numpy()


def levers_of(account: Account, current: CurrentSettings, request: Request, kept: np.ndarray) -> Levers | None:
    """None if nothing can be moved."""
    panel, holders, holder_of = account.panel, account.holders, account.under.codes
    is_own = (holders["level"] == OWN).to_numpy()[holder_of]
    # A silent line item keeps a trickle of money, since its budget is all that would stop it when it comes back.
    is_silent = (current.status == status.SILENT) & is_own & (current.bid_unit == "cpm")
    is_silent &= (~holders["frozen"] & (holders["budget_type"] == DAILY)).to_numpy()[holder_of]
    is_live = np.isin(current.status, status.LIVE)
    is_moved = (np.isin(current.holder_status, status.LIVE) & (kept == ""))[holder_of] | is_silent
    has_bid = is_moved & (is_live | is_silent) & (current.bid_unit != "auto")
    has_bid &= is_own | (not request.budgets_only)
    # What is paused under a live budget tells nothing of what that budget will buy.
    is_in_rest = (
        is_moved
        & ~has_bid
        & (is_live | (current.status == status.OFF_TODAY))
        & account.under.any(is_live & ~has_bid)[holder_of]
    )
    members = np.flatnonzero(has_bid | is_in_rest)
    if not len(members):
        return None
    levers, of_objects = by_lever(members, has_bid, holder_of)
    first = members[levers.first]
    holder, leaf = holder_of[first], np.where(has_bid[first], first, -1)

    def of_members(values: np.ndarray) -> np.ndarray:
        return values if len(members) == len(has_bid) else values[..., members]

    delivery = Delivery(*(levers.sum(of_members(values)) for values in panel.filled))
    spend = account.under.sum(panel.filled.spend)
    is_recent = most_recent(spend > 0, _SHARE_DAYS * 24 // panel.epoch_hours)
    recent = np.nan_to_num(mean_over(delivery.spend, is_recent[:, holder]))
    weights = recent + _LEAST_SHARE * pd.Series(recent).groupby(holder).transform("mean").to_numpy() + 1e-300
    share = weights / np.bincount(holder, weights)[holder]

    def limit(name: str, own: np.ndarray) -> np.ndarray:
        default = getattr(request, name)
        return np.where(np.isnan(own), np.nan if default is None else default, own)

    given, bid = account.given, np.where(leaf >= 0, current.bid.current[first], np.nan)
    is_fixed = request.budgets_only | is_silent[first] | (given.own["frozen"] | given.above["frozen"]).to_numpy()[first]
    table = pd.DataFrame(
        {
            "holder": holder,
            "leaf": leaf,
            "bidding": np.where(leaf >= 0, current.bid_unit[first], "auto"),
            "is_silent": is_silent[first],
            "budget": current.last_budget[holder] * share,
            "usual_spend": current.usual_spend[holder] * share,
            "bid": bid,
            **{name: limit(name, holders[name].to_numpy())[holder] * share for name in ("min_budget", "max_budget")},
            **{
                name: np.where(
                    is_fixed | (leaf < 0), bid, limit(name, given.own[name].fillna(given.above[name]).to_numpy()[first])
                )
                for name in ("min_bid", "max_bid")
            },
            "first_price": current.first_price[first],
            "fee": given.own["fee"].fillna(0.0).to_numpy()[first],
        },
        index=np.where(leaf >= 0, account.objects.index[first], holders.index[holder]),
    )

    # More of a budget that no day has come near buys nothing, and only adds to what could go wrong.
    peaks = spend[-_PEAK_DAYS * 24 // panel.epoch_hours :].max(axis=0)[holder]
    is_slack = (leaf < 0) & (peaks > 0) & (peaks < _FAR_BELOW * current.last_budget[holder])
    table["max_budget"] = table["max_budget"].mask(
        is_slack, table[["budget", "max_budget"]].min(axis=1).clip(table["min_budget"])
    )

    past_budgets = current.budget.past[:, holder]
    is_part = np.bincount(holder_of)[holder] > np.bincount(levers.codes)
    if is_part.any():  # each lever is taken to have used its part of the budget as fully as all did together
        past_budgets *= np.where(
            (delivery.spend > 0) & is_part, delivery.spend / spend[:, holder].clip(min=1e-300), share
        )
    was_offered = np.logical_or.accumulate(levers.sum(of_members(panel.volume)) > 0)
    was_offered |= (past_budgets > 0) & (current.budget.source[holder] == EARLIER_PLAN)
    was_offered &= levers.any(of_members(account.runs))[panel.periods.day_of_week]
    if not was_offered.all():
        delivery = Delivery(*(np.where(was_offered, values, np.nan) for values in delivery))
    past_bids = np.where(leaf >= 0, current.bid.past[:, first], np.nan)
    return Levers(table, delivery, levers.any(of_members(panel.is_gap)), past_budgets, past_bids, of_objects)
