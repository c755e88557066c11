"""A command's first run, with nothing compiled, against its second; and that against importing what it depends on."""

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from benchmarks.tools import against, at_once, command_usage, fastest, seconds


class Command(NamedTuple):
    name: str
    max_ratio: float  # the target for its first run over its second
    arguments: list[str]


EXAMPLES = Path(__file__).parents[2] / "docs/examples"
CPM_REPORT = str(EXAMPLES / "simulated-report.csv")
GOOGLE_REPORT = str(EXAMPLES / "google-report.csv")
GOOGLE_OPTIONS = ["--kpi", "conversions", "--budget", "15000", "--start", "2026-03-01", "--end", "2026-03-31"]
FORECAST_OPTIONS = ["--budget", "16000", "--start", "2026-04-01", "--end", "2026-04-14"]
COMMANDS = [
    Command("plan of CPM bids", 2, ["plan", CPM_REPORT, "--budget", "16000", "--end", "2026-03-31", "--out", "p.csv"]),
    Command("plan of a Google report", 2, ["plan", GOOGLE_REPORT, *GOOGLE_OPTIONS, "--out", "p.csv"]),
    Command("forecast", 2, ["forecast", CPM_REPORT, *FORECAST_OPTIONS]),
    Command("sweep paper --engine inline", 6, ["sweep", "paper", "--engine", "inline"]),
]
SWEEP_ON_RAY = Command("sweep paper", 6, ["sweep", "paper"])
# Ray is left out, since an inline sweep does not import it.
DEPENDENCIES = (
    "import click, filelock, jinja2, numba, numpy, pandas, pyarrow.parquet, pydantic, rich.table, scipy.special"
)


def processor_seconds(command: Command, cache: str) -> float:
    used, _megabytes = command_usage(*command.arguments, NUMBA_CACHE_DIR=cache)
    return used


def time_first_and_second(command: Command) -> list[float]:
    """Return a command's processor seconds with an empty cache, and with the cache that it leaves."""

    def run_first() -> float:
        with tempfile.TemporaryDirectory() as empty_cache:
            return processor_seconds(command, empty_cache)

    with tempfile.TemporaryDirectory() as warm_cache:
        processor_seconds(command, warm_cache)
        return at_once(run_first, lambda: processor_seconds(command, warm_cache))


def describe(command: Command, first: float, second: float, kind_of_time: str) -> tuple[str, str]:
    ratio = against(first / second, at_most=command.max_ratio)
    return f"A first {command.name} over a second", f"{first:.1f} s over {second:.1f} s of {kind_of_time}, {ratio}"


def measure_first_runs() -> Iterator[tuple[str, str]]:
    for command in COMMANDS:
        first, second = time_first_and_second(command)
        yield describe(command, first, second, "processor time")
    # Ray's actors are not the command's children, so their processor time would not be counted.
    with tempfile.TemporaryDirectory() as cache:
        first = seconds(lambda: processor_seconds(SWEEP_ON_RAY, cache))
        second = seconds(lambda: processor_seconds(SWEEP_ON_RAY, cache))
    yield describe(SWEEP_ON_RAY, first, second, "elapsed time")


def measure_second_run() -> Iterator[tuple[str, str]]:
    with tempfile.TemporaryDirectory() as folder:

        def python(*arguments: str) -> None:
            subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, check=True)

        sweep, imports, usage = fastest(
            lambda: python("-m", "skott_ray", "sweep", "--engine", "inline"),
            lambda: python("-c", DEPENDENCIES),
            lambda: python("-m", "skott_ray", "--help"),
            rounds=3,
        )
    yield "skott-ray sweep --engine inline", f"{sweep:.2f} s"
    yield "Importing its dependencies", f"{imports:.2f} s"
    yield "The one over the other", against(sweep / imports, at_most=3)
    yield "skott-ray --help", f"{usage:.2f} s"


def measure() -> Iterator[tuple[str, str]]:
    yield from measure_first_runs()
    yield from measure_second_run()
