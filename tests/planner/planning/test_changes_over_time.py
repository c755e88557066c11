"""Accounts whose past, or whose weeks to come, differ from today."""

import numpy as np
import pandas as pd
import pytest
from buyer import APRIL, CPCS, LAST_DAY, download, plan_for, stopped


def test_what_a_paused_ad_group_bought_does_not_speak_for_its_campaign():
    def campaign(name, cpcs, statuses):
        table = download(cpcs, spend=50, level="Ad group", Budget=100, Ad_group_status=statuses)
        return table.assign(Campaign=name)

    table = pd.concat(
        [
            campaign("Was cheap", {"Dear": 5.0, "Cheap": 0.1}, {"Dear": "Enabled", "Cheap": "Paused"}),
            campaign("Steady", {"Exact": 1.0, "Broad": 1.0}, "Enabled"),
        ]
    )
    budgets = plan_for(table, 200, budget_level="campaign")["budget"]
    assert budgets["Was cheap"] < 100 < budgets["Steady"]


def test_a_budget_that_was_lowered_after_the_report_is_not_taken_to_be_overspent():
    spend = dict.fromkeys(CPCS, 100) | {"Brand": 300}
    plan = plan_for(download(spend=spend, Budget=spend | {"Brand": 50}), 350)
    assert plan.loc["Brand", "budget"] == 60
    assert plan.loc["Brand", "expected_spend"] == pytest.approx(60, rel=0.1)
    assert plan["budget"].sum() == pytest.approx(350, rel=0.05)


def test_a_large_idle_budget_does_not_starve_what_runs():
    table = download(Budget=dict.fromkeys(CPCS, 100) | {"Brand": 5000})
    plan = plan_for(
        stopped(table, (table["Campaign"] == "Brand") & (table["Day"] > LAST_DAY - pd.Timedelta(days=3))), 270
    )
    assert plan["expected_spend"].sum() == pytest.approx(270, rel=0.05)
    assert plan["budget"].sum() <= plan.attrs["left"]


def test_money_is_not_spread_over_days_on_which_a_large_campaign_has_ended():
    spend = {"Long": 100, "Short": 300}
    table = download({"Long": 1, "Short": 1}, spend=spend, Budget=spend, Ends={"Short": "2026-03-31"})
    plan = plan_for(table, (28 * 100 + 2 * 300) / 28)
    assert plan["expected_spend"].sum() == pytest.approx(400, rel=0.05)


def test_a_lifetime_budget_that_runs_for_years_is_left_as_it_is():
    table = download(
        Budget=dict.fromkeys(CPCS, 100) | {"Socks": 90_000},
        Budget_type=dict.fromkeys(CPCS, "Daily") | {"Socks": "Campaign total"},
        Ends={"Socks": "2028-03-31"},
    )
    assert plan_for(table).loc["Socks", ["budget", "status"]].tolist() == [90_000, "kept"]


def test_plans_that_were_never_applied_do_not_compound(cli):
    table, output = download(days=40), ""
    for day in sorted(table["Day"].unique())[-8:]:
        table[table["Day"] <= day].to_csv("report.csv", index=False)
        start = (day + pd.Timedelta(days=1)).date()
        output += cli(
            "plan", "report.csv", "--budget", 6000, "--start", start, "--end", APRIL["end"], "--out", "plan.csv"
        )
        assert pd.read_csv("plan.csv")["current_budget"].min() > 35  # eight full steps would leave 17
    assert "applied" in output


def test_a_paused_campaign_group_pauses_its_campaigns():
    statuses = dict.fromkeys(CPCS, "Active") | {"Brand": "Paused"}
    plan = plan_for(download(Budget=100, Campaign_Group_Status=statuses, Campaign_Status="Active"), 300)
    assert plan.loc["Brand", "status"] == "paused"


def test_a_budget_of_a_few_units_can_still_grow():
    table = download(spend=dict.fromkeys(CPCS, 400) | {"Brand": 4}, Budget=dict.fromkeys(CPCS, 400) | {"Brand": 4})
    table = table.assign(Cost=np.round(table["Cost"]), **{"Currency code": "JPY"})
    assert plan_for(table, 1400).loc["Brand", "budget"] == 5
