"""`wgf list`: the registered components, and what went wrong with any plugin."""

from __future__ import annotations

import argparse
import inspect
from collections.abc import Iterator
from typing import TYPE_CHECKING

from wgframework.cli._output import say

if TYPE_CHECKING:
    from wgframework.extension.registry.entries import Entry


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("kind", nargs="?", metavar="KIND", help="only this kind, such as energy")


def execute(args: argparse.Namespace) -> int:
    """Print the components kind by kind, then clashes, and broken and disabled plugins."""
    from wgframework.extension.registry.entries import BASES
    from wgframework.extension.registry.registry import components

    entries = components.entries(args.kind and args.kind.lower())
    entries += [] if args.kind else components.entries("problem")
    lines = []
    for kind in BASES:
        if own := [entry for entry in entries if entry.kind == kind]:
            lines += [kind, *(line for entry in own for line in _described(entry)), ""]
    owners: dict[tuple[str, str], list[str]] = {}
    for entry in entries:
        owners.setdefault((entry.kind, entry.name), []).append(entry.origin)
    for (kind, name), origins in owners.items():
        if len(origins) > 1:
            lines.append(
                f"clash: the {kind} {name!r} is registered by {' and '.join(origins)}. Write "
                f"'{origins[-1]}:{name}' to choose, or use --disable-plugin."
            )
    lines += [f"broken plugin: {name}: {cause}" for name, cause in components.failures.items()]
    lines += [
        f"disabled plugin: {name}: switched off by --disable-plugin or WGF_DISABLE_PLUGINS"
        for name in components.disabled
    ]
    say("\n".join(lines).rstrip())
    return 0


def _described(entry: Entry) -> Iterator[str]:
    try:
        parameters = ", ".join(map(_parameter, entry.parameters.values()))
    except (TypeError, ValueError):  # a class written in C may have no signature
        parameters = "…"
    yield f"  {entry.name}({parameters})  [{entry.origin}]"
    if entry.summary:
        yield f"      {entry.summary}"


def _parameter(parameter: inspect.Parameter) -> str:
    if parameter.default is parameter.empty:
        return parameter.name
    default = repr(parameter.default)
    # attrs shows a default that a factory makes as NOTHING.
    return f"{parameter.name}={'…' if default == 'NOTHING' or len(default) > 30 else default}"
