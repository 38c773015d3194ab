"""How the checks run a solver's flows."""

from typing import Any

from wgframework.drivers.flow import gradient_flow
from wgframework.drivers.results import Flow
from wgframework.exact import Gaussian
from wgframework.extension.checks.suite import Skip
from wgframework.model.energy.base import Energy
from wgframework.model.energy.local import Diffusion
from wgframework.model.energy.potential import Potential
from wgframework.model.geometry.base import Geometry
from wgframework.model.geometry.grid import Grid
from wgframework.stepping.solver import Solver, has_method
from wgframework.stepping.task import Task
from wgframework.support.arrays import Array

LINE = Grid([(-3.0, 3.3)], [63])
BUMP = Gaussian(0.6, 0.45)
TRAP = Diffusion(1, 0.5) + Potential(lambda x: x**2 / 2)


def run_flow(
    solver: Solver, geometry: Geometry, start: Array, energy: Energy | None, **how: Any
) -> Flow:
    """The solver's flow. If it solves none, the check is skipped."""
    if not has_method(solver, Task(geometry=geometry, start=start)):
        raise Skip("It solves no flows.")
    return gradient_flow(start, energy, geometry, solver=solver, progress=False, **how)


def trapped(solver: Solver, t_end: float = 0.4, **how: Any) -> Flow:
    """A Gaussian in a harmonic trap."""
    return run_flow(solver, LINE, BUMP.density(LINE), TRAP, t_end=t_end, **how)
