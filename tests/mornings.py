"""A month of mornings on the simulated accounts: download a report, plan with `plan`'s own code, and apply the plan."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from skott_ray import read_report
from skott_ray.campaign import Plan
from skott_ray.planner.account.plan_history import PlanHistory
from skott_ray.planner.account.settings import read_settings
from skott_ray.planner.planning.plan import plan_next_period, record_plan
from skott_ray.planner.planning.problem import build_problem
from skott_ray.planner.planning.request import parse_request

FIRST_DAY = pd.Timestamp("2026-02-02")  # a Monday


class Month(NamedTuple):
    """Each account's month. Budgets are by day, account and object, and begin with the buyer's last."""

    spend: np.ndarray
    results: np.ndarray
    budgets: np.ndarray
    planned: np.ndarray  # what the plans asked for
    warnings: list[str]

    @property
    def edited(self):
        """The fraction of the budgets that change on a day."""
        return (np.diff(self.budgets, axis=0) != 0).mean()

    @property
    def reversed(self):
        """The fraction of the edits that the next day's goes against."""
        moves = np.sign(np.diff(self.budgets, axis=0))
        return (moves[:-1] * moves[1:] < 0).sum() / max((moves[:-1] != 0).sum(), 1)


def download(accounts, days, row, shown):
    """One account's report. `shown` is "dated", "today's" for today's budget on every day, or "none"."""
    budgets, bids, spend, clicks = (np.array(each)[:, row] for each in zip(*days, strict=True))
    count, objects = spend.shape
    today = count - 1
    columns = {
        "Day": pd.date_range(FIRST_DAY, periods=count).repeat(objects),
        "Campaign": np.tile([f"Campaign {number:02}" for number in range(objects)], count),
        "Clicks": clicks.ravel(),
        "Cost": spend.ravel().round(2),
        "Conversions": np.ravel([accounts.conversions(day, today)[row] for day in range(count)]),
    }
    if shown != "none":
        columns["Budget"] = (budgets if shown == "dated" else np.tile(budgets[-1], count)).ravel()
    if accounts.has_bid.any():
        columns["Max. CPC"] = np.where(accounts.has_bid, bids, np.nan).ravel()
    if accounts.has_target.any():
        columns["Bid strategy type"] = np.tile(np.where(accounts.has_target, "Target CPA", "Maximize clicks"), count)
    return read_report(pd.DataFrame(columns), platform="google-ads")


def plan_mornings(accounts, shown="today's", applies=True, **options):
    """Four weeks under the buyer's settings, and then a plan each morning, with one history for each account."""
    kind = accounts.kind
    rows = len(accounts.size)
    days, planned, warnings = [], [], []
    totals = np.zeros((2, rows))
    histories = [PlanHistory() for _ in range(rows)]
    start = FIRST_DAY + pd.Timedelta(days=kind.history)
    request = parse_request(
        budget=accounts.budget,
        start=start,
        end=start + pd.Timedelta(days=kind.days - 1),
        kpi="conversions" if kind.conversion_rate else "clicks",
        **options,
    )
    for day in range(kind.history + kind.days):
        if day < kind.history:
            budgets, bids = (amounts.round(2) for amounts in accounts.buyers_plan(day))
        else:
            budgets, bids = budgets.copy(), bids.copy()
            for row, history in enumerate(histories):
                report = download(accounts, days, row, shown)
                plan = plan_next_period(build_problem(report, request, read_settings(), history))
                history.plans.append(record_plan(plan))
                warnings += plan.warnings
                table = plan.table
                planned.append(table["budget"])
                if applies:
                    is_edit = table["budget"].notna() & (table["budget"] != table["current_budget"])
                    budgets[row] = np.where(
                        table["status"] == "pause", 0, np.where(is_edit, table["budget"], budgets[row])
                    )
                    bids[row] = np.where(table["bid"].notna(), table["bid"], bids[row])
        spend, results, clicks = accounts.run(day, Plan(budgets, bids))
        days.append((budgets, bids, spend, clicks))
        totals += (day >= kind.history) * np.array([spend.sum(axis=1), results.sum(axis=1)])
    in_force = np.array([budgets for budgets, *_ in days[kind.history - 1 :]])
    return Month(*totals, in_force, np.reshape(planned, in_force[1:].shape), warnings)
