"""The options of the commands that read several densities onto one grid."""

from __future__ import annotations

import argparse
import re
from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from wgframework.files.data.clouds import Samples
    from wgframework.files.data.together import Densities

FILES = "an image, a table, .xlsx, .npy, .npz, .mat or NetCDF"
# The most cells along the longer side of an image, unless --shape says otherwise.
IMAGE_CELLS = 512
_READING = ("mass", "variable", "layout", "decimal", "frame", "sheet")


def _sizes(text: str) -> list[int] | str:
    if text == "full":
        return text
    if not re.fullmatch(r"\d+([x×,]\d+)*", text):
        raise argparse.ArgumentTypeError(
            f"{text!r} is no number of cells, such as 64 or 64x48, and not 'full'"
        )
    return [int(size) for size in re.findall(r"\d+", text)]


def _frame(text: str) -> int | str:
    if text != "all" and not re.fullmatch(r"[+-]?\d+", text):
        raise argparse.ArgumentTypeError(f"{text!r} is no whole number, and not 'all'")
    return text if text == "all" else int(text)


def add_arguments(parser: argparse.ArgumentParser, image_cells: int = IMAGE_CELLS) -> None:
    """The options that say how the files are read, and onto which grid."""
    parser.set_defaults(image_cells=image_cells)
    add = parser.add_argument_group("grid").add_argument
    add(
        "--shape",
        type=_sizes,
        nargs="+",
        metavar="N",
        help="cells on each axis, or along the longer side, or 'full' (default: the files', but at "
        f"most {image_cells} for images)",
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
        help="rescale each to mass 1 (default: if any is an image)",
    )
    add = parser.add_argument_group("reading, for all files").add_argument
    add(
        "--mass-is",
        dest="mass",
        choices=("bright", "dark", "auto"),
        help="in an image; auto is dark on a bright ground (default: bright)",
    )
    add("--variable", metavar="NAME", help="the array or column, if there are several")
    add("--layout", choices=("matrix", "transposed", "picture", "columns"), help="of an array")
    add("--decimal", metavar="MARK", help="a table's decimal mark, . or ,")
    add(
        "--frame",
        type=_frame,
        metavar="K",
        help="the time index or page; -1 is the last, and 'all' makes a TIFF's pages a volume",
    )
    add("--sheet", metavar="NAME", help="of a workbook, if several hold numbers")
    add = parser.add_argument_group("samples").add_argument
    add("--samples", action="store_true", help="each row is a point")
    add(
        "--columns",
        nargs="+",
        action="append",
        metavar="NAME",
        help="the axes, by name or number; once, or once for each file (default: by their names)",
    )
    add("--weight", metavar="NAME", help="the column of weights, or 'none' (default: 'weight')")
    add("--skip-missing", action="store_true", help="leave out rows that lack a value")


def read_clouds(files: Sequence[str], args: argparse.Namespace) -> tuple[list[Samples], list[str]]:
    """The samples, and lines for a summary."""
    from wgframework.files.data import together

    columns = [group[0].split(",") if len(group) == 1 else group for group in args.columns or ()]
    options = {key: getattr(args, key) for key in ("variable", "decimal", "sheet", "skip_missing")}
    weight = False if args.weight == "none" else args.weight
    return together.read_clouds(files, columns, weight=weight, **options)


def read(files: Sequence[str], args: argparse.Namespace) -> tuple[Densities, bool, list[str]]:
    """The densities, whether to normalise them, and lines for a summary."""
    from wgframework.files.data.together import histograms, read_together
    from wgframework.support.errors import InputError

    full = "full" in (args.shape or ())
    if full and len(args.shape) > 1:
        raise InputError("--shape has 'full' and more. Give either 'full' or the cells.")
    shape = None if full or not args.shape else [size for group in args.shape for size in group]
    notes: list[str] = []
    if args.samples:
        clouds, notes = read_clouds(files, args)
        found = histograms(files, clouds, shape, args.bounds)
    elif args.columns or args.weight or args.skip_missing:
        raise InputError("--columns, --weight and --skip-missing are for samples. Add --samples.")
    else:
        options = {key: getattr(args, key) for key in _READING}
        found = read_together(
            files, shape, args.bounds, None if full else args.image_cells, **options
        )
    normalize = found.has_image if args.normalize is None else args.normalize
    which = "both densities" if len(files) == 2 else "all densities"
    return (
        found,
        normalize,
        [*notes, *found.notes, *[f"{which} are normalised to mass 1"] * normalize],
    )
