"""The next period's plan, and `make_plan`. Nothing here writes a file."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date, datetime
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from skott_ray.campaign import Auction, Bidding, Kpi
from skott_ray.errors import InputError
from skott_ray.planner.account.in_force import ESTIMATE, REPORT, SETTINGS_FILE, Setting
from skott_ray.planner.account.named_days import as_texts
from skott_ray.planner.account.plan_history import PlanHistory, PlanRecord, read_history
from skott_ray.planner.account.settings import read_settings
from skott_ray.planner.planning.allocation import Allocation, allocate
from skott_ray.planner.planning.forecast import Forecast, allocated_steps, roll_forward
from skott_ray.planner.planning.limits import Binding, InForce
from skott_ray.planner.planning.problem import PlanningProblem, build_problem
from skott_ray.planner.planning.proposals import Proposer, kernels_for
from skott_ray.planner.planning.request import in_planning_periods, parse_request, settings_sources
from skott_ray.planner.planning.table import new_lifetime_budgets, object_bids, plan_rows, table_columns
from skott_ray.planner.planning.warnings import plan_notes, plan_warnings
from skott_ray.planner.reports import Report
from skott_ray.planner.reports.api import read_report
from skott_ray.support.keywords import rejects_unknown_keywords


@dataclass(frozen=True, repr=False)
class NextPlan:
    """The allocation of the planned period, with all that the outputs say of it."""

    problem: PlanningProblem
    left: float  # of the budget
    allocation: Allocation
    rows: pd.DataFrame  # see `plan_rows`
    forecast: Forecast | None  # None if it was not asked for, or there is nothing to forecast from
    warnings: list[str]
    notes: list[str]

    @property
    def even_pace(self) -> float:
        """This period's even part of what is left."""
        return self.left / self.problem.horizon.periods_left()

    @property
    def table(self) -> pd.DataFrame:
        """The rows and columns of PLAN.csv."""
        return self.rows[table_columns(self.problem.request.kpi, is_converted=bool((self.rows["rate"] != 1).any()))]


def plan_next_period(problem: PlanningProblem, *, with_forecast: bool = False) -> NextPlan:
    """Return the plan for a problem, or raise InputError if its limits contradict its budget."""
    left = problem.money.left_of(problem.request.budget)
    proposer = Proposer(problem)
    forecast = None
    with kernels_for(problem, allocated_steps(problem) if with_forecast else 1):
        allocation = allocate(problem, proposer, 0, InForce.today(problem), left)
        if allocation.refusal:
            raise InputError(allocation.refusal)
        if with_forecast and left > 0 and problem.has_curve.any():
            forecast = roll_forward(problem, proposer, allocation, left)
    rows = plan_rows(problem, allocation, is_used_up=left == 0)
    warnings = problem.warnings + problem.doubts + plan_warnings(problem, allocation, left)
    return NextPlan(problem, left, allocation, rows, forecast, warnings, plan_notes(problem))


def record_plan(plan: NextPlan) -> PlanRecord:
    """Return what the history keeps of a plan."""
    problem = plan.problem
    state = problem.state
    owners = problem.account.owners
    objects = problem.account.objects.index
    allocation = plan.allocation

    def by_key(keys: Iterable[str], values: np.ndarray) -> dict[str, float]:
        return {key: value for key, value in zip(keys, values.tolist(), strict=True) if math.isfinite(value)}

    def from_sources(keys: pd.Index, setting: Setting, *sources: str) -> dict[str, float]:
        return by_key(keys, np.where(np.isin(setting.source, sources), setting.current, np.nan))

    # A budget of 0 asks the next plan to fund the object again, which a pause for poor results does not.
    if_paused = np.where(allocation.budget_binding == Binding.NOT_WORTH_IT, state.budget.current, 0.0)
    budgets = by_key(owners.keys, np.where(allocation.is_paused, if_paused, allocation.budgets))
    new_bids = object_bids(problem, allocation)
    is_known_bid = (state.bid_unit != "auto") & (state.bid.source != ESTIMATE)
    bids = by_key(objects, np.where(np.isnan(new_bids) & is_known_bid, state.bid.current, new_bids))
    totals = new_lifetime_budgets(problem, allocation)
    totals = np.where(np.isnan(totals), state.total.current, totals)
    # Fields with defaults are written only where they are needed.
    optional: dict[str, Any] = {
        "media_objects": list(objects) if budgets.keys() != set(objects) else [],
        "guessed_budget": from_sources(owners.keys, state.budget, ESTIMATE),
        "per_click": [key for key in objects[state.bid_unit == "cpc"] if key in bids],
        "lifetime_budget": by_key(owners.keys, np.where(owners.is_lifetime & ~owners.is_type_guessed, totals, np.nan)),
    }
    return PlanRecord(
        step=problem.account.panel.report.step,
        period=problem.horizon.period.to_pydatetime(),
        start=problem.horizon.start,
        end=problem.request.end,
        campaign_budget=problem.request.budget,
        budget=budgets,
        bid=bids,
        known_budget=from_sources(owners.keys, state.budget, REPORT, SETTINGS_FILE),
        known_bid=from_sources(objects, state.bid, REPORT, SETTINGS_FILE),
        guessed_bid=from_sources(objects, state.bid, ESTIMATE),
        spend=problem.money.new_daily_spend,
        **{name: value for name, value in optional.items() if value},
    )


@dataclass(frozen=True, eq=False)
class AccountPlan:
    """The next period's budgets and bids, as `make_plan` returns them.

    Attributes:
        table: The rows and columns of PLAN.csv, with a row for each budget and each bid.
        warnings: What to check before the plan is applied.
        spent: The money that was spent since the campaign's start.
        left: The budget, less what is spent and what is set aside for figures that have not come.
        notes: What to know of the goal, such as that brand campaigns' results may not be incremental.
    """

    table: pd.DataFrame
    warnings: list[str]
    spent: float
    left: float
    notes: list[str] = field(default_factory=list)


@rejects_unknown_keywords
def make_plan(
    report: Any,
    *,
    budget: float,
    end: date | str | None = None,
    start: date | str | None = None,
    monthly: bool = False,
    settings: Any = None,
    history: str | os.PathLike[str] | None = None,
    plan_for: datetime | date | str | None = None,
    algorithm: str = "dual",
    kpi: Kpi | None = None,
    max_change: float = 0.2,
    min_change: float | None = None,
    min_budget: float | None = None,
    max_budget: float | None = None,
    min_bid: float | None = None,
    max_bid: float | None = None,
    max_cost_per_result: float | None = None,
    target_cpa: float | None = None,
    target_roas: float | str | None = None,
    budgets_only: bool = False,
    bidding: Bidding | None = None,
    budget_level: Literal["campaign", "own"] | None = None,
    budget_type: Literal["daily", "lifetime"] | None = None,
    auction: Auction = "second-price",
    lag: float | None = None,
    ignore: str | Sequence[str] | None = None,
    events: str | Sequence[str] | None = None,
    last_period: Literal["auto", "complete", "partial"] = "auto",
    empty_periods: Literal["auto", "missing", "zero"] = "auto",
    platform: str | None = None,
    currency: str | None = None,
    rates: Mapping[str, float] | None = None,
    columns: Mapping[str, str] | None = None,
    overlap: str | None = None,
    period: Literal["hour", "day"] | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    money_unit: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    sheet: str | None = None,
) -> AccountPlan:
    """Plan the period after a report's last, as `skott-ray plan` does. Nothing is written.

    The keywords from `platform` on say how to read the report, and cannot be given with one that is read already.

    Args:
        report: A `Report`, or anything that `read_report` takes.
        budget: The whole campaign's money, with what is spent already.
        end: The campaign's last day. It is needed unless the budget is `monthly`.
        start: Its first day. By default it is that of the last plan in `history`, or else the report's.
        monthly: Whether `budget` is that of the calendar month of the plan, in place of `start` and `end`.
        settings: A platform's export or a table of current budgets, bids and limits: a path, a DataFrame or a list.
        history: The path of a plan history. It is only read.
        plan_for: The period to plan, when the report lags. The budgets of those between are set aside.
        algorithm: A recipe such as "dual" or "skott", or "module:Class".
        kpi: The result to maximize: "clicks", "conversions" or "value". By default clicks, or what a target implies.
        max_change: The largest step of a budget or a bid: 0.2 is 20%.
        min_change: The smallest edit worth making. By default 0.1 for a day's plan, and 0 for an hour's.
        min_budget: The smallest amount of every budget, in one period.
        max_budget: The greatest amount of every budget, in one period.
        min_bid: The smallest amount of every bid, in its own unit.
        max_bid: The greatest amount of every bid, in its own unit.
        max_cost_per_result: A cap on the cost per result from now on. Only `dual` obeys it.
        target_cpa: That cap, with conversions as the KPI.
        target_roas: A floor under value over spend, such as 4 or "400%", with value as the KPI.
        budgets_only: Whether to leave bids alone.
        bidding: "auto" if the platform bids, or "cpc" or "cpm". By default it is detected.
        budget_level: Whether the "campaign" owns an ad group's budget, or each has its "own". By default it is
            detected.
        budget_type: Whether the stated budgets are "daily" or "lifetime". By default it is detected.
        auction: "second-price" or "first-price", for CPM bids.
        lag: A conversion's mean delay in days. By default it is measured.
        ignore: Days that are not learned from, each as `"2026-11-27..2026-11-30"`. Their spend still counts.
        events: Days with a multiple of the usual results for the same spend, each as `"2026-12-26..2026-12-28=2"`.
            They draw more or less of the money.
        last_period: Whether the report's last period was "complete" or "partial". "auto" detects that.
        empty_periods: Whether a period with nothing at all is "missing" or "zero". "auto" detects that.
        platform: The platform of the rows that name none, such as "google-ads".
        currency: The plan's currency.
        rates: What one unit of each other currency is worth in the plan's.
        columns: The header for a role, as in `{"spend": "Media cost"}`.
        overlap: Whether equal names in several reports are the "same" media objects or "apart".
        period: Whether to plan an "hour" or a "day".
        date_order: The order of day, month and year, such as "dmy".
        decimal: The decimal mark.
        money_unit: What the file counts money in: "units", "cents" or "micros".
        encoding: The file's text encoding.
        separator: The character between the cells of a text file.
        sheet: The sheet of a workbook.

    Returns:
        The plan's table and its warnings, with the money that is spent and left.

    Raises:
        InputError: An input cannot be read or is ambiguous, or the limits contradict the budget. The message names the
            way out.

    Examples:
        >>> import pandas as pd
        >>> days = pd.date_range("2026-03-02", periods=14).repeat(2)
        >>> report = pd.DataFrame({"Day": days, "Campaign": ["Boots", "Hats"] * 14, "Clicks": [200, 50] * 14})
        >>> report = report.assign(Cost=100.0, Budget=100.0)
        >>> plan = make_plan(report, budget=2800, start="2026-03-16", end="2026-03-29", platform="google-ads")
        >>> plan.table[["name", "current_budget", "budget_change_pct"]].round()
            name  current_budget  budget_change_pct
        0  Boots           100.0               20.0
        1   Hats           100.0              -20.0
    """
    request = parse_request(
        budget=budget,
        end=end,
        start=start,
        monthly=monthly,
        plan_for=plan_for,
        algorithm=algorithm,
        kpi=kpi,
        max_change=max_change,
        min_change=min_change,
        min_budget=min_budget,
        max_budget=max_budget,
        min_bid=min_bid,
        max_bid=max_bid,
        max_cost_per_result=max_cost_per_result,
        target_cpa=target_cpa,
        target_roas=target_roas,
        budgets_only=budgets_only,
        bidding=bidding,
        budget_level=budget_level,
        budget_type=budget_type,
        auction=auction,
        lag=lag,
        ignore=as_texts(ignore),
        event=as_texts(events),
        last_period=last_period,
        empty_periods=empty_periods,
    )
    reading: dict[str, Any] = {
        "platform": platform,
        "currency": currency,
        "rates": rates,
        "columns": columns,
        "overlap": overlap,
        "period": period,
        "date_order": date_order,
        "decimal": decimal,
        "money_unit": money_unit,
        "encoding": encoding,
        "separator": separator,
        "sheet": sheet,
    }
    plans = PlanHistory() if history is None else read_history(Path(history))
    files = read_settings(settings_sources(settings))
    if not isinstance(report, Report):
        report = read_report(report, **reading)
    elif given := [name for name, value in reading.items() if value]:
        raise InputError(f"{given[0]}: the report is read already; pass it to read_report")
    problem = build_problem(in_planning_periods(report), request, files, plans)
    plan = plan_next_period(problem)
    return AccountPlan(plan.table.copy(), plan.warnings, problem.money.spent, plan.left, plan.notes)
