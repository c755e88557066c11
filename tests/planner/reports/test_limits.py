"""Files that would fill memory are refused, or cut down, by their true cause."""

import io
import re
import struct
import zipfile
from datetime import date, timedelta

import openpyxl
import pandas as pd
import pytest
from planner.reports.writers import HEADER, PLAIN, PLAIN_TOTALS, as_parquet, as_zip

from skott_ray.errors import InputError
from skott_ray.planner.reports import load_report


def hourly(*others, objects=300):
    rows = [f"2026-05-20 {hour}:00,g{number},9,1,1\n" for hour in (7, 8) for number in range(objects)]
    return HEADER + "".join(rows) + "".join(f"{time},g0,9,1,1\n" for time in others)


@pytest.mark.parametrize(
    "times", [["2022-05-20 07:00"], ["2062-05-20 07:00"], ["2022-05-20 07:00", "2024-05-20 07:00"]]
)
def test_a_stray_date_is_left_out_by_name(read, times):
    report = read(hourly(*times))
    assert report.dense("spend").shape == (2, 300)
    assert [(group.reason, group.lines[0]) for group in report.left_out] == [("dated far from the rest", 602)]
    assert repr(times[0]) in report.warnings[0]


def test_a_stray_date_that_costs_no_memory_is_kept(read):
    report = read(hourly("2025-11-20 07:00", objects=10))
    assert report.totals["spend"] == 21
    assert "Kept 1 row (line 22)" in report.warnings[0]


def test_too_many_far_rows_to_leave_out_are_refused_before_any_array_is_made(read):
    report = read(hourly(*["2016-05-20 07:00"] * 50))
    with pytest.raises(InputError, match="from 2016-05-20 to 2026-05-20"):
        report.dense("spend")
    assert report.between("2026-01-01").dense("spend").sum() == 600


def test_five_true_years_are_read_and_can_be_cut(read):
    report = read(HEADER + "".join(f"{date(2021, 1, 1) + timedelta(day)},a,9,1,2\n" for day in range(1826)))
    assert (report.totals["spend"], report.warnings) == (3652, [])
    march = report.between("2024-03-01", "2024-03-31")
    assert (march.dense("spend").shape, march.totals["spend"]) == ((31, 1), 62)
    assert march.objects["last_period"].iloc[0] == pd.Timestamp("2024-03-31")
    with pytest.raises(InputError, match="no rows from 2030"):
        report.between("2030-01-01")


@pytest.mark.parametrize("count", [5001, 50_000])
@pytest.mark.parametrize("at_end", [False, True])
def test_too_many_columns(refusal, count, at_end):
    parts = [[f"column {number}" for number in range(count - 5)], HEADER.strip().split(",")]
    header = ",".join(name for part in (parts if at_end else parts[::-1]) for name in part)
    assert f"has {count:,} columns, and the limit is 5,000" in refusal(f"{header}\n{'1,' * (count - 1)}1\n")


def test_too_many_columns_of_a_typed_table(refusal, monkeypatch):
    monkeypatch.setattr("skott_ray.support.tables.table.MAX_COLUMNS", 2)
    columns = {name: [1] for name in "abc"}
    assert "has 3 columns" in refusal(as_parquet(columns))
    with pytest.raises(InputError, match="has 3 columns"):
        load_report(pd.DataFrame(columns))


@pytest.mark.parametrize(("name", "line"), [("Hats", 2), ("Caps", 3)])
def test_a_name_of_a_megabyte(refusal, name, line):
    message = refusal(PLAIN.replace(name, "x" * 10**6, 1))
    assert f"line {line}, column 'Ad group'" in message
    assert "1,000,000 characters" in message
    assert len(message) < 400


def test_a_long_title_is_named_and_a_long_unused_cell_is_harmless(read, refusal):
    for length in (200_000, 1_000_000):
        assert f"a line of {length:,} bytes" in refusal("x" * length + "\n" + PLAIN)
    text = PLAIN.replace("\n", ",ad\n").replace("Spend,ad", "Spend,Text").replace("7.25,ad", "7.25," + "x" * 10**6)
    assert read(text).totals == PLAIN_TOTALS


def workbook_with(cell, value, *, states_extent=True):
    workbook = openpyxl.Workbook()
    for line in PLAIN.splitlines():
        workbook.active.append(line.split(","))
    workbook.active[cell].value, workbook.active[cell].number_format = value, "0.00"
    workbook.save(data := io.BytesIO())
    with zipfile.ZipFile(data) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    if not states_extent:
        members = {member: re.sub(rb"<dimension [^>]*>", b"", content) for member, content in members.items()}
    return as_zip(members)


@pytest.mark.parametrize(("cell", "states_extent"), [("CQ1000000", True), ("XFD1048576", False), ("XFD6000", True)])
def test_one_far_cell_in_a_workbook(refusal, cell, states_extent):
    assert f"reaches cell {cell}" in refusal(workbook_with(cell, "x", states_extent=states_extent))


@pytest.mark.parametrize(("cell", "value"), [("XFD1048576", None), ("XFD2", "a note")])
def test_a_far_format_or_a_note_beside_the_table_is_harmless(read, cell, value):
    assert read(workbook_with(cell, value)).totals == PLAIN_TOTALS


def test_one_far_cell_in_other_workbooks(refusal):
    row = '<table:table-row table:number-rows-repeated="{}">{}</table:table-row>'.format
    gap = '<table:table-cell table:number-columns-repeated="89"/>'
    value = '<table:table-cell office:value-type="float" office:value="1"/>'
    content = f'<table:table table:name="a">{row(1, value + gap)}{row(999_998, gap)}{row(1, gap + value + gap)}'
    assert "reaches cell CL1000000" in refusal(as_zip({"content.xml": content + row(48_576, gap)}))
    sheet = b"\x81\x01\x00\x94\x01\x10" + struct.pack("<4I", 0, 999_999, 0, 89)
    assert "reaches cell CL1000000" in refusal(as_zip({"xl/workbook.bin": "", "xl/worksheets/sheet1.bin": sheet}))
