"""The decorators for kernels, and the choice between machine code and plain Python.

A kernel is a numerical loop that Numba compiles at its first call. Compiling takes seconds, and even importing Numba
takes longer than a small plan does. So a small job asks, with `kernels_for_job`, to run the same functions as plain
Python. That choice depends on the job's size alone, and holds only for the thread that makes it.

Both ways must give the same results, to the bit, and plain Python must neither raise nor warn. In a kernel:

- Never divide by zero, even if the result is thrown away.
- Take `log`, `exp`, `square` and `power` from `elementary`. Python and Numba round `**` differently.
- Add in a loop. NumPy's `sum` adds in another order than Numba's.
- Let integers wrap around only in `np.add` and `np.multiply`. NumPy's operators warn when a scalar overflows.

A kernel takes all its arguments by position, and has no defaults. In it, `min` and `max` take two or three numbers.
"""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from functools import cache, wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable)

# In plain Python, a step of `dual` on CPM bids takes 85 microseconds an object, plus as much as this many objects.
_STEP_OVERHEAD_OBJECTS = 4
# The steps times objects, overhead included, that take about a second. So does starting Numba on a warm cache.
_MAX_PLAIN_PYTHON_WORK = 12_000

ALL_KERNELS: list["Kernel"] = []

_is_plain_python: ContextVar[bool] = ContextVar("is_plain_python", default=False)
_compile_listener: ContextVar[Callable[[], object] | None] = ContextVar("compile_listener", default=None)


def kernel(function: Function) -> Function:
    """Declare a kernel: a loop over a batch, which may allocate arrays."""
    return cast(Function, Kernel(function, allocates=True, is_inlined=False).decorated)


def in_place(function: Function) -> Function:
    """Declare a kernel that only fills the arrays that it is given. It is quicker both to compile and to call."""
    return cast(Function, Kernel(function, allocates=False, is_inlined=False).decorated)


def inlined(function: Function) -> Function:
    """Declare a step of a kernel. It is compiled into its callers, so that their loops can use vector instructions.

    Like an `in_place` kernel, it cannot allocate arrays.
    """
    return cast(Function, Kernel(function, allocates=False, is_inlined=True).decorated)


class Kernel:
    """A declared function, and how to compile it.

    Attributes:
        function: The undecorated function.
        allocates: Whether it may allocate arrays.
        is_inlined: Whether it is compiled into the kernels that call it.
        decorated: What takes the function's place. It runs machine code, unless this thread has chosen plain Python.
    """

    def __init__(self, function: Callable, *, allocates: bool, is_inlined: bool) -> None:
        self.function = function
        self.allocates = allocates
        self.is_inlined = is_inlined
        self._run_compiled: Callable[[tuple], Any] = self._start_numba_and_run

        @wraps(function)
        def decorated(*arguments: Any) -> Any:  # a function is quicker to call than an object
            if _is_plain_python.get():
                return function(*arguments)
            return self._run_compiled(arguments)

        self.decorated = decorated
        ALL_KERNELS.append(self)

    def _start_numba_and_run(self, arguments: tuple) -> Any:
        from skott_ray.support.kernels.machine_code import CompiledKernel

        self._run_compiled = CompiledKernel(self).call
        return self._run_compiled(arguments)


def kernels_for_job(*, steps: float, objects: int) -> AbstractContextManager[None]:
    """Return a context in which this thread's kernels run as plain Python if the job is small, or else compiled.

    Args:
        steps: How many times the agent will learn or plan.
        objects: The number of media objects.
    """
    work = steps * (objects + _STEP_OVERHEAD_OBJECTS)
    return _setting(_is_plain_python, work <= _MAX_PLAIN_PYTHON_WORK)


def plain_python() -> AbstractContextManager[None]:
    """Return a context in which this thread's kernels run as plain Python, and Numba is not imported."""
    return _setting(_is_plain_python, True)


def on_arrays(step: Callable) -> Callable:
    """Return a function that applies a step without branches to whole arrays, by NumPy.

    This is for work that is too rare to be worth a kernel of its own.
    """

    def apply(*arrays: Any) -> Any:
        with plain_python():
            return step(*arrays)

    return apply


def on_first_compile(listener: Callable[[], object]) -> AbstractContextManager[None]:
    """Return a context that calls `listener` once, just before this thread first compiles a kernel in it.

    Loading machine code from the cache is not compiling, so the listener is never called when the cache is warm.
    """
    return _setting(_compile_listener, cache(listener))


def announce_compiling() -> None:
    """Tell the listener of `on_first_compile`, if there is one, that a kernel is being compiled here or elsewhere."""
    listener = _compile_listener.get()
    if listener is not None:
        listener()


@contextmanager
def _setting(variable: ContextVar, value: Any) -> Iterator[None]:
    token = variable.set(value)
    try:
        yield
    finally:
        variable.reset(token)
