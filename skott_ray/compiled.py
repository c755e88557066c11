"""The decorators that compile batch kernels, and where their machine code is cached."""

import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import TypeVar

import numba

from skott_ray.version import source_digest

Function = TypeVar("Function", bound=Callable)


@cache
def _cache_folder() -> str | None:
    """A folder that is writable even when the install is not.

    Numba notices changes to a kernel's own file but not to the functions that it calls, so the folder is named
    after every file that holds a kernel.
    """
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111 (Path's version raises)
    digest = source_digest(b"skott_ray.compiled")
    with suppress(OSError):
        return _writable(Path(os.environ.get("NUMBA_CACHE_DIR") or home, "skott-ray", digest))
    with suppress(OSError, AttributeError):
        own = Path(tempfile.gettempdir(), f"skott-ray-{os.getuid()}")
        own.mkdir(mode=0o700, exist_ok=True)
        if own.lstat().st_uid == os.getuid():  # the cache is code, so it must not be someone else's
            return _writable(own / digest)
    return None


def _writable(folder: Path) -> str:
    folder.mkdir(parents=True, exist_ok=True)
    tempfile.TemporaryFile(dir=folder).close()
    return str(folder)


def _compile(function: Function, *, inline: bool) -> Function:
    """There is no fast-math, so a row's result does not depend on its place in a batch or on the processor."""
    folder, others_folder = _cache_folder(), numba.config.CACHE_DIR
    numba.config.CACHE_DIR = folder or others_folder
    try:
        options = {"cache": folder is not None, "error_model": "numpy", "no_cfunc_wrapper": True}
        return numba.njit(forceinline=inline, _nrt=not inline, **options)(function)
    finally:
        numba.config.CACHE_DIR = others_folder


def kernel(function: Function) -> Function:
    """Compile a loop over a batch on first use."""
    return _compile(function, inline=False)


def inlined(function: Function) -> Function:
    """Compile a step of such a loop into its callers, which can then use vector instructions.

    It cannot make arrays. In return it counts no references to those it is given, which would cost more than its work.
    """
    return _compile(function, inline=True)
