"""`wgf check`: run the conformance checks. The status is 1 if one fails."""

import argparse
from typing import Any

from wgframework.cli import _options
from wgframework.support.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument(
        "name", nargs="?", metavar="NAME", help="a registered component; by default all of them"
    )
    parser.add_argument("--kind", help="check only components of this kind, such as energy")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        dest="options",
        metavar="KEY=VALUE",
        help="an option of the component, as in a problem file; may be repeated",
    )
    parser.add_argument(
        "--geometry",
        metavar="TABLE",
        help="where to check, as a TOML table: '{bounds = [[0, 1]], shape = [20]}'",
    )


def execute(args: argparse.Namespace) -> int:
    """Print each check of a named component, or one line for each of all components."""
    from wgframework.extension.checks.running import entries_named, entry_report
    from wgframework.extension.registry.registry import components
    from wgframework.extension.scaffold.kinds import kind_named

    kind = None if args.kind is None else kind_named(args.kind)
    options = dict(map(_option, args.options))
    entries = components.entries(kind) if args.name is None else entries_named(args.name, kind)
    if options and (args.name is None or len(entries) > 1):
        raise InputError("--set needs one component. Give its NAME, and --kind if two share it.")
    geometry = None
    if args.geometry is not None:
        table = _options.value(args.geometry)
        table = {"type": "grid"} | table if isinstance(table, dict) else table
        geometry = components.resolve("geometry", table)

    failed = 0
    for entry in entries:
        own = entry.kind == "geometry" and args.name is None
        report = entry_report(entry, options, None if own else geometry)
        failed += not report.passed
        shown = [o for o in report.outcomes if args.name is not None or o.status == "failed"]
        print(report.summary, *shown, sep="\n", flush=True)
    if args.name is None:
        for plugin, cause in components.failures.items():
            print(f"plugin {plugin}: FAILED to load: {cause}")
        print(f"{len(entries) - failed} of {len(entries)} components pass.")
        failed += len(components.failures)
    return 1 if failed else 0


def _option(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not (equals and key.strip()):
        raise InputError(f"--set got {text!r}; write KEY=VALUE, such as --set exponent=2.")
    return key.strip(), _options.value(value)
