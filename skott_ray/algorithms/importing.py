"""Importing a user's modules, so that what runs is what their files hold now, and is known to the byte.

Python keeps a module by its name for good, and trusts cached bytecode for a second after an edit. So a second sweep in
one process would run the first one's `rule.py`, while its result folder kept another.
"""

import ast
import importlib
import sys
import sysconfig
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import resolve_name
from pathlib import Path
from types import ModuleType
from typing import Any
from weakref import WeakKeyDictionary

import psutil

_IMPORT_LOCK = threading.RLock()  # the search path is the whole process's
# For each module that was imported here: the content of its files at that time.
_CONTENTS: WeakKeyDictionary[ModuleType, dict[Path, bytes]] = WeakKeyDictionary()


def import_current(name: str, folders: Sequence[Path]) -> ModuleType:
    """Import a module from `folders`, or else from Python's path. It is run anew if its files have changed."""
    with _IMPORT_LOCK, _searching(folders):
        known = imported_modules(sys.modules.get(name))
        if any(map(_is_outdated, [*_CONTENTS, *known])):
            # All go, since any may have imported from the one that changed.
            for module in [*_CONTENTS, *filter(_is_shadowed, known)]:
                if sys.modules.get(module.__name__) is module:
                    del sys.modules[module.__name__]
            _CONTENTS.clear()
        own_imports = [module for module in known if module not in _CONTENTS and module.__name__ in sys.modules]
        if any(map(_may_have_been_edited, own_imports)):
            for module in own_imports:  # the user's program holds these, so they stay the same objects
                _run_source(module)
        return importlib.import_module(name)


def content_of(module: ModuleType, path: Path) -> bytes:
    """Return the content of a module's source, or of a file that it reads, as it was when that was first asked."""
    if module not in _CONTENTS:
        return path.read_bytes()
    contents = _CONTENTS[module]
    if path not in contents:
        contents[path] = path.read_bytes()
    return contents[path]


def imported_modules(module: ModuleType | None) -> list[ModuleType]:
    """Return the user's own modules that a module needs, each after those that it imports, and last the module."""
    seen: set[ModuleType] = set()
    ordered = []

    def visit(each: ModuleType | None) -> None:
        if each is None or each in seen or each.__name__ == "__main__" or not _has_users_source(each):
            return
        seen.add(each)
        for name in [each.__name__.rpartition(".")[0], *_imported_names(each)]:
            visit(sys.modules.get(name))
        ordered.append(each)

    visit(module)
    return ordered


def is_users_own(name: str, file: str | None) -> bool:
    """Return whether a module is a file outside this package, the installed packages and the standard library."""
    if not file or name.partition(".")[0] == "skott_ray":
        return False
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(Path(file).parts)
    return not is_installed and not file.startswith(sysconfig.get_path("stdlib"))


def source_path(module: ModuleType) -> Path:
    return Path(getattr(module, "__file__", None) or "")


def _has_users_source(module: ModuleType) -> bool:
    return is_users_own(module.__name__, getattr(module, "__file__", None)) and source_path(module).suffix == ".py"


def _imported_names(module: ModuleType) -> Iterator[str]:
    """Yield every name in a module's import statements that may be a module's."""
    try:
        tree = ast.parse(content_of(module, source_path(module)))
    except (OSError, SyntaxError, ValueError):  # importing it again will say what is wrong
        return
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and (module.__package__ or not node.level):
            origin = resolve_name("." * node.level + (node.module or ""), module.__package__)
            yield from (origin, *(f"{origin}.{alias.name}" for alias in node.names))


def _is_outdated(module: ModuleType) -> bool:
    contents = _CONTENTS.get(module, {})
    return _is_shadowed(module) or any(path.is_file() and path.read_bytes() != contents[path] for path in contents)


def _is_shadowed(module: ModuleType) -> bool:
    """Return whether the search path now leads to another file of a module's name."""
    spec = PathFinder.find_spec(module.__name__.partition(".")[0])
    places = [Path(place).resolve() for place in spec.submodule_search_locations or [spec.origin or ""]] if spec else []
    return bool(places) and not any(source_path(module).resolve().is_relative_to(place) for place in places)


def _may_have_been_edited(module: ModuleType) -> bool:
    """Return whether the file of a module that the user imported was written since this process began."""
    path = source_path(module)
    return path.is_file() and path.stat().st_mtime > psutil.Process().create_time()


def _run_source(module: ModuleType) -> None:
    """Run a module's source file in it, and note what that held."""
    path = source_path(module)
    source = path.read_bytes()
    exec(compile(source, path, "exec", dont_inherit=True), vars(module))
    _CONTENTS[module] = {path: source}


class _RecordingLoader(SourceFileLoader):
    def exec_module(self, module: Any) -> None:
        # A module may be pickled with its loader, and stored pickles should not name this class.
        module.__loader__ = module.__spec__.loader = SourceFileLoader(self.name, self.path)
        _run_source(module)


class _RecordingFinder(PathFinder):
    @classmethod
    def find_spec(cls, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        spec = super().find_spec(fullname, path, target)
        if not (spec and isinstance(spec.loader, SourceFileLoader) and is_users_own(fullname, spec.origin)):
            return None
        spec.loader = _RecordingLoader(fullname, spec.loader.path)
        return spec


@contextmanager
def _searching(folders: Sequence[Path]) -> Iterator[None]:
    """Within the block, imports look in `folders` first, and the user's modules are run from their source."""
    original_path = list(sys.path)
    sys.path[:0] = map(str, folders)
    sys.meta_path.insert(sys.meta_path.index(PathFinder), _RecordingFinder)
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.meta_path.remove(_RecordingFinder)
        sys.path[:] = original_path
