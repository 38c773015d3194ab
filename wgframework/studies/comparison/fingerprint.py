"""A digest of everything that decides a run: its data, and the code that it can reach.

A pickle will not do: it names an importable class without its source, and its bytes differ from one
process to the next. In doubt the digest changes, which costs a run and never gives a stale result.
"""

import copyreg
import functools
import hashlib
import os
import sys
import sysconfig
import types
import weakref
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import psutil

_VERSIONED = ("numpy", "scipy", "numba")
_IMMUTABLE = 1 << 8  # Py_TPFLAGS_IMMUTABLETYPE: a class written in C
_STANDARD = Path(sysconfig.get_path("stdlib"))
# Bookkeeping that Python, abc and attrs put on a class.
_NO_BEHAVIOUR = {"__dict__", "__weakref__", "__doc__", "__slotnames__", "__annotations__"}
_NO_BEHAVIOUR |= {"__firstlineno__", "__static_attributes__", "_abc_impl"}


def is_library(name: str | None) -> bool:
    """Whether this module is the framework's, Python's or installed, and not the user's own."""
    top = (name or "").partition(".")[0]
    if top == "wgframework" or top in sys.builtin_module_names:
        return True
    file = getattr(sys.modules.get(name or ""), "__file__", None)
    if file is None or top == "__main__" or top.startswith("wgframework_plugin_"):
        return False
    path = Path(file)
    return path.is_relative_to(_STANDARD) or bool(
        {"site-packages", "dist-packages"} & {*path.parts}
    )


@functools.cache
def _installed(top: str) -> str:
    """A library's sources, read once: edits after its import do not reach this process either."""
    module = sys.modules.get(top)
    if top in sys.stdlib_module_names or top in _VERSIONED:
        return str(getattr(module, "__version__", sys.version))
    files = [file for root in getattr(module, "__path__", ()) for file in Path(root).rglob("*.py")]
    files = sorted(files) or [Path(getattr(module, "__file__", None) or "")]
    # A file that changed after this process began may not hold the code that the process runs.
    began = psutil.Process().create_time()
    newer = any(file.is_file() and file.stat().st_ctime > began + 1 for file in files)
    version = f"process {began}" if newer else str(getattr(module, "__version__", ""))
    return version + "".join(map(file_digest, files))


def file_digest(file: str | os.PathLike[str]) -> str:
    """The SHA-256 of a file's contents; empty if there is no such file."""
    if not os.path.isfile(file):
        return ""
    with open(file, "rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def fingerprint(value: Any) -> str:
    """32 hex digits, the same in every process. Raises for an object whose state is hidden."""
    walk = _Walk()
    walk.add([_installed(top) for top in ("wgframework", "sys", *_VERSIONED)])
    walk.add(value)
    return walk.digest.hexdigest()[:32]


class _Walk:
    def __init__(self) -> None:
        self.digest = hashlib.sha256()
        # The objects on the way down from the root, to cut cycles; and all code met so far.
        self._open: list[int] = []
        self._code: dict[int, tuple[int, Any]] = {}

    def _note(self, text: str) -> None:
        self.digest.update(f"{len(text)}:{text}".encode(errors="backslashreplace"))

    def add(self, value: Any) -> None:
        if value is None or value is ... or type(value) in (bool, int, float, complex, bytes):
            self._note(repr(value))
        elif type(value) is str or isinstance(value, os.PathLike):
            # Text may name a file that a component or a function reads.
            self._note(repr(value) + file_digest(value))
        elif type(value) is np.ndarray and not value.dtype.hasobject:
            self._note(f"{value.dtype}{value.shape}")
            self.digest.update(value.tobytes())
        elif id(value) in self._code:
            self._note(f"code {self._code[id(value)][0]}")
        elif id(value) in self._open:
            self._note(f"cycle {self._open.index(id(value))}")
        else:
            if isinstance(value, type | types.FunctionType):
                self._code[id(value)] = len(self._code), value
            self._note(f"({type(value).__qualname__}")
            self._open.append(id(value))
            for part in self._parts(value):
                self.add(part)
            self._open.pop()
            self._note(")")

    def _parts(self, value: Any) -> Any:
        if type(value) in (list, tuple):
            return value
        if type(value) in (dict, types.MappingProxyType):
            return value.items()
        if type(value) in (set, frozenset):
            return sorted(map(fingerprint, value))
        if isinstance(value, weakref.WeakKeyDictionary | types.MemberDescriptorType):
            return ()  # a cache by object, or a slot
        if isinstance(value, types.ModuleType):
            return _origin(value.__name__)
        if isinstance(value, type):
            return _class_parts(value)
        if isinstance(value, types.FunctionType):
            return _function_parts(value)
        if isinstance(value, types.CodeType):
            names = value.co_names, value.co_varnames, value.co_freevars
            return value.co_code, value.co_consts, value.co_argcount, repr(names)
        if isinstance(value, types.MethodType):
            return value.__func__, value.__self__
        if isinstance(value, property):
            return value.fget, value.fset
        if isinstance(value, functools.cached_property):
            return [value.func]
        if isinstance(value, classmethod | staticmethod | functools._lru_cache_wrapper):
            return [value.__wrapped__]
        if type(value).__module__.startswith("numba.") and hasattr(value, "py_func"):
            return [value.py_func]
        return _instance_parts(value)


def _origin(module: str | None) -> list[str]:
    if is_library(module):
        return [f"module {module}", _installed(str(module).partition(".")[0])]
    # Not a script's own text: its live code is walked, and one more variant must cost one run.
    file = None if module == "__main__" else getattr(sys.modules.get(module or ""), "__file__", "")
    return [f"module {module}", file_digest(file or "")]


def _class_parts(cls: type) -> Iterator[Any]:
    yield _origin(cls.__module__), f"class {cls.__qualname__}"
    # A class made by exec or by a factory may claim a library's module that does not hold it.
    home: Any = sys.modules.get(cls.__module__)
    held = functools.reduce(
        lambda at, key: getattr(at, key, None), cls.__qualname__.split("."), home
    )
    if not (cls.__flags__ & _IMMUTABLE or (held is cls and is_library(cls.__module__))):
        yield cls.__bases__
        for name, member in sorted(vars(cls).items()):
            if name not in _NO_BEHAVIOUR and not name.startswith(("__attrs_", "__dataclass_")):
                yield f"member {name}", member
        yield getattr(cls, "__attrs_post_init__", None)


def _function_parts(function: types.FunctionType) -> Iterator[Any]:
    code, namespace = function.__code__, function.__globals__
    if code.co_filename.startswith("<attrs generated"):
        # Written from the fields, with a constant that differs by process. But attrs moves a
        # slotted class's cached properties into the defaults of its `__getattr__`.
        yield function.__defaults__ if function.__name__ == "__getattr__" else None
        return
    held = [function.__defaults__, function.__kwdefaults__, vars(function)]
    held += [cell.cell_contents for cell in function.__closure__ or ()]
    yield _origin(namespace.get("__name__")), code, held
    if not is_library(namespace.get("__name__")):
        names = sorted(_names(code))
        used = {name: namespace[name] for name in names if name in namespace}
        yield used
        # What it may read from the user's other modules, also those that it imports when called.
        modules = [*used.values(), *held, *map(sys.modules.get, names)]
        yield list(_members(modules, names, set()))


def _names(code: types.CodeType) -> set[str]:
    inner = (const for const in code.co_consts if isinstance(const, types.CodeType))
    return set(code.co_names).union(*map(_names, inner))


def _members(candidates: list[Any], names: list[str], seen: set[str]) -> Iterator[Any]:
    for module in candidates:
        if isinstance(module, types.ModuleType) and module.__name__ not in seen:
            seen.add(module.__name__)
            if not is_library(module.__name__):
                members = [vars(module)[name] for name in names if name in vars(module)]
                yield module, members
                yield from _members(members, names, seen)


def _instance_parts(value: Any) -> Iterator[Any]:
    """What pickle would store, less the values of cached properties."""
    cls = type(value)
    reduced = copyreg.dispatch_table.get(cls, lambda item: item.__reduce_ex__(4))(value)
    yield cls
    if isinstance(reduced, str):
        yield _origin(getattr(value, "__module__", None)), f"global {reduced}"
        return

    def lasting(state: Any) -> Any:
        if isinstance(state, tuple):
            return tuple(map(lasting, state))
        if not isinstance(state, Mapping):
            return state
        kept = {
            key: item
            for key, item in state.items()
            if not isinstance(getattr(cls, str(key), None), functools.cached_property)
        }
        return kept or None

    function, arguments, state, items, entries = (*reduced, None, None, None)[:5]
    yield function, arguments, lasting(state), list(items or ()), list(entries or ())
