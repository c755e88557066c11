"""A report as arrays of periods by media objects, with what is missing kept apart from what is zero."""

from dataclasses import dataclass, replace
from datetime import date, datetime
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from skott_ray.campaign import Delivery
from skott_ray.curves.orders import cap_lone_order
from skott_ray.errors import InputError, counted
from skott_ray.planner.reports import Report
from skott_ray.support.gaps import fill_gaps

EmptyPeriods = Literal["auto", "missing", "zero"]

BUSY_PERIOD = 50  # a period that usually has this many impressions is not empty by chance
_IMPRESSIONS_A_CLICK = 10  # what a click counts for where a report has no impressions; few ads are clicked more often
_CLICKS_WITH_A_RESULT = 300  # this many clicks with no conversion at all mean that none is tracked
_FIGURES_NEEDED = {"clicks": [], "conversions": ["conversions"], "value": ["conversions", "value"]}
_DAYS_TO_FILL_IN = 3  # rows of zeros that are older are not waiting for their figures
MAX_DAYS_LATE = 14  # a platform that has had no rows for longer has stopped


@dataclass(frozen=True)
class Panel:
    """Delivery by period and media object."""

    report: Report
    reported: Delivery  # NaN where it is missing. Spend is before credits
    filled: Delivery  # with estimates for what is missing
    is_gap: np.ndarray  # missing, or no evidence of what an object can do
    is_stopped: np.ndarray  # its whole platform delivered nothing, though it usually does
    is_ignored: np.ndarray  # by period: the buyer has left it out. It is then a gap too
    daily_spend: dict[date, float]  # net of credits, and of the days before the first period too
    total_spend: np.ndarray  # of each object, likewise
    warnings: list[str]

    @property
    def periods(self) -> pd.DatetimeIndex:
        return self.report.periods

    @property
    def epoch_hours(self) -> int:
        return 1 if self.report.step == "hour" else 24

    @property
    def periods_a_day(self) -> int:
        return 24 // self.epoch_hours

    @property
    def volume(self) -> np.ndarray:
        """Impressions, or what stands in for them. It is above 0 wherever anything was delivered."""
        return _volume(self.filled)

    def filled_until(self, stop: int) -> Delivery:
        """Return the first `stop` periods, with gaps filled from those alone."""
        return _fill(Delivery(*(values[:stop] for values in self.reported)))

    def setting(self, name: str) -> np.ndarray:
        """Return one of the report's columns of budgets or bids, with NaN where it has none."""
        if name not in self.report.rows:
            return np.broadcast_to(np.nan, self.is_gap.shape)
        return _pad(self.report.dense(name), self.is_gap.shape[1], np.nan)

    def padded(self, objects: int) -> "Panel":
        """Return the panel with columns of nothing for further objects, which the report does not have."""
        return replace(
            self,
            reported=Delivery(*(_pad(values, objects, 0) for values in self.reported)),
            filled=Delivery(*(_pad(values, objects, 0) for values in self.filled)),
            is_gap=_pad(self.is_gap, objects, 0),
            is_stopped=_pad(self.is_stopped, objects, 0),
            total_spend=_pad(self.total_spend, objects, 0),
        )

    def label(self, period: datetime) -> str:
        """Return a period as messages and tables write it."""
        return period.strftime("%Y-%m-%d %H:%M" if self.report.step == "hour" else "%Y-%m-%d")

    def require(self, kpi: str) -> None:
        """Raise InputError unless the report can tell good from bad by this KPI."""
        for figure in _FIGURES_NEEDED[kpi]:
            if figure not in self.report.rows:
                raise InputError(f"--kpi {kpi} needs {figure}, and the report has none; use --column {figure}=HEADER")
        if self.filled.clicks.sum() >= _CLICKS_WITH_A_RESULT and not getattr(self.filled, kpi).any():
            raise InputError(
                f"{self.report.source} has no {kpi}: the column holds only zeros, so nothing tells good from bad. "
                f"Check the tracking, name another column with --column {kpi}=HEADER, or use --kpi clicks"
            )


def build_panel(report: Report, empty_periods: EmptyPeriods = "auto", *, days: int | None = None) -> Panel:
    """Return a report's panel. `days` keeps only that many of the latest days as arrays; the money of all counts."""
    warnings = list(report.warnings)
    report = _drop_future_rows(report, date.today(), warnings)
    rows = report.rows
    by_period = rows["spend"].groupby(rows["period"]).sum()
    daily_spend = by_period.groupby(by_period.index.date).sum().to_dict()
    total_spend = rows["spend"].groupby(rows["media_object"], observed=False).sum().to_numpy()
    first, last = rows["period"].iloc[[0, -1]]
    if days:
        first_kept = last.normalize() - pd.Timedelta(days=days - 1)
        report = report.between(first_kept, last) if first_kept > first else report
    daily_spend = dict.fromkeys(report.periods.date, 0.0) | daily_spend

    reported, is_credited = _read_delivery(report, warnings)
    is_missing, is_stopped = _find_absences(report, _volume(reported), empty_periods, warnings)
    for values in reported:
        values[is_missing] = np.nan
    is_gap = np.isnan(reported.impressions + reported.clicks + reported.spend) | is_stopped | is_credited
    is_ignored = np.zeros(len(is_gap), bool)
    return Panel(report, reported, _fill(reported), is_gap, is_stopped, is_ignored, daily_spend, total_spend, warnings)


def _drop_future_rows(report: Report, today: date, warnings: list[str]) -> Report:
    rows = report.rows
    first, last = rows["period"].iloc[[0, -1]]
    if last.date() <= today:
        return report
    if first.date() > today:
        warnings.append(f"The whole report is dated after today, {today}. Check its dates, and --date-order.")
        return report
    tomorrow = pd.Timestamp(today) + pd.Timedelta(days=1)
    # East of here it is tomorrow already.
    has_tomorrow_begun = rows["spend"][rows["period"].dt.normalize() == tomorrow].any()
    is_future = rows["period"] >= tomorrow + pd.Timedelta(days=int(has_tomorrow_begun))
    if not is_future.any():
        return report
    spend = rows["spend"][is_future].sum()
    warnings.append(
        f"Left out {counted(is_future.sum(), 'row')} dated in the future, up to {last.date()}"
        + (f", with spend of {spend:,.2f}. If that is spent, correct the dates." if spend else ".")
    )
    return report.between(first, rows["period"][~is_future].iloc[-1])


def _read_delivery(report: Report, warnings: list[str]) -> tuple[Delivery, np.ndarray]:
    """Return the report's delivery, and the cells in which a credit hides what was spent."""
    shape = (len(report.periods), len(report.objects))
    delivery = Delivery(*(report.dense(name) if name in report.rows else np.zeros(shape) for name in Delivery._fields))
    impressions, clicks, spend, _, _ = delivery
    impressions[:, ~(impressions > 0).any(axis=0)] = 0.0  # one of several reports may lack them

    is_credited = spend < 0
    credits = np.nan_to_num(report.dense("credit")) if "credit" in report.rows else np.zeros(0)
    if credits.any():
        spend += credits
        is_credited = (credits > 0) & (spend <= 1e-9 * credits)
        warnings.append(f"Credits of {credits.sum():,.2f} count as money back, and not as cheap delivery.")
    spend[is_credited] = 0.0

    is_busy = (clicks > 0) & (_volume(delivery) >= BUSY_PERIOD)
    is_unpaid = is_busy & (spend == 0) & (spend > 0).any(axis=0) & ~is_credited
    if is_unpaid.any():
        warnings.append(f"{counted(is_unpaid.sum(), 'row')} with clicks but no spend: that spend is taken as missing.")
        spend[is_unpaid] = np.nan
    if gaps := int(np.isnan(impressions + clicks + spend).sum()):
        warnings.append(f"A figure is missing in {counted(gaps, 'row')}. It is estimated from other {report.step}s.")
    if "conversions" in report.rows and "value" in report.rows:
        _cap_outlying_order(delivery, report, warnings)
    return delivery, is_credited


def _cap_outlying_order(delivery: Delivery, report: Report, warnings: list[str]) -> None:
    """Apply `cap_lone_order` in place, so that every algorithm learns alike, and say so."""
    value = delivery.value
    capped = cap_lone_order(delivery.conversions[:, None], value[:, None])[:, 0]
    for period, position in np.argwhere(capped < value):
        warnings.append(
            f"The value of {value[period, position]:,.2f} for {report.objects['name'].iloc[position]!r} on "
            f"{report.periods[period].date()} is far above any other order. Such an outlier is learned from as a large "
            "order of the ordinary kind."
        )
        value[period, position] = capped[period, position]


def _volume(delivery: Delivery) -> np.ndarray:
    impressions = np.nan_to_num(delivery.impressions)
    has_none = ~impressions.any(axis=0)
    if has_none.any():
        impressions[:, has_none] = _IMPRESSIONS_A_CLICK * np.nan_to_num(delivery.clicks[:, has_none])
    return np.maximum(impressions, delivery.spend > 0, out=impressions)


def _fill(reported: Delivery) -> Delivery:
    def fill(values: np.ndarray) -> np.ndarray:
        return values if (values >= 0).all() else np.nan_to_num(fill_gaps(values)).clip(min=0)

    return Delivery(*map(fill, reported))


def _pad(values: np.ndarray, objects: int, fill: float) -> np.ndarray:
    more = objects - values.shape[-1]
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, more)], constant_values=fill) if more else values


class _Absences(NamedTuple):
    """Where a whole platform shows nothing. Neither kind says anything of a single media object."""

    is_missing: np.ndarray  # its figures have not come
    is_stopped: np.ndarray  # it was switched off


def _find_absences(report: Report, volume: np.ndarray, empty_periods: EmptyPeriods, warnings: list[str]) -> _Absences:
    """Return the absences by period and object. Each platform's download is judged on its own."""
    absences = _Absences(np.zeros(volume.shape, bool), np.zeros(volume.shape, bool))
    downloads = report.objects.groupby(["platform_name", "last_period"], dropna=False).indices
    row_periods = report.periods.searchsorted(report.rows["period"])
    row_objects = report.rows["media_object"].cat.codes.to_numpy()
    for (platform, _), members in downloads.items():
        is_member = np.bincount(members, minlength=volume.shape[1]) > 0
        has_rows = np.bincount(row_periods[is_member[row_objects]], minlength=len(report.periods)) > 0
        name = ""
        if len(downloads) > 1:
            name = platform or f"The report of {report.objects['name'].iloc[members[0]]!r}"
        own = _download_absences(report, name, volume, volume @ is_member, has_rows, empty_periods, warnings)
        absences.is_missing[np.ix_(own.is_missing, is_member)] = True
        absences.is_stopped[np.ix_(own.is_stopped, is_member)] = True
    return absences


def _download_absences(
    report: Report,
    name: str,
    volume: np.ndarray,
    totals: np.ndarray,
    has_rows: np.ndarray,
    empty_periods: EmptyPeriods,
    warnings: list[str],
) -> _Absences:
    """Return one download's absences by period. `totals` is its part of the account's `volume`."""
    periods = report.periods
    is_hourly = report.step == "hour"
    if not totals.any():
        return _Absences(np.zeros(len(periods), bool), np.zeros(len(periods), bool))
    is_on = is_scheduled(periods, totals, periods.day_of_week) & is_scheduled(periods, totals, periods.hour)
    is_absent = is_on & _is_unusually_empty(totals, periods.hour if is_hourly else periods.day_of_week)
    if empty_periods == "missing":
        is_absent |= ~has_rows
    position = np.arange(len(periods))
    is_absent &= position > (totals > 0).argmax()
    is_after_last = position > np.flatnonzero(totals)[-1]

    is_hole = is_absent & ~has_rows & ~is_after_last & (empty_periods != "zero")
    if is_hole.any():
        first = periods[is_hole.argmax()]
        warnings.append(
            f"{is_hole.sum():,} of the {report.step}s have no rows{name and f' of {name}'}, the first at "
            f"{first if is_hourly else first.date()}. They are taken as missing, and estimated. If nothing was "
            "delivered then, add --empty-periods zero."
        )

    # A platform that alone has no rows is late however quiet it is: its download ends before the others'.
    is_tail = is_after_last & (is_absent | (~has_rows & is_on))
    max_days = _DAYS_TO_FILL_IN if has_rows[is_tail].all() else MAX_DAYS_LATE
    is_late = is_after_last.sum() <= max_days * (24 if is_hourly else 1) and empty_periods != "zero"
    others_go_on = bool(volume[is_after_last].any())
    if is_tail.any():
        warnings.append(_tail_warning(name, periods[is_tail], report.step, is_late, others_go_on))
    is_missing = is_hole | (is_tail & is_late)
    # If the others go on, one that has stopped for good is dormant, and its silence must count.
    return _Absences(is_missing, is_absent & ~is_missing & ~(is_tail & others_go_on))


def is_scheduled(periods: pd.DatetimeIndex, totals: np.ndarray, slots: pd.Index) -> np.ndarray:
    """Tell for each period whether its slot, a weekday or an hour of the day, is in the advertiser's schedule.

    A slot that has come twice, and never with delivery, is not.
    """
    times_seen = pd.Series(periods.normalize()).groupby(slots).transform("nunique")
    return np.asarray((pd.Series(totals).groupby(slots).transform("sum") > 0) | (times_seen < 2))


def _is_unusually_empty(totals: np.ndarray, slots: pd.Index) -> np.ndarray:
    """Find the periods with no delivery, at an hour of the day or on a weekday that is usually busy."""
    delivered = pd.Series(totals).where(totals > 0)
    typical = delivered.groupby(slots).transform("median").fillna(delivered.median())
    is_in_flight = delivered.ffill().notna() & delivered.bfill().notna()
    has_delivery = delivered.notna().where(is_in_flight).astype(float).groupby(slots)
    mostly_delivers = ~(has_delivery.transform("mean") < 0.5) | (has_delivery.transform("count") == 1)
    return np.asarray((totals == 0) & mostly_delivers & (typical >= BUSY_PERIOD))


def _tail_warning(name: str, periods: pd.DatetimeIndex, step: str, is_late: bool, others_go_on: bool) -> str:
    what = f"{name or 'The report'} shows nothing for its last {counted(len(periods), step)}, from {periods[0].date()}."
    if is_late:
        return (
            f"{what} The figures are taken to be late: nothing is learned from that time, and its budgets are set "
            "aside. If nothing was delivered then, add --empty-periods zero."
        )
    return f"{what} It is taken to have " + ("stopped." if others_go_on else "been stopped; the plan is for a restart.")
