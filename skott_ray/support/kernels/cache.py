"""The cache of machine code on disk: where it lies, what it is keyed by, and how damage is noticed.

Numba's own cache falls short in two ways. It notices changes only to a kernel's own file, although it freezes constants
and called functions from other files into the machine code. And it runs whatever it finds, so a damaged file can crash
every later process.

Numba caches a function by the path of its source file. So each kernel is compiled as if it came from a copy of that
file, whose name is a digest of all that the machine code depends on. No setting of Numba's is changed, and a program's
own functions are cached where they always were. A seal beside the copy holds a checksum of Numba's files, which are
deleted if they do not match it.
"""

import hashlib
import json
import os
import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

from filelock import BaseFileLock, FileLock

_PACKAGE = Path(__file__).parents[2]
_IMPORT = re.compile(r"^[ \t]*(?:from (skott_ray[\w.]*) import (\([^)]*\)|.*)|import (skott_ray[\w.]*))", re.MULTILINE)
_LOCK_SECONDS = 120.0  # far longer than any kernel takes to compile, so its holder must have been suspended


class CacheEntry:
    """One kernel's files in the cache.

    Attributes:
        source_copy: The path that Numba must take for the kernel's source file.
    """

    def __init__(self, root: Path, function: Callable, build: str, numba_folder: str) -> None:
        """`build` describes the compiler and the processor. `numba_folder` is NUMBA_CACHE_DIR, or empty."""
        self._module = function.__module__
        self._key = _digest(f"{build}\0{source_digest(self._module)}")
        self._name = f"{function.__name__}-{self._key}"
        self._folder = root / self._key
        self._seal = self._folder / f"{self._name}.json"
        self.source_copy = self._folder / f"{self._name}.py"
        # Numba writes to a subfolder of NUMBA_CACHE_DIR if it can, and otherwise to one beside the source.
        self._numba_folders = [self._folder, Path(numba_folder)] if numba_folder else [self._folder]

    def lock(self) -> BaseFileLock:
        """Return the lock that a process must hold to change this entry."""
        self._folder.mkdir(parents=True, exist_ok=True)
        return FileLock(self._folder / f"{self._name}.lock", timeout=_LOCK_SECONDS)

    def signatures(self) -> set[str]:
        """Return the signatures whose machine code is here. There are none if any file is missing or damaged."""
        with suppress(OSError, ValueError, LookupError, TypeError):
            seal = json.loads(self._seal.read_bytes())
            if seal["checksum"] == self._checksum():
                return set(seal["signatures"])
        return set()

    def reset(self) -> None:
        """Delete the machine code, and write the copy of the source afresh."""
        self.unseal()
        for file in self._numba_files():
            file.unlink(missing_ok=True)
        self.source_copy.write_text(_read_source(self._module) or "", "utf-8")

    def seal(self, signatures: set[str]) -> None:
        """Record that Numba's files, as they are now, hold these signatures."""
        self._seal.write_text(json.dumps({"signatures": sorted(signatures), "checksum": self._checksum()}))

    def unseal(self) -> None:
        """Mark the machine code as unusable."""
        self._seal.unlink(missing_ok=True)

    def _numba_files(self) -> list[Path]:
        """Return Numba's index of the kernel's signatures (.nbi), and the machine code for each (.nbc)."""
        return sorted(file for folder in self._numba_folders for file in folder.glob(f"*/{self._name}.*.nb[ic]"))

    def _checksum(self) -> str:
        checksum = hashlib.sha256(self._key.encode())
        for file in [self.source_copy, *self._numba_files()]:
            checksum.update(file.name.encode())
            checksum.update(file.read_bytes())
        return checksum.hexdigest()


def find_entry(function: Callable, build: str, numba_folder: str) -> CacheEntry | None:
    """Return a kernel's entry, or None if no folder is writable or the kernel's source is not in this package."""
    module = function.__module__
    if module.partition(".")[0] != _PACKAGE.name or _read_source(module) is None:
        return None
    root = _find_root()
    return None if root is None else CacheEntry(root, function, build, numba_folder)


@cache
def source_digest(module: str) -> str:
    """Return a digest of a module's source and of all that it imports from this package, directly or not.

    It depends on neither paths nor file times.
    """
    reached = {module}
    to_visit = [module]
    while to_visit:
        unseen = _list_imports(to_visit.pop()) - reached
        reached |= unseen
        to_visit.extend(unseen)
    sources = [f"{name}\0{_read_source(name)}" for name in sorted(reached)]
    return _digest("\0".join([module, *sources]))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]


@cache
def _read_source(module: str) -> str | None:
    """Return the source of one of this package's modules, or None if there is no such module."""
    path = _PACKAGE.joinpath(*module.split(".")[1:])
    for file in (path / "__init__.py", path.with_suffix(".py")):
        with suppress(OSError):
            return file.read_text("utf-8")
    return None


@cache
def _list_imports(module: str) -> set[str]:
    """Return the modules of this package that a module imports."""
    candidates = set()
    for package, members, whole_module in _IMPORT.findall(_read_source(module) or ""):
        candidates.add(package or whole_module)
        candidates.update(f"{package}.{member}" for member in re.findall(r"\w+", members))
    return {name for name in candidates if _read_source(name) is not None}


@cache
def _find_root() -> Path | None:
    """Return a writable folder for the cache: the user's cache folder, or else a temporary one, or else None."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (Path's version raises)
    with suppress(OSError):
        return _make_writable(Path(os.environ.get("NUMBA_CACHE_DIR") or home, "skott-ray"))
    with suppress(OSError, AttributeError):
        temporary = Path(tempfile.gettempdir(), f"skott-ray-{os.getuid()}")
        temporary.mkdir(mode=0o700, exist_ok=True)
        if temporary.lstat().st_uid == os.getuid():  # the cache is code, so it must not be someone else's
            return _make_writable(temporary)
    return None


def _make_writable(folder: Path) -> Path:
    """Create a folder and return it. Raises OSError if no file can be written there."""
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()
    return folder.absolute()
