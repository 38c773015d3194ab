"""Solves with a matrix that moves mass between cells, however deep the wells that hold it.

A deep well makes such a matrix singular to rounding. So the bottom of each is set apart as a hub,
and the rest is solved as usual. The small system on the hubs takes each pivot from its column's
known sum, without a subtraction (Grassmann, Taksar and Heyman, Oper. Res. 33, 1985).
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

import wgframework as wg
from wgframework.analysis.linear.sparse import FINE, solver_of

# A well is deep if it holds a particle for so many jumps.
_DEEP = 1e8
# Outside the hubs a particle vanishes after so many, so that no solve is singular.
_VANISHING = 1e15
MOST_HUBS = 1000


class WellSolver:
    """For (sinks − J)x = b, where J is the Jacobian of a density's rate.

    Args:
        jacobian, exchange: J's sparse part, and the part of that which conserves no mass.
        sinks: (n,), rates of loss.
        hubs: cells to begin with.
        residual: as in `solver_of`.

    Attributes:
        is_crowded: whether it gave up on finding all the wells.
    """

    def __init__(
        self,
        geometry: wg.Geometry,
        jacobian: Any,
        exchange: Any,
        sinks: wg.Array,
        hubs: Any = (),
        residual: float = FINE,
    ) -> None:
        graph = geometry.graph
        self._volumes = graph.volumes
        volumes = sparse.diags_array(graph.volumes)
        matrix = sparse.csr_array(volumes @ (sparse.diags_array(sinks) - jacobian))
        self._residual = residual
        self.is_crowded = False
        self._separate(matrix, geometry, hubs)
        hubs, rest = self._hubs, self._rest
        self._from_rest = matrix[hubs][:, rest]
        self._to_rest = matrix[rest][:, hubs]
        self._spreads = -self._inner.solve(self._to_rest.toarray()) if hubs.size else None
        if self._spreads is not None:
            pieces = sparse.csr_array((graph.volumes, (graph.components, np.arange(graph.size))))
            sums = sparse.csc_array(pieces @ (sparse.diags_array(sinks) - exchange))
            small = matrix[hubs][:, hubs].toarray() + self._from_rest @ self._spreads
            small_sums = sums[:, hubs].toarray() + sums[:, rest] @ self._spreads
            self._factors = _eliminated(small, small_sums, graph.components[hubs])

    def _separate(self, matrix: Any, geometry: wg.Geometry, hubs: Any) -> None:
        """Add hubs until no other cell is in a deep well."""
        paces = np.abs(matrix.diagonal())
        is_hub = np.zeros(paces.size, dtype=bool)
        is_hub[np.array(hubs, dtype=np.intp)] = True
        if np.count_nonzero(paces == 0) <= MOST_HUBS:
            is_hub |= paces == 0
        while True:
            self._hubs, rest = np.flatnonzero(is_hub), np.flatnonzero(~is_hub)
            self._rest = rest
            within = matrix[rest][:, rest] + sparse.diags_array(paces[rest] / _VANISHING)
            self._inner = solver_of(within, geometry, self._residual)
            is_deep = np.abs(self._inner.roughly(paces[rest], transposed=True)) > _DEEP
            if not is_deep.any():
                return
            stay = np.zeros(paces.size)
            stay[rest] = np.abs(self._inner.roughly(self._volumes[rest])) * is_deep
            is_hub[_peaks(geometry.graph.stiffness, stay)] = True
            if not self._hubs.size < is_hub.sum() <= MOST_HUBS:
                self.is_crowded = True
                return

    def solve(self, right: wg.Array) -> wg.Array:
        """x, for a rate of change in each cell."""
        masses, found = right * self._volumes, np.empty(right.size)
        found[self._rest] = self._inner.solve(masses[self._rest])
        if self._spreads is not None:
            arriving = masses[self._hubs] - self._from_rest @ found[self._rest]
            found[self._hubs] = self._on_hubs(arriving, 0)
            found[self._rest] += self._spreads @ found[self._hubs]
        return found

    def gathered(self, rewards: wg.Array) -> wg.Array:
        """For each start, what a particle gathers if each cell rewards it at a given rate."""
        masses, found = rewards * self._volumes, np.empty(rewards.size)
        given = masses[self._rest]
        if self._spreads is not None:
            found[self._hubs] = self._on_hubs(masses[self._hubs] + given @ self._spreads, 1)
            given = given - self._from_rest.T @ found[self._hubs]
        found[self._rest] = self._inner.solve(given, transposed=True)
        return found

    def _on_hubs(self, right: wg.Array, transposed: int) -> wg.Array:
        unpivoted = self._factors, np.arange(right.size)
        return linalg.lu_solve(unpivoted, right, transposed, check_finite=False)  # type: ignore[no-any-return]


def _peaks(links: Any, stay: wg.Array) -> Any:
    """The highest cell of each connected region in which particles stay."""
    cells = np.flatnonzero(stay)
    regions = connected_components(links[cells][:, cells], directed=False)[1]
    order = np.argsort(-stay[cells])
    return cells[order[np.unique(regions[order], return_index=True)[1]]]


def _eliminated(matrix: wg.Array, sums: wg.Array, pieces: Any) -> wg.Array:
    """Its L and U in one array. `sums` has, for each piece, the sum of that piece's rows."""
    for k, piece in enumerate(pieces):
        later = slice(k + 1, None)
        matrix[k, k] = sums[piece, k] - matrix[later, k] @ (pieces[later] == piece)
        matrix[later, k] /= matrix[k, k]
        matrix[later, later] -= np.outer(matrix[later, k], matrix[k, later])
        sums[:, later] -= np.outer(sums[:, k] / matrix[k, k], matrix[k, later])
    return matrix
