"""Finding a user's class, and sending it to other machines with its code."""

import hashlib
import inspect
import sys
import threading
from collections.abc import Sequence
from pathlib import Path, PurePath
from types import ModuleType
from typing import Any, NamedTuple

import cloudpickle

from skott_ray.algorithms.class_digests import digest_class
from skott_ray.algorithms.importing import content_of, import_current, imported_modules, is_users_own, source_path
from skott_ray.errors import InputError, RunError, suggestion

UNKNOWN_CODE = "unknown"  # the digest that earlier releases gave a class without a source file

_REGISTRY_LOCK = threading.Lock()  # cloudpickle has one list of the modules to pickle by value, for all threads


class AlgorithmError(RunError):
    """A user's class raised, or gave an invalid answer, in one row of a batch."""

    def __init__(self, message: str, row: int = 0) -> None:
        super().__init__(message)
        self.row = row


def load(name: str, folders: Sequence[Path]) -> type:
    """Import and return the class that is named as `module:Class`, looking in `folders` before Python's path."""
    module_name, _, class_name = name.partition(":")
    try:
        module = import_current(module_name, folders)
    except Exception as error:
        hint = ""
        if isinstance(error, ModuleNotFoundError) and module_name.startswith(error.name or "?"):
            places = " or ".join(dict.fromkeys(map(str, folders))) or "a folder on Python's path"
            hint = f"; put {module_name.replace('.', '/')}.py in {places}, or install it"
        raise InputError(f"{name}: cannot import {module_name!r} ({type(error).__name__}: {error}){hint}") from error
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

    def snapshot(self) -> "Snapshot":
        """Return the files that a result folder keeps for the class, as they were when it was loaded."""
        used = _find_user_modules(self.cls).values() if self.is_named else []
        used = [module for module in used if source_path(module).suffix == ".py"]
        # A module that only lends constants is not among those that are used.
        imported = imported_modules(sys.modules.get(self.cls.__module__)) if self.is_named else []
        try:
            sources = {_source_name(each): content_of(each, source_path(each)) for each in [*used, *imported]}
        except OSError as error:
            raise InputError(f"{self.cls.__name__}: cannot read {error.filename}: {error.strerror}") from None
        files = sources | _read_input_files(self.cls)
        code = {name: sources[name] for name in sorted(map(_source_name, used))}
        other_digests = {name: _digest(content) for name, content in files.items() if name not in code}
        values_digest = "" if self.is_named else digest_class(self.cls, with_values=True)
        code_digest = self._digest_code(list(code.values()))
        return Snapshot(files, code_digest, other_digests, values_digest, _read_default_settings(self.cls))

    def _digest_code(self, sources: list[bytes]) -> str:
        """Return a digest of these sources, or with none of the class's own. A notebook's class has only bytecode."""
        try:
            texts = [source.decode().replace("\r\n", "\n").replace("\r", "\n") for source in sources]
            return _digest(("\0".join(texts) if texts else inspect.getsource(self.cls)).encode())
        except (OSError, TypeError, UnicodeError):
            return digest_class(self.cls, with_values=False)


class Snapshot(NamedTuple):
    """What identifies a user's class in a result folder."""

    files: dict[str, bytes]  # its modules and its `input_files`, by their path under an import root
    code_digest: str  # of the modules whose classes and functions it uses
    other_digests: dict[str, str]  # of each of the other files
    values_digest: str  # of the numbers, arrays and functions that a class which was passed from Python uses; else ""
    default_settings: dict[str, Any]  # those that a spec could state


def _unpack(pickled: bytes) -> Packed:
    """Rebuild a `Packed`. Stored pickles name this function."""
    return Packed(cloudpickle.loads(pickled))


def _find_user_modules(cls: type) -> dict[str, ModuleType]:
    """Return a class's module and those that it uses, by name, as far as they are the user's own files."""
    found: dict[str, ModuleType] = {}

    def visit(module: ModuleType | None) -> None:
        if module is None or module.__name__ in found:
            return
        if not is_users_own(module.__name__, getattr(module, "__file__", None)):
            return
        found[module.__name__] = module
        for value in list(vars(module).values()):
            if isinstance(value, ModuleType):
                visit(value)
            elif isinstance(value, type) or inspect.isfunction(value):
                visit(sys.modules.get(value.__module__))

    visit(sys.modules.get(cls.__module__))
    return found


def _source_name(module: ModuleType) -> str:
    """Return the path of a module's source under its import root."""
    ending = "/__init__.py" if source_path(module).name == "__init__.py" else ".py"
    return module.__name__.replace(".", "/") + ending


def _read_default_settings(cls: Any) -> dict[str, Any]:
    defaults = {name: parameter.default for name, parameter in inspect.signature(cls.__init__).parameters.items()}
    return {name: value for name, value in defaults.items() if type(value) in (bool, int, float, str)}


def _read_input_files(cls: type) -> dict[str, bytes]:
    """Return the content of the files that a class names in `input_files`, by their path under its import root."""
    names = getattr(cls, "input_files", ())
    if not isinstance(names, list | tuple) or not all(isinstance(name, str | PurePath) for name in names):
        raise InputError(f'{cls.__name__}.input_files: must be a list of file names, such as ["weights.npz"]')
    module = sys.modules.get(cls.__module__)
    has_file = module is not None and source_path(module).is_file()
    files = {}
    for name in map(Path, names):
        if name.is_absolute() or ".." in name.parts:
            raise InputError(f"{cls.__name__}.input_files: {name} must lie in or below the folder of its module")
        try:
            if module and has_file:
                copy = PurePath(_source_name(module)).parent / name
                files[copy.as_posix()] = content_of(module, source_path(module).parent / name)
            else:  # a notebook's class
                files[name.as_posix()] = name.read_bytes()
        except OSError as error:
            raise InputError(f"{cls.__name__}.input_files: cannot read {error.filename}: {error.strerror}") from None
    return files


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:12]
