"""A user's own triangle mesh."""

import os
from collections.abc import Collection
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

import wgframework as wg
from wgframework_meshes import inputs, topology
from wgframework_meshes.groups import Groups, partition
from wgframework_meshes.reading import read_mesh
from wgframework_meshes.shapes import Disc
from wgframework_meshes.surface import Surface
from wgframework_meshes.thinning import thinned
from wgframework_meshes.triangulation import Triangulation, extended, triangulate


def _rounds(value: Any) -> int:
    return wg.count(value, "refine", least=0)


@attrs.frozen(eq=False)
class TriangleMesh(Surface):
    """A triangulated planar domain or surface, from arrays or from a file that meshio reads.

    Densities lie on `vertices`: the points in their order, less unused and repeated ones, followed
    by any that the options add. `at_vertices` carries values over from the points.

    Attributes:
        points: (p, 2) or (p, 3); with z = 0 throughout, the mesh is planar.
        triangles: (t, 3), numbers of points from 0, in any orientation.
        file: in place of both. It is read once and forgotten, so that results do not depend on it.
        merge_points: join points that coincide. Switch it off to keep a slit open.
        split_boundary: add vertices on boundary edges that face an obtuse angle.
        refine: how many times to cut each triangle into four. The surface stays the same.
    """

    points: Any = attrs.field(default=None, repr=False)
    triangles: Any = attrs.field(default=None, repr=False)
    file: str | os.PathLike[str] | None = attrs.field(default=None, kw_only=True, repr=False)
    merge_points: bool = attrs.field(default=True, kw_only=True, validator=inputs.flag)
    split_boundary: bool = attrs.field(default=False, kw_only=True, validator=inputs.flag)
    refine: int = attrs.field(default=0, kw_only=True, converter=_rounds)
    _mesh: Triangulation = attrs.field(init=False, repr=False)
    _groups: Groups = attrs.field(init=False, repr=False, factory=dict)

    def __attrs_post_init__(self) -> None:
        given = self.points, self.triangles
        if any((array is None) == (self.file is None) for array in given):
            raise wg.InputError(
                "A mesh needs either points and triangles, or file='name.msh', and not both."
            )
        if self.file is not None:
            given, groups = read_mesh(self.file)
            object.__setattr__(self, "_groups", groups)
        points = inputs.reals(given[0], "points", (2, 3))
        triangles = inputs.indices(given[1], "triangles", 3, len(points))
        mesh = triangulate(points, triangles, self.merge_points, self.split_boundary, self.refine)
        for name, value in dict(points=points, triangles=triangles, file=None, _mesh=mesh).items():
            object.__setattr__(self, name, value)

    def boundary_groups(self, names: Collection[str]) -> dict[str, wg.Wall]:
        """The file's physical curves, and "boundary" for the edges that are in none."""
        outer = self._outer_sides()
        middles = self.vertices[topology.sides(self.elements)[outer]].mean(axis=1)
        parts = partition(self._groups, middles, names) if outer.size else {}
        return {name: self._wall(outer[edges]) for name, edges in parts.items()}

    def coarser(self) -> "TriangleMesh | None":
        """With about half of the inner vertices, and all of those on the boundary."""
        return self._thinned

    @cached_property
    def _thinned(self) -> "TriangleMesh | None":
        triangles = thinned(self.vertices, self.elements)
        if len(triangles) == len(self.elements):
            return None
        mesh = TriangleMesh(self.vertices, triangles, merge_points=False, split_boundary=True)
        object.__setattr__(mesh, "_groups", self._groups)
        return mesh

    def at_vertices(self, values: ArrayLike) -> wg.Array:
        """(..., p) values on the given points, as (..., n) values on `vertices`."""
        array = np.asarray(values, dtype=float)
        if array.shape[-1:] != (len(self.points),):
            raise wg.InputError(
                f"values has shape {array.shape}; its last axis must hold one value for each of "
                f"the {len(self.points)} given points."
            )
        array = array[..., self._mesh.kept]
        for edges, shares in self._mesh.splits:
            array = extended(array, edges, shares)
        return array

    @classmethod
    def example(cls) -> "TriangleMesh":
        """A shallow bowl."""
        disc = Disc(rings=4)
        x, y = disc.coordinates
        return cls(np.c_[x, y, (x**2 + y**2) / 4], disc.elements)
