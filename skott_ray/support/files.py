"""Writing files safely: atomically, so that none is ever half-written, and with no text that runs as a formula."""

import csv
import io
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO

if TYPE_CHECKING:
    import pandas as pd

DRAFT_SUFFIX = ".draft"

# Text that already starts with the guard gets another, so that the guard can always be taken off again.
_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")


@contextmanager
def atomic_write(path: Path, *, durable: bool = True) -> Iterator[BinaryIO]:
    """Yield a binary file that replaces `path` if the block ends without an exception.

    With `durable`, the content is on the disk before the file appears, so that it survives a power cut.
    """
    draft = _draft_path(path)
    unnamed = _open_unnamed(path.parent)
    try:
        with unnamed or draft.open("wb") as file:
            yield file
            file.flush()
            if durable:
                os.fsync(file.fileno())
            if unnamed:
                # Any `src_dir_fd` makes Python call linkat, which can follow the link in /proc.
                os.link(f"/proc/self/fd/{file.fileno()}", draft, src_dir_fd=file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    """Write text atomically, as UTF-8."""
    with atomic_write(path) as file:
        file.write(text.encode())


def replace_with(path: Path, source: Path) -> None:
    """Atomically give `path` the content of `source`, which stays. The two may then be one file."""
    draft = _draft_path(path)
    try:
        _link_or_copy(source, draft)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_together(files: Mapping[Path, bytes]) -> None:
    """Write all the files or none of them.

    They are moved into place in the order given, so even a killed process never leaves the last without the rest.

    Raises:
        OSError: Names the file that could not be written. The files that existed before are as they were.
    """
    with ExitStack() as cleanup, ExitStack() as rollback:
        try:
            for path, content in files.items():
                cleanup.callback(_remove_quietly, _draft_path(path), _backup_path(path))
                with _draft_path(path).open("wb") as file:
                    file.write(content)
                    file.flush()
                    os.fsync(file.fileno())
                if os.path.lexists(path):
                    _link_or_copy(path, _backup_path(path))
            for path in files:
                _draft_path(path).replace(path)
                if os.path.lexists(_backup_path(path)):
                    rollback.callback(_backup_path(path).replace, path)
                else:
                    rollback.callback(path.unlink)
        except OSError as error:
            raise OSError(error.errno, error.strerror, str(path)) from error
        rollback.pop_all()


def _open_unnamed(folder: Path) -> BinaryIO | None:
    """Open a file with no name, which even a killed process does not leave behind.

    Returns None where that is not possible. Only Linux has such files.
    """
    if not hasattr(os, "O_TMPFILE") or not Path("/proc/self/fd").is_dir():
        return None
    try:
        return os.fdopen(os.open(folder, os.O_TMPFILE | os.O_WRONLY, 0o666), "wb")
    except OSError:
        return None


def _draft_path(path: Path, label: str = "") -> Path:
    """Return a hidden name beside `path` that no other process uses."""
    return path.with_name(f".{path.name}.{os.getpid()}{label}{DRAFT_SUFFIX}")


def _backup_path(path: Path) -> Path:
    return _draft_path(path, ".earlier")


def _link_or_copy(source: Path, target: Path) -> None:
    """Give a file a second name: as a hard link, or as a copy where there are no links."""
    try:
        os.link(source, target, follow_symlinks=False)
    except (OSError, NotImplementedError):
        shutil.copy2(source, target, follow_symlinks=False)


def _remove_quietly(*paths: Path) -> None:
    for path in paths:
        with suppress(OSError):
            path.unlink()


def guard_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguard_text(text: str) -> str:
    """Undo `guard_text`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def write_csv(path: Path, table: "pd.DataFrame") -> None:
    """Write a table atomically, in the form that `csv_bytes` describes."""
    with atomic_write(path) as file:
        file.write(csv_bytes(table))


def csv_bytes(table: "pd.DataFrame") -> bytes:
    """Return a table as a CSV file whose text stays text in a spreadsheet. Missing values are empty cells."""

    def guard(value: object) -> object:
        return guard_text(value) if isinstance(value, str) else value

    cells = table.astype(object).to_numpy(copy=True)
    cells[table.isna().to_numpy(bool)] = ""
    buffer = io.StringIO()
    writer = csv.writer(buffer)
    writer.writerow(map(guard, table.columns))
    writer.writerows(map(guard, row) for row in cells.tolist())
    text = buffer.getvalue()
    if not text.isascii():
        text = "\ufeff" + text  # Excel reads a file as UTF-8 only if it starts with a byte-order mark
    return text.encode()
