"""`wgf bench`: score components beside the built-in ones, on the standard problems."""

import argparse
from typing import Any

from wgframework.cli import _options
from wgframework.cli._output import say
from wgframework.support.errors import InputError

_KINDS = (
    "solver",
    "discretization",
    "splitter",
    "scheme",
    "constraints",
    "prox",
    "flux",
    "condition",
)


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the arguments."""
    group = parser.add_argument_group(
        "methods", "Each is a name or a TOML inline table, and may be repeated. By default all run."
    )
    for kind in _KINDS:
        group.add_argument(
            f"--{kind}", action="append", type=_options.component, default=[], metavar="NAME"
        )
    group.add_argument("--together", action="store_true", help="make one method of the components")
    group.add_argument("--no-rivals", action="store_true", help="leave the built-in ones out")
    add = parser.add_argument
    add("--problems", nargs="+", metavar="NAME", help="only these; `wgf list problem` shows all")
    add("--size", choices=("quick", "full"), default="quick", help="quick: two sizes, on a line")
    add("--accuracy", type=float, help="adaptive steps for all methods; by default fixed ones")
    add(
        "--limit",
        type=float,
        default=10,
        metavar="SECONDS",
        help="of a run, to go on to more cells",
    )
    add("--out", default="bench", metavar="FOLDER", help="for the report and the finished runs")
    _options.add_workers(parser)


def _label(part: Any) -> str:
    if isinstance(part, str):
        return part
    options = ", ".join(f"{key}={value}" for key, value in part.items() if key != "type")
    return f"{part.get('type')}({options})"


def execute(args: argparse.Namespace) -> int:
    """Print the tables and write the files. A method that fails a problem is a score, no fault."""
    from wgframework.studies.scoring.running import bench

    given = [(kind, part, _label(part)) for kind in _KINDS for part in getattr(args, kind)]
    texts = [text for *_, text in given]
    methods = {
        f"{text} {kind}" if texts.count(text) > 1 else text: {kind: part}
        for kind, part, text in given
    }
    if args.together:
        merged = {kind: part for method in methods.values() for kind, part in method.items()}
        if not given or len(merged) < len(given):
            raise InputError("--together needs components, each of another kind. Give one of each.")
        methods = {" + ".join(methods): merged}
    with _options.client(args.scheduler) as client:
        board = bench(
            methods or None,
            problems=args.problems,
            size=args.size,
            rivals=not args.no_rivals,
            limit=args.limit,
            jobs=args.jobs,
            executor=client,
            folder=args.out,
            accuracy=args.accuracy,
        )
    report = board.write(args.out)
    say(repr(board), "", f"Wrote {report}, with the reasons, and tables and figures beside it.")
    return 0
