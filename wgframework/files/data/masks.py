"""Read masks, and refuse cells too coarse for their walls and passages."""

from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from wgframework.files.data import passages
from wgframework.files.data.field import Field, Options
from wgframework.files.data.reading import Shape, edges_of, fitted, read_whole
from wgframework.files.data.resample import resample
from wgframework.files.text import File
from wgframework.model.geometry.rectilinear import Rectilinear
from wgframework.support.errors import InputError

# A larger mask is brought down to so many pixels before its paths are measured.
_MOST_PIXELS = 2**22
_HALF = 0.5 - 1e-12

Mask = NDArray[np.bool_]


def read_mask(file: File, *, shape: Shape = None, **options: Any) -> Mask:
    """True where mass may be: an image's bright (or dark) parts, or an array's non-zero cells.

    After resampling, a cell is inside if at least half of it is. The keywords are those of
    `read_density`.
    """
    return read_mask_field(file, shape=shape, **options).values != 0


def read_mask_field(
    file: File, *, shape: Shape = None, grid: Rectilinear | None = None, **options: Any
) -> Field:
    """As `read_mask`, but as ones and zeros, with the file's bounds and the note."""
    field, is_image = read_whole(file, Options(**options), grid is not None)
    low, high = field.values.min(), field.values.max()
    if is_image:
        # Halfway between the extremes, so that any two shades make a mask.
        inside = field.values > ((low + high) / 2 if high > low else 0)
    else:
        inside = field.values != 0
        if low < 0 or (field.values[inside] != high).any():
            raise InputError(
                f"{file} holds {np.unique(field.values).size} different values from {low:g} to "
                f"{high:g}. Write a mask as 1 where mass may be and 0 elsewhere."
            )
    share = fitted(attrs.evolve(field, values=inside.astype(np.float64)), shape, file, grid)
    mask = share.values >= _HALF
    if not mask.any():
        raise InputError(f"{file} has no cell inside ({field.note}). Mark where mass may be.")
    if not np.isin(share.values, (0, 1)).all():
        fine = inside if inside.ndim == mask.ndim else inside.squeeze()
        if grid is None:
            _require_resolved(fine, mask, file)
        else:
            ends = zip(edges_of(field), grid.edges, strict=True)
            places = [np.interp((e[1:] + e[:-1]) / 2, new, np.arange(new.size)) for e, new in ends]
            if fault := passages.fault(fine, mask, places):
                raise InputError(
                    f"Averaging {file} over the grid's cells {fault}. Take the grid from the "
                    "file, with wg.read_grid."
                )
    return attrs.evolve(share, values=mask.astype(np.float64))


def _require_resolved(inside: Mask, mask: Mask, file: File) -> None:
    fine = inside
    if inside.size > max(_MOST_PIXELS, 4 * mask.size):
        scale = (max(_MOST_PIXELS, 4 * mask.size) / inside.size) ** (1 / inside.ndim)
        fine = resample(inside, [max(int(n * scale), 1) for n in inside.shape]) >= _HALF

    def fault(coarse: Mask) -> str:
        places = [
            (np.arange(n) + 0.5) * m / n for n, m in zip(fine.shape, coarse.shape, strict=True)
        ]
        return passages.fault(fine, coarse, places)

    if not (found := fault(mask)):
        return
    enough = mask.shape
    while enough != inside.shape:
        enough = tuple(min(2 * m, n) for m, n in zip(enough, inside.shape, strict=True))
        if not fault(resample(inside, enough) >= _HALF):
            break
    raise InputError(
        f"Resampling {file} to {list(mask.shape)} cells {found}, so mass would take another way. "
        f"Use shape = {list(enough)}, which keeps them all, or draw walls and passages wider than "
        "a cell."
    )
