"""Components by name, for the layers that lie beneath the registry."""

from functools import cache
from pkgutil import resolve_name
from typing import Any

from wgframework.support.errors import InputError


def component(kind: str, given: Any) -> Any:
    """As `wg.components.resolve`. A built-in's name loads no plugin."""
    if isinstance(given, str) and (found := built_in(kind, given)) is not None:
        return found
    return resolve_name("wgframework:components").resolve(kind, given)


@cache
def built_in(kind: str, name: str) -> Any:
    """The built-in component of this name with its defaults; None if there is none."""
    try:
        return resolve_name("wgframework:components").resolve(kind, f"wgframework:{name}")
    except InputError:
        return None
