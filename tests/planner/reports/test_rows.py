"""Rows left out, rows summed, and missing against zero."""

import numpy as np
import pytest
from planner.reports.writers import HEADER, PLAIN, PLAIN_TOTALS


def test_every_line_is_read_or_accounted_for(read):
    first, *rest = PLAIN.splitlines(keepends=True)[1:]
    text = f"Report\n\n{HEADER}{first}\n{HEADER}{''.join(rest)},,6000,60,14\n\nRows:,,3\n© Us\n"
    report = read(text)
    assert report.totals == PLAIN_TOTALS
    assert report.warnings == []
    assert {group.reason: group.lines for group in report.left_out} == {
        "above the header": [1, 2],
        "empty": [5, 10],
        "the header again": [6],
        "a total of other rows": [9],
        "a footer": [11, 12],
    }


@pytest.mark.parametrize(
    "totals",
    [
        "Total: Account, --,6000,60,14\n",
        "合計,,6000,60,14\n",
        ",Hats Total,4000,40,6.75\n,Caps Total,2000,20,7.25\n,Grand Total,6000,60,14\n",
        "2026-05-20,Total,3000,30,12.75\n2026-05-21,Total,3000,30,1.25\n",
        "2026-05-20,All,3000,30,12.75\n2026-05-21,All,3000,30,1.25\n",
        "2026-05-20,,6000,60,14\n",
    ],
)
def test_totals_are_not_counted_twice(read, totals):
    report = read(PLAIN + totals)
    assert (report.totals, len(report.objects)) == (PLAIN_TOTALS, 2)


def test_daily_totals_labelled_in_another_column(read):
    text = "Status,Day,Campaign,Impr.,Clicks,Cost\nOn,2026-05-20,Hats,900,3,2\nTotal: Search,2026-05-20, --,400,1,1\n"
    assert read(text).totals["spend"] == 2


def test_a_total_over_devices(read):
    rows = [f"2026-05-20,Hats,{device}\n" for device in ("Phone,100,1,1", "Tablet,200,2,2", "Total,300,3,3")]
    assert read("Day,Campaign,Device,Impr.,Clicks,Cost\n" + "".join(rows)).totals["spend"] == 3


@pytest.mark.parametrize("name", ["Total", "Total Care", "Total: Care", "All", "Summer", "NA", "null"])
def test_a_name_is_not_taken_for_a_label(read, name):
    report = read(PLAIN.replace("Caps", name))
    assert report.totals == PLAIN_TOTALS
    assert name in report.objects.index


def test_a_total_that_disagrees_is_reported(read):
    assert "line 5 has 7,000 impressions" in read(PLAIN + "Total,,7000,60,14\n").warnings[0]


def test_delivery_without_a_name_is_kept(read):
    report = read(PLAIN.replace("Caps", ""))
    assert report.totals == PLAIN_TOTALS
    assert "line 3" in report.warnings[0]


@pytest.mark.parametrize("date", ["", "2026-02-30", "soon"])
def test_delivery_without_a_date_is_refused(refusal, date):
    assert f"line 5, column 'Date': '{date}' is not a date" in refusal(f"{PLAIN}{date},Hats,1,1,1\n")


def test_a_second_table_with_other_columns_is_refused(refusal):
    assert "line 5: a second table" in refusal(
        PLAIN + "Date,Ad group,Clicks,Impressions,Spend\n2026-05-22,Hats,1,9,1\n"
    )


def test_repeated_rows_are_summed_but_settings_are_not(read):
    header = "Date,Ad group,Creative,Impressions,Clicks,Spend,Conversions,Budget,Bid\n"
    report = read(header + "2026-05-20,Hats,a,900,3,2,0.5,50,Automatic\n2026-05-20,Hats,b,900,3,2,,50,\n")
    np.testing.assert_array_equal(report.rows.iloc[0, 2:].to_numpy(float), [1800, 6, 4, 0.5, 50, np.nan])
    assert len(report.rows) == 1
    assert ["'Automatic'" in warning for warning in report.warnings] == [True]


def test_exact_copies_are_summed_with_a_warning(read):
    report = read(PLAIN + PLAIN.splitlines()[1])
    assert report.totals["spend"] == 19.5
    assert "Line 5 repeats" in report.warnings[0]


def test_missing_is_kept_apart_from_zero(read):
    rows = "2026-05-20,a,9,,1,5\n2026-05-20,b,9,n/a,1,\n2026-05-22,a,9, --,1,5\n2026-05-23,a,9,2,1,5\n"
    report = read(HEADER.replace("\n", ",Budget\n") + rows)
    np.testing.assert_array_equal(report.dense("clicks"), [[0, np.nan], [0, 0], [0, 0], [2, 0]])
    np.testing.assert_array_equal(report.dense("budget")[:2], [[5, np.nan], [np.nan, np.nan]])
    assert list(report.has_rows) == [True, False, True, True]
    assert report.totals["clicks"] == 2
    assert "'Clicks' is missing in 1 row (line 3)" in report.warnings[0]


def test_odd_figures_are_kept_with_a_warning(read):
    report = read(HEADER + "2026-05-20,a,1,2,-0.50\n")
    assert report.totals == {"impressions": 1, "clicks": 2, "spend": -0.5}
    assert len(report.warnings) == 2


def test_a_label_needs_every_figure_to_bear_it_out(read):
    text = "Date,Campaign,Gender,Impr.,Clicks,Cost\n2026-05-20,a,All,100,1,1\n2026-05-20,b,Male,100,1,5\n"
    assert read(text).totals["spend"] == 6


def test_a_date_in_a_footer_makes_no_row(read):
    report = read("Campaign,Date,Impr.,Clicks,Cost\na,2026-05-20,9,1,1\n,,,,\nReport time:,2026-05-29,,,\n")
    assert (len(report.objects), len(report.periods)) == (1, 1)


@pytest.mark.parametrize(
    "total",
    ["Hats,Wool,Total", "Hats,Wool,Subtotal", "Hats,Wool,All", "Hats,Wool,", "Hats,Total,", "Hats Total,,", "Hats,,"],
)
def test_a_subtotal_that_only_some_objects_have(read, total):
    rows = ["Hats,Wool,Phone,100,1,1.5", "Hats,Wool,Tablet,200,2,2", f"{total},300,3,3.5", "Caps,Red,Phone,50,1,4"]
    text = "".join(f"2026-05-{day},{row}\n" for day in (20, 21) for row in rows)
    report = read("Day,Campaign,Ad group,Device,Impr.,Clicks,Cost\n" + text)
    assert (report.totals["spend"], len(report.objects), report.warnings) == (15, 2, [])


def test_a_total_without_parts_is_the_delivery(read):
    rows = ["Hats,Phone,100,1,1", "Hats,Tablet,200,2,2", "Hats,Total,300,3,3", "Caps,Total,50,1,4"]
    text = "Day,Campaign,Device,Impr.,Clicks,Cost\n" + "".join(f"2026-05-20,{row}\n" for row in rows)
    assert read(text).totals["spend"] == 7


def test_total_as_an_ordinary_value(read):
    report = read("Day,Campaign,Goal,Impr.,Clicks,Cost\n2026-05-20,a,Total,100,1,1\n2026-05-20,b,Daily,300,1,5\n")
    assert (report.totals["spend"], report.warnings) == (6, [])
