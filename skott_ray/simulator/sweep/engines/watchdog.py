"""Ends an embedded Ray's processes when the driver is gone, however it went.

When a driver is killed outright, Ray's agents linger for a minute and its workers finish what they were doing. This
file also runs as a script: it notes those processes while the driver lives, and kills them when its input closes.
"""

import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil

_LOOK_SECONDS = (0.25, 3.0)  # while Ray starts, and afterwards
_EARLY_LOOKS = 40


@contextmanager
def watching() -> Iterator[None]:
    """Enter before Ray starts."""
    command = [sys.executable, "-P", __file__]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL, start_new_session=True):
        yield


def _watch() -> None:
    driver_left = threading.Event()

    def listen() -> None:
        sys.stdin.read()
        driver_left.set()

    threading.Thread(target=listen, daemon=True).start()
    driver, started, looks = psutil.Process().parent(), psutil.Process().create_time(), 0
    seen: set[psutil.Process] = set()  # these know their start time, so an id that is reused is not mistaken
    while not driver_left.wait(_LOOK_SECONDS[looks > _EARLY_LOOKS]):
        looks += 1
        with suppress(psutil.Error):
            for child in driver.children():
                if child.name() == "raylet" and child.create_time() >= started:
                    seen.update([child, *child.children()])
    for process in seen:
        with suppress(psutil.Error):
            process.kill()


if __name__ == "__main__":
    _watch()
