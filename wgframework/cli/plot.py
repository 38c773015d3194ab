"""`wgf plot`: draw a saved result."""

import argparse
import sys
from pathlib import Path

from wgframework.cli import _output
from wgframework.support.errors import InputError

_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".gif")


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("result", metavar="RESULT.nc", help="a saved result")
    parser.add_argument(
        "--out",
        metavar="PICTURE",
        help=".png, .pdf, .svg or .jpg for a summary, .gif for an animation (default: RESULT.png, "
        "in this folder)",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an existing picture")


def execute(args: argparse.Namespace) -> int:
    """Write the picture and print its name."""
    from wgframework import plot
    from wgframework.drivers.results import Result
    from wgframework.files.claim import Claim
    from wgframework.files.results.saving import load
    from wgframework.files.spelling import as_flags, reworded

    result = load(args.result)
    path = _output.picture_path(Path(Path(args.result).name))
    if args.out is not None:
        path = Path(args.out).expanduser()
    if path.suffix.lower() not in _FORMATS:
        raise InputError(f"--out is {path}; its name must end in one of {', '.join(_FORMATS)}.")
    with reworded(as_flags):
        if path.suffix.lower() == ".gif":
            if not isinstance(result, Result):
                raise InputError(f"--out is {path}, but this result has no frames. Use a .png.")
            with Claim(path, args.overwrite):
                plot.animate(result, path)
        else:
            _output.draw(result, path, args.overwrite or _output.is_our_picture(path))
    if not result.converged:
        print(f"wgf: warning: this result is not converged. {result.message}", file=sys.stderr)
    _output.say(f"picture: {path}")
    return 0
