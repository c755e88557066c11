"""Writing files so that none is ever half-written, and no user's text becomes a formula."""

import csv
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

# Text that already starts with the guard gets another, so that the guard can always be taken off again.
_FORMULA = re.compile(r"'*\s*[=+\-@\t\r]")


@contextmanager
def replacing(path: Path, *, scratch: Path | None = None, durable: bool = True) -> Iterator[Path]:
    """Yield a draft to write. It takes the place of `path` only if the block ends well."""
    draft = (scratch or path.parent) / f".{path.name}.{os.getpid()}.draft"
    try:
        yield draft
        if durable:
            with draft.open("rb+") as file:
                os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def write_text(path: Path, text: str, *, scratch: Path | None = None) -> None:
    with replacing(path, scratch=scratch) as draft:
        draft.write_text(text, encoding="utf-8", newline="\n")


def guard_text(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would run as a formula."""
    return f"'{text}" if _FORMULA.match(text) else text


def unguard_text(text: str) -> str:
    """Undo `guard_text`."""
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text


def write_csv(path: Path, table: "pd.DataFrame", *, scratch: Path | None = None) -> None:
    """Write a table whose text stays text in a spreadsheet. Missing values are empty cells."""

    def cell(value: object) -> object:
        if isinstance(value, str):
            return guard_text(value)
        return "" if value is None or value != value else value

    with replacing(path, scratch=scratch) as draft, draft.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(map(cell, table.columns))
        writer.writerows(map(cell, row) for row in table.astype(object).itertuples(index=False))
