"""From a report to the next period's plan. Nothing here reads or writes a file."""

import math
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd

from skott_ray.planner.account import status
from skott_ray.planner.account.budgets import LIFETIME
from skott_ray.planner.account.given import SettingsFiles
from skott_ray.planner.account.outline import some_of
from skott_ray.planner.account.panel import panel_of
from skott_ray.planner.account.plan_history import Issued, PlanHistory
from skott_ray.planner.account.spend_to_date import SpendToDate, spend_to_date
from skott_ray.planner.account.tree import Account, account_of
from skott_ray.planner.planning.allotment import Allotment, allot
from skott_ray.planner.planning.cautions import cautions
from skott_ray.planner.planning.current_settings import CurrentSettings, current_settings
from skott_ray.planner.planning.horizon import Horizon, horizon_of
from skott_ray.planner.planning.in_force import ESTIMATE, REPORT, SETTINGS_FILE, Setting
from skott_ray.planner.planning.plan_table import nodes_of, table_columns
from skott_ray.planner.planning.replay import STUDIED_DAYS
from skott_ray.planner.planning.request import Request
from skott_ray.planner.planning.set_aside import set_aside
from skott_ray.planner.reports import Report

_KEPT_DAYS = {"day": 400, "hour": STUDIED_DAYS}  # of a report, as arrays; a lifetime budget may be a year old
_CRUMBS = 0.005  # of a period's usual spend: with less left, a budget is used up


class Position(NamedTuple):
    """Where an account stands, before anything is planned."""

    account: Account
    horizon: Horizon
    current: CurrentSettings
    to_date: SpendToDate
    set_aside: float
    warnings: list[str]

    def left_of(self, budget: float) -> float:
        left = budget - self.to_date.spent - self.set_aside
        return left if left >= max(1e-9 * budget, _CRUMBS * self.current.usual_spend.sum()) else 0.0


@dataclass(frozen=True, repr=False)
class NextPlan:
    request: Request
    position: Position
    allotment: Allotment
    nodes: pd.DataFrame
    left: float
    warnings: list[str]

    @property
    def target(self) -> float:
        """An even part of what is left."""
        return self.left / self.position.horizon.periods_left

    @property
    def table(self) -> pd.DataFrame:
        return self.nodes[table_columns(self.request.kpi, bool((self.nodes["rate"] != 1).any()))]


def position_of(
    report: Report,
    request: Request,
    files: SettingsFiles,
    history: PlanHistory,
    today: date,
    *,
    is_forecast: bool = False,
) -> Position:
    """A forecast starts after the report unless it is told otherwise, and may be of days that are past."""
    panel = panel_of(report, request.empty_periods, today=today, days=_KEPT_DAYS[report.step])
    panel.require(request.kpi)
    if is_forecast and not request.start:
        request = request.model_copy(update={"start": (panel.periods[-1] + pd.Timedelta(days=1)).date()})
    # A key gains its platform when there are several, and earlier plans may have it without.
    local = report.objects["local_key"][~report.objects["local_key"].isin(report.objects.index)]
    former = {former: key for key, former in local.drop_duplicates(keep=False).items()}
    issued = history.of_campaign({*report.objects.index, *local[local.duplicated()]}, request.end, former)
    before = [plan for plan in issued if plan.period <= (request.plan_for or panel.periods[-1])]
    account = account_of(panel, files, request.overrules, before[-1] if before else None)
    warnings = list(account.warnings)
    if not issued and any(plan.end == request.end for plan in history.plans):
        warnings.append(
            "The plan history has plans that end on this day too, for other media objects. If those were renamed, only "
            "what this report shows counts as spent."
        )
    horizon = horizon_of(account, request, issued, today)
    if horizon.period.date() < today and not request.plan_for and not is_forecast:
        warnings.append(
            f"This plan is for {panel.label(horizon.period)}, which is past, and what was spent since is not counted. "
            + "Download a newer report"
            + f", or add --for {today} to set those budgets aside" * (today <= request.end)
            + "."
        )
    to_date = spend_to_date(account, request.budget, horizon.earlier, horizon.start)
    current = current_settings(account, request, horizon)
    warnings += [*horizon.warnings, *to_date.warnings, *current.warnings]
    return Position(account, horizon, current, to_date, set_aside(account, current, horizon) + to_date.unseen, warnings)


def next_plan(position: Position, request: Request) -> NextPlan:
    account, horizon, current = position[:3]
    left, warnings = position.left_of(request.budget), list(position.warnings)
    allotment = allot(account, current, request, horizon, left)
    if left > 0:
        warnings += cautions(account, current, allotment, request, horizon, left / horizon.periods_left)
    else:
        start = (
            "" if request.start else f" Spend counts from {horizon.start}; if the campaign began later, add --start."
        )
        if (is_idle := np.isin(current.holder_status, (status.DORMANT, status.NEVER))).any():
            start += f" Make sure that what is idle is paused too: {some_of(account.holders['name'][is_idle])}."
        warnings.append(f"The budget is used up, so the plan is to pause everything, unless you raise --budget.{start}")
    nodes = nodes_of(account, current, allotment, request, account.panel.label(horizon.period), left == 0)
    return NextPlan(request, position, allotment, nodes, left, warnings)


def issued_from(plan: NextPlan) -> Issued:
    """What the history keeps of a plan."""
    (account, horizon, current, to_date, *_), allotment = plan.position, plan.allotment
    holders, objects = account.holders.index, account.objects.index

    def known(keys: pd.Index, values: np.ndarray) -> dict[str, float]:
        return {key: value for key, value in zip(keys, values.tolist(), strict=True) if math.isfinite(value)}

    def told_by(keys: pd.Index, setting: Setting, *sources: str) -> dict[str, float]:
        return known(keys, np.where(np.isin(setting.source, sources), setting.current, np.nan))

    budgets = known(holders, np.where(allotment.is_to_pause, 0.0, allotment.budgets))
    is_known_bid = (current.bid_unit != "auto") & (current.bid.source != ESTIMATE)
    bids = known(objects, np.where(np.isnan(allotment.bids) & is_known_bid, current.bid.current, allotment.bids))
    totals = plan.nodes[plan.nodes["budget_type"] == LIFETIME]
    totals = totals[account.holders["is_type_guessed"].to_numpy()[totals["position"]] == 0]
    additions = {
        "media_objects": list(objects) if budgets.keys() != set(objects) else [],
        "per_click": [key for key in objects[current.bid_unit == "cpc"] if key in bids],
        "lifetime_budget": known(
            totals["media_object"], (totals["budget"].fillna(totals["current_budget"]) * totals["rate"]).to_numpy()
        ),
    }
    return Issued(
        step=account.panel.report.step,
        period=horizon.period.to_pydatetime(),
        start=horizon.start,
        end=plan.request.end,
        campaign_budget=plan.request.budget,
        budget=budgets,
        bid=bids,
        known_budget=told_by(holders, current.budget, REPORT, SETTINGS_FILE),
        known_bid=told_by(objects, current.bid, REPORT, SETTINGS_FILE),
        guessed_bid=told_by(objects, current.bid, ESTIMATE),
        spend=to_date.news,
        **{name: value for name, value in additions.items() if value},  # type: ignore[arg-type]
    )
