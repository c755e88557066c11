"""Money that may be gone though the report does not show it."""

import numpy as np

from skott_ray.planner.account import status
from skott_ray.planner.account.tree import Account
from skott_ray.planner.planning.current_settings import CurrentSettings
from skott_ray.planner.planning.horizon import Horizon

_PEAK_DAYS = 28
_OVER_PEAK = 1.25  # a budget that has never been reached is not taken to be spent in full


def set_aside(account: Account, current: CurrentSettings, horizon: Horizon) -> float:
    """For missing figures, for the rest of an unfinished period, and for the periods before the planned one."""
    panel, under = account.panel, account.under
    spend, is_live = under.sum(panel.filled.spend), np.isin(current.holder_status, status.LIVE)
    peak = _OVER_PEAK * spend[-_PEAK_DAYS * 24 // panel.epoch_hours :].max(axis=0)
    most = np.where(is_live & (under.any(current.bid_unit == "cpm") | (peak == 0)), np.inf, peak)
    budgets = np.where(is_live, np.minimum(np.nan_to_num(current.budget.current), most), 0.0)

    is_unreported = under.any(np.isnan(panel.reported.spend)) & (panel.periods.date >= horizon.start)[:, None]
    total = 0.0
    is_all_off = np.isin(current.holder_status, status.SWITCHED_OFF).all()  # which explains days without figures
    if (rows := is_unreported.any(axis=1)).any() and not is_all_off:
        past = current.budget.past[rows]
        could_be = np.where(past == 0, 0.0, np.fmax(np.minimum(past, most), spend[rows]))
        could_be *= np.logical_or.accumulate(spend > 0)[rows] & under.any(account.runs)[panel.periods.day_of_week[rows]]
        total += (
            (could_be - under.sum(np.nan_to_num(panel.reported.spend[rows]))).clip(min=0)[is_unreported[rows]].sum()
        )
    if horizon.is_partial and panel.periods[-1].date() >= horizon.start:
        total += ((budgets - spend[-1]).clip(min=0) * ~is_unreported[-1] * spend.any(axis=0)).sum()
    if horizon.skipped:  # each ran on the plan that was issued for it, or else on the current budgets
        plans = {plan.period: plan for plan in horizon.earlier if plan.step == panel.report.step}
        limit = dict(zip(account.holders.index, most, strict=True))
        between = [
            sum(min(budget, limit.get(key, 0.0)) for key, budget in plan.budget.items())
            for period, plan in plans.items()
            if period > panel.periods[-1]
        ]
        total += sum(between) + max(horizon.skipped - len(between), 0) * budgets.sum()
    return float(total)
