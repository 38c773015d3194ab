"""What a finite-volume step's result must be: admissible, and accurate enough."""

import math

import numpy as np

from wgframework.finite_volume.newton import ROUNDING, NewtonStages
from wgframework.fluxes.balance import Equation
from wgframework.stepping.mass import with_masses
from wgframework.stepping.task import Task
from wgframework.support.arrays import Array
from wgframework.support.compiled import kernel

# A step's error may also be at most this times √accuracy of its own movement. That resolves a small
# disturbance, which the error in the whole density would not notice until it had grown.
_OF_MOVEMENT = 0.25
# Where nothing can grow, a disturbance is followed down to this share of all that has moved.
_FADED = 1e-2
# A fixed explicit step with an error above this share of its movement is taken implicitly instead.
_UNSTABLE = 0.2
# The mass is put right once it is off by this share.
_MASS_DRIFT = 2e-14
# A density below this is set to zero, before it slows the arithmetic down by underflowing.
_UNDERFLOW = 1e-200


class StepControl:
    """Judges the steps of one flow.

    Attributes:
        weights: of the cells, in every L¹ norm.
        still: whether the latest step moved next to nothing.
    """

    def __init__(self, task: Task, equation: Equation, stages: NewtonStages) -> None:
        self._task, self._equation, self._masses = task, equation, stages.masses
        self.accuracy, self.weights, self.still = task.accuracy or 0.0, stages.weights, False

    def admissible(self, start: Array, change: Array) -> tuple[Array, float, float]:
        """start + change within its range and with its mass; what was clipped; the mass defect."""
        equation, masses, graph = self._equation, self._masses, self._task.geometry.graph
        density = np.empty(start.size)
        clipped, mass = _clipped(start, change, equation.top, self.weights, density)
        if equation.exchange is not None and 0 < clipped < math.inf:
            masses = np.maximum(graph.masses(start + change), 0)
        elif equation.source or equation.exchange is not None or not math.isfinite(mass):
            return density, clipped, 0.0
        elif masses.size == 1 and abs(mass / masses[0] - 1) <= _MASS_DRIFT:
            return density, clipped, abs(mass / masses[0] - 1)
        density, defect = with_masses(density, masses, graph, equation.top)
        return density, clipped, defect

    def excess(
        self,
        error: float,
        moved: float,
        mass: float,
        density: Array,
        allowed: float | None,
        order: int = 2,
        fades: bool = True,
    ) -> float:
        """An error over what a step with this movement may have."""
        forcing = self._task._forcing
        if forcing.is_open:  # it may begin empty
            mass = max(mass, moved) + forcing.least_mass
        floor = 10 * ROUNDING * mass
        self.still = allowed is not None and moved <= floor
        if allowed is None:
            excess = error / (_UNSTABLE * moved + floor)
        else:
            if fades and self._equation.contracts and error > floor and moved < _FADED * mass:
                moved += _FADED * float(np.abs(density - self._task._cells) @ self.weights)
            relative = error / (_OF_MOVEMENT * math.sqrt(self.accuracy) * moved + floor)
            # This ratio grows like τ^order, and the driver expects one power more.
            excess = max(error / (allowed * mass), min(relative, 1e100) ** (1 + 1 / order))
        return excess if excess < math.inf else math.inf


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
