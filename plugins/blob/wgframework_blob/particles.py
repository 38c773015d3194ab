"""Weighted particles: where they are placed, and when they have drifted too far apart."""

import math

import attrs
import numpy as np
from numpy.typing import NDArray

import wgframework as wg
from wgframework_blob.mollifier import Mollifier

# Along an axis of n cells, each cell gets n to this power particles, and at least the fewest. Their
# spacing thus shrinks faster than the mollifier, which convergence needs.
_GROWTH, _FEWEST = 0.2, 2
# Particles are cheap on a line, which gets this many times more.
_ON_A_LINE = 2
# A particle below this share of the heaviest is left out.
_LIGHTEST = 1e-9
# The Richardson–Lucy iterations that fit the weights to a density.
_FITS = 12
# Neighbours are apart once their distance has grown by this factor,
_STRETCH = 1.75
# and the particles are placed anew once such pairs hold this share of the mass.
_APART = 1e-3


@attrs.frozen(eq=False)
class Particles:
    """The measure μ = Σ weightᵢ·δ(x − positionᵢ).

    Attributes:
        positions: (axes, N).
        weights: (N,), positive.
        sites: (N,), increasing: the flat index of the lattice point where each was placed.
    """

    positions: wg.Array
    weights: wg.Array
    sites: NDArray[np.intp]

    @classmethod
    def of(cls, density: wg.Array, grid: wg.Grid) -> "Particles":
        """On a lattice in the density's support, with weights for which ζ∗μ is near the density."""
        lattice, filled = _lattice(grid), density > _LIGHTEST * density.max()
        for axis, count in enumerate(lattice):
            filled = filled.repeat(count // grid.shape[axis], axis)
        sites = np.flatnonzero(filled)
        low, length = _box(grid)
        positions = (
            low + length * (np.array(np.unravel_index(sites, lattice)) + 0.5) / np.c_[lattice]
        )
        weights = _fitted(Mollifier.at(positions, grid), density)
        kept = weights > _LIGHTEST * weights.max()
        weights = weights[kept] * (grid.integrate(density) / weights[kept].sum())
        return cls(np.ascontiguousarray(positions[:, kept]), weights, sites[kept])

    def density(self, grid: wg.Grid) -> wg.Array:
        """ζ∗μ in the cells."""
        return Mollifier.at(self.positions, grid).spread(self.weights)

    def moved_to(self, positions: wg.Array, grid: wg.Grid) -> "Particles":
        """At these positions, or at their images within the box."""
        low, length = _box(grid)
        mirrored = length - np.abs((positions - low) % (2 * length) - length)
        images = low + np.where(np.c_[list(grid.periodic)], (positions - low) % length, mirrored)
        outside = (positions < low) | (positions > low + length)
        return attrs.evolve(self, positions=np.where(outside, images, positions))

    def are_apart(self, grid: wg.Grid) -> bool:
        """Whether gaps are opening, across which the blobs would no longer feel each other."""
        lattice, length = _lattice(grid), _box(grid)[1]
        apart = np.zeros(self.sites.size, dtype=bool)
        for axis, index in enumerate(np.unravel_index(self.sites, lattice)):
            wanted = self.sites + math.prod(lattice[axis + 1 :])
            beside = np.minimum(np.searchsorted(self.sites, wanted), self.sites.size - 1)
            exists = (self.sites[beside] == wanted) & (index + 1 < lattice[axis])
            gaps = (self.positions[:, beside] - self.positions) / length
            gaps -= np.c_[list(grid.periodic)] * np.round(gaps)
            wide = exists & (np.linalg.norm(gaps * np.c_[lattice], axis=0) > _STRETCH)
            apart |= wide
            apart[beside[wide]] = True
        return bool(self.weights[apart].sum() > _APART * self.weights.sum())


def _lattice(grid: wg.Grid) -> list[int]:
    """The number of lattice points along each axis."""
    factor = _ON_A_LINE if len(grid.shape) == 1 else 1
    return [count * factor * max(round(count**_GROWTH), _FEWEST) for count in grid.shape]


def _box(grid: wg.Grid) -> tuple[wg.Array, wg.Array]:
    """The lower corner and the lengths of the sides, each (axes, 1)."""
    bounds = np.array(grid.bounds, dtype=float)
    return bounds[:, :1], np.diff(bounds)


def _fitted(mollifier: Mollifier, density: wg.Array) -> wg.Array:
    """Weights, up to a factor, that undo the mollifier's blur as far as positive ones can."""
    weights = mollifier.read(density)
    for _ in range(_FITS):
        found = mollifier.spread(weights)
        ratio = np.divide(density, found, out=np.zeros(found.shape), where=found > 0)
        weights = weights * mollifier.read(ratio)
    return weights
