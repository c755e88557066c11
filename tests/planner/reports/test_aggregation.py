"""Summing an hourly report into days gives what reading its source by day gives."""

import numpy as np
import pandas as pd
import pytest

from skott_ray import read_report
from skott_ray.planner.reports import summed_into_days


def hourly(first="2026-05-20 00:00", last="2026-05-23 23:00", seed=0, **columns):
    """Two campaigns on two devices, with settings, shares and a few credits."""
    index = pd.MultiIndex.from_product(
        [pd.date_range(first, last, freq="h"), ["Boots", "Hats"], ["Phone", "Tablet"]],
        names=["Date", "Campaign", "Device"],
    )
    rng = np.random.default_rng(seed)
    size = len(index)
    return index.to_frame(index=False).assign(
        **{
            "Impressions": rng.integers(100, 999, size),
            "Clicks": rng.integers(0, 50, size),
            "Cost": rng.integers(-20, 900, size) / 100,
            "Conversions": rng.integers(0, 4, size).astype(float),
            "Budget": rng.choice([50, 60], size),
            "Search impr. share": rng.integers(10, 90, size) / 100,
            "Search lost IS (budget)": rng.integers(0, 10, size) / 100,
            **columns,
        }
    )


def with_hour_column(frame):
    return frame.assign(Hour=frame["Date"].dt.hour, Date=frame["Date"].dt.strftime("%Y-%m-%d"))


def restated(last_of_earlier):
    later = hourly()
    earlier = later[later["Date"] <= last_of_earlier]
    return [earlier.assign(Conversions=earlier["Conversions"] // 2), later]


SOURCES = {
    "whole days": hourly(),
    "a partial last day": hourly(last="2026-05-23 10:00"),
    "one partial day": hourly(last="2026-05-20 10:00"),
    "a column of hours": with_hour_column(hourly(first="2026-05-20 05:00", last="2026-05-22 07:00")),
    "a UTC offset": hourly().assign(Date=lambda frame: frame["Date"].dt.strftime("%Y-%m-%dT%H:%M+02:00")),
    "missing figures": hourly().assign(Conversions=lambda frame: frame["Conversions"].mask(frame.index == 9)),
    "few rows": hourly().sample(40, random_state=1),
    "two platforms in a file": pd.concat([hourly(Platform="Google"), hourly(last="2026-05-23 08:00", Platform="Bing")]),
    "one of two files ends early": [hourly(Platform="Google"), hourly(last="2026-05-23 08:00", Platform="Bing")],
    "restated days": restated("2026-05-21 23:00"),
    "restated up to noon": restated("2026-05-21 12:00"),
    "restated on the last day": restated("2026-05-23 12:00"),
}


@pytest.mark.parametrize("name", SOURCES)
def test_summing_hours_equals_reading_by_day(name):
    by_hour = read_report(SOURCES[name])
    expected = read_report(SOURCES[name], period="day")
    summed = summed_into_days(by_hour)
    assert by_hour.step == "hour"
    for table in ("rows", "objects", "revisions"):
        pd.testing.assert_frame_equal(getattr(summed, table), getattr(expected, table), rtol=1e-8)
    for attribute in ("step", "requested_step", "utc_offset", "ends_early", "columns", "rows_read", "currency"):
        assert getattr(summed, attribute) == getattr(expected, attribute)
    assert summed.totals == pytest.approx(expected.totals)
    if not isinstance(SOURCES[name], list):
        assert sorted(summed.notes) == sorted(expected.notes)
        assert sorted(summed.warnings) == sorted(expected.warnings)


def test_a_report_that_is_cut_within_a_day_ends_early():
    report = read_report([hourly(Platform="Google"), hourly(Platform="Bing")])
    assert not summed_into_days(report).ends_early
    assert summed_into_days(report.between(last="2026-05-22 09:00")).ends_early


def test_a_daily_report_stays_as_it_is():
    report = read_report(hourly(), period="day")
    assert summed_into_days(report) is report


@pytest.mark.parametrize("period", [None, "hour", "day"])
def test_a_report_knows_which_step_was_asked_for(period):
    assert read_report(hourly(), period=period).requested_step == period
    assert read_report([hourly(), hourly()], period=period).between("2026-05-21").requested_step == period
