"""A grid's cells merged in twos along each axis, but never across a wall."""

from functools import cached_property

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.graph import CellGraph
from wgframework.model.geometry.grid import Grid
from wgframework.model.geometry.rectilinear import Rectilinear
from wgframework.model.geometry.refinement import base_of
from wgframework.support.arrays import Array, Index


@attrs.frozen(eq=False)
class Blocks(Geometry):
    """Cells made from another geometry's, with their `places` (axes, n) in a lattice, if any."""

    graph: CellGraph
    coordinates: tuple[Array, ...]
    places: Index | None

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.graph.size,)


@attrs.frozen(eq=False)
class Coarsening:
    """Values go between a geometry and its coarse `part` with their last axis over the cells.

    Attributes:
        places: (axes, n), of the fine cells in their lattice.
        groups: (n,), the coarse cell of each.
    """

    fine: Geometry
    part: Geometry
    places: Index
    groups: Index

    @classmethod
    def of(cls, geometry: Geometry, fewest: int) -> "Coarsening | None":
        """For a grid or species on one, if its longest axis keeps at least the `fewest` cells."""
        places = _places(geometry)
        if places is None or places.max() + 1 < 2 * fewest:
            return None
        halved = places // 2
        is_even = not any(n % 2 for n in geometry.shape)
        is_plain = geometry.spectrum is not None and geometry.without_conductivity is geometry
        if type(geometry) is Grid and is_plain and is_even:
            box = attrs.evolve(geometry, shape=[n // 2 for n in geometry.shape])
            return cls(geometry, box, places, np.ravel_multi_index(tuple(halved), box.shape))
        groups = _connected_within(geometry.graph, halved)
        return cls(geometry, _blocks(geometry, groups, halved), places, groups)

    @cached_property
    def _averaging(self) -> sparse.csr_array:
        shares = self.fine.graph.volumes / self.part.graph.volumes[self.groups]
        return sparse.csr_array((shares, (self.groups, np.arange(self.groups.size))))

    def reduced(self, values: Array) -> Array:
        """The means over the coarse cells."""
        return np.ascontiguousarray((self._averaging @ values.T).T)

    def spread(self, density: Array) -> Array:
        """The same in all parts of a coarse cell."""
        return density[..., self.groups]

    def finer(self, values: Array) -> Array:
        """By linear interpolation, which is a mean with the neighbours along each axis in turn."""
        fine, neighbours = self.spread(values), self.fine.graph.neighbours
        for along in self.places:
            slots = [np.where(along[k] != along, k, np.arange(k.size)) for k in neighbours]
            near = [k for k in slots if (k != np.arange(k.size)).any()]
            fine = fine + sum(fine[..., k] - fine for k in near) / 4
        return np.ascontiguousarray(fine)


def _places(geometry: Geometry) -> Index | None:
    if isinstance(geometry, Blocks):
        return geometry.places
    grid = base_of(geometry) or geometry
    if not isinstance(grid, Rectilinear):
        return None
    return geometry.gather(np.indices(geometry.shape)[-len(grid.shape) :]).astype(np.intp)  # type: ignore[arg-type]


def _connected_within(graph: CellGraph, blocks: Index) -> Index:
    """The number of each cell's connected part of its block."""
    left, right, _ = graph.faces()
    inner = (blocks[:, left] == blocks[:, right]).all(axis=0)
    links = sparse.coo_array((np.ones(inner.sum()), (left[inner], right[inner])), (graph.size,) * 2)
    return connected_components(links, directed=False)[1].astype(np.intp)


def _blocks(geometry: Geometry, groups: Index, halved: Index) -> Blocks:
    """Their centres are twice as far apart, so a face has half its parts' conductance."""
    graph, count = geometry.graph, int(groups.max()) + 1
    left, right, conductance = graph.faces()
    ends = np.sort([groups[left], groups[right]], axis=0)
    outer = ends[0] != ends[1]
    faces = sparse.csr_array((conductance[outer] / 2, ends[:, outer]), (count, count)).tocoo()
    volumes = np.bincount(groups, graph.volumes)
    centres = (
        np.bincount(groups, geometry.gather(x) * graph.volumes) / volumes
        for x in geometry.coordinates
    )
    places = halved[:, np.unique(groups, return_index=True)[1]]
    merged = CellGraph.from_faces(volumes, faces.row, faces.col, faces.data)
    return Blocks(merged, tuple(centres), places)
