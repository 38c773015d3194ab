"""What the solving commands leave behind: a result file, a picture and a summary."""

from __future__ import annotations

import argparse
import gc
import itertools
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from wgframework.support.errors import ConvergenceError, InputError

if TYPE_CHECKING:
    from wgframework.analysis.results import Analysis, SteadyState
    from wgframework.drivers.results import Barycenter, Result

_PICTURES = (".png", ".svg", ".pdf", ".jpg", ".jpeg", ".gif")
# Marks a PNG as ours, within its first bytes: any other picture may be the user's input.
_SOFTWARE = "wgframework"


def add_arguments(parser: argparse.ArgumentParser, default: str) -> None:
    """The options that say where a result goes."""
    parser.add_argument("--out", metavar="RESULT.nc", help=f"by default {default}, in this folder")
    parser.add_argument("--overwrite", action="store_true", help="replace an existing result")
    parser.add_argument("--no-picture", action="store_true", help="write no picture")


@contextmanager
def importing() -> Iterator[None]:
    """Pause the garbage collector, and exempt what the block has made from later collections.

    Importing numba and matplotlib makes many objects and no garbage; searching them for some,
    again and again and once more at exit, would slow a small run.
    """
    collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collecting:
            gc.freeze()
            gc.enable()


def result_path(given: str | None, stem: str, inputs: Iterable[str]) -> Path:
    """The result's file, which is neither a picture nor one of the inputs."""
    path = Path(f"{stem}.nc" if given is None else given).expanduser()
    if path.suffix.lower() in _PICTURES:
        raise InputError(f"--out is {path}, but names the result, which is NetCDF. End it in .nc.")
    if path.exists() and any(Path(file).exists() and path.samefile(file) for file in inputs):
        raise InputError(f"The result {path} would replace an input. Choose another with --out.")
    return path


def is_our_picture(path: Path) -> bool:
    """Whether a file is a PNG that `draw` wrote."""
    if not path.is_file():
        return False
    with path.open("rb") as stream:
        return b"tEXtSoftware\0" + _SOFTWARE.encode() in stream.read(256)


def picture_path(result: Path) -> Path:
    """RESULT.png, or RESULT-2.png and so on where a picture of the user's has that name."""
    names = (f"{result.stem}{f'-{k}' * (k > 1)}.png" for k in itertools.count(1))
    paths = (result.with_name(name) for name in names)
    return next(path for path in paths if not path.exists() or is_our_picture(path))


def draw(result: Result | Barycenter | Analysis, path: Path, overwrite: bool = True) -> None:
    """Write the summary picture, whole or not at all, in the format of the path's suffix."""
    from wgframework import plot
    from wgframework.files.claim import Claim

    kind = path.suffix[1:].lower()
    options: dict[str, Any] = {"metadata": {"Software": _SOFTWARE}} if kind == "png" else {}
    with Claim(path, overwrite) as claim:
        figure = plot.summary(result)
        with claim.replacing() as stream, open(stream.fileno(), "wb", closefd=False) as buffered:
            figure.savefig(buffered, format=kind, **options)


def solve_path(
    driver: Callable[..., Any], keywords: dict[str, Any], given: Any, path: Path, overwrite: bool
) -> Result:
    """Solve and save a geodesic or the like, converged or not. The file is claimed first."""
    import attrs

    from wgframework.files.claim import Claim
    from wgframework.files.results.saving import save_to

    with Claim(path, overwrite) as claim:
        result = even_if_unconverged(lambda: driver(**keywords))
        save_to(attrs.evolve(result, config=result.config | {"input": given}), claim)
    return result


def even_if_unconverged(solve: Callable[[], Any]) -> Any:
    """The result of a solve, or what there is of it; `report` then raises the error."""
    try:
        return solve()
    except ConvergenceError as error:
        if error.result is None:
            raise
        return error.result


def report(
    result: Result | Barycenter | SteadyState,
    notes: Iterable[str],
    path: Path,
    picture: bool,
    spell: Callable[[str], str],
) -> int:
    """Print the summary and draw the picture. A result that did not converge is an error."""
    say(*_summary(result, notes), f"  result: {path}")
    if picture:
        target = picture_path(path)
        try:
            with importing():
                draw(result, target)
        except Exception as error:  # the result is safe, and its status matters more
            print(f"wgf: warning: no picture was drawn: {error}", file=sys.stderr)
        else:
            say(f"  picture: {target}")
    if not result.converged:
        raise ConvergenceError(spell(result.message))
    return 0


def say(*lines: str) -> None:
    """Print lines, and go on if nobody reads them."""
    try:
        print("\n".join(lines), flush=True)
    except BrokenPipeError:  # as after `| head`; the files are still wanted
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def _summary(result: Result | Barycenter | SteadyState, notes: Iterable[str]) -> Iterator[str]:
    from wgframework.analysis.results import SteadyState, listed_eigenvalues
    from wgframework.drivers.results import Barycenter, Control, Flow, Geodesic

    verdict = "converged" if result.converged else "NOT CONVERGED"
    cells = " × ".join(map(str, result.geometry.shape))
    walls = " × ".join(f"[{a:.4g}, {b:.4g}]" for a, b in getattr(result.geometry, "bounds", ()))
    cells = f"  cells: {cells}{f' on {walls}' * bool(walls)}"
    if isinstance(result, SteadyState):
        yield f"Steady state, {result.verdict}: {result.seconds:.3g} s"
        yield f"  estimated relative L¹ error: {result.error:.2g}"
        yield f"  energy: {result.energy:.6g}"
        yield f"  mass: {result.geometry.integrate(result.density):.6g}"
        yield f"  eigenvalues: {listed_eigenvalues(result)}"
        yield from (cells, *(f"  {note}" for note in notes))
        return
    if isinstance(result, Barycenter):
        yield f"Barycentre of {result.weights.size} densities, {verdict}: {result.seconds:.3g} s"
        yield f"  estimated relative L¹ error: {result.error:.2g}"
        yield from (cells, *(f"  {note}" for note in notes))
        return
    if isinstance(result, Flow):
        yield (
            f"Flow to t = {result.times[-1]:g}, {verdict}: {result.iterations.size:,} steps, "
            f"{result.iterations.sum():,} iterations, {result.seconds:.3g} s"
        )
        yield f"  energy: {result.energy[0]:.6g} to {result.energy[-1]:.6g}"
        errors = {"time": result.time_error, "space": result.space_error}
        if found := [f"{error:.1e} in {k}" for k, error in errors.items() if error is not None]:
            yield f"  estimated relative L¹ error at the end: {', '.join(found)}"
    elif isinstance(result, Geodesic):
        yield f"Geodesic, {verdict}: {result.iterations:,} iterations, {result.seconds:.3g} s"
        yield f"  distance: {result.distance:.6g} (squared: {result.distance**2:.6g})"
    elif isinstance(result, Control):
        yield f"Path, {verdict}: {result.iterations:,} iterations, {result.seconds:.3g} s"
        gap = "" if result.gap is None else f" (relative duality gap: {result.gap:.1e})"
        yield f"  cost: {result.cost:.6g}{gap}"
    if (frame_error := getattr(result, "frame_error", None)) is not None:
        yield f"  frame error: {frame_error:.2g} (estimated; relative, in L¹)"
    if result.converged and result.message:
        yield f"  {result.message}"
    first, last = (f"{mass:.6g}" for mass in result.mass[[0, -1]])
    yield f"  mass: {first}" + f" to {last}" * (first != last)
    if isinstance(result, Flow) and result.produced is not None:
        left = [
            f"{totals[-1]:.6g} by {wall}" for wall, totals in result.outflow.items() if totals.any()
        ]
        yield from [f"  outflow: {', '.join(left)}"] * bool(left)
        yield from [f"  produced: {result.produced[-1]:.6g}"] * bool(result.produced.any())
    yield f"{cells}; {result.times.size:,} frames"
    kinds = ("scheme", "discretization", "constraints", "prox", "splitter")
    first, *parts = (result.config.get(kind, {}).get("type", "none") for kind in ("solver", *kinds))
    used = ", ".join(part for part in parts if part != "none")
    yield (
        f"  method: {used}" if first == "none" else f"  method: {first}{f' ({used})' * bool(used)}"
    )
    yield from (f"  {note}" for note in notes)
