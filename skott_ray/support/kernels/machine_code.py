"""Where compiled kernels are cached.

Numba freezes constants and called functions into a kernel, yet notices only changes to the kernel's own file. So each
module's machine code lies in a folder named after the source of that module and of all that it imports from the
package. The name depends on neither paths nor file times.
"""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path

_PACKAGE = Path(__file__).parents[2]
_IMPORT = re.compile(r"^[ \t]*(?:from (skott_ray[\w.]*) import (\([^)]*\)|.*)|import (skott_ray[\w.]*))", re.MULTILINE)


@cache
def _source(module: str) -> str | None:
    path = _PACKAGE.joinpath(*module.split(".")[1:])
    for file in (path / "__init__.py", path.with_suffix(".py")):
        with suppress(OSError):
            return file.read_text("utf-8")
    return None


@cache
def _imports(module: str) -> set[str]:
    named = set()
    for package, members, whole in _IMPORT.findall(_source(module) or ""):
        named |= {package or whole, *(f"{package}.{member}" for member in re.findall(r"\w+", members))}
    return {name for name in named if _source(name) is not None}


@cache
def digest_of(module: str) -> str:
    """Changes with any source that the module's kernels can depend on."""
    reached, news = {module}, {module}
    while news := set().union(*map(_imports, news)) - reached:
        reached |= news
    sources = [module, *(f"{name}\0{_source(name)}" for name in sorted(reached))]
    return hashlib.sha256("\0".join(sources).encode()).hexdigest()[:16]


@cache
def _root() -> Path | None:
    """A folder that is writable even when the install is not."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (Path's version raises)
    with suppress(OSError):
        return _writable(Path(os.environ.get("NUMBA_CACHE_DIR") or home, "skott-ray"))
    with suppress(OSError, AttributeError):
        own = Path(tempfile.gettempdir(), f"skott-ray-{os.getuid()}")
        own.mkdir(mode=0o700, exist_ok=True)
        if own.lstat().st_uid == os.getuid():  # the cache is code, so it must not be someone else's
            return _writable(own)
    return None


def _writable(folder: Path) -> Path:
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()
    return folder


def folder_of(function: Callable) -> Path | None:
    """None where no folder is writable, or the source cannot be read."""
    module = function.__module__
    is_own = module.partition(".")[0] == _PACKAGE.name
    return root / digest_of(module) if is_own and _source(module) and (root := _root()) else None


def is_cached(function: Callable) -> bool:
    """Whether Numba has left an index for it. Asking Numba itself would take longer than a small job does."""
    folder = folder_of(function)
    return folder is not None and any(folder.glob(f"*.{function.__qualname__}-*.nbi"))
