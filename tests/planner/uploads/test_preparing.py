"""Upload files change the planned cells and nothing else, and their undo files put those back."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from made_exports import (
    PLATFORMS,
    Campaign,
    Group,
    applied,
    export_bytes,
    export_rows,
    file_name,
    rows_in,
    small_account,
    workbook_bytes,
)

from skott_ray.errors import InputError
from skott_ray.planner.reports.exports import join_exports, read_export
from skott_ray.planner.uploads import prepare_uploads

TEXTS = [
    "name",
    "platform",
    "level",
    "account_id",
    "campaign_id",
    "campaign_name",
    "own_id",
    "own_name",
    "budget_owner",
]
BLANK_ROW = dict.fromkeys([*TEXTS, "bid_node", "budget_type", "budget_source", "bid_unit", "bid_source"], "")
BLANK_ROW |= dict.fromkeys(["budget", "current_budget", "bid", "current_bid"], np.nan) | {"status": "active"}
BULK = "Type,Status,Id,Parent Id,Campaign,Budget Id,Budget Name,Budget,Budget Type,Name\nFormat Version,,,,,,,,,6.0\n"
ORDERS = "Io Id,Name,Timestamp,Status,Budget Type,Pacing,Budget Segments\n"


def plan_of(*rows, **common):
    return pd.DataFrame([BLANK_ROW | {"name": f"row {at}"} | common | row for at, row in enumerate(rows)])


def joined_plan(export, *rows):
    """Rows of a plan, with the nodes and the current settings that the export gives them."""
    plan = plan_of(*rows, platform=export.platform)
    table, _ = join_exports([export], plan)
    plan[["budget_owner", "bid_node", "current_budget", "current_bid"]] = table[
        ["budget_owner", "bid_node", "budget", "bid"]
    ]
    return plan.assign(budget_type=table["budget_type"], bid_unit=table["bidding"].replace("auto", ""))


def campaign_row(campaign, **cells):
    return {"level": "campaign", "campaign_id": str(campaign.id), "campaign_name": campaign.name} | cells


def group_row(campaign, group, **cells):
    return campaign_row(campaign, level="ad group", own_id=str(group.id), own_name=group.name) | cells


@pytest.fixture
def upload(write, tmp_path):
    """The contents of the files, in order, and the notes as one text."""

    def upload(content, *rows, **changes):
        export = read_export(write(content, "export"))
        files, notes = prepare_uploads(joined_plan(export, *rows).assign(**changes), [export], tmp_path / "up.csv")
        return list(files.values()), "\n".join(notes)

    return upload


def made(platform, account):
    return export_bytes(platform, export_rows(platform, account))


names = st.text("aB é,;\"\t=+-@'茶", min_size=1, max_size=5).map(lambda text: f"{text}x")
amounts = st.integers(20, 99_999).map(lambda cents: cents / 100)
wishes = st.sampled_from(["keep", "move", "move", "pause"])


@st.composite
def planned_accounts(draw, platform):
    """An account, the rows of a plan for it, and the account as the plan wants it."""
    before, after, rows = [], [], []
    for number in range(1, draw(st.integers(2, 4))):
        is_on, is_manual = draw(st.sampled_from([True, True, False])), draw(st.booleans())
        campaign = Campaign(number, f"{draw(names)}{number}", draw(amounts), [], is_on, is_manual)
        wanted = replace(campaign, groups=[])
        holds_budget = platform != "dv360" and not (platform == "meta" and is_manual)
        for place in range(draw(st.integers(1, 3))):
            keywords = tuple(draw(st.lists(amounts, max_size=2)))
            is_group_on = not place or draw(st.booleans())
            name = f"{draw(names)}{place}"
            group = Group(number * 10 + place, name, draw(amounts), draw(amounts), is_group_on, keywords)
            campaign.groups.append(group)
            wanted.groups.append(new := replace(group))
            wish, bid, budget = draw(wishes), group.bid * 2, draw(amounts)
            has_bid = is_manual or platform == "amazon"
            cells = {"bid": bid if has_bid else np.nan, "budget": np.nan if holds_budget else budget}
            if wish != "keep":
                rows.append(group_row(campaign, group, status="pause" if wish == "pause" else "active", **cells))
            if wish == "pause" and is_on:
                new.is_on = False
            elif wish == "move" and is_on and is_group_on:
                new.budget = group.budget if holds_budget else budget
                if has_bid:
                    new.bid, new.keyword_bids = bid, tuple(2 * each for each in keywords)
        if holds_budget:
            wish, budget = draw(wishes), draw(amounts)
            budget = campaign.budget if wish == "keep" else budget
            rows.append(campaign_row(campaign, budget=budget, status="pause" if wish == "pause" else "active"))
            if is_on:
                wanted = replace(campaign, is_on=False) if wish == "pause" else replace(wanted, budget=budget)
        before.append(campaign)
        after.append(wanted)
    return before, rows or [group_row(before[0], before[0].groups[0])], after


def comparable(rows):
    """Amounts as numbers. Editor's child rows only repeat the status of their parents."""

    def cell(row, header):
        is_repeat = row.get("Status") if header == "Ad Group Status" else row.get("Status") or row.get("Ad Group")
        if header in ("Campaign Status", "Ad Group Status") and "Campaign ID" not in row and is_repeat:
            return None
        is_amount = any(word in header for word in ("Budget", "Bid", "Amount", "CPC"))
        return float(row[header]) if is_amount and str(row[header])[:1].isdigit() else row[header]

    return [{header: cell(row, header) for header in row} for row in rows]


@pytest.mark.parametrize("platform", PLATFORMS)
@settings(max_examples=12)
@given(data=st.data())
def test_only_the_planned_cells_change_and_the_undo_file_restores_them(platform, data):
    before, plan, after = data.draw(planned_accounts(platform))
    unknown = data.draw(st.sampled_from([" 007 ", '=1+"1"', "a\nb", "1e5", "12/01/2026"]))
    rows = export_rows(platform, before, unknown)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, file_name(platform))
        path.write_bytes(export_bytes(platform, rows))
        export = read_export(path)
        files, _ = prepare_uploads(joined_plan(export, *plan), [export], path.with_stem("up"))
    assert [path.name for path in files] == [file_name(platform, "up"), file_name(platform, "up-undo")]
    content, undo = files.values()
    changed = applied(platform, rows, content)
    assert comparable(changed) == comparable(export_rows(platform, after, unknown))
    assert applied(platform, changed, undo) == rows


@pytest.mark.parametrize("platform", ["google-ads", "dv360", "meta"])
def test_the_undo_file_has_the_very_bytes_of_the_export(upload, platform):
    account = small_account()
    content = made(platform, account)
    (_, undo), _ = upload(content, group_row(account[0], account[0].groups[0], bid=1.0))
    encoding = "utf-8" if platform == "dv360" else "utf-16-le"
    assert undo[:2] == content[:2]
    assert set(undo.decode(encoding).split("\r\n")) < set(content.decode(encoding).split("\r\n"))


def test_keyword_bids_stay_within_the_platforms_limits_and_currency(upload):
    account = [Campaign(1, "A", 5000, [Group(2, "B", 50, keyword_bids=(33, 2, 1))])]
    (content, _), notes = upload(
        made("amazon", account), group_row(account[0], account[0].groups[0], bid=20.0), currency="JPY"
    )
    assert [(row["Ad Group Default Bid"], row["Bid"]) for row in rows_in(content)] == [(20, ""), ("", 13)]
    assert "same percentage" in notes


def test_bids_on_other_targets_are_left_and_said_to_be(upload):
    account = small_account()
    rows = export_rows("google-ads", account)
    rows.append(rows[2] | {"Max CPC": "3.00", "Max CPM": "", "Placement": "example.com", "Status": "Enabled"})
    (content, _), notes = upload(export_bytes("google-ads", rows), group_row(account[0], account[0].groups[0], bid=1.0))
    assert [row["Max CPC"] for row in rows_in(content)] == ["1.00", "1.50", "0.62"]
    assert "keep their own bids (1)" in notes


def test_decimal_commas_are_written_back(upload):
    text = "Campaign\tBudget\tCampaign Status\r\nA\t40,00\tEnabled\r\n"
    (content, _), _ = upload(text.encode("utf-16"), {"level": "campaign", "own_name": "A", "budget": 44.5})
    assert content.decode("utf-16") == text.replace("40,00", "44,50")


@pytest.mark.parametrize("budget_row", ["Budget,Active,8,7,,,Pool,90.00,DailyBudgetStandard,\n", ""])
def test_a_shared_budget_is_changed_by_its_own_record(upload, budget_row):
    text = BULK + budget_row + "Campaign,BudgetPaused,1,7,A,8,Pool,90.00,DailyBudgetStandard,\n"
    text += "Campaign,Active,2,7,B,8,Pool,90.00,DailyBudgetStandard,\n"
    plan = [
        {"own_id": "2", "level": "campaign", "budget": 99.0},
        {"own_id": "1", "level": "campaign", "status": "pause"},
    ]
    (content, undo), _ = upload(text, *plan)
    assert content.startswith(b"\xef\xbb\xbf")
    for file, budget, status in ((content, "99.00", "Paused"), (undo, "90.00", "Active")):
        version, shared, campaign = rows_in(file)
        assert (version["Type"], version["Name"]) == ("Format Version", "6.0")
        assert (shared["Type"], shared["Id"], shared["Budget"]) == ("Budget", "8", budget)
        assert (campaign["Id"], campaign["Status"], campaign["Budget"]) == ("1", status, "")


def test_a_status_that_is_only_an_outcome_is_not_sent_back(upload):
    text = BULK + "Campaign,BudgetPaused,[1],[7],=A,,,9.00,DailyBudgetStandard,\n"
    (content, _), _ = upload(text, {"own_id": "1", "level": "campaign", "budget": 9.5})
    assert content.decode().splitlines()[-1] == "Campaign,,[1],[7],,,,9.50,DailyBudgetStandard,"


def test_only_the_current_budget_segment_changes(upload):
    segments = "(900.0; 01/01/2020; 01/31/2020; ; ;);({}; 02/01/2020; 12/31/2099; 5; x;);"
    row = f'1,"A",17,"Active","Amount","Flight","{segments}"\n'
    (content, _), _ = upload(ORDERS + row.format("900.0"), {"own_id": "1", "level": "insertion order", "budget": 950.5})
    assert content.decode() == ORDERS + row.format("950.50")


def test_the_rows_of_deleted_ads_are_not_sent_back(upload):
    account = small_account()
    rows = export_rows("meta", account)
    rows[1]["Ad Status"] = "ARCHIVED"
    (content, _), _ = upload(export_bytes("meta", rows), group_row(account[0], account[0].groups[0], budget=40.0))
    assert [row["Ad ID"] for row in rows_in(content)] == ["a:1110"]


def test_a_workbook_comes_back_as_a_workbook_with_its_types(upload):
    grid = [["Campaign ID", "Campaign Name", "Campaign Daily Budget", "Zip"], ["cg:1", "=A", 80, "007"]]
    (content, _), _ = upload(workbook_bytes({"Ads": grid}), {"own_id": "1", "level": "campaign", "budget": 88.5})
    assert [list(row.values()) for row in rows_in(content)] == [["cg:1", "=A", 88.5, "007"]]


def test_a_name_that_would_be_a_formula_stays_with_a_warning(upload):
    account = [Campaign(1, "=Sale", 5)]
    (content, _), notes = upload(made("google-ads", account), campaign_row(account[0], budget=6.0))
    assert rows_in(content)[0]["Campaign"] == "=Sale"
    assert "would run '=Sale' as a formula" in notes


def test_a_file_past_the_limit_is_split(upload):
    account = [Campaign(1, "A", 5, [Group(10 + number, f"B{number}") for number in range(15)], is_manual=False)]
    rows = export_rows("meta", account, unknown="x" * 50_000)
    files, notes = upload(export_bytes("meta", rows), campaign_row(account[0], budget=6.0))
    assert len(files) == 4
    assert max(map(len, files)) <= 2_000_000
    assert [row["Campaign Daily Budget"] for part in files[::2] for row in rows_in(part)] == ["6"] * 30
    assert "up-2.csv" in notes
    assert "past the platform's limit" in notes


@pytest.mark.parametrize(
    ("platform", "cells", "changes", "message"),
    [
        ("dv360", {"Line Item Id": ""}, {}, "has no id, so uploading it would create"),
        ("dv360", {"Timestamp": "1.79E+12"}, {}, "rounded by a spreadsheet"),
        ("meta", {"Ad ID": ""}, {}, "has no Ad ID"),
        ("meta", {}, {"budget_type": "lifetime"}, "has it as daily"),
        ("meta", {}, {"budget": 0.0}, "a budget of 0"),
    ],
)
def test_a_row_that_could_do_harm_is_refused(upload, platform, cells, changes, message):
    rows = [row | cells for row in export_rows(platform, [Campaign(1, "A", 5, [Group(2, "B")])])]
    with pytest.raises(InputError, match=message):
        upload(export_bytes(platform, rows), {"own_name": "B", "level": "ad group", "budget": 33.0}, **changes)


def test_an_export_that_a_spreadsheet_has_saved_is_not_sent_back(upload):
    with pytest.raises(InputError, match="not in the form that Google Ads wrote it in"):
        upload(
            "Campaign;Budget;Campaign Status\nA;40;Enabled\n", {"level": "campaign", "own_name": "A", "budget": 44.0}
        )


def test_the_export_is_never_overwritten(write):
    export = read_export(write(made("microsoft", small_account()), "up-undo.csv"))
    plan = joined_plan(export, campaign_row(small_account()[0], budget=66.0))
    with pytest.raises(InputError, match="would overwrite the export"):
        prepare_uploads(plan, [export], export.path.with_name("up.csv"))


def test_a_change_that_the_export_lacks_is_left_to_be_made_by_hand(write, tmp_path):
    export = read_export(write(made("google-ads", small_account())))
    lost = plan_of({"name": "New", "level": "campaign", "own_name": "New", "budget": 5.0}, platform="google-ads")
    plan = pd.concat([joined_plan(export, campaign_row(small_account()[0], budget=66.0)), lost])
    files, notes = prepare_uploads(plan, [export], tmp_path / "up.csv")
    assert [row["Campaign"] for row in rows_in(files[tmp_path / "up.csv"])] == ["Teapots"]
    assert any("no upload holds 'New: budget 5.00'" in note for note in notes)


# With only a report.

KNOWN = {"account_id": "700100", "budget_type": "daily", "budget_source": "report", "bid_source": "report"}
TEAPOTS, TRAYS, WINTER = small_account()
REPORT_PLAN = [
    campaign_row(TEAPOTS, budget=44.5, current_budget=40.0),
    group_row(TEAPOTS, TEAPOTS.groups[0], bid=0.91, current_bid=0.85, bid_unit="cpc"),
    group_row(TEAPOTS, TEAPOTS.groups[1], bid=2.0, current_bid=1.5, bid_unit="cpc", bid_source="estimate"),
    group_row(TEAPOTS, TEAPOTS.groups[2], status="pause"),
    campaign_row(TRAYS, budget=80.0, current_budget=70.0, budget_source="estimate", campaign_name="+Trays"),
    campaign_row(Campaign(15, "Guessed", 9), budget=9.0, current_budget=9.0, budget_source="estimate"),
    campaign_row(WINTER, budget=20.0, current_budget=15.0, status="paused"),
    campaign_row(Campaign(14, "Same", 9), budget=9.0, current_budget=9.0),
]


def test_googles_web_upload_from_a_report(tmp_path):
    files, notes = prepare_uploads(plan_of(*REPORT_PLAN, platform="google-ads", **KNOWN), [], tmp_path / "up.csv")
    header = "Row Type,Action,Campaign status,Campaign ID,Campaign,Budget,Ad group status,Ad group ID,Ad group,"
    assert [content.decode().splitlines() for content in files.values()] == [
        [
            header + "Default max. CPC,Max. CPM",
            f"Campaign,Edit,,11,Teapots,{budget},,,,,",
            f'Ad group,Edit,,11,Teapots,,,111,"Iron, ""émail""",{bid},',
            f"Ad group,Edit,,11,Teapots,,{status},113,Old,,",
            *last,
        ]
        for budget, bid, status, last in [
            ("44.50", "0.91", "Paused", ["Campaign,Edit,,12,,80,,,,,"]),
            ("40", "0.85", "Enabled", []),
        ]
    ]
    assert any("cannot restore the budgets of 'row 4'" in note for note in notes)
    assert any("bids of 'row 2' are not uploaded" in note for note in notes)


def microsofts_reading(content, path):
    from bingads.v13.bulk import BulkAdGroup, BulkCampaign, BulkFileReader, BulkKeyword, ResultFileType

    path.write_bytes(content)
    with BulkFileReader(
        str(path), file_type="Csv", result_file_type=ResultFileType.upload, encoding="utf-8-sig"
    ) as file:
        for entity in file:
            if isinstance(entity, BulkCampaign):
                yield entity.account_id, entity.campaign.Id, entity.campaign.DailyBudget, entity.campaign.Status
            elif isinstance(entity, BulkAdGroup):
                group = entity.ad_group
                yield entity.campaign_id, group.Id, group.CpcBid and group.CpcBid.Amount, group.Status
            else:
                assert isinstance(entity, BulkKeyword)
                yield entity.ad_group_id, entity.keyword.Id, entity.keyword.Bid.Amount, entity.keyword.Status


def test_microsofts_own_reader_gets_the_plan(upload, tmp_path):
    files, _ = prepare_uploads(plan_of(*REPORT_PLAN, platform="microsoft", **KNOWN), [], tmp_path / "up.csv")
    from_report, undo = (list(microsofts_reading(content, path)) for path, content in files.items())
    assert from_report == [
        (700100, 11, 44.5, None),
        (11, 111, 0.91, None),
        (11, 113, None, "Paused"),
        (700100, 12, 80, None),
    ]
    assert undo == [(700100, 11, 40, None), (11, 111, 0.85, None), (11, 113, None, "Active")]

    plan = [campaign_row(TEAPOTS, budget=44.5), group_row(TEAPOTS, TEAPOTS.groups[0], bid=0.88)]
    (content, _), _ = upload(made("microsoft", small_account()), *plan)
    assert list(microsofts_reading(content, tmp_path / "up.csv")) == [
        (700100, 11, 44.5, "Active"),
        (11, 111, 0.88, "Active"),
        (111, 1110, 1.32, "Active"),
        (111, 1111, 0.55, "Active"),
    ]


@pytest.mark.parametrize(
    ("platform", "cells", "message"),
    [
        ("google-ads", {"campaign_id": ""}, "lacks the ids of 'row 0'.*Google Ads Editor"),
        ("microsoft", {"campaign_id": "4.1E+11"}, "lacks the ids"),
        ("microsoft", {"level": "shared"}, "Give the export"),
        ("meta", {}, "made from its own export.*Ads Manager"),
        ("dv360", {}, "Download SDF"),
        ("amazon", {}, "Bulk operations"),
        ("tiktok", {}, "written only for"),
        ("", {}, "--platform"),
    ],
)
def test_a_report_that_is_not_enough_says_what_is(tmp_path, platform, cells, message):
    with pytest.raises(InputError, match=message):
        prepare_uploads(plan_of(REPORT_PLAN[0] | cells, platform=platform, **KNOWN), [], tmp_path / "up.csv")


def test_each_platform_gets_a_file_and_earlier_ones_are_pointed_out(tmp_path, write):
    for name in ("up.csv", "up-undo.csv", "up-1.csv"):
        write("earlier", name)
    rows = [REPORT_PLAN[0] | {"platform": "google-ads"}, REPORT_PLAN[-1] | {"platform": "microsoft"}]
    plan = plan_of(*rows, REPORT_PLAN[0] | {"platform": "meta"}, **KNOWN)
    files, notes = prepare_uploads(plan, [], tmp_path / "up.csv")
    assert [path.stem for path in files] == ["up-google-ads", "up-google-ads-undo", "up-microsoft", "up-microsoft-undo"]
    assert [row["Type"] for row in rows_in(files[tmp_path / "up-microsoft.csv"])] == ["Format Version"]
    assert any("Meta: no upload holds 'row 2: budget 44.50'" in note for note in notes)
    assert any(note.endswith(f"do not upload them: '{tmp_path / 'up.csv'}'.") for note in notes)
