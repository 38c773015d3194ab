"""Finds plugins, loads each apart from the others, and turns names into components."""

import importlib
import importlib.util
import inspect
import os
import sys
import threading
from collections.abc import Callable, Mapping
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

import pluggy

from wgframework.extension.registry import hooks, shipped
from wgframework.extension.registry.entries import BASES, KINDS, Entry, kind_of
from wgframework.support.errors import InputError, suggestion


class Registry:
    """Components by kind and name. Installed plugins load at the first look-up of a bare name.

    A name may be written "origin:name", which also settles a clash. The plugins named in
    WGF_DISABLE_PLUGINS (separated by commas, or "*" for all installed ones) are never imported.

    Attributes:
        failures: the cause for each plugin that could not be loaded.
        disabled: the installed plugins that are switched off.
        files: the plugin files loaded with `load_file`.
    """

    def __init__(self) -> None:
        self.failures: dict[str, str] = {}
        self.disabled: list[str] = []
        self.files: list[Path] = []
        self._entries: list[Entry] = []
        self._origins: set[str] = set()
        self._discovered = False
        self._lock = threading.RLock()

    def register(self, plugin: object, origin: str) -> None:
        """Add a module or object that implements the hook: all of its components, or none."""
        # A manager of its own for each plugin, so that a failed one leaves nothing behind.
        manager = pluggy.PluginManager(hooks.PROJECT)
        manager.add_hookspecs(hooks)
        manager.register(plugin, origin)
        manager.check_pending()
        results = manager.hook.wgframework_components()
        if not results:
            raise InputError(
                "It offers no components. Define wgframework_components(), decorated with "
                "@wg.hookimpl, to return {name: class}."
            )
        entries = []
        for result in results:
            for name, cls in result.items() if isinstance(result, Mapping) else result:
                kind = kind_of(cls)
                if not isinstance(name, str) or not name or ":" in name:
                    raise InputError(f"The name {name!r} must be text without a colon.")
                if inspect.isabstract(cls):
                    missing = ", ".join(sorted(cls.__abstractmethods__))
                    raise InputError(f"{cls.__name__} does not define {missing}.")
                entries.append(Entry(kind, name.lower(), origin, cls))
        with self._lock:
            self._origins.add(origin)
            self._entries += [entry for entry in entries if entry not in self._entries]

    def load_file(self, file: str | os.PathLike[str]) -> None:
        """Run one Python file and register it as a plugin named after the file."""
        path = Path(file).resolve()
        with self._lock:
            if path in self.files:
                return
            name = f"wgframework_plugin_{path.stem}"
            spec = importlib.util.spec_from_file_location(name, path)
            if not path.is_file() or spec is None or spec.loader is None:
                raise InputError(f"The plugin {str(file)!r} is not an existing .py file.")
            if name in sys.modules and sys.modules[name].__file__ != str(path):
                raise InputError(
                    f"The plugins {path} and {sys.modules[name].__file__} have one name. "
                    "Rename one of the files."
                )
            module = sys.modules[name] = importlib.util.module_from_spec(spec)
            try:
                spec.loader.exec_module(module)
                self.register(module, path.name)
            except (Exception, SystemExit) as error:
                del sys.modules[name]
                raise InputError(f"The plugin {file} failed to load: {_cause(error)}") from error
            self.files.append(path)

    def _load_builtins(self) -> None:
        with self._lock:
            if hooks.PROJECT not in self._origins:
                builtins = importlib.import_module("wgframework.extension.registry.builtins")
                self.register(builtins, hooks.PROJECT)

    def _discover(self) -> None:
        with self._lock:
            self._load_builtins()
            if self._discovered:
                return
            self._discovered = True
            off = {name.strip() for name in os.environ.get("WGF_DISABLE_PLUGINS", "").split(",")}
            points = list(entry_points(group=hooks.PROJECT))
            names = [point.name for point in points] + [hooks.PROJECT]
            for point in points:
                package = point.dist.name if point.dist else point.module
                origin = point.name if names.count(point.name) == 1 else f"{point.name}@{package}"
                if off & {"*", point.name, package, origin}:
                    self.disabled.append(origin)
                else:
                    self._try(point.load, origin)

    def _try(self, load: Callable[[], ModuleType], origin: str) -> None:
        try:
            self.register(load(), origin)
        except (Exception, SystemExit) as error:
            self.failures[origin] = _cause(error)

    def entries(self, kind: str | None = None) -> list[Entry]:
        """Every component of every plugin that loads, or those of one kind, or the "problem"s."""
        if kind is not None and kind not in BASES:
            raise InputError(f"Unknown kind {kind!r}. {suggestion(kind, BASES)}")
        self._discover()
        return [entry for entry in self._entries if entry.kind in ([kind] if kind else KINDS)]

    def find(self, kind: str, name: str) -> Entry:
        """The one component of this kind with this name, in any letter case."""
        origin, _, bare = name.strip().rpartition(":")
        if origin == hooks.PROJECT:
            self._load_builtins()
            candidates = [entry for entry in self._entries if entry.kind == kind]
        else:
            candidates = self.entries(kind)
        found = [e for e in candidates if e.name == bare.lower() and origin in ("", e.origin)]
        if len(found) > 1:
            owners = " and ".join(entry.origin for entry in found)
            raise InputError(
                f"The {kind} {name!r} is registered by {owners}. Write '{found[-1].origin}:{bare}' "
                "to choose, or switch one plugin off with WGF_DISABLE_PLUGINS."
            )
        if not found:
            if advice := shipped.advice(
                kind, bare.lower(), self._origins, self.disabled, self.failures
            ):
                raise InputError(f"Unknown {kind} {name!r}. {advice}")
            choices = {f"{e.origin}:{e.name}" if origin else e.name for e in candidates}
            broken = "".join(
                f" The plugin {plugin!r} failed to load: {cause}"
                for plugin, cause in self.failures.items()
            )
            raise InputError(
                f"Unknown {kind} {name!r}. {suggestion(name, choices)} `wgf list` shows all."
                + broken
            )
        return found[0]

    def resolve(self, kind: str, component: Any) -> Any:
        """An instance, from itself, its name, or a mapping of its "type" and its options."""
        if isinstance(component, KINDS[kind]):
            return component
        if isinstance(component, str):
            return self.find(kind, component).create({})
        if isinstance(component, Mapping) and isinstance(component.get("type"), str):
            options = {key: value for key, value in component.items() if key != "type"}
            return self.find(kind, component["type"]).create(options)
        if isinstance(component, type) and issubclass(component, KINDS[kind]):
            raise InputError(f"{kind} is the class itself; pass {component.__name__}() instead.")
        raise InputError(
            f"{kind} is {component!r:.80}; it must be a registered name, a table with a `type`, "
            f"or an instance of wg.{KINDS[kind].__name__}."
        )

    def name_of(self, component: object) -> str:
        """The name of a component's class if a loaded plugin has it, else its import path."""
        self._load_builtins()
        cls = type(component)
        names = (entry.name for entry in self._entries if entry.cls is cls)
        return next(names, f"{cls.__module__}.{cls.__qualname__}")


def _cause(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


components = Registry()
