"""Dates, hours and clock changes."""

from datetime import datetime, timedelta

import pytest
from planner.reports.writers import HEADER, PLAIN, with_dates

FIGURES = "Campaign,Impressions,Clicks,Spend"


@pytest.mark.parametrize(
    "text",
    [
        *("2026/3/14", "20260314", "14/03/2026", "3/14/26", "14.03.26", "14-Mar-26", "46095", "2026-03-14T00:00:00Z"),
        *("Mar 14, 2026", "Saturday, March 14th, 2026", "14. März 2026", "sam. 14 mars 2026", "14 de março de 2026"),
        *("sáb, 14 mar 2026", "2026年3月14日(土)", "2026/03/14 (土)", "3/14/2026 12:00:00 AM", "1773446400"),
        *("14 marzo 2026", "za 14 mrt. 2026", "14 Mart 2026", "14 марта 2026 г.", "2026년 3월 14일", "2026.03.14."),
        *("sobota, 14 marca 2026", "2026-03-14 - 2026-03-14"),
    ],
)
def test_spellings_of_a_day(read, text):
    report = read(with_dates(text))
    assert (report.step, list(report.periods)) == ("day", [datetime(2026, 3, 14)])


@pytest.mark.parametrize(
    "text",
    [
        *("2026-03-04 19:00:00.000", "2026-03-04T19", "2026-03-04|19", "3/4/2026 12:00:00 AM|19", "2026030419"),
        *("Mar 4, 2026 7:00 PM", "04.03.2026 19:00 Uhr", "2026年3月4日 19時", "46085.79167", "2026-03-04 19:00 UTC"),
        *("2026-03-04T19:00:00+05:30", "2026-03-04 19:00 - 19:59"),
    ],
)
def test_spellings_of_a_date_with_its_hour(read, text):
    report = read(with_dates(text))
    assert (report.step, list(report.periods)) == ("hour", [datetime(2026, 3, 4, 19)])


@pytest.mark.parametrize(
    "text", ["19", "19.0", "19:00", "7 PM", "7pm - 8pm", "19:00:00 - 19:59:59", "19時", "0.791667"]
)
def test_spellings_of_an_hour(read, text):
    assert list(read(f"Day,Hour,{FIGURES}\n2026-03-04,{text},a,9,1,1\n").periods) == [datetime(2026, 3, 4, 19)]


def test_hours_counted_from_one(read):
    report = read(f"Day,Hour,{FIGURES}\n2026-03-04,1,a,9,1,1\n2026-03-04,24,a,9,1,1\n")
    assert list(report.periods.hour) == list(range(24))


def test_day_or_month_first(read, refusal):
    text = with_dates("03/04/2026", "04/04/2026")
    assert "--date-order dmy for 03 April 2026 or --date-order mdy for 04 March 2026" in refusal(text)
    assert read(text, date_order="dmy").periods[0] == datetime(2026, 4, 3)
    assert "monthly" in refusal(text, date_order="mdy")
    assert read(with_dates("12/04/2026", "13/04/2026")).periods[0] == datetime(2026, 4, 12)
    assert "mixes orders" in refusal(with_dates("13/04/2026", "04/14/2026"))
    assert "--date-order ymd" in refusal(with_dates("26/04/13", "26/04/14"))


def test_a_run_of_days_settles_the_order_unless_it_could_be_months(read, refusal):
    report = read(with_dates(*(f"4/{day}/2026" for day in range(1, 9))))
    assert report.periods[-1] == datetime(2026, 4, 8)
    assert "--date-order" in report.warnings[0]
    assert "--date-order" in refusal(with_dates(*(f"1/{day}/2026" for day in range(1, 9))))


@pytest.mark.parametrize(
    ("times", "offset"),
    [
        (["2026-10-25T02:00+02:00", "2026-10-25T02:00+01:00", "2026-10-25T03:00+01:00"], 1),
        (["2026-03-08 01:00 PST", "2026-03-08 03:00 PDT", "2026-03-08 04:00 PDT"], -7),
    ],
)
def test_offsets_keep_hours_regular_across_a_clock_change(read, times, offset):
    report = read(with_dates(*times))
    assert list(report.dense("clicks")[:, 0]) == [10, 10, 10]
    assert report.utc_offset == timedelta(hours=offset)


def test_without_offsets_a_repeated_hour_is_summed_and_a_skipped_one_is_empty(read):
    report = read(with_dates("2026-10-25 01:00", "2026-10-25 01:00", "2026-10-25 03:00"))
    assert list(report.dense("clicks")[:, 0]) == [20, 0, 10]


@pytest.mark.parametrize(
    "times",
    [
        ["2026-03-29T00:00+01:00", "2026-03-30T00:00+02:00"],
        ["2026-03-28T23:00Z", "2026-03-29T22:00Z"],
        ["2026-03-29T08:00Z", "2026-03-30T07:00Z"],
    ],
)
def test_days_stay_days_across_a_clock_change(read, times):
    assert list(read(with_dates(*times)).periods) == [datetime(2026, 3, 29), datetime(2026, 3, 30)]


def test_finer_rows_are_summed(read):
    text = with_dates("2026-03-04 07:15", "2026-03-04 07:45", "2026-03-04 08:00")
    assert list(read(text).rows["clicks"]) == [20, 10]
    assert list(read(text, period="day").rows["clicks"]) == [30]


def test_a_date_in_three_columns_or_as_a_range(read):
    assert read(f"Year,Month,Day,{FIGURES}\n2026,March,4,a,9,1,1\n").periods[0] == datetime(2026, 3, 4)
    report = read(f"Reporting starts,Reporting ends,{FIGURES}\n2026-03-04,2026-03-04,a,9,1,1\n")
    assert report.periods[0] == datetime(2026, 3, 4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (with_dates("2026-03-04", "2026-03-09", "2026-03-16", "2026-03-23"), "weekly rows"),
        (with_dates("2026-01-01", "2026-02-01", "2026-03-01"), "monthly rows"),
        (with_dates("March 2026"), "'March 2026', which is not a date"),
        (PLAIN.replace("Date", "Week"), "too coarse"),
        (f"Reporting starts,Reporting ends,{FIGURES}\n2026-03-01,2026-03-31,a,9,1,1\n", "range of several days"),
        (f"Start Date,{FIGURES}\n2026-03-01,a,9,1,1\n2026-03-02,b,9,1,1\n", "only one 'Start Date'"),
        (f"Month,Day,{FIGURES}\nMarch,4,a,9,1,1\n", "no year"),
        (f"Day of week,Hour of day,{FIGURES}\nMonday,4,a,9,1,1\n", "no date column"),
        (HEADER.removeprefix("Date,") + "a,9,1,1\n", "no date column"),
        (f"Day,Hour,{FIGURES}\n2026-03-04,7,a,9,1,1\n2026-03-04,25,a,9,1,1\n", "'25' is not an hour"),
    ],
    ids=range(10),
)
def test_time_that_will_not_do(refusal, text, message):
    assert message in refusal(text)


def test_an_hour_range_is_not_an_offset(read):
    report = read(with_dates("2026-03-04 07:00-08:00", "2026-03-04 08:00-09:00"))
    assert (list(report.periods.hour), report.utc_offset) == ([7, 8], None)


@pytest.mark.parametrize(
    ("dates", "step"),
    [
        (["2026-01-01", "2026-04-01", "2026-07-01"], "quarterly"),
        (["2026-01-31", "2026-02-28", "2026-04-30"], "monthly"),
        (["2026-01-17", "2026-02-01", "2026-03-01", "2026-04-01"], "monthly"),
        (["2026-03-02", "2026-03-09"], "weekly"),
        (["2026-03-04", "2026-03-18"], None),
        (["2026-03-03", "2026-03-04", "2026-03-11", "2026-04-01"], None),
    ],
)
def test_coarse_rows_or_scattered_days(read, refusal, dates, step):
    if step:
        assert f"has {step} rows" in refusal(with_dates(*dates))
    else:
        assert read(with_dates(*dates)).has_rows.sum() == len(dates)


@pytest.mark.parametrize(
    ("headers", "options"),
    [
        ("Reporting starts,Reporting ends", {"columns": {"date": "Reporting starts"}, "period": "day"}),
        ("Start Date,End Date", {"columns": {"date": "Start Date"}}),
        ("Month,Other", {"columns": {"date": "Month"}}),
        ("Quarter,Other", {}),
    ],
)
def test_no_option_makes_a_month_one_day(refusal, headers, options):
    assert "too coarse" in refusal(f"{headers},{FIGURES}\n2026-05-01,2026-05-31,a,9,1,1\n", **options)
