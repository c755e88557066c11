import json
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from advertiser import Account

MONTH = ["--budget", 12_000, "--end", "2025-09-30"]
HISTORY = Path("skott-ray-plans.json")


@pytest.fixture
def plan(cli):
    def run(*arguments, month=MONTH):
        run.output = " ".join(cli("plan", "report.csv", "--out", "plan.csv", *month, *arguments).split())
        return pd.read_csv("plan.csv", index_col="media_object")

    return run


@pytest.fixture
def week(cli):
    account = Account({"volume_noise": 0.2}).run(50, 2.0, 7)
    account.download()
    return account


def edit_report(change):
    change(pd.read_csv("report.csv")).to_csv("report.csv", index=False)


@pytest.mark.parametrize(
    ("options", "least_gain"), [([], 1.8), (["--algorithm", "skott"], 1.4), (["--auction", "first-price"], 1.8)]
)
def test_a_month_through_files_ends_within_budget_and_well_ahead_of_vnl(plan, options, least_gain):
    market = {"daily_cycle": 0.6, "weekly_cycle": 0.15, "volume_noise": 0.3, "ctr_drift": 0.2}
    auction = "first-price" if "first-price" in options else "second-price"
    vnl = Account(market, auction=auction).run(50, 3.7, 30).table
    account, misses = Account(market, auction=auction).run(50, 3.7, 3), []
    for _ in range(27):
        account.download()
        planned, spent = plan(*options), account.table["Spend"].sum()
        assert spent + planned["budget"].sum() <= 12_000
        account.run(planned["budget"], planned["bid"])
        misses.append(abs(planned["expected_spend"].sum() / (account.table["Spend"].sum() - spent) - 1))
    assert (0.9 if "skott" in options else 0.98) * 12_000 <= account.table["Spend"].sum() <= 12_000
    assert account.table["Clicks"].sum() > least_gain * vnl["Clicks"].sum()
    assert np.median(misses) < 0.1
    assert len(json.loads(HISTORY.read_text())["plans"]) == 27


def test_running_twice_gives_the_same_plan_and_another_budget_loses_no_history(plan, week):
    plan()
    first = Path("plan.csv").read_bytes(), HISTORY.read_bytes()
    plan()
    assert (Path("plan.csv").read_bytes(), HISTORY.read_bytes()) == first
    plan(month=["--budget", 9000, "--end", "2025-09-30"])
    assert [each["campaign_budget"] for each in json.loads(HISTORY.read_text())["plans"]] == [12_000, 9000]


def test_current_values_come_from_the_report_then_the_settings_then_earlier_plans(plan, week):
    first = plan()
    assert set(first["bid_source"]) == {"estimate"}
    assert "Estimated bids" in plan.output
    week.run(first["budget"], first["bid"]).download()
    Path("current.csv").write_text("media_object;budget;bid\nitem 0;70;2,5\n")
    second = plan("--settings", "current.csv")
    assert second.loc["item 0", ["current_budget", "current_bid", "bid_source"]].tolist() == [70, 2.5, "settings file"]
    assert second["current_bid"].iloc[1:].tolist() == first["bid"].iloc[1:].tolist()
    week.download(with_bids=True)
    third = plan("--settings", "current.csv")
    assert third.loc["item 0", ["budget_source", "bid_source"]].tolist() == ["settings file", "report"]


def test_a_plan_that_was_not_applied_is_noticed(plan, week):
    plan("--max-bid", 0.2)
    week.run(50, 2.0).download()
    assert set(plan()["bid_source"]) == {"estimate"}
    assert "not to have been applied" in plan.output


def test_limits_hold(plan, week):
    Path("current.csv").write_text(
        "media_object,budget,bid,frozen,paused,max_budget,min_bid\n"
        "item 0,50,2,yes,,,\nitem 1,50,2,,yes,,\nitem 2,50,2,,,10,\nitem 3,50,2,,,,1.95\nitem 4,50,2,,,,\n"
    )
    planned = plan("--settings", "current.csv", "--max-change", 0.1)
    assert planned.loc["item 0", ["budget", "bid"]].tolist() == [50, 2]
    assert planned.loc[["item 1", "item 2"], "budget"].tolist() == [50, 10]
    assert planned.loc["item 1", ["status", "expected_spend"]].tolist() == ["paused", 0]
    assert planned.loc["item 3", "bid"] >= 1.95
    free = planned.iloc[3:]
    for what in ("budget", "bid"):
        assert (free[what] / free[f"current_{what}"] - 1).abs().max() <= 0.1 + 1e-9
    assert f"Planned budgets {planned['budget'].drop('item 1').sum():,.2f}" in plan.output
    unchanged = plan("--budgets-only", "--settings", "current.csv")["bid"]
    assert unchanged.tolist() == pytest.approx([2] * 5 + [np.nan] * 3, nan_ok=True)


def test_new_and_silent_objects(plan):
    changes = [
        {"until": 216, "media_objects": ["item 0"], "inventory": 0},
        {"hour": 120, "media_objects": ["item 1"], "inventory": 0},
    ]
    Account({"changes": changes}).run(50, 2.0, 10).download()
    Path("current.csv").write_text("media_object,budget,bid\nitem 2,,\nlaunch,30,1.5\n")
    planned = plan("--settings", "current.csv")
    assert planned.loc[["item 0", "launch"], "reason"].str.startswith("new").all()
    assert planned.loc[["item 0", "launch"], "budget"].min() >= 24
    assert planned.loc["item 1", "reason"].startswith("no recent delivery")
    assert 0 < planned.loc["item 1", "budget"] < 5


def test_the_rest_of_a_partial_day_is_set_aside(plan, week):
    spent = week.run(10, 2.0).table["Spend"].sum()
    week.download()
    tight = ["--budget", spent + 350, "--end", "2025-09-09"]
    assert plan(month=tight)["budget"].sum() < 100
    assert "looks unfinished" in plan.output
    assert plan("--last-period", "complete", month=tight)["budget"].sum() > 250


def test_today_is_always_partial(plan, week):
    shift = date.today() - date(2025, 9, 7)
    edit_report(lambda table: table.assign(Date=pd.to_datetime(table["Date"]) + shift))
    planned = plan(month=["--budget", 12_000, "--end", date.today() + timedelta(20)])
    assert "looks unfinished" in plan.output
    assert set(planned["period"]) == {str(date.today() + timedelta(1))}


def test_restated_figures_replace_the_old_and_a_shorter_report_forgets_no_spend(plan, week):
    first = plan()
    week.run(first["budget"], first["bid"]).download()
    edit_report(
        lambda table: table.assign(Spend=table["Spend"] + 5 * (table["Date"] == "2025-09-06"))[
            table["Date"] > "2025-09-04"
        ]
    )
    plan()
    assert "restates 1 day by +40.00" in plan.output
    assert f"Spent {week.table['Spend'].sum() + 40:,.2f}" in plan.output


def test_days_between_two_reports_are_set_aside(plan, week):
    first = plan()
    week.run(first["budget"], first["bid"], 8).download()
    edit_report(lambda table: table[table["Date"] > "2025-09-10"])
    plan()
    assert f"covered 3 days from 2025-09-08 on, so their budgets, {3 * first['budget'].sum():,.2f}," in plan.output


def test_an_object_that_leaves_the_report_does_not_give_its_spend_back(plan, week):
    first, spent = plan(), week.table["Spend"].sum()
    week.run(first["budget"], first["bid"]).download()
    edit_report(lambda table: table[table["Line item"] != "item 3"])
    plan()
    spent += pd.read_csv("report.csv").query("Date == '2025-09-08'")["Spend"].sum()
    assert f"Spent {spent:,.2f}" in plan.output


def test_a_lagging_report_plans_a_later_day_with_those_between_set_aside(plan, week):
    first = plan()
    assert set(plan("--for", "2025-09-10")["period"]) == {"2025-09-10"}
    assert f"Set aside {2 * first['budget'].sum():,.2f}" in plan.output


def test_clicks_without_spend_are_missing_spend(plan, week):
    edit_report(lambda table: table.assign(Spend=table["Spend"].where(table["Date"] != "2025-09-07")))
    plan()
    assert float(plan.output.split("Set aside ")[1].split(",")[0]) == pytest.approx(400, rel=0.05)


def test_hours_summed_into_a_day_show_that_it_is_unfinished(plan):
    Account(hourly=True).run(2, 2.0, 3 * 24 + 20).download()
    plan("--period", "day")
    assert "looks unfinished" in plan.output


def test_another_campaign_with_the_same_names_is_told_to_keep_its_own_history(cli, plan, week):
    plan()
    Account().run(5, 2.0, 8).download()
    assert "--history" in cli("plan", "report.csv", "--budget", 900, "--end", "2025-09-30", "--out", "b.csv", status=2)


def test_budgets_start_again_from_before_a_stop_and_brake_when_the_money_would_not_last(plan, week):
    assert plan(month=["--budget", week.table["Spend"].sum() + 460, "--end", "2025-09-30"])["budget"].sum() <= 40
    plan(month=["--budget", 100, "--start", "2025-09-01", "--end", "2025-09-30"])
    assert plan("--for", "2025-09-09")["budget"].sum() > 300


def test_weekdays_that_never_deliver_are_skipped(plan):
    Account({"weekly_cycle": [1, 1, 1, 1, 1, 0, 0]}).run(50, 2.0, 19).download()
    assert set(plan()["period"]) == {"2025-09-22"}
    assert "Set aside" not in plan.output


def test_a_platforms_own_settings_are_understood_or_named(plan, week):
    Path("current.csv").write_text("Line item,Daily budget,Max CPM,Status,Owner\nITEM 0,60,0.05,Paused,x\n")
    assert plan("--settings", "current.csv").loc["item 0", ["current_budget", "status"]].tolist() == [60, "paused"]
    assert "not used: Owner" in plan.output
    assert "Bids must be CPMs" in plan.output


def test_older_rows_are_history_only_and_a_gap_is_no_spend(plan, week):
    edit_report(lambda table: table[table["Date"] != "2025-09-06"])
    plan("--start", "2025-09-05")
    spent = week.table.groupby("Date")["Spend"].sum().iloc[[4, 6]].sum()
    assert f"Spent {spent:,.2f} Set aside" in plan.output


def test_a_budget_that_is_spent_plans_nothing(plan, week):
    assert not plan(month=["--budget", 100, "--start", "2025-09-01", "--end", "2025-09-30"])["budget"].any()
    assert "used up" in plan.output


def test_an_hourly_report_gets_its_next_active_hour(plan):
    Account({"daily_cycle": [0] * 8 + [1] * 10 + [0] * 6}, hourly=True).run(2, 2.0, 72).download()
    assert set(plan()["period"]) == {"2025-09-04 08:00"}
    assert set(plan("--period", "day")["period"]) == {"2025-09-04"}


def test_names_stay_text_and_keep_their_history(plan, week):
    edit_report(lambda table: table.assign(**{"Line item": table["Line item"].str.replace("item ", "=1+")}))
    assert plan().index.tolist() == [f"'=1+{number}" for number in range(8)]
    Path("plan.csv").rename("yesterday.csv")
    assert set(plan("--settings", "yesterday.csv")["bid_source"]) == {"settings file"}


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--budget", "nan"], "--budget: must be a finite number"),
        (["--end", "2025-09-07"], "leaves nothing to plan"),
        (["--start", "2025-10-01"], "--start: 2025-10-01 is after the end"),
        (["--min-bid", 3, "--max-bid", 2], "--min-bid: 3 is above"),
        (["--min-budget", 500], "least and frozen budgets add up"),
        (["--algorithm", "duel"], "did you mean 'dual'"),
        (["--out", "report.csv"], "is not a plan"),
        (["--history", "report.csv"], "cannot read the plan history"),
        (["--settings", "bad.csv"], "line 2: bid is -1"),
    ],
)
def test_bad_requests_are_refused_and_write_nothing(cli, week, arguments, message):
    Path("bad.csv").write_text("media_object,bid\nitem 0,-1\n")
    assert message in cli("plan", "report.csv", "--out", "plan.csv", *MONTH, *arguments, status=2)
    assert not HISTORY.exists()
    assert not Path("plan.csv").exists()
