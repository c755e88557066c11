"""The budgets and bids that were in force.

A platform's export comes first, then the report, a settings table and the plans issued before. The rest is estimated.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from skott_ray.planner.account import status
from skott_ray.planner.account.bid_units import HIGHEST_PAID
from skott_ray.planner.account.budgets import DAILY, LIFETIME
from skott_ray.planner.account.grouping import latest
from skott_ray.planner.account.plan_history import Issued
from skott_ray.planner.account.tree import Account
from skott_ray.planner.account.usual import Usual, usual_of
from skott_ray.planner.planning.horizon import Horizon
from skott_ray.planner.planning.in_force import (
    EARLIER_PLAN,
    ESTIMATE,
    REPORT,
    SETTINGS_FILE,
    Setting,
    by_key,
    in_force,
    named_where,
    preferred,
)
from skott_ray.planner.planning.request import Request
from skott_ray.planner.response.win_rates import USUAL_WIN_RATE, cpm_over_bid

_DEEP_CUT, _UNMOVED = 0.7, 0.12  # budgets were cut to this part of the spend, and the spend stayed within this
_OVERDELIVERY = 2.1  # platforms may spend up to twice a daily budget
_USED_UP = 0.995  # of a lifetime budget


@dataclass(frozen=True)
class CurrentSettings:
    budget: Setting  # of each holder, for a period. Of a lifetime budget, a period's part
    total: Setting  # of each holder whose budget is not a period's
    periods_left: np.ndarray  # of such a budget; NaN if its end is not known
    last_budget: np.ndarray  # the current one, or if that is 0 the latest that was not
    usual_spend: np.ndarray  # of each holder, in a period in which it runs; 0 if it has had none
    usual_rate: np.ndarray  # its results for a unit of money
    bid: Setting  # of each object; NaN where the platform bids
    bid_unit: np.ndarray  # "auto" also where a bid is neither known nor to be planned
    first_price: np.ndarray
    status: np.ndarray
    holder_status: np.ndarray
    warnings: list[str]


def current_settings(account: Account, request: Request, horizon: Horizon) -> CurrentSettings:
    panel, holders, warnings = account.panel, account.holders, list[str]()
    plans = list({plan.period: plan for plan in horizon.earlier if plan.step == panel.report.step}.values())
    first_price = (account.given.own["auction"].replace("", request.auction) == "first-price").to_numpy()
    bid, unit = _bids(account, request, plans, first_price, warnings)

    spend = account.under.sum(panel.filled.spend)
    stop = max(len(spend) - horizon.is_partial, 1)
    usual, is_cpm = usual_of(panel, account.under, account.runs, request.kpi, stop), account.under.any(unit == "cpm")
    # Under a CPM bid a budget is a cap, so at least what was spent: lately, last, and at this hour yesterday.
    same_time = spend[max(stop - 24 // panel.epoch_hours, 0)]
    estimates = np.where(is_cpm, np.maximum.reduce([usual.lately, spend[stop - 1], same_time]), usual.when_spending)

    is_daily = (holders["budget_type"] == DAILY).to_numpy()
    stated = [
        (holders["budget"].to_numpy(), SETTINGS_FILE),
        (latest(account.reported_budgets), REPORT),
        (holders["exported_budget"].to_numpy() if panel.epoch_hours > 1 else np.nan * estimates, SETTINGS_FILE),
    ]
    budget = in_force(
        "budget",
        panel.periods,
        holders.index,
        plans,
        account.reported_budgets,
        stated,
        account.under.sum(np.nan_to_num(panel.reported.spend[-1])) / _OVERDELIVERY,
        warnings,
    )
    budget = _without_unapplied(budget, spend[:stop] * ~is_cpm, panel.epoch_hours, warnings)
    before = by_key(plans[-1].lifetime_budget if plans else {}, holders.index)
    total = preferred(Setting(budget.past, before, named_where(before, EARLIER_PLAN)), stated)
    total = total._replace(current=np.where(is_daily, np.nan, total.current))
    periods_left, part, is_used_up = _lifetimes(account, horizon, total.current, usual.spend)
    if not is_daily.all():
        source = np.where(is_daily, budget.source, total.source)
        budget = Setting(np.where(is_daily, budget.past, np.nan), np.where(is_daily, budget.current, part), source)

    statuses = _revived(account, account.statuses(horizon.period), budget, bid)
    statuses[is_used_up[account.under.codes] & ~np.isin(statuses, status.SWITCHED_OFF)] = status.ENDED
    holder_status = account.holder_statuses(statuses)
    budget = _with_estimates(budget, estimates, holder_status)
    usual = _with_past_budgets_mended(budget, usual, is_cpm)
    last_budget = np.nan_to_num(latest(np.vstack([estimates, latest(budget.past), budget.current])))
    bid = _with_estimates(bid, _estimated_cpms(account, first_price), statuses, unit == "cpm")
    return CurrentSettings(
        budget=budget,
        total=total,
        periods_left=periods_left,
        last_budget=last_budget,
        usual_spend=np.nan_to_num(usual.spend),
        usual_rate=np.nan_to_num(usual.rate),
        bid=bid,
        bid_unit=unit,
        first_price=first_price,
        status=statuses,
        holder_status=holder_status,
        warnings=warnings,
    )


def _without_unapplied(budget: Setting, spend: np.ndarray, epoch_hours: int, warnings: list[str]) -> Setting:
    """Plans that cut deep, day after day, while spend stayed what it was a week before, were not applied."""
    if epoch_hours == 1 or len(spend) < 14:
        return budget
    is_planned = budget.source == EARLIER_PLAN
    planned, earlier = budget.past[len(spend) - 7 : len(spend)], budget.past[len(spend) - 8]
    week, week_before = spend[-7:], spend[-14:-7]
    is_cut = is_planned & (planned[-1] < _DEEP_CUT * week_before[-1]) & ~(planned[-1] > _DEEP_CUT * earlier)
    if not is_cut.any() or not np.allclose(week @ is_cut, week_before @ is_cut, rtol=_UNMOVED):
        return budget
    warnings.append("Spend has not followed the last plans' cuts, so those plans are taken not to have been applied.")
    past, current = (np.where(is_planned, np.nan, values) for values in budget[:2])
    return Setting(past, current, np.where(is_planned, "", budget.source))


def _with_past_budgets_mended(budget: Setting, usual: Usual, is_cpm: np.ndarray) -> Usual:
    """Corrects `budget.past` in place, and gives the spend that today's budgets allow."""
    # No platform spends that much of a budget, so it was lowered after those days.
    is_lowered = (usual.lately > _OVERDELIVERY * budget.current) & (budget.current > 0)
    budget.past[is_lowered & (budget.past == budget.current)] = np.nan
    # Days without spend were no days without a budget.
    is_sparse = (usual.spend < usual.when_spending) & (budget.source == ESTIMATE) & ~is_cpm
    np.copyto(budget.past, budget.current, where=is_sparse & np.isnan(budget.past))
    return usual._replace(spend=np.where(is_lowered, np.fmin(usual.spend, budget.current), usual.spend))


def _bids(
    account: Account, request: Request, plans: list[Issued], first_price: np.ndarray, warnings: list[str]
) -> tuple[Setting, np.ndarray]:
    stated, delivery, keys = account.bids, account.panel.reported, account.objects.index
    is_cpc, markup = stated.unit == "cpc", 1 + account.given.own["fee"].fillna(0.0).to_numpy()
    bought = np.where(is_cpc, np.maximum(delivery.clicks[-1], 1), np.maximum(delivery.impressions[-1], 1) / 1000)
    least = delivery.spend[-1] / bought / markup / np.where(is_cpc, HIGHEST_PAID["cpc"], HIGHEST_PAID["cpm"])
    units = dict(zip(keys, stated.unit, strict=True))

    def in_same_unit(plan: Issued) -> Issued:
        same = {key for key, unit in plan.bid_units.items() if units.get(key) == unit}
        tables = {name: getattr(plan, name) for name in ("bid", "known_bid", "guessed_bid")}
        kept = {name: {key: bid for key, bid in table.items() if key in same} for name, table in tables.items()}
        return plan if len(same) == len(plan.bid) else plan.model_copy(update=kept)

    sources = [(stated.in_table, SETTINGS_FILE), (latest(stated.reported), REPORT), (stated.exported, SETTINGS_FILE)]
    bid = in_force(
        "bid", account.panel.periods, keys, [*map(in_same_unit, plans)], stated.reported, sources, least, warnings
    )
    has_none = np.isnan(bid.current) & (is_cpc | request.budgets_only)
    return bid, np.where(has_none, "auto", stated.unit)


def _estimated_cpms(account: Account, first_price: np.ndarray) -> np.ndarray:
    if not (account.bids.unit == "cpm").any():
        return np.full(len(first_price), np.nan)
    return account.bids.paid / np.where(first_price, 1.0, cpm_over_bid(USUAL_WIN_RATE, first_price=False))


def _lifetimes(
    account: Account, horizon: Horizon, totals: np.ndarray, usual: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The periods that each lifetime budget has left, what it gives one of them, and whether it is used up.

    What is left of it is known only if the report reaches back to its start. Otherwise it is taken to keep its pace.
    """
    holders, panel = account.holders, account.panel
    starts, is_lifetime = holders["start_date"].dt.normalize(), holders["budget_type"] == LIFETIME
    end = holders["end_date"].dt.normalize() + pd.Timedelta(days=1)
    left = ((end - horizon.period) / panel.report.period_length).where(is_lifetime & ~np.isnan(totals)).to_numpy()
    left = np.where(left > 0, left, np.nan)
    if not (is_covered := (is_lifetime & (starts >= panel.periods[0])).to_numpy()).any():
        return left, usual, is_covered
    is_in_flight = panel.periods.to_numpy()[:, None] >= starts.to_numpy()
    spent = account.under.sum(panel.filled.spend).sum(axis=0, where=is_in_flight)
    part = np.where(is_covered & (left > 0), (totals - spent).clip(min=0) / left, usual)
    return left, part, is_covered & (spent >= _USED_UP * totals)


def _revived(account: Account, statuses: np.ndarray, budget: Setting, bid: Setting) -> np.ndarray:
    """Silence after a lower bid, or after a plan that gave no budget, is the plan's to mend."""
    last_won = latest(np.where(account.panel.filled.spend > 0, bid.past, np.nan))
    is_outbid = bid.current < last_won
    is_starved, is_planned = (
        (flags)[account.under.codes] for flags in (budget.current == 0, budget.source == EARLIER_PLAN)
    )
    was_planned = (is_outbid & (bid.source == EARLIER_PLAN)) | (is_starved & is_planned)
    is_revived = ((statuses == status.SILENT) & (is_outbid | is_starved)) | ((statuses == status.DORMANT) & was_planned)
    return np.where(is_revived, status.ACTIVE, statuses)


def _with_estimates(
    setting: Setting, estimates: np.ndarray, statuses: np.ndarray, is_allowed: np.ndarray | bool = True
) -> Setting:
    """Nothing is estimated for what is dead. A new object that has shown nothing starts like the median one."""
    is_alive = np.isin(statuses, (*status.LIVE, status.OFF_TODAY, status.SILENT)) & is_allowed
    known = np.where(np.isnan(setting.current), estimates, setting.current)[is_alive]
    estimates = np.nan_to_num(estimates, nan=np.median(known[known > 0]) if (known > 0).any() else np.nan)
    is_estimated = np.isnan(setting.current) & is_alive
    current = setting.current.copy()
    current[is_estimated] = [float(f"{estimate:.4g}") for estimate in estimates[is_estimated]]
    return Setting(setting.past, current, np.where(is_estimated, ESTIMATE, setting.source))
