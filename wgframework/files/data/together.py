"""Put densities from several files on one grid."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from wgframework.files.data import images
from wgframework.files.data.clouds import looks_like_samples, read_samples
from wgframework.files.data.reading import read_density_field
from wgframework.files.data.resample import as_shape, remap, resample
from wgframework.files.spelling import reworded
from wgframework.files.text import File, read_bytes
from wgframework.model.geometry.grid import Grid
from wgframework.model.geometry.samples import from_samples, grid_for
from wgframework.support.arrays import Array
from wgframework.support.errors import InputError


@attrs.frozen(eq=False)
class Densities:
    """One density a file on `grid`, whether any was an image, and lines for a summary."""

    values: list[Array]
    grid: Grid
    has_image: bool
    notes: tuple[str, ...]


def read_clouds(
    files: Sequence[File],
    shape: Sequence[int] | None,
    bounds: Any,
    variable: str | None = None,
    **options: Any,
) -> Densities:
    """Files of samples as histograms of mass 1. Bounds and cells that are not given are chosen."""
    clouds = [read_samples(file, variable, **options) for file in files]
    axes = _same_axes(files, [points.shape[1] for points, _ in clouds])
    grid = grid_for([points for points, _ in clouds])
    domain = np.array(grid.bounds) if bounds is None else _domain(bounds, axes)
    grid = _grid(domain, np.ptp(domain, axis=1) / grid.spacing, shape)
    values, notes = [], []
    for label, file, (points, weights) in zip(_labels(files), files, clouds, strict=True):
        with reworded(place=f"{file}: "):
            values.append(from_samples(points, grid, weights))
        kind = "samples" if weights is None else "weighted samples"
        notes.append(f"{label}{Path(file).name}, {len(points):,} {kind}")
    return Densities(values, grid, False, tuple(notes))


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
    fields = [read_density_field(file, **options) for file in files]
    values = [np.atleast_1d(field.values.squeeze()) for field in fields]
    axes = _same_axes(files, [v.ndim for v in values])
    own = [np.array(f.bounds) if f.bounds and len(f.bounds) == axes else None for f in fields]
    if bounds is None:
        extents = _extents([v.shape for v in values], own, is_image)
    else:
        extents = [_domain(bounds, axes)] * len(files)
    domain = np.stack([np.min(extents, axis=0)[:, 0], np.max(extents, axis=0)[:, 1]], axis=1)
    lengths = np.ptp(domain, axis=1)
    sizes = np.max(
        [lengths / np.ptp(e, axis=1) * v.shape for e, v in zip(extents, values, strict=True)], 0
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
        if np.abs(extents[k] - domain).max() > 1e-9 * lengths.min():
            note += ", padded with vacuum"
            values[k] = _placed(values[k], extents[k], grid)
        else:
            values[k] = resample(values[k], grid.shape)
        ignored = bounds is not None and own[k] is not None
        notes.insert(k, note + ", on the given bounds in place of its own" * ignored)
    return Densities(values, grid, any(is_image), tuple(notes))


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


def _placed(values: Array, extent: Array, grid: Grid) -> Array:
    """The cell averages on the grid of what is `values` on `extent` and zero around it."""
    for axis, new in enumerate(grid.edges):
        old = np.linspace(extent[axis, 0], extent[axis, 1], values.shape[axis] + 1)
        padded = np.pad(values, [(int(k == axis),) * 2 for k in range(values.ndim)])
        values = remap(padded, axis, np.r_[-np.inf, old, np.inf], new)
    return np.ascontiguousarray(values)
