"""One Parquet file, from row groups that were encoded elsewhere.

An encoded row group is plain arrays, so that it travels and is checkpointed like any other result:
    content   its bytes
    entry     its entry in the footer, and `offsets`: see `footer.Description`
    measured  its rows, its length in bytes and their CRC-32
"""

import os
import sys
import zlib
from contextlib import suppress
from pathlib import Path

import numpy as np

from skott_ray.simulator.results import footer
from skott_ray.support.state import Arrays

CONTENT = "content"
_LARGE_BYTES = 1 << 20  # for less, advising the system costs more than it saves


def row_group_of(file: memoryview, rows: int) -> Arrays:
    content, description = footer.take_apart(file)
    return {
        CONTENT: np.frombuffer(content, np.uint8),
        "entry": np.frombuffer(description.text, np.uint8),
        "offsets": np.array(description.offsets),
        "measured": np.array([rows, len(content), zlib.crc32(content)]),
    }


class JoinedFile:
    """Grows in `draft`, which outlasts the process. So what it holds needs no second copy in a checkpoint."""

    def __init__(self, path: Path, draft: Path) -> None:
        self.path, self.draft = path, draft
        if path.exists() and not draft.exists():  # the sweep was stopped at its very end
            path.replace(draft)
        draft.touch()
        self._file = draft.open("r+b")
        self._file.write(footer.MAGIC)
        self._entries: list[bytes] = []
        self._rows = 0

    def add(self, group: Arrays) -> bool:
        """A group without its content must be in the draft, from an earlier run. Returns False if it is not."""
        start, (rows, length, checksum) = self._file.tell(), group["measured"].tolist()
        if CONTENT in group:
            self._write(group[CONTENT], start)
        elif len(content := self._file.read(length)) != length or zlib.crc32(content) != checksum:
            self._file.seek(start)
            return False
        self._entries.append(footer.Description(group["entry"].tobytes(), group["offsets"].tolist()).placed_at(start))
        self._rows += rows
        return True

    def _write(self, content: np.ndarray, start: int) -> None:
        """Claiming the room at once, and reusing the system's cache, each save about half of the processor's time."""
        if sys.platform == "linux" and len(content) >= _LARGE_BYTES:
            with suppress(OSError):  # the write says what is wrong
                os.posix_fallocate(self._file.fileno(), start, len(content))
                os.posix_fadvise(self._file.fileno(), 0, start, os.POSIX_FADV_DONTNEED)
        self._file.write(content.data)
        self._file.flush()

    def finish(self, model: memoryview) -> None:
        """`model` is any Parquet file with the same columns."""
        with self._file:
            self._file.write(footer.ending(model, self._entries, self._rows))
            self._file.truncate()
            os.fsync(self._file.fileno())
        self.draft.replace(self.path)

    def abandon(self) -> None:
        """Let go of the file, which may be on a full disk."""
        with suppress(OSError):
            self._file.close()
