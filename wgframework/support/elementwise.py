"""A user's elementwise NumPy function, made into one of numbers that a kernel's loop can inline."""

import hashlib
import math
import numbers
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from wgframework.support import elementary
from wgframework.support.compiled import inlined, uncached

_LEAST_NORMAL = sys.float_info.min


@inlined
def _where(condition: bool, first: float, second: float) -> float:
    return first if condition else second


@inlined
def _minimum(first: float, second: float) -> float:
    return first if (first < second) | (first != first) else second


@inlined
def _maximum(first: float, second: float) -> float:
    return first if (first > second) | (first != first) else second


@inlined
def _clip(value: float, low: float, high: float) -> float:
    return _minimum(_maximum(value, low), high)


@inlined
def _log(x: float) -> float:
    beyond = -math.inf if x >= 0 else math.nan
    return elementary.log(x) if x >= _LEAST_NORMAL else beyond


# For numbers, numba's own forms of these are missing, make arrays, or keep a loop from vectorising.
_FOR_NUMBERS: dict[Any, Callable[..., Any]] = {
    np.where: _where,
    np.minimum: _minimum,
    np.maximum: _maximum,
    np.clip: _clip,
    np.log: _log,
    np.exp: elementary.exp,
    np.expm1: elementary.expm1,
}
_OWN_TEXT = b"".join(Path(file).read_bytes() for file in (__file__, elementary.__file__))


class Inlinable:
    """Walks a function, its helpers, and all that they read.

    Attributes:
        names: every name and attribute that their code mentions.
        digest: of all that the compiled code would depend on. None if the function reads something
            that cannot be compiled in, such as a list.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        self.function = function
        self._hash = hashlib.sha256(_OWN_TEXT)
        self._open: list[Any] = []
        self.names: set[str] = set()
        self.digest: str | None = None
        try:
            self._note(function, set())
        except TypeError:
            return
        self.digest = self._hash.hexdigest()[:16]

    def compiled(self) -> Callable[..., Any]:
        """For a function that has a `digest`. Whether numba can type it shows only at its use."""
        return self._translated(self.function, set())  # type: ignore[no-any-return]

    def _note(self, value: Any, names: set[str]) -> None:
        """Add a value to the digest. `names` are those in the code that reads it."""
        value = getattr(value, "py_func", value)
        if any(value is other for other in self._open):
            raise TypeError("It refers to itself.")
        self._open.append(value)
        if isinstance(value, np.ndarray):
            self._hash.update(f"{value.dtype}{value.shape}".encode() + value.tobytes())
        elif _is_constant(value) or _is_library_function(value):
            self._hash.update(repr(getattr(value, "__name__", value)).encode())
        elif isinstance(value, FunctionType):
            self._note_function(value)
        elif isinstance(value, MethodType):
            self._note(value.__func__, names)
            self._note_members(value.__self__, _names_in(value.__func__.__code__))
        elif isinstance(value, ModuleType):
            self._hash.update(value.__name__.encode())
            self._note_members(value, names)
        elif isinstance(value, type) and issubclass(value, tuple):
            self._hash.update(repr(getattr(value, "_field_defaults", None)).encode())
        else:
            raise TypeError(f"It reads a {type(value).__name__}.")
        self._open.pop()

    def _note_function(self, function: FunctionType) -> None:
        names = _names_in(function.__code__)
        self.names |= names
        for code in _codes(function.__code__):
            constants = [item for item in code.co_consts if not isinstance(item, CodeType)]
            self._hash.update(code.co_code + repr((constants, code.co_names)).encode())
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        for value in (*_globals(function).values(), *cells, *(function.__defaults__ or ())):
            self._note(value, names)

    def _note_members(self, owner: Any, names: set[str]) -> None:
        for member in _members(owner, names).values():
            self._note(member, names)

    def _translated(self, value: Any, names: set[str]) -> Any:
        value = getattr(value, "py_func", value)
        if _is_library_function(value):
            return _FOR_NUMBERS.get(value, value)
        if isinstance(value, FunctionType):
            return self._translated_function(value)
        if isinstance(value, MethodType):
            method = self._translated(value.__func__, names)
            owner = self._namespace(value.__self__, _names_in(value.__func__.__code__))
            return self._inlined(lambda *arguments: method(owner, *arguments))
        if isinstance(value, ModuleType):
            return self._namespace(value, names)
        if getattr(value, "_field_defaults", None):
            return self._inlined(_constructor(value))
        return value

    def _translated_function(self, function: FunctionType) -> Callable[..., Any]:
        names = _names_in(function.__code__)
        read = {name: self._translated(value, names) for name, value in _globals(function).items()}
        cells = tuple(
            CellType(self._translated(cell.cell_contents, names))
            for cell in function.__closure__ or ()
        )
        copy = FunctionType(function.__code__, read, None, function.__defaults__, cells)
        return self._inlined(copy)

    def _namespace(self, owner: Any, names: set[str]) -> ModuleType:
        """An object's members as a module's, which numba takes as constants."""
        module = ModuleType(f"members_{id(owner)}_{self.digest}")
        for name, member in _members(owner, names).items():
            setattr(module, name, self._translated(member, names))
        return module

    def _inlined(self, function: Any) -> Callable[..., Any]:
        function.__module__ = __name__
        function.__qualname__ += f"_{self.digest}"  # cached code is linked by name
        return uncached(function, no_cpython_wrapper=True, forceinline=True)


def _constructor(named_tuple: Any) -> Any:
    """A function that makes a named tuple, since numba's own call of one takes no defaults."""
    fields = ", ".join(named_tuple._fields)
    function = eval(f"lambda {fields}: made({fields})", {"made": named_tuple})
    function.__defaults__ = tuple(named_tuple._field_defaults.values())
    return function


def _is_constant(value: Any) -> bool:
    if type(value) is tuple:
        return all(map(_is_constant, value))
    return value is None or isinstance(value, numbers.Number | str | np.bool_)


def _is_library_function(value: Any) -> bool:
    """Whether it is NumPy's or Python's own, which numba knows or not."""
    origin = str(getattr(value, "__module__", "")).partition(".")[0]
    is_theirs = isinstance(value, np.ufunc) or origin in ("numpy", "math", "builtins")
    return callable(value) and is_theirs


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _codes(constant)


def _names_in(code: CodeType) -> set[str]:
    return {name for part in _codes(code) for name in part.co_names}


def _globals(function: FunctionType) -> dict[str, Any]:
    names = sorted(_names_in(function.__code__) & function.__globals__.keys())
    return {name: function.__globals__[name] for name in names}


def _members(owner: Any, names: set[str]) -> dict[str, Any]:
    return {name: getattr(owner, name) for name in sorted(names) if hasattr(owner, name)}
