"""Cells and faces as a weighted graph: all that the staggered discretization needs of a domain."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

import attrs
import numpy as np
from numpy.typing import ArrayLike, NDArray

from wgframework.support.arrays import Array, Index, as_array, first_where
from wgframework.support.errors import InputError

if TYPE_CHECKING:
    from scipy import sparse


@attrs.frozen(eq=False)
class CellGraph:
    """n cells with up to K faces each, for which (Δφ)ᵢ = Σₖ conductanceₖᵢ·(φ_neighbour − φᵢ)/Vᵢ.

    Build one with `from_faces`. A slot that holds no face points at its own cell.

    Attributes:
        volumes: (n,).
        neighbours: (K, n), the cell across each slot's face.
        opposite: (K, n), the flat index k·n + i of the same face as the neighbour sees it.
        conductance: (K, n) or (K, 1), the face's area over the distance between the cells.
        cells: (n,), where each cell lies in a flattened density; None if they coincide.
        connected: true if the graph is known to be in one piece.
    """

    volumes: Array
    neighbours: NDArray[np.uint32]
    opposite: NDArray[np.uint32]
    conductance: Array
    cells: Index | None = None
    connected: bool = False

    @classmethod
    def from_faces(
        cls,
        volumes: ArrayLike,
        left: ArrayLike,
        right: ArrayLike,
        conductance: ArrayLike,
        cells: ArrayLike | None = None,
    ) -> CellGraph:
        """From one entry per face: the cells on its two sides and its conductance."""
        volume = as_array(volumes, "volumes").ravel()
        n = volume.size
        first, second = (np.asarray(side, dtype=np.int64).ravel() for side in (left, right))
        weight = np.broadcast_to(as_array(conductance, "conductance"), first.shape)
        for name, values in (("volume", volume), ("conductance", weight)):
            bad = ~(np.isfinite(values) & (values > 0))
            if bad.any():
                (index,) = first_where(bad)
                raise InputError(
                    f"The {name} at index {index} is {values[index]:g}; it must be positive and "
                    "finite. Leave out empty cells and closed faces."
                )
        owner, other = np.concatenate([first, second]), np.concatenate([second, first])
        if first.shape != second.shape or np.any((owner < 0) | (owner >= n) | (owner == other)):
            raise InputError(f"Each face must join two different cells, numbered 0 to {n - 1}.")
        degree = np.bincount(owner, minlength=n)
        order = np.argsort(owner, kind="stable")
        slot = np.empty_like(owner)
        slot[order] = np.arange(owner.size) - np.repeat(np.cumsum(degree) - degree, degree)
        slots = max(int(degree.max()), 1)
        neighbours = np.tile(np.arange(n, dtype=np.uint32), (slots, 1))
        opposite = np.arange(slots * n, dtype=np.uint32).reshape(slots, n)
        table = np.zeros((slots, n))
        neighbours[slot, owner] = other
        opposite[slot, owner] = np.roll(slot * n + owner, first.size)
        table[slot, owner] = np.tile(weight, 2)
        return cls(
            volume, neighbours, opposite, table, None if cells is None else np.asarray(cells)
        )

    @property
    def size(self) -> int:
        """n, the number of cells."""
        return self.volumes.size

    def faces(self) -> tuple[Index, Index, Array]:
        """Each face once: the cells on its two sides and its conductance."""
        slot, cell = np.nonzero(self.neighbours > np.arange(self.size))
        conductance = np.broadcast_to(self.conductance, self.neighbours.shape)
        return cell, self.neighbours[slot, cell].astype(np.int64), conductance[slot, cell]

    def laplacian(self, values: Array) -> Array:
        """Δ of one value per cell, with no flux through walls."""
        return (self.conductance * (values[self.neighbours] - values)).sum(axis=0) / self.volumes

    @cached_property
    def stiffness(self) -> sparse.csr_array:
        """The symmetric sparse matrix −V·Δ."""
        from scipy import sparse

        left, right, conductance = self.faces()
        upper = sparse.coo_array((conductance, (left, right)), shape=(self.size, self.size))
        links = upper + upper.T
        return sparse.csr_array(sparse.diags_array(links.sum(axis=1)) - links)

    @cached_property
    def components(self) -> Index:
        """(n,), for each cell the number of the connected piece that it lies in."""
        if self.connected:
            return np.zeros(self.size, dtype=np.intp)
        from scipy.sparse.csgraph import connected_components

        return connected_components(self.stiffness, directed=False)[1].astype(np.intp)

    @cached_property
    def spacing(self) -> float:
        """A typical distance between neighbours: Δx/√d on a uniform grid in d dimensions."""
        joined = self.neighbours != np.arange(self.size)
        rates = (self.conductance * joined).sum(axis=0) / self.volumes
        return float(np.sqrt(2 / np.median(rates[rates > 0]))) if rates.any() else 1.0

    def masses(self, values: Array) -> Array:
        """The integral of one value per cell over each connected piece."""
        if self.connected:
            return np.array([np.sum(values * self.volumes)])
        return np.asarray(np.bincount(self.components, values * self.volumes), dtype=float)
