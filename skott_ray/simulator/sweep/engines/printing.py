"""Bringing what a user's class prints in an actor to the driver's terminal.

Ray's own forwarding loses the lines of a sweep's last moments, and adds lines of its own.
"""

import io
import sys
from contextlib import suppress

_MAX_CHARACTERS = 1_000_000  # of one stream in one job


class PrintBuffer(io.TextIOBase):
    """A text stream that keeps what is written to it, up to a limit, until it is taken."""

    encoding = "utf-8"

    def __init__(self) -> None:
        self._texts: list[str] = []
        self._length = 0

    def write(self, text: str) -> int:
        if self._length < _MAX_CHARACTERS:
            self._texts.append(text[: _MAX_CHARACTERS - self._length])
        self._length += len(text)
        return len(text)

    def take(self) -> str:
        """Return what was written since the last call."""
        text = "".join(self._texts)
        if self._length > len(text):
            text += f"\n[{self._length - len(text):,} more characters were printed. --engine inline shows them all.]\n"
        self._texts = []
        self._length = 0
        return text


def show_printed(output: str, errors: str) -> None:
    """Write what a job printed to this process's own two streams."""
    for text, stream in ((output, sys.stdout), (errors, sys.stderr)):
        if text:
            encoding = stream.encoding or "utf-8"
            with suppress(OSError):  # a log that nobody reads any more is no reason to stop
                stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
                stream.flush()
