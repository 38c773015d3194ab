"""`wgf geodesic`: the geodesic between two densities in files."""

import argparse
from pathlib import Path

from wgframework.cli import _densities, _options, _output

_IMAGE_CELLS = 64
_COMPONENTS = ("solver", "discretization", "splitter", "constraints", "prox")
_SOLVER = (*_COMPONENTS, "inner_steps", "tolerance", "max_iterations")


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("start", metavar="A", help=_densities.FILES)
    parser.add_argument("end", metavar="B", help="the same, of any size")
    _output.add_arguments(parser, "A-to-B.nc")
    _densities.add_arguments(parser, _IMAGE_CELLS)
    add = parser.add_argument_group("solver").add_argument
    add("--inner-steps", type=int, metavar="N", help="time intervals (default: 17 frames)")
    add("--tolerance", type=float, metavar="X", help="the relative residual at which to stop")
    add("--max-iterations", type=int, metavar="N", help="give up after so many")
    for kind in _COMPONENTS:
        add(
            f"--{kind}",
            type=_options.component,
            metavar="NAME",
            help="a name, or a TOML inline table",
        )


def execute(args: argparse.Namespace) -> int:
    """Read, solve, save, summarise and draw."""
    from wgframework.cli import _binning
    from wgframework.drivers.geodesic import geodesic
    from wgframework.files.spelling import as_flags, reworded

    files = args.start, args.end
    path = _output.result_path(args.out, "-to-".join(Path(file).stem for file in files), files)
    with reworded(as_flags):
        found, normalize, notes = _densities.read(files, args)
        options = {key: getattr(args, key) for key in _SOLVER} | {"normalize": normalize}
        options |= {"start": found.values[0], "end": found.values[1], "geometry": found.grid}
        result = _output.solve_path(geodesic, options, {"notes": notes}, path, args.overwrite)
    notes += _binning.of_geodesic(found, getattr(result, "distance", 0.0))
    return _output.report(result, notes, path, not args.no_picture, as_flags)
