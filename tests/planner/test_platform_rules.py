"""Budgets that are not what they seem, and edits that a platform would refuse or could not spend."""

from datetime import date

import pandas as pd
import pytest
from buyer import CPCS, LAST_DAY, download, plan_for

from skott_ray import InputError, read_report

ALIKE = dict.fromkeys(CPCS, 1.0)
IDS = dict(zip(CPCS, ["11", "12", "13", "14"], strict=True))


def test_todays_budget_on_every_past_day_is_not_taken_for_a_ceiling():
    table = download(ALIKE, Budget=dict.fromkeys(CPCS, 100) | {"Brand": 200})
    since_the_edit = (table["Campaign"] == "Brand") & (table["Day"] > LAST_DAY - pd.Timedelta(days=2))
    table.loc[since_the_edit, ["Cost", "Clicks"]] *= [2, 1]
    plan = plan_for(table, 380)
    assert plan.loc["Brand", "budget"] == 160
    assert plan.loc["Brand", "expected_spend"] == pytest.approx(160, rel=0.05)


@pytest.mark.parametrize("trial", ["Brand trial", "A new bid"])
def test_an_experiment_spends_its_base_campaigns_budget(cli, trial):
    spend = {"Brand": 100, trial: 100, "Socks": 150}
    ids = {"Brand": "22", trial: "21", "Socks": "23"}
    table = download(
        {"Brand": 0.5, trial: 0.5, "Socks": 2},
        spend=spend,
        Budget={"Brand": 200, trial: 200, "Socks": 150},
        Campaign_ID=ids,
        Experiment_type={"Brand": "BASE", trial: "EXPERIMENT", "Socks": "BASE"},
    )
    table.to_csv("report.csv", index=False)
    options = ["--budget", 28 * 360, "--start", "2026-03-30", "--end", "2026-04-26", "--platform", "google-ads"]
    cli("plan", "report.csv", *options, "--out", "plan.csv", "--upload", "up.csv")
    assert pd.read_csv("up.csv").set_index("Campaign ID")["Budget"].to_dict() == {22: 240, 23: 120}


def test_a_microsoft_experiment_gets_no_row_of_its_own(cli, write):
    spend = {"Brand": 100, "Copy": 100, "Socks": 150}
    ids = {"Brand": "22", "Copy": "21", "Socks": "23"}
    download({"Brand": 0.5, "Copy": 0.5, "Socks": 2}, spend=spend, Campaign_ID=ids).to_csv("report.csv", index=False)
    bulk = write(
        "Type,Status,Id,Parent Id,Campaign,Budget,Budget Type,Experiment Id,Base Campaign Id,Name\n"
        "Format Version,,,,,,,,,6.0\n"
        "Campaign,Active,21,7,Copy,200,DailyBudgetStandard,5,,\n"
        "Campaign,Active,22,7,Brand,200,DailyBudgetStandard,,,\n"
        "Campaign,Active,23,7,Socks,150,DailyBudgetStandard,,,\n"
        "Experiment,Active,5,,,,,,22,Test\n",
        "bulk.csv",
    )
    options = ["--budget", 28 * 360, "--start", "2026-03-30", "--end", "2026-04-26", "--platform", "microsoft"]
    cli("plan", "report.csv", *options, "--settings", bulk, "--out", "plan.csv", "--upload", "up.csv")
    assert pd.read_csv("up.csv").set_index("Id")["Budget"].dropna().to_dict() == {22: 240, 23: 120}


def test_campaigns_that_together_spend_the_budget_that_each_shows_may_share_it():
    spend = {"Brand": 40, "Boots": 60, "Sandals": 100, "Socks": 20}
    assert "Boots, Brand may be shared" in plan_for(download(spend=spend, Budget=100)).attrs["warnings"]
    assert "shared" not in plan_for(download(spend=spend | {"Boots": 30}, Budget=100)).attrs["warnings"]


def test_a_partial_last_day_is_noticed_in_young_campaigns_and_on_a_clock_that_is_ahead():
    table = download(days=22)
    table = table[(table["Campaign"] == "Socks") == (table["Day"] < LAST_DAY - pd.Timedelta(days=16))].copy()
    table.loc[table["Day"] == LAST_DAY, ["Impr.", "Clicks", "Cost"]] = [60, 2, 2.0]
    assert "looks unfinished" in plan_for(table).attrs["warnings"]
    ahead = download()
    tomorrow = pd.Timestamp(date.today()) + pd.Timedelta(days=1)
    ahead["Day"] += tomorrow - LAST_DAY
    later = {"start": tomorrow + pd.Timedelta(days=1), "end": tomorrow + pd.Timedelta(days=28)}
    assert "looks unfinished" in plan_for(ahead, **later).attrs["warnings"]


@pytest.mark.parametrize(
    ("title", "options", "left"),
    [
        ('"March 2, 2026 - April 8, 2026"', {"empty_periods": "zero"}, 8000),
        ('"March 2, 2026 - April 8, 2026"', {}, 4000),
        ("2 March 2026 - 3 April 2026", {"empty_periods": "zero"}, 6000),
        ("All time", {"empty_periods": "zero"}, 4000),
    ],
)
def test_days_off_that_the_title_covers_are_not_set_aside(write, title, options, left):
    report = write(f"Campaign report\n{title}\n{download(Budget=100).to_csv(index=False)}")
    assert plan_for(report, budget=8000, plan_for="2026-04-09", **options).attrs["left"] == left


def meta_plan(write, ad_set_cells, pace, **options):
    header = (
        "Campaign ID,Campaign Name,Ad Set ID,Ad Set Name,Ad Set Run Status,Ad Set Time Start,Ad Set Time Stop,"
        "Ad Set Daily Budget,Ad Set Lifetime Budget,Bid Amount,Ad Set Bid Strategy\n"
    )
    rows = [f"cg:1,K,c:{IDS[name]},{name},ACTIVE,03/02/2026,{ad_set_cells}\n" for name in CPCS]
    export = write(header + "".join(rows), "export.csv")
    return plan_for(download(level="Ad set name"), pace, settings=export, platform="meta", **options)


def test_a_meta_lifetime_budget_is_never_lowered_to_near_what_it_has_spent(write):
    near_its_end = meta_plan(write, "03/31/2026,0,3000,,", 400 * 2 / 28, end="2026-03-31")
    assert near_its_end.loc["Socks", ["budget", "status"]].tolist() == [3000, "active"]
    assert 5000 < meta_plan(write, "04/26/2026,0,5600,,", 400).loc["Socks", "budget"] < 5600


def test_a_meta_budget_stays_at_five_times_its_bid_cap(write):
    assert meta_plan(write, "04/26/2026,100,0,18,Bid cap", 380).loc["Socks", "budget"] == 90


def dv360_plan(write, socks_cells):
    header = "Line Item Id,Io Id,Name,Timestamp,Status,Start Date,Budget Type,Budget Amount,Pacing,Pacing Amount\n"
    cells = dict.fromkeys(CPCS, "Amount,90000,Daily,100") | socks_cells
    rows = [f"{IDS[name]},9,{name},1,Active,03/02/2026 00:00,{cells[name]}\n" for name in CPCS]
    table = download(level="Line item")
    return plan_for(table, settings=write(header + "".join(rows), "sdf.csv"), platform="dv360", bidding="auto")


def test_no_more_is_expected_of_a_line_item_than_its_flight_has_left(write):
    table = download(level="Line item")
    spent = table["Cost"][table["Line item"] == "Brand"].sum()
    brand = dv360_plan(write, {"Brand": f"Amount,{spent + 30:.2f},Daily,100"}).loc["Brand"]
    assert brand["expected_spend"] == pytest.approx(30, abs=0.5)
    assert brand["budget"] == 100
    assert dv360_plan(write, {"Brand": f"Amount,{spent + 900:.2f},Daily,100"}).loc["Brand", "budget"] <= 100
    assert dv360_plan(write, {}).loc["Brand", "budget"] == 120


def test_an_automatic_dv360_budget_does_not_stop_the_plan(write):
    plan = dv360_plan(write, {"Socks": "Automatic,,Flight,"})
    assert plan.loc["Brand", "budget"] == 120
    assert "lack the insertion orders" in plan.attrs["warnings"]


@pytest.mark.parametrize(
    ("budget", "columns"),
    [
        (110, {"Platform": "Microsoft", "Currency": "TWD"}),
        (5.5, {"Platform": "Google", "Currency": "USD", "Campaign_type": "Demand Gen"}),
    ],
)
def test_no_budget_goes_under_the_minimum_for_its_currency_and_type(budget, columns):
    table = download({name: cpc * budget / 100 for name, cpc in CPCS.items()}, spend=budget, Budget=budget, **columns)
    assert plan_for(table, 3.7 * budget, min_change=0)["budget"].min() == pytest.approx(budget / 1.1)


WEB_TABLES = {
    "English": "Campaign report\nAll time\nCampaign status,Campaign,Budget,Budget name,Budget type,Status,Cost\n"
    'Enabled,Brand,"1,100.00", --,Daily,Eligible (Learning),"2,800.00"\nEnabled,Boots,200.00,Feet,Daily,Eligible,9.00\n'
    "Enabled,Sandals,200.00,Feet,Daily,Eligible,9.00\nPaused,Socks,90.00, --,Daily,Paused,0.00\n"
    'Total: Account, --,"1,390.00", --, --, --,"2,818.00"\n',
    "German": "Kampagnenbericht\n"
    "Kampagnenstatus\tKampagne\tBudget\tBudgetname\tBudgettyp\tWährungscode\tStatus\tKosten\n"
    "Aktiviert\tBrand\t1.100,00\t --\tTäglich\tEUR\tAktiv (Lernphase)\t2,00\n"
    "Aktiviert\tBoots\t200,00\tFeet\tTäglich\tEUR\tAktiv\t9,00\n"
    "Aktiviert\tSandals\t200,00\tFeet\tTäglich\tEUR\tAktiv\t9,00\n"
    "Pausiert\tSocks\t90,00\t --\tTäglich\tEUR\tPausiert\t0,00\nGesamt: Konto\t --\t --\t --\t --\tEUR\t --\t20,00\n",
    "Japanese": "キャンペーン レポート\nキャンペーンのステータス,キャンペーン,予算,予算名,予算タイプ,ステータス,費用\n"
    '有効,Brand,"1,100", --,日別,有効（学習中）,2\n有効,Boots,200,Feet,日別,有効,9\n有効,Sandals,200,Feet,日別,有効,9\n'
    "一時停止,Socks,90, --,日別,一時停止,0\n合計: アカウント, --, --, --, --, --,20\n",
}


@pytest.mark.parametrize("language", WEB_TABLES)
def test_googles_table_of_campaigns_gives_the_current_settings(write, language):
    table = write(WEB_TABLES[language].encode("utf-16"), "campaigns.csv")
    plan = plan_for(download(), 300, settings=table)
    assert plan["current_budget"].to_dict() == {"Feet": 200, "Brand": 1100, "Socks": 90}
    assert plan.loc["Socks", "status"] == "paused"
    assert "learning" in plan.loc["Brand", "reason"]


def test_with_that_table_the_upload_is_made_from_the_reports_ids(cli, write):
    rows = "".join(f"Enabled,{name},100.00,5.00\n" for name in CPCS)
    table = write(f"Campaign status,Campaign,Budget,Cost\n{rows}", "campaigns.csv")
    download(Campaign_ID=IDS).to_csv("report.csv", index=False)
    options = ["--budget", 28 * 400, "--start", "2026-03-30", "--end", "2026-04-26", "--settings", table]
    cli("plan", "report.csv", *options, "--out", "plan.csv", "--upload", "up.csv")
    assert pd.read_csv("up.csv", index_col="Campaign ID").loc[11, ["Action", "Budget"]].tolist() == ["Edit", 120]
    assert pd.read_csv("up-undo.csv", index_col="Campaign ID").loc[11, "Budget"] == 100


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("Keyword status,Keyword,Campaign,Ad group,Currency code,Max. CPC,Impr.,Cost", "keywords or ads"),
        ("Reporting starts,Reporting ends,Ad set name,Ad set budget,Amount spent (USD)", "Export selected"),
        ("Day,Campaign,Campaign status,Budget,Currency code,Cost", "a report of delivery"),
        ("Campaign status,Campaign,Clicks,Cost", "without a column of budgets"),
    ],
)
def test_another_table_is_named_with_what_to_download_instead(write, header, message):
    with pytest.raises(InputError, match=message):
        plan_for(download(), settings=write(f"{header}\n", "table.csv"))


def test_ads_are_not_added_up_into_one_account():
    table = download().rename(columns={"Campaign": "ad_group_ad.ad.id"}).assign(**{"customer.id": 777})
    assert len(read_report(table).objects) == 4
    unknown = read_report(table.rename(columns={"ad_group_ad.ad.id": "banner_id"}))
    assert "media_object=banner_id" in " ".join(unknown.warnings)
