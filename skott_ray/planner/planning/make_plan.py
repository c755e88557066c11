"""Planning from Python."""

import os
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

import pandas as pd

from skott_ray.planner.account.given import read_settings
from skott_ray.planner.account.plan_history import PlanHistory, read_history
from skott_ray.planner.planning.inputs import report_for_planning, settings_sources, split_options
from skott_ray.planner.planning.next_plan import next_plan, position_of


@dataclass(frozen=True, eq=False)
class AccountPlan:
    """The next period's budgets and bids."""

    table: pd.DataFrame
    """The rows and columns of PLAN.csv."""
    warnings: list[str]
    spent: float
    """Since the campaign's start."""
    left: float
    """The budget, less what is spent and what is set aside for figures that have not come."""


def make_plan(
    report: Any,
    *,
    budget: float,
    end: date | str,
    start: date | str | None = None,
    settings: Any = None,
    history: str | os.PathLike[str] | None = None,
    **options: Any,
) -> AccountPlan:
    """Plan the period after a report's last, as `skott-ray plan` does. Nothing is written.

    `report` is what `read_report` gives or takes. `settings` is a path, a DataFrame or a list of them, and is matched
    by name or id. `history` names a plan history, which is only read. The other keywords are the command's options,
    such as `kpi`, `bidding`, `max_change` and `plan_for`, and the reading options.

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
    request, reading = split_options({"budget": budget, "end": end, "start": start, **options})
    earlier = PlanHistory() if history is None else read_history(Path(history))
    files = read_settings(settings_sources(settings))
    plan = next_plan(
        position_of(report_for_planning(report, **reading), request, files, earlier, date.today()), request
    )
    return AccountPlan(plan.table.copy(), plan.warnings, plan.position.to_date.spent, plan.left)
