"""`wgf geodesic`: the geodesic between two densities in files."""

import argparse
import re
import tomllib
from pathlib import Path
from typing import Any

from wgframework.cli import _output

_READING = ("mass", "variable", "layout", "decimal", "frame")
_COMPONENTS = ("solver", "discretization", "splitter", "constraints", "prox")
_SOLVER = (*_COMPONENTS, "inner_steps", "tolerance", "max_iterations")


def _component(text: str) -> Any:
    if not text.lstrip().startswith("{"):
        return text
    try:
        return tomllib.loads(f"table = {text}")["table"]
    except tomllib.TOMLDecodeError:
        raise argparse.ArgumentTypeError(
            f'{text} is no TOML table, such as {{type = "relaxed", delta = 1e-5}}'
        ) from None


def _sizes(text: str) -> list[int]:
    if not re.fullmatch(r"\d+([x×,]\d+)*", text):
        raise argparse.ArgumentTypeError(f"{text!r} is no number of cells, such as 64 or 64x48")
    return [int(size) for size in re.findall(r"\d+", text)]


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("start", metavar="A", help="an image, a table, .npy, .npz, .mat or NetCDF")
    parser.add_argument("end", metavar="B", help="the same, of any size")
    _output.add_arguments(parser, "A-to-B.nc")
    add = parser.add_argument_group("grid").add_argument
    add(
        "--shape",
        type=_sizes,
        nargs="+",
        metavar="N",
        help="cells on each axis, or along the longer side (default: the files', but at most 64 "
        "for images)",
    )
    add(
        "--bounds",
        type=float,
        nargs="+",
        metavar="X",
        help="both ends of each axis (default: the files' coordinates, or a longer side of 1)",
    )
    add(
        "--normalize",
        action=argparse.BooleanOptionalAction,
        help="rescale both to mass 1 (default: if either is an image)",
    )
    add = parser.add_argument_group("reading, for both files").add_argument
    add("--mass-is", dest="mass", choices=("bright", "dark"), help="in an image (default: bright)")
    add("--variable", metavar="NAME", help="the array or column, if there are several")
    add("--layout", choices=("matrix", "transposed", "picture", "columns"), help="of an array")
    add("--decimal", metavar="MARK", help="a table's decimal mark, . or ,")
    add("--frame", type=int, metavar="K", help="the time index or page; -1 is the last")
    add = parser.add_argument_group("solver").add_argument
    add("--inner-steps", type=int, metavar="N", help="time intervals (default: 16)")
    add("--tolerance", type=float, metavar="X", help="the relative residual at which to stop")
    add("--max-iterations", type=int, metavar="N", help="give up after so many")
    for kind in _COMPONENTS:
        add(f"--{kind}", type=_component, metavar="NAME", help="a name, or a TOML inline table")


def execute(args: argparse.Namespace) -> int:
    """Read, solve, save, summarise and draw."""
    from wgframework.files.data.pairs import read_pair
    from wgframework.files.spelling import as_flags, reworded

    files = args.start, args.end
    path = _output.result_path(args.out, "-to-".join(Path(file).stem for file in files), files)
    shape = args.shape and [size for group in args.shape for size in group]
    with reworded(as_flags):
        pair = read_pair(files, shape, args.bounds, **{k: getattr(args, k) for k in _READING})
        normalize = pair.has_image if args.normalize is None else args.normalize
        notes = [*pair.notes, *["both densities are normalised to mass 1"] * normalize]
        options = {key: getattr(args, key) for key in _SOLVER} | {"normalize": normalize}
        ends = pair.start, pair.end, pair.grid
        result = _output.solve_geodesic(ends, options, {"notes": notes}, path, args.overwrite)
    return _output.report(result, notes, path, not args.no_picture, as_flags)
