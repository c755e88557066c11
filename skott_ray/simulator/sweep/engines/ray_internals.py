"""The only place that touches Ray's private names.

Ray's public means for the two settings are environment variables, but it reads those once, at import. That may be long
past, and it would bind the program's own later use of Ray. For its messages about dead actors there is no setting.
"""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from importlib import import_module
from types import ModuleType

from skott_ray.errors import InputError

_CONSTANTS = "ray._private.ray_constants"
_KNOWN_RAY = "2.61"


def on_loopback() -> AbstractContextManager[None]:
    """Otherwise Ray listens on the machine's outside address."""
    return _required(_CONSTANTS, "ENABLE_RAY_CLUSTER", "keeps Ray on this machine's loopback")


def without_uv() -> AbstractContextManager[None]:
    """Otherwise, under `uv run`, Ray ships the working folder and installs its packages anew."""
    return _required(_CONSTANTS, "RAY_ENABLE_UV_RUN_RUNTIME_ENV", "keeps Ray from shipping the working folder")


def without_obituaries() -> AbstractContextManager[None]:
    """Ray prints a page on every actor that dies, though the sweep deals with it. That is no reason not to run."""
    name = "print_to_stdstream"
    module = _holder("ray._private.worker", name)
    return _replacing(module, name, lambda *_, **__: None) if module else nullcontext()


def _required(module_name: str, name: str, purpose: str) -> AbstractContextManager[None]:
    if not (module := _holder(module_name, name)):
        raise InputError(
            f"Ray {import_module('ray').__version__} has no {module_name}.{name}, with which skott-ray {purpose}, so "
            f"Ray was not started. Upgrade skott-ray, install 'ray=={_KNOWN_RAY}.*', or use --engine inline"
        )
    return _replacing(module, name, False)


def _holder(module_name: str, name: str) -> ModuleType | None:
    try:
        module = import_module(module_name)
    except ImportError:
        return None
    return module if hasattr(module, name) else None


@contextmanager
def _replacing(module: ModuleType, name: str, value: object) -> Iterator[None]:
    before = getattr(module, name)
    setattr(module, name, value)
    try:
        yield
    finally:
        setattr(module, name, before)
