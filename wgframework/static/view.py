"""A grid as the static solver sees it: masses of 1, on only the axes that have several cells."""

import attrs
import numpy as np

from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.grid import Grid
from wgframework.static.lattice import Lattice
from wgframework.support.arrays import Array


def unfit(geometry: Geometry) -> str | None:
    """What keeps a geometry from being a box, whose axes may be periodic; None if nothing does."""
    if not isinstance(geometry, Grid):
        return f"a {type(geometry).__name__} is no Grid"
    if geometry.mask is not None and not geometry.mask.all():
        return "the grid has obstacles"
    if geometry.conductivity is not None:
        return "the grid has a conductivity"
    return None


@attrs.frozen(eq=False)
class View:
    """Lengths are in units of the finest spacing."""

    grid: Grid

    @property
    def axes(self) -> list[int]:
        """The grid's axes along which mass can move. The ascent wants the finest first."""
        moving = [axis for axis, n in enumerate(self.grid.shape) if n > 1]
        return sorted(moving, key=lambda axis: round(np.log2(self.grid.spacing[axis] / self.unit)))

    @property
    def unit(self) -> float:
        """The finest spacing."""
        return min(h for h, n in zip(self.grid.spacing, self.grid.shape, strict=True) if n > 1)

    @property
    def lattice(self) -> Lattice:
        """The cells."""
        shape = tuple(self.grid.shape[axis] for axis in self.axes)
        lengths = (self.grid.shape[a] * self.grid.spacing[a] / self.unit for a in self.axes)
        return Lattice(shape, tuple(lengths), tuple(bool(self.grid.periodic[a]) for a in self.axes))

    def masses(self, density: Array) -> Array:
        """A density as masses that add up to 1."""
        ordered = np.moveaxis(density, self.axes, range(len(self.axes)))
        return np.ascontiguousarray(ordered.reshape(self.lattice.shape) / density.sum())

    def on_grid(self, values: Array) -> Array:
        """Values whose last axes are the lattice's, with the grid's in their place."""
        leading = values.ndim - len(self.axes)
        order = *range(leading), *(leading + np.argsort(self.axes))
        ordered = np.ascontiguousarray(values.transpose(order))
        return ordered.reshape(*values.shape[:leading], *self.grid.shape)

    def vectors(self, cells: Array) -> Array:
        """(count, moving axes, …) in cells, as (count, axes, *shape) in the grid's lengths."""
        grid, cells = self.grid, self.on_grid(cells)
        for k, axis in enumerate(self.axes):
            cells[:, k] *= grid.spacing[axis]
        if self.axes == list(range(len(grid.shape))):
            return cells
        vectors = np.zeros((len(cells), len(grid.shape), *grid.shape))
        vectors[:, self.axes] = cells
        return vectors
