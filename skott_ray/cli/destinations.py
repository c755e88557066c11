"""Checking, before anything is written, that no output takes the place of a file that the user needs."""

import os
from collections.abc import Iterable
from pathlib import Path

from skott_ray.errors import InputError

_HEAD_BYTES = 1000


def check_destinations(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Raise InputError unless each output can be written, and is neither an input nor another output."""
    taken = {path.resolve(): "an input" for path in inputs}
    for path in outputs:
        if not path.parent.is_dir() or path.is_dir():
            raise InputError(f"cannot write {path}: name a file in a folder that exists")
        if not os.access(path.parent, os.W_OK):
            raise InputError(f"cannot write {path}: its folder is read-only; name a file in another")
        if path.resolve() in taken:
            raise InputError(f"cannot write {path}, which is also {taken[path.resolve()]}; choose another name")
        taken[path.resolve()] = "another output"


def check_replaceable(path: Path, mark: str, what: str) -> None:
    """Raise InputError if the file exists and lacks, near its start, the mark of `what` we would write there."""
    if path.is_file() and path.stat().st_size:
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES).decode("utf-8-sig", "replace")
        if mark not in head.replace(";", ","):
            raise InputError(f"{path} exists and is not {what}, so it is left alone; choose another --out")
