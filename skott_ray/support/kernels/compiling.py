"""The decorators for batch kernels, and the choice of when to compile one.

Compiling takes seconds, and even starting Numba takes longer than a small plan does. So a kernel runs as plain Python
until that has cost about what the machine code would. The results are the same, bit for bit.

In a kernel, `min` and `max` take two or more numbers. One that calls what `interpreting` does not list is compiled at
its first call, however small the work.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, cached_property, update_wrapper
from statistics import median_high
from types import FunctionType
from typing import Any, Literal, TypeVar, cast

import numpy as np

from skott_ray.support.kernels.interpreting import Interpreted, NotInterpretable, interpret
from skott_ray.support.kernels.machine_code import is_cached

Function = TypeVar("Function", bound=Callable)
Mode = Literal["automatic", "compiled", "interpreted"]

_COMPILE_SECONDS_A_NODE = 6e-4  # of a kernel's syntax
_PATIENCE_ONCE_STARTED = 0.25  # of that: work that has repaid one kernel is likely to repay the next, or to come again
_START_SECONDS = 0.3  # about half of what starting Numba takes
_MOST_INTERPRETED_CELLS = 3000  # a batch of more will repay compiling within a few epochs
_INTERPRETED_TYPES = tuple(map(np.dtype, (np.float64, np.int64, np.uint64, bool)))


class _Process:
    mode: Mode = "automatic"
    has_started_numba = False
    interpreted_seconds = 0.0


@contextmanager
def running(mode: Mode) -> Iterator[None]:
    """Have all kernels compiled at once, or interpreted for as long as they can be."""
    before, _Process.mode = _Process.mode, mode
    try:
        yield
    finally:
        _Process.mode = before


class Kernel:
    def __init__(self, function: Callable, *, makes_arrays: bool, inline: bool) -> None:
        update_wrapper(self, function)
        self._function, self._makes_arrays, self._inline = function, makes_arrays, inline
        self._compiled: Callable | None = None
        self._interpreted_seconds = 0.0

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        if self._compiled is None or _Process.mode == "interpreted":
            arrays = list(_arrays_in((*arguments, *named.values())))
            if self._is_better_interpreted(arrays):
                with suppress(NotInterpretable):
                    return self._run_interpreted(arrays, arguments, named)
        return (self._compiled or self._compile())(*arguments, **named)

    def __reduce__(self) -> str:
        return self._function.__qualname__

    def _is_better_interpreted(self, arrays: list[np.ndarray]) -> bool:
        if _Process.mode == "compiled" or any(array.dtype not in _INTERPRETED_TYPES for array in arrays):
            return False
        if _Process.mode == "automatic":
            if _cells(arrays) > _MOST_INTERPRETED_CELLS:
                return False
            if (_Process.has_started_numba or _Process.interpreted_seconds > _START_SECONDS) and self._is_cached:
                return False
        if self.interpreted is None:
            return False
        cost = _COMPILE_SECONDS_A_NODE * self.interpreted.size
        allowance = _PATIENCE_ONCE_STARTED * cost if _Process.has_started_numba else cost + _START_SECONDS
        return _Process.mode == "interpreted" or self._interpreted_seconds < allowance

    def _run_interpreted(self, arrays: list[np.ndarray], arguments: tuple, named: dict[str, Any]) -> Any:
        assert self.interpreted
        started = time.thread_time()
        copies = [(array, array.copy()) for array in arrays if array.flags.writeable]
        try:
            with np.errstate(all="ignore"):
                return _as_python(self.interpreted.function(*arguments, **named))
        except (ArithmeticError, ValueError, TypeError, NotInterpretable) as error:
            # Python refuses some of what machine code goes on with, such as log(0) and int(nan).
            for array, copy in copies:
                array[...] = copy
            raise NotInterpretable from error
        finally:
            seconds = time.thread_time() - started
            self._interpreted_seconds += seconds
            _Process.interpreted_seconds += seconds

    def _compile(self) -> Callable:
        from skott_ray.support.kernels import building

        _Process.has_started_numba = True
        self._compiled = building.for_python(self._function, makes_arrays=self._makes_arrays)
        return self._compiled

    @property
    def _numba_type_(self) -> Any:
        """Numba asks for this when another kernel calls this one."""
        return self._callee._numba_type_

    @cached_property
    def _callee(self) -> Any:
        from skott_ray.support.kernels import building

        return building.for_kernels(self._function, makes_arrays=self._makes_arrays, inline=self._inline)

    @cached_property
    def interpreted(self) -> Interpreted | None:
        with suppress(NotInterpretable):
            return interpret(self._function, lambda called: called.interpreted if isinstance(called, Kernel) else None)
        return None

    @cached_property
    def _is_cached(self) -> bool:
        return is_cached(self._function)


def _arrays_in(values: tuple) -> Iterator[np.ndarray]:
    for value in values:
        if isinstance(value, np.ndarray):
            yield value
        elif isinstance(value, tuple):
            yield from _arrays_in(value)


def _cells(arrays: list[np.ndarray]) -> int:
    """Rows times media objects: the size that most of the tables have, be there a calendar among them."""
    return median_high([array.size for array in arrays if array.ndim > 1] or [array.size for array in arrays] or [1])


def _as_python(result: Any) -> Any:
    if type(result) is tuple:
        return tuple(map(_as_python, result))
    return result.item() if isinstance(result, np.generic) else result


@cache
def on_arrays(step: Callable) -> Callable:
    """A step without branches, applied by NumPy to whole arrays. This is for work too rare to be worth a kernel."""
    function = cast(Kernel, step)._function
    names = function.__globals__
    steps = {name: on_arrays(names[name]) for name in function.__code__.co_names if isinstance(names.get(name), Kernel)}
    return FunctionType(function.__code__, names | steps)


def kernel(function: Function) -> Function:
    """A loop over a batch."""
    return cast(Function, Kernel(function, makes_arrays=True, inline=False))


def in_place(function: Function) -> Function:
    """A kernel that only fills the arrays it is given. It is quicker both to compile and to call."""
    return cast(Function, Kernel(function, makes_arrays=False, inline=False))


def inlined(function: Function) -> Function:
    """A step of such a loop, compiled into its callers, which can then use vector instructions.

    It cannot make arrays. In return it counts no references to those it is given, which would cost more than its work.
    """
    return cast(Function, Kernel(function, makes_arrays=False, inline=True))


def kernels_for_job(*, steps: int, objects: int) -> Any:
    return running("automatic")
