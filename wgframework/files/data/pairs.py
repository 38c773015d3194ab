"""Put the two ends of a geodesic, read from two files, on one grid."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from wgframework.arrays import Array
from wgframework.errors import InputError
from wgframework.files.data import images
from wgframework.files.data.reading import read_density_field
from wgframework.files.data.resample import as_shape, resample
from wgframework.files.text import File, read_bytes
from wgframework.geometry.grid import Grid

# The most cells along the longer side if a file is an image and no shape is given.
IMAGE_CELLS = 64


@attrs.frozen(eq=False)
class Pair:
    """Two densities on `grid`, whether either was an image, and lines for a summary."""

    start: Array
    end: Array
    grid: Grid
    has_image: bool
    notes: tuple[str, ...]


def read_pair(
    files: Sequence[File],
    shape: Sequence[int] | None = None,
    bounds: Any = None,
    **options: Any,
) -> Pair:
    """Each file fills `bounds` if given. Else it lies at its own coordinates, or if it has none
    is scaled to a longer side of 1 with square cells, and centred.

    A `shape` of one number gives the cells along the longer side.
    """
    fields = [read_density_field(file, **options) for file in files]
    is_image = [bool(images.SIGNATURE.match(read_bytes(file, 128))) for file in files]
    values = [np.atleast_1d(field.values.squeeze()) for field in fields]
    axes = values[0].ndim
    if values[1].ndim != axes:
        raise InputError(
            f"{files[0]} has shape {values[0].shape} and {files[1]} has shape {values[1].shape}; "
            "both need the same number of axes."
        )
    own = [np.array(f.bounds) if f.bounds and len(f.bounds) == axes else None for f in fields]
    if bounds is None:
        extents = _extents([v.shape for v in values], own, is_image)
    elif np.size(bounds) == 2 * axes:
        extents = [np.array(Grid(np.reshape(bounds, (-1, 2)), [2] * axes).bounds)] * 2
    else:
        raise InputError(
            f"bounds has {np.size(bounds)} numbers, but the files have {axes} axes. Give a low "
            "and a high end for each."
        )
    domain = np.stack([np.min(extents, axis=0)[:, 0], np.max(extents, axis=0)[:, 1]], axis=1)
    lengths = np.ptp(domain, axis=1)
    sizes = np.max(
        [lengths / np.ptp(e, axis=1) * v.shape for e, v in zip(extents, values, strict=True)], 0
    )
    notes = []
    if shape is None and any(is_image) and sizes.max() > IMAGE_CELLS:
        shape = [IMAGE_CELLS]
        notes.append(f"working size: {IMAGE_CELLS} cells on the longer side; --shape sets another")
    if shape is not None:
        sizes = sizes / sizes.max() * as_shape(shape)[0] if len(shape) == 1 else np.array(shape)
    grid = Grid(
        domain, np.maximum(np.rint(sizes), 1) if shape is None or len(shape) == 1 else shape
    )

    for k, label in enumerate(("start", "end")):
        note = f"{label}: {Path(files[k]).name}, {fields[k].note}"
        if values[k].shape != grid.shape:
            note += ", resampled"
        if np.abs(extents[k] - domain).max() > 1e-9 * lengths.min():
            note += ", padded with vacuum"
            values[k] = _placed(values[k], extents[k], grid)
        else:
            values[k] = resample(values[k], grid.shape)
        ignored = bounds is not None and own[k] is not None
        notes.insert(k, note + ", on the given bounds in place of its own" * ignored)
    return Pair(values[0], values[1], grid, any(is_image), tuple(notes))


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
    for axis, (low, high) in enumerate(grid.bounds):
        old = np.linspace(extent[axis, 0], extent[axis, 1], values.shape[axis] + 1)
        new = np.linspace(low, high, grid.shape[axis] + 1)
        edges = np.union1d(old, new)
        middles = (edges[:-1] + edges[1:]) / 2
        source = np.searchsorted(old, middles).clip(1, old.size - 1) - 1
        shares = np.diff(edges) / grid.spacing[axis] * ((old[0] < middles) & (middles < old[-1]))
        pieces = np.moveaxis(values, axis, -1)[..., source] * shares
        sums = np.add.reduceat(pieces, np.searchsorted(edges, new[:-1]), axis=-1)
        values = np.moveaxis(sums, -1, axis)
    return np.ascontiguousarray(values)
