"""`wgf barycenter`: the barycentre of densities in files."""

import argparse

from wgframework.cli import _densities, _output


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("files", metavar="FILE", nargs="+", help=_densities.FILES)
    parser.add_argument(
        "--weights", type=float, nargs="+", metavar="W", help="one for each file (default: equal)"
    )
    _output.add_arguments(parser, "barycenter.nc")
    _densities.add_arguments(parser)


def execute(args: argparse.Namespace) -> int:
    """Read, solve, save, summarise and draw."""
    from wgframework.cli import _binning
    from wgframework.drivers.barycenter import barycenter
    from wgframework.files.claim import Claim
    from wgframework.files.results.saving import save_to
    from wgframework.files.spelling import as_flags, reworded

    path = _output.result_path(args.out, "barycenter", args.files)
    with reworded(as_flags):
        found, normalize, notes = _densities.read(args.files, args)
        notes += _binning.of_barycentre(found)
        options = {"weights": args.weights, "normalize": normalize}
        with Claim(path, args.overwrite) as claim:
            result = _output.even_if_unconverged(
                lambda: barycenter(found.values, found.grid, **options)
            )
            save_to(result, claim)
    return _output.report(result, notes, path, not args.no_picture, as_flags)
