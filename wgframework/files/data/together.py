"""Put densities from several files on one grid."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from wgframework.files.data import images
from wgframework.files.data.clouds import Samples, aligned, looks_like_samples, read_samples
from wgframework.files.data.columns import is_degrees
from wgframework.files.data.field import Field
from wgframework.files.data.reading import read_density_field
from wgframework.files.data.resample import as_shape, remap, resample
from wgframework.files.spelling import reworded
from wgframework.files.text import File, read_bytes
from wgframework.model.geometry.grid import Grid
from wgframework.model.geometry.samples import from_samples, grid_for
from wgframework.support.arrays import Array
from wgframework.support.errors import InputError
from wgframework.support.limits import require_memory

# Uneven cells are averaged onto equal ones so many times finer than the narrowest, but at most so
# many along an axis, by the number of axes.
_FINER, _MOST_EVEN_CELLS = 4, {1: 2**18, 2: 512, 3: 96}
# A file's values are held as they were read, and on the common grid.
_COPIES = 2


@attrs.frozen(eq=False)
class Densities:
    """One density a file on `grid`, whether any was an image, and lines for a summary.

    `clouds` are the samples that the densities are histograms of, if any.
    """

    values: list[Array]
    grid: Grid
    has_image: bool
    notes: tuple[str, ...]
    clouds: tuple[Samples, ...] = ()


def read_clouds(
    files: Sequence[File], columns: Sequence[Sequence[str]] | None, **options: Any
) -> tuple[list[Samples], list[str]]:
    """Files of samples with the same axes, and a note on each.

    `columns` are one choice for all files, or one for each, which then match by position.
    """
    choices: Sequence[Any] = columns or [None]
    if len(choices) not in (1, len(files)):
        raise InputError(
            f"--columns is given {len(choices)} times for {len(files)} files. Give it once, or "
            "once for each."
        )
    clouds = [
        read_samples(file, columns=choices[k % len(choices)], **options)
        for k, file in enumerate(files)
    ]
    _same_axes(files, [len(cloud.columns) for cloud in clouds])
    notes = []
    for k, label in enumerate(_labels(files)):
        own = clouds[k].columns
        with reworded(place=f"{files[k]}: "):
            clouds[k] = clouds[k] if columns else aligned(clouds[k], clouds[0])
        matched = "; matched to the first file's by name" * (clouds[k].columns != own)
        notes.append(f"{label}{Path(files[k]).name}, {clouds[k].note}{matched}")
    if any(map(is_degrees, clouds[0].columns)):
        notes.append("degrees are taken as lengths in a plane")
    return clouds, notes


def histograms(
    files: Sequence[File], clouds: Sequence[Samples], shape: Sequence[int] | None, bounds: Any
) -> Densities:
    """Samples as densities of mass 1. Bounds and cells that are not given are chosen."""
    grid = grid_for([cloud.points for cloud in clouds])
    domain = np.array(grid.bounds) if bounds is None else _domain(bounds, len(grid.shape))
    grid = _grid(domain, np.ptp(domain, axis=1) / grid.spacing, shape)
    values = []
    for file, cloud in zip(files, clouds, strict=True):
        with reworded(place=f"{file}: "):
            values.append(from_samples(cloud.points, grid, cloud.weights))
    note = f"a cell is {' × '.join(f'{width:.3g}' for width in grid.spacing)}"
    return Densities(values, grid, False, (note,), tuple(clouds))


def read_together(
    files: Sequence[File],
    shape: Sequence[int] | None = None,
    bounds: Any = None,
    image_cells: int | None = None,
    **options: Any,
) -> Densities:
    """Each file fills `bounds` if given. Else it lies at its own coordinates, or if it has none
    is scaled to a longer side of 1 with square cells, and centred.

    A `shape` of one number gives the cells along the longer side. With none, and an image among
    the files, that side has at most `image_cells`.
    """
    is_image = [bool(images.SIGNATURE.match(read_bytes(file, 128))) for file in files]
    of_tables = {key: options.get(key) for key in ("decimal", "sheet")}
    for file, image in zip(files, is_image, strict=True):
        unsaid = not image and options.get("layout") is None
        if unsaid and looks_like_samples(file, options.get("variable"), **of_tables):
            raise InputError(
                f"{file} looks like a list of points, not like a density's value in each cell. "
                "Pass --samples to bin the points, or layout='matrix' if it is a density."
            )
    fields = _fields(files, options)
    values = [np.atleast_1d(field.values.squeeze()) for field in fields]
    axes = _same_axes(files, [v.ndim for v in values])
    own = [np.array(f.bounds) if f.bounds and len(f.bounds) == axes else None for f in fields]
    if bounds is None:
        extents = _extents([v.shape for v in values], own, is_image)
    else:
        extents = [_domain(bounds, axes)] * len(files)
    domain = np.stack([np.min(extents, axis=0)[:, 0], np.max(extents, axis=0)[:, 1]], axis=1)
    lengths = np.ptp(domain, axis=1)
    cells = [
        _even_cells(f.edges) if f.edges else v.shape for f, v in zip(fields, values, strict=True)
    ]
    sizes = np.max(
        [lengths / np.ptp(e, axis=1) * n for e, n in zip(extents, cells, strict=True)], 0
    )
    notes = []
    if shape is None and any(is_image) and image_cells and sizes.max() > image_cells:
        shape = [image_cells]
        notes.append(
            f"working size: {image_cells} cells on the longer side; --shape sets another, and "
            "--shape full the images' own"
        )
    grid = _grid(domain, sizes, shape)

    for k, label in enumerate(_labels(files)):
        note = f"{label}{Path(files[k]).name}, {fields[k].note}"
        if values[k].shape != grid.shape:
            note += ", resampled"
        is_padded, edges = np.abs(extents[k] - domain).max() > 1e-9 * lengths.min(), fields[k].edges
        note += " from its uneven cells" * bool(edges) + ", padded with vacuum" * bool(is_padded)
        if is_padded or edges:
            values[k] = _placed(values[k], edges, extents[k], grid)
        else:
            values[k] = resample(values[k], grid.shape)
        ignored = bounds is not None and own[k] is not None
        notes.insert(k, note + ", on the given bounds in place of its own" * ignored)
    return Densities(values, grid, any(is_image), tuple(notes))


def _fields(files: Sequence[File], options: dict[str, Any]) -> list[Field]:
    fields: list[Field] = []
    for file in files:
        fields.append(read_density_field(file, uneven=True, **options))
        if fields[-1].origin:
            raise InputError(
                f"{file} is a result on a {fields[-1].origin}, and its values fill no box. In "
                "Python, pass wg.load(file).density[-1] and .geometry to wg.distance."
            )
        held = _COPIES * fields[-1].values.nbytes * len(files)
        require_memory(held, f"Reading {len(files):,} files like {file}", "Use fewer, or smaller.")
    return fields


def _even_cells(edges: Sequence[Array]) -> Array:
    """How many equal cells along each axis resolve the narrowest of these, within a limit."""
    wanted = [np.ptp(ends) / np.diff(ends).min() for ends in edges]
    most = _MOST_EVEN_CELLS[len(edges)]
    given = [ends.size - 1 for ends in edges]
    return np.maximum(np.minimum(_FINER * np.array(wanted), most), given)


def _labels(files: Sequence[File]) -> Sequence[str]:
    return ("start: ", "end: ") if len(files) == 2 else [""] * len(files)


def _same_axes(files: Sequence[File], counts: list[int]) -> int:
    for file, axes in zip(files, counts, strict=True):
        if axes != counts[0]:
            raise InputError(
                f"{files[0]} has {counts[0]} axes and {file} has {axes}; all need the same number "
                "of axes."
            )
    return counts[0]


def _domain(bounds: Any, axes: int) -> Array:
    if np.size(bounds) != 2 * axes:
        raise InputError(
            f"bounds has {np.size(bounds)} numbers, but the files have {axes} axes. Give a low "
            "and a high end for each."
        )
    return np.array(Grid(np.reshape(bounds, (-1, 2)), [2] * axes).bounds)


def _grid(domain: Array, sizes: Array, shape: Sequence[int] | None) -> Grid:
    """With about `sizes` cells, or their proportions if `shape` is one number, or `shape`."""
    if shape is not None and len(shape) > 1:
        return Grid(domain, shape)
    if shape is not None:
        sizes = sizes / sizes.max() * as_shape(shape)[0]
    return Grid(domain, np.maximum(np.rint(sizes), 1))


def _extents(
    shapes: list[tuple[int, ...]], own: list[Array | None], is_image: list[bool]
) -> list[Array]:
    """Where each file lies, as (axes, 2). One without coordinates goes where the other is."""
    sides = [np.divide(shape, max(shape)) for shape in shapes]
    known = next((extent for extent in own if extent is not None), None)
    frame = np.outer(np.max(sides, axis=0), [0.0, 1.0]) if known is None else known
    extents = []
    for side, extent, image in zip(sides, own, is_image, strict=True):
        if extent is None and known is not None and not image:
            extent = known
        elif extent is None:
            half = side * np.min(np.ptp(frame, axis=1) / side) / 2
            extent = frame.mean(axis=1)[:, None] + np.outer(half, [-1, 1])
        extents.append(extent)
    return extents


def _placed(values: Array, edges: Sequence[Array] | None, extent: Array, grid: Grid) -> Array:
    """The cell averages on the grid of what is `values` on `extent` and zero around it.

    The values' cells are equal, or in the proportions of `edges`.
    """
    for axis, new in enumerate(grid.edges):
        ends = edges[axis] if edges else np.arange(values.shape[axis] + 1)
        old = np.interp(ends, ends[[0, -1]], extent[axis])
        padded = np.pad(values, [(int(k == axis),) * 2 for k in range(values.ndim)])
        values = remap(padded, axis, np.r_[-np.inf, old, np.inf], new)
    return np.ascontiguousarray(values)
