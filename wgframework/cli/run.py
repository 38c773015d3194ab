"""`wgf run`: solve a problem file."""

from __future__ import annotations

import argparse
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import wgframework
from wgframework.cli import _output
from wgframework.support.errors import InputError

if TYPE_CHECKING:
    from wgframework.drivers.results import Result
    from wgframework.files.problems.problem_file import ProblemFile


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("file", metavar="FILE", help="a problem file (TOML)")
    _output.add_arguments(parser, "FILE's name with .nc")
    parser.add_argument("--resume", action="store_true", help="carry on a flow that broke off")
    parser.add_argument(
        "--verify", action="store_true", help="solve a flow again, to estimate its errors"
    )


def execute(args: argparse.Namespace) -> int:
    """Solve, save, summarise and draw."""
    with _output.importing():
        from wgframework.files.problems.problem_file import read_problem
        from wgframework.files.spelling import as_keys, reworded

        problem = read_problem(args.file)
    path = _output.result_path(args.out, problem.path.stem, [args.file])
    notes = list(problem.notes)
    given = {"problem_file": problem.text, "notes": list(notes)}
    with reworded(as_keys):
        if problem.is_flow:
            result = _solve_flow(problem, given, path, args, notes)
        elif args.resume:
            raise InputError(
                "A geodesic or a path is one solve and cannot be resumed. Leave --resume out."
            )
        elif args.verify:
            raise InputError("--verify estimates a flow's errors, not a path's. Leave it out.")
        else:
            driver: Any = wgframework.control if problem.is_control else wgframework.geodesic
            ends = {"start": problem.density, "end": problem.final, "geometry": problem.geometry}
            result = _output.solve_path(driver, ends | problem.options, given, path, args.overwrite)
    return _output.report(result, notes, path, not args.no_picture, as_keys)


def _solve_flow(
    problem: ProblemFile, given: Any, path: Path, args: argparse.Namespace, notes: list[str]
) -> Result:
    from wgframework.drivers.flow import gradient_flow
    from wgframework.files.results.streaming import ResultFile

    class Recording(ResultFile):
        """Keeps the problem file with the result, and notes where a run took up again."""

        begun = False

        def begin(self, geometry: Any, energy: Any, first: Any, config: Any, frames: int) -> Any:
            resumed = super().begin(geometry, energy, first, config | {"input": given}, frames)
            self.begun = True
            if resumed:
                notes.append(f"resumed after step {resumed[0]:,}")
            return resumed

    store = Recording(path, resume=args.resume, overwrite=args.overwrite)
    parts: Any = problem.density, problem.energy, problem.geometry
    options = problem.options | {"verify": args.verify}
    try:
        with ExitStack() as starting:
            # numba imports most of itself during the first step.
            starting.enter_context(_output.importing())
            observers = [lambda step: starting.close() if step.index else None]
            return _output.even_if_unconverged(
                lambda: gradient_flow(*parts, **options, observers=observers, store=store)
            )
    except KeyboardInterrupt:
        if store.begun:
            print(f"wgf: {path} holds the run so far; --resume carries it on.", file=sys.stderr)
        raise
