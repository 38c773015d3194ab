"""A grid with cells half as wide, and values carried to it and back."""

from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.grid import Grid
from wgframework.model.geometry.rectilinear import Rectilinear
from wgframework.model.geometry.uneven import RadialGrid, UnevenGrid
from wgframework.support.arrays import Array, Flags

# Cubic interpolation to a quarter of a cell ahead of the second of four points, and to the middle.
_QUARTER, _MIDDLE = np.array([-7, 105, 35, -5]) / 128, np.array([-1, 9, 9, -1]) / 16


def base_of(geometry: Geometry) -> Geometry | None:
    """The geometry of one species, if this one stacks copies of its `base` along axis 0."""
    base = getattr(geometry, "base", None)
    return base if isinstance(base, Geometry) and base.shape == geometry.shape[1:] else None


def species_peaks(cells: Array, geometry: Geometry) -> Array:
    """(n,): for each cell the peak of its own species. One that is absent has the largest, or 1."""
    count = 1 if base_of(geometry) is None else geometry.shape[0]
    peaks = cells.reshape(count, -1).max(axis=1, keepdims=True)
    peaks = np.where(peaks > 0, peaks, peaks.max() or 1.0)
    return np.broadcast_to(peaks, (count, cells.size // count)).reshape(-1)


@attrs.frozen(eq=False)
class Refinement:
    """`fine` is the geometry with each of `grid`'s cells halved along each axis.

    Values are those at the cells' centres. An array's last axes are the grid's.
    """

    grid: Rectilinear
    fine: Geometry

    @classmethod
    def of(cls, geometry: Geometry) -> "Refinement | None":
        """For a grid, or for species on one; else None."""
        grid = base_of(geometry) or geometry
        if not (isinstance(grid, Grid | UnevenGrid | RadialGrid) and attrs.has(type(geometry))):
            return None
        fine = _halved(grid)
        if grid.mask is not None:  # its steps are two cells high, but stand for the same wall
            vars(fine)["_wall_shares"] = np.array([_doubled(side) for side in grid._wall_shares])
        return cls(grid, fine if grid is geometry else attrs.evolve(geometry, base=fine))  # type: ignore[misc]

    def refined(self, values: Array) -> Array:
        """A density on the fine cells. At a jump it makes no new extremum."""

        def halve(near: list[Array]) -> Array:
            low, high = np.minimum.reduce(near[1:4]), np.maximum.reduce(near[1:4])
            return np.clip(_halves(near), _repeated(low), _repeated(high))

        halved = self._along_axes(values, self.grid.mask, halve, _repeated)
        return np.maximum(halved, 0.0)

    def refined_field(self, values: Array) -> Array:
        """A smooth field of either sign, such as a potential, on the fine cells."""
        return self._along_axes(values, self.grid.mask, _halves, _repeated)

    def coarsened(self, values: Array) -> Array:
        """Back on the grid's own cells."""

        def merge(near: list[Array]) -> Array:
            middle = np.tensordot(_MIDDLE, [shifted[::2] for shifted in near[1:]], 1)
            return np.maximum(middle, 0.0)

        mask = None if self.grid.mask is None else _doubled(self.grid.mask)
        return self._along_axes(values, mask, merge, lambda mask: mask[::2])

    def _along_axes(
        self,
        values: Array,
        mask: Flags | None,
        change: Callable[[list[Array]], Array],
        change_mask: Callable[[Any], Any],
    ) -> Array:
        inside = np.broadcast_to(True if mask is None else mask, values.shape)
        for axis, periodic in enumerate(self.grid.periodic, values.ndim - len(self.grid.shape)):
            values, inside = values.swapaxes(0, axis), inside.swapaxes(0, axis)
            near = _neighbours(values, inside, periodic)
            values, inside = change(near), change_mask(inside)
            values, inside = (values * inside).swapaxes(0, axis), inside.swapaxes(0, axis)
        return np.ascontiguousarray(values)


def _halved(grid: Grid | UnevenGrid | RadialGrid) -> Geometry:
    def carried(value: Any) -> Any:
        if not isinstance(value, np.ndarray | tuple):
            return value
        whole = isinstance(value, np.ndarray) and value.shape == grid.shape
        if whole or len(value) != len(grid.shape):
            return _doubled(np.asarray(value))
        return tuple(map(carried, value))

    conductivity = carried(grid.conductivity)
    if isinstance(grid, RadialGrid):
        return attrs.evolve(grid, cells=2 * grid.cells, conductivity=conductivity)
    fields: dict[str, Any] = {"mask": carried(grid.mask), "conductivity": conductivity}
    if isinstance(grid, Grid):
        return attrs.evolve(grid, shape=[2 * n for n in grid.shape], **fields)
    return attrs.evolve(
        grid,
        edges=[np.sort(np.r_[pair]) for pair in zip(grid.edges, grid.axes, strict=True)],
        **fields,
    )


def _halves(near: list[Array]) -> Array:
    halves = [np.tensordot(_QUARTER, side, 1) for side in (near[3::-1], near[1:])]
    return np.stack(halves, axis=1).reshape(-1, *near[0].shape[1:])


def _repeated(values: Array) -> Array:
    return values.repeat(2, 0)


def _doubled(mask: Any) -> Any:
    for axis in range(mask.ndim):
        mask = mask.repeat(2, axis)
    return mask


def _neighbours(values: Array, inside: Flags, periodic: bool) -> list[Array]:
    """The values from two cells back to two ahead on axis 0.

    Beyond a wall or an obstacle they are continued in a straight line.
    """
    open_ahead = inside & np.roll(inside, -1, 0)
    open_ahead[-1] &= periodic
    is_open = {1: open_ahead, -1: np.roll(open_ahead, 1, 0)}
    one = {s: np.where(is_open[s], np.roll(values, -s, 0), values) for s in (-1, 1)}
    one = {s: np.where(is_open[s], one[s], 2 * values - one[-s]) for s in (-1, 1)}
    beyond = {s: 2 * one[s] - values for s in (-1, 1)}
    two = {s: np.where(is_open[s], np.roll(one[s], -s, 0), beyond[s]) for s in (-1, 1)}
    return [two[-1], one[-1], values, one[1], two[1]]
