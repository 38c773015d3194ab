"""The small geometries and the densities that the checks run on."""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from wgframework.extension.checks.suite import Skip
from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.graph import CellGraph
from wgframework.model.geometry.grid import Grid
from wgframework.support.arrays import Array


class UnevenLine(Geometry):
    """An interval of cells whose widths differ, which shows up a missing volume weight."""

    _edges = np.linspace(0.3, 1.4, 12) ** 2

    @property
    def shape(self) -> tuple[int, ...]:
        return (self._edges.size - 1,)

    @property
    def coordinates(self) -> tuple[Array, ...]:
        return ((self._edges[1:] + self._edges[:-1]) / 2,)

    @cached_property
    def graph(self) -> CellGraph:
        cells, distances = np.arange(self.shape[0]), np.diff(self.coordinates[0])
        return CellGraph.from_faces(np.diff(self._edges), cells[:-1], cells[1:], 1 / distances)


def grids() -> dict[str, Geometry]:
    """No spacing or volume is 1, 2 or ½, so that each slip shows as a factor of its own."""
    return {
        "a 1D grid": Grid([(-1.0, 1.1)], [15]),
        "a 2D grid": Grid([(-1.0, 1.1), (-0.6, 0.7)], [7, 5]),
    }


def all_geometries() -> dict[str, Geometry]:
    """The grids, and one of each other sort."""
    bounds, mask = [(-1.0, 1.1), (-0.6, 0.7)], np.ones((7, 6), dtype=bool)
    mask[3, 2] = False
    return grids() | {
        "a periodic grid": Grid(bounds, [7, 5], periodic=[True, False]),
        "a masked grid": Grid(bounds, [7, 6], mask=mask),
        "a line of uneven cells": UnevenLine(),
    }


def random(shape: int | tuple[int, ...], seed: int = 0) -> Array:
    """Standard normal numbers, the same in every run."""
    return np.random.default_rng(seed).standard_normal(shape)


def rough_density(geometry: Geometry, top: float = 1.0, seed: int = 0) -> Array:
    """(n,): between a tenth and 0.45 of min(top, 1), so that even two species stay below it."""
    return min(top, 1.0) * np.random.default_rng(seed).uniform(0.1, 0.45, geometry.graph.size)


def slow_mode(geometry: Geometry) -> tuple[Array, float]:
    """A smooth field (n,) of height 1 and no mass on any connected piece, and its rate of decay."""
    graph = geometry.graph
    if not graph.stiffness.count_nonzero():
        raise Skip("The geometry has no faces, so no mass can move.")
    shift = 1e-9 * graph.stiffness.diagonal().sum() / graph.volumes.sum()
    solve = splu(sparse.csc_array(graph.stiffness + sparse.diags_array(shift * graph.volumes)))
    mode, sizes = random(graph.size), graph.masses(np.ones(graph.size))
    for _ in range(12):
        mode = solve.solve(graph.volumes * mode)
        mode -= (graph.masses(mode) / sizes)[graph.components]
        mode /= np.abs(mode).max()
    return mode, float(mode @ (graph.stiffness @ mode) / (mode**2 @ graph.volumes))


def smooth_pair(geometry: Geometry, top: float = 1.0) -> tuple[Array, Array, float]:
    """Two densities (n,) in the range of `rough_density` with equal masses, and a time scale."""
    mode, rate = slow_mode(geometry)
    level = 0.3 * min(top, 1.0)
    return level * (1 + mode / 2), level * (1 - mode / 2), 1 / rate


def distance(found: Array, expected: Array, geometry: Geometry) -> float:
    """The relative L¹ distance of two densities (..., n); the largest, if there are several."""
    volumes = geometry.graph.volumes
    return float(np.max((np.abs(found - expected) @ volumes) / (np.abs(expected) @ volumes)))
