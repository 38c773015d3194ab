"""What a finite-volume step makes of its change: an admissible density, and an estimate."""

import math

import numpy as np

from wgframework.finite_volume.newton import NewtonStages
from wgframework.fluxes.balance import Balance
from wgframework.stepping.controller import NEGLIGIBLE
from wgframework.stepping.mass import with_masses
from wgframework.stepping.stepper import Estimate
from wgframework.stepping.task import Task
from wgframework.support.arrays import Array
from wgframework.support.compiled import kernel

# Where nothing can grow, a disturbance is followed down to this share of all that has moved.
_FADED = 1e-2
# The mass is put right once it is off by this share.
_MASS_DRIFT = 2e-14
# A density below this is set to zero, before it slows the arithmetic down by underflowing.
_UNDERFLOW = 1e-200


class Measures:
    """The norms of one flow's steps.

    Attributes:
        weights: of the cells, in every L¹ norm.
        still: whether the latest adaptive step moved next to nothing.
    """

    def __init__(self, task: Task, balance: Balance, stages: NewtonStages) -> None:
        self._task = task
        self._balance = balance
        self._masses = stages.masses
        self.weights = stages.weights
        self.still = False

    def norm(self, values: Array) -> float:
        """The weighted L¹ norm."""
        return float(np.abs(values) @ self.weights)

    def admissible(self, start: Array, change: Array) -> tuple[Array, float, float]:
        """start + change within its range and with its mass; what was clipped; the mass defect."""
        balance, masses, graph = self._balance, self._masses, self._task.geometry.graph
        density = np.empty(start.size)
        clipped, mass = _clipped(start, change, balance.top, self.weights, density)
        if balance.exchange is not None and 0 < clipped < math.inf:
            masses = np.maximum(graph.masses(start + change), 0)
        elif balance.source or balance.exchange is not None or not math.isfinite(mass):
            return density, clipped, 0.0
        elif masses.size == 1 and abs(mass / masses[0] - 1) <= _MASS_DRIFT:
            return density, clipped, abs(mass / masses[0] - 1)
        density, defect = with_masses(density, masses, graph, balance.top)
        return density, clipped, defect

    def estimate(
        self,
        density: Array,
        error: float,
        moved: float,
        mass: float,
        passing: float = 0.0,
        *,
        fades: bool = True,
    ) -> Estimate:
        """From the norms of a step that ends at this density."""
        forcing, is_adaptive = self._task.forcing, self._task.accuracy is not None
        if forcing.is_open:  # it may begin empty
            mass = max(mass, moved) + forcing.least_mass
        self.still = is_adaptive and moved <= NEGLIGIBLE * mass
        may_fade = fades and is_adaptive and self._balance.contracts
        if may_fade and error > NEGLIGIBLE * mass and moved < _FADED * mass:
            moved += _FADED * self.norm(density - self._task.cells)
        return Estimate(error / mass, passing=passing / mass, moved=moved / mass)


@kernel
def _clipped(
    start: Array, change: Array, top: float, weights: Array, out: Array
) -> tuple[float, float]:
    """Write start + change, clipped to its range. Returns the mass that was cut, and that left."""
    cut = mass = 0.0
    for i in range(out.size):
        value = start[i] + change[i]
        kept = 0.0 if value < _UNDERFLOW else value  # keeps NaN
        out[i] = top if kept > top else kept
        cut += weights[i] * abs(value - out[i])
        mass += weights[i] * out[i]
    return cut, mass
