"""A box of equal cells, and how values pass between it and finer or coarser ones."""

from functools import cached_property

import attrs
import numpy as np
from scipy import sparse

from wgframework.support.arrays import Array

# A lattice with at most this many cells on each axis is not halved.
_COARSEST = 8


@attrs.frozen
class Lattice:
    """Two or three axes, each of at least two cells."""

    shape: tuple[int, ...]
    lengths: tuple[float, ...]
    periodic: tuple[bool, ...]

    @cached_property
    def spacing(self) -> Array:
        """(axes,)."""
        return np.divide(self.lengths, self.shape)

    @property
    def squared_diameter(self) -> float:
        """The square of the box's diagonal."""
        return sum(length**2 for length in self.lengths)

    def levels(self) -> list["Lattice"]:
        """From the coarsest lattice to this one. Oblong cells are first merged into square ones."""
        if max(self.shape) <= _COARSEST:
            return [self]
        shape = np.array(self.shape)
        divisible = shape > 3
        finest = divisible & (self.spacing < 1.5 * self.spacing[divisible].min())
        halved = np.where(finest, (shape + 1) // 2, shape)
        return [*attrs.evolve(self, shape=tuple(halved.tolist())).levels(), self]

    def split(self) -> "Lattice":
        """With each cell halved along every axis."""
        return attrs.evolve(self, shape=tuple(2 * n for n in self.shape))

    def gathered(self, masses: Array) -> Array:
        """The masses of another lattice of this box, shared out by the cells' overlaps."""
        for axis, new in enumerate(self.shape):
            old = masses.shape[axis]
            if old != new:
                lines = np.moveaxis(masses, axis, 0)
                shared = _overlaps(old, new) @ lines.reshape(old, -1)
                masses = np.moveaxis(shared.reshape(new, *lines.shape[1:]), 0, axis)
        return np.ascontiguousarray(masses)

    def interpolated(self, values: Array) -> Array:
        """A function's values at these centres, from those on another lattice of this box."""
        for axis, new in enumerate(self.shape):
            if values.shape[axis] != new:
                lines = _resampled(np.moveaxis(values, axis, 0), new, self.periodic[axis])
                values = np.moveaxis(lines, 0, axis)
        return values


def _overlaps(old: int, new: int) -> sparse.csr_array:
    """(new, old): the share of each old cell that lies in each new one."""
    edges = np.union1d(np.arange(old + 1) * new, np.arange(new + 1) * old)
    cells = edges[:-1] // old, edges[:-1] // new
    return sparse.csr_array((np.diff(edges) / new, cells), shape=(new, old))


def _resampled(values: Array, new: int, circle: bool) -> Array:
    """Along the first axis, by the flatter of two parabolas, so that a kink stays sharp."""
    old = len(values)
    places = (np.arange(new) + 0.5) * old / new - 0.5
    left = np.floor(places).astype(int)
    bends = np.roll(values, 1, 0) - 2 * values + np.roll(values, -1, 0)
    if not circle:
        left = np.clip(left, 0, old - 2)
        bends[[0, -1]] = bends[[1, -2]] if old > 2 else 0.0
    following = np.roll(bends, -1, 0)
    bends = np.where(np.abs(bends) < np.abs(following), bends, following)
    share = (places - left).reshape(-1, *[1] * (values.ndim - 1))
    chord = (1 - share) * values[left % old] + share * values[(left + 1) % old]
    return chord - share * (1 - share) / 2 * bends[left % old]
