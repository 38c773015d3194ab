"""A geodesic between two masses on a box, and its frames."""

import math
from collections.abc import Callable

import attrs
import numpy as np

from wgframework.static.cells import Pair
from wgframework.static.lattice import Lattice
from wgframework.static.search import Goal, Search, Solution
from wgframework.static.shipments import Routes, Shipments
from wgframework.support.arrays import Array
from wgframework.support.compiled import over_cells


def blur(masses: Array) -> float:
    """The typical L¹ change from the smoothing that a move by a fraction of a cell brings."""
    total = np.zeros(masses.shape)
    for axis in range(masses.ndim):
        values, bend = masses.swapaxes(0, axis), total.swapaxes(0, axis)
        bend[1:-1] += values[2:] - 2 * values[1:-1] + values[:-2]
    return float(np.abs(total).sum()) / 12


@attrs.frozen(eq=False)
class Path:
    """Mass that moves along a plan, seen on a lattice that need not be the plan's.

    Attributes:
        backwards: whether the plan's source is the path's end.
        failure: why the plan is not converged; else empty.
    """

    lattice: Lattice
    solution: Solution
    backwards: bool
    failure: str = ""

    @classmethod
    def between(
        cls,
        lattice: Lattice,
        start: Array,
        end: Array,
        goal: Goal,
        watch: Callable[["Path"], None] = lambda path: None,
    ) -> "Path":
        """The geodesic of two masses of 1. `watch` gets each iteration's path."""
        # Laguerre cells that cut up the more widely spread mass are the less often slivers.
        backwards = bool(np.sqrt(start).sum() < np.sqrt(end).sum())
        source, target = (end, start) if backwards else (start, end)

        def report(solution: Solution) -> None:
            watch(cls(lattice, solution, backwards))

        solution, failure = Search(goal, report).solved(Pair(lattice, source, target))
        return cls(lattice, solution, backwards, failure)

    def frames(self, times: Array) -> tuple[Array, Array]:
        """The masses (frames, *shape), and their momenta (frames, axes, *shape) in cells."""
        shape = self.lattice.shape
        masses, momenta = np.zeros((times.size, *shape)), np.zeros((times.size, len(shape), *shape))

        shares = 1 - times if self.backwards else times

        def fill(plain: Shipments, sheared: Shipments, begin: int, end: int) -> None:
            for k in range(begin, end):
                (sheared if 0 < shares[k] < 1 else plain).deposit(shares[k], masses[k], momenta[k])

        for plain, sheared in Routes(self.solution.plan).shipments():
            over_cells(fill, times.size, 8 * times.size * plain.masses.size, plain, sheared)
        if self.backwards:
            momenta *= -1
        return masses, momenta

    def potentials(self) -> Array:
        """(2, *shape): of the start and of the end, each up to a constant."""
        cells = self.solution.cells
        both = cells.partitions[-1].means.reshape(cells.pair.source.shape), -cells.reserve_prices()
        share = math.prod(self.lattice.shape) / cells.pair.source.size  # if the cells were split
        means = np.array([share / 2 * self.lattice.gathered(values) for values in both])
        return means[::-1] if self.backwards else means

    def error(self, frames: Array) -> float:
        """The estimated L¹ error of the worst of some frames: the cells' blur, and the miss."""
        plan = self.solution.plan
        # Mass that moves by far less than a cell is hardly blurred.
        moved = min(2 * float(np.max(plan.moves / self.lattice.spacing)), 1.0)
        return moved * max(map(blur, frames)) + plan.miss / 2
