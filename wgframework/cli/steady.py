"""`wgf steady`: find a steady state of a problem file's flow."""

import argparse

import wgframework
from wgframework.cli import _output

_KEYWORDS = ("boundary", "drift", "diffusion", "source", "prox", "flux")


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument(
        "file",
        metavar="FILE",
        help="a flow's problem file; [initial] is the guess, [time] optional",
    )
    parser.add_argument("--modes", type=int, default=6, metavar="N", help="by default 6")
    _output.add_arguments(parser, "FILE's name with -steady.nc")


def execute(args: argparse.Namespace) -> int:
    """Solve, save, summarise and draw."""
    with _output.importing():
        from wgframework.files.claim import Claim
        from wgframework.files.problems.problem_file import read_problem
        from wgframework.files.results.saving import save_to
        from wgframework.files.spelling import as_keys, reworded

        problem = read_problem(args.file, at_rest=True)
    path = _output.result_path(args.out, f"{problem.path.stem}-steady", [args.file])
    keywords = {key: problem.options[key] for key in _KEYWORDS if key in problem.options}
    if "solver" in problem.options:
        solver = wgframework.components.resolve("solver", problem.options["solver"])
        if isinstance(solver, wgframework.FiniteVolume):
            keywords.setdefault("flux", solver.flux)
    with reworded(as_keys), Claim(path, args.overwrite) as claim:
        state = wgframework.steady_state(
            problem.density, problem.energy, problem.geometry, modes=args.modes, **keywords
        )
        save_to(state, claim)
    return _output.report(state, problem.notes, path, not args.no_picture, as_keys)
