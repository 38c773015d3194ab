"""The one hook that plugins implement."""

from collections.abc import Iterable, Mapping

import pluggy

PROJECT = "wgframework"
hookspec = pluggy.HookspecMarker(PROJECT)
hookimpl = pluggy.HookimplMarker(PROJECT)


@hookspec
def wgframework_components() -> Mapping[str, type] | Iterable[tuple[str, type]]:
    """The plugin's component classes by name. Each one's base class gives its kind."""
    raise NotImplementedError
