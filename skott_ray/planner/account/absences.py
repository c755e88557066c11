"""Periods in which a whole platform shows nothing: figures that have not come, or a time in which it was stopped."""

from typing import Literal

import numpy as np
import pandas as pd

from skott_ray.errors import counted
from skott_ray.planner.reports import Report

EmptyPeriods = Literal["auto", "missing", "zero"]

BUSY_PERIOD = 50  # a period that usually has this many impressions is not empty by chance
_DAYS_TO_FILL_IN = 3  # rows of zeros that are older are not waiting for their figures
_DAYS_LATE = 14  # a platform that has had no rows for longer has stopped


def absences_of(
    report: Report, volume: np.ndarray, empty_periods: EmptyPeriods, warnings: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Which cells are missing, and which lie in a stop. Neither says anything of a single media object."""
    is_missing, is_stopped = np.zeros(volume.shape, bool), np.zeros(volume.shape, bool)
    periods, a_day = report.periods, 24 if report.step == "hour" else 1
    sources = report.objects.groupby(["platform_name", "last_period"], dropna=False).indices
    positions, codes = periods.searchsorted(report.rows["period"]), report.rows["media_object"].cat.codes.to_numpy()
    for (platform, _), members in sources.items():
        is_member = np.bincount(members, minlength=volume.shape[1]) > 0
        has_rows = np.bincount(positions[is_member[codes]], minlength=len(periods)) > 0
        totals = volume @ is_member
        if not totals.any():
            continue
        is_on = is_scheduled(periods, totals, periods.day_of_week) & is_scheduled(periods, totals, periods.hour)
        is_absent = is_on & _is_absent(totals, periods.hour if a_day > 1 else periods.day_of_week)
        if empty_periods == "missing":
            is_absent |= ~has_rows
        position = np.arange(len(periods))
        is_absent &= position > (totals > 0).argmax()
        is_last = position > np.flatnonzero(totals)[-1]
        whose = (platform or f"The report of {report.objects['name'].iloc[members[0]]!r}") if len(sources) > 1 else ""

        holes = is_absent & ~has_rows & ~is_last & (empty_periods != "zero")
        if holes.any():
            first = periods[holes.argmax()]
            warnings.append(
                f"{holes.sum():,} of the {report.step}s have no rows{whose and f' of {whose}'}, the first at "
                f"{first if a_day > 1 else first.date()}. They are taken as missing, and estimated. If nothing was "
                "delivered then, add --empty-periods zero."
            )
        # A platform that alone has no rows is late however quiet it is: its download ends before the others'.
        tail = is_last & (is_absent | (~has_rows & is_on))
        patience = a_day * (_DAYS_TO_FILL_IN if has_rows[tail].all() else _DAYS_LATE)
        is_awaited = is_last.sum() <= patience and empty_periods != "zero"
        is_alone = bool(volume[is_last].any())
        if tail.any():
            warnings.append(_tail_warning(whose, periods[tail], report.step, is_awaited, is_alone))
        missing = holes | (tail & is_awaited)
        is_missing[np.ix_(missing, is_member)] = True
        # If the others go on, one that has stopped for good is dormant, and its silence must count.
        is_stopped[np.ix_(is_absent & ~missing & ~(tail & is_alone), is_member)] = True
    return is_missing, is_stopped


def is_scheduled(periods: pd.DatetimeIndex, totals: np.ndarray, slots: pd.Index) -> np.ndarray:
    """A weekday or an hour of the day that has come twice, and never with delivery, is one that is sat out."""
    times = pd.Series(periods.normalize()).groupby(slots).transform("nunique")
    return np.asarray((pd.Series(totals).groupby(slots).transform("sum") > 0) | (times < 2))


def _is_absent(totals: np.ndarray, slots: pd.Index) -> np.ndarray:
    """Periods with no delivery, at an hour of the day or on a weekday that is usually busy."""
    delivered = pd.Series(totals).where(totals > 0)
    usual = delivered.groupby(slots).transform("median").fillna(delivered.median())
    running = delivered.notna().where(delivered.ffill().notna() & delivered.bfill().notna()).astype(float)
    others = running.groupby(slots)
    is_mostly_there = ~(others.transform("mean") < 0.5) | (others.transform("count") == 1)
    return np.asarray((totals == 0) & is_mostly_there & (usual >= BUSY_PERIOD))


def _tail_warning(whose: str, periods: pd.DatetimeIndex, step: str, is_awaited: bool, is_alone: bool) -> str:
    what = (
        f"{whose or 'The report'} shows nothing for its last {counted(len(periods), step)}, from {periods[0].date()}."
    )
    if is_awaited:
        return (
            f"{what} The figures are taken to be late: nothing is learned from that time, and its budgets are set "
            "aside. If nothing was delivered then, add --empty-periods zero."
        )
    return f"{what} It is taken to have " + ("stopped." if is_alone else "been stopped; the plan is for a restart.")
