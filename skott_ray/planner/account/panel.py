"""A report as arrays of periods by media objects, with what is missing kept apart from what is zero."""

from dataclasses import dataclass, replace
from datetime import date, datetime

import numpy as np
import pandas as pd

from skott_ray.campaign import Delivery
from skott_ray.errors import InputError, counted
from skott_ray.planner.account.absences import BUSY_PERIOD, EmptyPeriods, absences_of
from skott_ray.planner.reports import Report
from skott_ray.support.gaps import fill_gaps

_IMPRESSIONS_A_CLICK = 10  # what a click counts for where a report has no impressions; few ads are clicked more often
_CLICKS_WITH_A_RESULT = 300  # this many clicks with no conversion at all mean that none is tracked
_OUTCOMES_NEEDED = {"clicks": [], "conversions": ["conversions"], "value": ["conversions", "value"]}
# A period's value is one huge order if it is past what these many usual orders, and this many times its own, are worth.
_HUGE_ORDERS, _HUGE_FACTOR = 7, 3
_ORDERS_TO_JUDGE = 5  # periods with conversions, below which the account's usual order stands in for an object's


@dataclass(frozen=True)
class Panel:
    report: Report
    reported: Delivery  # NaN where it is missing. Spend is before credits
    filled: Delivery
    is_gap: np.ndarray  # missing, or no evidence of what an object can do
    is_stopped: np.ndarray  # its whole platform delivered nothing, though it usually does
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
    def volume(self) -> np.ndarray:
        """Impressions, or what stands in for them: above 0 wherever anything was delivered."""
        return _volume(self.filled)

    def filled_until(self, stop: int) -> Delivery:
        """The first periods, with gaps filled from those alone."""
        return _filled(Delivery(*(values[:stop] for values in self.reported)))

    def setting(self, name: str) -> np.ndarray:
        """One of the report's columns of budgets or bids. NaN where it has none."""
        if name not in self.report.rows:
            return np.broadcast_to(np.nan, self.is_gap.shape)
        return _widened(self.report.dense(name), self.is_gap.shape[1], np.nan)

    def widened(self, objects: int) -> "Panel":
        """With columns of nothing for objects that the report does not have."""
        reported, filled = (
            Delivery(*(_widened(values, objects, 0) for values in each)) for each in (self.reported, self.filled)
        )
        others = {name: _widened(getattr(self, name), objects, 0) for name in ("is_gap", "is_stopped", "total_spend")}
        return replace(self, reported=reported, filled=filled, **others)  # type: ignore[arg-type]

    def label(self, period: datetime) -> str:
        return period.strftime("%Y-%m-%d %H:%M" if self.report.step == "hour" else "%Y-%m-%d")

    def require(self, kpi: str) -> None:
        for figure in _OUTCOMES_NEEDED[kpi]:
            if figure not in self.report.rows:
                raise InputError(f"--kpi {kpi} needs {figure}, and the report has none; use --column {figure}=HEADER")
        if self.filled.clicks.sum() >= _CLICKS_WITH_A_RESULT and not getattr(self.filled, kpi).any():
            raise InputError(
                f"{self.report.source} has no {kpi}: the column holds only zeros, so nothing tells good from bad. "
                f"Check the tracking, name another column with --column {kpi}=HEADER, or use --kpi clicks"
            )


def panel_of(
    report: Report, empty_periods: EmptyPeriods = "auto", *, today: date | None = None, days: int | None = None
) -> Panel:
    """`days` keeps only that many latest days as arrays. The money of all days still counts."""
    warnings = list(report.warnings)
    report = _without_future(report, today or date.today(), warnings)
    rows = report.rows
    by_period = rows["spend"].groupby(rows["period"]).sum()
    daily_spend = by_period.groupby(by_period.index.date).sum().to_dict()
    total_spend = rows["spend"].groupby(rows["media_object"], observed=False).sum().to_numpy()
    first, last = rows["period"].iloc[[0, -1]]
    if days and (cut := last.normalize() - pd.Timedelta(days=days - 1)) > first:
        report = report.between(cut, last)
    daily_spend = dict.fromkeys(report.periods.date, 0.0) | daily_spend

    reported, is_credited = _figures(report, warnings)
    is_missing, is_stopped = absences_of(report, _volume(reported), empty_periods, warnings)
    for values in reported:
        values[is_missing] = np.nan
    is_gap = np.isnan(reported.impressions + reported.clicks + reported.spend) | is_stopped | is_credited
    return Panel(report, reported, _filled(reported), is_gap, is_stopped, daily_spend, total_spend, warnings)


def _without_future(report: Report, today: date, warnings: list[str]) -> Report:
    rows = report.rows
    first, last = rows["period"].iloc[[0, -1]]
    if last.date() <= today:
        return report
    if first.date() > today:
        warnings.append(f"The whole report is dated after today, {today}. Check its dates, and --date-order.")
        return report
    tomorrow = pd.Timestamp(today) + pd.Timedelta(days=1)
    # East of here it is tomorrow already.
    has_begun = rows["spend"][rows["period"].dt.normalize() == tomorrow].any()
    is_future = rows["period"] >= tomorrow + pd.Timedelta(days=int(has_begun))
    if not is_future.any():
        return report
    spend = rows["spend"][is_future].sum()
    warnings.append(
        f"Left out {counted(is_future.sum(), 'row')} dated in the future, up to {last.date()}"
        + (f", with spend of {spend:,.2f}. If that is spent, correct the dates." if spend else ".")
    )
    return report.between(first, rows["period"][~is_future].iloc[-1])


def _figures(report: Report, warnings: list[str]) -> tuple[Delivery, np.ndarray]:
    """The report's delivery, and the cells in which a credit hides what was spent."""
    shape = len(report.periods), len(report.objects)
    figures = Delivery(*(report.dense(name) if name in report.rows else np.zeros(shape) for name in Delivery._fields))
    impressions, clicks, spend = figures[:3]
    impressions[:, ~(impressions > 0).any(axis=0)] = 0.0  # one of several reports may lack them
    is_credited = spend < 0
    if "credit" in report.rows and (credits := np.nan_to_num(report.dense("credit"))).any():
        spend += credits
        is_credited = (credits > 0) & (spend <= 1e-9 * credits)
        warnings.append(f"Credits of {credits.sum():,.2f} count as money back, and not as cheap delivery.")
    spend[is_credited] = 0.0
    is_unpaid = (spend == 0) & (clicks > 0) & (_volume(figures) >= BUSY_PERIOD) & (spend > 0).any(axis=0) & ~is_credited
    if is_unpaid.any():
        warnings.append(f"{counted(is_unpaid.sum(), 'row')} with clicks but no spend: that spend is taken as missing.")
        spend[is_unpaid] = np.nan
    if cells := int(np.isnan(impressions + clicks + spend).sum()):
        warnings.append(f"A figure is missing in {counted(cells, 'row')}. It is estimated from other {report.step}s.")
    if "conversions" in report.rows and "value" in report.rows:
        _tame_huge_orders(figures, report, warnings)
    return figures, is_credited


def _tame_huge_orders(figures: Delivery, report: Report, warnings: list[str]) -> None:
    """One order many times the usual size says little about the next, so it is learned from as a few usual ones."""
    conversions, value = figures.conversions, figures.value
    has_orders = (conversions > 0) & (value > 0)
    if has_orders.sum() < _ORDERS_TO_JUDGE:
        return
    sizes = pd.Series(value[has_orders] / conversions[has_orders])
    by_object = sizes.groupby(np.nonzero(has_orders)[1])
    usual = by_object.transform("median").where(by_object.transform("size") >= _ORDERS_TO_JUDGE, sizes.median())
    is_huge = value[has_orders] > usual * (_HUGE_FACTOR * conversions[has_orders] + _HUGE_ORDERS)
    if is_huge.any():
        periods, objects = (positions[is_huge] for positions in np.nonzero(has_orders))
        at = value[periods, objects].argmax()
        warnings.append(
            f"The value of {counted(is_huge.sum(), 'row')} is far above what its conversions are usually worth, such "
            f"as {value[periods[at], objects[at]]:,.2f} for {report.objects['name'].iloc[objects[at]]!r} on "
            f"{report.periods[periods[at]].date()}. Such an outlier is learned from as ordinary orders."
        )
        value[periods, objects] = usual[is_huge] * (conversions[periods, objects] + 1)


def _volume(delivery: Delivery) -> np.ndarray:
    impressions = np.nan_to_num(delivery.impressions)
    if (lacking := ~impressions.any(axis=0)).any():
        impressions[:, lacking] = _IMPRESSIONS_A_CLICK * np.nan_to_num(delivery.clicks[:, lacking])
    return np.maximum(impressions, delivery.spend > 0, out=impressions)


def _filled(reported: Delivery) -> Delivery:
    def filled(values: np.ndarray) -> np.ndarray:
        return values if (values >= 0).all() else np.nan_to_num(fill_gaps(values)).clip(min=0)

    return Delivery(*map(filled, reported))


def _widened(values: np.ndarray, size: int, fill: float) -> np.ndarray:
    more = size - values.shape[-1]
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, more)], constant_values=fill) if more else values
