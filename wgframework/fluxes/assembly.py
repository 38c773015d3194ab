"""From the slopes of the faces' fluxes to a sparse matrix of the cells' rates."""

import numpy as np
from scipy import sparse

from wgframework.fluxes.faces import Faces
from wgframework.fluxes.jacobian import make_monotone
from wgframework.support.arrays import Array, Index
from wgframework.support.compiled import kernel

# A cell is far thinner than its neighbour below this share of it. Its slope is then at most the
# second number times that of any other.
_THINNER, _STEEPER = 0.2, 2.0


class FacePattern:
    """Where the slopes of the fluxes by the first so many of `Faces.cells` go in a matrix."""

    def __init__(self, faces: Faces, count: int) -> None:
        shape, self._faces = (2, count, faces.size), faces
        row, column = (
            np.broadcast_to(cells, shape).astype(np.int32).ravel()
            for cells in (faces.cells[:2, None], faces.cells[:count])
        )
        pattern = sparse.csr_array(
            (np.ones(row.size), (row, column)), shape=(faces.volumes.size,) * 2
        )
        self._starts, self._columns = pattern.indptr, pattern.indices
        self._places = _places(self._starts, self._columns, row, column).reshape(shape)

    def matrix(self, slopes: Array) -> sparse.csr_array:
        """From the slopes (count, faces)."""
        entries, faces = np.zeros(self._columns.size), self._faces
        _add(slopes, faces.cells, 1 / faces.volumes, self._places, entries)
        parts = entries, self._columns.copy(), self._starts.copy()
        return sparse.csr_array(parts, shape=(faces.volumes.size,) * 2)


@kernel
def _places(starts: Index, columns: Index, row: Index, column: Index) -> Index:
    places = np.empty(row.size, dtype=np.uint32)
    for k in range(row.size):
        place = starts[row[k]]
        while columns[place] != column[k]:
            place += 1
        places[k] = place
    return places


@kernel
def _add(slopes: Array, cells: Index, inverse_volumes: Array, places: Index, out: Array) -> None:
    for f in range(slopes.shape[1]):
        left, right = inverse_volumes[cells[0, f]], inverse_volumes[cells[1, f]]
        for k in range(slopes.shape[0]):
            out[places[0, k, f]] -= left * slopes[k, f]
            out[places[1, k, f]] += right * slopes[k, f]


def tame(slopes: Array, faces: Faces, density: Array) -> None:
    """Bound the slope of a flux by the density of a far thinner cell, and give it the usual sign.

    Such a slope may be steep, but lasts only until the cell has filled a little. Held for a whole
    step it would make the equation stiff, or a disturbance explode.
    """
    make_monotone(slopes, faces.cells, density)
    _bound(slopes, faces.cells, faces.conductance, density, _THINNER * density.mean())


@kernel
def _bound(slopes: Array, cells: Index, conductance: Array, density: Array, least: float) -> None:
    usual = 0.0
    for f in range(conductance.size):
        a, b = density[cells[0, f]], density[cells[1, f]]
        first = abs(slopes[0, f]) if a >= max(_THINNER * b, least) else 0.0
        second = abs(slopes[1, f]) if b >= max(_THINNER * a, least) else 0.0
        usual = max(usual, max(first, second) / conductance[f])
    for f in range(conductance.size):
        a, b = density[cells[0, f]], density[cells[1, f]]
        if min(a, b) < _THINNER * max(a, b):
            thin, sign = (0, 1.0) if a < b else (1, -1.0)
            most = _STEEPER * usual * conductance[f] if usual > 0 else np.inf
            kept = sign * min(max(sign * slopes[thin, f], 0.0), most)
            slopes[1 - thin, f] += (slopes[thin, f] - kept) * min(a, b) / max(a, b)
            slopes[thin, f] = kept
