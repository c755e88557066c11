"""What is read from each platform's export, and how it is matched to a report."""

import io
import zipfile
from datetime import date, timedelta

import pandas as pd
import pytest
from made_exports import PLATFORMS, Campaign, Group, export_bytes, export_rows, small_account, workbook_bytes

from skott_ray.errors import InputError
from skott_ray.planner.reports.exports import join_exports, read_export

EDITOR = "Campaign,Budget,Bid Strategy Type,Ad Group,Max CPC,Keyword,Campaign Status,Ad Group Status,Status\n"
BULK = "Type,Status,Id,Parent Id,Campaign,Ad Group,Budget Id,Budget Name,Budget,Budget Type,Bid Strategy Type,Cpc Bid\n"
LINE_ITEMS = "Line Item Id,Io Id,Name,Timestamp,Status,Budget Type,Budget Amount,Pacing,Pacing Amount\n"
ORDERS = "Io Id,Name,Timestamp,Status,Budget Type,Pacing,Pacing Amount,Budget Segments,Auto Budget Allocation\n"


def objects(*identities, **common):
    rows = [{"level": "ad group", "platform": "", **common, **identity} for identity in identities]
    keys = [f"key {number}" for number in range(len(rows))]
    return pd.DataFrame(rows, index=keys).assign(name=keys)


def ad_groups(account, by_id):
    paths = [(campaign, group) for campaign in account for group in campaign.groups]
    if by_id:
        return objects(*({"own_id": str(group.id), "own_name": "Renamed"} for _, group in paths))
    return objects(*({"own_name": g.name, "campaign_name": c.name, "order_id": str(c.id)} for c, g in paths))


@pytest.fixture
def join(write):
    def join(report, *contents):
        return join_exports([read_export(write(each, f"{at}.csv")) for at, each in enumerate(contents)], report)

    return join


def made(platform, account=None):
    return export_bytes(platform, export_rows(platform, account or small_account()))


@pytest.mark.parametrize(
    ("platform", "by_id"), [(platform, by_id) for platform in PLATFORMS for by_id in {False, platform != "google-ads"}]
)
def test_tree_budgets_bids_and_status_of_each_platform(join, platform, by_id):
    table, warnings = join(ad_groups(small_account(), by_id), made(platform))
    assert warnings == []
    assert set(table["platform"]) == {platform}
    assert list(table["status"]) == ["active", "active", "paused", "active", "paused"]
    assert set(table["budget_type"]) == {"daily"}
    assert not table["owner_is_partial"].any()
    if platform in ("dv360", "meta"):
        assert list(table["budget"]) == [35, 25, 10, 90, 15]
        assert list(table["owner_level"][2:4]) == ["own", "campaign" if platform == "meta" else "own"]
    else:
        assert list(table["budget"]) == [60, 60, 60, 90, 15]
        assert list(pd.factorize(table["budget_owner"])[0]) == [0, 0, 0, 1, 2]
        assert list(table["owner_name"][2:]) == ["Teapots", "Trays", "Winter"]
    unit = "cpm" if platform in ("dv360", "meta") else "cpc"
    assert list(table["bidding"]) == [unit, unit, unit, "cpc" if platform == "amazon" else "auto", unit]
    assert list(table["bid"].fillna(0)) == [0.8, 1.5, 0.6, 2.0 if platform == "amazon" else 0, 0.7]
    assert list(table["bid_node"] != "") == list(table["bid"].notna())
    if platform != "microsoft":
        assert set(table["start_date"]) == {pd.Timestamp("2025-01-05")}


@pytest.mark.parametrize(
    "text",
    [
        "media_object,budget,bid\na,1,2\n",
        "Campaign,Ad group,Daily budget,Max CPM,Status\nc,a,1,2,paused\n",
        "media_object,Campaign,Campaign status,budget\na,c,on,1\n",
        "",
    ],
)
def test_other_tables_are_no_exports(write, text):
    assert read_export(write(text)) is None


def test_what_did_not_match_is_listed_on_both_sides(join):
    paths = [("Teapots", "General"), ("Gone", "General"), ("Teapots", "Gone"), ("Winter", "Gone")]
    report = objects(*({"campaign_name": campaign, "own_name": name} for campaign, name in paths))
    table, warnings = join(report, made("google-ads"))
    assert list(table.index) == ["key 0", "key 2", "key 3"]
    assert list(pd.factorize(table["budget_owner"])[0]) == [0, 0, 1]
    assert list(table["owner_is_partial"]) == [True, True, False]
    assert list(table["status"]) == ["active", "active", "paused"]
    assert list(table["bid"].notna()) == [True, False, False]
    assert warnings[0].endswith("from the report alone: 'key 1'.")
    assert warnings[1].endswith("their campaign's settings: 'key 2', 'key 3'.")
    assert "Teapots / Iron" in warnings[2]
    assert "'Winter / Mugs (paused)'" in warnings[2]


@pytest.mark.parametrize(
    ("platform", "report", "message"),
    [
        ("google-ads", objects({"own_name": "General"}), "ambiguous.*Teapots / General.*Trays / General"),
        ("google-ads", objects({"own_id": "1"}, {"own_id": "2"}, own_name="Mugs"), "ambiguous.*key 0.*key 1"),
        ("microsoft", objects({"own_id": "999", "own_name": "Mugs"}), "None of the report's objects"),
        ("microsoft", objects({"own_name": "Mugs", "account_id": "5"}), "None of the report's objects"),
        ("microsoft", objects({"own_name": "Mugs", "platform": "meta"}), "from Meta, unlike"),
        ("meta", objects({"own_name": "Teapots", "level": "campaign"}), "Download a report by ad set"),
        ("dv360", objects({"own_id": "11", "level": "insertion order"}), "by line item, or give SDF-InsertionOrders"),
        ("amazon", objects({"own_name": "pot", "level": "keyword"}), "by keyword.*report by ad group"),
    ],
)
def test_a_doubtful_match_is_refused(join, platform, report, message):
    with pytest.raises(InputError, match=message):
        join(report, made(platform))


def test_amazon_falls_back_on_names_since_its_console_has_other_ids(join):
    table, _ = join(objects({"own_id": "A07X", "own_name": "trays", "level": "campaign"}), made("amazon"))
    assert list(table["budget"]) == [90]


def test_a_report_by_campaign_leaves_the_bids(join):
    report = objects({"own_name": "Teapots"}, {"own_name": "Trays"}, {"own_name": "Winter"}, level="campaign")
    table, warnings = join(report, made("google-ads"))
    assert (set(table["bidding"]), set(table["owner_level"])) == ({"auto"}, {"own"})
    assert len(warnings) == 1
    assert "A report by ad group would get them planned" in warnings[0]
    assert "Trays" not in warnings[0]


def test_equal_names_on_two_platforms_stay_apart(join):
    report = objects({"platform": "google-ads"}, {"platform": "microsoft"}, own_name="Mugs")
    table, _ = join(report, made("google-ads"), made("microsoft"))
    assert table["budget_owner"].nunique() == 2


def test_exports_that_overlap_must_agree(join):
    report, later = objects({"own_name": "Mugs"}), small_account()
    assert len(join(report, made("microsoft"), made("microsoft"))[0]) == 1
    later[0].budget = 61
    with pytest.raises(InputError, match="different settings for 'Teapots'"):
        join(report, made("microsoft"), made("microsoft", later))


def test_an_editor_name_can_be_used_again_only_after_a_removal(join):
    report = objects({"own_name": "A", "level": "campaign"})
    table, _ = join(report, EDITOR + "A,7,Manual CPC,,,,Enabled,,\nA,5,Manual CPC,,,,Removed,,\n")
    assert list(table["budget"]) == [7]
    with pytest.raises(InputError, match="both called 'A'"):
        join(report, EDITOR + "A,7,Manual CPC,,,,Enabled,,\n" * 2)


@pytest.mark.parametrize(
    ("strategy", "bid", "bidding"),
    [("Manual CPC", "0.01", "auto"), ("Target CPA", "0.90", "auto"), ("Next big thing", "0.90", "auto"), ("", "1", "")],
)
def test_a_bid_that_may_not_be_in_use_is_not_taken(join, strategy, bid, bidding):
    text = (
        f"{EDITOR}A,7,{strategy},,,,Enabled,,\nA,,,B,{bid},,Enabled,Enabled,\nA,,,B,2.50,pot,Enabled,Enabled,Enabled\n"
    )
    table, _ = join(objects({"own_name": "B"}), text)
    assert list(table["bidding"]) == [bidding]
    assert table["bid"].isna().all()


@pytest.mark.parametrize(
    "cells", [{"Optimization Goal": "LINK_CLICKS"}, {"Ad Set Bid Strategy": "Cost per result goal"}]
)
def test_a_cap_per_result_is_no_cpm(join, cells):
    rows = [row | cells for row in export_rows("meta", small_account())]
    table, _ = join(objects({"own_id": "111"}), export_bytes("meta", rows))
    assert (table["bidding"].item(), table["bid"].isna().item()) == ("auto", True)


def test_names_are_matched_without_metas_guard(join):
    account = [Campaign(1, "< >+Sale", 5, [Group(2, "< >=18 and up")])]
    table, _ = join(objects({"own_name": "=18 and up", "campaign_name": "+Sale"}), made("meta", account))
    assert list(table["budget"]) == [30]


@pytest.mark.parametrize("budget_row", ["Budget,Active,[8],[7],,,,Pool,90.00,DailyBudgetStandard,,\n", ""])
def test_a_shared_budget_counts_once(join, budget_row):
    campaigns = "".join(
        f"Campaign,{status},[{number}],[7],C{number},,8,Pool,90.00,DailyBudgetStandard,MaxClicks,\n"
        for number, status in enumerate(["Active", "BudgetPaused", "Active"], start=1)
    )
    table, _ = join(objects({"own_id": "1"}, {"own_id": "2"}, level="campaign"), BULK + budget_row + campaigns)
    assert list(table["status"]) == ["active", "limited"]
    columns = ["budget_owner", "owner_level", "owner_name", "budget", "owner_is_partial"]
    assert table[columns].drop_duplicates().to_numpy()[:, 1:].tolist() == [["shared", "Pool", 90, True]]


def test_line_items_and_insertion_orders_in_one_archive(join):
    days = [date.today() + timedelta(shift) for shift in (-40, -11, -10, 20)]
    segments = "(500.0; {:%m/%d/%Y}; {:%m/%d/%Y}; ; ;);(900.0; {:%m/%d/%Y}; {:%m/%d/%Y}; ; a (b););".format(*days)
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w") as files:
        files.writestr("SDF-Campaigns.csv", "Campaign Id,Advertiser Id,Name,Timestamp\n1,2,C,3\n")
        files.writestr(
            "SDF-InsertionOrders.csv",
            f"{ORDERS}1,Open,1,Active,Amount,Flight,0,{segments},False\n"
            f"2,Auto,1,Active,Amount,Daily,70,{segments},True\n"
            f"3,Views,1,Paused,Impressions,Daily,9000,{segments},False\n",
        )
        files.writestr(
            "SDF-LineItems.csv",
            f"{LINE_ITEMS}11,1,a,1,Active,Unlimited,,Flight,0\n12,1,b,1,Active,Amount,400,Flight,0\n"
            "21,2,c,1,Active,Amount,300,Daily,20\n31,3,d,1,Active,Unlimited,,Daily,5000\n",
        )
    table, _ = join(objects(*({"own_id": own_id} for own_id in ("11", "12", "21", "31"))), archive.getvalue())
    assert list(table["owner_level"]) == ["insertion order", "own", "insertion order", ""]
    assert list(table["budget"].fillna(0)) == [900, 400, 70, 0]
    assert list(table["budget_type"]) == ["lifetime", "lifetime", "daily", "none"]
    assert list(table["owner_is_partial"]) == [True, False, False, False]
    assert list(table["start_date"].dt.date[:2]) == [days[2], days[0]]
    assert table["status"].iloc[3] == "paused"


@pytest.mark.parametrize(
    ("budget", "bid", "amount"),
    [("1.500,00", "0,85", 1500), ("1.500", "0,85", 1500), ("1,500", "0.85", 1500), ("1.500", "", 1.5)],
)
def test_amounts_follow_the_files_decimal_mark(join, budget, bid, amount):
    text = f'{EDITOR}A,"{budget}",Manual CPC,,,,Enabled,,\nA,,,B,"{bid}",,Enabled,Enabled,\n'
    assert join(objects({"own_name": "B"}), text)[0]["budget"].item() == amount


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (EDITOR, "has no campaigns"),
        (EDITOR + 'A,"1,500",Manual CPC,,,,Enabled,,\n', "line 2, column 'Budget'.*a thousand times more"),
        (EDITOR + "A,lots,Manual CPC,,,,Enabled,,\n", "not an amount"),
        (EDITOR + "A,-5,Manual CPC,,,,Enabled,,\n", "not an amount"),
        (EDITOR + "A,5,Manual CPC,,,,Dozing,,\n", "not a known status"),
        (EDITOR + "A,5,Manual CPC,,,,Enabled,,\nB,4", "line 3: the row has 2 cells"),
        (EDITOR + 'A,5,"Manual CPC,,,,Enabled,,\nB,5,Manual CPC,,,,Enabled,,\n', "line 2: the row has 3 cells"),
        (EDITOR + "A,B,5,Manual CPC,,,,Enabled,,x\n", "the row has 10 cells"),
        (BULK + "Campaign,Active,4.1E+11,7,C,,,,5,,,\n", "rounded"),
        ("Campaign Id,Advertiser Id,Name,Timestamp\n1,2,C,3\n", "Give SDF-LineItems.csv"),
        ("Campaign ID,Campaign Name,Campaign Daily Budget\ncg:1,A,5\ncg:1,A,6\n", "differs from line 2"),
        ("Product,Entity,Operation,Campaign ID\nSponsored Products,Campaign,Archive,1\n", "is an upload"),
        ("Product,Entity,Operation,Campaign ID\nSponsored Brands,Campaign,,1\n", "no Sponsored Products"),
        (workbook_bytes({"Sponsored Products-Kampagnen": [[f"Spalte {at}" for at in range(40)]]}), "not in English"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_an_export_that_cannot_be_trusted_is_refused(write, content, message):
    with pytest.raises(InputError, match=message):
        read_export(write(content))


def test_a_campaign_is_found_though_one_of_its_ad_groups_has_its_name(write):
    account = [Campaign(1, "Brand", 60, [Group(11, "Brand")]), Campaign(2, "Trays", 90, [Group(21, "General")])]
    export = read_export(write(export_bytes("google-ads", export_rows("google-ads", account))))
    names = ["Brand", "Trays"]
    objects = pd.DataFrame({"name": names, "own_name": names, "campaign_name": names, "level": "campaign"})
    table, _ = join_exports([export], objects)
    assert list(table["budget"]) == [60, 90]
