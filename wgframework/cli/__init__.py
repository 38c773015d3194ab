"""The `wgf` command.

Each subcommand is a module here with `configure(parser)` and `execute(args) -> exit status`. These
modules import the numerics inside `execute` only, so that `wgf --help` starts at once.
"""

import argparse
import atexit
import codecs
import gc
import importlib
import io
import os
import re
import sys
import unicodedata
import warnings
from collections.abc import Sequence

from wgframework import __version__
from wgframework.support.errors import ConvergenceError

_COMMANDS = {
    "run": "solve the gradient flow of a problem file",
    "steady": "find a steady state of a problem file's flow, and its stability",
    "geodesic": "find the geodesic between two densities in files",
    "distance": "print the distance between densities in files",
    "barycenter": "find the barycentre of densities in files",
    "plot": "draw a saved result",
    "compare": "score variants of one problem side by side",
    "bench": "score components on the standard problems",
    "problem": "write a standard problem out as a problem file",
    "list": "show the registered components and problems",
    "check": "run the conformance checks on a component",
    "new-plugin": "make an installable plugin package",
}
_SIGNS = {"−": "-", "–": "-", "×": "x", "·": "*", "≤": "<=", "≥": ">=", "≈": "~", "‖": "||"}


def _parser(argv: Sequence[str]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="wgf", description="Wasserstein gradient flows and geodesics."
    )
    parser.add_argument("--version", action="version", version=f"wgframework {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary)
        if name not in argv[:1]:
            continue
        module = importlib.import_module(f"wgframework.cli.{name.replace('-', '_')}")
        module.configure(command)
        command.set_defaults(execute=module.execute)
        shared = command.add_argument_group("plugins and debugging")
        shared.add_argument(
            "--plugin", action="append", default=[], metavar="FILE", help="load one Python file"
        )
        shared.add_argument(
            "--disable-plugin",
            action="append",
            default=[],
            metavar="NAME",
            help="switch an installed plugin off ('*' for all)",
        )
        shared.add_argument("--traceback", action="store_true", help="show where an error arose")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command. The status is 2 for bad input, 3 for no convergence, 1 for other faults."""
    if argv is None:
        # Importing makes many long-lived objects; scanning them again and again, and once more at
        # exit, would be a fifth of a small run.
        gc.set_threshold(100_000)
        atexit.register(gc.freeze)
    argv = sys.argv[1:] if argv is None else [*argv]
    codecs.register_error("wgf-spelt", _spelt)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="wgf-spelt")
    args = _parser(argv).parse_args(argv)
    if args.disable_plugin:
        off = [os.environ.get("WGF_DISABLE_PLUGINS", ""), *args.disable_plugin]
        os.environ["WGF_DISABLE_PLUGINS"] = ",".join(filter(None, off))
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: _report("warning", message)
            for file in args.plugin:
                from wgframework.extension.registry.registry import components

                components.load_file(file)
            return int(args.execute(args))
    except KeyboardInterrupt:
        _report("stopped", "interrupted")
        return 130
    except Exception as error:
        if args.traceback:
            raise
        if isinstance(error, ValueError | OSError | ConvergenceError):
            _report("error", error)
            return 3 if isinstance(error, ConvergenceError) else 2
        if isinstance(error, MemoryError):
            said = str(error).startswith("Memory")
            _report("error", error if said else f"Memory ran out. {error} Use fewer cells.")
            return 1
        _report("error", f"{type(error).__name__}: {error} (--traceback shows where)")
        return 1


def _spelt(error: UnicodeError) -> tuple[str, int]:
    """Signs that the terminal's encoding lacks, in ASCII: rho for ρ, and 2 for ₂."""
    assert isinstance(error, UnicodeEncodeError)
    sign = error.object[error.start]
    greek = re.fullmatch(r"GREEK \w+ LETTER (\w+)", unicodedata.name(sign, ""))
    plain = unicodedata.normalize("NFKD", sign).encode("ascii", "ignore").decode()
    return _SIGNS.get(sign) or (greek[1].lower() if greek else plain or "?"), error.start + 1


def _report(kind: str, message: object) -> None:
    print(f"wgf: {kind}: {message}", file=sys.stderr)
