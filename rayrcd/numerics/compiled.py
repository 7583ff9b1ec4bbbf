"""Numba's decorators, with our options and our disk cache. Only this and `cache` touch its internals."""

from collections.abc import Callable
from functools import cached_property
from types import SimpleNamespace
from typing import Any

import numba
from llvmlite import ir
from numba.core.ccallback import CFunc
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.registry import CPUDispatcher
from numba.core.sigutils import normalize_signature
from numba.extending import intrinsic

from rayrcd.numerics.cache import cached, loading

_OPTIONS = {"error_model": "numpy"}  # no fastmath: it would make the bits depend on the processor


def loading_seconds() -> float:
    """How long this process has spent compiling or loading code, which a run books as set-up."""
    return loading.seconds


def compiled(function: Callable[..., Any]) -> Any:
    """A compiled function that may allocate arrays."""
    return cached(numba.njit(nogil=True, no_cfunc_wrapper=True, **_OPTIONS)(function), function)


def kernel(function: Callable[..., Any]) -> Any:
    """A compiled function that allocates nothing, so passing and slicing arrays is free in it."""
    return cached(numba.njit(nogil=True, _nrt=False, no_cfunc_wrapper=True, **_OPTIONS)(function), function)


def inlined(function: Callable[..., Any]) -> Any:
    """A small piece of a kernel, compiled into its callers.

    It counts no references, so a `compiled` caller would free any array that it returned, even in a tuple.
    """
    options = {"_nrt": False, "forceinline": True, "no_cfunc_wrapper": True, "no_cpython_wrapper": True}
    return _Inlined(function, targetoptions={"nopython": True, **options, **_OPTIONS}, pipeline_class=_ToLink)


class _ToLink(Compiler):
    """Makes code that is only linked into its callers. They optimise it, and make the machine code."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.state.library = _Piece(self.state.targetctx.codegen(), "piece")


class _Piece(JITCodeLibrary):
    """LLVM code that is never run by itself."""

    codegen = SimpleNamespace(set_env=lambda *_: None)
    """Numba would write to the machine code's variables."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True


class _Inlined(CPUDispatcher):
    """It is compiled once for all constant arguments, not once for each, and with no way in from Python."""

    def get_call_template(self, arguments: Any, keywords: Any) -> Any:
        return super().get_call_template([*map(numba.types.unliteral, arguments)], keywords)

    def __call__(self, *arguments: Any) -> Any:
        return self._from_python(*arguments)

    @cached_property
    def _from_python(self) -> Any:
        return kernel(self.py_func)


def template(function: Callable[..., Any]) -> Any:
    """A piece pasted into its callers, so it can return views, or take functions and still be cached."""
    return numba.njit(inline="always", **_OPTIONS)(function)


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask the processor to fetch an entry of a contiguous array. Any index is harmless."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        word = ir.IntType(32)
        pointer = ir.IntType(8).as_pointer()
        entry = builder.gep(context.make_array(array)(context, builder, values[0]).data, [values[1]])
        shape = ir.FunctionType(ir.VoidType(), [pointer, word, word, word])
        hint = builder.module.declare_intrinsic("llvm.prefetch.p0", fnty=shape)
        builder.call(hint, [builder.bitcast(entry, pointer), word(0), word(3), word(1)])

    return numba.void(array, numba.int64), generate


class Callback:
    """A function that is compiled when its address is first wanted.

    The address is not that of the C wrapper, which would double the cost of a call. So callers pass two more
    pointers first, where Numba puts a result and an exception, and get back a status.
    """

    def __init__(self, function: Callable[..., Any], signature: Any) -> None:
        self._function = function
        self._signature = normalize_signature(signature)

    @cached_property
    def address(self) -> int:
        self._code = cached(CFunc(self._function, self._signature, {}, dict(_OPTIONS)), self._function)
        self._code.compile()
        return int(self._code._library.get_pointer_to_function(self._code.native_name.removeprefix("cfunc.")))
