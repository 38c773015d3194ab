"""What all grids share whose cells are products of intervals: faces, walls and conductivity."""

import functools
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from wgframework.model.geometry.base import Geometry, filled
from wgframework.model.geometry.functions import SpaceFunction, each_axis
from wgframework.model.geometry.graph import CellGraph
from wgframework.model.geometry.overlaps import averaged, carried_mask
from wgframework.model.geometry.staircase import wall_shares
from wgframework.model.geometry.wall import Wall, joined
from wgframework.support.arrays import TINY, Array, as_array, first_where
from wgframework.support.errors import InputError

# The cells of a coarser grid are so many times wider, on each axis that has at least so many.
_WIDER = 1.5
_FEWEST = 4


class Rectilinear(Geometry):
    """Supply `edges`, and the fields `periodic`, `mask` and `conductivity`."""

    periodic: Any
    mask: Any
    conductivity: Any

    @property
    @abstractmethod
    def edges(self) -> tuple[Array, ...]:
        """The cells' ends along each axis, as ascending 1D arrays."""

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(ends.size - 1 for ends in self.edges)

    @property
    def bounds(self) -> tuple[tuple[float, float], ...]:
        """The outer walls on each axis."""
        return tuple((float(ends[0]), float(ends[-1])) for ends in self.edges)

    @cached_property
    def axes(self) -> tuple[Array, ...]:
        """The cell centres along each axis, as 1D arrays."""
        return tuple((ends[1:] + ends[:-1]) / 2 for ends in self.edges)

    @cached_property
    def coordinates(self) -> tuple[Array, ...]:
        """The cell centres: one read-only array of `shape` for each axis, in "ij" order."""
        arrays = np.meshgrid(*self.axes, indexing="ij")
        for array in arrays:
            array.flags.writeable = False
        return tuple(arrays)

    @property
    def has_straight_paths(self) -> bool:
        """True without obstacles or a conductivity. A path may cross a periodic seam."""
        return self.graph.cells is None and self.conductivity is None

    @cached_property
    def without_conductivity(self) -> Geometry:
        return self if self.conductivity is None else attrs.evolve(self, conductivity=None)  # type: ignore[misc]

    def _fewer_cells(self) -> tuple[int, ...] | None:
        """The shape of `coarser`. An axis of very few cells keeps them."""
        shape = tuple(round(n / _WIDER) if n >= _FEWEST else n for n in self.shape)
        return None if shape == self.shape else shape

    def _carried_fields(self, edges: Sequence[Array]) -> dict[str, Any]:
        """The mask and the conductivity, for the cells between other edges."""
        fields = {"mask": None if self.mask is None else carried_mask(self.mask, self.edges, edges)}
        if self.conductivity is not None:
            weights = np.ones(self.shape) if self.mask is None else 1.0 * self.mask
            means = [
                averaged(weights / np.array(own), self.edges, edges) for own in self._conductivities
            ]
            share = averaged(weights, self.edges, edges)
            fields["conductivity"] = tuple((share + TINY) / (mean + TINY) for mean in means)  # type: ignore[assignment]
        return fields

    def _settle(self) -> None:
        """Convert and check the fields that depend on the shape."""
        object.__setattr__(self, "periodic", _periodic(self.periodic, len(self.shape)))
        object.__setattr__(self, "mask", _mask(self.mask, self.shape))
        self._settle_conductivity()

    def _settle_conductivity(self) -> None:
        if self.conductivity is not None:
            object.__setattr__(self, "conductivity", _own(self.conductivity))
            self._conductivities  # noqa: B018  (refuses a bad one)

    @cached_property
    def _conductivities(self) -> Array:
        """(axes, *shape), with 1 in obstacles."""
        axes, name = len(self.shape), "conductivity"
        if self.conductivity is None:
            return np.broadcast_to(1.0, (axes, *self.shape))
        parts = each_axis(self.conductivity, name, self.shape, axes, shared=True)
        functions = [SpaceFunction.of(part, name, axes) for part in parts]
        if any(function.timed for function in functions):
            raise InputError(
                "conductivity takes t, but it belongs to the grid and cannot change. For a "
                "diffusion that does, use wg.fokker_planck."
            )
        found = [function(self.coordinates) for function in functions]
        if len(found) == 1:  # one function may give one array per axis
            found = each_axis(found[0], name, self.shape, axes, shared=True)
        values = np.array([filled(part, name, self.shape) for part in found])
        values = np.where(True if self.mask is None else self.mask, values, 1.0)
        bad = ~(np.isfinite(values) & (values > 0))
        if bad.any():
            index = first_where(bad)
            raise InputError(
                f"conductivity is {values[index]:g} at index {index[1:]}; it must be positive and "
                "finite. Close cells with a mask; for noise that vanishes, use wg.fokker_planck."
            )
        return np.broadcast_to(values, (axes, *self.shape))

    def _measures(self, axis: int) -> tuple[Array, Array]:
        """Along an axis, the cells' factor in a volume and the edges' factor in an area."""
        return np.diff(self.edges[axis]), np.ones(self.shape[axis] + 1)

    def _along(self, values: NDArray[Any], axis: int) -> NDArray[Any]:
        """A 1D array as one of `shape` that varies along this axis."""
        return np.broadcast_to(values.reshape(-1, *[1] * (len(self.shape) - axis - 1)), self.shape)

    def _inside(self, values: NDArray[Any]) -> NDArray[Any]:
        return values.ravel() if self.mask is None else values[self.mask]

    def _volumes(self) -> Array:
        sizes = (self._measures(axis)[0] for axis in range(len(self.shape)))
        return self._inside(functools.reduce(np.multiply.outer, sizes))

    def _side(self, slot: int) -> tuple[Array, Array, Array]:
        """(n,) each: the area of the cells' faces in a slot, their distance, and conductivity."""
        axis, up = divmod(slot, 2)
        sizes, factors = self._measures(axis)
        share, half = (factors[1:] if up else factors[:-1]) / sizes, np.diff(self.edges[axis]) / 2
        areas = self._volumes() * self._inside(self._along(share, axis))
        return (
            areas,
            self._inside(self._along(half, axis)),
            self._inside(self._conductivities[axis]),
        )

    def _conductance(self, neighbours: NDArray[np.uint32]) -> Array:
        """(slots, n): area over the two half cells' resistances, in series."""
        conductance = np.empty(neighbours.shape)
        for slot, others in enumerate(neighbours):
            areas, halves, conductivity = self._side(slot)
            conductance[slot] = areas / (halves / conductivity + (halves / conductivity)[others])
        return conductance

    @cached_property
    def graph(self) -> CellGraph:
        """Slot 2a looks down axis a, and slot 2a + 1 up."""
        inside = np.ones(self.shape, dtype=bool) if self.mask is None else self.mask
        n = int(inside.sum())
        own = np.arange(n, dtype=np.uint32)
        numbers = np.full(self.shape, -1, dtype=np.int32)
        numbers[inside] = own
        slots = 2 * len(self.shape)
        neighbours, opposite = np.empty((2, slots, n), dtype=np.uint32)
        for slot in range(slots):
            axis, up = divmod(slot, 2)
            across = np.roll(numbers, -1 if up else 1, axis)
            if not self.periodic[axis] or self.shape[axis] == 1:
                across[(slice(None),) * axis + (-1 if up else 0,)] = -1
            other = across[inside]
            neighbours[slot] = np.where(other < 0, own, other)
            opposite[slot] = neighbours[slot] + np.where(other < 0, slot, slot ^ 1) * n
        cells = None if inside.all() else np.flatnonzero(inside)
        parts = self._volumes(), neighbours, opposite, self._conductance(neighbours)
        return CellGraph(*parts, cells, connected=cells is None)

    def offsets(self) -> Array:
        """Along the slot's axis, also across a periodic seam."""
        neighbours = self.graph.neighbours
        offsets = np.zeros((len(self.shape), *neighbours.shape))
        for slot, others in enumerate(neighbours):
            halves = self._inside(self._along(np.diff(self.edges[slot // 2]) / 2, slot // 2))
            joined = others != np.arange(others.size)
            offsets[slot // 2, slot] = (halves + halves[others]) * joined * (1 if slot % 2 else -1)
        return offsets

    def boundaries(self) -> dict[str, Wall]:
        """Two for each axis that is not periodic, as "x-" and "x+", and "mask" round obstacles."""
        own, axes = np.arange(self.graph.size), len(self.shape)
        centres = np.array([self._inside(x) for x in self.coordinates])
        pieces: dict[str, list[Wall]] = {}
        for slot, others in enumerate(self.graph.neighbours):
            axis, up = divmod(slot, 2)
            places = self._inside(self._along(np.arange(self.shape[axis]), axis))
            outer = (places == (self.shape[axis] - 1) * up) & (not self.periodic[axis])
            areas, halves, conductivity = self._side(slot)
            closed = (others == own) & (areas > 0) & (outer | (self.shape[axis] > 1))
            for name, chosen in (("xyz"[axis] + "-+"[up], outer), ("mask", ~outer)):
                cells = np.flatnonzero(closed & chosen)
                normals = np.outer(np.eye(axes)[axis] * (1 if up else -1), np.ones(cells.size))
                points = centres[:, cells]
                points[axis] = self.edges[axis][places[cells] + up]
                shares: Array | float = 1.0
                if name == "mask" and cells.size:
                    shares = self._inside(self._wall_shares[slot])[cells]
                sizes = areas[cells], halves[cells]
                wall = Wall(cells, *sizes, points, normals, conductivity[cells], shares)
                if cells.size:
                    pieces.setdefault(name, []).append(wall)
        names = sorted(pieces, key=lambda name: (name == "mask", name[0], name[1] == "+"))
        return {name: joined(pieces[name]) for name in names}

    @cached_property
    def _wall_shares(self) -> Array:
        """(slots, *shape): the `Wall.shares` of the mask."""
        areas = np.array([self._side(slot)[0] for slot in range(2 * len(self.shape))])
        return wall_shares(self.mask, self.periodic, self.scatter(areas))


def _own(value: Any) -> Any:
    """With copies in place of the caller's arrays."""
    if isinstance(value, np.ndarray):
        return as_array(value, "conductivity")
    return tuple(map(_own, value)) if isinstance(value, list | tuple) else value


def _periodic(value: Any, axes: int) -> tuple[bool, ...]:
    flags = list(value) if np.ndim(value) else [value] * axes
    if len(flags) != axes or not all(isinstance(f, bool | np.bool_) for f in flags):
        raise InputError(f"periodic is {value!r}; it must be one bool, or one for each axis.")
    return tuple(map(bool, flags))


def _mask(value: Any, shape: tuple[int, ...]) -> NDArray[np.bool_] | None:
    if value is None:
        return None
    numbers = as_array(value, "mask", shape)
    odd = numbers[(numbers != 0) & (numbers != 1)]
    if odd.size:
        raise InputError(
            f"mask holds {odd[0]:g}; it must be true or false. Threshold it: mask = values > 0.5."
        )
    if not numbers.any():
        raise InputError("mask is false everywhere; it must be true where mass may be.")
    mask = numbers.astype(bool)
    mask.flags.writeable = False
    return mask


def conductivities(grid: Rectilinear) -> Array:
    """(axes, *shape): the values of a grid's conductivity, with 1 in obstacles."""
    return grid._conductivities
