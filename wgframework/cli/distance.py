"""`wgf distance`: W₂ between densities in files."""

import argparse
import csv
import itertools
import sys
from collections.abc import Callable

from wgframework.cli import _densities, _output


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("first", metavar="A", help=_densities.FILES)
    parser.add_argument("others", metavar="B", nargs="+", help="the same, of any size")
    _densities.add_arguments(parser)


def execute(args: argparse.Namespace) -> int:
    """Print the distance of two files, or as CSV the matrix of more. Notes go to stderr."""
    from wgframework.files.spelling import as_flags, reworded

    files = [args.first, *args.others]
    matrix = [["0"] * len(files) for _ in files]
    with reworded(as_flags):
        between = (_of_samples if args.samples else _of_densities)(files, args)
        for i, j in itertools.combinations(range(len(files)), 2):
            with reworded(place=f"{files[i]} and {files[j]}: "):
                matrix[i][j] = matrix[j][i] = f"{between(i, j):.6g}"
    if len(files) == 2:
        _output.say(matrix[0][1])
    else:
        rows = [[name, *row] for name, row in zip(files, matrix, strict=True)]
        csv.writer(sys.stdout, lineterminator="\n").writerows([["", *files], *rows])
    return 0


def _of_densities(files: list[str], args: argparse.Namespace) -> Callable[[int, int], float]:
    from wgframework.drivers.geodesic import distance

    found, normalize, notes = _densities.read(files, args)
    print(*notes, sep="\n", file=sys.stderr)
    return lambda i, j: distance(found.values[i], found.values[j], found.grid, normalize=normalize)


def _of_samples(files: list[str], args: argparse.Namespace) -> Callable[[int, int], float]:
    from wgframework.cli import _binning
    from wgframework.files.data.together import histograms

    clouds, notes = _densities.read_clouds(files, args)
    if args.bounds:
        histograms(files, clouds, [2], args.bounds)  # which refuses a point outside them
    notes += ["--shape is not used: the points need no grid"] * bool(args.shape)
    print(*notes, sep="\n", file=sys.stderr)

    def between(i: int, j: int) -> float:
        place = f"{files[i]} and {files[j]}: " * (len(files) > 2)
        value, note = _binning.distance(clouds[i], clouds[j], place)
        print(note, file=sys.stderr)
        return value

    return between
