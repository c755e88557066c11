"""Timing sweeps, and watching the processes of one."""

import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
import tomli_w

import skott_ray as sr

HOURS = 720


def spec(objects: int, repetitions: int, algorithm: str = "skott", **more: Any) -> dict[str, Any]:
    """The paper's market, with its budget per media object."""
    campaign = {"media_objects": objects, "hours": HOURS, "budget": 1440 * objects}
    return {"repetitions": repetitions, "algorithms": [algorithm], "campaign": campaign, **more}


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def fastest(*works: Callable[[], object], rounds: int = 3) -> list[float]:
    """Rounds take turns, so that a busy moment on the machine does not favour one side."""
    return [min(times) for times in zip(*([seconds(work) for work in works] for _ in range(rounds)), strict=True)]


def inline(settings: dict[str, Any]) -> Callable[[], None]:
    """A whole sweep, from checking the spec to the last file and the page. Its kernels are compiled beforehand."""

    def run(overrides: dict[str, Any] | None = None) -> None:
        with tempfile.TemporaryDirectory() as folder:
            sr.run_sweep(settings, folder, engine="inline", overrides=overrides)

    run({"repetitions": 1, "campaign.hours": 49})
    return run


@contextmanager
def one_core() -> Iterator[None]:
    if not hasattr(os, "sched_setaffinity"):
        yield
        return
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    try:
        yield
    finally:
        os.sched_setaffinity(0, cores)


def at_once(*works: Callable[[], Any], rounds: int = 1) -> list[Any]:
    """The mean of what each work says it took. Each runs a process, again and again, all at once on one core.

    So whatever else the machine does slows all alike, and processor times agree within a percent or two.
    """
    times: list[list] = [[] for _ in works]
    is_over = threading.Event()

    def repeat(work: Callable[[], Any], own: list) -> None:
        try:
            while min(map(len, times)) < rounds and not is_over.is_set():
                own.append(work())
        finally:
            is_over.set()

    with one_core(), ThreadPoolExecutor(len(works)) as pool:
        list(pool.map(repeat, works, times))
    return [np.mean(own, axis=0) for own in times]


def command_usage(*arguments: str, **variables: str) -> np.ndarray:
    """The processor seconds and peak megabytes of `skott-ray` with these arguments, in an empty folder."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile() as errors:
        command, environment = [sys.executable, "-m", "skott_ray", *arguments], os.environ | variables
        process = subprocess.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, stderr=errors)
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
        if process.returncode:
            errors.seek(0)
            raise RuntimeError(f"{' '.join(command)} failed: {errors.read().decode()}")
    return np.array([usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)])


class Usage(NamedTuple):
    execution: dict[str, Any]
    peak_bytes: dict[str, int]  # of the driver and the coordinator

    @property
    def seconds(self) -> float:
        """Without starting and stopping Ray."""
        return self.execution["seconds"] - sum(self.execution.get(f"ray_{end}_seconds", 0) for end in ("start", "stop"))


def watched(settings: dict[str, Any], *options: str, look_seconds: float = 0.2) -> Usage:
    """Run the command in a process of its own. Memory is resident size; each look takes time from the sweep."""
    peaks: dict[str, int] = {}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "spec.toml").write_text(tomli_w.dumps(settings))
        command = [sys.executable, "-m", "skott_ray", "sweep", "spec.toml", *options]
        driver = psutil.Popen(command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
        while driver.poll() is None:
            with suppress(psutil.Error):
                for role, process in by_role(driver):
                    peaks[role] = max(peaks.get(role, 0), process.memory_info().rss)
            time.sleep(look_seconds)
        if driver.returncode:
            raise RuntimeError(f"{' '.join(command)} failed with status {driver.returncode}")
        execution = json.loads(Path(folder, "results/manifest.json").read_text())["execution"]
    return Usage(execution, peaks)


def by_role(driver: psutil.Process) -> Iterator[tuple[str, psutil.Process]]:
    yield "driver", driver
    for process in driver.children(recursive=True):
        with suppress(psutil.Error):
            if "".join(process.cmdline()[:1]).startswith("ray::Coordinator"):
                yield "coordinator", process


def against(ratio: float, *, at_most: float | None = None, at_least: float | None = None) -> str:
    is_met = ratio <= at_most if at_most is not None else at_least is not None and ratio >= at_least
    target = f"at most {at_most:g}" if at_most is not None else f"at least {at_least:g}"
    return f"{ratio:,.2f} (target: {target}; {'met' if is_met else 'MISSED'})"
