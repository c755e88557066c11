"""Accounts in the situations that real ones are in."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from buyer import CPCS, LAST_DAY, download, plan_for, stopped

from skott_ray import InputError

APRIL = ["--budget", 11_200, "--start", "2026-03-30", "--end", "2026-04-26", "--out", "plan.csv"]


def rises(plan, name):
    return plan.loc[name, "budget"] > plan.loc[name, "current_budget"]


def shifts_to_brand(plan):
    return rises(plan, "Brand") and plan.loc["Socks", "budget"] < plan.loc["Socks", "current_budget"]


def expects(plan, pace, tolerance=0.04):
    return plan["expected_spend"].sum() == pytest.approx(pace, rel=tolerance)


def ad_groups(**columns):
    """Boots is cheaper than Sandals, and each has three ad groups that spend 50 a day."""
    campaigns = {"Boots": 0.5, "Sandals": 1.5}
    tables = [
        download(
            {"Exact": cpc, "Phrase": 1.2 * cpc, "Broad": 1.5 * cpc}, spend=50, level="Ad group", seed=seed, **columns
        ).assign(Campaign=name)
        for seed, (name, cpc) in enumerate(campaigns.items())
    ]
    return pd.concat(tables, ignore_index=True)


def unbranded(table):
    """With headers that no platform is known by."""
    return table.rename(columns={"Impr.": "Impressions", "Cost": "Spend", "Day": "Date"})


# Status


@pytest.mark.parametrize("column", ["Campaign_status", "Status"])
def test_what_is_paused_or_removed_keeps_its_settings_and_is_not_counted_on(column):
    words = {"Brand": "Paused", "Outlet": "Removed"} | dict.fromkeys(["Boots", "Sandals", "Socks"], "Eligible")
    plan = plan_for(download(CPCS | {"Outlet": 0.4}, Budget=100, **{column: words}), 300)
    assert plan.loc[["Brand", "Outlet"], ["status", "budget", "expected_spend"]].to_numpy().tolist() == [
        ["paused", 100, 0],
        ["removed", 100, 0],
    ]
    assert expects(plan, 300)


@pytest.mark.parametrize(("column", "word", "status"), [("paused", "yes", "pause"), ("status", "paused", "paused")])
def test_only_an_instruction_pauses_what_the_platform_has_on(column, word, status):
    settings = pd.DataFrame({"media_object": ["Brand"], column: word})
    plan = plan_for(download(Budget=100, Campaign_status="Enabled"), 300, settings=settings)
    assert plan.loc["Brand", ["status", "budget", "expected_spend"]].tolist() == [status, 100, 0]
    assert "the platform has it on" in plan.attrs["warnings"]


def test_what_never_spent_or_has_long_been_idle_gets_no_money():
    table = download(CPCS | {"Laces": 1, "Outlet": 0.2}, days=60, Budget=100)
    is_idle = (table["Campaign"] == "Laces") | ((table["Campaign"] == "Outlet") & (table["Day"] > "2026-03-10"))
    plan = plan_for(stopped(table, is_idle))
    assert plan.loc[["Laces", "Outlet"], "status"].tolist() == ["never delivered", "dormant"]
    assert plan.loc[["Laces", "Outlet"], "budget"].isna().all()
    assert expects(plan, 400)


def test_a_report_of_five_years_is_planned_from_its_last_months():
    table = download(CPCS | {"Old": 0.1}, days=5 * 366 + 30)
    plan = plan_for(table[(table["Campaign"] != "Old") | (table["Day"] < "2024-01-01")])
    assert plan.loc["Old", "status"] == "dormant"
    assert expects(plan, 400)


def test_no_budget_is_invented_for_a_frozen_campaign_that_never_spent():
    table = download(CPCS | {"Outlet": 1})
    settings = pd.DataFrame({"media_object": ["Outlet"], "frozen": "yes"})
    plan = plan_for(stopped(table, table["Campaign"] == "Outlet"), settings=settings)
    assert plan.loc["Outlet", ["budget", "current_budget"]].isna().all()
    assert expects(plan, 400)


def test_a_flight_that_has_ended_is_not_counted_on_and_money_is_kept_for_one_to_come():
    ends, starts = {"Brand": "2026-03-29"}, {"Later": "2026-04-10"}
    table = download(CPCS | {"Later": 1}, Budget=100, Starts=starts, Ends=ends)
    plan = plan_for(stopped(table, table["Campaign"] == "Later"), 300 + 100 * 17 / 28)
    assert plan.loc[["Brand", "Later"], "status"].tolist() == ["ended", "not started"]
    assert expects(plan, 300)


def test_a_campaign_that_runs_on_weekdays_only_is_not_dead_on_monday_nor_counted_on_on_saturday():
    table = download(Budget=100)
    table = stopped(table, (table["Campaign"] == "Brand") & (table["Day"].dt.day_of_week >= 5))
    pace = (5 * 400 + 2 * 300) / 7
    monday = plan_for(table, pace)
    assert rises(monday, "Brand")
    assert expects(monday, 400)
    saturday = plan_for(table[table["Day"] <= "2026-03-27"], pace, start="2026-03-28", end="2026-04-24")
    assert saturday.loc["Brand", ["status", "budget", "expected_spend"]].tolist() == ["off today", 100, 0]
    assert expects(saturday, 300)


def test_a_campaign_renamed_under_its_id_is_one():
    table = download(Campaign_ID={name: str(100 + at) for at, name in enumerate(CPCS)})
    table.loc[(table["Campaign"] == "Brand") & (table["Day"] < "2026-03-25"), "Campaign"] = "Old brand"
    plan = plan_for(table)
    assert list(plan.index) == list(CPCS)
    assert shifts_to_brand(plan)


def test_a_budget_that_is_used_up_says_pause_and_not_zero():
    plan = plan_for(download(Budget=100), budget=5000, start="2026-03-02")
    assert set(plan["status"]) == {"pause"}
    assert plan["budget"].isna().all()


# The tree


@pytest.mark.parametrize("relabel", [lambda table: table, unbranded], ids=["google", "unknown"])
def test_a_budget_that_is_repeated_on_ad_groups_counts_once(relabel):
    plan = plan_for(relabel(ad_groups(Budget=150)), 300, budgets_only=True)
    assert plan[["current_budget", "budget_source"]].to_dict("index") == {
        name: {"current_budget": 150, "budget_source": "report"} for name in ("Boots", "Sandals")
    }
    assert rises(plan, "Boots")
    assert plan["budget"].sum() == pytest.approx(300, rel=0.04)


def test_equal_budgets_that_each_ad_group_spends_are_its_own():
    assert len(plan_for(unbranded(ad_groups(Budget=50)), 300, budgets_only=True)) == 6


def test_where_the_spend_fits_both_readings_the_flag_is_asked_for():
    table = unbranded(ad_groups(Budget=400))
    with pytest.raises(InputError, match="--budget-level"):
        plan_for(table, 300, budgets_only=True)
    assert [len(plan_for(table, 300, budgets_only=True, budget_level=level)) for level in ("campaign", "own")] == [2, 6]


def test_bids_sit_on_ad_groups_under_their_campaigns_budget():
    plan = plan_for(ad_groups(Budget=150, Bid_strategy_type="Manual CPC", **{"Max. CPC": 2.5}), 300)
    campaigns, groups = plan.loc[["Boots", "Sandals"]], plan.drop(["Boots", "Sandals"])
    assert campaigns["bid"].isna().all()
    assert groups[["budget", "expected_spend"]].isna().all(axis=None)
    assert groups["bid"].between(2, 3).all()
    assert groups["bid_unit"].tolist() == ["cpc"] * 6
    assert expects(plan, 300, 0.1)


def test_a_shared_budget_is_planned_once():
    shared = {"Brand": "Core", "Boots": "Core"}
    table = download(Budget_name=shared, Budget={"Brand": 200, "Boots": 200, "Sandals": 100, "Socks": 100})
    plan = plan_for(table)
    assert plan["current_budget"].to_dict() == {"Core": 200, "Sandals": 100, "Socks": 100}
    assert rises(plan, "Core")


def test_ad_sets_under_a_campaign_budget_and_with_their_own_live_side_by_side():
    table = ad_groups().rename(columns={"Ad group": "Ad set name", "Campaign": "Campaign name", "Impr.": "Impressions"})
    table["Ad set budget"] = np.where(table["Campaign name"] == "Boots", "Using campaign budget", "50")
    plan = plan_for(table, 300, platform="meta")
    assert plan["budget_source"].value_counts().to_dict() == {"report": 3, "estimate": 1}
    assert plan.loc["Boots", "current_budget"] == pytest.approx(150, rel=0.05)


LIFETIME = {
    "Budget": dict.fromkeys(CPCS, 100) | {"Socks": 9000},
    "Budget_type": dict.fromkeys(CPCS, "Daily") | {"Socks": "Campaign total"},
}


def test_a_lifetime_budget_with_no_end_is_left_as_it_is():
    plan = plan_for(download(**LIFETIME))
    assert plan.loc["Socks", ["budget", "budget_type", "status"]].tolist() == [9000, "lifetime", "kept"]
    assert plan["budget"].drop("Socks").between(80, 120).all()
    assert rises(plan, "Brand")
    assert expects(plan, 400)
    assert "end_date" in plan.attrs["warnings"]


def test_a_lifetime_budget_with_an_end_moves_by_a_days_step_times_its_days():
    settings = pd.DataFrame({"media_object": ["Socks"], "end_date": "2026-04-08"})
    plan = plan_for(download(**LIFETIME), 300 + 100 * 10 / 28, settings=settings)
    assert plan.loc["Socks", "budget"] == pytest.approx(9000 - 10 * 20, abs=10)


def test_budgets_far_above_the_spend_need_their_type():
    table = unbranded(download(Budget=5000))
    with pytest.raises(InputError, match="--budget-type"):
        plan_for(table, bidding="auto")
    assert set(plan_for(table, bidding="auto", budget_type="lifetime")["budget"]) == {5000}


@pytest.mark.parametrize(
    ("limit", "value", "holds"),
    [
        ("group_min_budget", "55%", lambda own, total: 0.55 <= own / total < 0.56),
        ("group_min_budget", "70%", lambda own, total: 0.7 <= own / total < 0.71),
        ("group_max_budget", "170", lambda own, total: 168 < own <= 170),
    ],
)
def test_a_group_keeps_to_its_limit(limit, value, holds):
    members = ["Sandals", "Socks"] if "min" in limit else ["Brand", "Boots"]
    settings = pd.DataFrame({"media_object": members, "group": "summer", limit: [value, ""]})
    plan = plan_for(download(Budget=100), settings=settings)
    assert holds(plan.loc[members, "budget"].sum(), plan["budget"].sum())
    assert "'summer'" in plan.loc[members[0], "reason"]


def test_settings_may_name_a_campaign_above_the_reports_rows():
    settings = pd.DataFrame({"media_object": ["Boots", "Sandals"], "budget": [160, 140], "max_budget": [178, np.nan]})
    plan = plan_for(ad_groups(), 300, settings=settings)
    assert plan["current_budget"].tolist() == [160, 140]
    assert plan.loc["Boots", "budget"] == 178


# Bids


def test_each_object_bids_in_its_own_unit_or_not_at_all():
    strategies = {"Brand": "Maximize clicks", "Boots": "Manual CPC", "Sandals": "Viewable CPM", "Socks": "Manual CPC"}
    bids = {"Max. CPC": {"Brand": 0.01, "Boots": 1.1, "Sandals": 0.01, "Socks": 2.2}, "Max. CPM": {"Sandals": 50}}
    plan = plan_for(download(Budget=100, Bid_strategy_type=strategies, **bids)).loc[list(CPCS)]
    assert plan["bid_unit"].tolist() == ["", "cpc", "cpm", "cpc"]
    assert plan["current_bid"].tolist() == pytest.approx([np.nan, 1.1, 50, 2.2], nan_ok=True)
    assert plan["bid_change_pct"].abs().max() <= 20
    assert plan.loc["Socks", "bid"] < 2.2


def test_where_the_platform_bids_only_budgets_move():
    plan = plan_for(download(Budget=100, Bid_strategy_type="Maximize clicks"))
    assert plan["bid"].isna().all()
    assert shifts_to_brand(plan)
    assert plan["budget"].sum() == pytest.approx(400, rel=0.03)


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({}, {}),
        ({"Bid_strategy_type": "Manual CPC"}, {}),
        ({"Bid": 60}, {"platform": "meta"}),
        ({}, {"bidding": "cpc"}),
    ],
    ids=["search", "manual but not stated", "a cost cap", "by flag"],
)
def test_no_bid_is_invented(columns, options):
    assert plan_for(download(**columns), **options)[["bid", "current_bid"]].isna().all(axis=None)


def test_a_bid_with_no_unit_is_per_click_if_it_cannot_be_a_cpm():
    plan = plan_for(unbranded(download(Bid={name: 1.4 * cpc for name, cpc in CPCS.items()})))
    assert set(plan["bid_unit"]) == {"cpc"}


# Amounts and pace


def test_yen_are_whole():
    table = download({name: 100 * cpc for name, cpc in CPCS.items()}, spend=10_000, Currency_code="JPY")
    assert (plan_for(table.assign(Cost=table["Cost"].round()), 41_111)["budget"] % 1 == 0).all()


def test_budgets_keep_to_the_platforms_minimum_and_what_cannot_have_it_is_paused():
    table = download({name: cpc / 100 for name, cpc in CPCS.items()}, spend=1.0, Budget=1.1, Currency="USD")
    assert plan_for(table, 3.9, platform="amazon", min_change=0)["budget"].min() == 1
    last = plan_for(table, budget=2.5, end="2026-03-30", platform="amazon")
    assert last["status"].to_dict() == {"Boots": "active", "Brand": "active", "Sandals": "pause", "Socks": "pause"}
    assert last["budget"].min() >= 1
    assert last["budget"].sum() <= 2.5


@pytest.mark.parametrize("budget", [80, 100, 150])
def test_last_weeks_pace_is_expected_whatever_part_of_their_budgets_campaigns_spend(budget):
    assert expects(plan_for(download(Budget=budget)), 400, 0.05)


@pytest.mark.parametrize(
    ("pace", "options", "budget", "limit"),
    [(800, {}, 100, "--max-change"), (460, {"max_budget": 101}, 100, "--max-budget"), (600, {}, 300, "demand")],
)
def test_a_pace_out_of_reach_names_its_limit(pace, options, budget, limit):
    assert f"The limit is {limit}" in plan_for(download(Budget=budget), pace, **options).attrs["warnings"]


def test_the_most_it_can_spend_is_the_platforms_or_is_not_said(cli):
    download(Budget=100).to_csv("google.csv", index=False)
    output = " ".join(cli("plan", "google.csv", *APRIL, "--dry-run").split())
    assert f"Most it can spend {2 * pd.read_csv('plan.csv')['budget'].clip(lower=100).sum():,.2f}" in output
    unbranded(download(Budget=100)).to_csv("other.csv", index=False)
    assert "Most it can spend" not in cli("plan", "other.csv", *APRIL, "--dry-run")
    assert not [path for path in Path().iterdir() if "plans" in path.name]


# Several reports


def two_platforms():
    cpcs = {"Google": {"Brand": 0.5, "Boots": 0.6}, "Bing": {"Brand": 1.4, "Boots": 1.6}}
    return pd.concat([download(cpcs[name], Platform=name) for name in cpcs], ignore_index=True)


def test_equal_names_on_two_platforms_are_two_objects():
    plan = plan_for(two_platforms())
    assert plan.filter(like="Google", axis=0)["budget"].min() > plan.filter(like="Bing", axis=0)["budget"].max()
    assert len(plan) == 4


@pytest.mark.parametrize("has_rows", [False, True])
def test_a_platform_whose_last_days_are_missing_is_late_and_its_money_is_set_aside(has_rows):
    table = two_platforms()
    is_late = (table["Platform"] == "Google") & (table["Day"] > "2026-03-27")
    plan = plan_for(stopped(table, is_late) if has_rows else table[~is_late], budget=11_200 + 2800, start="2026-03-23")
    assert "Google shows nothing for its last 2 days" in plan.attrs["warnings"]
    assert rises(plan, "Google / Brand")
    assert plan.attrs["left"] == pytest.approx(11_200, rel=0.01)


def test_overlapping_downloads_count_once():
    table = download()
    whole = plan_for(table, 800, start="2026-03-02")
    stale = table[table["Day"] < "2026-03-20"].assign(
        Cost=lambda rows: rows["Cost"].mask(rows["Day"] == "2026-03-19", 1)
    )
    pd.testing.assert_frame_equal(plan_for([table[table["Day"] > "2026-03-10"], stale], 800, start="2026-03-02"), whole)


def test_budgets_are_given_in_each_platforms_own_currency():
    dollars = download({"Brand": 0.5}, Platform="Google", Currency="USD", Budget=100)
    yen = download({"Socks": 160}, spend=10_000, Platform="Bing", Currency="JPY", Budget=10_000)
    with pytest.raises(InputError, match="--rate"):
        plan_for([dollars, yen], 200)
    plan = plan_for([dollars, yen], 200, rates={"JPY": 0.01})
    assert plan.set_index("currency")["current_budget"].to_dict() == {"USD": 100, "JPY": 10_000}
    assert 8000 <= plan.set_index("currency").loc["JPY", "budget"] < 9000
    assert expects(plan, 200)


def test_a_platform_that_tracks_no_conversions_is_not_starved_for_it():
    table = two_platforms().assign(Budget=100)
    plan = plan_for(table.assign(Conversions=table["Conversions"] * (table["Platform"] == "Google")), kpi="conversions")
    assert plan.filter(like="Bing", axis=0)["budget"].tolist() == [100, 100]


# Odd figures


def test_a_credit_is_money_and_not_delivery():
    table = download()
    credit = stopped(table[:1], np.array([True])).assign(Day=LAST_DAY, Cost=-260)
    plan = plan_for(pd.concat([table, credit]), budget=11_200 + 140, start="2026-03-29")
    assert plan.attrs["spent"] == pytest.approx(table["Cost"][table["Day"] == LAST_DAY].sum() - 260)
    assert plan.loc["Brand", "current_budget"] == pytest.approx(100, rel=0.05)
    assert shifts_to_brand(plan)


def test_one_huge_order_does_not_win_the_budget():
    table = download(Budget=100)
    table["Conv. value"] = 50.0 * table["Conversions"]
    table.loc[len(table) - 2, ["Conversions", "Conv. value"]] = 2, 40_000
    plan = plan_for(table, kpi="value")
    assert shifts_to_brand(plan)
    assert "40,000.00 for 'Socks'" in plan.attrs["warnings"]


def test_a_kpi_of_zeros_is_refused():
    with pytest.raises(InputError, match="only zeros"):
        plan_for(download().assign(Conversions=0), kpi="conversions")


def test_impressions_are_not_needed():
    plan = plan_for(unbranded(download()).drop(columns="Impressions"))
    assert shifts_to_brand(plan)
    assert plan["bid"].isna().all()


@pytest.mark.parametrize(("days", "pace"), [(3, 400), (7, 11_200 / 21)])
def test_trailing_days_of_zeros_say_nothing_of_any_campaign(days, pace):
    table = download(days=28 + days)
    table["Day"] += pd.Timedelta(days=days)
    plan = plan_for(stopped(table, table["Day"] > LAST_DAY), max_change=0.5)
    assert set(plan["status"]) == {"active"}
    assert rises(plan, "Brand")
    assert expects(plan, pace, 0.06)


def test_rows_dated_in_the_future_are_left_out():
    table, today = download(days=38), date.today()
    table["Day"] += pd.Timestamp(today + timedelta(9)) - LAST_DAY
    table = stopped(table, table["Day"] >= pd.Timestamp(today))
    plan = plan_for(table, 400, start=today, end=today + timedelta(27))
    assert set(plan["period"]) == {str(today + timedelta(1))}
    assert "dated in the future" in plan.attrs["warnings"]
    assert expects(plan, 400)


def test_hours_of_a_search_platform_are_planned_as_days():
    hours = pd.concat([download(days=7, spend=4, seed=hour, Hour_of_day=hour) for hour in range(24)])
    assert set(plan_for(hours)["period"]) == {"2026-03-30"}
    assert set(plan_for(hours, period="hour")["period"]) == {"2026-03-30 00:00"}


# The history


def test_the_history_is_written_only_with_the_plan(cli, monkeypatch):
    download().to_csv("report.csv", index=False)
    Path("plan.csv").symlink_to("nowhere/plan.csv")
    replace = Path.replace

    def full_disk(draft, path):
        if Path(path).name == "plan.csv":
            raise OSError(28, "No space left on device")
        return replace(draft, path)

    monkeypatch.setattr(Path, "replace", full_disk)
    assert "No space" in cli("plan", "report.csv", *APRIL, status=1)
    assert not Path("skott-ray-plans.json").exists()


def test_the_history_remembers_bids_per_click_and_lifetime_budgets(cli):
    table = download(days=29)
    table["Day"] += pd.Timedelta(days=1)
    table[table["Day"] <= LAST_DAY].to_csv("report.csv", index=False)
    Path("once.csv").write_text("media_object,budget,budget_type,Max. CPC\nBrand,100,,0.7\nSocks,9000,lifetime,\n")
    cli("plan", "report.csv", *APRIL, "--settings", "once.csv")
    first = pd.read_csv("plan.csv", index_col="name")
    table.to_csv("report.csv", index=False)
    cli("plan", "report.csv", *APRIL)
    second = pd.read_csv("plan.csv", index_col="name")
    assert second.loc["Brand", ["current_bid", "bid_unit"]].tolist() == [first.loc["Brand", "bid"], "cpc"]
    assert second.loc["Socks", ["budget", "budget_type"]].tolist() == [9000, "lifetime"]


def test_the_history_follows_objects_whose_keys_gain_their_platform(cli):
    table = download(days=29, Platform={"Brand": "Google", "Boots": "Google", "Sandals": "Bing", "Socks": "Bing"})
    table["Day"] += pd.Timedelta(days=1)
    table[table["Day"] <= LAST_DAY].drop(columns="Platform").to_csv("report.csv", index=False)
    cli("plan", "report.csv", *APRIL)
    first = pd.read_csv("plan.csv", index_col="name")
    table.to_csv("report.csv", index=False)
    cli("plan", "report.csv", *APRIL)
    assert pd.read_csv("plan.csv", index_col="name")["current_budget"].to_dict() == first["budget"].to_dict()
