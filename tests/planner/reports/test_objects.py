"""Budgets, bids, switches and flights, and whose they are."""

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def described(read):
    """A report of one media object, with a day for each of some rows of further cells."""

    def described(headers, *rows, levels="Campaign,Ad group", **options):
        names = ",".join("xyz"[: levels.count(",") + 1])
        body = "".join(f"2026-05-{day},{names},900,3,2,{row}\n" for day, row in enumerate(rows, start=20))
        return read(f"Day,{levels},Impressions,Clicks,Cost,{headers}\n{body}", **options)

    return described


@pytest.mark.parametrize(
    ("levels", "header", "role"),
    [
        ("Campaign,Ad set", "Ad set budget", "budget"),
        ("Campaign,Ad set", "Ad Set Lifetime Budget", "lifetime_budget"),
        ("Campaign,Ad set", "Campaign budget", "parent_budget"),
        ("Campaign,Ad set", "Campaign Lifetime Budget", "parent_lifetime_budget"),
        ("Insertion order,Line item", "Insertion order budget", "parent_budget"),
        ("Campaign", "Campaign budget", "budget"),
        ("Campaign", "Ad set budget", "budget"),
        ("Campaign,Ad name", "Ad set budget", None),
        ("Campaign,Ad group", "Max. CPC", "cpc_bid"),
        ("Campaign,Ad group,Keyword", "Max. CPC", None),
        ("Campaign,Ad group,Keyword", "Default max. CPC", "cpc_bid"),
        ("Campaign,Ad group", "Target CPA", None),
        ("Campaign,Ad group", "Cost cap", None),
    ],
)
def test_whose_amount_it_is(described, levels, header, role):
    rows = described(header, "40", levels=levels).rows
    assert rows.iloc[0, 5:].to_dict() == ({role: 40} if role else {})


def test_a_header_that_only_contains_a_roles_word(described):
    report = described("bid_amount_currency,spend_currency", "USD,EUR")
    assert ("bid" in report.columns, report.currency, report.warnings) == (False, "EUR", [])


def test_units_of_settings(described):
    assert described("campaign_budget.amount_micros", "40000000").rows["parent_budget"].item() == 40
    assert described("daily_budget", "200", platform="meta").rows["budget"].item() == 2
    assert described("daily_budget", "3", platform="meta").rows["budget"].item() == 3
    assert [described(header, "3").objects["bid_unit"].item() for header in ("Max. CPM", "Bid")] == ["cpm", ""]


def test_words_in_a_budget(described):
    report = described("Ad set budget", "40", "Using campaign budget")
    assert list(report.objects.iloc[0][["budget_text", "budget_level"]]) == ["Using campaign budget", "own"]
    assert report.warnings == []
    assert described("Budget", "Using campaign budget", "40").objects["budget_text"].item() == ""


def test_the_latest_text_counts(described):
    headers = "Ad group status,Campaign status,Status,Bid strategy type"
    own = described(headers, "Enabled,Enabled,Eligible,Manual CPC", "Paused,Removed,Not eligible, --").objects.iloc[0]
    found = own[["status", "campaign_status", "serving_status", "bid_strategy"]]
    assert list(found) == ["Paused", "Removed", "Not eligible", "Manual CPC"]


@pytest.mark.parametrize(
    ("levels", "header", "cell"),
    [
        ("Campaign,Ad group,Keyword", "Status", "Paused"),
        ("Ad set,Ad", "Ad delivery", "off"),
        ("Campaign", "State", "Ohio"),
    ],
)
def test_what_is_not_the_objects_status(described, levels, header, cell):
    own = described(header, cell, levels=levels).objects.iloc[0]
    assert own["status"] == own["serving_status"] == ""


def test_either_parent_can_stop_a_line_item(described):
    report = described("Campaign status,Insertion order status", "Paused,Active", levels="Line item")
    assert report.objects["campaign_status"].item() == "Paused"


def test_parents(described):
    report = described("Account ID,Campaign ID,Ours", "12,34,Shoes", columns={"account_name": "Ours"})
    own = report.objects.iloc[0]
    found = own[["level", "own_name", "campaign_id", "campaign_name", "account_id", "account_name", "order_id"]]
    assert list(found) == ["ad group", "y", "34", "x", "12", "Shoes", ""]


@pytest.mark.parametrize(
    ("headers", "rows", "flight"),
    [
        ("Starts,Ends", ["2026-01-05,2026-06-30"] * 2, ["2026-01-05", "2026-06-30"]),
        ("Starts,Ends", ["2026-01-05,Ongoing"] * 2, ["2026-01-05", None]),
        ("Campaign start date,Campaign end date", ["1/25/2026,3/4/2026"] * 2, ["2026-01-25", "2026-03-04"]),
        ("Start date,End date", ["2026-05-20,2026-05-21"] * 2, [None, None]),
        ("Start date,End date", ["2026-05-20,2026-05-20", "2026-05-21,2026-05-21"], [None, None]),
    ],
)
def test_a_flight_is_not_the_range_of_a_row_or_a_download(described, headers, rows, flight):
    own = described(headers, *rows).objects.iloc[0]
    assert [own["start_date"], own["end_date"]] == list(pd.to_datetime(flight))


def test_shares(described, read):
    report = described("Search lost IS (budget)", "25.38%", "< 10%", "> 90%", " --", '"1,5 %"')
    np.testing.assert_array_equal(report.dense("lost_to_budget")[:, 0], [0.2538, 0.0999, 0.9001, np.nan, 0.015])
    assert list(described("Impression share (%)", "0.5", "40").rows["impression_share"]) == [0.005, 0.4]
    # 100 of 200 and 100 of 800 are 200 of 1,000.
    rows = "2026-05-20,a,100,1,1,0.5\n2026-05-20,a,100,2,1,0.125\n"
    assert read("Day,Campaign,Impr.,Clicks,Cost,Search impr. share\n" + rows).rows["impression_share"].item() == 0.2


@pytest.mark.parametrize(
    ("headers", "conversions"),
    [("Conversions,View-through conv.", 5), ("Total Conversions,Post-View Conversions", 3)],
)
def test_view_through_conversions_are_kept_apart(described, headers, conversions):
    report = described(headers, "5,2")
    assert (report.totals["conversions"], report.totals["view_through"]) == (conversions, 2)
    assert any("2 view-through" in note for note in report.notes)


def test_a_credit_beside_spend_and_no_impressions(read):
    report = read("Day,Campaign,Clicks,Cost\n2026-05-20,a,9,100\n2026-05-20,a,0,-260\n2026-05-21,a,9,90\n")
    assert report.totals == {"clicks": 18, "spend": -70}
    assert report.rows[["spend", "credit"]].to_numpy().tolist() == [[-160, 260], [90, 0]]
