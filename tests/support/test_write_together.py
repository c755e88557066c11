"""Several files are written all together or not at all."""

import errno
import os
from pathlib import Path

import pytest

from skott_ray.support.files import write_together


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_all_are_written_and_nothing_else_is_left(tmp_path):
    (tmp_path / "plan").write_bytes(b"earlier")
    write_together({tmp_path / "plan": b"1", tmp_path / "history": b"2"})
    assert contents(tmp_path) == {"plan": b"1", "history": b"2"}


@pytest.mark.parametrize("bad", ["missing/upload", "folder", "plan/upload"])
def test_a_path_that_cannot_be_written_changes_nothing(tmp_path, bad):
    (tmp_path / "plan").write_bytes(b"earlier")
    (tmp_path / "folder").mkdir()
    with pytest.raises(OSError) as caught:
        write_together({tmp_path / "plan": b"1", tmp_path / "page": b"2", tmp_path / bad: b"3"})
    assert caught.value.filename == str(tmp_path / bad)
    assert contents(tmp_path) == {"plan": b"earlier"}


@pytest.mark.parametrize("has_links", [True, False])
@pytest.mark.parametrize("error", [PermissionError(errno.EACCES, "open in a spreadsheet"), KeyboardInterrupt()])
def test_an_error_at_the_last_file_puts_the_others_back(tmp_path, monkeypatch, error, has_links):
    def replace(draft, target):
        if target.name == "history":
            raise error
        os.replace(draft, target)  # noqa: PTH105

    def no_link(*_, **__):
        raise OSError(errno.EPERM, "no hard links here")

    for name in ("plan", "history"):
        (tmp_path / name).write_bytes(b"earlier")
    monkeypatch.setattr(Path, "replace", replace)
    if not has_links:
        monkeypatch.setattr(os, "link", no_link)
    with pytest.raises(type(error)):
        write_together({tmp_path / name: b"new" for name in ("plan", "page", "history")})
    assert contents(tmp_path) == {"plan": b"earlier", "history": b"earlier"}
