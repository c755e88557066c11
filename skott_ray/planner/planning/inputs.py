"""Reading all that a plan or a forecast starts from."""

import os
from collections.abc import Sequence
from dataclasses import fields, replace
from datetime import date, datetime
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from skott_ray.errors import InputError
from skott_ray.planner.planning.request import Request
from skott_ray.planner.platforms.facts import platform_named
from skott_ray.planner.reports import ReadOptions, Report
from skott_ray.planner.reports.api import read_report


def report_for_planning(source: Any, **options: Any) -> Report:
    """Search and social platforms take budgets by the day, so their hours are summed unless `period` says otherwise."""
    if isinstance(source, Report):
        if given := [name for name, value in options.items() if value]:
            raise InputError(f"{given[0]}: the report is read already; pass it to read_report")
        return source
    report = _read(source, options)
    platforms = [platform_named(name) for name in report.objects["platform"].unique()]
    daily = [platform.title for platform in platforms if platform.bidding == "auto"]
    if report.step == "day" or options.get("period") or not daily:
        return report
    report = _read(source, options | {"period": "day"})
    warning = f"{daily[0]} takes budgets by the day, so hours are summed into days. --period hour plans hours."
    return replace(report, warnings=[*report.warnings, warning])


def _read(source: Any, options: dict[str, Any]) -> Report:
    report = read_report(source, **options)
    pa.default_memory_pool().release_unused()  # what the file's text took, which NumPy could not reuse
    return report


def split_options(options: dict[str, Any]) -> tuple[Request, dict[str, Any]]:
    """The request among some keywords, and the reading options."""
    reading = {field.name for field in fields(ReadOptions)}
    asked = {name: value for name, value in options.items() if name not in reading and value is not None}
    for name in asked.keys() & {"start", "end", "plan_for"}:
        if isinstance(asked[name], pd.Timestamp):
            asked[name] = asked[name].to_pydatetime()
        if name != "plan_for" and isinstance(asked[name], datetime):
            asked[name] = asked[name].date()
        elif name == "plan_for" and type(asked[name]) is date:
            asked[name] = datetime.combine(asked[name], datetime.min.time())
    return Request(**asked), {name: options[name] for name in options.keys() & reading}


def settings_sources(settings: Any) -> Sequence[Path | pd.DataFrame]:
    listed = [] if settings is None else list(settings) if isinstance(settings, list | tuple) else [settings]
    if wrong := [each for each in listed if not isinstance(each, str | os.PathLike | pd.DataFrame)]:
        raise InputError(f"settings: must be a path, a DataFrame or a list of them (got {wrong[0]!r:.60})")
    return [each if isinstance(each, pd.DataFrame) else Path(each) for each in listed]
