"""Printing to the terminal: text and tables on standard output, and progress on standard error."""

import re
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress

from rich.console import Console
from rich.table import Table
from rich.text import Text

# Control characters, and those that break a line or change the direction of text.
_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_LOG_WIDTH = 140  # a pipe or a file has no edge of its own to wrap at
_MIN_LOG_SECONDS = 5.0  # between two lines of progress


def say(text: str = "", style: str | None = None) -> None:
    """Print a line of text, in one of Rich's styles. The text may be a user's, and is never read as markup."""
    _console().print(_escape(text), style=style, soft_wrap=True)


def warn(warnings: Iterable[str]) -> None:
    """Print each warning on a line of its own."""
    for warning in warnings:
        say(f"Warning: {warning}", "bold yellow")


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]], numeric_columns: range = range(0)) -> None:
    """Print a table and a blank line. Without headings it has two columns. Numeric columns align to the right."""
    table = Table(box=None, pad_edge=False, show_header=bool(headings))
    for position, heading in enumerate(headings or ["", ""]):
        table.add_column(_escape(heading), justify="right" if position in numeric_columns else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(_escape, row))
    console = _console()
    with console.capture() as captured:
        console.print(table)
    for line in captured.get().splitlines():
        print(line.rstrip())
    print()


def _console() -> Console:
    return Console(highlight=False, width=None if sys.stdout.isatty() else _LOG_WIDTH)


def _escape(text: str) -> Text:
    """Return text that is safe to print: control characters, and those that the terminal lacks, are spelled out."""
    text = _CONTROL.sub(lambda control: ascii(control[0]).strip("'"), text)
    encoding = sys.stdout.encoding or "utf-8"
    return Text(text.encode(encoding, "backslashreplace").decode(encoding))


@contextmanager
def show_progress() -> Iterator[Callable[[float, str], None]]:
    """Yield a sweep's progress callback. It draws a live bar in a terminal, and writes a line now and then to a log."""
    from rich import progress  # only a sweep needs it

    console = Console(stderr=True, highlight=False)
    if not console.is_interactive:
        yield _ProgressLog()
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
        yield lambda fraction, activity: bar.update(task, completed=fraction, description=activity)


class _ProgressLog:
    """A progress callback that prints a line every few seconds at first, and less often as the run gets long."""

    def __init__(self) -> None:
        self._started = time.monotonic()
        self._next_line_at = 0.0  # seconds after the start

    def __call__(self, fraction: float, activity: str) -> None:
        elapsed = time.monotonic() - self._started
        if elapsed >= self._next_line_at:
            with suppress(OSError):  # a log that nobody reads any more is no reason to stop
                print(f"{fraction:4.0%} after {elapsed:.0f} s, {activity}", file=sys.stderr, flush=True)
            self._next_line_at = elapsed + max(_MIN_LOG_SECONDS, elapsed / 20)
