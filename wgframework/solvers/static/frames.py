"""A geodesic's frames from its plan, by pushing mass from both ends."""

import numpy as np

from wgframework.arrays import Array
from wgframework.compiled import over_cells
from wgframework.solvers.static.ascent import Plan, blur

# A map whose error is more than this times the other's, plus this many cells, is trusted less and
# less. That happens where mass must leave one cell in several directions.
_DISTRUST, _CLOSE = 3.0, 0.05
# The share of the gap between the two pushes that is left as error in their blend.
_DISAGREEMENT = 0.25


class Interpolation:
    """The frame at time t is (1 − t)·(push of the start) + t·(push of the end).

    A map that misses by e errs by t·e forwards and by −(1 − t)·e backwards, which cancels.
    """

    def __init__(self, plan: Plan) -> None:
        self._plan = plan
        self.places = [plan.lattice.gradient(potential) for potential in plan.potentials]
        errors = np.sqrt(np.abs(plan.errors)) + _CLOSE * plan.lattice.spacing.max()
        self._trust = np.minimum(_DISTRUST * errors[::-1] / errors, 1.0) ** 4

    def frames(self, times: Array) -> tuple[Array, Array]:
        """The masses (frames, *shape), and their momenta (frames, axes, *shape) in cells."""
        lattice = self._plan.lattice
        masses = np.zeros((times.size, *lattice.shape))
        momenta = np.zeros((times.size, len(lattice.shape), *lattice.shape))

        def fill(begin: int, end: int) -> None:
            for k in range(begin, end):
                shares = self._trust * (1 - times[k], times[k])
                for side, time in enumerate((times[k], 1 - times[k])):
                    if weight := shares[side] / shares.sum():
                        given = self._plan.masses[side], self.places[side], time
                        lattice.push(*given, weight, masses[k], momenta[k], 1 - 2 * side)

        over_cells(fill, times.size, 8 * masses.size)
        masses[0], masses[-1] = self._plan.masses
        return masses, momenta

    def error(self, frames: Array) -> float:
        """The estimated L¹ error of the worst frame: the cells' blur, and the maps' own error."""
        lattice, masses = self._plan.lattice, self._plan.masses
        halves = [lattice.pushed(*pair, 0.5) for pair in zip(masses, self.places, strict=True)]
        gap = np.abs(halves[0] - halves[1]).sum() * self._trust.min()
        # Mass that moves by far less than a cell is hardly blurred.
        moved = min(2 * np.sqrt(self._plan.cost) / np.min(lattice.spacing), 1.0)
        inner = frames[1 : -1 : max((len(frames) - 2) // 4, 1)]
        return float(moved * max(map(blur, inner)) + _DISAGREEMENT * gap)
