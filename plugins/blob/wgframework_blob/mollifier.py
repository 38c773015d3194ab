"""The cubic B-spline ζ on the grid's cells, which carries values between particles and cells."""

import math
from functools import cached_property

import attrs
import numpy as np
from numpy.typing import NDArray

import wgframework as wg

# The four cells that a particle reaches along an axis, counted from the last centre below it.
_REACH = np.arange(-1, 3)[:, None]


@attrs.frozen(eq=False)
class _Axis:
    """Each (4, N): the cells that the particles reach, ζ and ζ′ there, and −1 beyond a wall."""

    cells: NDArray[np.intp]
    values: wg.Array
    slopes: wg.Array
    signs: wg.Array

    @classmethod
    def at(cls, x: wg.Array, grid: wg.Grid, axis: int) -> "_Axis":
        count, spacing = grid.shape[axis], grid.spacing[axis]
        where = (x - grid.bounds[axis][0]) / spacing - 0.5
        below = np.floor(where)
        t = where - below
        s = 1 - t
        tt, ss = t * t, s * s
        values = np.array(
            [ss * s / 6, 2 / 3 - tt * (1 - t / 2), 2 / 3 - ss * (1 - s / 2), tt * t / 6]
        )
        slopes = np.array([-ss / 2, t * (1.5 * t - 2), s * (2 - 1.5 * s), tt / 2]) / spacing
        # The box and its mirror image, or its copy, repeat along the axis.
        own = np.arange(count)
        image, sign = (own, 1.0) if grid.periodic[axis] else (own[::-1], -1.0)
        reached = below.astype(int) % (2 * count) + _REACH
        cells = np.concatenate([own, image]).take(reached, mode="wrap")
        return cls(cells, values, slopes, np.repeat([1.0, sign], count).take(reached, mode="wrap"))


@attrs.frozen(eq=False)
class Mollifier:
    """ζ(xᵢ − y) for N particles xᵢ and the cell centres y, with mirror images beyond the walls."""

    grid: wg.Grid
    axes: tuple[_Axis, ...]

    @classmethod
    def at(cls, positions: wg.Array, grid: wg.Grid) -> "Mollifier":
        """For positions of shape (axes, N)."""
        return cls(grid, tuple(_Axis.at(x, grid, axis) for axis, x in enumerate(positions)))

    def spread(self, weights: wg.Array) -> wg.Array:
        """Σᵢ weightᵢ·ζ(xᵢ − y) in the cells. Its integral is the sum of the weights."""
        shares = weights / math.prod(self.grid.spacing)
        for axis in reversed(self.axes):
            shares = axis.values.reshape(4, *[1] * (shares.ndim - 1), -1) * shares
        total = np.bincount(self._cells.ravel(), shares.ravel(), math.prod(self.grid.shape))
        return np.asarray(total, dtype=float).reshape(self.grid.shape)

    def read(self, field: wg.Array) -> wg.Array:
        """(N,): ζ∗field at the particles."""
        return _contract(field.take(self._cells), [axis.values for axis in self.axes])

    def gradient(self, field: wg.Array) -> wg.Array:
        """(axes, N): ∇ζ∗field at the particles. Its normal component is zero at a wall."""
        near = field.take(self._cells)
        return np.array([self._along(axis, axis.slopes, near) for axis in self.axes])

    def read_vectors(self, field: wg.Array) -> wg.Array:
        """(axes, N): ζ∗field for a vector field, whose mirror image cancels it across a wall."""
        return np.array(
            [
                self._along(axis, axis.signs * axis.values, component.take(self._cells))
                for axis, component in zip(self.axes, field, strict=True)
            ]
        )

    def _along(self, chosen: _Axis, factor: wg.Array, near: wg.Array) -> wg.Array:
        return _contract(near, [factor if axis is chosen else axis.values for axis in self.axes])

    @cached_property
    def _cells(self) -> NDArray[np.intp]:
        """(4, …, 4, N): the flat index of each cell that a particle reaches."""
        cells = self.axes[0].cells
        for count, axis in zip(self.grid.shape[1:], self.axes[1:], strict=True):
            cells = cells[..., None, :] * count + axis.cells
        return cells


def _contract(near: wg.Array, factors: list[wg.Array]) -> wg.Array:
    for factor in factors:
        near = np.einsum("k...n,kn->...n", near, factor)
    return near
