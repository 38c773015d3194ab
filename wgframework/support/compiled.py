"""How kernels are compiled, cached and spread over cores."""

import hashlib
import numbers
import os
import sys
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ContextDecorator, suppress
from functools import cache, cached_property
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable
from threadpoolctl import ThreadpoolController

from wgframework.support.arrays import Array
from wgframework.support.errors import InputError
from wgframework.support.limits import cores

Function = TypeVar("Function", bound=Callable[..., Any])

# With NUMBA_DISABLE_JIT=1 kernels run as Python, for a debugger.
IS_INTERPRETED = bool(numba.config.DISABLE_JIT)  # type: ignore[attr-defined]
# Kernels walk the cells in chunks of this size, so that their temporaries stay in the cache.
CHUNK = 1024
# Below this many array entries, handing work to another thread costs more than it saves.
THREADED_SIZE = 200_000
# Everything in fastmath except the promise of no NaN and no infinity, which we test for.
_FASTMATH = {"reassoc", "contract", "nsz"}
_USUAL: dict[str, Any] = {
    "nogil": True,
    "fastmath": _FASTMATH,
    "error_model": "numpy",
    "no_cfunc_wrapper": True,  # no kernel is called through a pointer; it compiles sooner
}


# For each module with kernels, a digest of all that they were compiled from.
_DIGESTS: dict[str, str] = {}


def _sources(name: str) -> str:
    """A digest of a module's text, and of the kernels and constants that it has imported.

    numba looks only at the module's own file, and would keep a kernel whose helper has changed.
    """
    if name not in _DIGESTS:
        module = sys.modules[name]
        digest = hashlib.sha256(str(sorted(_FASTMATH)).encode())
        with suppress(OSError, TypeError):  # no file to read, as in a zip archive
            digest.update(Path(module.__file__).read_bytes())  # type: ignore[arg-type]
        for key, value in vars(module).items():
            if isinstance(value, numbers.Real):
                digest.update(f"{key}={value!r}".encode())
            origin = value.__name__ if isinstance(value, ModuleType) else None
            digest.update(_DIGESTS.get(origin or getattr(value, "__module__", ""), "").encode())
        _DIGESTS[name] = digest.hexdigest()
    return _DIGESTS[name]


def uncached(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile a function that releases the GIL."""
    return numba.njit(**_USUAL | options)(function)


def kernel(function: Callable[..., Any], **options: Any) -> Callable[..., Any]:
    """Compile a function that releases the GIL, and cache it wherever a folder is writable."""
    try:
        compiled = uncached(function, cache=True, **options)
    except RuntimeError:  # numba found no writable cache folder
        return uncached(function, **options)
    if store := getattr(compiled, "_cache", None):
        save, load_index = store.save_overload, store._cache_file._load_index

        def save_if_there_is_room(*what: Any) -> None:
            with suppress(OSError):
                save(*what)

        def index_if_readable() -> Any:
            try:
                return load_index()
            except (ImportError, AttributeError):  # another release's, with types that have moved
                return {}

        store._cache_file._load_index = index_if_readable
        store.save_overload = save_if_there_is_room
        store._cache_file._source_stamp = _sources(function.__module__)
    return compiled


def specialised(template: Callable[..., Any], key: str, **names: Any) -> FunctionType:
    """A copy of a function in which some global names mean other things, ready to be compiled.

    The `key` must tell those things apart, since it names the copy's file in the cache.
    """
    copy = FunctionType(template.__code__, template.__globals__ | names)
    copy.__qualname__ = f"{template.__qualname__}_{key}"
    return copy


def exact(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel that rounds as it is written, and so alike on every machine."""
    return kernel(function, fastmath=False)


def helper(function: Callable[..., Any]) -> Callable[..., Any]:
    """A kernel that only other kernels call, which spares compiling its entry from Python."""
    return kernel(function, no_cpython_wrapper=True)


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper that is copied into its caller's loop, which can then be vectorised."""
    return kernel(function, no_cpython_wrapper=True, forceinline=True)


def lean(function: Callable[..., Any]) -> Callable[..., Any]:
    """A helper that makes no array. It is faster for counting no references."""
    return kernel(function, no_cpython_wrapper=True, _nrt=False)


def ordered(function: Callable[..., Any]) -> Callable[..., Any]:
    """A lean helper whose sums keep the order in which they are written."""
    return kernel(function, no_cpython_wrapper=True, _nrt=False, fastmath={"contract"})


def shared(function: Function) -> Function:
    """A plain function that kernels may call too."""
    _sources(function.__module__)
    return register_jitable(error_model="numpy")(function)  # type: ignore[no-any-return]


@kernel
def is_multiplied(exponent: float) -> bool:
    """Whether `multiplied` covers this exponent."""
    return exponent == 2 or exponent == 3 or exponent == 4


@inlined
def multiplied(x: float, exponent: float) -> float:
    """x^(exponent − 1), far faster than a general power."""
    return x if exponent == 2 else x * x if exponent == 3 else x * x * x


@helper
def segment(values: Array, row: int, start: int, stop: int, buffer: Array) -> Array:
    """values[row, start:stop], where an axis of length one stands for a constant."""
    row = min(row, values.shape[0] - 1)
    if values.shape[1] > 1:
        return values[row, start:stop]
    for i in range(stop - start):
        buffer[i] = values[row, 0]
    return buffer[: stop - start]


def thread_count(size: int) -> int:
    """Threads for work on `size` array entries: WGF_THREADS, or else every core we may use."""
    if size < THREADED_SIZE:
        return 1
    setting = os.environ.get("WGF_THREADS")
    if setting is None:
        wanted = cores()
    elif setting.isdecimal() and int(setting) > 0:
        wanted = int(setting)
    else:
        raise InputError(f"WGF_THREADS is {setting!r}; it must be a positive whole number.")
    return min(wanted, 2 * size // THREADED_SIZE)


@cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(thread_name_prefix="wgframework")


if hasattr(os, "register_at_fork"):  # a forked child inherits the pool but not its threads
    os.register_at_fork(after_in_child=_pool.cache_clear)


def over_cells(function: Callable[..., Any], cells: int, size: int, *args: Any) -> list[Any]:
    """Call function(*args, start, stop) on ranges that cover the cells, one range a thread."""
    threads = thread_count(size)
    if threads == 1:
        return [function(*args, 0, cells)]
    cuts = [cells * i // threads for i in range(threads + 1)]
    others = [_pool().submit(function, *args, cuts[i], cuts[i + 1]) for i in range(1, threads)]
    return [function(*args, 0, cuts[1]), *(other.result() for other in others)]


class _SerialBlas(ContextDecorator):
    """Holds NumPy's BLAS to one thread. Its others spin after each dot product, on our cores."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0

    @cached_property
    def _controller(self) -> ThreadpoolController:
        return ThreadpoolController()

    def __enter__(self) -> None:
        with self._lock:
            if self._users == 0:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._users += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._users -= 1
            if self._users == 0:
                self._limit.restore_original_limits()


serial_blas = _SerialBlas()
