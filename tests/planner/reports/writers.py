"""Ways to write a table, for the tests to read back."""

import csv
import io
import zipfile

import openpyxl
import pyarrow as pa
from pyarrow import parquet

HEADER = "Date,Ad group,Impressions,Clicks,Spend\n"
PLAIN = HEADER + "2026-05-20,Hats,1000,10,5.50\n2026-05-20,Caps,2000,20,7.25\n2026-05-21,Hats,3000,30,1.25\n"
PLAIN_TOTALS = {"impressions": 6000, "clicks": 60, "spend": 14.0}


def as_text(rows, separator=",", line_end="\n", quoting=csv.QUOTE_MINIMAL):
    text = io.StringIO()
    csv.writer(text, delimiter=separator, lineterminator=line_end, quoting=quoting).writerows(rows)
    return text.getvalue()


def as_workbook(**sheets):
    workbook = openpyxl.Workbook()
    workbook.remove(workbook.active)
    for title, rows in sheets.items():
        sheet = workbook.create_sheet(title)
        for row in rows:
            sheet.append(row)
    data = io.BytesIO()
    workbook.save(data)
    return data.getvalue()


def as_parquet(columns):
    data = io.BytesIO()
    parquet.write_table(pa.table(columns), data)
    return data.getvalue()


def as_zip(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


def with_dates(*dates):
    return HEADER + as_text([date, "Hats", 1000, 10, "5.50"] for date in dates)


def with_spend(*amounts, header="Spend", impressions=1000, separator=","):
    rows = [[f"2026-05-{day:02}", "Hats", impressions, 10, amount] for day, amount in enumerate(amounts, start=1)]
    return as_text([["Date", "Ad group", "Impressions", "Clicks", header], *rows], separator)
