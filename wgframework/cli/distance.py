"""`wgf distance`: W₂ between densities in files."""

import argparse
import csv
import itertools
import sys

from wgframework.cli import _densities, _output


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("first", metavar="A", help=_densities.FILES)
    parser.add_argument("others", metavar="B", nargs="+", help="the same, of any size")
    _densities.add_arguments(parser)


def execute(args: argparse.Namespace) -> int:
    """Print the distance of two files, or as CSV the matrix of more. Notes go to stderr."""
    from wgframework.drivers.geodesic import distance
    from wgframework.files.spelling import as_flags, reworded

    files = [args.first, *args.others]
    matrix = [["0"] * len(files) for _ in files]
    with reworded(as_flags):
        found, normalize, notes = _densities.read(files, args)
        print(*notes, sep="\n", file=sys.stderr)
        for i, j in itertools.combinations(range(len(files)), 2):
            with reworded(place=f"{files[i]} and {files[j]}: "):
                value = distance(found.values[i], found.values[j], found.grid, normalize=normalize)
            matrix[i][j] = matrix[j][i] = f"{value:.6g}"
    if len(files) == 2:
        _output.say(matrix[0][1])
    else:
        rows = [[name, *row] for name, row in zip(files, matrix, strict=True)]
        csv.writer(sys.stdout, lineterminator="\n").writerows([["", *files], *rows])
    return 0
