"""What the advertiser asks of a plan, and reading the report for it."""

import math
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
from skott_ray.support.settings import Flag, NonNegative, Positive

_KPI_OF_TARGET = {"target_cpa": "conversions", "target_roas": "value"}
_ROAS_IN_PERCENT = 50  # few accounts get this much back, and many buyers write 400 for 400%


class PlanRequest(AccountOptions):
    """The options of `plan` and `forecast`. Each is the command-line option of the same name."""

    budget: Positive
    end: date = date.max  # `in_month_of` sets it, if the budget is monthly
    monthly: Flag = False
    start: date | None = None
    plan_for: datetime | None = None
    algorithm: str = "dual"
    max_change: Annotated[Positive, Field(le=10)] = 0.2
    min_change: NonNegative | None = None
    min_bid: Positive | None = None
    max_bid: Positive | None = None
    min_budget: NonNegative | None = None
    max_budget: NonNegative | None = None
    max_cost_per_result: Positive | None = None

    def _checks(self) -> list[Callable[[], Iterator[str]]]:
        limits = (("min_bid", "max_bid"), ("min_budget", "max_budget"), ("min_change", "max_change"))
        return [*super()._checks(), self._check_dates, lambda: self._check_order(*limits)]

    def _check_dates(self) -> Iterator[str]:
        stated = sorted(self.model_fields_set & {"start", "end"})
        if self.monthly and stated:
            yield f"{stated[0]}: a monthly budget runs for the calendar month of the plan; leave out one of the two"
        if not self.monthly and "end" not in stated:
            yield "end: is required: give the campaign's last day, or --monthly for a budget for each calendar month"
        if self.start is not None and self.start > self.end:
            yield f"start: {self.start} is after the end, {self.end}; swap them"

    def in_month_of(self, period: datetime) -> "PlanRequest":
        """Return the request for the calendar month in which a period lies."""
        month = pd.Period(period, "M")
        return self.model_copy(update={"start": month.start_time.date(), "end": month.end_time.date()})


def parse_request(**options: Any) -> PlanRequest:
    """Return the checked request. An option that is None takes its default, and a date may be of any usual type."""
    values = {name: value for name, value in options.items() if value is not None}
    values = _with_target_as_cost_cap(values)
    for name in values.keys() & {"start", "end"}:
        if isinstance(values[name], datetime):
            values[name] = values[name].date()
    if isinstance(values.get("plan_for"), date):
        values["plan_for"] = pd.Timestamp(values["plan_for"]).to_pydatetime()
    return PlanRequest(**values)


def _with_target_as_cost_cap(options: dict[str, Any]) -> dict[str, Any]:
    """Return the options with `target_cpa` or `target_roas` replaced by the KPI and the cap that it stands for."""
    caps = [name for name in ("max_cost_per_result", *_KPI_OF_TARGET) if name in options]
    if len(caps) > 1:
        raise InputError(f"{caps[1]}: cannot be given together with --{caps[0].replace('_', '-')}; keep one")
    if not caps or caps[0] not in _KPI_OF_TARGET:
        return options
    name = caps[0]
    kpi = _KPI_OF_TARGET[name]
    if options.get("kpi", kpi) != kpi:
        raise InputError(f"{name}: is a target for {kpi}, but the KPI is {options['kpi']}; leave out --kpi")
    text = str(options[name]).strip()
    is_percent = name == "target_roas" and text.endswith("%")
    target = pd.to_numeric(text.removesuffix("%") if is_percent else text, errors="coerce")
    if not 0 < target < math.inf:
        raise InputError(f"{name}: must be a number above 0 (got {text!r})")
    if name == "target_roas" and not is_percent and target >= _ROAS_IN_PERCENT:
        raise InputError(f"{name}: {text} may be meant in percent; write {text}% if so, and else {100 * target:g}%")
    cap = target if name == "target_cpa" else (100 if is_percent else 1) / target
    others = {key: value for key, value in options.items() if key != name}
    return others | {"kpi": kpi, "max_cost_per_result": float(cap)}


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
