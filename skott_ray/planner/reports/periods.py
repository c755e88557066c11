"""Placing each row in an hour or a day."""

from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from skott_ray.errors import InputError
from skott_ray.planner.reports.findings import Findings
from skott_ray.planner.reports.options import ReadOptions, Step
from skott_ray.planner.reports.roles import Roles
from skott_ray.planner.reports.spacing import coarse_step
from skott_ray.support.tables.dates import (
    DAY,
    HOUR,
    Stamp,
    order_of_unbroken_run,
    parse_hour,
    parse_stamp,
    possible_orders,
    to_date,
)
from skott_ray.support.tables.table import Cells, Table

PERIOD_SECONDS = {"hour": HOUR, "day": DAY}


@dataclass(frozen=True)
class Periods:
    starts: np.ndarray
    """The start of each row's period, in seconds since 1970 on the report's own clock."""
    step: Step
    utc_offset: int | None = None
    ends_early: bool = False
    order: str | None = None
    """The order of day and month, where the user or the dates showed it."""


class DateColumn:
    """The date column of a report. Each distinct value is parsed once."""

    def __init__(self, table: Table, roles: Roles, options: ReadOptions, findings: Findings) -> None:
        self.table, self.roles, self.options, self.findings = table, roles, options, findings
        self.column = roles.columns["date"]
        self._cells = self._date_cells()
        self._stamps = {text: parse_stamp(text) for text in self._cells.texts}
        self._has_ends = False  # whether every row was shown to be no longer than a day
        self.is_dated = self._cells.where(self._stamps.get)

    def periods(self, rows: np.ndarray) -> Periods:
        """The periods of some rows, all of which are dated."""
        cells = self._cells.take(rows)
        stamps = [stamp for text in cells.texts if (stamp := self._stamps[text])]
        order = self._order(stamps, cells, rows)
        is_shown = self.options.date_order or any("" not in stamp.days for stamp in stamps)
        return replace(self._placed(stamps, order, cells, rows), order=order if is_shown else None)

    def _placed(self, stamps: list[Stamp], order: str, cells: Cells, rows: np.ndarray) -> Periods:
        days = np.array([stamp.day(order) for stamp in stamps], dtype=np.int64)
        seconds = np.array([stamp.seconds or 0 for stamp in stamps], dtype=np.int64)
        if "end" in self.roles.columns:
            self._check_ranges(rows, (days * DAY + seconds)[cells.codes], order)

        wanted = self.options.period
        if "hour" in self.roles.columns and wanted != "day":
            return Periods(days[cells.codes] * DAY + self._hours(rows), "hour")
        if wanted == "hour" and all(stamp.seconds is None for stamp in stamps):
            raise InputError(f"{self.table.name} has no hours. Leave out --period, or pass --column hour=HEADER.")
        if wanted == "hour" or (wanted is None and _is_hourly(days * DAY + seconds)):
            return self._hourly(days * DAY + seconds, stamps, cells, rows)
        if wanted is None:
            days = self._daily(days, seconds, stamps)
            return Periods(days[cells.codes] * DAY, "day")
        return Periods(days[cells.codes] * DAY, "day", ends_early=self._ends_early(days, seconds, cells, rows))

    def _ends_early(self, days: np.ndarray, seconds: np.ndarray, cells: Cells, rows: np.ndarray) -> bool:
        """Whether hourly rows stop earlier on the last day than on the others."""
        try:
            times = self._hours(rows) if "hour" in self.roles.columns else seconds[cells.codes]
        except InputError:  # --period day is also the way past hours that cannot be read
            return False
        return stops_early(days[cells.codes], times)

    def _date_cells(self) -> Cells:
        if "year" not in self.roles.columns:
            return self.table.cells(self.column)
        parts = [self.table.columns[self.roles.columns[role]].cast(pa.string()) for role in ("year", "month", "date")]
        return Cells.of(pc.binary_join_element_wise(*parts, "-"))

    def _order(self, stamps: list[Stamp], cells: Cells, rows: np.ndarray) -> str:
        stated = self.options.date_order
        orders = [stated] if stated else possible_orders(stamps)
        if len(orders) > 1:
            return self._order_of_run(stamps, orders, cells, rows)
        order = orders[0] if orders else next(iter(next(stamp for stamp in stamps if "" not in stamp.days).days))
        unfit = np.array([stamp.day(order) is None for stamp in stamps])[cells.codes]
        if unfit.any():
            advice = "Check --date-order." if stated else "The file mixes orders; write every date like 2026-03-11."
            raise self.table.fault(int(rows[unfit.argmax()]), self.column, f"is not a date in {order} order. {advice}")
        return order

    def _order_of_run(self, stamps: list[Stamp], orders: list[str], cells: Cells, rows: np.ndarray) -> str:
        if order := order_of_unbroken_run(stamps, orders):
            self.findings.warnings.append(
                f"The dates are ambiguous: day or month could come first. They were read as {order}, the only order "
                "that makes them consecutive days. --date-order settles it."
            )
            return order
        at = next(at for at, stamp in enumerate(stamps) if len({stamp.day(order) for order in orders}) > 1)
        readings = [f"--date-order {order} for {to_date(stamps[at].days[order]):%d %B %Y}" for order in orders]
        problem = f"is ambiguous: day or month could come first. Pass {' or '.join(readings)}."
        raise self.table.fault(int(rows[(cells.codes == at).argmax()]), self.column, problem)

    def _check_ranges(self, rows: np.ndarray, starts: np.ndarray, order: str) -> None:
        column = self.roles.columns["end"]
        cells = self.table.cells(column).take(rows)
        stamps = [parse_stamp(text) or Stamp({}) for text in cells.texts]
        ends = np.array([(stamp.day(order) or 0) * DAY + (stamp.seconds or 0) for stamp in stamps])[cells.codes]
        # A range that ends at the next midnight is one day, except on Meta, where the last day belongs to it.
        too_long = ends - starts > (DAY - 1 if self.roles.platform == "meta" else DAY + HOUR)
        self._has_ends = bool((ends >= starts).all())
        if too_long.any():
            problem = "ends a range of several days, which is too coarse. Export the report again by day or by hour."
            raise self.table.fault(int(rows[too_long.argmax()]), column, problem)

    def _hours(self, rows: np.ndarray) -> np.ndarray:
        column = self.roles.columns["hour"]
        cells = self.table.cells(column).take(rows)
        hours = np.array([-1 if (time := parse_hour(text)) is None else time // HOUR for text in cells.texts])
        if hours.min() < 0:
            problem = "is not an hour. Write it like 7 or 07:00, or pass --period day to do without hours."
            raise self.table.fault(int(rows[(hours[cells.codes] < 0).argmax()]), column, problem)
        if hours.max() == 24 and hours.min() > 0:
            self.findings.warnings.append("The hours run to 24, so hour 1 was read as the one that starts at midnight.")
            hours -= 1
        return hours[cells.codes] * HOUR

    def _hourly(self, times: np.ndarray, stamps: list[Stamp], cells: Cells, rows: np.ndarray) -> Periods:
        """Put every time on one clock, that of the latest row, so that a clock change neither repeats nor skips."""
        has_offset = np.array([stamp.offset is not None for stamp in stamps])
        latest = None
        if has_offset.any() and not _are_hour_ranges(stamps):
            if not has_offset.all():
                problem = "has no UTC offset, though other rows have one. Write all the times one way."
                raise self.table.fault(int(rows[has_offset[cells.codes].argmin()]), self.column, problem)
            offsets = np.array([stamp.offset for stamp in stamps], dtype=np.int64)
            latest = int(offsets[(times - offsets).argmax()])
            times = times - offsets + latest
            if (offsets != latest).any():
                self.findings.notes.append(
                    f"The clock changes within the report. Hours are given at UTC{latest / HOUR:+g}, like the latest."
                )
        if len(np.unique(times // HOUR)) < len(np.unique(times)):
            self.findings.notes.append("Rows finer than an hour were summed into hours.")
        return Periods((times // HOUR * HOUR)[cells.codes], "hour", latest)

    def _daily(self, days: np.ndarray, seconds: np.ndarray, stamps: list[Stamp]) -> np.ndarray:
        if seconds.any():
            # Midnight east of Greenwich is the evening before in UTC.
            is_eve = np.array([stamp.offset == 0 for stamp in stamps]) & (seconds > DAY // 2) & (seconds % 1800 == 0)
            days = days + is_eve
            self.findings.warnings.append(
                "There is one time a day, so rows were read as whole days"
                + (" that start at that time in UTC" if is_eve.any() else "")
                + ". If they are single hours, pass --period hour."
            )
        if self._has_ends:
            return days
        if step := coarse_step(days):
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
        return days


def stops_early(days: np.ndarray, times: np.ndarray) -> bool:
    """Return whether hourly rows stop earlier on the last day than on the others, given each one's day and time."""
    is_last_day = days == days.max()
    usual_end = 23 * HOUR if is_last_day.all() else times[~is_last_day].max()
    return bool(np.ptp(times) > HOUR and times[is_last_day].max() < usual_end)


def _is_hourly(times: np.ndarray) -> bool:
    """Whether times are more than one a day. Daily times may shift by an hour when the clocks change."""
    times = np.unique(times)
    if not (times % DAY).any():
        return False
    gaps = np.diff(times)
    return len(times) == 1 or bool((gaps < DAY - HOUR).any() or ((gaps + HOUR) % DAY > 2 * HOUR).any())


def _are_hour_ranges(stamps: list[Stamp]) -> bool:
    """07:00-08:00 looks like a time with a UTC offset, until 08:00-09:00 follows it."""
    lengths = {(-stamp.offset - (stamp.seconds or 0)) % DAY for stamp in stamps if stamp.offset is not None}
    return len({stamp.offset for stamp in stamps}) > 1 and lengths <= {HOUR, HOUR - 60}
