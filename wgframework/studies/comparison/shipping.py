"""Pickles for the way to a worker, with the code in them that the worker could not import."""

import functools
import io
import sys
import types
import weakref
from importlib.metadata import entry_points
from typing import Any

import cloudpickle

from wgframework.extension.registry.hooks import PROJECT
from wgframework.studies.comparison.fingerprint import is_library


def dumps(value: Any) -> bytes:
    """Lambdas, plugin files and the modules beside a script go by value; packages by name."""
    stream = io.BytesIO()
    pickler = _Pickler(stream)
    try:
        pickler.dump(value)
    finally:
        for module in pickler.registered:
            cloudpickle.unregister_pickle_by_value(module)
    return stream.getvalue()


@functools.cache
def _installed_plugins() -> set[str]:
    return {point.module.partition(".")[0] for point in entry_points(group=PROJECT)}


def _is_loose(name: str) -> bool:
    top = name.partition(".")[0]
    package = sys.modules.get(top)
    is_package = hasattr(package, "__path__") and getattr(package, "__file__", None) is not None
    return not (is_package or is_library(name) or top in _installed_plugins())


def _has_slots(value: Any) -> bool:
    return isinstance(value, type) and bool(vars(value).get("__slots__"))


def _cached_property(function: Any, name: str | None) -> functools.cached_property[Any]:
    descriptor = functools.cached_property(function)
    descriptor.attrname = name
    return descriptor


class _Pickler(cloudpickle.Pickler):
    def __init__(self, stream: io.BytesIO) -> None:
        super().__init__(stream)
        self.registered: list[types.ModuleType] = []
        self._seen = {"__main__", *cloudpickle.list_registry_pickle_by_value()}

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, functools.cached_property):  # it holds a lock before Python 3.12
            return _cached_property, (value.func, value.attrname)
        if isinstance(value, weakref.WeakKeyDictionary):  # a cache by object starts empty
            return weakref.WeakKeyDictionary, ()
        if isinstance(value, types.ModuleType):
            self._by_value_if_loose(value.__name__)
        elif isinstance(value, type | types.FunctionType):
            self._by_value_if_loose(value.__module__)
        elif isinstance(value, functools._lru_cache_wrapper) and _is_loose(value.__module__):
            return _cached, (value.__wrapped__, value.cache_parameters())
        reduced = super().reducer_override(value)
        if _has_slots(value) and reduced is not NotImplemented:
            # cloudpickle rebuilds a class without its slots. A base's property would then shadow
            # the attrs field or cached property that was meant to override it.
            make, (meta, name, bases, namespace, *more), *rest = reduced
            namespace = {**namespace, "__slots__": vars(value)["__slots__"]}
            return make, (meta, name, bases, namespace, *more), *rest
        return reduced

    def _by_value_if_loose(self, name: str) -> None:
        if name not in self._seen and name in sys.modules and _is_loose(name):
            cloudpickle.register_pickle_by_value(sys.modules[name])
            self.registered.append(sys.modules[name])
        self._seen.add(name)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)
