"""Running the command in a process of its own, and comparing result folders."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from importlib.util import find_spec

import psutil

from skott_ray.simulator.results.folder import PAGE, TABLES

COMMAND = "from skott_ray.cli import main; main()"
# Checkpoints come every few seconds, and a test cannot wait that long. Here they come at every step.
HURRIED = """
from skott_ray.simulator.sweep import checkpoints
from skott_ray.simulator.sweep.engines import worker
assert min(worker.SLICE_SECONDS, checkpoints.FLUSH_SECONDS) > 1
worker.SLICE_SECONDS = checkpoints.FLUSH_SECONDS = 0.0
"""


@contextmanager
def running(*arguments, cwd, prefix=(), program=COMMAND, variables=None, **options):
    """Yield a Python process that runs `program`, by default the command. It is killed when the block ends."""
    environment = {name: value for name, value in os.environ.items() if name != "RAY_ADDRESS"} | (variables or {})
    command = [*prefix, sys.executable, "-c", program, *map(str, arguments)]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen(command, cwd=cwd, env=environment, start_new_session=True, **pipes, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, seconds=120, pause=0.05):
    """Call `condition` until it returns something true, and return that."""
    deadline = time.monotonic() + seconds
    while not (answer := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(pause)
    return answer


def still_alive(processes):
    """Return the processes that have not ended."""
    alive = []
    for process in processes:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                alive.append(process)
    return alive


class StopError(Exception):
    pass


def stop_after(ticks):
    """Return a progress callback that raises `StopError` after that many calls."""
    countdown = iter(range(ticks, -1, -1))

    def progress(fraction, activity):
        if not next(countdown):
            raise StopError

    return progress


def contents(folder):
    """Return the bytes of a result folder's tables and page, by name."""
    return {name: (folder / name).read_bytes() for name in (*TABLES.values(), PAGE) if (folder / name).exists()}


def existing(*modules):
    """Return the names as a set, after checking that they exist.

    Otherwise a test that a module is not imported would pass for ever once the module is renamed.
    """
    assert all(map(find_spec, modules)), modules
    return set(modules)
