"""Numba, set up to compile quickly. This is the one module that imports it, or knows its private names.

Left alone, Numba optimizes each function three times over and makes machine code of it, even of a step that is only
ever inlined. Here a kernel is optimized as a whole, and nothing else is.
"""

import gc
import operator
from collections.abc import Callable
from contextlib import suppress
from types import FunctionType
from typing import Any

import numba
from filelock import FileLock
from numba.core import caching, cgutils, codegen, compiler
from numba.extending import intrinsic

from skott_ray.support.kernels.machine_code import digest_of, folder_of

_WRAPPER = "_ZN7cpython"  # how the name starts of the function that unpacks Python's arguments
# It is mostly calls, and not worth optimizing, unless it has large tuples to copy. A table takes seven words.
_MOST_WORDS_UNOPTIMIZED = 100


class _Library(codegen.JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        is_short = all(len(function.args) <= _MOST_WORDS_UNOPTIMIZED for function in module.functions)
        for function in module.functions:
            if function.name.startswith(_WRAPPER) and is_short:
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        module = self._final_module
        defined = [function for function in module.functions if not function.is_declaration]
        if not any(function.name.startswith(_WRAPPER) for function in defined):
            self._keep_for_linking(defined)
            return
        full_round = self._codegen._module_pass_manager()  # with its builder, from Numba 0.62 on
        if isinstance(full_round, tuple) and all(function.name != "NRT_incref" for function in defined):
            full_round[0].run(module, full_round[1])
        else:
            super()._optimize_final_module()  # its first round is what lets it prune the counting of references

    def _keep_for_linking(self, defined: list[Any]) -> None:
        """Callers get a copy of the code as it is, and none of it becomes machine code here."""
        self._shared_module = self._final_module.clone()
        for function in defined:
            if function.linkage.name == "external":
                self._shared_module.get_function(function.name).linkage = "linkonce_odr"
            function.linkage = "available_externally"


class _Compiler(compiler.Compiler):
    def compile_extra(self, function: Callable) -> Any:
        """Numba holds its lock meanwhile, so a program's own functions are compiled as they always are."""
        generator = self.state.targetctx.codegen()
        usual = getattr(generator, "_library_class", None)
        generator._library_class, collects = _Library, gc.isenabled()
        gc.disable()  # compiling makes millions of objects, and little garbage
        try:
            return super().compile_extra(function)
        finally:
            generator._library_class = usual
            if collects:
                gc.enable()


class _Locator(caching._CacheLocator):
    def __init__(self, function: Callable) -> None:
        self._py_file, self._function = function.__code__.co_filename, function

    @classmethod
    def from_function(cls, function: Callable, _file: str) -> "_Locator":
        return cls(function)

    def get_cache_path(self) -> str:
        return str(folder_of(self._function))

    def get_source_stamp(self) -> str:
        return digest_of(self._function.__module__)

    def get_disambiguator(self) -> str:
        return "kernel"


class _Storage(caching.CompileResultCacheImpl):
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):
    _impl_class = _Storage

    def save_overload(self, signature: Any, data: Any) -> None:
        """Two processes that save at once could file one's code under the other's signature."""
        with suppress(OSError), FileLock(f"{self.cache_path}.lock"):
            super().save_overload(signature, data)


def _extreme(beats: Callable) -> Any:
    """`min` or `max` of numbers, as Python has them. Numba's own are functions, compiled anew for each use."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind, given = (
            signature.return_type,
            zip(cgutils.unpack_tuple(builder, arguments[0]), signature.args[0], strict=True),
        )
        best, *others = (context.cast(builder, value, own_kind, kind) for value, own_kind in given)
        compare = context.get_function(beats, numba.boolean(kind, kind))
        for other in others:
            best = builder.select(compare(builder, (other, best)), other, best)
        return best

    @intrinsic
    def extreme(typing: Any, *values: Any) -> Any:
        kind = typing.unify_types(*map(numba.types.unliteral, values))
        if not isinstance(kind, numba.types.Number | numba.types.Boolean):
            raise numba.TypingError("in a kernel, min and max take two or more numbers")
        return kind(numba.types.StarArgTuple.from_types(values)), generate

    return extreme


_BUILTINS = {"min": _extreme(operator.lt), "max": _extreme(operator.gt)}


def _dispatcher(function: Callable, **options: bool) -> Any:
    """There is no fast-math, so a row's result does not depend on its place in a batch or on the processor."""
    if numba.config.DISABLE_JIT:
        return function
    copy = FunctionType(
        function.__code__, _BUILTINS | function.__globals__, None, function.__defaults__, function.__closure__
    )
    return numba.njit(error_model="numpy", no_cfunc_wrapper=True, pipeline_class=_Compiler, **options)(copy)


def for_python(function: Callable, *, makes_arrays: bool) -> Callable:
    dispatcher = _dispatcher(function, _nrt=makes_arrays)
    if folder_of(function):
        dispatcher._cache = _Cache(function)
    return dispatcher


def for_kernels(function: Callable, *, makes_arrays: bool, inline: bool) -> Any:
    return _dispatcher(function, _nrt=makes_arrays, forceinline=inline, no_cpython_wrapper=True)
