"""A process that ends an embedded Ray's processes when the driver is gone, however it went.

When a driver is killed outright, Ray's agents linger for a minute and its workers finish what they were doing. This
file also runs as a script, so it imports nothing of the package. The script notes those processes while the driver
lives, and kills them when its standard input closes.
"""

import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import psutil

# The script looks for new processes often while Ray starts, and seldom afterwards.
_EARLY_POLLS = 40
_EARLY_POLL_SECONDS = 0.25
_LATER_POLL_SECONDS = 3.0


@contextmanager
def run_watchdog() -> Iterator[None]:
    """Run the watchdog for the length of the block. Enter it before Ray starts."""
    command = [sys.executable, "-P", __file__]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stderr=subprocess.DEVNULL, start_new_session=True):
        yield


def _watch() -> None:
    """Collect the raylets that the driver starts from now on, with their children, and kill them when it is gone."""
    driver_gone = threading.Event()

    def wait_for_driver() -> None:
        sys.stdin.read()
        driver_gone.set()

    threading.Thread(target=wait_for_driver, daemon=True).start()
    driver = psutil.Process().parent()
    started = psutil.Process().create_time()
    seen: set[psutil.Process] = set()  # these know their start time, so an id that is reused is not mistaken
    polls = 0
    while not driver_gone.wait(_LATER_POLL_SECONDS if polls > _EARLY_POLLS else _EARLY_POLL_SECONDS):
        polls += 1
        with suppress(psutil.Error):
            for child in driver.children():
                if child.name() == "raylet" and child.create_time() >= started:
                    seen.update([child, *child.children()])
    for process in seen:
        with suppress(psutil.Error):
            process.kill()


if __name__ == "__main__":
    _watch()
