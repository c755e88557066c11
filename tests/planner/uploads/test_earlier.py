"""An earlier upload and its undo file may be replaced, and no file of the user's."""

import gzip
from pathlib import Path

import pytest
from made_exports import PLATFORMS, export_bytes, export_rows, file_name, report_text, rows_in, small_account

from skott_ray.planner.uploads import is_replaceable_upload

NEW = b"tomorrow's upload"
PLAN = ("--budget", 1650, "--start", "2026-03-15", "--end", "2026-03-24", "--out", "plan.csv", "--dry-run")


@pytest.mark.parametrize("platform", PLATFORMS)
def test_an_upload_from_an_export_is_known_by_its_undo_file(cli, write, platform):
    export = write(export_bytes(platform, export_rows(platform, small_account())), file_name(platform))
    report = write(report_text(platform, small_account(), ids=platform not in ("google-ads", "amazon")))
    upload = Path(file_name(platform, "up"))
    undo = Path(file_name(platform, "up-undo"))
    cli("plan", report, "--settings", export, "--upload", upload, *PLAN)
    assert rows_in(upload.read_bytes())
    assert is_replaceable_upload(upload, NEW)
    assert is_replaceable_upload(undo, NEW)
    for own in (export, report, Path("plan.csv"), Path("plan.html")):
        assert not is_replaceable_upload(own, NEW)

    # The user saves a full export over the upload, and later keeps a copy of it under the undo file's name.
    upload.write_bytes(export.read_bytes())
    assert not is_replaceable_upload(upload, NEW)
    undo.write_bytes(export.read_bytes())
    assert not is_replaceable_upload(upload, NEW)
    assert not is_replaceable_upload(undo, NEW)


@pytest.mark.parametrize("platform", ["google-ads", "microsoft"])
def test_an_upload_from_a_report_is_known_by_its_header(cli, write, platform):
    cli("plan", write(report_text(platform, small_account())), "--platform", platform, "--upload", "up.csv", *PLAN)
    assert is_replaceable_upload(Path("up-undo.csv"), NEW)
    Path("up-undo.csv").unlink()
    assert is_replaceable_upload(Path("up.csv"), NEW)
    assert not is_replaceable_upload(write(b"My notes\r\n" + Path("up.csv").read_bytes(), "notes.csv"), NEW)


@pytest.mark.parametrize(
    "content",
    [
        b"",
        NEW,
        "Campaign\tBudget\tCampaign Status\r\n".encode("utf-16"),
        b"Type,Id,Parent Id,Name\nFormat Version,,,6.0\n",
    ],
)
def test_a_file_with_nothing_to_lose_is_replaceable(write, tmp_path, content):
    assert is_replaceable_upload(write(content), NEW)
    assert is_replaceable_upload(tmp_path / "absent.csv", NEW)


@pytest.mark.parametrize(
    "content",
    [b"Call Ann\n", b"Campaign,Budget\nBoots,5\n", b"PK\x03\x04 cut", bytes(range(256)), gzip.compress(b"a", mtime=0)],
)
def test_other_files_are_not(write, tmp_path, content):
    assert not is_replaceable_upload(write(content), NEW)
    assert not is_replaceable_upload(tmp_path, NEW)
