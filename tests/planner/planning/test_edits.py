"""A plan makes few edits, in round amounts, and leaves alone what an edit would harm."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from buyer import CPCS, download, plan_for
from mornings import plan_mornings
from outside_accounts import KINDS, Accounts

from skott_ray import InputError, make_plan

ALIKE = dict.fromkeys(CPCS, 1.0)


def edits(plan):
    return plan["budget_change_pct"][plan["budget_change_pct"] != 0]


def test_a_month_has_few_edits_and_still_buys_nearly_the_most():
    accounts = Accounts(replace(KINDS["saturating"], history=14, days=20), seed=1)
    ceiling = accounts.most_results()
    month = plan_mornings(accounts)
    assert month.edited <= 0.4
    assert month.reversed <= 0.06
    assert month.results / ceiling >= 0.955
    assert 0.985 <= month.spend / accounts.budget <= 1.003


def test_an_account_that_is_right_has_nothing_to_change(cli):
    download(ALIKE, Budget=100, Campaign_ID=dict(zip(CPCS, "1234", strict=True))).to_csv("report.csv", index=False)
    options = ["--budget", 28 * 405, "--start", "2026-03-30", "--end", "2026-04-26", "--platform", "google-ads"]
    output = cli("plan", "report.csv", *options, "--out", "plan.csv", "--upload", "up.csv")
    assert "Nothing to change today" in output
    assert pd.read_csv("plan.csv")["budget"].tolist() == [100] * 4
    assert pd.read_csv("up.csv").empty


@pytest.mark.parametrize("seed", range(6))
def test_edits_are_round_and_between_the_smallest_and_the_largest_step(seed):
    random = np.random.default_rng(seed)
    spend = {f"campaign {number}": round(random.lognormal(4.5, 1.2) + 10, 2) for number in range(12)}
    cpcs = {name: random.lognormal(0, 0.3) for name in spend}
    pace = sum(spend.values()) * random.uniform(0.92, 1.08)
    plan = plan_for(download(cpcs, spend=spend, seed=seed, Budget=spend), pace)
    assert edits(plan).abs().between(10, 20).all()
    assert (plan["budget"][edits(plan).index] % 1 == 0).all()
    assert plan["expected_spend"].sum() == pytest.approx(pace, rel=0.05)


def test_a_small_change_of_pace_goes_to_a_few_budgets():
    plan = plan_for(download(ALIKE, Budget=100), 426)
    assert 0 < len(edits(plan)) < 4
    assert plan["expected_spend"].sum() == pytest.approx(426, rel=0.04)
    assert len(edits(plan_for(download(ALIKE, Budget=100), 426, min_change=0))) == 4


def test_a_small_largest_step_still_moves_money_and_a_larger_smallest_one_is_refused():
    assert edits(plan_for(download(Budget=100), max_change=0.05)).abs().max() == 5
    with pytest.raises(InputError, match="min_change"):
        plan_for(download(Budget=100), min_change=0.3)


def test_yesterdays_edit_is_not_undone():
    table = download(Budget=100)
    is_raised = (table["Campaign"] == "Socks") & (table["Day"] == table["Day"].max())
    table.loc[is_raised, "Budget"] = 110
    table.loc[is_raised, "Cost"] = 110
    assert plan_for(table, 425).loc["Socks", "budget"] == 110
    assert plan_for(table, 200).loc["Socks", "budget"] < 110


@pytest.mark.parametrize(("platform", "budget"), [("google-ads", 3), ("tiktok", 20)])
def test_a_campaign_that_is_not_worth_its_minimum_is_paused(platform, budget):
    spend = dict.fromkeys(CPCS, 200) | {"Socks": budget}
    poor = download(CPCS | {"Socks": 15}, spend=spend, Budget=spend)
    assert plan_for(poor, 605, platform=platform).loc["Socks", "status"] == "pause"
    assert plan_for(poor, 605, platform=platform, min_budget=budget).loc["Socks", "budget"] == budget
    fair = download(spend=spend, Budget=spend)
    assert plan_for(fair, 605, platform=platform).loc["Socks", ["status", "budget"]].tolist() == ["active", budget]


@pytest.mark.parametrize("column", ["Status", "Status_reasons"])
def test_a_campaign_that_is_learning_is_left_alone_unless_the_money_would_not_last(column):
    word = {"Status": "Eligible (Learning)", "Status_reasons": "some ads limited; bid strategy learning"}[column]
    table = download(Budget=100, **{column: dict.fromkeys(CPCS, "Eligible") | {"Socks": word}})
    plan = plan_for(table, platform="google-ads")
    assert plan.loc["Socks", "budget"] == 100
    assert "learning" in plan.loc["Socks", "reason"]
    assert plan_for(table, 150, platform="google-ads").loc["Socks", "budget"] < 100


def test_a_budget_is_raised_only_where_it_and_not_the_target_limits_spend():
    budgets = dict.fromkeys(CPCS, 100) | {"Brand": 135}
    plan = plan_for(download(Budget=budgets, Bid_strategy_type="Target CPA", Target_CPA="12.50"), 440)
    assert plan.loc["Brand", "budget"] == 135
    assert "target CPA of 12.50" in plan.loc["Brand", "reason"]
    assert plan.loc["Brand", "expected_spend"] == pytest.approx(100, rel=0.03)
    assert plan.loc["Boots", "budget"] == 120


@pytest.mark.parametrize("pace", [1.0, 1.5])
def test_ignored_plans_never_go_past_one_step_from_the_true_budgets(pace):
    accounts = Accounts(replace(KINDS["power"], history=14, days=8), seed=2)
    accounts.budget *= pace
    month = plan_mornings(accounts, shown="none", applies=False)
    assert (month.planned / month.budgets[1:]).max() < 1.25
    assert any("seem not to have been applied" in warning for warning in month.warnings)


@pytest.mark.parametrize("kind", ["power", "underspending"])
def test_applied_plans_are_believed(kind):
    month = plan_mornings(Accounts(replace(KINDS[kind], history=14, days=8), seed=2), shown="none")
    assert not any("seem not to have been applied" in warning for warning in month.warnings)


def test_a_reason_gives_the_figures_that_decided():
    table = download(Budget=100)
    plan = plan_for(table)
    recent = table[table["Day"] > table["Day"].max() - pd.Timedelta(days=14)].groupby("Campaign")
    for name, change in edits(plan).items():
        cpc, days, own, accounts, spend, clicks = map(float, re.findall(r"\d+\.?\d*", plan.loc[name, "reason"]))
        assert (cpc, days) == (round(recent["Cost"].sum()[name] / recent["Clicks"].sum()[name], 2), 14)
        assert (own < accounts) == (change > 0) or "to keep pace" in plan.loc[name, "reason"]
        assert spend == pytest.approx(abs(plan.loc[name, "expected_spend"] - 100), abs=3)
        assert spend / clicks == pytest.approx(own, rel=0.15)
    assert len(edits(plan)) > 1


def test_targets_are_caps_on_the_cost_and_value_is_told_as_roas():
    table = download(Budget=100)
    table["Conv. value"] = 80 * table["Conversions"]
    capped = plan_for(table, kpi="value", max_cost_per_result=0.25)
    for target in (4, "400%"):
        pd.testing.assert_frame_equal(plan_for(table, target_roas=target), capped)
    assert capped["reason"].str.startswith("ROAS ").all()
    by_cpa = plan_for(table, target_cpa=18)
    pd.testing.assert_frame_equal(by_cpa, plan_for(table, kpi="conversions", max_cost_per_result=18))
    assert by_cpa["expected_spend"].sum() < 380


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"target_roas": 400}, "write 400%"),
        ({"target_roas": "lots"}, "above 0"),
        ({"target_cpa": 20, "kpi": "clicks"}, "leave out --kpi"),
        ({"target_cpa": 20, "target_roas": 4}, "keep one"),
    ],
)
def test_a_target_that_is_unclear_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        plan_for(download(), **options)


def test_notes_say_what_the_goal_leaves_out():
    def notes(names, **options):
        plan = make_plan(download(dict.fromkeys(names, 1.0)), budget=5600, monthly=True, **options)
        return " ".join(plan.notes)

    assert "only by default" in notes(["Boots"])
    assert "incremental" in notes(["DE_Brand_Exact"], kpi="clicks")
    assert not notes(["Non-Brand"], kpi="clicks")
