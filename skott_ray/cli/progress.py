"""A sweep's progress on standard error: a live bar in a terminal, and a line now and then in a log."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from rich import progress
from rich.console import Console

_LOG_SECONDS = 5.0


@contextmanager
def live_progress() -> Iterator[Callable[[float, str], None]]:
    console = Console(stderr=True, highlight=False)
    if not console.is_interactive:
        yield _Log()
        return
    columns = (
        progress.SpinnerColumn(),
        progress.TextColumn("{task.description}"),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TimeElapsedColumn(),
        progress.TimeRemainingColumn(),
    )
    with progress.Progress(*columns, console=console, transient=True, refresh_per_second=4) as bar:
        task = bar.add_task("checking the spec", total=1.0)
        yield lambda part, activity: bar.update(task, completed=part, description=activity)


class _Log:
    def __init__(self) -> None:
        self.started, self.due = time.monotonic(), 0.0

    def __call__(self, part: float, activity: str) -> None:
        if (elapsed := time.monotonic() - self.started) >= self.due:
            with suppress(OSError):  # a log that nobody reads any more is no reason to stop
                print(f"{part:4.0%} after {elapsed:.0f} s, {activity}", file=sys.stderr, flush=True)
            self.due = elapsed + max(_LOG_SECONDS, elapsed / 20)
