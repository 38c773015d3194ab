"""Tells states apart, and takes two for the same if a symmetry makes one of the other."""

from __future__ import annotations

import numpy as np

import wgframework as wg
from wgframework.analysis.branches.family import Family, State


def form(cells: wg.Array, geometry: wg.Geometry) -> wg.Array:
    """Numbers that no shift, turn or mirror changes, in the density's units.

    They are each piece's mean, deviation, two further moments, and its slope over the domain. All
    but the mean are in proportion to a pattern's amplitude.
    """
    graph = geometry.without_conductivity.graph
    sizes = graph.masses(np.ones(cells.size))
    means = graph.masses(cells) / sizes
    rest = cells - means[graph.components]
    second, third, fourth = (graph.masses(rest**power) / sizes for power in (2, 3, 4))
    deviation = np.sqrt(second) + np.finfo(float).tiny ** (1 / 4)
    slopes = np.sqrt(np.abs(graph.masses(rest * graph.laplacian(rest))) / sizes)
    higher = third / deviation**2, fourth / deviation**3
    return np.array([means, deviation, *higher, slopes * geometry.diameter / (4 * np.pi)])


class Metric:
    """Puts states where their distance is about their length apart, up to symmetries if any."""

    def __init__(self, family: Family, has_symmetry: bool) -> None:
        self._family = family
        self._has_symmetry = has_symmetry

    def vector(self, state: State) -> wg.Array:
        """What stands for a state."""
        if not self._has_symmetry:
            return state.position
        return np.r_[form(state.cells, state.equations.model.geometry).ravel(), state.parameter]

    def units(self, near: State) -> wg.Array:
        """The factors that make the entries of a `vector` lengths."""
        weights = self._family.weights(near)
        if not self._has_symmetry:
            return np.sqrt(weights)
        pieces = np.bincount(near.equations.model.geometry.graph.components, weights[:-1])
        return np.sqrt(np.r_[np.tile(pieces / 4, 5), weights[-1]])

    def distance(self, first: State, second: State) -> float:
        """As a length."""
        return float(np.linalg.norm((self.vector(first) - self.vector(second)) * self.units(first)))

    def to_curve(self, state: State, vectors: wg.Array) -> float:
        """The distance from the line through some vectors."""
        places = (vectors - self.vector(state)) * self.units(state)
        chords = np.diff(places, axis=0, append=places[-1:])
        squares = np.sum(chords**2, axis=1)
        shares = np.clip(-np.sum(places * chords, axis=1) / np.where(squares > 0, squares, 1), 0, 1)
        return float(np.linalg.norm(places + shares[:, None] * chords, axis=1).min())
