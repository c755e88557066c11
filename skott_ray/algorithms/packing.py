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

_REGISTRY_LOCK = threading.Lock()  # cloudpickle has one list of the modules to pickle by value, for all threads


class AlgorithmError(RunError):
    """A user's class raised, or gave an invalid answer, in one row of a batch."""

    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = row


def load(name: str, folders: Sequence[Path]) -> type:
    """Import and return the class that is named as `module:Class`, looking in `folders` before Python's path."""
    module_name, _, class_name = name.partition(":")
    original_path = list(sys.path)
    sys.path[:0] = map(str, folders)
    importlib.invalidate_caches()
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        hint = ""
        if isinstance(error, ModuleNotFoundError) and module_name.startswith(error.name or "?"):
            places = " or ".join(dict.fromkeys(map(str, folders))) or "a folder on Python's path"
            hint = f"; put {module_name.replace('.', '/')}.py in {places}, or install it"
        raise InputError(f"{name}: cannot import {module_name!r} ({type(error).__name__}: {error}){hint}") from error
    finally:
        sys.path[:] = original_path
    classes = {key: value for key, value in vars(module).items() if isinstance(value, type)}
    if class_name not in classes:
        raise InputError(f"{name}: {module_name} has no class {class_name!r}; {suggestion(class_name, classes)}")
    return classes[class_name]


class Packed:
    """A user's class, which pickles together with its code so that cluster nodes need no copy of it.

    Attributes:
        cls: The class.
        is_named: Whether it was named as `module:Class`, and not passed from Python.
    """

    def __init__(self, cls: type, *, is_named: bool = False) -> None:
        self.cls = cls
        self.is_named = is_named

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpack, (self.dumps(self.cls),)

    def dumps(self, value: Any) -> bytes:
        """Return the pickle of a value, such as an instance, with the code of the user's modules behind the class."""
        with _REGISTRY_LOCK:
            registered = cloudpickle.list_registry_pickle_by_value()
            added = [module for name, module in _find_user_modules(self.cls).items() if name not in registered]
            for module in added:
                cloudpickle.register_pickle_by_value(module)
            try:
                return cloudpickle.dumps(value)
            except Exception as error:
                message = f"{self.cls.__name__} cannot be pickled ({error}); keep only data in it"
                raise AlgorithmError(message) from error
            finally:
                for module in added:
                    cloudpickle.unregister_pickle_by_value(module)

    def digest(self) -> str:
        """Return a digest of the code: of the `files`, or else of the class's own source. It may be "unknown"."""
        try:
            sources = [file.read_text("utf-8") for _, file in sorted(self.files().items())]
            code = "\0".join(sources) if sources else inspect.getsource(self.cls)
            return hashlib.sha256(code.encode()).hexdigest()[:12]
        except (OSError, TypeError, UnicodeError):
            return "unknown"

    def files(self) -> dict[str, Path]:
        """Return the user's source files behind a named class, by their path under an import root."""
        if not self.is_named:
            return {}
        files = {}
        for name, module in _find_user_modules(self.cls).items():
            file = Path(module.__file__ or "")
            if file.suffix == ".py":
                ending = "/__init__.py" if file.name == "__init__.py" else ".py"
                files[name.replace(".", "/") + ending] = file
        return files


def _unpack(pickled: bytes) -> Packed:
    """Rebuild a `Packed`. Stored pickles name this function."""
    return Packed(cloudpickle.loads(pickled))


def _find_user_modules(cls: type) -> dict[str, ModuleType]:
    """Return a class's module and those that it uses, by name, as far as they are the user's own files."""
    found: dict[str, ModuleType] = {}

    def visit(module: ModuleType | None) -> None:
        if module is None or not _is_users_own(module) or module.__name__ in found:
            return
        found[module.__name__] = module
        for value in list(vars(module).values()):
            if isinstance(value, ModuleType):
                visit(value)
            elif isinstance(value, type) or inspect.isfunction(value):
                visit(sys.modules.get(value.__module__))

    visit(sys.modules.get(cls.__module__))
    return found


def _is_users_own(module: ModuleType) -> bool:
    """Return whether a module is a file outside this package, the installed packages and the standard library."""
    file = getattr(module, "__file__", None)
    if not file or module.__name__.partition(".")[0] == "skott_ray":
        return False
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)
    return not is_installed and not file.startswith(sysconfig.get_path("stdlib"))
