"""The faces of a geometry as flat lists, with the cells behind each of their sides."""

import attrs
import numpy as np
from numpy.typing import NDArray

from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.rectilinear import Rectilinear
from wgframework.support.arrays import Array, Index
from wgframework.support.compiled import kernel
from wgframework.support.struct import Matrix, Numbers, Struct

# A neighbour counts as lying behind a cell if its direction is within 60° of straight back.
_BEHIND = -0.5


class LinearFaces(Struct):
    """The first `count` are faces whose flux is rates[0]·left − rates[1]·right, under any rule."""

    faces: Numbers
    rates: Matrix
    count: int


NO_LINEAR_FACES = LinearFaces()


@kernel
def put_linear_fluxes(linear: LinearFaces, cells: Array, density: Array, flux: Array) -> None:
    """Overwrite these faces' fluxes."""
    for k in range(linear.count):
        f = linear.faces[k]
        rightwards = linear.rates[k, 0] * density[cells[0, f]]
        flux[f] = rightwards - linear.rates[k, 1] * density[cells[1, f]]


@attrs.frozen(eq=False)
class Faces:
    """Each face once. A flux is the mass that crosses it from left to right in unit time.

    Attributes:
        cells: (4, faces): the cells on the left and on the right, then the one behind each of
            these. Wide faces have two more rows, with the next ones behind. At a wall a cell stands
            behind itself.
        conductance: (faces,).
        push: (faces,) or empty: the fall in ξ that stands for a given drift.
        runs: where each run of faces begins, and then the number of faces. Along a run all its
            cells count up by one, as along a line of a grid.
    """

    cells: NDArray[np.uint32]
    conductance: Array
    push: Array
    runs: Index
    neighbours: NDArray[np.uint32]
    volumes: Array

    @classmethod
    def of(cls, geometry: Geometry, pushed: bool, wide: bool) -> "Faces":
        """The faces of the geometry's graph."""
        graph = geometry.graph
        neighbours = np.ascontiguousarray(graph.neighbours, dtype=np.uint32)
        own = np.flatnonzero(neighbours > np.arange(graph.size))
        cells = np.empty((6 if wide else 4, own.size), dtype=np.uint32)
        behind = _behind(geometry).ravel()
        ends: list[Index] = [own, graph.opposite.ravel()[own]]
        for side, slots in enumerate(ends):
            cells[side] = slots % graph.size
            for row in range(side + 2, len(cells), 2):
                backwards = behind[slots]
                last = cells[row - 2]
                cells[row] = np.where(backwards >= 0, neighbours.ravel()[backwards], last)
                if row + 2 < len(cells):
                    slots = np.where(cells[row] != last, graph.opposite.ravel()[backwards], slots)
        conductance = np.broadcast_to(graph.conductance, neighbours.shape).ravel()[own]
        volumes = np.ascontiguousarray(graph.volumes, dtype=float)
        push = np.zeros(own.size * pushed)
        return cls(cells, conductance, push, runs_of(cells), neighbours, volumes)

    @property
    def size(self) -> int:
        """The number of faces."""
        return self.conductance.size

    @property
    def slots(self) -> Index:
        """(faces,): each face's slot in its left cell."""
        counts = np.count_nonzero(self.neighbours > np.arange(self.volumes.size), axis=1)
        return np.repeat(np.arange(counts.size), counts)

    def fall(self, values: Array) -> Array:
        """The `drop` of a part of ξ, with the push."""
        return self.drop(values) + self.push if self.push.size else self.drop(values)

    def drop(self, values: Array) -> Array:
        """Left less right, of one value per cell."""
        return _drops(values, self.cells)

    def spread(self, weights: Array, values: Array) -> Array:
        """The `gain` of the flux weights·drop(values)."""
        return self.gain(weights * self.drop(values))

    def gain(self, flux: Array) -> Array:
        """−div of a flux: the rate at which each cell's density rises."""
        return self.total(flux, -1.0)

    def total(self, values: Array, left: float = 1.0) -> Array:
        """Each cell's sum over its faces, over its volume. A face's left cell takes a factor."""
        out = np.empty(self.volumes.size)
        totals(values, left, self.runs, self.cells, self.volumes, out)
        return out


def runs_of(cells: NDArray[np.uint32]) -> Index:
    """`Faces.runs`."""
    breaks = (cells[:, 1:] != cells[:, :-1] + 1).any(axis=0)
    runs = np.flatnonzero(np.concatenate([[cells.size > 0], breaks, [True]]))
    runs[-1] = cells.shape[1]
    return runs


def _behind(geometry: Geometry) -> Index:
    """(K, n): for each slot, the flat index of the most nearly opposite one of its cell; or −1."""
    graph = geometry.graph
    own = np.arange(graph.size)
    if isinstance(geometry, Rectilinear):  # its slots come in opposite pairs
        return (np.arange(len(graph.neighbours)) ^ 1)[:, None] * graph.size + own
    offsets = geometry.offsets()
    lengths = np.sqrt(np.einsum("aki,aki->ki", offsets, offsets))
    offsets = offsets / np.where(lengths > 0, lengths, 1.0)
    behind = np.empty(graph.neighbours.shape, dtype=np.intp)
    for slot in range(len(behind)):
        cosines = np.einsum("aki,ai->ki", offsets, offsets[:, slot])
        best = cosines.argmin(axis=0)
        behind[slot] = np.where(cosines[best, own] < _BEHIND, best * graph.size + own, -1)
    return behind


@kernel
def _drops(values: Array, cells: Array) -> Array:
    out = np.empty(cells.shape[1])
    for f in range(out.size):
        out[f] = values[cells[0, f]] - values[cells[1, f]]
    return out


@kernel
def totals(
    values: Array, left: float, runs: Index, cells: Array, volumes: Array, out: Array
) -> None:
    """Write `Faces.total`."""
    for i in range(out.size):
        out[i] = 0.0
    for run in range(runs.size - 1):
        f, length = np.uint64(runs[run]), np.uint64(runs[run + 1] - runs[run])
        for side, factor in ((0, left), (1, 1.0)):
            cell = np.uint64(cells[side, f])
            for k in range(length):
                out[cell + k] += factor * values[f + k]
    for i in range(out.size):
        out[i] /= volumes[i]
