"""Grids whose cells differ in size: with given edges, or the shells of a ball."""

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import attrs
import numpy as np

from wgframework.model.geometry.averaging import sample_averaged
from wgframework.model.geometry.base import evaluate
from wgframework.model.geometry.newtonian import NewtonianKernel
from wgframework.model.geometry.rectilinear import Rectilinear
from wgframework.support import limits
from wgframework.support.arrays import Array, as_array, count, require_finite, validator
from wgframework.support.errors import IncompatibleError, InputError

# An interaction on such a grid is a dense matrix, for at most so many cells.
_MOST_DENSE = 6000
# A kernel's mean over a sphere starts with so many nodes, doubled up to the most until it changes
# by less than this share.
_FIRST_NODES, _MOST_NODES, _SETTLED = 24, 768, 1e-6


def _edges(value: Any) -> tuple[Array, ...]:
    listed = isinstance(value, list | tuple | np.ndarray) and len(value) > 0
    lines = [value] if listed and np.ndim(value[0]) == 0 else value
    if not listed or len(lines) > 3:
        raise InputError(f"edges is {value!r:.60}; it must hold one array for each of 1 to 3 axes.")
    edges = tuple(as_array(line, "edges") for line in lines)
    for axis, ends in zip("xyz", edges, strict=False):
        require_finite(ends, f"The edges along {axis}")
        if ends.ndim != 1 or ends.size < 2:
            raise InputError(f"The edges along {axis} have shape {ends.shape}; list two or more.")
        if (np.diff(ends) <= 0).any():
            k = int(np.argmax(np.diff(ends) <= 0))
            raise InputError(
                f"The edges along {axis} go from {ends[k]:g} to {ends[k + 1]:g}; they must "
                "ascend. Sort them, and leave out repeats."
            )
        ends.flags.writeable = False
    limits.require_cells([ends.size - 1 for ends in edges])
    return edges


@attrs.frozen(eq=False)
class UnevenGrid(Rectilinear):
    """A box whose cells lie between given edges; see `Grid.from_edges`."""

    edges: tuple[Array, ...] = attrs.field(converter=_edges, repr=False)
    periodic: Any = attrs.field(default=False, kw_only=True)
    mask: Any = attrs.field(default=None, kw_only=True, repr=False)
    conductivity: Any = attrs.field(default=None, kw_only=True, repr=False)

    def __attrs_post_init__(self) -> None:
        self._settle()

    @classmethod
    def example(cls) -> "UnevenGrid":
        """An instance for the conformance checks."""
        return cls([np.sinh(np.linspace(-0.8, 1, 10)), np.linspace(1, 1.4, 7) ** 2])

    def coarser(self) -> "UnevenGrid | None":
        if (shape := self._fewer_cells()) is None:
            return None
        edges = [
            np.interp(np.linspace(0, ends.size - 1, n + 1), np.arange(ends.size), ends)
            for ends, n in zip(self.edges, shape, strict=True)
        ]
        return attrs.evolve(self, edges=edges, **self._carried_fields(edges))

    def convolution(self, kernel: Callable[..., Any]) -> Callable[[Array], Array]:
        """The map ρ ↦ W∗ρ, as a dense matrix."""
        if any(self.periodic):
            raise IncompatibleError("An interaction round a periodic axis needs equal cells.")
        _require_few(self)
        offsets = tuple(np.subtract.outer(x, x) for x in map(self.gather, self.coordinates))
        matrix = evaluate(kernel, offsets, "The interaction kernel", offsets[0].shape)
        widths = [self._inside(self._along(np.diff(e), a)) for a, e in enumerate(self.edges)]
        origin = (np.zeros(1),) * len(widths)
        for cell in np.flatnonzero(~np.isfinite(matrix.diagonal())):
            sizes = [width[cell] for width in widths]
            matrix[cell, cell] = sample_averaged(kernel, origin, sizes, "The interaction kernel")[0]
        return _applied(matrix, self)


def _cells(value: Any) -> int:
    return count(value, "cells", least=2)


def _dimension(value: Any) -> int:
    return count(value, "dimension")


@attrs.frozen(eq=False)
class RadialGrid(Rectilinear):
    """Equally thick shells of a ball, for densities that depend on the radius alone.

    The one coordinate, x or r in formulas, is the radius, and the wall is "x+" or "r+". A density
    is per unit volume of the whole space, so `integrate` gives the ball's mass.
    """

    radius: float = attrs.field(validator=validator(above=0))
    cells: int = attrs.field(converter=_cells)
    dimension: int = attrs.field(default=2, converter=_dimension)
    conductivity: Any = attrs.field(default=None, kw_only=True, repr=False)

    periodic, mask = (False,), None

    def __attrs_post_init__(self) -> None:
        limits.require_cells([self.cells])
        self._settle_conductivity()

    @classmethod
    def example(cls) -> "RadialGrid":
        """An instance for the conformance checks."""
        return cls(1.3, 12, 3)

    def coarser(self) -> "RadialGrid | None":
        if (shape := self._fewer_cells()) is None:
            return None
        fields = self._carried_fields([np.linspace(0, self.radius, shape[0] + 1)])
        return attrs.evolve(self, cells=shape[0], conductivity=fields.get("conductivity"))

    @cached_property
    def edges(self) -> tuple[Array, ...]:
        return (np.linspace(0, self.radius, self.cells + 1),)

    @property
    def has_straight_paths(self) -> bool:
        return False

    def _measures(self, axis: int) -> tuple[Array, Array]:
        (r,), d = self.edges, self.dimension
        sphere = 2 * math.pi ** (d / 2) / math.gamma(d / 2)
        return sphere * np.diff(r**d) / d, sphere * r ** (d - 1) * (r > 0)

    def convolution(self, kernel: Callable[..., Any]) -> Callable[[Array], Array]:
        """The map ρ ↦ W∗ρ in the whole space, for a kernel of the distance."""
        if isinstance(kernel, NewtonianKernel):
            return self._newtonian(kernel.strength)
        _require_few(self)
        (r,), nodes = self.axes, _FIRST_NODES
        coarse = self._sphere_means(kernel, r[-1:], nodes)
        while nodes < _MOST_NODES:
            fine = self._sphere_means(kernel, r[-1:], 2 * nodes)
            if not np.abs(fine - coarse).max() > _SETTLED * np.abs(fine).max():
                break
            coarse, nodes = fine, 2 * nodes
        return _applied(self._sphere_means(kernel, r, nodes), self)

    def _sphere_means(self, kernel: Callable[..., Any], radii: Array, nodes: int) -> Array:
        """W's mean from a point at each radius over each shell, with nodes graded towards it."""
        angles, weights = np.array([0.0, np.pi]), np.ones(2)
        if self.dimension > 1:
            places, weights = np.polynomial.legendre.leggauss(nodes)
            angles = np.pi * ((places + 1) / 2) ** 3
            weights = weights * (places + 1) ** 2 * np.sin(angles) ** (self.dimension - 2)
        (r,), means = self.axes, np.zeros((radii.size, self.cells))
        for angle, weight in zip(angles, weights / weights.sum(), strict=True):
            across = 2 * np.sqrt(np.outer(radii, r)) * np.sin(angle / 2)
            distances = np.hypot(np.subtract.outer(radii, r), across)
            means += weight * evaluate(kernel, (distances,), "The interaction kernel", means.shape)
        return means

    def _newtonian(self, strength: float) -> Callable[[Array], Array]:
        """By Gauss's law: the slope at each radius is the mass within it over the sphere's area."""
        (r,), d = self.axes, self.dimension
        volumes, areas = self._measures(0)
        sphere = areas[-1] / self.radius ** (d - 1)
        outermost = (math.log(r[-1]) if d == 2 else r[-1] ** (2 - d) / (2 - d)) / sphere

        def convolve(density: Array) -> Array:
            within = strength * np.cumsum(density * volumes)
            rises = within[:-1] * np.diff(r) / areas[1:-1]
            return within[-1] * outermost - np.r_[np.cumsum(rises[::-1])[::-1], 0.0]

        return convolve


def _require_few(grid: Rectilinear) -> None:
    if grid.graph.size > _MOST_DENSE:
        raise IncompatibleError(
            f"An interaction on unequal cells is a dense matrix, and there are {grid.graph.size:,} "
            f"cells; the limit is {_MOST_DENSE:,}. Use fewer, or a Grid of equal cells."
        )


def _applied(matrix: Array, grid: Rectilinear) -> Callable[[Array], Array]:
    if (
        not np.isfinite(matrix).all()
        or np.abs(matrix - matrix.T).max() > 1e-7 * np.abs(matrix).max()
    ):
        raise InputError(
            "The interaction kernel must be even, and finite between different cells. Use "
            "(W(x) + W(−x))/2, or soften its singularity."
        )
    matrix = matrix * grid.graph.volumes
    return lambda density: grid.scatter(matrix @ grid.gather(density))
