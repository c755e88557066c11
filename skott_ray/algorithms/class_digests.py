"""Telling whether a class that was passed from Python, as from a notebook, is still what it was."""

import hashlib
import inspect
from contextlib import suppress
from types import CodeType, FunctionType
from typing import Any

import numpy as np


def digest_class(cls: type, *, with_values: bool) -> str:
    """Return a digest of a class's bytecode and constants, without names of files, numbers of lines or addresses.

    `with_values` adds its arrays, and the globals and enclosed variables that its methods name. Lists, dicts and other
    objects never count, since a run may fill them.
    """
    seen: set[FunctionType] = set()

    def describe(value: Any) -> Any:
        if isinstance(value, staticmethod | classmethod):
            value = value.__func__
        if isinstance(value, FunctionType) and value not in seen:
            seen.add(value)
            is_followed = with_values and value.__module__ in {base.__module__ for base in cls.__mro__}
            return describe((value.__code__, value.__defaults__, _outer_values(value) if is_followed else ()))
        if isinstance(value, CodeType):
            return describe((value.co_code, value.co_names, value.co_consts))
        if isinstance(value, tuple):
            return [describe(item) for item in value]
        if with_values and isinstance(value, np.ndarray | np.generic) and value.dtype != object:
            return hashlib.sha256(value.tobytes()).hexdigest()
        return value if isinstance(value, str | bytes | int | float) else type(value).__name__

    # Python itself sets attributes such as `__firstlineno__`, and some of them only when they are first needed.
    attributes = [
        (name, describe(value))
        for base in cls.__mro__[:-1]
        for name, value in vars(base).items()
        if inspect.isfunction(value) or not name.startswith("__")
    ]
    return hashlib.sha256(repr(attributes).encode()).hexdigest()[:12]


def _outer_values(function: FunctionType) -> tuple[Any, ...]:
    """Return the globals and the enclosed variables that a function names."""
    values = [function.__globals__.get(name) for name in function.__code__.co_names]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # it has no value yet
            values.append(cell.cell_contents)
    return tuple(values)
