"""How fast a report is read."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from benchmarks.tools import fastest, seconds
from skott_ray.planner.reports import load_report

OBJECTS = 1000


def write_report(path: Path, rows: int, *, german: bool = False) -> None:
    """An hourly report of random figures. The German one has 11.03.2026 and 1.234,56 €."""
    random = np.random.default_rng(0)
    hours, objects = np.divmod(np.arange(rows), OBJECTS)
    times = pd.date_range("2025-01-01", periods=rows // OBJECTS, freq="h")
    impressions = random.integers(0, 60_000, rows)
    cents = (impressions * random.uniform(0.1, 4, rows)).astype(np.int64)
    if german:
        amounts = pc.dictionary_encode(pa.array(cents))
        swap = str.maketrans(",.", ".,")
        texts = [f"{amount / 100:,.2f} €".translate(swap) for amount in amounts.dictionary.to_pylist()]
        spend = pa.array(texts).take(amounts.indices)
    else:
        spend = pa.array(cents / 100)
    columns = {
        "Date": pa.array(list(times.strftime("%d.%m.%Y %H:%M" if german else "%Y-%m-%d %H:%M:%S"))).take(hours),
        "Line item ID": objects + 900_000_000_000_000_001,
        "Line item": pa.array([f"Audience {number}" for number in range(OBJECTS)]).take(objects),
        "Impressions": impressions,
        "Clicks": random.binomial(impressions, 0.001),
        "Spend": spend,
    }
    csv.write_csv(pa.table(columns), path, csv.WriteOptions(delimiter=";" if german else ","))


def measure() -> list[tuple[str, str]]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "report.csv"
        write_report(path, 1_000_000)
        million, plain = fastest(lambda: load_report(path), lambda: pd.read_csv(path))
        (twice,) = fastest(lambda: load_report([path, path]), rounds=1)
        write_report(path, 1_000_000, german=True)
        (german,) = fastest(lambda: load_report(path), rounds=2)
        write_report(path, 10_000_000)
        ten_million = seconds(lambda: load_report(path))
    return [
        ("Read a report of 1M rows", f"{million:.2f} s, {million / plain:.1f} times a bare pandas.read_csv"),
        ("Two such reports that overlap wholly", f"{twice:.2f} s, {twice / million:.1f} times 1M"),
        ("1M rows with German dates, decimals and currency signs", f"{german:.2f} s, {german / million:.1f} times 1M"),
        ("Read a report of 10M rows", f"{ten_million:.1f} s, {ten_million / million:.1f} times 1M"),
    ]
