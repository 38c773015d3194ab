"""What all triangulated geometries share."""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

import wgframework as wg
from wgframework_meshes import drawing, topology
from wgframework_meshes.convolution import convolution_through_grid
from wgframework_meshes.inputs import Index
from wgframework_meshes.triangulation import Triangulation

# The mean anisotropy up to which a geodesic draws no warning.
_REGULAR = 0.01


class Surface(wg.Geometry):
    """A triangulated surface or planar domain. Each vertex's cell is its Voronoi region."""

    @property
    @abstractmethod
    def _mesh(self) -> Triangulation: ...

    @property
    def vertices(self) -> wg.Array:
        """(n, 2) in the plane, else (n, 3): where the values of a density lie."""
        return self._mesh.vertices

    @property
    def elements(self) -> Index:
        """(m, 3), the triangles between `vertices`."""
        return self._mesh.triangles

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.vertices),)

    @property
    def coordinates(self) -> tuple[wg.Array, ...]:
        return tuple(self.vertices.T)

    @property
    def graph(self) -> wg.CellGraph:
        return self._mesh.graph

    def boundaries(self) -> dict[str, wg.Wall]:
        """The one wall "boundary", unless the surface is closed."""
        outer = self._outer_sides()
        return {"boundary": self._wall(outer)} if outer.size else {}

    def _outer_sides(self) -> Index:
        keys = np.sort(topology.sides(self.elements), axis=1) @ [len(self.vertices), 1]
        _, first, counts = np.unique(keys, return_index=True, return_counts=True)
        return first[counts == 1]

    def _wall(self, outer: Index) -> wg.Wall:
        """Half of each of these sides for each end."""
        sides = topology.sides(self.elements)
        ends = self.vertices[sides[outer]]
        along = ends[:, 1] - ends[:, 0]
        lengths = np.linalg.norm(along, axis=1)
        normals = ends[:, 0] - self.vertices[self.elements[outer // 3]].mean(axis=1)
        normals -= along * (np.sum(normals * along, axis=1) / lengths**2)[:, None]
        normals /= np.linalg.norm(normals, axis=1, keepdims=True)
        cells, areas = sides[outer].ravel(), np.repeat(lengths / 2, 2)
        # A vertex lies on the wall. A distance of second order keeps the flux finite, and the
        # order.
        distances = areas**2 / self.diameter
        points, normals = self.vertices[cells].T, np.repeat(normals, 2, axis=0).T
        return wg.Wall(cells, areas, distances, points, normals)

    def convolution(self, kernel: Callable[..., Any]) -> Callable[[wg.Array], wg.Array]:
        """The map ρ ↦ W∗ρ. On a curved surface r is the chord, not the arc."""
        return convolution_through_grid(kernel, self.vertices, self.graph)

    @cached_property
    def anisotropy(self) -> wg.Array:
        """(n,), the relative excess of speed that each cell allows, in its fastest direction.

        The scheme takes pᵀTp for |p|², with T = Σ w·e⊗e/2V over a vertex's edges e. This is
        √(largest eigenvalue of T) − 1, which is 0 where each edge has an equal one opposite.
        """
        offsets, graph = self.offsets(), self.graph
        tensors = np.einsum("aki,bki,ki->iab", offsets, offsets, graph.conductance / graph.volumes)
        return np.maximum(np.sqrt(np.linalg.eigvalsh(tensors / 2)[:, -1]) - 1, 0)

    def caveat(self, kind: str) -> str | None:
        """Mass seeks out the fast cells of an irregular mesh, however fine it is."""
        if kind != "geodesic":
            return None
        mean = np.average(self.anisotropy, weights=self.graph.volumes)
        if mean <= _REGULAR:
            return None
        return (
            f"The mesh is irregular: its anisotropy is {mean:.1%} on average and at most "
            f"{self.anisotropy.max():.0%}. The distance may be too short by about the former, and "
            "the frames grainy, on any mesh as irregular, however fine. For an accurate geodesic, "
            "use a mesh that is close to a lattice, such as a coarse TriangleMesh with refine=3."
        )

    @property
    def projection(self) -> str | None:
        """The kind of matplotlib axes that `draw` needs."""
        return "3d" if self.vertices.shape[1] == 3 else None

    def draw(self, ax: Any, values: wg.Array, **style: Any) -> Any:
        """Colour the triangles by one value per vertex; returns what a colour bar takes."""
        return drawing.triangles(ax, self.vertices, self.elements, values, style)
