"""Kantorovich's dual problem between a density and points, solved one axis at a time.

The target's mass sits at its cells' centres, the sites, and each site has a price. The source's
mass, spread over its cells, goes where squared distance plus price is least. That minimum splits
into one along each axis: mass moves along the last axis first and along the first axis last, and is
spread over its cell again between two moves. The dual value

    D(prices) = ∫ least cost · source − Σ prices · target

is concave and differentiable. Its gradient is the mass that each site gets, less what it wants.

An array for the move along an axis is (lines, n), with that axis last. Its transpose, reshaped, is
the array for the next move.
"""

from functools import cached_property

import attrs
import numpy as np

from wgframework.static import cell_kernels
from wgframework.static.lattice import Lattice
from wgframework.support.arrays import Array
from wgframework.support.compiled import over_cells


def turned(lines: Array, n: int) -> Array:
    """The array for the next move, whose axis has n cells."""
    return np.ascontiguousarray(lines.T).reshape(-1, n)


def turned_back(values: Array, n: int) -> Array:
    """The array for the move along the leading axis, which has n cells."""
    return np.ascontiguousarray(values.reshape(n, -1).T)


@attrs.frozen(eq=False)
class Pair:
    """Two masses of 1 on a lattice. Sites are numbered as in the array for the last move."""

    lattice: Lattice
    source: Array
    target: Array

    @cached_property
    def marginals(self) -> list[Array]:
        """For each axis, (groups, n): the target, summed over the axes of the later moves."""
        return [
            turned_back(self.target.sum(axis=tuple(range(axis))), n)
            for axis, n in enumerate(self.lattice.shape)
        ]

    @cached_property
    def sites(self) -> np.ndarray:
        """The numbers of the target's cells that hold mass."""
        return np.flatnonzero(self.marginals[0])

    @cached_property
    def wanted(self) -> Array:
        """The mass of each site."""
        return self.marginals[0].ravel()[self.sites]

    def on(self, lattice: Lattice) -> "Pair":
        """On another lattice of the same box."""
        return Pair(lattice, lattice.gathered(self.source), lattice.gathered(self.target))

    def at_sites(self, values: Array) -> Array:
        """One value per site, from an array of the lattice's shape."""
        return turned_back(values, self.lattice.shape[0]).ravel()[self.sites]


@attrs.frozen(eq=False)
class Partition:
    """How the lines along one axis are shared among their sites; see `cell_kernels.partition`."""

    stiffness: float
    circle: bool
    prices: Array
    cuts: Array
    means: Array
    owners: np.ndarray

    @classmethod
    def of(cls, prices: Array, lattice: Lattice, axis: int) -> "Partition":
        """For prices of shape (lines, n)."""
        lines, n = prices.shape
        given = float(lattice.spacing[axis] ** 2), lattice.periodic[axis], prices
        found = np.empty((lines, n + 1)), np.empty((lines, n)), np.empty((lines, n), np.int32)
        over_cells(cell_kernels.partition, lines, 2 * prices.size, *given, *found)
        return cls(*given, *found)

    def collected(self, masses: Array) -> Array:
        """The mass that each site gets."""
        out = np.empty(masses.shape)
        over_cells(cell_kernels.collect, len(out), out.size, masses, self.cuts, out)
        return out

    def reserve_prices(self, floors: Array) -> Array:
        """The least price of each site at which no cell's mean cost falls below its floor."""
        out = np.empty(floors.shape)
        own = self.stiffness, self.circle, self.prices, self.cuts, self.means
        over_cells(cell_kernels.reserve_prices, len(out), 4 * out.size, *own, floors, out)
        return out


class Cells:
    """The Laguerre cells of some prices, one price per site.

    Attributes:
        partitions: one for each axis.
        masses: for each axis, the mass before it moves along that axis.
        received, surplus: the mass that each site gets, and that less what it wants.
        value: the dual value, a lower bound for the cost of every plan.
    """

    def __init__(self, pair: Pair, prices: Array) -> None:
        self.pair = pair
        self.prices = prices
        shape = pair.lattice.shape
        everywhere = np.full(pair.marginals[0].shape, np.inf)
        everywhere.ravel()[pair.sites] = prices
        self.partitions = [Partition.of(everywhere, pair.lattice, 0)]
        for axis in range(1, len(shape)):
            onward = turned_back(self.partitions[-1].means, shape[axis])
            self.partitions.append(Partition.of(onward, pair.lattice, axis))
        self.masses = [pair.source.reshape(-1, shape[-1])]
        for axis in range(len(shape) - 1, 0, -1):
            moved = self.partitions[axis].collected(self.masses[0])
            self.masses.insert(0, turned(moved, shape[axis - 1]))
        self.received = self.partitions[0].collected(self.masses[0]).ravel()[pair.sites]
        self.surplus = self.received - pair.wanted
        self.value = float(np.vdot(self.partitions[-1].means, pair.source) - prices @ pair.wanted)

    @cached_property
    def miss(self) -> float:
        """The L¹ distance between what the sites get and what they want."""
        return float(np.abs(self.surplus).sum())

    def reserve_prices(self) -> Array:
        """For every cell, the price below which a site there would take more mass."""
        shape = self.pair.lattice.shape
        floors = np.where(self.masses[-1] > 0, self.partitions[-1].means, -np.inf)
        for axis in reversed(range(len(shape))):
            floors = turned(self.partitions[axis].reserve_prices(floors), shape[axis - 1])
        return floors.reshape(shape)
