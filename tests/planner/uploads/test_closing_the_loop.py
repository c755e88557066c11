"""Export, plan, upload: the platform then holds the plan, and after the undo file it holds the export again."""

from pathlib import Path

import pandas as pd
import pytest
from made_exports import PLATFORMS, applied, export_bytes, export_rows, file_name, report_text, rows_in, small_account

TEN_DAYS = ("--start", "2026-03-15", "--end", "2026-03-24")
SETTINGS = ["budget", "bid"]


@pytest.fixture
def plan(cli):
    def plan(*arguments, budget=1650, status=0):
        output = cli("plan", *arguments, "--budget", budget, *TEN_DAYS, "--out", "plan.csv", status=status)
        return pd.read_csv("plan.csv", index_col="name") if status == 0 else output

    return plan


@pytest.mark.parametrize("platform", PLATFORMS)
def test_the_upload_gives_the_plan_and_its_undo_file_the_export(plan, write, platform):
    rows = export_rows(platform, small_account())
    export = write(export_bytes(platform, rows), file_name(platform))
    report = write(report_text(platform, small_account(), ids=platform not in ("google-ads", "amazon")))
    planned = plan(report, "--settings", export, "--upload", file_name(platform, "up"), "--dry-run")
    for setting in SETTINGS:
        assert ((planned[setting] - planned[f"current_{setting}"]).abs() > 0).any()

    changed = applied(platform, rows, Path(file_name(platform, "up")).read_bytes())
    read_back = plan(report, "--settings", write(export_bytes(platform, changed), export.name), "--dry-run")
    current = read_back[["current_budget", "current_bid"]].set_axis(SETTINGS, axis="columns")
    pd.testing.assert_frame_equal(current, planned[SETTINGS], check_like=True)
    assert list(read_back["status"] == "paused") == list(planned["status"] == "paused")
    assert applied(platform, changed, Path(file_name(platform, "up-undo")).read_bytes()) == rows


@pytest.mark.parametrize(("platform", "id_column"), [("google-ads", "Campaign ID"), ("microsoft", "Id")])
def test_a_report_with_ids_is_enough(plan, write, platform, id_column):
    planned = plan(write(report_text(platform, small_account())), "--platform", platform, "--upload", "up.csv")
    budgets = {row[id_column]: float(row["Budget"]) for row in rows_in(Path("up.csv").read_bytes()) if row["Budget"]}
    assert budgets == {"11": planned.loc["Teapots", "budget"], "12": planned.loc["Trays", "budget"]}


@pytest.mark.parametrize(
    ("platform", "upload", "message"),
    [
        ("meta", "up.csv", "Ads Manager"),
        ("microsoft", "missing/up.csv", "missing"),
        ("microsoft", "plan.csv", "plan.csv"),
    ],
)
def test_an_upload_that_fails_leaves_no_plan_and_no_history(plan, write, tmp_path, platform, upload, message):
    report = write(report_text(platform, small_account()))
    assert message in plan(report, "--platform", platform, "--upload", upload, status=2)
    assert [path.name for path in tmp_path.iterdir() if path.suffix != ".lock"] == [report.name]
