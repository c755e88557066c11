"""Compiling kernels with Numba. This is the one module that imports it.

It keeps to Numba's documented interface, with one exception that it can do without: see `_can_skip_reference_counts`.
There is no fast-math, so a row's result depends neither on its place in a batch nor on the processor.
"""

import platform
import sys
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from types import FunctionType
from typing import Any, NamedTuple

import llvmlite.binding
import numba
import numpy as np
from numba.extending import intrinsic, overload

from skott_ray.support.kernels.cache import CacheEntry, find_entry
from skott_ray.support.kernels.compiling import ALL_KERNELS, Kernel, announce_compiling

Signature = tuple[Any, ...]  # the Numba type of each argument
ScalarClasses = tuple[tuple[int, type], ...]  # the position and the class of each argument that is no array or tuple

# Numba's settings that change the machine code, by the names of their environment variables after "NUMBA_".
_CODE_SETTINGS = ("CPU_NAME", "CPU_FEATURES", "ENABLE_AVX", "OPT", "LOOP_VECTORIZE", "SLP_VECTORIZE", "BOUNDSCHECK")
_BUILD_LOCK = threading.Lock()


class _Variant(NamedTuple):
    """A kernel's machine code for calls whose scalar arguments have certain Python classes."""

    scalar_classes: ScalarClasses
    signatures: list[Signature]
    dispatcher: Callable  # raises TypeError for arguments that fit none of the signatures


class CompiledKernel:
    """Calls a kernel's machine code, which it loads or compiles as it meets new types of arguments.

    Numba could do that unasked, but it would then use the cache with nobody checking or locking it. So it is always
    given explicit signatures. It converts scalars to fit those, even a float to an integer, so calls whose scalars are
    of different classes never share a dispatcher.
    """

    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel
        self._variants: dict[ScalarClasses, _Variant] = {}
        self._latest: _Variant | None = None

    def call(self, arguments: tuple) -> Any:
        """Run the kernel, and return its result. A sweep calls this millions of times, mostly with the same types."""
        latest = self._latest
        if latest is not None:
            for position, scalar_class in latest.scalar_classes:
                if type(arguments[position]) is not scalar_class:
                    break
            else:
                try:
                    return latest.dispatcher(*arguments)
                except TypeError:
                    if _find_signature(arguments) in latest.signatures:
                        raise
        return self._call_with_other_types(arguments)

    def _call_with_other_types(self, arguments: tuple) -> Any:
        if numba.config.DISABLE_JIT:
            return self._kernel.function(*arguments)
        scalar_classes = _find_scalar_classes(arguments)
        variant = self._variants.get(scalar_classes)
        if variant is None or variant is self._latest:
            variant = self._add_signature(scalar_classes, _find_signature(arguments))
        self._latest = variant
        return self.call(arguments)

    def _add_signature(self, scalar_classes: ScalarClasses, signature: Signature) -> _Variant:
        """Return the variant for these classes of scalars, once it has machine code for this signature too."""
        with _BUILD_LOCK:
            known = self._variants[scalar_classes].signatures if scalar_classes in self._variants else []
            if signature not in known:  # another thread may have added it
                signatures = [*known, signature]
                dispatcher = _load_or_compile(self._kernel, signatures)
                self._variants[scalar_classes] = _Variant(scalar_classes, signatures, dispatcher)
            return self._variants[scalar_classes]


def _find_scalar_classes(arguments: tuple) -> ScalarClasses:
    return tuple(
        (position, type(argument))
        for position, argument in enumerate(arguments)
        if not isinstance(argument, np.ndarray | tuple)
    )


def _find_signature(arguments: tuple) -> Signature:
    return tuple(map(numba.typeof, arguments))


def _load_or_compile(kernel: Kernel, signatures: list[Signature]) -> Callable:
    """Return a dispatcher for these signatures. No trouble with the cache keeps it from doing so."""
    entry = find_entry(kernel.function, describe_build(), numba.config.CACHE_DIR)
    if entry is not None:
        # If the error lies in the kernel and not in the cache, it is raised again below.
        with suppress(Exception):
            return _load(kernel, signatures, entry) or _compile_into_cache(kernel, signatures, entry)
    return _compile(kernel, signatures, entry=None)


def _load(kernel: Kernel, signatures: list[Signature], entry: CacheEntry) -> Callable | None:
    """Return a dispatcher from the cache, or None if the entry lacks a signature or is damaged."""
    if not entry.signatures().issuperset(map(str, signatures)):
        return None
    try:
        return numba.njit(signatures, cache=True, error_model="numpy")(_prepare(kernel, entry))
    except Exception:
        entry.unseal()
        return None


def _compile_into_cache(kernel: Kernel, signatures: list[Signature], entry: CacheEntry) -> Callable:
    """Return a dispatcher whose machine code is now in the cache. Other processes that need it wait meanwhile."""
    with entry.lock():
        dispatcher = _load(kernel, signatures, entry)  # another process may just have compiled it
        if dispatcher is None:
            cached_signatures = entry.signatures()
            if not cached_signatures:
                entry.reset()
            dispatcher = _compile(kernel, signatures, entry)
            entry.seal(cached_signatures.union(map(str, signatures)))
    return dispatcher


def _compile(kernel: Kernel, signatures: list[Signature], entry: CacheEntry | None) -> Callable:
    announce_compiling()
    for callee in list(ALL_KERNELS):
        _make_callable_from_kernels(callee)
    return numba.njit(signatures, cache=entry is not None, **_choose_options(kernel))(_prepare(kernel, entry))


@cache
def _make_callable_from_kernels(kernel: Kernel) -> None:
    """Tell Numba what to compile where another kernel calls this one."""
    function = _prepare(kernel, entry=None)
    options = _choose_options(kernel) | {"forceinline": kernel.is_inlined}
    overload(kernel.decorated, jit_options=options, strict=False)(lambda *argument_types: function)


def _prepare(kernel: Kernel, entry: CacheEntry | None) -> Callable:
    """Return a copy of a kernel's function that has our `min` and `max`, and that Numba would cache in `entry`."""
    function = kernel.function
    code = function.__code__ if entry is None else function.__code__.replace(co_filename=str(entry.source_copy))
    return FunctionType(code, _BUILTINS | function.__globals__, closure=function.__closure__)


def _choose_options(kernel: Kernel) -> dict[str, Any]:
    options: dict[str, Any] = {"error_model": "numpy"}  # checks for division by zero would prevent vectorizing
    if _can_skip_reference_counts():
        options["_nrt"] = kernel.allocates
    return options


@cache
def _can_skip_reference_counts() -> bool:
    """Return whether Numba accepts `_nrt`, an option that only its docstrings mention.

    Turned off, it keeps a function from allocating arrays, and from counting references to those that it is given.
    Without it the results are the same, but `dual` takes up to three quarters longer.
    """
    try:
        numba.njit("void()", _nrt=False)(lambda: None)
    except Exception:
        return False
    return True


@cache
def describe_build() -> str:
    """Return a description of all that machine code depends on, other than our source: the tools and the processor."""
    versions = [sys.version, numba.__version__, llvmlite.__version__, np.__version__]
    processor = [sys.platform, platform.machine(), llvmlite.binding.get_host_cpu_name()]
    with suppress(RuntimeError):  # on some platforms, LLVM cannot tell
        processor.append(llvmlite.binding.get_host_cpu_features().flatten())
    settings = [f"{name}={getattr(numba.config, name, None)}" for name in _CODE_SETTINGS]
    return "\n".join([*versions, *processor, *settings])


def _build_extreme(comparison: str) -> Any:
    """Return `min` (for "<") or `max` (for ">") of two or three numbers, with the results that Python gives.

    Numba's own are functions, which it compiles anew for each use. These are single instructions, so kernels compile
    and run faster. Integers are compared as int64, unless all are uint64.
    """

    @intrinsic
    def extreme(typing_context: Any, first: Any, second: Any, third: Any = None) -> Any:
        has_third = isinstance(third, numba.types.Number | numba.types.Boolean)
        given = [first, second, third] if has_third else [first, second]
        if not all(isinstance(each, numba.types.Number | numba.types.Boolean) for each in given):
            return None  # which Numba reports as a typing error
        is_float = any(isinstance(each, numba.types.Float) for each in given)
        is_unsigned = all(each == numba.uint64 for each in given)
        common = numba.float64 if is_float else numba.uint64 if is_unsigned else numba.int64

        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            compare = (
                builder.fcmp_ordered if is_float else builder.icmp_unsigned if is_unsigned else builder.icmp_signed
            )
            best = values[0]
            for other in values[1 : len(given)]:
                best = builder.select(compare(comparison, other, best), other, best)
            return best

        return common(common, common, common if has_third else numba.types.Omitted(None)), generate

    return extreme


_BUILTINS = {"min": _build_extreme("<"), "max": _build_extreme(">")}
