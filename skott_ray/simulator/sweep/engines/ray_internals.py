"""The only place that touches Ray's private names. Each public function returns a context that patches one.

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


def bind_to_loopback() -> AbstractContextManager[None]:
    """Keep Ray from listening on the machine's outside address."""
    return _disable_setting("ENABLE_RAY_CLUSTER", "keeps Ray on this machine's loopback")


def disable_uv_hook() -> AbstractContextManager[None]:
    """Keep Ray, under `uv run`, from shipping the working folder and installing its packages anew."""
    return _disable_setting("RAY_ENABLE_UV_RUN_RUNTIME_ENV", "keeps Ray from shipping the working folder")


def silence_actor_deaths() -> AbstractContextManager[None]:
    """Keep Ray from printing a page on every actor that dies, since the sweep deals with those.

    If this Ray cannot be patched, nothing is done: noise is no reason not to run.
    """
    name = "print_to_stdstream"
    module = _import_if_it_has("ray._private.worker", name)
    if module is None:
        return nullcontext()
    return _patch(module, name, lambda *_, **__: None)


def _disable_setting(name: str, purpose: str) -> AbstractContextManager[None]:
    """Set one of Ray's constants to False. Raises `InputError` if this Ray lacks it."""
    module = _import_if_it_has(_CONSTANTS, name)
    if module is None:
        raise InputError(
            f"Ray {import_module('ray').__version__} has no {_CONSTANTS}.{name}, with which skott-ray {purpose}, so "
            f"Ray was not started. Upgrade skott-ray, install 'ray=={_KNOWN_RAY}.*', or use --engine inline"
        )
    return _patch(module, name, False)


def _import_if_it_has(module_name: str, attribute: str) -> ModuleType | None:
    try:
        module = import_module(module_name)
    except ImportError:
        return None
    return module if hasattr(module, attribute) else None


@contextmanager
def _patch(module: ModuleType, name: str, value: object) -> Iterator[None]:
    before = getattr(module, name)
    setattr(module, name, value)
    try:
        yield
    finally:
        setattr(module, name, before)
