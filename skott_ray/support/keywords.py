"""A helpful error for a misspelled keyword argument of a public function."""

import functools
import inspect
from collections.abc import Callable
from typing import ParamSpec, TypeVar

from skott_ray.errors import InputError, suggestion

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


def rejects_unknown_keywords(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Make a function raise InputError, and not TypeError, for a keyword that it does not take.

    The message suggests the nearest of the function's keyword-only arguments. The decorated function keeps its name,
    docstring and signature.
    """
    parameters = inspect.signature(function).parameters
    options = [name for name, parameter in parameters.items() if parameter.kind is parameter.KEYWORD_ONLY]

    @functools.wraps(function)
    def checked(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        for name in kwargs:
            if name not in parameters:
                raise InputError(f"{function.__name__} has no option {name!r}; {suggestion(name, options)}")
        return function(*args, **kwargs)

    return checked
