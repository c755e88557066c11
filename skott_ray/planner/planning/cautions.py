"""What to watch in a plan as a whole: its pace, and what it could not plan."""

import numpy as np
import pandas as pd

from skott_ray.planner.account import status
from skott_ray.planner.account.budgets import DAILY
from skott_ray.planner.account.outline import some_of
from skott_ray.planner.account.tree import Account
from skott_ray.planner.planning import levers
from skott_ray.planner.planning.allotment import Allotment
from skott_ray.planner.planning.current_settings import CurrentSettings
from skott_ray.planner.planning.horizon import Horizon
from skott_ray.planner.planning.in_force import ESTIMATE
from skott_ray.planner.planning.reasons import AT_BOUND, REACHED
from skott_ray.planner.planning.request import Request
from skott_ray.planner.platforms.facts import platform_named

_CYCLE_DAYS = 28
_ON_PACE = 0.05
_FAR_OFF_PACE = 0.25  # this far, it is said even if no limit is to blame: some days are quieter than others
_MOST_OF = 0.25  # of the spend: a limit that holds less is not named
_WAYS_OUT = {
    levers.NO_END: "A lifetime budget is planned only if its amount and its end are known. Add `budget` and `end_date` "
    "to --settings, or give the platform's export. Left as they are: {}.",
    levers.OUTLASTS: "A change to a lifetime budget that runs far past --end would mostly act after it. "
    "Left as they are: {}.",
    levers.NOT_DAILY: "Only daily and lifetime budgets are planned. Left as they are: {}.",
    levers.HELD_BELOW: "The ad sets hold the budgets of {}. Download the report by ad set to plan them.",
    levers.UNTRACKED: "The platform of {} reports no results at all, which looks like missing tracking. Its budgets "
    "are left as they are.",
}


def cautions(
    account: Account,
    current: CurrentSettings,
    allotment: Allotment,
    request: Request,
    horizon: Horizon,
    target: float,
) -> list[str]:
    names, is_live = account.holders["name"], np.isin(current.holder_status, status.LIVE)
    if not is_live.any():
        return [
            "Every media object is paused, has ended or has gone silent, so this plan spends next to nothing. To start "
            "again, switch them on, here and in any --settings."
        ]
    texts = [
        text.format(some_of(names[kept])) for why, text in _WAYS_OUT.items() if (kept := allotment.kept == why).any()
    ]
    if account.panel.filled.spend.any() and not getattr(account.panel.filled, request.kpi).any():
        texts.append(f"The report has no {request.kpi} yet, so little tells good from bad.")
    spend, results, cap = allotment.spend.sum(), allotment.results.sum(), request.max_cost_per_result
    if cap and spend > 1.05 * cap * results > 0:
        texts.append(
            f"The expected cost per result, {spend / results:.3g}, is over the cap: it takes more than one step."
        )
    else:
        # The optimizer may follow the usual cycle or an even pace, and either is on pace.
        paces = spend / target, spend / (target * period_factor(account, current, horizon))
        pace = min(paces, key=lambda each: abs(each - 1)) if (paces[0] - 1) * (paces[1] - 1) > 0 else 1.0
        texts += _pace(account, current, allotment, request, pace)
    budgets = np.nan_to_num(allotment.budgets) * is_live
    if (most := budgets.sum() / target) > 2.001 and (current.bid_unit == "cpm").any():
        texts.append(f"The budgets add up to {most:.1f} times an even pace. A larger --max-change lowers them sooner.")
    is_moved = is_live & (allotment.kept == "")
    if (is_longer := is_moved & (current.periods_left > horizon.periods_to_end)).any():
        texts.append(f"The new totals of {some_of(names[is_longer])} also change what is spent after --end.")
    is_cut = is_moved & (budgets < (1 - request.max_change) * current.budget.current * (1 - AT_BOUND))
    if allotment.is_braking or (is_cut & (budgets < allotment.budget_bounds[0] * (1 - AT_BOUND))).any():
        texts.append("Budgets fall by more than --max-change, since the money would not last otherwise.")
    texts += [f"Other limits keep the plan from {limit}." for limit in allotment.groups if limit.is_broken(budgets)]
    if ((current.bid.source == ESTIMATE) & ~np.isnan(allotment.bids)).any():
        texts.append(
            "Estimated bids come from the CPM and can be far off. Apply their change in percent to your real bids, or "
            "give those with --settings."
        )
    if (is_live & (current.budget.source == ESTIMATE) & ~account.under.any(current.bid_unit == "cpm")).any():
        texts.append(
            "Estimated budgets are recent spend, so a real one may be higher, shared or for a lifetime. Download the "
            "report with its budget column, or give the platform's export with --settings."
        )
    return texts


def period_factor(account: Account, current: CurrentSettings, horizon: Horizon) -> float:
    """How the planned hour or weekday usually compares with the others, among what runs on it."""
    panel, is_hourly = account.panel, horizon.epoch_hours == 1
    is_recent = panel.periods > panel.periods[-1] - pd.Timedelta(days=_CYCLE_DAYS)
    periods, is_live = panel.periods[is_recent], np.isin(current.status, status.LIVE)
    spend = panel.filled.spend[is_recent] @ (is_live & (account.runs.all(axis=0) | is_hourly))
    is_alike = periods.hour == horizon.period.hour if is_hourly else periods.day_of_week == horizon.period.day_of_week
    is_alike &= spend > 0
    return spend[is_alike].mean() / spend[spend > 0].mean() if is_alike.sum() > (not is_hourly) else 1.0


def _pace(account: Account, current: CurrentSettings, allotment: Allotment, request: Request, pace: float) -> list[str]:
    if abs(pace - 1) <= _ON_PACE:
        return []
    is_short, budgets, under, now = pace < 1, allotment.budgets, account.under, current.budget.current
    bound, bid_bound = allotment.budget_bounds[int(is_short)], allotment.bid_bounds[int(is_short)]
    step = 1 + (request.max_change if is_short else -request.max_change)
    with np.errstate(invalid="ignore", divide="ignore"):
        is_bound = (budgets >= bound * (1 - AT_BOUND) if is_short else budgets <= bound * (1 + AT_BOUND)) & (
            allotment.kept == ""
        )
        is_step = np.abs(bound / now / step - 1) < 1e-3
        is_bid_bound = (np.abs(allotment.bids / bid_bound - 1) < AT_BOUND) & ~np.asarray(request.budgets_only)
        is_bid_step = np.abs(bid_bound / current.bid.current / step - 1) < 1e-3
    is_unreached = is_short & (allotment.spend < REACHED * budgets) & (allotment.kept == "")
    most = "max" if is_short else "min"
    has_limit = account.holders[f"{most}_budget"].notna().to_numpy() | (getattr(request, f"{most}_budget") is not None)
    has_limit |= np.isin(account.holders["group"], [limit.group for limit in allotment.binding_groups])
    by_step = f"--max-change {request.max_change:g}, so it takes more than one step"
    limits = {
        by_step: (is_bound & is_step & ~is_unreached) | under.any(is_bid_bound & is_bid_step),
        f"--{most}-budget, or the settings' limits on budgets": is_bound & ~is_step & ~is_unreached & has_limit,
        f"--{most}-bid, or the settings' limits on bids": under.any(is_bid_bound & ~is_bid_step),
        "budgets that are frozen or cannot be planned": allotment.kept != "",
        "demand: the platform does not spend the budgets that it has": is_unreached & ~under.any(is_bid_bound),
        "the platform's least budget": (not is_short) & (budgets > allotment.budget_bounds[1] * (1 + AT_BOUND)),
    }
    shares = {limit: allotment.spend[flags].sum() for limit, flags in limits.items()}
    named = [
        limit
        for limit in sorted(shares, key=lambda limit: -shares[limit])
        if shares[limit] > _MOST_OF * allotment.spend.sum()
    ]
    if is_short and request.max_cost_per_result:
        named.append("--max-cost-per-result")
    if not named and abs(pace - 1) <= _FAR_OFF_PACE:
        return []
    limit = f" The limit is {'; and '.join(named[:2])}." if named else ""
    return [f"This plan is expected to spend {pace:.0%} of what would keep the pace.{limit}"]


def most_it_can_spend(account: Account, current: CurrentSettings, allotment: Allotment) -> float | None:
    """In the planned day, by the platforms' own rules. None unless those, and every budget that is on, are known."""
    is_on = ~np.isin(current.holder_status, status.SWITCHED_OFF) & ~allotment.is_to_pause
    is_estimated = current.budget.source == ESTIMATE
    platforms = [platform_named(name) for name in account.holder_objects["platform"][is_on]]
    is_known = all(each.day_multiple and each.is_day_multiple_firm for each in platforms)
    if not is_known or account.panel.epoch_hours == 1 or (account.holders["budget_type"][is_on] != DAILY).any():
        return None
    # Spend is capped by the highest budget of the day, which may be the one before the upload.
    highest = np.where(is_estimated, np.nan, np.fmax(allotment.budgets, current.budget.current))[is_on]
    most = float(highest @ np.array([each.day_multiple for each in platforms], float))
    return None if np.isnan(most) else most
