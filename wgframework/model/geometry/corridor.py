"""Some of a geometry's cells as a geometry of their own, with walls where the others were."""

import attrs
import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra

from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.coarsening import Blocks
from wgframework.model.geometry.graph import CellGraph
from wgframework.support.arrays import Array, Flags, Index


def widened(graph: CellGraph, cells: Flags, reach: int) -> Flags:
    """With all that lie within so many faces of them."""
    for _ in range(reach):
        cells = cells | cells[graph.neighbours].any(axis=0)
    return cells


@attrs.frozen(eq=False)
class Corridor:
    """Values go between a geometry and its `part` with their last axis over the cells.

    Attributes:
        kept: (n,), whether each of the whole's cells is in the part.
        nearest: (n,), the part's cell that is nearest to each.
    """

    part: Geometry
    kept: Flags
    nearest: Index

    @classmethod
    def of(cls, geometry: Geometry, kept: Flags) -> "Corridor | None":
        """None unless it has one piece in each piece of the whole."""
        graph, numbers = geometry.graph, np.cumsum(kept) - 1
        left, right, conductance = graph.faces()
        inner = kept[left] & kept[right]
        own = CellGraph.from_faces(
            graph.volumes[kept], numbers[left[inner]], numbers[right[inner]], conductance[inner]
        )
        pieces = {own.components.max(), np.unique(graph.components[kept]).size - 1}
        if pieces != {graph.components.max()}:
            return None
        ends = left.astype(np.int32), right.astype(np.int32)
        links = sparse.csr_array((np.ones(left.size), ends), (graph.size,) * 2)
        nearest = dijkstra(links, False, np.flatnonzero(kept), True, min_only=True)[2]
        coordinates = tuple(geometry.gather(x)[kept] for x in geometry.coordinates)
        return cls(Blocks(own, coordinates, None), kept, numbers[nearest])

    def reduced(self, values: Array) -> Array:
        """Those in the part."""
        return np.ascontiguousarray(values[..., self.kept])

    def spread(self, density: Array) -> Array:
        """With vacuum outside."""
        return np.ascontiguousarray(density[..., self.nearest] * self.kept)
