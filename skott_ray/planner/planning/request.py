"""What the advertiser asks of a plan, and reading the report for it."""

import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from datetime import date, datetime
from pathlib import Path
from typing import Annotated, Any

import pandas as pd
import pyarrow as pa
from pydantic import Field

from skott_ray.errors import InputError
from skott_ray.planner.account.state import AccountOptions
from skott_ray.planner.platforms.facts import find_platform
from skott_ray.planner.reports import Report, summed_into_days
from skott_ray.support.settings import NonNegative, Positive


class PlanRequest(AccountOptions):
    """The options of `plan` and `forecast`. Each is the command-line option of the same name."""

    budget: Positive
    end: date
    start: date | None = None
    plan_for: datetime | None = None
    algorithm: str = "dual"
    max_change: Annotated[Positive, Field(le=10)] = 0.2
    min_bid: Positive | None = None
    max_bid: Positive | None = None
    min_budget: NonNegative | None = None
    max_budget: NonNegative | None = None
    max_cost_per_result: Positive | None = None

    def _checks(self) -> list[Callable[[], Iterator[str]]]:
        limits = (("min_bid", "max_bid"), ("min_budget", "max_budget"))
        return [*super()._checks(), self._check_dates, lambda: self._check_order(*limits)]

    def _check_dates(self) -> Iterator[str]:
        if self.start is not None and self.start > self.end:
            yield f"start: {self.start} is after the end, {self.end}; swap them"


def parse_request(**options: Any) -> PlanRequest:
    """Return the checked request. An option that is None takes its default, and a date may be of any usual type."""
    values = {name: value for name, value in options.items() if value is not None}
    for name in values.keys() & {"start", "end"}:
        if isinstance(values[name], datetime):
            values[name] = values[name].date()
    if isinstance(values.get("plan_for"), date):
        values["plan_for"] = pd.Timestamp(values["plan_for"]).to_pydatetime()
    return PlanRequest(**values)


def in_planning_periods(report: Report) -> Report:
    """Return the report in the periods that are to be planned.

    Search and social platforms take budgets by the day, so their hours are summed, unless hours were asked for.
    """
    pa.default_memory_pool().release_unused()  # what the file's text took, which NumPy could not reuse
    platforms = [find_platform(name) for name in report.objects["platform"].unique()]
    by_the_day = [platform.title for platform in platforms if platform.bidding == "auto"]
    if report.step == "day" or report.requested_step or not by_the_day:
        return report
    days = summed_into_days(report)
    warning = f"{by_the_day[0]} takes budgets by the day, so hours are summed into days. --period hour plans hours."
    return replace(days, warnings=[*days.warnings, warning])


def settings_sources(settings: Any) -> Sequence[Path | pd.DataFrame]:
    """Return what a caller passed as `settings`, as a list of paths and DataFrames."""
    if settings is None:
        return []
    sources = list(settings) if isinstance(settings, list | tuple) else [settings]
    for source in sources:
        if not isinstance(source, str | os.PathLike | pd.DataFrame):
            raise InputError(f"settings: must be a path, a DataFrame or a list of them (got {source!r:.60})")
    return [source if isinstance(source, pd.DataFrame) else Path(source) for source in sources]
