"""Values carried between two geometries that cover one domain."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

import wgframework as wg

# A direction in which a cell's neighbours spread by less than this share has no slope.
_FLAT = 1e-3


def base_of(geometry: wg.Geometry) -> wg.Geometry:
    """That of one species."""
    base = getattr(geometry, "base", None)
    is_stacked = isinstance(base, wg.Geometry) and base.shape == geometry.shape[1:]
    return base if is_stacked else geometry  # type: ignore[return-value]


def places_of(geometry: wg.Geometry) -> wg.Array:
    """(axes, n)."""
    return geometry.gather(np.array(geometry.coordinates, dtype=float))


def gradients(geometry: wg.Geometry) -> list[Any]:
    """For each axis, the sparse matrix of the slope that fits a cell's neighbours best."""
    offsets, neighbours = geometry.offsets(), geometry.graph.neighbours
    squares = np.sum(offsets**2, axis=0)
    pulls = offsets / np.where(squares > 0, squares, 1.0)
    moments = np.einsum("aki,bki->iab", pulls, offsets)
    ridged = moments @ moments + _FLAT**2 * np.eye(len(offsets))
    weights = np.einsum("iab,bki->aki", np.linalg.solve(ridged, moments), pulls)
    own = np.arange(neighbours.shape[1])
    places = np.tile(own, len(neighbours) + 1), np.r_[neighbours.ravel(), own]
    return [sparse.csr_array((np.r_[w.ravel(), -w.sum(axis=0)], places)) for w in weights]


class Interpolation:
    """From the cells of one geometry to another's. Values are (..., n), with all their species.

    Attributes:
        nearest: for each cell of one species' target, the nearest of the source.
    """

    def __init__(self, source: wg.Geometry, target: wg.Geometry) -> None:
        self._source = base_of(source)
        self._target = base_of(target)
        self._species = source.graph.size // self._source.graph.size
        known, wanted = places_of(self._source), places_of(self._target)
        self.nearest = KDTree(known.T, balanced_tree=False).query(wanted.T)[1]
        self._offsets = wanted - known[:, self.nearest]

    def __call__(self, values: wg.Array) -> wg.Array:
        """By Taylor's polynomial of second order about the nearest cell."""
        columns, nearest = self._columns(values), self.nearest
        found = columns[nearest]
        for gradient, offset in zip(self._gradients, self._offsets, strict=True):
            slope = gradient @ columns
            pairs = zip(self._gradients, self._offsets, strict=True)
            bend = sum(other[:, None] * (second @ slope)[nearest] for second, other in pairs)
            found = found + offset[:, None] * (slope[nearest] + bend / 2)
        return found.T.reshape(*values.shape[:-1], -1)

    def picked(self, values: Any) -> Any:
        """The nearest cell's own."""
        return self._columns(values)[self.nearest].T.reshape(*values.shape[:-1], -1)

    def bounded(self, values: wg.Array) -> wg.Array:
        """Interpolated within the range of the nearest cell and its neighbours, as at a jump."""
        around = self._columns(values)[self._source.graph.neighbours[:, self.nearest]]
        low, high = (
            extreme(around, axis=0).T.reshape(*values.shape[:-1], -1)
            for extreme in (np.min, np.max)
        )
        own = self.picked(values)
        return np.clip(self(values), np.minimum(low, own), np.maximum(high, own))

    def returned(self, rates: wg.Array) -> wg.Array:
        """From the target back to the source, with each species' integral kept."""
        masses = rates.reshape(self._species, -1) * self._target.graph.volumes
        return (masses @ self._shares / self._source.graph.volumes).ravel()

    def _columns(self, values: Any) -> Any:
        return values.reshape(-1, self._source.graph.size).T

    @cached_property
    def _gradients(self) -> list[Any]:
        return gradients(self._source)

    @cached_property
    def _shares(self) -> Any:
        """(target, source): the weights of a linear interpolation, none of them negative."""
        edges = self._source.offsets()[:, :, self.nearest]
        squares = np.sum(edges**2, axis=0)
        towards = np.einsum("aki,ai->ki", edges, self._offsets) / np.where(squares > 0, squares, 1)
        weights = np.maximum(towards, 0)
        weights = np.vstack([weights, np.maximum(1 - weights.sum(axis=0), 0)])
        cells = np.vstack([self._source.graph.neighbours[:, self.nearest], self.nearest])
        rows = np.tile(np.arange(self.nearest.size), len(cells))
        shape = self.nearest.size, self._source.graph.size
        return sparse.csr_array(((weights / weights.sum(0)).ravel(), (rows, cells.ravel())), shape)
