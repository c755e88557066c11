"""Single auctions: replaying a log, competitors, and the memory that a large log takes."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil
import pyarrow as pa
import tomli_w
from pyarrow import parquet

from benchmarks.tools import HOURS, against, fastest, inline, one_core

OBJECTS = 12
LOG_ROWS = 5_000_000
LARGE_LOG_ROWS = 50_000_000
ADVERTISERS = 48
DRAWS = 1_000_000_000  # which take about as long as a sweep, so that both meet the machine's busy moments
MEAN_PRICE = 70


def write_log(path: Path, rows: int) -> None:
    """Write a made-up log of 720 hours as Parquet, a day at a time."""
    random = np.random.default_rng(0)
    names = pa.array([f"slot-{number}" for number in range(OBJECTS)])
    size = rows // (HOURS // 24)

    def day_of(day: int) -> pa.Table:
        columns = {
            "hour": 24 * day + np.arange(size) * 24 // size,
            "media_object": pa.DictionaryArray.from_arrays(random.integers(OBJECTS, size=size, dtype=np.int32), names),
            "price": random.gamma(2, MEAN_PRICE / 2, size).round(),
            "click": (random.random(size) < 0.002).astype(np.int8),
        }
        return pa.table(columns)

    with parquet.ParquetWriter(path, day_of(0).schema) as writer:
        for day in range(HOURS // 24):
            writer.write_table(day_of(day))


def on_log(log: Path, auctions: float, repetitions: int, **market: Any) -> dict[str, Any]:
    """A sweep of `dual` whose budget is an eighth of the auctions' cost."""
    campaign = {"budget": auctions * MEAN_PRICE / 8000, "hours": HOURS, "initial_bid": 50, "max_bid": 300}
    market = {"log": str(log), **market}
    return {"repetitions": repetitions, "algorithms": ["dual"], "campaign": campaign, "market": market}


def among_competitors(log: Path, bid_spread: float, slots: list[float]) -> dict[str, Any]:
    spec = on_log(log, LOG_ROWS / 8, repetitions=8, slots=slots)
    spec["campaign"]["bid_spread"] = bid_spread
    return spec | {"competitors": {"others": {"count": ADVERTISERS - 1, "ctr_spread": 0.3}}}


def in_draws(spec: dict[str, Any], units: float) -> str:
    """The time of a whole sweep for each auction or bid, over that of one of NumPy's uniform draws."""
    random = np.random.default_rng(0)
    memory = np.zeros(1_000_000)  # so that the draws' time holds no allocation

    def draw() -> None:
        for _ in range(DRAWS // len(memory)):
            random.random(out=memory)

    sweep, draws = fastest(inline(spec), draw, rounds=2)
    ratio = sweep / units / (draws / DRAWS)
    return f"{1e9 * sweep / units:.2f} ns against {1e9 * draws / DRAWS:.2f} ns, {against(ratio, at_most=1)}"


def speeds(folder: Path) -> Iterator[tuple[str, str]]:
    log = folder / "log.parquet"
    write_log(log, LOG_ROWS)
    for repetitions in (20, 200):
        spec = on_log(log, LOG_ROWS, repetitions)
        yield f"An auction in order, {repetitions} repetitions", in_draws(spec, LOG_ROWS * repetitions)
    yield "A resampled auction", in_draws(on_log(log, LOG_ROWS, 200, replay="resampled"), LOG_ROWS * 200)
    for bid_spread, slots in ((0.0, [1.0]), (0.3, [1.0]), (0.3, [1.0, 0.6, 0.4])):
        spec = among_competitors(log, bid_spread, slots)
        what = f"A bid among {ADVERTISERS} copies of dual, bid_spread {bid_spread}, slots {slots}"
        yield what, in_draws(spec, LOG_ROWS * spec["repetitions"] * ADVERTISERS)


def peak_gigabytes(folder: Path, *options: str) -> float:
    """The most memory that a sweep's processes held together. A page that they share counts once."""
    command = [sys.executable, "-m", "skott_ray", "sweep", "spec.toml", *options]
    driver = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    peak = 0
    while driver.poll() is None:
        with suppress(psutil.Error):
            usages = [process.memory_full_info() for process in (driver, *driver.children(recursive=True))]
            peak = max(peak, sum(getattr(usage, "pss", usage.uss) for usage in usages))
        time.sleep(0.1)
    if driver.returncode:
        raise RuntimeError(f"{' '.join(command)} failed with status {driver.returncode}")
    return peak / 1e9


def memory(folder: Path) -> Iterator[tuple[str, str]]:
    log = folder / "large.parquet"
    write_log(log, LARGE_LOG_ROWS)
    (folder / "spec.toml").write_text(tomli_w.dumps(on_log(log, LARGE_LOG_ROWS, repetitions=16)))
    for options in (("--engine", "inline"), ("--actors", "1"), ("--actors", "4")):
        what = f"Gigabytes for a log of {LARGE_LOG_ROWS:,} auctions, {' '.join(options)}"
        yield what, against(peak_gigabytes(folder, *options), at_most=4)


def measure() -> Iterator[tuple[str, str]]:
    with tempfile.TemporaryDirectory() as folder:
        with one_core():
            yield from speeds(Path(folder))
        yield from memory(Path(folder))
