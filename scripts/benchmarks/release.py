"""Whole inline sweeps against those of the last release, which is taken from the repository's history."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.tools import HOURS, against, at_once, spec

RELEASE = "9d966b0"
REPOSITORY = Path(__file__).parents[2]
OBJECTS = 100
TARGETS = {"skott": 1.5, "dual": 1.0}  # dual has a larger model than it had then
REPETITIONS = {"skott": 1000, "dual": 480}
# The first, small sweep imports all and loads the kernels. It prints the time of all, and of all but dual's own steps.
PROGRAM = """
import json, sys, tempfile, time
import skott_ray as sr
from skott_ray.algorithms.recipes import Algorithm

def timed(step):
    def run(*arguments):
        started = time.process_time()
        result = step(*arguments)
        own.append(time.process_time() - started)
        return result
    return run

def start(algorithm, batch, start=Algorithm.start):
    policy = start(algorithm, batch)
    policy.plan, policy.learn = timed(policy.plan), timed(policy.learn)
    return policy

if "dual" in sys.argv[1]:
    Algorithm.start = start
for overrides in ({"repetitions": 50, "campaign.hours": 49}, {}):
    with tempfile.TemporaryDirectory() as folder:
        own, started = [], time.process_time()
        sr.run_sweep(json.loads(sys.argv[1]), folder, engine="inline", overrides=overrides)
        seconds = time.process_time() - started
print(seconds, seconds - sum(own))
"""


def sweep_seconds(source: Path, settings: dict) -> np.ndarray:
    command = [sys.executable, "-c", PROGRAM, json.dumps(settings)]
    environment = os.environ | {"PYTHONPATH": str(source)}
    done = subprocess.run(command, cwd=source, env=environment, stdout=subprocess.PIPE, text=True, check=True)
    return np.array(done.stdout.split()[-2:], float)


@contextmanager
def released_source() -> Iterator[Path | None]:
    """None if this checkout's history does not hold the release."""
    archive = subprocess.run(["git", "archive", RELEASE, "skott_ray"], cwd=REPOSITORY, capture_output=True, check=False)
    if archive.returncode:
        yield None
        return
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
        yield Path(folder)


def measure() -> Iterator[tuple[str, str]]:
    with released_source() as released:
        if released is None:
            yield "Not measured", f"this checkout's history does not hold commit {RELEASE}"
            return
        for algorithm, repetitions in REPETITIONS.items():
            settings = spec(OBJECTS, repetitions, algorithm)
            sweeps = [partial(sweep_seconds, source, settings) for source in (released, REPOSITORY)]
            for sweep in sweeps:  # compiles
                sweep()
            then, now = (1e9 * seconds / (repetitions * OBJECTS * HOURS) for seconds in at_once(*sweeps))
            parts = ["whole sweeps", "all but its own steps"] if algorithm == "dual" else ["whole sweeps"]
            for part, old, new in zip(parts, then, now, strict=False):
                figures = f"{old:.0f} ns over {new:.0f} ns, {against(old / new, at_least=TARGETS[algorithm])}"
                yield f"{algorithm} at {OBJECTS} objects, {part}: {RELEASE} over now", figures
