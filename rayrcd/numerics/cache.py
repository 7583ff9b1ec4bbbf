"""A disk cache of compiled code that is safe for a package and for many processes.

Numba's own cache raises at import when no directory is writable, ignores edits to callees in other files,
lets every actor on a machine compile the same function at once, and imports the whole compiler to load
finished code. It also writes its index before its data, so that after a failed save the index names old code.

Here there is no index. Each signature and kind of processor has one file, which says what sources it was
compiled from and appears only when whole, and one lock, which is held while it is compiled.
"""

import hashlib
import logging
import pickle
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys

_COMPILER = ("rayrcd.numerics.compiled", __name__)
"""The modules that all compiled code depends on."""


class Stopwatch:
    """Adds up the time spent inside it. Nested uses count once."""

    def __init__(self) -> None:
        self.seconds = 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        before = self.seconds
        began = time.perf_counter()
        try:
            yield
        finally:
            self.seconds = before + time.perf_counter() - began


loading = Stopwatch()
compiling = threading.Event()
"""Set once some code has been found not to be in the cache."""


def tell_of_compiling() -> None:
    if not compiling.is_set():
        compiling.set()
        logging.getLogger("rayrcd").info("Compiling. That takes some seconds, once for each method.")


def cached(code: Any, function: Callable[..., Any]) -> Any:
    """Give the cache to a dispatcher or a C callback that was made from `function`."""
    try:
        code._cache = store = _Cache(function)
    except RuntimeError:  # no writable directory: compile in each process
        return code
    compile_now = code.compile

    def compile_once(*signature: Any) -> Any:
        with global_compiler_lock, loading.running(), store.locks:
            return compile_now(*signature)

    code.compile = compile_once
    return code


class _Cache(FunctionCache):
    """One function's compiled code. A miss takes the entry's lock, which `locks` holds until it is saved."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        sources = (numba.__version__, self._impl.locator.get_source_stamp(), _sources(function.__module__))
        self._cache_file = _Entries(self._cache_path, self._impl.filename_base, _digest(repr(sources)))
        self.locks = ExitStack()

    def load_overload(self, signature: Any, context: Any) -> Any:
        rtsys.initialize(context)  # finished code needs the runtime, but not the compiler
        if (code := self._load_overload(signature, context)) is not None:
            return code
        from filelock import FileLock

        tell_of_compiling()
        path = self._cache_file.path(self._index_key(signature, context.codegen()))
        with suppress(OSError, NotImplementedError):  # the file system may have no locks
            self.locks.enter_context(FileLock(f"{path}.lock", is_singleton=True))
        return self._load_overload(signature, context)  # another process may have just compiled it

    def save_overload(self, signature: Any, code: Any) -> None:
        with suppress(OSError):  # a full disk must not end a run
            super().save_overload(signature, code)


class _Entries(IndexDataCacheFile):
    """The files of one function. Each holds a digest of the sources, then its key, then its code."""

    def path(self, key: Any) -> Path:
        stem = self._index_name.removesuffix(".nbi")
        return Path(self._cache_path, f"{stem}.{_digest(repr(key))[:16]}.nbc")

    def save(self, key: Any, code: Any) -> None:
        with self._open_for_write(str(self.path(key))) as file:
            file.write(self._source_stamp.encode() + self._dump((key, code)))

    def load(self, key: Any) -> Any:
        stamp = self._source_stamp.encode()
        with suppress(OSError, EOFError, pickle.UnpicklingError), self.path(key).open("rb") as file:
            if file.read(len(stamp)) == stamp:
                stored_key, code = _Unpickler(file).load()
                if stored_key == key:
                    return code
        return None


class _Unpickler(pickle.Unpickler):
    """Compiled code names each module of Numba's that it came from, but needs none. One imports SciPy."""

    def find_class(self, module: str, name: str) -> Any:
        found = super().find_class(module, name)
        if name != "_rebuild_env":
            return found
        return lambda origin, *rest: found("numba" if origin.startswith("numba.") else origin, *rest)


@cache
def _sources(module: str) -> tuple[tuple[str, str], ...]:
    """A digest of each file whose compiled code this module imports, directly or not."""
    seen = {module, *_COMPILER}
    waiting = [module]
    while waiting:
        values = list(vars(sys.modules[waiting.pop()]).values())
        found = {value.py_func.__module__ for value in values if isinstance(value, Dispatcher)}
        waiting += found - seen
        seen |= found
    return tuple((name, _source(name)) for name in sorted(seen))


@cache
def _source(module: str) -> str:
    file = getattr(sys.modules[module], "__file__", None)
    return hashlib.sha256(Path(file).read_bytes()).hexdigest() if file else ""


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()
