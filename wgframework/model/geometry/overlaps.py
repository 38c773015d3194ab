"""Means over the cells of another box with the same walls, from the cells' overlaps."""

from collections.abc import Sequence

import numpy as np

from wgframework.support.arrays import Array, Flags


def averaged(values: Array, edges: Sequence[Array], others: Sequence[Array]) -> Array:
    """Values between some edges on each axis, as means between other edges."""
    for axis, (own, other) in enumerate(zip(edges, others, strict=True)):
        cuts = np.union1d(own, other.clip(own[0], own[-1]))
        cells = np.searchsorted(own, cuts[:-1], side="right") - 1
        parts = np.moveaxis(values, axis, -1)[..., cells] * np.diff(cuts)
        sums = np.add.reduceat(parts, np.searchsorted(cuts, other[:-1].clip(own[0])), axis=-1)
        values = np.moveaxis(sums / np.diff(other), -1, axis)
    return values


def carried_mask(mask: Flags, edges: Sequence[Array], others: Sequence[Array]) -> Flags:
    """Each wider cell follows the greater part of it, but a thin wall or channel is kept."""
    from scipy import ndimage

    def holds_thin(region: Flags) -> Flags:
        padded = np.pad(region, 2, "edge")
        thick = ndimage.binary_opening(padded, np.ones([2] * region.ndim, dtype=bool))
        # A staircase has single cells that stand out of it.
        thin = padded & ~ndimage.binary_dilation(thick, np.ones([3] * region.ndim, dtype=bool))
        thin = padded & ~thick & ndimage.binary_dilation(thin, np.ones([3] * region.ndim, bool))
        return averaged(thin[(slice(2, -2),) * region.ndim].astype(float), edges, others) > 1e-9

    is_open = averaged(mask.astype(float), edges, others) > 0.5 + 1e-9
    return (is_open | holds_thin(mask)) & ~holds_thin(~mask)
