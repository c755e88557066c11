"""Damaged input is read or refused by name. Nothing else may be raised."""

import gzip
import io
import random
import re
import zipfile

import numpy as np
import pyarrow as pa
import pytest
from planner.reports.writers import PLAIN, as_parquet, as_text, as_workbook, as_zip

from skott_ray.errors import InputError
from skott_ray.planner.reports import ReadOptions, load_report
from skott_ray.planner.reports.figures import read_shares
from skott_ray.planner.reports.vocabulary import parse_header
from skott_ray.support.tables.dates import parse_date, parse_hour
from skott_ray.support.tables.numbers import NumberColumn
from skott_ray.support.tables.table import Table

RICH = [
    "Day,Platform,Campaign,Ad group,Device,Ad group status,Budget,Ends,Currency,Search impr. share,Impr.,Clicks,Cost",
    "2026-05-20,Google,Hats,Wool,Phone,Enabled,50,2026-06-30,USD,< 10%,1000,10,5.50",
    "2026-05-20,Google,Hats,Wool,Tablet,Enabled,50,2026-06-30,USD,25.5%,500,4,2.25",
    "2026-05-20,Google,Hats,Wool,Total,Enabled,50,2026-06-30,USD,20%,1500,14,7.75",
    "2026-05-21,Bing,Hats,Felt,Phone,Paused,Using campaign budget,Ongoing,EUR, --,3000,30,-1.25",
]
ROWS = [line.split(",") for line in RICH]
PIECES = [
    *("", " ", "-", "--", "n/a", "Total", "All", "0", "-1", "1e999", "9" * 30, "1.234", "1,5", "5%", "> 90%", "(3)"),
    *("$", "€", "EUR", "2026-05-22", "2099-12-31", "1990-01-01", "03/04/2026", "Mar", "sáb", "T", "07:00", "24", "+14"),
    *("|", "/", " / ", ":", ".", '"', "\n", "\x00", "٣", "²", "１２", "年", "𝟡", "ß", "İ", "9E+17", "Facebook", "Day"),
]
FILES = {
    "text": PLAIN.encode(),
    "utf-16": "\n".join(RICH).encode("utf-16"),
    "gzip": gzip.compress(PLAIN.encode(), mtime=0),
    "zip": as_zip({"r.csv": PLAIN}),
    "workbook": as_workbook(a=[line.split(",") for line in PLAIN.splitlines()]),
    "parquet": as_parquet({"Day": ["2026-05-20"], "Campaign": ["a"], "Clicks": [1], "Cost": [1.5]}),
}


def junk(rng):
    return "".join(rng.choices(PIECES, k=rng.choice([1, 1, 2, 5])))


def read_or_refused(paths, options):
    try:
        report = load_report(paths, options)
    except InputError as error:
        assert "report" in str(error)
    else:
        assert 1 <= len(report.rows) <= report.rows_read
        assert report.objects.index.is_unique
        assert np.nansum(report.rows["spend"]) == pytest.approx(report.totals["spend"], abs=1e-5)


@pytest.mark.parametrize("kind", FILES)
def test_damaged_bytes(write, kind, rounds=20):
    rng = random.Random(kind)
    for _ in range(rounds):
        data = bytearray(FILES[kind])
        for _ in range(rng.randint(1, 3)):
            at = rng.randrange(len(data))
            data[at : at + rng.choice([0, 1, 1, 9])] = rng.choice([rng.randbytes(1), b'"', b",", b"\n", b""])
        read_or_refused(write(bytes(data)), ReadOptions())


def test_a_damaged_sheet(write, rounds=20):
    rng = random.Random(0)
    with zipfile.ZipFile(io.BytesIO(FILES["workbook"])) as archive:
        members = {member: archive.read(member) for member in archive.namelist()}
    for _ in range(rounds):
        member = rng.choice(["xl/worksheets/sheet1.xml"] * 3 + ["xl/workbook.xml", "xl/styles.xml"])
        content = bytearray(members[member])
        at = rng.choice([found.start() for found in re.finditer(rb"\d", content)])
        content[at : at + 1] = rng.choice([b"", b"0", b"99999", b"9" * 12, b"ZZZZ1", b"-1", b"<", b'"'])
        read_or_refused(write(as_zip(members | {member: bytes(content)})), ReadOptions())


def test_damaged_cells(write, rounds=40):
    rng, whole = random.Random(0), write("\n".join(RICH), "whole report.csv")
    for _ in range(rounds):
        rows = [list(row) for row in ROWS]
        for _ in range(rng.randint(1, 4)):
            column, text = rng.randrange(len(rows[0])), junk(rng)
            for row in rng.choice([[rng.choice(rows)], rows[1:]]):
                row[column] = text
        read_or_refused([write(as_text(rows)), *[whole] * (rng.random() < 0.2)], ReadOptions(rates={"EUR": 1.1}))


def test_the_parsers_of_cells(rounds=1500):
    rng = random.Random(0)
    texts = [junk(rng) for _ in range(rounds)]
    for text in texts:
        parsed, hour = parse_date(text), parse_hour(text)
        assert parsed is None or all(7305 <= day < 47482 for day in parsed.days.values())
        assert hour is None or 0 <= hour < 25 * 3600
        assert parse_header(text).keys
    table = Table("t", ["a"], [pa.array(texts)], np.arange(rounds), {})
    numbers = NumberColumn(table, 0, np.arange(rounds))
    assert not np.isnan(np.fmax(numbers.read("."), numbers.read(","))[numbers.where(kind="number")]).any()
    assert np.nanmax(read_shares(table.cells(0))) <= 1
