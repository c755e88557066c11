"""Placing each row of a report in an hour or a day, and noticing dates that are weeks, months or mistakes.

As in `tables.dates`, days are counted since 1970 and times in seconds, here always on the report's own clock.
"""

import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from skott_ray.errors import InputError
from skott_ray.planner.reports.options import ReadOptions, Step
from skott_ray.planner.reports.report import Findings
from skott_ray.planner.reports.roles import Roles
from skott_ray.support.tables.dates import (
    DAY,
    HOUR,
    ParsedDate,
    order_of_consecutive_days,
    parse_date,
    parse_hour,
    possible_orders,
    to_date,
)
from skott_ray.support.tables.table import Cells, Table

PERIOD_SECONDS = {"hour": HOUR, "day": DAY}

_MONDAY_OR_SUNDAY = (0, 6)
# So many gaps of whole weeks are no coincidence, even if no two dates are a single week apart.
_MIN_WHOLE_WEEK_GAPS = 4
_MAX_STRAY_FRACTION = 0.01
_MIN_STRAY_GAP_DAYS = 90


@dataclass(frozen=True)
class Periods:
    """The period of each row of delivery."""

    starts: np.ndarray
    """The start of each row's period, in seconds since 1970."""
    step: Step
    utc_offset: int | None = None
    """The offset of the report's clock in seconds, if it is hourly and says."""
    ends_early: bool = False
    """Whether hours were summed into days, and the last day lacks its last hours."""
    date_order: str | None = None
    """The order of day and month, if the user or the dates showed it."""


@dataclass(frozen=True)
class _Dates:
    """The dates of some rows of a table, with each distinct value held once."""

    rows: np.ndarray
    values: list[ParsedDate]
    codes: np.ndarray
    """The position in `values` of each row's date."""

    def first_row(self, is_value: np.ndarray) -> int:
        """Return the first row whose date is in a mask over `values`."""
        return int(self.rows[is_value[self.codes].argmax()])


class DateColumn:
    """The date column of a report, with its hour column if it has one.

    Attributes:
        is_dated: A mask of the table's rows that hold a date.
    """

    def __init__(self, table: Table, roles: Roles, options: ReadOptions, findings: Findings) -> None:
        self.table = table
        self.roles = roles
        self.options = options
        self.findings = findings
        self.column = roles.columns["date"]
        self._cells = self._read_cells()
        self._parsed = {text: parse_date(text) for text in self._cells.texts}
        self.is_dated = self._cells.where(self._parsed.get)

    def periods(self, rows: np.ndarray) -> Periods:
        """Return the periods of some dated rows. Raises InputError if the dates are ambiguous or too coarse."""
        cells = self._cells.take(rows)
        dates = _Dates(rows, [parsed for parsed in map(self._parsed.get, cells.texts) if parsed], cells.codes)
        order = self._choose_order(dates)
        is_order_shown = self.options.date_order or any(parsed.needs_order for parsed in dates.values)
        return replace(self._place(dates, order), date_order=order if is_order_shown else None)

    def _read_cells(self) -> Cells:
        """Return the date's cells, joining year, month and day if they are in three columns."""
        if "year" not in self.roles.columns:
            return self.table.cells(self.column)
        parts = [self.table.columns[self.roles.columns[role]].cast(pa.string()) for role in ("year", "month", "date")]
        return Cells.encode(pc.binary_join_element_wise(*parts, "-"))

    def _choose_order(self, dates: _Dates) -> str:
        """Return the order of day and month, which every date must fit."""
        stated = self.options.date_order
        orders = [stated] if stated else possible_orders(dates.values)
        if len(orders) > 1:
            return self._resolve_ambiguous_order(dates, orders)
        if not orders:
            # No order fits every date. Go by the first, so that the error names one that differs.
            orders = list(next(parsed for parsed in dates.values if parsed.needs_order).days)
        order = orders[0]
        is_unfit = np.array([parsed.day(order) is None for parsed in dates.values])
        if is_unfit.any():
            advice = "Check --date-order." if stated else "The file mixes orders; write every date like 2026-03-11."
            problem = f"is not a date in {order} order. {advice}"
            raise self.table.cell_error(dates.first_row(is_unfit), self.column, problem)
        return order

    def _resolve_ambiguous_order(self, dates: _Dates, orders: list[str]) -> str:
        """Return the order that makes the dates consecutive days, with a warning, or else raise InputError."""
        chosen = order_of_consecutive_days(dates.values, orders)
        if chosen:
            self.findings.warnings.append(
                f"The dates are ambiguous: day or month could come first. They were read as {chosen}, the only order "
                "that makes them consecutive days. --date-order settles it."
            )
            return chosen
        is_ambiguous = [len({parsed.day(order) for order in orders}) > 1 for parsed in dates.values]
        first = is_ambiguous.index(True)
        readings = [f"--date-order {order} for {to_date(dates.values[first].days[order]):%d %B %Y}" for order in orders]
        problem = f"is ambiguous: day or month could come first. Pass {' or '.join(readings)}."
        raise self.table.cell_error(dates.first_row(np.arange(len(dates.values)) == first), self.column, problem)

    def _place(self, dates: _Dates, order: str) -> Periods:
        """Decide between hours and days, and return the period of each row."""
        days = np.array([parsed.day(order) for parsed in dates.values], dtype=np.int64)
        seconds = np.array([parsed.seconds or 0 for parsed in dates.values], dtype=np.int64)
        times = days * DAY + seconds
        ends_show_days = False
        if "end" in self.roles.columns:
            ends_show_days = self._check_range_ends(dates.rows, times[dates.codes], order)

        requested = self.options.period
        if requested == "day":
            return Periods(days[dates.codes] * DAY, "day", ends_early=self._ends_early(days, seconds, dates))
        if "hour" in self.roles.columns:
            return Periods(days[dates.codes] * DAY + self._read_hours(dates.rows), "hour")
        if requested == "hour" and all(parsed.seconds is None for parsed in dates.values):
            raise InputError(f"{self.table.name} has no hours. Leave out --period, or pass --column hour=HEADER.")
        if requested == "hour" or _is_hourly(times):
            return self._place_in_hours(times, dates)
        days = self._local_days(days, seconds, dates)
        if not ends_show_days:
            self._check_spacing(days)
        return Periods(days[dates.codes] * DAY, "day")

    def _ends_early(self, days: np.ndarray, seconds: np.ndarray, dates: _Dates) -> bool:
        """Return whether the rows are hourly and the last day lacks its last hours."""
        try:
            times = self._read_hours(dates.rows) if "hour" in self.roles.columns else seconds[dates.codes]
        except InputError:  # --period day is also the way past hours that cannot be read
            return False
        return stops_early(days[dates.codes], times)

    def _check_range_ends(self, rows: np.ndarray, starts: np.ndarray, order: str) -> bool:
        """Raise InputError for a row whose range is longer than a day. Returns whether every row has a valid end."""
        column = self.roles.columns["end"]
        cells = self.table.cells(column).take(rows)
        values = [parse_date(text) or ParsedDate({}) for text in cells.texts]
        ends = np.array([(parsed.day(order) or 0) * DAY + (parsed.seconds or 0) for parsed in values])[cells.codes]
        # A range that ends at the next midnight is one day, except on Meta, where the last day belongs to it.
        max_length = DAY - 1 if self.roles.platform == "meta" else DAY + HOUR
        is_too_long = ends - starts > max_length
        if is_too_long.any():
            problem = "ends a range of several days, which is too coarse. Export the report again by day or by hour."
            raise self.table.cell_error(int(rows[is_too_long.argmax()]), column, problem)
        return bool((ends >= starts).all())

    def _read_hours(self, rows: np.ndarray) -> np.ndarray:
        """Return the start of each row's hour in seconds since midnight, from the hour column."""
        column = self.roles.columns["hour"]
        cells = self.table.cells(column).take(rows)
        hours = np.array([-1 if seconds is None else seconds // HOUR for seconds in map(parse_hour, cells.texts)])
        if hours.min() < 0:
            problem = "is not an hour. Write it like 7 or 07:00, or pass --period day to do without hours."
            raise self.table.cell_error(int(rows[(hours[cells.codes] < 0).argmax()]), column, problem)
        if hours.max() == 24 and hours.min() > 0:
            self.findings.warnings.append("The hours run to 24, so hour 1 was read as the one that starts at midnight.")
            hours -= 1
        return hours[cells.codes] * HOUR

    def _place_in_hours(self, times: np.ndarray, dates: _Dates) -> Periods:
        """Put every time on the clock of the latest row, so that a clock change neither repeats nor skips an hour."""
        has_offset = np.array([parsed.offset is not None for parsed in dates.values])
        utc_offset = None
        if has_offset.any() and not _are_hour_ranges(dates.values):
            if not has_offset.all():
                problem = "has no UTC offset, though other rows have one. Write all the times one way."
                raise self.table.cell_error(dates.first_row(~has_offset), self.column, problem)
            offsets = np.array([parsed.offset for parsed in dates.values], dtype=np.int64)
            utc_times = times - offsets
            utc_offset = int(offsets[utc_times.argmax()])
            times = utc_times + utc_offset
            if (offsets != utc_offset).any():
                self.findings.notes.append(
                    "The clock changes within the report. "
                    f"Hours are given at UTC{utc_offset / HOUR:+g}, like the latest."
                )
        if len(np.unique(times // HOUR)) < len(np.unique(times)):
            self.findings.notes.append("Rows finer than an hour were summed into hours.")
        return Periods((times // HOUR * HOUR)[dates.codes], "hour", utc_offset)

    def _local_days(self, days: np.ndarray, seconds: np.ndarray, dates: _Dates) -> np.ndarray:
        """Return the day that each distinct date stands for, and warn if daily dates come with a time."""
        if not seconds.any():
            return days
        # Midnight east of Greenwich is the evening before in UTC.
        is_utc = np.array([parsed.offset == 0 for parsed in dates.values])
        is_evening_before = is_utc & (seconds > DAY // 2) & (seconds % 1800 == 0)
        remark = " that start at that time in UTC" if is_evening_before.any() else ""
        self.findings.warnings.append(
            f"There is one time a day, so rows were read as whole days{remark}. "
            "If they are single hours, pass --period hour."
        )
        return days + is_evening_before

    def _check_spacing(self, days: np.ndarray) -> None:
        """Raise InputError if the days are spaced like weeks, months or quarters, and warn if they might be."""
        step = _detect_coarse_step(days)
        if step:
            raise InputError(
                f"{self.table.name} has {step} rows, which are too coarse. Export it again by day or by hour. "
                "Only if each row holds the figures of that one day, pass --period day."
            )
        gaps = np.diff(np.unique(days))
        if (gaps >= 7).all() and (len(gaps) or to_date(days[0]).day == 1):
            self.findings.warnings.append(
                "No two dates are within a week of each other. Each row was read as one day; if it holds a week "
                "or a month, export the report again by day."
            )


def last_day_in_titles(titles: Iterable[str]) -> date | None:
    """Return the last day of a title such as "October 15, 2026 - December 23, 2026", if it has only one reading."""
    for title in titles:
        _, *ends = re.split(r" (?:-|–|~|to) |[～–]", title.strip('", ;|'))
        parsed = parse_date(ends[-1].strip()) if ends else None
        days = set(parsed.days.values()) if parsed else set()
        if len(days) == 1:
            return to_date(days.pop())
    return None


def stops_early(days: np.ndarray, times: np.ndarray) -> bool:
    """Return whether hourly rows stop earlier on the last day than on the others, given each one's day and time."""
    is_last_day = days == days.max()
    usual_end = 23 * HOUR if is_last_day.all() else times[~is_last_day].max()
    return bool(np.ptp(times) > HOUR and times[is_last_day].max() < usual_end)


def find_stray_dates(starts: np.ndarray) -> np.ndarray | None:
    """Return a mask of the few rows that lie further from the rest than the rest is long, or None if none does."""
    first = starts.min()
    if starts.max() - first <= _MIN_STRAY_GAP_DAYS * DAY:
        return None
    days = (starts - first) // DAY
    counts = np.bincount(days)
    used_days = np.flatnonzero(counts)
    rows_so_far = np.cumsum(counts[used_days])

    # The bulk is what is left without a few rows at either end: 1% of them, or one row in a file of ten or more.
    few = max(_MAX_STRAY_FRACTION * len(starts), min(1, len(starts) // 10))
    bulk_start = np.searchsorted(rows_so_far, few, side="right")
    bulk_end = np.searchsorted(rows_so_far, len(starts) - few)
    is_break = np.diff(used_days) > max(used_days[bulk_end] - used_days[bulk_start], _MIN_STRAY_GAP_DAYS)
    if not is_break.any():
        return None
    runs = np.concatenate([[0], np.cumsum(is_break)])
    kept_days = used_days[runs == runs[bulk_start]]
    return (days < kept_days[0]) | (days > kept_days[-1])


def _is_hourly(times: np.ndarray) -> bool:
    """Return whether there is more than one time a day. Daily times may shift by an hour when the clocks change."""
    times = np.unique(times)
    if not (times % DAY).any():
        return False
    gaps = np.diff(times)
    is_whole_days = (gaps >= DAY - HOUR) & ((gaps + HOUR) % DAY <= 2 * HOUR)
    return len(times) == 1 or not is_whole_days.all()


def _are_hour_ranges(dates: list[ParsedDate]) -> bool:
    """Return whether the offsets are really ends of ranges: 07:00-08:00 looks like one until 08:00-09:00 follows."""
    lengths = {(-parsed.offset - (parsed.seconds or 0)) % DAY for parsed in dates if parsed.offset is not None}
    return len({parsed.offset for parsed in dates}) > 1 and lengths <= {HOUR, HOUR - 60}


def _detect_coarse_step(days: np.ndarray) -> str | None:
    """Return "weekly", "monthly" or "quarterly" if the days are spaced so. A few scattered days are none of them."""
    days = np.unique(days)
    if len(days) < 2:
        return None
    # The first week or month of a report is often partial, and dated by its first day in the report.
    if len(days) > 3 and days[1] - days[0] < days[2] - days[1]:
        days = days[1:]
    gaps = np.diff(days)
    dates = [to_date(day) for day in days]

    on_month_edges = all(each.day == 1 for each in dates) or all(to_date(day + 1).day == 1 for day in days)
    on_same_day = len({each.day for each in dates}) == 1
    months_apart = ((gaps >= 28) & (gaps <= 31)).all()
    if on_month_edges or (months_apart and (on_same_day or len(gaps) > 1)) or (on_same_day and len(gaps) > 2):
        return "quarterly" if gaps.min() > 88 else "monthly"

    if (gaps % 7).any():
        return None
    single_weeks = int((gaps == 7).sum())
    is_unbroken = single_weeks == len(gaps) and (single_weeks > 1 or dates[0].weekday() in _MONDAY_OR_SUNDAY)
    return "weekly" if is_unbroken or single_weeks > 2 or len(gaps) >= _MIN_WHOLE_WEEK_GAPS else None
