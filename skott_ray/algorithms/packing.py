"""Finding a user's class, and sending it to other machines with its code."""

import hashlib
import importlib
import inspect
import sys
import sysconfig
import threading
from collections.abc import Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from skott_ray.errors import InputError, RunError, suggestion


class AlgorithmError(RunError):
    """A user's class raised, or gave an invalid plan, in one row of a batch."""

    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = row


def load(name: str, folders: Sequence[Path]) -> type:
    """Import `module:Class`, looking in `folders` first."""
    module_name, _, class_name = name.partition(":")
    path = list(sys.path)
    sys.path[:0] = map(str, folders)
    importlib.invalidate_caches()
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        places = " or ".join(dict.fromkeys(map(str, folders))) or "a folder on Python's path"
        is_absent = isinstance(error, ModuleNotFoundError) and module_name.startswith(error.name or "?")
        hint = f"; put {module_name.replace('.', '/')}.py in {places}, or install it" if is_absent else ""
        raise InputError(f"{name}: cannot import {module_name!r} ({type(error).__name__}: {error}){hint}") from error
    finally:
        sys.path[:] = path
    classes = {key: value for key, value in vars(module).items() if isinstance(value, type)}
    if class_name not in classes:
        raise InputError(f"{name}: {module_name} has no class {class_name!r}; {suggestion(class_name, classes)}")
    return classes[class_name]


def _own_modules(module: ModuleType | None, found: dict[str, ModuleType]) -> dict[str, ModuleType]:
    """The module and those that it uses, as far as they are the user's files and not installed packages."""
    file = getattr(module, "__file__", None)
    if module is None or not file or module.__name__ in found or module.__name__.partition(".")[0] == "skott_ray":
        return found
    is_installed = {"site-packages", "dist-packages"} & set(Path(file).parts)
    if not is_installed and not file.startswith(sysconfig.get_path("stdlib")):
        found[module.__name__] = module
        for value in list(vars(module).values()):
            is_code = isinstance(value, type) or inspect.isfunction(value)
            used = value if isinstance(value, ModuleType) else sys.modules.get(value.__module__) if is_code else None
            _own_modules(used, found)
    return found


_REGISTRY_LOCK = threading.Lock()


class Packed:
    """A user's class, which pickles together with its code so that cluster nodes need no copy of it."""

    def __init__(self, cls: type, *, is_named: bool = False) -> None:
        self.cls, self.is_named = cls, is_named

    def dumps(self, thing: Any) -> bytes:
        with _REGISTRY_LOCK:
            modules = _own_modules(sys.modules.get(self.cls.__module__), {})
            added = [modules[name] for name in modules.keys() - cloudpickle.list_registry_pickle_by_value()]
            for module in added:
                cloudpickle.register_pickle_by_value(module)
            try:
                return cloudpickle.dumps(thing)
            except Exception as error:
                raise AlgorithmError(
                    f"{self.cls.__name__} cannot be pickled ({error}); keep only data in it"
                ) from error
            finally:
                for module in added:
                    cloudpickle.unregister_pickle_by_value(module)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (self.dumps(self.cls),)

    def digest(self) -> str:
        """Changes when the code does: the user's modules, or for a class in a script, its own source."""
        try:
            sources = [file.read_text("utf-8") for _, file in sorted(self.files().items())]
            return hashlib.sha256("\0".join(sources or [inspect.getsource(self.cls)]).encode()).hexdigest()[:12]
        except (OSError, TypeError, UnicodeError):
            return "unknown"

    def files(self) -> dict[str, Path]:
        """The user's modules behind a class that was named as `module:Class`, by their path under an import root."""
        modules = _own_modules(sys.modules.get(self.cls.__module__), {}) if self.is_named else {}
        files = {name: Path(module.__file__ or "") for name, module in modules.items()}
        return {
            name.replace(".", "/") + ("/__init__.py" if file.name == "__init__.py" else ".py"): file
            for name, file in files.items()
            if file.suffix == ".py"
        }


def _unpack(pickled: bytes) -> Packed:
    return Packed(cloudpickle.loads(pickled))
