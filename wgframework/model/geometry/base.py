"""The contract of a geometry."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Collection
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from wgframework.model.geometry.graph import CellGraph
from wgframework.model.geometry.wall import Wall
from wgframework.support.arrays import Array, as_array
from wgframework.support.errors import IncompatibleError, InputError


@attrs.frozen(eq=False)
class Spectrum:
    """A fast transform that diagonalises the Laplacian of a geometry's graph.

    `forward` and `inverse` map (rows, n) to (rows, n) and may overwrite their argument.
    `eigenvalues`, of shape (n,), are those of −Δ in the order that `forward` gives.
    """

    eigenvalues: Array
    forward: Callable[[Array], Array]
    inverse: Callable[[Array], Array]


class Geometry(ABC):
    """A domain cut into cells. Supply `shape`, `coordinates` and `graph`; the rest is optional.

    Users and energies see arrays of `shape`. Solvers see one value for each cell of `graph`;
    `gather` and `scatter` convert.
    """

    @property
    @abstractmethod
    def shape(self) -> tuple[int, ...]:
        """The shape of a density."""

    @property
    @abstractmethod
    def coordinates(self) -> tuple[Array, ...]:
        """The cells' positions: one array of `shape` for each axis of space."""

    @property
    @abstractmethod
    def graph(self) -> CellGraph:
        """The cells that may hold mass, and their faces. It is read often: cache it."""

    @property
    def spectrum(self) -> Spectrum | None:
        """A fast transform, if there is one. Without it solvers factorise a sparse matrix."""
        return None

    @property
    def has_straight_paths(self) -> bool:
        """Whether shortest paths are straight in `coordinates`, which gives a transport map."""
        return False

    @cached_property
    def diameter(self) -> float:
        """About the largest distance in the domain."""
        extent = math.hypot(*(float(np.ptp(x)) for x in self.coordinates))
        return max(extent, self.graph.spacing * self.graph.size ** (1 / 3))

    @property
    def without_conductivity(self) -> Geometry:
        """The geometry that energies are given: its `graph` has the plain Laplacian."""
        return self

    def coarser(self) -> Geometry | None:
        """The same domain in cells about 1.5 times as wide, on which errors are estimated.

        None if there is none. A geometry that stands for no continuum, as a network, gives itself.
        """
        return None

    def boundaries(self) -> dict[str, Wall]:
        """The parts of the boundary by name, for a flow's `boundary`."""
        return {}

    def boundary_groups(self, names: Collection[str]) -> dict[str, Wall]:
        """Another division of the boundary, for a flow that names walls not in `boundaries`."""
        return {}

    def objection(self, problem: Any) -> str | None:
        """Why this geometry does not fit a `wg.Problem`, and what would; None if it does."""
        return None

    def caveat(self, kind: str) -> str | None:
        """A warning about the accuracy of a "flow" or a "geodesic" on this geometry, or None."""
        return None

    def gather(self, values: Array) -> Array:
        """(..., *shape) to (..., n): the values in the graph's cells. May be a view."""
        shape, cells = self.shape, self.graph.cells
        if len(shape) != 1 or values.shape[-1:] != shape:
            values = values.reshape(*values.shape[: values.ndim - len(shape)], math.prod(shape))
        return values if cells is None else values.take(cells, axis=-1)

    def scatter(self, values: Array) -> Array:
        """(..., n) to (..., *shape), with zeros where no mass may be. May be a view."""
        if self.graph.cells is not None:
            full = np.zeros((*values.shape[:-1], math.prod(self.shape)))
            if values.ndim == 1:  # several times faster
                full[self.graph.cells] = values
            else:
                full[..., self.graph.cells] = values
            values = full
        return values.reshape(values.shape[:-1] + self.shape)

    def integrate(self, values: ArrayLike) -> float:
        """Σ values·volume over the cells that may hold mass."""
        array = np.asarray(values, dtype=float)
        if array.shape != self.shape:
            if array.ndim:
                as_array(array, "The integrand", self.shape)  # raises the error
            array = np.full(self.shape, array)
        return float(np.einsum("i,i", self.gather(array), self.graph.volumes))

    def sample(self, function: Callable[..., Any], name: str = "The function") -> Array:
        """function(*coordinates), as an array of `shape`."""
        return evaluate(function, self.coordinates, name, self.shape)

    def offsets(self) -> Array:
        """(axes, K, n): the vector from each cell to the neighbour in each of its slots."""
        points = self.gather(np.reshape(self.coordinates, (-1, *self.shape)))
        return points[:, self.graph.neighbours] - points[:, None, :]

    def convolution(self, kernel: Callable[..., Any]) -> Callable[[Array], Array]:
        """The map ρ ↦ W∗ρ, for a kernel W that takes one offset for each axis."""
        raise IncompatibleError(
            f"An interaction needs a fast convolution, which {type(self).__name__} does not "
            "offer. Use a Grid, or give the geometry a `convolution` method."
        )


def evaluate(
    function: Callable[..., Any], points: tuple[Array, ...], name: str, shape: tuple[int, ...]
) -> Array:
    """A user's function of one array per axis, as a float array of the given shape."""
    try:
        with np.errstate(all="ignore"):
            values = function(*points)
    except TypeError as error:
        raise InputError(
            f"{name} must take {len(points)} array(s), one for each axis, and work elementwise "
            f"(np.exp, not math.exp); calling it so gave: {error}."
        ) from error
    return filled(values, name, shape)


def filled(values: Any, name: str, shape: tuple[int, ...]) -> Array:
    """One number, or an array of the given shape, as a float array of that shape."""
    array = as_array(values, name)
    if array.shape == shape:
        return array
    return np.full(shape, array) if array.ndim == 0 else as_array(array, name, shape)
