"""Change the number of cells over a fixed domain, conserving mass."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from wgframework.files.data.field import require_size
from wgframework.support.arrays import Array, as_array, count
from wgframework.support.errors import InputError


def as_shape(shape: int | Sequence[int]) -> tuple[int, ...]:
    """A checked tuple of cell counts; a single number means one axis."""
    sizes = tuple(count(n, "A size in shape") for n in np.array(shape, dtype=object).ravel())
    require_size(sizes, f"The shape {sizes}")
    return sizes


def _resample_axis(values: Array, axis: int, new: int) -> Array:
    old = values.shape[axis]
    # In units of 1/(old·new) of the domain, every edge is a whole number and overlaps are exact.
    edges = np.union1d(np.arange(old + 1) * new, np.arange(new + 1) * old)
    pieces = np.moveaxis(values, axis, -1)[..., edges[:-1] // new]
    pieces *= np.diff(edges) / old
    first_piece = np.searchsorted(edges, np.arange(new) * old)
    return np.moveaxis(np.add.reduceat(pieces, first_piece, axis=-1), -1, axis)


def resample(values: ArrayLike, shape: int | Sequence[int]) -> Array:
    """The averages, over `shape` equal cells, of the function that is `values` on its own cells.

    new[j] = Σᵢ old[i]·|cell i ∩ cell j| / |cell j|. The domain is the same, so the mean is kept,
    and with it the mass. Vacuum stays exactly zero and nothing becomes negative.
    """
    result, sizes = as_array(values, "The array to resample"), as_shape(shape)
    if result.ndim != len(sizes) or result.size == 0:
        raise InputError(
            f"Values of shape {result.shape} cannot be resampled to {sizes}. Give one size for "
            "each axis, and at least one value."
        )
    # Shrinking first keeps the arrays on the way small.
    for axis in np.argsort(np.divide(sizes, result.shape)):
        if sizes[axis] != result.shape[axis]:
            result = _resample_axis(result, int(axis), sizes[axis])
    return np.ascontiguousarray(result)


def remap(values: Array, axis: int, old: Array, new: Array) -> Array:
    """As `resample` along one axis, between cells with any edges. The old must cover the new."""
    edges = np.union1d(old[(old > new[0]) & (old < new[-1])], new)
    pieces = np.moveaxis(values, axis, -1)[..., old.searchsorted(edges[:-1], side="right") - 1]
    sums = np.add.reduceat(pieces * np.diff(edges), edges.searchsorted(new[:-1]), axis=-1)
    return np.moveaxis(sums / np.diff(new), -1, axis)
