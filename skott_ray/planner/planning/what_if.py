"""What some budgets would buy by the end date, and the budget that a target needs."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from skott_ray.errors import InputError
from skott_ray.planner.planning.groups import group_limits
from skott_ray.planner.planning.next_plan import Position
from skott_ray.planner.planning.projection import FAR, FURTHEST, MUCH_BEYOND, Prospects, prospects_of
from skott_ray.planner.planning.request import Request
from skott_ray.planner.platforms.currencies import decimals_of

COLUMNS = ["budget", "spend", "results", "low", "high"]
_UNSPENT = 0.02
_TOLERANCE = 1e-4
_UNLIMITED = 1e3  # times all that the account could spend


class WhatIf(NamedTuple):
    table: pd.DataFrame
    """Totals from the campaign's start: what is spent and has been bought is in them."""
    results_to_date: float
    prospects: Prospects
    warnings: list[str]


def results_to_date(position: Position, request: Request, prospects: Prospects | None) -> float:
    """With the conversions that are expected still to come in for those days."""
    panel, start = position.account.panel, position.horizon.start
    is_missing = np.isnan(panel.reported.spend) & (panel.periods.date >= start)[:, None]
    reported = panel.report.rows[request.kpi][panel.report.rows["period"] >= pd.Timestamp(start)].sum()
    results = float(reported + getattr(panel.filled, request.kpi)[is_missing & np.isnan(panel.reported.clicks)].sum())
    days = (panel.periods[-1].date() - start).days + 1 - position.horizon.is_partial
    return results + (float(prospects.curves.pending[-days:].sum()) if prospects and days > 0 else 0.0)


def what_if(position: Position, request: Request, budgets: Sequence[float], target: float | None) -> WhatIf:
    if (prospects := prospects_of(position, request)) is None:
        raise InputError(f"nothing in {position.account.panel.report.source} that can be planned has spent lately")
    gone, so_far = position.to_date.spent + position.set_aside, results_to_date(position, request, prospects)
    decimals = decimals_of(position.account.panel.report.currency)
    if target is not None:
        needed = gone + _money_for(prospects, target, so_far, gone, request)
        budgets = [math.ceil(needed * 10**decimals) / 10**decimals]
    rows, warnings = [], list(position.warnings)
    if group_limits(position.account):
        warnings.append("A forecast does not apply the limits on groups, so a plan that keeps them will buy less.")
    for budget in budgets:
        course = prospects.course(max(budget - gone, 0.0))
        spend = gone + course.spend.sum()
        rows.append((budget, round(spend, decimals), *(round(so_far + each, 2) for each in course[2:5])))
        if budget < gone:
            warnings.append(
                f"A budget of {budget:,.2f} is spent already: {gone:,.2f} is gone since {position.horizon.start}."
            )
        elif spend < (1 - _UNSPENT) * budget:
            warnings.append(
                f"Of {budget:,.2f}, only {spend:,.2f} can be spent by {request.end}: demand, --max-change or other "
                "limits hold the rest back."
            )
        if course.beyond > MUCH_BEYOND:
            warnings.append(
                f"At {budget:,.2f}, {course.beyond:.0%} of the coming spend lies past {FAR:g} times the highest day "
                "seen. What it buys there is assumed, not measured."
            )
    return WhatIf(pd.DataFrame(rows, columns=COLUMNS), so_far, prospects, warnings)


def _money_for(prospects: Prospects, target: float, so_far: float, gone: float, request: Request) -> float:
    from scipy.optimize import brentq

    if target <= so_far:
        return 0.0
    unlimited = _UNLIMITED * FURTHEST * (prospects.peaks.sum() + prospects.kept_spend) * len(prospects.weights)
    most = prospects.course(unlimited)
    if so_far + most.results < target:
        raise InputError(
            f"{target:,.0f} {request.kpi} are out of reach by {request.end}. The most that can be had is about "
            f"{so_far + most.results:,.0f}, for {gone + most.spend.sum():,.2f}, with every budget raised as fast as "
            f"--max-change allows and up to {FURTHEST:g} times its highest day. Lower --target, or give a later --end"
        )

    def shortfall(log_money: float) -> float:
        return math.log(max(prospects.course(math.exp(log_money)).results, 1e-300) / (target - so_far))

    # Results grow more slowly than money, so the same cost per result is too much and a small part of it too little.
    high = math.log(most.spend.sum() * (target - so_far) / most.results)
    high = next(each for each in (high, math.log(most.spend.sum()) + 1, math.log(unlimited)) if shortfall(each) >= 0)
    low = next(each for each in high - 2.0 ** np.arange(10) if shortfall(each) < 0)
    return math.exp(brentq(shortfall, low, high, xtol=_TOLERANCE) + _TOLERANCE)
