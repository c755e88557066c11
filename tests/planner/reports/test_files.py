"""Containers, encodings, separators and limits."""

import gzip
from datetime import datetime, time

import numpy as np
import pandas as pd
import pytest
from planner.reports.writers import HEADER, PLAIN, PLAIN_TOTALS, as_parquet, as_workbook, as_zip

from skott_ray.errors import InputError
from skott_ray.planner.reports import load_report
from skott_ray.support.tables import containers, workbooks

ROWS = [line.split(",") for line in PLAIN.splitlines()]


@pytest.mark.parametrize(
    "content",
    [
        PLAIN.encode("utf-16-le"),
        PLAIN.encode("utf-32"),
        PLAIN.replace("\n", "\r"),
        "sep=;\n" + PLAIN.replace(",", ";"),
        PLAIN.replace(",", ", ").replace("Hats", '"Hats, wool"'),
        HEADER + PLAIN.removeprefix(HEADER).replace("\n", ",\n"),
        PLAIN.replace("Spend", "Spend,"),
        as_zip({"__MACOSX/._r.csv": b"\0\5", "readme.txt": "Hello", "r.csv.gz": gzip.compress(PLAIN.encode())}),
        as_workbook(
            Summary=[[*ROWS[0][1:], "CTR", "Conversions"], ["Hats", 9, 1, 1, 0.1, 0]],
            Empty=[],
            Data=[["Title"], [], *ROWS],
        ),
    ],
    ids=range(9),
)
def test_the_same_report_in_another_form(read, content):
    assert read(content).totals == PLAIN_TOTALS


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Größe für Café", "cp1252"), ("春のキャンペーン", "cp932"), ("Весенняя распродажа", "cp1251")],
)
def test_a_guessed_code_page_is_reported(read, name, encoding):
    report = read(PLAIN.replace("Hats", name).encode(encoding))
    assert name in report.objects.index
    assert "--encoding" in report.warnings[0]


def test_a_stated_encoding_and_separator_are_used(read):
    report = read(PLAIN.replace("Hats", "Łódź").replace(",", "^").encode("cp1250"), encoding="cp1250", separator="^")
    assert "Łódź" in report.objects.index


def test_one_stray_byte_does_not_spoil_the_other_names(read):
    report = read(PLAIN.replace("Hats", "Mützen").encode().replace(b"Caps", b"Caf\xe9"))
    assert list(report.objects.index) == ["Café", "Mützen"]


def test_excel_dates_times_and_errors(read):
    header = ["Date", "Hour", *ROWS[0][1:]]
    day = datetime(2026, 5, 2)
    report = read(as_workbook(a=[header, [day, time(7), "Hats", 900, 1, 1.234], [day, time(8), "Hats", 5, 1, "#N/A"]]))
    assert list(report.periods) == [datetime(2026, 5, 2, 7), datetime(2026, 5, 2, 8)]
    np.testing.assert_array_equal(report.rows["spend"], [1.234, np.nan])


def test_parquet_with_a_time_zone_categories_and_nulls(read):
    columns = {
        "hour": pd.date_range("2026-10-25 01:00", periods=3, freq="h", tz="Europe/Berlin"),
        "ad_group": pd.Categorical(["Hats"] * 3),
        "impressions": [100, 200, 300],
        "clicks": [1, None, 3],
        "cost": [1.5, 2.125, 3.0],
        "labels": [["a"], [], []],
    }
    report = read(as_parquet(columns))
    np.testing.assert_array_equal(report.dense("clicks")[:, 0], [1, np.nan, 3])
    assert report.totals["spend"] == 6.625


@pytest.mark.parametrize("pack", [as_zip, lambda tables: as_workbook(**dict.fromkeys(tables, ROWS))])
def test_two_tables_need_a_choice(read, refusal, pack):
    content = pack({"May": PLAIN, "June": PLAIN})
    assert "'May', 'June'. Choose one with --sheet" in refusal(content)
    assert read(content, sheet="June").totals == PLAIN_TOTALS
    assert "did you mean 'June'" in refusal(content, sheet="Jun")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        (HEADER, "no rows"),
        (b"%PDF-1.7\n", "a PDF"),
        ("<html><table>", "a web page"),
        (gzip.compress(PLAIN.encode())[:-12], "cannot be unpacked"),
        (as_zip({"r.csv": PLAIN})[:-30], "cannot be unpacked"),
        (as_parquet({"a": [1]})[:-9], "not a whole Parquet"),
        (as_zip({"xl/workbook.xml": "?"}), "cannot be opened as a workbook"),
        (PLAIN + "2026-05-22,Hats,30", "line 5: the row '2026-05-22 | Hats | 30' has 3 cells"),
        ('"My report\n' + PLAIN, "never closed"),
        (PLAIN.replace("7.25", "7,25"), "line 3"),
        (PLAIN.replace("5.50", '"5.50'), "line 2: a quote opens"),
        (PLAIN.replace("Hats", '"Hats', 1).replace("Caps", '"Caps"'), "line 2: a quote opens"),
    ],
    ids=range(13),
)
def test_damage_is_refused(refusal, content, message):
    assert message in refusal(content)


def test_a_path_that_is_no_file(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        load_report(tmp_path / "absent.csv")
    with pytest.raises(InputError, match="cannot be read"):
        load_report(tmp_path)


@pytest.mark.parametrize(
    "pack",
    [bytes, gzip.compress, lambda data: as_zip({"r.csv": data}), lambda data: as_parquet({"a": ["x" * 100] * 1000})],
)
def test_the_size_limit_counts_the_unpacked_size(refusal, monkeypatch, pack):
    monkeypatch.setattr(containers, "MAX_BYTES", 10_000)
    assert "too large" in refusal(pack(PLAIN.encode() * 200))


def test_the_limits_on_rows_and_cells(refusal, monkeypatch):
    monkeypatch.setattr(containers, "MAX_ROWS", 3)
    monkeypatch.setattr(workbooks, "MAX_CELLS", 19)
    assert "too large" in refusal(PLAIN)
    assert "reaches cell E4" in refusal(as_workbook(a=ROWS))
