"""Which columns say when a row's delivery happened."""

import re

from skott_ray.planner.reports.casting import Casting
from skott_ray.planner.reports.options import ReadOptions
from skott_ray.planner.reports.vocabulary import TIERS
from skott_ray.support.tables.dates import parse_hour, parse_stamp
from skott_ray.support.tables.text import shorten

_COARSE = ("week", "month", "quarter", "year")


def cast_time(casting: Casting, options: ReadOptions) -> bool:
    """Cast the date and the hour, and say whether the date was taken from the start of a range."""
    columns, is_dated = casting.columns, casting.holds(parse_stamp)
    # An hour column that holds whole timestamps is the date.
    if "hour" in columns and is_dated(columns["hour"]):
        columns["date"] = columns.pop("hour")
    casting.cast("date", is_dated)
    date_is_start = False
    if "date" not in columns and (starts := casting.matches("start", is_dated)):
        columns["date"], date_is_start = starts[0][0], True
    if "date" not in columns:
        _cast_split_date(casting)
    else:
        _cast_end(casting)
        if options.period is None and any(casting.could_be(columns["date"], role) for role in _COARSE):
            casting.faults.append(_too_coarse(casting, columns["date"]))
    casting.cast("hour", casting.holds(lambda text: parse_hour(text) is not None))
    if "hour" not in {*columns, *casting.unused}:
        for column in filter(casting.holds(bool), casting.free(TIERS["hour"][0].keys)):
            casting.findings.warnings.append(
                f"{casting.table.headers[column]!r} is not used, as it does not hold hours such as 7 or 07:00."
            )
    return date_is_start


def _cast_end(casting: Casting) -> None:
    """If the date is the start of a range, however it was chosen, the range's end has to be checked."""
    date, is_dated = casting.columns["date"], casting.holds(parse_stamp)
    twins = [at for tier in casting.matches("start", is_dated) for at in tier if casting.table.same(at, date)]
    if casting.could_be(date, "start"):
        casting.cast("end", is_dated)
    elif twins:
        # A plain "End date" would be the end of the flight.
        casting.cast("end", is_dated, TIERS["end"][:1])


def _too_coarse(casting: Casting, column: int) -> str:
    return (
        f"{casting.table.name} has a row for each {casting.table.headers[column]!r}, and weekly, monthly or "
        "quarterly rows are too coarse. Export it again by day or by hour."
    )


def _cast_split_date(casting: Casting) -> None:
    name, headers = casting.table.name, casting.table.headers
    days = casting.matches("date", casting.holds(lambda text: re.fullmatch(r"[0-3]?\d", text)))
    days = [columns for columns in days if not casting.could_be(columns[0], "hour")]
    months, years = casting.matches("month"), casting.matches("year")
    unread = [at for tier in casting.matches("date", casting.holds(bool)) for at in tier]
    unread = [at for at in unread if not casting.could_be(at, "hour")]
    if days and months and years:
        casting.columns |= {"date": days[0][0], "month": months[0][0], "year": years[0][0]}
    elif days and months:
        casting.faults.append(f"{name} gives months and days but no year. Add a Year column, or export whole dates.")
    elif coarse := [tier[0] for role in _COARSE for tier in casting.matches(role)]:
        casting.faults.append(_too_coarse(casting, coarse[0]))
    elif unread:
        example = next(filter(None, casting.sample.cells(unread[0]).texts), "")
        casting.faults.append(
            f"{name}: the column {headers[unread[0]]!r} holds {shorten(example)!r}, which is not a "
            "date. Weekly or monthly rows are too coarse, and a date needs its year. Export it again by day or "
            "by hour with dates such as 2026-03-11, or name another column with --column date=HEADER."
        )
    else:
        casting.faults.append(
            f"{name} has no date column. Export it again by day or by hour, "
            "or name the column with --column date=HEADER."
        )
