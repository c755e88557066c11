"""Printing tables and users' text."""

import re
import sys
from collections.abc import Iterable, Sequence

from rich.console import Console
from rich.table import Table
from rich.text import Text

_CONTROL = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")
_LOG_WIDTH = 140  # a pipe or a file has no edge of its own to wrap at


def plain_text(text: str) -> Text:
    """A user's text, safe to print: never markup, with control and unprintable characters spelled out."""
    text = _CONTROL.sub(lambda control: ascii(control[0])[1:-1], text)
    encoding = sys.stdout.encoding or "utf-8"
    return Text(text.encode(encoding, "backslashreplace").decode(encoding))


def _console() -> Console:
    return Console(highlight=False, width=None if sys.stdout.isatty() else _LOG_WIDTH)


def say(text: str = "", style: str | None = None) -> None:
    _console().print(plain_text(text), style=style, soft_wrap=True)


def print_table(headings: Sequence[str], rows: Iterable[Sequence[str]], numbers: range = range(0)) -> None:
    """Without headings there are two columns. Those in `numbers` align to the right."""
    table = Table(box=None, pad_edge=False, show_header=bool(headings))
    for position, heading in enumerate(headings or ["", ""]):
        table.add_column(plain_text(heading), justify="right" if position in numbers else "left", overflow="fold")
    for row in rows:
        table.add_row(*map(plain_text, row))
    console = _console()
    with console.capture() as drawn:
        console.print(table)
    print(*(line.rstrip() for line in drawn.get().splitlines()), "", sep="\n")


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        say(f"Warning: {warning}", "bold yellow")
