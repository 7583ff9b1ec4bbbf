"""Numba's decorators with a disk cache that is safe for a package and for many processes.

Numba's own cache raises at import when no directory is writable, ignores edits to callees in other
files, lets every actor on a machine compile the same function at once, and imports the whole compiler to
load finished code. This module mends all four, and is the only one that touches Numba's internals.
"""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

import numba
from llvmlite import ir
from numba.core.caching import FunctionCache
from numba.core.ccallback import CFunc
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys
from numba.core.sigutils import normalize_signature
from numba.extending import intrinsic

_OPTIONS = {"error_model": "numpy"}  # no fastmath: it would make the bits depend on the processor
_spent = {"seconds": 0.0, "depth": 0}


def loading_seconds() -> float:
    """How long this process has spent compiling or loading code, which a run books as set-up."""
    return _spent["seconds"]


@contextmanager
def _stopwatch() -> Iterator[None]:
    began, _spent["depth"] = time.perf_counter(), _spent["depth"] + 1
    try:
        yield
    finally:
        _spent["depth"] -= 1
        _spent["seconds"] += (time.perf_counter() - began) * (not _spent["depth"])


def compiled(function: Callable[..., Any]) -> Any:
    """A compiled function that may allocate arrays."""
    return _cached(numba.njit(nogil=True, **_OPTIONS)(function), function)


def kernel(function: Callable[..., Any]) -> Any:
    """A compiled function that allocates nothing, so passing and slicing arrays is free in it."""
    return _cached(numba.njit(nogil=True, _nrt=False, **_OPTIONS)(function), function)


def inlined(function: Callable[..., Any]) -> Any:
    """A small piece of a kernel, compiled into its callers.

    It counts no references, so a `compiled` caller would free any array that it returned, even in a tuple.
    """
    return numba.njit(_nrt=False, forceinline=True, no_cfunc_wrapper=True, **_OPTIONS)(function)


def template(function: Callable[..., Any]) -> Any:
    """A piece pasted into its callers, so it can return views, or take functions and still be cached."""
    return numba.njit(inline="always", **_OPTIONS)(function)


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Ask the processor to fetch an entry of a contiguous array. Any index is harmless."""

    def generate(context: Any, builder: Any, _: Any, values: Any) -> None:
        word, pointer = ir.IntType(32), ir.IntType(8).as_pointer()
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
        self._function, self._signature = function, normalize_signature(signature)

    @cached_property
    def address(self) -> int:
        self._code = _cached(CFunc(self._function, self._signature, {}, dict(_OPTIONS)), self._function)
        self._code.compile()
        return int(self._code._library.get_pointer_to_function(self._code.native_name.removeprefix("cfunc.")))


class _Cache(FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        """Finished code needs Numba's runtime, but not the compiler that Numba would import first."""
        rtsys.initialize(context)
        return self._load_overload(signature, context)

    def save_overload(self, signature: Any, code: Any) -> None:
        with suppress(OSError):  # a full disk must not end a run
            super().save_overload(signature, code)


def _cached(code: Any, function: Callable[..., Any]) -> Any:
    try:
        code._cache = store = _Cache(function)
    except RuntimeError:  # no writable directory: compile in each process
        return code
    index, compile_now = store._cache_file, code.compile
    index._source_stamp = (index._source_stamp, _stamps(function.__module__))

    def compile_once(*signature: Any) -> Any:
        with global_compiler_lock, _stopwatch():
            if index._load_index():
                return compile_now(*signature)
            from filelock import FileLock

            with ExitStack() as stack:
                with suppress(OSError):
                    stack.enter_context(FileLock(index._index_path + ".lock", is_singleton=True))
                return compile_now(*signature)

    code.compile = compile_once
    return code


@cache
def _stamps(module: str) -> tuple[tuple[str, int], ...]:
    """When each file was last changed whose compiled code this module imports, directly or not."""
    seen, waiting = {module, __name__}, [module]
    while waiting:
        for value in list(vars(sys.modules[waiting.pop()]).values()):
            if isinstance(value, Dispatcher) and (source := value.py_func.__module__) not in seen:
                seen.add(source)
                waiting.append(source)
    files = {name: getattr(sys.modules[name], "__file__", None) for name in sorted(seen)}
    return tuple((name, Path(file).stat().st_mtime_ns) for name, file in files.items() if file)
